"""Finding the pixel or source that ``result[key]`` means."""

import datetime
from numbers import Integral, Real
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from .._data.labels import Labels
from .._data.objects import as_label_text

Index: TypeAlias = tuple[int, ...]  # along each axis of a map, and never negative

_LABELS_SHOWN = 3


def index_of(key: Any, shape: tuple[int, ...], sources: Labels | None) -> Index:
    """Return the place of a label, or of an index that may count from the end."""
    if not shape:
        raise TypeError(
            "this is the fit of one spectrum, which has no pixels or sources. For a "
            "parameter, use result.values[name] and result.errors[name]."
        )
    if type(key) is np.ndarray and not key.ndim:
        key = key[()]
    labels, unit = (None, None) if sources is None else (sources.values, sources.unit)
    # Where labels are numbers, a number is never a position: it could be both.
    has_numbers = isinstance(labels, np.ndarray) and labels.dtype.kind in "biuf"
    if labels is None or isinstance(key, tuple) or (_is_whole(key) and not has_numbers):
        return _position(key, shape)
    if isinstance(key, slice) or np.ndim(key):
        raise TypeError(
            "give one label at a time. For several sources, select rows of "
            "result.to_table()."
        )
    found = np.flatnonzero(_is_label(labels, unit, key))
    if not found.size:
        raise KeyError(_not_a_label(key, labels, unit, has_numbers=has_numbers))
    return (int(found[0]),)


def _is_whole(key: Any) -> bool:
    return isinstance(key, Integral) and not isinstance(key, bool | np.timedelta64)


def _position(key: Any, shape: tuple[int, ...]) -> Index:
    index = key if isinstance(key, tuple) else (key,)
    if not all(map(_is_whole, index)):
        raise TypeError(
            f"an index is a whole number for each axis of the shape {shape}; got "
            f"{key!r}. For whole maps, use result.values[name] and result.errors[name]."
        )
    if len(index) != len(shape):
        raise IndexError(
            f"an index needs one number for each axis of the shape {shape}; got {key!r}"
        )
    pairs = [(int(place), length) for place, length in zip(index, shape, strict=True)]
    if not all(-length <= place < length for place, length in pairs):
        raise IndexError(f"the index {key} is outside the shape {shape}")
    return tuple(place % length for place, length in pairs)


def _is_label(labels: Array, unit: Any, key: Any) -> Array:
    """Compare a key with every label. Dates may be given as text."""
    try:
        if not isinstance(labels, np.ndarray):
            return _is_time(labels, key)
        if isinstance(key, u.Quantity) and unit is not None:
            rounding = 0 if key.unit == unit else 2 * np.finfo(float).eps
            return np.isclose(labels, key.to_value(unit), rtol=rounding, atol=0)
        if labels.dtype.kind == "U" and isinstance(key, str | bytes):
            return labels == as_label_text(np.array(key))
        if labels.dtype.kind in "biuf" and isinstance(key, Real | np.bool_):
            return labels == key
        if labels.dtype.kind in "mM":
            return labels == _as_numpy_date(key, labels.dtype.type)
    except (TypeError, ValueError):  # it is no date, or in another kind of unit
        pass
    return False


def _is_time(labels: Any, key: Any) -> Array:
    if isinstance(key, str | float) and np.any(is_as_printed := labels.value == key):
        return is_as_printed & (np.sum(is_as_printed) == 1)
    return labels.isclose(type(labels)(key, scale=labels.scale))


def _as_numpy_date(key: Any, kind: type) -> Any:
    if hasattr(key, "to_numpy"):  # pandas' own have nanoseconds
        return key.to_numpy()
    return (
        kind(key) if isinstance(key, str | datetime.date | datetime.timedelta) else key
    )


def _not_a_label(key: Any, labels: Array, unit: Any, *, has_numbers: bool) -> str:
    first = ", ".join(map(str, labels[:_LABELS_SHOWN]))
    fault = f"{key!r} is not in result.labels, which begin with {first}."
    if has_numbers and _is_whole(key):
        return (
            f"{fault} Since they are numbers, a number is always a label. For the "
            "source at a position, use result[result.labels[position]]."
        )
    if has_numbers:
        return f"{fault} They are {'plain numbers' if unit is None else f'in {unit}'}."
    return fault
