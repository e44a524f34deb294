"""Finding the least of a spectrum's minima, and judging how well it is defined."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from ._algebra import damped_inverse
from ._objective import Objective
from ._problem import Pixels, Problem
from ._roles import find_roles
from ._solver import Minimum, descend, take

POINTS_PER_BLOCK = 40_000  # so that a Jacobian stays in the processor's cache
_SCATTER_DEX = 2.5
_TRIAL_ITERATIONS, _ITERATIONS = 50, 400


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

    @classmethod
    def empty(cls, count: int, shape: tuple[int, ...]) -> "Outcome":
        """Return the outcome of pixels that cannot be fitted."""
        return cls(
            np.full((count, *shape), np.nan),
            np.full((count, count, *shape), np.nan),
            np.full(shape, np.nan),
            np.zeros(shape, dtype=np.int32),
            np.full(shape, np.nan),
            np.zeros(shape, dtype=bool),
            np.zeros((count, *shape), dtype=bool),
            np.zeros((count, *shape), dtype=bool),
        )

    def put(self, index: tuple[Array, ...], part: "Outcome") -> None:
        for whole, own in zip(self, part, strict=True):
            whole[(..., *index)] = own


class Search:
    """Fits blocks of pixels. A pixel's result does not depend on any other."""

    def __init__(self, problem: Problem, *, starts: int, is_map: bool) -> None:
        self.problem, self._is_map = problem, is_map
        self._roles = roles = find_roles(problem)
        self._starts = starts if roles.is_amount.any() and not roles.is_convex else 1
        self.batch = max(1, POINTS_PER_BLOCK // problem.predict.x.size)

    def __call__(self, block: Pixels) -> Outcome:
        objective = self.problem.objective(block, strict=not self._is_map)
        free, size = self.problem.parameters.free, block.data.shape[-1]
        start = np.reshape([block.values[i] + np.zeros(size) for i in free], (-1, size))
        start = np.clip(start, self._roles.low, self._roles.high)
        outcome = Outcome.empty(len(free), (size,))
        outcome.dof[:] = objective.count - len(free)

        usable = np.flatnonzero((outcome.dof >= 0) & objective.weights.any(axis=0))
        if usable.size < size:
            objective, start = objective.take(usable), start[:, usable]
        if usable.size:
            minimum = self._descend(objective, start, _ITERATIONS)
            self._try_other_starts(objective, start, minimum)
            found = np.flatnonzero(minimum.chi2 < np.inf)
            judged = self._judge(objective.take(found), take(minimum, found))
            outcome.put((usable[found],), judged)
        return outcome

    def _descend(self, objective: Objective, start: Array, iterations: int) -> Minimum:
        """Bring the amounts to the data's level first: until then, shapes go astray."""
        roles = self._roles
        if roles.is_amount.any() and not roles.is_amount.all():
            start = descend(
                objective, start, roles, iterations=20, amounts_only=True
            ).values
        return descend(objective, start, roles, iterations=iterations)

    def _try_other_starts(
        self, objective: Objective, start: Array, best: Minimum
    ) -> None:
        """Improve ``best`` from scattered amounts; in a map, only where it is poor."""
        if self._starts == 1:
            return
        dof = objective.count - len(start)
        is_poor = ~best.converged | (best.chi2 > dof + 5 * np.sqrt(2 * dof) + 10)
        is_cheap = not self._is_map and self.batch >= self._starts
        doubtful = np.flatnonzero(is_poor | is_cheap | (not self.problem.has_errors))

        roles, others = self._roles, self._starts - 1
        scatter = np.random.default_rng(0).uniform(-1, 1, (len(start), others))
        scatter[:, 0] = 0  # the user's start again, without the first stage
        factors = np.where(roles.is_amount, 10 ** (_SCATTER_DEX * scatter), 1.0)
        groups = max(1, self.batch // others)
        for first in range(0, doubtful.size, groups):
            pixels = doubtful[first : first + groups]
            trials = (start[:, pixels, None] * factors[:, None]).reshape(len(start), -1)
            trials = np.clip(trials, roles.low, roles.high)
            ends = descend(
                objective.take(pixels.repeat(others)),
                trials,
                roles,
                iterations=_TRIAL_ITERATIONS,
            )
            winners = ends.chi2.reshape(-1, others).argmin(axis=1)
            winners += others * np.arange(pixels.size)
            rival = descend(
                objective.take(pixels),
                ends.values[:, winners],
                roles,
                iterations=_ITERATIONS,
            )
            # Of two equal minima, keep the one that the user's start leads to.
            lead, margin = best.chi2[pixels] - rival.chi2, 1e-6 * rival.chi2 + 1e-12
            is_surer = rival.converged & ~best.converged[pixels]
            is_better = lead > np.where(is_surer, -margin, margin)
            best.put(pixels[is_better], take(rival, is_better))

    def _judge(self, objective: Objective, minimum: Minimum) -> Outcome:
        values, chi2, converged, triangle, scales = minimum
        dof = objective.count - len(values) + np.zeros(chi2.shape, dtype=int)
        roles = self._roles
        inverse = damped_inverse(triangle, roles.least_damping)
        covariance = inverse * scales[:, None] * scales
        scatter = np.full(chi2.shape, np.nan)
        if not self.problem.has_errors:
            variance = np.where(dof > 0, chi2 / dof, np.nan)
            covariance, chi2 = covariance * variance, dof.astype(float)
            scatter = np.sqrt(variance) / objective.weights.max(axis=0)

        # By this factor the other parameters inflate the variance of each.
        inflation = np.einsum("kkb->kb", inverse)
        # A variance that only the damping keeps finite is infinite.
        held_back = np.einsum("ijb,j->ib", inverse**2, roles.least_damping[:, 0])
        is_lost = ~(held_back < 0.01 * inflation)
        variances = np.einsum("kkb->kb", covariance)
        variances[is_lost] = np.inf
        is_vague = (inflation > 1e3) & (variances > (values / 3) ** 2)
        is_degenerate = is_lost | (is_vague & ~roles.is_coefficient)
        on_bound = (values <= roles.low) | (values >= roles.high)
        return Outcome(
            values, covariance, chi2, dof, scatter, converged, on_bound, is_degenerate
        )
