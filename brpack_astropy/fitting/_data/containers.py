"""Numbers and flags out of the containers that observers use."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arguments import unpack
from ..._core.arrays import Array, real_array, split_mask
from ..._core.domain import keeping_unseen
from ..._core.kelvins import parse_unit

_TRUE = "true", "t", "yes", "y", "1", "<"
_FALSE = "false", "f", "no", "n", "0", "=", ""


class Numbers(NamedTuple):
    """An array, with NaN for a mask. It may be dask's, and need not be float64."""

    values: Array
    unit: Any


def read_numbers(name: str, value: Any) -> Numbers:
    """Strip a container. Magnitudes stay magnitudes, and lazy arrays stay lazy."""
    if is_list(value) and not all(map(np.isscalar, value)):
        return _join(name, [read_numbers(name, item) for item in value])
    if hasattr(value, "represent_as"):  # one of astropy's kinds of uncertainty
        from astropy.nddata import StdDevUncertainty

        value = value.represent_as(StdDevUncertainty).quantity
    if is_xarray(value):
        values, unit = read_numbers(name, value.data)
        named = value.attrs.get("units")
        return Numbers(values, unit if named is None else parse_unit(named))
    if is_lazy(getattr(value, "array", None)):  # a LazyQuantity
        return Numbers(value._plain_array(), parse_unit(value.unit))
    data, mask = split_mask(value)
    unit = getattr(value, "unit", getattr(data, "unit", None))
    if is_lazy(data):
        data = data.astype(float).map_blocks(
            np.ma.filled, np.nan, meta=np.empty((0,) * data.ndim)
        )
        return Numbers(data if mask is None else np.where(mask, np.nan, data), unit)
    if isinstance(unit, u.FunctionUnitBase):
        return Numbers(real_array(name, data, mask), unit)
    return Numbers(*unpack(name, value)[:2])


def read_runs(name: str, value: Any) -> list[Numbers]:
    """Read numbers, and cut a list wherever its unit does not convert to the next."""
    if not is_list(value) or all(map(np.isscalar, value)):
        return [read_numbers(name, value)]
    runs: list[list[Numbers]] = []
    for item in (read_numbers(name, each) for each in value):
        if runs and item.values.shape != runs[0][0].values.shape:
            raise ValueError(
                f"the maps in {name} must have one shape; got "
                f"{runs[0][0].values.shape} and {item.values.shape}"
            )
        if not (runs and _converts(item.unit, runs[-1][0].unit)):
            runs.append([])
        runs[-1].append(item)
    return [_join(name, run) for run in runs]


def _converts(*units: Any) -> bool:
    source, target = (u.one if each is None else each for each in units)
    return source == target or source.is_equivalent(target, u.temperature())


def _join(name: str, items: list[Numbers]) -> Numbers:
    """Stack the items of a list, in the unit of the first."""
    unit = items[0].unit

    def converted(values: Any, own: Any) -> Array:
        if own == unit:
            return values
        source, target = (u.one if each is None else each for each in (own, unit))
        if not _converts(own, unit):
            raise u.UnitConversionError(f"{name} mixes units: '{unit}' and '{own}'")

        def convert(block: Array) -> Array:
            return keeping_unseen(
                lambda v: source.to(target, v, u.temperature()), block
            )

        return values.map_blocks(convert) if is_lazy(values) else convert(values)

    return Numbers(np.stack(np.broadcast_arrays(*(converted(*i) for i in items))), unit)


def read_flags(name: str, value: Any) -> Array:
    """Return True or False for each point: from flags, from 0 and 1, or from text."""
    if is_xarray(value):
        value = value.data
    data, mask = split_mask(value)
    flags = data if is_lazy(data) else np.asarray(data)
    if flags.dtype == bool or is_lazy(flags):
        return flags != 0 if mask is None else flags & ~mask
    if flags.dtype.kind in "USO":
        words = np.char.lower(np.char.strip(flags.astype(str)))
        is_true, is_false = np.isin(words, _TRUE), np.isin(words, _FALSE)
    else:
        is_true, is_false = flags == 1, flags == 0
    is_hidden = np.False_ if mask is None else mask
    is_other = ~(is_true | is_false | is_hidden)
    if is_other.any():
        first = flags[is_other].tolist()[0]
        got = f"{first!r}: row numbers are not taken"
        if flags.dtype.kind in "US":
            got = f"the text {first!r}, which is not in {_TRUE} or {_FALSE}"
        raise TypeError(f"{name} must be True or False for each point; got {got}")
    return is_true & ~is_hidden


def is_list(value: Any) -> bool:
    """Say whether a value is a plain list or tuple. A LazyQuantity is a named one."""
    return type(value) in (list, tuple)


def is_lazy(value: Any) -> bool:
    return hasattr(value, "dask")


def is_xarray(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "attrs")
