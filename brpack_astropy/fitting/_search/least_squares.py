"""Linear least squares for a batch of small problems, along the last axis.

A matrix is a stack of columns. For so few columns, working across the batch is several
times faster than LAPACK, and columns that the batch shares are handled once. Nothing is
squared, so a polynomial far from its origin keeps its digits.
"""

from collections.abc import Iterable

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows, dot, take

_DEPENDENT = 1e-14  # the share of a column below which what is new in it is rounding


class Basis:
    """The QR factorisation of columns, by the modified Gram-Schmidt method."""

    def __init__(self, columns: Iterable[Array] = ()) -> None:
        self.directions: list[Array] = []
        self._coordinates: list[list[Array]] = []
        for column in columns:
            self.add(column)

    def add(self, column: Array) -> None:
        """Add a column. One that depends on the others gets a direction of zero."""
        shares, rest = self.resolve(column)
        square = dot(rest, rest)
        is_new = square > _DEPENDENT**2 * sum(share * share for share in shares)
        length = np.sqrt(square) * is_new
        self.directions.append(rest * (is_new / (length + ~is_new)))
        self._coordinates.append([*shares, length])

    def resolve(self, column: Array, first: int = 0) -> tuple[list[Array], Array]:
        """Return a column's shares of the directions from ``first``, and its rest."""
        shares = []
        for direction in self.directions[first:]:
            shares.append(dot(direction, column))
            along = shares[-1] * direction
            column = np.subtract(column, along, out=along)
        return shares, column

    def triangle(self, batch: int) -> Array:
        """Return R, whose columns are the coordinates of those that were added."""
        triangle = np.zeros((len(self.directions), len(self.directions), batch))
        for j, coordinates in enumerate(self._coordinates):
            for i, coordinate in enumerate(coordinates):
                triangle[j, i] = coordinate
        return triangle


def times(matrix: Array, vector: Array) -> Array:
    """Return the sum of the columns, each times its element of a vector."""
    return np.einsum("knb,kb->nb", matrix, vector)


def triangularize(matrix: Array, target: Array) -> tuple[Array, Array]:
    """Return the triangle and target that have the same least-squares solution."""
    basis, batch = Basis(matrix), target.shape[-1]
    return basis.triangle(batch), as_rows(basis.resolve(target)[0], batch)


def with_damping(matrix: Array, damping: Array) -> Array:
    """Add the rows that put damping x^2 into the sum of squares."""
    below = np.eye(len(matrix))[:, :, None] * np.sqrt(damping)
    below = np.broadcast_to(below, (*below.shape[:2], matrix.shape[-1]))
    return np.concatenate([matrix, below], axis=1)


def back_substitute(triangle: Array, target: Array) -> Array:
    """Solve R x = target, or a stack of targets. A dependent column gets zero."""
    solution = target.copy()
    for k in reversed(range(len(triangle))):
        pivot = triangle[k, k]
        solution[..., k, :] /= np.where(pivot == 0, np.inf, pivot)
        solution[..., :k, :] -= solution[..., k, None, :] * triangle[k, :k]
    return solution


def bounded_solution(triangle: Array, target: Array, low: Array, high: Array) -> Array:
    """Return the x within bounds that minimises |R x - target|^2.

    This is an active-set method with Murty's (1974) rule, which cannot cycle: the first
    x that is outside its bounds is held there, or freed if it pulls away from them.
    """
    solution = x = back_substitute(triangle, target)
    is_wrong = (x < low) | (x > high)
    if not is_wrong.any():
        return solution
    members, sides = np.arange(x.shape[-1]), np.zeros(x.shape)  # held: -1 low, +1 high
    own_low, own_high = low, high
    for _ in range(5 * len(x)):
        on = np.flatnonzero(is_wrong.any(axis=0))
        if not on.size:
            break
        members, sides, x, is_wrong, triangle, target, own_low, own_high = take(
            (members, sides, x, is_wrong, triangle, target, own_low, own_high), on
        )
        is_first = is_wrong & (is_wrong.cumsum(axis=0) == 1)
        sides = np.where(is_first, (sides == 0) * np.sign(x - own_low), sides)
        is_free = sides == 0
        held = np.where(is_free, 0.0, np.where(sides < 0, own_low, own_high))
        rest = triangularize(
            triangle * is_free[:, None], target - times(triangle, held)
        )
        solution[:, members] = x = held + back_substitute(*rest)
        gradient = dot(triangle, times(triangle, x) - target)
        is_wrong = (x < own_low) | (x > own_high) | (sides * gradient > 0)
    return np.clip(solution, low, high)
