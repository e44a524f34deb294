"""The one place where arrays are aligned with each other.

`align` first pairs the axes of two arrays: by name if both name them, and otherwise as
NumPy broadcasts. `order_along` then pairs the values along each pair of axes. It does
so by their coordinates only on firm evidence, which is one of these:

- coordinates of the same name that overlap;
- a named pandas index, or one of text or dates, that holds the labels;
- a coordinate whose values are the frequencies, if it has a spectral name or is an
  index with a unit or without a name. Whole numbers need a unit.

A partial overlap of the first two kinds is an error, unless neither coordinate is an
index. Without firm evidence, values are paired by position, with a warning if something
hints at another pairing. Row numbers are such a hint. They are used to select sources
or pixels only if the lengths differ, so that pairing by position is impossible.

Throughout, the ``source`` is what is rearranged, and the ``target`` is what it must
match. Messages call them ``name`` and ``other``.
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

    places: Sequence[int]  # the grid's axis for each axis of the array
    orders: Sequence[Array | None]  # the indices to take along each axis, if any
    ndim: int  # of the grid

    @property
    def moves_values(self) -> bool:
        is_transposed = list(self.places) != sorted(self.places)
        return is_transposed or any(order is not None for order in self.orders)

    def __call__(self, array: Array, leading: int = 0) -> Array:
        """Rearrange an array, leaving its first ``leading`` axes alone.

        An axis of length one is kept as it is, to be broadcast.
        """
        for axis, order in enumerate(self.orders, leading):
            if order is not None and array.shape[axis] > 1:
                array = np.take(array, order, axis)
        array = array.transpose([*range(leading), *leading + np.argsort(self.places)])
        new_axes = (slice(None) if k in self.places else None for k in range(self.ndim))
        return array[(*[slice(None)] * leading, *new_axes, ...)]


def leading_grid(grids: Sequence[Grid]) -> int:
    """Return the index of the grid that the others are to follow.

    It is the first of those with the most axes, preferring one with no axis of length
    one, and then one that names its axes.
    """
    ranks = [
        (len(g.shape), 1 not in g.shape, any(a.keys for a in g.axes)) for g in grids
    ]
    return ranks.index(max(ranks))


def common_grid(grids: Sequence[Grid]) -> Grid:
    """Return the leading grid, with the first WCS and all the Stokes codes."""
    return grids[leading_grid(grids)]._replace(
        celestial_wcs=next(
            (g.celestial_wcs for g in grids if g.celestial_wcs is not None), None
        ),
        stokes=frozenset().union(*(g.stokes for g in grids)),
    )


def align(
    name: str,
    source: Grid,
    target: Grid,
    places: Sequence[int] | None = None,
    *,
    is_whole: bool = False,
    allowed: str = "a map",
    other: str = "the data",
) -> Alignment:
    """Return how to rearrange an array so that it broadcasts to a target grid.

    If ``places`` is given, it pairs the axes, and their names are ignored. If
    ``is_whole``, the array may not have more values along an axis than the target;
    otherwise labels may select some of them. ``allowed`` says what the array should be,
    for the message.
    """
    mismatch = ValueError(
        f"{name} must be {allowed} like {other}'s of shape {target.shape}, "
        f"with the same pixels; got shape {source.shape}"
    )
    if len(source.shape) > len(target.shape):
        raise mismatch
    if places is None:
        places = _places_by_name(name, source.axes, target.axes, other)
    orders = []
    for axis, length, place in zip(source.axes, source.shape, places, strict=True):
        # The coordinate of an axis of length one may only say where an image is, such
        # as at which frequency, and then it is not compared. But a single value with a
        # label, such as one source's prior, must not be broadcast to other labels.
        is_position = length == 1 and (
            axis.coordinates.keys() <= set(CHANNEL_KEYS)
            or (is_whole and target.shape[place] == 1)
        )
        wanted = target.axes[place]
        are_rows = FREQUENCY_GIVEN in wanted.coordinates
        order = None
        if not is_position:
            order = order_along(name, axis, wanted, are_rows, other)
        if (order is None or is_whole) and length not in (1, target.shape[place]):
            raise mismatch
        orders.append(order)
    _warn_if_wcs_differ(name, source, target)
    return Alignment(places, orders, len(target.shape))


def _places_by_name(
    name: str, source: Sequence[Axis], target: Sequence[Axis], other: str
) -> list[int]:
    """Pair the axes that share a name, and then the rest from the last."""
    places: dict[int, int] = {}
    unused = list(range(len(target)))
    for k, axis in enumerate(source):
        if same := [place for place in unused if is_same_axis(axis, target[place])]:
            places[k] = unused.pop(unused.index(same[0]))
    unpaired = [k for k in range(len(source)) if k not in places]
    places |= zip(unpaired[::-1], unused[::-1], strict=False)
    if any(source[k].name and target[places[k]].name for k in unpaired):
        names = [[axis.name for axis in each] for each in (source, target)]
        message = f"{name} has the axes {names[0]}, but {other}'s are {names[1]}"
        if len(source) < len(target):
            raise ValueError(f"{message}: rename them")
        warn(f"{message}. They are paired by position: rename them to be sure.")
    return [places[k] for k in range(len(source))]


def _warn_if_wcs_differ(name: str, source: Grid, target: Grid) -> None:
    if source.celestial_wcs is None or target.celestial_wcs is None:
        return
    offset = offset_on_the_sky(source.celestial_wcs, target.celestial_wcs, source.shape)
    if offset > 0.5:  # beyond half a pixel, another pixel is nearer
        distance = f"up to {offset:.2g} pixels" if offset < np.inf else "far"
        warn(
            f"By its WCS, {name} lies {distance} from the other maps. "
            "They are paired pixel by pixel all the same, so reproject them first."
        )


class _Evidence(IntEnum):
    """Why two coordinates may mark the same places, with the strongest first."""

    NAME = 1  # they have the same name
    LABELS = 2  # they hold text, dates or other labels
    FREQUENCIES = 3  # both stand for the frequencies
    AUXILIARY = 4  # they have the same name, but neither is an index
    # The rest are only hints.
    ROW_NUMBERS = 5  # one is an unnamed index of integers
    WHOLE_NUMBERS = 6  # one holds integers, and the other may hold frequencies
    COINCIDENCE = 7  # nothing but their values could link them


class _Match(NamedTuple):
    """A coordinate of the source axis, compared with one of the target axis."""

    evidence: _Evidence
    source_key: Hashable
    target_key: Hashable
    source: Array
    target: Array
    order: Array  # the index in the source of each target value, or -1 if it is absent

    @property
    def is_firm(self) -> bool:
        return self.evidence <= _Evidence.AUXILIARY

    @property
    def is_binding(self) -> bool:
        """Whether a partial overlap is an error.

        For frequencies it is not, since the user may replace those of the data.
        """
        return self.evidence <= _Evidence.LABELS

    @property
    def overlaps(self) -> bool:
        return bool(np.any(self.order >= 0))

    @property
    def is_as_given(self) -> bool:
        return len(self.source) == len(self.order) and is_in_order(self.order)

    @property
    def is_complete(self) -> bool:
        """Whether every target value has exactly one place in the source."""
        return self.is_as_given or (
            bool(np.all(self.order >= 0))
            and len(np.unique(self.source)) == len(self.source)
        )

    @property
    def fits_by_position(self) -> bool:
        return len(self.source) in (1, len(self.target))


def is_same_axis(axis: Axis, other: Axis) -> bool:
    """Say whether axes share a name. Unnamed indices must share some labels instead."""
    shared = axis.keys & other.keys
    if shared != {INDEX} or axis.name == other.name == INDEX:
        return bool(shared)
    return bool(np.any(look_up(axis.coordinates[INDEX], other.coordinates[INDEX]) >= 0))


def are_linked(axis: Axis, rows: Axis) -> bool:
    """Say whether there is firm evidence of how an axis lies along the data's rows."""
    return any(m.is_firm and m.is_complete for m in _matches(axis, rows, are_rows=True))


def order_along(
    name: str,
    source: Axis,
    target: Axis,
    are_rows: bool = True,
    other: str = "the data",
) -> Array | None:
    """Return the indices that put a source axis in the order of a target axis.

    None means that they are paired by position. ``are_rows`` says that the target is
    the spectral axis, and not one of pixels or sources.
    """
    matches = _matches(source, target, are_rows)

    def selects_by_row_number(match: _Match) -> bool:
        is_index = (
            match.evidence is _Evidence.ROW_NUMBERS and match.target_key not in _UNNAMED
        )
        return is_index and not (are_rows or match.fits_by_position)

    for match in matches:
        if match.is_complete and (match.is_firm or selects_by_row_number(match)):
            return None if match.is_as_given else match.order
        if match.evidence is _Evidence.NAME and match.overlaps:
            raise _mismatch_error(name, other, match)
    for match in matches:
        if (match.is_binding or selects_by_row_number(match)) and match.overlaps:
            raise _mismatch_error(name, other, match)
    if any(not match.fits_by_position for match in matches):
        return None  # the lengths differ, which the caller reports
    hint = None
    if not any(
        match.is_as_given and match.target_key == ROW_NUMBER for match in matches
    ):
        has_labels = source.has_labels or target.has_labels
        hints = (_hint_of_other_order(match, has_labels, other) for match in matches)
        hint = next(filter(None, hints), None)
    given = target.coordinates.get(FREQUENCY_GIVEN)
    if hint is None and given is not None and runs_against(source, given):
        hint = (
            "its own frequencies run in another order than those given, and have other "
            "values. Put it in the order of the data."
        )
    if hint:
        warn(f"{name} is paired with {other} by position, but {hint}")
    return None


def _matches(source: Axis, target: Axis, are_rows: bool) -> list[_Match]:
    """Compare all pairs of coordinates, and put the strongest evidence first."""
    has_labels = source.has_labels or target.has_labels
    matches = []
    for target_key, target_coord in target.coordinates.items():
        for source_key, source_coord in source.coordinates.items():
            evidence = _evidence(source, source_key, target, target_key, are_rows)
            if evidence is None:
                continue
            are_pixels = evidence in (_Evidence.NAME, _Evidence.AUXILIARY) and not (
                are_rows or has_labels or may_be_frequency(target_key, target_coord)
            )
            order = look_up(source_coord, target_coord, are_pixels)
            matches.append(
                _Match(
                    evidence,
                    source_key,
                    target_key,
                    source_coord.values,
                    target_coord.values,
                    order,
                )
            )
    return sorted(matches, key=lambda match: match.evidence)


def _evidence(
    source: Axis,
    source_key: Hashable,
    target: Axis,
    target_key: Hashable,
    are_rows: bool,
) -> _Evidence | None:
    """Say what it would show if two coordinates had the same values."""
    if SOME_FREQUENCIES in (source_key, target_key):
        return None
    source_coord, target_coord = (
        source.coordinates[source_key],
        target.coordinates[target_key],
    )
    has_labels = source.has_labels or target.has_labels
    both = (source_key, source_coord), (target_key, target_coord)
    numberings = [(k, each) for k, each in both if is_numbering(each)]
    are_frequencies = any(
        may_be_frequency(k, each)
        or (are_rows and (is_spectral(each) or each.values.dtype.kind == "f"))
        for k, each in both
    )
    if numberings and are_frequencies:
        _, integers = numberings[0]
        return None if counts_rows(integers) else _Evidence.WHOLE_NUMBERS
    if source_key == target_key != ROW_NUMBER:
        is_auxiliary = target_key in source.auxiliary & target.auxiliary
        return _Evidence.AUXILIARY if is_auxiliary else _Evidence.NAME
    if any(k in _UNNAMED for k, _ in numberings):
        return _Evidence.ROW_NUMBERS
    if are_frequencies:
        is_firm = stands_for_inputs(source, source_key) and stands_for_inputs(
            target, target_key
        )
        return _Evidence.FREQUENCIES if is_firm else _Evidence.COINCIDENCE
    if source_key in source.auxiliary and target_key in target.auxiliary:
        return _Evidence.COINCIDENCE
    if source_coord.values.dtype.kind not in "fiu" or (
        has_labels and source_key not in _UNNAMED
    ):
        return _Evidence.LABELS
    return _Evidence.COINCIDENCE


def _shown(values: Array, place: int | np.integer = 0) -> str:
    """Return one value of a coordinate as text, for a message."""
    if values.dtype.kind in "MV":
        return str(np.datetime_as_string(as_dates(values)[place], unit="auto"))
    return str(values[place])


def _mismatch_error(name: str, other: str, match: _Match) -> ValueError:
    is_found = match.order >= 0
    if is_found.all():
        values, counts = np.unique(match.source, return_counts=True)
        fault = f"has {counts.max()} values at {_shown(values, counts.argmax())}"
    else:
        fault = f"has no value at {_shown(match.target, is_found.argmin())}"
    return ValueError(
        f"{name} cannot be lined up with {other} by the coordinate "
        f"{match.target_key!r}: it {fault}"
    )


def _hint_of_other_order(match: _Match, has_labels: bool, other: str) -> str | None:
    """Say what hints at another pairing than by position, and how to settle it."""
    is_unnamed = match.source_key in _UNNAMED
    subject = "its index" if is_unnamed else f"its coordinate {match.source_key!r}"
    keep = "To keep the order, pass its to_numpy(), times any unit."
    if match.is_as_given:
        return None
    if match.is_complete and is_in_order(np.sort(match.order)):
        if match.evidence is _Evidence.WHOLE_NUMBERS:
            how = "use floats in place of whole numbers"
        elif match.target_key in (FREQUENCY_GIVEN, *CHANNEL_KEYS):
            how = "give it the name 'nu' or 'wavelength'"
        elif match.target_key in _UNNAMED:
            how = "give both indices one name, as with rename_axis('id')"
        elif match.source_key == ROW_NUMBER:
            how = f"name the index, as with rename_axis({match.target_key!r})"
        else:
            how = f"give it the name {match.target_key!r}"
        return f"{subject} would pair it otherwise. To match by that, {how}. {keep}"
    if match.evidence is _Evidence.AUXILIARY:
        return f"{subject} differs from {other}'s. If the order is right, drop it."
    if match.evidence is _Evidence.NAME or (match.is_binding and has_labels):
        # Labels that sort alike, as a_err and b_err do with a and b, need no warning.
        source_order = np.argsort(match.source, kind="stable")
        target_order = np.argsort(match.target, kind="stable")
        if is_unnamed and np.array_equal(source_order, target_order):
            return None
        is_multi_index = is_unnamed and _shown(match.source).startswith("(")
        levels = ", with the levels in the same order" if is_multi_index else ""
        return (
            f"{subject} has none of {other}'s values, such as {_shown(match.target)}: "
            f"it starts with {_shown(match.source)}. To match by that, give it the "
            f"same ones{levels}. {keep}"
        )
    may_be_labels = has_labels and match.source_key == ROW_NUMBER and match.overlaps
    if may_be_labels and np.any(match.order < 0) and not is_in_order(match.source):
        label = _shown(match.target, match.order.argmin())
        return f"{subject} lacks the label {label}. {keep}"
    return None
