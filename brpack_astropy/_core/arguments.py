"""Checking the arguments of public functions, and stripping their units.

`read` takes what the user gave and an `ArgumentSpec`, and returns a `CheckedArray`. All
the code that it feeds works on float64 arrays in cgs units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np

from .arrays import Array, as_float, extremes, real_array, split_mask
from .constants import ELECTRON_REST_KELVIN
from .domain import (
    CHARGE,
    LARGEST,
    MAX_THETA,
    NOT_NEGATIVE,
    POSITIVE,
    Interval,
    keeping_unseen,
    with_slack,
)
from .kelvins import recognized

Converter = Callable[[Array], Array]
_TEMPERATURE_SCALES = u.temperature()


@dataclass(frozen=True, eq=False)
class ArgumentSpec:
    """The units and values that an argument may have.

    Attributes
    ----------
    unit, interval
        The unit that the package works in, and the range of values allowed in it.
    description
        Completes "... must be" in the error about a wrong unit.
    equivalencies
        Returns the astropy equivalencies by which other units are accepted.
    only
        If given, units that are not equivalent to this one are refused all the same.
    synonym
        The name of a unit that equals ``unit``, but whose module we do not import.
    """

    unit: u.UnitBase
    interval: Interval
    description: str
    equivalencies: Callable[[], list[Any]] = list
    only: u.UnitBase | None = None
    synonym: str | None = None

    def accepts(self, unit: u.UnitBase | None) -> bool:
        """Say whether such an argument may have the unit."""
        return converter(self, u.one if unit is None else unit) is not None

    @cache  # noqa: B019 (there are only a few specs)
    def without_domain(self) -> Self:
        """Return the spec that takes the same units, and any value."""
        return replace(self, interval=Interval(-math.inf, math.inf, "a number"))

    def __deepcopy__(self, _: Any) -> Self:
        return self  # A copy would miss the cache of `converter`, which uses identity.


def _temperature_equivalencies() -> list[Any]:
    return u.temperature() + u.temperature_energy()


@cache
def _all_equivalencies() -> list[Any]:
    return u.spectral() + _temperature_equivalencies()


FREQUENCY = ArgumentSpec(
    u.Hz, POSITIVE, "a frequency, wavelength, energy or wavenumber", u.spectral
)
TEMPERATURE = ArgumentSpec(
    u.K,
    with_slack(
        1.0, MAX_THETA * ELECTRON_REST_KELVIN, "from 1 K to 1.779e11 K (15.33 MeV)"
    ),
    "a temperature or an energy",
    _temperature_equivalencies,
)
DENSITY = ArgumentSpec(u.cm**-3, NOT_NEGATIVE, "a number density")
EMISSION_MEASURE = ArgumentSpec(
    u.cm**-5, NOT_NEGATIVE, "a column emission measure, such as pc / cm6"
)
DISTANCE = ArgumentSpec(u.cm, POSITIVE, "a length")
RELATIVE_AMOUNT = ArgumentSpec(u.one, NOT_NEGATIVE, "a plain number")
ION_CHARGE = ArgumentSpec(u.one, CHARGE, "a plain number")
REDSHIFT = ArgumentSpec(
    u.one,
    Interval(-0.99, LARGEST, "finite, from -0.99"),
    "a plain number",
    synonym="redshift",
)


class CheckedArray(NamedTuple):
    """An argument that has been checked, but not yet converted to the package's unit.

    The conversion is put off so that a large array can be converted block by block.
    ``raw`` holds the numbers as given, with NaN where ``mask`` is set. ``low`` and
    ``high`` are the least and greatest of them after ``convert``, ignoring NaN.
    """

    name: str
    raw: Array
    convert: Converter
    low: float
    high: float
    mask: Array | None = None

    @property
    def values(self) -> Array:
        return self.convert(self.raw)

    @classmethod
    def constant(cls, name: str, value: float) -> "CheckedArray":
        return cls(name, np.float64(value), as_float, value, value)

    @classmethod
    def derived(cls, name: str, values: Array) -> "CheckedArray":
        """Wrap an intermediate result, which needs no check."""
        raw, mask = split_mask(values)
        return cls(name, raw, as_float, *extremes(raw), mask)


def read(name: str, value: Any, spec: ArgumentSpec) -> CheckedArray:
    """Check an argument against its spec. Call this with NumPy's warnings off."""
    if type(value) is u.Quantity:  # Skipping `unpack` saves 30% of a small call.
        return checked(name, real_array(name, value), value.unit, spec)
    raw, unit, mask = unpack(name, value, spec)
    return checked(name, raw, unit, spec, mask)


def read_one(name: str, value: Any, spec: ArgumentSpec) -> float:
    """Check an argument that must be a single known value."""
    with np.errstate(all="ignore"):
        argument = read(name, value, spec)
    if argument.raw.ndim or math.isnan(argument.low):
        raise ValueError(f"{name} must be a single value, and not NaN; got {value!r}")
    return argument.low


def checked(
    name: str,
    raw: Array,
    unit: u.UnitBase | None,
    spec: ArgumentSpec,
    mask: Array | None = None,
) -> CheckedArray:
    """Check plain numbers and their unit, which is None if they came with none."""
    if unit is None:
        if spec.unit != u.one:
            raise TypeError(
                f"{name} must be a Quantity ({spec.description}); got {_preview(raw)} "
                "with no unit"
            )
        unit = u.one
    raw, unit = physical(raw, unit)
    convert = converter(spec, unit)
    if convert is None:
        raise u.UnitConversionError(
            f"{name} must be {spec.description}; got {_preview(raw)} in '{unit}'"
        )
    low, high = spec.interval.check(name, raw, convert, unit)
    return CheckedArray(name, raw, convert, low, high, mask)


def unpack(
    name: str, value: Any, spec: ArgumentSpec | None = None
) -> tuple[Array, u.UnitBase | None, Array | None]:
    """Return the numbers, unit and mask of a Quantity, column, parameter or list."""
    if isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
        return _unpack_items(name, value, spec)
    data, mask = split_mask(value)
    unit = getattr(value, "unit", getattr(data, "unit", None))
    if hasattr(data, "dask"):
        raise TypeError(f"{name} is a dask array: see brpack_astropy.chunked")
    return *physical(real_array(name, data, mask), recognized(unit)), mask


def physical(raw: Array, unit: Any) -> tuple[Array, Any]:
    """Undo a logarithmic unit, such as dex(K) or ABmag."""
    if isinstance(unit, u.FunctionUnitBase):
        return keeping_unseen(unit.to_physical, raw), unit.physical_unit
    return raw, unit


def numbers_in(unit: u.UnitBase, name: str, value: Any) -> Array:
    """Return floats in a unit, with NaN for a mask. Bare numbers already are in it."""
    raw, given_unit, _ = unpack(name, value)
    values = raw.astype(np.float64, copy=False)
    if given_unit is None or given_unit is unit:
        return values
    return keeping_unseen(
        lambda v: given_unit.to(unit, v, _all_equivalencies()), values
    )


def as_quantity(name: str, value: Any, spec: ArgumentSpec | None = None) -> Any:
    """Return a column, a list or a magnitude as a plain Quantity, if it has a unit."""
    raw, unit, mask = unpack(name, value, spec)
    if unit is None:
        return value
    values = raw.astype(np.float64, copy=False)
    return with_unit(values if mask is None else np.ma.array(values, mask=mask), unit)


def with_unit(values: Array, unit: u.UnitBase) -> u.Quantity:
    """Make a Quantity, masked if the values are, without copying them."""
    if isinstance(values, np.ma.MaskedArray):
        from astropy.utils.masked import Masked  # slow to import

        return Masked(with_unit(values.data, unit), np.ma.getmaskarray(values))
    return u.Quantity(np.asarray(values), unit, copy=False)


def _unpack_items(
    name: str, items: Any, spec: ArgumentSpec | None
) -> tuple[Array, Any, Array | None]:
    """Stack the items of a list, in the unit of the first."""
    arrays, units, masks = zip(
        *(unpack(name, item, spec) for item in items), strict=True
    )
    if len(set(units)) > 1:
        known = [u.one if unit is None else unit for unit in units]
        equivalencies = (
            spec.equivalencies() if spec and spec.only is None else _TEMPERATURE_SCALES
        )
        try:
            arrays = tuple(
                keeping_unseen(
                    partial(unit.to, known[0], equivalencies=equivalencies), array
                )
                for array, unit in zip(arrays, known, strict=True)
            )
        except u.UnitsError as error:
            raise u.UnitConversionError(f"{name} mixes units: {error}") from None
    values = np.array(arrays, dtype=np.float64)
    if all(mask is None for mask in masks):
        return values, units[0], None
    shape = values.shape[1:]
    item_masks = [np.zeros(shape, bool) if mask is None else mask for mask in masks]
    return values, units[0], np.array(item_masks)


def _preview(raw: Array) -> str:
    if raw.ndim == 0:
        return repr(raw.item())
    return f"[{raw.flat[0].item()!r}, ...]" if raw.size else "values"


@lru_cache(maxsize=256)
def converter(spec: ArgumentSpec, unit: u.UnitBase) -> Converter | None:
    """Return a function that converts values in ``unit`` to the spec's unit, or None.

    Astropy converts the numbers 1 and 2, which tells whether the conversion is a
    factor, a reciprocal (as from wavelength to frequency), or has an offset. The cache
    halves the time of a small call.
    """
    if str(unit) == spec.synonym:
        return as_float
    # Astropy adds to any list the equivalencies that the caller has enabled globally.
    # Those must not be cached, so only the spec's may decide whether the unit fits.
    if spec.only is not None and not unit.is_equivalent(spec.only, None):
        return None
    equivalencies = [(spec.unit, spec.unit), *spec.equivalencies()]
    if not any(
        (unit.is_equivalent(a, None) and spec.unit.is_equivalent(b, None))
        or (unit.is_equivalent(b, None) and spec.unit.is_equivalent(a, None))
        for a, b, *_ in equivalencies
    ):
        return None
    one, two = unit.to(spec.unit, np.array([1.0, 2.0]), spec.equivalencies())
    if two < one:
        return partial(_divide, one)
    if not math.isclose(two, 2 * one):  # degrees Celsius or Fahrenheit
        return partial(_convert_temperature, unit, spec.unit)
    return as_float if one == 1 else partial(_multiply, one)


def _multiply(factor: float, raw: Array) -> Array:
    return as_float(raw) * factor


def _divide(numerator: float, raw: Array) -> Array:
    return numerator / as_float(raw)


def _convert_temperature(unit: u.UnitBase, target: u.UnitBase, raw: Array) -> Array:
    return unit.to(target, as_float(raw), _TEMPERATURE_SCALES)
