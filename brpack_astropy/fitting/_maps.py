"""Running a search over all the pixels of a map, in blocks or on dask's workers."""

import contextlib
import math
import sys
import time
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.blocks import quietly
from .._core.progress import show_progress
from ._problem import Pixels
from ._search import Outcome, Search

QUIET_SECONDS = 3.0  # before a progress bar appears


@quietly
def search_map(search: Search, pixels: Pixels, *, progress: bool = False) -> Outcome:
    """Fit arrays that are in memory. A single spectrum is a map of one pixel."""
    shape = pixels.data.shape[1:]
    if not shape:
        outcome = search(pixels.each(lambda array: array[:, None]))
        return Outcome(*(field[..., 0][()] for field in outcome))

    outcome = Outcome.empty(len(search.problem.parameters.free), shape)
    total, started = math.prod(shape), time.monotonic()
    for first in range(0, total, search.batch):
        last = min(first + search.batch, total)
        index = np.unravel_index(np.arange(first, last), shape)
        outcome.put(index, search(_block(pixels, shape, index)))
        if progress and time.monotonic() - started > QUIET_SECONDS:
            show_progress("fit", last, total)
    return outcome


def _block(pixels: Pixels, shape: tuple[int, ...], index: tuple[Array, ...]) -> Pixels:
    def part(array: Array) -> Array:
        leading = array.shape[: array.ndim - len(shape)]
        chosen = np.broadcast_to(array, leading + shape)[(..., *index)]
        return np.ascontiguousarray(chosen)

    return pixels.each(part)


def search_lazy_map(search: Search, pixels: Pixels, *, progress: bool) -> Outcome:
    """Fit each chunk of a dask array as a map of its own, on the active scheduler."""
    import dask
    import dask.array as da
    from dask.diagnostics import ProgressBar

    data = da.asarray(pixels.data)
    if np.isnan(data.shape).any():
        raise ValueError(
            "the data's shape is unknown: call compute_chunk_sizes() first"
        )
    shape, chunks = data.shape[1:], data.chunks[1:]

    def split(array: Any) -> Array:
        """Return the array's task for each chunk of the map."""
        leading = array.shape[: array.ndim - len(shape)]
        whole = da.broadcast_to(array, leading + shape).rechunk(leading + chunks)
        return whole.to_delayed().reshape(data.numblocks[1:])[..., None]

    tasks, shared = pixels.each(split), dask.delayed(search, traverse=False)
    places = list(np.ndindex(data.numblocks[1:]))
    calls = [
        dask.delayed(search_map)(shared, tasks.each(lambda t, at=place: t[at][0]))  # type: ignore[misc]
        for place in places
    ]
    bar = ProgressBar(minimum=QUIET_SECONDS, out=sys.stderr)
    with bar if progress else contextlib.nullcontext():
        parts = dask.compute(*calls)
    if not shape:
        return parts[0]

    outcome = Outcome.empty(len(search.problem.parameters.free), shape)
    regions = da.core.slices_from_chunks(chunks)
    for region, part in zip(regions, parts, strict=True):
        outcome.put(region, part)
    return outcome
