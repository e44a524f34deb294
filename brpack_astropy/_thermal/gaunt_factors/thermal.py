"""Thermally averaged Gaunt factors.

The tables give ln g in the standard convention. With omega = h nu / m c^2 and
theta = kT / m c^2, the others are

    relativistic:  g / [(1 + omega)^2 + 2 theta (1 + omega) + 2 theta^2]
    itoh:          g R(theta), where R is 1 for a non-relativistic method.

All arrays broadcast.
"""

from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._core.arguments import FREQUENCY, TEMPERATURE, read, with_unit
from ..._core.arrays import Array
from ..._core.blocks import evaluate, ignore_float_errors
from ..._core.constants import ELECTRON_REST_KELVIN
from ..._core.docstrings import shared_parameters
from ..._core.domain import check_choice
from ..._core.resampling import resampled
from ..._core.samples import takes_distributions
from ...tables import _thermal
from ...tables._family import LOG_REST_HERTZ, Blend
from ...theory._electron_ion.methods import Method, thermal_method
from ...theory._maxwellian import (
    log_mean_square_gamma,
    normalization,
    total_mean_square_gamma,
)
from ..plasma.ions import read_charge

CONVENTIONS = ("standard", "relativistic", "itoh")


class Gaunt(NamedTuple):
    """One definition of the thermal Gaunt factor, on plain arrays."""

    method: Method
    blend: Blend
    convention: str

    @resampled
    def spectral(self, nu: Array, temperature: Array, Z: Array) -> Array:
        """Return g at frequencies in Hz."""
        lookup = _thermal.spectral(self.method, self.blend, emission=False)
        log_nu = np.log(nu)
        log_gaunt = lookup(log_nu, np.log(temperature), Z)
        if self.convention == "relativistic":
            theta = temperature / ELECTRON_REST_KELVIN
            log_gaunt -= log_mean_square_gamma(log_nu - LOG_REST_HERTZ, theta)
        return self._normalized(np.exp(log_gaunt), temperature)

    def total(self, temperature: Array, Z: Array) -> Array:
        """Return g averaged over exp(-x) dx."""
        lookup = _thermal.total(self.method, self.blend, emission=False)
        gaunt = np.exp(lookup(np.log(temperature), Z))
        if self.convention == "relativistic":
            gaunt /= total_mean_square_gamma(temperature / ELECTRON_REST_KELVIN)
        return self._normalized(gaunt, temperature)

    def _normalized(self, gaunt: Array, temperature: Array) -> Array:
        if self.convention == "itoh" and self.method.relativistic:
            return gaunt * normalization(temperature / ELECTRON_REST_KELVIN)
        return gaunt


@shared_parameters
@takes_distributions
@ignore_float_errors
def gaunt_factor(
    frequency: u.Quantity,
    temperature: u.Quantity,
    Z: ArrayLike = 1,
    *,
    method: str = "eh",
    convention: str = "standard",
) -> u.Quantity:
    r"""Return the free-free Gaunt factor, averaged over a Maxwellian.

    .. math::

        \bar g = \int_0^\infty e^{-s} g(\omega, \gamma_1 = 1 + \omega + \theta s) \, ds,
        \qquad \omega = \frac{h\nu}{m_e c^2}, \quad \theta = \frac{kT}{m_e c^2}

    Parameters
    ----------
    <frequency>
    <temperature>
    <Z>
    <method>
    convention : {"standard", "relativistic", "itoh"}, optional
        :math:`\bar g`; or :math:`\bar g / [(1 + \omega)^2 + 2\theta(1 + \omega) +
        2\theta^2]`; or :math:`R(\theta) \bar g`, as Itoh and van Hoof tabulate it.

    Returns
    -------
    Quantity
        Dimensionless, and within 1e-6 of `brpack_astropy.theory.thermal_gaunt`
        (for ``"dirac"``, see :doc:`/accuracy`).
        :math:`\bar g` grows as :math:`\omega^2`, and is infinite in float64 above
        about 1e174 Hz.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> brpack.gaunt_factor(1 * u.GHz, 1e4 * u.K).round(5)
    <Quantity 5.96227>
    """
    ions = read_charge(Z)
    check_choice("convention", convention, CONVENTIONS)
    gaunt = Gaunt(thermal_method(method), ions.blend, convention)
    nu = read("frequency", frequency, FREQUENCY)
    T = read("temperature", temperature, TEMPERATURE)
    return with_unit(evaluate(gaunt.spectral, nu, T, ions.charge), u.one)


@shared_parameters
@takes_distributions
@ignore_float_errors
def total_gaunt_factor(
    temperature: u.Quantity,
    Z: ArrayLike = 1,
    *,
    method: str = "eh",
    convention: str = "standard",
) -> u.Quantity:
    r"""Return the Gaunt factor averaged over the emitted spectrum.

    .. math:: \langle g \rangle = \int_0^\infty e^{-x} \, \bar g(x, \theta) \, dx,
        \qquad x = h\nu / kT

    Parameters
    ----------
    <temperature>
    <Z>
    <method>
    convention : {"standard", "relativistic", "itoh"}, optional
        :math:`\langle g \rangle`; or :math:`\langle g \rangle / (1 + 4\theta +
        6\theta^2)`, the power relative to the corrected Kramers formula; or
        :math:`R(\theta) \langle g \rangle`, the power relative to the classical one.
        Only the last holds every relativistic factor of `cooling_rate`.

    Returns
    -------
    Quantity
        Dimensionless, to a numerical precision of 1e-6 (for ``"dirac"``, see
        :doc:`/accuracy`).

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> brpack.total_gaunt_factor(1e6 * u.K).round(4)
    <Quantity 1.4009>
    """
    ions = read_charge(Z)
    check_choice("convention", convention, CONVENTIONS)
    gaunt = Gaunt(thermal_method(method), ions.blend, convention)
    T = read("temperature", temperature, TEMPERATURE)
    return with_unit(evaluate(gaunt.total, T, ions.charge), u.one)


@shared_parameters
@takes_distributions
@ignore_float_errors
def maxwellian_normalization(temperature: u.Quantity) -> u.Quantity:
    r"""Return the ratio of the classical to the relativistic Maxwellian's norm.

    .. math::

        R(\theta) = \sqrt{\frac{\pi\theta}{2}} \frac{e^{-1/\theta}}{K_2(1/\theta)},
        \qquad \theta = \frac{kT}{m_e c^2}

    Parameters
    ----------
    <temperature>

    Returns
    -------
    Quantity
        Dimensionless, and exact to rounding error.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> brpack.maxwellian_normalization(1e8 * u.K).round(6)
    <Quantity 0.969132>
    """
    values = evaluate(
        lambda temperature: normalization(temperature / ELECTRON_REST_KELVIN),
        read("temperature", temperature, TEMPERATURE),
    )
    return with_unit(values, u.one)
