"""Gauss collocation for G'' = Q(u) G, on many panels at once."""

import numpy as np
from numpy.polynomial import legendre

from ..._core.arrays import Array

_ORDER = 14
_ROOTS, _ROOT_WEIGHTS = legendre.leggauss(_ORDER)
NODES = (_ROOTS + 1) / 2
WEIGHTS = _ROOT_WEIGHTS / 2


def _integration_matrix(times: int) -> Array:
    """Map values at the nodes to their integral from 0 to each node, and to 1."""
    series = np.linalg.inv(legendre.legvander(_ROOTS, _ORDER - 1))
    integral = legendre.legint(series, times, lbnd=-1, scl=0.5)
    return legendre.legval(np.append(_ROOTS, 1.0), integral).T


_ONCE, _TWICE = _integration_matrix(1), _integration_matrix(2)


def propagators(potential: Array, width: Array) -> Array:
    """Return the matrices that carry (G, G') from the start of each panel.

    ``potential`` holds Q at the `NODES` of each panel, and ``width`` may be
    complex. The result has shape (panel, node, 2, 2), where one last node is the
    panel's end.
    """
    width = width[:, None]
    scaled = (potential * width**2)[:, :, None]
    free = np.stack([np.ones(_ORDER + 1), np.append(NODES, 1.0)], axis=-1)
    curvature = np.linalg.solve(
        np.eye(_ORDER) - scaled * _TWICE[:-1], scaled * free[:-1]
    )
    result = np.stack([free + _TWICE @ curvature, [0, 1] + _ONCE @ curvature], axis=2)
    result[:, :, 0, 1] *= width
    result[:, :, 1, 0] /= width
    return result


def advance(matrices: Array, states: Array) -> Array:
    """Apply 2 by 2 matrices to (G, G') pairs."""
    return matrices[..., 0] * states[..., :1] + matrices[..., 1] * states[..., 1:]
