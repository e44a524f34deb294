"""Minima at which chi-squared is not smooth.

At a *kink*, as where a break lies on a data point, a descent stalls with a slope on
either side, and before the other parameters are at their best. So each parameter in
turn is held while the others descend. That is a minimum if they converge, and
chi-squared then rises on both sides of the held value.

At a *jump*, as where an edge passes a point, a finite difference is zero, or is no
derivative. So the descent goes on without derivatives: each parameter is held at ever
greater distances while the others descend, and the best such point is taken (a pattern
search). A false column of the Jacobian is then set to zero, and ``open_ends.py`` finds
that parameter's error.
"""

import numpy as np

from ..._core.arrays import Array
from .._data.batches import dot, put, select
from .._objective.objective import Objective
from .derivatives import project
from .descent import (
    HELD_STEPS,
    OPTIMISM,
    ROUNDING,
    Minimum,
    Progress,
    descend,
    is_dependent,
)
from .least_squares import triangularize
from .unknowns import Unknowns

_NEARBY = 0.01  # conditional errors, within which the kink must lie
# A column is tested by a step that should change the model by this share, which is ten
# thousand times that of a finite difference, but is at most this share of the value.
_TRIAL_CHANGE, _TRIAL_STEP = 1e-3, 1e-2
# In the logarithm of a value, from the spacing of a spectrometer's channels to 28%.
_STEPS = 0.5 ** np.arange(20, 1, -1)
# These two are in units of chi-squared per degree of freedom.
_BARRIER = 9.0  # beyond so high a rise lies another minimum, and not this one
_WORTHWHILE = 0.01  # a smaller gain moves a value by under a tenth of its error
_MOST_CURVED = 1.25  # the factor by which a smooth model may depart from its slope
_SEEN = 1e-4  # of that change: a smaller one says no more than the difference did


def settle_jumps(objective: Objective, unknowns: Unknowns, minimum: Minimum) -> None:
    """Improve, in place, the members for which derivatives are of no use."""
    rows = unknowns.nonlinear_rows
    is_flat = is_dependent(minimum, unknowns)[rows]
    is_stepped = is_flat | _has_false_column(objective, unknowns, minimum)
    # If a parameter can stand in for others, the jump may be in any of those.
    is_stepped |= np.any(is_flat & minimum.r_factor[rows].any(axis=1), axis=0)
    rough = on = np.flatnonzero(is_stepped.any(axis=0) & (minimum.chi2 < np.inf))
    if not rough.size:
        return
    while on.size:
        lower, values = _lower_neighbours(
            objective.take(on), unknowns, select(minimum, on), is_stepped[:, on]
        )
        if (on := on[lower]).size:
            put(minimum, on, descend(objective, unknowns, values, owners=on))

    own, best = objective.take(rough), select(minimum, rough)
    is_held = _has_false_column(own, unknowns, best)
    if is_held.any():
        on = np.flatnonzero(is_held.any(axis=0))
        is_held = is_held[:, on]
        held = descend(own, unknowns, best.values[:, on], owners=on, is_held=is_held)
        held.r_factor[unknowns.nonlinear_rows] *= ~is_held[:, None]
        r_factor, _ = triangularize(held.r_factor, np.zeros(held.values.shape))
        put(minimum, rough[on], held._replace(r_factor=r_factor))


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
    start, is_held = minimum.values[:, owners], np.arange(count)[:, None] == rows
    start[unknowns.nonlinear_rows] *= np.exp(is_held * (2 * sides - 1) * _STEPS[steps])
    dof = np.maximum(objective.statistic.used - len(start), 1)
    variance = minimum.chi2 / dof + ROUNDING * objective.statistic.signal
    goal = minimum.chi2 - _WORTHWHILE * variance

    def gives_up(progress: Progress) -> Array:
        gain = OPTIMISM * progress.greatest_gain
        barrier = (minimum.chi2 + _BARRIER * variance)[owners[progress.members]]
        is_hopeless = progress.chi2 - gain > goal[owners[progress.members]]
        return is_hopeless & (
            (progress.chi2 < barrier) | (progress.chi2 - gain > barrier)
        )

    start = np.clip(start, unknowns.low, unknowns.high)
    ends = descend(
        objective,
        unknowns,
        start,
        HELD_STEPS,
        owners=owners,
        is_held=is_held,
        gives_up=gives_up,
    )
    is_high = ~(ends.chi2 < (minimum.chi2 + _BARRIER * variance)[owners])
    is_beyond = np.logical_or.accumulate(is_high.reshape(-1, _STEPS.size), axis=1)
    chi2 = np.where(is_beyond.ravel(), np.inf, ends.chi2)
    order = np.lexsort([chi2, owners])
    lowest = order[np.searchsorted(owners, np.arange(batch))]
    lower = np.flatnonzero(chi2[lowest] < goal)
    return lower, ends.values[:, lowest[lower]]


def _has_false_column(
    objective: Objective, unknowns: Unknowns, minimum: Minimum
) -> Array:
    """Say where a longer step to either side belies the slope of the residuals."""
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
            is_allowed = ~unknowns.is_on_bound(moved)[row] & (expected > _SEEN * change)
            moved = np.where(is_allowed, moved, values)
            found = quadratic.whiten(unknowns.predict(objective, moved) - predicted)
            ratio = np.sqrt(dot(found, found)) / expected
            is_false[row] |= is_allowed & (np.maximum(ratio, 1 / ratio) > _MOST_CURVED)
    return is_false[first:] & (minimum.chi2 < np.inf)


def settle_kinks(objective: Objective, unknowns: Unknowns, minimum: Minimum) -> None:
    """Improve, in place, the members whose descent has stalled on a slope."""
    count = len(unknowns.nonlinear)
    is_stalled = ~minimum.converged & ~minimum.is_unfinished & (minimum.chi2 < np.inf)
    for row in range(count):
        on = np.flatnonzero(is_stalled)
        if not on.size:
            return
        own, is_held = objective.take(on), (np.arange(count) == row)[:, None]
        held = descend(own, unknowns, minimum.values[:, on], is_held=is_held)
        is_least = held.converged & _rises_on_both_sides(own, unknowns, held, row)
        put(minimum, on[is_least], select(held, np.flatnonzero(is_least)))
        is_stalled[on[is_least]] = False


def _rises_on_both_sides(
    objective: Objective, unknowns: Unknowns, held: Minimum, row: int
) -> Array:
    """Say where it does, to a finite value: the edge of a model's domain is no kink."""
    row += len(unknowns.amplitudes)
    step = _NEARBY / np.sqrt(dot(held.r_factor[row], held.r_factor[row]))
    rises = step < np.inf
    for sign in (-1, 1):
        moved = held.values.copy()
        moved[row] += sign * np.where(rises, step, 0.0)
        moved = np.clip(moved, unknowns.low, unknowns.high)
        chi2 = project(objective, unknowns, moved, objective.new_memo())[2].chi2
        rises &= (held.chi2 < chi2) & (chi2 < np.inf)
    return rises
