"""The tabulated spectrum of two electrons, from which their thermal table is made."""

import math
from pathlib import Path

import numpy as np

from .._core.arrays import Array
from .._core.constants import ELECTRON_REST_HERTZ, KRAMERS_AREA, LIGHT_SPEED
from ..theory._electron_electron.thermal import Spectrum, thermal_rate
from ._family import HYDROGEN, Family
from ._grid import refine
from ._storage import PAIR_SPECTRUM

_UNIT_OF_RATE = LIGHT_SPEED * KRAMERS_AREA * 3**1.5 / (16 * math.pi)  # c alpha r_e^2


def spectrum(directory: Path | None = None) -> Spectrum:
    """Return Phi from the table in a directory, or else from the packaged one."""
    family = Family(
        lambda index: refine(PAIR_SPECTRUM.archive.read(index, directory).T).T,
        PAIR_SPECTRUM.final_energy.low,
        PAIR_SPECTRUM.photon_energy,
        hard_power=0,
    )

    def born(t_f: Array, k: Array) -> Array:
        frequency = k * ELECTRON_REST_HERTZ
        return np.exp(family(HYDROGEN, np.log(frequency), np.log(t_f), 1.0))

    return born


def averaged(born: Spectrum, log_omega: Array, log_theta: float) -> Array:
    """Return ln of exp(x) omega dN/domega / n_e^2 in cm3/s, at one temperature."""
    rate = thermal_rate(born, np.exp(log_omega), math.exp(log_theta))
    return np.log(_UNIT_OF_RATE * rate)
