"""Chi-squared near given shapes, from finite differences that find their own size."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from .._data.batches import as_rows, dot, take
from .._objective.objective import Objective
from .._objective.parameters import Values, with_values
from .amplitudes import LinearModel, Projection, best_amounts
from .unknowns import Unknowns

# A step should change the model by this share: about the root of the rounding error.
DIFFERENCE = 1e-7
_LONGEST = 1e-4  # of a value, beyond which the model's curvature would show
_SHORTEST = 1e-13  # of a value, below which the step itself would be rounded
_RANGE = 1e40  # by which a start may be off, and its derivative still be found
_SLACK = 300  # by which a step may be off before it is taken again
_ATTEMPTS = 10


class Linearization(NamedTuple):
    """Residuals r + R x for a step x, rotated so that R is a triangle."""

    values: Array  # with the best amplitudes
    chi2: Array
    triangle: Array
    residuals: Array
    steps: Array  # for the next derivatives by the shapes


def first_steps(unknowns: Unknowns, start: Array) -> Array:
    """Guess the steps for the derivatives by the shapes."""
    rows = unknowns.of_shapes
    return DIFFERENCE * np.where(
        start[rows] == 0, unknowns.sizes[rows], np.abs(start[rows])
    )


def project(
    objective: Objective, unknowns: Unknowns, at: Array, memo: Memo
) -> tuple[Array, Values, Projection]:
    """Solve for the amplitudes. Return the unknowns' values, and every parameter's."""
    rows, powers = unknowns.of_amplitudes, unknowns.powers
    values = with_values(objective.values, unknowns.indices, at)
    low, high = unknowns.low[rows], unknowns.high[rows]
    model = LinearModel(
        *unknowns.columns(objective, values, memo), low**powers, high**powers
    )
    if np.all(powers == 1):
        best = best_amounts(model, objective.noise, at[rows])
        amplitudes = best.amounts
    else:
        best = best_amounts(model, objective.noise, at[rows] ** powers)
        on_bounds = [best.amounts <= model.low, best.amounts >= model.high]
        amplitudes = np.select(on_bounds, [low, high], best.amounts ** (1 / powers))
    values = with_values(values, unknowns.amplitudes, amplitudes)
    return np.concatenate([amplitudes, at[unknowns.of_shapes]]), values, best


def linearize(
    objective: Objective,
    unknowns: Unknowns,
    at: Array,
    steps: Array,
    others: dict[int, Array] | None = None,
) -> Linearization:
    """Solve for the amplitudes at these shapes, and differentiate there.

    ``others`` are further parameters to differentiate by, with their steps.
    """
    memo, batch, count = Memo(), at.shape[1], len(unknowns.amplitudes)
    at, values, best = project(objective, unknowns, at, memo)
    steps = steps.copy()
    if unknowns.shapes:
        size = np.sqrt(best.chi2 + objective.noise.signal)
        here = _Here(values, objective.predict(values, memo), best.slopes, size)
        for k in range(len(steps)):
            column, steps[k] = _derivative(
                objective, unknowns, count + k, here, steps[k], memo
            )
            best.basis.add(column)
    for index, step in (others or {}).items():
        # The change in the columns is cheap, if the batch shares them.
        rest, columns = unknowns.columns(
            objective, with_values(values, [index], [values[index] + step]), memo
        )
        changes = [
            (new - old) / step
            for new, old in zip(columns, best.model.columns, strict=True)
        ]
        slope = best.model._replace(
            rest=(rest - best.model.rest) / step, columns=changes
        )
        best.basis.add(objective.noise.whiten(best.slopes, slope(best.amounts)))
    triangle = best.basis.triangle(batch)
    if np.any(unknowns.powers != 1):
        powers = unknowns.powers
        triangle[:count] *= (powers * at[:count] ** (powers - 1))[:, None]
    residuals = [*best.shares, *best.basis.resolve(best.remainder, count)[0]]
    return Linearization(at, best.chi2, triangle, as_rows(residuals, batch), steps)


class _Here(NamedTuple):
    values: Values
    predicted: Array
    slopes: Array
    size: Array  # of the model, in errors


def _derivative(
    objective: Objective,
    unknowns: Unknowns,
    row: int,
    here: _Here,
    step: Array,
    memo: Memo,
    attempts: int = _ATTEMPTS,
) -> tuple[Array, Array]:
    """Return the derivative of the residuals by one unknown, and its ideal step."""
    index = unknowns.indices[row]
    value = here.values[index]
    moved = value + np.where(value + step > unknowns.high[row], -step, step)
    varied = objective.predict(with_values(here.values, [index], [moved]), memo)
    change = objective.noise.whiten(here.slopes, varied - here.predicted)
    effect = np.sqrt(dot(change, change))
    column = change / (moved - value)
    if not np.isfinite(effect).all():
        column = np.where(effect < np.inf, column, 0.0)
        effect = np.fmin(effect, np.inf)

    growth = np.clip(DIFFERENCE * here.size / effect, 1e-8, 1e8)
    ideal = _limited(step * np.where(growth > 0, growth, 1.0), value, unknowns, row)
    is_off = (ideal > _SLACK * step) | (step > _SLACK * ideal)
    again = np.flatnonzero(is_off & (here.size < np.inf))
    if again.size and attempts > 1:
        column[:, again], ideal[again] = _derivative(
            objective.take(again),
            unknowns,
            row,
            take(here, again),
            ideal[again],
            Memo(),
            attempts - 1,
        )
    return column, ideal


def scale_of(value: Array, low: Array, size: Array) -> Array:
    """Return the range over which a model is taken to be smooth in a parameter."""
    return np.where((low >= 0) & (value > 0), value, np.maximum(np.abs(value), size))


def _limited(step: Array, value: Array, unknowns: Unknowns, row: int) -> Array:
    """Return a step that is lost neither in rounding nor in the model's curvature."""
    (low,), (high,), (size,) = (
        unknowns.low[row],
        unknowns.high[row],
        unknowns.sizes[row],
    )
    scale = scale_of(value, low, size)
    # A longer step is taken only as far as is needed to see any change at all.
    step = np.minimum(step, _LONGEST * np.maximum(scale, step))
    shortest = _SHORTEST * np.abs(value) + size / _RANGE
    return np.minimum(np.maximum(step, shortest), min(_RANGE * size, (high - low) / 2))
