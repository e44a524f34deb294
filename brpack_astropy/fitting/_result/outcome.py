"""The numbers and flags of a fit, for blocks of pixels."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ...models._compounds.tree import leaves
from .._data.pixels import Pixels
from .._objective.objective import Objective
from .._objective.parameters import with_values
from .._objective.problem import Posed, Problem
from .._search.members import Members
from .._search.minimum import Found, Search
from .._search.unknowns import Unknowns
from .doubts import Curvature, has_a_rival, is_entangled, is_on_a_bound, is_on_a_plateau


class Outcome(NamedTuple):
    """The results. The last axes are the map's, and any others the free parameters."""

    values: Array
    covariance: Array  # with an infinite variance for a parameter that is lost
    damped_variances: Array  # which are finite even there
    own_errors: Array  # with all the other parameters held
    chi2: Array
    dof: Array
    scatter: Array  # of the residuals, if there were no errors
    converged: Array
    on_bound: Array
    is_degenerate: Array
    is_unused: Array  # it has no effect on this pixel or source
    is_adrift: Array  # far from the data, which only their correlations excuse
    has_rival: (
        Array  # the user's start leads to another minimum, which is nearly as low
    )

    @classmethod
    def blank(cls, count: int, batch: int) -> "Outcome":
        """Return the outcome of pixels that cannot be fitted."""
        return cls(
            np.full((count, batch), np.nan),
            np.full((count, count, batch), np.nan),
            np.full((count, batch), np.nan),
            np.full((count, batch), np.nan),
            np.full(batch, np.nan),
            np.zeros(batch),
            np.full(batch, np.nan),
            np.zeros(batch, dtype=bool),
            np.zeros((count, batch), dtype=bool),
            np.zeros((count, batch), dtype=bool),
            np.zeros((count, batch), dtype=bool),
            np.zeros(batch, dtype=bool),
            np.zeros(batch, dtype=bool),
        )

    def in_order(self, indices: list[int]) -> "Outcome":
        """Sort the parameters, which now have these places in the model."""
        order = np.argsort(indices)
        return self._replace(
            values=self.values[order],
            covariance=self.covariance[order[:, None], order],
            damped_variances=self.damped_variances[order],
            own_errors=self.own_errors[order],
            on_bound=self.on_bound[order],
            is_degenerate=self.is_degenerate[order],
            is_unused=self.is_unused[order],
        )


def fit_each(posed: Posed, starts: int | None, progress: bool) -> Outcome:
    """Fit every pixel or source on its own."""
    problem, layout, labels = posed.problem, posed.layout, posed.labels
    free = problem.parameters.free
    search = Search(problem.without_data(), free, starts, is_map=labels is None)
    task = partial(_fit_block, problem, search, strict=not layout.shape)
    outcome = layout.run(task, search.points_per_block, progress)
    return outcome._replace(dof=outcome.dof.astype(np.int32))


def _fit_block(
    problem: Problem, search: Search, block: Pixels, *, strict: bool
) -> Outcome:
    """Weigh, search and judge a batch of pixels."""
    unknowns = search.unknowns
    blank = Outcome.blank(len(unknowns.indices), block.shape[0])
    if not block.shape[0]:
        return blank
    members = Members.of(problem, unknowns, block, strict=strict)
    blank.dof[:] = members.dof
    if not members.places.size:
        return blank
    found = search(members.objective, members.start)
    curvature = Curvature(found.minimum.triangle, len(unknowns.amplitudes))
    judged = judge(
        search.quick(members.objective),
        unknowns,
        found,
        curvature,
        has_errors=problem.has_errors,
    )
    return members.into(blank, judged.in_order(unknowns.indices), found.minimum.chi2)


def judge(
    objective: Objective,
    unknowns: Unknowns,
    found: Found,
    curvature: Curvature,
    *,
    has_errors: bool,
) -> Outcome:
    """Find the errors and the doubts, with the parameters in the unknowns' order."""
    noise, minimum = objective.noise, found.minimum
    chi2, variance = minimum.chi2, np.ones(minimum.chi2.shape)
    values = with_values(objective.values, unknowns.indices, minimum.values)
    is_unused = objective.is_unused(unknowns.indices, values)
    dof = objective.degrees_of_freedom(unknowns.indices, is_unused) + np.zeros(
        chi2.shape
    )
    scatter = np.full(chi2.shape, np.nan)
    if not has_errors:
        chi2, variance = dof, np.where(dof > 0, chi2 / dof, np.nan)
        scatter = np.sqrt(variance) / noise.weights.max(axis=0)

    covariance = curvature.covariance * variance
    damped_variances = np.einsum("kkb->kb", covariance).copy()
    np.einsum("kkb->kb", covariance)[curvature.is_lost] = np.inf
    is_vague = is_entangled(curvature.inflation, variance, noise.signal)
    is_degenerate = (
        curvature.is_lost
        | (is_vague & ~_is_coefficient(objective, unknowns))
        | is_on_a_plateau(objective, unknowns, minimum, curvature.own_errors, variance)
    ) & ~is_unused
    return Outcome(
        minimum.values,
        covariance,
        damped_variances,
        curvature.own_errors * np.sqrt(variance),
        chi2,
        dof,
        scatter,
        minimum.converged & ~found.is_adrift,
        is_on_a_bound(unknowns, minimum.values) & ~is_unused,
        is_degenerate,
        is_unused | np.zeros(is_degenerate.shape, dtype=bool),
        found.is_adrift | np.zeros(chi2.shape, dtype=bool),
        has_a_rival(found, variance) & ~is_degenerate.any(axis=0),
    )


def _is_coefficient(objective: Objective, unknowns: Unknowns) -> Array:
    """Say which are a polynomial's or the like, whose terms are always correlated."""
    parameters = objective.parameters
    linear = (leaf for leaf in leaves(parameters.model) if leaf.linear)
    indices = [index for leaf in linear for index in parameters.indices_of(leaf)]
    return np.isin(unknowns.indices, np.intersect1d(indices, unknowns.amplitudes))[
        :, None
    ]
