"""The collisions for which the sum over partial waves converges in seconds."""

import numpy as np

from ..._core.arrays import Array
from ..._core.domain import Interval

# These bounds keep the sum to about 450 values of |kappa|.
_GREATEST_RATIO = 0.97  # of p2 + omega to p1
LEAST_MOMENTUM = 0.99999e-4  # for each unit of charge, with room for rounding
MOMENTUM = Interval(LEAST_MOMENTUM, 30.0, "from 1e-4 Z to 30")


def least_fraction(p1: Array) -> Array:
    """Return the w at which (p2 + omega) / p1 is as great as is allowed."""
    gamma1, ratio = np.hypot(1, p1), _GREATEST_RATIO
    return (gamma1 + 1) * (1 - ratio**2) / (2 * (gamma1 - ratio * p1))


def in_reach(p1: Array, w: Array, Z: Array) -> Array:
    """Say which collisions the partial waves reach."""
    return (
        (p1 >= LEAST_MOMENTUM * Z) & (p1 <= MOMENTUM.high) & (w >= least_fraction(p1))
    )
