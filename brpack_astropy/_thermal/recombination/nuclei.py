"""The bare nuclei of a plasma, kind by kind, as recombination needs them.

A `Mixture` reduces its ions to means, which is enough for free-free emission. Here each
charge has edges of its own, so the mixture is expanded into a density for each.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.constants import KELVIN_PER_HERTZ, RYDBERG_HERTZ
from ..plasma.ions import ATOMIC_MASSES, Mixture

_ELECTRON_MASS = 5.485799090e-4  # in u
_CHARGES = np.arange(1, len(ATOMIC_MASSES) + 1)
_NUCLEAR_MASSES = np.array(ATOMIC_MASSES) - _CHARGES * _ELECTRON_MASS
_REDUCED_MASSES = 1 / (1 + _ELECTRON_MASS / _NUCLEAR_MASSES)


class Nuclei(NamedTuple):
    """Bare nuclei of one kind, at some points. Its arrays broadcast."""

    Z: Array
    density: Array
    reduced_mass: Array  # of a nucleus and an electron, in electron masses

    @property
    def edge(self) -> Array:
        """The frequency that ionises the ground state of their atom."""
        return self.Z**2 * self.reduced_mass * RYDBERG_HERTZ

    def gamma2(self, temperature: Array) -> Array:
        """Return gamma^2, the energy that ionises the ground state, over kT."""
        return self.edge * KELVIN_PER_HERTZ / temperature


class RecombiningGas(NamedTuple):
    """Electrons and ions at some points. Its arrays broadcast."""

    temperature: Array
    n_e: Array
    kinds: list[Nuclei]
    helium: float  # the share of the ions of charge 1 that are He+, and not protons

    @classmethod
    def of(
        cls,
        ions: Mixture,
        temperature: Array,
        n_e: Array,
        n_i: Array = None,
        composition: Sequence[Array] = (),
    ) -> "RecombiningGas":
        """Return the gas of a mixture, given the arguments of `Plasma.volume`."""
        kinds = [
            Nuclei(Z, density, _reduced_mass(Z))
            for Z, density in ions.by_charge(n_e, n_i, composition)
        ]
        return cls(temperature, n_e, kinds, ions.helium)

    @property
    def protons(self) -> Array:
        """The density of hydrogen's nuclei."""
        singly_charged = sum(each.density * (each.Z == 1) for each in self.kinds)
        return singly_charged * (1 - self.helium)


def check_bare(ions: Mixture) -> None:
    """Refuse ions that are not bare nuclei."""
    if ions.preset == "solar":
        raise ValueError(
            "ions='solar' has no recombination continuum here: metals are seldom bare, "
            "and need an ionisation balance, as in CHIANTI or APEC. For hydrogen and "
            "helium alone, use ions='primordial' or ions='hii'."
        )
    for Z in ions.charges:
        if np.any(is_fraction := Z % 1 > 0):
            raise ValueError(
                "a nucleus that recombines must have a whole charge; got "
                f"{np.extract(is_fraction, Z)[0]:g}. For a mixture, give "
                "ions={charge: relative number}."
            )


def _reduced_mass(Z: Array) -> Array:
    # Z is whole, but unlike indexing, interpolation lets NaN through.
    return np.interp(Z, _CHARGES, _REDUCED_MASSES)
