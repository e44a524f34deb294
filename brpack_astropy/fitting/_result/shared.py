"""The outcome of a map with shared parameters, whose errors reach every pixel's."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, each_array, take
from .._data.pixels import Pixels
from .._objective.problem import Posed, Problem
from .._objective.regions import Regions
from .._search.descent import LEAST_DAMPING
from .._search.members import Members
from .._search.minimum import Search
from .._search.reduction import SharedMap, State, with_shared
from .._search.shared import least_shared, share
from .._search.shared_descent import descend, scaled_factors
from .doubts import HELD_BACK, Curvature, is_entangled, is_on_a_bound
from .outcome import Outcome, judge

_ROUNDS = 3  # of further descents, while a search of the pixels finds lower minima
_LOWER = 0.05  # in chi-squared: above what the last step of a descent leaves unsure


class Sharing(NamedTuple):
    """A minimum in the shared parameters, with their errors."""

    sky: SharedMap
    state: State
    covariance: Array  # of the variables of each cell
    errors: Array  # of each variable
    is_degenerate: Array

    @classmethod
    def at(cls, sky: SharedMap, state: State) -> "Sharing":
        """Invert the curvature, as far as any pixel needs it."""
        regions, scales = sky.regions, state.own_errors
        cells = regions.cells
        inverse = inverse_in_cells(regions, state, np.full(scales.shape, LEAST_DAMPING))
        inflation = np.empty(scales.shape)
        inflation[cells] = np.einsum("kkc->kc", inverse)
        is_lost = ~(inflation * LEAST_DAMPING < HELD_BACK)
        signal = regions.in_variables(np.nan_to_num(state.pixels.signal))
        return cls(
            sky,
            state,
            inverse * scales[cells] * scales[cells][:, None],
            np.where(is_lost, np.inf, scales * np.sqrt(inflation)),
            is_lost | is_entangled(inflation, 1.0, signal),
        )

    def counts(self, outcome: Outcome) -> dict[str, int]:
        """Count the regions in which each shared parameter is fitted, by its name."""
        regions, names = self.sky.regions, self.sky.problem.parameters.names
        owners = regions.owners[self._pixels_that_use(outcome) > 0]
        return {names[index]: int(np.sum(owners == index)) for index in regions.indices}

    def _pixels_that_use(self, outcome: Outcome) -> Array:
        """Count for each variable the fitted pixels on which it has an effect."""
        rows = _rows(self.sky, self.sky.regions.indices)
        uses = ~(outcome.is_unused[rows] | np.isnan(outcome.chi2))
        return self.sky.regions.in_variables(uses.reshape(len(rows), -1))

    def outcome(self) -> Outcome:
        """Search every pixel at the shared values, and return flat maps."""
        sky, state, regions = self.sky, self.state, self.sky.regions
        covariance = [regions.of_cells(row) for row in self.covariance]
        outcome = sky.run(_finish_block, state.shared, state.pixels.values, covariance)

        # Each variable's prior and degree of freedom are spread over its pixels.
        is_fitted = ~np.isnan(outcome.chi2)
        pixels = np.maximum(regions.in_variables(is_fitted), 1)
        freedom = ((sky.prior_weights > 0) - 1.0) * (self._pixels_that_use(outcome) > 0)
        outcome.chi2[:] += sum(regions.in_pixels(sky.penalties(state.shared) / pixels))
        outcome.dof[:] += sum(regions.in_pixels(freedom / pixels)) * is_fitted

        is_on_bound = is_on_a_bound(sky.variables, state.shared[:, None])[:, 0]
        for row, own in zip(_rows(sky, regions.indices), regions.cells, strict=True):
            variables = own[regions.cell_of]
            is_used = is_fitted & ~outcome.is_unused[row]
            outcome.on_bound[row] = is_used & is_on_bound[variables]
            outcome.is_degenerate[row] = is_used & self.is_degenerate[variables]
            outcome.own_errors[row] = state.own_errors[variables]
            is_lost = is_fitted & np.isinf(self.errors[variables])
            outcome.covariance[row, row, is_lost] = np.inf
        return outcome


def inverse_in_cells(regions: Regions, state: State, damping: Array) -> Array:
    """Return each cell's part of the inverse curvature, in units of `own_errors`."""
    cells, ranks = regions.cells, regions.ranks(np.arange(damping.size))
    factors = scaled_factors(state.slopes.curvature, state.own_errors, damping)
    inverse = np.empty((len(cells), *cells.shape))
    for rank in range(ranks.max() + 1):  # one solution is a column of every group
        column = factors.solve(1.0 * (ranks == rank))
        rows, own = np.nonzero(ranks[cells] == rank)
        inverse[:, rows, own] = column[cells[:, own]]
    return inverse


def fit_shared(
    posed: Posed, shared: Any, starts: int | None, progress: bool
) -> tuple[Outcome, Sharing]:
    """Fit a map in which some parameters are shared."""
    sky, start = share(posed, shared, starts, progress)
    state, converged = least_shared(sky, start, starts)
    for remaining in reversed(range(_ROUNDS + 1)):
        sharing = Sharing.at(sky, state)
        outcome = sharing.outcome()
        chi2 = sky.regions.in_groups(np.nan_to_num(outcome.chi2))
        is_lower = chi2 < state.chi2 - _LOWER
        if not (is_lower.any() and remaining):
            break
        values = outcome.values[_rows(sky, sky.search.unknowns.indices)]
        near = state.pixels._replace(values=values)
        state, converged = descend(sky, sky.state_at(state.shared, near))
    outcome.converged[:] &= (converged & ~is_lower)[sky.regions.group_of]
    shape = sky.layout.shape
    return each_array(lambda a: a.reshape(*a.shape[:-1], *shape), outcome), sharing


def _rows(sky: SharedMap, indices: list[int]) -> Array:
    """Return the rows of some parameters in an outcome."""
    return np.searchsorted(sky.problem.parameters.free, indices)


def _finish_block(
    problem: Problem, search: Search, indices: list[int], block: Pixels
) -> Outcome:
    """Search each pixel, and add the shared parameters to its outcome."""
    unknowns, count = search.unknowns, len(search.unknowns.indices)
    blank = Outcome.blank(count + len(indices), block.shape[0])
    members = Members.of(problem, unknowns, block)
    blank.dof[:] = members.dof
    if not members.places.size:
        return blank
    objective, batch = members.objective, members.places.size
    found = search(objective, members.start)
    curvature = Curvature(found.minimum.triangle, len(unknowns.amplitudes))
    own = judge(search.quick(objective), unknowns, found, curvature, has_errors=True)

    # A pixel's own values follow the shared ones, by these slopes.
    columns = with_shared(search, indices, block, members, own.values).triangle[
        :, :count
    ]
    overlap = np.einsum("inb,jnb->ijb", columns[:count], columns[count:])
    slopes = -np.einsum("ikb,kjb->ijb", curvature.covariance, overlap)
    shared = np.array([as_rows(r, batch) for r in take(block.extra[1], members.places)])
    cross = np.einsum("ikb,kjb->ijb", slopes, shared)
    added = np.einsum("ikb,jkb->ijb", cross, slopes)
    whole = own.covariance + added
    halves = np.hstack([whole, cross]), np.hstack([cross.swapaxes(0, 1), shared])

    values = as_rows([objective.values[index] for index in indices], batch)
    unflagged = np.zeros(values.shape, dtype=bool)
    joined = own._replace(
        values=np.vstack([own.values, values]),
        covariance=np.vstack(halves),
        damped_variances=np.vstack(
            [
                own.damped_variances + np.einsum("kkb->kb", added),
                np.einsum("kkb->kb", shared),
            ]
        ),
        own_errors=np.vstack([own.own_errors, np.full(values.shape, np.nan)]),
        on_bound=np.vstack([own.on_bound, unflagged]),
        is_degenerate=np.vstack([own.is_degenerate, unflagged]),
        is_unused=np.vstack([own.is_unused, objective.is_unused(indices) | unflagged]),
    )
    return members.into(blank, joined.in_order(unknowns.indices + indices), own.chi2)
