"""The units of measurements, and what the unit of an error means beside them.

`split_by_unit` groups the rows of the data by unit. The data have the shape
(rows, *map shape), and the errors broadcast to it. An error e becomes a standard
deviation sigma of the data d as follows:

    data         error              sigma
    -----------  -----------------  ---------------------------------------------
    any          in a unit like d   k e, where k converts the unit
    linear       percent            0.01 e |d|, unless d is dimensionless
    linear       mag or dex         k e |d|, where k = ln(10) |dex per unit of e|
    logarithmic  percent            0.01 e / ln(10) dex
    logarithmic  linear             k e, once d has been converted to linear flux

The third and fourth lines hold to first order. Lower and upper errors (side = -1 and
+1) are converted exactly instead: the third line becomes |exp(side k e) - 1| |d|, and
in the fourth d is converted to linear flux. If the units differ by a power of
frequency, as those of F_nu and F_lambda do, each row has its own k.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array, as_float
from ..._core.kelvins import is_plain_kelvin, named_kelvin
from ..._core.spectral_units import conversion, per_hertz
from .record import Coordinate, blockwise, converted, in_hertz, is_spectral
from .warning import warn

HOW_TO_GIVE_A_UNIT = (
    "Multiply an array by its unit, or set the unit of a table's column, or the "
    "attrs['units'] of a pandas Series or a DataArray."
)
_SIDES = {"lower_error": -1, "upper_error": 1}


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
    """Return the factor that converts an error or an offset to the data's unit.

    For a covariance, ``power`` is 2.
    """
    wanted = u.one if data_unit is None else difference_unit(data_unit)
    wanted = wanted if power == 1 else wanted**power
    if unit is not None and wanted == u.one and not unit.is_equivalent(u.one, None):
        raise u.UnitConversionError(
            f"data have no unit, but {name} is in '{unit}'. {HOW_TO_GIVE_A_UNIT}"
        )
    root = unit ** (1 / power) if power > 1 and unit is not None else unit
    if is_plain_kelvin(data_unit) and (error_kelvin := named_kelvin(root)):
        if error_kelvin != kelvin:
            raise u.UnitConversionError(
                f"{name} is in '{unit}', but the data are in plain '{data_unit}', "
                f"with kelvin={kelvin!r}. If they are in that kelvin too, pass "
                f"kelvin={error_kelvin!r}. If not, convert {name} to theirs."
            )
    elif not (named_kelvin(data_unit) and is_plain_kelvin(root)):
        return scale_between(name, unit, wanted)
    # Both follow the same kelvin convention (RJ or CMB), but only one unit names it.
    return (root.decompose().scale / data_unit.decompose().scale) ** power


def of_rows(array: Array, rows: Array) -> Array:
    """Select rows of an array, unless it has one for all or all are wanted.

    In those cases it is returned as it is, so that a large map is not copied.
    """
    if array is None or len(array) in (1, len(rows)):
        return array
    return array[rows]


class Errors(NamedTuple):
    """One argument's errors, with frequency first."""

    name: str
    values: Array
    units: list[Any]  # one for all, or one for each row

    @property
    def side(self) -> int:
        """-1 if they reach down from the data, 1 if up, and 0 if both ways."""
        return _SIDES.get(self.name, 0)


class Rows(NamedTuple):
    """Some rows of the data that have one unit, and their errors.

    The standard deviation is ``error * error_scale``, times ``abs(data)`` if
    ``is_error_relative``.
    """

    numbers: Array  # of the rows in the dataset
    unit: Any
    data: Array
    error: Array = None
    error_scale: float = 1.0
    is_error_relative: bool = False
    upper_error: Array = None  # if there is one, ``error`` is the lower

    def in_unit(self, unit: Any) -> "Rows":
        """Convert the data linearly, and put the errors in the same unit."""
        data = converted(self.data, self.unit, unit, u.temperature())
        error = self.error
        if error is not None and self.is_error_relative:
            error = error * self.error_scale * np.abs(data)
        elif error is not None:
            scale = scale_between("error", *map(difference_unit, (self.unit, unit)))
            error = error * (self.error_scale * scale)
        return Rows(self.numbers, unit, data, error)


def split_by_unit(
    data: Array,
    units: Sequence[Any],
    errors: Sequence[Errors],
    x: Coordinate,
    with_bands: Collection[int],
    kelvin: str | None,
) -> list[Rows]:
    """Gather the rows whose units are multiples of each other, wherever they stand.

    The units are one for all rows, or one for each. A group is given the unit of its
    row with the least input ``x``, so the order of the rows does not matter.
    """
    sides = [
        _grouped(_rows_of_like_units(data, units, each, x, with_bands, kelvin))
        for each in errors or [Errors("error", None, [None])]
    ]
    return sides[0] if len(sides) == 1 else _with_both_sides(*sides)


def _with_both_sides(below: list[Rows], above: list[Rows]) -> list[Rows]:
    """Combine the groups made with the lower errors and with the upper errors."""

    def layout(groups: list[Rows]) -> list[Any]:
        return [(rows.unit, rows.numbers.tolist()) for rows in groups]

    if layout(below) != layout(above):
        raise u.UnitsError(
            "beside logarithmic data, lower_error and upper_error must both be "
            "logarithmic, or neither"
        )
    return [
        low.in_unit(low.unit)._replace(upper_error=high.in_unit(high.unit).error)
        for low, high in zip(below, above, strict=True)
    ]


def _grouped(parts: Iterable[Rows]) -> list[Rows]:
    """Merge the parts whose units are multiples of each other."""
    groups: list[list[Rows]] = []
    for rows in parts:
        alike = (g for g in groups if _are_multiples(g[0].unit, rows.unit))
        if (group := next(alike, None)) is None:
            groups.append([rows])
        else:
            group.append(rows)
    return sorted(map(_merged, groups), key=lambda rows: rows.numbers[:1].tolist())


def _rows_of_like_units(
    data: Array,
    units: Sequence[Any],
    errors: Errors,
    x: Coordinate,
    with_bands: Collection[int],
    kelvin: str | None,
) -> Iterator[Rows]:
    """Yield the rows for each pair of a data unit and an error unit."""
    name, error, error_units = errors
    side = errors.side
    if len(set(units)) == len(set(error_units)) == 1:
        rows = Rows(np.arange(len(x.values)), units[0], data, error)
        yield _with_errors(name, side, rows, error_units[0], x, with_bands, kelvin)
        return
    rows_by_units: dict[tuple[Any, Any], list[int]] = {}
    for row in np.argsort(x.values, kind="stable").tolist():
        pair = units[row % len(units)], error_units[row % len(error_units)]
        rows_by_units.setdefault(pair, []).append(row)
    for (unit, error_unit), listed in rows_by_units.items():
        numbers = np.sort(listed)
        rows = Rows(numbers, unit, data[numbers], of_rows(error, numbers))
        name_of_rows = f"{name} in row {numbers[0]} (counting from 0)"
        yield _with_errors(name_of_rows, side, rows, error_unit, x, with_bands, kelvin)


def _with_errors(
    name: str,
    side: int,
    rows: Rows,
    error_unit: Any,
    x: Coordinate,
    with_bands: Collection[int],
    kelvin: str | None,
) -> Rows:
    """Relate the errors to the data, by the table at the top of this module.

    The errors of one ``side`` are converted exactly, so that each bar ends where it was
    published.
    """
    if rows.error is None:
        return rows
    unit = rows.unit
    if error_unit is unit and not is_logarithmic(unit):
        return rows  # this saves a third of the time to make a small Dataset
    error_unit = difference_unit(error_unit)
    linear = linear_unit(unit)
    needs_frequency = _differ_by_frequency(error_unit, linear) and is_spectral(x)
    if side:
        _check_direction(name, unit, error_unit)
    if is_logarithmic(unit):
        if error_unit == u.percent and side:
            flux = converted(rows.data, unit, linear)
            return rows._replace(
                unit=linear, data=flux, error_scale=0.01, is_error_relative=True
            )
        if error_unit == u.percent:
            per_dex = abs(u.dex.to(unit.function_unit))
            return rows._replace(error_scale=0.01 / math.log(10) * per_dex)
        if needs_frequency or (
            error_unit is not None and error_unit.is_equivalent(linear, None)
        ):
            # An error in flux is Gaussian in flux, so that is where it is compared.
            rows = rows._replace(unit=linear, data=converted(rows.data, unit, linear))
    elif error_unit == u.percent and not linear.is_equivalent(u.one, None):
        return rows._replace(error_scale=0.01, is_error_relative=True)
    elif is_log_ratio(error_unit) and not error_unit.is_equivalent(linear):
        scale = math.log(10) * abs(error_unit.to(u.dex))
        if side:
            convert = partial(_fractional_error, side * scale)
            fractions = blockwise(convert, rows.error, dtype=float)
            return rows._replace(error=fractions, is_error_relative=True)
        return rows._replace(error_scale=scale, is_error_relative=True)
    if not needs_frequency:
        return rows._replace(
            error_scale=scale_to_data(name, error_unit, rows.unit, kelvin)
        )
    if banded := sorted(set(rows.numbers.tolist()).intersection(with_bands)):
        raise u.UnitConversionError(
            f"{name} must be in a unit like '{linear}'; got '{error_unit}', which no "
            f"single frequency converts over the band in row {banded[0]} (counting "
            "from 0)"
        )
    hertz = in_hertz(x)[rows.numbers]
    # An invalid frequency is reported later, if its row is used. Any value does here.
    hertz = np.where((hertz > 0) & (hertz < np.inf), hertz, 1.0)
    factors = conversion(error_unit, linear)(np.ones(hertz.shape), hertz)
    return rows._replace(
        error=rows.error * factors.reshape(-1, *[1] * (rows.data.ndim - 1))
    )


def _fractional_error(k: float, error: Array) -> Array:
    """Return |exp(k e) - 1|, with the sign of e. An infinite error stays infinite."""
    fraction = np.sign(k) * np.expm1(k * as_float(error))
    return np.where(np.isinf(error), error, fraction)


def _check_direction(name: str, data_unit: Any, error_unit: Any) -> None:
    """Raise or warn if "lower" could mean either fainter or brighter."""
    if error_unit is None or is_magnitude(data_unit) == is_magnitude(error_unit):
        return
    if is_magnitude(data_unit):
        raise u.UnitsError(
            f"{name} must be in magnitudes as the data are, since a lower magnitude is "
            f"a higher flux; got '{error_unit}'. Convert the errors to magnitudes, or "
            "the data to flux."
        )
    warn(
        "Unequal errors are in magnitudes, but the data are not. lower_error is "
        "taken as the fainter side, and so as the step to a higher magnitude. To "
        "be sure, convert the data to magnitudes, or give the errors in dex."
    )


def _differ_by_frequency(first: Any, second: Any) -> bool:
    """Say whether converting between two units needs the frequency.

    Plain kelvin do not count, since only the model says whether they are RJ or CMB.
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
    """Join parts in the unit of the first, with their rows in the dataset's order."""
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
