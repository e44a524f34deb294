"""Dirac less Elwert-Haug for the softest photons, from elastic scattering.

By Low's theorem a soft photon's cross section is the elastic one times a known factor.
Elwert-Haug scatters as the Born formula does, and the exact theory as Mott's. Below,
s = sin(angle / 2), a = alpha Z and q = a / beta.
"""

import numpy as np
from numpy.polynomial.legendre import legval

from ...._core.arrays import Array
from ...._core.constants import ALPHA
from ...._core.quadrature import gauss_rule

_TERMS = 6000  # of the Legendre series
_PHASE_PER_PANEL = 6.0  # radians
_HALVINGS = 16  # of the panels towards s = 0, since W changes at s = 1 / p


def soft_difference(p: float, Z: float) -> float:
    """Return the limit of g_Dirac - g_EH as w goes to zero.

    With R Mott's cross section over Rutherford's, it is

        3 sqrt(3) / (8 beta^2) Integral [R - (1 - beta^2 s^2)] W(p s) ds / s^3.
    """
    beta, a = p / np.hypot(1, p), ALPHA * Z
    q = a / beta
    # The series resolves the angles whose classical orbits, at k = q / s, it holds.
    least = (4 * q + 40) / _TERMS

    # R oscillates as s^(2iq).
    panels = int(-np.log(least) * (2 + 2 * q / _PHASE_PER_PANEL))
    wide, d_wide = gauss_rule(np.geomspace(least, 1, panels + 1))
    wide_slope = excess_over_born(wide, beta, a) / wide

    # Below that, the excess over s is a straight line from its known limit.
    narrow, d_narrow = gauss_rule(np.append(0, least * 2.0 ** np.arange(-_HALVINGS, 1)))
    narrow_slope = np.interp(
        narrow, [0, wide[0]], [_forward_slope(beta, a), wide_slope[0]]
    )

    s, ds = np.append(narrow, wide), np.append(d_narrow, d_wide)
    integrand = np.append(narrow_slope, wide_slope) * _radiation(p * s) / s**2
    return 3 * np.sqrt(3) / (8 * beta**2) * np.sum(integrand * ds)


def excess_over_born(s: Array, beta: float, a: float) -> Array:
    """Return R - (1 - beta^2 s^2), for s short of both 0 and 1.

    Mott's amplitudes are F0 + F1 and G0 + G1. The first parts alone give Born's
    formula, which is therefore left out, and not subtracted.
    """
    from scipy.special import loggamma

    q, cos_squared = a / beta, 1 - s * s
    F0 = 0.5j * np.exp(2j * (q * np.log(s) - loggamma(1 + 1j * q).imag))
    G0 = -1j * q * cos_squared / s**2 * F0

    k = np.arange(_TERMS + 1)
    d = np.append(0, _phase_differences(k[1:], q, a))
    F_terms, G_terms = -np.diff(k * d), (k * k * d)[:-1] + (k * k * d)[1:]
    F1, G1 = 0.5j * _legendre_sums(np.array([F_terms, G_terms]), s)

    F_excess, G_excess = (
        ((2 * F0 + F1) * F1.conj()).real,
        ((2 * G0 + G1) * G1.conj()).real,
    )
    return (
        4 * s**2 * ((1 - beta**2) * F_excess + s**2 * G_excess / (q**2 * cos_squared))
    )


def _phase_differences(k: Array, q: float, a: float) -> Array:
    """Return d_k = c(k) - exp(i pi (k - rho)) c(rho), with rho^2 = k^2 - a^2.

    Here c(r) = Gamma(r - iq) / Gamma(r + 1 + iq). The two terms nearly cancel, so
    their ratio comes from the integral of (ln c)' from rho to k.
    """
    from scipy.special import digamma, loggamma

    gap = a * a / (k + np.sqrt(k * k - a * a))
    below, dr = gauss_rule(np.outer(gap, [0, 1]))
    z = k[:, None] - below + 1j * q
    log_ratio = np.sum((1j * np.pi + 2j * digamma(z).imag + 1 / z) * dr, axis=1)
    c = np.exp(-2j * loggamma(k + 1j * q).imag) / (k + 1j * q)
    return -c * np.expm1(log_ratio)


def _legendre_sums(rows: Array, s: Array) -> Array:
    """Sum series in P_k(1 - 2 s^2) whose terms do not fall, under a smooth taper."""
    from scipy.special import erfc

    taper = erfc(np.linspace(-9, 6, rows.shape[1])) / 2
    return legval(1 - 2 * s * s, (rows * taper).T)


def _forward_slope(beta: float, a: float) -> float:
    """Return dR/ds at s = 0 (Bartlett & Watson 1940)."""
    from scipy.special import loggamma

    iq = 1j * a / beta
    return np.pi * a * beta * np.cos(2 * (loggamma(1 + iq) - loggamma(0.5 + iq)).imag)


def _radiation(xi: Array) -> Array:
    """Return W, the soft emission of an electron whose momentum changes by 2 xi.

    It is (2 / pi) [(2 xi^2 + 1) asinh(xi) / (xi sqrt(xi^2 + 1)) - 1], which cancels for
    a small xi. With xi = sinh(y) that is (2 / pi) [2 y coth(2 y) - 1].
    """
    from scipy.special import spherical_in

    x = 2 * np.arcsinh(xi)
    return 2 / np.pi * x * spherical_in(1, x) / spherical_in(0, x)
