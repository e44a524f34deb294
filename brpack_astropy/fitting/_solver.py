"""The Levenberg-Marquardt method, for a batch of small problems at once.

SciPy's solvers take one problem at a time, which is too slow for a map or for many
starts. Every quantity here is scaled by its effect on the residuals, so neither the
units nor the sizes of the parameters matter. The batch is always the last axis.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from ._objective import Objective, sum_of_squares
from ._terms import Memo

LEAST_DAMPING = 1e-12  # above the noise of the differences, squared
_DIFFERENCE = 1e-7  # the relative change of the model that a derivative is taken over
_ROUNDING = 1e-24  # of chi-squared, relative to that of no model at all


class Roles(NamedTuple):
    """What is known of each free parameter. Each field is a column."""

    low: Array
    high: Array
    is_linear: Array  # the model is linear in it
    is_amount: Array  # linear, or from zero upwards: its size may be far off


class Minimum(NamedTuple):
    """Where a descent ended. ``curvature`` is J^T J, for steps of size ``scales``."""

    values: Array
    chi2: Array
    converged: Array
    curvature: Array
    scales: Array

    def take(self, members: Array) -> "Minimum":
        return Minimum(*(field[..., members] for field in self))

    def put(self, members: Array, other: "Minimum") -> None:
        for field, new in zip(self, other, strict=True):
            field[..., members] = new


@dataclass
class _Descent:
    """The members that are still on their way."""

    members: Array
    values: Array
    sizes: Array  # the usual size of each parameter
    differences: Array  # the steps of the finite differences
    damping: Array
    was_rejected: Array
    signal: Array  # chi-squared with no model

    def keep(self, chosen: Array) -> None:
        for name, field in vars(self).items():
            setattr(self, name, field[..., chosen])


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
    sizes = np.where(start == 0, 1.0, np.abs(start))
    state = _Descent(
        np.arange(batch),
        start.copy(),
        sizes,
        _DIFFERENCE * sizes,
        np.full(batch, LEAST_DAMPING if roles.is_linear[moving].all() else 1e-3),
        np.zeros(batch, dtype=bool),
        sum_of_squares(objective.data * objective.weights) + np.zeros(batch),
    )
    shapes = (count,), (), (), (count, count), (count,)
    minimum = Minimum(*(np.empty((*shape, batch)) for shape in shapes))
    for remaining in reversed(range(iterations)):
        chi2, gradient, curvature, scales = _linearize(objective, state, roles, moving)
        step = _bounded_step(state, roles, gradient, curvature, scales)
        gain = -np.einsum("kb,kb->b", step, 2 * gradient + _times(curvature, step))

        floor = _ROUNDING * state.signal
        is_small = np.abs(gain) <= tolerance * chi2 + floor
        is_settled = is_small & (state.was_rejected | (state.damping <= LEAST_DAMPING))
        # Steps also shrink to nothing at a kink, or at the edge of a model's domain.
        slope = np.where(_is_held(state.values, roles, gradient), 0.0, gradient)
        converged = is_settled & (sum_of_squares(slope) <= 1e-5 * chi2 + 1e4 * floor)
        done = is_settled | np.isinf(chi2) | (remaining == 0)
        if done.any():
            here = Minimum(
                state.values, chi2, converged & (chi2 < np.inf), curvature, scales
            )
            minimum.put(state.members[done], here.take(done))
            if done.all():
                break
            state.keep(~done)
            objective = objective.take(np.flatnonzero(~done))
            chi2, gain, is_small = chi2[~done], gain[~done], is_small[~done]
            step, scales = step[:, ~done], scales[:, ~done]

        trial, trial_chi2 = _best_trial(objective, state.values, step * scales, roles)
        _adapt(state, quality=(chi2 - trial_chi2) / np.abs(gain), is_small=is_small)
        state.values = np.where(trial_chi2 < chi2, trial, state.values)
    return minimum._replace(converged=minimum.converged.astype(bool))


def solve(matrix: Array, right: Array) -> Array:
    """Solve positive definite systems, with shapes (k, k, batch) and (k, m, batch).

    For small k, elimination across the batch is several times faster than LAPACK.
    """
    count = len(matrix)
    rows = np.concatenate([matrix, right], axis=1)
    for k in range(count):
        pivot = rows[k, k:] / rows[k, k]
        rows[:, k:] -= rows[:, k, None] * pivot
        rows[k, k:] = pivot
    return rows[:, count:]


def _linearize(
    objective: Objective, state: _Descent, roles: Roles, moving: Array
) -> tuple[Array, Array, Array, Array]:
    """Return chi-squared, J^T r and J^T J, and the steps that make J's columns unit."""
    values, memo = list(state.values), Memo()
    residuals = objective.residuals(values, memo)
    residuals = np.broadcast_to(residuals, (len(residuals), len(state.members)))
    chi2 = sum_of_squares(residuals)
    wanted = _DIFFERENCE * np.sqrt(chi2 + state.signal)
    jacobian = np.zeros((len(values), *residuals.shape))
    scales = np.zeros(state.values.shape)
    for k in moving:
        for _ in range(10):
            step = state.differences[k]
            moved = values[k] + np.where(values[k] + step > roles.high[k], -step, step)
            varied = [*values[:k], moved, *values[k + 1 :]]
            change = objective.residuals(varied, memo) - residuals
            effect = np.sqrt(sum_of_squares(change))
            better = _better_difference(state, roles, k, wanted / effect)
            is_fair = (better < 300 * step) & (step < 300 * better)
            state.differences[k] = better
            if is_fair.all():
                break
        has_effect = (effect > 0) & (effect < np.inf)
        jacobian[k] = np.where(has_effect, change / effect, 0.0)
        scales[k] = np.where(has_effect, (moved - values[k]) / effect, 0.0)
    gradient = np.einsum("knb,nb->kb", jacobian, residuals)
    return chi2, gradient, np.einsum("inb,jnb->ijb", jacobian, jacobian), scales


def _better_difference(
    state: _Descent, roles: Roles, k: int, shortfall: Array
) -> Array:
    """Return a step that is lost neither in rounding nor in the model's curvature."""
    value, size = np.abs(state.values[k]), state.sizes[k]
    ideal = state.differences[k] * np.clip(np.nan_to_num(shortfall, nan=1.0), 1e-8, 1e8)
    if not roles.is_linear[k]:
        scale = np.where(
            (roles.low[k] >= 0) & (value > 0), value, np.maximum(value, size)
        )
        # A long step is taken only as far as is needed to see any change at all.
        ideal = np.minimum(ideal, np.maximum(1e-4 * scale, 1e-4 * ideal))
    longest = np.minimum(1e30 * size, (roles.high[k] - roles.low[k]) / 2)
    return np.minimum(np.maximum(ideal, 1e-13 * value + 1e-30 * size), longest)


def _is_held(values: Array, roles: Roles, gradient: Array) -> Array:
    """Say which parameters are pressed against a bound."""
    # At an upper bound the difference, and so the gradient, is taken downwards.
    return ((values <= roles.low) | (values >= roles.high)) & (gradient > 0)


def _bounded_step(
    state: _Descent, roles: Roles, gradient: Array, curvature: Array, scales: Array
) -> Array:
    """Return the damped Gauss-Newton step, in units of ``scales``."""
    identity = np.eye(len(gradient))[:, :, None]
    matrix = curvature + state.damping * identity
    ends = [(bound - state.values) / scales for bound in (roles.low, roles.high)]
    # A bound is reached only from near by: an amount of zero would hide its partners.
    ends = [np.where(np.abs(end) > 1, 0.95 * end, end) for end in ends]
    least, most = np.fmin(*ends), np.fmax(*ends)

    is_set = _is_held(state.values, roles, gradient) | (scales == 0)
    step = np.zeros(gradient.shape)
    for _ in range(3):
        right = np.where(is_set, step, -gradient - _times(matrix, step * is_set))
        reduced = np.where(is_set[:, None] | is_set, identity, matrix)
        free_step = solve(reduced, right[:, None])[:, 0]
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
    if roles.is_linear.all():
        return straight, chi2
    is_scaled = (roles.is_amount | (roles.low > 0)) & (values != 0)
    scaled = values * np.exp(np.clip(change / values, -3, 3))
    curved = np.clip(np.where(is_scaled, scaled, straight), roles.low, roles.high)
    curved_chi2 = objective.chi2(curved)
    return np.where(curved_chi2 < chi2, curved, straight), np.minimum(chi2, curved_chi2)


def _adapt(state: _Descent, *, quality: Array, is_small: Array) -> None:
    """Damp more or less, by how much of the expected gain a step has brought."""
    state.was_rejected = ~(quality > 0)
    factor = np.select([quality > 0.7, quality > 0.25], [0.1, 1.0], 3.0)
    damping = np.where(is_small, LEAST_DAMPING, state.damping * factor)
    state.damping = np.where(
        state.was_rejected,
        np.maximum(10 * state.damping, 1e-5),
        np.maximum(damping, LEAST_DAMPING),
    )


def _times(matrix: Array, vector: Array) -> Array:
    return np.einsum("ijb,jb->ib", matrix, vector)
