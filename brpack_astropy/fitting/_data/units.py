"""The units of measurements: of their errors, of the items of a list, and per beam."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.kelvins import named_kelvin
from .record import converted

HOW_TO_GIVE_A_UNIT = (
    "Multiply an array by its unit, or set the unit of a table's column, or the "
    "attrs['units'] of a pandas Series or a DataArray."
)


class Rows(NamedTuple):
    """Some rows of the data in one unit, with errors that a factor puts in it."""

    numbers: Array
    unit: Any
    data: Array
    error: Array = None
    error_scale: float = 1.0
    is_error_relative: bool = False  # if so, the errors are times the data too

    def in_unit(self, unit: Any) -> "Rows":
        """Convert the data linearly, and put the errors in the same unit."""
        data, error = converted(self.data, self.unit, unit, u.temperature()), self.error
        if error is not None and self.is_error_relative:
            error = error * self.error_scale * np.abs(data)
        elif error is not None:
            scale = scale_between("error", *map(difference_unit, (self.unit, unit)))
            error = error * (self.error_scale * scale)
        return Rows(self.numbers, unit, data, error)


def is_logarithmic(unit: object) -> bool:
    return isinstance(unit, u.FunctionUnitBase)


def linear_unit(unit: Any) -> u.UnitBase:
    """Return the unit of the flux that a magnitude stands for, or else the unit."""
    return u.one if unit is None else getattr(unit, "physical_unit", unit)


def difference_unit(unit: Any) -> Any:
    """Return the unit of an error. That of a magnitude is mag, with no reference."""
    return getattr(unit, "function_unit", unit)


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
        raise u.UnitConversionError(
            f"{name} must be in a unit like '{wanted}'; got '{unit}'"
        )
    return abs(unit.to(wanted))  # a magnitude is minus 0.4 dex


def scale_to_data(name: str, unit: Any, data_unit: Any, power: int = 1) -> float:
    """Return the factor that puts a difference, or a power of it, in the data's."""
    wanted = u.one if data_unit is None else difference_unit(data_unit)
    wanted = wanted if power == 1 else wanted**power
    if unit is not None and wanted == u.one and not unit.is_equivalent(u.one, None):
        raise u.UnitConversionError(
            f"data have no unit, but {name} is in '{unit}'. {HOW_TO_GIVE_A_UNIT}"
        )
    if (
        named_kelvin(data_unit)
        and unit is not None
        and unit.is_equivalent(u.K**power, None)
    ):
        wanted = u.Unit(data_unit.decompose().scale * u.K) ** power  # the data's kelvin
    return scale_between(name, unit, wanted)


def split_by_unit(
    data: Array,
    units: Sequence[Any],
    error: Array,
    error_units: Sequence[Any],
    x: Array,
) -> list[Rows]:
    """Gather the rows whose units are multiples of each other, wherever they stand.

    The units are one for all rows, or one for each. A group is given the unit of its
    row with the least input ``x``, so the order of the rows does not matter.
    """
    groups: list[list[Rows]] = []
    for rows in _rows_of_like_units(data, units, error, error_units, x):
        alike = (g for g in groups if _are_multiples(g[0].unit, rows.unit))
        if (group := next(alike, None)) is None:
            groups.append([rows])
        else:
            group.append(rows)
    return sorted(map(_merged, groups), key=lambda rows: rows.numbers[:1].tolist())


def _rows_of_like_units(
    data: Array,
    units: Sequence[Any],
    error: Array,
    error_units: Sequence[Any],
    x: Array,
) -> Iterator[Rows]:
    if len(set(units)) == len(set(error_units)) == 1:
        yield _with_errors(
            Rows(np.arange(len(x)), units[0], data, error), error_units[0]
        )
        return
    rows_by_units: dict[tuple[Any, Any], list[int]] = {}
    for row in np.argsort(x, kind="stable").tolist():
        pair = units[row % len(units)], error_units[row % len(error_units)]
        rows_by_units.setdefault(pair, []).append(row)
    for (unit, error_unit), listed in rows_by_units.items():
        numbers = np.sort(listed)
        rows = Rows(numbers, unit, data[numbers], of_rows(error, numbers))
        yield _with_errors(rows, error_unit)


def _with_errors(rows: Rows, error_unit: Any) -> Rows:
    """Work out what the unit of the errors means beside that of the data."""
    if rows.error is None or (
        error_unit is rows.unit and not is_logarithmic(error_unit)
    ):
        return rows
    unit, own = rows.unit, difference_unit(error_unit)
    linear = linear_unit(unit)
    if is_logarithmic(unit):
        if own == u.percent:
            per_dex = abs(u.dex.to(unit.function_unit))
            return rows._replace(error_scale=0.01 / math.log(10) * per_dex)
        if own is not None and own.is_equivalent(linear, None):
            # An error in flux is Gaussian in flux, so that is where it is compared.
            rows = rows._replace(unit=linear, data=converted(rows.data, unit, linear))
    elif own == u.percent and not linear.is_equivalent(u.one, None):
        return rows._replace(error_scale=0.01, is_error_relative=True)
    elif own is not None and own.is_equivalent(u.dex) and not own.is_equivalent(linear):
        scale = math.log(10) * abs(own.to(u.dex))
        return rows._replace(error_scale=scale, is_error_relative=True)
    scale = scale_to_data("error", own, rows.unit)
    return rows._replace(error_scale=scale)


def _are_multiples(first: Any, second: Any) -> bool:
    if is_logarithmic(first) or is_logarithmic(second):
        return first == second
    return linear_unit(first).is_equivalent(linear_unit(second), None)


def _merged(group: list[Rows]) -> Rows:
    if len(group) == 1:
        return group[0]
    unit = group[0].unit
    group = [rows.in_unit(unit) for rows in group]
    numbers = np.concatenate([rows.numbers for rows in group])
    order = np.argsort(numbers)
    data = np.concatenate([rows.data for rows in group])[order]
    if group[0].error is None:
        return Rows(numbers[order], unit, data)
    pixels = np.broadcast_shapes(*(rows.error.shape[1:] for rows in group))
    errors = [np.broadcast_to(r.error, (len(r.numbers), *pixels)) for r in group]
    return Rows(numbers[order], unit, data, np.concatenate(errors)[order])


def of_rows(array: Array, rows: Array) -> Array:
    """Select rows, unless all share one or all are wanted: a map is not copied."""
    if array is None or len(array) in (1, len(rows)):
        return array
    return array[rows]
