"""Evaluation in blocks that fit the processor's cache, and the return of units."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

import numpy as np

from .arguments import Operand
from .arrays import Array, common_shape, merge_masks
from .resampling import resampling

_BLOCK = 49152
_SHORT_AXIS = 32
_ALL = slice(None)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def quietly(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Turn off NumPy's floating-point errors: underflow and NaN are expected."""

    @functools.wraps(function)
    def quiet(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return quiet


def evaluate(kernel: Callable[..., Array], *operands: Operand) -> Array:
    """Apply a kernel to converted operands, and mask the result where they are.

    The kernel gets arrays that broadcast, not broadcast arrays, so that it handles
    each distinct value once. It must not write to them. Large operands reach it
    block by block, and then its `resampled` functions take their shortcut.
    """
    shapes = {operand.raw.shape for operand in operands}
    shapes.discard(())
    if len(shapes) > 1:
        shape = common_shape({each.name: each.raw.shape for each in operands})
    else:
        shape = shapes.pop() if shapes else ()
    if math.prod(shape) > _BLOCK:
        result = _in_blocks(kernel, operands, shape)
    else:
        result = kernel(*[operand.convert(operand.raw) for operand in operands])
        if result.shape != shape:
            result = np.broadcast_to(result, shape).copy()
    masks = [operand.mask for operand in operands if operand.mask is not None]
    return np.ma.array(result, mask=merge_masks(masks, shape)) if masks else result


def _in_blocks(
    kernel: Callable[..., Array], operands: Sequence[Operand], shape: tuple[int, ...]
) -> Array:
    result = np.empty(shape)
    # NumPy is slow along a short last axis, so such an axis is moved to the front.
    order = sorted(range(len(shape)), key=lambda axis: shape[axis] > _SHORT_AXIS)
    target = result.transpose(order)
    blocks = [operand.convert(operand.raw.flat[0]) for operand in operands]
    arrays = {
        place: np.array(operand.raw, copy=False, ndmin=len(shape)).transpose(order)
        for place, operand in enumerate(operands)
        if operand.raw.size > 1
    }
    with resampling(operands, blocks):
        for tile in itertools.product(*_slices(target.shape)):
            for place, array in arrays.items():
                blocks[place] = operands[place].convert(part_of(array, tile))
            target[tile] = kernel(*blocks)
    return result


def part_of(array: Array, tile: tuple[slice, ...]) -> Array:
    """Return what an array that broadcasts has in a tile, without broadcasting it."""
    own = (s if n > 1 else _ALL for s, n in zip(tile, array.shape, strict=True))
    return array[tuple(own)]


def _slices(shape: tuple[int, ...]) -> list[list[slice]]:
    """Cut each axis for tiles of one block, with short axes left whole."""
    tile = list(shape)
    for shortest in (_SHORT_AXIS, 1):
        for axis, length in enumerate(tile):
            if length > shortest:
                room = _BLOCK * length // math.prod(tile)
                tile[axis] = max(min(length, room), shortest)
    return [
        [slice(start, start + step) for start in range(0, length, step)]
        for length, step in zip(shape, tile, strict=True)
    ]
