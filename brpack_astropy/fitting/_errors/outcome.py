"""From a batch of minima to the numbers and flags of a fit.

This takes two steps. `estimate_errors` makes an `Estimate`, whose covariance is damped
and so is finite. `Estimate.finished` then finds the infinite errors, and returns the
`Outcome`. Between the two, a fit with shared parameters adds those to each pixel's
estimate.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ...models._compounds import leaves
from .._data.batches import rank_within
from .._objective.objective import Objective
from .._objective.parameters import with_values
from .._search.descent import Minimum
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
    normalization: Array  # the part of chi2 that does not come from the squared pulls
    dof: Array
    scatter: Array  # of the residuals, in the unit of the data, if there were no errors
    converged: Array
    on_bound: Array
    is_degenerate: Array  # the parameter is unconstrained, or collinear with others
    is_unused: Array  # the parameter has no effect on this pixel or source
    is_far_from_data: (
        Array  # the model is far from the data, and fits only by correlations
    )
    has_secondary_minimum: Array  # the user's start leads to another good minimum
    degeneracy: Array  # see `Degeneracy.as_objects`

    @classmethod
    def blank(cls, count: int, dof: Array) -> "Outcome":
        """Return the outcome of pixels that have no fit, for so many parameters."""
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
            is_far_from_data=np.zeros(batch, dtype=bool),
            has_secondary_minimum=np.zeros(batch, dtype=bool),
            degeneracy=np.full(batch, None),
        )


class Estimate(NamedTuple):
    """An outcome with a damped covariance, and what decides its infinite errors."""

    outcome: Outcome  # in which only collinear parameters are yet marked as degenerate
    conditional_errors: Array
    is_singular: Array
    far_points: FarPoints

    def finished(self, indices: list[int]) -> Outcome:
        """Find the infinite errors, and put the parameters in the model's order.

        ``indices`` gives each row's place in the model's list of parameters.
        """
        outcome, order = self.outcome, np.argsort(indices)
        values = outcome.values[order]
        covariance = outcome.covariance[order[:, None], order]
        is_unused = outcome.is_unused[order]

        is_degenerate = outcome.is_degenerate.copy()
        is_degenerate[self.far_points.rows, self.far_points.members] = True
        is_degenerate = is_degenerate[order]

        records = np.full(outcome.chi2.shape, None)
        if self.is_singular.any() or self.far_points.members.size:
            degeneracy = self._degeneracy(covariance, order)
            where = degeneracy.where
            covariance[..., where] = degeneracy.covariance(values[:, where].T).T
            records = degeneracy.as_objects()
        is_degenerate |= np.isinf(np.einsum("kkb->kb", covariance))  # or it overflowed
        is_degenerate &= ~is_unused
        is_determined = ~is_degenerate.any(axis=0)
        return outcome._replace(
            values=values,
            covariance=covariance,
            on_bound=outcome.on_bound[order] & ~is_unused,
            is_degenerate=is_degenerate,
            is_unused=is_unused,
            has_secondary_minimum=outcome.has_secondary_minimum & is_determined,
            degeneracy=records,
        )

    def _degeneracy(self, sorted_covariance: Array, order: Array) -> Degeneracy:
        """Gather the members that are singular or have a far point."""
        far = self.far_points
        where = self.is_singular.copy()
        where[far.members] = True

        fit_numbers = np.cumsum(where)[far.members] - 1
        point_numbers = rank_within(far.members, far.rows)
        shape = where.sum(), point_numbers.max(initial=-1) + 1, len(order)
        points = np.full(shape, np.nan)
        points[fit_numbers, point_numbers] = far.values[order].T
        return Degeneracy.of(
            where,
            sorted_covariance[..., where].T,
            self.conditional_errors[:, where][order].T,
            self.is_singular[where],
            points,
        )


class _Goodness(NamedTuple):
    """How well each member is fitted. See `Outcome` for the fields that it shares."""

    chi2: Array
    normalization: Array
    dof: Array
    scatter: Array
    residual_variance: Array


def estimate_errors(objective: Objective, search: Search, found: Found) -> Estimate:
    """Find the errors and the flags, with the parameters in the unknowns' order."""
    objective = search.quick(objective)
    unknowns, minimum = search.unknowns, found.minimum
    values = with_values(objective.values, unknowns.indices, minimum.values)
    is_unused = np.zeros(minimum.values.shape, dtype=bool)
    is_unused |= objective.is_unused(unknowns.indices, values)
    goodness = _goodness_of_fit(objective, unknowns, minimum, is_unused)
    variance = goodness.residual_variance

    covariance = Covariance(minimum.r_factor, len(unknowns.amplitudes))
    conditional_errors = covariance.conditional_errors * np.sqrt(variance)
    is_collinear = _collinear_terms(objective, unknowns, minimum, covariance, variance)
    open_ends, plateaus = explore_limits(
        objective,
        unknowns,
        search.effects,
        minimum,
        errors=np.sqrt(np.einsum("kkb->kb", covariance.matrix) * variance),
        conditional_errors=conditional_errors,
        residual_variance=variance,
    )
    if plateaus.members.size:
        # If a parameter on a plateau has any effect, then others must be cancelling it.
        on_plateau = plateaus.rows, plateaus.members
        is_collinear[on_plateau] = conditional_errors[on_plateau] > 0
        covariance.include_plateaus(minimum, plateaus, variance)
        conditional_errors = covariance.conditional_errors * np.sqrt(variance)

    outcome = Outcome(
        values=minimum.values,
        covariance=covariance.matrix * variance,
        chi2=goodness.chi2,
        normalization=goodness.normalization,
        dof=goodness.dof,
        scatter=goodness.scatter,
        converged=minimum.converged & ~found.is_far_from_data,
        on_bound=unknowns.is_on_bound(minimum.values),
        is_degenerate=is_collinear,
        is_unused=is_unused,
        is_far_from_data=np.full(minimum.chi2.shape, found.is_far_from_data),
        has_secondary_minimum=has_secondary_minimum(found, unknowns, variance),
        degeneracy=None,  # until the estimate is finished
    )
    return Estimate(outcome, conditional_errors, covariance.is_singular, open_ends)


def _goodness_of_fit(
    objective: Objective, unknowns: Unknowns, minimum: Minimum, is_unused: Array
) -> _Goodness:
    shape = minimum.chi2.shape
    dof = objective.degrees_of_freedom(unknowns.indices, is_unused) + np.zeros(shape)
    normalization = np.zeros(shape)
    if not objective.statistic.is_quadratic:
        predicted = unknowns.predict(objective, minimum.values)
        normalization += objective.statistic.normalization(predicted)

    if objective.has_errors:
        chi2 = minimum.chi2
        residual_variance = np.ones(shape)
        scatter = np.full(shape, np.nan)
    else:
        # The scatter stands in for the errors, which makes chi-squared equal to dof.
        chi2 = dof
        residual_variance = np.where(dof > 0, minimum.chi2 / dof, np.nan)
        scatter = np.sqrt(residual_variance) * objective.common_error
    return _Goodness(chi2, normalization, dof, scatter, residual_variance)


def _collinear_terms(
    objective: Objective,
    unknowns: Unknowns,
    minimum: Minimum,
    covariance: Covariance,
    residual_variance: Array,
) -> Array:
    """Say which unknowns are the amplitudes of terms that the data cannot separate."""
    is_collinear = np.zeros(minimum.values.shape, dtype=bool)
    is_collinear[unknowns.amplitude_rows] = collinear_amplitudes(
        minimum.r_factor,
        covariance,
        len(unknowns.amplitudes),
        residual_variance,
        objective.statistic.signal,
    )
    # The coefficients of a polynomial or the like are always correlated: no fault.
    parameters = objective.parameters
    linear = (leaf for leaf in leaves(parameters.model) if leaf.linear)
    coefficients = [index for leaf in linear for index in parameters.indices_of(leaf)]
    return is_collinear & ~np.isin(unknowns.indices, coefficients)[:, None]
