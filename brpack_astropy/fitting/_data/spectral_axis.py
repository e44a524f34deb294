"""Finding the data's spectral axis, and the frequency of each row.

A row is one place along that axis: a point of a spectrum, or a plane of a cube.
`read_inputs` reads the frequencies, and `pair_with_data` puts them in the order of the
data. The data themselves are not reordered. The resulting `DataGrid` then aligns errors
and limits with the data, in arrays that broadcast to the shape (rows, *map shape).
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arguments import physical
from ..._core.arrays import Array
from .alignment import Alignment, align, are_linked, is_same_axis, order_along
from .containers import is_list, read
from .headers import in_vacuum
from .record import (
    AIR_WAVELENGTH,
    CHANNEL_KEYS,
    FREQUENCY_GIVEN,
    SOME_FREQUENCIES,
    Axis,
    Coordinate,
    Grid,
    Record,
    comparable,
    counts_rows,
    in_hertz,
    is_frequency,
    is_in_another_order,
    is_in_order,
    is_spectral,
    look_up,
    may_be_frequency,
    runs_against,
    stands_for_inputs,
)
from .warning import warn

# A frequency may differ by this fraction from that of its channel or band without a
# warning, because nominal frequencies are rounded: Planck's "30 GHz" is 28.4 GHz. The
# value is not critical. A wrong unit gives a far larger difference.
SLACK = 0.1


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
        coordinates = {
            key: coordinate._replace(values=coordinate.values[rows])
            for key, coordinate in self.axis.coordinates.items()
        }
        return self._replace(
            arrays=tuple(each[rows] for each in self.arrays),
            axis=self.axis._replace(coordinates=coordinates),
        )


class DataGrid(NamedTuple):
    """The grid of the data as they were given, and the number of its spectral axis."""

    grid: Grid
    axis: int
    has_plain_rows: bool = False  # the data came with no coordinates along that axis

    @property
    def rows(self) -> Grid:
        return Grid((self.grid.shape[self.axis],), (self.grid.axes[self.axis],))

    @property
    def pixels(self) -> Grid:
        return self.grid.without(self.axis)

    def line_up(self, record: Record, *arrays: Array) -> list[Array]:
        """Align arrays on a record's grid with the data, and put frequency first."""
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
        (column_axis,) = record.grid.axes
        if any(is_frequency(key, c) for key, c in column_axis.coordinates.items()):
            return self  # the column's frequencies may be in another order
        rows = column_axis._replace(
            coordinates={**column_axis.coordinates, **rows.coordinates}
        )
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
        lengths, axes = record.grid.shape, record.grid.axes
        shape, axis = self.grid.shape, self.axis
        count = shape[axis]
        if any(is_same_axis(a, b) for a in axes for b in self.grid.axes):
            return None
        if len(lengths) == 1 and self._has_coordinates_of_rows(axes[0]):
            return [axis]
        if axes and all(each.name for each in (*axes, *self.grid.axes)):
            return None
        if lengths == (count,):
            if axis == 0 and shape == (count, count):
                _warn_of_either_axis(record, "frequency")
            return [axis]
        # Try to broadcast to the data as they were given, and then with frequency
        # first.
        as_given = list(range(len(shape)))
        frequency_first = [axis, *np.delete(as_given, axis).tolist()]
        missing = len(shape) - len(lengths)
        choices = [as_given[missing:], frequency_first[missing:]]
        if record.item_units and axis == 0 and lengths[0] == count:  # a list of maps
            choices.insert(0, [axis, *as_given[missing + 1 :]])
        for places in choices if missing >= 0 else []:
            if all(n in (1, shape[k]) for n, k in zip(lengths, places, strict=True)):
                is_column = lengths[:1] == (count,) == (np.prod(lengths),)
                if is_column and missing and places[0] != axis:
                    _warn_of_either_axis(record, "row of the map")
                return places
        raise _shape_error(record, shape, count)

    def _has_coordinates_of_rows(self, axis: Axis) -> bool:
        """Say whether an axis has a coordinate, with a unit, of all the frequencies."""
        rows = self.grid.axes[self.axis].coordinates[FREQUENCY_GIVEN]
        with_units = (c for c in axis.coordinates.values() if c.unit is not None)
        return any(np.all(look_up(each, rows) >= 0) for each in with_units)


def _shape_error(record: Record, data_shape: tuple[int, ...], count: int) -> ValueError:
    """Say that an argument does not broadcast to data with ``count`` rows."""
    shape = record.grid.shape
    message = (
        f"{record.name} must have one value for each frequency, or broadcast to "
        f"the data; got shapes {shape} and {data_shape}"
    )
    if record.name == "error":
        if shape == (count, count) and len(data_shape) == 1:
            message += ". Pass a matrix as covariance"
        if shape in [(2,), (2, *data_shape), (*data_shape, 2)]:
            message += ". Pass unequal errors as lower_error and upper_error"
    return ValueError(message)


def _warn_of_either_axis(record: Record, reading: str) -> None:
    name, values = record.name, np.asarray(record.values)
    if np.any(values != values[0]):
        warn(
            f"{name} has shape {values.shape}, which fits two axes of the data. It is "
            f"taken as one value for each {reading}. To be sure, give it as many axes "
            f"as the data: {name}[:, None] runs along frequency, and {name}[None] "
            "along the pixels."
        )


def read_inputs(given: Any) -> Inputs:
    """Read the frequencies, or a tuple of a model's inputs, which broadcast."""
    is_several = type(given) is tuple and any(is_list(e) or np.shape(e) for e in given)
    records = [
        # A list may mix frequencies and wavelengths.
        read("frequency", each).in_one_unit(u.spectral()).computed()
        for each in (given if is_several else [given])
    ]
    # All inputs follow the order of the first one that has a name or coordinates.
    first_axes = (record.grid.axes[0] for record in records if record.ndim)
    axis = next((each for each in first_axes if each.keys), None)
    arrays, units = [], []
    for record in records:
        x, unit = physical(record.numbers(), record.unit)
        x = np.asarray(x, dtype=np.float64)
        if x.ndim > 1 and x.size == len(x):  # as in bands[:, None]
            x = x.ravel()
        if x.ndim == 1 and axis is not None:
            order = order_along("an input", record.grid.axes[0], axis, other="another")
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
    if any(c.values.shape != arrays[0].shape for c in axis.coordinates.values()):
        axis = Axis(axis.name)  # broadcasting has made its coordinates too short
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
    data_axis = data.axes[number]
    _warn_of_contradiction(data_axis, inputs)
    axes = (
        *data.axes[:number],
        _axis_of_rows(data_axis, inputs),
        *data.axes[number + 1 :],
    )

    air = data_axis.coordinates.get(AIR_WAVELENGTH)
    if air is not None and inputs.units[0] is not None:
        is_known = ~np.isnan(inputs.arrays[0])
        if np.all(look_up(air, inputs.coordinate)[is_known] >= 0):
            x = in_vacuum(*inputs.coordinate)
            inputs = inputs._replace(arrays=(x, *inputs.arrays[1:]), was_in_air=True)
    return inputs, DataGrid(data._replace(axes=axes), number, not data_axis.coordinates)


def _axis_of_rows(data_axis: Axis, inputs: Inputs) -> Axis:
    """Join what the data and the inputs say of the rows, once they are paired."""
    other = inputs.axis
    added = {
        k: c for k, c in other.coordinates.items() if k not in data_axis.coordinates
    }
    return Axis(
        other.name if data_axis.name is None else data_axis.name,
        {**data_axis.coordinates, **added, FREQUENCY_GIVEN: inputs.coordinate},
        data_axis.has_labels or other.has_labels,
        data_axis.auxiliary | other.auxiliary.intersection(added),
    )


def _spectral_axis(inputs: Inputs, data: Grid) -> int:
    """Return the number of the data's spectral axis, which is 0 by default.

    The tests run from the strongest evidence to the weakest: a shared name or a WCS,
    the same frequencies, similar frequencies, and any coordinate of the same numbers.
    """
    if len(data.shape) < 2:
        return 0
    count = len(inputs.arrays[0])
    named = [k for k, axis in enumerate(data.axes) if is_same_axis(inputs.axis, axis)]
    candidates = {k: axis for k, axis in enumerate(data.axes) if data.shape[k] == count}
    for number, axis in candidates.items():
        if number in named or axis.keys.intersection(CHANNEL_KEYS):
            return number
    for number, axis in candidates.items():
        if _order_by_value(inputs, axis) is not None:
            return number
    if named:
        return named[0]
    # The frequencies may be rounded, or replace the data's own.
    for number, axis in candidates.items():
        if any(
            (key == axis.name and may_be_frequency(key, coordinate))
            or _has_rounded_values(inputs, coordinate)
            for key, coordinate in _frequencies_along(axis, inputs).items()
        ):
            return number
    hinted = [k for k, axis in candidates.items() if _coincidences(inputs, axis)]
    number = hinted[0] if hinted and 0 not in candidates else 0
    # Named axes come in any order, so the first need not be the spectral one.
    if (
        len(candidates) > 1
        and number in candidates
        and (any(hinted) or candidates[number].name)
    ):
        _warn_of_a_guess(candidates, number)
    return number


def _warn_of_a_guess(candidates: dict[int, Axis], number: int) -> None:
    names = {k: k if axis.name is None else axis.name for k, axis in candidates.items()}
    warn(
        f"frequency fits each of the data's axes {list(names.values())}, and is taken "
        f"to run along {names[number]!r}. To be sure, give both as DataArrays that "
        "name that axis, or give it the frequencies as a coordinate with "
        "attrs['units']."
    )


def _permutation(inputs: Inputs, coordinate: Coordinate) -> Array | None:
    """Return the indices that turn the frequencies into a coordinate, if any do."""
    if len(coordinate.values) != len(inputs.arrays[0]):
        return None
    order = look_up(inputs.coordinate, coordinate)
    return order if is_in_order(np.sort(order)) else None


def _order_by_value(inputs: Inputs, axis: Axis) -> Array | None:
    """Return the order in which an axis has the frequencies, on firm evidence."""
    found = (
        _permutation(inputs, coordinate)
        for key, coordinate in axis.coordinates.items()
        if key in axis.keys and stands_for_inputs(axis, key)
    )
    return next((each for each in found if each is not None), None)


def _coincidences(inputs: Inputs, axis: Axis) -> list[Array]:
    """Return the orders in which an axis's other coordinates equal the frequencies."""
    found = (
        _permutation(inputs, coordinate)
        for key, coordinate in axis.coordinates.items()
        if key != SOME_FREQUENCIES
        and not (stands_for_inputs(axis, key) or counts_rows(coordinate))
    )
    return [each for each in found if each is not None]


def _in_order_of(axis: Axis, inputs: Inputs) -> Inputs:
    """Pair the frequencies with the data's own coordinates, where those say how."""
    is_linked = are_linked(inputs.axis, axis)
    order = None if is_linked else _order_by_value(inputs, axis)
    if order is None:
        order = order_along("frequency", inputs.axis, axis)
    if order is None and not is_linked:
        _warn_of_a_coincidence(_coincidences(inputs, axis))
    if order is None:
        return inputs
    if np.any(np.diff(order) < 0):
        warn(
            "frequency runs the other way than the data, or in another order. Each "
            "point gets its own frequency, but any argument without labels or "
            "coordinates is taken in the order of the data."
        )
    return inputs.take(order)


def _warn_of_a_coincidence(orders: list[Array]) -> None:
    if orders and not any(map(is_in_order, orders)):
        warn(
            "frequency is paired with the data by position, but they have a coordinate "
            "of the same numbers in another order. If those are frequencies, make "
            "them floats and name them 'nu' or 'wavelength'. If not, drop them."
        )


def _frequencies_along(axis: Axis, inputs: Inputs) -> dict[Hashable, Coordinate]:
    """Return the coordinates along an axis that the frequencies should resemble."""
    if not is_spectral(inputs.coordinate):
        return {}

    def is_rounded(coordinate: Coordinate) -> bool:
        # Exactly equal values are left to `_order_by_value` and `_coincidences`.
        return (
            _has_rounded_values(inputs, coordinate)
            and _permutation(inputs, coordinate) is None
        )

    return {
        key: coordinate
        for key, coordinate in axis.coordinates.items()
        if is_frequency(key, coordinate)
        or (is_spectral(coordinate) and (key == axis.name or is_rounded(coordinate)))
    }


def _is_far(given: Array, expected: Array) -> Array:
    """Say which frequencies differ by more than `SLACK`. A NaN does not."""
    return np.abs(expected - given) > SLACK * given


def _has_rounded_values(inputs: Inputs, coordinate: Coordinate) -> bool:
    """Say whether, once sorted, a coordinate is within `SLACK` of the frequencies."""
    given, hertz = (np.sort(in_hertz(each)) for each in (inputs.coordinate, coordinate))
    return not _is_far(given, hertz).any()


def _warn_of_contradiction(axis: Axis, inputs: Inputs) -> None:
    """Warn if the frequencies given disagree with those of the data's container.

    It is not an error, since the user may mean to replace them, as with those of the
    rest frame.
    """
    given = inputs.coordinate
    frequencies = _frequencies_along(axis, inputs)
    if given.unit is None:
        return
    alike = list(frequencies.values())
    if not is_spectral(given):  # such as times or velocities
        alike = [
            each
            for each in axis.coordinates.values()
            if each.unit is not None and each.unit.is_equivalent(given.unit, None)
        ]
    is_reordered = [is_in_another_order(each, given) for each in alike]
    if all(is_reordered) if is_reordered else runs_against(axis, given):
        warn(
            "frequency runs the other way than the data's own spectral axis, or in "
            "another order, and has other values. They are paired as given."
        )
        return
    is_far = [_is_far(in_hertz(given), in_hertz(each)) for each in frequencies.values()]
    if is_far and all(map(np.any, is_far)):
        row = is_far[0].argmax()
        in_given_unit, _ = comparable(next(iter(frequencies.values())), given)
        expected = in_given_unit[row]
        warn(
            f"frequency is {given.values[row]:.4g} {given.unit} in row {row} (counting "
            f"from 0), but the data say that they are at {expected:.4g} {given.unit}. "
            "The frequency given is used: check its unit and its order."
        )
