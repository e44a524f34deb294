"""The one form in which a fit holds whatever a container says."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.domain import keeping_unseen
from .objects import as_text

# The keys of coordinates to which their container gives no name.
SPECTRAL = "spectral axis"
AIR_WAVELENGTH = "air wavelength"
VELOCITY = "velocity"
CHANNEL_KEYS = SPECTRAL, AIR_WAVELENGTH, VELOCITY  # those that a WCS gives
FREQUENCY_GIVEN = "frequency given"  # by the user, beside the data
INDEX = "index"  # an unnamed index of pandas, which is what to_xarray calls it too
ROW_NUMBER = "row number"  # an index of whole numbers that pandas may have made itself
SOME_FREQUENCIES = "some frequencies"  # of a list, with NaN for items that have none


class Coordinate(NamedTuple):
    """A value for each place along an axis, or a single one."""

    values: Array
    unit: Any = None


Position: TypeAlias = Mapping[Hashable, Coordinate]  # of a whole array: single values


class Axis(NamedTuple):
    """What a container says of one axis. Most say nothing."""

    name: Hashable = None
    coordinates: Mapping[Hashable, Coordinate] = {}
    has_labels: bool = False  # it is a named pandas index, or a catalogue's sources
    auxiliary: frozenset[Hashable] = frozenset()  # the coordinates that are no index

    @property
    def keys(self) -> set[Hashable]:
        """The names by which another container may know this axis."""
        return {self.name, *self.coordinates} - {None, ROW_NUMBER, SOME_FREQUENCIES}


class Grid(NamedTuple):
    """The places at which an array has its values."""

    shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    sky: Any = None  # a celestial WCS of the last two axes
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
    uncertainty: Any = None  # a container of its own, which is read only if it is used
    beams: Array = None  # in sr: one, or one for each channel or item
    position: Position = field(default_factory=dict)
    item_units: tuple[Any, ...] = ()  # in a list: each item stays in its own
    are_items_alike: bool = True  # in a list: none of them had to be broadcast
    items: tuple["Record", ...] = ()  # in a list: as they were given
    are_items_moved: bool = False  # in a list: some were reordered or transposed
    column_name: str | None = None

    @property
    def ndim(self) -> int:
        return len(self.grid.shape)

    def numbers(self) -> Array:
        """Return the values as real numbers, with NaN in place of a mask."""
        if self.values.dtype.kind not in "fiu":
            fault = _fault(self.values, self.mask)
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
            values = [converted(*row, self.unit, equivalencies) for row in rows]
        except u.UnitsError as error:
            raise u.UnitConversionError(f"{self.name} mixes units: {error}") from None
        return replace(self, values=np.stack(values), item_units=())

    def computed(self) -> "Record":
        """Return it in memory."""
        if not is_lazy(self.values):
            return self
        mask = None if self.mask is None else np.asarray(self.mask)
        return replace(self, values=np.asarray(self.values), mask=mask)


def converted(
    values: Array, unit: Any, wanted: Any, equivalencies: list[Any] | None = None
) -> Array:
    """Convert numbers, lazily if they are dask's. None is the unit of a number."""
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
    """Apply a function of single values now, or to each chunk when dask computes it."""
    if not any(map(is_lazy, arrays)):
        return function(*arrays)
    import uuid

    import dask.array as da

    # Dask's own name for the task may come from a Quantity's rounded text.
    name, meta = f"brpack-{uuid.uuid4().hex}", np.empty((0,) * arrays[0].ndim, dtype)
    axes = tuple(range(arrays[0].ndim))
    indexed = [each for array in arrays for each in (da.asanyarray(array), axes)]
    return da.blockwise(function, axes, *indexed, name=name, meta=meta)


def is_lazy(value: Any) -> bool:
    return type(value).__module__.startswith("dask.array")


def _fault(values: Array, mask: Array) -> str:
    """Quote the first cell that is no number: one makes a whole column text."""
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
