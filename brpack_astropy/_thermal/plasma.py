"""A thermal plasma, as the formulae take it: on plain float64 arrays in cgs units."""

from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Array
from ..tables import _thermal
from ..tables._family import Blend
from ..theory._methods import METHODS, thermal_method
from .ions import Ions, Mixture, read_mixture


class IonCollisions(NamedTuple):
    """How strongly thermal electrons radiate off a mixture of ions.

    The strength is Z^2 g R(theta) / sqrt(theta), averaged over the ions.
    """

    method: str
    blend: Blend
    spread: float
    neutral: bool  # if so, the strength is for each electron, and not each ion

    def log_strength(self, nu: Array, kelvin: Array, Z: Array) -> Array:
        """Return ln of the strength."""
        lookup = _thermal.spectral(METHODS[self.method], self.blend, emission=True)
        return lookup(np.log(nu), np.log(kelvin), Z) + self._log_square(Z)

    def log_total_strength(self, kelvin: Array, Z: Array) -> Array:
        """Return ln of the strength's average over exp(-x) dx."""
        lookup = _thermal.total(METHODS[self.method], self.blend, emission=True)
        return lookup(np.log(kelvin), Z) + self._log_square(Z)

    def _log_square(self, Z: Array) -> Array:
        return np.log(self.spread * (Z if self.neutral else Z * Z))


class Gas(NamedTuple):
    """Plasma at some points. Its arrays broadcast."""

    collisions: IonCollisions
    kelvin: Array
    Z: Array
    # Their product counts the colliding pairs in a volume, or along a line of sight.
    pairs: tuple[Array, ...]


class Plasma(NamedTuple):
    """What is the same at every point: the ions and the approximation."""

    ions: Mixture
    method: str

    def volume(
        self, kelvin: Array, n_e: Array, n_i: Array | None = None, Z: Array = None
    ) -> Gas:
        """Return gas of some density, which is neutral unless ``n_i`` is given."""
        pairs = n_e, (n_e if n_i is None else n_i)
        return self._gas(kelvin, Z, pairs, neutral=n_i is None)

    def column(self, kelvin: Array, emission_measure: Array, Z: Array = None) -> Gas:
        """Return neutral gas, summed along a line of sight."""
        return self._gas(kelvin, Z, (emission_measure,), neutral=True)

    def _gas(
        self, kelvin: Array, Z: Array, pairs: tuple[Array, ...], *, neutral: bool
    ) -> Gas:
        ions = self.ions
        collisions = IonCollisions(self.method, ions.blend, ions.spread, neutral)
        return Gas(collisions, kelvin, ions.charge.values if Z is None else Z, pairs)


def read_plasma(Z: Any, ions: Ions, method: str) -> Plasma:
    """Check the options that every function of thermal radiation takes."""
    thermal_method(method)
    return Plasma(read_mixture(Z, ions), method)
