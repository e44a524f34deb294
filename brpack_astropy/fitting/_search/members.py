"""The pixels of a block that can be fitted."""

from typing import NamedTuple, TypeVar

import numpy as np

from ..._core.arrays import Array
from .._data.batches import put, select
from .._data.pixels import Pixels
from .._objective.objective import Objective
from .._objective.problem import Problem
from .unknowns import Unknowns

_Arrays = TypeVar("_Arrays")


class ValidPixels(NamedTuple):
    """Their places in the block, their objective and their start."""

    places: Array
    objective: Objective
    start: Array
    dof: Array  # of the whole block

    @classmethod
    def of(
        cls,
        problem: Problem,
        unknowns: Unknowns,
        block: Pixels,
        *,
        strict: bool = False,
    ) -> "ValidPixels":
        """Weigh a block, and drop the pixels that are spoilt or have too few points."""
        (batch,) = block.shape
        objective, is_usable = problem.objective(block, strict=strict)
        start = unknowns.start(objective, batch)
        is_unused = objective.is_unused(unknowns.indices)
        dof = objective.degrees_of_freedom(unknowns.indices, is_unused)
        dof = np.broadcast_to(dof, batch)
        places = np.flatnonzero(is_usable & (dof >= 0) & ~np.isnan(start).any(axis=0))
        if places.size < batch:
            objective, start = objective.take(places), start[:, places]
        return cls(places, objective, start, dof)

    def into(self, blank: _Arrays, results: _Arrays, chi2: Array) -> _Arrays:
        """Put the results into the whole block's arrays, where they have a value."""
        found = np.flatnonzero(chi2 < np.inf)
        if found.size == self.dof.size:
            return results
        put(blank, self.places[found], select(results, found))
        return blank
