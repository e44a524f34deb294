"""Thermal Gaunt factors, averaged from the tables of one electron on first use.

For the photon energy omega and the temperature theta, both in units of m c^2,

    g(theta, omega) = int g(t2, omega) exp(-t2 / theta) dt2 / theta,
    total(theta) = int g(theta, omega) exp(-omega / theta) domega / theta.

Both use the trapezoid rule on the stored nodes. So the first is a product of matrices
of the shapes (theta, t2) and (t2, omega), and the second is a sum along each row.

With ``emission``, a table holds g R(theta) / sqrt(theta) in place of g, which spares
the formulae of emission that factor. For a non-relativistic method R is 1. Otherwise

    R = sqrt(pi theta / 2) / int p (1 + t) exp(-t / theta) dt / theta,

where p is the momentum at the kinetic energy t.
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
from ._spline import Curve, spline_coefficients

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
        curve = Curve(spline_coefficients(blended(at_node, blend)), _ORIGIN)
        return lambda log_temperature, _: curve(log_temperature)
    curves = [
        Curve(spline_coefficients(at_node(index)), _ORIGIN)
        for index in range(CHARGES.size)
    ]
    return lambda log_temperature, Z: sum(
        weight * curve(log_temperature)
        for weight, curve in zip(charge_weights(Z), curves, strict=True)
    )


@cache
def _family(method: Method, *, emission: bool) -> Family:
    average = _average_over(FINAL_ENERGY)
    # R comes from its integral, since its Bessel function needs SciPy's slow import.
    t = np.exp(FINAL_ENERGY.nodes)
    mean = average @ (momentum(t) * (1 + t))
    R = np.sqrt(np.pi / 2 * np.exp(_LOG_THETA)) / mean[:, None]
    log_factor = _log_emission_factor(method, _LOG_THETA, R) if emission else 0.0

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
    # Such weights add nothing, and subnormal numbers are slow on some processors.
    weights[weights < 1e-100] = 0.0
    return weights


def _log_emission_factor(method: Method, log_theta: Array, R: Array) -> Array:
    return (np.log(R) if method.relativistic else 0.0) - log_theta / 2


def _closed_form(
    method: Method,
    blend: Blend,
    log_frequency: Array,
    log_temperature: Array,
    Z: Array,
    *,
    emission: bool,
) -> Array:
    """Return ln(g) of a method whose thermal average is a formula."""
    assert method.log_thermal is not None
    log_theta = log_temperature - _LOG_REST_KELVIN
    at_charge = partial(method.log_thermal, log_frequency - LOG_REST_HERTZ, log_theta)
    first_charge, _ = blend[0] if blend else (Z, 1.0)
    value = at_charge(first_charge)
    if blend and len(blend) > 1:
        # Each g is taken relative to the first, since g itself may overflow.
        ratios = (share * np.exp(at_charge(z) - value) for z, share in blend)
        value = value + np.log(sum(ratios))
    if emission:
        R = normalization(np.exp(log_theta))
        return value + _log_emission_factor(method, log_theta, R)
    return value
