"""The units of measurements, and of their differences."""

from typing import Any

import astropy.units as u

from ..._core.arrays import Array
from ..._core.kelvins import is_plain_kelvin, named_kelvin

HOW_TO_GIVE_A_UNIT = (
    "Multiply an array by its unit, or set the unit of a table's column, or the "
    "attrs['units'] of a pandas Series or a DataArray."
)


def is_logarithmic(unit: object) -> bool:
    return isinstance(unit, u.FunctionUnitBase)


def linear_unit(unit: Any) -> u.UnitBase:
    """Return the unit of the flux that a magnitude stands for, or else the unit."""
    return u.one if unit is None else getattr(unit, "physical_unit", unit)


def difference_unit(unit: Any) -> Any:
    """Return the unit of an error. That of a magnitude is mag, with no reference."""
    return getattr(unit, "function_unit", unit)


def is_log_ratio(unit: Any) -> bool:
    """Say whether a difference in a unit is the logarithm of a ratio."""
    return unit is not None and difference_unit(unit).is_equivalent(u.dex)


def is_magnitude(unit: Any) -> bool:
    """Say whether a unit grows as the flux falls, which dex and decibels do not."""
    return is_log_ratio(unit) and difference_unit(unit).to(u.dex) < 0


def is_per_beam(unit: Any) -> bool:
    return u.beam in linear_unit(unit).decompose().bases


def scale_between(name: str, unit: Any, wanted: Any) -> float:
    """Return the factor that converts a difference, or say what its unit must be."""
    if unit is wanted:
        return 1.0
    wanted = u.one if wanted is None else wanted
    if unit is None and wanted != u.one:
        raise TypeError(f"{name} must be a Quantity, in a unit like '{wanted}'")
    unit = u.one if unit is None else unit
    if not unit.is_equivalent(wanted, None):
        kind = "a plain number" if wanted == u.one else f"in a unit like '{wanted}'"
        raise u.UnitConversionError(f"{name} must be {kind}; got '{unit}'")
    return abs(unit.to(wanted))  # a magnitude is minus 0.4 dex


def scale_to_data(
    name: str, unit: Any, data_unit: Any, kelvin: str | None, power: int = 1
) -> float:
    """Return the factor that puts a difference, or a power of it, in the data's."""
    wanted = u.one if data_unit is None else difference_unit(data_unit)
    wanted = wanted if power == 1 else wanted**power
    if unit is not None and wanted == u.one and not unit.is_equivalent(u.one, None):
        raise u.UnitConversionError(
            f"data have no unit, but {name} is in '{unit}'. {HOW_TO_GIVE_A_UNIT}"
        )
    root = unit ** (1 / power) if power > 1 and unit is not None else unit
    if is_plain_kelvin(data_unit) and (own := named_kelvin(root)):
        if own != kelvin:
            raise u.UnitConversionError(
                f"{name} is in '{unit}', but the data are in plain '{data_unit}', "
                f"with kelvin={kelvin!r}. If they are in that kelvin too, pass "
                f"kelvin={own!r}. If not, convert {name} to theirs."
            )
    elif not (named_kelvin(data_unit) and is_plain_kelvin(root)):
        return scale_between(name, unit, wanted)
    # Both are in one kelvin, which only one of the units names.
    return (root.decompose().scale / data_unit.decompose().scale) ** power


def of_rows(array: Array, rows: Array) -> Array:
    """Select rows, unless all share one or all are wanted: a map is not copied."""
    if array is None or len(array) in (1, len(rows)):
        return array
    return array[rows]
