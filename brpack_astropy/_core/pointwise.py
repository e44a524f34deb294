"""Checking and batching of the plain arrays that `theory` takes."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning

from .arrays import Array, common_shape, merge_masks, real_array, split_mask
from .domain import CHARGE, FRACTION, MOMENTUM, Interval

_LONG_WAIT = 300  # seconds, after which a user may think that the program hangs


def warn_if_slow(seconds: float, stacklevel: int) -> None:
    """Point to the tables before a long calculation starts."""
    if seconds > _LONG_WAIT:
        warnings.warn(
            f"This direct calculation may take {seconds / 60:.0f} minutes. "
            "brpack_astropy.gaunt_factor and electron_gaunt_factor look the same "
            "values up, a million in well under a second.",
            AstropyUserWarning,
            stacklevel=stacklevel + 1,
        )


def electron_arguments(p1: Any, w: Any, Z: Any) -> dict[str, tuple[Any, Interval]]:
    """Pair the usual three arguments with their domains, for `pointwise`."""
    return {"p1": (p1, MOMENTUM), "w": (w, FRACTION), "Z": (Z, CHARGE)}


def pointwise(
    function: Callable[..., Array],
    arguments: dict[str, tuple[Any, Interval]],
    *,
    batch: int = 16384,
    seconds: float = 0.0,
) -> Array:
    """Check named arguments, and apply a function of 1-d arrays in batches.

    The function never sees NaN or masked points. ``seconds`` is its cost per point.
    """
    arrays, masks = {}, []
    for name, (value, interval) in arguments.items():
        if getattr(value, "unit", None) not in (None, ""):
            raise TypeError(f"{name} must be a plain number; got unit '{value.unit}'")
        data, mask = split_mask(value)
        arrays[name] = real_array(name, data, mask)
        interval.check(name, arrays[name])
        if mask is not None:
            masks.append(mask)
    shape = common_shape({name: array.shape for name, array in arrays.items()})
    result = np.full(shape, np.nan)
    warn_if_slow(result.size * seconds, stacklevel=3)

    flat = result.reshape(-1)
    iterators = [np.broadcast_to(array, shape).flat for array in arrays.values()]
    with np.errstate(all="ignore"):
        for start in range(0, flat.size, batch):
            block = slice(start, start + batch)
            columns = np.array([it[block] for it in iterators], dtype=np.float64)
            is_valid = ~np.isnan(columns).any(axis=0)
            if is_valid.any():
                flat[block][is_valid] = function(*columns[:, is_valid])
    if masks:
        return np.ma.array(result, mask=merge_masks(masks, shape))
    return result[()]
