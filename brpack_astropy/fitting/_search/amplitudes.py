"""The best amplitudes for given nonlinear parameters: a linear least-squares problem.

Limits, magnitudes, unequal errors and a scatter make it only nearly one. Newton's
method then repeats it, with the same columns, so the model is still evaluated once.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, dot, select, sum_of_squares, take
from .._statistic.interface import QuadraticModel, Statistic
from .least_squares import QR, back_substitute, bounded_solution, times

_NEWTON_STEPS = 40  # enough to follow limits alone until chi-squared is rounding
_TOLERANCE = 1e-13  # of chi-squared: well below what the descent must resolve
_SHARE_LEFT = 0.003  # of the difference from the previous point
_UNSOLVED = 1e-5  # of chi-squared: as steep as the end of a descent may be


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
    """The best factors, and the residuals there, resolved along their columns."""

    model: LinearModel
    factors: Array
    chi2: Array
    quadratic: QuadraticModel
    qr: QR
    r_factor: Array
    shares: Array  # of the residuals along the columns, which only a bound leaves
    remainder: Array  # the rest of the residuals
    is_solved: Array = np.True_  # or else Newton's method has stopped short
    slack: Array = 0.0  # what is left to gain, because a comparison does not need it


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
    qr = QR(quadratic.whiten(column) for column in model.columns)
    target, has_baseline = quadratic.target, model.baseline.any()
    offset = quadratic.whiten(model.baseline) - target if has_baseline else -target
    along, remainder = qr.resolve(offset)
    r_factor, shares = qr.r_factor(batch), as_rows(along, batch)
    chi2 = sum_of_squares(remainder)
    if model.bounds is None:
        factors, shares = back_substitute(r_factor, -shares), np.zeros(shares.shape)
        chi2 = chi2 if chi2.size == batch else np.repeat(chi2, batch)
    else:
        low, high = model.bounds
        factors = bounded_solution(r_factor, -shares, low, high)
        is_held = (factors <= low) | (factors >= high)
        shares = (shares + times(r_factor, factors)) * is_held.any(axis=0)
        chi2 = chi2 + sum_of_squares(shares)
    return Projection(model, factors, chi2, quadratic, qr, r_factor, shares, remainder)


def _newton(
    model: LinearModel, statistic: Statistic, guess: Array, previous: Previous | None
) -> Projection:
    """Go downhill from the guess, or from the minimum of a first quadratic model.

    The previous point's model is a function of the predictions, so it holds for new
    columns too.
    """
    batch = guess.shape[1]
    factors, chi2 = guess.copy(), statistic.cost(model(guess)) + np.zeros(batch)
    first = (
        statistic.quadratic_model(previous.predicted)
        if previous
        else statistic.rough_model()
    )
    trial = _project(model, first, batch).factors
    members, is_on = np.arange(batch), np.ones(batch, dtype=bool)
    own_model, own = model, statistic
    length, last, last_step = np.ones(batch), guess, np.full(guess.shape, np.nan)
    for count in range(_NEWTON_STEPS):
        new = own.cost(own_model(trial))
        gain = chi2[members] - new
        is_better = is_on & (gain > 0)
        factors[:, members[is_better]] = trial[:, is_better]
        chi2[members[is_better]] = new[is_better]

        best = factors[:, members]
        quadratic = own.quadratic_model(own_model(best))
        here = _project(own_model, quadratic, members.size)
        step, least = here.factors - best, _TOLERANCE * chi2[members]
        enough = np.fmax(least, _allowance(chi2, previous)[members])
        is_on &= sum_of_squares(times(here.r_factor, step)) > enough
        if count:
            is_on &= ~(np.abs(gain) <= least)
            length = np.where(is_better, 1.0, length / 4)
        if not is_on.any():
            break
        goal = here.factors + _correction(here, step, best - last, last_step - step)
        trial = np.where(length == 1, goal, best + length * step)
        if model.bounds is not None:
            trial = np.clip(trial, *model.bounds)
        last, last_step = best, step
        if 2 * np.count_nonzero(is_on) <= members.size:
            on = np.flatnonzero(is_on)
            own_model, own = take(own_model, on), own.take(on)
            members, is_on, length, trial, last, last_step = select(
                (members, is_on, length, trial, last, last_step), on
            )
    if members.size < batch:
        here = _project(model, statistic.quadratic_model(model(factors)), batch)
    left = sum_of_squares(times(here.r_factor, here.factors - factors))
    is_solved = ~(left > _UNSOLVED * (1 + chi2))
    slack = np.fmin(left, _allowance(chi2, previous))
    return here._replace(factors=factors, chi2=chi2, is_solved=is_solved, slack=slack)


def _allowance(chi2: Array, previous: Previous | None) -> Array:
    """Return how much may be left to gain, when chi-squared is only to be compared."""
    if previous is None:
        return np.zeros(chi2.shape)
    difference = np.abs(chi2 - previous.chi2)
    return np.where(difference < np.inf, _SHARE_LEFT * difference, 0.0)


def _correction(here: Projection, step: Array, move: Array, shrinkage: Array) -> Array:
    """Return what a step lacks, given how the last move has shrunk the step.

    A quadratic model whose curvature is only the expected one converges linearly. This
    secant rule (Anderson 1965, J. ACM 12, 547) supplies the true one along the path.
    """
    s, m, y = (times(here.r_factor, each) for each in (step, move, shrinkage))
    share = dot(s, y) / dot(y, y)
    return np.where(dot(m, y) > 0, share * (move - shrinkage), 0.0)
