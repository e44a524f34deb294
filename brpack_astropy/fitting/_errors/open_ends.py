"""Finding the parameters that the data do not limit.

A parameter is *unconstrained* if the models that fit within one sigma, where
chi-squared has risen by less than 1, take it

- to infinity, or to the upper edge of the model's domain;
- from one of its bounds to the other; or
- to zero, while an amplitude goes to infinity, as in a thin nebula.

That is a property of the set of those models, so no unit or reference frequency changes
it. To test it, the parameter is moved ever further, and the others descend at each
place.

Chi-squared may also be flat for a short way only, as when an edge may lie anywhere
between two points. The Hessian is singular on such a *plateau*, though the data limit
the parameter on both sides. With the step d from the best values to the further end,
the covariance is then d d^T, plus the covariance with that parameter held.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.domain import LARGEST
from ...models._parameters.bounds import domain_of
from .._data.batches import dot, joined
from .._objective.foreign import suppress_model_errors
from .._objective.objective import Objective
from .._objective.parameters import Parameters, with_values
from .._search.descent import HELD_STEPS, Minimum, Progress, descend, is_dependent
from .._search.unknowns import Unknowns, has_large_error

_UNDETECTED = 3.0  # conditional errors, within which an amplitude may be zero
_GROWTH, _INWARD_GROWTH = 4.0, 30.0  # of the distance, from one trial to the next
_FAR = 100.0  # errors, beyond which an end counts as open
_VANISHED = 1e6  # a scale that has fallen by this factor counts as zero
_DIVERGED = 4.0  # an amplitude that still grows by this factor there counts as infinite
_NARROWEST = 1e-6  # a plateau, relative to the first distance that lay outside it
_BISECTIONS = 10  # of the logarithm of its width, which is then known to 1.4%
_FINEST = 1e-10  # of the signal: the least change in the residuals that can be trusted


TryValues = Callable[[Array, Array], tuple[Array, Array]]


class Ends(NamedTuple):
    """Where a walk has ended, with a row for down and one for up."""

    is_open: Array
    outside: Array  # the first value that the data rule out, or NaN if there was none


class Walk(NamedTuple):
    """Parameters to move away from their best values, with an element for each."""

    best: Array
    error: Array
    conditional_error: Array
    is_index: Array
    low: Array
    high: Array
    edge: Array  # the top of the domain

    def ends(self, try_values: TryValues) -> Ends:
        """Find at which ends each is unconstrained.

        ``try_values`` takes some of the ends, numbered through both rows, and a value
        for each. It returns the rise in chi-squared, and the `amplitude_growth` since
        that end's last trial.
        """
        count = self.best.size
        best, error, conditional, is_index, low, high, edge = (
            np.tile(a, 2) for a in self
        )
        sign, size = np.repeat([-1.0, 1.0], count), np.abs(best)
        scale = np.where(is_index, np.maximum(size, 1), np.maximum(size, conditional))
        scale = scale + (scale == 0)
        error = np.where(error > 0, error, scale)
        is_inward, bound = ~is_index & (sign * best < 0), np.where(sign < 0, low, high)
        furthest = np.where(is_inward, _VANISHED * size, _FAR * error)

        is_reached, is_open = best == bound, np.zeros(2 * count, dtype=bool)
        distance, on = np.minimum(2 * error, 3 * scale), np.flatnonzero(~is_reached)
        is_first, outside = True, np.full(2 * count, np.nan)
        while on.size:
            moved = np.where(
                is_inward, best / (1 + distance / size), best + sign * distance
            )
            moved = np.clip(moved, low, high)
            rise, growth = try_values(on, moved[on])
            is_inside, is_on_bound = rise < 1, (moved == bound)[on]
            is_last = is_on_bound | ~(distance < furthest)[on]
            has_diverged = is_inward[on] & (
                growth > np.where(is_last, _DIVERGED, LARGEST)
            )
            is_far = np.where(
                is_on_bound, moved[on] == edge[on], is_last & ~is_inward[on]
            )
            # A model that fitted at the last place, and now overflows, has no limit.
            has_overflowed = np.isinf(rise) & ~is_inward[on] & (not is_first)
            is_open[on] = (is_inside & (is_far | has_diverged)) | has_overflowed
            is_reached[on] = is_inside & is_last
            outside[on] = np.where(is_inside | ~np.isfinite(rise), np.nan, moved[on])
            on = on[is_inside & ~is_last & ~has_diverged]
            distance, is_first = (
                distance * np.where(is_inward, _INWARD_GROWTH, _GROWTH),
                False,
            )
        is_open = is_open.reshape(2, count) | is_reached.reshape(2, count).all(axis=0)
        return Ends(is_open, outside.reshape(2, count))

    def plateau_ends(self, try_values: TryValues, outside: Array) -> Array:
        """Bisect towards the outside values of those that have one at both ends.

        Return the number of each one's further end.
        """
        on = np.flatnonzero(~np.isnan(outside).any(axis=0))
        if not on.size:
            return on
        ends, best = np.append(on, on + self.best.size), np.tile(self.best[on], 2)
        far = outside[:, on].ravel() - best
        near, has_width = _NARROWEST * far, np.zeros(far.shape, dtype=bool)
        for _ in range(_BISECTIONS):
            middle = far * np.sqrt(near / far)
            rise, _ = try_values(ends, best + middle)
            near, far = np.where(rise < 1, [middle, far], [near, middle])
            has_width |= rise < 1
        further = np.abs(near).reshape(2, -1).argmax(axis=0)
        return (on + self.best.size * further)[has_width.reshape(2, -1).any(axis=0)]


def domain_edges(parameters: Parameters, indices: list[int]) -> Array:
    return np.array([domain_of(parameters.all[index])[1] for index in indices])


def amplitude_growth(amplitudes: Array, before: Array, edges: Array) -> Array:
    """Return the most that any has grown by: infinite, at the edge of its domain."""
    growth = np.where(
        amplitudes >= edges, np.inf, np.nan_to_num(np.abs(amplitudes) / before)
    )
    return growth.max(axis=0, initial=0.0)


class FarPoints(NamedTuple):
    """Values that fit within one sigma, at the far end of one parameter's range."""

    members: Array  # of the batch
    rows: Array  # of that parameter
    values: Array


def explore_limits(
    objective: Objective,
    unknowns: Unknowns,
    effects: Array,
    minimum: Minimum,
    errors: tuple[Array, Array],
    variance: Array,
) -> tuple[FarPoints, FarPoints]:
    """Return a point for each open end, and one for the further end of each plateau.

    ``errors`` are the whole and the conditional ones, and ``variance`` is that of a
    pull.
    """
    error, conditional = errors
    values, first = minimum.values, len(unknowns.amplitudes)
    unit = np.fmax(
        variance, _FINEST**2 * objective.statistic.signal + _FINEST**0.5 * minimum.chi2
    )
    is_index = unknowns.is_index(values)
    is_flat = is_dependent(minimum, unknowns)
    is_doubtful = has_large_error(values, error, is_index) | is_flat
    is_doubtful[:first] = False
    if unknowns.nonlinear:  # nor has a term any shape if it may be absent
        is_detected = np.abs(values[:first]) > _UNDETECTED * conditional[:first]
        is_doubtful[first:] |= ~(effects[:, :1] | (effects[:, 1:] @ is_detected))
    rows, members = np.nonzero(is_doubtful & (minimum.chi2 < np.inf))
    found = [FarPoints(members[:0], rows[:0], values[:, :0])]
    plateaus, is_flat = found[0], is_flat[rows, members]
    if rows.size:
        edges = domain_edges(objective.parameters, unknowns.indices)
        walk = Walk(
            best=values[rows, members],
            error=error[rows, members],
            conditional_error=conditional[rows, members],
            is_index=is_index[rows, members],
            low=unknowns.low[rows, 0],
            high=unknowns.high[rows, 0],
            edge=edges[rows],
        )
        rows, members = np.tile(rows, 2), np.tile(members, 2)
        points = values[:, members]

        def try_values(ends: Array, moved: Array) -> tuple[Array, Array]:
            owners, start = members[ends], points[:, ends]
            start[rows[ends], np.arange(ends.size)] = moved
            limit = (minimum.chi2 + unit)[owners]

            def gives_up(progress: Progress) -> Array:
                excess = progress.chi2 - limit[progress.members]
                gain = np.minimum(progress.greatest_gain, progress.recent_gain)
                return (excess < 0) | (excess > 3 * gain)

            is_held = np.arange(first, len(values))[:, None] == rows[ends]
            there = descend(
                objective,
                unknowns,
                start,
                HELD_STEPS,
                owners=owners,
                is_held=is_held,
                gives_up=gives_up,
            )
            is_inside = there.chi2 < limit
            before = np.abs(points[:first, ends]) + conditional[:first, owners]
            growth = amplitude_growth(there.values[:first], before, edges[:first, None])
            points[:, ends[is_inside]] = there.values[:, is_inside]
            rise = (there.chi2 - minimum.chi2[owners]) / unit[owners]
            has_underflowed = _is_blank(there)[:first] & (
                conditional[:first, owners] > 0
            )
            return np.where(
                has_underflowed.any(axis=0) & ~is_inside, np.inf, rise
            ), growth

        with suppress_model_errors():
            ends = walk.ends(try_values)
            on = walk.plateau_ends(try_values, np.where(is_flat, ends.outside, np.nan))
        plateaus = FarPoints(members[on], rows[on], points[:, on])
        is_open = ends.is_open.ravel()
        found.append(FarPoints(members[is_open], rows[is_open], points[:, is_open]))
    if not objective.statistic.is_quadratic:
        found += _far_amplitudes(objective, unknowns, minimum, conditional, unit)
    return joined(found), plateaus


def _is_blank(minimum: Minimum) -> Array:
    """Say which columns of the Jacobian have left the range of floating point."""
    squares = dot(minimum.r_factor, minimum.r_factor)
    return ~((squares > 1e-290) & (squares < np.inf))


def _far_amplitudes(
    objective: Objective,
    unknowns: Unknowns,
    minimum: Minimum,
    errors: Array,
    unit: Array,
) -> list[FarPoints]:
    """Return far values of single amplitudes, which limits alone do not hold back."""
    found, memo = [], objective.new_memo()
    best = with_values(objective.values, unknowns.indices, minimum.values)
    for row, index in enumerate(unknowns.amplitudes):
        for sign in (-1, 1):
            points = minimum.values.copy()
            points[row] += sign * _FAR * errors[row]
            chi2 = objective.chi2(with_values(best, [index], [points[row]]), memo)
            is_allowed = ~unknowns.is_on_bound(points)[row] & (errors[row] > 0)
            members = np.flatnonzero(is_allowed & (chi2 < minimum.chi2 + unit))
            found.append(
                FarPoints(members, np.full(members.size, row), points[:, members])
            )
    return found
