"""A rough spectrum of recombination onto He+, to warn where it differs from H+'s.

Each term of helium is taken as its share of hydrogen's shell, at its own energy, in
Kramers' approximation.
"""

import numpy as np

from ..._core.arrays import Array

# The effective quantum number of each term, and its statistical share of its shell.
_HELIUM = [
    (0.7439, 1 / 4),  # 1 1S
    *[(1.689, 3 / 16), (1.851, 1 / 16), (1.938, 9 / 16), (2.009, 3 / 16)],  # 2S, 2P
    *[(2.698, 3 / 36), (2.857, 1 / 36), (2.934, 9 / 36), (3.011, 3 / 36)],  # 3S, 3P
    (2.998, 20 / 36),  # 3D
]
_HYDROGEN = [(1.0, 1.0), (2.0, 1.0), (3.0, 1.0)]
_LOWEST_EDGE = 1 / 3.011**2  # for softer photons, the two differ by little
# Where it matters, the true difference from hydrogen is up to this many times ours, by
# the table of Ercolano & Storey 2006 from 5000 to 20000 K.
UNDERESTIMATE = 2.2


def helium_over_hydrogen(w: Array, gamma2: Array, lowest: int = 1) -> Array:
    """Return the ratio of the free-bound emission of He+ and of H+."""
    w = np.maximum(w, _LOWEST_EDGE * 0.999)  # below every edge, the ratio is one

    def emission(terms: list[tuple[float, float]]) -> Array:
        total = (np.exp(gamma2 * (1 / 3.5**2 - w)) - np.exp(-gamma2 * w)) / gamma2
        for n, share in terms:
            if round(n) >= lowest:
                boltzmann = np.exp(np.minimum(gamma2 * (1 / n**2 - w), 0))
                total = total + (w >= 1 / n**2) * 2 * share / n**3 * boltzmann
        return total

    return emission(_HELIUM) / emission(_HYDROGEN)
