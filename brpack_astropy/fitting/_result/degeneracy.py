"""What the data still determine, when they cannot separate some parameters.

The curvature is inverted with a little damping, so a combination of parameters that the
data do not feel gets a huge variance. Those combinations are split off. A function that
does not feel them either has the error that all the other combinations give it.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._search.descent import LEAST_DAMPING
from .doubts import HELD_BACK
from .outcome import Outcome


class Degeneracy(NamedTuple):
    """The fits that have an infinite error, along the first axis of the matrices."""

    is_lost: Array  # a map of them
    determined: Array  # the covariance, with the lost combinations held
    lost: Array  # and that of a step of one own error along each of those

    @classmethod
    def of(cls, outcome: Outcome) -> "Degeneracy | None":
        covariance = np.moveaxis(outcome.covariance, (0, 1), (-2, -1))
        is_lost = np.isinf(np.einsum("...kk->...k", covariance)).any(axis=-1)
        if not is_lost.any():
            return None
        damped, variances, errors = (
            each[is_lost]
            for each in (
                covariance,
                np.moveaxis(outcome.damped_variances, 0, -1),
                np.moveaxis(outcome.own_errors, 0, -1),
            )
        )
        np.einsum("bkk->bk", damped)[:] = variances
        scales = errors[:, None] * errors[:, :, None]
        scaled = damped / scales
        inflation, axes = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0.0))
        is_held = inflation * LEAST_DAMPING >= HELD_BACK
        determined, lost = (
            np.einsum("bin,bn,bjn->bij", axes, each, axes) * scales
            for each in (inflation * ~is_held, 1.0 * is_held)
        )
        np.einsum("bkk->bk", determined)[errors == 0] = np.inf  # they have no effect
        return cls(is_lost, determined, lost)

    def variance(self, slopes: dict[int, Array]) -> Array:
        """Return a function's variance, from its slopes in these fits."""
        determined, lost = (spread(slopes, m) for m in (self.determined, self.lost))
        # A function that feels a lost combination has a ratio near 1, and one that is
        # as blind to it as the data has a ratio near the damping. This lies halfway.
        return np.where(lost > LEAST_DAMPING**0.5 * determined, np.inf, determined)


def spread(slopes: dict[int, Array], covariance: Array) -> Array:
    """Propagate a covariance, given a function's slope by some of the parameters."""
    variance: Array = np.zeros(())
    for i, first in slopes.items():
        for j, second in slopes.items():
            # A parameter without effect adds nothing, even if its variance is infinite.
            product = first * second
            variance = variance + np.where(
                product == 0, 0.0, product * covariance[..., i, j]
            )
    return variance
