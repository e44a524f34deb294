"""Kinematics of two electrons that emit a photon, in units of the rest energy."""

from typing import NamedTuple, Self

import numpy as np

from ..._core.arrays import Array
from ..._core.constants import ALPHA
from .._collision import coulomb_boost, momentum


class Pair(NamedTuple):
    """Two electrons meet with momentum ``p`` each, and part with ``p_f``.

    Each momentum is that in the pair's rest frame at the time, and the photon takes
    the fraction ``w = 1 - (p_f / p)^2`` of the most that it can. All three are kept,
    because no two give the third precisely at both ends of the spectrum.
    """

    p: Array
    p_f: Array
    w: Array

    @classmethod
    def from_fraction(cls, p: Array, w: Array) -> Self:
        """Describe a pair by its momentum before emission."""
        return cls(p, p * np.sqrt(1 - w), w)

    @classmethod
    def from_final_state(cls, t_f: Array, k: Array) -> Self:
        """Describe a pair by the energies that the outgoing electrons' frame sees.

        Each electron has the kinetic energy ``t_f``, and the photon has ``k``.
        """
        p_f, loss = momentum(t_f), (1 + t_f) * k
        square = p_f**2 + loss
        return cls(np.sqrt(square), p_f, loss / square)

    @property
    def energy(self) -> Array:
        return np.hypot(1, self.p)

    @property
    def final_energy(self) -> Array:
        return np.hypot(1, self.p_f)


def repulsion(pair: Pair) -> Array:
    """Return the Elwert factor of two electrons, in a form that cannot overflow."""
    # These are alpha over the speed of one electron as the other sees it.
    a = ALPHA * np.hypot(1, 0.5 / pair.p / pair.energy)
    a_f = ALPHA * np.hypot(1, 0.5 / pair.p_f / pair.final_energy)
    return coulomb_boost(a_f) / coulomb_boost(a) * np.exp(2 * np.pi * (a - a_f))
