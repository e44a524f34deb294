"""Lazy evaluation in chunks, with dask.

A Quantity cannot hold a dask array, so `LazyQuantity` carries the unit beside it.

`evaluate` separates a call's arrays from its other arguments, calls the function once
on empty arrays to check it and to learn its unit, and gives the rest to dask's
``blockwise``. For the ray functions the ray's axis is moved last, and the result does
not have it.
"""

import copy
import inspect
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ._core.arguments import numbers_in, unpack
from ._core.arrays import Array, common_shape
from ._core.groups import regrouped, ungrouped
from ._core.kelvins import parse_unit
from ._thermal.rays.functions import ray_brightness_temperature, ray_intensity
from ._thermal.rays.layout import PER_RAY, line_up, warn_if_ambiguous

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
        return self._plain_array().compute(**kwargs) << parse_unit(self.unit)

    def _plain_array(self) -> Any:
        """Return the array without the masks or units that its chunks may have."""
        convert = partial(numbers_in, parse_unit(self.unit), "a chunk")
        meta = np.empty((0,) * self.array.ndim)
        return self.array.map_blocks(convert, meta=meta, name=_new_key())


def evaluate(
    function: Callable[..., u.Quantity], *args: Any, **kwargs: Any
) -> LazyQuantity:
    """Apply a function of this package chunk by chunk, without computing it yet.

    Each worker loads the tables from its own installation: tasks do not carry them.

    Parameters
    ----------
    function : callable
        Any function that works point by point and returns a Quantity. A model with
        scalar parameters is one too. The two ray functions work as well, if the ray's
        axis is in one chunk.
    *args, **kwargs
        Its arguments. `LazyQuantity` objects, dask arrays, Quantities and NumPy arrays
        broadcast against each other; all else is passed on as it is.

    Returns
    -------
    LazyQuantity
        Masked points come out as NaN. Units and options are checked now, and values
        when their chunk is computed. Models and other arguments are copied, so later
        changes to them do not reach it; what a ``lambda`` refers to is not copied.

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
    while isinstance(function, partial):
        args, kwargs = (*function.args, *args), function.keywords | kwargs
        function = function.func
    _check_parameters(function)
    is_ray = function in (ray_intensity, ray_brightness_temperature)
    if is_ray:
        args, kwargs = (), inspect.signature(function).bind(*args, **kwargs).arguments
    arguments = ungrouped(dict(enumerate(args)) | kwargs)
    arrays, units, constants = _sort_arguments(arguments)
    if is_ray:
        given = arrays
        arrays = _line_up_rays(given, constants.pop("axis", -1))

    # A length that dask does not know yet, as after a selection, is NaN.
    shapes = {
        f"argument {key}": tuple(1 if np.isnan(n) else n for n in array.shape)
        for key, array in arrays.items()
    }
    axes = tuple(range(len(common_shape(shapes))))
    if is_ray:  # a chunk's call cannot tell, since its arrays are lined up already
        warn_if_ambiguous(given, arrays)
    # blockwise takes each array followed by the labels of its axes.
    arrays_and_axes = []
    empty_chunks = []
    for key, array in arrays.items():
        array_axes = axes[len(axes) - array.ndim :]
        if is_ray and key in PER_RAY:  # it has one value for each ray
            array, array_axes = array[..., 0], array_axes[:-1]
        arrays_and_axes += [da.asanyarray(array), array_axes]
        empty_chunks.append(np.empty((0, 2) if is_ray and key not in PER_RAY else 0))
    call = _Call(*copy.deepcopy((function, constants)), units)
    unit = call(*empty_chunks).unit
    result_axes = axes[:-1] if is_ray else axes
    result = da.blockwise(
        partial(call.numbers_in, unit, len(result_axes)),
        result_axes,
        *arrays_and_axes,
        meta=np.empty((0,) * len(result_axes)),
        concatenate=True,
        name=_new_key(),
    )
    return LazyQuantity(result, unit)


def _new_key() -> str:
    """Return a unique name for a task.

    Dask's default name may be a hash of a Quantity's rounded text, and so be the same
    for two different calls.
    """
    return f"brpack-{uuid.uuid4().hex}"


def _check_parameters(function: Any) -> None:
    names = getattr(function, "param_names", ())
    if any(getattr(function, name).size > 1 for name in names):
        raise ValueError(
            "a model must have scalar parameters here: give maps to one of the plain "
            "functions instead"
        )


def _sort_arguments(given: dict[Any, Any]) -> tuple[dict[Any, Any], ...]:
    """Return the arrays, their units, and all the other arguments."""
    arrays, units, constants = {}, {}, {}
    for key, value in given.items():
        if isinstance(value, LazyQuantity):
            arrays[key], units[key] = value.array, parse_unit(value.unit)
        elif isinstance(value, da.Array):
            arrays[key] = value
            units[key] = getattr(da.utils.meta_from_array(value), "unit", None)
        elif isinstance(value, np.ndarray | list | tuple):
            numbers, unit, _ = unpack(str(key), value)
            if np.ndim(numbers):
                arrays[key], units[key] = numbers.copy(), unit
            else:
                constants[key] = value
        else:
            constants[key] = value
    if not arrays:
        raise TypeError("at least one argument must be an array")
    return arrays, units, constants


def _line_up_rays(arrays: dict[str, Any], axis: int) -> dict[str, Any]:
    if arrays.keys() <= set(PER_RAY):
        raise TypeError("the gas along a ray must be an array")
    lined_up = line_up(arrays, axis)
    for name, array in lined_up.items():
        if isinstance(array, da.Array) and array.numblocks[-1] > 1:
            raise ValueError(
                f"the ray's axis must be in one chunk, but {name} has "
                f"{array.numblocks[-1]} along it: use array.rechunk({{{axis}: -1}})"
            )
    return lined_up


@dataclass
class _Call:
    """A call whose arrays are still to come, as chunks. Keys are positions or names."""

    function: Callable[..., u.Quantity]
    constants: dict[Any, Any]
    units: dict[Any, Any]

    def __call__(self, *chunks: Any) -> u.Quantity:
        given = dict(self.constants)
        for (key, unit), chunk in zip(self.units.items(), chunks, strict=True):
            given[key] = (
                chunk if unit is None else numbers_in(unit, "a chunk", chunk) << unit
            )
        args, kwargs = regrouped(given)
        return self.function(*args, **kwargs)

    def numbers_in(self, unit: u.UnitBase, ndim: int, *chunks: Any) -> Array:
        values = numbers_in(unit, "a chunk", self(*chunks))
        if values.ndim != ndim:
            raise ValueError(
                "the function must work point by point, but has changed a chunk's "
                "axes. Pass a ray function itself, and its arguments beside it."
            )
        return values
