"""The Levenberg-Marquardt method in the shapes, for a batch of small problems at once.

The amplitudes are solved anew at every trial, so the step is taken in the part of the
residuals that they cannot absorb (Golub & Pereyra 1973, in Kaufman's 1975 form). Each
shape is scaled by its effect on the residuals, so neither units nor sizes matter
(More 1978). SciPy's solvers take one problem at a time, which is too slow for a map.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import choose, dot, each_array, put, select, sum_of_squares
from .._objective.objective import Objective
from .derivatives import Linearization, first_steps, linearize
from .least_squares import bounded_solution, times, triangularize, with_damping
from .unknowns import Unknowns

FIRST_DAMPING = 1e-3  # Marquardt's usual one
LEAST_DAMPING = 1e-12  # above the square of the noise in a finite difference
ROUNDING = 1e-24  # of chi-squared, relative to that of no model at all
_TOLERANCE = 1e-10  # of chi-squared: a step that would gain less ends the descent
_STEEPEST = 1e-5  # of chi-squared: a squared slope above this is a kink, not a minimum
# Longer steps would jump over minima.
_LARGEST_FACTOR = 4  # in a distance from a bound
_LARGEST_STRIDE = 1.0  # in an index


class Minimum(NamedTuple):
    """Where a descent ended."""

    values: Array
    chi2: Array
    triangle: Array  # of the `Linearization` there
    converged: Array
    is_unfinished: Array  # it ran out of iterations


class Step(NamedTuple):
    shapes: Array  # where it leads
    gain: Array  # in chi-squared, as expected
    slope: Array  # the squared gradient, within the bounds


def descend(
    objective: Objective, unknowns: Unknowns, start: Array, iterations: int
) -> Minimum:
    """Go downhill from each column of ``start``, within the bounds."""
    here = linearize(objective, unknowns, start, first_steps(unknowns, start))
    batch = start.shape[1]
    minimum = Minimum(*here[:3], here.chi2 < np.inf, np.zeros(batch, dtype=bool))
    if not unknowns.shapes:
        return minimum
    minimum = each_array(np.copy, minimum)

    # From here on, the arrays hold only the members that are still on their way.
    members, damping = np.arange(batch), np.full(batch, FIRST_DAMPING)
    was_rejected = np.zeros(batch, dtype=bool)
    for remaining in reversed(range(iterations)):
        step = _next_step(here, unknowns, damping)
        is_small, is_settled, converged = judge_step(
            step, here.chi2, objective.noise.signal, damping, was_rejected
        )
        is_done = is_settled | (remaining == 0)
        if is_done.any():
            ended = Minimum(*here[:3], converged, ~is_settled)
            put(minimum, members[is_done], select(ended, np.flatnonzero(is_done)))
            on = np.flatnonzero(~is_done)
            if not on.size:
                break
            objective = objective.take(on)
            members, here, step, damping, is_small = select(
                (members, here, step, damping, is_small), on
            )
        moved = np.concatenate([here.values[unknowns.of_amplitudes], step.shapes])
        trial = linearize(objective, unknowns, moved, here.steps)
        damping = next_damping(damping, (here.chi2 - trial.chi2) / step.gain, is_small)
        was_rejected = ~(trial.chi2 < here.chi2)
        here = choose(was_rejected, here, trial) if was_rejected.any() else trial
    return minimum


def judge_step(
    step: Step,
    chi2: Array,
    signal: Array,
    damping: Array,
    was_rejected: Array,
    tolerance: Array = _TOLERANCE,
) -> tuple[Array, Array, Array]:
    """Say whether a step is small, ends the descent, and ends it at a minimum."""
    floor = ROUNDING * signal
    is_small = ~(step.gain > tolerance * chi2 + floor)
    is_settled = is_small & (was_rejected | (damping <= LEAST_DAMPING) | np.isinf(chi2))
    # Steps also shrink to nothing at a kink, or at the edge of a model's domain.
    is_level = step.slope <= _STEEPEST * chi2 + floor * (_STEEPEST / _TOLERANCE)
    return is_small, is_settled, is_settled & is_level & (chi2 < np.inf)


def next_damping(damping: Array, quality: Array, is_small: Array) -> Array:
    """Damp more or less, by the share of its expected gain that a step has brought."""
    factor = np.where(quality > 0.7, 0.1, np.where(quality > 0.25, 1.0, 3.0))
    accepted = np.maximum(damping * factor * ~is_small, LEAST_DAMPING)
    return np.where(
        quality > 0, accepted, np.maximum(10 * damping, FIRST_DAMPING / 100)
    )


def beyond(here: Linearization, is_held: Array) -> tuple[Array, Array]:
    """Return the triangle and residuals that the first unknowns cannot absorb.

    ``is_held`` has a row for each of those: one that is on its bound absorbs nothing.
    """
    count, triangle, residuals = len(is_held), here.triangle, here.residuals
    if is_held.any():
        matrix = triangle.copy()
        matrix[:count] *= ~is_held[:, None]
        triangle, residuals = triangularize(matrix, residuals)
    return triangle[count:, count:], residuals[count:]


def _next_step(here: Linearization, unknowns: Unknowns, damping: Array) -> Step:
    """Return the damped Gauss-Newton step."""
    rows = unknowns.of_shapes
    at_low, at_high = here.values <= unknowns.low, here.values >= unknowns.high
    triangle, residuals = beyond(here, (at_low | at_high)[unknowns.of_amplitudes])
    lengths = np.sqrt(dot(here.triangle[rows], here.triangle[rows]))
    errors = 1 / np.where(lengths > 0, lengths, np.inf)  # with all else held
    triangle = triangle * errors[:, None]

    shapes = here.values[rows]
    lowest, highest = reach(
        shapes, errors, unknowns.low[rows], unknowns.high[rows], unknowns.is_index[rows]
    )
    least, most = (
        np.where(lengths > 0, (end - shapes) * lengths, 0.0)
        for end in (lowest, highest)
    )
    target = np.concatenate([-residuals, np.zeros(residuals.shape)])
    damped = triangularize(with_damping(triangle, damping), target)
    step = bounded_solution(*damped, least, most)
    # Rounding must not leave it just inside a bound.
    moved = np.where((step <= least) & (step < 0), lowest, shapes + step * errors)
    moved = np.where((step >= most) & (step > 0), highest, moved)

    change, gradient = times(triangle, step), dot(triangle, residuals)
    is_held = np.where(gradient > 0, at_low[rows], at_high[rows])
    gain = np.abs(dot(change, 2 * residuals + change))
    return Step(
        np.clip(moved, lowest, highest), gain, sum_of_squares(gradient * ~is_held)
    )


def reach(
    values: Array, errors: Array, low: Array, high: Array, is_index: Array
) -> tuple[Array, Array]:
    """Return how far one step may go: a limited way, or else by one error.

    So a bound is reached only from near by. A depth of zero would hide its partners.
    """
    # A frequency or the like has no business on the other side of zero.
    floor = np.where(~is_index & (values > 0), np.maximum(low, 0), low)
    ceiling = np.where(~is_index & (values < 0), np.minimum(high, 0), high)
    above, below = values - floor, ceiling - values
    down = np.minimum(above * (1 - 1 / _LARGEST_FACTOR), below * _LARGEST_FACTOR)
    up = np.minimum(below * (1 - 1 / _LARGEST_FACTOR), above * _LARGEST_FACTOR)
    stride = np.where(is_index, np.maximum(_LARGEST_STRIDE, np.abs(values) / 2), np.inf)
    return (
        np.maximum(values - np.maximum(np.minimum(down, stride), errors), low),
        np.minimum(values + np.maximum(np.minimum(up, stride), errors), high),
    )
