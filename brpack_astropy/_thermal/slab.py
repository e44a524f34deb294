"""Radiative transfer through a uniform slab of thermal plasma."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._core.arguments import (
    EMISSION_MEASURE,
    FREQUENCY,
    TEMPERATURE,
    Operand,
    read,
    unpack,
)
from .._core.arrays import Array, as_float
from .._core.blocks import in_place, quietly, with_unit
from .._core.docstrings import shared_parameters
from .._core.domain import NOT_NEGATIVE
from .._core.spectral_units import INTENSITY, Conversion, conversion
from ..theory._methods import thermal_method
from .plasma import Ions, read_plasma
from .radiation import ABSORPTION, Formula, blackbody_kelvin, radiate
from .validity import warn_if_hot


@shared_parameters
def optical_depth(
    frequency: u.Quantity,
    temperature: u.Quantity,
    emission_measure: u.Quantity,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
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

    Returns
    -------
    Quantity
        Dimensionless.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> brpack.optical_depth(1 * u.GHz, 1e4 * u.K, 1e6 * u.pc / u.cm**6).round(5)
    <Quantity 0.32601>
    """
    arguments = frequency, temperature, emission_measure, Z, ions, method
    return _column(ABSORPTION, u.one, *arguments)


@shared_parameters
def intensity(
    frequency: u.Quantity,
    temperature: u.Quantity,
    emission_measure: u.Quantity,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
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
    <background>

    Returns
    -------
    Quantity
        In erg / (s cm2 Hz sr), accurate at any optical depth.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> value = brpack.intensity(30 * u.GHz, 7000 * u.K, 100 * u.pc / u.cm**6)
    >>> value.to(u.kJy / u.sr).round(3)
    <Quantity 7.714 kJy / sr>
    """
    arguments = frequency, temperature, emission_measure, Z, ions, method
    return _slab(INTENSITY, background, *arguments)


@shared_parameters
def brightness_temperature(
    frequency: u.Quantity,
    temperature: u.Quantity,
    emission_measure: u.Quantity,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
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
    <background>

    Returns
    -------
    Quantity
        In K. Without a background it never exceeds ``temperature``.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> em = 100 * u.pc / u.cm**6
    >>> brpack.brightness_temperature(30 * u.GHz, 7000 * u.K, em).to(u.uK).round(2)
    <Quantity 278.98 uK>
    """
    arguments = frequency, temperature, emission_measure, Z, ions, method
    return _slab(u.K, background, *arguments)


def slab_opacity(depth: Array) -> Array:
    """Return 1 - exp(-depth), a slab's share of a blackbody, in place of ``depth``."""
    for step in (np.negative, np.expm1, np.negative):
        depth = in_place(step, depth)
    return depth


def glow(opacity: Callable[[Array], Array], from_kelvin: Conversion) -> Formula:
    """Return the formula for the mean brightness of a body of some shape."""

    def finish(log_depth: Array, nu: Array, kelvin: Array) -> Array:
        brightness = opacity(in_place(np.exp, log_depth))
        brightness *= blackbody_kelvin(nu, kelvin)
        return from_kelvin(brightness, nu)

    return ABSORPTION._replace(finish=finish)


@quietly
def _column(
    formula: Formula,
    unit: u.UnitBase,
    frequency: u.Quantity,
    temperature: u.Quantity,
    emission_measure: u.Quantity,
    Z: ArrayLike | None,
    ions: Ions,
    method: str,
    *others: Operand,
) -> u.Quantity:
    values = radiate(
        formula,
        read("frequency", frequency, FREQUENCY),
        kelvin := read("temperature", temperature, TEMPERATURE),
        read_plasma(Z, ions),
        thermal_method(method),
        [read("emission_measure", emission_measure, EMISSION_MEASURE)],
        *others,
    )
    warn_if_hot(kelvin.high)
    return with_unit(values, unit)


def _slab(unit: u.UnitBase, background: u.Quantity | None, *rest: Any) -> u.Quantity:
    own = glow(slab_opacity, conversion(u.K, unit))
    if background is None:
        return _column(own, unit, *rest)
    operand, convert = _read_background(background, unit)

    def finish(log_depth: Array, nu: Array, kelvin: Array, behind: Array) -> Array:
        transmitted = behind * np.exp(-np.exp(log_depth))
        return own.finish(log_depth, nu, kelvin) + convert(transmitted, nu)

    return _column(own._replace(finish=finish), unit, *rest, operand)


@quietly
def _read_background(
    value: u.Quantity, target: u.UnitBase
) -> tuple[Operand, Conversion]:
    raw, unit, mask = unpack("background", value)
    allowed = "background must be a specific intensity or a Rayleigh-Jeans temperature"
    if unit is None:
        raise TypeError(f"{allowed}; got {value!r} with no unit")
    try:
        convert = conversion(unit, target)
    except u.UnitConversionError:
        raise u.UnitConversionError(f"{allowed}; got unit '{unit}'") from None
    extremes = NOT_NEGATIVE.check("background", raw, unit=unit)
    return Operand("background", raw, as_float, *extremes, mask), convert
