"""Values that are not plain numbers: Python objects, text and dates.

The cells of a list or a pandas column become a NumPy array of one type. Text and dates
are put in forms that can be compared, whichever file or package they came from.
"""

import datetime
from collections.abc import Hashable, Sequence
from numbers import Integral, Real
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from .warning import warn

_PANDAS_BLANKS = "NAType", "NaTType"
# Two times this close may be one epoch, rounded differently: a date without decimals
# is rounded to 1 s, and an MJD with five decimals to 0.86 s.
_ROUNDING_SECONDS = 1.0
_SECONDS_PER_DAY = 86400.0
_JULIAN_DATE_OF_1970 = 2440587.5


def typed(objects: Array) -> tuple[Array, Array | None]:
    """Return the objects as booleans, numbers, dates or text, and a mask.

    The mask marks missing cells, such as None or NaN. It is None if there are none.
    """
    cells = objects.ravel().tolist()
    is_blank = np.array(list(map(_is_blank, cells)), dtype=bool)
    known = _of_one_type([c for c, b in zip(cells, is_blank, strict=True) if not b])
    values = np.zeros(len(cells), known.dtype)
    values[~is_blank] = known
    mask = is_blank.reshape(objects.shape) if is_blank.any() else None
    return values.reshape(objects.shape), mask


def as_text(values: Array) -> Array:
    """Decode bytes as UTF-8, as astropy does.

    Invalid bytes become escape sequences, so that different labels remain different.
    """
    if values.dtype.kind != "S":
        return values
    return np.char.decode(values, "utf-8", "backslashreplace")


def as_label_text(values: Array) -> Array:
    """Decode text, and remove the trailing spaces with which FITS pads it."""
    return np.char.rstrip(as_text(values), " ")


def _is_blank(cell: Any) -> bool:
    if isinstance(cell, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(cell != cell)
    return cell is None or cell is np.ma.masked or type(cell).__name__ in _PANDAS_BLANKS


def _of_one_type(cells: list[Any]) -> Array:
    """Return the cells in the first type that suits them all, or else as text."""
    types = set(map(type, cells))

    def are_all(kind: Any) -> bool:
        return all(issubclass(each, kind) for each in types)

    if not cells:
        return np.empty(0)
    if are_all(bool | np.bool_):
        return np.array(cells, dtype=bool)
    if are_all(datetime.timedelta | np.timedelta64):
        return np.array([np.timedelta64(cell) for cell in cells])
    if are_all(datetime.date | np.datetime64):
        return np.array(list(map(_as_date, cells)))
    if are_all(Integral):
        return _whole_numbers(list(map(int, cells)))
    if are_all(Real | np.bool_):
        return np.array(cells, dtype=float)
    if any(hasattr(each, "unit") for each in types):
        raise TypeError("an array of objects must not hold Quantities: make it a list")
    text = (as_text(np.array(c)) if isinstance(c, bytes) else c for c in cells)
    return np.array(list(map(str, text)))


def _as_date(cell: Any) -> np.datetime64:
    if hasattr(cell, "to_datetime64"):  # a Timestamp of pandas, which may have a zone
        return cell.to_datetime64()
    if getattr(cell, "tzinfo", None) is not None:
        cell = cell.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(cell)


def _whole_numbers(cells: list[int]) -> Array:
    """Return 64-bit integers, since floats would round long identifiers."""
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= min(cells) and max(cells) <= np.iinfo(dtype).max:
            return np.array(cells, dtype)
    raise TypeError(
        f"{max(cells, key=abs)} does not fit in 64 bits: give such numbers as text"
    )


def as_dates(values: Array) -> Array:
    """Round NumPy's dates, or Julian dates in two parts, to the microsecond."""
    if values.dtype.kind == "M":
        whole = values.astype("M8[us]")
        return whole + (values - whole >= np.timedelta64(500, "ns")).astype("m8[us]")
    days, rest = np.divmod(values["day"] - _JULIAN_DATE_OF_1970, 1)
    time = np.rint((rest + values["fraction"]) * u.day.to(u.us)).astype("m8[us]")
    return days.astype(np.int64).astype("M8[D]") + time


def warn_of_split_epochs(
    name: str, columns: Sequence[Array], formats: Sequence[Hashable]
) -> None:
    """Warn if one epoch seems to be given in two formats that round it differently.

    The columns hold NumPy's dates, or Julian dates in two parts, and each has one of
    the ``formats``. Two neighbouring times are suspect if they nearly agree, and no
    format gives them both. They are not merged, because nothing tells how far they were
    rounded.
    """
    if len(set(formats)) < 2:
        return
    times, time_numbers = np.unique(np.concatenate(columns), return_inverse=True)
    distinct_formats = list(dict.fromkeys(formats))
    format_numbers = np.repeat(
        list(map(distinct_formats.index, formats)), list(map(len, columns))
    )
    is_given = np.zeros((len(times), len(distinct_formats)), dtype=bool)
    is_given[time_numbers, format_numbers] = True
    if times.dtype.names:
        gaps = (np.diff(times["day"]) + np.diff(times["fraction"])) * _SECONDS_PER_DAY
    else:
        gaps = np.diff(times) / np.timedelta64(1, "s")
    is_split = (gaps <= _ROUNDING_SECONDS) & ~(is_given[1:] & is_given[:-1]).any(axis=1)
    if is_split.any():
        k = is_split.argmax()
        first, second = (distinct_formats[row.argmax()] for row in is_given[k : k + 2])
        warn(
            f"Two times in {name}, given as {first} and as {second}, are only "
            f"{gaps[k]:.2g} s apart. They count as two labels. If they are one epoch, "
            "give it the same value in the same format."
        )
