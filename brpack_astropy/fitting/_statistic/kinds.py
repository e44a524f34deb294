"""Each kind of point's share K(z) of -2 ln L, for a pull z = (p - d) / sigma."""

import math
from typing import Protocol

import numpy as np

from ..._core.arrays import Array

_FAR_BEYOND = 1e3  # errors past a limit, where K'' / 2 is 1 and would be rounded


class PointKind(Protocol):
    #: Whether L is a density, and so falls as sigma grows. If not, it is a probability.
    is_density: bool
    #: For a limit, the sign of the pulls that it forbids. It is 0 for a measurement.
    forbidden_side: int

    def share(self, z: Array) -> Array:
        """Return K(z)."""

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        """Return K' / 2, and K'' / 2 or a positive number to stand for it."""

    def as_gaussian(self, data: Array, error: Array) -> tuple[Array, Array]:
        """Return a measurement and its error that allow about the same values."""


class Measurement:
    """K = z^2."""

    is_density = True
    forbidden_side = 0

    def share(self, z: Array) -> Array:
        return z * z

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        return z, np.ones(())

    def as_gaussian(self, data: Array, error: Array) -> tuple[Array, Array]:
        return data, error


class UpperLimit:
    """K = -2 ln Phi(-z): a measurement of the model would have been below the limit."""

    is_density = False
    forbidden_side = 1

    def share(self, z: Array) -> Array:
        from scipy.special import log_ndtr  # slow to import

        return -2 * log_ndtr(-z)

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        from scipy.special import erfcx  # slow to import

        hazard = math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))
        return hazard, np.where(z > _FAR_BEYOND, 1.0, hazard * (hazard - z))

    def as_gaussian(self, data: Array, error: Array) -> tuple[Array, Array]:
        return np.zeros(data.shape), error + np.abs(data)


class LowerLimit(UpperLimit):
    """K = -2 ln Phi(z), the mirror image of an upper limit."""

    forbidden_side = -1

    def share(self, z: Array) -> Array:
        return super().share(-z)

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        slope, curvature = super().derivatives(-z)
        return -slope, curvature

    def as_gaussian(self, data: Array, error: Array) -> tuple[Array, Array]:
        return data + np.abs(data), error + 3 * np.abs(data)
