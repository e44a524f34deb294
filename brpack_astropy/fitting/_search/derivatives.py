"""The Jacobian of the residuals, from finite differences that find their own size.

Near given values, the whitened residuals are r + J x for a step x. With J = Q R and
q = Q^T r, chi-squared is |R x + q|^2 and a constant. The amplitudes' columns of J are
exact, and come first. Any other is (r(v + h) - r(v)) / h, where h is chosen from the
last such difference so that it changes the model by the share `DIFFERENCE`.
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

DIFFERENCE = 1e-7  # about the root of the rounding error
_LONGEST = 1e-4  # of a value, beyond which the model's curvature would show
_SHORTEST = 1e-13  # of a value, below which the step itself would be rounded
_RANGE = 1e40  # by which a start may be off, and its derivative still be found
_SLACK = 300  # by which a step may be off before it is taken again
_ATTEMPTS = 10


class Linearization(NamedTuple):
    """Chi-squared near some values, as R and q."""

    values: Array  # with the best amplitudes
    chi2: Array
    r_factor: Array
    residuals: Array
    steps: Array  # h, for the next derivatives by the nonlinear parameters
    is_solved: Array  # whether the amplitudes have reached their best
    slack: Array  # in chi-squared: what they were allowed to fall short by
    predicted: Array  # None if the statistic is quadratic, and so has no use for it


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
    """Solve for the amplitudes. Return the unknowns' values, and every parameter's."""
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

    ``others`` are further parameters to differentiate by, with their steps. For
    ``previous``, see `best_factors`.
    """
    memo, first, others = objective.new_memo(), len(unknowns.amplitudes), others or {}
    at, values, best = project(objective, unknowns, at, memo, previous)
    r_factor, residuals, count = best.r_factor, best.shares, len(steps) + len(others)
    if count:
        matrix = np.empty((count + 1, len(best.remainder), at.shape[1]))
        matrix[-1] = best.remainder
        lengths, squares = np.ones((2, count, at.shape[1]))
        if own := len(steps):
            size = np.sqrt(best.chi2 + objective.statistic.signal)
            here = _Here(
                at[first:],
                values,
                objective.predict(values, memo),
                best.quadratic,
                size,
            )
            lengths[:own], squares[:own], steps = _differences(
                objective, unknowns, here, steps, memo, matrix[:own]
            )
            if (scatter := objective.parameters.scatter) in unknowns.nonlinear:
                k = unknowns.nonlinear.index(scatter)
                if not at[first + k].all():
                    matrix[k], lengths[k] = _leaving_zero(
                        objective, here, memo, matrix[k], lengths[k]
                    )
                    squares[k] = dot(matrix[k], matrix[k])
        for k, (index, step) in enumerate(others.items(), own):
            matrix[k] = _derivative_of_columns(
                objective, unknowns, values, best, index, step, memo
            )
            squares[k] = dot(matrix[k], matrix[k])
        coordinates = best.qr.coordinates_of(matrix, squares)
        r_factor = np.zeros((first + count, *coordinates.shape[1:]))
        r_factor[:first, :first] = best.r_factor
        r_factor[first:] = coordinates[:-1] / lengths[:, None]
        residuals = coordinates[-1]
        residuals[:first] = best.shares
    if unknowns.has_powers:
        r_factor[:first] *= _slopes_of_powers(
            at[:first], unknowns.powers, best.r_factor
        )[:, None]
    is_solved, slack = (np.full(at.shape[1], x) for x in (best.is_solved, best.slack))
    predicted = (
        None
        if objective.statistic.is_quadratic
        else best.model(best.factors) + np.zeros(at.shape[1])
    )
    return Linearization(
        at, best.chi2, r_factor, residuals, steps, is_solved, slack, predicted
    )


def _slopes_of_powers(amplitudes: Array, powers: Array, r_factor: Array) -> Array:
    """Return d(a^n) / da. At a = 0, return its mean up to the error of a^n."""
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
    """Differentiate by way of the columns, which is cheap if the batch shares them."""
    moved = with_values(values, [index], [values[index] + step])
    baseline, columns = unknowns.columns(objective, moved, memo)
    pairs = zip(columns, best.model.columns, strict=True)
    derivative = LinearModel(
        (baseline - best.model.baseline) / step,
        [(new - old) / step for new, old in pairs],
        None,
    )
    return best.quadratic.whiten(derivative(best.factors))


class _Here(NamedTuple):
    nonlinear: Array
    values: Values  # of every parameter
    predicted: Array
    quadratic: QuadraticModel
    size: Array  # of the model, in errors

    def take(self, members: Array) -> "_Here":
        arrays = take(self._replace(quadratic=None), members)  # type: ignore[arg-type]
        return arrays._replace(quadratic=self.quadratic.take(members))


def _leaving_zero(
    objective: Objective, here: _Here, memo: Memo, change: Array, step: Array
) -> tuple[Array, Array]:
    """Lengthen the step of a scatter of zero to its error, where that leads down.

    Only its square matters to the data, so their slope at zero hides the way.
    """
    index, quadratic = objective.parameters.scatter, here.quadratic
    assert index is not None
    variance = np.zeros(change.shape)
    variance[-1] = 1
    column = quadratic.whiten(variance)
    residuals = quadratic.whiten(here.predicted) - quadratic.target
    is_down = (here.values[index] == 0) & (dot(column, residuals) < 0)
    step = np.where(is_down, dot(column, column) ** -0.25, step)
    varied = objective.predict(with_values(here.values, [index], [step]), memo)
    return np.where(is_down, quadratic.whiten(varied - here.predicted), change), step


def _differences(
    objective: Objective,
    unknowns: Unknowns,
    here: _Here,
    steps: Array,
    memo: Memo,
    changes: Array,
    attempts: int = _ATTEMPTS,
) -> tuple[Array, Array, Array]:
    """Write the change in the residuals for a step in each nonlinear parameter.

    Return the steps that were taken, the squared changes, and the ideal steps.
    """
    rows, values = unknowns.nonlinear_rows, here.nonlinear
    forward = values + steps
    moved = np.where(forward > unknowns.high[rows], values - steps, forward)
    for change, index, value in zip(changes, unknowns.nonlinear, moved, strict=True):
        varied = objective.predict(with_values(here.values, [index], [value]), memo)
        here.quadratic.whiten(np.subtract(varied, here.predicted, out=change), change)
    squares = np.fmin(dot(changes, changes), np.inf)
    growth = DIFFERENCE * here.size / np.sqrt(squares)
    if not squares.max() < np.inf:
        changes[:] = np.where(squares[:, None] < np.inf, changes, 0.0)
        squares[squares == np.inf] = 0
    growth = np.where(growth >= 0, np.minimum(np.maximum(growth, 1e-8), 1e8), 1.0)
    ideal, taken = _limited(steps * growth, values, unknowns), moved - values

    is_off = (ideal > _SLACK * steps) | (steps > _SLACK * ideal)
    if attempts == 1:
        # If no step has made a small change, this one has crossed a jump.
        is_smooth = ~(steps > _SLACK * ideal)
        changes *= is_smooth[:, None]
        squares *= is_smooth
    elif is_off.any():
        again = np.flatnonzero(is_off.any(axis=0) & (here.size < np.inf))
        if again.size:
            part = np.empty((*changes.shape[:2], again.size))
            taken[:, again], squares[:, again], ideal[:, again] = _differences(
                objective.take(again),
                unknowns,
                here.take(again),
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
    # A longer step is taken only as far as is needed to see any change at all.
    steps = np.minimum(
        steps, _LONGEST * np.maximum(scale_of(values, low, sizes), steps)
    )
    shortest = _SHORTEST * np.abs(values) + sizes / _RANGE
    longest = np.minimum(_RANGE * sizes, (high - low) / 2)
    return np.minimum(np.maximum(steps, shortest), longest)
