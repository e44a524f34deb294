"""Dirac less Elwert-Haug on the whole domain, computed directly."""

import numpy as np

from ...._core.arrays import Array
from ..._collision import Collision
from ..._dirac.reach import in_reach
from .scaling import size, slowest
from .spectrum import interpolated_difference, soft_end, spectrum, summed_difference


def dirac_difference(collision: Collision) -> Array:
    """Return g_Dirac - g_EH, for 1-d arrays of points off the tip."""
    points = zip(collision.omega, collision.t2, collision.Z, strict=True)
    return np.array([_one_difference(Collision(*point)) for point in points])


def soft_dirac_difference(p1: Array, Z: Array) -> Array:
    """Return the limit of `dirac_difference` as w goes to zero."""
    scaled = np.vectorize(soft_end)(np.maximum(p1, slowest(Z)), Z)
    return scaled * size(Collision.from_fraction(p1, 0.0, Z))


def _one_difference(collision: Collision) -> Array:
    if in_reach(collision.p1, collision.fraction, collision.Z):
        return summed_difference(collision)
    return interpolated_difference(collision, _spectrum)


def _spectrum(p1: Array, Z: Array) -> Array:
    # Rounded, so that the photons of one electron share its cached spectrum.
    return spectrum(float(f"{p1:.11e}"), float(Z))
