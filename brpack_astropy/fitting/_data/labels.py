"""Reading the labels of sources and regions, and the flags that mark limits."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.domain import is_unseen
from .containers import TimeScale, read
from .objects import as_label_text, as_text, warn_of_split_epochs
from .record import Axis, Coordinate, Grid, Record, blockwise

_TRUE = "true", "t", "yes", "y", "1"
_FALSE = "false", "f", "no", "n", "0", "=", ""


class Labels(NamedTuple):
    """The sources of a catalogue, in order, and the name of their column."""

    values: Array  # text, numbers, dates or an astropy Time
    name: str
    unit: Any = None  # of numbers, if they came with one

    @property
    def grid(self) -> Grid:
        """The sources as the one axis of a map."""
        values = read_labels(self.name, self.values).values
        # Identifiers are often read as floats, but may be looked up as whole numbers.
        # A float64 holds every integer below 2**53 exactly.
        if values.dtype.kind == "f" and np.all(np.abs(values) < 2**53):
            values = values if np.any(values % 1) else values.astype(np.int64)
        axis = Axis(None, {self.name: Coordinate(values)}, has_labels=True)
        return Grid(values.shape, (axis,))


def read_labels(name: str, value: Any) -> Record:
    """Return text, numbers or dates in memory, with a mask of all the blanks."""
    record = read(name, value).in_one_unit([]).computed()
    labels = record.values
    is_blank = np.zeros(labels.shape, dtype=bool)
    if labels.dtype.kind in "SU":
        labels = as_label_text(labels)
    elif labels.dtype.kind == "f":
        is_blank = np.isnan(labels) | is_unseen(labels)
    elif labels.dtype.kind in "mM":
        is_blank = np.isnat(labels)
    mask = is_blank if record.mask is None else is_blank | record.mask
    return replace(record, values=np.asarray(labels), mask=np.asarray(mask))


def number_labels(columns: Sequence[Record]) -> tuple[Labels, list[Array]]:
    """Sort the labels of several columns, and give each row its label's number."""
    first = columns[0]
    arrays = [each.values for each in columns]
    units = {each.unit.scale if _is_time(each) else each.unit for each in columns}
    if len(units - {None}) > 1:
        raise TypeError(
            f"the labels in {first.name} must have one unit or time scale; got "
            f"{sorted(map(str, units))}"
        )
    families = {_family(each) for each in arrays}
    merged = np.concatenate(arrays) if len(families) == 1 else None
    ends = np.cumsum([len(each) for each in arrays])[:-1]
    if merged is None or not all(map(_is_kept, arrays, np.split(merged, ends))):
        types = sorted(
            {"Time" if _is_time(c) else str(c.values.dtype) for c in columns}
        )
        raise TypeError(f"the labels in {first.name} must have one type; got {types}")
    if merged.dtype.kind == "M" or _is_time(first):
        formats = [c.unit.format if _is_time(c) else c.values.dtype for c in columns]
        warn_of_split_epochs(first.name, arrays, formats)
    values, numbers = np.unique(merged, return_inverse=True)
    if _is_time(first):
        values = as_time(values["day"], values["fraction"], first.unit)
    unit = None if _is_time(first) else next(iter(units - {None}), None)
    labels = Labels(values, str(first.column_name or "label"), unit)
    return labels, np.split(numbers, ends)


def as_time(day: Array, fraction: Array, unit: TimeScale) -> Any:
    """Make an astropy Time from the two parts of Julian dates."""
    from astropy.time import Time  # slow to import

    time = Time(day, fraction, format="jd", scale=unit.scale)
    time.format = unit.format
    return time


def _is_time(record: Record) -> bool:
    return isinstance(record.unit, TimeScale)


def _family(labels: Array) -> str:
    return "number" if labels.dtype.kind in "biuf" else labels.dtype.kind


def _is_kept(labels: Array, merged: Array) -> bool:
    """Say whether merging has kept each label: a float rounds a long whole number."""
    return _family(labels) != "number" or labels.tolist() == merged.tolist()


def has_word(record: Record, word: str) -> bool:
    """Say whether any cell that is not masked holds this text."""
    if record.values.dtype.kind not in "SU":
        return False
    is_blank = np.False_ if record.mask is None else record.mask
    return bool(np.any((_words(record.values) == word) & ~is_blank))


def _words(text: Array) -> Array:
    return np.char.lower(np.char.strip(as_text(text)))


def flags_of(
    record: Record, true_signs: tuple[str, ...], false_signs: tuple[str, ...]
) -> Array:
    """Return True or False for each point: from flags, from 0 and 1, or from text.

    A blank of any kind is False.
    """
    mask = np.False_ if record.mask is None else record.mask
    mask = np.broadcast_to(mask, record.grid.shape)
    as_flags = partial(_as_flags, record.name, _TRUE + true_signs, _FALSE + false_signs)
    return blockwise(as_flags, record.values, mask, dtype=bool)


def _as_flags(
    name: str,
    true: tuple[str, ...],
    false: tuple[str, ...],
    values: Array,
    is_blank: Array,
) -> Array:
    if values.dtype == bool:
        return values & ~is_blank
    if values.dtype.kind in "SU":
        words = _words(values)
        is_true, is_false = np.isin(words, true), np.isin(words, false)
    else:
        is_true = values == 1
        is_false = (values == 0) | (values != values)  # zero or NaN
    is_other = ~(is_true | is_false | is_blank)
    if is_other.any():
        first = as_text(values[is_other]).item(0)
        got = f"{first!r}: row numbers are not taken"
        if values.dtype.kind in "SU":
            got = f"the text {first!r}, which is not in {true} or {false}"
        raise TypeError(f"{name} must be True or False for each point; got {got}")
    return is_true & ~is_blank
