"""The exact Gaunt factor, as a sum over multipoles and pairs of partial waves."""

from itertools import count

import numpy as np

from ..._core.arrays import Array
from ..._core.constants import ALPHA
from .._collision import Collision
from .integrals import Overlaps, RadialIntegrals
from .waves import PartialWaves

_TOLERANCE = 1e-9  # size of the last term of each sum, relative to the first
_SPARE_WAVES = 4
_MOST_WAVES = 1000  # twice what the range of dirac_gaunt needs


def partial_wave_sum(collision: Collision) -> float:
    """Return the Gaunt factor of one collision, off the tip.

    With M the matrix element of a multipole, and a = alpha Z,

        g = (3 sqrt(3) pi / 8) (omega / a)^2 Sum weight M^2 / (2 L + 1).
    """
    omega, t2 = float(collision.omega), float(collision.t2)
    strength = ALPHA * float(collision.Z)
    count1, count2 = _waves_needed(collision)
    integrals = RadialIntegrals(
        PartialWaves(t2 + omega, strength, count1),
        PartialWaves(t2, strength, count2),
        omega,
    )
    total = 0.0
    below, level = integrals.of_order(0), integrals.of_order(1)
    for L in count(1):
        above = integrals.of_order(L + 1)
        squares = _electric(L, below, above) ** 2 + _magnetic(L, level) ** 2
        term = np.sum(_angular_weight(L, count1, count2) * squares) / (2 * L + 1)
        total += term
        if not term > _TOLERANCE * total:
            break
        below, level = level, above
    return 3 * np.sqrt(3) * np.pi / 8 * (omega / strength) ** 2 * total


def _waves_needed(collision: Collision) -> tuple[int, int]:
    """Return the greatest |kappa| that matters, before and after emission.

    From one |kappa| to the next, terms fall by the square of a ratio of momenta. The
    attraction adds to both momenta, and so delays that fall for a slow electron.
    """
    omega = collision.omega
    attraction = ALPHA * collision.Z / np.arange(1, _MOST_WAVES)
    k1, k2 = np.hypot(collision.p1, attraction), np.hypot(collision.p2, attraction)

    def needed(ratio: Array) -> int:
        terms = np.cumprod(np.minimum(ratio, 1) ** 2)
        return int(np.flatnonzero(terms < _TOLERANCE)[0]) + _SPARE_WAVES

    # For a fast electron the terms rise at first, up to a |kappa| of order p1.
    rise = int(3 * collision.p1)
    return needed((k2 + omega) / k1) + rise, needed(k2 / (k1 - omega))


def _electric(L: int, below: Overlaps, above: Overlaps) -> Array:
    """Return the matrix element of an electric multipole, from orders L -+ 1."""
    change = above.kappa2 - above.kappa1
    ratio = np.sqrt(L / (L + 1))
    return (
        ratio * (change * above.plus + (L + 1) * above.minus)
        - (change * below.plus - L * below.minus) / ratio
    )


def _magnetic(L: int, level: Overlaps) -> Array:
    """Return the matrix element of a magnetic multipole, from order L."""
    factor = (2 * L + 1) / np.sqrt(L * (L + 1))
    return factor * (level.kappa1 + level.kappa2) * level.plus


def _angular_weight(L: int, count1: int, count2: int) -> Array:
    """Return (2 j1 + 1) (2 j2 + 1) (j2 L j1; 1/2 0 -1/2)^2, by |kappa1| and |kappa2|.

    It is a multiple of (l1 l2 L; 0 0 0)^2, for any two states of these j that
    make l1 + l2 + L even. That symbol is a ratio of central binomial coefficients.
    """
    size1, size2 = np.ogrid[1 : count1 + 1, 1 : count2 + 1]
    odd = (size1 + size2 + L) % 2
    l1, l2 = size1, size2 - odd
    kappa_sum = size1 + np.where(odd, -size2, size2)
    half = (l1 + l2 + L) // 2

    n = np.arange(1, half.max() + 1)
    # C(2n, n) / 4^n; negative n, outside the triangle, wrap round into the zeros.
    central = np.concatenate([[1], np.cumprod(1 - 0.5 / n), np.zeros(n.size)])
    symbol = central[half - l1] * central[half - l2] * central[half - L]
    symbol /= central[half] * (2 * half + 1)
    return np.abs((kappa_sum - L) * (kappa_sum + L + 1)) * symbol
