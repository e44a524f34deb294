"""The Jacobian of the residuals, as its R factor, from adaptive finite differences.

Near given values, the whitened residuals are r + J x for a step x in the unknowns. With
the factorisation J = Q R and the rotated residuals q = Q^T r,

    chi2(x) = chi2(0) - |q|^2 + |R x + q|^2.

So R and q hold all that a descent needs, and R^T R is the Gauss-Newton Hessian of
chi2 / 2. J itself is not kept.

The amplitudes' columns of J are exact, and come first. That of a nonlinear parameter v
is the difference (r(v + h) - r(v)) / h, taken backwards at an upper bound. A parameter
may have any unit, and a start may be off by decades, so h is not a fixed fraction of v.
It is chosen to change the whitened model by the fraction `DIFFERENCE` of its norm N:

    ideal h = h DIFFERENCE N / |r(v + h) - r(v)|,    N^2 = chi2 + chi2 of no model.

The ideal h is used at the next iteration, or at once if h was far from it.

Values and q have the shape (unknowns, batch), R has the shape (columns, rows, batch),
and h has the shape (nonlinear parameters, batch).
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from .._data.batches import dot, take
from .._objective.objective import Objective
from .._objective.parameters import Values, with_values
from .._statistic.interface import QuadraticModel
from .amplitudes import LinearModel, Previous, Projection, best_factors
from .unknowns import Unknowns

# About the square root of a model's rounding error, which balances that error against
# the truncation error of a one-sided difference.
DIFFERENCE = 1e-7
# The limits of h, as fractions of the value. With a longer one the model's curvature
# would show, and a shorter one, of under 500 ulp, would itself be rounded.
_LONGEST, _SHORTEST = 1e-4, 1e-13
# h stays within this factor of the start, so it neither vanishes nor overflows.
_RANGE = 1e40
# A difference is repeated if h is off by more than this factor. Within it, the
# derivative still has four or five digits.
_MOST_MISMATCH = 300
# One attempt changes h by at most this factor, since a change of zero would ask for an
# infinite one. The attempts together can thus cross the whole range.
_MOST_GROWTH, _ATTEMPTS = 1e8, 10


class Linearization(NamedTuple):
    """Chi-squared near some values."""

    values: Array  # with the best amplitudes
    chi2: Array
    r_factor: Array  # R
    residuals: Array  # q
    steps: Array  # the ideal h, for the next derivatives
    is_solved: Array  # whether the amplitudes have reached their best
    remaining_gain: Array  # what they could still gain: see `Projection`
    predicted: Array  # None if the statistic is quadratic, and so has no use for it


class _Origin(NamedTuple):
    """The point from which finite differences are taken."""

    nonlinear: Array
    values: Values  # of every parameter
    predicted: Array
    quadratic: QuadraticModel
    norm: Array  # N

    def take(self, members: Array) -> "_Origin":
        arrays = take(self._replace(quadratic=None), members)  # type: ignore[arg-type]
        return arrays._replace(quadratic=self.quadratic.take(members))


def first_steps(unknowns: Unknowns, start: Array) -> Array:
    """Guess the steps for the derivatives by the nonlinear parameters."""
    rows = unknowns.nonlinear_rows
    return DIFFERENCE * np.where(
        start[rows] == 0, unknowns.sizes[rows], np.abs(start[rows])
    )


def project(
    objective: Objective,
    unknowns: Unknowns,
    at: Array,
    memo: Memo,
    previous: Previous | None = None,
) -> tuple[Array, Values, Projection]:
    """Solve for the amplitudes, at the nonlinear values in ``at``.

    Return the new values of the unknowns, those of every parameter, and the solution.
    """
    rows, powers = unknowns.amplitude_rows, unknowns.powers
    values = with_values(objective.values, unknowns.indices, at)
    baseline, columns = unknowns.columns(objective, values, memo)
    model = LinearModel(baseline, columns, unknowns.factor_bounds)
    if unknowns.has_powers:
        best = best_factors(model, objective.statistic, at[rows] ** powers, previous)
        low, high = unknowns.low[rows], unknowns.high[rows]
        on_bounds = [best.factors <= low**powers, best.factors >= high**powers]
        amplitudes = np.select(on_bounds, [low, high], best.factors ** (1 / powers))
    else:
        best = best_factors(model, objective.statistic, at[rows], previous)
        amplitudes = best.factors
    values = with_values(values, unknowns.amplitudes, amplitudes)
    return np.concatenate([amplitudes, at[unknowns.nonlinear_rows]]), values, best


def linearize(
    objective: Objective,
    unknowns: Unknowns,
    at: Array,
    steps: Array,
    others: dict[int, Array] | None = None,
    previous: Previous | None = None,
) -> Linearization:
    """Solve for the amplitudes at these values, and differentiate there.

    ``steps`` are the h to try first. ``others`` maps the indices of further parameters
    to their h, and their columns come last. For ``previous``, see `best_factors`.
    """
    others = others or {}
    memo = objective.new_memo()
    at, values, best = project(objective, unknowns, at, memo, previous)
    first, batch = len(unknowns.amplitudes), at.shape[1]
    r_factor, residuals = best.r_factor, best.residuals

    if count := len(steps) + len(others):
        # Each column is h times that of J, and the last holds the residuals.
        matrix = np.empty((count + 1, len(best.remainder), batch))
        matrix[-1] = best.remainder
        h, squares = np.ones((2, count, batch))
        if n := len(steps):
            predicted = objective.predict(values, memo)
            norm = np.sqrt(best.chi2 + objective.statistic.signal)
            origin = _Origin(at[first:], values, predicted, best.quadratic, norm)
            h[:n], squares[:n], steps = _differences(
                objective, unknowns, origin, steps, memo, matrix[:n]
            )
            if (scatter := objective.parameters.scatter) in unknowns.nonlinear:
                k = unknowns.nonlinear.index(scatter)
                if not at[first + k].all():
                    matrix[k], h[k] = _difference_at_zero_scatter(
                        objective, origin, memo, matrix[k], h[k]
                    )
                    squares[k] = dot(matrix[k], matrix[k])
        for k, (index, step) in enumerate(others.items(), n):
            matrix[k] = _derivative_of_columns(
                objective, unknowns, values, best, index, step, memo
            )
            squares[k] = dot(matrix[k], matrix[k])

        # Extend the QR factorisation of the amplitudes' columns by these.
        coordinates = best.qr.coordinates_of(matrix, squares)
        r_factor = np.zeros((first + count, *coordinates.shape[1:]))
        r_factor[:first, :first] = best.r_factor
        r_factor[first:] = coordinates[:-1] / h[:, None]
        residuals = coordinates[-1]
        residuals[:first] = best.residuals

    if unknowns.has_powers:  # the chain rule, from the factors to the amplitudes
        slopes = _slopes_of_powers(at[:first], unknowns.powers, best.r_factor)
        r_factor[:first] *= slopes[:, None]
    predicted = None
    if not objective.statistic.is_quadratic:
        predicted = best.model(best.factors) + np.zeros(batch)
    is_solved = np.full(batch, best.is_solved)
    remaining_gain = np.full(batch, best.remaining_gain)
    return Linearization(
        at, best.chi2, r_factor, residuals, steps, is_solved, remaining_gain, predicted
    )


def _slopes_of_powers(amplitudes: Array, powers: Array, r_factor: Array) -> Array:
    """Return d(a^n) / da.

    At a = 0 that would vanish, so return the slope of the secant to the point at which
    a^n equals its error.
    """
    errors = 1 / np.sqrt(dot(r_factor, r_factor))
    is_zero = (amplitudes == 0) & (errors < np.inf)
    return np.where(
        is_zero, errors ** (1 - 1 / powers), powers * amplitudes ** (powers - 1)
    )


def _derivative_of_columns(
    objective: Objective,
    unknowns: Unknowns,
    values: Values,
    best: Projection,
    index: int,
    step: Array,
    memo: Memo,
) -> Array:
    """Return a column of J from the derivatives of the baseline and the columns.

    If the whole batch shares those, the model is evaluated for one member only.
    """
    moved = with_values(values, [index], [values[index] + step])
    baseline, columns = unknowns.columns(objective, moved, memo)
    pairs = zip(columns, best.model.columns, strict=True)
    derivative = LinearModel(
        (baseline - best.model.baseline) / step,
        [(new - old) / step for new, old in pairs],
        None,
    )
    return best.quadratic.whiten(derivative(best.factors))


def _difference_at_zero_scatter(
    objective: Objective, origin: _Origin, memo: Memo, change: Array, step: Array
) -> tuple[Array, Array]:
    """Return a change in the residuals, and its h, for a scatter that is zero.

    The likelihood depends on the square of the scatter, so its derivative at zero
    vanishes even where a larger scatter would fit better. There h is raised until its
    square is one error of the variance. Elsewhere ``change`` and ``step`` are kept.
    """
    index, quadratic = objective.parameters.scatter, origin.quadratic
    assert index is not None
    variance = np.zeros(change.shape)
    variance[-1] = 1  # the last row of a prediction is the scatter's square
    column = quadratic.whiten(variance)
    residuals = quadratic.whiten(origin.predicted) - quadratic.target
    is_downhill = (origin.values[index] == 0) & (dot(column, residuals) < 0)
    step = np.where(is_downhill, dot(column, column) ** -0.25, step)
    varied = objective.predict(with_values(origin.values, [index], [step]), memo)
    return np.where(
        is_downhill, quadratic.whiten(varied - origin.predicted), change
    ), step


def _differences(
    objective: Objective,
    unknowns: Unknowns,
    origin: _Origin,
    steps: Array,
    memo: Memo,
    changes: Array,
    attempts: int = _ATTEMPTS,
) -> tuple[Array, Array, Array]:
    """Write r(v + h) - r(v) into ``changes``, for each nonlinear parameter v.

    Return the h that were taken, the squared norms of the changes, and the ideal h.
    """
    rows, values = unknowns.nonlinear_rows, origin.nonlinear
    forward = values + steps
    moved = np.where(forward > unknowns.high[rows], values - steps, forward)
    for change, index, value in zip(changes, unknowns.nonlinear, moved, strict=True):
        varied = objective.predict(with_values(origin.values, [index], [value]), memo)
        origin.quadratic.whiten(
            np.subtract(varied, origin.predicted, out=change), change
        )
    squares = np.fmin(dot(changes, changes), np.inf)
    growth = DIFFERENCE * origin.norm / np.sqrt(squares)
    if not squares.max() < np.inf:  # the model has no value at some v + h
        changes[:] = np.where(squares[:, None] < np.inf, changes, 0.0)
        squares[squares == np.inf] = 0
    limited = np.minimum(np.maximum(growth, 1 / _MOST_GROWTH), _MOST_GROWTH)
    ideal = _limited(steps * np.where(growth >= 0, limited, 1.0), values, unknowns)
    taken = moved - values

    is_off = (ideal > _MOST_MISMATCH * steps) | (steps > _MOST_MISMATCH * ideal)
    if attempts == 1:
        # If the change is still far too large, h has crossed a jump in the model, and
        # the difference is no derivative.
        is_smooth = ~(steps > _MOST_MISMATCH * ideal)
        changes *= is_smooth[:, None]
        squares *= is_smooth
    elif is_off.any():
        again = np.flatnonzero(is_off.any(axis=0) & (origin.norm < np.inf))
        if again.size:
            part = np.empty((*changes.shape[:2], again.size))
            taken[:, again], squares[:, again], ideal[:, again] = _differences(
                objective.take(again),
                unknowns,
                origin.take(again),
                np.where(is_off, ideal, steps)[:, again],
                objective.new_memo(),
                part,
                attempts - 1,
            )
            changes[..., again] = part
    return taken, squares, ideal


def scale_of(value: Array, low: Array, size: Array) -> Array:
    """Return the range over which a model is taken to be smooth in a parameter."""
    return np.where((low >= 0) & (value > 0), value, np.maximum(np.abs(value), size))


def _limited(steps: Array, values: Array, unknowns: Unknowns) -> Array:
    """Return steps that are lost neither in rounding nor in the model's curvature."""
    rows = unknowns.nonlinear_rows
    low, high, sizes = unknowns.low[rows], unknowns.high[rows], unknowns.sizes[rows]
    # Where a parameter has almost no effect, the ideal step exceeds its scale. A small
    # fraction of that step is then taken, which is just enough to see a change.
    scales = np.maximum(scale_of(values, low, sizes), steps)
    steps = np.minimum(steps, _LONGEST * scales)
    shortest = _SHORTEST * np.abs(values) + sizes / _RANGE
    longest = np.minimum(_RANGE * sizes, (high - low) / 2)
    return np.minimum(np.maximum(steps, shortest), longest)
