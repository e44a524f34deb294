"""What a statistic must give: -2 ln L, and its local quadratic model.

Both are functions of the predictions p, which have a row for each point and a column
for each member of a batch. The rest of the fitter calls -2 ln L "chi-squared", which it
is for Gaussian errors. Its constant is chosen so that it is never negative.

With a fractional scatter f, a statistic also depends on a few *scatter terms* u: any
offsets, of which the scatter is no share, and last the variance v = f^2.
"""

from abc import ABC, abstractmethod
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import sum_of_squares, take, with_rows
from .correlation import Correlations, take_correlations


class Coupling(NamedTuple):
    """How a quadratic model depends on a change du in the scatter terms.

    Each row gains ``scales`` . du, and the whole du . hessian . du + 2 gradient . du.
    The terms run along the first axis of each, and along the Hessian's second.
    """

    scales: Array
    hessian: Array
    gradient: Array


class QuadraticModel(NamedTuple):
    """Near some predictions, -2 ln L is a constant and |whiten(p) - target|^2."""

    scales: Array  # of each row
    target: Array
    is_left_out: Array = None  # rows at which the model need have no value
    correlations: Correlations = ()
    coupling: Array = None  # what each row takes from each of the last, which are u

    def whiten(self, change: Array, out: Array = None) -> Array:
        """Turn a change of the predictions into one of independent residuals."""
        coupled = None
        if self.coupling is not None:
            terms = change[-len(self.coupling) :]
            coupled = reduce(np.add, map(np.multiply, self.coupling, terms))
        rows = np.multiply(self.scales, change, out=out)
        if self.is_left_out is not None:
            rows = np.where(self.is_left_out, 0.0, rows)
        if coupled is not None:
            rows = rows + coupled
        for own, correlation in self.correlations:
            rows = with_rows(rows, own, correlation(rows[own]))
        if out is not None and rows is not out:
            out[:] = rows
        return rows

    def take(self, members: Array) -> "QuadraticModel":
        arrays = take(self._replace(correlations=()), members)
        return arrays._replace(
            correlations=take_correlations(self.correlations, members)
        )


class Statistic(ABC):
    """The measured side of a batch of fits."""

    is_used: Array  # for each row, and each member unless all agree
    signal: Array  # about the cost of no model at all, which sets the size of rounding
    is_quadratic = False  # if so, its quadratic model is exact everywhere
    is_correlated = False

    @abstractmethod
    def cost(self, predicted: Array, terms: Array = None) -> Array:
        """Return -2 ln L, which is infinite where the model has no value."""

    @abstractmethod
    def expand(
        self, predicted: Array, terms: Array = None
    ) -> tuple[QuadraticModel, Coupling | None]:
        """Return a model with the true gradient, and no negative curvature."""

    @abstractmethod
    def as_gaussian(self) -> tuple[Array, Array]:
        """Return the data and weights of independent Gaussians that are roughly this.

        They serve to rank candidates, and as a first guess.
        """

    @abstractmethod
    def take(self, members: Array) -> "Statistic":
        """Return the statistic of some members of the batch."""

    def normalization(self, predicted: Array, terms: Array = None) -> Array:
        """Return the part of -2 ln L that comes from the widths, and not from pulls."""
        return np.zeros(1)

    def without_correlations(self) -> "Statistic":
        """Return the statistic in which a point has only its own part of the error."""
        return self

    def quadratic_model(self, predicted: Array) -> QuadraticModel:
        return self.expand(predicted)[0]

    def rough_model(self) -> QuadraticModel:
        """Return a quadratic model that needs no prediction, for a first guess."""
        data, weights = self.as_gaussian()
        return QuadraticModel(weights, weights * data, weights == 0)

    def distance(self, predicted: Array) -> Array:
        """Return about the root mean square of the pulls, each over its whole error."""
        rough = self.rough_model()
        return np.sqrt(
            sum_of_squares(rough.whiten(predicted) - rough.target) / self.used
        )

    @property
    def used(self) -> Array:
        """The number of rows that are used."""
        return np.count_nonzero(self.is_used, axis=0)
