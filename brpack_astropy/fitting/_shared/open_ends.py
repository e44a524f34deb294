"""Finding the variables that a map does not limit.

The test is the outward scan of ``_errors/open_ends.py``. Here each trial holds a
variable at a new value, and fits its whole group again. The map at an open end gives
each pixel of the variable's region a far point, so that local parameters which follow
the variable that far get infinite errors too.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._errors.open_ends import OutwardScan, Trial, amplitude_growth, domain_edges
from .._objective.foreign import suppress_model_errors
from .._search.unknowns import has_large_error
from .descent import descend_with_held
from .objective import SharedMap, State


class FarMap(NamedTuple):
    """Values that fit within one sigma, though one shared parameter is far off."""

    row: int  # of that parameter, among the shared ones
    is_open: Array  # the pixels in whose region it is unconstrained
    local_values: Array
    shared_values: Any  # a map or a number for each shared parameter


def find_far_maps(shared_map: SharedMap, best: State, errors: Array) -> list[FarMap]:
    """Scan the variables that have large errors, and return maps at their open ends."""
    regions, parameters = shared_map.regions, shared_map.problem.parameters
    is_index = shared_map.is_index(best.shared)
    needs_scan = has_large_error(best.shared, errors, is_index) & (errors > 0)
    needs_scan &= ~parameters.is_calibration(regions.parameter_of_variable)
    far_maps = []
    for row, index in enumerate(regions.indices):
        scanned = np.flatnonzero(needs_scan & (regions.parameter_of_variable == index))
        for variables in regions.independent_sets(scanned):
            scan = OutwardScan(
                best=best.shared[variables],
                error=errors[variables],
                conditional_error=best.conditional_errors[variables],
                is_index=is_index[variables],
                low=shared_map.low[variables],
                high=shared_map.high[variables],
                domain_edge=domain_edges(parameters, [index] * variables.size),
            )
            with suppress_model_errors():
                far_maps += _run_scan(shared_map, best, row, variables, scan)
    return far_maps


def _run_scan(
    shared_map: SharedMap, best: State, row: int, variables: Array, scan: OutwardScan
) -> list[FarMap]:
    """Scan some variables of one shared parameter, each in a different group."""
    regions = shared_map.regions
    # For the lower and the upper side, each group's latest trial within one sigma.
    latest = [best, best]

    def try_values(ends: Array, values: Array) -> Trial:
        rise, growth = np.empty((2, ends.size))
        sides, places = np.divmod(ends, variables.size)
        for side in np.unique(sides):
            on_side = sides == side
            held = variables[places[on_side]]
            groups = regions.group_of_variable[held]
            state = descend_with_held(shared_map, latest[side], held, values[on_side])
            rise[on_side] = (state.chi2 - best.chi2)[groups]
            growth[on_side] = _mean_growth(shared_map, latest[side], state)[groups]
            latest[side] = state.merged(
                regions, state.chi2 < best.chi2 + 1, latest[side]
            )
        return Trial(rise, growth)

    far_maps = []
    for is_open, state in zip(scan.find_ends(try_values).is_open, latest, strict=True):
        if is_open.any():
            pixels = np.isin(regions.variable_of_pixel(row), variables[is_open])
            shared_values = regions.to_pixels(state.shared)
            far_maps.append(FarMap(row, pixels, state.pixels.values, shared_values))
    return far_maps


def _mean_growth(shared_map: SharedMap, before: State, after: State) -> Array:
    """Return the geometric mean of the pixels' `amplitude_growth` in each group.

    The greatest would not do, since some faint amplitude always grows by chance.
    """
    regions, unknowns = shared_map.regions, shared_map.search.unknowns
    rows = unknowns.amplitude_rows
    edges = domain_edges(shared_map.problem.parameters, unknowns.amplitudes)[:, None]
    sizes = np.abs(before.pixels.values[rows])
    factors = amplitude_growth(after.pixels.values[rows], sizes, edges)
    logs = regions.sum_by_group(np.log(np.where(factors > 0, factors, 1.0)))
    return np.exp(logs / regions.sum_by_group(factors > 0))
