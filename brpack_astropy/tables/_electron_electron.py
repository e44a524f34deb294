"""Tabulated electron-electron emission of a Maxwellian, with the Elwert factor."""

import math
from functools import cache

import numpy as np

from .._core.arrays import Array
from .._core.constants import ELECTRON_REST_KELVIN
from ..theory._maxwellian import trapezoid_weights
from ._family import HYDROGEN, Family
from ._grid import STEP, TEMPERATURE
from ._spline import Curve, fit
from ._storage import PAIR_RATE, PAIR_RATE_PHOTON_ENERGY

_ORIGIN = TEMPERATURE.low + math.log(ELECTRON_REST_KELVIN)
# Far above m c^2, Phi depends on p_f alone, and p^2 E^2 grows as frequency squared.
_RATE = Family(PAIR_RATE.read, _ORIGIN, PAIR_RATE_PHOTON_ENERGY, hard_power=2)


def log_rate(log_frequency: Array, log_kelvin: Array) -> Array:
    """Return ln of exp(x) * omega dN/domega / n_e^2, in cm3/s."""
    return _RATE(HYDROGEN, log_frequency, log_kelvin, 1.0)


def log_total(log_kelvin: Array) -> Array:
    """Return ln of the integral of omega dN/domega / n_e^2 over x, in cm3/s."""
    return _total()(log_kelvin)


@cache
def _total() -> Curve:
    x = np.exp(PAIR_RATE_PHOTON_ENERGY.nodes - TEMPERATURE.knots[:, None])
    total = np.sum(np.exp(PAIR_RATE.read(0)) * trapezoid_weights(x, STEP), axis=1)
    return Curve(fit(np.log(total)), _ORIGIN)
