"""The tabulated difference between the exact Gaunt factor and Elwert-Haug's.

For a few charges and momenta, the table holds the spectra of `theory`. They are laid
on the grid of the Elwert-Haug table on first use, so a look-up costs no more.
"""

from functools import cache

import numpy as np

from .._core.arrays import Array
from ..theory._collision import Collision
from ..theory._electron_ion.dirac_difference.scaling import slowest
from ..theory._electron_ion.dirac_difference.spectrum import (
    FASTEST,
    interpolated_difference,
    spectrum,
)
from ._grid import DIRAC_CHARGES, DIRAC_SPEEDS, charge_weights
from ._storage import DIRAC


def difference(collision: Collision) -> Array:
    """Return g_Dirac - g_EH, for collisions with one charge."""
    return interpolated_difference(collision, _spectra)


def compute_plane(speeds: Array, Z: float) -> Array:
    """Compute the spectra of one charge, with a row for each speed."""
    momenta = FASTEST * (FASTEST / slowest(Z)) ** (speeds - 1)
    return np.array([spectrum(p1, Z) for p1 in momenta])


def _spectra(p1: Array, Z: Array) -> Array:
    from scipy.interpolate import make_interp_spline  # slow to import

    plane = np.tensordot(charge_weights(Z, DIRAC_CHARGES), _planes(), 1)
    speed = 1 + np.log(p1 / FASTEST) / np.log(FASTEST / slowest(Z))
    # The table ends where the spectrum has reached its limit.
    speed = np.minimum(speed, DIRAC_SPEEDS[-1])
    return make_interp_spline(DIRAC_SPEEDS, plane.T, k=5, axis=1)(speed)


@cache
def _planes() -> Array:
    return np.array([DIRAC.read(index) for index in range(DIRAC_CHARGES.size)])
