"""The grids on which the tables are stored, and interpolation to finer ones.

To keep the files small, a table is stored on coarse *nodes*, which are even in the
logarithm of an energy. On first use, `refine` interpolates it to *knots* that are three
times closer, on which a cubic spline is accurate enough. Each knot takes the polynomial
through the 16 nearest nodes. Between charges, one polynomial in ln(Z) passes through
all of `CHARGES`. Both use Lagrange's formula in its barycentric form:

    f(x) = sum_j a_j f(x_j) / sum_j a_j,
    1 / a_j = (x - x_j) prod_(k != j) (x_j - x_k).
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array
from .._core.domain import CHARGE

# Together these keep the tables within 1e-6, as `_check` verifies. The step is also
# that of the trapezoid rule in thermal averages, where it gives 1e-11.
STEP = 0.3  # between stored nodes, in the logarithm of an energy
_REFINEMENT = 3
FINE_STEP = STEP / _REFINEMENT  # between the knots of the splines
_STENCIL = 16  # nodes from which one knot is interpolated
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


# Beyond these photon energies, and below these final energies, g follows its limits.
# The temperatures cover the package's domain, from 1 K to theta = 30.
PHOTON_ENERGY = Axis(-72.0, 34.5)
FINAL_ENERGY = Axis(-48.0, 7.2)
TEMPERATURE = Axis(-22.6, 3.5)


def _charges(count: int) -> Array:
    """Return Chebyshev-Lobatto nodes in ln Z.

    The first is exactly 1, so hydrogen needs no interpolation.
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
    # The 1e-200 avoids a division by zero at a node, which then gets all the weight.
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


def refine_rows(plane: Array) -> Array:
    """Interpolate a plane along its first axis, from nodes to knots."""
    return refine(plane.T).T
