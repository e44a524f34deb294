"""The average of electron-electron emission over a Maxwellian."""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array
from ..._core.constants import ALPHA
from .._maxwellian import normalization
from .pair import Pair, repulsion

# Takes t_f and k of `Pair.from_final_state`; returns Phi without the Elwert factor.
Spectrum = Callable[[Array, Array], Array]

_DOPPLER_NODES = np.linspace(-1, 1, 29)


def thermal_rate(born: Spectrum, omega: Array, theta: float) -> Array:
    """Return exp(x) omega dN/domega over n_e^2 c alpha r_e^2, at one temperature.

    A Maxwellian weights a pair by its total four-momentum alone, so emission is
    isotropic in the outgoing electrons' frame. There the photon has k = omega exp(y),
    and the result is

        2 / (theta K_2(1 / theta)^2)
        * int dE_f int dy exp(-y) p^2 E^2 Phi exp(-2 E_f cosh(y) / theta)
    """
    t_f, d_energy = _energy_nodes(theta)
    E_f = 1 + t_f
    reach = 2 * np.arcsinh(np.sqrt(6 * theta / E_f))  # where the weight is exp(-24)
    y, dy = reach * _DOPPLER_NODES, reach * (_DOPPLER_NODES[1] - _DOPPLER_NODES[0])
    k = np.multiply.outer(omega, np.exp(y))
    pair = Pair.from_final_state(t_f, k)
    emission = (pair.p * pair.energy) ** 2 * born(t_f, k) * repulsion(pair)

    # The rest energy is taken out of the exponent, and of the Bessel function.
    kinetic = t_f + 2 * E_f * np.sinh(y / 2) ** 2
    weight = np.exp(-y - 2 * kinetic / theta) * dy * d_energy
    bessel = np.sqrt(np.pi * theta / 2) / normalization(theta)
    return 2 / (theta * bessel**2) * np.sum(emission * weight, axis=(-2, -1))


def _energy_nodes(theta: float) -> tuple[Array, Array]:
    """Return the trapezoid rule in ln(t_f), as columns.

    In a cold plasma only the fastest electrons overcome their repulsion. That makes
    a narrow Gamow peak, at t_f = 46 theta for 1 K, which sets the step and the end.
    """
    peak = (np.pi * ALPHA) ** (2 / 3) / (32 * theta) ** (1 / 3)
    step = 1 / np.sqrt(12 + 3 * peak)
    t_f = theta * np.exp(np.arange(np.log(20 + 2 * peak), -11, -step))[:, None]
    return t_f, step * t_f
