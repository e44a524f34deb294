"""The function that fits.

Fitting again, for as long as the best fit needs finer bands.
"""

from collections.abc import Callable, Mapping, Sequence, Sized
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from astropy.modeling import Model

from .._core.arrays import Array
from .._core.blocks import ignore_float_errors
from .._core.docstrings import shared_parameters
from ._data.dataset import gather
from ._errors.outcome import Outcome, judge
from ._objective.parameters import Values, read_switch, with_values
from ._objective.priors import Priors
from ._objective.problem import Job, build_problem
from ._result.assembly import make_result
from ._result.result import FitResult
from ._search.blocks import Batch, for_each_block
from ._search.minimum import Search
from ._shared.errors import Sharing, fit_shared


@shared_parameters
@ignore_float_errors
def fit(
    model: Model,
    frequency: Any,
    data: Any = None,
    error: Any = None,
    *,
    lower_error: Any = None,
    upper_error: Any = None,
    covariance: Any = None,
    upper_limits: Any = None,
    lower_limits: Any = None,
    priors: Priors | None = None,
    intrinsic_scatter: bool = False,
    bandpass: Sequence[Any] | None = None,
    kelvin: str | None = None,
    beam: Any = None,
    starts: int | None = None,
    progress: bool = True,
    by: Any = None,
    shared: Sequence[str] | Mapping[str, Any] | None = None,
) -> FitResult:
    """Fit a model to a spectrum, or to every pixel of a map or source of a catalogue.

    What is fitted is ``model(frequency)``, converted to the unit of the data. See
    :doc:`/fitting`.

    Parameters
    ----------
    <fit>
    starts : int, optional
        With 1, the fit is the minimum nearest to the model's own values. By default it
        searches for the least minimum, from up to about 32 starts. A larger number adds
        more, and never gives a worse fit. See :ref:`least-minimum`.
    progress : bool, optional
        Whether to show a progress bar when a map takes more than a few seconds.
    by : array-like, optional
        For a catalogue, the source that each row belongs to. Each source is fitted on
        its own, and the results are in the order of ``np.unique(by)``. Labels are
        text, numbers, dates or a ``Time``. For several datasets, give a list with the
        labels of each.
    shared : list or dict, optional
        The names of free parameters that have one value for all the pixels or sources.
        In a dict, each name has a map of labels, and one value for each label; or None,
        for the whole sky. A pixel whose label is masked, NaN or None is not fitted.

    Returns
    -------
    FitResult

    Warns
    -----
    FitWarning
        If the fit has not converged, ends on a bound, or has parameters that the data
        cannot separate or limit.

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
    if not (shared is None or isinstance(shared, Sized)):
        raise TypeError(f"shared must be a list or a dict of names; got {shared!r}")
    parts = gather(
        frequency,
        data,
        error,
        has_scatter=read_switch(intrinsic_scatter),
        lower_error=lower_error,
        upper_error=upper_error,
        covariance=covariance,
        upper_limits=upper_limits,
        lower_limits=lower_limits,
        bandpass=bandpass,
        kelvin=kelvin,
        beam=beam,
    )
    job = build_problem(model, parts, priors, by)

    def run() -> Fitted:
        if shared is None or len(shared) == 0:
            return fit_each(job, starts, progress), None
        return fit_shared(job, shared, starts, progress)

    outcome, sharing = fit_with_accurate_bands(job, run)
    job.problem.warn_of_bands()
    return make_result(model, parts, job, outcome, sharing)


Fitted = tuple[Outcome, Sharing | None]

_MOST_FITS = 4  # an edge has settled by then, if the data place it at all
_SAMPLE = 8  # pixels, which show whether a map needs a closer look
# Each pixel's own edge adds some 200 nodes to a band, and so slows all the others.
_MOST_PIXELS = 200


def fit_each(job: Job, starts: int | None, progress: bool) -> Outcome:
    """Fit every pixel or source on its own."""
    problem, layout, free = job.problem, job.layout, job.problem.parameters.free
    search = Search(problem.without_data(), free, starts, is_map=job.labels is None)
    outcome = for_each_block(
        problem,
        layout,
        search.unknowns,
        partial(_fit_batch, search),
        partial(Outcome.blank, len(free)),
        progress=progress,
        strict=not layout.shape,
    )
    return outcome._replace(dof=outcome.dof.astype(np.int32))


def _fit_batch(search: Search, batch: Batch) -> tuple[Outcome, Array]:
    found = search(batch.objective, batch.start)
    estimate = judge(batch.objective, search, found)
    return estimate.finished(search.unknowns.indices), found.minimum.chi2 < np.inf


def fit_with_accurate_bands(job: Job, run: Callable[[], Fitted]) -> Fitted:
    """Run a fit, and check its bands at the best values."""
    problem = job.problem
    fitted = run()
    if not any(response.passbands for response in problem.responses):
        return fitted
    for remaining in reversed(range(_MOST_FITS)):
        values, pixels = _best_values(job, fitted[0])
        if not pixels.size:
            break
        is_changed = problem.refine_bands(
            _of_pixels(values, _sample(values, pixels, _SAMPLE))
        )
        if problem.has_refined_bands and pixels.size > _SAMPLE:
            # Where some pixels have needed finer bands, so may any other.
            sample = _sample(values, pixels, _MOST_PIXELS)
            is_changed |= problem.refine_bands(_of_pixels(values, sample))
            if not is_changed and pixels.size > sample.size:
                # Other pixels show whether the sample has stood for them all.
                others = _sample(values, np.setdiff1d(pixels, sample), _SAMPLE)
                is_changed = problem.refine_bands(_of_pixels(values, others))
                problem.are_bands_accurate &= not is_changed
        if not is_changed:
            break
        fitted = run()
        problem.are_bands_accurate &= bool(remaining)
        if not problem.are_bands_accurate:
            break
    return fitted


def _best_values(job: Job, outcome: Outcome) -> tuple[Values, Array]:
    """Return every parameter as a number or a flat map, and the pixels with a fit."""
    values = with_values(
        job.layout.pixels.values, job.problem.parameters.free, outcome.values
    )
    flat = [
        np.broadcast_to(v, job.layout.shape).ravel() if np.ndim(v) else v
        for v in values
    ]
    return flat, np.flatnonzero(~np.isnan(outcome.chi2))


def _sample(values: Values, pixels: Array, count: int) -> Array:
    """Choose so many pixels evenly, and those with an extreme of any parameter."""
    maps = [each[pixels] for each in values if np.ndim(each)]
    if pixels.size <= count:
        return pixels
    spread = np.linspace(0, pixels.size - 1, count).astype(int)
    extremes = [function(each) for each in maps for function in (np.argmin, np.argmax)]
    return pixels[np.union1d(spread, np.array(extremes, dtype=int))]


def _of_pixels(values: Values, pixels: Array) -> Values:
    return [each[pixels] if np.ndim(each) else each for each in values]
