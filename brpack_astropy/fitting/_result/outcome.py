"""The numbers and flags of a fit, for blocks of pixels."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ...models._compounds.tree import leaves
from .._data.batches import put, select
from .._data.pixels import Pixels
from .._objective.objective import Objective
from .._objective.problem import Problem
from .._search.descent import Minimum
from .._search.minimum import Search
from .._search.unknowns import Unknowns
from .doubts import Curvature, is_entangled, is_on_a_bound, is_on_a_plateau


class Outcome(NamedTuple):
    """The results. The last axes are the map's, and any others the free parameters."""

    values: Array
    covariance: Array
    chi2: Array
    dof: Array
    scatter: Array  # of the residuals, if there were no errors
    converged: Array
    on_bound: Array
    is_degenerate: Array
    is_adrift: Array  # far from the data, which only their correlations excuse

    @classmethod
    def blank(cls, count: int, batch: int) -> "Outcome":
        """Return the outcome of pixels that cannot be fitted."""
        return cls(
            np.full((count, batch), np.nan),
            np.full((count, count, batch), np.nan),
            np.full(batch, np.nan),
            np.zeros(batch, dtype=np.int32),
            np.full(batch, np.nan),
            np.zeros(batch, dtype=bool),
            np.zeros((count, batch), dtype=bool),
            np.zeros((count, batch), dtype=bool),
            np.zeros(batch, dtype=bool),
        )


def fit_block(
    problem: Problem, search: Search, block: Pixels, *, strict: bool
) -> Outcome:
    """Weigh, search and judge a batch of pixels."""
    (batch,), count = block.shape, len(search.unknowns.indices)
    outcome = Outcome.blank(count, batch)
    if not batch:
        return outcome
    objective, is_usable = problem.objective(block, strict=strict)
    start = search.unknowns.start(objective, batch)
    outcome.dof[:] = objective.noise.used - count
    members = np.flatnonzero(
        is_usable & (outcome.dof >= 0) & ~np.isnan(start).any(axis=0)
    )
    if not members.size:
        return outcome
    if members.size < batch:
        objective, start = objective.take(members), start[:, members]
    minimum, is_adrift = search(objective, start)
    judged = judge(
        search.quick(objective), search.unknowns, minimum, is_adrift, problem.has_errors
    )
    found = np.flatnonzero(minimum.chi2 < np.inf)
    if found.size == batch:
        return judged
    put(outcome, members[found], select(judged, found))
    return outcome


def judge(
    objective: Objective,
    unknowns: Unknowns,
    minimum: Minimum,
    is_adrift: Array,
    has_errors: bool,
) -> Outcome:
    """Find the errors and the doubts, with the parameters in the model's order."""
    noise, chi2 = objective.noise, minimum.chi2
    dof = (noise.used - len(minimum.values) + np.zeros(chi2.shape)).astype(np.int32)
    variance, scatter = np.ones(chi2.shape), np.full(chi2.shape, np.nan)
    if not has_errors:
        variance, chi2 = np.where(dof > 0, chi2 / dof, np.nan), dof.astype(float)
        scatter = np.sqrt(variance) / noise.weights.max(axis=0)

    curvature = Curvature(minimum.triangle, len(unknowns.amplitudes))
    covariance = curvature.covariance * variance
    np.einsum("kkb->kb", covariance)[curvature.is_lost] = np.inf
    is_degenerate = (
        curvature.is_lost
        | (
            is_entangled(curvature.inflation, variance, noise.signal)
            & ~_is_coefficient(objective, unknowns)
        )
        | is_on_a_plateau(objective, unknowns, minimum, curvature.own_errors, variance)
    )
    order = np.argsort(unknowns.indices)
    return Outcome(
        minimum.values[order],
        covariance[order][:, order],
        chi2,
        dof,
        scatter,
        minimum.converged & ~is_adrift,
        is_on_a_bound(unknowns, minimum.values)[order],
        is_degenerate[order],
        is_adrift,
    )


def _is_coefficient(objective: Objective, unknowns: Unknowns) -> Array:
    """Say which are a polynomial's or the like, whose terms are always correlated."""
    parameters = objective.parameters
    linear = (leaf for leaf in leaves(parameters.model) if leaf.linear)
    indices = [index for leaf in linear for index in parameters.indices_of(leaf)]
    return np.isin(unknowns.indices, np.intersect1d(indices, unknowns.amplitudes))[
        :, None
    ]
