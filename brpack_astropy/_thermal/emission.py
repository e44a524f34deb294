"""Emission and absorption by a unit volume of thermal plasma."""

import math

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._core.arguments import DENSITY, FREQUENCY, TEMPERATURE, Operand, read
from .._core.arrays import Array
from .._core.blocks import evaluate, quietly, with_unit
from .._core.constants import KELVIN_PER_HERTZ
from .._core.docstrings import shared_parameters
from ..tables import _thermal
from ..theory._methods import thermal_method
from .plasma import Ions, read_plasma
from .radiation import (
    ABSORPTION,
    EMISSIVITY,
    LOG_EMISSION,
    PHOTON_RATE,
    Formula,
    radiate,
)
from .validity import warn_if_evanescent, warn_if_hot

EMISSIVITY_UNIT = u.erg / (u.s * u.cm**3 * u.Hz * u.sr)
ABSORPTION_UNIT = u.cm**-1
_RATE_UNIT = (u.cm**3 * u.s * u.keV) ** -1
_COOLING_UNIT = u.erg / (u.s * u.cm**3)


@shared_parameters
def emissivity(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
) -> u.Quantity:
    r"""Return the power emitted per volume, frequency and steradian.

    .. math::

        j_\nu = \frac{h}{4\pi} \frac{2\sqrt 2 \, \alpha}{\sqrt{3\pi\theta}} \,
        \sigma_T c \, e^{-h\nu/kT} R(\theta) \, n_e \sum_i n_i Z_i^2 \bar g_i

    Parameters
    ----------
    <frequency>
    <temperature>
    <densities>
    <ions>
    <method>

    Returns
    -------
    Quantity
        In erg / (s cm3 Hz sr), whatever the unit of ``frequency``.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV, and below the plasma frequency.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> print(f"{brpack.emissivity(1 * u.GHz, 1e4 * u.K, 1 / u.cm**3):.5e}")
    3.24605e-40 erg / (Hz s sr cm3)
    """
    arguments = frequency, temperature, n_e, n_i, Z, ions, method
    return _local(EMISSIVITY, EMISSIVITY_UNIT, *arguments)


@shared_parameters
def absorption_coefficient(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
) -> u.Quantity:
    r"""Return the absorption per length, net of stimulated emission.

    .. math:: \alpha_\nu = j_\nu / B_\nu(T)

    Parameters
    ----------
    <frequency>
    <temperature>
    <densities>
    <ions>
    <method>

    Returns
    -------
    Quantity
        In 1 / cm. It stays accurate where :math:`j_\nu` and :math:`B_\nu` underflow.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV, and below the plasma frequency.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> alpha = brpack.absorption_coefficient(1 * u.GHz, 1e4 * u.K, 1 / u.cm**3)
    >>> print(f"{alpha:.5e}")
    1.05654e-25 1 / cm
    """
    arguments = frequency, temperature, n_e, n_i, Z, ions, method
    return _local(ABSORPTION, ABSORPTION_UNIT, *arguments)


@shared_parameters
def photon_production_rate(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
) -> u.Quantity:
    r"""Return the photons emitted per volume, time and energy, in all directions.

    .. math:: \frac{dN}{dV \, dt \, d(h\nu)} = \frac{4\pi j_\nu}{h^2 \nu}

    Parameters
    ----------
    <frequency>
    <temperature>
    <densities>
    <ions>
    <method>

    Returns
    -------
    Quantity
        In 1 / (cm3 s keV).

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV, and below the plasma frequency.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> rate = brpack.photon_production_rate(1 * u.keV, 5 * u.keV, 1e-3 / u.cm**3)
    >>> print(f"{rate:.4e}")
    1.7119e-21 1 / (keV s cm3)
    """
    arguments = frequency, temperature, n_e, n_i, Z, ions, method
    return _local(PHOTON_RATE, _RATE_UNIT, *arguments)


@shared_parameters
@quietly
def cooling_rate(
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
) -> u.Quantity:
    r"""Return the power emitted per volume, at all frequencies and in all directions.

    .. math:: \Lambda = 4\pi \int_0^\infty j_\nu \, d\nu

    Parameters
    ----------
    <temperature>
    <densities>
    <ions>
    <method>

    Returns
    -------
    Quantity
        In erg / (s cm3). This is electron-ion bremsstrahlung alone: below about
        1e7 K, lines and recombination cool a real plasma faster.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> print(f"{brpack.cooling_rate(1e8 * u.K, 1 / u.cm**3):.4e}")
    1.6515e-23 erg / (s cm3)
    """
    checked_temperature = read("temperature", temperature, TEMPERATURE)
    densities = read_densities(n_e, n_i)
    plasma = read_plasma(Z, ions, neutral=n_i is None)
    lookup = _thermal.total(thermal_method(method), plasma.blend, True)
    constant = LOG_EMISSION + math.log(4 * math.pi / KELVIN_PER_HERTZ)

    def kernel(kelvin: Array, Z: Array, *densities: Array) -> Array:
        scale = plasma.log_strength(Z, *densities) + constant
        return np.exp(lookup(np.log(kelvin), Z) + scale) * kelvin

    values = evaluate(kernel, checked_temperature, plasma.charge, *densities)
    warn_if_hot(checked_temperature.high)
    return with_unit(values, _COOLING_UNIT)


def read_densities(n_e: u.Quantity, n_i: u.Quantity | None) -> list[Operand]:
    """Check the densities. Without ``n_i``, both of the pair are ``n_e``."""
    electrons = read("n_e", n_e, DENSITY)
    return [electrons, electrons if n_i is None else read("n_i", n_i, DENSITY)]


@quietly
def _local(
    formula: Formula,
    unit: u.UnitBase,
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None,
    Z: ArrayLike | None,
    ions: Ions,
    method: str,
) -> u.Quantity:
    nu = read("frequency", frequency, FREQUENCY)
    kelvin = read("temperature", temperature, TEMPERATURE)
    densities = read_densities(n_e, n_i)
    plasma = read_plasma(Z, ions, neutral=n_i is None)
    values = radiate(formula, nu, kelvin, plasma, thermal_method(method), densities)
    warn_if_hot(kelvin.high)
    warn_if_evanescent(nu, densities[0])
    return with_unit(values, unit)
