"""The Born spectrum of two electrons: their amplitude, integrated over directions.

The three variables are the photon's direction eta = artanh(beta cos(theta)) before
the collision, the transfer t31, and the azimuth of electron 3 about electron 1 after
it. Momenta are built from the transfer in the rest frame of electron 2, so that soft
photons cost no digits, and fast electrons only those of p^2.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .amplitude import Momentum, squared_amplitude, transfer
from .pair import Pair


class Rule(NamedTuple):
    """The number of nodes in eta, in t31 on each side of its peak, and in azimuth."""

    directions: int
    below_peak: int
    above_peak: int
    azimuths: int

    @property
    def size(self) -> int:
        return self.directions * (self.below_peak + self.above_peak) * self.azimuths


FINE = Rule(28, 64, 20, 12)  # good to about 1e-5
# Slow outgoing electrons do not beam their radiation, and need far fewer nodes.
COARSE, COARSE_BELOW = Rule(28, 28, 12, 5), 0.12

_POINTS_PER_BATCH = 2000  # whose spinors and currents fit the processor's cache


def integrate(pair: Pair, rule: Rule | None = None) -> float:
    """Return Phi of one pair, for p from 1e-3 to 3e4 and w from 1e-10 to below 1."""
    rule = rule or (COARSE if pair.p_f < COARSE_BELOW else FINE)
    p, E, E_f = pair.p, pair.energy, pair.final_energy
    rapidity, omega = np.arcsinh(p), pair.w * p**2 / E
    eta, d_eta = _gauss(-rapidity, rapidity, rule.directions)
    d_cosine = d_eta * (E / p) / np.cosh(eta) ** 2
    # The axes are eta, azimuth and t31.
    batches = np.array_split(eta[:, None, None], 1 + rule.size // _POINTS_PER_BATCH)
    inner = [_over_electrons(pair, batch, rule) for batch in batches if batch.size]
    integral = d_cosine @ np.concatenate(inner)
    flux = 32 * 2 * p * E  # with the average over spins, and 1/2 for identity
    phase_space = omega**2 / (8 * np.pi**2) * pair.p_f / (32 * np.pi**2 * E_f)
    return (4 * np.pi) ** 3 / flux * phase_space * integral


def _over_electrons(pair: Pair, eta: Array, rule: Rule) -> Array:
    """Integrate |M|^2 over the outgoing electrons' direction, for each photon."""
    k = pair.w * pair.p**2 * np.exp(eta) / np.cosh(eta)  # as electron 2 sees it
    t31, q_transverse, d_cosine = _polar_nodes(pair, eta, k, rule)
    azimuth, d_azimuth = _azimuthal_nodes(pair, rule)
    q_transverse = q_transverse * np.exp(1j * azimuth)
    one, two, three, four, t42 = _momenta(pair, eta, k, t31, q_transverse)
    transfers = t31, t42, transfer(one, four), transfer(two, three)
    square = squared_amplitude((one, two, three, four), k, transfers)
    # |M|^2 peaks where any transfer is small. Each has a quarter, by symmetry.
    share = 1 / sum((t31 / t) ** 2 for t in transfers)
    return 4 * np.sum(share * square * d_cosine * d_azimuth, axis=(1, 2))


def _polar_nodes(
    pair: Pair, eta: Array, k: Array, rule: Rule
) -> tuple[Array, Array, Array]:
    """Return t31, the transfer across p1, and the weights in the cosine to p1.

    All three belong to the outgoing electrons' frame.
    """
    p_f, E_f, p1 = pair.p_f, pair.final_energy, _momentum_of_one(pair, k)
    span = 2 * np.arcsinh(2 * p1 * p_f * E_f / k)  # of ln(t31)
    least = k / E_f * np.exp(-span / 2)
    # An outgoing electron that follows the photon makes a peak. Gauss's nodes crowd
    # at the ends of a panel, so two panels meet there.
    along_photon = abs(k / (2 * E_f) + E_f * np.tanh(eta))
    peak = np.log1p(2 * p_f * (p1 - along_photon * p_f / E_f) / least)
    panels = _gauss(0.0, peak, rule.below_peak), _gauss(peak, span, rule.above_peak)
    log_ratio, d_log = np.concatenate(panels, axis=-1)
    t31 = least * np.exp(log_ratio)
    sine = t31 * np.sqrt(-np.expm1(-log_ratio) * np.expm1(span - log_ratio))
    return t31, sine / (2 * p1), t31 * d_log / (2 * p1 * p_f)


def _azimuthal_nodes(pair: Pair, rule: Rule) -> tuple[Array, Array]:
    """Return the midpoint rule on a half circle, with the weights of a whole one."""
    step = np.pi / rule.azimuths
    even = step * (np.arange(rule.azimuths)[:, None] + 0.5)
    # Fast electrons radiate most where they lie in the plane of the photon and beam.
    crowding = 0.8 * (pair.p_f / pair.final_energy) ** 2
    azimuth = even - crowding * np.sin(2 * even) / 2
    return azimuth, 2 * step * (1 - crowding * np.cos(2 * even))


def _momenta(
    pair: Pair, eta: Array, k: Array, t31: Array, q_transverse: Array
) -> tuple[Momentum, Momentum, Momentum, Momentum, Array]:
    """Return the four electrons as 2 sees them, and t42, which may be tiny.

    The transfer is q = p1 - p3 = a p1 + b (p2 - k) + a part normal to both, where
    the masses of 3 and 4 fix a and b.
    """
    rapidity, twice_square = np.arcsinh(pair.p), 2 * pair.final_energy**2
    minus = np.exp(-2 * eta)
    across = 2 * np.sqrt(minus * np.sinh(rapidity + eta) * np.sinh(rapidity - eta))

    norm = 2 * pair.final_energy * _momentum_of_one(pair, k)
    a = (t31 / 2 * (twice_square - k) + k * (twice_square + k - 1)) / norm**2
    b = -(t31 / 2 * (twice_square + k) + k) / norm**2
    normal_minus = across / norm
    normal_across = (2 * pair.p**2 - np.expm1(-2 * eta) + k * minus) / norm
    q_minus = a * minus + b + q_transverse.real * normal_minus
    q_across = a * across + q_transverse.real * normal_across + 1j * q_transverse.imag

    return (
        Momentum(minus, across),
        Momentum(np.ones_like(minus), np.zeros_like(across)),
        Momentum(minus - q_minus, across - q_across),
        Momentum(1 + q_minus, q_across),
        (q_minus**2 + np.abs(q_across) ** 2) / (1 + q_minus),
    )


def _momentum_of_one(pair: Pair, k: Array) -> Array:
    """Return the momentum of electron 1 in the outgoing electrons' frame."""
    return np.sqrt(pair.p_f**2 + k + (k / (2 * pair.final_energy)) ** 2)


def _gauss(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    roots, weights = _legendre(count)
    half = (high - low) / 2
    return low + half * (roots + 1), half * weights


_legendre = cache(np.polynomial.legendre.leggauss)
