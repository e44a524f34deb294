"""The Levenberg-Marquardt method in the variables of a map.

With the gradient g and the Schur complement H of ``objective.py``, and the diagonal
matrix E of the variables' conditional errors, a step ds solves

    (E H E + damping) E^-1 ds = -E g,

and is expected to lower chi-squared by the *gain* -ds^T (2 g + H ds). The *quality* of
a step is the share of that gain which it brings. The rules for the damping, the bounds
and convergence are those of a single spectrum.

Each trial takes one pass over the map. Each group has its own damping, and accepts or
rejects its own step, so that a faint region does not hold back the others. So
chi-squared, the damping and the flags have an element for each group, while values and
steps have one for each variable.
"""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags
from scipy.sparse.linalg import splu

from ..._core.arrays import Array
from .._search.descent import (
    LEAST_DAMPING,
    Step,
    StepBounds,
    check_termination,
    next_damping,
)
from .objective import SharedMap, State

# This only ends a descent that fails to converge, and its value is not critical.
_MOST_STEPS = 100
# A step is the last if its gain is below both of these, and is then taken without
# another pass. A gain of 0.01 is a tenth of an error. The share of chi-squared is the
# stricter for all but large maps.
_LAST_GAIN = 0.01
_LAST_SHARE = 1e-7
# A step that falls short of the minimum by more than this share is stretched next time,
# but by no more than this factor. Both affect only the number of passes.
_SHORTFALL = 0.1
_LONGEST_STRETCH = 10.0


def descend(
    shared_map: SharedMap,
    state: State,
    is_held: Array = np.False_,
    damping: Array = LEAST_DAMPING,
    steps: int = _MOST_STEPS,
) -> tuple[State, Array]:
    """Go downhill in every group. Return the state, and which groups have converged.

    ``is_held`` marks variables that keep their values. The last step changes only s and
    chi-squared: the local values and the derivatives are those from just before it.
    """
    regions, groups = shared_map.regions, shared_map.regions.group_of_variable
    signal = regions.sum_by_group(np.nan_to_num(state.pixels.signal))
    damping = np.full(signal.shape, damping)
    stretch = np.ones(signal.shape)
    was_rejected, is_done, converged = np.zeros((3, signal.size), dtype=bool)
    for _ in range(steps):
        step = _next_step(shared_map, state, is_held | is_done[groups], damping)
        tolerance = np.minimum(_LAST_GAIN / state.chi2, _LAST_SHARE)
        is_small, is_settled, is_level = check_termination(
            step, state.chi2, signal, damping, was_rejected, tolerance
        )
        converges_now = is_settled & is_level & ~is_done
        takes_last_step = converges_now & ~was_rejected
        state = state._replace(
            shared=np.where(takes_last_step[groups], step.values, state.shared),
            chi2=np.where(takes_last_step, state.chi2 - step.gain, state.chi2),
        )
        converged |= converges_now
        is_done |= is_settled
        if is_done.all():
            break

        extension = (stretch - 1)[groups] * (step.values - state.shared)
        moved = np.clip(step.values + extension, shared_map.low, shared_map.high)
        trial = shared_map.state_at(moved, state.pixels)
        quality = (state.chi2 - trial.chi2) / step.gain
        was_rejected = ~(quality > 0)
        # If a stretched step fails, the stretch is to blame, and not the damping.
        unstretched_quality = np.where(stretch > 1, 1.0, quality)
        damping = next_damping(damping, step, unstretched_quality, is_small)
        stretch = _next_stretch(stretch, quality)
        state = trial.merged(regions, ~was_rejected & ~is_done, state)
    return state, converged


def descend_with_held(
    shared_map: SharedMap, start: State, variables: Array, values: Array
) -> State:
    """Hold some variables at new values, and let the others in their groups descend."""
    groups = shared_map.regions.group_of_variable
    is_held = ~np.isin(groups, groups[variables])
    is_held[variables] = True
    shared = start.shared.copy()
    shared[variables] = values
    state, _ = descend(shared_map, shared_map.state_at(shared, start.pixels), is_held)
    return state


def factorize_scaled(hessian: Any, scales: Array, damping: Array) -> Any:
    """Return the sparse LU factors of E H E + diag(damping), for E = diag(scales)."""
    scaled = hessian.tocoo(copy=True)
    scaled.data *= scales[scaled.row] * scales[scaled.col]
    return splu(csc_array(scaled + diags(damping)))


def _next_step(
    shared_map: SharedMap, state: State, is_held: Array, damping: Array
) -> Step:
    """Return the damped Gauss-Newton step, shortened in each group to its bounds."""
    groups = shared_map.regions.group_of_variable
    shared, errors = state.shared, state.conditional_errors
    low, high = shared_map.low, shared_map.high
    gradient, hessian = state.derivatives.gradient, state.derivatives.hessian

    def leaves_bounds(change: Array) -> Array:
        return ((shared <= low) & (change < 0)) | ((shared >= high) & (change > 0))

    def solve(is_free: Array) -> Array:
        scales = errors * is_free  # a scale of zero holds a variable
        factors = factorize_scaled(hessian, scales, damping[groups])
        return -scales * factors.solve(scales * gradient)

    # A variable on a bound is held if its gradient, or else its step, points outwards.
    is_free = ~(is_held | leaves_bounds(-gradient))
    change = solve(is_free)
    if leaves_bounds(change).any():
        change = solve(is_free & ~leaves_bounds(change))
        change *= ~leaves_bounds(change)

    # A group's step is shortened as a whole, so that it keeps its direction.
    bounds = StepBounds.around(shared, errors, low, high, shared_map.is_index(shared))
    longest = np.where(change < 0, bounds.least, bounds.most)
    allowed_share = np.ones(damping.shape)
    np.minimum.at(
        allowed_share, groups, np.where(change == 0, np.inf, longest / change)
    )
    change *= allowed_share[groups]

    gain = np.abs(np.bincount(groups, change * (2 * gradient + hessian @ change)))
    length = np.bincount(groups, change**2 * state.derivatives.conditional_hessian)
    steepness = np.bincount(groups, (errors * is_free * gradient) ** 2)
    return Step(bounds.after(change), gain, length, steepness)


def _next_stretch(stretch: Array, quality: Array) -> Array:
    """Return the multiple of the last step at which chi-squared would have been least.

    Noise in the amplitudes adds to the Gauss-Newton Hessian, so that in a faint map
    every step falls short. If the true curvature is k times that of H, then t times a
    step has the quality 2 t - k t^2, which is greatest at t = 1 / k. Without this
    stretch, such a map takes 70% longer.
    """
    curvature = (2 * stretch - quality) / stretch**2
    is_short = (quality > 0) & (curvature < 1 - _SHORTFALL)
    return np.where(is_short, 1 / np.maximum(curvature, 1 / _LONGEST_STRETCH), 1.0)
