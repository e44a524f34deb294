"""Fitting again, for as long as the best fit needs finer bands."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.arrays import Array
from .._objective.parameters import Values, with_values
from .._objective.problem import Job
from .._search.blocks import Batch, for_each_block
from .._search.minimum import Search
from .outcome import Outcome, judge
from .shared import Sharing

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
