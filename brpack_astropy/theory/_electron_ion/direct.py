"""Gaunt factors of one electron and of a Maxwellian, computed directly."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Array
from ..._core.domain import CHARGE, POSITIVE, THETA
from ..._core.pointwise import electron_arguments, pointwise
from .._collision import Collision
from .._maxwellian import COARSE_RULE, FINE_RULE, Rule
from .._soft_photons import LOG_SOFTEST, at_fraction, extend_to_soft_photons
from .coulomb_wave import sommerfeld
from .dirac_difference.anywhere import dirac_difference
from .elwert_haug import elwert_haug
from .methods import (
    METHODS,
    Solvers,
    electron_formula,
    thermal_method,
)

DIRECT = Solvers(
    elwert_haug, sommerfeld, lambda c: elwert_haug(c) + dirac_difference(c)
)

_LOG_HARDEST = 55.0  # ln(omega) above which a power law holds to 1e-11


def electron_gaunt(
    p1: ArrayLike, w: ArrayLike, Z: ArrayLike = 1, method: str = "eh"
) -> Array:
    r"""Compute the Gaunt factor of one electron.

    .. math::

        \frac{d\sigma}{d\omega} =
        \frac{2 \alpha Z^2}{\sqrt{3}} \frac{\sigma_T}{p_1^2 \omega} \, g(\omega, p_1)

    Parameters
    ----------
    p1 : array-like
        Momentum before emission in units of :math:`m_e c`, from 5e-8 to 1e3.
    w : array-like
        Photon energy over kinetic energy, :math:`\omega / (\gamma_1 - 1)`, in (0, 1].
    Z : array-like
        Charge of the ion, from 1 to 36.
    method : str
        Any of the :ref:`methods <methods>` but ``"draine"``.

    Returns
    -------
    numpy.ndarray
        :math:`g`, to a numerical precision of 1e-8 or better. ``"dirac"`` is
        `dirac_gaunt` in that function's range, and :ref:`interpolated
        <dirac-limits>` elsewhere, at 5 to 60 s for each ``p1`` and ``Z``.

    See Also
    --------
    brpack_astropy.electron_gaunt_factor : The same from a table, far faster.

    Examples
    --------
    >>> from brpack_astropy import theory
    >>> print(f"{theory.electron_gaunt(0.02141, 0.8124):.8f}")
    1.04862337
    """
    formula = electron_formula(method)
    seconds = METHODS[method].seconds
    return pointwise(
        partial(at_fraction, lambda collision: formula(collision, DIRECT)),
        electron_arguments(p1, w, Z),
        batch=128 if seconds else 16384,
        seconds=seconds,
    )


def thermal_gaunt(
    x: ArrayLike, theta: ArrayLike, Z: ArrayLike = 1, method: str = "eh"
) -> Array:
    r"""Compute the thermally averaged Gaunt factor, in the standard convention.

    .. math::

        \bar g = \int_0^\infty e^{-s} \, g(\omega, \gamma_1 = 1 + \omega + \theta s)
        \, ds, \qquad \omega = x \theta

    Parameters
    ----------
    x : array-like
        :math:`h\nu / kT`, any positive number.
    theta : array-like
        :math:`kT / m_e c^2`, from 1.6864e-10 (1 K) to 30.
    Z : array-like
        Charge of the ion, from 1 to 36.
    method : str
        One of the :ref:`methods <methods>`.

    Returns
    -------
    numpy.ndarray
        :math:`\bar g`, to a numerical precision of 1e-8 or better. Each value costs
        a hundred values of `electron_gaunt`. For ``"dirac"`` it costs ten, and the
        average of the difference from ``"eh"`` is good to 1e-3 of itself.

    See Also
    --------
    brpack_astropy.gaunt_factor : The same from a table, far faster.

    Examples
    --------
    >>> from brpack_astropy import theory
    >>> print(f"{theory.thermal_gaunt(2.641e-6, 0.002453):.7f}")
    7.5344149
    """
    chosen = thermal_method(method)
    terms = _terms(method)
    _, costliest_rule = terms[-1]

    def compute(x: Array, theta: Array, Z: Array) -> Array:
        log_x, log_theta = np.log(x), np.log(theta)
        if chosen.log_thermal:
            return np.exp(chosen.log_thermal(log_x + log_theta, log_theta, Z))

        def at(log_x: Array) -> Array:
            omega = np.exp(np.minimum(log_x + log_theta, _LOG_HARDEST))
            return sum(rule.average(part, omega, theta, Z) for part, rule in terms)

        beyond = np.maximum(log_x + log_theta - _LOG_HARDEST, 0.0)
        growth = np.exp(chosen.hard_power * beyond)
        return extend_to_soft_photons(at, log_x, LOG_SOFTEST) * growth

    return pointwise(
        compute,
        {"x": (x, POSITIVE), "theta": (theta, THETA), "Z": (Z, CHARGE)},
        batch=16384 if chosen.log_thermal else 2 if chosen.seconds else 128,
        seconds=chosen.seconds * costliest_rule.ratios.size,
    )


def _terms(method: str) -> list[tuple[Callable[[Collision], Array], Rule]]:
    """Return the terms of a method's integrand with their rules, the costliest last."""
    if method == "dirac":  # its difference is small, and takes seconds at each node
        return [*_terms("eh"), (dirac_difference, COARSE_RULE)]
    return [(partial(METHODS[method].integrand, solvers=DIRECT), FINE_RULE)]
