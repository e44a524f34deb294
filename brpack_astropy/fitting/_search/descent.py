"""The Levenberg-Marquardt method, for a batch of small problems at once.

The amplitudes are solved anew at every trial. So the step s in the nonlinear parameters
uses only the part of the Jacobian that the amplitudes cannot absorb (Golub & Pereyra
1973, in Kaufman's 1975 form). With that part's R factor and the rotated residuals q, it
minimises

    |R s + q|^2 + damping |D s|^2

within the bounds of ``steps.py``. D holds the lengths of R's columns (More 1978), so no
unit or reference frequency changes the path. SciPy's solvers take one problem at a
time, which is too slow for a map.

Values have the shape (unknowns, batch), and R has the shape (columns, rows, batch).

How far one step may go, and where it leads: the one rule for bounds in all descents.

An index takes additive steps. A scale, such as an emission measure, is stepped in its
logarithm, v -> v exp(s / v), in which the valleys of power laws are straight. But a
scale that is smaller than its error takes additive steps too, and so can reach zero.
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

FIRST_DAMPING = 1e-3  # Marquardt's usual one
LEAST_DAMPING = 1e-12  # above the square of the noise in a finite difference
ROUNDING = 1e-24  # of chi-squared, relative to that of no model at all
TOLERANCE = 1e-10  # of chi-squared: a step that would gain less ends the descent
_STEEPEST = 1e-5  # of chi-squared: a squared gradient above this is a kink
_RECENT = 4  # successful steps, over which progress is measured
# After so many steps, a descent that gains less than this share of chi-squared in those
# is creeping along a flat valley, whose end is no better a fit.
_MANY_STEPS, _STALLED = 25, 1e-5
MOST_STEPS = 400  # enough to follow a curved valley
HELD_STEPS = 15  # enough for the other parameters to follow one that is held
OPTIMISM = 1.2  # the factor by which such a descent may beat its linear model
# A column that the amplitudes absorb but for this share holds only the noise of its
# finite difference.
_LEAST_SHARE = 10 * DIFFERENCE


class Minimum(NamedTuple):
    """Where a descent ended."""

    values: Array
    chi2: Array
    r_factor: Array  # of the Jacobian there, with the amplitudes' columns first
    converged: Array
    is_unfinished: Array  # it ran out of iterations


class Step(NamedTuple):
    values: Array  # where it leads
    gain: Array  # in chi-squared, as expected
    length: Array  # squared, in the units in which the damping acts
    steepness: Array  # the squared gradient, in conditional errors and within bounds


class Progress(NamedTuple):
    """The members of a descent that are still on their way."""

    members: Array
    chi2: Array
    greatest_gain: Array  # that the linear model allows
    recent_gain: Array  # over the last few steps; infinite before there are so many


def descend(
    objective: Objective,
    unknowns: Unknowns,
    start: Array,
    iterations: int = MOST_STEPS,
    *,
    owners: Array | None = None,
    is_held: Array = np.False_,
    first_damping: float = FIRST_DAMPING,
    gives_up: Callable[[Progress], Array] | None = None,
) -> Minimum:
    """Go downhill from each column of ``start``, within the bounds.

    ``owners`` gives each start's place in the objective's batch, and ``is_held`` marks
    nonlinear parameters that stay at their start. ``gives_up`` can end members early.
    """
    batch = start.shape[1]
    if owners is None and (batch <= objective.batch_size or not unknowns.nonlinear):
        owners, parts = np.arange(batch), [objective]
    else:
        owners = np.arange(batch) if owners is None else owners
        parts = _in_parts(objective, owners)
    here = _linearize(parts, unknowns, start, first_steps(unknowns, start))
    minimum = _minimum_at(here, here.chi2 < np.inf, np.zeros(batch, dtype=bool))
    if not unknowns.nonlinear:
        return minimum
    minimum = each_array(np.copy, minimum)

    # From here on, the arrays hold only the members that are still on their way.
    members, damping = np.arange(batch), np.full(batch, first_damping)
    was_rejected, history = (
        np.zeros(batch, dtype=bool),
        np.full((_RECENT, batch), np.inf),
    )
    signal = take(objective.statistic.signal, owners)
    for count in range(iterations):
        step, greatest_gain = _next_step(here, unknowns, damping, is_held)
        recent_gain = history[0] - here.chi2
        is_small, is_settled, is_level = judge_step(
            step, here.chi2, signal, damping, was_rejected, TOLERANCE
        )
        is_settled |= greatest_gain <= TOLERANCE * here.chi2
        if count > _MANY_STEPS:
            is_settled |= recent_gain < _STALLED * here.chi2
        is_done = is_settled | (count == iterations - 1)
        if gives_up is not None:
            is_done |= gives_up(
                Progress(members, here.chi2, greatest_gain, recent_gain)
            )
        if is_done.all() and members.size == batch:
            return _minimum_at(here, is_settled & is_level, ~is_settled)
        if is_done.any():
            ended = _minimum_at(here, is_settled & is_level, ~is_settled)
            put(minimum, members[is_done], select(ended, np.flatnonzero(is_done)))
            on = np.flatnonzero(~is_done)
            if not on.size:
                break
            is_held, signal = take((is_held, signal), on)
            members, here, step, damping, is_small, history = select(
                (members, here, step, damping, is_small, history), on
            )
            parts = _in_parts(objective, owners[members])
        moved = np.concatenate([here.values[unknowns.amplitude_rows], step.values])
        trial = _linearize(
            parts, unknowns, moved, here.steps, Previous(here.chi2, here.predicted)
        )
        damping = next_damping(
            damping, step, (here.chi2 - trial.chi2) / step.gain, is_small
        )
        was_rejected = ~(trial.chi2 < here.chi2)
        history = np.where(
            was_rejected, history, np.concatenate([history[1:], here.chi2[None]])
        )
        here = choose(was_rejected, here, trial) if was_rejected.any() else trial
    return minimum


def is_dependent(minimum: Minimum, unknowns: Unknowns) -> Array:
    """Say which nonlinear parameters have no effect that those before them lack."""
    r_factor = minimum.r_factor
    pivots = np.einsum("kkb->kb", r_factor)
    is_dependent = pivots**2 <= _LEAST_SHARE**2 * dot(r_factor, r_factor)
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
    if len(objectives) == 1:
        return linearize(objectives[0], unknowns, values, steps, previous=previous)
    pairs = zip(objectives, objectives[0].parts(values.shape[1]), strict=True)
    return joined(
        [
            linearize(
                own, unknowns, values[:, p], steps[:, p], previous=take(previous, p)
            )
            for own, p in pairs
        ]
    )


def _minimum_at(here: Linearization, converged: Array, is_unfinished: Array) -> Minimum:
    converged = converged & here.is_solved
    return Minimum(here.values, here.chi2, here.r_factor, converged, is_unfinished)


def judge_step(
    step: Step,
    chi2: Array,
    signal: Array,
    damping: Array,
    was_rejected: Array,
    tolerance: Array,
) -> tuple[Array, Array, Array]:
    """Say if a step is small, if it ends the descent, and if chi-squared is level."""
    floor = ROUNDING * signal
    is_small = ~(step.gain > tolerance * chi2 + floor)
    is_settled = is_small & (was_rejected | (damping <= LEAST_DAMPING) | np.isinf(chi2))
    # Steps also shrink to nothing at a kink, or at the edge of a model's domain.
    is_level = step.steepness <= _STEEPEST * chi2 + floor * (_STEEPEST / TOLERANCE)
    return is_small, is_settled, is_level & (chi2 < np.inf)


def next_damping(damping: Array, step: Step, quality: Array, is_small: Array) -> Array:
    """Damp more or less, by the share of its expected gain that a step has brought."""
    factor = np.where(quality > 0.7, 0.1, np.where(quality > 0.25, 1.0, 3.0))
    accepted = np.maximum(damping * factor * ~is_small, LEAST_DAMPING)
    # This much about halves a step, even one that its bounds had cut short.
    halving = np.fmax(step.gain / step.length, FIRST_DAMPING / 100)
    return np.where(quality > 0, accepted, np.fmax(10 * damping, halving))


def project_out(here: Linearization, is_held: Array) -> tuple[Array, Array]:
    """Return the R factor and residuals that the first unknowns cannot absorb.

    ``is_held`` has a row for each of those: one that is on its bound absorbs nothing.
    """
    count, r_factor, residuals = len(is_held), here.r_factor, here.residuals
    if is_held.any():
        matrix = r_factor.copy()
        matrix[:count] *= ~is_held[:, None]
        r_factor, residuals = triangularize(matrix, residuals)
    return r_factor[count:, count:], residuals[count:]


def _next_step(
    here: Linearization, unknowns: Unknowns, damping: Array, is_held: Array
) -> tuple[Step, Array]:
    """Return the damped Gauss-Newton step, and the most that any step could gain."""
    rows, values = unknowns.nonlinear_rows, here.values
    at_low, at_high = values <= unknowns.low, values >= unknowns.high
    r_factor, residuals = project_out(here, (at_low | at_high)[unknowns.amplitude_rows])
    if is_held.any():
        r_factor, residuals = triangularize(r_factor * ~is_held[:, None], residuals)
    whole = np.sqrt(dot(here.r_factor[rows], here.r_factor[rows]))
    lengths = np.sqrt(dot(r_factor, r_factor))
    is_free = (lengths > _LEAST_SHARE * whole) & ~is_held
    errors = is_free / np.where(is_free, lengths, 1.0)  # with the other nonlinear held
    r_factor = r_factor * errors[:, None]

    is_index = unknowns.is_index(values)[rows]
    bounds = StepBounds.around(
        values[rows],
        np.where(is_index, errors, is_free / np.where(is_free, whole, 1.0)),
        unknowns.low[rows],
        unknowns.high[rows],
        is_index,
    )
    least, most = (
        np.where(is_free, end * lengths, 0.0) for end in (bounds.least, bounds.most)
    )
    hessian, gradient = (
        np.einsum("inb,jnb->ijb", r_factor, r_factor),
        dot(r_factor, residuals),
    )
    np.einsum("kkb->kb", hessian)[:] += damping
    step = step_in_a_box(hessian, gradient, least, most)

    change = times(r_factor, step)
    is_blocked = np.where(gradient > 0, at_low[rows], at_high[rows])
    gain = np.abs(dot(change, 2 * residuals + change)) + here.slack
    steepness = sum_of_squares(gradient * ~is_blocked)
    most_gain = dot(residuals, residuals) + here.slack
    return Step(
        bounds.after(step * errors), gain, dot(step, step), steepness
    ), most_gain


# Longer steps jump over minima, in the random problems of the tests.
_LARGEST_FACTOR = 4.0  # in a scale, or in a distance from a bound
_LARGEST_STRIDE = 1.0  # in an index


class StepBounds(NamedTuple):
    """The least and the greatest step s from some values, and the values at those."""

    values: Array
    is_logarithmic: Array
    lowest: Array
    highest: Array
    least: Array
    most: Array

    @classmethod
    def around(
        cls, values: Array, errors: Array, low: Array, high: Array, is_index: Array
    ) -> "StepBounds":
        """Allow a limited step, or else one error.

        A bound is thus reached only from near by. That matters because a parameter on
        its bound can hide others, as an emission measure of zero hides a temperature.
        """
        is_scale = ~is_index
        floor = np.where(is_scale & (values > 0), np.maximum(low, 0), low)
        ceiling = np.where(is_scale & (values < 0), np.minimum(high, 0), high)
        above, below = values - floor, ceiling - values
        share, size = 1 - 1 / _LARGEST_FACTOR, np.abs(values)
        down = np.minimum(above * share, np.maximum(below, size) * _LARGEST_FACTOR)
        up = np.minimum(below * share, np.maximum(above, size) * _LARGEST_FACTOR)
        stride = np.where(is_index, np.maximum(_LARGEST_STRIDE, size / 2), np.inf)
        down, up = (np.minimum(np.maximum(way, errors), stride) for way in (down, up))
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
        reach = step * (1 + 1e-14)
        moved = np.where((reach <= self.least) & (step < 0), self.lowest, moved)
        return np.where((reach >= self.most) & (step > 0), self.highest, moved)
