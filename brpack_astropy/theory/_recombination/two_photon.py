"""The spectrum of the decay from 2s to 1s, by two photons (Breit & Teller 1940).

The amplitude is a sum over all p states, the continuum too. Those of hydrogen in a
small Laguerre basis stand for them, and give the spectrum to 1e-6.
"""

import math
from functools import cache

import numpy as np

from ..._core.arrays import Array
from ..._core.constants import ALPHA, RYDBERG_HERTZ

DECAY_RATE = 8.229352  # of hydrogen's 2s, in 1 / s: half the integral of the spectrum
LYMAN_ALPHA = 3 / 4  # the energy that the two photons share
_STATES = 10


def photon_spectrum(y: Array) -> Array:
    """Return hydrogen's dA / dy in 1 / s, for a photon with y of the energy."""
    z = np.maximum(y * (1 - y), 0.0)
    # 1 / (gap + y) + 1 / (gap + 1 - y) for the two orders of emission, times z.
    (_, degenerate), *others = _p_states()
    amplitude = degenerate + z * sum(
        dipoles * (2 * gap + 1) / (gap * (gap + 1) + z) for gap, dipoles in others
    )
    return 9 * ALPHA**6 * RYDBERG_HERTZ / 2**10 * z * amplitude**2


@cache
def _p_states() -> list[tuple[float, float]]:
    """Return each p state's height above 2s over Lyman alpha, and <1s|r|p><p|r|2s>."""
    from scipy.special import eval_genlaguerre, poch, roots_laguerre  # slow to import

    k = np.arange(_STATES)[:, None]

    def polynomials(r: Array) -> Array:
        """Times exp(-r / 2), these are orthonormal, and the first is r R_2p."""
        return r**2 * eval_genlaguerre(k, 4, r) / np.sqrt(poch(k + 1, 4))

    r, weights = roots_laguerre(_STATES + 4)  # which is exact for all that follows
    basis = polynomials(r)
    derivative = -eval_genlaguerre(k - 1, 5, r) * r**2 / np.sqrt(poch(k + 1, 4))
    slope = derivative + basis * (2 / r - 1 / 2)
    kinetic = (slope * weights) @ slope.T / 2
    potential = (basis * weights * (1 / r**2 - 1 / r)) @ basis.T
    hartrees, states = np.linalg.eigh(kinetic + potential)

    to_2s = basis @ (weights * r**2 * (1 - r / 2) / math.sqrt(2))
    to_1s = polynomials(r / 1.5) @ (weights / 1.5 * 2 * (r / 1.5) ** 2)
    gaps = (hartrees - hartrees[0]) / (LYMAN_ALPHA / 2)
    return list(zip(gaps, (to_1s @ states) * (to_2s @ states), strict=True))
