"""What kind of parameter each free one is, as found by trying the model."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from ..models._tree import leaves
from ._parameters import domain_of
from ._problem import Problem


class Roles(NamedTuple):
    """Columns, with a row for each free parameter.

    Attributes
    ----------
    is_linear
        The residuals are linear in it, so a finite difference of any length is exact.
    is_amount
        The model is linear in it, or it runs from zero upwards. It may start far off.
    is_coefficient
        It belongs to a polynomial or the like, whose terms are always correlated.
    is_convex
        One flag: the model is linear in all of them together, so it has one minimum.
    """

    low: Array
    high: Array
    is_linear: Array
    is_amount: Array
    is_coefficient: Array
    is_convex: bool

    @property
    def least_damping(self) -> Array:
        """A damping above the square of the noise in each parameter's derivative."""
        return np.where(self.is_linear, 1e-26, 1e-12)


def find_roles(problem: Problem) -> Roles:
    """Test which parameters a model is linear in, over many decades."""
    parameters = problem.parameters
    centre = [np.ravel(value)[0] for value in parameters.probes()]

    def predict(changes: dict[int, float]) -> Array:
        values = [value + changes.get(i, 0.0) for i, value in enumerate(centre)]
        return problem.predict(parameters.with_ties(values))

    def is_straight(changes: dict[int, float]) -> bool:
        terms = [slopes[index] * change for index, change in changes.items()]
        size = np.abs(base) + sum(map(np.abs, terms))
        return bool(np.all(np.abs(predict(changes) - base - sum(terms)) <= 1e-9 * size))

    linear_models = (leaf for leaf in leaves(parameters.model) if leaf.linear)
    of_linear_models = {id(getattr(m, n)) for m in linear_models for n in m.param_names}
    base, far, slopes = predict({}), {}, {}
    flags = np.zeros((3, len(parameters.free), 1), dtype=bool)
    is_linear, is_amount, is_coefficient = flags
    for k, index in enumerate(parameters.free):
        parameter, size = parameters.all[index], abs(centre[index])
        lowest, highest = domain_of(parameter)
        far[index] = min(1e20 * size, highest - centre[index])
        slopes[index] = (predict({index: far[index]}) - base) / far[index]
        steps = [min(size, far[index] / 2), 1e-10 * far[index]]
        if parameters.low[k] < 0:
            steps.append(max(-far[index], lowest - centre[index]))
        is_seen = np.any(np.abs(slopes[index]) * far[index] > 1e3 * np.abs(base))
        is_linear[k] = is_seen and all(is_straight({index: step}) for step in steps)
        is_amount[k] = is_linear[k] or 0 in (parameters.low[k], lowest)
        is_coefficient[k] = is_linear[k] and id(parameter) in of_linear_models
    return Roles(
        parameters.low[:, None],
        parameters.high[:, None],
        is_linear & (not problem.has_limits),
        is_amount,
        is_coefficient,
        is_convex=bool(is_linear.all()) and is_straight(far),
    )
