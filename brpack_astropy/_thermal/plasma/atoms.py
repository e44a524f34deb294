"""Free-free collisions with neutral atoms, for photons far below kT.

The formulae are those of Stallcop 1974, as Fleishman, Kuznetsov & Landi 2021 give them.
They are fits, in k = sqrt(kT / Ry), to the absorption coefficient

    kappa = n_e n sqrt(T) opacity(k) / nu^2,

where n is the density of the atoms. By Kirchhoff's law j_nu = kappa B_nu. In the form
that collisions.py gives to every kind of target, and with x = h nu / kT, that is

    strength = (2 k_B / c^2 C) x / (1 - exp(-x)),    pairs = n_e n weight,
    weight = opacity(k) T^(3/2).
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import astropy.units as u
import numpy as np

from ..._core.arguments import DENSITY, CheckedArray, read
from ..._core.arrays import Array
from ..._core.constants import (
    KELVIN_PER_HERTZ,
    RADIANCE,
    RYDBERG_HERTZ,
    THERMAL_EMISSION,
)
from ..._core.domain import check_choice

Neutrals: TypeAlias = Mapping[str, u.Quantity] | None

_COLDEST = 2500.0  # K, where the range of the fits begins
# The largest x that counts as far below one. There x / (1 - exp(-x)) exceeds 1 by 5%.
_HARDEST = 0.1


def _hydrogen(k: Array) -> Array:
    return 1.2737207e-11 * np.exp(
        -4.862 * k * (1 - 0.2096 * k + 0.0170 * k**2 - 0.00968 * k**3)
    )


def _helium(k: Array) -> Array:
    return 5.9375453e-13 * (1.868 + 7.415 * k - 22.56 * k**2 + 15.59 * k**3)


class AtomCollisions(NamedTuple):
    """How strongly thermal electrons radiate off one kind of atom."""

    opacity: Callable[[Array], Array]
    hottest: float  # K, where the range of the fit ends

    def log_strength(self, nu: Array, temperature: Array, Z: Array) -> Array:
        """Return ln of the strength, which is the same for every atom."""
        x = nu * (KELVIN_PER_HERTZ / temperature) + 1e-300  # Avoids 0 / 0.
        log_scale = math.log(RADIANCE / KELVIN_PER_HERTZ / THERMAL_EMISSION)
        return log_scale + np.log(x / -np.expm1(-x))

    def weight(self, temperature: Array) -> Array:
        """Return kappa nu^2 T / (n_e n)."""
        # The polynomials diverge outside their range, where `holds` leads to a warning.
        # Colder gas keeps the cross section at the end of the range, and hotter gas
        # keeps the Gaunt factor.
        capped = np.minimum(temperature, self.hottest)
        k = np.sqrt(np.maximum(capped, _COLDEST) / (KELVIN_PER_HERTZ * RYDBERG_HERTZ))
        return self.opacity(k) * capped**2 / np.sqrt(temperature)

    def holds(self, nu: Array, temperature: Array) -> Array:
        """Say where the formula is known to be right."""
        is_in_range = (temperature >= _COLDEST) & (temperature <= self.hottest)
        return is_in_range & (nu * KELVIN_PER_HERTZ <= _HARDEST * temperature)


_ELEMENTS = {"H": AtomCollisions(_hydrogen, 5e4), "He": AtomCollisions(_helium, 2.5e4)}
BEYOND_THE_FORMULAE = (
    "Neutral atoms matter where their formulae are not known to hold. Those need "
    f"{_COLDEST:g} to 50000 K for H, or to 25000 K for He, and h nu < {_HARDEST:g} kT."
)


def read_neutrals(neutrals: Any) -> tuple[tuple[AtomCollisions, CheckedArray], ...]:
    """Return each kind of atom, with its checked density."""
    if not isinstance(neutrals, Mapping):
        raise TypeError(
            "neutrals must be a dict such as {'H': n_H, 'He': n_He}; got a "
            + type(neutrals).__name__
        )
    return tuple(
        (
            _ELEMENTS[check_choice("an atom in neutrals", name, _ELEMENTS)],
            read(f"neutrals[{name!r}]", density, DENSITY),
        )
        for name, density in neutrals.items()
    )
