"""Running a task over all the pixels of a map, in blocks or on dask's workers.

A map's data have the shape (rows, *map shape). A task gets one block of them at a time,
with the shape (rows, batch), and returns arrays whose last axis is the batch. These are
collected into arrays whose last axes are the map's.
"""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._core.arrays import Array, as_float
from ..._core.blocks import ignore_float_errors
from ..._core.domain import is_unseen
from ..._core.progress import show_progress
from .alignment import align
from .batches import each_array, put, take
from .record import Grid, is_lazy

# A progress bar appears after this long, so that quick fits print nothing. The value
# is not critical.
QUIET_SECONDS = 3.0

_Arrays = TypeVar("_Arrays")


class Points(NamedTuple):
    """One dataset's arrays, with frequency along the first axis."""

    data: Array
    error: Array
    upper_error: Array
    upper_limits: Array
    lower_limits: Array
    rows: Array = None  # in a block of a catalogue, the row of each point


class Pixels(NamedTuple):
    """All that may differ between pixels. The last axes are a map's, or a batch."""

    points: list[Points]
    values: list[Array]  # of every parameter: its start, or its fixed value
    priors: list[list[Array]]  # means and widths
    is_included: Array = np.True_
    task_maps: tuple[Any, ...] = ()  # whatever else a task needs: see `for_each_block`

    @property
    def shape(self) -> tuple[int, ...]:
        return self.points[0].data.shape[1:]


@dataclass(frozen=True)
class Map:
    """A layout in which every pixel has the same rows. One spectrum has no axes."""

    pixels: Pixels

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape

    def with_arrays(self, **arrays: Any) -> "Map":
        """Return it with other values, priors or maps, which have the map's axes."""
        return Map(self.pixels._replace(**arrays))

    def subset(self, members: Array) -> "Map":
        """Return some pixels, by their place in the flattened map, in memory."""
        pixels = each_array(np.asarray, take(flattened(self.pixels), members))
        # `take` treats a last axis of length one as shared, and leaves it alone. The
        # data must still have a column for each member.
        points = [
            each._replace(
                data=np.broadcast_to(each.data, (len(each.data), members.size))
            )
            for each in pixels.points
        ]
        return Map(pixels._replace(points=points))

    def run(
        self, task: Callable[[Pixels], _Arrays], size: int, progress: bool = False
    ) -> _Arrays:
        """Run a task on batches of about ``size`` points. Its arrays become maps."""
        pixels = self.pixels
        size = max(1, size // sum(len(each.data) for each in pixels.points))
        if any(is_lazy(array) for each in pixels.points for array in each):
            return _on_workers(task, pixels, size, progress)
        return _in_memory(task, pixels, size, progress)


def per_pixel(
    name: str, values: Array, grid: Grid, source: Grid | None = None
) -> Array:
    """Return one number, or an array with the axes of a map. UNSEEN becomes NaN.

    ``grid`` is that of the map, and ``source`` that of the values, if they have one.
    """
    values = np.where(is_unseen(values), np.nan, as_float(values))
    if values.size == 1 and not (source and source.axes and source.axes[0].coordinates):
        return np.float64(values.item())
    if not grid.shape:
        raise ValueError(
            f"{name} must be one value for a single spectrum; got shape {values.shape}"
        )
    source = source or Grid.plain(values.shape)
    values = align(name, source, grid, allowed="one value, or a map")(values)
    return np.float64(values.item()) if values.size == 1 else values


def flattened(pixels: Pixels) -> Pixels:
    """Return a map as one batch."""
    shape = pixels.shape

    def flatten(array: Array) -> Array:
        leading = array.shape[: array.ndim - len(shape)]
        if array.size == math.prod(leading):
            return array.reshape(*leading, 1)
        full = np.broadcast_to(array, leading + shape)
        return full.reshape(*leading, math.prod(shape))

    return each_array(flatten, pixels)


@ignore_float_errors
def _in_memory(
    task: Callable[[Pixels], _Arrays], pixels: Pixels, size: int, progress: bool
) -> _Arrays:
    flat = flattened(pixels)
    total = math.prod(pixels.shape)
    places = (slice(first, first + size) for first in range(0, max(total, 1), size))
    blocks = ((place, take(flat, place)) for place in places)
    whole = gather_blocks(task, blocks, total, progress)
    return each_array(lambda a: a.reshape(a.shape[:-1] + pixels.shape), whole)


def gather_blocks(
    task: Callable[[Pixels], _Arrays],
    blocks: Iterable[tuple[Any, Pixels]],
    total: int,
    progress: bool,
) -> _Arrays:
    """Run a task on each block, and put its arrays in the block's place."""
    whole: Any = None
    done = 0
    started = time.monotonic()
    for place, block in blocks:
        part = task(block)
        if whole is None:
            whole = _allocate_like(part, (total,))
        put(whole, place, part)
        done += block.shape[0]
        if progress and time.monotonic() - started > QUIET_SECONDS:
            show_progress("fit", done, total)
    return whole


def _allocate_like(part: Any, shape: tuple[int, ...], axes: int = 1) -> Any:
    """Return empty arrays like those of a part, whose last ``axes`` get a new shape."""
    return each_array(lambda a: np.empty(a.shape[:-axes] + shape, a.dtype), part)


def _on_workers(
    task: Callable[[Pixels], _Arrays], pixels: Pixels, size: int, progress: bool
) -> _Arrays:
    """Treat each chunk of a dask array as a map of its own, on the active scheduler."""
    import dask
    import dask.array as da
    from dask.diagnostics import ProgressBar

    shape = pixels.shape
    lazy = next(a for each in pixels.points for a in each if is_lazy(a))
    grid = da.broadcast_to(lazy[0], shape)

    def split(array: Any) -> Array:
        """Return the array's task for each chunk of the map."""
        leading = array.shape[: array.ndim - len(shape)]
        pairs = zip(array.shape[len(leading) :], grid.chunks, strict=True)
        chunks = leading + tuple(n if n == 1 else lengths for n, lengths in pairs)
        parts = da.asarray(array).rechunk(chunks).to_delayed()
        return np.broadcast_to(parts[(0,) * len(leading)], grid.numblocks)

    parts = each_array(split, pixels)
    delayed_task = dask.delayed(task, pure=False)
    calls = [
        dask.delayed(_in_memory, pure=False)(
            delayed_task,
            each_array(lambda part, at=place: part[at], parts),
            size,
            False,
        )
        for place in np.ndindex(grid.numblocks)
    ]
    bar = ProgressBar(minimum=QUIET_SECONDS, out=sys.stderr)
    with bar if progress else contextlib.nullcontext():
        results = dask.compute(*calls)

    whole = _allocate_like(results[0], shape, len(shape))
    regions = da.core.slices_from_chunks(grid.chunks)
    for region, result in zip(regions, results, strict=True):
        each_array(lambda a, b, at=region: a.__setitem__((..., *at), b), whole, result)
    return whole
