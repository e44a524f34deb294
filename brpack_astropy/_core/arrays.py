"""Helpers for plain arrays: their extremes, shapes, masks and products."""

import math
import operator
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Most formulae serve arrays and NumPy scalars alike, which no stricter type says.
Array: TypeAlias = NDArray[Any] | Any


def as_float(values: Array) -> Array:
    """Cast to native float64, copying only if need be; 0-d arrays become scalars."""
    return np.asarray(values, dtype=np.float64)[()]


def extremes(values: Array) -> tuple[float, float]:
    """Return the least and the greatest value that is not NaN, or else NaN."""
    if values.size > 1:
        least = np.fmin.reduce(values, axis=None)
        return float(least), float(np.fmax.reduce(values, axis=None))
    only = float(values.item()) if values.size else math.nan
    return only, only


def split_mask(value: Any) -> tuple[Any, Array | None]:
    """Return the data and the mask of a masked array, or of a container with one."""
    if isinstance(value, np.ma.MaskedArray):
        return value.data, np.ma.getmaskarray(value)
    if hasattr(value, "unmasked"):  # astropy's Masked
        return value.unmasked, value.mask
    if hasattr(value, "with_fill_value"):  # spectral-cube, whose own blank is NaN
        return value.filled(np.nan), None
    if hasattr(value, "uncertainty") and hasattr(value, "mask"):  # NDData
        if value.mask is None:
            return value.data, None
        return value.data, np.broadcast_to(value.mask != 0, value.data.shape)
    return value, None


def merge_masks(masks: list[Array], shape: tuple[int, ...]) -> Array:
    """Return a new mask that hides whatever any of the masks hides."""
    merged = np.zeros(shape, dtype=bool)
    for mask in masks:
        merged |= mask
    return merged


def real_array(name: str, value: Any, mask: Array | None = None) -> Array:
    """Return real numbers as an array, with NaN in place of what a mask hides."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers; got {value!r}")
    return array if mask is None else np.where(mask, np.nan, array)


def common_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """Broadcast the shapes of named arguments, or say which do not fit."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listing = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"the arguments do not broadcast: {listing}") from None


def with_axes(array: Array, ndim: int) -> Array:
    """Return a view with leading axes of length one added, as broadcasting does."""
    return array[(*[None] * (ndim - array.ndim), ...)]


def product(*factors: Array) -> Array:
    """Multiply factors that are not negative.

    Only the result need lie in the range of float64: where a partial product does
    not, the logarithms are summed.
    """
    try:
        with np.errstate(over="raise", under="raise"):
            return reduce(operator.mul, factors)
    except FloatingPointError:
        return np.exp(sum(map(np.log, factors)))


def exp_times(exponent: Array, *factors: Array) -> Array:
    """Return exp(exponent) times factors that are not negative.

    As in `product`, only the result need lie in the range of float64.
    """
    # Taking the logarithm of whole arrays would make a map 20 to 30% slower.
    if any(factor.ndim for factor in factors):
        try:
            with np.errstate(over="raise", under="raise"):
                return reduce(operator.mul, factors, np.exp(exponent))
        except FloatingPointError:
            pass
    return np.exp(exponent + sum(map(np.log, factors)))
