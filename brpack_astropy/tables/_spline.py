"""Cubic B-splines on evenly spaced knots, in one and two coordinates.

A coordinate lies in the cell i, at the position t from 0 to 1 within it:

    i + t = (coordinate - origin) / FINE_STEP.

With the four cubic B-splines B_k that are not zero on a cell,

    f = sum_k B_k(t) c[i + k]                      for a `Curve`,
    f = sum_kl B_k(t) B_l(t') c[i + k, i' + l]     for a `Surface`.

The coefficients c need no linear solve. With the central difference d of the values y
at the knots, c = (1 - d^2 / 6 + (1 / 36 + 1 / 720) d^4) y, so an axis loses two knots
at each end, and has three more coefficients than cells. For evaluation, c is turned
into *cubics*, of shape (cells, 4): the coefficients of 1, t, t^2 and t^3 in each cell.

SciPy's evaluators search for the cell of each point, which takes several times as long
as all that is done here.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core.arrays import Array
from ._grid import FINE_STEP

# Row k holds the k-th of the four B-splines on a cell, in powers of the position.
_BASIS = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
# Without the 1/720 the spline would pass through the values, and its error between them
# would have one sign. With it the error is centred on zero, which halves it.
_FIT = np.array([0, 0, 1, 0, 0]) - np.array([0, 1, -2, 1, 0]) / 6
_FIT += (1 / 36 + 1 / 720) * np.array([1, -4, 6, -4, 1])

# Where one coordinate has few values, a surface is first reduced to a curve for each,
# which is 2 to 4 times as fast. Neither of these limits is critical.
_POINTS_PER_CURVE = 300  # at least, to repay making a curve of some hundred cells
_FEW_COLUMNS = 48  # always get curves, since a fit reuses those of its frequencies
_ROW, _COLUMN = 0, 1  # the axes of a surface


def spline_coefficients(values: Array) -> Array:
    """Turn values at the knots of each axis into B-spline coefficients."""
    for axis in range(values.ndim):
        windows = sliding_window_view(values, _FIT.size, axis=axis)
        values = np.einsum("...k,k", windows, _FIT)
    return values


def _locate(coordinate: Array, origin: float) -> tuple[Array, Array]:
    """Return the cell and the position in it. For NaN, the cell is arbitrary."""
    position = coordinate - origin
    position *= 1 / FINE_STEP
    cell = np.floor(position)
    position -= cell
    return cell.astype(np.intp), position


def _weights(position: Array) -> Array:
    """Return the four B-splines of each point, along a new first axis."""
    powers = np.empty((4, position.size))
    powers[0], powers[1] = 1, position.ravel()
    np.multiply(powers[1], powers[1], out=powers[2])
    np.multiply(powers[2], powers[1], out=powers[3])
    return (_BASIS @ powers).reshape(4, *position.shape)


def _as_cubics(coefficients: Array) -> Array:
    """Return one row of polynomial coefficients for each cell of the last axis."""
    cells = coefficients.shape[-1] - 3
    shifted = np.stack([coefficients[..., k : k + cells] for k in range(4)], axis=-1)
    return shifted.reshape(-1, 4) @ _BASIS


def _evaluate(cubics: Array, cell: Array, t: Array) -> Array:
    """Evaluate the cubic of each point's cell, at the position t within it."""
    c = cubics.take(cell, axis=0, mode="clip")
    return ((c[..., 3] * t + c[..., 2]) * t + c[..., 1]) * t + c[..., 0]


class Curve:
    """A spline in one coordinate, which must lie within its knots."""

    def __init__(self, coefficients: Array, origin: float) -> None:
        self._cubics = _as_cubics(coefficients)
        self._origin = origin

    def __call__(self, coordinate: Array) -> Array:
        return _evaluate(self._cubics, *_locate(coordinate, self._origin))


class Surface:
    """A spline in two coordinates, which must lie within its knots."""

    def __init__(self, coefficients: Array, origins: tuple[float, float]) -> None:
        self.coefficients = coefficients
        self.origins = origins

    def __call__(self, row: Array, column: Array) -> Array:
        """Evaluate at coordinates that broadcast.

        A coordinate with few values collapses the surface to as many curves. They
        are the same spline, so the shapes change the speed but not the result.
        """
        if 0 < column.size <= _FEW_COLUMNS:
            return self._on_curves(_COLUMN, row, column)
        if row.size == 1:
            return self._on_curves(_ROW, row, column)
        points = np.broadcast(row, column).size
        if points > 0 and min(row.size, column.size) * _POINTS_PER_CURVE <= points:
            return self._on_curves(
                _COLUMN if column.size < row.size else _ROW, row, column
            )
        row_origin, column_origin = self.origins
        row_cell, row_position = _locate(row, row_origin)
        cell, position = _locate(column, column_origin)
        stride = self.coefficients.shape[1] - 3
        cell = cell + row_cell * stride
        total = 0.0
        for k, weight in enumerate(_weights(row_position)):
            term = _evaluate(self._cubics[k * stride :], cell, position)
            term *= weight
            total += term
        return total

    def _on_curves(self, axis: int, *coordinates: Array) -> Array:
        """Evaluate on one curve for each value of the coordinate along ``axis``."""
        few, many = coordinates[axis], coordinates[1 - axis]
        cubics = _collapse(self, axis, few.tobytes())
        cell, position = _locate(many, self.origins[1 - axis])
        if few.ndim:
            starts = np.arange(0, len(cubics), len(cubics) // few.size)
            cell = cell + starts.reshape(few.shape)
        return _evaluate(cubics, cell, position)

    @cached_property
    def _cubics(self) -> Array:
        return _as_cubics(self.coefficients)


@lru_cache(maxsize=16)
def _collapse(surface: Surface, axis: int, coordinates: bytes) -> Array:
    """Return the curves that a surface has at the given values of one coordinate.

    The values come as bytes, which can be hashed. The cache makes repeated calls with
    20 frequencies four times as fast.
    """
    cell, position = _locate(np.frombuffer(coordinates), surface.origins[axis])
    lines = surface.coefficients.T if axis else surface.coefficients
    near = lines[np.clip(cell, 0, len(lines) - 4) + np.arange(4)[:, None]]
    return _as_cubics(np.einsum("kn,knc->nc", _weights(position), near))


class Stack(NamedTuple):
    """Surfaces along a third axis, which each point combines with its own weights."""

    coefficients: Array  # shape (rows, columns, surfaces)
    origins: tuple[float, float]

    def __call__(self, row: Array, column: Array, weights: Array) -> Array:
        """Evaluate, with the weights of the surfaces along their first axis."""
        row_origin, column_origin = self.origins
        row_cell, row_position = _locate(row, row_origin)
        cell, position = _locate(column, column_origin)
        _, stride, depth = self.coefficients.shape
        lines = self.coefficients.reshape(-1, depth)
        cell = cell + row_cell * stride
        weights = np.ascontiguousarray(np.moveaxis(weights, 0, -1))
        column_weights = _weights(position)
        total = 0.0
        for i, row_weight in enumerate(_weights(row_position)):
            for j, column_weight in enumerate(column_weights):
                near = lines.take(cell + (i * stride + j), axis=0, mode="clip")
                blended = np.einsum("...k,...k", near, weights)
                total += blended * (row_weight * column_weight)
        return total
