"""Lazy evaluation in chunks, with dask.

A Quantity cannot hold a dask array, so `LazyQuantity` carries the unit beside it.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ._core.arguments import unpack
from ._core.arrays import Array, common_shape
from ._core.kelvins import parse_unit

try:
    import dask.array as da
except ImportError as error:
    raise ImportError(
        "brpack_astropy.chunked needs dask: install the 'dask' extra of "
        "brpack_astropy, or run: pip install 'dask[array,distributed]'"
    ) from error

__all__ = ["LazyQuantity", "evaluate"]


class LazyQuantity(NamedTuple):
    """A dask array and its unit.

    Examples
    --------
    >>> import astropy.units as u
    >>> import dask.array as da
    >>> from brpack_astropy.chunked import LazyQuantity
    >>> LazyQuantity(da.ones(2), u.K).compute()
    <Quantity [1., 1.] K>
    """

    #: The numbers, as a dask array.
    array: Any
    #: Their unit.
    unit: u.UnitBase

    def compute(self, **kwargs: Any) -> u.Quantity:
        """Compute the whole array; keywords go to dask's ``compute``."""
        unit = parse_unit(self.unit)
        meta = np.empty((0,) * self.array.ndim)
        plain = self.array.map_blocks(partial(_numbers_in, unit), meta=meta)
        return plain.compute(**kwargs) << unit


def evaluate(
    function: Callable[..., u.Quantity], *args: Any, **kwargs: Any
) -> LazyQuantity:
    """Apply a function of this package chunk by chunk, without computing it yet.

    Each worker loads the tables from its own installation: tasks do not carry them.

    Parameters
    ----------
    function : callable
        Any function that works point by point and returns a Quantity. A model with
        scalar parameters is one too.
    *args, **kwargs
        Its arguments. `LazyQuantity` objects, dask arrays, Quantities and NumPy arrays
        broadcast against each other; all else is passed on as it is.

    Returns
    -------
    LazyQuantity
        Masked points come out as NaN. Units and options are checked now, and values
        when their chunk is computed. Models and other arguments are copied, so later
        changes to them do not reach it.

    Examples
    --------
    >>> import astropy.units as u
    >>> import dask.array as da
    >>> import brpack_astropy as brpack
    >>> from brpack_astropy import chunked
    >>> temperature = chunked.LazyQuantity(da.full(10**9, 1e4, chunks=10**6), u.K)
    >>> gaunt = chunked.evaluate(brpack.gaunt_factor, 1 * u.GHz, temperature)
    >>> gaunt.array[:2].compute().round(4)
    array([5.9623, 5.9623])
    """
    arrays, units, constants = {}, {}, {}
    for key, value in (*enumerate(args), *kwargs.items()):
        if isinstance(value, LazyQuantity):
            arrays[key], units[key] = value.array, parse_unit(value.unit)
        elif isinstance(value, da.Array):
            arrays[key] = value
            units[key] = getattr(da.utils.meta_from_array(value), "unit", None)
        elif isinstance(value, np.ndarray | list | tuple) and np.ndim(
            (parts := unpack(str(key), value))[0]
        ):
            arrays[key], units[key] = parts[0].copy(), parts[1]
        else:
            constants[key] = value
    if not arrays:
        raise TypeError("at least one argument must be an array")
    # A length that dask does not know yet, as after a selection, is NaN.
    shapes = {
        f"argument {key}": tuple(1 if np.isnan(n) else n for n in array.shape)
        for key, array in arrays.items()
    }
    ndim = len(common_shape(shapes))
    call = _Call(*copy.deepcopy((function, constants)), units)
    unit = call(*(np.empty(0) for _ in arrays)).unit

    axes = tuple(range(ndim))
    indexed = []
    for array in arrays.values():
        indexed += [da.asanyarray(array), axes[ndim - array.ndim :]]
    meta = np.empty((0,) * ndim)
    return LazyQuantity(
        da.blockwise(partial(call.numbers_in, unit), axes, *indexed, meta=meta), unit
    )


@dataclass
class _Call:
    """A call whose arrays are still to come, as chunks. Keys are positions or names."""

    function: Callable[..., u.Quantity]
    constants: dict[Any, Any]
    units: dict[Any, Any]

    def __call__(self, *chunks: Any) -> u.Quantity:
        given = dict(self.constants)
        for (key, unit), chunk in zip(self.units.items(), chunks, strict=True):
            given[key] = chunk if unit is None else _numbers_in(unit, chunk) << unit
        positions = sorted(key for key in given if isinstance(key, int))
        keywords = {key: value for key, value in given.items() if isinstance(key, str)}
        return self.function(*(given[position] for position in positions), **keywords)

    def numbers_in(self, unit: u.UnitBase, *chunks: Any) -> Array:
        return _numbers_in(unit, self(*chunks))


def _numbers_in(unit: u.UnitBase, chunk: Any) -> Array:
    """Return a chunk as floats, with NaN for a mask. Bare numbers are in ``unit``."""
    raw, own_unit, _ = unpack("a chunk", chunk)
    values = raw.astype(np.float64, copy=False)
    if own_unit is None:
        return values
    scales = u.spectral() + u.temperature() + u.temperature_energy()
    return np.asarray((values << own_unit).to_value(unit, scales))
