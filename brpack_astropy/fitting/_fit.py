"""The function that fits, and the path of a fit through the folders.

1. ``_data/`` reads the arguments into `Measurements`: plain arrays, with their units
   noted, for each dataset (`gather`).
2. ``_objective/`` checks the model and priors against them, and resolves all units
   once (`build_problem`). For each block of pixels it then makes an `Objective`, which
   predicts the data from the parameters. One spectrum is a block of one pixel.
3. ``_statistic/`` compares those predictions with the data. It gives -2 ln L, called
   chi-squared throughout, and a local quadratic model of it. To add a distribution of
   errors, see its ``kinds.py``.
4. ``_search/`` finds each pixel's least chi-squared (`Search`).
5. ``_errors/`` finds the errors and diagnostics at that minimum, as an `Outcome`.
6. ``_result/`` turns that into a `FitResult`, and warns of problems (`make_result`).

`fit_each` runs steps 4 and 5 on each block. If pixels share parameters, ``_shared/``
runs them instead (`fit_shared`). They are repeated if the best fit needs more nodes in
its bands (`fit_with_accurate_bands`). Later, the result may ask ``_intervals.py`` for
confidence intervals. `Likelihood` uses steps 1 to 3 alone.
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
from ._errors.outcome import Outcome, estimate_errors
from ._objective.parameters import Values, read_switch, with_values
from ._objective.priors import Priors
from ._objective.problem import Job, build_problem
from ._result.assembly import make_result
from ._result.result import FitResult
from ._search.blocks import Batch, for_each_block
from ._search.minimum import Search
from ._shared.errors import Sharing, fit_shared

Fitted = tuple[Outcome, Sharing | None]

# The most times that a fit is repeated with finer bands, before it warns of them. An
# edge has settled by then, if the data place it at all.
_MOST_REFITS = 4
# The bands of a map are first checked at this many pixels, and at those with an extreme
# of any parameter. The number is not critical.
_SMALL_SAMPLE = 8
# If those need finer bands, this many are checked. It is not all of them, since each
# pixel's own edge adds some 200 nodes to a band, and so slows all the others.
_LARGE_SAMPLE = 200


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

    Call it as ``fit(model, frequency, data, error)``. To fit several instruments
    together, make a `Dataset` for each, and call ``fit(model, [first, second])``. The
    model's values are converted to the unit of the data before the two are compared.
    See :doc:`/fitting`.

    Parameters
    ----------
    <fit>
    starts : int, optional
        How hard to search for the lowest minimum. By default, the fit tries up to about
        32 starting points. A number above 32 tries more, and never gives a worse fit.
        With 1, it only goes downhill from the model's values. Any other number gives
        the default. See :ref:`least-minimum`.
    progress : bool, optional
        Whether to show a progress bar when a map takes more than a few seconds.
    by : array-like, optional
        For a catalogue, the source that each row belongs to. Each source is fitted on
        its own, and the results are in the order of ``np.unique(by)``. Labels are
        text, numbers, dates or a ``Time``. For several datasets, give a list with the
        labels of each.
    shared : list or dict, optional
        The names of free parameters that have one value for all the pixels or sources.
        To fit one value in each region of a map, give a dict from each name to a map
        that labels the regions, or to None for the whole map. A pixel whose label is
        masked, NaN or None is not fitted.

    Returns
    -------
    FitResult

    Warns
    -----
    FitWarning
        If the fit has not converged, ends on a bound, or has parameters that the data
        cannot separate or limit.

    Notes
    -----
    Names of sources
        In ``by``, bytes are read as UTF-8, and blanks at the end of a name, which FITS
        files add, are ignored. A row whose name is missing is an error. Empty text is a
        name like any other: `fit` warns of it in ``by``, but in ``shared`` it is
        silently one more region. It also warns of times in two formats, such as ISO and
        MJD, that lie within a second of each other, since they count as two names.

    Values for each source
        Priors and regions in a pandas ``Series`` or a ``DataArray`` are matched to the
        names by their index. An unnamed index of whole numbers may be leftover row
        numbers, so it is used only if its length differs from the number of sources.
        Otherwise the values are taken in order, with a warning if the index would pair
        them differently. Name it with ``rename_axis("id")`` to match by label, or pass
        ``to_numpy()`` to keep the order. Starting and fixed values are never matched,
        because a model's parameters keep no index. Put them in order yourself, as in
        ``indices.loc[np.unique(names)]``.

    The model's input
        A model that is not from this package gets the frequencies in the unit that you
        gave. If it refuses that with a ``UnitsError``, it gets the first that it
        accepts of Hz, m, eV and 1 / m. The unit matters to astropy's
        ``RedshiftScaleFactor``, which moves a wavelength one way and a frequency the
        other, and to a model that reads bare numbers, as ``x.value``.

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


def fit_each(job: Job, starts: int | None, progress: bool) -> Outcome:
    """Fit every pixel or source on its own."""
    problem, layout = job.problem, job.layout
    free = problem.parameters.free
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
    """Return the outcome for a batch, and which of its members have a fit."""
    found = search(batch.objective, batch.start)
    estimate = estimate_errors(batch.objective, search, found)
    return estimate.finished(search.unknowns.indices), found.minimum.chi2 < np.inf


def fit_with_accurate_bands(job: Job, run: Callable[[], Fitted]) -> Fitted:
    """Run a fit, and repeat it for as long as its best values need finer bands."""
    problem = job.problem
    outcome, sharing = run()
    if not any(response.passbands for response in problem.responses):
        return outcome, sharing
    for refits in range(1, _MOST_REFITS + 1):
        if not _refine_at_best_fit(job, outcome):
            break
        outcome, sharing = run()
        if refits == _MOST_REFITS:  # so the bands of this last fit stay unchecked
            problem.are_bands_accurate = False
        if not problem.are_bands_accurate:
            break
    return outcome, sharing


def _refine_at_best_fit(job: Job, outcome: Outcome) -> bool:
    """Refine the bands for a sample of the pixels, and say whether any has changed."""
    problem = job.problem
    values, pixels = _best_values(job, outcome)
    if not pixels.size:
        return False

    def refine(sample: Array) -> bool:
        return problem.refine_bands([v[sample] if np.ndim(v) else v for v in values])

    is_changed = refine(_sample(values, pixels, _SMALL_SAMPLE))
    if problem.has_refined_bands and pixels.size > _SMALL_SAMPLE:
        # Where some pixels have needed finer bands, so may any other.
        sample = _sample(values, pixels, _LARGE_SAMPLE)
        is_changed |= refine(sample)
        if not is_changed and pixels.size > sample.size:
            # Other pixels show whether the sample has stood for them all.
            others = np.setdiff1d(pixels, sample)
            is_changed = refine(_sample(values, others, _SMALL_SAMPLE))
            problem.are_bands_accurate &= not is_changed
    return is_changed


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
    """Choose ``count`` pixels evenly, and those with an extreme of any parameter."""
    maps = [each[pixels] for each in values if np.ndim(each)]
    if pixels.size <= count:
        return pixels
    spread = np.linspace(0, pixels.size - 1, count).astype(int)
    extremes = [function(each) for each in maps for function in (np.argmin, np.argmax)]
    return pixels[np.union1d(spread, np.array(extremes, dtype=int))]
