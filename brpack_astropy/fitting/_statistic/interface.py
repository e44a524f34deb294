"""What a statistic must give: -2 ln L, and its local quadratic model.

Both are functions of the predictions p. The rest of the fitter calls -2 ln L
"chi-squared", which it is for Gaussian errors. Its constant is chosen so that it is
never negative. Near some predictions, it is approximated by

    -2 ln L = constant + |W p - target|^2,

so the search only ever solves problems of least squares, whatever the statistic. The
linear map W is `QuadraticModel.whiten`. For independent Gaussians with data d and
errors e, W = diag(1 / e) and target = d / e, and the approximation is exact.

With an intrinsic scatter f, a statistic also depends on a few *scatter terms* u. These
are the datasets' offsets, which the scatter does not scale with, and last the variance
v = f^2.

Shapes: p is (rows, batch), u is (terms, batch), and -2 ln L is (batch,). A row is a
point or a prior, and a member of the batch is a pixel, a source or a trial. An array
that all members share has a last axis of length one.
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

    Each whitened residual gains scales . du. The sum of their squares then gains
    du . hessian . du + 2 gradient . du.
    """

    scales: Array  # (terms, rows, batch)
    hessian: Array  # (terms, terms, batch)
    gradient: Array  # (terms, batch)


class QuadraticModel(NamedTuple):
    """The approximation -2 ln L = constant + |whiten(p) - target|^2."""

    scales: Array  # (rows, batch): the diagonal of W, before any correlations
    target: Array  # (rows, batch)
    is_left_out: Array = None  # the rows that are ignored, even if p is NaN there
    correlations: Correlations = ()
    # (terms, rows, batch): the columns of W for the scatter terms, which end p.
    coupling: Array = None

    def whiten(self, change: Array, out: Array = None) -> Array:
        """Return W times a change of the predictions: independent residuals."""
        coupled = None
        if self.coupling is not None:
            terms = change[-len(self.coupling) :]
            coupled = reduce(np.add, map(np.multiply, self.coupling, terms))
        whitened = np.multiply(self.scales, change, out=out)
        if self.is_left_out is not None:
            whitened = np.where(self.is_left_out, 0.0, whitened)
        if coupled is not None:
            whitened = whitened + coupled
        for rows, correlation in self.correlations:
            whitened = with_rows(whitened, rows, correlation(whitened[rows]))
        if out is not None and whitened is not out:
            out[:] = whitened
        return whitened

    def take(self, members: Array) -> "QuadraticModel":
        arrays = take(self._replace(correlations=()), members)
        return arrays._replace(
            correlations=take_correlations(self.correlations, members)
        )


class Statistic(ABC):
    """The data and errors of a batch of fits, and how predictions are compared."""

    is_used: Array  # (rows, batch): which rows count
    # (batch,): about the sum of (d / e)^2, which sets the size of rounding in the cost.
    signal: Array
    is_quadratic = False  # if so, its quadratic model is exact everywhere
    is_correlated = False

    @abstractmethod
    def cost(self, predicted: Array, terms: Array = None) -> Array:
        """Return -2 ln L, which is infinite where the model has no value."""

    @abstractmethod
    def expand(
        self, predicted: Array, terms: Array = None
    ) -> tuple[QuadraticModel, Coupling | None]:
        """Return a model with the true gradient, and no negative curvature.

        If scatter ``terms`` are given, also return how it depends on them.
        """

    @abstractmethod
    def as_gaussian(self) -> tuple[Array, Array]:
        """Return the data and weights of independent Gaussians that approximate it.

        They serve to rank candidates, and as a first guess.
        """

    @abstractmethod
    def take(self, members: Array) -> "Statistic":
        """Return the statistic of some members of the batch."""

    def normalization(self, predicted: Array, terms: Array = None) -> Array:
        """Return the part of -2 ln L that comes from the widths, and not from pulls."""
        return np.zeros(1)

    def without_correlations(self) -> "Statistic":
        """Return the statistic of independent points, with their conditional errors."""
        return self

    def quadratic_model(self, predicted: Array) -> QuadraticModel:
        """Return the quadratic model near these predictions."""
        model, _ = self.expand(predicted)
        return model

    def rough_model(self) -> QuadraticModel:
        """Return a quadratic model that needs no prediction, for a first guess."""
        data, weights = self.as_gaussian()
        return QuadraticModel(weights, weights * data, weights == 0)

    def distance(self, predicted: Array) -> Array:
        """Return roughly the root mean square pull, ignoring any correlations."""
        rough = self.rough_model()
        pulls = rough.whiten(predicted) - rough.target
        return np.sqrt(sum_of_squares(pulls) / self.used)

    @property
    def used(self) -> Array:
        """The number of rows that are used."""
        return np.count_nonzero(self.is_used, axis=0)
