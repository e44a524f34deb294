"""Thermal tables, each one matrix product away from a table of single electrons."""

import math
from functools import cache, partial

import numpy as np

from .._core.arrays import Array
from .._core.constants import ELECTRON_REST_KELVIN
from ..theory._collision import momentum
from ..theory._maxwellian import normalization, trapezoid_weights
from ..theory._methods import Method
from ._electron import on_nodes
from ._family import LOG_REST_HERTZ, Blend, Family, Lookup
from ._grid import CHARGES, FINAL_ENERGY, PHOTON_ENERGY, STEP, TEMPERATURE, Axis

_LOG_REST_KELVIN = math.log(ELECTRON_REST_KELVIN)
_ORIGIN = TEMPERATURE.low + _LOG_REST_KELVIN
# A total has no frequency, so its planes are constant along the shortest axis.
_NO_FREQUENCY = Axis(0.0, STEP)
_ANY_LOG_FREQUENCY = np.float64(LOG_REST_HERTZ + STEP / 2)


def spectral(
    method: Method, blend: Blend, emission: bool, low: float, high: float
) -> Lookup:
    """Return ln(g) as a function of ln(frequency / Hz), ln(T / K) and Z.

    With ``emission``, g is multiplied by R(theta) / sqrt(theta): in a table that
    costs nothing. The function serves frequencies from ``low`` to ``high`` Hz.
    """
    if method.log_thermal:
        return partial(_closed_form, method, blend, emission)
    return _family(method, emission, False).lookup(blend, low, high)


def total(method: Method, blend: Blend, emission: bool) -> partial[Array]:
    """Return the same for g averaged over exp(-x) dx, as a function of ln(T) and Z."""
    frequency = math.exp(_ANY_LOG_FREQUENCY)
    lookup = _family(method, emission, True).lookup(blend, frequency, frequency)
    return partial(lookup, _ANY_LOG_FREQUENCY)


@cache
def _family(method: Method, emission: bool, is_total: bool) -> Family:
    log_theta = TEMPERATURE.knots[:, None]

    def weights(axis: Axis) -> Array:
        return trapezoid_weights(np.exp(axis.nodes - log_theta), STEP)

    # Subnormal weights would slow the products down many times.
    average = weights(FINAL_ENERGY)
    average[average < 1e-100] = 0.0
    # R from its defining integral, which spares the first call SciPy's import.
    t = np.exp(FINAL_ENERGY.nodes)
    mean = average @ (momentum(t) * (1 + t))
    r = np.sqrt(np.pi / 2 * np.exp(log_theta)) / mean[:, None]
    log_factor = _log_emission(method, log_theta, r) if emission else 0.0

    def plane(index: int) -> Array:
        if method.log_thermal:
            log = method.log_thermal(PHOTON_ENERGY.nodes, log_theta, CHARGES[index])
            gaunt = np.exp(log)
        else:
            gaunt = average @ on_nodes(method.integrand, index)
        if is_total:
            gaunt = (gaunt * weights(PHOTON_ENERGY)).sum(axis=1, keepdims=True)
            gaunt = gaunt.repeat(_NO_FREQUENCY.nodes.size, axis=1)
        return np.log(gaunt) + log_factor

    photon_energy = _NO_FREQUENCY if is_total else PHOTON_ENERGY
    return Family(plane, _ORIGIN, photon_energy, method.hard_power)


def _log_emission(method: Method, log_theta: Array, r: Array) -> Array:
    return (np.log(r) if method.relativistic else 0.0) - log_theta / 2


def _closed_form(
    method: Method,
    blend: Blend,
    emission: bool,
    log_frequency: Array,
    log_temperature: Array,
    Z: Array,
) -> Array:
    assert method.log_thermal is not None
    log_theta = log_temperature - _LOG_REST_KELVIN
    at_charge = partial(method.log_thermal, log_frequency - LOG_REST_HERTZ, log_theta)
    value = at_charge(blend[0][0] if blend else Z)
    if blend and len(blend) > 1:
        ratios = (share * np.exp(at_charge(z) - value) for z, share in blend)
        value = value + np.log(sum(ratios))
    if emission:
        return value + _log_emission(
            method, log_theta, normalization(np.exp(log_theta))
        )
    return value
