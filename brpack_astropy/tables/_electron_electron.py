"""Tabulated emission of electrons that collide with each other.

There are two tables. The first holds ln(Phi), the Born spectrum of one pair, with the
shape (t_f, k) of `Pair.from_final_state`. It serves only to build and check the second,
which is its average over a Maxwellian, with the Elwert factor. That holds

    ln(rate) = ln(exp(x) omega dN/domega / n_e^2),    x = omega / theta,

in cm3/s, with the shape (theta, omega). The total is int rate exp(-x) dx.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np

from .._core.arrays import Array
from .._core.constants import (
    ELECTRON_REST_HERTZ,
    ELECTRON_REST_KELVIN,
    KRAMERS_AREA,
    LIGHT_SPEED,
)
from ..theory._electron_electron.thermal import Spectrum, thermal_rate
from ..theory._maxwellian import trapezoid_weights
from ._family import HYDROGEN, Family
from ._grid import STEP, TEMPERATURE, refine_rows
from ._spline import Curve, spline_coefficients
from ._storage import PAIR_RATE, PAIR_RATE_PHOTON_ENERGY, PAIR_SPECTRUM

_UNIT_OF_RATE = LIGHT_SPEED * KRAMERS_AREA * 3**1.5 / (16 * math.pi)  # c alpha r_e^2
_ORIGIN = TEMPERATURE.low + math.log(ELECTRON_REST_KELVIN)
# Far above m c^2, Phi depends on p_f alone, and p^2 E^2 grows as frequency squared.
_RATE = Family(PAIR_RATE.read, _ORIGIN, PAIR_RATE_PHOTON_ENERGY, hard_power=2)


def log_rate(log_frequency: Array, log_temperature: Array) -> Array:
    """Return ln of exp(x) * omega dN/domega / n_e^2, in cm3/s."""
    return _RATE(HYDROGEN, log_frequency, log_temperature, 1.0)


def log_total(log_temperature: Array) -> Array:
    """Return ln of the integral of omega dN/domega / n_e^2 over x, in cm3/s."""
    return _total_curve()(log_temperature)


@cache
def _total_curve() -> Curve:
    x = np.exp(PAIR_RATE_PHOTON_ENERGY.nodes - TEMPERATURE.knots[:, None])
    total = np.sum(np.exp(PAIR_RATE.read(0)) * trapezoid_weights(x, STEP), axis=1)
    return Curve(spline_coefficients(np.log(total)), _ORIGIN)


def pair_spectrum(directory: Path | None = None) -> Spectrum:
    """Return Phi from the table in a directory, or else from the packaged one."""
    family = Family(
        lambda index: refine_rows(PAIR_SPECTRUM.archive.read(index, directory)),
        PAIR_SPECTRUM.final_energy.low,
        PAIR_SPECTRUM.photon_energy,
        hard_power=0,
    )

    def born(t_f: Array, k: Array) -> Array:
        frequency = k * ELECTRON_REST_HERTZ
        return np.exp(family(HYDROGEN, np.log(frequency), np.log(t_f), 1.0))

    return born


def log_thermal_average(born: Spectrum, log_omega: Array, log_theta: float) -> Array:
    """Return ln of exp(x) omega dN/domega / n_e^2 in cm3/s, at one temperature."""
    rate = thermal_rate(born, np.exp(log_omega), math.exp(log_theta))
    return np.log(_UNIT_OF_RATE * rate)
