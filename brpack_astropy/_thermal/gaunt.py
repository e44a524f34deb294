"""Thermally averaged Gaunt factors."""

from collections.abc import Callable

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._core.arguments import FREQUENCY, TEMPERATURE, Operand, read
from .._core.arrays import Array
from .._core.blocks import evaluate, quietly, with_unit
from .._core.constants import ELECTRON_REST_KELVIN
from .._core.docstrings import shared_parameters
from .._core.domain import check_choice
from .._core.resampling import resampled
from ..tables import _thermal
from ..tables._family import LOG_REST_HERTZ
from ..theory._maxwellian import (
    log_mean_square_gamma,
    normalization,
    total_mean_square_gamma,
)
from ..theory._methods import Method, thermal_method
from .plasma import Plasma, read_plasma

CONVENTIONS = ("standard", "relativistic", "itoh")


@shared_parameters
@quietly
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
        Dimensionless, and within 1e-6 of `brpack_astropy.theory.thermal_gaunt`.
        :math:`\bar g` grows as :math:`\omega^2`, and is infinite in float64 above
        about 1e174 Hz.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> brpack.gaunt_factor(1 * u.GHz, 1e4 * u.K).round(5)
    <Quantity 5.96227>
    """
    values = gaunt_values(
        read("frequency", frequency, FREQUENCY),
        read("temperature", temperature, TEMPERATURE),
        read_plasma(Z),
        thermal_method(method),
        check_choice("convention", convention, CONVENTIONS),
    )
    return with_unit(values, u.one)


def gaunt_values(
    frequency: Operand,
    temperature: Operand,
    plasma: Plasma,
    method: Method,
    convention: str,
) -> Array:
    """Do the work of `gaunt_factor`, on checked arguments."""
    lookup = _thermal.spectral(
        method, plasma.blend, False, frequency.low, frequency.high
    )

    def kernel(nu: Array, kelvin: Array, Z: Array) -> Array:
        log_nu = np.log(nu)
        return _in_convention(
            lookup(log_nu, np.log(kelvin), Z),
            kelvin,
            method,
            convention,
            lambda theta: log_mean_square_gamma(log_nu - LOG_REST_HERTZ, theta),
        )

    operands = frequency, temperature, plasma.charge
    return evaluate(resampled(kernel, *operands), *operands)


@shared_parameters
@quietly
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
        Dimensionless, to a numerical precision of 1e-6.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> brpack.total_gaunt_factor(1e6 * u.K).round(4)
    <Quantity 1.4009>
    """
    chosen, plasma = thermal_method(method), read_plasma(Z)
    check_choice("convention", convention, CONVENTIONS)
    checked_temperature = read("temperature", temperature, TEMPERATURE)
    lookup = _thermal.total(chosen, plasma.blend, False)

    def kernel(kelvin: Array, Z: Array) -> Array:
        return _in_convention(
            lookup(np.log(kelvin), Z),
            kelvin,
            chosen,
            convention,
            lambda theta: np.log(total_mean_square_gamma(theta)),
        )

    return with_unit(evaluate(kernel, checked_temperature, plasma.charge), u.one)


def _in_convention(
    log_gaunt: Array,
    kelvin: Array,
    method: Method,
    convention: str,
    log_boost: Callable[[Array], Array],
) -> Array:
    if convention == "relativistic":
        return np.exp(log_gaunt - log_boost(kelvin / ELECTRON_REST_KELVIN))
    if convention == "itoh" and method.relativistic:
        return np.exp(log_gaunt) * normalization(kelvin / ELECTRON_REST_KELVIN)
    return np.exp(log_gaunt)


@shared_parameters
@quietly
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
        lambda kelvin: normalization(kelvin / ELECTRON_REST_KELVIN),
        read("temperature", temperature, TEMPERATURE),
    )
    return with_unit(values, u.one)
