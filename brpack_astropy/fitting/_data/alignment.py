"""The one place where arrays are lined up with each other.

Axes are paired by name if both arrays name them, and otherwise as NumPy broadcasts.
Along each pair, values are paired by their coordinates only on firm evidence:

- coordinates of the same name that overlap;
- a named pandas index, or one of text or dates, that holds the labels;
- a coordinate whose values are the frequencies, if it has a spectral name or is an
  index with a unit or without a name. Whole numbers need a unit.

A partial overlap of the first two kinds is refused, unless neither coordinate is an
index. Without firm evidence, values are paired by position, with a warning if something
hints at another pairing. Row numbers are such a hint. They pick sources or pixels only
if the lengths rule out position.

Weighing what two axes say, by the rule at the top of `alignment`.
"""

from collections.abc import Hashable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .headers import offset_on_the_sky
from .objects import as_dates
from .record import (
    CHANNEL_KEYS,
    FREQUENCY_GIVEN,
    INDEX,
    ROW_NUMBER,
    SOME_FREQUENCIES,
    Axis,
    Grid,
    counts_rows,
    is_in_order,
    is_numbering,
    is_spectral,
    look_up,
    may_be_frequency,
    runs_against,
    stands_for_inputs,
)
from .warning import warn

_UNNAMED = ROW_NUMBER, INDEX, "dim_0"  # xarray makes up the last two


class Alignment(NamedTuple):
    """How to give an array the axes and the order of a grid."""

    places: Sequence[int]  # of each of its axes, among the grid's
    orders: Sequence[Array | None]  # the indices to take along each, if any
    ndim: int  # of the grid

    @property
    def moves_values(self) -> bool:
        is_turned = list(self.places) != sorted(self.places)
        return is_turned or any(order is not None for order in self.orders)

    def __call__(self, array: Array, leading: int = 0) -> Array:
        """Rearrange an array, but for some leading axes. It may have lengths of one."""
        for axis, order in enumerate(self.orders, leading):
            if order is not None and array.shape[axis] > 1:
                array = np.take(array, order, axis)
        array = array.transpose([*range(leading), *leading + np.argsort(self.places)])
        own = (slice(None) if k in self.places else None for k in range(self.ndim))
        return array[(*[slice(None)] * leading, *own, ...)]


def leading_grid(grids: Sequence[Grid]) -> int:
    """Return the place of the first of the largest maps that names its axes."""
    ranks = [
        (len(g.shape), 1 not in g.shape, any(a.keys for a in g.axes)) for g in grids
    ]
    return ranks.index(max(ranks))


def common_grid(grids: Sequence[Grid]) -> Grid:
    """Return the leading grid, with what the others say of the sky."""
    return grids[leading_grid(grids)]._replace(
        sky=next((g.sky for g in grids if g.sky is not None), None),
        stokes=frozenset().union(*(g.stokes for g in grids)),
    )


def align(
    name: str,
    own: Grid,
    grid: Grid,
    places: Sequence[int] | None = None,
    *,
    is_whole: bool = False,
    allowed: str = "a map",
    other: str = "the data",
) -> Alignment:
    """Line an array up with a grid, to which it must then broadcast.

    ``places`` pairs the axes, in place of their names. If ``is_whole``, the array may
    hold nothing beyond the grid. Messages call the grid's owner ``other``.
    """
    mismatch = ValueError(
        f"{name} must be {allowed} like {other}'s of shape {grid.shape}, "
        f"with the same pixels; got shape {own.shape}"
    )
    if len(own.shape) > len(grid.shape):
        raise mismatch
    if places is None:
        places = _places_by_name(name, own.axes, grid.axes, other)
    orders = []
    for axis, length, place in zip(own.axes, own.shape, places, strict=True):
        # An axis of length one only says where an image is. But a single value with a
        # label, such as one source's prior, must not pass for that of other labels.
        is_position = length == 1 and (
            axis.coordinates.keys() <= set(CHANNEL_KEYS)
            or (is_whole and grid.shape[place] == 1)
        )
        wanted = grid.axes[place]
        are_rows = FREQUENCY_GIVEN in wanted.coordinates
        order = (
            None if is_position else order_along(name, axis, wanted, are_rows, other)
        )
        if (order is None or is_whole) and length not in (1, grid.shape[place]):
            raise mismatch
        orders.append(order)
    _compare_skies(name, own, grid)
    return Alignment(places, orders, len(grid.shape))


def _places_by_name(
    name: str, own: Sequence[Axis], others: Sequence[Axis], other: str
) -> list[int]:
    """Pair the axes that share a name, and then the rest from the last."""
    places: dict[int, int] = {}
    left = list(range(len(others)))
    for k, axis in enumerate(own):
        if same := [place for place in left if is_same_axis(axis, others[place])]:
            places[k] = left.pop(left.index(same[0]))
    unpaired = [k for k in range(len(own)) if k not in places]
    places |= zip(unpaired[::-1], left[::-1], strict=False)
    if any(own[k].name and others[places[k]].name for k in unpaired):
        names = [[axis.name for axis in each] for each in (own, others)]
        message = f"{name} has the axes {names[0]}, but {other}'s are {names[1]}"
        if len(own) < len(others):
            raise ValueError(f"{message}: rename them")
        warn(f"{message}. They are paired by position: rename them to be sure.")
    return [places[k] for k in range(len(own))]


def _compare_skies(name: str, own: Grid, grid: Grid) -> None:
    if own.sky is None or grid.sky is None:
        return
    offset = offset_on_the_sky(own.sky, grid.sky, own.shape)
    if offset > 0.5:  # where another pixel is the nearest
        distance = f"up to {offset:.2g} pixels" if offset < np.inf else "far"
        warn(
            f"By its WCS, {name} lies {distance} from the other maps. "
            "They are paired pixel by pixel all the same, so reproject them first."
        )


class _Evidence(IntEnum):
    """Why two coordinates may mark the same places, with the strongest first."""

    NAME = 1
    LABELS = 2
    FREQUENCIES = 3
    AUXILIARY = 4  # one name, but neither is an index
    ROW_NUMBERS = 5  # from here on, they are only hints
    WHOLE_NUMBERS = 6  # beside frequencies
    COINCIDENCE = 7


class _Match(NamedTuple):
    """One coordinate of an axis, compared with one of the wanted axis."""

    evidence: _Evidence
    own_key: Hashable
    key: Hashable
    own: Array
    wanted: Array
    order: Array  # where each wanted value is among its own, or else -1

    @property
    def is_firm(self) -> bool:
        return self.evidence <= _Evidence.AUXILIARY

    @property
    def is_binding(self) -> bool:
        """Whether it is a fault to lack some. Frequencies may be replaced."""
        return self.evidence <= _Evidence.LABELS

    @property
    def overlaps(self) -> bool:
        return bool(np.any(self.order >= 0))

    @property
    def is_as_given(self) -> bool:
        return len(self.own) == len(self.order) and is_in_order(self.order)

    @property
    def is_complete(self) -> bool:
        """Whether it gives one place for each that is wanted."""
        return self.is_as_given or (
            bool(np.all(self.order >= 0)) and len(np.unique(self.own)) == len(self.own)
        )

    @property
    def fits_by_position(self) -> bool:
        return len(self.own) in (1, len(self.wanted))


def is_same_axis(own: Axis, other: Axis) -> bool:
    """Say whether axes share a name. Unnamed indices must share some labels instead."""
    shared = own.keys & other.keys
    if shared != {INDEX} or own.name == other.name == INDEX:
        return bool(shared)
    return bool(np.any(look_up(own.coordinates[INDEX], other.coordinates[INDEX]) >= 0))


def are_linked(own: Axis, rows: Axis) -> bool:
    """Say whether there is firm evidence of how an axis lies along the data's rows."""
    return any(m.is_firm and m.is_complete for m in _matches(own, rows, are_rows=True))


def order_along(
    name: str, own: Axis, wanted: Axis, are_rows: bool = True, other: str = "the data"
) -> Array | None:
    """Return where an axis has each place of another, or None to pair them as given.

    Unless ``are_rows``, they are pixels or sources, and not along the spectral axis.
    Messages call the two ``name`` and ``other``.
    """
    if not (own.coordinates and wanted.coordinates):
        return None
    matches = _matches(own, wanted, are_rows)

    def is_only_reading(match: _Match) -> bool:
        is_index = match.evidence is _Evidence.ROW_NUMBERS and match.key not in _UNNAMED
        return is_index and not (are_rows or match.fits_by_position)

    for match in matches:
        if match.is_complete and (match.is_firm or is_only_reading(match)):
            return None if match.is_as_given else match.order
        if match.evidence is _Evidence.NAME and match.overlaps:
            raise _refusal(name, other, match)
    for match in matches:
        if (match.is_binding or is_only_reading(match)) and match.overlaps:
            raise _refusal(name, other, match)
    if any(not match.fits_by_position for match in matches):
        return None  # and the caller refuses the shape
    doubt = None
    if not any(match.is_as_given and match.key == ROW_NUMBER for match in matches):
        has_labels = own.has_labels or wanted.has_labels
        doubts = (_doubt(match, has_labels, other) for match in matches)
        doubt = next(filter(None, doubts), None)
    given = wanted.coordinates.get(FREQUENCY_GIVEN)
    if doubt is None and given is not None and runs_against(own, given):
        doubt = (
            "its own frequencies run in another order than those given, and have other "
            "values. Put it in the order of the data."
        )
    if doubt:
        warn(f"{name} is paired with {other} by position, but {doubt}")
    return None


def _matches(own: Axis, wanted: Axis, are_rows: bool) -> list[_Match]:
    has_labels = own.has_labels or wanted.has_labels
    matches = []
    for key, theirs in wanted.coordinates.items():
        for own_key, mine in own.coordinates.items():
            evidence = _evidence(own, own_key, wanted, key, are_rows)
            if evidence is None:
                continue
            are_pixels = evidence in (_Evidence.NAME, _Evidence.AUXILIARY) and not (
                are_rows or has_labels or may_be_frequency(key, theirs)
            )
            order = look_up(mine, theirs, are_pixels)
            matches.append(
                _Match(evidence, own_key, key, mine.values, theirs.values, order)
            )
    return sorted(matches, key=lambda match: match.evidence)


def _evidence(
    own: Axis, own_key: Hashable, wanted: Axis, key: Hashable, are_rows: bool
) -> _Evidence | None:
    """Say what it would show if two coordinates had the same values."""
    if SOME_FREQUENCIES in (own_key, key):
        return None
    mine, theirs = own.coordinates[own_key], wanted.coordinates[key]
    has_labels = own.has_labels or wanted.has_labels
    both = (own_key, mine), (key, theirs)
    numberings = [(k, each) for k, each in both if is_numbering(each)]
    are_frequencies = any(
        may_be_frequency(k, each)
        or (are_rows and (is_spectral(each) or each.values.dtype.kind == "f"))
        for k, each in both
    )
    if numberings and are_frequencies:
        return None if counts_rows(numberings[0][1]) else _Evidence.WHOLE_NUMBERS
    if own_key == key != ROW_NUMBER:
        is_auxiliary = key in own.auxiliary & wanted.auxiliary
        return _Evidence.AUXILIARY if is_auxiliary else _Evidence.NAME
    if any(k in _UNNAMED for k, _ in numberings):
        return _Evidence.ROW_NUMBERS
    if are_frequencies:
        is_firm = stands_for_inputs(own, own_key) and stands_for_inputs(wanted, key)
        return _Evidence.FREQUENCIES if is_firm else _Evidence.COINCIDENCE
    if own_key in own.auxiliary and key in wanted.auxiliary:
        return _Evidence.COINCIDENCE
    if mine.values.dtype.kind not in "fiu" or (has_labels and own_key not in _UNNAMED):
        return _Evidence.LABELS
    return _Evidence.COINCIDENCE


def _shown(values: Array, place: int | np.integer = 0) -> str:
    if values.dtype.kind in "MV":
        return str(np.datetime_as_string(as_dates(values)[place], unit="auto"))
    return str(values[place])


def _refusal(name: str, other: str, match: _Match) -> ValueError:
    is_found = match.order >= 0
    if is_found.all():
        values, counts = np.unique(match.own, return_counts=True)
        fault = f"has {counts.max()} values at {_shown(values, counts.argmax())}"
    else:
        fault = f"has no value at {_shown(match.wanted, is_found.argmin())}"
    return ValueError(
        f"{name} cannot be lined up with {other} by the coordinate {match.key!r}: "
        f"it {fault}"
    )


def _doubt(match: _Match, has_labels: bool, other: str) -> str | None:
    """Say what hints at another pairing than by position, and how to settle it."""
    is_unnamed = match.own_key in _UNNAMED
    own = "its index" if is_unnamed else f"its coordinate {match.own_key!r}"
    keep = "To keep the order, pass its to_numpy(), times any unit."
    if match.is_as_given:
        return None
    if match.is_complete and is_in_order(np.sort(match.order)):
        if match.evidence is _Evidence.WHOLE_NUMBERS:
            how = "use floats in place of whole numbers"
        elif match.key in (FREQUENCY_GIVEN, *CHANNEL_KEYS):
            how = "give it the name 'nu' or 'wavelength'"
        elif match.key in _UNNAMED:
            how = "give both indices one name, as with rename_axis('id')"
        elif match.own_key == ROW_NUMBER:
            how = f"name the index, as with rename_axis({match.key!r})"
        else:
            how = f"give it the name {match.key!r}"
        return f"{own} would pair it otherwise. To match by that, {how}. {keep}"
    if match.evidence is _Evidence.AUXILIARY:
        return f"{own} differs from {other}'s. If the order is right, drop it."
    if match.evidence is _Evidence.NAME or (match.is_binding and has_labels):
        # Columns such as a_err and b_err differ from a and b only by their spelling.
        ranks = [np.argsort(each, kind="stable") for each in (match.own, match.wanted)]
        if is_unnamed and np.array_equal(ranks[0], ranks[1]):
            return None
        is_multiple = is_unnamed and _shown(match.own).startswith("(")
        levels = ", with the levels in the same order" if is_multiple else ""
        return (
            f"{own} has none of {other}'s values, such as {_shown(match.wanted)}: it "
            f"starts with {_shown(match.own)}. To match by that, give it the same ones"
            f"{levels}. {keep}"
        )
    may_be_labels = has_labels and match.own_key == ROW_NUMBER and match.overlaps
    if may_be_labels and np.any(match.order < 0) and not is_in_order(match.own):
        label = _shown(match.wanted, match.order.argmin())
        return f"{own} lacks the label {label}. {keep}"
    return None
