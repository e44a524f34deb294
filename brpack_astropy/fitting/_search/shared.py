"""Finding the least minimum in parameters that many pixels share.

The starts are those of one spectrum. They are tried on the brightest pixels of each
region, and the whole map then descends from the best, or from the user's start if that
is lower. See ``reduction.py`` for the objective, and ``shared_descent.py``.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.arrays import Array
from .._data.batches import each_array, select, take
from .._objective.parameters import Parameters
from .._objective.priors import weigh_priors
from .._objective.problem import Posed
from .._objective.regions import Regions, rank_within, read_regions
from .descent import FIRST_DAMPING
from .minimum import Search
from .reduction import OwnFits, SharedMap, State
from .shared_descent import descend
from .starts import Starts
from .unknowns import find_unknowns

_SAMPLE = 128  # pixels, which are enough to tell minima apart
_SAMPLE_OF_A_CELL = 4  # at least
_SAMPLE_STEPS = 20
_INDISTINCT = 0.01  # in chi-squared: what a descent on the sample leaves unsettled
_NO_PRIOR: list[Array] = [np.float64(0.0), np.float64(np.inf)]


def share(
    posed: Posed, shared: Any, starts: int | None, progress: bool
) -> tuple[SharedMap, Array]:
    """Take some parameters and their priors out of the pixels, and give their start."""
    problem, layout, labels, grid = posed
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
    low, high, _ = sky.variables.limits
    return sky, np.clip(start, low[:, 0], high[:, 0])


def _priors_in_regions(
    parameters: Parameters,
    regions: Regions,
    priors: list[list[Array]],
    is_included: Array,
) -> tuple[Array, Array, Array]:
    """Return the mean and weight of each variable's prior, and where one is blank."""
    noise, is_blank = weigh_priors(priors)
    used = np.flatnonzero(is_included & ~is_blank)
    variables = regions.cells[:, regions.cell_of[used]]
    found = np.zeros((2, regions.owners.size))
    for common, maps in zip(
        found, take((noise.data, noise.weights), used), strict=True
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
    state = sky.state_at(_best_on_a_sample(sky, start, first, starts), first)
    is_worse = ~(state.chi2 <= sky.chi2(start, first))
    if is_worse.any():
        shared = np.where(is_worse[sky.regions.groups], start, state.shared)
        state = sky.state_at(shared, first)
    return descend(sky, state)


def _best_on_a_sample(
    sky: SharedMap, start: Array, first: OwnFits, starts: int | None
) -> Array:
    """Descend from every start on a few pixels, as the groups of one problem."""
    regions, trials = sky.regions, _starts(sky, start, starts)
    count = len(trials)
    most = max(_SAMPLE_OF_A_CELL, _SAMPLE // regions.cells.shape[1])
    ranks = rank_within(regions.cell_of, -np.nan_to_num(first.signal, nan=-1.0))
    pixels = np.flatnonzero(ranks < most)
    copies = np.tile(pixels, count)
    sample = replace(
        sky,
        layout=sky.layout.subset(copies),
        regions=regions.repeated(pixels, count),
        prior_means=np.tile(sky.prior_means, count),
        prior_weights=np.tile(sky.prior_weights, count),
        progress=False,
    )
    state = sample.state_at(trials.ravel(), select(first, copies))
    state, _ = descend(sample, state, damping=FIRST_DAMPING, steps=_SAMPLE_STEPS)

    # Of equal minima the first is kept, so that like terms do not trade places.
    chi2 = state.chi2[sample.regions.groups].reshape(trials.shape)
    winners = np.argmax(chi2 <= chi2.min(axis=0) + _INDISTINCT, axis=0)
    return state.shared.reshape(trials.shape)[winners, np.arange(start.size)]


def _starts(sky: SharedMap, start: Array, starts: int | None) -> Array:
    """Return a row of the variables' values for each start, with the user's first."""
    objective, parameters = sky.problem.without_data(), sky.problem.parameters
    unknowns = find_unknowns(objective, parameters.free)
    sequence = Starts(parameters, unknowns, starts)
    count = sequence.count if sequence.varies(sky.regions.indices) else 1
    values = sequence(objective, unknowns.start(objective, count), np.arange(count))
    rows = [unknowns.indices.index(index) for index in sky.regions.owners]
    return np.vstack([start, values[rows, 1:].T])
