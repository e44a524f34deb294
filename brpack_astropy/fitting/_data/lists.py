"""The records of a list's items, as one record."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from .alignment import align, common_grid, leading_grid
from .coordinates import comparable, in_hertz, is_frequency
from .record import (
    CHANNEL_KEYS,
    SOME_FREQUENCIES,
    Axis,
    Coordinate,
    Grid,
    Position,
    Record,
)


def stacked(name: str, records: list[Record]) -> Record:
    """Stack the items along a new first axis, once they are lined up."""
    grids = [each.grid for each in records]
    grid, other = common_grid(grids), f"item {leading_grid(grids)}"
    values, masks, are_items_moved = [], [], False
    for k, record in enumerate(records):
        alignment = align(
            f"item {k} of {name}", record.grid, grid, is_whole=True, other=other
        )
        are_items_moved |= alignment.moves_values
        values.append(np.broadcast_to(alignment(record.values), grid.shape))
        masks.append(np.False_ if record.mask is None else alignment(record.mask))
    has_mask = any(each.mask is not None for each in records)
    units = _units_of_items(records)
    positions = list(map(_position, records))
    axes = _axis_of_items(positions), *_axes_within_items(grid, positions)
    return Record(
        name,
        np.stack(values),
        grid._replace(shape=(len(records), *grid.shape), axes=axes),
        units[0],
        np.stack([np.broadcast_to(m, grid.shape) for m in masks]) if has_mask else None,
        uncertainty=[each.uncertainty for each in records],
        beams=_beams_of_items(records),
        item_units=units,
        are_items_alike=len({each.values.size for each in records}) == 1,
        items=tuple(records),
        are_items_moved=are_items_moved,
    )


def _units_of_items(records: list[Record]) -> tuple[Any, ...]:
    """Return each item's unit. A blank, such as ``np.nan``, takes the others'."""
    known = next((each.unit for each in records if each.unit is not None), None)

    def is_blank(record: Record) -> bool:
        if record.unit is not None or record.ndim:
            return False
        return bool(record.mask) or bool(record.values != record.values)

    return tuple(known if is_blank(each) else each.unit for each in records)


def _position(record: Record) -> Position:
    """Return where a whole item is. Its axes of length one say so too."""
    position = {
        key: coordinate._replace(values=coordinate.values.reshape(()))
        for axis, length in zip(record.grid.axes, record.grid.shape, strict=True)
        for key, coordinate in axis.coordinates.items()
        if length == 1 and key in axis.keys
    }
    return {**position, **record.position}


def _axis_of_items(positions: list[Position]) -> Axis:
    """Make a coordinate of each position that all items have, and that differs.

    Images that all have one frequency have most likely borrowed one WCS.
    """
    coordinates = {}
    for key in positions[0]:
        joined = _joined([each.get(key) for each in positions])
        if joined is None:
            continue
        is_lone_image = len(positions) == 1 and is_frequency(key, joined)
        if is_lone_image or np.any(joined.values != joined.values[0]):
            coordinates[key] = joined
    if not any(is_frequency(*each) for each in coordinates.items()):
        hertz = np.array(list(map(_hertz, positions)))
        known = hertz[~np.isnan(hertz)]
        if known.size == 1 or np.any(known != known[:1]):
            coordinates[SOME_FREQUENCIES] = Coordinate(hertz, u.Hz)
    auxiliary = frozenset(coordinates).difference(CHANNEL_KEYS)
    return Axis(coordinates=coordinates, auxiliary=auxiliary)


def _hertz(position: Position) -> float:
    found = (each for key, each in position.items() if is_frequency(key, each))
    return next((float(in_hertz(each)) for each in found), np.nan)


def _joined(places: Sequence[Coordinate | None]) -> Coordinate | None:
    """Return single values as one coordinate, if all exist and are of one kind."""
    known = [each for each in places if each is not None]
    if len(known) < len(places):
        return None
    values = [comparable(each, known[0])[0] for each in known]
    if any(each is None for each in values):
        return None
    return Coordinate(np.array(values), known[0].unit)


def _axes_within_items(grid: Grid, positions: list[Position]) -> Iterator[Axis]:
    """Yield the items' axes, without the positions that belong to the list."""

    def is_common(key: Hashable) -> bool:
        joined = _joined([each[key] for each in positions if key in each])
        return joined is not None and bool(np.all(joined.values == joined.values[0]))

    for axis, length in zip(grid.axes, grid.shape, strict=True):
        if length == 1:
            keys = (k for k in axis.coordinates if k in axis.keys - set(CHANNEL_KEYS))
            kept = {key: axis.coordinates[key] for key in keys if is_common(key)}
            axis = axis._replace(coordinates=kept)
        yield axis


def _beams_of_items(records: list[Record]) -> Array | None:
    if all(each.beams is None for each in records):
        return None
    beams = (np.nan if each.beams is None else each.beams for each in records)
    return np.stack(np.broadcast_arrays(*beams))
