"""Linear least squares for a batch of small problems, along the last axis.

A matrix is a stack of columns. For so few columns, working across the batch is several
times faster than LAPACK. Nothing is squared, so a polynomial far from its origin keeps
its digits.
"""

import numpy as np

from .._core.arrays import Array


def dot(first: Array, second: Array) -> Array:
    """Return the scalar products of columns."""
    return np.einsum("...nb,...nb->...b", first, second)


def times(matrix: Array, vector: Array) -> Array:
    """Return the sum of the columns, each times its element of a vector."""
    return np.einsum("knb,kb->nb", matrix, vector)


def triangularize(columns: Array, count: int) -> Array:
    """Rotate columns so that the first ``count`` are R of their QR factorisation.

    This is the modified Gram-Schmidt method. It overwrites ``columns``.
    """
    triangle = np.zeros((len(columns), count, columns.shape[-1]))
    for k in range(count):
        triangle[k, k] = length = np.sqrt(dot(columns[k], columns[k]))
        direction = columns[k] / np.where(length > 0, length, 1.0)
        triangle[k + 1 :, k] = shares = dot(columns[k + 1 :], direction)
        columns[k + 1 :] -= shares[:, None] * direction
    return triangle


def damped_solution(matrix: Array, damping: Array, target: Array) -> Array:
    """Return the x that minimises |A x - target|^2 + damping x^2."""
    triangle = _damped_triangle(np.concatenate([matrix, target[None]]), damping)
    return _back_substitute(triangle[:-1], triangle[-1:])[0]


def damped_inverse(matrix: Array, damping: Array) -> Array:
    """Return the inverse of A^T A + damping."""
    identity = np.eye(len(matrix))[:, :, None] + np.zeros(matrix.shape[-1])
    root = _back_substitute(_damped_triangle(matrix, damping), identity)
    return np.einsum("nib,njb->ijb", root, root)


def _damped_triangle(columns: Array, damping: Array) -> Array:
    count = len(damping)
    below = np.zeros((len(columns), count, columns.shape[-1]))
    below[range(count), range(count)] = np.sqrt(damping)
    return triangularize(np.concatenate([columns, below], axis=1), count)


def _back_substitute(triangle: Array, targets: Array) -> Array:
    """Solve R x = target for each of the targets, in their place."""
    for k in reversed(range(len(triangle))):
        targets[:, k] /= triangle[k, k]
        targets[:, :k] -= targets[:, k, None] * triangle[k, :k]
    return targets
