"""Finding the shared parameters that a map does not limit, as ``open_ends.py`` does."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._errors.open_ends import Walk, amplitude_growth, domain_edges
from .._objective.foreign import suppress_model_errors
from .._search.unknowns import has_large_error
from .descent import descend_with_held
from .objective import SharedMap, State


class FarMap(NamedTuple):
    """A map's values that fit within one sigma, though a shared one is far off."""

    row: int  # of that one, among the shared parameters
    is_open: Array  # the pixels in whose region it is unconstrained
    own_values: Array
    shared_values: Any


def find_far_maps(sky: SharedMap, best: State, errors: Array) -> list[FarMap]:
    """Return maps for the ends at which variables are unconstrained."""
    regions, parameters = sky.regions, sky.problem.parameters
    is_index = sky.variables.is_index(best.shared[:, None])[:, 0]
    is_doubtful = has_large_error(best.shared, errors, is_index)
    is_doubtful &= ~parameters.is_calibration(regions.owners) & (errors > 0)
    found = []
    for row, index in enumerate(regions.indices):
        variables = np.flatnonzero(is_doubtful & (regions.owners == index))
        ranks = regions.ranks(variables)
        for rank in np.unique(ranks):  # those of one rank can be moved together
            own, (low, high, _) = variables[ranks == rank], sky.limits
            walk = Walk(
                best=best.shared[own],
                error=errors[own],
                conditional_error=best.conditional_errors[own],
                is_index=is_index[own],
                low=low[own],
                high=high[own],
                edge=domain_edges(parameters, [index] * own.size),
            )
            with suppress_model_errors():
                found += _far_maps(sky, best, row, own, walk)
    return found


def _far_maps(
    sky: SharedMap, best: State, row: int, variables: Array, walk: Walk
) -> list[FarMap]:
    regions, unknowns = sky.regions, sky.search.unknowns
    groups, states = regions.groups[variables], [best, best]
    amplitudes = unknowns.amplitude_rows
    edges = domain_edges(sky.problem.parameters, unknowns.amplitudes)[:, None]

    def try_values(ends: Array, moved: Array) -> tuple[Array, Array]:
        rise, growth = np.empty((2, ends.size))
        sides, places = np.divmod(ends, variables.size)
        for side in np.unique(sides):
            own, here = sides == side, states[side]
            there = descend_with_held(sky, here, variables[places[own]], moved[own])
            rise[own] = (there.chi2 - best.chi2)[groups[places[own]]]
            before = np.abs(here.pixels.values[amplitudes])
            factors = amplitude_growth(there.pixels.values[amplitudes], before, edges)
            # The geometric mean, since some faint amplitude always grows by chance.
            logs = regions.in_groups(np.log(np.where(factors > 0, factors, 1.0)))
            growth[own] = np.exp(logs / regions.in_groups(factors > 0))[
                groups[places[own]]
            ]
            states[side] = there.by_groups(regions, there.chi2 < best.chi2 + 1, here)
        return rise, growth

    found = []
    for is_open, state in zip(walk.ends(try_values).is_open, states, strict=True):
        if is_open.any():
            pixels = np.isin(regions.cells[row], variables[is_open])[regions.cell_of]
            found.append(
                FarMap(
                    row, pixels, state.pixels.values, regions.in_pixels(state.shared)
                )
            )
    return found
