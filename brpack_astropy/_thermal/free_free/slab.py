"""Radiative transfer through a uniform slab of thermal plasma."""

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._core.arguments import FREQUENCY, CheckedArray, read, unpack, with_unit
from ..._core.arrays import Array, as_float
from ..._core.blocks import ignore_float_errors
from ..._core.docstrings import shared_parameters
from ..._core.domain import FINITE
from ..._core.samples import takes_distributions
from ..._core.spectral_units import INTENSITY, Conversion, conversion, conversion_advice
from ..plasma.collisions import Gas, Medium, read_column, read_plasma
from ..plasma.ions import Ions
from . import formulae


@shared_parameters
@takes_distributions
@ignore_float_errors
def optical_depth(
    frequency: u.Quantity,
    temperature: u.Quantity,
    emission_measure: u.Quantity,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
) -> u.Quantity:
    r"""Return the optical depth of an isothermal column.

    .. math:: \tau_\nu = \int \alpha_\nu \, dl

    Parameters
    ----------
    <frequency>
    <temperature>
    <emission_measure>
    <ions>
    <method>
    <electron_electron>

    Returns
    -------
    Quantity
        Dimensionless.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV (300 keV with ``electron_electron``).

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> brpack.optical_depth(1 * u.GHz, 1e4 * u.K, 1e6 * u.pc / u.cm**6).round(5)
    <Quantity 0.32601>
    """
    plasma = read_plasma(Z, ions, method, electron_electron)
    column = read_column(plasma, temperature, emission_measure)
    nu = read("frequency", frequency, FREQUENCY)
    return with_unit(column.evaluate_and_warn(formulae.absorption, nu), u.one)


@shared_parameters
@takes_distributions
@ignore_float_errors
def intensity(
    frequency: u.Quantity,
    temperature: u.Quantity,
    emission_measure: u.Quantity,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
    background: u.Quantity | None = None,
) -> u.Quantity:
    r"""Return the specific intensity that leaves an isothermal slab.

    .. math:: I_\nu = B_\nu(T) \, (1 - e^{-\tau_\nu}) + I_{\rm bg} \, e^{-\tau_\nu}

    Parameters
    ----------
    <frequency>
    <temperature>
    <emission_measure>
    <ions>
    <method>
    <electron_electron>
    <background>

    Returns
    -------
    Quantity
        In erg / (s cm2 Hz sr), accurate at any optical depth.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV (300 keV with ``electron_electron``).

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> value = brpack.intensity(30 * u.GHz, 7000 * u.K, 100 * u.pc / u.cm**6)
    >>> value.to(u.kJy / u.sr).round(3)
    <Quantity 7.714 kJy / sr>
    """
    plasma = read_plasma(Z, ions, method, electron_electron)
    column = read_column(plasma, temperature, emission_measure)
    return _brightness(frequency, column, background, INTENSITY)


@shared_parameters
@takes_distributions
@ignore_float_errors
def brightness_temperature(
    frequency: u.Quantity,
    temperature: u.Quantity,
    emission_measure: u.Quantity,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
    background: u.Quantity | None = None,
) -> u.Quantity:
    r"""Return the Rayleigh-Jeans brightness temperature of an isothermal slab.

    .. math:: T_b = \frac{c^2 I_\nu}{2 k \nu^2}

    Parameters
    ----------
    <frequency>
    <temperature>
    <emission_measure>
    <ions>
    <method>
    <electron_electron>
    <background>

    Returns
    -------
    Quantity
        In K. Without a background it never exceeds ``temperature``.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV (300 keV with ``electron_electron``).

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> em = 100 * u.pc / u.cm**6
    >>> brpack.brightness_temperature(30 * u.GHz, 7000 * u.K, em).to(u.uK).round(2)
    <Quantity 278.98 uK>
    """
    plasma = read_plasma(Z, ions, method, electron_electron)
    column = read_column(plasma, temperature, emission_measure)
    return _brightness(frequency, column, background, u.K)


def _brightness(
    frequency: u.Quantity,
    column: Medium,
    background: u.Quantity | None,
    unit: u.UnitBase,
) -> u.Quantity:
    checked_frequency = read("frequency", frequency, FREQUENCY)
    from_kelvin = conversion(u.K, unit)

    def emitted(nu: Array, gas: Gas) -> Array:
        return from_kelvin(formulae.slab(nu, gas), nu)

    if background is None:
        return with_unit(column.evaluate_and_warn(emitted, checked_frequency), unit)
    checked_background, from_background = read_background(background, unit)

    def total(nu: Array, incident: Array, gas: Gas) -> Array:
        transmitted = incident * np.exp(-formulae.absorption(nu, gas))
        return emitted(nu, gas) + from_background(transmitted, nu)

    return with_unit(
        column.evaluate_and_warn(total, checked_frequency, checked_background), unit
    )


def read_background(
    value: u.Quantity, target: u.UnitBase
) -> tuple[CheckedArray, Conversion]:
    """Check a background, which noise may make negative, and find its conversion."""
    raw, unit, mask = unpack("background", value)
    allowed = "background must be a specific intensity or a Rayleigh-Jeans temperature"
    if unit is None:
        raise TypeError(f"{allowed}; got {value!r} with no unit")
    try:
        convert = conversion(unit, target)
    except u.UnitConversionError:
        raise u.UnitConversionError(
            f"{allowed}; got unit '{unit}'. {conversion_advice(unit)}"
        ) from None
    extremes = FINITE.check("background", raw, unit=unit)
    return CheckedArray("background", raw, as_float, *extremes, mask), convert
