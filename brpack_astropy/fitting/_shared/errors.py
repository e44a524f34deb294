"""The outcome of a map with shared parameters, whose errors reach every pixel's."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, each_array, joined
from .._errors.covariance import DAMPED_SHARE, is_collinear
from .._errors.open_ends import FarPoints
from .._errors.outcome import Estimate, Outcome, judge
from .._objective.problem import Job
from .._search.blocks import Batch
from .._search.descent import LEAST_DAMPING
from .._search.minimum import Search
from .descent import descend, scaled_factors
from .objective import SharedMap, State, with_shared
from .open_ends import FarMap, find_far_maps
from .regions import Regions
from .search import least_shared, share

_ROUNDS = 3  # of further descents, while a search of the pixels finds lower minima
_LOWER = 0.05  # in chi-squared: above what the last step of a descent leaves unsure


class _SharedMaps(NamedTuple):
    """What each pixel needs to know of the shared minimum.

    Most are a list over the shared parameters, of maps or of numbers.
    """

    own_values: Array
    covariance: Any
    conditional_errors: Any
    is_singular: Any
    is_collinear: Any
    on_bound: Any
    far_maps: list[FarMap]


class Sharing(NamedTuple):
    """A minimum in the shared parameters, with their errors."""

    sky: SharedMap
    state: State
    covariance: Array  # of the variables of each cell
    errors: Array  # of each variable
    is_singular: Array
    is_collinear: Array

    @classmethod
    def at(cls, sky: SharedMap, state: State) -> "Sharing":
        """Invert the Hessian, as far as any pixel needs it."""
        regions, scales, following = sky.regions, state.conditional_errors, state
        if sky.search.unknowns.is_on_bound(state.pixels.values).any():
            following = sky.state_at(state.shared, state.pixels, holds_bounds=False)
            scales = following.conditional_errors
        cells = regions.cells
        inverse = inverse_in_cells(
            regions, following, np.full(scales.shape, LEAST_DAMPING)
        )
        inflation = np.empty(scales.shape)
        inflation[cells] = np.einsum("kkc->kc", inverse)
        signal = regions.in_variables(np.nan_to_num(state.pixels.signal))
        is_calibration = sky.problem.parameters.is_calibration(regions.owners)
        return cls(
            sky,
            state,
            inverse * scales[cells] * scales[cells][:, None],
            scales * np.sqrt(inflation),
            ~(inflation * LEAST_DAMPING < DAMPED_SHARE),
            is_collinear(inflation, 1.0, signal) & is_calibration,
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
        shared = _SharedMaps(
            own_values=state.pixels.values,
            covariance=[regions.of_cells(row) for row in self.covariance],
            conditional_errors=regions.in_pixels(state.conditional_errors),
            is_singular=regions.in_pixels(self.is_singular),
            is_collinear=regions.in_pixels(self.is_collinear),
            on_bound=regions.in_pixels(
                sky.variables.is_on_bound(state.shared[:, None])[:, 0]
            ),
            far_maps=find_far_maps(sky, state, self.errors),
        )
        steps = sky.steps_at(state.shared, state.pixels)
        outcome = sky.run(
            partial(_finish_batch, sky.search, regions.indices),
            partial(Outcome.blank, len(sky.problem.parameters.free)),
            state.shared,
            None,
            maps=shared,
            steps=regions.in_pixels(steps),
        )

        # Each variable's prior and degree of freedom are spread over its pixels.
        is_fitted = ~np.isnan(outcome.chi2)
        pixels = np.maximum(regions.in_variables(is_fitted), 1)
        freedom = ((sky.prior_weights > 0) - 1.0) * (self._pixels_that_use(outcome) > 0)
        outcome.chi2[:] += sum(regions.in_pixels(sky.penalties(state.shared) / pixels))
        outcome.dof[:] += sum(regions.in_pixels(freedom / pixels)) * is_fitted
        return outcome


def inverse_in_cells(regions: Regions, state: State, damping: Array) -> Array:
    """Return each cell's part of the inverse Hessian, in conditional errors."""
    cells, ranks = regions.cells, regions.ranks(np.arange(damping.size))
    factors = scaled_factors(
        state.derivatives.hessian, state.conditional_errors, damping
    )
    inverse = np.empty((len(cells), *cells.shape))
    for rank in range(ranks.max() + 1):  # one solution is a column of every group
        column = factors.solve(1.0 * (ranks == rank))
        rows, own = np.nonzero(ranks[cells] == rank)
        inverse[:, rows, own] = column[cells[:, own]]
    return inverse


def fit_shared(
    job: Job, shared: Any, starts: int | None, progress: bool
) -> tuple[Outcome, Sharing]:
    """Fit a map in which some parameters are shared."""
    sky, start = share(job, shared, starts, progress)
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


def _finish_batch(
    search: Search,
    indices: list[int],
    pixels: Batch,
    maps: _SharedMaps,
    steps: list[Array],
) -> tuple[Outcome, Array]:
    """Search each pixel, and add the shared parameters to its outcome."""
    unknowns, count = search.unknowns, len(search.unknowns.indices)
    objective, batch = pixels.objective, pixels.dof.size
    first = maps.own_values + np.zeros(batch)
    found = search(
        objective, pixels.start, np.where(np.isnan(first), pixels.start, first)
    )
    estimate = judge(objective, search, found)
    own = estimate.outcome

    # With the Jacobian [A B] by its own and the shared values, a pixel's own values
    # follow the shared ones by the slopes S = -(A^T A)^-1 A^T B. If those have the
    # covariance C, the pixel's own gains S C S^T.
    columns = with_shared(search, indices, objective, steps, own.values).r_factor[
        :, :count
    ]
    overlap = np.einsum("inb,jnb->ijb", columns[:count], columns[count:])
    slopes = -np.einsum("ikb,kjb->ijb", own.covariance, overlap)
    shared = np.array([as_rows(row, batch) for row in maps.covariance])
    cross = np.einsum("ikb,kjb->ijb", slopes, shared)
    whole = own.covariance + np.einsum("ikb,jkb->ijb", cross, slopes)
    halves = np.hstack([whole, cross]), np.hstack([cross.swapaxes(0, 1), shared])

    def below(own_rows: Array, shared_rows: Any) -> Array:
        return np.vstack([own_rows, as_rows(shared_rows, batch).astype(own_rows.dtype)])

    values = below(own.values, [objective.values[index] for index in indices])
    far = estimate.far
    far_points = [
        far._replace(values=np.vstack([far.values, values[count:, far.members]]))
    ]
    for each in maps.far_maps:
        members = np.flatnonzero(each.is_open | np.zeros(batch, dtype=bool))
        points = below(each.own_values + np.zeros(batch), each.shared_values)[
            :, members
        ]
        far_points.append(
            FarPoints(members, np.full(members.size, count + each.row), points)
        )
    joint = Estimate(
        own._replace(
            values=values,
            covariance=np.vstack(halves),
            on_bound=below(own.on_bound, maps.on_bound),
            is_degenerate=below(own.is_degenerate, maps.is_collinear),
            is_unused=below(own.is_unused, objective.is_unused(indices)),
        ),
        below(estimate.conditional_errors, maps.conditional_errors),
        estimate.is_singular | as_rows(maps.is_singular, batch).any(axis=0),
        joined(far_points),
    )
    return joint.finished(unknowns.indices + indices), own.chi2 < np.inf
