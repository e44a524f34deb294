"""The one place where arrays are lined up with each other.

Axes are paired by name if both arrays name them, and otherwise as NumPy broadcasts.
Along each pair, values are paired by their coordinates if both have some, and otherwise
in the order given.
"""

from collections.abc import Sequence
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from .headers import offset_on_the_sky
from .objects import as_label_text
from .record import ROW_NUMBER, Axis, Coordinate, Grid
from .warning import warn

_SAME_COORDINATE = 1e-6  # relative: files often hold coordinates in single precision


class Alignment(NamedTuple):
    """How to give an array the axes and the order of a grid."""

    places: Sequence[int]  # of each of its axes, among the grid's
    orders: Sequence[Array | None]  # the indices to take along each, if any
    ndim: int  # of the grid

    def __call__(self, array: Array, leading: int = 0) -> Array:
        """Rearrange an array, but for some leading axes. It may have lengths of one."""
        for axis, order in enumerate(self.orders, leading):
            if order is not None and array.shape[axis] > 1:
                array = np.take(array, order, axis)
        array = array.transpose([*range(leading), *leading + np.argsort(self.places)])
        own = (slice(None) if k in self.places else None for k in range(self.ndim))
        return array[(*[slice(None)] * leading, *own, ...)]


def common_grid(grids: Sequence[Grid]) -> Grid:
    """Return the grid of the first of the largest maps that names its axes."""
    grid = max(
        grids,
        key=lambda g: (len(g.shape), 1 not in g.shape, any(a.keys for a in g.axes)),
    )
    return grid._replace(sky=next((g.sky for g in grids if g.sky is not None), None))


def align(
    name: str,
    own: Grid,
    grid: Grid,
    places: Sequence[int] | None = None,
    *,
    is_whole: bool = False,
    allowed: str = "a map",
) -> Alignment:
    """Line an array up with a grid, to which it must then broadcast.

    ``places`` pairs the axes, in place of their names. If ``is_whole``, the array may
    hold nothing beyond the grid.
    """
    mismatch = ValueError(
        f"{name} must be {allowed} like the data's of shape {grid.shape}, "
        f"with the same pixels; got shape {own.shape}"
    )
    if len(own.shape) > len(grid.shape):
        raise mismatch
    if places is None:
        places = _places_by_name(name, own.axes, grid.axes)
    orders = []
    for axis, length, place in zip(own.axes, own.shape, places, strict=True):
        is_constant = length == 1 < grid.shape[place] and not axis.keys
        order = None if is_constant else order_along(name, axis, grid.axes[place])
        if (order is None or is_whole) and length not in (1, grid.shape[place]):
            raise mismatch
        orders.append(order)
    _compare_skies(name, own, grid)
    return Alignment(places, orders, len(grid.shape))


def _places_by_name(
    name: str, own: Sequence[Axis], others: Sequence[Axis]
) -> list[int]:
    """Pair the axes that share a name, and then the rest from the last."""
    places: dict[int, int] = {}
    left = list(range(len(others)))
    for k, axis in enumerate(own):
        if same := [place for place in left if axis.keys & others[place].keys]:
            places[k] = left.pop(left.index(same[0]))
    unpaired = [k for k in range(len(own)) if k not in places]
    places |= zip(unpaired[::-1], left[::-1], strict=False)
    if any(own[k].name and others[places[k]].name for k in unpaired):
        names = [[axis.name for axis in each] for each in (own, others)]
        message = f"{name} has the axes {names[0]}, but the data have {names[1]}"
        if len(own) < len(others):
            raise ValueError(f"{message}: rename them")
        warn(f"{message}. They are paired by position: rename them to be sure.")
    return [places[k] for k in range(len(own))]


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


def _compare_skies(name: str, own: Grid, grid: Grid) -> None:
    if own.sky is None or grid.sky is None:
        return
    offset = offset_on_the_sky(own.sky, grid.sky, own.shape)
    if offset > 0.5:  # where another pixel is the nearest
        warn(
            f"By its WCS, {name} lies up to {offset:.2g} pixels from the other maps. "
            "They are paired pixel by pixel all the same, so reproject them first."
        )
