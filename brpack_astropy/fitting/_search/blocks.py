"""The one loop over the pixels of a map, or the sources of a catalogue.

A *task* is a function of a `Batch`: those pixels of one block that can be fitted. It
never sees the others, which get blank results. Every array of a batch or of its results
has the pixels along its last axis.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._core.arrays import Array
from .._data.batches import put, select, take
from .._data.pixels import Pixels
from .._objective.objective import POINTS_PER_BLOCK, Objective
from .._objective.problem import Layout, Problem
from .unknowns import Unknowns

_Results = TypeVar("_Results")


class Batch(NamedTuple):
    """Pixels that can be fitted."""

    objective: Objective
    start: Array  # of the unknowns
    dof: Array


def for_each_block(
    problem: Problem,
    layout: Layout,
    unknowns: Unknowns,
    task: Callable[..., tuple[_Results, Array]],
    blank: Callable[[Array], _Results],
    *,
    progress: bool = False,
    strict: bool = False,
    **maps: Any,
) -> _Results:
    """Run a task on all pixels, and return its results as maps.

    ``task(batch, **maps)`` gets the batch's pixels of any further maps. It returns
    its results, and where they are valid. ``blank(dof)`` returns the results for pixels
    that have no fit, given their degrees of freedom. If ``strict``, bad data raise an
    error, where otherwise they only spoil their pixel.
    """
    run = partial(_run_block, problem, unknowns, task, blank, list(maps), strict)
    layout = layout.with_arrays(task_maps=tuple(maps.values()))
    return layout.run(run, POINTS_PER_BLOCK, progress)


def _run_block(
    problem: Problem,
    unknowns: Unknowns,
    task: Callable[..., tuple[_Results, Array]],
    blank: Callable[[Array], _Results],
    names: list[str],
    strict: bool,
    block: Pixels,
) -> _Results:
    (size,) = block.shape
    if not size:
        return blank(np.zeros(0))
    objective, is_usable = problem.objective(block, strict=strict)
    start = unknowns.start(objective, size)
    is_unused = objective.is_unused(unknowns.indices)
    dof = objective.degrees_of_freedom(unknowns.indices, is_unused)
    dof = np.broadcast_to(dof, size)
    places = np.flatnonzero(is_usable & (dof >= 0) & ~np.isnan(start).any(axis=0))
    if not places.size:
        return blank(dof)
    if places.size < size:
        objective, start = objective.take(places), start[:, places]

    maps = dict(zip(names, take(block.task_maps, places), strict=True))
    results, is_valid = task(Batch(objective, start, dof[places]), **maps)
    valid = np.flatnonzero(is_valid)
    if valid.size == size:
        return results
    whole = blank(dof)
    put(whole, places[valid], select(results, valid))
    return whole
