"""The best amplitudes for given nonlinear parameters: a linear least-squares problem.

Upper limits and magnitudes make it only nearly one. Newton's method then repeats it,
with the same columns, so the model is still evaluated once.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, sum_of_squares, take
from .._statistic.interface import QuadraticModel, Statistic
from .least_squares import QR, back_substitute, bounded_solution, times

_NEWTON_STEPS = 40  # enough to follow limits alone until chi-squared is rounding
_TOLERANCE = 1e-13  # of chi-squared: well below what the descent must resolve


class LinearModel(NamedTuple):
    """Predictions of the form baseline + sum(column * factor)."""

    baseline: Array
    columns: list[Array]
    bounds: tuple[Array, Array] | None  # on the factors, if there are any

    def __call__(self, factors: Array) -> Array:
        pairs = zip(self.columns, factors, strict=True)
        return sum((column * factor for column, factor in pairs), start=self.baseline)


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


def best_factors(model: LinearModel, statistic: Statistic, guess: Array) -> Projection:
    """Minimise chi-squared. The ``guess`` is needed only if it is not quadratic."""
    batch = guess.shape[1]
    if statistic.is_quadratic:
        return _project(model, statistic.quadratic_model(None), batch)
    factors, chi2 = _newton(model, statistic, guess)
    quadratic = statistic.quadratic_model(model(factors))
    return _project(model, quadratic, batch)._replace(factors=factors, chi2=chi2)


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
    model: LinearModel, statistic: Statistic, guess: Array
) -> tuple[Array, Array]:
    """Go downhill from the better of the guess and the solution nearest the data."""
    batch = guess.shape[1]
    factors, chi2 = guess.copy(), statistic.cost(model(guess)) + np.zeros(batch)
    if not model.columns:
        return factors, chi2
    trial = _project(model, statistic.rough_model(), batch).factors
    members, length = np.arange(batch), np.full(batch, 4.0)
    for _ in range(_NEWTON_STEPS):
        new = statistic.cost(model(trial))
        gain = chi2[members] - new
        is_better = gain > 0
        factors[:, members[is_better]] = trial[:, is_better]
        chi2[members[is_better]] = new[is_better]

        on = np.flatnonzero(
            ~(np.abs(gain) <= _TOLERANCE * new) & (chi2[members] < np.inf)
        )
        if not on.size:
            break
        members, length = members[on], np.where(is_better, 1.0, length / 4)[on]
        model, statistic = take(model, on), statistic.take(on)
        best = factors[:, members]
        quadratic = statistic.quadratic_model(model(best))
        goal = _project(model, quadratic, on.size).factors
        trial = np.where(length == 1, goal, best + length * (goal - best))
    return factors, chi2
