"""The grids on which the tables are stored, and interpolation to finer ones."""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.domain import CHARGE

STEP = 0.3  # between stored nodes, in the logarithm of an energy
_REFINEMENT = 3
FINE_STEP = STEP / _REFINEMENT  # between the knots of the splines
_STENCIL = 16
_MARGIN = _STENCIL // 2  # stored nodes beyond each end of an axis


class Axis(NamedTuple):
    """An evenly spaced axis in the logarithm of an energy, in units of m c^2."""

    low: float
    high: float

    @property
    def nodes(self) -> Array:
        """The stored nodes, with the margin that `refine` consumes."""
        return self._spaced(STEP, _MARGIN)

    @property
    def knots(self) -> Array:
        """The fine nodes, with the margin that fitting a spline consumes."""
        return self._spaced(FINE_STEP, _REFINEMENT)

    def _spaced(self, step: float, margin: int) -> Array:
        cells = round((self.high - self.low) / step)
        return self.low + step * np.arange(-margin, cells + margin + 1)


PHOTON_ENERGY = Axis(-72.0, 34.5)
FINAL_ENERGY = Axis(-48.0, 7.2)
TEMPERATURE = Axis(-22.6, 3.5)


def _charges(count: int) -> Array:
    """Return Chebyshev-Lobatto nodes in ln Z.

    The first is hydrogen, which needs no other.
    """
    return np.exp(np.log(CHARGE.high) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2)


CHARGES = _charges(21)
DIRAC_CHARGES = _charges(8)
# Linear in ln p1: 0 at the slowest electron whose spectrum is computed, and 1 at the
# fastest. The last is above p1 = 1e4.
DIRAC_SPEEDS = np.arange(39) / 20


def _lagrange_weights(nodes: Array, at: Array) -> Array:
    """Return the weight of each node, along a new first axis."""
    differences = nodes[:, None] - nodes + np.eye(nodes.size)
    column = (-1,) + (1,) * np.ndim(at)
    # The nudge turns 0/0 at a node into its limit.
    offsets = (at - nodes.reshape(column)) + 1e-200
    terms = 1 / (differences.prod(axis=1).reshape(column) * offsets)
    return terms / terms.sum(axis=0)


def charge_weights(Z: Array, charges: Array = CHARGES) -> Array:
    """Return the weights that interpolate from ``charges`` to ``Z``."""
    return _lagrange_weights(np.log(charges), np.log(Z))


def refine(values: Array) -> Array:
    """Interpolate along the last axis, from an axis's nodes to its knots."""
    offsets = _MARGIN - 1 + np.arange(_REFINEMENT) / _REFINEMENT
    weights = _lagrange_weights(np.arange(float(_STENCIL)), offsets)
    windows = np.lib.stride_tricks.sliding_window_view(values, _STENCIL, axis=-1)
    fine = (np.ascontiguousarray(windows) @ weights).reshape(*values.shape[:-1], -1)
    return np.concatenate([fine, values[..., -_MARGIN, None]], axis=-1)
