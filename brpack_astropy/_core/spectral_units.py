"""Conversion between the many units of one spectrum.

Each kind of spectrum has a *native* unit, which is power per Hz in cgs. Any other unit
of it may count photons in place of energy, or be per wavelength, energy, wavenumber or
ln(nu), or be a temperature. All of these differ from the native unit by a factor

    scale * nu^power * cmb_response(nu)^-cmb,

where cmb_response = (y / sinh(y))^2 and y = h nu / (2 k T_CMB). A `Conversion` holds
those three numbers, so that astropy's units are consulted once and not at each call.
"""

from functools import lru_cache
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .arrays import Array
from .constants import BOLTZMANN, KELVIN_PER_HERTZ, LIGHT_SPEED, PLANCK
from .kelvins import CMB, RAYLEIGH_JEANS, is_kelvin, named_kelvin

FLUX_DENSITY = u.erg / (u.s * u.cm**2 * u.Hz)
INTENSITY = FLUX_DENSITY / u.sr
PER_BEAM = FLUX_DENSITY / u.beam
LUMINOSITY = u.erg / (u.s * u.Hz)
_NATIVE_UNITS = INTENSITY, FLUX_DENSITY, INTENSITY / u.cm, PER_BEAM, LUMINOSITY
INTENSITY_PER_KELVIN = 2 * BOLTZMANN / LIGHT_SPEED**2  # times nu^2
_CMB_TEMPERATURE = 2.7255  # K: Fixsen 2009, ApJ 707, 916
# Here 1 / cmb_response is 1e262, and it overflows float64 at 41 THz.
_HIGHEST_CMB_HERTZ = 3.5e13


class _Factor(NamedTuple):
    """A factor ``scale * nu**power`` on a spectrum in cgs, and the factor's unit."""

    unit: u.UnitBase
    scale: float
    power: int


_PER_WAVELENGTH = _Factor(u.Hz / u.cm, 1 / LIGHT_SPEED, 2)
# These turn a density per Hz into one per Hz, energy, wavelength, wavenumber or ln(nu).
_PER_INTERVAL = (
    _Factor(u.one, 1.0, 0),
    _Factor(u.Hz / u.erg, 1 / PLANCK, 0),
    _PER_WAVELENGTH,
    _Factor(u.Hz * u.cm, LIGHT_SPEED, 0),
    _Factor(u.Hz, 1.0, 1),
)
# These turn energy into energy, or into photons, which a unit may or may not name.
_ENERGY_OR_PHOTONS = (
    _Factor(u.one, 1.0, 0),
    _Factor(u.ph / u.erg, 1 / PLANCK, -1),
    _Factor(u.erg**-1, 1 / PLANCK, -1),
)


class Conversion(NamedTuple):
    """The factor ``scale * nu**power * cmb_response(nu)**-cmb`` between two units."""

    scale: float
    power: int = 0
    cmb: int = 0

    def __call__(self, values: Array, nu: Array) -> Array:
        """Convert values at frequencies in Hz."""
        # nu**power could overflow, which would turn a value of zero into NaN.
        for _ in range(abs(self.power)):
            values = values * nu if self.power > 0 else values / nu
        if self.cmb:
            if self.cmb > 0 and np.any(nu > _HIGHEST_CMB_HERTZ):
                raise ValueError(
                    "frequency must be at most 35 THz for CMB kelvin, which overflow "
                    f"on the Wien side; got {np.nanmax(nu):.4g} Hz"
                )
            return values * self.scale * cmb_response(nu) ** -self.cmb
        return values if self.scale == 1 else values * self.scale


def cmb_response(nu: Array) -> Array:
    """Return dB/dT of the CMB, over its Rayleigh-Jeans limit."""
    y = nu * (KELVIN_PER_HERTZ / _CMB_TEMPERATURE / 2) + 1e-300  # avoids 0 / 0
    return (y / np.sinh(y)) ** 2


@lru_cache(maxsize=256)
def per_hertz(unit: u.UnitBase) -> u.UnitBase | None:
    """Return the cgs unit of the same spectrum as power per Hz, if it is a spectrum."""
    if is_kelvin(unit):
        return INTENSITY
    natives = (n for n in _NATIVE_UNITS if _from_native(n, unit, RAYLEIGH_JEANS))
    return next(natives, None)


@lru_cache(maxsize=256)
def conversion(
    source: u.UnitBase,
    target: u.UnitBase,
    source_kelvin: str = RAYLEIGH_JEANS,
    target_kelvin: str = RAYLEIGH_JEANS,
) -> Conversion:
    """Find the conversion between two units of a spectrum, or raise an error.

    ``source_kelvin`` and ``target_kelvin`` say whether plain kelvin are Rayleigh-Jeans
    or CMB temperature. They are ignored for K_RJ and K_CMB.
    """
    for native in _NATIVE_UNITS:
        old = _from_native(native, source, source_kelvin)
        new = _from_native(native, target, target_kelvin)
        if old and new:
            return Conversion(
                new.scale / old.scale, new.power - old.power, new.cmb - old.cmb
            )
    if isinstance(target, u.UnitBase) and source.is_equivalent(target, None):
        return Conversion(source.to(target))
    raise u.UnitConversionError(
        f"a spectrum in '{source}' cannot be expressed in '{target}'. "
        + conversion_advice(source, target)
    )


def conversion_advice(*units: u.UnitBase) -> str:
    """Say what to do about units of a spectrum that do not fit."""
    if any(isinstance(unit, u.FunctionUnitBase) for unit in units):
        return "Use a linear unit, and convert the result to a logarithmic one."
    if u.mag in units:
        return "Plain magnitudes have no zero point: use u.ABmag, or a flux density."
    if u.one in units:
        return "A dimensionless value is neither a brightness nor a flux density."
    if any(per_hertz(unit) == LUMINOSITY for unit in units):
        return (
            "A luminosity is neither a flux nor a brightness: divide it by 4 pi times "
            "the square of the distance."
        )
    if any(per_hertz(unit) == PER_BEAM for unit in units):
        return (
            "A brightness per beam needs the beam's solid angle: convert it with "
            "value.to(u.Jy / u.sr, u.beam_angular_area(beam_area)), or multiply an "
            "unresolved source's by u.beam."
        )
    if any(unit.is_equivalent(u.mgy, None) for unit in units):
        return (
            "Maggies need a zero point: convert them with "
            "value.to(u.Jy, u.zero_point_flux(3631.1 * u.Jy))."
        )
    if {per_hertz(unit) for unit in units} <= {INTENSITY, FLUX_DENSITY}:
        return (
            "A surface brightness is per solid angle, or in kelvin. A flux density is "
            "that times the source's solid angle."
        )
    return "That is another kind of quantity."


def _intervals_of(unit: u.UnitBase) -> tuple[_Factor, ...]:
    """Return the spectral intervals that a unit may be per, from how it is written.

    Dimensions cannot tell Lsun / Angstrom from a flux per wavenumber. But a unit that
    is divided once by a length below the centimetre is per wavelength.
    """
    if any(length < u.cm for length in _dividing_lengths(unit)):
        return (_PER_WAVELENGTH,)
    return _PER_INTERVAL


def _dividing_lengths(unit: u.UnitBase) -> list[u.UnitBase]:
    factors = zip(unit.bases, unit.powers, strict=True)
    return [b for b, power in factors if power == -1 and b.is_equivalent(u.cm, None)]


def could_be_luminosity(unit: u.UnitBase) -> bool:
    """Say whether a flux is written just as a luminosity per wavelength is: W / m."""
    return (
        len(_dividing_lengths(unit)) == 1
        and per_hertz(unit) == FLUX_DENSITY
        and _from_native(LUMINOSITY, unit, RAYLEIGH_JEANS) is not None
    )


def _from_native(
    native: u.UnitBase, unit: u.UnitBase, kelvin: str
) -> Conversion | None:
    """Return the conversion from a native unit, or None if ``unit`` is another kind."""
    # A plain number has the dimensions of photons / (s Hz), but is not that.
    if not isinstance(unit, u.UnitBase) or unit.is_equivalent(u.one, None):
        return None
    if is_kelvin(unit):
        kelvin = named_kelvin(unit) or kelvin
        # An alias of plain kelvin, such as "Kcmb", shows its meaning only by name.
        if {CMB: "RJ", RAYLEIGH_JEANS: "CMB"}[kelvin] in str(unit).upper():
            raise u.UnitsError(f"the unit '{unit}' contradicts kelvin={kelvin!r}")
        scale = 1 / (unit.decompose().scale * INTENSITY_PER_KELVIN)
        if native != INTENSITY:
            return None
        return Conversion(scale, power=-2, cmb=int(kelvin == CMB))
    for counted in _ENERGY_OR_PHOTONS:
        for interval in _intervals_of(unit):
            candidate = native * counted.unit * interval.unit
            if candidate.is_equivalent(unit, None):
                scale = interval.scale * (counted.scale * candidate.to(unit))
                return Conversion(scale, interval.power + counted.power)
    return None
