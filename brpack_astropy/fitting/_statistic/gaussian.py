"""Gaussian measurements or priors, whose -2 ln L is exactly quadratic.

With predictions p, data d and errors e, each of shape (rows, batch),

    -2 ln L = z . C^-1 . z,    z = (p - d) / e,

where C is the matrix of correlations, or the identity. `Pointwise` covers this case
too, but takes about a third longer to fit a map.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from .._data.batches import sum_of_squares, take, with_rows
from .correlation import Correlations, take_correlations
from .interface import QuadraticModel, Statistic


@dataclass(frozen=True)
class Gaussian(Statistic):
    """Data d and weights 1 / e. Both are zero for a point that is left out."""

    data: Array
    weights: Array
    signal: Array
    is_left_out: Array = None  # None if all are used
    correlations: Correlations = ()

    is_quadratic = True

    @cached_property
    def is_used(self) -> Array:  # type: ignore[override]
        return self.weights > 0

    @property
    def is_correlated(self) -> bool:  # type: ignore[override]
        return bool(self.correlations)

    @cached_property
    def _exact_model(self) -> QuadraticModel:
        model = QuadraticModel(self.weights, None, self.is_left_out, self.correlations)
        return model._replace(target=model.whiten(self.data))

    def cost(self, predicted: Array, terms: Array = None) -> Array:
        return sum_of_squares(self._exact_model.whiten(predicted - self.data))

    def expand(
        self, predicted: Array, terms: Array = None
    ) -> tuple[QuadraticModel, None]:
        return self._exact_model, None

    def as_gaussian(self) -> tuple[Array, Array]:
        return self.data, self.weights

    def take(self, members: Array) -> "Gaussian":
        data, weights, signal, is_left_out = take(
            (self.data, self.weights, self.signal, self.is_left_out), members
        )
        correlations = take_correlations(self.correlations, members)
        return Gaussian(data, weights, signal, is_left_out, correlations)

    def without_correlations(self) -> "Gaussian":
        weights = self.weights
        for rows, correlation in self.correlations:
            weights = with_rows(
                weights, rows, weights[rows] * correlation.conditional_weights
            )
        return replace(self, weights=weights, correlations=())


def gaussian_prior(mean: Array, weights: Array) -> Gaussian:
    """Return a prior, which adds nothing to the signal however narrow it is."""
    return Gaussian(mean, weights, np.zeros(1))
