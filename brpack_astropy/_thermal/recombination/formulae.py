"""The formulae of free-bound and two-photon emission, on plain arrays in cgs.

Free-bound emission has the form of free-free emission, with the same constant C, and
with a sum S over the shells in place of exp(-x) g:

    j_nu = C Z^2 mu^(-3/2) n_e n_i S(w, gamma2) / sqrt(theta).

Here mu is the reduced mass, theta = kT / m c^2, w is the photon's energy over the
ionisation energy, and gamma2 is the ionisation energy over kT.

Two-photon emission follows the recombinations that reach 2s, at the rate alpha_2s:

    j_nu = (h / 4 pi) n_e n_i alpha_2s (y A(y) / A) / (1 + mixing / (A Z^6)).

Here y is the frequency over that of Lyman alpha, A(y) is the spectrum of hydrogen's
decay and A its rate, and mixing is the rate at which collisions empty 2s.

Both are summed over the kinds of nuclei. All arrays broadcast.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..._core.arrays import Array, exp_times, product
from ..._core.constants import ELECTRON_REST_KELVIN, THERMAL_EMISSION
from ...tables._recombination import gaunt_at, log_case_b_photons
from ...theory._recombination.helium import UNDERESTIMATE, helium_over_hydrogen
from ...theory._recombination.shells import log_shell_sum
from ...theory._recombination.two_photon import DECAY_RATE, LYMAN_ALPHA, photon_spectrum
from ..validity import ROUNDING
from .nuclei import Nuclei, RecombiningGas

# The share of case B's recombinations that reach 2s, in powers of log10(T / 1e4 Z^2 K):
# a fit to a cascade at low density, good to 0.2% over this range of T / Z^2.
_SHARE_TO_2S = 0.32328, 0.10037, 0.00748, -0.00324, -0.00053
CASCADE_HOLDS = 1e2, 1e6
# How fast protons and electrons move hydrogen from 2s to 2p, in cm3 / s at 1e4 K
# (Osterbrock & Ferland 2006). Both go as T^-0.17, as in PyNeb.
_MIXING_BY_PROTONS, _MIXING_BY_ELECTRONS = 4.74e-4, 0.57e-4
# `edges` stops at this shell. Beyond it, hydrogen's jumps are under 2e-5 at 1e4 K.
_LAST_EDGE = 100


def free_bound(nu: Array, gas: RecombiningGas, lowest: int = 1) -> Array:
    """Return j_nu of captures into the shells from ``lowest`` on."""

    def onto(nuclei: Nuclei) -> Array:
        w = np.maximum(nu / nuclei.edge, 1e-300)  # The sum divides by w.
        log_sum = log_shell_sum(w, nuclei.gamma2(gas.temperature), gaunt_at(w), lowest)
        return exp_times(
            log_sum, _scale(nuclei, gas.temperature), gas.n_e, nuclei.density
        )

    return sum(map(onto, gas.kinds))


def two_photon(nu: Array, gas: RecombiningGas, denser: Array = 1.0) -> Array:
    """Return j_nu of the decays from 2s.

    Collisions mix 2s as if the gas were ``denser`` by that factor. He+ is left out,
    since few of its recombinations end in two photons.
    """
    collisions = _MIXING_BY_PROTONS * gas.protons + _MIXING_BY_ELECTRONS * gas.n_e
    mixing = denser * collisions * (gas.temperature / 1e4) ** -0.17

    def from_2s(nuclei: Nuclei) -> Array:
        y = np.minimum(nu / (LYMAN_ALPHA * nuclei.edge), 1.0)
        spectrum = y * photon_spectrum(y) / DECAY_RATE
        survivors = (1 - gas.helium) / (1 + mixing / (DECAY_RATE * nuclei.Z**6))
        rate = _captures_into_2s(nuclei, gas.temperature)
        return product(spectrum, rate, gas.n_e, nuclei.density * survivors)

    return sum(map(from_2s, gas.kinds))


def helium_error(nu: Array, gas: RecombiningGas, lowest: int = 1) -> Array:
    """Return a bound on the relative error of `free_bound` from taking He+ for H+."""
    hydrogen, *_ = gas.kinds  # Only presets have He+, and they start with hydrogen.
    ratio = helium_over_hydrogen(
        nu / hydrogen.edge, hydrogen.gamma2(gas.temperature), lowest
    )
    return UNDERESTIMATE * np.abs(1 / (1 + gas.helium * (ratio - 1)) - 1)


def is_beyond_cascade(nu: Array, gas: RecombiningGas) -> Array:
    """Say where nuclei that emit two photons are outside `CASCADE_HOLDS`."""
    low, high = np.multiply(CASCADE_HOLDS, (1 - ROUNDING, 1 + ROUNDING))
    is_beyond = np.False_
    for nuclei in gas.kinds:
        scaled_temperature = gas.temperature / nuclei.Z**2
        is_outside = (scaled_temperature < low) | (scaled_temperature > high)
        emits = (nuclei.density > 0) & (nu < LYMAN_ALPHA * nuclei.edge)
        is_beyond = is_beyond | (is_outside & emits)
    return is_beyond


def edges(gas: RecombiningGas) -> Array:
    """Return the frequencies at which the continuum of one mixture is not smooth."""
    energies = np.append(1 / np.arange(1.0, _LAST_EDGE + 1) ** 2, LYMAN_ALPHA)
    return np.concatenate([energies * nuclei.edge for nuclei in gas.kinds])


def _captures_into_2s(nuclei: Nuclei, temperature: Array) -> Array:
    """Return h alpha_2s / 4 pi, which counts the cascades from above."""
    case_b = np.exp(log_case_b_photons(nuclei.gamma2(temperature))) * _scale(
        nuclei, temperature
    )
    scaled_temperature = np.clip(temperature / nuclei.Z**2, *CASCADE_HOLDS)
    return case_b * polyval(np.log10(scaled_temperature / 1e4), _SHARE_TO_2S)


def _scale(nuclei: Nuclei, temperature: Array) -> Array:
    """Return C Z^2 mu^(-3/2) / sqrt(theta)."""
    factor = THERMAL_EMISSION * nuclei.Z**2 * nuclei.reduced_mass**-1.5
    return factor * np.sqrt(ELECTRON_REST_KELVIN / temperature)
