"""The two kelvins of brightness, and the units that other packages have for them.

PySM and Cosmoglobe each define K_RJ and K_CMB as units of their own, which do not
convert to astropy's kelvin. They are recognised here by their names.
"""

from functools import cache
from typing import Any

import astropy.units as u

RAYLEIGH_JEANS, CMB = KELVINS = ("rayleigh-jeans", "cmb")
_MEANINGS = {"K_RJ": RAYLEIGH_JEANS, "K_CMB": CMB}


def is_plain_kelvin(unit: Any) -> bool:
    """Say whether a unit is a multiple of astropy's kelvin, which may mean either."""
    return isinstance(unit, u.UnitBase) and bool(unit.is_equivalent(u.K, None))


def named_kelvin(unit: Any) -> str | None:
    """Return the kelvin that a multiple of K_RJ or K_CMB is, and otherwise None."""
    if not isinstance(unit, u.UnitBase) or isinstance(unit, u.UnrecognizedUnit):
        return None
    plain = unit.decompose()
    return _MEANINGS.get(plain.bases[0].name) if plain.powers == [1] else None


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
        if name in _stand_ins():
            known = _enabled_or_stand_in(name)
            return u.Unit(scale) * known if scale else known
    return unit


def _enabled_or_stand_in(name: str) -> u.UnitBase:
    """Prefer a multiple of another package's unit, which converts to its others."""
    stand_in = _stand_ins()[name].decompose()
    enabled = u.Unit(stand_in.bases[0].name, parse_strict="silent")
    if isinstance(enabled, u.UnrecognizedUnit):
        return _stand_ins()[name]
    return u.Unit(stand_in.scale * enabled)


@cache
def _stand_ins() -> dict[str, u.UnitBase]:
    units: dict[str, u.UnitBase] = {}
    for name in _MEANINGS:
        u.def_unit(name, prefixes=True, namespace=units)  # which enables nothing
    return units
