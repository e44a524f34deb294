"""Local minimisation by the Levenberg-Marquardt method, for a batch of small problems.

SciPy's solvers take one problem at a time, which is too slow for a map. Here all the
*members* of a batch take each iteration together, and leave it as they end.

The step. The amplitudes are solved anew at every trial point, so a step s is taken in
the nonlinear parameters alone. It uses the part of the Jacobian that the amplitudes
cannot absorb (Golub & Pereyra 1973, in Kaufman's 1975 form). With the R factor of that
part, and the rotated residuals q (see ``derivatives.py``), the linearised model is

    chi2(s) = chi2(0) - |q|^2 + |R s + q|^2.

So no step can be expected to *gain*, or lower chi-squared by, more than |q|^2. The step
minimises |R s + q|^2 + damping |D s|^2, where the diagonal matrix D holds the norms of
R's columns (More 1978). That makes the path independent of units and of reference
frequencies. In the scaled step u = D s, the normal equations are

    H u = -g,    H = D^-1 R^T R D^-1 + damping I,    g = D^-1 R^T q,

with the damped Gauss-Newton Hessian H and the gradient g, both of chi2 / 2.

The step bounds. u is confined to a box (`StepBounds`), which keeps a parameter within
its own bounds, and keeps a step from jumping over a minimum. An index takes additive
steps. A scale, such as an emission measure, is stepped in its logarithm,
v -> v exp(s / v), in which the valleys of power laws are straight. But a scale that is
smaller than its error takes additive steps too, and so can reach zero.

The damping. A step is accepted if it lowers chi-squared. The damping then falls or
rises with the gain ratio, which is the actual gain over the expected one.

The end. A descent ends when even an undamped step would gain next to nothing, when such
a small step has been rejected, or when it has stalled in a flat valley. It has
*converged* if the gradient is then small too, which at a kink it is not.

Values have the shape (unknowns, batch), R has the shape (columns, rows, batch), and
chi-squared and the damping have the shape (batch,).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import (
    choose,
    dot,
    each_array,
    joined,
    put,
    select,
    sum_of_squares,
    take,
)
from .._objective.objective import Objective
from .amplitudes import Previous
from .derivatives import DIFFERENCE, Linearization, first_steps, linearize
from .least_squares import step_in_a_box, times, triangularize
from .unknowns import Unknowns

FIRST_DAMPING = 1e-3  # Marquardt's usual value
# This keeps H positive definite. It lies above the square of a finite difference's
# relative error, which is about `DIFFERENCE`.
LEAST_DAMPING = 1e-12
# Chi-squared below this fraction of that of no model at all is taken for rounding. It
# means residuals of 1e-12 of the data, and lets a fit of exact data end.
ROUNDING = 1e-24
# A step that would gain less than this fraction of chi-squared is small. In a good fit
# it would move a value by 1e-5 sqrt(dof) errors.
_TOLERANCE = 1e-10
# If |g|^2 ends above this fraction of chi-squared, the descent has stopped on a slope.
# At a smooth minimum it is about `_TOLERANCE`, so the value is not critical.
_STEEPEST = 1e-5
_RECENT_STEPS = 4  # the number of successful steps over which progress is measured
# After so many iterations, a descent whose recent steps have gained less than this
# fraction of chi-squared is creeping along a flat valley, whose end is no better a fit.
_MANY_STEPS, _STALLED = 25, 1e-5
_MOST_STEPS = 400  # enough iterations to follow a curved valley
HELD_ITERATIONS = 15  # enough for the other parameters to follow one that is held
# Such a descent is assumed to gain at most this factor more than its linear model says.
GAIN_MARGIN = 1.2
# If less than this fraction of a column of the Jacobian is independent of the others,
# that part may be only the error of its finite difference.
_LEAST_INDEPENDENT = 10 * DIFFERENCE
# The step bounds. Longer steps jump over minima in tests/random_problems.py.
_LARGEST_FACTOR = 4.0  # in a scale, or in a distance from a bound
_LARGEST_INDEX_STEP = 1.0


class Minimum(NamedTuple):
    """Where a descent ended."""

    values: Array
    chi2: Array
    r_factor: Array  # of the whole Jacobian there, with the amplitudes' columns first
    converged: Array
    is_unfinished: Array  # it ran out of iterations, or its caller stopped it


class Step(NamedTuple):
    """A step that is about to be tried."""

    values: Array  # of the nonlinear parameters, after it
    gain: Array  # the fall in chi-squared that the linearised model expects
    length: Array  # |u|^2
    steepness: Array  # |g|^2, without the components that point out of the bounds


class Progress(NamedTuple):
    """The state of the members of a descent that have not yet ended."""

    members: Array  # their places among the starts
    chi2: Array
    greatest_gain: Array  # |q|^2, the most that the linearised model allows
    recent_gain: Array  # over the last few steps; infinite before there are so many


def descend(
    objective: Objective,
    unknowns: Unknowns,
    start: Array,
    iterations: int = _MOST_STEPS,
    *,
    owners: Array | None = None,
    is_held: Array = np.False_,
    first_damping: float = FIRST_DAMPING,
    should_stop: Callable[[Progress], Array] | None = None,
) -> Minimum:
    """Go downhill from each column of ``start``, within the bounds.

    ``owners`` gives each start's pixel in the objective's batch, and ``is_held`` marks
    nonlinear parameters that stay at their start. ``should_stop`` is a callback, which
    is called at each iteration and returns True for the members that should stop there.
    """
    batch = start.shape[1]
    if owners is None and (batch <= objective.batch_size or not unknowns.nonlinear):
        owners = np.arange(batch)
        parts = [objective]
    else:
        owners = np.arange(batch) if owners is None else owners
        parts = _in_parts(objective, owners)
    point = _linearize(parts, unknowns, start, first_steps(unknowns, start))
    minimum = _minimum_at(point, point.chi2 < np.inf, np.zeros(batch, dtype=bool))
    if not unknowns.nonlinear:
        return minimum
    minimum = each_array(np.copy, minimum)

    # From here on, the arrays hold only the members that have not yet ended.
    members = np.arange(batch)
    damping = np.full(batch, first_damping)
    was_rejected = np.zeros(batch, dtype=bool)
    history = np.full((_RECENT_STEPS, batch), np.inf)  # chi-squared, oldest first
    signal = take(objective.statistic.signal, owners)
    for iteration in range(iterations):
        step, greatest_gain = _next_step(point, unknowns, damping, is_held)
        recent_gain = history[0] - point.chi2
        is_small, is_settled, is_level = check_termination(
            step, point.chi2, signal, damping, was_rejected, _TOLERANCE
        )
        is_settled |= greatest_gain <= _TOLERANCE * point.chi2
        if iteration > _MANY_STEPS:
            is_settled |= recent_gain < _STALLED * point.chi2
        is_done = is_settled | (iteration == iterations - 1)
        if should_stop is not None:
            is_done |= should_stop(
                Progress(members, point.chi2, greatest_gain, recent_gain)
            )

        if is_done.all() and members.size == batch:
            return _minimum_at(point, is_settled & is_level, ~is_settled)
        if is_done.any():
            ended = _minimum_at(point, is_settled & is_level, ~is_settled)
            put(minimum, members[is_done], select(ended, np.flatnonzero(is_done)))
            active = np.flatnonzero(~is_done)
            if not active.size:
                break
            is_held, signal = take((is_held, signal), active)
            members, point, step, damping, is_small, history = select(
                (members, point, step, damping, is_small, history), active
            )
            parts = _in_parts(objective, owners[members])

        moved = np.concatenate([point.values[unknowns.amplitude_rows], step.values])
        previous = Previous(point.chi2, point.predicted)
        trial = _linearize(parts, unknowns, moved, point.steps, previous)
        gain_ratio = (point.chi2 - trial.chi2) / step.gain
        damping = next_damping(damping, step, gain_ratio, is_small)
        was_rejected = ~(trial.chi2 < point.chi2)
        history = np.where(
            was_rejected, history, np.concatenate([history[1:], point.chi2[None]])
        )
        point = choose(was_rejected, point, trial) if was_rejected.any() else trial
    return minimum


def is_dependent(minimum: Minimum, unknowns: Unknowns) -> Array:
    """Say which nonlinear columns of the Jacobian are combinations of earlier ones."""
    r_factor = minimum.r_factor
    pivots = np.einsum("kkb->kb", r_factor)
    is_dependent = pivots**2 <= _LEAST_INDEPENDENT**2 * dot(r_factor, r_factor)
    is_dependent[unknowns.amplitude_rows] = False
    return is_dependent


def _in_parts(objective: Objective, owners: Array) -> list[Objective]:
    """Return the objective of each member, in parts that fit the cache."""
    return [objective.take(owners[part]) for part in objective.parts(owners.size)]


def _linearize(
    objectives: list[Objective],
    unknowns: Unknowns,
    values: Array,
    steps: Array,
    previous: Previous | None = None,
) -> Linearization:
    """Linearize each part of a batch, and join the results."""
    if len(objectives) == 1:
        return linearize(objectives[0], unknowns, values, steps, previous=previous)
    slices = objectives[0].parts(values.shape[1])
    return joined(
        [
            linearize(
                part, unknowns, values[:, s], steps[:, s], previous=take(previous, s)
            )
            for part, s in zip(objectives, slices, strict=True)
        ]
    )


def _minimum_at(
    point: Linearization, converged: Array, is_unfinished: Array
) -> Minimum:
    converged = converged & point.is_solved
    return Minimum(point.values, point.chi2, point.r_factor, converged, is_unfinished)


def check_termination(
    step: Step,
    chi2: Array,
    signal: Array,
    damping: Array,
    was_rejected: Array,
    tolerance: Array,
) -> tuple[Array, Array, Array]:
    """Apply the tests for the end of a descent, and return three flags.

    They say whether the step's expected gain is negligible; whether that ends the
    descent, which it does not if only the damping has made the step small; and whether
    the gradient is small. ``signal`` is the chi-squared of no model at all.
    """
    floor = ROUNDING * signal
    is_small = ~(step.gain > tolerance * chi2 + floor)
    is_settled = is_small & (was_rejected | (damping <= LEAST_DAMPING) | np.isinf(chi2))
    # Steps also shrink to nothing at a kink, or at the edge of a model's domain.
    is_level = step.steepness <= _STEEPEST * chi2 + floor * (_STEEPEST / _TOLERANCE)
    return is_small, is_settled, is_level & (chi2 < np.inf)


def next_damping(damping: Array, step: Step, quality: Array, is_small: Array) -> Array:
    """Return the damping after a step whose gain ratio was ``quality``.

    The thresholds are about those usual for a trust region, 1/4 and 3/4. After a small
    step that was accepted, the next is undamped, to see whether the descent has ended.
    """
    factor = np.where(quality > 0.7, 0.1, np.where(quality > 0.25, 1.0, 3.0))
    accepted = np.maximum(damping * factor * ~is_small, LEAST_DAMPING)
    # After a rejected step, this much damping about halves the next one, even if it was
    # the step bounds and not the damping that had set its length.
    halving = np.fmax(step.gain / step.length, FIRST_DAMPING / 100)
    return np.where(quality > 0, accepted, np.fmax(10 * damping, halving))


def project_out(point: Linearization, is_held: Array) -> tuple[Array, Array]:
    """Return the R factor and residuals that the first unknowns cannot absorb.

    ``is_held`` has a row for each of those: one that is on its bound absorbs nothing.
    """
    count = len(is_held)
    r_factor, residuals = point.r_factor, point.residuals
    if is_held.any():
        matrix = r_factor.copy()
        matrix[:count] *= ~is_held[:, None]
        r_factor, residuals = triangularize(matrix, residuals)
    return r_factor[count:, count:], residuals[count:]


def _next_step(
    point: Linearization, unknowns: Unknowns, damping: Array, is_held: Array
) -> tuple[Step, Array]:
    """Return the damped Gauss-Newton step, and the most that any step could gain."""
    rows, values = unknowns.nonlinear_rows, point.values
    at_low, at_high = values <= unknowns.low, values >= unknowns.high
    r_factor, residuals = project_out(
        point, (at_low | at_high)[unknowns.amplitude_rows]
    )
    if is_held.any():
        r_factor, residuals = triangularize(r_factor * ~is_held[:, None], residuals)

    # Scale the columns by D^-1, and set those to zero whose parameters cannot move.
    whole_norms = np.sqrt(dot(point.r_factor[rows], point.r_factor[rows]))
    norms = np.sqrt(dot(r_factor, r_factor))
    is_free = (norms > _LEAST_INDEPENDENT * whole_norms) & ~is_held
    errors = is_free / np.where(is_free, norms, 1.0)  # with only the amplitudes free
    r_factor = r_factor * errors[:, None]

    is_index = unknowns.is_index(values)[rows]
    conditional_errors = is_free / np.where(is_free, whole_norms, 1.0)  # with none free
    bounds = StepBounds.around(
        values[rows],
        np.where(is_index, errors, conditional_errors),
        unknowns.low[rows],
        unknowns.high[rows],
        is_index,
    )
    least = np.where(is_free, bounds.least * norms, 0.0)
    most = np.where(is_free, bounds.most * norms, 0.0)

    gradient = dot(r_factor, residuals)
    hessian = np.einsum("inb,jnb->ijb", r_factor, r_factor)
    np.einsum("kkb->kb", hessian)[:] += damping
    u = step_in_a_box(hessian, gradient, least, most)

    change = times(r_factor, u)
    is_blocked = np.where(gradient > 0, at_low[rows], at_high[rows])
    step = Step(
        values=bounds.after(u * errors),
        gain=np.abs(dot(change, 2 * residuals + change)) + point.remaining_gain,
        length=dot(u, u),
        steepness=sum_of_squares(gradient * ~is_blocked),
    )
    return step, dot(residuals, residuals) + point.remaining_gain


class StepBounds(NamedTuple):
    """How far one step s may go. Every descent in the package uses this rule."""

    values: Array  # before the step
    is_logarithmic: Array
    lowest: Array  # the range of the values after it
    highest: Array
    least: Array  # the range of s
    most: Array

    @classmethod
    def around(
        cls, values: Array, errors: Array, low: Array, high: Array, is_index: Array
    ) -> "StepBounds":
        """Return the step bounds at some values, within their bounds low and high.

        A step may cover 3/4 of the distance to the bound ahead, which for a scale is
        zero if that is nearer. It may also be at most 4 times the value, or 4 times the
        distance from the bound behind if that is greater. A step of one error is always
        allowed, except that an index never moves by more than 1 or half of its size.

        A bound is thus reached only from near by. That matters because a parameter on
        its bound can hide others, as an emission measure of zero hides a temperature.
        """
        is_scale = ~is_index
        floor = np.where(is_scale & (values > 0), np.maximum(low, 0), low)
        ceiling = np.where(is_scale & (values < 0), np.minimum(high, 0), high)
        above, below = values - floor, ceiling - values
        size = np.abs(values)
        fraction = 1 - 1 / _LARGEST_FACTOR
        down = np.minimum(above * fraction, np.maximum(below, size) * _LARGEST_FACTOR)
        up = np.minimum(below * fraction, np.maximum(above, size) * _LARGEST_FACTOR)
        longest = np.where(is_index, np.maximum(_LARGEST_INDEX_STEP, size / 2), np.inf)
        down = np.minimum(np.maximum(down, errors), longest)
        up = np.minimum(np.maximum(up, errors), longest)
        lowest, highest = np.maximum(values - down, low), np.minimum(values + up, high)
        is_logarithmic = is_scale & (errors < size)
        least, most = (
            np.where(is_logarithmic, values * np.log(end / values), end - values)
            for end in (lowest, highest)
        )
        return cls(values, is_logarithmic, lowest, highest, least, most)

    def after(self, step: Array) -> Array:
        """Return the values after a step, exactly on any bound that it meets."""
        values = self.values
        moved = np.where(
            self.is_logarithmic, values * np.exp(step / values), values + step
        )
        # The factor allows for rounding in a step that was solved in other units.
        padded = step * (1 + 1e-14)
        moved = np.where((padded <= self.least) & (step < 0), self.lowest, moved)
        return np.where((padded >= self.most) & (step > 0), self.highest, moved)
