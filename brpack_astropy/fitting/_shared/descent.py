"""The Levenberg-Marquardt method in a map's shared parameters.

Each step takes one pass over the map. Each group of linked variables has its own
damping, so that a faint region does not hold back the others.
"""

from typing import Any

import numpy as np
from scipy.sparse import csc_array, diags
from scipy.sparse.linalg import splu

from ..._core.arrays import Array
from .._search.descent import LEAST_DAMPING, Step, StepBounds, judge_step, next_damping
from .objective import SharedMap, State

_MOST_STEPS = 100
# A step that would gain less than both is the last, and is taken without another pass.
_LAST_GAIN, _LAST_SHARE = 0.01, 1e-7  # in chi-squared, and of it
_SHORTFALL = 0.1  # of the way: a step that falls so far short is stretched next time
_LONGEST_STRETCH = 10.0


def descend(
    sky: SharedMap,
    state: State,
    is_held: Array = np.False_,
    damping: Array = LEAST_DAMPING,
    steps: int = _MOST_STEPS,
) -> tuple[State, Array]:
    """Go downhill in every group, and say which have converged."""
    groups, (low, high, _) = sky.regions.groups, sky.limits
    signal = sky.regions.in_groups(np.nan_to_num(state.pixels.signal))
    damping, stretch = np.full(signal.shape, damping), np.ones(signal.shape)
    was_rejected, is_done, converged = np.zeros((3, signal.size), dtype=bool)
    for _ in range(steps):
        step = _next_step(sky, state, is_held | is_done[groups], damping)
        tolerance = np.minimum(_LAST_GAIN / state.chi2, _LAST_SHARE)
        is_small, is_settled, is_level = judge_step(
            step, state.chi2, signal, damping, was_rejected, tolerance
        )
        is_level &= is_settled
        is_last = is_level & ~is_done & ~was_rejected
        state = state._replace(
            shared=np.where(is_last[groups], step.values, state.shared),
            chi2=np.where(is_last, state.chi2 - step.gain, state.chi2),
        )
        converged, is_done = converged | (is_level & ~is_done), is_done | is_settled
        if is_done.all():
            break

        further = (stretch - 1)[groups] * (step.values - state.shared)
        moved = np.clip(step.values + further, low, high)
        trial = sky.state_at(moved, state.pixels)
        quality = (state.chi2 - trial.chi2) / step.gain
        was_rejected = ~(quality > 0)
        damping = next_damping(
            damping, step, np.where(stretch > 1, 1.0, quality), is_small
        )
        stretch = _next_stretch(stretch, quality)
        state = trial.by_groups(sky.regions, ~was_rejected & ~is_done, state)
    return state, converged


def descend_with_held(
    sky: SharedMap, near: State, variables: Array, values: Array
) -> State:
    """Hold some variables at new values, and let the others in their groups descend."""
    shared, groups = near.shared.copy(), sky.regions.groups
    shared[variables] = values
    is_held = ~np.isin(groups, groups[variables])
    is_held[variables] = True
    return descend(sky, sky.state_at(shared, near.pixels), is_held)[0]


def scaled_factors(hessian: Any, scales: Array, damping: Array) -> Any:
    """Factorise a Hessian, in units of some scales and with damping added."""
    scaled = hessian.tocoo(copy=True)
    scaled.data *= scales[scaled.row] * scales[scaled.col]
    return splu(csc_array(scaled + diags(damping)))


def _next_step(sky: SharedMap, state: State, is_held: Array, damping: Array) -> Step:
    """Return the damped Gauss-Newton step, shortened as a whole to its bounds."""
    groups, shared, errors = sky.regions.groups, state.shared, state.conditional_errors
    gradient, _, hessian = state.derivatives
    low, high, _ = sky.limits

    def leaves_bounds(change: Array) -> Array:
        return ((shared <= low) & (change < 0)) | ((shared >= high) & (change > 0))

    def solve(is_free: Array) -> Array:
        scales = errors * is_free
        factors = scaled_factors(hessian, scales, damping[groups])
        return -scales * factors.solve(scales * gradient)

    is_free = ~(is_held | leaves_bounds(-gradient))
    change = solve(is_free)
    if leaves_bounds(change).any():
        change = solve(is_free & ~leaves_bounds(change))
        change *= ~leaves_bounds(change)

    is_index = sky.variables.is_index(shared[:, None])[:, 0]
    bounds = StepBounds.around(shared, errors, low, high, is_index)
    ends = np.where(change < 0, bounds.least, bounds.most)
    room = np.where(change == 0, np.inf, ends / change)
    share = np.ones(damping.shape)
    np.minimum.at(share, groups, room)
    change *= share[groups]
    return Step(
        bounds.after(change),
        np.abs(np.bincount(groups, change * (2 * gradient + hessian @ change))),
        np.bincount(groups, change**2 * state.derivatives.conditional_hessian),
        np.bincount(groups, (errors * is_free * gradient) ** 2),
    )


def _next_stretch(stretch: Array, quality: Array) -> Array:
    """Return the multiple of a step at which chi-squared was least along the last one.

    Noise in the amplitudes adds to the Gauss-Newton Hessian, so that in a faint map
    every step falls short.
    """
    hessian = (2 * stretch - quality) / stretch**2
    is_short = (quality > 0) & (hessian < 1 - _SHORTFALL)
    return np.where(is_short, 1 / np.maximum(hessian, 1 / _LONGEST_STRETCH), 1.0)
