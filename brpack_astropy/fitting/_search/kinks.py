"""Minima at which chi-squared has a kink, as where a break lies on a data point.

A descent stalls there, with a slope on either side, and before the other parameters are
at their best. So each parameter in turn is held while the others descend. That is a
minimum if they converge, and chi-squared then rises on both sides of the held value.
"""

import numpy as np

from ..._core.arrays import Array
from .._data.batches import dot, put, select
from .._objective.objective import Objective
from .derivatives import project
from .descent import Minimum, descend
from .unknowns import Unknowns

_NEARBY = 0.01  # conditional errors, within which the kink must lie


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
