"""The records of a list's items, as one record."""

from typing import Any

import numpy as np

from ..._core.arrays import Array
from .alignment import align, common_grid
from .record import Axis, Coordinate, Grid, Record


def stacked(name: str, records: list[Record]) -> Record:
    """Stack the items along a new first axis, once they are lined up."""
    grid = common_grid([each.grid for each in records])
    values, masks = [], []
    for k, record in enumerate(records):
        alignment = align(f"item {k} of {name}", record.grid, grid, is_whole=True)
        values.append(np.broadcast_to(alignment(record.values), grid.shape))
        masks.append(np.False_ if record.mask is None else alignment(record.mask))
    has_mask = any(each.mask is not None for each in records)
    units = _units_of_items(records)
    return Record(
        name,
        np.stack(values),
        Grid(
            (len(records), *grid.shape), (_axis_of_items(records), *grid.axes), grid.sky
        ),
        units[0],
        np.stack([np.broadcast_to(m, grid.shape) for m in masks]) if has_mask else None,
        uncertainty=[each.uncertainty for each in records],
        beams=_beams_of_items(records),
        item_units=units,
        are_items_alike=len({each.values.size for each in records}) == 1,
    )


def _units_of_items(records: list[Record]) -> tuple[Any, ...]:
    """Return each item's unit. A blank, such as ``np.nan``, takes the others'."""
    known = next((each.unit for each in records if each.unit is not None), None)

    def is_blank(record: Record) -> bool:
        if record.unit is not None or record.ndim:
            return False
        return bool(record.mask) or bool(record.values != record.values)

    return tuple(known if is_blank(each) else each.unit for each in records)


def _axis_of_items(records: list[Record]) -> Axis:
    """Make a coordinate of each position that all items have, and that differs."""
    coordinates = {}
    for key, first in records[0].position.items():
        positions = [each.position.get(key) for each in records]
        if all(p is not None and p.unit == first.unit for p in positions):
            values = np.array([p.values for p in positions if p is not None])
            if np.any(values != values[0]):
                coordinates[key] = Coordinate(values, first.unit)
    return Axis(coordinates=coordinates)


def _beams_of_items(records: list[Record]) -> Array | None:
    if all(each.beams is None for each in records):
        return None
    beams = (np.nan if each.beams is None else each.beams for each in records)
    return np.stack(np.broadcast_arrays(*beams))
