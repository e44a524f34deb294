"""The function that fits."""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from astropy.modeling import Model

from .._core.arguments import FREQUENCY, checked
from .._core.blocks import quietly
from .._core.docstrings import shared_parameters
from ..models._base.spectral import SpectralModel
from ..models._compounds.tree import leaves
from ._data.measurements import Measurements, difference_unit, read_measurements
from ._data.pixels import flattened, in_blocks
from ._data.warning import warn
from ._objective.priors import Priors
from ._objective.problem import Problem
from ._result.outcome import Outcome, fit_block
from ._result.report import find_faults, find_stray_ties
from ._result.result import FitResult, quantity
from ._result.spectrum import fitted_spectrum, per_log_unit
from ._search.minimum import Search


@shared_parameters
@quietly
def fit(
    model: Model,
    frequency: Any,
    data: Any = None,
    error: Any = None,
    *,
    covariance: Any = None,
    upper_limits: Any = None,
    priors: Priors | None = None,
    bandpass: Sequence[Any] | None = None,
    kelvin: str | None = None,
    starts: int | None = None,
    progress: bool = True,
) -> FitResult:
    """Fit a model to a spectrum, or to the spectrum in every pixel of a map.

    What is fitted is ``model(frequency)``, converted to the unit of the data. See
    :doc:`/fitting`.

    Parameters
    ----------
    <fit>
    starts : int, optional
        How many starts to try, in a spectrum and in every pixel alike. The first is the
        model's own, and more never give a worse fit. The default depends on how
        many turnovers, peaks and indices are free: see :ref:`search`.
    progress : bool, optional
        Whether to show a progress bar when a map takes more than a few seconds.

    Returns
    -------
    FitResult

    Warns
    -----
    FitWarning
        If the fit has not converged, ends on a bound, or has parameters that the data
        cannot separate.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.fitting import fit
    >>> from brpack_astropy.models import FreeFreeSource
    >>> frequency = [1.465, 4.885, 14.965, 43.34] * u.GHz
    >>> flux = [1.561, 5.392, 5.702, 5.091] * u.Jy  # NGC 7027: Perley & Butler 2013
    >>> nebula = FreeFreeSource(temperature=13500 * u.K, fixed={"temperature": True})
    >>> result = fit(nebula, frequency, flux, 0.01 * flux)
    >>> print(f"{result.values['solid_angle']:.1f}")
    75.2 arcsec2
    """
    if starts is not None and not (isinstance(starts, Integral) and starts >= 1):
        raise ValueError(f"starts must be a positive integer; got {starts!r}")
    measured = read_measurements(
        frequency, data, error, covariance, upper_limits, bandpass, kelvin
    )
    problem = Problem(model, [measured], priors or {})
    pixels = problem.pixels(model, [measured], priors or {})
    search = Search(problem.without_data(), problem.parameters.free, starts)
    task = partial(fit_block, problem, search, strict=not pixels.shape)
    outcome = in_blocks(task, pixels, search.points_per_block, progress=progress)

    spectrum = None
    if not pixels.shape:
        _check_spectrum(outcome)
        objective, _ = problem.objective(flattened(pixels), strict=True)
        spectrum = fitted_spectrum(objective, measured, outcome)
    parameters = problem.parameters
    fitted = parameters.fitted_model(model, outcome.values)
    numbers = {
        "chi2": outcome.chi2,
        "dof": outcome.dof,
        "converged": outcome.converged,
        "on_bound": outcome.on_bound.any(axis=0),
        "degenerate": outcome.is_degenerate.any(axis=0),
    }
    scatter = None
    if not problem.has_errors:
        scatter = quantity(
            outcome.scatter * per_log_unit(measured.unit),
            difference_unit(measured.unit),
        )
    result = FitResult(
        fitted,
        tuple(parameters.names[index] for index in parameters.free),
        np.moveaxis(outcome.covariance, (0, 1), (-2, -1)),
        **{name: n if pixels.shape else n.item() for name, n in numbers.items()},
        scatter=scatter,
        _spectrum=spectrum,
        _kelvin=problem.responses[0].model_kelvin,
    )
    _warn_of_physics(fitted, measured)
    for fault in find_faults(outcome, list(result.names)) + find_stray_ties(fitted):
        warn(fault)
    return result


def _check_spectrum(outcome: Outcome) -> None:
    free = len(outcome.values)
    if outcome.dof < 0 or outcome.dof + free == 0:
        raise ValueError(
            f"{outcome.dof + free} usable points cannot fix {free} free parameters"
        )
    if np.isnan(outcome.chi2):
        raise ValueError("the model is not finite at the start, nor anywhere near it")


def _warn_of_physics(model: Model, measured: Measurements) -> None:
    """Give the warnings of the fitted model, which its trial steps did not."""
    for leaf in leaves(model):
        if isinstance(leaf, SpectralModel) and FREQUENCY.accepts(
            measured.input_units[0]
        ):
            frequency = checked(
                "frequency",
                measured.inputs[0],
                measured.input_units[0],
                FREQUENCY.without_domain(),
            )
            leaf._warn(frequency, leaf._operands_by_name())
