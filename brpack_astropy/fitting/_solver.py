"""The Levenberg-Marquardt method, for a batch of small problems at once.

SciPy's solvers take one problem at a time, which is too slow for a map or for many
starts. Every quantity here is scaled by its effect on the residuals, so neither the
units nor the sizes of the parameters matter. The batch is always the last axis.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from .._core.arrays import Array
from ._algebra import damped_solution, dot, times
from ._jacobian import Differences, Linearization, linearize
from ._objective import Objective, sum_of_squares
from ._roles import Roles

_LEAST_DAMPING = 1e-12
_ROUNDING = 1e-24  # of chi-squared, relative to that of no model at all


class Minimum(NamedTuple):
    """Where a descent ended, with the `Linearization` there."""

    values: Array
    chi2: Array
    converged: Array
    triangle: Array
    scales: Array

    def put(self, members: Array, other: "Minimum") -> None:
        """Replace the results of some members."""
        for field, new in zip(self, other, strict=True):
            field[..., members] = new


_Fields = TypeVar("_Fields", Minimum, Differences)


def take(fields: _Fields, members: Array) -> _Fields:
    """Select some members of a batch, in every field."""
    return type(fields)(*(field[..., members] for field in fields))


def descend(
    objective: Objective,
    start: Array,
    roles: Roles,
    *,
    iterations: int,
    amounts_only: bool = False,
) -> Minimum:
    """Go downhill from each column of ``start``, within the bounds."""
    count, batch = start.shape
    moving = np.flatnonzero(roles.is_amount) if amounts_only else np.arange(count)
    tolerance = 1e-3 if amounts_only else 1e-9
    shapes = (count,), (), (), (count, count), (count,)
    minimum = Minimum(*(np.empty((*shape, batch)) for shape in shapes))
    minimum = minimum._replace(converged=np.zeros(batch, dtype=bool))

    # These hold only the members that are still on their way.
    members, values = np.arange(batch), start
    differences = Differences.first(objective, start, roles)
    damping = np.full(batch, _LEAST_DAMPING if roles.is_linear[moving].all() else 1e-3)
    was_rejected = np.zeros(batch, dtype=bool)
    for remaining in reversed(range(iterations)):
        here = linearize(objective, values, differences, roles, moving)
        gradient = dot(here.triangle, here.residuals)
        # At an upper bound the difference, and so the gradient, is taken downwards.
        is_held = ((values <= roles.low) | (values >= roles.high)) & (gradient > 0)
        step = _bounded_step(here, values, roles, damping, is_held)
        change = times(here.triangle, step)
        gain = np.abs(dot(change, 2 * here.residuals + change))

        floor = _ROUNDING * differences.signal
        is_small = gain <= tolerance * here.chi2 + floor
        is_settled = is_small & (was_rejected | (damping <= _LEAST_DAMPING))
        # Steps also shrink to nothing at a kink, or at the edge of a model's domain.
        is_flat = sum_of_squares(gradient * ~is_held) <= 1e-5 * here.chi2 + 1e4 * floor
        converged = is_settled & is_flat & (here.chi2 < np.inf)
        done = is_settled | np.isinf(here.chi2) | (remaining == 0)
        ended = Minimum(values, here.chi2, converged, here.triangle, here.scales)
        minimum.put(members[done], take(ended, done))
        if done.all():
            break

        on = np.flatnonzero(~done)
        objective, differences = objective.take(on), take(differences, on)
        members, values, chi2 = members[on], values[:, on], here.chi2[on]
        trial, trial_chi2 = _best_trial(
            objective, values, (step * here.scales)[:, on], roles
        )
        was_rejected = ~(trial_chi2 < chi2)
        values = np.where(was_rejected, values, trial)
        damping = _next_damping(
            damping[on], (chi2 - trial_chi2) / gain[on], is_small[on]
        )
    return minimum


def _bounded_step(
    here: Linearization, values: Array, roles: Roles, damping: Array, is_held: Array
) -> Array:
    """Return the damped Gauss-Newton step, in units of the scales."""
    # A linear parameter is hardly damped, so that it follows the others.
    damping = np.where(roles.is_linear, damping * np.minimum(damping, 1) ** 2, damping)
    damping = np.maximum(damping, roles.least_damping)
    ends = [(bound - values) / here.scales for bound in (roles.low, roles.high)]
    # A bound is reached only from near by: an amount of zero would hide its partners.
    ends = [np.where(np.abs(end) > 1, 0.95 * end, end) for end in ends]
    least, most = np.fmin(*ends), np.fmax(*ends)

    is_set, step = is_held | (here.scales == 0), np.zeros(values.shape)
    for _ in range(3):  # set those that meet a bound, and solve again for the rest
        target = -here.residuals - times(here.triangle, step * is_set)
        free_step = damped_solution(here.triangle * ~is_set[:, None], damping, target)
        step = np.where(is_set, step, np.clip(free_step, least, most))
        is_cut = (step != free_step) & ~is_set
        if not is_cut.any():
            break
        is_set |= is_cut
    return step


def _best_trial(
    objective: Objective, values: Array, change: Array, roles: Roles
) -> tuple[Array, Array]:
    """Try a step as it is, and in the logarithms of amounts, which suits products."""
    straight = values + change
    for bound in (roles.low, roles.high):  # rounding must not leave it just inside
        straight = np.where(
            np.abs(straight - bound) < 1e-12 * np.abs(change), bound, straight
        )
    straight = np.clip(straight, roles.low, roles.high)
    chi2 = objective.chi2(straight)
    if roles.is_convex:
        return straight, chi2
    is_scaled = (roles.is_amount | (roles.low > 0)) & (values != 0)
    scaled = values * np.exp(np.clip(change / values, -3, 3))
    curved = np.clip(np.where(is_scaled, scaled, straight), roles.low, roles.high)
    curved_chi2 = objective.chi2(curved)
    return np.where(curved_chi2 < chi2, curved, straight), np.minimum(chi2, curved_chi2)


def _next_damping(damping: Array, quality: Array, is_small: Array) -> Array:
    """Damp more or less, by the share of its expected gain that a step has brought."""
    factor = np.select([is_small, quality > 0.7, quality > 0.25], [0.0, 0.1, 1.0], 3.0)
    accepted = np.maximum(damping * factor, _LEAST_DAMPING)
    return np.where(quality > 0, accepted, np.maximum(10 * damping, 1e-5))
