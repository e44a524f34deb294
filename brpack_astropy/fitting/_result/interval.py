"""Profile-likelihood limits: where chi-squared, least in all else, has risen enough."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.arrays import Array
from ..._core.blocks import quietly
from .._data.batches import as_rows, select, take
from .._data.pixels import Map, Pixels
from .._data.record import is_lazy
from .._objective.parameters import with_values
from .._objective.problem import Layout, Posed, Problem
from .._search.members import Members
from .._search.minimum import Search
from .._search.reduction import reduce_block
from .._search.shared_descent import descend
from .other_pixels import WholeMap
from .outcome import Outcome
from .shared import Sharing

_PRECISION = 1e-4  # of a limit, in errors
_GROWTH = 4.0  # of the distance, until the limit is passed: the others must follow
_FURTHEST = 1e9  # times the first distance: if it has not risen by then, it never does
_SECANTS, _MOST_TRIALS = 6, 100  # after so many secants, every other trial bisects


class Profile:
    """A fit with its data, which can be fitted again with one parameter held."""

    def __init__(self, posed: Posed, outcome: Outcome, sharing: Sharing | None) -> None:
        self._posed, self._sharing = posed, sharing
        self._values, self._covariance = outcome.values, outcome.covariance
        self._checksum = _checksum(posed.layout)

    @quietly
    def __call__(self, name: str, level: float) -> tuple[Array, Array]:
        from scipy.special import ndtri  # slow to import

        posed = self._posed
        problem, layout, labels = posed.problem, posed.layout, posed.labels
        if _checksum(layout) != self._checksum:
            raise ValueError(
                "the data have been changed in place since the fit: fit again"
            )
        parameters, sigmas = problem.parameters, ndtri((1 + level) / 2)
        index, sharing = parameters.names.index(name), self._sharing
        row = parameters.free.index(index)
        error = np.sqrt(self._covariance[row, row])
        if sharing is None:
            others = [each for each in parameters.free if each != index]
            search = Search(problem.without_data(), others, 1, is_map=labels is None)
            best = layout.with_arrays(
                values=with_values(layout.pixels.values, parameters.free, self._values),
                extra=(error,),
            )
            task = partial(_block_limits, problem, search, index, sigmas)
            (ends,) = best.run(task, search.points_per_block)
        elif index in sharing.sky.regions.indices:
            ends = _shared_limits(sharing, index, sigmas)
        else:
            values = self._values.reshape(len(self._values), -1)
            ends = _own_limits(sharing, values, error.ravel(), index, sigmas)
        ends = ends.reshape(2, *layout.shape)
        return tuple(np.where(np.isnan(self._values[row]), np.nan, ends))


def _block_limits(
    problem: Problem, search: Search, index: int, sigmas: float, block: Pixels
) -> tuple[Array]:
    """Return both limits of a parameter, in every pixel of a block."""
    ends = np.full((2, *block.shape), np.nan)
    members = Members.of(problem, search.unknowns, block) if block.shape[0] else None
    if members is not None and members.places.size:
        error = take(block.extra[0], members.places)
        ends[:, members.places] = _limits(
            search, members, index, error, sigmas, has_errors=problem.has_errors
        )
    return (ends,)


def _limits(
    search: Search,
    members: Members,
    index: int,
    error: Array,
    sigmas: float,
    *,
    has_errors: bool,
) -> list[Array]:
    """Return both limits of a parameter, for members that start at their best fit."""
    objective = members.objective
    best, error = as_rows([objective.values[index], error], members.places.size)
    least = search(objective, members.start).minimum.chi2
    variance = (
        np.ones(least.shape)
        if has_errors
        else least / (members.dof[members.places] - 1)
    )

    def rise(starts: Array, on: Array, trial: Array) -> Array:
        own = objective.take(on)
        own = own._replace(values=with_values(own.values, [index], [trial]))
        minimum = search(own, starts[:, on]).minimum
        risen = (minimum.chi2 - least[on]) / variance[on]
        is_inside = risen < sigmas**2
        starts[:, on[is_inside]] = minimum.values[:, is_inside]
        return risen

    best = np.where((least < np.inf) & ~np.isnan(variance), best, np.nan)
    return [
        crossing(partial(rise, members.start.copy()), best, error, bound, sigmas)
        for bound in (objective.parameters.low[index], objective.parameters.high[index])
    ]


def _own_limits(
    sharing: Sharing, values: Array, error: Array, index: int, sigmas: float
) -> Array:
    """Return both limits of a pixel's own parameter, with the shared ones following."""
    sky, shared = sharing.sky, sharing.state.shared
    free, indices = sky.problem.parameters.free, sky.regions.indices
    own = values[np.searchsorted(free, sky.search.unknowns.indices)]
    state = sky.state_at(shared, sharing.state.pixels._replace(values=own))
    prior = tuple(zip(indices, np.eye(len(indices))[:, :, None], strict=True))
    held = Search(
        sky.problem.without_data()._replace(joint_prior=prior),
        [each for each in free if each != index],
        1,
        is_map=isinstance(sky.layout, Map),
    )
    task = partial(_own_block_limits, held, index, sigmas)
    return sky.run(task, shared, own, error, WholeMap.at(sky, state))[0]


def _own_block_limits(
    held: Search,
    index: int,
    sigmas: float,
    problem: Problem,
    search: Search,
    indices: list[int],
    block: Pixels,
) -> tuple[Array]:
    """Profile a block's pixels, each under the prior that all the others make."""
    ends = np.full((2, *block.shape), np.nan)
    members = Members.of(problem, search.unknowns, block)
    if batch := members.places.size:
        slopes = select(
            reduce_block(problem, search, indices, block)[1], members.places
        )
        _, error, whole = take(block.extra, members.places)
        best = as_rows([members.objective.values[each] for each in indices], batch)
        objective = members.objective.with_joint_prior(
            indices, *whole.without(slopes, best)
        )
        members = members._replace(
            objective=objective, start=held.unknowns.start(objective, batch)
        )
        ends[:, members.places] = _limits(
            held, members, index, error, sigmas, has_errors=True
        )
    return (ends,)


def _shared_limits(sharing: Sharing, index: int, sigmas: float) -> Array:
    """Return both limits of a shared parameter, as flat maps."""
    sky, best, errors = sharing.sky, sharing.state, sharing.errors
    regions, parameters = sky.regions, sky.problem.parameters
    variables, ends = (
        np.flatnonzero(regions.owners == index),
        np.zeros((2, errors.size)),
    )
    ranks = regions.ranks(variables)

    def rise(own: Array, on: Array, trial: Array) -> Array:
        shared, groups = best.shared.copy(), regions.groups[own[on]]
        shared[own[on]] = trial
        is_held = ~np.isin(regions.groups, groups)
        is_held[own] = True
        state, _ = descend(sky, sky.state_at(shared, best.pixels), is_held)
        return (state.chi2 - best.chi2)[groups]

    for rank in range(ranks.max() + 1):
        own = variables[ranks == rank]
        for end, bound in zip(
            ends, (parameters.low[index], parameters.high[index]), strict=True
        ):
            end[own] = crossing(
                partial(rise, own), best.shared[own], errors[own], bound, sigmas
            )
    return ends[:, regions.cells[regions.indices.index(index)][regions.cell_of]]


def crossing(
    rise: Callable[[Array, Array], Array],
    best: Array,
    error: Array,
    bound: float,
    sigmas: float,
) -> Array:
    """Return where chi-squared has risen by ``sigmas`` squared, on the way to a bound.

    ``rise`` takes some members and their trial values. Its root is nearly straight in
    the distance from the best value, so the secant method needs few trials.
    """
    direction, room = np.sign(bound - best), np.abs(bound - best)
    has_error = (error > 0) & (error < np.inf)
    first = np.where(has_error, sigmas * error, np.where(best == 0, 1.0, np.abs(best)))
    limits = np.where(np.isnan(best), np.nan, bound)
    on = np.flatnonzero(room > 0)
    distance = np.minimum(first, room)[on]
    inside, outside = np.zeros(on.size), np.full(on.size, np.inf)
    last, last_miss = inside, np.full(on.size, -sigmas)
    for trials in range(_MOST_TRIALS):
        if not on.size:
            break
        trial = np.where(
            distance < room[on], best[on] + direction[on] * distance, bound
        )
        miss = np.sqrt(np.maximum(np.fmin(rise(on, trial), np.inf), 0)) - sigmas
        inside, outside = np.where(miss < 0, [distance, outside], [inside, distance])
        is_found = (np.abs(miss) < _PRECISION) | (
            inside > (1 - _PRECISION**2) * outside
        )
        limits[on] = np.where(is_found | (outside < np.inf), trial, bound)

        secant = distance - miss * (distance - last) / (miss - last_miss)
        is_usable = (
            (inside < secant)
            & (secant < outside)
            & (trials < _SECANTS or trials % 2 == 0)
        )
        halved = np.sqrt(np.maximum(inside, outside / _GROWTH**4) * outside)
        grown = np.minimum(_GROWTH * inside, np.where(secant > inside, secant, np.inf))
        following = np.where(
            outside < np.inf, np.where(is_usable, secant, halved), grown
        )
        goes_on = ~is_found & (inside < np.minimum(room, _FURTHEST * first)[on])
        last, last_miss, distance, inside, outside, on = (
            each[goes_on]
            for each in (
                distance,
                miss,
                np.minimum(following, room[on]),
                inside,
                outside,
                on,
            )
        )
    return limits


def _checksum(layout: Layout) -> list[int]:
    """Sum the bits of the maps, which are too large to be copied."""
    arrays = (array for points in layout.pixels.points for array in points)
    return [
        int(array.view(f"u{min(array.itemsize, 8)}").sum(dtype=np.uint64))
        for array in arrays
        if np.ndim(array) > 1 and not is_lazy(array)
    ]
