"""The exact bound-free Gaunt factor of a shell (Menzel & Pekeris 1935)."""

import math

import numpy as np

from ..._core.arrays import Array


def bound_free_gaunt(n: Array, y: Array) -> Array:
    """Return g of shell n, summed over l, where y is its binding energy over h nu.

    The hypergeometric functions follow from a recurrence in which nothing cancels. It
    takes n steps, so the tables serve long arrays.
    """
    P, D, log_scale = 1.0, 1.0, 0.0
    for k in range(1, int(np.max(n))):
        is_running = k < n
        D = D + is_running * 4 * y * (n - k) / k * P
        P = P + is_running * D
        # P D itself would overflow near n = 175.
        P, D, log_scale = 1.0, D / P, log_scale + 2 * np.log(P)

    t = np.sqrt(np.maximum(1 / y - 1, 1e-300))  # zero at the threshold
    coulomb = np.exp(log_scale - 4 * n * np.arctan(t) / t)
    attraction = -1 / np.expm1(-2 * math.pi * n / t)
    return 8 * math.sqrt(3) * math.pi * n * y * P * D * coulomb * attraction
