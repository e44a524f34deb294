"""Pairing the places along two axes, by their coordinates."""

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from .objects import as_label_text
from .record import ROW_NUMBER, Axis, Coordinate

_SAME_COORDINATE = 1e-6  # relative: files often hold coordinates in single precision


def order_along(name: str, own: Axis, wanted: Axis) -> Array | None:
    """Return where an axis has each place of another, or None to pair them as given."""
    for key in wanted.coordinates.keys() & {ROW_NUMBER} & own.coordinates.keys():
        a, b = own.coordinates[key].values, wanted.coordinates[key].values
        if not np.array_equal(a, b) and np.array_equal(np.sort(a), np.sort(b)):
            raise ValueError(
                f"{name} has the same pandas index as the data, in another order: "
                "reindex it, or pass its to_numpy() to pair the rows as they stand"
            )
    pairs = [
        (key, key == own_key, own.coordinates[own_key], coordinate)
        for key, coordinate in wanted.coordinates.items()
        for own_key in own.coordinates
        if ROW_NUMBER not in (key, own_key)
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
