"""Finding the least of a spectrum's minima, and judging how well it is defined."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from ._objective import Objective
from ._parameters import domain_of
from ._problem import Pixels, Problem
from ._solver import LEAST_DAMPING, Minimum, Roles, descend, solve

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
        self._roles, is_linear = _find_roles(problem)
        self._starts = starts if self._roles.is_amount.any() and not is_linear else 1
        # Problems of so many points are taken one at a time.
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
            judged = self._judge(objective.take(found), minimum.take(found))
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
        dex = (
            np.random.default_rng(0).uniform(-1, 1, (len(start), others)) * _SCATTER_DEX
        )
        dex[:, 0] = 0
        factors = np.where(roles.is_amount, 10**dex, 1.0)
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
            margin = np.where(rival.converged & ~best.converged[pixels], 1e-6, -1e-6)
            is_better = rival.chi2 < best.chi2[pixels] * (1 + margin) - 1e-12 * (
                margin < 0
            )
            best.put(pixels[is_better], rival.take(is_better))

    def _judge(self, objective: Objective, minimum: Minimum) -> Outcome:
        values, chi2, converged, curvature, scales = minimum
        dof = objective.count - len(values) + np.zeros(chi2.shape, dtype=int)
        identity = np.eye(len(values))[:, :, None] + np.zeros(chi2.shape)
        inverse = solve(curvature + LEAST_DAMPING * identity, identity)
        covariance = inverse * scales[:, None] * scales
        scatter = np.full(chi2.shape, np.nan)
        if not self.problem.has_errors:
            variance = np.where(dof > 0, chi2 / dof, np.nan)
            covariance, chi2 = covariance * variance, dof.astype(float)
            scatter = np.sqrt(variance) / objective.weights.max(axis=0)

        # By this factor the other parameters inflate the variance of each.
        inflation = np.einsum("kkb->kb", inverse)
        is_lost = ~(np.abs(inflation) < 1e10)
        variances = np.einsum("kkb->kb", covariance)
        variances[is_lost] = np.inf
        is_degenerate = is_lost | ((inflation > 1e3) & (variances > (values / 3) ** 2))
        on_bound = (values <= self._roles.low) | (values >= self._roles.high)
        return Outcome(
            values, covariance, chi2, dof, scatter, converged, on_bound, is_degenerate
        )


def _find_roles(problem: Problem) -> tuple[Roles, bool]:
    """Test which parameters the model is linear in, and whether in all together."""
    parameters = problem.parameters
    centre = [np.ravel(value)[0] for value in parameters.probes()]

    def predict(changes: dict[int, float]) -> Array:
        values = [value + changes.get(i, 0.0) for i, value in enumerate(centre)]
        return problem.predict(parameters.with_ties(values))

    def follows(changes: dict[int, float]) -> bool:
        terms = [slopes[index] * change for index, change in changes.items()]
        miss = predict(changes) - base - sum(terms)
        return bool(
            np.all(np.abs(miss) <= 1e-9 * (np.abs(base) + sum(map(np.abs, terms))))
        )

    base, slopes, linear, from_zero = predict({}), {}, [], []
    far = {index: 1e20 * abs(centre[index]) for index in parameters.free}
    for index, low in zip(parameters.free, parameters.low, strict=True):
        slopes[index] = (predict({index: far[index]}) - base) / far[index]
        steps = [abs(centre[index]), 1e-10 * far[index]] + [-far[index]] * int(low < 0)
        is_seen = np.any(np.abs(slopes[index]) * far[index] > 1e3 * np.abs(base))
        linear.append(bool(is_seen) and all(follows({index: step}) for step in steps))
        from_zero.append(0 in (low, domain_of(parameters.all[index])[0]))
    is_linear = np.array(linear, dtype=bool)
    columns = (
        parameters.low,
        parameters.high,
        is_linear,
        is_linear | np.array(from_zero, dtype=bool),
    )
    return Roles(*(each[:, None] for each in columns)), all(linear) and follows(far)
