"""Pairing the places along two axes, by their coordinates."""

from collections.abc import Hashable

import astropy.units as u
import numpy as np

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array
from .objects import as_label_text
from .record import CHANNEL_KEYS, ROW_NUMBER, Axis, Coordinate
from .warning import warn

_SAME_COORDINATE = 1e-6  # relative: files often hold coordinates in single precision


def order_along(name: str, own: Axis, wanted: Axis) -> Array | None:
    """Return where an axis has each place of another, or None to pair them as given."""
    if not (own.coordinates and wanted.coordinates):
        return None
    if ROW_NUMBER in own.coordinates:
        return _order_of_index(name, own.coordinates[ROW_NUMBER], wanted)
    pairs = [
        (key, key == own_key, own.coordinates[own_key], coordinate)
        for key, coordinate in wanted.coordinates.items()
        for own_key in own.coordinates
        if key in wanted.keys and own_key in own.keys
    ]
    # Coordinates of one name must agree. Any others count only if their values do.
    for key, is_namesake, mine, theirs in sorted(pairs, key=lambda pair: not pair[1]):
        order = look_up(mine, theirs)
        if np.array_equal(order, np.arange(len(mine.values))):
            return None
        is_found = order >= 0
        if is_found.all() and len(np.unique(mine.values)) == len(mine.values):
            return order
        if is_namesake or (is_found.any() and theirs.values.dtype.kind != "f"):
            fault = "repeats some" if is_found.all() else "has no value at"
            where = "" if is_found.all() else f" {theirs.values[is_found.argmin()]}"
            raise ValueError(
                f"{name} cannot be lined up with the data by the coordinate {key!r}: "
                f"it {fault}{where}"
            )
    return None


def _order_of_index(name: str, index: Coordinate, wanted: Axis) -> Array | None:
    """Line up an unnamed index of whole numbers: labels, or leftover row numbers."""
    if ROW_NUMBER in wanted.coordinates:
        a, b = index.values, wanted.coordinates[ROW_NUMBER].values
        if not np.array_equal(a, b) and np.array_equal(np.sort(a), np.sort(b)):
            raise ValueError(
                f"{name} has the same pandas index as the data, in another order: "
                "reindex it, or pass its to_numpy() to pair the rows as they stand"
            )
        return None
    labels = next(filter(_are_identifiers, wanted.coordinates.values()), None)
    if labels is None or np.array_equal(index.values, labels.values):
        return None
    order, rows = look_up(index, labels), np.arange(len(index.values))
    is_as_long = len(rows) == len(order)
    if np.any(order < 0):
        if np.array_equal(index.values, rows):
            return None
        fault = f"{name} has a pandas index that lacks the label "
        fault += str(labels.values[order.argmin()])
        if not is_as_long and len(rows) > 1:
            raise ValueError(fault)
        warn(
            f"{fault}, so its values are taken in the order given. If the index holds "
            "only row numbers, pass its to_numpy() to say so."
        )
        return None
    if np.array_equal(np.sort(index.values), rows):
        raise ValueError(
            f"the pandas index of {name} may hold labels or row numbers, and they pair "
            "its values differently. To match by label, name the index, as with "
            "rename_axis('id'). To take the values as they stand, pass its to_numpy()"
        )
    if len(np.unique(index.values)) < len(rows):
        raise ValueError(f"the pandas index of {name} repeats some labels")
    return order


def _are_identifiers(coordinate: Coordinate) -> bool:
    return coordinate.unit is None and coordinate.values.dtype.kind in "iu"


def look_up(own: Coordinate, wanted: Coordinate) -> Array:
    """Return the place of each wanted value among a coordinate's own, or else -1."""
    values, targets = comparable(own, wanted)
    if values is None or not values.size:
        return np.full(wanted.values.shape, -1)
    tolerance = _tolerance(targets)

    def is_same(found: Array) -> Array:
        if tolerance is None:
            return found == targets
        is_blank = np.isnan(found) & np.isnan(targets)
        return (np.abs(found - targets) <= tolerance) | is_blank

    if values.shape == targets.shape and is_same(values).all():
        return np.arange(values.size)  # which also holds if some are repeated
    order = np.argsort(values, kind="stable")
    lowest = targets if tolerance is None else targets - tolerance
    places = order.take(np.searchsorted(values[order], lowest), mode="clip")
    return np.where(is_same(values[places]), places, -1)


def comparable(own: Coordinate, wanted: Coordinate) -> tuple[Array, Array]:
    """Return the values of both in one unit, with None for the first if it has none."""
    values, targets = own.values, wanted.values
    kinds = {values.dtype.kind, targets.dtype.kind}
    if kinds <= set("SU"):
        return as_label_text(values), as_label_text(targets)
    if not kinds <= set("fiu"):
        return values if len(kinds) == 1 else None, targets
    if None in (own.unit, wanted.unit) or own.unit == wanted.unit:
        return values, targets.astype(float) if "f" in kinds else targets
    if not own.unit.is_equivalent(wanted.unit, u.spectral()):
        return None, targets
    return own.unit.to(wanted.unit, values, u.spectral()), targets.astype(float)


def _tolerance(values: Array) -> Array | None:
    """Allow floats some rounding, but never so much as to reach their neighbours."""
    if values.dtype.kind != "f":
        return None
    gap = np.fmin.reduce(np.diff(np.unique(values)), initial=np.inf)
    return np.minimum(_SAME_COORDINATE * np.abs(values), gap / 4)


def is_spectral(coordinate: Coordinate) -> bool:
    """Say whether a coordinate is in a unit of frequency, wavelength or energy."""
    return coordinate.values.dtype.kind in "fiu" and FREQUENCY.accepts(coordinate.unit)


def is_frequency(key: Hashable, coordinate: Coordinate) -> bool:
    """Say whether a coordinate is surely spectral. A length may be a distance."""
    return is_spectral(coordinate) and (
        key in CHANNEL_KEYS or coordinate.unit.is_equivalent(u.Hz, None)
    )


def in_hertz(coordinate: Coordinate) -> Array:
    return checked("frequency", *coordinate, FREQUENCY.without_domain()).values
