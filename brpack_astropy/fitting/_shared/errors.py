"""The outcome of a map with shared parameters, whose errors reach every pixel.

In the symbols of ``objective.py``, the covariance of all the local parameters x and the
variables s is the inverse of the whole Gauss-Newton Hessian. That has the blocks U_p
along its diagonal, bordered by the W_p and V, and is too large to invert as it stands.
But in the first of the equations there, a change ds moves a pixel's best values by

    dx_p = S_p ds,    S_p = -U_p^-1 W_p.

In terms of y_p = dx_p - S_p ds, the rise in chi-squared from its minimum separates:

    sum_p (dx_p^T U_p dx_p + 2 dx_p^T W_p ds) + ds^T V ds
        = sum_p y_p^T U_p y_p + ds^T H ds.

So the y_p and ds are independent, with the covariances U_p^-1 and C = H^-1. Since
dx_p = y_p + S_p ds, the joint covariance of one pixel's parameters is

    cov(x_p, x_p) = U_p^-1 + S_p C S_p^T,
    cov(x_p, s)   = S_p C,
    cov(s, s)     = C.

U_p^-1 is what the pixel's fit would give with s held, and the second term is what the
errors of s add to it. S_p is zero but for the variables of the pixel's cell, so only
each cell's block of C is needed. Two pixels are correlated too, by S_p C S_q^T, but
that is not kept.

Both inverses are damped, and so are finite. Which errors are infinite is decided last,
from the joint covariance, in the same way as for a pixel that shares nothing.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, each_array, joined
from .._errors.covariance import DAMPED_SHARE, is_collinear
from .._errors.open_ends import FarPoints
from .._errors.outcome import Estimate, Outcome, estimate_errors
from .._objective.problem import Job
from .._search.blocks import Batch
from .._search.descent import LEAST_DAMPING
from .._search.minimum import Search
from .descent import descend, factorize_scaled
from .objective import SharedMap, State, linearize_jointly
from .open_ends import FarMap, find_far_maps
from .regions import Regions
from .search import build_shared_map, find_least_minimum

# The most times that the variables descend again. It only bounds the time: a group that
# would need more is reported as not converged.
_MOST_RESTARTS = 3
# The least fall in a group's chi-squared that shows a new minimum. It is five times the
# gain of a descent's last step, which is only predicted.
_SIGNIFICANT_FALL = 0.05


def fit_shared(
    job: Job, shared: Any, starts: int | None, progress: bool
) -> tuple[Outcome, "Sharing"]:
    """Fit a map in which some parameters are shared, given `fit`'s arguments."""
    shared_map = build_shared_map(job, shared, starts, progress)
    regions = shared_map.regions
    state, converged = find_least_minimum(shared_map, starts)

    # While the variables descend, each pixel stays in one local minimum. The outcome
    # searches the pixels anew. If that finds lower minima, the variables must follow.
    for restarts in range(_MOST_RESTARTS + 1):
        sharing = Sharing.at(shared_map, state)
        outcome = sharing.outcome()
        chi2 = regions.sum_by_group(np.nan_to_num(outcome.chi2))
        has_fallen = chi2 < state.chi2 - _SIGNIFICANT_FALL
        if not has_fallen.any() or restarts == _MOST_RESTARTS:
            break
        local_rows = shared_map.outcome_rows(shared_map.search.unknowns.indices)
        pixels = state.pixels._replace(values=outcome.values[local_rows])
        state, converged = descend(
            shared_map, shared_map.state_at(state.shared, pixels)
        )

    outcome.converged[:] &= (converged & ~has_fallen)[regions.group_of_pixel]
    shape = shared_map.layout.shape
    outcome = each_array(lambda flat: flat.reshape(*flat.shape[:-1], *shape), outcome)
    return outcome, sharing


class _SharedErrors(NamedTuple):
    """The errors and flags of the variables, as the pixels see them.

    Each is a list over the shared parameters, of maps or of numbers.
    """

    covariance: Any  # a list of such lists: the block of C for the pixel's cell
    conditional_errors: Any
    is_singular: Any
    is_collinear: Any
    on_bound: Any


class Sharing(NamedTuple):
    """A minimum in the variables, with their errors."""

    shared_map: SharedMap
    state: State
    covariance: Array  # C, of the shape (shared parameters, shared parameters, cells)
    errors: Array  # this and the flags have an element for each variable
    is_singular: Array
    is_collinear: Array

    @classmethod
    def at(cls, shared_map: SharedMap, state: State) -> "Sharing":
        """Find the blocks of C = H^-1 that the pixels need."""
        regions, variables = shared_map.regions, shared_map.regions.cell_variables
        # The descent's H holds local parameters on their bounds, but errors must not.
        released = state
        if shared_map.search.unknowns.is_on_bound(state.pixels.values).any():
            released = shared_map.state_at(
                state.shared, state.pixels, holds_bounds=False
            )

        scales = released.conditional_errors
        damping = np.full(scales.shape, LEAST_DAMPING)
        inverse = inverse_blocks(regions, released, damping)
        inflation = np.empty(scales.shape)
        inflation[variables] = np.einsum("kkc->kc", inverse)

        signal = regions.sum_by_variable(np.nan_to_num(state.pixels.signal))
        parameters = shared_map.problem.parameters
        is_calibration = parameters.is_calibration(regions.parameter_of_variable)
        return cls(
            shared_map,
            state,
            covariance=inverse * scales[variables] * scales[variables][:, None],
            errors=scales * np.sqrt(inflation),
            is_singular=~(inflation * LEAST_DAMPING < DAMPED_SHARE),
            is_collinear=is_collinear(inflation, 1.0, signal) & is_calibration,
        )

    def outcome(self) -> Outcome:
        """Search every pixel at these variables, and return flat maps."""
        shared_map, state = self.shared_map, self.state
        regions = shared_map.regions
        errors = _SharedErrors(
            covariance=[regions.cells_to_pixels(row) for row in self.covariance],
            conditional_errors=regions.to_pixels(state.conditional_errors),
            is_singular=regions.to_pixels(self.is_singular),
            is_collinear=regions.to_pixels(self.is_collinear),
            on_bound=regions.to_pixels(shared_map.is_on_bound(state.shared)),
        )
        far_maps = find_far_maps(shared_map, state, self.errors)
        steps = shared_map.difference_steps(state.shared, state.pixels)
        outcome = shared_map.run(
            partial(_finish_batch, shared_map.search, regions.indices),
            partial(Outcome.blank, len(shared_map.problem.parameters.free)),
            state.shared,
            local_values=state.pixels.values,
            errors=errors,
            far_maps=far_maps,
            steps=regions.to_pixels(steps),
        )
        self._add_variables_to_statistics(outcome)
        return outcome

    def _add_variables_to_statistics(self, outcome: Outcome) -> None:
        """Divide each variable's part of chi-squared and dof evenly among its pixels.

        The maps then sum to the totals. A variable takes one degree of freedom, and its
        prior, as one more measurement, gives one back.
        """
        shared_map, regions = self.shared_map, self.shared_map.regions
        is_fitted = ~np.isnan(outcome.chi2)
        pixel_counts = np.maximum(regions.sum_by_variable(is_fitted), 1)
        chi2 = shared_map.prior_chi2(self.state.shared)
        has_prior = shared_map.prior_weights > 0
        dof = np.where(self._is_used(outcome) & ~has_prior, -1.0, 0.0)
        outcome.chi2[:] += sum(regions.to_pixels(chi2 / pixel_counts))
        outcome.dof[:] += sum(regions.to_pixels(dof / pixel_counts)) * is_fitted

    def counts(self, outcome: Outcome) -> dict[str, int]:
        """Count the regions in which each shared parameter is fitted, by its name."""
        regions, names = (
            self.shared_map.regions,
            self.shared_map.problem.parameters.names,
        )
        used = regions.parameter_of_variable[self._is_used(outcome)]
        return {names[index]: int(np.sum(used == index)) for index in regions.indices}

    def _is_used(self, outcome: Outcome) -> Array:
        """Say which variables have an effect on some pixel that has a fit."""
        regions = self.shared_map.regions
        rows = self.shared_map.outcome_rows(regions.indices)
        has_effect = ~(outcome.is_unused[rows] | np.isnan(outcome.chi2))
        return regions.sum_by_variable(has_effect.reshape(len(rows), -1)) > 0


def inverse_blocks(regions: Regions, state: State, damping: Array) -> Array:
    """Return each cell's block of (E H E + diag(damping))^-1.

    E holds the conditional errors. The shape is (shared parameters, shared parameters,
    cells).
    """
    variables = regions.cell_variables
    hessian = state.derivatives.hessian
    factors = factorize_scaled(hessian, state.conditional_errors, damping)
    blocks = np.empty((len(variables), *variables.shape))
    # H joins no two groups, so one solution holds a column of the inverse for each.
    for independent in regions.independent_sets(np.arange(regions.variable_count)):
        unit_vectors = np.zeros(regions.variable_count)
        unit_vectors[independent] = 1.0
        solution = factors.solve(unit_vectors)
        columns, cells = np.nonzero(unit_vectors[variables])
        blocks[:, columns, cells] = solution[variables[:, cells]]
    return blocks


def _finish_batch(
    search: Search,
    indices: list[int],
    batch: Batch,
    local_values: Array,
    errors: _SharedErrors,
    far_maps: list[FarMap],
    steps: list[Array],
) -> tuple[Outcome, Array]:
    """Return the pixels' outcome in all the free parameters, and where it is valid.

    Until it is finished, the rows are the local parameters and then the shared ones.
    """
    objective, size = batch.objective, batch.dof.size
    first = np.where(np.isnan(local_values), batch.start, local_values)
    estimate = estimate_errors(objective, search, search(objective, batch.start, first))
    local = estimate.outcome  # with the variables held

    linear = linearize_jointly(search, indices, objective, steps, local.values)
    shared_covariance = np.array([as_rows(row, size) for row in errors.covariance])
    values = _append_rows(local.values, [objective.values[index] for index in indices])
    outcome = local._replace(
        values=values,
        covariance=_joint_covariance(
            local.covariance, shared_covariance, linear.r_factor
        ),
        on_bound=_append_rows(local.on_bound, errors.on_bound),
        is_degenerate=_append_rows(local.is_degenerate, errors.is_collinear),
        is_unused=_append_rows(local.is_unused, objective.is_unused(indices)),
    )
    joint = Estimate(
        outcome,
        _append_rows(estimate.conditional_errors, errors.conditional_errors),
        estimate.is_singular | as_rows(errors.is_singular, size).any(axis=0),
        _joint_far_points(estimate.far_points, far_maps, values),
    )
    return joint.finished(search.unknowns.indices + indices), local.chi2 < np.inf


def _joint_covariance(u_inverse: Array, c: Array, r_factor: Array) -> Array:
    """Return the covariance of (x_p, s), from U_p^-1, C and the R of [A_p B_p]."""
    count = len(u_inverse)
    r_xx, r_xs = r_factor[:count, :count], r_factor[count:, :count]
    w = np.einsum("inb,jnb->ijb", r_xx, r_xs)  # W_p = R_xx^T R_xs
    slopes = -np.einsum("ikb,kjb->ijb", u_inverse, w)  # S_p = -U_p^-1 W_p
    cross = np.einsum("ikb,kjb->ijb", slopes, c)  # S_p C
    local = u_inverse + np.einsum("ikb,jkb->ijb", cross, slopes)  # ... + S_p C S_p^T
    return np.vstack([np.hstack([local, cross]), np.hstack([cross.swapaxes(0, 1), c])])


def _joint_far_points(
    local: FarPoints, far_maps: list[FarMap], best: Array
) -> FarPoints:
    """Return the far points of both kinds of parameter, in the rows of ``best``.

    At those of a local parameter, the shared ones have their best values.
    """
    local_count, size = len(local.values), best.shape[-1]
    values = np.vstack([local.values, best[local_count:, local.members]])
    points = [local._replace(values=values)]
    for far_map in far_maps:
        members = np.flatnonzero(np.broadcast_to(far_map.is_open, size))
        rows = np.full(members.size, local_count + far_map.row)
        values = as_rows([*far_map.local_values, *far_map.shared_values], size)
        points.append(FarPoints(members, rows, values[:, members]))
    return joined(points)


def _append_rows(local: Array, shared: Any) -> Array:
    """Append a row for each shared parameter, from a list of maps or numbers."""
    return np.vstack([local, as_rows(shared, local.shape[-1]).astype(local.dtype)])
