"""Minima at which chi-squared is not smooth.

At a *kink*, as where a break lies on a data point, a descent stalls with a slope on
either side, and before the other parameters are at their best. So each parameter in
turn is held while the others descend. That is a minimum if they converge, and
chi-squared then rises on both sides of the held value.

At a *jump*, as where an edge passes a point, a finite difference is zero, or is no
derivative. So the descent goes on without derivatives: each parameter is held at ever
greater distances while the others descend, and the best such point is taken (a pattern
search). A column of the Jacobian is *false* if a longer step does not change the
residuals as the column predicts. It is set to zero at the end, and
``_errors/open_ends.py`` then finds that parameter's error from its profile.

Values have the shape (unknowns, batch), and flags for the nonlinear parameters have the
shape (nonlinear parameters, batch).
"""

import numpy as np

from ..._core.arrays import Array
from .._data.batches import dot, put, select
from .._objective.objective import Objective
from .derivatives import project
from .descent import (
    GAIN_MARGIN,
    HELD_ITERATIONS,
    ROUNDING,
    Minimum,
    Progress,
    descend,
    is_dependent,
)
from .least_squares import triangularize
from .unknowns import Unknowns

# Chi-squared must rise at this many conditional errors to either side of a kink, so its
# place is known to a negligible fraction of its error.
_NEARBY = 0.01

# The thresholds for jumps were tuned on tests/fitting/search/test_edges.py.

# A column is tested by a step that should change the model by this fraction, which is
# ten thousand times that of a finite difference, but is at most this fraction of the
# value.
_TRIAL_CHANGE, _TRIAL_STEP = 1e-3, 1e-2
# If that limit leaves less than this fraction of the intended change, the test is
# skipped, since its step is no longer than the finite difference's.
_LEAST_CHANGE = 1e-4
# The column is false if the change differs from the predicted one by more than this
# factor, which the curvature of a smooth model would not explain.
_MOST_CURVED = 1.25
# The steps of the pattern search, in the logarithm of a value. They double from about
# 1e-6, for the channels of a spectrometer, to a change of 28%.
_STEPS = 0.5 ** np.arange(20, 1, -1)
# The next two are in units of the reduced chi-squared. Whatever lies beyond a rise of
# three sigma is another minimum, so the pattern search looks no further.
_BARRIER = 9.0
_LEAST_USEFUL_GAIN = 0.01  # a smaller gain moves a value by under a tenth of its error


def refine_at_jumps(objective: Objective, unknowns: Unknowns, minimum: Minimum) -> None:
    """Improve, in place, the members for which derivatives are of no use."""
    rows = unknowns.nonlinear_rows
    is_flat = is_dependent(minimum, unknowns)[rows]
    is_stepped = is_flat | _has_false_column(objective, unknowns, minimum)
    # If a parameter can stand in for others, the jump may be in any of those.
    is_stepped |= np.any(is_flat & minimum.r_factor[rows].any(axis=1), axis=0)
    at_jumps = members = np.flatnonzero(
        is_stepped.any(axis=0) & (minimum.chi2 < np.inf)
    )
    if not at_jumps.size:
        return
    while members.size:
        improved, values = _lower_neighbours(
            objective.take(members),
            unknowns,
            select(minimum, members),
            is_stepped[:, members],
        )
        if (members := members[improved]).size:
            put(minimum, members, descend(objective, unknowns, values, owners=members))

    # Take the errors of the others with the parameters of false columns held.
    part, best = objective.take(at_jumps), select(minimum, at_jumps)
    is_held = _has_false_column(part, unknowns, best)
    if is_held.any():
        members = np.flatnonzero(is_held.any(axis=0))
        is_held = is_held[:, members]
        held = descend(
            part, unknowns, best.values[:, members], owners=members, is_held=is_held
        )
        held.r_factor[unknowns.nonlinear_rows] *= ~is_held[:, None]
        r_factor, _ = triangularize(held.r_factor, np.zeros(held.values.shape))
        put(minimum, at_jumps[members], held._replace(r_factor=r_factor))


def _lower_neighbours(
    objective: Objective, unknowns: Unknowns, minimum: Minimum, is_stepped: Array
) -> tuple[Array, Array]:
    """Step some parameters to both sides, ever further, until chi-squared has risen.

    Return the members that this has improved, and their new values.
    """
    count, batch = len(unknowns.nonlinear), minimum.chi2.size
    shape = batch, count, 2, _STEPS.size
    is_tried = np.broadcast_to(is_stepped.T[:, :, None, None], shape)
    owners, rows, sides, steps = np.nonzero(is_tried)
    start = minimum.values[:, owners]
    is_held = np.arange(count)[:, None] == rows
    start[unknowns.nonlinear_rows] *= np.exp(is_held * (2 * sides - 1) * _STEPS[steps])
    dof = np.maximum(objective.statistic.used - len(start), 1)
    reduced_chi2 = minimum.chi2 / dof + ROUNDING * objective.statistic.signal
    goal = minimum.chi2 - _LEAST_USEFUL_GAIN * reduced_chi2
    barrier = minimum.chi2 + _BARRIER * reduced_chi2

    def should_stop(progress: Progress) -> Array:
        """Stop a descent that can neither reach the goal nor get below the barrier."""
        pixels = owners[progress.members]
        lowest = progress.chi2 - GAIN_MARGIN * progress.greatest_gain
        may_cross = ~((progress.chi2 < barrier[pixels]) | (lowest > barrier[pixels]))
        return (lowest > goal[pixels]) & ~may_cross

    start = np.clip(start, unknowns.low, unknowns.high)
    ends = descend(
        objective,
        unknowns,
        start,
        HELD_ITERATIONS,
        owners=owners,
        is_held=is_held,
        should_stop=should_stop,
    )
    is_high = ~(ends.chi2 < barrier[owners])
    is_beyond = np.logical_or.accumulate(is_high.reshape(-1, _STEPS.size), axis=1)
    chi2 = np.where(is_beyond.ravel(), np.inf, ends.chi2)
    order = np.lexsort([chi2, owners])
    lowest = order[np.searchsorted(owners, np.arange(batch))]
    improved = np.flatnonzero(chi2[lowest] < goal)
    return improved, ends.values[:, lowest[improved]]


def _has_false_column(
    objective: Objective, unknowns: Unknowns, minimum: Minimum
) -> Array:
    """Say where a longer step, to either side, disagrees with the Jacobian."""
    values, first = minimum.values, len(unknowns.amplitudes)
    predicted = unknowns.predict(objective, values)
    quadratic = objective.statistic.quadratic_model(predicted)
    slopes = np.sqrt(dot(minimum.r_factor, minimum.r_factor))
    change = _TRIAL_CHANGE * np.sqrt(objective.statistic.signal)
    steps = np.fmin(change / slopes, _TRIAL_STEP * np.abs(values))
    is_false = np.zeros(values.shape, dtype=bool)
    for row in range(first, len(values)):
        expected = slopes[row] * steps[row]
        for sign in (-1, 1):
            moved = values.copy()
            moved[row] += sign * steps[row]
            is_allowed = ~unknowns.is_on_bound(moved)[row] & (
                expected > _LEAST_CHANGE * change
            )
            moved = np.where(is_allowed, moved, values)
            found = quadratic.whiten(unknowns.predict(objective, moved) - predicted)
            ratio = np.sqrt(dot(found, found)) / expected
            is_false[row] |= is_allowed & (np.maximum(ratio, 1 / ratio) > _MOST_CURVED)
    return is_false[first:] & (minimum.chi2 < np.inf)


def refine_at_kinks(objective: Objective, unknowns: Unknowns, minimum: Minimum) -> None:
    """Improve, in place, the members whose descent has stalled on a slope."""
    count = len(unknowns.nonlinear)
    is_stalled = ~minimum.converged & ~minimum.is_unfinished & (minimum.chi2 < np.inf)
    for row in range(count):
        members = np.flatnonzero(is_stalled)
        if not members.size:
            return
        part = objective.take(members)
        is_held = (np.arange(count) == row)[:, None]
        held = descend(part, unknowns, minimum.values[:, members], is_held=is_held)
        is_least = held.converged & _rises_on_both_sides(part, unknowns, held, row)
        put(minimum, members[is_least], select(held, np.flatnonzero(is_least)))
        is_stalled[members[is_least]] = False


def _rises_on_both_sides(
    objective: Objective, unknowns: Unknowns, held: Minimum, row: int
) -> Array:
    """Say where chi-squared rises if a nonlinear parameter is moved either way.

    It must rise to a finite value, since the edge of a model's domain is no kink.
    """
    row += len(unknowns.amplitudes)
    step = _NEARBY / np.sqrt(dot(held.r_factor[row], held.r_factor[row]))
    rises = step < np.inf
    for sign in (-1, 1):
        moved = held.values.copy()
        moved[row] += sign * np.where(rises, step, 0.0)
        moved = np.clip(moved, unknowns.low, unknowns.high)
        _, _, best = project(objective, unknowns, moved, objective.new_memo())
        rises &= (held.chi2 < best.chi2) & (best.chi2 < np.inf)
    return rises
