"""Finding the least minimum in parameters that many pixels share.

The candidates are those of one spectrum, in the shared parameters alone. At each, the
brightest pixels of every region are fitted, and their chi-squared is summed. The best
local minima descend on those pixels. The whole map then descends from the winner, or
from the user's start if that is lower. See ``reduction.py`` for the objective, and
``shared_descent.py``.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from .._data.batches import choose, each_array, rank_within, take
from .._objective.foreign import suppress_model_errors
from .._objective.parameters import Parameters
from .._objective.priors import weigh_priors
from .._objective.problem import Job
from .._search.candidates import find_ranges, scanned_rows
from .._search.descent import FIRST_DAMPING
from .._search.minimum import DEFAULT_STARTS, Search
from .._search.outlines import Sampler
from .._search.scan import is_local_minimum
from .._search.unknowns import effects, find_unknowns
from .descent import descend
from .objective import OwnFits, SharedMap, State
from .regions import Regions, read_regions

_SAMPLE = 128  # pixels, which are enough to tell minima apart
_SAMPLE_OF_A_CELL = 4  # at least
_SAMPLE_STEPS = 20
_MOST_CANDIDATES = 256
_PIXELS_AT_ONCE = 100_000  # in all copies of the sample, which bounds their memory
_INDISTINCT = 0.01  # in chi-squared: what a descent on the sample leaves unsettled
_NO_PRIOR: list[Array] = [np.float64(0.0), np.float64(np.inf)]


def share(
    job: Job, shared: Any, starts: int | None, progress: bool
) -> tuple[SharedMap, Array]:
    """Take some parameters and their priors out of the pixels, and give their start."""
    problem, layout, labels, grid = job
    parameters, pixels = problem.parameters, layout.pixels
    if not problem.has_errors:
        raise ValueError("shared parameters need errors, to weigh the pixels by")
    regions, is_included = read_regions(shared, parameters, grid)

    def flat(values: Array) -> Array:
        return np.broadcast_to(values, layout.shape).ravel()

    priors = dict(zip(problem.with_priors, pixels.priors, strict=True))
    taken = [priors.get(index, _NO_PRIOR) for index in regions.indices]
    means, weights, is_blank = _priors_in_regions(
        parameters, regions, each_array(flat, taken), is_included
    )
    is_included = is_included & ~is_blank
    left = [_NO_PRIOR if i in regions.indices else p for i, p in priors.items()]
    own = [index for index in parameters.free if index not in regions.indices]
    sky = SharedMap(
        problem,
        Search(problem.without_data(), own, starts, is_map=labels is None),
        layout.with_arrays(priors=left, is_included=is_included.reshape(layout.shape)),
        regions,
        means,
        weights,
        progress,
    )
    given = np.array([flat(pixels.values[i]) for i in regions.indices])
    is_known = is_included & ~np.isnan(given)
    start = regions.in_variables(np.where(is_known, given, 0.0))
    start /= regions.in_variables(is_known)
    start[np.isnan(start)] = np.take(
        parameters.typical, regions.owners[np.isnan(start)]
    )
    low, high, _ = sky.limits
    return sky, np.clip(start, low, high)


def _priors_in_regions(
    parameters: Parameters,
    regions: Regions,
    priors: list[list[Array]],
    is_included: Array,
) -> tuple[Array, Array, Array]:
    """Return the mean and weight of each variable's prior, and where one is blank."""
    prior, is_blank = weigh_priors(priors)
    used = np.flatnonzero(is_included & ~is_blank)
    variables = regions.cells[:, regions.cell_of[used]]
    found = np.zeros((2, regions.owners.size))
    for common, maps in zip(
        found, take((prior.data, prior.weights), used), strict=True
    ):
        common[variables] = maps
        if (differs := (common[variables] != maps).any(axis=1)).any():
            name = parameters.names[regions.indices[differs.argmax()]]
            raise ValueError(
                f"the prior on {name} differs between pixels or sources that share its "
                "value: give it one mean and one width in each region"
            )
    return found[0], found[1] ** 2, is_blank


def least_shared(
    sky: SharedMap, start: Array, starts: int | None
) -> tuple[State, Array]:
    """Return the least minimum, and which groups have converged."""
    first = sky.survey(start)
    with suppress_model_errors():
        shared = _best_on_a_sample(sky, start, first, starts or DEFAULT_STARTS)
    # The pixels' own turnovers were found at the start, which may have misled them.
    near = first
    if sky.search.starts > 1 and np.any(shared != start):
        near = sky.survey(shared)._replace(signal=first.signal)
    state = sky.state_at(shared, near)
    is_worse = ~(state.chi2 <= sky.chi2(start, first))
    if is_worse.any():
        shared = np.where(is_worse[sky.regions.groups], start, shared)
        near = choose(is_worse[sky.regions.group_of], first, near)
        state = sky.state_at(shared, near)
    return descend(sky, state)


class _Sample:
    """The brightest pixels of each region, fitted at many shared values at once."""

    def __init__(self, sky: SharedMap, first: OwnFits) -> None:
        regions, self._sky = sky.regions, sky
        most = max(_SAMPLE_OF_A_CELL, _SAMPLE // regions.cells.shape[1])
        ranks = rank_within(regions.cell_of, -np.nan_to_num(first.signal, nan=-1.0))
        self._pixels = np.flatnonzero(ranks < most)
        self._signal = first.signal[self._pixels]

    def survey(self, trials: Array) -> tuple[SharedMap, OwnFits]:
        """Fit a copy of the pixels for each row of values, as the groups of one map."""
        sky, count = self._sky, len(trials)
        copies = replace(
            sky,
            layout=sky.layout.subset(np.tile(self._pixels, count)),
            regions=sky.regions.repeated(self._pixels, count),
            prior_means=np.tile(sky.prior_means, count),
            prior_weights=np.tile(sky.prior_weights, count),
            progress=False,
        )
        fits = copies.survey(trials.ravel())
        return copies, fits._replace(signal=np.tile(self._signal, count))

    def scores(self, trials: Array) -> tuple[Array, Array]:
        """Return each trial's chi-squared in each variable's group and its region."""
        step, in_groups, in_regions = (
            max(1, _PIXELS_AT_ONCE // self._pixels.size),
            [],
            [],
        )
        for part in np.split(trials, range(step, len(trials), step)):
            copies, fits = self.survey(part)
            regions = copies.regions
            in_groups.append(copies.chi2(part.ravel(), fits)[regions.groups])
            in_regions.append(regions.in_variables(fits.costs))
        return np.hstack(in_groups).reshape(trials.shape), np.hstack(
            in_regions
        ).reshape(trials.shape)


def _best_on_a_sample(
    sky: SharedMap, start: Array, first: OwnFits, starts: int
) -> Array:
    """Descend from the user's start and the best candidates, and return the winner."""
    sample = _Sample(sky, first)
    trials = np.vstack(
        [start, *(_starts(sky, sample, start, starts) if starts > 1 else [])]
    )
    copies, fits = sample.survey(trials)
    state = copies.state_at(trials.ravel(), fits)
    state, _ = descend(copies, state, damping=FIRST_DAMPING, steps=_SAMPLE_STEPS)

    # Of equal minima the first is kept, so that like terms do not trade places.
    chi2 = state.chi2[copies.regions.groups].reshape(trials.shape)
    winners = np.argmax(chi2 <= chi2.min(axis=0) + _INDISTINCT, axis=0)
    return state.shared.reshape(trials.shape)[winners, np.arange(start.size)]


def _starts(sky: SharedMap, sample: _Sample, start: Array, starts: int) -> list[Array]:
    """Return rows of the variables' values, from which a descent is promising."""
    objective, regions = sky.problem.without_data(), sky.regions
    unknowns = find_unknowns(objective, objective.parameters.free)
    terms = np.flatnonzero(effects(objective, unknowns).any(axis=0))
    sampler, indices = Sampler(objective, unknowns, terms), unknowns.nonlinear
    rows = [row for row in scanned_rows(sampler) if indices[row] in regions.indices]
    if not rows:
        return []
    typical = unknowns.start(objective, 1)[unknowns.nonlinear_rows]
    count = min(_MOST_CANDIDATES, 16 * 2 ** len(rows))
    ranges = find_ranges(sampler, typical, rows)
    values = ranges.candidates(0, count + max(starts - DEFAULT_STARTS, 0))
    trials = np.tile(start, (values.shape[2], 1))
    for row in rows:
        if np.ptp(values[row]) > 0:  # a line stays where each region has it
            trials[:, regions.owners == indices[row]] = values[row, 0, :, None]

    in_groups, in_regions = sample.scores(trials[:count])
    ranked = np.argsort(in_groups, axis=0)[: count // 4].T
    is_minimum = is_local_minimum(sampler.outlines(values[..., :count]), ranked[None])[
        0
    ]
    places = np.argsort(~is_minimum, axis=1, kind="stable")[:, : 2 * len(rows)]
    # Regions that another parameter links may each need a candidate of their own.
    chosen = np.vstack(
        [np.take_along_axis(ranked, places, axis=1).T, in_regions.argmin(axis=0)]
    )
    return [np.take_along_axis(trials, chosen, axis=0), trials[count:]]
