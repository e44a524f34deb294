"""Chi-squared, which is -2 ln L, as a function of the predicted values.

Each row is a point or a prior. Its pull is z = (predicted - data) / error, which for
magnitudes compares logarithms. A measurement adds z^2, and a limit -2 ln Phi(-z):
the chance that a measurement of the model would have been fainter than the limit.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import stack_rows, sum_of_squares, take
from .correlation import Correlation

_FAINTEST = 1e-200  # stands for a flux of zero or less, under a limit in magnitudes
_FAR_ABOVE = 1e3  # errors above a limit, where its curvature is 1 and would be rounded


class QuadraticModel(NamedTuple):
    """Chi-squared near a prediction p: |whiten(scales p) - target|^2 + constant."""

    scales: Array
    target: Array


class Noise(NamedTuple):
    """The measured side of a batch of fits. What no row needs is None."""

    data: Array  # ln(flux) where is_log
    weights: Array  # 1 / error, and zero for a point that is left out
    signal: Array  # chi-squared of the detections, with no model at all
    is_left_out: Array = None
    is_log: Array = None
    is_limit: Array = None
    correlations: tuple[tuple[slice, Correlation], ...] = ()

    @classmethod
    def join(cls, parts: list["Noise"]) -> "Noise":
        """Put the rows of several below each other."""
        if len(parts) == 1:
            return parts[0]

        def stacked(name: str) -> Array:
            arrays = [getattr(part, name) for part in parts]
            if all(array is None for array in arrays):
                return None
            blanks = (np.zeros((len(part.data), 1), dtype=bool) for part in parts)
            pairs = zip(arrays, blanks, strict=True)
            return stack_rows([blank if own is None else own for own, blank in pairs])

        firsts = np.cumsum([0, *(len(part.data) for part in parts[:-1])])
        correlations = tuple(
            (slice(first + rows.start, first + rows.stop), correlation)
            for part, first in zip(parts, firsts, strict=True)
            for rows, correlation in part.correlations
        )
        arrays = {name: stacked(name) for name in (*cls._fields[:2], *cls._fields[3:6])}
        signal = sum(part.signal for part in parts)
        return cls(**arrays, signal=signal, correlations=correlations)

    @property
    def is_gaussian(self) -> bool:
        """Whether chi-squared is exactly a `QuadraticModel`."""
        return self.is_log is None and self.is_limit is None

    @property
    def used(self) -> Array:
        """The number of points and priors that are used."""
        return np.count_nonzero(self.weights, axis=0)

    def whiten(self, scales: Array, change: Array, out: Array = None) -> Array:
        """Turn a change of the predictions into one of independent pulls."""
        scaled = np.multiply(scales, change, out=out)
        whitened = self._decorrelate(self._only_used(scaled))
        if out is not None and whitened is not out:
            out[:] = whitened
        return whitened

    def chi2(self, predicted: Array) -> Array:
        """Return chi-squared, which is infinite where the model has no value."""
        pulls = self._pulls(predicted)
        if self.is_limit is not None:
            from scipy.special import log_ndtr  # slow to import

            is_limit = np.broadcast_to(self.is_limit, pulls.shape)
            pulls[is_limit] = np.sqrt(-2 * log_ndtr(-pulls[is_limit]))
        return sum_of_squares(self._decorrelate(pulls))

    def quadratic_model(self, predicted: Array | None = None) -> QuadraticModel:
        """Expand chi-squared about a prediction, or else about the data."""
        if self.is_gaussian:
            return QuadraticModel(self.weights, self.whiten(self.weights, self.data))
        is_log = False if self.is_log is None else self.is_log
        if predicted is None:
            predicted = np.where(is_log, np.exp(self.data), self.data)
        pulls = self._pulls(predicted)
        scales = self.weights / np.where(is_log, np.maximum(predicted, _FAINTEST), 1.0)
        if self.is_limit is not None:
            is_limit = np.broadcast_to(self.is_limit, pulls.shape)
            pulls[is_limit], steepness = _as_a_measurement(pulls[is_limit])
            scales = scales * np.ones(pulls.shape)
            scales[is_limit] *= steepness
        return QuadraticModel(
            scales, self.whiten(scales, predicted) - self._decorrelate(pulls)
        )

    def as_linear(self) -> tuple[Array, Array]:
        """Return the data and weights of a plain chi-squared that is roughly this one.

        It leaves out correlations, and takes a limit for a measurement of zero whose
        error reaches the limit.
        """
        data, weights = self.data, self.weights
        if self.is_log is not None:
            data = np.where(self.is_log, np.exp(data), data)
            weights = weights / np.where(self.is_log, data, 1.0)
        if self.is_limit is not None:
            wider = weights / (1 + weights * np.abs(data))
            data, weights = (
                np.where(self.is_limit, 0.0, data),
                np.where(self.is_limit, wider, weights),
            )
        return data, weights

    def distance(self, predicted: Array) -> Array:
        """Return the root mean square of the pulls, each over its whole error."""
        return np.sqrt(self._replace(correlations=()).chi2(predicted) / self.used)

    def without_shared_errors(self) -> "Noise":
        """Return the noise in which a point has only its own part of the error."""
        weights = self.weights
        for rows, correlation in self.correlations:
            weights = _with_rows(weights, rows, weights[rows] * correlation.own_weights)
        return self._replace(weights=weights, correlations=())

    def take(self, members: Array) -> "Noise":
        """Return the noise of some members of the batch."""
        correlations = tuple((rows, c.take(members)) for rows, c in self.correlations)
        own = take(self._replace(correlations=()), members)
        return own._replace(correlations=correlations)

    def _pulls(self, predicted: Array) -> Array:
        if self.is_log is not None:
            if self.is_limit is not None:
                faintest = np.where(self.is_limit & self.is_log, _FAINTEST, -np.inf)
                predicted = np.maximum(predicted, faintest)
            predicted = np.where(self.is_log, np.log(predicted), predicted)
        return self._only_used((predicted - self.data) * self.weights)

    def _only_used(self, rows: Array) -> Array:
        """Blank the points that are left out, where the model may have no value."""
        return (
            rows if self.is_left_out is None else np.where(self.is_left_out, 0.0, rows)
        )

    def _decorrelate(self, pulls: Array) -> Array:
        for rows, correlation in self.correlations:
            pulls = _with_rows(pulls, rows, correlation(pulls[rows]))
        return pulls


def _as_a_measurement(z: Array) -> tuple[Array, Array]:
    """Return the pull and weight that have the slope and curvature of -2 ln Phi(-z)."""
    from scipy.special import erfcx  # slow to import

    hazard = math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))
    curvature = np.where(z > _FAR_ABOVE, 1.0, hazard * (hazard - z))
    return np.where(curvature > 0, hazard / np.sqrt(curvature), 0.0), np.sqrt(curvature)


def _with_rows(whole: Array, rows: slice, new: Array) -> Array:
    parts = whole[: rows.start], new, whole[rows.stop :]
    return stack_rows([part for part in parts if len(part)])
