"""The kinds of point: measurements, upper limits and lower limits.

A point with prediction p, datum d and error sigma has the pull z = (p - d) / sigma, and
adds K(z) to -2 ln L. A kind defines K, element by element for arrays of any shape.
``pointwise.py`` does the rest: unequal errors, magnitudes, the scatter and the sums.

To add another distribution of errors:

1. Write a class here with the members of `PointKind`. `Measurement` is the example.
2. In `fit`, and in `Likelihood`, pass an instance as the ``measurement_kind`` of
   `build_problem`. It then applies to every point that is not a limit. Limits and
   priors stay Gaussian.

`build_problem` refuses such a kind with a covariance, or for data without errors.
"""

import math
from typing import Protocol

import numpy as np

from ..._core.arrays import Array

# For a pull z beyond a limit, K'' / 2 = h (h - z) tends to 1 - 1 / z^2, but rounding
# in h - z adds an error of about 1e-16 z^2. Past this z it is taken as 1, which is
# right to 1e-6. The value is not critical.
_FAR_BEYOND = 1e3


class PointKind(Protocol):
    """One point's term K(z) of -2 ln L."""

    #: True if L is a probability density, which has a factor 1 / sigma. False if it is
    #: a probability, as for a limit.
    is_density: bool
    #: For a limit, the sign of the pulls that it forbids. It is 0 for a measurement.
    forbidden_side: int

    def cost(self, z: Array) -> Array:
        """Return K(z), with its constant chosen so that its least value is zero."""

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        """Return the slope K' / 2, and the curvature K'' / 2.

        The slope must be exact. The curvature must be positive, and it also sets the
        errors of the parameters. So a K that is not convex returns the mean of K'' / 2
        over its distribution of z, which is Fisher's information.
        """

    def squared_pull(self, z: Array) -> Array:
        """Return what the point adds to `FitResult.chi2`, by which a fit is judged.

        For a measurement, that is the square of the Gaussian pull which has the same
        probability in its tail. The sum then has a chi-squared distribution.
        """

    def as_gaussian(self, data: Array, error: Array) -> tuple[Array, Array]:
        """Return a Gaussian mean and error that allow about the same predictions.

        They serve only to start the search, and so may be rough.
        """


class Measurement:
    """A measurement with a Gaussian error: K = z^2."""

    is_density = True
    forbidden_side = 0

    def cost(self, z: Array) -> Array:
        return z * z

    def squared_pull(self, z: Array) -> Array:
        return z * z

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        return z, np.ones(())

    def as_gaussian(self, data: Array, error: Array) -> tuple[Array, Array]:
        return data, error


class UpperLimit:
    """K = -2 ln Phi(-z): a measurement of the model would have been below the limit."""

    is_density = False
    forbidden_side = 1

    def cost(self, z: Array) -> Array:
        from scipy.special import log_ndtr  # slow to import

        return -2 * log_ndtr(-z)

    def squared_pull(self, z: Array) -> Array:
        return self.cost(z)

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        from scipy.special import erfcx  # slow to import

        # The normal distribution's hazard function, h = phi(z) / Phi(-z).
        hazard = math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))
        return hazard, np.where(z > _FAR_BEYOND, 1.0, hazard * (hazard - z))

    def as_gaussian(self, data: Array, error: Array) -> tuple[Array, Array]:
        # Everything from zero to the limit is within one error.
        return np.zeros(data.shape), error + np.abs(data)


class LowerLimit(UpperLimit):
    """K = -2 ln Phi(z), the mirror image of an upper limit."""

    forbidden_side = -1

    def cost(self, z: Array) -> Array:
        return super().cost(-z)

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        slope, curvature = super().derivatives(-z)
        return -slope, curvature

    def as_gaussian(self, data: Array, error: Array) -> tuple[Array, Array]:
        # Everything from a positive limit to five times that is within one error.
        return data + np.abs(data), error + 3 * np.abs(data)
