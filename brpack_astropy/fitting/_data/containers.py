"""The one reader: any container that observers use becomes a `Record`.

Containers are recognized by their attributes, so that none of their packages has to be
imported. A list of containers is read item by item. The items are then aligned, and
stacked along a new first axis.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array, split_mask
from ..._core.kelvins import parse_unit, recognized
from .alignment import align, common_grid, leading_grid
from .headers import beams_of, world_grid
from .objects import typed, warn_of_split_epochs
from .record import (
    CHANNEL_KEYS,
    INDEX,
    ROW_NUMBER,
    SOME_FREQUENCIES,
    Axis,
    Coordinate,
    Grid,
    Position,
    Record,
    blockwise,
    comparable,
    in_hertz,
    is_frequency,
    is_lazy,
)

_UNIT_KEYS = "units", "unit", "BUNIT"  # in the attrs of xarray and pandas
_JULIAN_DATE = np.dtype([("day", float), ("fraction", float)])


class TimeScale(NamedTuple):
    """The unit of an astropy ``Time``, whose values are Julian dates in two parts."""

    scale: str
    format: str


def read(name: str, value: Any) -> Record:
    """Read an argument. Magnitudes stay magnitudes, and lazy arrays stay lazy."""
    if type(value) is u.Quantity or type(value) is float:
        # Skipping the tests below saves a third of the time to make a small Dataset.
        values = np.asarray(value)
        return Record(name, values, Grid.plain(values.shape), _unit_of(value))
    if isinstance(value, Record):
        return value
    if is_list(value):
        return _read_list(name, value)
    if _is_time(value):
        return _read_time(name, value)
    if hasattr(type(value), "isna"):
        return _read_pandas(name, value)
    if hasattr(value, "dims") and hasattr(value, "attrs"):
        return _read_xarray(name, value)
    if hasattr(value, "uncertainty_type"):
        return _read_uncertainty(name, value)
    if is_lazy(getattr(value, "array", None)):  # a LazyQuantity
        return _read_lazy(name, value.array, parse_unit(value.unit))
    _refuse_what_is_no_array(name, value)
    return _read_astropy(name, value)


def read_numbers(name: str, value: Any) -> Record:
    """Read an argument that has one unit, into memory."""
    return read(name, value).in_one_unit(u.temperature()).computed()


def like_items_of(data: Record, name: str, value: Any) -> Any:
    """Make the items of a list, such as of errors, follow those of the data.

    If the data's items were reordered or transposed to align them, each item of
    ``value`` that has no coordinates is given those of its item of the data, so that it
    will be moved in the same way.
    """
    is_read = isinstance(value, Record)
    items = value.items if is_read else value if is_list(value) else ()
    if not data.are_items_moved or len(items) != len(data.items):
        return value
    items = [
        None if item is None else _on_axes_of(data_item.grid, read(name, item))
        for item, data_item in zip(items, data.items, strict=True)
    ]
    return read(value.name, items) if is_read else items


def _on_axes_of(grid: Grid, item: Record) -> Record:
    """Give a record a grid's axes, if it has as many and says nothing of them."""
    is_plain = not any(axis.name or axis.coordinates for axis in item.grid.axes)
    if not is_plain or item.ndim != len(grid.shape):
        return item
    axes = tuple(
        axis if length == full else Axis(axis.name)
        for axis, length, full in zip(
            grid.axes, item.grid.shape, grid.shape, strict=True
        )
    )
    return replace(item, grid=item.grid._replace(axes=axes))


def is_list(value: Any) -> bool:
    """Say whether a value is a plain list or tuple, which a LazyQuantity is not."""
    return type(value) in (list, tuple)


def _unit_of(value: Any) -> Any:
    unit = getattr(value, "unit", None)
    if isinstance(unit, u.UnrecognizedUnit):
        # Astropy may know a unit that the file's format does not, such as % in VOTable.
        return recognized(u.Unit(unit.name, parse_strict="silent"))
    return unit


def _refuse_what_is_no_array(name: str, value: Any) -> None:
    if hasattr(type(value), "n_samples"):
        advice = "a Distribution: pass its pdf_mean(), and its pdf_std() as the error"
    elif hasattr(value, "colnames"):
        advice = "a whole table: pass one of its columns"
    elif hasattr(value, "fileinfo"):
        advice = "part of a FITS file: read it with CCDData.read or SpectralCube.read"
    elif hasattr(value, "units") and not hasattr(value, "unit"):
        advice = f"another package's quantity, in {value.units}: make it astropy's"
    else:
        return
    raise TypeError(f"{name} is {advice}")


def _read_astropy(name: str, value: Any) -> Record:
    """Read an array, a column, an NDData or a spectral cube."""
    data, mask = split_mask(value)
    unit = _unit_of(value) or _unit_of(data)
    record = _read_array(name, data, unit)
    if mask is not None:
        mask = mask if record.mask is None else mask | record.mask
        record = replace(record, mask=mask)
    if hasattr(value, "wcs"):
        meta = value.meta.get("header") or value.meta
        grid, position = world_grid(value, meta, record.grid.shape)
        return replace(
            record,
            grid=grid,
            position=position,
            uncertainty=getattr(value, "uncertainty", None),
            beams=beams_of(value, meta),
        )
    info = getattr(value, "info", None)
    return replace(record, column_name=getattr(info, "name", None))


def _read_array(name: str, data: Any, unit: Any) -> Record:
    if is_lazy(data):
        return _read_lazy(name, data, unit)
    values, mask = np.asarray(data), None
    if values.dtype.kind in "OT":  # objects, or NumPy's variable-length strings
        if values.size and _is_time(values.item(0)):
            return _read_times(name, values)
        try:
            values, mask = typed(values.astype(object))
        except TypeError as error:
            raise TypeError(f"{name}: {error}") from None
    return Record(name, values, Grid.plain(values.shape), unit, mask)


def _read_lazy(name: str, array: Any, unit: Any) -> Record:
    """Read a dask array, each of whose chunks may have a mask and a unit."""
    if np.isnan(array.shape).any():
        raise ValueError(
            f"the shape of {name} is unknown: call compute_chunk_sizes() first"
        )
    unit = unit or _unit_of(array._meta)
    if array.dtype.kind not in "fiub":
        return replace(read(name, array.compute()), unit=unit)
    values = blockwise(partial(_values_of_chunk, unit), array, dtype=array.dtype)
    mask = blockwise(_mask_of_chunk, array, dtype=bool)
    return Record(name, values, Grid.plain(array.shape), unit, mask)


def _values_of_chunk(unit: Any, chunk: Any) -> Array:
    data, _ = split_mask(chunk)
    if isinstance(data, u.Quantity):
        return data.to_value(u.one if unit is None else unit, u.temperature())
    return np.asarray(data)


def _mask_of_chunk(chunk: Any) -> Array:
    _, mask = split_mask(chunk)
    return np.zeros(np.shape(chunk), dtype=bool) if mask is None else mask


def _is_time(value: Any) -> bool:
    return hasattr(type(value), "jd1")


def _read_time(name: str, time: Any) -> Record:
    values = np.empty(time.shape, _JULIAN_DATE)
    values["day"], _ = split_mask(time.jd1)
    values["fraction"], _ = split_mask(time.jd2)
    return Record(
        name,
        values,
        Grid.plain(time.shape),
        TimeScale(time.scale, time.format),
        np.array(time.mask) if time.masked else None,
        column_name=time.info.name,
    )


def _read_times(name: str, items: Any) -> Record:
    """Read a list or an array of ``Time`` objects, each with its own format."""
    times = items if is_list(items) else items.ravel()
    record = _read_time(name, type(times[0])(items))
    if record.values.size == len(times):
        formats = [getattr(each, "format", None) for each in times]
        warn_of_split_epochs(name, list(record.values.reshape(-1, 1)), formats)
    return record


def _named_unit(attrs: Mapping[str, Any]) -> Any:
    return next((parse_unit(attrs[key]) for key in _UNIT_KEYS if key in attrs), None)


def _read_xarray(name: str, array: Any) -> Record:
    if hasattr(array, "data_vars"):
        raise TypeError(f"{name} is an xarray Dataset: pass one of its variables")
    record = read(name, array.data)
    unit = _named_unit(array.attrs)
    if None not in (unit, record.unit) and unit != record.unit:
        raise u.UnitsError(
            f"{name} holds a Quantity in '{record.unit}', but its attrs say '{unit}'"
        )
    # An axis's own index comes first, since it is the one by which xarray aligns.
    coords = getattr(array, "coords", {})
    keys = sorted(coords, key=lambda key: key not in array.dims)

    def along(*dims: Hashable) -> dict[Hashable, Coordinate]:
        return {k: _coordinate(coords[k]) for k in keys if coords[k].dims == dims}

    axes = tuple(
        Axis(dim, along(dim), auxiliary=frozenset(along(dim)) - {dim})
        for dim in array.dims
    )
    return replace(
        record,
        grid=Grid(array.shape, axes),
        unit=unit or record.unit,
        position=along(),
        beams=beams_of(None, array.attrs),
        column_name=array.name if hasattr(array, "coords") else None,
    )


def _coordinate(array: Any) -> Coordinate:
    values = _read_array("a coordinate", np.asarray(array), None).values
    try:
        return Coordinate(values, _named_unit(getattr(array, "attrs", {})))
    except ValueError:  # such as "days since 2000", which is no unit
        return Coordinate(values)


def _read_pandas(name: str, column: Any) -> Record:
    has_numpy_dtype = isinstance(getattr(column, "dtype", None), np.dtype)
    unit = _named_unit(getattr(column, "attrs", {}))
    record = _read_array(
        name, column.to_numpy(None if has_numpy_dtype else object), unit
    )
    if not hasattr(column, "iloc"):  # an Index or a Categorical
        return replace(record, column_name=getattr(column, "name", None))
    return replace(
        record,
        grid=Grid(column.shape, tuple(map(_axis_of_index, column.axes))),
        column_name=column.name if column.ndim == 1 else None,
    )


def _axis_of_index(index: Any) -> Axis:
    is_numbering = index.name is None and index.dtype.kind in "iu"
    key = ROW_NUMBER if is_numbering else index.name or INDEX
    return Axis(None, {key: _coordinate(index)}, has_labels=index.name is not None)


def _read_uncertainty(name: str, uncertainty: Any) -> Record:
    """Return the standard deviations of one of astropy's kinds of uncertainty."""
    powers = {"std": 1.0, "var": 0.5, "ivar": -0.5}
    if uncertainty.uncertainty_type not in powers:
        raise TypeError(
            f"{name} is of the kind {type(uncertainty).__name__}, which gives no "
            "standard deviations: pass error=... or covariance=... as Quantities"
        )
    power = powers[uncertainty.uncertainty_type]
    record = _read_array(name, uncertainty.array, uncertainty.unit)
    if power == 1:
        return record
    # A negative variance stays negative, and is then refused as an error would be.
    values = record.numbers()
    values = np.where(values < 0, values, np.abs(values) ** power)
    unit = None if record.unit is None else record.unit**power
    return replace(record, values=values, unit=unit, mask=None)


def _read_list(name: str, items: Any) -> Record:
    if all(map(_is_time, items)) and items:
        return _read_times(name, items)
    if not any(map(_is_container, items)):
        return _read_array(name, np.fromiter(items, object, len(items)), None)
    records = [read(name, each).in_one_unit(u.temperature()) for each in items]
    return _stack_items(name, records)


def _is_container(value: Any) -> bool:
    """Say whether an item is more than a number, a word, a date or a blank."""
    if np.isscalar(value) or value is np.ma.masked:
        return False
    return is_list(value) or any(
        hasattr(value, each) for each in ("shape", "mask", "array")
    )


def _stack_items(name: str, records: list[Record]) -> Record:
    """Stack the items along a new first axis, once they are lined up."""
    grids = [each.grid for each in records]
    grid = common_grid(grids)
    other = f"item {leading_grid(grids)}"
    values, masks = [], []
    are_items_moved = False
    for k, record in enumerate(records):
        alignment = align(
            f"item {k} of {name}", record.grid, grid, is_whole=True, other=other
        )
        are_items_moved |= alignment.moves_values
        values.append(np.broadcast_to(alignment(record.values), grid.shape))
        masks.append(np.False_ if record.mask is None else alignment(record.mask))
    mask = None
    if any(each.mask is not None for each in records):
        mask = np.stack([np.broadcast_to(each, grid.shape) for each in masks])
    units = _units_of_items(records)
    positions = list(map(_position, records))
    axes = _axis_of_items(positions), *_axes_within_items(grid, positions)
    return Record(
        name,
        np.stack(values),
        grid._replace(shape=(len(records), *grid.shape), axes=axes),
        units[0],
        mask,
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
    """Return an item's scalar coordinates, with those of its axes of length one."""
    position = {
        key: coordinate._replace(values=coordinate.values.reshape(()))
        for axis, length in zip(record.grid.axes, record.grid.shape, strict=True)
        for key, coordinate in axis.coordinates.items()
        if length == 1 and key in axis.keys
    }
    return {**position, **record.position}


def _axis_of_items(positions: list[Position]) -> Axis:
    """Return the new first axis, along which the items of a list lie.

    Each scalar coordinate that all items have becomes a coordinate of this axis, unless
    its value is the same in all. Images that all claim one frequency have most likely
    been given copies of one WCS.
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
    """Return an item's frequency in Hz, or NaN if it has none."""
    found = (each for key, each in position.items() if is_frequency(key, each))
    return next((float(in_hertz(each)) for each in found), np.nan)


def _joined(places: Sequence[Coordinate | None]) -> Coordinate | None:
    """Return single values as one coordinate, if all exist and are of one kind."""
    known = [each for each in places if each is not None]
    if len(known) < len(places):
        return None
    pairs = (comparable(each, known[0]) for each in known)
    values = [value for value, _ in pairs]
    if any(each is None for each in values):
        return None
    return Coordinate(np.array(values), known[0].unit)


def _axes_within_items(grid: Grid, positions: list[Position]) -> Iterator[Axis]:
    """Yield the axes of the items themselves.

    An axis of length one loses its channel, and any coordinate that differs between the
    items, since those describe the axis of the list.
    """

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
