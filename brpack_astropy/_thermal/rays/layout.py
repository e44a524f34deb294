"""Which way the arguments of a ray run, and checks for two likely mistakes.

`line_up` moves the ray's axis to the end of every argument, in NumPy's arrays or
dask's. The mistakes are a profile that runs across the rays where it should run along
them, and gas that is listed from the far end. Both give plausible numbers.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from ..._core.arrays import Array, as_float, with_axes
from ..._core.blocks import BLOCK, part_of, tiles
from ..validity import warn

# The name of an argument or, for a member of a dict, that name and the member's key.
Key: TypeAlias = Any

PER_RAY = "frequency", "background"  # These have one value for a whole ray.
_PROFILES = "thickness", "position", "redshift"

FROM_THE_OBSERVER = "List the gas from the observer inwards"
STARTS_INSIDE = (
    "A ray starts in its densest gas, which hides the rest. "
    f"{FROM_THE_OBSERVER}, as for an atmosphere from the top down: the first element "
    "is the nearest, whichever way any position runs."
)


def line_up(arrays: Mapping[Key, Array], axis: int) -> dict[Key, Array]:
    """Return views that broadcast, with the result's axes and then the ray's."""
    ndim = max(array.ndim for key, array in arrays.items() if key not in PER_RAY)
    ndim = max(ndim, 1)  # Scalars describe a ray of one cell.
    if not isinstance(axis, Integral) or not -ndim <= axis < ndim:
        raise ValueError(f"axis must be one of the gas's {ndim} axes; got {axis!r}")
    from_end = axis % ndim - ndim
    moved = {}
    for key, array in arrays.items():
        if key in PER_RAY:
            if array.ndim > ndim and array.shape[from_end] == 1:
                moved[key] = np.moveaxis(array, from_end, -1)
            else:
                moved[key] = array[..., None]
        elif array.ndim == 1 and _is_profile(key):
            moved[key] = array
        else:
            moved[key] = np.moveaxis(with_axes(array, ndim), axis, -1)
    ndim = max(array.ndim for array in moved.values())
    return {key: with_axes(array, ndim) for key, array in moved.items()}


def _is_profile(key: Key) -> bool:
    """Say whether an argument runs along the ray when it has only one axis."""
    is_in_a_dict = isinstance(key, tuple)
    return is_in_a_dict or key in _PROFILES


def warn_if_ambiguous(
    given: Mapping[Key, Array], lined_up: Mapping[Key, Array]
) -> None:
    """Warn of each 1-d array that runs across the rays, but would fit along them."""
    length = max(array.shape[-1] for array in lined_up.values())
    for name, array in given.items():
        is_across = name not in PER_RAY and lined_up[name].shape[-1] < length
        if not is_across or array.shape != (length,):
            continue
        # Equal values mean the same either way. A dask array is not computed to see.
        if isinstance(array, np.ndarray) and np.all(array == array[0]):
            continue
        warn(
            f"{name} has one axis, so it runs along the gas's last axis, across the "
            f"rays. But its {length} values would also fit along them. To say which "
            "you mean, give it as many axes as the gas, as in "
            f"{name}[:, None, None] for a profile along axis 0 of a cube."
        )


def thins_out(n_e: Array, is_crossed: Array) -> Array:
    """Say which rays start in their densest gas, and go on into ever thinner gas.

    The density may rise on the way, as in a chromosphere, but by at most half as many
    e-folds as it falls from the start to its median. That tells an atmosphere from
    turbulent gas whose first cell is the densest by chance. The result ends in an axis
    of length 1.
    """
    *shape, length = np.broadcast_shapes(n_e.shape, is_crossed.shape)
    result = np.empty((*shape, 1), dtype=bool)
    for tile in tiles(tuple(shape), BLOCK // length + 1):
        rays = (*tile, slice(None))
        result[rays] = _thins_out(part_of(n_e, rays), part_of(is_crossed, rays))
    return result


def _thins_out(n_e: Array, is_crossed: Array) -> Array:
    # Two shortcuts, for rays with no empty cells and for gas that grows denser,
    # together save about a fifth of the time of an opaque atmosphere.
    if np.all(is_crossed):
        first, last = n_e[..., :1], n_e[..., -1:]
    else:
        n_e = np.where(is_crossed, n_e, np.nan)
        first, last = _first_known(n_e), _first_known(n_e[..., ::-1])
    falls = first > last
    if not falls.any():
        return falls
    falls &= first == np.fmax.reduce(n_e, axis=-1, keepdims=True)
    profiles = as_float(n_e[falls[..., 0]])
    rise = np.fmax.reduce(profiles / np.fmin.accumulate(profiles, axis=-1), axis=-1)
    falls[falls] = first[falls] >= _median(profiles) * rise**2
    return falls


def _first_known(n_e: Array) -> Array:
    """Return the first density along each ray that is not NaN."""
    return np.take_along_axis(n_e, np.argmax(n_e >= 0, axis=-1, keepdims=True), -1)


def _median(rows: Array) -> Array:
    """Return each row's lower median, ignoring NaN.

    `numpy.nanquantile` would loop over the rows in Python.
    """
    middle = (np.count_nonzero(rows >= 0, axis=-1) - 1) // 2
    return np.sort(rows, axis=-1)[np.arange(len(rows)), middle]
