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
_MOST_DRIFT = 3.0  # errors by which correlations may move a model off the data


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
            np.zeros(shape, dtype=bool),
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
        if usable.size == 0:
            return outcome
        if objective.decorrelation is None:
            minimum = self._minimize(objective, start)
            is_adrift = np.zeros(usable.size, dtype=bool)
        else:
            minimum, is_adrift = self._minimize_near_data(objective, start)
        found = np.flatnonzero(minimum.chi2 < np.inf)
        judged = self._judge(
            objective.take(found), take(minimum, found), is_adrift[found]
        )
        outcome.put((usable[found],), judged)
        return outcome

    def _minimize(self, objective: Objective, start: Array) -> Minimum:
        """Bring the amounts to the data's level first: until then, shapes go astray."""
        roles, level = self._roles, start
        if roles.is_amount.any() and not roles.is_amount.all():
            level = descend(
                objective, start, roles, iterations=20, amounts_only=True
            ).values
        best = descend(objective, level, roles, iterations=_ITERATIONS)
        self._try_other_starts(objective, start, best)
        return best

    def _minimize_near_data(
        self, objective: Objective, start: Array
    ) -> tuple[Minimum, Array]:
        """Return the minimum with correlated errors, and whether it has left the data.

        To blame the whole signal on a calibration error of 10% adds only 100 to
        chi-squared. That minimum is false, but for a poor model it may be the least.
        """
        guide = self._minimize(objective.without_shared_errors(), start).values
        furthest = objective.distance(guide) + _MOST_DRIFT
        best = descend(objective, guide, self._roles, iterations=_ITERATIONS)
        rival = self._minimize(objective, start)
        is_better = _is_better(rival, best) & (
            objective.distance(rival.values) < furthest
        )
        best.put(is_better, take(rival, is_better))
        return best, objective.distance(best.values) > furthest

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
            is_better = _is_better(rival, take(best, pixels))
            best.put(pixels[is_better], take(rival, is_better))

    def _judge(
        self, objective: Objective, minimum: Minimum, is_adrift: Array
    ) -> Outcome:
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
            values,
            covariance,
            chi2,
            dof,
            scatter,
            converged & ~is_adrift,
            on_bound,
            is_degenerate,
            is_adrift,
        )


def _is_better(rival: Minimum, best: Minimum) -> Array:
    """Of two equal minima, keep the first, unless only its rival has converged."""
    lead, margin = best.chi2 - rival.chi2, 1e-6 * rival.chi2 + 1e-12
    is_surer = rival.converged & ~best.converged
    return lead > np.where(is_surer, -margin, margin)
