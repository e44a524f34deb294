"""How errors and limits lie along the axes of the data."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .alignment import Alignment, align
from .coordinates import is_frequency, look_up
from .pairing import is_same_axis
from .record import FREQUENCY_GIVEN, Axis, Grid, Record
from .warning import warn


class DataGrid(NamedTuple):
    """The grid of the data as they were given, and the number of its spectral axis."""

    grid: Grid
    axis: int
    has_plain_rows: bool = False  # if so, any labels are those of other arguments

    @property
    def rows(self) -> Grid:
        return Grid((self.grid.shape[self.axis],), (self.grid.axes[self.axis],))

    @property
    def pixels(self) -> Grid:
        return self.grid.without(self.axis)

    def line_up(self, record: Record, *arrays: Array) -> list[Array]:
        """Rearrange arrays on a record's grid to broadcast, with frequency first."""
        places = self._places(record)
        alignment = align(record.name, record.grid, self.grid, places)
        self.warn_if_data_stay(record, alignment)
        return [np.moveaxis(alignment(each), self.axis, 0) for each in arrays]

    def with_labels_of(self, record: Record) -> "DataGrid":
        """Let a column label the rows of a table, if nothing else does."""
        rows = self.grid.axes[self.axis]
        is_unlabelled = len(self.grid.shape) == len(rows.coordinates) == 1
        if not is_unlabelled or record.grid.shape != self.grid.shape:
            return self
        (own,) = record.grid.axes
        if any(is_frequency(*each) for each in own.coordinates.items()):
            return self  # whose order is not that of the rows
        rows = own._replace(coordinates={**own.coordinates, **rows.coordinates})
        return self._replace(grid=self.grid._replace(axes=(rows,)))

    def warn_if_data_stay(self, record: Record, alignment: Alignment) -> None:
        """Warn if labels reorder an argument, though the data have none to follow."""
        has_labels = len(self.grid.axes[self.axis].coordinates) > 1
        orders = dict(zip(alignment.places, alignment.orders, strict=True))
        is_reordered = (
            self.has_plain_rows and has_labels and orders.get(self.axis) is not None
        )
        has_plain_maps = not any(axis.keys for axis in self.pixels.axes)
        if is_reordered or (record.are_items_moved and has_plain_maps):
            warn(
                f"{record.name} is reordered by its labels, but the data have none and "
                "stay as they are. Give them labels too, to be sure of the pairing."
            )

    def _places(self, record: Record) -> list[int] | None:
        """Return the data's axis for each of a record's, or None if names tell."""
        own, shape, axis = record.grid.shape, self.grid.shape, self.axis
        count, given = shape[axis], list(range(len(shape)))
        axes = record.grid.axes
        if any(is_same_axis(a, b) for a in axes for b in self.grid.axes):
            return None
        if len(own) == 1 and self._has_coordinates_of_rows(axes[0]):
            return [axis]
        if axes and all(each.name for each in (*axes, *self.grid.axes)):
            return None
        if own == (count,):
            if axis == 0 and shape == (count, count):
                _warn_of_either_axis(record, "frequency")
            return [axis]
        turned = [axis, *np.delete(given, axis).tolist()]
        trailing = len(shape) - len(own)
        choices = [given[trailing:], turned[trailing:]]
        if record.item_units and axis == 0 and own[0] == count:  # a list of maps
            choices.insert(0, [axis, *given[trailing + 1 :]])
        for places in choices if trailing >= 0 else []:
            if all(n in (1, shape[k]) for n, k in zip(own, places, strict=True)):
                is_column = own[:1] == (count,) == (np.prod(own),)
                if is_column and trailing and places[0] != axis:
                    _warn_of_either_axis(record, "row of the map")
                return places
        is_matrix = record.name == "error" and own == (count, count) and len(shape) == 1
        is_pair = record.name == "error" and own in [(2,), (2, *shape), (*shape, 2)]
        raise ValueError(
            f"{record.name} must have one value for each frequency, or broadcast to "
            f"the data; got shapes {own} and {shape}"
            + (". Pass a matrix as covariance" if is_matrix else "")
            + (". Pass unequal errors as lower_error and upper_error" * is_pair)
        )

    def _has_coordinates_of_rows(self, axis: Axis) -> bool:
        rows = self.grid.axes[self.axis].coordinates[FREQUENCY_GIVEN]
        with_units = (c for c in axis.coordinates.values() if c.unit is not None)
        return any(np.all(look_up(each, rows) >= 0) for each in with_units)


def _warn_of_either_axis(record: Record, reading: str) -> None:
    name, values = record.name, np.asarray(record.values)
    if np.any(values != values[0]):
        warn(
            f"{name} has shape {values.shape}, which fits two axes of the data. It is "
            f"taken as one value for each {reading}. To be sure, give it as many axes "
            f"as the data: {name}[:, None] runs along frequency, and {name}[None] "
            "along the pixels."
        )
