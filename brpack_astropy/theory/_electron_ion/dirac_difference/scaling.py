"""Variables in which Dirac less Elwert-Haug is nearly a polynomial.

The difference is `size` times a function of `hardness`, which is of order one and
changes slowly with p1 and Z. The constants here affect only how fast that polynomial
converges; they were chosen on partial-wave sums of up to 1400 waves.
"""

import numpy as np

from ...._core.arrays import Array
from ...._core.constants import ALPHA
from ..._collision import Collision, kinetic_energy

_ORBIT = 0.65  # times eta1 w, the frequency over that of a right-angle deflection
_STRETCH, _POWER = 5.0, 0.2  # of the soft end, where a slow electron has detail


def size(collision: Collision) -> Array:
    """Return the difference to within a few times, short of its fall as 1 / gamma2."""
    eta1, eta2, _ = collision.coulomb()
    y = collision.omega / collision.gamma1
    # It is 2.5 p^2 for a slow electron, and about alpha Z p for a faster one.
    soft = collision.p1**2 * eta1 / np.hypot(1, eta1 / 2.5)
    sommerfeld = np.expm1(-2 * np.pi * eta1) / np.expm1(-2 * np.pi * eta2)
    recoil = (2 - y) * (y * y + 1.5 * (1 - y)) / 3  # as at high energy
    return soft * sommerfeld * recoil * _close_orbits(eta1 * collision.fraction)


def hardness(collision: Collision) -> Array:
    """Return a coordinate from 0, for the softest photon, to 1 at the tip.

    It is made from v = gamma2 - p2, which goes as p2 for a slow electron and as
    1 / gamma2 for a fast one.
    """
    p1, p2, omega = collision.p1, collision.p2, collision.omega
    gamma1, gamma2 = collision.gamma1, collision.gamma2
    # This is (v - v1) / (1 - v1), with v1 = gamma1 - p1.
    share = omega * (1 + (gamma1 + gamma2) / (p1 + p2))
    share /= (gamma2 + p2) * (collision.t2 + omega + p1)
    stretch = _STRETCH * ALPHA * collision.Z * gamma1 / p1
    return _growth(stretch * share, _POWER) / _growth(stretch, _POWER)


def at_hardness(p1: float, hardness: Array, Z: float) -> Collision:
    """Return the collisions of one electron that have the given `hardness`."""
    gamma1, t1 = np.hypot(1, p1), kinetic_energy(p1)
    stretch = _STRETCH * ALPHA * Z * gamma1 / p1
    share = _growth(hardness * _growth(stretch, _POWER), 1 / _POWER) / stretch
    v = 1 - (1 - share) * (t1 + p1) / (gamma1 + p1)
    t2 = (1 - v) ** 2 / (2 * v)
    return Collision(t1 - t2, t2, Z).off_tip()


def slowest(Z: Array) -> Array:
    """Return the least p1 at which the difference is taken from partial waves.

    Below it they are out of reach for Z = 36, and for Z = 1 the difference, under
    1e-6, sinks towards their rounding error.
    """
    return 6e-4 * np.sqrt(Z)


def classical_equivalent(collision: Collision) -> Collision:
    """Replace each electron below `slowest` with one at it, on a similar orbit.

    A slow electron is classical, so the difference over its `size` depends on eta1 w
    alone, and tends to a constant as that grows. The range of 1 / `_close_orbits`,
    which changes little with p1, is mapped linearly on to the faster electron's.
    """
    p1, strength = slowest(collision.Z), ALPHA * collision.Z
    eta, new_eta = collision.coulomb().eta1, strength * np.hypot(1, p1) / p1
    fall = _growth(_ORBIT * eta * collision.fraction, -2 / 3)
    fall *= _growth(_ORBIT * new_eta, -2 / 3) / _growth(_ORBIT * eta, -2 / 3)
    w = np.minimum(_growth(fall, -3 / 2) / (_ORBIT * new_eta), 1)
    new, is_slow = Collision.from_fraction(p1, w, collision.Z), collision.p1 < p1
    return Collision(
        np.where(is_slow, new.omega, collision.omega),
        np.where(is_slow, new.t2, collision.t2),
        collision.Z,
    )


def _close_orbits(eta_w: Array) -> Array:
    """Return the squared speed of the orbits that radiate, over that far away."""
    return (1 + _ORBIT * eta_w) ** (2 / 3)


def _growth(x: Array, power: float) -> Array:
    """Return (1 + x)^power - 1."""
    return np.expm1(power * np.log1p(x))
