"""Profile-likelihood limits: where chi-squared, least in all else, has risen enough."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._core.arrays import Array
from .._core.blocks import ignore_float_errors
from ._data.batches import as_rows, each_array, select
from ._data.pixels import Map
from ._data.record import is_lazy
from ._errors.degeneracy import Degeneracy
from ._errors.outcome import Outcome
from ._objective.parameters import with_values
from ._objective.problem import Job, Layout
from ._search.blocks import Batch, for_each_block
from ._search.minimum import Search
from ._shared.descent import descend_with_held
from ._shared.errors import Sharing
from ._shared.objective import reduce_batch
from ._shared.other_pixels import WholeMap

_PRECISION = 1e-4  # of a limit, in errors
_GROWTH = 4.0  # of the distance, until the limit is passed: the others must follow
_FURTHEST = 1e30  # times the first distance: if it has not risen by then, it never does
# The same for an infinite error. Much further out, the others would fail to follow.
_FURTHEST_IF_UNCONSTRAINED = 1e12
_SECANTS, _MOST_TRIALS = 6, 100  # after so many secants, every other trial bisects


class Profile:
    """A fit with its data, which can be fitted again with one parameter held."""

    def __init__(self, job: Job, outcome: Outcome, sharing: Sharing | None) -> None:
        self._job, self._sharing = job, sharing
        self._values, self._covariance = outcome.values, outcome.covariance
        self._cells = outcome.degeneracy if outcome.is_degenerate.any() else None
        self._checksum = _checksum(job.layout)

    @ignore_float_errors
    def __call__(self, name: str, level: float) -> tuple[Array, Array]:
        from scipy.special import ndtri  # slow to import

        job = self._job
        problem, layout, labels = job.problem, job.layout, job.labels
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
            best = with_values(layout.pixels.values, parameters.free, self._values)
            ends = for_each_block(
                problem,
                layout.with_arrays(values=best),
                search.unknowns,
                partial(_limits, search, index, sigmas),
                _no_limits,
                error=error,
            )
        elif index in sharing.sky.regions.indices:
            ends = _shared_limits(sharing, index, sigmas)
        else:
            values = self._values.reshape(len(self._values), -1)
            ends = _own_limits(sharing, values, error.ravel(), index, sigmas)
        ends = ends.reshape(2, *layout.shape)
        if sigmas >= 1 and self._cells is not None:
            bounds = np.array([parameters.low[index], parameters.high[index]])
            self._open_towards_far_points(ends, row, bounds)
        return tuple(np.where(np.isnan(self._values[row]), np.nan, ends))

    def _open_towards_far_points(self, ends: Array, row: int, bounds: Array) -> None:
        """Open an end in place, if the error is infinite and a far point lies beyond.

        A profile follows one valley, and the fit may know of another that never ends.
        """
        degeneracy = Degeneracy.from_cells(self._cells)
        if degeneracy is None:
            return
        own, far = ends[:, degeneracy.where], degeneracy.far_points[..., row].T
        is_open = np.array([(far < own[0]).any(axis=0), (far > own[1]).any(axis=0)])
        is_open &= np.isinf(self._covariance[row, row][degeneracy.where])
        ends[:, degeneracy.where] = np.where(is_open, bounds[:, None], own)


def _no_limits(dof: Array) -> Array:
    return np.full((2, dof.size), np.nan)


def _limits(
    search: Search, index: int, sigmas: float, batch: Batch, error: Array
) -> tuple[Array, Array]:
    """Return both limits of a parameter, for pixels that start at their best fit."""
    objective = batch.objective
    best, error = as_rows([objective.values[index], error], batch.dof.size)
    least = search(objective, batch.start).minimum.chi2
    variance = np.ones(least.shape) if objective.has_errors else least / (batch.dof - 1)

    def rise(starts: Array, on: Array, trial: Array) -> Array:
        own = objective.take(on)
        own = own._replace(values=with_values(own.values, [index], [trial]))
        minimum = search(own, starts[:, on]).minimum
        risen = (minimum.chi2 - least[on]) / variance[on]
        is_inside = risen < sigmas**2
        starts[:, on[is_inside]] = minimum.values[:, is_inside]
        return risen

    best = np.where((least < np.inf) & ~np.isnan(variance), best, np.nan)
    ends = [
        crossing(partial(rise, batch.start.copy()), best, error, bound, sigmas)
        for bound in (objective.parameters.low[index], objective.parameters.high[index])
    ]
    return np.array(ends), ~np.isnan(best)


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
    return sky.run(
        partial(_limits_under_a_prior, sky.search, held, indices, index, sigmas),
        _no_limits,
        shared,
        own,
        error=error,
        whole=WholeMap.at(sky, state),
        steps=sky.regions.in_pixels(sky.steps_at(shared, state.pixels)),
    )


def _limits_under_a_prior(
    search: Search,
    held: Search,
    indices: list[int],
    index: int,
    sigmas: float,
    batch: Batch,
    error: Array,
    whole: WholeMap,
    steps: list[Array],
) -> tuple[Array, Array]:
    """Profile some pixels, each under the prior that all the others make."""
    (_, slopes), has_value = reduce_batch(search, indices, batch, steps)
    slopes = each_array(lambda array: np.where(has_value, array, 0.0), slopes)
    size = batch.dof.size
    best = as_rows([batch.objective.values[each] for each in indices], size)
    objective = batch.objective.with_joint_prior(indices, *whole.without(slopes, best))
    batch = Batch(objective, held.unknowns.start(objective, size), batch.dof)
    return _limits(held, index, sigmas, batch, error)


def _shared_limits(sharing: Sharing, index: int, sigmas: float) -> Array:
    """Return both limits of a shared parameter, as flat maps."""
    sky, best, errors = (
        sharing.sky,
        sharing.state,
        np.where(sharing.is_singular, np.inf, sharing.errors),
    )
    regions, parameters = sky.regions, sky.problem.parameters
    variables, ends = (
        np.flatnonzero(regions.owners == index),
        np.zeros((2, errors.size)),
    )
    ranks = regions.ranks(variables)

    def rise(own: Array, on: Array, trial: Array) -> Array:
        state = descend_with_held(sky, best, own[on], trial)
        return (state.chi2 - best.chi2)[regions.groups[own[on]]]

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
    direction = np.sign(bound - best)
    has_error = (error > 0) & (error < np.inf)
    first = np.where(has_error, sigmas * error, np.where(best == 0, 1.0, np.abs(best)))
    limits = np.where(np.isnan(best), np.nan, bound)
    on = np.flatnonzero(np.abs(bound - best) > 0)
    best, first, direction = best[on], first[on], direction[on]
    is_unconstrained, has_overflowed = (
        error == np.inf,
        np.zeros(error.shape, dtype=bool),
    )
    trial, inside, outside = best + direction * first, best, np.full(on.size, np.nan)
    last, last_miss = best, np.full(on.size, -sigmas)
    for trials in range(_MOST_TRIALS):
        if not on.size:
            break
        trial = np.where(direction * (trial - bound) < 0, trial, bound)
        miss = np.sqrt(np.maximum(np.fmin(rise(on, trial), np.inf), 0)) - sigmas
        inside, outside = np.where(miss < 0, [trial, outside], [inside, trial])
        is_bracketed, distance = ~np.isnan(outside), np.abs(inside - best)
        narrowest = _PRECISION**2 * np.minimum(distance, np.abs(inside))
        is_found = (np.abs(miss) < _PRECISION) | (np.abs(outside - inside) <= narrowest)
        # An open end does not close just because the model overflows.
        has_overflowed[on] = np.where(miss < 0, has_overflowed[on], np.isinf(miss))
        is_overflow = is_found & (has_overflowed & is_unconstrained)[on]
        limits[on] = np.where((is_found | is_bracketed) & ~is_overflow, trial, bound)

        secant = trial - miss * (trial - last) / (miss - last_miss)
        is_ahead = direction * (secant - inside) > 0
        is_usable = is_ahead & (direction * (outside - secant) > 0)
        is_usable &= trials < _SECANTS or trials % 2 == 0
        furthest = best + _GROWTH * (inside - best)
        grown = np.where(
            is_ahead & (direction * (furthest - secant) > 0), secant, furthest
        )
        between = np.where(is_usable, secant, _halfway(best, inside, outside))
        reach = np.where(is_unconstrained[on], _FURTHEST_IF_UNCONSTRAINED, _FURTHEST)
        goes_on = ~is_found & (inside != bound) & (distance < reach * first)
        last, last_miss, trial = trial, miss, np.where(is_bracketed, between, grown)
        on, best, first, direction, trial, inside, outside, last, last_miss = select(
            (on, best, first, direction, trial, inside, outside, last, last_miss),
            np.flatnonzero(goes_on),
        )
    return limits


def _halfway(best: Array, inside: Array, outside: Array) -> Array:
    """Bisect a bracket whose ends may lie decades apart, seen from zero or the best."""
    is_toward_zero = (np.abs(outside) < np.abs(inside) / 2) & (inside * outside >= 0)
    origin = np.where(is_toward_zero, 0.0, best)
    far = np.where(is_toward_zero, inside, outside) - origin
    near = np.abs(np.where(is_toward_zero, outside, inside) - origin)
    return origin + far * np.sqrt(np.maximum(near / np.abs(far), _GROWTH**-4))


def _checksum(layout: Layout) -> list[int]:
    """Sum the bits of the maps, which are too large to be copied."""
    arrays = (array for points in layout.pixels.points for array in points)
    return [
        int(array.view(f"u{min(array.itemsize, 8)}").sum(dtype=np.uint64))
        for array in arrays
        if np.ndim(array) > 1 and not is_lazy(array)
    ]
