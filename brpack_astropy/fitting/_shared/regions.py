"""Which pixels depend on which variables, and sums and look-ups between the two.

The words pixel, region, variable, cell and group are defined in ``__init__.py``. The
variables are numbered by shared parameter, and then by region. Maps are flat here: the
last axis of a map is the pixels.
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
    """The variables, cells and groups of a map."""

    indices: list[int]  # the shared parameters' places in the list of parameters
    cell_variables: Array  # their variables, of the shape (shared parameters, cells)
    cell_of_pixel: Array

    @property
    def cell_count(self) -> int:
        return self.cell_variables.shape[1]

    @cached_property
    def variable_count(self) -> int:
        return int(self.cell_variables.max()) + 1

    @cached_property
    def parameter_of_variable(self) -> Array:
        """For each variable, its parameter's place in the list of parameters."""
        indices = np.zeros(self.variable_count, dtype=int)
        indices[self.cell_variables] = np.array(self.indices)[:, None]
        return indices

    @cached_property
    def group_of_variable(self) -> Array:
        count = len(self.indices)
        links = self.assemble(np.ones((count, count, self.cell_count)))
        _, groups = connected_components(links, directed=False)
        return groups

    @cached_property
    def group_of_pixel(self) -> Array:
        # All the variables of a cell are in one group, so the first will do.
        return self.group_of_variable[self.cell_variables[0]][self.cell_of_pixel]

    def variable_of_pixel(self, row: int) -> Array:
        """Return a map of the variables of one shared parameter, given its row."""
        return self.cell_variables[row][self.cell_of_pixel]

    def independent_sets(self, variables: Array) -> list[Array]:
        """Split some variables into the fewest sets with at most one from each group.

        Those of one set do not affect each other, so one pass over the map, or one
        linear solve, serves them all.
        """
        ranks = rank_within(self.group_of_variable[variables], variables)
        return [variables[ranks == rank] for rank in np.unique(ranks)]

    def to_pixels(self, values: Array) -> list[Array]:
        """Turn a value for each variable into a map for each shared parameter."""
        return self.cells_to_pixels(values[self.cell_variables])

    def cells_to_pixels(self, rows: Array) -> list[Array]:
        """Turn each row of values for the cells into a map.

        A uniform map is returned as a number, so that the model is evaluated once for
        all pixels. Without that, a fit with one shared index takes 40% longer.
        """
        return [
            row[0] if (row == row[0]).all() else row[self.cell_of_pixel] for row in rows
        ]

    def sum_by_group(self, values: Array) -> Array:
        """Sum one map over each group."""
        group_count = self.group_of_variable.max() + 1
        return np.bincount(self.group_of_pixel, values, group_count)

    def sum_by_cell(self, maps: Array) -> Array:
        """Sum an array of maps over each cell."""
        rows = maps.reshape(-1, maps.shape[-1])
        sums = [np.bincount(self.cell_of_pixel, row, self.cell_count) for row in rows]
        return np.reshape(sums, (*maps.shape[:-1], self.cell_count))

    def sum_by_variable(self, maps: Array) -> Array:
        """Sum a map for each shared parameter, or one for all, over each region."""
        sums = np.broadcast_to(self.sum_by_cell(maps), self.cell_variables.shape)
        return np.bincount(self.cell_variables.ravel(), sums.ravel())

    def assemble(self, blocks: Array) -> Any:
        """Sum a small matrix for each cell into a sparse one over all the variables.

        ``blocks`` has the shape (shared parameters, shared parameters, cells).
        """
        variables = self.cell_variables.astype(np.int32)  # as SciPy 1.11 requires
        rows, columns = np.broadcast_arrays(variables[:, None], variables)
        shape = self.variable_count, self.variable_count
        return csc_array((blocks.ravel(), (rows.ravel(), columns.ravel())), shape)

    def repeated(self, pixels: Array, times: int) -> "Regions":
        """Return the regions of copies of some pixels. Each copy has new variables."""
        copies = np.arange(times)[:, None]
        variables = self.cell_variables[:, None] + self.variable_count * copies
        cells = self.cell_of_pixel[pixels] + self.cell_count * copies
        return Regions(
            self.indices, variables.reshape(len(variables), -1), cells.ravel()
        )


def read_regions(
    shared: Any, parameters: Parameters, grid: Grid
) -> tuple[Regions, Array]:
    """Read the argument ``shared`` of `fit`.

    Return the regions, and which pixels lie in one for every shared parameter.
    """
    if not isinstance(shared, Mapping):
        shared = dict.fromkeys([shared] if isinstance(shared, str) else shared)
    if not grid.shape or 0 in grid.shape:
        raise ValueError(
            "shared needs a map or a catalogue, whose pixels share the values"
        )
    names = {parameters.index_of(name, "shared"): name for name in shared}
    if len(names) < len(shared):
        raise ValueError(f"shared names one parameter twice: {list(shared)}")

    is_included = np.ones(grid.shape, dtype=bool).ravel()
    cell_of_pixel = np.zeros(is_included.size, dtype=int)
    region_maps = []
    for index, name in sorted(names.items()):
        if index not in parameters.free:
            raise ValueError(
                f"{name} is fixed or tied, so it cannot be shared: free it, or leave "
                "it out of shared"
            )
        if shared[name] is None:
            region_of_pixel = np.broadcast_to(0, cell_of_pixel.shape)
        else:
            region_of_pixel, is_blank = _read_labels(name, shared[name], grid)
            is_included &= ~is_blank
            # Each pair of an old cell and a region is a new cell.
            pairs = cell_of_pixel * (region_of_pixel.max() + 1) + region_of_pixel
            _, cell_of_pixel = np.unique(pairs, return_inverse=True)
        region_maps.append(region_of_pixel)
    cell_variables = _number_variables(region_maps, cell_of_pixel)
    return Regions(sorted(names), cell_variables, cell_of_pixel), is_included


def _number_variables(region_maps: list[Array], cell_of_pixel: Array) -> Array:
    """Return each cell's variables, given a map of regions for each parameter."""
    any_pixel = np.zeros(cell_of_pixel.max() + 1, dtype=int)
    any_pixel[cell_of_pixel] = np.arange(cell_of_pixel.size)
    cell_regions = np.array([regions[any_pixel] for regions in region_maps])
    region_counts = cell_regions.max(axis=1, keepdims=True) + 1
    first_variables = np.cumsum(region_counts, axis=0) - region_counts
    return first_variables + cell_regions


def _read_labels(name: str, given: Any, grid: Grid) -> tuple[Array, Array]:
    """Return the number of each pixel's region, and where there is none."""
    record = read_labels(f"the regions of {name}", given)
    if not record.ndim:
        raise ValueError(f"{record.name} must be a map, or None for all; got {given!r}")
    alignment = align(record.name, record.grid, grid)
    labels = np.broadcast_to(alignment(record.values), grid.shape).ravel()
    is_blank = np.broadcast_to(alignment(record.mask), grid.shape).ravel()
    numbers = np.zeros(labels.size, dtype=int)
    _, numbers[~is_blank] = np.unique(labels[~is_blank], return_inverse=True)
    return numbers, is_blank
