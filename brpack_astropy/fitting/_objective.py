"""Chi-squared as a sum of squares, for a batch of spectra or of trial values."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._core.arrays import Array
from ._parameters import Parameters, Values
from ._prediction import Prediction
from ._terms import Memo


@dataclass(frozen=True)
class Objective:
    """The residuals of a model. The last axis of each array is the batch, or 1.

    Attributes
    ----------
    values
        Every parameter's start or fixed value.
    weights
        1 / error, and zero for a point that is left out.
    decorrelation
        The inverse of the Cholesky factor of the errors' correlations, or None.
    priors
        The index, the mean and the width of each parameter that has one.
    """

    parameters: Parameters
    predict: Prediction
    values: list[Array]
    data: Array
    weights: Array
    decorrelation: Array
    upper_limits: Array | None
    priors: list[tuple[int, Array, Array]]

    def all_values(self, free: Values) -> list[Array]:
        """Return the value of every parameter, given those of the free ones."""
        values = list(self.values)
        for index, value in zip(self.parameters.free, free, strict=True):
            values[index] = value
        return self.parameters.with_ties(values)

    def residuals(self, free: Values, memo: Memo | None = None) -> Array:
        """Return the terms whose squares sum to -2 ln L, along the first axis."""
        values = self.all_values(free)
        residuals = (self.predict(values, memo) - self.data) * self.weights
        if self.upper_limits is not None:
            from scipy.special import log_ndtr  # slow to import

            censored = np.sqrt(-2 * log_ndtr(-self.predict.brighter * residuals))
            residuals = np.where(self.upper_limits, censored, residuals)
        if self.decorrelation is not None:
            residuals = np.einsum("ij...,j...->i...", self.decorrelation, residuals)
        if not self.priors:
            return residuals
        pulls = ((values[index] - mean) / width for index, mean, width in self.priors)
        return np.vstack([residuals, np.broadcast_arrays(*pulls, residuals[0])[:-1]])

    def chi2(self, free: Values) -> Array:
        """Return the sum of squares, which is infinite where the model has no value."""
        return sum_of_squares(self.residuals(free))

    def distance(self, free: Values) -> Array:
        """Return the root mean square of the residuals, each over its whole error."""
        return np.sqrt(replace(self, decorrelation=None).chi2(free) / self.count)

    def without_shared_errors(self) -> Self:
        """Return the objective in which a point has only its own part of the error."""
        weights = self.weights * np.linalg.norm(self.decorrelation, axis=0)
        return replace(self, weights=weights, decorrelation=None)

    @property
    def count(self) -> Array:
        """The number of points and priors that are used."""
        return np.count_nonzero(self.weights, axis=0) + len(self.priors)

    def take(self, members: Array) -> Self:
        """Return the objective of some members of the batch."""

        def part(array: Array) -> Array:
            is_shared = np.ndim(array) == 0 or array.shape[-1] == 1
            return array if is_shared else array.take(members, axis=-1)

        return replace(
            self,
            values=[part(value) for value in self.values],
            data=part(self.data),
            weights=part(self.weights),
            decorrelation=part(self.decorrelation),
            upper_limits=part(self.upper_limits),
            priors=[(i, part(mean), part(width)) for i, mean, width in self.priors],
        )


def sum_of_squares(terms: Array) -> Array:
    """Sum over the first axis, with infinity in place of NaN."""
    return np.fmin(np.einsum("n...,n...->...", terms, terms), np.inf)
