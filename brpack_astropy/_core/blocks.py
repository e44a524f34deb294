"""Evaluating a formula on checked arguments, in blocks that fit the processor's cache.

A *kernel* is a formula on plain arrays. If its result is large, the result is cut into
*tiles*, which are tuples of slices, and the kernel is called once for each. Its
temporary arrays then stay in the cache, which makes a map about twice as fast, and they
take little memory.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import ParamSpec, TypeVar

import numpy as np

from .arguments import CheckedArray
from .arrays import Array, common_shape, merge_masks, with_axes
from .resampling import resampling

Tile = tuple[slice, ...]

# The points in a block. An array of them takes 512 kB, which is about the size of a
# core's own cache. The value is not critical.
BLOCK = 65536
# An axis up to this long, such as one of bands, is too short for NumPy's inner loop to
# run at full speed. The value is not critical.
_SHORT_AXIS = 32
_ALL = slice(None)

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def ignore_float_errors(
    function: Callable[_Parameters, _Result],
) -> Callable[_Parameters, _Result]:
    """Turn off NumPy's floating-point errors: underflow and NaN are expected."""

    @functools.wraps(function)
    def wrapper(*args: _Parameters.args, **kwargs: _Parameters.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def evaluate(kernel: Callable[..., Array], *arguments: CheckedArray) -> Array:
    """Apply a kernel to converted arguments, and mask the result where any is masked.

    The kernel gets arrays that can be broadcast together, but have not been, so that
    it handles each distinct value once. It must not write to them. Large arguments
    reach it block by block, and its `resampled` functions may then be interpolated.
    """
    try:
        shape = np.broadcast(*[argument.raw for argument in arguments]).shape
    except ValueError:  # This names the arguments that clash, and takes any number.
        shape = common_shape({each.name: each.raw.shape for each in arguments})
    if math.prod(shape) > BLOCK:
        result = _in_blocks(kernel, arguments, shape)
    else:
        result = kernel(*[argument.convert(argument.raw) for argument in arguments])
        if result.shape != shape:
            result = np.broadcast_to(result, shape).copy()
    masks = [argument.mask for argument in arguments if argument.mask is not None]
    return np.ma.array(result, mask=merge_masks(masks, shape)) if masks else result


def _in_blocks(
    kernel: Callable[..., Array],
    arguments: Sequence[CheckedArray],
    shape: tuple[int, ...],
) -> Array:
    result = np.empty(shape)
    # NumPy is slow along a short last axis, so such an axis is moved to the front. That
    # makes a map of shape (pixels, 3) 1.8 times as fast.
    order = sorted(range(len(shape)), key=lambda axis: shape[axis] > _SHORT_AXIS)
    target = result.transpose(order)
    transposed = [
        each._replace(raw=with_axes(each.raw, len(shape)).transpose(order))
        for each in arguments
    ]
    with block_reader(transposed) as blocks_of:
        for tile in tiles(target.shape, BLOCK):
            target[tile] = kernel(*blocks_of(tile))
    return result


@contextmanager
def block_reader(
    arguments: Sequence[CheckedArray],
) -> Iterator[Callable[[Tile], list[Array]]]:
    """Give a function that converts each argument's part of a tile.

    The arguments have the same number of axes, and are not broadcast. The function
    refills and returns the same list each time, which is how `resampling` knows from
    which argument a block came.
    """
    blocks = [
        each.convert(each.raw.flat[0]) if each.raw.size else None for each in arguments
    ]
    arrays = [
        (index, each) for index, each in enumerate(arguments) if each.raw.size != 1
    ]

    def blocks_of(tile: Tile) -> list[Array]:
        for index, argument in arrays:
            blocks[index] = argument.convert(part_of(argument.raw, tile))
        return blocks

    with resampling(arguments, blocks):
        yield blocks_of


def part_of(array: Array, tile: Tile) -> Array:
    """Return a view of an array within a tile, without broadcasting the array."""
    lengths = zip(tile, array.shape, strict=True)
    return array[tuple(part if length > 1 else _ALL for part, length in lengths)]


def tiles(shape: tuple[int, ...], size: int) -> Iterator[Tile]:
    """Cut an array into tiles of at most ``size`` points; leave short axes whole."""
    if 0 in shape:
        return iter(())
    tile = list(shape)
    for axis in sorted(range(len(shape)), key=lambda axis: shape[axis] <= _SHORT_AXIS):
        longest = size * tile[axis] // math.prod(tile)
        tile[axis] = max(min(tile[axis], longest), 1)
    cuts = (
        [slice(start, start + step) for start in range(0, length, step)]
        for length, step in zip(shape, tile, strict=True)
    )
    return itertools.product(*cuts)
