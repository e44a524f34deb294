"""The best amplitudes for given nonlinear parameters, by linear least squares.

The prediction is p = b + C x, with the baseline b, the matrix C of columns, and the
*factors* x, which are the amplitudes raised to their powers (see ``unknowns.py``). For
Gaussian errors chi2 = |W p - t|^2, where W whitens the data and t is the whitened data.
With W C = Q R and the residuals r = W b - t of the baseline alone,

    chi2 = |R x + Q^T r|^2 + |r - Q Q^T r|^2.

The best x makes the first term vanish, or minimises it within the bounds.

With limits, magnitudes, unequal errors or a scatter, chi-squared has that form only
near a given prediction, and W and t depend on it. Newton's method then repeats the
solution with new W and t. The columns stay the same, so the model is evaluated once.

The baseline and each column have the shape (rows, batch), or (rows, 1) if the batch
shares them. The factors have the shape (amplitudes, batch).
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, dot, select, sum_of_squares, take
from .._statistic.interface import QuadraticModel, Statistic
from .least_squares import QR, back_substitute, bounded_solution, times

# Data that are all limits need the most iterations, since chi-squared then only tends
# to zero. This many take it down to rounding.
_NEWTON_STEPS = 40
# Newton's method ends when it can gain less than this fraction of chi-squared, which is
# a thousandth of the tolerance of the descent that uses the result.
_TOLERANCE = 1e-13
# A descent only compares a trial with its previous point. So the method may also end
# when it can gain less than this fraction of their difference in chi-squared.
_COMPARISON_TOLERANCE = 0.003
# It has failed if it could still gain this fraction of 1 + chi-squared. A descent's
# test of convergence has the same threshold.
_UNSOLVED = 1e-5


class LinearModel(NamedTuple):
    """Predictions of the form baseline + sum(column * factor)."""

    baseline: Array
    columns: list[Array]
    bounds: tuple[Array, Array] | None  # on the factors, if there are any

    def __call__(self, factors: Array) -> Array:
        pairs = zip(self.columns, factors, strict=True)
        return sum((column * factor for column, factor in pairs), start=self.baseline)


class Previous(NamedTuple):
    """The point of a descent with which a trial is to be compared."""

    chi2: Array
    predicted: Array


class Projection(NamedTuple):
    """The best factors, and the factorisation that gave them."""

    model: LinearModel
    factors: Array
    chi2: Array
    quadratic: QuadraticModel  # W and t
    qr: QR
    r_factor: Array
    residuals: Array  # R x + Q^T r, which is zero unless a factor is on its bound
    remainder: Array  # r - Q Q^T r, which no factors can remove
    is_solved: Array = np.True_  # False where Newton's method has failed
    # The fall in chi-squared that was forgone because a comparison did not need it.
    remaining_gain: Array = 0.0


def best_factors(
    model: LinearModel,
    statistic: Statistic,
    guess: Array,
    previous: Previous | None = None,
) -> Projection:
    """Minimise chi-squared. The ``guess`` is needed only if it is not quadratic.

    Given a ``previous`` point, go only far enough to tell how the two differ.
    """
    batch = guess.shape[1]
    if statistic.is_quadratic:
        return _project(model, statistic.quadratic_model(None), batch)
    if model.columns:
        return _newton(model, statistic, guess, previous)
    chi2 = statistic.cost(model.baseline) + np.zeros(batch)
    quadratic = statistic.quadratic_model(model.baseline)
    return _project(model, quadratic, batch)._replace(chi2=chi2)


def _project(model: LinearModel, quadratic: QuadraticModel, batch: int) -> Projection:
    """Solve the linear least-squares problem of one quadratic model."""
    qr = QR(quadratic.whiten(column) for column in model.columns)
    if model.baseline.any():
        r = quadratic.whiten(model.baseline) - quadratic.target
    else:
        r = -quadratic.target
    components, remainder = qr.resolve(r)
    r_factor = qr.r_factor(batch)
    rotated = as_rows(components, batch)  # Q^T r
    chi2 = sum_of_squares(remainder)
    if model.bounds is None:
        factors = back_substitute(r_factor, -rotated)
        residuals = np.zeros(rotated.shape)
        chi2 = chi2 if chi2.size == batch else np.repeat(chi2, batch)
    else:
        low, high = model.bounds
        factors = bounded_solution(r_factor, -rotated, low, high)
        is_held = (factors <= low) | (factors >= high)
        residuals = (rotated + times(r_factor, factors)) * is_held.any(axis=0)
        chi2 = chi2 + sum_of_squares(residuals)
    return Projection(
        model, factors, chi2, quadratic, qr, r_factor, residuals, remainder
    )


def _newton(
    model: LinearModel, statistic: Statistic, guess: Array, previous: Previous | None
) -> Projection:
    """Minimise a statistic that is not quadratic, by Newton's method with backtracking.

    It starts from the guess, or from the minimum of a first quadratic model if that is
    lower. The previous point's quadratic model serves for this, since it is a function
    of the predictions, and so holds for new columns too.
    """
    batch = guess.shape[1]
    factors = guess.copy()
    chi2 = statistic.cost(model(guess)) + np.zeros(batch)
    if previous:
        first = statistic.quadratic_model(previous.predicted)
    else:
        first = statistic.rough_model()
    trial = _project(model, first, batch).factors

    # All but `factors` and `chi2` are cut down whenever half of the members have ended.
    members = np.arange(batch)
    is_active = np.ones(batch, dtype=bool)
    active_model, active_statistic = model, statistic
    length = np.ones(batch)  # the fraction of the Newton step that is tried
    last, last_step = guess, np.full(guess.shape, np.nan)
    for iteration in range(_NEWTON_STEPS):
        new = active_statistic.cost(active_model(trial))
        gain = chi2[members] - new
        is_better = is_active & (gain > 0)
        factors[:, members[is_better]] = trial[:, is_better]
        chi2[members[is_better]] = new[is_better]

        best = factors[:, members]
        quadratic = active_statistic.quadratic_model(active_model(best))
        solution = _project(active_model, quadratic, members.size)
        step = solution.factors - best
        tolerance = _TOLERANCE * chi2[members]
        enough = np.fmax(tolerance, _negligible_gain(chi2, previous)[members])
        is_active &= sum_of_squares(times(solution.r_factor, step)) > enough
        if iteration:
            is_active &= ~(np.abs(gain) <= tolerance)
            length = np.where(is_better, 1.0, length / 4)
        if not is_active.any():
            break

        correction = _secant_correction(solution, step, best - last, last_step - step)
        goal = solution.factors + correction
        trial = np.where(length == 1, goal, best + length * step)
        if model.bounds is not None:
            trial = np.clip(trial, *model.bounds)
        last, last_step = best, step
        if 2 * np.count_nonzero(is_active) <= members.size:
            active = np.flatnonzero(is_active)
            active_model, active_statistic = (
                take(active_model, active),
                active_statistic.take(active),
            )
            members, is_active, length, trial, last, last_step = select(
                (members, is_active, length, trial, last, last_step), active
            )

    if members.size < batch:
        solution = _project(model, statistic.quadratic_model(model(factors)), batch)
    expected_gain = sum_of_squares(times(solution.r_factor, solution.factors - factors))
    is_solved = ~(expected_gain > _UNSOLVED * (1 + chi2))
    remaining_gain = np.fmin(expected_gain, _negligible_gain(chi2, previous))
    return solution._replace(
        factors=factors, chi2=chi2, is_solved=is_solved, remaining_gain=remaining_gain
    )


def _negligible_gain(chi2: Array, previous: Previous | None) -> Array:
    """Return the gain that would not matter to a comparison with the previous point."""
    if previous is None:
        return np.zeros(chi2.shape)
    difference = np.abs(chi2 - previous.chi2)
    return np.where(difference < np.inf, _COMPARISON_TOLERANCE * difference, 0.0)


def _secant_correction(
    solution: Projection, step: Array, move: Array, shrinkage: Array
) -> Array:
    """Return a correction to a step, given by how much the last move has shrunk it.

    A quadratic model whose curvature is only the expected one converges linearly. This
    secant rule (Anderson 1965, J. ACM 12, 547) supplies the true one along the path.
    """
    s, m, y = (times(solution.r_factor, each) for each in (step, move, shrinkage))
    weight = dot(s, y) / dot(y, y)
    return np.where(dot(m, y) > 0, weight * (move - shrinkage), 0.0)
