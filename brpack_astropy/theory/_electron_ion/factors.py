"""The paper's limits, factors and mappings."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Array
from ..._core.domain import NOT_NEGATIVE, THETA, check_choice
from ..._core.pointwise import electron_arguments, pointwise
from .._collision import LOG_SLOPE, Collision, elwert, kinetic_energy
from .._maxwellian import log_mean_square_gamma, normalization
from .._soft_photons import LOG_SOFTEST, at_fraction
from .dirac_difference.anywhere import soft_dirac_difference
from .direct import DIRECT
from .methods import METHODS


def elwert_factor(p1: ArrayLike, w: ArrayLike, Z: ArrayLike = 1) -> Array:
    r"""Compute the Elwert factor, which corrects the Born approximation near the tip.

    .. math::

        \mathcal{F}_E = \frac{\eta_2}{\eta_1}
        \frac{1 - e^{-2\pi\eta_1}}{1 - e^{-2\pi\eta_2}},
        \qquad \eta_i = \alpha Z \gamma_i / p_i

    Parameters
    ----------
    p1, w, Z : array-like
        As for `electron_gaunt`.

    Returns
    -------
    numpy.ndarray
        The factor. It is infinite at ``w = 1``, where the Born value is zero.

    Examples
    --------
    >>> from brpack_astropy import theory
    >>> print(f"{theory.elwert_factor(0.1, 0.5):.4f}")
    1.0899
    """
    return pointwise(
        lambda *point: elwert(Collision.from_fraction(*point)),
        electron_arguments(p1, w, Z),
    )


def soft_photon_gaunt(
    p1: ArrayLike, w: ArrayLike, Z: ArrayLike = 1, method: str = "nr"
) -> Array:
    r"""Compute the limit of a Gaunt factor for :math:`w \ll 1`.

    .. math::

        g_{\rm NR} &\to \frac{\sqrt 3}{2\pi} \mathcal{F}_E \left[
        \ln\frac{4\eta_1\eta_2}{(\eta_1 - \eta_2)^2} - 2\,{\rm Re}\,H(i\eta_1) \right]

        g_{\rm Born} &\to \frac{\sqrt 3}{\pi} \left[
        \gamma_1^2 \left(\ln\frac{2 p_1^2}{\omega} - \frac12\right) - \frac14
        + \frac34 \left(\frac{\gamma_1}{p_1} - \lambda_1\right) \lambda_1 \right]

    Here :math:`H` is the harmonic number and :math:`\lambda_1 = {\rm asinh}\,p_1`.
    The paper lacks the 2 before :math:`{\rm Re}\,H`. The EH limit is linear in
    :math:`\ln w` too, with a constant that is found numerically. The exact limit
    is higher by a constant, which follows from Mott scattering.

    Parameters
    ----------
    p1, w, Z : array-like
        As for `electron_gaunt`.
    method : {"nr", "nr-corrected", "born", "bh", "eh", "dirac"}
        Whose limit to take.

    Returns
    -------
    numpy.ndarray
        The limiting form. It holds only where both :math:`w` and :math:`w\eta_1` are
        small; elsewhere it is returned as it is, and may be negative or not finite.

    Examples
    --------
    >>> from brpack_astropy import theory
    >>> print(f"{theory.soft_photon_gaunt(0.003, 1e-8):.3f}")
    10.104
    """
    limit = _SOFT_LIMITS[check_choice("method", method, _SOFT_LIMITS)]
    seconds = _SOFT_SECONDS.get(method, 0.0)
    return pointwise(
        partial(at_fraction, limit),
        electron_arguments(p1, w, Z),
        batch=128 if seconds else 16384,
        seconds=seconds,
    )


def _soft_non_relativistic(collision: Collision) -> Array:
    from scipy.special import digamma  # slow to import

    eta1, eta2, gap = collision.coulomb()
    harmonic = digamma(1 + 1j * eta1).real + np.euler_gamma
    logarithm = np.log(4 * eta1 * eta2 / gap**2)
    return LOG_SLOPE * elwert(collision) * (logarithm / 2 - harmonic)


def _soft_born(collision: Collision) -> Array:
    p, gamma = collision.p1, collision.gamma1
    rapidity = np.arcsinh(p)
    logarithm = np.log(2 * p * p / collision.omega) - 1 / 2
    rest = 3 / 4 * (gamma / p - rapidity) * rapidity - 1 / 4
    return LOG_SLOPE * (gamma**2 * logarithm + rest)


def _soft_elwert_haug(collision: Collision) -> Array:
    softest = Collision.from_fraction(collision.p1, np.exp(LOG_SOFTEST), collision.Z)
    distance = np.log(softest.omega / collision.omega)
    return DIRECT.elwert_haug(softest) + LOG_SLOPE * collision.gamma1**2 * distance


_SOFT_LIMITS = {
    "nr": _soft_non_relativistic,
    "nr-corrected": lambda c: c.gamma1**2 * _soft_non_relativistic(c),
    "born": _soft_born,
    "bh": lambda c: elwert(c) * _soft_born(c),
    "eh": _soft_elwert_haug,
    "dirac": lambda c: _soft_elwert_haug(c) + soft_dirac_difference(c.p1, c.Z),
}
_SOFT_SECONDS = {"eh": METHODS["eh"].seconds, "dirac": 0.1}


def hydrogen_equivalent(
    p1: ArrayLike, w: ArrayLike, Z: ArrayLike
) -> tuple[Array, Array]:
    r"""Map a point to the one where hydrogen has the same ``"nr"`` Gaunt factor.

    .. math::

        p_i^* = \frac{p_i / Z}{\sqrt{1 + (p_i / Z)^2 (Z^2 - 1)}},
        \qquad w^* = \frac{\gamma_1^* - \gamma_2^*}{\gamma_1^* - 1}

    Parameters
    ----------
    p1, w, Z : array-like
        As for `electron_gaunt`.

    Returns
    -------
    p1, w : numpy.ndarray
        The point for Z = 1. Its momentum can lie below the domain's 5e-8.

    Examples
    --------
    >>> from brpack_astropy import theory
    >>> p1, w = theory.hydrogen_equivalent(0.1, 0.5, Z=2)
    >>> print(f"{p1:.5f} {w:.5f}")
    0.04981 0.49860
    """

    def stretch(p: Array, Z: Array) -> Array:
        return Z * Z + p * p * (Z * Z - 1)

    def mapped_momentum(p1: Array, _: Array, Z: Array) -> Array:
        return p1 / np.sqrt(stretch(p1, Z))

    def mapped_fraction(p1: Array, w: Array, Z: Array) -> Array:
        old = Collision.from_fraction(p1, w, Z)
        new1, new2 = mapped_momentum(p1, w, Z), mapped_momentum(old.p2, w, Z)
        # omega* = (p1*^2 - p2*^2) / (gamma1* + gamma2*), without the subtraction.
        ratio = Z * Z / (stretch(p1, Z) * stretch(old.p2, Z))
        ratio *= (old.gamma1 + old.gamma2) / (np.hypot(1, new1) + np.hypot(1, new2))
        fraction = w * (ratio * kinetic_energy(p1) / kinetic_energy(new1))
        return np.where(w == 1, 1.0, np.minimum(fraction, 1.0))

    arguments = electron_arguments(p1, w, Z)
    return pointwise(mapped_momentum, arguments), pointwise(mapped_fraction, arguments)


def relativistic_kramers_factor(omega: ArrayLike, theta: ArrayLike) -> Array:
    r"""Compute the paper's :math:`\mathcal{I}(\omega, \theta)`.

    .. math::

        \mathcal{I} = \mathcal{R}(\theta)
        \left[(1 + \omega)^2 + 2\theta(1 + \omega) + 2\theta^2\right]

    Emission is proportional to :math:`\mathcal{I} \bar g^{\rm rel}`, which equals
    :math:`\mathcal{R} \bar g`.

    Parameters
    ----------
    omega : array-like
        :math:`h\nu / m_e c^2`, not negative.
    theta : array-like
        As for `thermal_gaunt`.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> from brpack_astropy import theory
    >>> print(f"{theory.relativistic_kramers_factor(0.1, 0.01):.5f}")
    1.20942
    """
    return pointwise(
        lambda omega, theta: (
            normalization(theta) * np.exp(log_mean_square_gamma(np.log(omega), theta))
        ),
        {"omega": (omega, NOT_NEGATIVE), "theta": (theta, THETA)},
    )
