"""Lining the axes of errors and limits up with those of the data."""

from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array, with_axes
from .containers import is_xarray
from .warning import warn


def spectral_axis_of(data: Any, frequency: Any, x: Array) -> int:
    """Return the axis along which frequency runs: the first, unless the data say.

    ``x`` holds the numbers of ``frequency``.
    """
    if is_xarray(data):
        for axis, name in enumerate(data.dims):
            has_name = name in getattr(frequency, "dims", ())
            if has_name or (name in data.coords and np.array_equal(data[name], x)):
                return axis
    if hasattr(data, "spectral_axis"):
        _check_direction(data.spectral_axis, x, getattr(frequency, "unit", None))
    return getattr(data, "spectral_axis_index", 0)


def _check_direction(own: u.Quantity, x: Array, unit: Any) -> None:
    if own.shape != x.shape or not own.unit.is_equivalent(unit or u.one, u.spectral()):
        return
    ends = own.unit.to(unit, own.value[[0, -1]], u.spectral())
    if (ends[1] - ends[0]) * (x[-1] - x[0]) < 0:
        warn(
            "frequency runs the other way than the data's own spectral axis. They are "
            "paired in the order given: pass the spectrum alone to use its axis."
        )


def by_names(value: Any, data: Any) -> Any:
    """Give an xarray the axes and the order of the data, if those are one too."""
    if not (is_xarray(value) and is_xarray(data)):
        return value
    for name, index in data.indexes.items():
        if name in value.indexes and not index.equals(value.indexes[name]):
            value = value.sel({name: index})
    missing = [name for name in data.dims if name not in value.dims]
    return value.expand_dims(missing).transpose(*data.dims)


def line_up(name: str, values: Array, shape: tuple[int, ...], axis: int) -> Array:
    """Return an array that broadcasts to the data, with frequency as its first axis.

    ``shape`` is the data's as they were given, and ``axis`` their spectral axis.
    """
    if np.isnan(shape).any():
        raise ValueError(
            "the data's shape is unknown: call compute_chunk_sizes() first"
        )
    count, turned = shape[axis], (shape[axis], *np.delete(shape, axis).tolist())
    if values.shape == (count,):
        if turned == (count, count) and axis == 0:
            _warn_of_either_axis(name, values, "frequency")
        return values.reshape((count,) + (1,) * (len(shape) - 1))
    if _broadcasts(values.shape, shape):
        if values.ndim < len(shape) and values.shape[:1] == (count,) == (values.size,):
            _warn_of_either_axis(name, values, "row of the map")
        return np.moveaxis(with_axes(values, len(shape)), axis, 0)
    if _broadcasts(values.shape, turned):
        return with_axes(values, len(shape))
    raise ValueError(
        f"{name} must have one value for each frequency, or broadcast to the data; "
        f"got shapes {values.shape} and {shape}"
        + ". Pass a matrix as covariance"
        * (name == "error" and len(shape) == 1)
    )


def _broadcasts(own: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    lengths = zip(own[::-1], shape[::-1], strict=False)
    return len(own) <= len(shape) and all(a in (1, b) for a, b in lengths)


def _warn_of_either_axis(name: str, values: Array, reading: str) -> None:
    if np.any(values != values[0]):
        warn(
            f"{name} has shape {values.shape}, which fits two axes of the data. It is "
            f"taken as one value for each {reading}. To be sure, give it as many axes "
            f"as the data: {name}[:, None] runs along frequency, and {name}[None] "
            "along the pixels."
        )
