"""Lazy evaluation in chunks, with dask.

A Quantity cannot hold a dask array, so `LazyQuantity` carries the unit beside it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ._core.arguments import unpack
from ._core.arrays import common_shape, split_mask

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
        return self.array.compute(**kwargs) << self.unit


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
        when their chunk is computed.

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
    given: dict[int | str, Any] = dict([*enumerate(args), *kwargs.items()])
    arrays, units = {}, {}
    for key, value in given.items():
        if isinstance(value, LazyQuantity):
            arrays[key], units[key] = value.array, u.Unit(value.unit)
        elif isinstance(value, da.Array):
            arrays[key], units[key] = value, None
        elif isinstance(value, np.ndarray | list | tuple) and np.ndim(
            (parts := unpack(str(key), value))[0]
        ):
            arrays[key], units[key] = parts[:2]
    if not arrays:
        raise TypeError("at least one argument must be an array")
    ndim = len(common_shape({f"argument {k}": a.shape for k, a in arrays.items()}))
    constants = {key: value for key, value in given.items() if key not in arrays}
    call = partial(_call, function, constants, units)
    unit = call(*(np.empty(0) for _ in arrays)).unit

    axes = tuple(range(ndim))
    indexed = []
    for array in arrays.values():
        indexed += [da.asanyarray(array), axes[ndim - array.ndim :]]
    meta = np.empty((0,) * ndim)
    return LazyQuantity(
        da.blockwise(partial(_plain, call), axes, *indexed, meta=meta), unit
    )


def _call(
    function: Callable[..., u.Quantity],
    constants: dict[int | str, Any],
    units: dict[int | str, Any],
    *chunks: Any,
) -> u.Quantity:
    given = dict(constants)
    for (key, unit), chunk in zip(units.items(), chunks, strict=True):
        values = unpack(str(key), chunk)[0]
        given[key] = values if unit is None else u.Quantity(values, unit, dtype=float)
    positions = sorted(key for key in given if isinstance(key, int))
    keywords = {key: value for key, value in given.items() if isinstance(key, str)}
    return function(*(given[position] for position in positions), **keywords)


def _plain(call: Callable[..., u.Quantity], *chunks: Any) -> Any:
    return np.asarray(split_mask(call(*chunks))[0])
