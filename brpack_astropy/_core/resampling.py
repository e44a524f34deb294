"""A shortcut for a smooth function of one very long array.

Where logarithms are vectorised, a spline in ln(x) cannot be as cheap as a closed
form. But the leading bits of a float are already a logarithmic cell number, and
parabolas in x itself need neither a logarithm nor an exponential.
"""

from collections.abc import Callable

import numpy as np

from .arguments import Operand
from .arrays import Array

Smooth = Callable[[Array, Array, Array], Array]  # of frequency, temperature and Z

_SHIFT = 52 - 9  # 512 cells in an octave: the parabolas are then good to 5e-10
_POINTS_PER_CELL = 12  # that make it pay
_FEWEST_POINTS = 100_000
_MOST_CURVES = 16


def resampled(
    function: Smooth, frequency: Operand, temperature: Operand, charge: Operand
) -> Smooth:
    """Return an equal function that is faster on these operands, or the same one."""
    operands = frequency, temperature
    along = int(temperature.raw.size > frequency.raw.size)
    many, few = operands[along], operands[1 - along]
    if (
        many.raw.size < _FEWEST_POINTS
        or few.raw.size > _MOST_CURVES
        or charge.raw.size > 1
        or not all(1e-50 < each.low <= each.high < 1e50 for each in operands)
    ):
        return function
    first, last = (np.array([many.low, many.high]).view(np.int64) >> _SHIFT).tolist()
    cells = last - first + 1
    if many.raw.size < _POINTS_PER_CELL * cells:
        return function
    half_cells = np.arange(2 * first, 2 * last + 3, dtype=np.int64)
    samples = (half_cells << (_SHIFT - 1)).view(np.float64)
    tables: dict[bytes, Array] = {}

    def fast(nu: Array, kelvin: Array, Z: Array) -> Array:
        x, other = (kelvin, nu) if along else (nu, kelvin)
        key = other.tobytes()
        if key not in tables:
            pair = samples, other.reshape(-1, 1) if other.ndim else other
            values = function(pair[along], pair[1 - along], Z)
            tables[key] = _parabolas(samples, np.atleast_2d(values))
        cell = x.view(np.int64) >> _SHIFT
        if other.ndim:
            cell = cell + (cells * np.arange(other.size).reshape(other.shape) - first)
        else:
            cell -= first
        chosen = tables[key].take(cell, axis=0, mode="clip")
        value = chosen[..., 2] * x
        value += chosen[..., 1]
        value *= x
        value += chosen[..., 0]
        return value

    return fast


def _parabolas(x: Array, y: Array) -> Array:
    """Fit the ends and middle of each cell. Rows of four are the fastest to gather."""
    left, middle = x[:-1:2], x[1::2]
    slope = (y[:, 1::2] - y[:, :-1:2]) / (middle - left)
    next_slope = (y[:, 2::2] - y[:, 1::2]) / (middle - left)
    table = np.empty((*slope.shape, 4))
    table[..., 2] = curvature = (next_slope - slope) / (x[2::2] - left)
    table[..., 1] = slope - curvature * (left + middle)
    table[..., 0] = y[:, :-1:2] - left * (slope - curvature * middle)
    return table.reshape(-1, 4)
