"""The domain of the package, and the one check that enforces it."""

import math
import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from .arrays import Array, as_float, extremes
from .constants import ELECTRON_REST_KELVIN

SMALLEST = math.ulp(0.0)
LARGEST = sys.float_info.max
HEALPIX_UNSEEN = -1.6375e30  # healpy's value for a missing pixel
# Values in this range count as UNSEEN. It covers the rounding to float32.
_UNSEEN_LOW = HEALPIX_UNSEEN * 1.00001
_UNSEEN_HIGH = HEALPIX_UNSEEN * 0.99999


@dataclass(frozen=True)
class Interval:
    """The closed range of values that an argument may take. NaN always passes."""

    low: float
    high: float
    description: str

    def check(
        self,
        name: str,
        values: Array,
        convert: Callable[[Array], Array] = as_float,
        unit: object = "",
    ) -> tuple[float, float]:
        """Return the least and greatest converted value, or raise `ValueError`.

        ``convert`` is monotonic for values of one sign, so that good input is
        checked by its two extremes, without a temporary array.
        """
        least, greatest = extremes(values)
        first = float(convert(least))
        last = first if greatest == least else float(convert(greatest))
        low, high = (last, first) if last < first else (first, last)
        if low < self.low or high > self.high:
            converted = convert(values)
            bad = (converted < self.low) | (converted > self.high)
            raise self._error(name, values, bad, unit)
        if least < _UNSEEN_HIGH:
            unseen = is_unseen(values)
            if unseen.any():
                raise self._error(name, values, unseen, unit)
        return low, high

    def _error(self, name: str, values: Array, bad: Array, unit: object) -> ValueError:
        index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), values.shape))
        value = float(values[index])
        message = f"{name} must be {self.description}; got {value!r} {unit}".rstrip()
        if index:
            message += f" at index {index[0] if len(index) == 1 else index}"
        if is_unseen(value):
            message += (
                ". That is healpy's UNSEEN: mask those pixels, as in "
                "astropy.utils.masked.Masked(healpy.ma(sky)) * unit, or make them NaN"
            )
        return ValueError(message)


def is_unseen(values: Array) -> Array:
    """Say where values are healpy's UNSEEN, in float64 or float32."""
    return (values > _UNSEEN_LOW) & (values < _UNSEEN_HIGH)


def keeping_unseen(convert: Callable[[Array], Array], values: Array) -> Array:
    """Convert values to another unit, but leave UNSEEN for a later check to find."""
    values = as_float(values)
    is_blank = is_unseen(values)
    if not is_blank.any():
        return np.asarray(convert(values))
    return np.where(is_blank, values, convert(np.where(is_blank, np.nan, values)))


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of the choices, or raise `ValueError`."""
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {allowed}; got {value!r}")
    return value


def check_flag(name: str, value: object) -> bool:
    """Return ``value`` if it is True or False, or raise `TypeError`."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def with_slack(low: float, high: float, description: str) -> Interval:
    """Make an interval of positive numbers, widened at each end by one part in 1e8.

    That is more than a unit conversion rounds by, or a revision of CODATA changes m c^2
    by, so a value that is meant to lie at an end is accepted.
    """
    return Interval(low * (1 - 1e-8), high * (1 + 1e-8), description)


MIN_THETA = 1 / ELECTRON_REST_KELVIN
MAX_THETA = 30.0
MIN_MOMENTUM = 5e-8
MAX_MOMENTUM = 1e3

FINITE = Interval(-LARGEST, LARGEST, "finite")
POSITIVE = Interval(SMALLEST, LARGEST, "positive and finite")
NOT_NEGATIVE = Interval(0.0, LARGEST, "finite and not negative")
CHARGE = Interval(1.0, 36.0, "from 1 to 36")
COSINE = Interval(-1.0, 1.0, "from -1 to 1")
FRACTION = Interval(SMALLEST, 1.0, "above 0 and at most 1")
MOMENTUM = with_slack(MIN_MOMENTUM, MAX_MOMENTUM, "from 5e-8 to 1e3")
THETA = with_slack(MIN_THETA, MAX_THETA, f"from {MIN_THETA:.5g} (1 K) to 30")
