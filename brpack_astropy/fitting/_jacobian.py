"""Derivatives by finite differences, whose steps find their own size."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from ._algebra import triangularize
from ._objective import Objective, sum_of_squares
from ._roles import Roles
from ._terms import Memo

_DIFFERENCE = 1e-7  # the relative change of the model that a derivative is taken over


class Linearization(NamedTuple):
    """Residuals r + J x, rotated so that J is a triangle. The batch is the last axis.

    The steps x are in units of ``scales``, which give each column of J a length of
    one. A parameter without effect has a scale of zero.
    """

    chi2: Array
    triangle: Array
    residuals: Array
    scales: Array


class Differences(NamedTuple):
    """The steps to take, which `linearize` improves, and the sizes that limit them."""

    steps: Array
    usual_sizes: Array
    signal: Array  # chi-squared with no model at all

    @classmethod
    def first(cls, objective: Objective, start: Array, roles: Roles) -> "Differences":
        """Guess the steps from the start."""
        sizes = np.where(start == 0, 1.0, np.abs(start))
        signal = sum_of_squares(objective.data * objective.weights)
        steps = sizes * np.where(roles.is_linear, 1.0, _DIFFERENCE)
        return cls(steps, sizes, signal + np.zeros(start.shape[1]))


def linearize(
    objective: Objective,
    at: Array,
    differences: Differences,
    roles: Roles,
    moving: Array,
) -> Linearization:
    """Differentiate by the parameters whose indices are in ``moving``."""
    values, memo = list(at), Memo()
    residuals = objective.residuals(values, memo)
    columns = np.zeros((len(at) + 1, len(residuals), at.shape[1]))
    columns[-1] = residuals
    chi2, scales = sum_of_squares(columns[-1]), np.zeros(at.shape)
    size = np.sqrt(chi2 + differences.signal)
    for k in moving:
        wanted = size if roles.is_linear[k] else _DIFFERENCE * size
        for _ in range(10):
            step = differences.steps[k].copy()
            moved = at[k] + np.where(at[k] + step > roles.high[k], -step, step)
            varied = [*values[:k], moved, *values[k + 1 :]]
            change = objective.residuals(varied, memo) - residuals
            effect = np.sqrt(sum_of_squares(change))
            ideal = step * np.clip(np.nan_to_num(wanted / effect, nan=1.0), 1e-8, 1e8)
            better = _limited(ideal, at[k], differences.usual_sizes[k], roles, k)
            differences.steps[k] = better
            if np.all((better < 300 * step) & (step < 300 * better)):
                break
        has_effect = (effect > 0) & (effect < np.inf)
        columns[k] = np.where(has_effect, change / effect, 0.0)
        scales[k] = np.where(has_effect, (moved - at[k]) / effect, 0.0)
    rotated = triangularize(columns, len(at))
    return Linearization(chi2, rotated[:-1], rotated[-1], scales)


def _limited(step: Array, value: Array, usual: Array, roles: Roles, k: int) -> Array:
    """Return a step that is lost neither in rounding nor in the model's curvature."""
    shortest = np.abs(value)
    if not roles.is_linear[k]:
        is_positive = (roles.low[k] >= 0) & (value > 0)
        scale = np.where(is_positive, value, np.maximum(shortest, usual))
        # A long step is taken only as far as is needed to see any change at all.
        step = np.minimum(step, 1e-4 * np.maximum(scale, step))
        shortest = 1e-13 * shortest
    longest = np.minimum(1e40 * usual, (roles.high[k] - roles.low[k]) / 2)
    return np.minimum(np.maximum(step, shortest + 1e-40 * usual), longest)
