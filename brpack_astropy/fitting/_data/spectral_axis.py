"""Which axis of the data is the spectral one, and how other arguments lie along it."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arguments import physical
from ..._core.arrays import Array
from .alignment import align
from .containers import is_list, read
from .coordinates import comparable, look_up, order_along
from .headers import in_vacuum
from .record import AIR_WAVELENGTH, SPECTRAL, Axis, Coordinate, Grid, Record
from .warning import warn

_INPUT = "frequency given"  # the key of the coordinate that the user's frequency makes


class Inputs(NamedTuple):
    """The frequencies, and any other inputs of the model, with a value for each row."""

    arrays: tuple[Array, ...]
    units: tuple[Any, ...]
    axis: Axis = Axis()
    was_in_air: bool = False

    @property
    def coordinate(self) -> Coordinate:
        return Coordinate(self.arrays[0], self.units[0])

    def take(self, rows: Array) -> "Inputs":
        return self._replace(arrays=tuple(each[rows] for each in self.arrays))


class DataGrid(NamedTuple):
    """The grid of the data as they were given, and the number of its spectral axis."""

    grid: Grid
    axis: int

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
        return [np.moveaxis(alignment(each), self.axis, 0) for each in arrays]

    def _places(self, record: Record) -> list[int] | None:
        """Return the data's axis for each of a record's, or None if names tell."""
        own, shape, axis = record.grid.shape, self.grid.shape, self.axis
        count, given = shape[axis], list(range(len(shape)))
        axes = record.grid.axes
        if any(a.keys & b.keys for a in axes for b in self.grid.axes):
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
        raise ValueError(
            f"{record.name} must have one value for each frequency, or broadcast to "
            f"the data; got shapes {own} and {shape}"
            + (". Pass a matrix as covariance" if is_matrix else "")
        )

    def _has_coordinates_of_rows(self, axis: Axis) -> bool:
        rows = self.grid.axes[self.axis].coordinates[_INPUT]
        with_units = (c for c in axis.coordinates.values() if c.unit is not None)
        return any(np.all(look_up(each, rows) >= 0) for each in with_units)


def read_inputs(given: Any) -> Inputs:
    """Read the frequencies, or a tuple of a model's inputs, which broadcast."""
    is_several = type(given) is tuple and any(is_list(e) or np.shape(e) for e in given)
    records = [
        # A list may mix frequencies and wavelengths.
        read("frequency", each).in_one_unit(u.spectral()).computed()
        for each in (given if is_several else [given])
    ]
    axis = next(
        (r.grid.axes[0] for r in records if r.ndim and r.grid.axes[0].keys), None
    )
    arrays, units = [], []
    for record in records:
        x, unit = physical(record.numbers(), record.unit)
        x = np.asarray(x, dtype=np.float64)
        if x.ndim > 1 and x.size == len(x):  # as in bands[:, None]
            x = x.ravel()
        if x.ndim == 1 and axis is not None:
            order = order_along("an input", record.grid.axes[0], axis)
            x = x if order is None else x[order]
        arrays.append(x)
        units.append(unit)
    try:
        arrays = list(map(np.array, np.broadcast_arrays(*arrays)))
    except ValueError:
        shapes = [array.shape for array in arrays]
        raise ValueError(
            f"each input needs a value for every point; got shapes {shapes}"
        ) from None
    if axis is None:
        axis = records[0].grid.axes[0] if records[0].ndim else Axis()
    return Inputs(tuple(arrays), tuple(units), axis)


def pair_with_data(inputs: Inputs, data: Grid) -> tuple[Inputs, DataGrid]:
    """Find the data's spectral axis, and put the inputs in its order and in vacuum."""
    x = inputs.arrays[0]
    number = _spectral_axis(inputs, data) if x.ndim == 1 else 0
    if x.ndim == 1 and data.shape:
        inputs = _in_order_of(data.axes[number], inputs)
    if x.ndim != 1 or data.shape[number:][:1] != inputs.arrays[0].shape:
        raise ValueError(
            "frequency must be 1-d, and run along the first axis of data; got shapes "
            f"{x.shape} and {data.shape}"
        )
    own = data.axes[number]
    axis = own if own.coordinates or own.name or not inputs.axis.keys else inputs.axis
    axis = axis._replace(coordinates={**axis.coordinates, _INPUT: inputs.coordinate})
    axes = (*data.axes[:number], axis, *data.axes[number + 1 :])

    air = own.coordinates.get(AIR_WAVELENGTH)
    if air is not None and inputs.units[0] is not None:
        is_known = ~np.isnan(inputs.arrays[0])
        if np.all(look_up(air, inputs.coordinate)[is_known] >= 0):
            x = in_vacuum(*inputs.coordinate)
            inputs = inputs._replace(arrays=(x, *inputs.arrays[1:]), was_in_air=True)
    return inputs, DataGrid(data._replace(axes=axes), number)


def _spectral_axis(inputs: Inputs, data: Grid) -> int:
    """Return the axis along which frequency runs: the first, unless the data say."""
    names = {SPECTRAL, AIR_WAVELENGTH} | inputs.axis.keys
    for number, axis in enumerate(data.axes):
        if axis.keys & names and data.shape[number] == len(inputs.arrays[0]):
            return number
    for number, axis in enumerate(data.axes):
        found = (_permutation(inputs, each) for each in _values_along(axis))
        if axis.keys & inputs.axis.keys or any(each is not None for each in found):
            return number
    return 0


def _values_along(axis: Axis) -> list[Coordinate]:
    return [each for key, each in axis.coordinates.items() if key in axis.keys]


def _permutation(inputs: Inputs, own: Coordinate) -> Array | None:
    """Return the order in which the frequencies are a coordinate's values, if any."""
    order = look_up(inputs.coordinate, own)
    is_whole = np.array_equal(np.sort(order), np.arange(len(inputs.arrays[0])))
    return order if is_whole else None


def _in_order_of(axis: Axis, inputs: Inputs) -> Inputs:
    """Pair the frequencies with the data's own coordinates, where those say how."""
    order = order_along("frequency", inputs.axis, axis)
    if order is None and not inputs.axis.keys & axis.keys:
        found = (_permutation(inputs, each) for each in _values_along(axis))
        order = next((each for each in found if each is not None), None)
        if order is None:
            _warn_of_another_order(axis, inputs)
    if order is None:
        return inputs
    if np.any(np.diff(order) < 0):
        warn(
            "frequency runs the other way than the data's own spectral axis, or in "
            "another order. Each point gets its own frequency, and other arguments "
            "that have no coordinates are taken in the order of the data."
        )
    return inputs.take(order)


def _warn_of_another_order(axis: Axis, inputs: Inputs) -> None:
    """The user may replace the data's frequencies, as by those of the rest frame."""
    for own in _values_along(axis):
        if own.unit is None or inputs.units[0] is None:
            continue
        theirs, ours = comparable(own, inputs.coordinate)
        if np.shape(theirs) == ours.shape and np.any(
            np.diff(theirs) * np.diff(ours) < 0
        ):
            warn(
                "frequency runs the other way than the data's own spectral axis, or in "
                "another order, and has other values. They are paired as given."
            )
            return


def _warn_of_either_axis(record: Record, reading: str) -> None:
    name, values = record.name, np.asarray(record.values)
    if np.any(values != values[0]):
        warn(
            f"{name} has shape {values.shape}, which fits two axes of the data. It is "
            f"taken as one value for each {reading}. To be sure, give it as many axes "
            f"as the data: {name}[:, None] runs along frequency, and {name}[None] "
            "along the pixels."
        )
