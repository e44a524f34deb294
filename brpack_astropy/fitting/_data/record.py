"""The `Record` into which every argument is read, and comparisons of coordinates.

A `Record` holds an array, with its unit and mask, on a `Grid`. The grid has an `Axis`
for each dimension, and an axis has any number of named `Coordinate` arrays, as in
xarray. The functions at the end say whether a coordinate holds frequencies, and where
it has the values of another. `alignment` decides what to do with those answers.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import astropy.units as u
import numpy as np

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array
from ..._core.domain import keeping_unseen
from .objects import as_dates, as_label_text, as_text

# The keys of coordinates to which their container gives no name.
SPECTRAL = "spectral axis"
AIR_WAVELENGTH = "air wavelength"
VELOCITY = "velocity"
CHANNEL_KEYS = SPECTRAL, AIR_WAVELENGTH, VELOCITY  # those that a WCS gives
FREQUENCY_GIVEN = "frequency given"  # by the user, beside the data
INDEX = "index"  # an unnamed index of pandas, which is what to_xarray calls it too
ROW_NUMBER = "row number"  # an index of whole numbers that pandas may have made itself
SOME_FREQUENCIES = "some frequencies"  # of a list, with NaN for items that have none

# Coordinates are equal if they agree to this relative tolerance. Files often hold them
# in single precision, which rounds by up to 6e-8, so this allows several roundings.
_SAME_COORDINATE = 1e-6
# A position on a map matches the nearest pixel. The tolerance, in pixels, is just under
# a half, because a position halfway between two pixels belongs to neither.
_SAME_PIXEL = 0.499

# The kind of unit that a coordinate's name implies. It serves only to tell whether the
# values rise or fall with frequency, so its scale does not matter.
_UNITS_BY_NAME = {
    **dict.fromkeys(["nu", "f", "freq", "frequency", "energy"], u.Hz),
    **dict.fromkeys(["lam", "lambda", "wave", "wavelength"], u.m),
}
_SPECTRAL_NAMES = {*_UNITS_BY_NAME, "band", "chan", "channel"}
_SPECTRAL_NAMES |= {*CHANNEL_KEYS, SOME_FREQUENCIES}


class Coordinate(NamedTuple):
    """A value for each place along an axis, or a single one."""

    values: Array
    unit: Any = None


# The scalar coordinates of a whole array, such as the frequency of an image.
Position: TypeAlias = Mapping[Hashable, Coordinate]


class Axis(NamedTuple):
    """The name and coordinates of one axis. A plain array's axes have neither."""

    name: Hashable = None
    coordinates: Mapping[Hashable, Coordinate] = {}
    has_labels: bool = False  # it is a named pandas index, or a catalogue's sources
    auxiliary: frozenset[Hashable] = frozenset()  # keys of non-index coordinates

    @property
    def keys(self) -> set[Hashable]:
        """The names by which another container may know this axis."""
        return {self.name, *self.coordinates} - {None, ROW_NUMBER, SOME_FREQUENCIES}


class Grid(NamedTuple):
    """The shape and axes of an array, and what its WCS says of it."""

    shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    celestial_wcs: Any = None  # of the last two axes
    stokes: frozenset[tuple[int, ...]] = frozenset()  # FITS's codes, of each image

    @classmethod
    def plain(cls, shape: tuple[int, ...]) -> "Grid":
        return cls(shape, (Axis(),) * len(shape))

    def without(self, axis: int) -> "Grid":
        kept = [k for k in range(len(self.shape)) if k != axis]
        return self._replace(
            shape=tuple(self.shape[k] for k in kept),
            axes=tuple(self.axes[k] for k in kept),
        )


@dataclass(frozen=True)
class Record:
    """A container's contents. The arrays may have any type, and may be dask's."""

    name: str  # of the argument, for messages
    values: Array
    grid: Grid
    unit: Any = None
    mask: Array = None
    uncertainty: Any = None  # as the container holds it; it is read only if it is used
    beams: Array = None  # in sr: one, or one for each channel or item
    position: Position = field(default_factory=dict)
    column_name: str | None = None
    # The rest apply to a list of containers, whose items lie along the first axis.
    items: tuple["Record", ...] = ()  # as they were given
    item_units: tuple[Any, ...] = ()  # the values of each item are still in its unit
    are_items_alike: bool = True  # none of them had to be broadcast
    are_items_moved: bool = False  # some were reordered or transposed

    @property
    def ndim(self) -> int:
        return len(self.grid.shape)

    def numbers(self) -> Array:
        """Return the values as real numbers, with NaN in place of a mask."""
        if self.values.dtype.kind not in "fiu":
            fault = _describe_non_numbers(self.values, self.mask)
            raise TypeError(f"{self.name} must hold real numbers; got {fault}")
        if self.mask is None:
            return self.values
        return np.where(self.mask, np.nan, self.values)

    def in_one_unit(self, equivalencies: list[Any]) -> "Record":
        """Convert the items of a list to the unit of the first."""
        if len(set(self.item_units)) < 2:
            return replace(self, item_units=())
        rows = zip(self.numbers(), self.item_units, strict=True)
        try:
            values = [
                converted(row, unit, self.unit, equivalencies) for row, unit in rows
            ]
        except u.UnitsError as error:
            raise u.UnitConversionError(f"{self.name} mixes units: {error}") from None
        return replace(self, values=np.stack(values), item_units=())

    def computed(self) -> "Record":
        """Return the record with any dask arrays loaded into memory."""
        if not is_lazy(self.values):
            return self
        mask = None if self.mask is None else np.asarray(self.mask)
        return replace(self, values=np.asarray(self.values), mask=mask)


def converted(
    values: Array, unit: Any, wanted: Any, equivalencies: list[Any] | None = None
) -> Array:
    """Convert values, lazily if they are dask's. A unit of None is dimensionless."""
    if unit == wanted:
        return values
    source, target = (u.one if each is None else each for each in (unit, wanted))

    def convert(block: Array) -> Array:
        return keeping_unseen(
            lambda v: source.to(target, v, equivalencies or []), block
        )

    convert(np.ones(1))  # so that a wrong unit is refused now, and not by a worker
    return blockwise(convert, values, dtype=float)


def blockwise(function: Callable[..., Array], *arrays: Array, dtype: Any) -> Array:
    """Apply an elementwise function now, or to each chunk when dask computes it."""
    if not any(map(is_lazy, arrays)):
        return function(*arrays)
    import uuid

    import dask.array as da

    # Dask may name a task after a Quantity's rounded text, and so confuse two tasks.
    name = f"brpack-{uuid.uuid4().hex}"
    meta = np.empty((0,) * arrays[0].ndim, dtype)
    axes = tuple(range(arrays[0].ndim))
    indexed = [each for array in arrays for each in (da.asanyarray(array), axes)]
    return da.blockwise(function, axes, *indexed, name=name, meta=meta)


def is_lazy(value: Any) -> bool:
    return type(value).__module__.startswith("dask.array")


def _describe_non_numbers(values: Array, mask: Array) -> str:
    """Describe, for a message, why an array does not hold numbers.

    One bad cell turns a whole column into text, so the first such cell is quoted.
    """
    if is_lazy(values) or not values.size or values.dtype.kind == "V":
        return f"values of type {values.dtype}"
    if values.dtype.kind not in "SU":
        return repr(values.item(0))
    is_masked = np.broadcast_to(False if mask is None else mask, values.shape)
    for place, cell in np.ndenumerate(as_text(values)):
        if not (is_masked[place] or _reads_as_number(cell)):
            where = f" in row {place[0]} (counting from 0)" if place else ""
            return f"{str(cell)!r}{where}"
    return "numbers as text: convert them with astype(float)"


def _reads_as_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def look_up(source: Coordinate, wanted: Coordinate, are_pixels: bool = False) -> Array:
    """Return the index in ``source`` of each wanted value, or -1 if it is absent.

    Floats match to within rounding or, if ``are_pixels``, to the nearest pixel.
    """
    order = _look_up(source, wanted, are_pixels)
    has_unit = [each for each in (source, wanted) if each.unit is not None]
    if len(has_unit) == 1 and is_spectral(has_unit[0]) and np.all(order < 0):
        # Numbers without a unit were first taken to be in the other coordinate's unit.
        # None matched, so try hertz, which files commonly use.
        source, wanted = (c._replace(unit=c.unit or u.Hz) for c in (source, wanted))
        return _look_up(source, wanted, are_pixels)
    return order


def _look_up(source: Coordinate, wanted: Coordinate, are_pixels: bool) -> Array:
    """Do the work of `look_up`, with the units as they are."""
    values, targets = comparable(source, wanted)
    if values is None or not values.size:
        return np.full(wanted.values.shape, -1)
    if {values.dtype.kind, targets.dtype.kind} == set("iu"):
        # NumPy would compare signed with unsigned integers as floats, and round them.
        values, targets = values.astype(object), targets.astype(object)
    tolerance = _tolerance(targets)
    if are_pixels and tolerance is not None:
        pixel = min(_least_gap(values), _least_gap(targets))
        tolerance = _SAME_PIXEL * pixel if pixel < np.inf else tolerance

    def is_same(found: Array) -> Array:
        if tolerance is None:
            return found == targets
        is_blank = np.isnan(found) & np.isnan(targets)
        return (np.abs(found - targets) <= tolerance) | is_blank

    if values.shape == targets.shape and is_same(values).all():
        return np.arange(values.size)  # this is right even if some values are repeated
    order = np.argsort(values, kind="stable")
    lowest = targets if tolerance is None else targets - tolerance
    places = order.take(np.searchsorted(values[order], lowest), mode="clip")
    return np.where(is_same(values[places]), places, -1)


def comparable(source: Coordinate, wanted: Coordinate) -> tuple[Array, Array]:
    """Return the values of both coordinates, in one type and unit.

    The first is None if they cannot be compared.
    """
    values, targets = source.values, wanted.values
    kinds = {values.dtype.kind, targets.dtype.kind}
    if kinds & set("SU") and kinds <= set("SUiu"):  # an ID may be text or an integer
        return _as_words(values), _as_words(targets)
    if kinds == set("MV"):  # NumPy's dates, and those of an astropy Time
        return as_dates(values), as_dates(targets)
    if not kinds <= set("fiu"):
        return values if len(kinds) == 1 else None, targets
    if None in (source.unit, wanted.unit) or source.unit == wanted.unit:
        return values, targets.astype(float) if "f" in kinds else targets
    if not source.unit.is_equivalent(wanted.unit, u.spectral()):
        return None, targets
    return source.unit.to(wanted.unit, values, u.spectral()), targets.astype(float)


def _as_words(values: Array) -> Array:
    return values.astype(str) if values.dtype.kind in "iu" else as_label_text(values)


def _tolerance(values: Array) -> Array | None:
    """Return the rounding allowed in each float, or None for other types.

    It is at most a quarter of the least spacing, so that closely spaced channels stay
    distinct. Any fraction under a half would do.
    """
    if values.dtype.kind != "f":
        return None
    return np.minimum(_SAME_COORDINATE * np.abs(values), _least_gap(values) / 4)


def _least_gap(values: Array) -> float:
    return np.fmin.reduce(np.diff(np.unique(values)), initial=np.inf, dtype=float)


def is_numbering(coordinate: Coordinate) -> bool:
    """Say whether a coordinate holds integers without a unit."""
    return coordinate.unit is None and coordinate.values.dtype.kind in "iu"


def counts_rows(coordinate: Coordinate) -> bool:
    """Say whether a coordinate is 0, 1, 2, ... in any order."""
    values = coordinate.values
    return is_numbering(coordinate) and is_in_order(np.sort(values))


def is_in_order(places: Array) -> bool:
    """Say whether some indices are 0, 1, 2, ... in that order."""
    return np.array_equal(places, np.arange(len(places)))


def is_spectral(coordinate: Coordinate) -> bool:
    """Say whether a coordinate is in a unit of frequency, wavelength or energy."""
    return coordinate.values.dtype.kind in "fiu" and FREQUENCY.accepts(coordinate.unit)


def is_frequency(key: Hashable, coordinate: Coordinate) -> bool:
    """Say whether both the unit and the name of a coordinate are spectral.

    The unit alone is not enough, since a bandwidth has such a unit too.
    """
    return is_spectral(coordinate) and str(key).lower() in _SPECTRAL_NAMES


def may_be_frequency(key: Hashable, coordinate: Coordinate) -> bool:
    """Say whether a coordinate `is_frequency`, or at least is in a unit like Hz.

    A unit of length is not enough, since the coordinate may be a distance.
    """
    return is_frequency(key, coordinate) or (
        is_spectral(coordinate) and coordinate.unit.is_equivalent(u.Hz, None)
    )


def stands_for_inputs(axis: Axis, key: Hashable) -> bool:
    """Say whether a coordinate that equals the frequencies does so by more than chance.

    A bandwidth or a weight may equal them too, so its name or its role must say so.
    """
    coordinate = axis.coordinates[key]
    return not is_numbering(coordinate) and (
        str(key).lower() in {*_SPECTRAL_NAMES, FREQUENCY_GIVEN, INDEX}
        or (coordinate.unit is not None and key not in axis.auxiliary)
    )


def is_in_another_order(coordinate: Coordinate, given: Coordinate) -> bool:
    """Say whether, at any step, one coordinate rises while the other falls."""
    values, targets = comparable(coordinate, given)
    if values is None:
        return False
    return bool(
        np.any(np.diff(values.astype(float)) * np.diff(targets.astype(float)) < 0)
    )


def runs_against(axis: Axis, given: Coordinate) -> bool:
    """Say whether an axis names frequencies, and in another order than those given.

    Without a unit, a name still tells whether the values rise with frequency.
    """
    named = []
    for key, coordinate in axis.coordinates.items():
        if coordinate.unit is None and not counts_rows(coordinate):
            coordinate = coordinate._replace(unit=_UNITS_BY_NAME.get(str(key).lower()))
        if (
            is_frequency(key, coordinate)
            and coordinate.values.shape == given.values.shape
        ):
            named.append(coordinate)
    if not (named and is_spectral(given)):
        return False
    return all(is_in_another_order(coordinate, given) for coordinate in named)


def in_hertz(coordinate: Coordinate) -> Array:
    values, unit = coordinate
    return checked("frequency", values, unit, FREQUENCY.without_domain()).values
