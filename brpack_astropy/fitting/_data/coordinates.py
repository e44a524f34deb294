"""Comparing the values of coordinates."""

from collections.abc import Hashable

import astropy.units as u
import numpy as np

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array
from .objects import as_label_text
from .record import (
    CHANNEL_KEYS,
    FREQUENCY_GIVEN,
    INDEX,
    SOME_FREQUENCIES,
    Axis,
    Coordinate,
)

_SAME_COORDINATE = 1e-6  # relative: files often hold coordinates in single precision
_SAME_PIXEL = 0.499  # in pixels: halfway, neither neighbour is the nearest
_JULIAN_DATE_OF_1970 = 2440587.5
_UNITS_BY_NAME = {  # but for a factor
    **dict.fromkeys(["nu", "f", "freq", "frequency", "energy"], u.Hz),
    **dict.fromkeys(["lam", "lambda", "wave", "wavelength"], u.m),
}
_SPECTRAL_NAMES = {*_UNITS_BY_NAME, "band", "chan", "channel"}
_SPECTRAL_NAMES |= {*CHANNEL_KEYS, SOME_FREQUENCIES}


def look_up(own: Coordinate, wanted: Coordinate, are_pixels: bool = False) -> Array:
    """Return the place of each wanted value among a coordinate's own, or else -1."""
    order = _look_up(own, wanted, are_pixels)
    has_unit = [each for each in (own, wanted) if each.unit is not None]
    if len(has_unit) == 1 and is_spectral(has_unit[0]) and np.all(order < 0):
        # Numbers without a unit are in the other's, or else in the hertz of a file.
        own, wanted = (c._replace(unit=c.unit or u.Hz) for c in (own, wanted))
        return _look_up(own, wanted, are_pixels)
    return order


def _look_up(own: Coordinate, wanted: Coordinate, are_pixels: bool) -> Array:
    values, targets = comparable(own, wanted)
    if values is None or not values.size:
        return np.full(wanted.values.shape, -1)
    if {values.dtype.kind, targets.dtype.kind} == set("iu"):  # NumPy would round both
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
        return np.arange(values.size)  # which also holds if some are repeated
    order = np.argsort(values, kind="stable")
    lowest = targets if tolerance is None else targets - tolerance
    places = order.take(np.searchsorted(values[order], lowest), mode="clip")
    return np.where(is_same(values[places]), places, -1)


def comparable(own: Coordinate, wanted: Coordinate) -> tuple[Array, Array]:
    """Return the values of both in one unit, with None for the first if it has none."""
    values, targets = own.values, wanted.values
    kinds = {values.dtype.kind, targets.dtype.kind}
    if kinds & set("SU") and kinds <= set("SUiu"):  # identifiers are read as either
        return _as_words(values), _as_words(targets)
    if kinds == set("MV"):  # NumPy's dates, and those of an astropy Time
        return as_dates(values), as_dates(targets)
    if not kinds <= set("fiu"):
        return values if len(kinds) == 1 else None, targets
    if None in (own.unit, wanted.unit) or own.unit == wanted.unit:
        return values, targets.astype(float) if "f" in kinds else targets
    if not own.unit.is_equivalent(wanted.unit, u.spectral()):
        return None, targets
    return own.unit.to(wanted.unit, values, u.spectral()), targets.astype(float)


def as_dates(values: Array) -> Array:
    """Round NumPy's dates, or Julian dates in two parts, to the microsecond."""
    if values.dtype.kind == "M":
        whole = values.astype("M8[us]")
        return whole + (values - whole >= np.timedelta64(500, "ns")).astype("m8[us]")
    days, rest = np.divmod(values["day"] - _JULIAN_DATE_OF_1970, 1)
    time = np.rint((rest + values["fraction"]) * u.day.to(u.us)).astype("m8[us]")
    return days.astype(np.int64).astype("M8[D]") + time


def _as_words(values: Array) -> Array:
    return values.astype(str) if values.dtype.kind in "iu" else as_label_text(values)


def _tolerance(values: Array) -> Array | None:
    """Allow floats some rounding, but never so much as to reach their neighbours."""
    if values.dtype.kind != "f":
        return None
    return np.minimum(_SAME_COORDINATE * np.abs(values), _least_gap(values) / 4)


def _least_gap(values: Array) -> float:
    return np.fmin.reduce(np.diff(np.unique(values)), initial=np.inf, dtype=float)


def is_numbering(coordinate: Coordinate) -> bool:
    """Say whether a coordinate is of whole numbers, which may count anything."""
    return coordinate.unit is None and coordinate.values.dtype.kind in "iu"


def counts_rows(coordinate: Coordinate) -> bool:
    """Say whether a coordinate is 0, 1, 2, ... in any order."""
    values = coordinate.values
    return is_numbering(coordinate) and is_in_order(np.sort(values))


def is_in_order(places: Array) -> bool:
    return np.array_equal(places, np.arange(len(places)))


def is_spectral(coordinate: Coordinate) -> bool:
    """Say whether a coordinate is in a unit of frequency, wavelength or energy."""
    return coordinate.values.dtype.kind in "fiu" and FREQUENCY.accepts(coordinate.unit)


def is_frequency(key: Hashable, coordinate: Coordinate) -> bool:
    """Say whether a coordinate is surely spectral. Its unit may be a bandwidth's."""
    return is_spectral(coordinate) and str(key).lower() in _SPECTRAL_NAMES


def may_be_frequency(key: Hashable, coordinate: Coordinate) -> bool:
    """Say whether a coordinate is likely spectral. A length may be a distance."""
    return is_frequency(key, coordinate) or (
        is_spectral(coordinate) and coordinate.unit.is_equivalent(u.Hz, None)
    )


def stands_for_inputs(axis: Axis, key: Hashable) -> bool:
    """Say whether a coordinate that equals the frequencies does so by more than chance.

    A bandwidth or a weight may equal them too, so its name or its role must say so.
    """
    own = axis.coordinates[key]
    return not is_numbering(own) and (
        str(key).lower() in {*_SPECTRAL_NAMES, FREQUENCY_GIVEN, INDEX}
        or (own.unit is not None and key not in axis.auxiliary)
    )


def is_in_another_order(own: Coordinate, given: Coordinate) -> bool:
    theirs, ours = comparable(own, given)
    if theirs is None:
        return False
    return bool(np.any(np.diff(theirs.astype(float)) * np.diff(ours.astype(float)) < 0))


def runs_against(axis: Axis, given: Coordinate) -> bool:
    """Say whether an axis names frequencies, and in another order than those given.

    Without a unit, a name still tells whether the values rise with frequency.
    """
    named = []
    for key, own in axis.coordinates.items():
        if own.unit is None and not counts_rows(own):
            own = own._replace(unit=_UNITS_BY_NAME.get(str(key).lower()))
        if is_frequency(key, own) and own.values.shape == given.values.shape:
            named.append(own)
    if not (named and is_spectral(given)):
        return False
    return all(is_in_another_order(own, given) for own in named)


def in_hertz(coordinate: Coordinate) -> Array:
    return checked("frequency", *coordinate, FREQUENCY.without_domain()).values
