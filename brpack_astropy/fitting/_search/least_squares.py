"""Linear least squares for a batch of small problems, along the last axis.

To minimise |A x - t|^2, factorise A = Q R, with orthonormal columns in Q and an upper
triangular R, and solve R x = Q^T t. The covariance of x is (R^T R)^-1. Unlike the
normal equations this squares nothing, so a polynomial far from its origin keeps its
digits. A column of A that depends on earlier ones gets a zero on the diagonal of R, and
its x is zero.

A vector has the shape (rows, batch). A matrix is a stack of columns, with the shape
(columns, rows, batch), so R_ij is ``r_factor[j, i]``. For so few columns, working
across the batch is several times faster than LAPACK, and columns that the batch shares
are handled once.
"""

from collections.abc import Iterable

import numpy as np

from ..._core.arrays import Array
from .._data.batches import dot, take

# A column is dependent if its part orthogonal to the earlier ones is below this
# fraction of its norm. That is some tens of ulp, which the orthogonalisation itself can
# leave.
_DEPENDENT = 1e-14


class QR:
    """The QR factorisation of columns, by the modified Gram-Schmidt method."""

    def __init__(self, columns: Iterable[Array] = ()) -> None:
        self.directions: list[Array] = []  # the columns of Q
        self._coordinates: list[list[Array]] = []
        for column in columns:
            self.add(column)

    def add(self, column: Array) -> None:
        """Add a column. One that depends on the others gets a direction of zero."""
        components, rest = self.resolve(column)
        length = _independent_norm(
            dot(rest, rest), sum(each * each for each in components)
        )
        self.directions.append(rest * _reciprocal(length))
        self._coordinates.append([*components, length])

    def resolve(self, column: Array) -> tuple[list[Array], Array]:
        """Return a column's components along Q, and its part orthogonal to Q."""
        components = []
        for direction in self.directions:
            components.append(dot(direction, column))
            along = components[-1] * direction
            column = np.subtract(column, along, out=along)
        return components, column

    def r_factor(self, batch: int) -> Array:
        """Return R, whose columns are the coordinates of those that were added."""
        r_factor = np.zeros((len(self.directions), len(self.directions), batch))
        for j, coordinates in enumerate(self._coordinates):
            for i, coordinate in enumerate(coordinates):
                r_factor[j, i] = coordinate
        return r_factor

    def coordinates_of(self, matrix: Array, squares: Array) -> Array:
        """Return the columns of R for further columns of A, which are overwritten.

        The last column is a right-hand side t, which must be orthogonal to the present
        Q. It adds no direction, and its coordinates are Q^T t. ``squares`` are the
        squared norms of the others.
        """
        first = len(self.directions)
        count, _, batch = matrix.shape
        coordinates = np.zeros((count, first + count - 1, batch))
        for k, direction in enumerate(self.directions):
            coordinates[:-1, k] = components = dot(direction, matrix[:-1])
            matrix[:-1] -= components[:, None] * direction
        for k in range(count - 1):
            products = dot(matrix[k], matrix[k:])
            scale = _reciprocal(_independent_norm(products[0], squares[k]))
            coordinates[k:, first + k] = components = products * scale
            if k < count - 2:
                matrix[k + 1 :] -= (components[1:] * scale)[:, None] * matrix[k]
        return coordinates


def _independent_norm(square: Array, whole_square: Array) -> Array:
    """Return the norm of a column's orthogonal part, or zero if that is rounding."""
    return np.sqrt(square) * (square > _DEPENDENT**2 * whole_square)


def _reciprocal(length: Array) -> Array:
    """Return 1 / length, or zero for a length of zero."""
    return 1 / np.where(length == 0, np.inf, length)


def times(matrix: Array, vector: Array) -> Array:
    """Return the product of a matrix and a vector."""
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
    element of x that is wrong is corrected, and the free ones are solved again. A free
    element is wrong if it is outside its bounds, and a held one if the gradient would
    take it back inside.
    """
    solution = x = back_substitute(r_factor, target)
    is_wrong = (x < low) | (x > high)
    if not is_wrong.any():
        return solution
    members = np.arange(x.shape[-1])
    sides = np.zeros(x.shape)  # -1 if held at the lower bound, and +1 at the upper
    lower, upper = low, high
    for _ in range(5 * len(x)):  # a limit, in case rounding makes it cycle after all
        active = np.flatnonzero(is_wrong.any(axis=0))
        if not active.size:
            break
        members, sides, x, is_wrong, r_factor, target, lower, upper = take(
            (members, sides, x, is_wrong, r_factor, target, lower, upper), active
        )
        is_first = is_wrong & (is_wrong.cumsum(axis=0) == 1)
        sides = np.where(is_first, (sides == 0) * np.sign(x - lower), sides)
        is_free = sides == 0
        held = np.where(is_free, 0.0, np.where(sides < 0, lower, upper))
        reduced = triangularize(
            r_factor * is_free[:, None], target - times(r_factor, held)
        )
        solution[:, members] = x = held + back_substitute(*reduced)
        gradient = dot(r_factor, times(r_factor, x) - target)
        is_wrong = (x < lower) | (x > upper) | (sides * gradient > 0)
    return np.clip(solution, low, high)


def step_in_a_box(hessian: Array, gradient: Array, least: Array, most: Array) -> Array:
    """Return a step s from ``least`` to ``most`` that lowers s H s / 2 + g s.

    The Hessian H is positive definite, and the box holds zero. The step heads for the
    unconstrained minimum. The first element to meet its bound is held there, the rest
    head for their new minimum, and so on. No element is freed again, so the result
    need not be the lowest point of the box.
    """
    goal = _solve(hessian, -gradient)
    if not ((goal < least) | (goal > most)).any():
        return goal
    step, is_free = np.zeros(goal.shape), np.ones(goal.shape, dtype=bool)
    identity = np.eye(len(goal))[:, :, None]
    for _ in goal:
        clipped = np.minimum(np.maximum(goal, least), most)
        is_outside = (clipped != goal) & is_free
        if not is_outside.any():
            break
        room = np.where(is_outside, (clipped - step) / (goal - step), np.inf)
        fraction = np.minimum(room.min(axis=0), 1.0)
        is_met = room <= fraction
        step = np.where(is_met, clipped, step + fraction * (goal - step))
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
