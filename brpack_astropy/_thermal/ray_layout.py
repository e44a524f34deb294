"""How the arguments of a ray line up, whether they are NumPy's arrays or dask's."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np

from .._core.arrays import Array, with_axes
from .validity import warn

PER_RAY = "frequency", "background"
# These run along the ray if they have one axis. A name may hold a key too: ions[2].
_ALONG_THE_RAY = "thickness", "position", "redshift", "ions", "neutrals"


def line_up(arrays: Mapping[str, Array], axis: int) -> dict[str, Array]:
    """Return views that broadcast, with the result's axes and then the ray's."""
    ndim = max(array.ndim for name, array in arrays.items() if name not in PER_RAY)
    ndim = max(ndim, 1)  # one cell
    if not isinstance(axis, Integral) or not -ndim <= axis < ndim:
        raise ValueError(f"axis must be one of the gas's {ndim} axes; got {axis!r}")
    from_end = axis % ndim - ndim
    turned = {}
    for name, array in arrays.items():
        if name in PER_RAY:
            has_axis = array.ndim > ndim and array.shape[from_end] == 1
            turned[name] = (
                np.moveaxis(array, from_end, -1) if has_axis else array[..., None]
            )
        elif array.ndim == 1 and any(word in str(name) for word in _ALONG_THE_RAY):
            turned[name] = array
        else:
            turned[name] = np.moveaxis(with_axes(array, ndim), axis, -1)
    ndim = max(array.ndim for array in turned.values())
    return {name: with_axes(array, ndim) for name, array in turned.items()}


def warn_if_ambiguous(
    given: Mapping[str, Array], lined_up: Mapping[str, Array]
) -> None:
    """Warn of each 1-d array that runs across the rays, but would fit along them."""
    length = max(array.shape[-1] for array in lined_up.values())
    for name, array in given.items():
        is_across = name not in PER_RAY and lined_up[name].shape[-1] < length
        if not is_across or array.shape != (length,):
            continue
        if isinstance(array, np.ndarray) and np.all(array == array[0]):
            continue  # the same either way. A dask array would have to be computed.
        warn(
            f"{name} has one axis, so it runs along the gas's last axis, across the "
            f"rays. But its {length} values would also fit along them. To say which "
            "you mean, give it as many axes as the gas, as in "
            f"{name}[:, None, None] for a profile along axis 0 of a cube."
        )
