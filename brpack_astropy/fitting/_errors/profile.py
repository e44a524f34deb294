"""The limits of a parameter's confidence interval, from its profile likelihood.

The *profile* chi^2(v) is the least chi-squared with the parameter held at v. With the
residual variance s^2, the limits at n sigma are the roots of

    miss(v) = sqrt(rise(v)) - n,    rise(v) = (chi^2(v) - chi^2(best)) / s^2,

one on each side of the best value. For a linear model, miss is a straight line on each
side, and the first trial, n errors away, is its root. For others it is nearly straight,
so the secant method needs few trials. Bisection safeguards it once the root is
bracketed. If there is no root, the limit is the parameter's bound.

Each trial is a fit, so a whole batch takes its trials together. Arrays have one element
for each member, and limits have the shape (2, batch), with the lower ones first.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, select
from .._objective.parameters import with_values
from .._search.blocks import Batch
from .._search.minimum import Search

# The tolerance of a limit, in errors: far below the digits that anyone quotes.
_TOLERANCE = 1e-4
# Where the profile jumps, miss never gets small. The search then ends when the bracket
# has shrunk to this share of its distance from the best value, and from zero.
_NARROWEST_BRACKET = _TOLERANCE**2
# Until the root is bracketed, the distance grows by at most this factor in a trial, so
# that the other parameters can follow from their last values.
_GROWTH = 4.0
# A profile that has not risen at this many times the first distance never does. The
# value only stands for infinity, and takes 50 trials to reach.
_FURTHEST = 1e30
# The same, if the error is infinite. Much further out the other parameters would fail
# to follow, and chi-squared would rise for that reason alone.
_FURTHEST_IF_UNCONSTRAINED = 1e12
# A smooth profile needs no more secants than this. After them every other trial
# bisects, so that the bracket is sure to shrink. Neither number is critical.
_SECANT_TRIALS = 6
_MOST_TRIALS = 100


def no_limits(dof: Array) -> Array:
    """Return the limits of pixels that have no fit."""
    return np.full((2, dof.size), np.nan)


def profile_limits(
    search: Search, index: int, sigmas: float, batch: Batch, error: Array
) -> tuple[Array, Array]:
    """Return both limits of a parameter, and where they are valid.

    The pixels start at their best fit, and ``search`` varies all the other parameters.
    """
    objective = batch.objective
    best, error = as_rows([objective.values[index], error], batch.dof.size)
    least_chi2 = search(objective, batch.start).minimum.chi2
    if objective.has_errors:
        residual_variance = np.ones(least_chi2.shape)
    else:
        # The batch does not count the held parameter, which was free in the fit.
        residual_variance = least_chi2 / (batch.dof - 1)
    best = np.where((least_chi2 < np.inf) & ~np.isnan(residual_variance), best, np.nan)

    def rise_at(starts: Array, members: Array, values: Array) -> Array:
        """Fit from ``starts``, and keep there the fits that lie within the limit."""
        held = objective.take(members)
        held = held._replace(values=with_values(held.values, [index], [values]))
        minimum = search(held, starts[:, members]).minimum
        rise = (minimum.chi2 - least_chi2[members]) / residual_variance[members]
        is_inside = rise < sigmas**2
        starts[:, members[is_inside]] = minimum.values[:, is_inside]
        return rise

    limits = [
        find_limit(partial(rise_at, batch.start.copy()), best, error, bound, sigmas)
        for bound in (objective.parameters.low[index], objective.parameters.high[index])
    ]
    return np.array(limits), ~np.isnan(best)


class _Bracket(NamedTuple):
    """What is known of the root, for the members that still seek it."""

    members: Array
    best: Array
    direction: Array  # +1 or -1, towards the bound
    furthest: Array  # the distance from the best value at which to give up
    inside: Array  # the furthest trial with miss < 0
    outside: Array  # the nearest trial with miss >= 0, or NaN until there is one
    has_overflowed: Array  # chi-squared is infinite at ``outside``
    latest: Array  # the latest trial
    latest_miss: Array
    secant: Array  # the root of the line through the latest two trials

    @property
    def is_closed(self) -> Array:
        return ~np.isnan(self.outside)

    @property
    def distance(self) -> Array:
        return np.abs(self.inside - self.best)

    @property
    def has_converged(self) -> Array:
        narrowest = _NARROWEST_BRACKET * np.minimum(self.distance, np.abs(self.inside))
        is_narrow = np.abs(self.outside - self.inside) <= narrowest
        return is_narrow | (np.abs(self.latest_miss) < _TOLERANCE)

    def after(self, trial: Array, miss: Array) -> "_Bracket":
        """Take in the result of a trial."""
        is_inside = miss < 0
        return self._replace(
            inside=np.where(is_inside, trial, self.inside),
            outside=np.where(is_inside, self.outside, trial),
            has_overflowed=np.where(is_inside, self.has_overflowed, np.isinf(miss)),
            latest=trial,
            latest_miss=miss,
            secant=trial - miss * (trial - self.latest) / (miss - self.latest_miss),
        )

    def next_trial(self, must_bisect: bool) -> Array:
        """Return the secant's root where that is safe, and otherwise grow or bisect."""
        grown = self.best + _GROWTH * (self.inside - self.best)
        trial = np.where(self._has_secant_before(grown), self.secant, grown)

        within = self._midpoint()
        if not must_bisect:
            within = np.where(
                self._has_secant_before(self.outside), self.secant, within
            )
        return np.where(self.is_closed, within, trial)

    def _has_secant_before(self, end: Array) -> Array:
        """Say where the secant's root lies between ``inside`` and an end."""
        is_ahead = self.direction * (self.secant - self.inside) > 0
        return is_ahead & (self.direction * (end - self.secant) > 0)

    def _midpoint(self) -> Array:
        """Bisect in the logarithm, since the ends may lie decades apart.

        Distances are measured from zero if the bracket runs towards zero, and otherwise
        from the best value.
        """
        inside, outside = self.inside, self.outside
        is_toward_zero = (np.abs(outside) < np.abs(inside) / 2) & (
            inside * outside >= 0
        )
        origin = np.where(is_toward_zero, 0.0, self.best)
        far = np.where(is_toward_zero, inside, outside) - origin
        near = np.where(is_toward_zero, outside, inside) - origin
        # The floor is needed because the near end may be the origin itself.
        ratio = np.maximum(np.abs(near) / np.abs(far), _GROWTH**-4)
        return origin + far * np.sqrt(ratio)


def find_limit(
    rise_at: Callable[[Array, Array], Array],
    best: Array,
    error: Array,
    bound: float,
    sigmas: float,
) -> Array:
    """Return where the profile has risen by ``sigmas`` squared, on the way to a bound.

    ``rise_at`` takes the numbers of some members, and a trial value for each.
    """
    limits = np.where(np.isnan(best), np.nan, bound)
    bracket, trial = _first_trial(best, error, bound, sigmas)
    for count in range(_MOST_TRIALS):
        members = bracket.members
        if not members.size:
            break
        trial = np.where(bracket.direction * (trial - bound) < 0, trial, bound)
        rise = np.fmin(rise_at(members, trial), np.inf)  # NaN counts as infinite
        bracket = bracket.after(trial, np.sqrt(np.maximum(rise, 0)) - sigmas)

        has_converged = bracket.has_converged
        # An open end does not close just because the model overflows.
        is_open = has_converged & bracket.has_overflowed & (error[members] == np.inf)
        has_limit = (has_converged | bracket.is_closed) & ~is_open
        limits[members] = np.where(has_limit, trial, bound)

        can_go_on = (bracket.inside != bound) & (bracket.distance < bracket.furthest)
        bracket = select(bracket, np.flatnonzero(can_go_on & ~has_converged))
        trial = bracket.next_trial(
            must_bisect=count >= _SECANT_TRIALS and count % 2 == 1
        )
    return limits


def _first_trial(
    best: Array, error: Array, bound: float, sigmas: float
) -> tuple[_Bracket, Array]:
    """Return the bracket and first trial of the members that are not on the bound."""
    members = np.flatnonzero(np.abs(bound - best) > 0)
    best, error = best[members], error[members]
    direction = np.sign(bound - best)
    size = np.where(best == 0, 1.0, np.abs(best))
    distance = np.where((error > 0) & (error < np.inf), sigmas * error, size)
    unknown = np.full(members.size, np.nan)
    bracket = _Bracket(
        members=members,
        best=best,
        direction=direction,
        furthest=distance
        * np.where(error == np.inf, _FURTHEST_IF_UNCONSTRAINED, _FURTHEST),
        inside=best,
        outside=unknown,
        has_overflowed=np.zeros(members.size, dtype=bool),
        latest=best,
        latest_miss=np.full(members.size, -sigmas),
        secant=unknown,
    )
    return bracket, best + direction * distance
