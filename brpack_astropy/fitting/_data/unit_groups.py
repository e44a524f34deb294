"""Grouping the rows of the data by unit, each with its errors in that unit."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.kelvins import is_plain_kelvin
from ..._core.spectral_units import conversion, per_hertz
from .coordinates import in_hertz, is_spectral
from .record import Coordinate, converted
from .units import (
    difference_unit,
    is_logarithmic,
    linear_unit,
    of_rows,
    scale_between,
    scale_to_data,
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


def split_by_unit(
    data: Array,
    units: Sequence[Any],
    error: Array,
    error_units: Sequence[Any],
    x: Coordinate,
    with_bands: Collection[int],
    kelvin: str | None,
) -> list[Rows]:
    """Gather the rows whose units are multiples of each other, wherever they stand.

    The units are one for all rows, or one for each. A group is given the unit of its
    row with the least input ``x``, so the order of the rows does not matter.
    """
    groups: list[list[Rows]] = []
    for rows in _rows_of_like_units(
        data, units, error, error_units, x, with_bands, kelvin
    ):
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
    x: Coordinate,
    with_bands: Collection[int],
    kelvin: str | None,
) -> Iterator[Rows]:
    if len(set(units)) == len(set(error_units)) == 1:
        rows = Rows(np.arange(len(x.values)), units[0], data, error)
        yield _with_errors("error", rows, error_units[0], x, with_bands, kelvin)
        return
    rows_by_units: dict[tuple[Any, Any], list[int]] = {}
    for row in np.argsort(x.values, kind="stable").tolist():
        pair = units[row % len(units)], error_units[row % len(error_units)]
        rows_by_units.setdefault(pair, []).append(row)
    for (unit, error_unit), listed in rows_by_units.items():
        numbers = np.sort(listed)
        rows = Rows(numbers, unit, data[numbers], of_rows(error, numbers))
        name = f"error in row {numbers[0]} (counting from 0)"
        yield _with_errors(name, rows, error_unit, x, with_bands, kelvin)


def _with_errors(
    name: str,
    rows: Rows,
    error_unit: Any,
    x: Coordinate,
    with_bands: Collection[int],
    kelvin: str | None,
) -> Rows:
    """Work out what the unit of the errors means beside that of the data."""
    if rows.error is None or (
        error_unit is rows.unit and not is_logarithmic(error_unit)
    ):
        return rows
    unit, own = rows.unit, difference_unit(error_unit)
    linear = linear_unit(unit)
    needs_frequency = _differ_by_frequency(own, linear) and is_spectral(x)
    if is_logarithmic(unit):
        if own == u.percent:
            per_dex = abs(u.dex.to(unit.function_unit))
            return rows._replace(error_scale=0.01 / math.log(10) * per_dex)
        if needs_frequency or (own is not None and own.is_equivalent(linear, None)):
            # An error in flux is Gaussian in flux, so that is where it is compared.
            rows = rows._replace(unit=linear, data=converted(rows.data, unit, linear))
    elif own == u.percent and not linear.is_equivalent(u.one, None):
        return rows._replace(error_scale=0.01, is_error_relative=True)
    elif own is not None and own.is_equivalent(u.dex) and not own.is_equivalent(linear):
        scale = math.log(10) * abs(own.to(u.dex))
        return rows._replace(error_scale=scale, is_error_relative=True)
    if not needs_frequency:
        return rows._replace(error_scale=scale_to_data(name, own, rows.unit, kelvin))
    if banded := sorted(set(rows.numbers.tolist()).intersection(with_bands)):
        raise u.UnitConversionError(
            f"error in row {banded[0]} (counting from 0) must be in a unit like "
            f"'{linear}'; got '{own}', which no single frequency converts over a band"
        )
    hertz = in_hertz(x)[rows.numbers]
    hertz = np.where((hertz > 0) & (hertz < np.inf), hertz, 1.0)  # refused when used
    factors = conversion(own, linear)(np.ones(hertz.shape), hertz)
    return rows._replace(
        error=rows.error * factors.reshape(-1, *[1] * (rows.data.ndim - 1))
    )


def _differ_by_frequency(first: Any, second: Any) -> bool:
    """Say whether two units are of one spectrum, but no multiples of each other.

    Plain kelvin are left out, since only the model says which kelvin they are.
    """
    if first is None or first.is_equivalent(second, None):
        return False
    if is_plain_kelvin(first) or is_plain_kelvin(second):
        return False
    return per_hertz(first) is not None and per_hertz(first) == per_hertz(second)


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
