"""The formulae of thermal emission, absorption and transfer, on plain arrays in cgs.

Here x = h nu / kT, and the *strength* of the collisions is Z^2 g R / sqrt(theta).
Coefficients are logarithms, so that none overflows before another can cancel it.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.arrays import Array, exp_times, in_place, product
from .._core.constants import (
    ERG_PER_KEV,
    KELVIN_PER_HERTZ,
    PLANCK,
    RADIANCE,
    THERMAL_EMISSION,
)
from .._core.resampling import resampled
from .._core.series import with_series
from .plasma import Collisions, Gas

_LOG_C = math.log(THERMAL_EMISSION)


def _summed(formula: Callable[..., Array]) -> Callable[..., Array]:
    """Add electron-electron collisions to a formula, if its last argument has them."""

    @functools.wraps(formula)
    def total(*arguments: Any) -> Array:
        value, electrons = formula(*arguments), arguments[-1].electrons
        return (
            value if electrons is None else value + formula(*arguments[:-1], electrons)
        )

    return total


@_summed
def emissivity(nu: Array, gas: Gas) -> Array:
    """Return j_nu = C strength exp(-x) n_e n_i, in erg / (s cm3 Hz sr)."""
    log_j = _log_emission(gas.collisions, nu, gas.kelvin, gas.Z)
    return exp_times(log_j - photon_ratio(nu, gas.kelvin), *gas.pairs)


def log_emissivity(nu: Array, gas: Gas) -> Array:
    """Return ln(j_nu / n_e^2) of neutral gas, which holds where j_nu underflows."""
    log_j = _log_emission(gas.collisions, nu, gas.kelvin, gas.Z)
    if gas.electrons is not None:
        log_more = _log_emission(gas.electrons.collisions, nu, gas.kelvin, gas.Z)
        log_j = log_j + np.log1p(np.exp(log_more - log_j))
    return log_j - photon_ratio(nu, gas.kelvin)


@_summed
def photon_rate(nu: Array, gas: Gas) -> Array:
    """Return 4 pi j_nu / (h^2 nu), in 1 / (cm3 s keV)."""
    log_rate = _log_photon_emission(gas.collisions, nu, gas.kelvin, gas.Z)
    return exp_times(log_rate - photon_ratio(nu, gas.kelvin), *gas.pairs)


@_summed
def absorption(nu: Array, gas: Gas) -> Array:
    """Return alpha_nu in 1 / cm or, for a column of gas, the optical depth."""
    return exp_times(_log_absorption(gas.collisions, nu, gas.kelvin, gas.Z), *gas.pairs)


@_summed
def cooling(gas: Gas) -> Array:
    """Return 4 pi C <strength> (kT / h) n_e n_i, in erg / (s cm3)."""
    return product(_cooling(gas.collisions, gas.kelvin, gas.Z), *gas.pairs)


def slab(nu: Array, gas: Gas) -> Array:
    """Return I_nu = B_nu (1 - exp(-tau)), as a Rayleigh-Jeans temperature."""
    return slab_opacity(absorption(nu, gas)) * blackbody(nu, gas.kelvin)


def sphere(nu: Array, gas: Gas) -> Array:
    """Return the mean of `slab` over the face of a sphere, whose diameter is given."""
    from scipy.special import gammainc  # slow to import

    depth = absorption(nu, gas)
    # In this form nothing cancels at small depth.
    rim = np.where(depth < 1e-20, depth / 3, 2 * gammainc(3, depth) / depth / depth)
    return (slab_opacity(depth) - rim) * blackbody(nu, gas.kelvin)


def blackbody(nu: Array, kelvin: Array) -> Array:
    """Return B_nu(T) as a Rayleigh-Jeans temperature: T x / (exp(x) - 1)."""
    brightness = _planck_ratio(photon_ratio(nu, kelvin))
    brightness *= kelvin
    return brightness


@with_series(0, 1, -1 / 2, 1 / 6, -1 / 24, 1 / 120, -1 / 720, 1 / 5040)
def slab_opacity(depth: Array) -> Array:
    """Return 1 - exp(-depth), a slab's share of a blackbody."""
    return in_place(np.negative, in_place(np.expm1, -depth))


@with_series(1, -1 / 2, 1 / 12, 0, -1 / 720)
def _planck_ratio(x: Array) -> Array:
    x += 1e-300  # keeps 0 / 0 away
    x /= np.expm1(x)
    return x


def photon_ratio(nu: Array, kelvin: Array) -> Array:
    """Return x, in one pass over the larger array."""
    if nu.size > kelvin.size:
        return nu * (KELVIN_PER_HERTZ / kelvin)
    return (nu * KELVIN_PER_HERTZ) / kelvin


@resampled
def _log_absorption(
    collisions: Collisions, nu: Array, kelvin: Array, Z: Array
) -> Array:
    """Return ln of j_nu / B_nu = C strength (1 - exp(-x)) c^2 / 2 h nu^3, per pair."""
    # (1 - exp(-x)) k / h nu, written so that it holds where x underflows.
    log_stimulated = -np.log(blackbody(nu, kelvin) + nu * KELVIN_PER_HERTZ)
    log_factor = _LOG_C + math.log(KELVIN_PER_HERTZ / RADIANCE) - 2 * np.log(nu)
    return collisions.log_strength(nu, kelvin, Z) + log_stimulated + log_factor


@resampled
def _log_emission(collisions: Collisions, nu: Array, kelvin: Array, Z: Array) -> Array:
    return _LOG_C + collisions.log_strength(nu, kelvin, Z)


@resampled
def _log_photon_emission(
    collisions: Collisions, nu: Array, kelvin: Array, Z: Array
) -> Array:
    log_factor = math.log(4 * math.pi * ERG_PER_KEV / PLANCK**2) - np.log(nu)
    return collisions.log_strength(nu, kelvin, Z) + (_LOG_C + log_factor)


@resampled
def _cooling(collisions: Collisions, kelvin: Array, Z: Array) -> Array:
    strength = np.exp(collisions.log_total_strength(kelvin, Z))
    return 4 * math.pi * THERMAL_EMISSION / KELVIN_PER_HERTZ * kelvin * strength
