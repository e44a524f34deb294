"""Which pixels share which values.

A shared parameter has one *variable* for each of its regions. Pixels that have the same
variables form a *cell*. Cells that are linked by variables form a *group*, which is a
problem of its own.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.csgraph import connected_components

from ..._core.arrays import Array
from .._data.alignment import align
from .._data.batches import rank_within
from .._data.labels import read_labels
from .._data.record import Grid
from .._objective.parameters import Parameters


@dataclass(frozen=True)
class Regions:
    """The variables of a flattened map."""

    indices: list[int]  # of the shared parameters
    cells: Array  # for each of those, its variable in each cell
    cell_of: Array  # each pixel

    @cached_property
    def owners(self) -> Array:
        """The parameter of each variable."""
        owners = np.zeros(self.cells.max() + 1, dtype=int)
        owners[self.cells] = np.array(self.indices)[:, None]
        return owners

    @cached_property
    def groups(self) -> Array:
        """The group of each variable."""
        links = self.matrix(np.ones((len(self.cells), *self.cells.shape)))
        return connected_components(links, directed=False)[1]

    @cached_property
    def group_of(self) -> Array:
        """The group of each pixel."""
        return self.groups[self.cells[0]][self.cell_of]

    def ranks(self, variables: Array) -> Array:
        """Number some variables within their groups: those of one rank are unlinked."""
        return rank_within(self.groups[variables], variables)

    def in_pixels(self, values: Array) -> list[Array]:
        """Turn the variables' values into those of each shared parameter."""
        return self.of_cells(values[self.cells])

    def of_cells(self, rows: Array) -> list[Array]:
        """Turn rows of values for the cells into flat maps, or numbers if all agree."""
        return [row[0] if (row == row[0]).all() else row[self.cell_of] for row in rows]

    def in_groups(self, pixels: Array) -> Array:
        """Sum a flat map over each group."""
        return np.bincount(self.group_of, pixels, self.groups.max() + 1)

    def in_cells(self, maps: Array) -> Array:
        """Sum arrays whose last axis is the pixels."""
        count, rows = self.cells.shape[1], maps.reshape(-1, maps.shape[-1])
        sums = [np.bincount(self.cell_of, row, count) for row in rows]
        return np.reshape(sums, (*maps.shape[:-1], count))

    def in_variables(self, maps: Array) -> Array:
        """Sum a map for each shared parameter, or one for all, over its regions."""
        sums = np.broadcast_to(self.in_cells(maps), self.cells.shape)
        return np.bincount(self.cells.ravel(), sums.ravel())

    def matrix(self, blocks: Array) -> Any:
        """Sum a small matrix for each cell into a sparse one, over the variables."""
        cells = self.cells.astype(np.int32)  # SciPy 1.11 takes no wider index
        rows, columns = np.broadcast_arrays(cells[:, None], cells)
        shape = (self.owners.size,) * 2
        return csc_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape)

    def repeated(self, pixels: Array, times: int) -> "Regions":
        """Return the regions of copies of some pixels, each with its own variables."""
        copies = np.arange(times)[:, None]
        cells = self.cells[:, None] + self.owners.size * copies
        cell_of = self.cell_of[pixels] + self.cells.shape[1] * copies
        return Regions(self.indices, cells.reshape(len(cells), -1), cell_of.ravel())


def read_regions(
    shared: Any, parameters: Parameters, grid: Grid
) -> tuple[Regions, Array]:
    """Return the regions, and which pixels have one for every shared parameter."""
    if not isinstance(shared, Mapping):
        shared = dict.fromkeys([shared] if isinstance(shared, str) else shared)
    if not (shape := grid.shape) or 0 in shape:
        raise ValueError(
            "shared needs a map or a catalogue, whose pixels share the values"
        )
    by_index = {parameters.index_of(name, "shared"): name for name in shared}
    if len(by_index) < len(shared):
        raise ValueError(f"shared names one parameter twice: {list(shared)}")
    is_included, numbers = np.ones(shape, dtype=bool).ravel(), []
    cell_of = np.zeros(is_included.size, dtype=int)
    for index, name in sorted(by_index.items()):
        if index not in parameters.free:
            raise ValueError(
                f"{name} is fixed or tied, so it cannot be shared: free it, or leave "
                "it out of shared"
            )
        own = np.broadcast_to(0, cell_of.shape)
        if shared[name] is not None:
            own, is_blank = _read_labels(name, shared[name], grid)
            cell_of = np.unique(cell_of * (own.max() + 1) + own, return_inverse=True)[1]
            is_included &= ~is_blank
        numbers.append(own)
    members = np.zeros(cell_of.max() + 1, dtype=int)
    members[cell_of] = np.arange(cell_of.size)  # any one pixel of each cell
    cells = np.array([own[members] for own in numbers])
    counts = cells.max(axis=1, keepdims=True) + 1
    firsts = np.cumsum(counts, axis=0) - counts
    return Regions(sorted(by_index), cells + firsts, cell_of), is_included


def _read_labels(name: str, given: Any, grid: Grid) -> tuple[Array, Array]:
    """Return the number of each pixel's region, and where there is none."""
    record = read_labels(f"the regions of {name}", given)
    if not record.ndim:
        raise ValueError(f"{record.name} must be a map, or None for all; got {given!r}")
    alignment = align(record.name, record.grid, grid)
    labels, is_blank = (
        np.broadcast_to(alignment(each), grid.shape).ravel()
        for each in (record.values, record.mask)
    )
    numbers = np.zeros(labels.size, dtype=int)
    numbers[~is_blank] = np.unique(labels[~is_blank], return_inverse=True)[1]
    return numbers, is_blank
