"""Profile-likelihood limits in a map with shared parameters.

The roots are found as in ``_errors/profile.py``. For a variable that is exact: each
trial holds it, and fits its whole group again.

To do the same for a local parameter, the map would be fitted again for every pixel.
Instead, the profile chi-squared of all the *other* pixels is taken as quadratic in the
variables of this pixel's cell. For a change ds from their best values s_0, it rises by

    2 g_o^T ds + ds^T H_o ds,    g_o = g_cell - g_p,    H_o = H_cell - H_p.

Here g_p and H_p are the pixel's terms in the g and H of ``objective.py``. H_cell is the
Hessian of the whole map when the variables of other cells follow these, which is the
inverse of the cell's block of H^-1. With the eigenvalues L and eigenvectors Z of H_o,
that rise is, but for a constant,

    |weights s - target|^2,    weights = L^1/2 Z^T,
                               target  = weights s_0 - L^-1/2 Z^T g_o.

This is a Gaussian prior on s. Under it, each pixel is profiled on its own, with its
shared parameters free within their bounds.

Limits have the shape (2, pixels), with the lower ones first.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, each_array
from .._data.pixels import Map
from .._errors.profile import find_limit, no_limits, profile_limits
from .._search.blocks import Batch
from .._search.descent import LEAST_DAMPING
from .._search.minimum import Search
from .descent import descend_with_held
from .errors import Sharing, inverse_blocks
from .objective import Derivatives, State, reduce_batch
from .regions import Regions


def shared_limits(sharing: Sharing, index: int, sigmas: float) -> Array:
    """Return both limits of a shared parameter, in each pixel's region."""
    shared_map, best = sharing.shared_map, sharing.state
    regions, parameters = shared_map.regions, shared_map.problem.parameters
    errors = np.where(sharing.is_singular, np.inf, sharing.errors)

    def rise_at(variables: Array, members: Array, values: Array) -> Array:
        held = variables[members]
        state = descend_with_held(shared_map, best, held, values)
        return (state.chi2 - best.chi2)[regions.group_of_variable[held]]

    limits = np.zeros((2, regions.variable_count))
    profiled = np.flatnonzero(regions.parameter_of_variable == index)
    for variables in regions.independent_sets(profiled):
        rise = partial(rise_at, variables)
        limits[:, variables] = [
            find_limit(rise, best.shared[variables], errors[variables], bound, sigmas)
            for bound in (parameters.low[index], parameters.high[index])
        ]
    return limits[:, regions.variable_of_pixel(regions.indices.index(index))]


def local_limits(
    sharing: Sharing, values: Array, error: Array, index: int, sigmas: float
) -> Array:
    """Return both limits of a local parameter, with the shared ones following it.

    ``values`` are the best of all free parameters, and ``error`` is that of this one.
    """
    shared_map, shared = sharing.shared_map, sharing.state.shared
    problem, regions, search = shared_map.problem, shared_map.regions, shared_map.search
    local_values = values[shared_map.outcome_rows(search.unknowns.indices)]
    state = shared_map.state_at(
        shared, sharing.state.pixels._replace(values=local_values)
    )

    # To be set up, the search needs the rows of the prior but not yet their weights.
    unit_weights = np.eye(len(regions.indices))[:, :, None]
    placeholder = tuple(zip(regions.indices, unit_weights, strict=True))
    profile_search = Search(
        problem.without_data()._replace(joint_prior=placeholder),
        [each for each in problem.parameters.free if each != index],
        1,
        is_map=isinstance(shared_map.layout, Map),
    )

    return shared_map.run(
        partial(
            _limits_under_prior, search, profile_search, regions.indices, index, sigmas
        ),
        no_limits,
        shared,
        local_values,
        error=error,
        whole_map=_WholeMap.at(regions, state),
        steps=regions.to_pixels(shared_map.difference_steps(shared, state.pixels)),
    )


class _WholeMap(NamedTuple):
    """The derivatives g_cell and H_cell, in units of the conditional errors.

    Each field is a list over the shared parameters, of maps or of numbers.
    """

    lengths: Any  # the reciprocals of the conditional errors
    gradient: Any  # which need not vanish on a bound
    hessian: Any  # a list of such lists

    @classmethod
    def at(cls, regions: Regions, state: State) -> "_WholeMap":
        gradient = state.derivatives.gradient * state.conditional_errors
        # A variable that a gradient g presses against a bound can follow by only about
        # 1 / g, which a damping of g^2 imitates. The cell's own variables have true
        # bounds in the pixel's fit, so their damping is taken out again.
        damping = LEAST_DAMPING + gradient**2
        hessian = np.linalg.inv(inverse_blocks(regions, state, damping).T).T
        np.einsum("kkc->kc", hessian)[:] -= damping[regions.cell_variables]
        return cls(
            regions.to_pixels(np.sqrt(state.derivatives.conditional_hessian)),
            regions.to_pixels(gradient),
            [regions.cells_to_pixels(row) for row in hessian],
        )

    def prior_without(self, terms: Derivatives, best: Array) -> tuple[Array, Array]:
        """Return the prior's weights and target, given a batch's g_p, H_p and s_0."""
        size = best.shape[-1]
        lengths = as_rows(self.lengths, size)
        errors = 1 / np.where(lengths > 0, lengths, np.inf)
        gradient = as_rows(self.gradient, size) - terms.gradient * errors
        hessian = np.array([as_rows(row, size) for row in self.hessian])
        hessian -= terms.hessian * errors * errors[:, None]

        # H_o is singular, or negative by rounding, if no other pixel limits a variable.
        eigenvalues, vectors = np.linalg.eigh(hessian.T)
        roots = np.sqrt(np.maximum(eigenvalues, LEAST_DAMPING)).T
        weights = np.einsum("bkn,nb,kb->knb", vectors, roots, lengths)
        offsets = np.einsum("bkn,kb->nb", vectors, gradient) / roots
        return weights, np.einsum("knb,kb->nb", weights, best) - offsets


def _limits_under_prior(
    local_search: Search,
    profile_search: Search,
    shared_indices: list[int],
    index: int,
    sigmas: float,
    batch: Batch,
    error: Array,
    whole_map: _WholeMap,
    steps: list[Array],
) -> tuple[Array, Array]:
    """Profile some pixels, each under the prior that all the others make."""
    (_, terms), is_valid = reduce_batch(local_search, shared_indices, batch, steps)
    terms = each_array(lambda array: np.where(is_valid, array, 0.0), terms)
    size = batch.dof.size
    best = as_rows([batch.objective.values[each] for each in shared_indices], size)
    weights, target = whole_map.prior_without(terms, best)
    objective = batch.objective.with_joint_prior(shared_indices, weights, target)
    batch = Batch(objective, profile_search.unknowns.start(objective, size), batch.dof)
    return profile_limits(profile_search, index, sigmas, batch, error)
