"""Setting up a map with shared parameters, and finding its least minimum.

A pass over the whole map is costly, so minima are compared on a *sample*: the brightest
pixels of each cell. On the whole map, that comparison would make a fit of 10,000 faint
pixels four times slower.

1. Every pixel is searched with the variables at the user's start. That shows which
   pixels can be fitted, and how bright they are.
2. Candidates for the shared parameters are made as for a single spectrum. At each, the
   sample is fitted and its chi-squared is summed.
3. The user's start, and the best candidates that are local minima, descend on the
   sample. Each group takes the lowest of these descents.
4. The whole map descends from there (``descent.py``), or from the user's start in those
   groups in which that is lower.

A *trial* is a value for every variable, and trials have the shape (trials, variables).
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
from .objective import LocalFits, SharedMap, State
from .regions import Regions, read_regions

# The sample has only to tell minima apart, since the whole map descends afterwards. So
# these four trade time against the risk of choosing the wrong minimum, and not against
# the precision of the right one.
_SAMPLE_SIZE = 128  # pixels, divided among the cells
_LEAST_SAMPLE_OF_A_CELL = 4
_SAMPLE_STEPS = 20
_MOST_CANDIDATES = 256
# The most pixels in all the copies of the sample that are scored at once. It bounds
# their memory.
_PIXELS_AT_ONCE = 100_000
# Minima that differ by less than this in chi-squared count as equal. It is the gain at
# which a descent may stop.
_EQUAL_CHI2 = 0.01
_NO_PRIOR: list[Array] = [np.float64(0.0), np.float64(np.inf)]  # a mean and a width


def build_shared_map(
    job: Job, shared: Any, starts: int | None, progress: bool
) -> SharedMap:
    """Take the shared parameters out of the pixels' fits, given `fit`'s arguments.

    Their priors are taken out too, so that each counts once, and not in every pixel.
    """
    problem, layout = job.problem, job.layout
    parameters = problem.parameters
    if not problem.has_errors:
        raise ValueError("shared parameters need errors, to weigh the pixels by")
    regions, is_included = read_regions(shared, parameters, job.grid)

    priors = dict(zip(problem.with_priors, layout.pixels.priors, strict=True))
    shared_priors = each_array(
        lambda values: np.broadcast_to(values, layout.shape).ravel(),
        [priors.get(index, _NO_PRIOR) for index in regions.indices],
    )
    means, weights, is_blank = _priors_of_variables(
        parameters, regions, shared_priors, is_included
    )
    local_priors = [
        _NO_PRIOR if index in regions.indices else prior
        for index, prior in priors.items()
    ]
    is_included = (is_included & ~is_blank).reshape(layout.shape)

    local = [index for index in parameters.free if index not in regions.indices]
    return SharedMap(
        problem,
        Search(problem.without_data(), local, starts, is_map=job.labels is None),
        layout.with_arrays(priors=local_priors, is_included=is_included),
        regions,
        means,
        weights,
        progress,
    )


def _priors_of_variables(
    parameters: Parameters,
    regions: Regions,
    priors: list[list[Array]],
    is_included: Array,
) -> tuple[Array, Array, Array]:
    """Return each variable's mean and 1 / width^2, and where a prior is blank."""
    prior, is_blank = weigh_priors(priors)
    pixels = np.flatnonzero(is_included & ~is_blank)
    variables = regions.cell_variables[:, regions.cell_of_pixel[pixels]]

    def common_value(maps: Array) -> Array:
        values = np.zeros(regions.variable_count)
        values[variables] = maps
        differs = (values[variables] != maps).any(axis=1)
        if differs.any():
            name = parameters.names[regions.indices[differs.argmax()]]
            raise ValueError(
                f"the prior on {name} differs between pixels or sources that share its "
                "value: give it one mean and one width in each region"
            )
        return values

    means = common_value(take(prior.data, pixels))
    inverse_widths = common_value(take(prior.weights, pixels))
    return means, inverse_widths**2, is_blank


def find_least_minimum(
    shared_map: SharedMap, starts: int | None
) -> tuple[State, Array]:
    """Take the steps above. Return the state, and which groups have converged."""
    regions = shared_map.regions
    start = _users_start(shared_map)
    at_start = shared_map.search_pixels(start)
    with suppress_model_errors():
        shared = _best_on_sample(shared_map, start, at_start, starts or DEFAULT_STARTS)

    pixels = at_start
    if shared_map.search.starts > 1:
        # A poor start of the variables may have led pixels into wrong local minima.
        pixels = shared_map.search_pixels(shared)._replace(signal=at_start.signal)
    state = shared_map.state_at(shared, pixels)

    is_worse = ~(state.chi2 <= shared_map.chi2(start, at_start))
    if is_worse.any():
        shared = np.where(is_worse[regions.group_of_variable], start, shared)
        pixels = choose(is_worse[regions.group_of_pixel], at_start, pixels)
        state = shared_map.state_at(shared, pixels)
    return descend(shared_map, state)


def _users_start(shared_map: SharedMap) -> Array:
    """Return for each variable the mean of the model's values over its region."""
    regions, layout = shared_map.regions, shared_map.layout
    maps = [layout.pixels.values[index] for index in regions.indices]
    given = np.array([np.broadcast_to(each, layout.shape).ravel() for each in maps])
    is_known = layout.pixels.is_included.ravel() & ~np.isnan(given)
    means = regions.sum_by_variable(np.where(is_known, given, 0.0))
    means /= regions.sum_by_variable(is_known)
    typical = np.take(
        shared_map.problem.parameters.typical, regions.parameter_of_variable
    )
    start = np.where(np.isnan(means), typical, means)
    return np.clip(start, shared_map.low, shared_map.high)


class _Sample:
    """The brightest pixels of each cell, which can be fitted at many trials at once."""

    def __init__(self, shared_map: SharedMap, signal: Array) -> None:
        regions = shared_map.regions
        per_cell = max(_LEAST_SAMPLE_OF_A_CELL, _SAMPLE_SIZE // regions.cell_count)
        ranks = rank_within(regions.cell_of_pixel, -np.nan_to_num(signal, nan=-1.0))
        self._map = shared_map
        self._pixels = np.flatnonzero(ranks < per_cell)
        self._signal = signal[self._pixels]

    def search(self, trials: Array) -> tuple[SharedMap, LocalFits]:
        """Return a map with a copy of the sample for each trial, and its pixels' fits.

        The copies have no variable in common, so they are separate groups of that map.
        """
        whole, count = self._map, len(trials)
        copies = replace(
            whole,
            layout=whole.layout.subset(np.tile(self._pixels, count)),
            regions=whole.regions.repeated(self._pixels, count),
            prior_means=np.tile(whole.prior_means, count),
            prior_weights=np.tile(whole.prior_weights, count),
            progress=False,
        )
        fits = copies.search_pixels(trials.ravel())
        return copies, fits._replace(signal=np.tile(self._signal, count))

    def scores(self, trials: Array) -> tuple[Array, Array]:
        """Return each trial's chi-squared in each variable's group and region."""
        at_once = max(1, _PIXELS_AT_ONCE // self._pixels.size)
        group_chi2, region_chi2 = [], []
        for part in np.split(trials, range(at_once, len(trials), at_once)):
            copies, fits = self.search(part)
            chi2 = copies.chi2(part.ravel(), fits)
            group_chi2.append(chi2[copies.regions.group_of_variable])
            region_chi2.append(copies.regions.sum_by_variable(fits.costs))
        return (
            np.hstack(group_chi2).reshape(trials.shape),
            np.hstack(region_chi2).reshape(trials.shape),
        )


def _best_on_sample(
    shared_map: SharedMap, start: Array, at_start: LocalFits, starts: int
) -> Array:
    """Take steps 2 and 3, and return the value of each variable."""
    sample = _Sample(shared_map, at_start.signal)
    others = _promising_trials(shared_map, sample, start, starts) if starts > 1 else []
    trials = np.vstack([start, *others])
    copies, fits = sample.search(trials)
    state = copies.state_at(trials.ravel(), fits)
    state, _ = descend(copies, state, damping=FIRST_DAMPING, steps=_SAMPLE_STEPS)

    # Of equal minima the first is kept, so that like terms do not trade places.
    chi2 = state.chi2[copies.regions.group_of_variable].reshape(trials.shape)
    winners = np.argmax(chi2 <= chi2.min(axis=0) + _EQUAL_CHI2, axis=0)
    return state.shared.reshape(trials.shape)[winners, np.arange(start.size)]


def _promising_trials(
    shared_map: SharedMap, sample: _Sample, start: Array, starts: int
) -> list[Array]:
    """Take step 2, and return arrays of the trials that are worth a descent."""
    objective, regions = shared_map.problem.without_data(), shared_map.regions
    unknowns = find_unknowns(objective, objective.parameters.free)
    varied_terms = np.flatnonzero(effects(objective, unknowns).any(axis=0))
    sampler = Sampler(objective, unknowns, varied_terms)
    indices = unknowns.nonlinear
    rows = [row for row in scanned_rows(sampler) if indices[row] in regions.indices]
    if not rows:
        return []

    # Any starts beyond the default are further candidates, which descend unranked.
    count = min(_MOST_CANDIDATES, 16 * 2 ** len(rows))
    unranked_count = max(starts - DEFAULT_STARTS, 0)
    typical = unknowns.start(objective, 1)[unknowns.nonlinear_rows]
    # The shape is (nonlinear parameters, 1, candidates).
    candidates = find_ranges(sampler, typical, rows).candidates(
        0, count + unranked_count
    )
    trials = np.tile(start, (candidates.shape[-1], 1))
    for row in rows:
        # The candidates do not move a line, which then keeps its start in each region.
        if np.ptp(candidates[row]) > 0:
            variables = regions.parameter_of_variable == indices[row]
            trials[:, variables] = candidates[row, 0, :, None]

    # For each variable, take two candidates for each scanned parameter from the best
    # quarter in its group, local minima first. ``ranked`` has a row for each variable.
    group_chi2, region_chi2 = sample.scores(trials[:count])
    ranked = np.argsort(group_chi2, axis=0)[: count // 4].T
    outlines = sampler.outlines(candidates[..., :count])
    (is_minimum,) = is_local_minimum(outlines, ranked[None])
    places = np.argsort(~is_minimum, axis=1, kind="stable")[:, : 2 * len(rows)]
    best_in_group = np.take_along_axis(ranked, places, axis=1).T
    # A candidate has one value in all regions, but those of one group may differ.
    # So one more trial gives each variable the best for its region alone.
    chosen = np.vstack([best_in_group, region_chi2.argmin(axis=0)])
    return [np.take_along_axis(trials, chosen, axis=0), trials[count:]]
