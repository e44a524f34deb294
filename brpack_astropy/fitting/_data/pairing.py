"""Weighing what two axes say, by the rule at the top of `alignment`."""

from collections.abc import Hashable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .coordinates import (
    as_dates,
    counts_rows,
    is_in_order,
    is_numbering,
    is_spectral,
    look_up,
    may_be_frequency,
    runs_against,
    stands_for_inputs,
)
from .record import (
    CHANNEL_KEYS,
    FREQUENCY_GIVEN,
    INDEX,
    ROW_NUMBER,
    SOME_FREQUENCIES,
    Axis,
)
from .warning import warn

_UNNAMED = ROW_NUMBER, INDEX, "dim_0"  # xarray makes up the last two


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
