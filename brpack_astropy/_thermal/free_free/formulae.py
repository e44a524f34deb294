"""The formulae of thermal emission, absorption and transfer, on plain arrays in cgs.

    j_nu     = C strength exp(-x) n_e n_i,    x = h nu / kT
    alpha_nu = j_nu / B_nu(T)
    I_nu     = B_nu(T) (1 - exp(-tau)),       tau = integral of alpha_nu dl

Here C = (h / 4 pi) 2 sqrt(2 / 3 pi) alpha sigma_T c, with the fine-structure constant
alpha. For ions, strength = Z^2 g R(theta) / sqrt(theta), where theta = kT / m c^2. The
product n_e n_i is that of a gas's ``pairs``. For a column it is integrated along the
line of sight, so that the formula for alpha_nu gives tau.

All arrays broadcast. Some factors are kept as logarithms, so that none overflows before
another can cancel it. `resampled` lets a smooth factor be interpolated along a long
array, without which a map takes 1.3 to 1.6 times as long.
"""

import math

import numpy as np

from ..._core.arrays import Array, exp_times, product
from ..._core.constants import (
    ERG_PER_KEV,
    KELVIN_PER_HERTZ,
    PLANCK,
    RADIANCE,
    THERMAL_EMISSION,
)
from ..._core.resampling import resampled, resampled_logarithm
from ..._core.series import with_series
from ..plasma.collisions import Collisions, Gas, if_dispersive, over_all_targets
from ..plasma.refraction import absorption_in_plasma, emission_in_plasma
from .bands import Integrand

_C = np.float64(THERMAL_EMISSION)


@if_dispersive(emission_in_plasma)
@over_all_targets
def emissivity(nu: Array, gas: Gas) -> Array:
    """Return j_nu = C strength exp(-x) n_e n_i, in erg / (s cm3 Hz sr)."""
    x = photon_ratio(nu, gas.temperature)
    return exp_times(gas.log_strength(nu) - x, _C, *gas.pairs)


@if_dispersive(emission_in_plasma)
@over_all_targets
def photon_rate(nu: Array, gas: Gas) -> Array:
    """Return 4 pi j_nu / (h^2 nu), in 1 / (cm3 s keV)."""
    x = photon_ratio(nu, gas.temperature)
    constant = 4 * math.pi * _C * ERG_PER_KEV / PLANCK**2
    return exp_times(gas.log_strength(nu) - x - np.log(nu), constant, *gas.pairs)


def log_spectrum(nu: Array, gas: Gas) -> Array:
    """Return ln(j_nu / C n_e^2) of neutral gas, which holds where j_nu underflows."""
    log_strength = gas.log_strength(nu)
    for electrons in gas.others:
        log_strength += np.log1p(np.exp(electrons.log_strength(nu) - log_strength))
    return log_strength - photon_ratio(nu, gas.temperature)


@over_all_targets
def absorption_in_vacuum(nu: Array, gas: Gas) -> Array:
    """Return alpha_nu in 1 / cm or, for a column of gas, the optical depth."""
    return exp_times(
        _log_absorption(gas.collisions, nu, gas.temperature, gas.Z), *gas.pairs
    )


absorption = if_dispersive(absorption_in_plasma)(absorption_in_vacuum)


@resampled_logarithm
def _log_absorption(
    collisions: Collisions, nu: Array, temperature: Array, Z: Array
) -> Array:
    """Return ln of j_nu / B_nu = C strength (1 - exp(-x)) c^2 / 2 h nu^3, per pair."""
    # This is ln of (1 - exp(-x)) k / h nu, in a form that holds where x underflows.
    log_stimulated = -np.log(blackbody(nu, temperature) + nu * KELVIN_PER_HERTZ)
    log_factor = math.log(_C * KELVIN_PER_HERTZ / RADIANCE) - 2 * np.log(nu)
    return collisions.log_strength(nu, temperature, Z) + log_stimulated + log_factor


@over_all_targets
def cooling(gas: Gas) -> Array:
    """Return the power in erg / (s cm3), at all frequencies and in all directions."""
    return product(_cooling(gas.collisions, gas.temperature, gas.Z), *gas.pairs)


@resampled
def _cooling(collisions: Collisions, temperature: Array, Z: Array) -> Array:
    """Return 4 pi C <strength> kT / h, per pair."""
    strength = np.exp(collisions.log_total_strength(temperature, Z))
    return 4 * math.pi * _C * strength * temperature / KELVIN_PER_HERTZ


@over_all_targets
def band_emission(
    power: int, is_worth_a_table: bool, a: Array, b: Array, gas: Gas
) -> Array:
    """Return 4 pi times the integral of j_nu (h nu)^(power - 1) dnu between two edges.

    That is photons / (s cm3) for a power of 0, and erg / (s cm3) for 1.
    """
    low, high = np.minimum(a, b), np.maximum(a, b)
    integrand = Integrand(gas.collisions, power, is_worth_a_table)
    log_integral = integrand.log_integral(low, high, gas.temperature, gas.Z)
    exponent = log_integral - photon_ratio(low, gas.temperature)
    # Cold gas underflows in a hard band, and `exp_times` would then take 1.5 times as
    # long over a map.
    constant = 4 * math.pi * _C * PLANCK ** (power - 1)
    return math.prod(gas.pairs, start=constant * np.exp(exponent))


def slab(nu: Array, gas: Gas) -> Array:
    """Return I_nu = B_nu (1 - exp(-tau)), as a Rayleigh-Jeans temperature."""
    return absorptance(absorption(nu, gas)) * blackbody(nu, gas.temperature)


def sphere_opacity(depth: Array) -> Array:
    """Return the mean of `absorptance` over the face of a sphere of that diameter."""
    from scipy.special import gammainc  # slow to import

    # The mean is 1 - exp(-depth) - 2 P(3, depth) / depth^2, in which little cancels.
    # The incomplete gamma function P underflows at tiny depths, so its limit is used
    # there. Any threshold from 1e-100 to 1e-16 would do.
    deficit = np.where(depth < 1e-20, depth / 3, 2 * gammainc(3, depth) / depth / depth)
    return absorptance(depth) - deficit


def blackbody(nu: Array, temperature: Array) -> Array:
    """Return B_nu(T) as a Rayleigh-Jeans temperature: T x / (exp(x) - 1)."""
    brightness = _planck_ratio(photon_ratio(nu, temperature))
    brightness *= temperature
    return brightness


@with_series(1, -1 / 2, 1 / 12, 0, -1 / 720)
def _planck_ratio(x: Array) -> Array:
    """Return x / (exp(x) - 1), in the place of x."""
    x += 1e-300  # keeps 0 / 0 away
    x /= np.expm1(x)
    return x


@with_series(0, 1, -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720, 1 / 5040)
def absorptance(depth: Array) -> Array:
    """Return 1 - exp(-depth), the fraction of light that a slab absorbs."""
    return -np.expm1(-depth)


def photon_ratio(nu: Array, temperature: Array) -> Array:
    """Return x = h nu / kT."""
    return nu * KELVIN_PER_HERTZ / temperature
