"""Thermal tables, each one matrix product away from a table of single electrons.

With ``emission``, a table holds g R(theta) / sqrt(theta), which then costs no more
to look up than g.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from .._core.arrays import Array
from .._core.constants import ELECTRON_REST_KELVIN
from ..theory._collision import momentum
from ..theory._electron_ion.methods import Method
from ..theory._maxwellian import normalization, trapezoid_weights
from ._electron import on_nodes
from ._family import LOG_REST_HERTZ, AtNode, Blend, Family, Lookup, blended
from ._grid import (
    CHARGES,
    FINAL_ENERGY,
    PHOTON_ENERGY,
    STEP,
    TEMPERATURE,
    Axis,
    charge_weights,
)
from ._spline import Curve, fit

_LOG_REST_KELVIN = math.log(ELECTRON_REST_KELVIN)
_ORIGIN = TEMPERATURE.low + _LOG_REST_KELVIN
_LOG_THETA = TEMPERATURE.knots[:, None]


def spectral(method: Method, blend: Blend, *, emission: bool) -> Lookup:
    """Return ln(g) as a function of ln(frequency / Hz), ln(T / K) and Z."""
    if method.log_thermal:
        return partial(_closed_form, method, blend, emission=emission)
    return partial(_family(method, emission=emission), blend)


@lru_cache(maxsize=32)
def total(
    method: Method, blend: Blend, *, emission: bool
) -> Callable[[Array, Array], Array]:
    """Return ln(g averaged over exp(-x) dx) as a function of ln(T / K) and Z."""
    at_node = _totals(method, emission=emission)
    if blend:
        curve = Curve(fit(blended(at_node, blend)), _ORIGIN)
        return lambda log_kelvin, _: curve(log_kelvin)
    curves = [Curve(fit(at_node(index)), _ORIGIN) for index in range(CHARGES.size)]
    return lambda log_kelvin, Z: sum(
        weight * curve(log_kelvin)
        for weight, curve in zip(charge_weights(Z), curves, strict=True)
    )


@cache
def _family(method: Method, *, emission: bool) -> Family:
    average = _average_over(FINAL_ENERGY)
    # R from its defining integral, which spares the first call SciPy's import.
    t = np.exp(FINAL_ENERGY.nodes)
    mean = average @ (momentum(t) * (1 + t))
    r = np.sqrt(np.pi / 2 * np.exp(_LOG_THETA)) / mean[:, None]
    log_factor = _log_emission(method, _LOG_THETA, r) if emission else 0.0

    def plane(index: int) -> Array:
        if method.log_thermal:
            log = method.log_thermal(PHOTON_ENERGY.nodes, _LOG_THETA, CHARGES[index])
        else:
            log = np.log(average @ on_nodes(method.integrand, index))
        return log + log_factor

    return Family(plane, _ORIGIN, PHOTON_ENERGY, method.hard_power)


@cache
def _totals(method: Method, *, emission: bool) -> AtNode:
    plane = _family(method, emission=emission).plane
    average = _average_over(PHOTON_ENERGY)
    return cache(lambda index: np.log(np.sum(average * np.exp(plane(index)), axis=1)))


def _average_over(energy: Axis) -> Array:
    """Return the weights of exp(-E / kT) dE / kT, with a row for each temperature."""
    weights = trapezoid_weights(np.exp(energy.nodes - _LOG_THETA), STEP)
    weights[weights < 1e-100] = 0.0  # subnormal numbers slow a product many times
    return weights


def _log_emission(method: Method, log_theta: Array, r: Array) -> Array:
    return (np.log(r) if method.relativistic else 0.0) - log_theta / 2


def _closed_form(
    method: Method,
    blend: Blend,
    log_frequency: Array,
    log_temperature: Array,
    Z: Array,
    *,
    emission: bool,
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
