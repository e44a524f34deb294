"""The numbers and flags of a fit, for blocks of pixels."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ...models._compounds.tree import leaves
from .._data.batches import rank_within
from .._objective.objective import Objective
from .._objective.parameters import with_values
from .._search.minimum import Found, Search
from .._search.unknowns import Unknowns
from .covariance import Covariance, collinear_amplitudes, has_secondary_minimum
from .degeneracy import Degeneracy
from .open_ends import FarPoints, explore_limits


class Outcome(NamedTuple):
    """The results. The last axes are the map's, and any others the free parameters."""

    values: Array
    covariance: Array
    chi2: Array  # -2 ln L
    normalization: Array  # the part of that which comes from a fitted scatter
    dof: Array
    scatter: Array  # of the residuals, in the unit of the data, if there were no errors
    converged: Array
    on_bound: Array
    is_degenerate: Array
    is_unused: Array  # it has no effect on this pixel or source
    is_adrift: Array  # far from the data, which only their correlations excuse
    has_secondary_minimum: Array  # to which the user's start leads
    degeneracy: Array  # see `Degeneracy.as_cells`

    @classmethod
    def blank(cls, count: int, dof: Array) -> "Outcome":
        """Return the outcome of pixels that cannot be fitted."""
        batch = dof.size
        return cls(
            values=np.full((count, batch), np.nan),
            covariance=np.full((count, count, batch), np.nan),
            chi2=np.full(batch, np.nan),
            normalization=np.zeros(batch),
            dof=dof.astype(float),
            scatter=np.full(batch, np.nan),
            converged=np.zeros(batch, dtype=bool),
            on_bound=np.zeros((count, batch), dtype=bool),
            is_degenerate=np.zeros((count, batch), dtype=bool),
            is_unused=np.zeros((count, batch), dtype=bool),
            is_adrift=np.zeros(batch, dtype=bool),
            has_secondary_minimum=np.zeros(batch, dtype=bool),
            degeneracy=np.full(batch, None),
        )


class Estimate(NamedTuple):
    """An outcome with a damped covariance, and what decides its infinite errors."""

    outcome: Outcome
    conditional_errors: Array
    is_singular: Array
    far: FarPoints

    def finished(self, indices: list[int]) -> Outcome:
        """Sort the parameters, by these places, and find the infinite errors."""
        order, far, own = np.argsort(indices), self.far, self.outcome
        values, covariance = own.values[order], own.covariance[order[:, None], order]
        is_degenerate, cells = own.is_degenerate.copy(), own.degeneracy
        is_degenerate[far.rows, far.members] = True
        is_degenerate, where = is_degenerate[order], self.is_singular.copy()
        where[far.members] = True
        if where.any():
            ranks = rank_within(far.members, far.rows)
            points = np.full(
                (where.sum(), ranks.max(initial=-1) + 1, len(order)), np.nan
            )
            points[np.cumsum(where)[far.members] - 1, ranks] = far.values[order].T
            degeneracy = Degeneracy.of(
                where,
                covariance[..., where].T,
                self.conditional_errors[order][:, where].T,
                self.is_singular[where],
                points,
            )
            covariance[..., where] = degeneracy.covariance(values[:, where].T).T
            is_degenerate |= np.isinf(np.einsum("kkb->kb", covariance))
            cells = degeneracy.as_cells()
        is_degenerate &= ~own.is_unused[order]
        return own._replace(
            values=values,
            covariance=covariance,
            on_bound=(own.on_bound & ~own.is_unused)[order],
            is_degenerate=is_degenerate,
            is_unused=own.is_unused[order],
            has_secondary_minimum=own.has_secondary_minimum
            & ~is_degenerate.any(axis=0),
            degeneracy=cells,
        )


def judge(objective: Objective, search: Search, found: Found) -> Estimate:
    """Find the errors and the flags, with the parameters in the unknowns' order."""
    objective, unknowns = search.quick(objective), search.unknowns
    minimum, count = found.minimum, len(unknowns.amplitudes)
    chi2, variance = minimum.chi2, np.ones(minimum.chi2.shape)
    is_unused = np.zeros(minimum.values.shape, dtype=bool)
    if objective.unused:
        values = with_values(objective.values, unknowns.indices, minimum.values)
        is_unused |= objective.is_unused(unknowns.indices, values)
    dof = objective.degrees_of_freedom(unknowns.indices, is_unused) + np.zeros(
        chi2.shape
    )
    scatter = np.full(chi2.shape, np.nan)
    if not objective.has_errors:
        chi2, variance = dof, np.where(dof > 0, chi2 / dof, np.nan)
        scatter = np.sqrt(variance) * objective.common_error

    normalization = np.zeros(chi2.shape)
    if not objective.statistic.is_quadratic:
        normalization += objective.statistic.normalization(
            unknowns.predict(objective, minimum.values)
        )

    covariance = Covariance(minimum.r_factor, count)
    matrix = covariance.matrix * variance
    conditional = covariance.conditional_errors * np.sqrt(variance)
    errors = np.sqrt(np.einsum("kkb->kb", matrix))
    far, plateaus = explore_limits(
        objective, unknowns, search.effects, minimum, (errors, conditional), variance
    )
    is_collinear = np.zeros(minimum.values.shape, dtype=bool)
    is_collinear[:count] = collinear_amplitudes(
        minimum.r_factor, covariance, count, variance, objective.statistic.signal
    )
    if is_collinear.any():
        is_collinear &= ~_is_coefficient(objective, unknowns)
    if plateaus.members.size:
        # One with an effect of its own cannot be separated from the others.
        places = plateaus.rows, plateaus.members
        is_collinear[places] = conditional[places] > 0
        covariance.span_plateaus(minimum, plateaus, variance)
        matrix = covariance.matrix * variance
        conditional = covariance.conditional_errors * np.sqrt(variance)
    outcome = Outcome(
        values=minimum.values,
        covariance=matrix,
        chi2=chi2,
        normalization=normalization,
        dof=dof,
        scatter=scatter,
        converged=minimum.converged & ~found.is_adrift,
        on_bound=unknowns.is_on_bound(minimum.values),
        is_degenerate=is_collinear,
        is_unused=is_unused,
        is_adrift=found.is_adrift | np.zeros(chi2.shape, dtype=bool),
        has_secondary_minimum=has_secondary_minimum(found, unknowns, variance),
        degeneracy=np.full(chi2.shape, None),
    )
    return Estimate(outcome, conditional, covariance.is_singular, far)


def _is_coefficient(objective: Objective, unknowns: Unknowns) -> Array:
    """Say which are a polynomial's or the like, whose terms are always correlated."""
    parameters = objective.parameters
    linear = (leaf for leaf in leaves(parameters.model) if leaf.linear)
    indices = [index for leaf in linear for index in parameters.indices_of(leaf)]
    return np.isin(unknowns.indices, indices)[:, None]
