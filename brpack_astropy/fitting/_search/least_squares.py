"""Linear least squares for a batch of small problems, along the last axis.

A matrix is a stack of columns, with the shape (columns, rows, batch). For so few
columns, working across the batch is several times faster than LAPACK, and columns that
the batch shares are handled once. The QR factorisation squares nothing, so a polynomial
far from its origin keeps its digits.
"""

from collections.abc import Iterable

import numpy as np

from ..._core.arrays import Array
from .._data.batches import dot, take

_DEPENDENT = 1e-14  # the share of a column below which what is new in it is rounding


class QR:
    """The QR factorisation of columns, by the modified Gram-Schmidt method."""

    def __init__(self, columns: Iterable[Array] = ()) -> None:
        self.directions: list[Array] = []  # the columns of Q
        self._coordinates: list[list[Array]] = []
        for column in columns:
            self.add(column)

    def add(self, column: Array) -> None:
        """Add a column. One that depends on the others gets a direction of zero."""
        shares, rest = self.resolve(column)
        length = _length_if_new(dot(rest, rest), sum(each * each for each in shares))
        self.directions.append(rest * _reciprocal(length))
        self._coordinates.append([*shares, length])

    def resolve(self, column: Array) -> tuple[list[Array], Array]:
        """Return a column's shares of the directions, and its rest."""
        shares = []
        for direction in self.directions:
            shares.append(dot(direction, column))
            along = shares[-1] * direction
            column = np.subtract(column, along, out=along)
        return shares, column

    def r_factor(self, batch: int) -> Array:
        """Return R, whose columns are the coordinates of those that were added."""
        r_factor = np.zeros((len(self.directions), len(self.directions), batch))
        for j, coordinates in enumerate(self._coordinates):
            for i, coordinate in enumerate(coordinates):
                r_factor[j, i] = coordinate
        return r_factor

    def coordinates_of(self, matrix: Array, squares: Array) -> Array:
        """Return the coordinates of further columns, which are overwritten.

        ``squares`` are the squared lengths of all but the last, which is a right-hand
        side: it is resolved along the others, but gives no direction.
        """
        first, (count, _, batch) = len(self.directions), matrix.shape
        coordinates = np.zeros((count, first + count - 1, batch))
        for k, direction in enumerate(self.directions):
            coordinates[:-1, k] = shares = dot(direction, matrix[:-1])
            matrix[:-1] -= shares[:, None] * direction
        for k in range(count - 1):
            products = dot(matrix[k], matrix[k:])
            scale = _reciprocal(_length_if_new(products[0], squares[k]))
            coordinates[k:, first + k] = shares = products * scale
            if k < count - 2:
                matrix[k + 1 :] -= (shares[1:] * scale)[:, None] * matrix[k]
        return coordinates


def _length_if_new(square: Array, whole_square: Array) -> Array:
    return np.sqrt(square) * (square > _DEPENDENT**2 * whole_square)


def _reciprocal(length: Array) -> Array:
    """Return 1 / length, or zero for a length of zero."""
    return 1 / np.where(length == 0, np.inf, length)


def times(matrix: Array, vector: Array) -> Array:
    """Return the sum of the columns, each times its element of a vector."""
    return np.einsum("knb,kb->nb", matrix, vector)


def triangularize(matrix: Array, target: Array) -> tuple[Array, Array]:
    """Return the R factor and target that have the same least-squares solution."""
    stack = np.concatenate([matrix, target[None]])
    coordinates = QR().coordinates_of(stack, dot(matrix, matrix))
    return coordinates[:-1], coordinates[-1]


def back_substitute(r_factor: Array, target: Array) -> Array:
    """Solve R x = target, or a stack of targets. A dependent column gets zero."""
    solution = target.copy()
    for k in reversed(range(len(r_factor))):
        solution[..., k, :] *= _reciprocal(r_factor[k, k])
        if k:
            solution[..., :k, :] -= solution[..., k, None, :] * r_factor[k, :k]
    return solution


def inverse_of(r_factor: Array) -> Array:
    """Return R^-1, with a row of zeros for a dependent column."""
    identity = np.eye(len(r_factor))[:, :, None] + np.zeros(r_factor.shape[-1])
    return back_substitute(r_factor, identity)


def variances(r_factor: Array) -> Array:
    """Return the diagonal of (R^T R)^-1."""
    inverse = inverse_of(r_factor)
    return np.einsum("nkb,nkb->kb", inverse, inverse)


def bounded_solution(r_factor: Array, target: Array, low: Array, high: Array) -> Array:
    """Return the x within bounds that minimises |R x - target|^2.

    This is an active-set method with Murty's (1974) rule, which cannot cycle: the first
    x that is outside its bounds is held there, or freed if it pulls away from them.
    """
    solution = x = back_substitute(r_factor, target)
    is_wrong = (x < low) | (x > high)
    if not is_wrong.any():
        return solution
    members, sides = np.arange(x.shape[-1]), np.zeros(x.shape)  # held: -1 low, +1 high
    own_low, own_high = low, high
    for _ in range(5 * len(x)):
        on = np.flatnonzero(is_wrong.any(axis=0))
        if not on.size:
            break
        members, sides, x, is_wrong, r_factor, target, own_low, own_high = take(
            (members, sides, x, is_wrong, r_factor, target, own_low, own_high), on
        )
        is_first = is_wrong & (is_wrong.cumsum(axis=0) == 1)
        sides = np.where(is_first, (sides == 0) * np.sign(x - own_low), sides)
        is_free = sides == 0
        held = np.where(is_free, 0.0, np.where(sides < 0, own_low, own_high))
        rest = triangularize(
            r_factor * is_free[:, None], target - times(r_factor, held)
        )
        solution[:, members] = x = held + back_substitute(*rest)
        gradient = dot(r_factor, times(r_factor, x) - target)
        is_wrong = (x < own_low) | (x > own_high) | (sides * gradient > 0)
    return np.clip(solution, low, high)


def step_in_a_box(hessian: Array, gradient: Array, least: Array, most: Array) -> Array:
    """Return a step s from ``least`` to ``most`` that lowers s H s / 2 + g s.

    H is positive definite, and the box holds zero. The step heads for the minimum. At
    the first wall that it meets, it goes on within that wall, and so on.
    """
    goal = _solve(hessian, -gradient)
    if not ((goal < least) | (goal > most)).any():
        return goal
    step, is_free = np.zeros(goal.shape), np.ones(goal.shape, dtype=bool)
    identity = np.eye(len(goal))[:, :, None]
    for _ in goal:
        walls = np.minimum(np.maximum(goal, least), most)
        is_outside = (walls != goal) & is_free
        if not is_outside.any():
            break
        room = np.where(is_outside, (walls - step) / (goal - step), np.inf)
        share = np.minimum(room.min(axis=0), 1.0)
        is_met = room <= share
        step = np.where(is_met, walls, step + share * (goal - step))
        is_free &= ~is_met
        matrix = np.where(is_free & is_free[:, None], hessian, identity)
        goal = step - _solve(matrix, is_free * (gradient + times(hessian, step)))
    return goal


def _solve(matrix: Array, target: Array) -> Array:
    """Solve a symmetric, positive definite system by Gauss-Jordan elimination."""
    system = np.concatenate([matrix, target[None]])
    for k in range(len(matrix)):
        row = system[k + 1 :, k] / system[k, k]
        system[k + 1 :] -= row[:, None] * system[k]
        system[k + 1 :, k] = row
    return system[-1]
