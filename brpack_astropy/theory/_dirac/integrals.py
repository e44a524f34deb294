"""Radial integrals of two Dirac waves and a photon's, for all pairs of kappa.

On the real axis they converge only conditionally. But beyond its turning point the
faster electron's wave is the real part of an outgoing one, which decays along a
vertical ray faster than the other two grow. So the path turns up that ray.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.quadrature import gauss_rule
from .waves import PartialWaves

_PHASE_PER_PANEL = 6.0  # radians or e-folds
_RAY_DEPTH = 24.0  # e-folds by which the integrand falls along the ray
_FIRST_PANEL = 1e-4  # of the first wavelength; the integrand starts as r^(2s)


class Overlaps(NamedTuple):
    """The integrals of (P2 Q1 +- Q2 P1) j_L(omega r), and the states that they join.

    The axes are the parity of the first state, |kappa1| and |kappa2|. The second
    state has the parity that makes l1 + l2 + L odd: no other enters a cross section.
    """

    plus: Array
    minus: Array
    kappa1: Array
    kappa2: Array


class RadialIntegrals:
    """The waves before and after emission, sampled once for every order L."""

    def __init__(self, first: PartialWaves, second: PartialWaves, omega: float) -> None:
        self._omega = omega
        self._kappa1 = first.kappa.reshape(2, -1, 1)
        self._kappa2 = second.kappa.reshape(2, 1, -1)

        corner = first.turning_point()
        r, dr = gauss_rule(_axis_edges(first, corner))
        r, dr = np.append(r, corner), np.append(dr, 0.0)  # the ray starts from here
        regular1, regular2 = first.regular(r), second.regular(r)

        y, dy = gauss_rule(_ray_edges(first, second, omega, corner))
        ray = corner + 1j * y
        falling = first.outgoing(regular1, corner, ray)
        rising = second.follow(regular2, corner, ray)
        # Move the growth of the other two waves into the one that outweighs it.
        growth = rising.exponent.max(axis=0)

        self._legs = [
            (r, regular1.scaled() * dr, regular2.scaled()),
            (ray, falling.scaled(growth + omega * y) * 1j * dy, rising.scaled(-growth)),
        ]

    def of_order(self, L: int) -> Overlaps:
        """Integrate with the spherical Bessel function of order L."""
        partner = slice(None, None, 1 if L % 2 else -1)  # the same parity, or the other
        products: Array = 0.0
        for r, first, second in self._legs:
            # The axes become component, parity, |kappa| and radius.
            first = first.reshape(2, 2, -1, r.size)
            second = second.reshape(2, 2, -1, r.size)[:, partner]
            weighted = second * _damped_bessel(L, self._omega * r)
            products += _real_inner_products(first, weighted[::-1])
        P1_Q2, Q1_P2 = products
        return Overlaps(
            Q1_P2 + P1_Q2, Q1_P2 - P1_Q2, self._kappa1, self._kappa2[partner]
        )


def _axis_edges(first: PartialWaves, corner: float) -> Array:
    """Lay panels from the origin to the corner."""
    edges = [0.0, _FIRST_PANEL / first.local_momentum(corner / first.count**2)]
    while (r := edges[-1]) < corner:
        # The three wavenumbers add up to less than twice the first.
        edges.append(r + min(_PHASE_PER_PANEL / (2 * first.local_momentum(r)), r))
    return np.array([*edges[:-1], corner])


def _ray_edges(
    first: PartialWaves, second: PartialWaves, omega: float, corner: float
) -> Array:
    """Lay panels up the ray, which widen as the fast parts of the integrand die."""
    edges, fallen = [0.0], 0.0
    narrowest = 1 / (2 * first.local_momentum(corner))
    while fallen < _RAY_DEPTH:
        y = edges[-1]
        r = corner + 1j * y
        recoil = first.local_momentum(r) - second.local_momentum(r) - omega
        width = _PHASE_PER_PANEL * min(narrowest + y / 12, 1 / abs(recoil))
        edges.append(y + width)
        fallen += recoil.real * width
    return np.array(edges)


def _damped_bessel(L: int, z: Array) -> Array:
    """Return j_L(z) exp(-|Im z|)."""
    from scipy.special import jve

    return np.sqrt(np.pi / (2 * z)) * jve(L + 0.5, z)


def _real_inner_products(left: Array, right: Array) -> Array:
    """Return Re(left @ right^T), without the work of finding the imaginary part."""
    return left.view(float) @ right.conj().view(float).swapaxes(-1, -2)
