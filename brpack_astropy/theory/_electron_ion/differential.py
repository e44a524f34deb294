"""The Gaunt factor, differential in three angles.

Its formula cancels badly at some angles. So it is evaluated in float64, then with
`_Magnitude` to bound the rounding error, and again with `decimal` where that is large.
"""

from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Array
from ..._core.domain import COSINE, FINITE, FRACTION, Interval, check_choice
from ..._core.pointwise import electron_arguments, pointwise
from .._collision import LOG_SLOPE, Collision
from .coulomb_wave import CoulombWave
from .elwert_haug import extended_precision
from .kernels import matrix_element

_TOLERATED_LOSS = 1e6  # so rounding errors stay below 1e-10
_DEPTH = 380.0  # e-folds of G, after which its square underflows
_EXCESS = 1  # the row of xi - 1 among the results of `_terms`
_FRACTION = Interval(1e-50, FRACTION.high, "from 1e-50 to 1")


def differential_gaunt(
    p1: ArrayLike,
    w: ArrayLike,
    mu1: ArrayLike,
    mu2: ArrayLike,
    phi: ArrayLike,
    Z: ArrayLike = 1,
    method: str = "eh",
) -> Array:
    r"""Compute the Gaunt factor per unit of the three angles of an emission.

    .. math::

        \frac{d^3 g}{d\mu_1 \, d\mu_2 \, d\phi} =
        \frac{3\sqrt 3}{8\pi^2} \, p_1 p_2 \, \mathcal{F} \mathcal{M}^2

    Its integral over both cosines, and :math:`\phi` from 0 to :math:`2\pi`, is
    `electron_gaunt`.

    Parameters
    ----------
    p1, w : array-like
        As for `electron_gaunt`, but ``w`` ends at 1e-50.
    mu1, mu2 : array-like
        Cosines of the angles that the incoming and the outgoing electron make with
        the photon.
    phi : array-like
        Azimuth between the two electrons about the photon's direction, in radians.
    Z : array-like
        Charge of the ion, from 1 to 36.
    method : {"eh", "born"}
        For ``"born"``, :math:`\mathcal{F} \mathcal{M}^2 = J_{\rm BH} / q^4`.

    Returns
    -------
    numpy.ndarray
        A point takes some microseconds, or a hundred of them where the formula
        cancels and extended precision takes over.

    Examples
    --------
    >>> from brpack_astropy import theory
    >>> print(f"{theory.differential_gaunt(0.5, 0.5, 0.3, 0.1, 1.0):.6f}")
    0.076756
    """
    check_choice("method", method, ("eh", "born"))

    def compute(p1: Array, w: Array, Z: Array, *angles: Array) -> Array:
        collision = Collision.from_fraction(p1, w, Z)
        recoil, excess, j, bracket = _accurate_terms(collision.off_tip(), *angles)
        if method == "eh":
            collision = collision.off_tip()
            eta1, eta2, _ = collision.coulomb()
            j = matrix_element(j, bracket, eta1 + eta2, *_waves(collision, excess))
        phase_space = 3 / (8 * np.pi) * LOG_SLOPE * collision.p1 * collision.p2
        return phase_space * np.maximum(j, 0.0) / recoil / recoil

    angles = {"mu1": (mu1, COSINE), "mu2": (mu2, COSINE), "phi": (phi, FINITE)}
    arguments = electron_arguments(p1, w, Z) | {"w": (w, _FRACTION)} | angles
    return pointwise(compute, arguments, batch=4096, seconds=3e-5)


def _waves(collision: Collision, excess: Array) -> tuple[Array, Array]:
    """Return G / (xi - 1) and G_u, solving once for each distinct collision."""
    keys = np.stack([collision.omega, collision.t2, collision.Z])
    distinct, points = np.unique(keys, axis=1, return_inverse=True)
    shared = Collision(*distinct)
    points = points.ravel()
    wave = CoulombWave(shared.coulomb(), 2 * shared.born_logarithm, _DEPTH)
    excess = np.maximum(excess, 1e-100)
    value, slope = wave.at(points, np.log1p(excess)).T
    return value / excess, slope


class _Magnitude:
    """What a formula would give if none of its terms cancelled.

    The ratio of this to the true value bounds the growth of rounding errors,
    provided that nothing cancels in a divisor.
    """

    def __init__(self, value: Any) -> None:
        self.size: Array = (
            value.size if isinstance(value, _Magnitude) else np.abs(value)
        )

    def __add__(self, other: Any) -> "_Magnitude":
        return _Magnitude(self.size + _Magnitude(other).size)

    def __mul__(self, other: Any) -> "_Magnitude":
        return _Magnitude(self.size * _Magnitude(other).size)

    def __truediv__(self, other: Any) -> "_Magnitude":
        return _Magnitude(self.size / _Magnitude(other).size)

    def __rtruediv__(self, other: Any) -> "_Magnitude":
        return _Magnitude(other) / self

    def __pow__(self, power: int) -> "_Magnitude":
        return _Magnitude(self.size**power)

    def __neg__(self) -> "_Magnitude":
        return self

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __mul__


def _accurate_terms(collision: Collision, mu1: Array, mu2: Array, phi: Array) -> Array:
    """Evaluate `_terms` in float64, and again with more digits where they cancel."""
    inputs = (collision.omega, collision.t2, mu1, mu2, np.sin(phi / 2))
    variables = _variables(*inputs)
    terms = np.array(_terms(*variables))
    sizes = np.array([term.size for term in _terms(*map(_Magnitude, variables))])
    scales = np.abs(terms)
    # G depends on xi - 1 through xi, and amplifies an error in it by about eta2.
    sizes[_EXCESS] *= 1 + collision.coulomb().eta2
    scales[_EXCESS] += 1
    lossy = ~(sizes < _TOLERATED_LOSS * scales).all(axis=0)
    if lossy.any():
        exact = np.frompyfunc(Decimal, 1, 1)(np.array(inputs)[:, lossy])
        with extended_precision(collision.omega.min(), collision.t2.min()):
            terms[:, lossy] = _terms(*_variables(*exact))
    return terms


def _variables(
    omega: Any, t2: Any, mu1: Any, mu2: Any, half_sine: Any
) -> tuple[Any, ...]:
    """Return the arguments of `_terms`, each free of cancellation."""

    def electron(t: Any, mu: Any) -> tuple[Any, ...]:
        gamma, p = 1 + t, np.sqrt(t * (t + 2))
        kappa = 2 * (1 / (gamma + p) + p * (1 - mu))
        return gamma, p, p * mu, p * np.sqrt((1 - mu) * (1 + mu)), kappa

    return omega, 2 * half_sine**2, *electron(t2 + omega, mu1), *electron(t2, mu2)


def _terms(omega: Any, versine: Any, *electrons: Any) -> tuple[Any, Any, Any, Any]:
    """Return q^2, xi - 1, J and J - 2 d D1 + d^2 D2 of ``eq:EH_G_final_G0``."""
    g1, p1, pi1, chi1, k1, g2, p2, pi2, chi2, k2 = electrons
    pp, kk = p1 * p2, k1 * k2
    twist = 2 * chi1 * chi2 * versine
    chi12 = chi1 * chi2 - twist / 2
    pi12 = pi1 * pi2 + chi12
    across = (chi1 - chi2) ** 2 + twist
    q2 = (pi1 - pi2 - omega) ** 2 + across
    mu_omega2 = (p1 + p2) ** 2 - omega**2
    xi = mu_omega2 * q2 / (kk * omega**2)
    kappa, rho = g1 / p1 + g2 / p2, 1 / p1 + 1 / p2
    recoil = 2 * omega**2 / kk
    a1, a2 = chi1 / k1, chi2 / k2
    one, two = (4 * g1**2 - q2) * a2**2, (4 * g2**2 - q2) * a1**2
    tau12 = 4 * g1 * g2 - q2

    def ell(p: Any, pi: Any, other_p: Any, gain: Any) -> Any:
        along = pi1 + pi2 - gain
        inner = pi * (pi12 + other_p**2) - along * pp + (2 - pi1 * pi2) * gain
        return kappa * inner + 2 * gain / p * along

    l1, l2 = ell(p1, pi1, p2, omega) / k1, ell(p2, pi2, p1, -omega) / k2
    l3 = 1 - pi1 * pi2 / pp + (g1 + g2) * (g1 + g2 + pi1 + pi2) / pp**2
    l3 = mu_omega2 * l3 - 2 * rho**2
    ratio = omega / rho

    j = 4 * (g2 * a1 - g1 * a2) ** 2 - (a1 - a2) ** 2 * q2
    j = j + tau12 * twist / kk + across * recoil
    d1 = one - two + (chi1**2 - chi2**2) * recoil + (l1 + l2) * ratio
    d2 = one + two + 2 * tau12 * chi12 / kk + ratio * (l3 * ratio - 2 * (l1 - l2))
    d2 = d2 + (chi1**2 + chi2**2 + 2 * chi12 + 4) * recoil
    delta = -omega * (g1 + g2) / (pp * kappa) ** 2 * xi
    return q2, xi - 1, j, j + delta * (delta * d2 - 2 * d1)
