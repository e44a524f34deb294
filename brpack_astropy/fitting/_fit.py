"""The function that fits."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from astropy.modeling import Model

from .._core.arguments import FREQUENCY, checked
from .._core.docstrings import shared_parameters
from ..models._base import SpectralModel
from ..models._tree import leaves
from ._assembly import make_result
from ._data import Measurements, read_measurements
from ._maps import search_lazy_map, search_map
from ._problem import Priors, Problem
from ._report import FitWarning, find_faults, find_stray_ties
from ._result import FitResult
from ._search import Outcome, Search


@shared_parameters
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
        How many starts to try, with the amplitudes and emission measures of all but
        the first scattered by up to 300 times. The default is 32; in a map it is 8,
        and only pixels with a poor fit get more than one.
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
    with np.errstate(all="ignore"):
        measured = read_measurements(frequency, data, error, covariance, upper_limits)
        problem = Problem(
            model, measured, priors=priors, bandpass=bandpass, kelvin=kelvin
        )
        pixels, is_map = problem.pixels(model, measured, priors), measured.data.ndim > 1
        search = Search(problem, starts=starts or (8 if is_map else 32), is_map=is_map)
        if hasattr(measured.data, "dask") or hasattr(measured.error, "dask"):
            outcome = search_lazy_map(search, pixels, progress=progress)
        else:
            outcome = search_map(search, pixels, progress=progress)
        if not is_map:
            _check_spectrum(outcome)
        result = make_result(model, problem, measured, pixels, outcome)
        _warn_of_physics(result.model, measured)
    faults = find_faults(outcome, list(result.names)) + find_stray_ties(result.model)
    for fault in faults:
        warnings.warn(fault, FitWarning, stacklevel=2)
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
        if isinstance(leaf, SpectralModel) and FREQUENCY.accepts(measured.x_unit):
            frequency = checked("frequency", measured.x, measured.x_unit, FREQUENCY)
            leaf._warn(frequency, leaf._operands_by_name())
