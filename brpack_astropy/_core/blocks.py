"""Evaluation in blocks that fit the processor's cache, and the return of units."""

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

BLOCK = 65536
_SHORT_AXIS = 32
_ALL = slice(None)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def ignore_float_errors(
    function: Callable[_Arguments, _Result],
) -> Callable[_Arguments, _Result]:
    """Turn off NumPy's floating-point errors: underflow and NaN are expected."""

    @functools.wraps(function)
    def quiet(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet


def evaluate(kernel: Callable[..., Array], *operands: CheckedArray) -> Array:
    """Apply a kernel to converted operands, and mask the result where they are.

    The kernel gets arrays that broadcast, not broadcast arrays, so that it handles
    each distinct value once. It must not write to them. Large operands reach it
    block by block, and then its `resampled` functions take their shortcut.
    """
    try:
        shape = np.broadcast(*[operand.raw for operand in operands]).shape
    except ValueError:  # This names the arguments that clash, and takes any number.
        shape = common_shape({each.name: each.raw.shape for each in operands})
    if math.prod(shape) > BLOCK:
        result = _in_blocks(kernel, operands, shape)
    else:
        result = kernel(*[operand.convert(operand.raw) for operand in operands])
        if result.shape != shape:
            result = np.broadcast_to(result, shape).copy()
    masks = [operand.mask for operand in operands if operand.mask is not None]
    return np.ma.array(result, mask=merge_masks(masks, shape)) if masks else result


def _in_blocks(
    kernel: Callable[..., Array],
    operands: Sequence[CheckedArray],
    shape: tuple[int, ...],
) -> Array:
    result = np.empty(shape)
    # NumPy is slow along a short last axis, so such an axis is moved to the front.
    order = sorted(range(len(shape)), key=lambda axis: shape[axis] > _SHORT_AXIS)
    target = result.transpose(order)
    turned = [
        each._replace(raw=with_axes(each.raw, len(shape)).transpose(order))
        for each in operands
    ]
    with block_reader(turned) as blocks_of:
        for tile in tiles(target.shape, BLOCK):
            target[tile] = kernel(*blocks_of(tile))
    return result


@contextmanager
def block_reader(
    operands: Sequence[CheckedArray],
) -> Iterator[Callable[[Tile], list[Array]]]:
    """Give a function that converts each operand's part of a tile.

    The operands have the same number of axes, and are not broadcast.
    """
    blocks = [
        each.convert(each.raw.flat[0]) if each.raw.size else None for each in operands
    ]
    arrays = [
        (place, each) for place, each in enumerate(operands) if each.raw.size != 1
    ]

    def blocks_of(tile: Tile) -> list[Array]:
        for place, operand in arrays:
            blocks[place] = operand.convert(part_of(operand.raw, tile))
        return blocks

    with resampling(operands, blocks):
        yield blocks_of


def part_of(array: Array, tile: Tile) -> Array:
    """Return a view of what an array gives to a tile, without broadcasting it."""
    lengths = zip(tile, array.shape, strict=True)
    return array[tuple(part if length > 1 else _ALL for part, length in lengths)]


def tiles(shape: tuple[int, ...], size: int) -> Iterator[Tile]:
    """Cut an array into tiles of at most ``size`` points; leave short axes whole."""
    if 0 in shape:
        return iter(())
    tile = list(shape)
    for axis in sorted(range(len(shape)), key=lambda axis: shape[axis] <= _SHORT_AXIS):
        room = size * tile[axis] // math.prod(tile)
        tile[axis] = max(min(tile[axis], room), 1)
    cuts = (
        [slice(start, start + step) for start in range(0, length, step)]
        for length, step in zip(shape, tile, strict=True)
    )
    return itertools.product(*cuts)
