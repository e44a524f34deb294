"""The Bethe-Heitler formula, regrouped so that nothing in it cancels."""

import numpy as np

from ..._core.arrays import Array
from .._collision import LOG_SLOPE, Collision


def born(collision: Collision) -> Array:
    """Return the Gaunt factor of the first Born approximation.

    This is the paper's ``eq:dsig_domega_BH``. Its poles in p1 and p2 cancel
    exactly when it is written in l = asinh(p) / p and n = (gamma - l) / p^2.
    """
    omega, p1, p2 = collision.omega, collision.p1, collision.p2
    gamma1, gamma2 = collision.gamma1, collision.gamma2
    l1, n1 = _angle_averages(p1, gamma1)
    l2, n2 = _angle_averages(p2, gamma2)
    product = gamma1 * gamma2
    plain = 1 / 4 - 3 / 8 * (gamma2 * n1 + gamma1 * n2 + 2 * l1 * l2)
    logarithmic = product + 3 / 8 * omega * (omega + l1 - l2 + product * (n2 - n1))
    return LOG_SLOPE * (p1 * p2 * plain + logarithmic * collision.born_logarithm)


def _angle_averages(p: Array, gamma: Array) -> tuple[Array, Array]:
    square = p * p
    series = 2 / 3 - square * (1 / 5 - square * (3 / 28 - square * 5 / 72))
    small = p < 0.03
    safe = np.where(small, 1.0, p)
    ell = np.where(small, gamma - square * series, np.arcsinh(safe) / safe)
    return ell, np.where(small, series, (gamma - ell) / (safe * safe))
