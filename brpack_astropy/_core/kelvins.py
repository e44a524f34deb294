"""The two meanings of kelvin for a brightness: Rayleigh-Jeans and CMB temperature.

PySM and Cosmoglobe each define K_RJ and K_CMB as units of their own, which do not
convert to astropy's kelvin. They are recognised here by their names.
"""

from functools import cache
from typing import Any

import astropy.units as u

RAYLEIGH_JEANS, CMB = KELVINS = ("rayleigh-jeans", "cmb")
_CONVENTIONS = {"K_RJ": RAYLEIGH_JEANS, "K_CMB": CMB}


def is_plain_kelvin(unit: Any) -> bool:
    """Say whether a unit is a multiple of astropy's kelvin, which may mean either."""
    return isinstance(unit, u.UnitBase) and bool(unit.is_equivalent(u.K, None))


def named_kelvin(unit: Any) -> str | None:
    """Return the convention of a multiple of K_RJ or K_CMB; None for other units."""
    if not isinstance(unit, u.UnitBase) or isinstance(unit, u.UnrecognizedUnit):
        return None
    plain = unit.decompose()
    return _CONVENTIONS.get(plain.bases[0].name) if plain.powers == [1] else None


def is_kelvin(unit: Any) -> bool:
    """Say whether a brightness in this unit is a temperature."""
    return is_plain_kelvin(unit) or named_kelvin(unit) is not None


def parse_unit(unit: Any) -> u.UnitBase:
    """Return ``Unit(unit)``, and know K_RJ and K_CMB even if they are not enabled."""
    parsed = recognized(u.Unit(unit, parse_strict="silent"))
    return u.Unit(parsed.name) if isinstance(parsed, u.UnrecognizedUnit) else parsed


def recognized(unit: Any) -> Any:
    """Replace an unrecognised unit, such as a FITS file's "uK_CMB", if we know it."""
    if isinstance(unit, u.UnrecognizedUnit):
        scale, _, name = unit.name.rpartition(" ")
        if name in _fallback_units():
            known = _enabled_or_fallback(name)
            return u.Unit(scale) * known if scale else known
    return unit


def _enabled_or_fallback(name: str) -> u.UnitBase:
    """Return the named unit in terms of another package's, if that has enabled it.

    The result then converts to the other units of that package.
    """
    fallback = _fallback_units()[name].decompose()
    enabled = u.Unit(fallback.bases[0].name, parse_strict="silent")
    if isinstance(enabled, u.UnrecognizedUnit):
        return _fallback_units()[name]
    return u.Unit(fallback.scale * enabled)


@cache
def _fallback_units() -> dict[str, u.UnitBase]:
    """Define K_RJ and K_CMB with their prefixes, for when no other package has."""
    units: dict[str, u.UnitBase] = {}
    for name in _CONVENTIONS:
        u.def_unit(name, prefixes=True, namespace=units)  # which enables nothing
    return units
