"""Dirac less Elwert-Haug over the whole spectrum of one electron.

The partial waves give the hard photons, Mott scattering gives the softest, and one
polynomial passes through both. A *spectrum* here is its Chebyshev coefficients on
`hardness` from 0 to 1, for the difference over its `size`.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpow, chebval

from ...._core.arrays import Array
from ..._collision import Collision
from ..._dirac.multipoles import partial_wave_sum
from ..._dirac.reach import MOMENTUM, least_fraction
from ..elwert_haug import elwert_haug
from .mott import soft_difference
from .scaling import at_hardness, classical_equivalent, hardness, size

DEGREE = 8
FASTEST = 10.0  # p1 above which the partial waves reach little but the tip
_SLOWER = 0.7  # times a momentum, the second from which a trend is taken
_NODES = np.sin(np.linspace(0, np.pi / 2, DEGREE)) ** 2
_SOFT_END = chebpow([0.5, -0.5], DEGREE)  # (1 - hardness)^DEGREE

# Takes p1 and Z; returns spectra along a new first axis.
Spectra = Callable[[Array, Array], Array]


def interpolated_difference(collision: Collision, spectra: Spectra) -> Array:
    """Return g_Dirac - g_EH for any collisions off the tip."""
    similar = classical_equivalent(collision)
    coefficients = spectra(similar.p1, similar.Z)
    position = 2 * hardness(similar) - 1
    return size(collision) * chebval(position, coefficients, tensor=False)


def summed_difference(collision: Collision) -> float:
    """Return g_Dirac - g_EH for one collision that the partial waves reach."""
    as_arrays = Collision(*np.atleast_1d(collision.omega, collision.t2, collision.Z))
    return partial_wave_sum(collision) - elwert_haug(as_arrays)[0]


@lru_cache(maxsize=256)
def spectrum(p1: float, Z: float) -> Array:
    """Compute the spectrum of an electron that is no slower than `slowest`."""
    if p1 > FASTEST:
        return _continued(p1, Z)
    edge = hardness(Collision.from_fraction(p1, least_fraction(p1), Z))
    nodes = edge + (1 - edge) * _NODES
    values = [_scaled(at_hardness(p1, node, Z)) for node in nodes]
    return chebfit(2 * np.append(0, nodes) - 1, [soft_end(p1, Z), *values], DEGREE)


def soft_end(p1: float, Z: float) -> Array:
    """Return the spectrum at w = 0, which needs no partial-wave sum."""
    return soft_difference(p1, Z) / size(Collision.from_fraction(p1, 0.0, Z))


def _continued(p1: float, Z: float) -> Array:
    """Continue the last change of the spectrum with p1, until its tip is right.

    What that leaves at the soft end is then made up near that end.
    """
    last = spectrum(FASTEST, Z)
    trend = last - spectrum(_SLOWER * FASTEST, Z)
    moved = last + trend * (_tip(p1, Z) - chebval(1, last)) / chebval(1, trend)
    return moved + (soft_end(p1, Z) - chebval(-1, moved)) * _SOFT_END


@lru_cache(maxsize=16)
def _tip(p1: float, Z: float) -> Array:
    """Return the spectrum at w = 1. Out of reach, it is linear in 1 / p1."""
    last = MOMENTUM.high
    if p1 <= last:
        return _scaled(at_hardness(p1, 1.0, Z))
    trend = _tip(last, Z) - _tip(_SLOWER * last, Z)
    return _tip(last, Z) + trend * (1 - last / p1) / (1 / _SLOWER - 1)


def _scaled(collision: Collision) -> Array:
    return summed_difference(collision) / size(collision)
