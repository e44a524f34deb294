"""Whether the gas of a ray looks as if it were listed from the wrong end."""

import numpy as np

from .._core.arrays import Array, as_float
from .._core.blocks import BLOCK, part_of, tiles

FROM_THE_OBSERVER = "List the gas from the observer inwards"
STARTS_INSIDE = (
    "A ray starts in its densest gas, which hides the rest. "
    f"{FROM_THE_OBSERVER}, as for an atmosphere from the top down: the first element "
    "is the nearest, whichever way any position runs."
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
    # So little is done to each cell that small tiles would cost more than the work.
    for tile in tiles(tuple(shape), 8 * BLOCK // length + 1):
        rays = (*tile, slice(None))
        result[rays] = _thins_out(part_of(n_e, rays), part_of(is_crossed, rays))
    return result


def _thins_out(n_e: Array, is_crossed: Array) -> Array:
    first, last = n_e[..., :1], n_e[..., -1:]
    if not np.all(is_crossed):
        n_e = np.where(is_crossed, n_e, np.nan)
        first, last = (
            np.take_along_axis(each, np.argmax(each >= 0, -1, keepdims=True), -1)
            for each in (n_e, n_e[..., ::-1])
        )
    falls = first > last
    if falls.any():
        falls &= first == np.fmax.reduce(n_e, axis=-1, keepdims=True)
    if falls.any():
        profiles = as_float(n_e[falls[..., 0]])
        rise = np.fmax.reduce(profiles / np.fmin.accumulate(profiles, axis=-1), axis=-1)
        falls[falls] = first[falls] >= _median(profiles) * rise**2
    return falls


def _median(rows: Array) -> Array:
    """Return each row's lower median, without NaN. NumPy's is slow for short rows."""
    middle = (np.count_nonzero(rows >= 0, axis=-1) - 1) // 2
    return np.sort(rows, axis=-1)[np.arange(len(rows)), middle]
