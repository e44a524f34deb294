"""The 8-point Gauss-Legendre rule, on many panels at once."""

import numpy as np

from .arrays import Array

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Return nodes and weights for the panels between edges along the last axis.

    Edges of shape (..., panels + 1) give two arrays of shape (..., 8 * panels).
    """
    half = np.diff(edges)[..., None] / 2
    nodes = edges[..., :-1, None] + half * (_ROOTS + 1)
    shape = (*edges.shape[:-1], (edges.shape[-1] - 1) * _ROOTS.size)
    return nodes.reshape(shape), (half * _WEIGHTS).reshape(shape)
