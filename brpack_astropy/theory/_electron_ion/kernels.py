"""The Elwert-Haug matrix element, averaged over the direction of the photon.

The formulae cancel badly, and use plain arithmetic alone so that they can run on
`decimal.Decimal` or mpmath numbers. docs/theory.rst defines the symbols.
"""

from collections.abc import Callable
from typing import Any, NamedTuple


class Electron(NamedTuple):
    """Lorentz factor, momentum and asinh(p) / p, in some extended precision."""

    gamma: Any
    p: Any
    ell: Any

    @classmethod
    def from_kinetic(
        cls, t: Any, sqrt: Callable[[Any], Any], log: Callable[[Any], Any]
    ) -> "Electron":
        p = sqrt(t * (t + 2))
        return cls(1 + t, p, log(1 + t + p) / p)


def recoil_range(first: Electron, second: Electron) -> tuple[Any, Any]:
    """Return the least y, where xi = 1, and the width of its range."""
    product = first.p * second.p
    return first.gamma * second.gamma - 1 - product, 2 * product


def digits_lost(log10_omega: float, log10_t2: float) -> int:
    """Bound the number of digits that cancel in the kernels."""
    small = min(log10_omega, 0) + min(log10_t2, 0)
    return int(4 * max(log10_omega, log10_t2, 0) - 2 * small)


def kernels(first: Electron, second: Electron, y: Any, A: Any) -> tuple[Any, Any]:
    """Return the factors of G_u^2 and of G^2: <J> and <J - 2 d D1 + d^2 D2>.

    Each is a quartic in y, plus another times A = acosh(1 + y) / sqrt(y (y + 2)).
    """
    (g1, p1, l1), (g2, p2, l2) = first, second
    omega, gg, pp = g1 - g2, g1 * g2, p1 * p2
    kappa, rho = g1 / p1 + g2 / p2, 1 / p1 + 1 / p2
    squares = g1 * g1 + g2 * g2
    ppc = gg - 1 - y
    h = (y - omega * omega) / 2
    s1, s2 = g2 * g2 * (g1 * g1 + p1 * p1 / 3), g1 * g1 * (g2 * g2 + p2 * p2 / 3)
    r12 = g1 * l2 + ppc * ((1 - g2 * l2) / (p2 * p2))
    r21 = g2 * l1 + ppc * ((1 - g1 * l1) / (p1 * p1))
    even = h * (r12 + r21) - (s1 + s2)
    cross = 2 * gg * (gg + ppc / 3) + y * (squares - 1)
    yA = y * A

    def m(this: Electron, other: Electron, gain: Any, r: Any) -> Any:
        constant = this.gamma * gain - 2 * other.p**2 + pp - gain * this.ell
        return (
            (gg * (kappa * (gg - pp - 1) + 2 * gain / this.p) - gain / this.p)
            + (kappa * pp / 2 - gain / this.p) * r
            + kappa / 2 * (constant - this.gamma * other.ell * y + yA)
        )

    m1, m2 = m(first, second, omega, r12), m(second, first, -omega, r21)
    n = ((p1 + p2) ** 2 - omega * omega) * (
        1
        + (g1 + g2) * (2 * (g1 + g2) - l1 - l2) / (pp * pp)
        - (gg - g1 * l2 - g2 * l1 + A) / pp
    ) - 2 * rho * rho
    ratio = omega / rho

    j = even + cross + y * (omega * (l1 - l2) - yA)
    d1 = (
        (s1 - s2 - omega * (g1 + g2))
        + h * (r21 - r12)
        + y * (g1 * l2 - g2 * l1)
        + (m1 + m2) * ratio
    )
    d2 = (
        (even - cross + (4 * gg - 2) * squares - y * ((g1 + g2) * (l1 + l2)))
        + (y + 2) * yA
        + ratio * (n * ratio - 2 * (m1 - m2))
    )
    least_y, _ = recoil_range(first, second)
    delta = y * ((g1 / p1 - g2 / p2) / (kappa * least_y))
    return j, j + delta * (delta * d2 - 2 * d1)


def matrix_element(j: Any, bracket: Any, eta_sum: Any, wave: Any, slope: Any) -> Any:
    """Combine the kernels with G / (xi - 1) and G_u, as in ``eq:EH_G_final_G0``."""
    return bracket * (eta_sum * wave / 2) ** 2 + j * slope**2
