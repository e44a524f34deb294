"""The best amplitudes for given shapes, which are a linear least-squares problem.

Upper limits and magnitudes make it only nearly one. Newton's method then repeats it,
with the same columns, so the model is still evaluated once.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, sum_of_squares, take
from .._objective.noise import Noise, Parabola
from .least_squares import Basis, bounded_solution, times

_NEWTON_STEPS = 40  # enough to follow limits alone until chi-squared is rounding
_TOLERANCE = 1e-13  # of chi-squared: well below what the descent must resolve


class LinearModel(NamedTuple):
    """Predictions of the form rest + sum(column * amount), with bounded amounts."""

    rest: Array
    columns: list[Array]
    low: Array
    high: Array

    def __call__(self, amounts: Array) -> Array:
        pairs = zip(self.columns, amounts, strict=True)
        return sum((column * amount for column, amount in pairs), start=self.rest)


class Projection(NamedTuple):
    """The best amounts, and the residuals there, in the basis of their columns."""

    model: LinearModel
    amounts: Array
    chi2: Array
    slopes: Array  # of the `Parabola`
    basis: Basis
    shares: Array  # of the residuals along the basis, which only a bound leaves
    remainder: Array  # the rest of the residuals


def best_amounts(model: LinearModel, noise: Noise, guess: Array) -> Projection:
    """Minimise chi-squared. The ``guess`` is needed only if it is no parabola."""
    batch = guess.shape[1]
    if noise.is_gaussian:
        return _project(model, noise, noise.parabola(), batch)
    amounts, chi2 = _newton(model, noise, guess)
    parabola = noise.parabola(model(amounts))
    return _project(model, noise, parabola, batch)._replace(amounts=amounts, chi2=chi2)


def _project(
    model: LinearModel, noise: Noise, parabola: Parabola, batch: int
) -> Projection:
    slopes, aim = parabola
    basis = Basis(noise.whiten(slopes, column) for column in model.columns)
    offset = noise.whiten(slopes, model.rest) - aim if model.rest.any() else -aim
    along, remainder = basis.resolve(offset)
    triangle, shares = basis.triangle(batch), as_rows(along, batch)
    amounts = bounded_solution(triangle, -shares, model.low, model.high)
    is_held = (amounts <= model.low) | (amounts >= model.high)
    shares = (shares + times(triangle, amounts)) * is_held.any(axis=0)
    chi2 = sum_of_squares(remainder) + sum_of_squares(shares)
    return Projection(model, amounts, chi2, slopes, basis, shares, remainder)


def _newton(model: LinearModel, noise: Noise, guess: Array) -> tuple[Array, Array]:
    """Go downhill from the better of the guess and the solution nearest the data."""
    batch = guess.shape[1]
    amounts, chi2 = guess.copy(), noise.chi2(model(guess)) + np.zeros(batch)
    if not model.columns:
        return amounts, chi2
    trial = _project(model, noise, noise.parabola(), batch).amounts
    members, length = np.arange(batch), np.full(batch, 4.0)
    for _ in range(_NEWTON_STEPS):
        new = noise.chi2(model(trial))
        gain = chi2[members] - new
        is_better = gain > 0
        amounts[:, members[is_better]] = trial[:, is_better]
        chi2[members[is_better]] = new[is_better]

        on = np.flatnonzero(
            ~(np.abs(gain) <= _TOLERANCE * new) & (chi2[members] < np.inf)
        )
        if not on.size:
            break
        members, length = members[on], np.where(is_better, 1.0, length / 4)[on]
        model, noise, best = take(model, on), noise.take(on), amounts[:, members]
        goal = _project(model, noise, noise.parabola(model(best)), on.size).amounts
        trial = np.where(length == 1, goal, best + length * (goal - best))
    return amounts, chi2
