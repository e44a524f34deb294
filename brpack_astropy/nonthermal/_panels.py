"""Panels of kinetic energy on which Gauss's rule resolves a distribution."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import romb

from .._core.arrays import Array
from .._core.quadrature import gauss_rule

# Resolves the Gaunt factor, from the start of its table to far beyond the domain.
LADDER = np.exp(np.arange(-48.0, 28.0, 1.2))

_TOLERANCE = 1e-7
_MOST_PANELS = 20_000
# Kept just inside each panel, so that a jump on its edge is not seen.
_SCAN = np.linspace(1e-13, 1 - 1e-13, 257)


def resolve(function: Callable[[Array], Array], breaks: Array) -> Array:
    """Bisect the ladder until each panel is integrated well; return the edges.

    A photon is emitted by all the electrons above its energy, so each panel's error
    is weighed against the integral from that panel upwards.
    """
    edges = np.union1d(LADDER, breaks[(breaks > LADDER[0]) & (breaks < LADDER[-1])])
    while edges.size < _MOST_PANELS:
        left, width = edges[:-1], np.diff(edges)
        nodes, weights = gauss_rule(edges)
        gauss = (function(nodes) * weights).reshape(left.size, -1).sum(axis=1)
        scanned = function(left[:, None] + width[:, None] * _SCAN)
        fine = romb(scanned, dx=1 / (_SCAN.size - 1)) * width
        above = np.cumsum(fine[::-1])[::-1]
        rough = np.abs(gauss - fine) > _TOLERANCE * above + 1e-300
        rough &= width > 1e-12 * left
        if not rough.any():
            return edges
        edges = np.union1d(edges, (left + width / 2)[rough])
    raise ValueError(
        f"the distribution is too rough to integrate in {_MOST_PANELS} panels: "
        "compute it in float64, and give the energies of its kinks as breaks"
    )
