"""Units as exact text. `parse_unit` reads it."""

import astropy.units as u

from ..._core.kelvins import named_kelvin


def unit_to_text(unit: u.UnitBase) -> str:
    """Spell a unit exactly; ASDF's own spelling can round a scale, and has no erg."""
    if isinstance(unit, u.FunctionUnitBase | u.UnrecognizedUnit):
        return str(unit)
    if named_kelvin(unit) and isinstance(unit, u.PrefixUnit):
        return unit.name
    if not all(getattr(u, str(base), None) == base for base in unit.bases):
        unit = unit.decompose()  # a reader may not know the user's own units
    powers = zip(unit.bases, unit.powers, strict=True)
    factors = [f"{base}" if power == 1 else f"{base}{power}" for base, power in powers]
    return " ".join([repr(float(unit.scale))] * bool(unit.scale != 1) + factors)
