"""The formulae of thermal emission and absorption, on blocks of plain numbers."""

import math
from collections.abc import Callable

import numpy as np

from ._arguments import Operand
from ._blocks import evaluate
from ._constants import EMISSION, ERG_PER_KEV, KELVIN_PER_HERTZ, PLANCK, RADIANCE
from ._plasma import Plasma
from .tables import _thermal
from .theory._domain import Array
from .theory._methods import Method

# Over a Maxwellian, the integral of f g is sqrt(2 / pi theta) R exp(-x) times g's mean.
LOG_EMISSION = math.log(EMISSION * math.sqrt(2 / math.pi))
_LOG_PHOTONS = LOG_EMISSION + math.log(4 * math.pi * ERG_PER_KEV / PLANCK**2)
_LOG_ABSORPTION = LOG_EMISSION + math.log(KELVIN_PER_HERTZ / RADIANCE)


class Radiation:
    """One block of frequencies and temperatures.

    Each formula takes ``log_strength``: ln(n_e n_i <Z^2>) for a result per volume or
    length, or ln of its integral along the line of sight. Factors are summed as
    logarithms, so that none overflows before another can cancel it.
    """

    def __init__(
        self, nu: Array, kelvin: Array, log_nu: Array, log_gaunt: Array
    ) -> None:
        self.nu = nu
        self._kelvin = kelvin
        self._log_nu = log_nu
        self._log_gaunt = log_gaunt  # with R(theta) / sqrt(theta)
        # The smaller array is the one to scale.
        if nu.size > kelvin.size:
            self._x = nu * (KELVIN_PER_HERTZ / kelvin)
        else:
            self._x = (nu * KELVIN_PER_HERTZ) / kelvin

    def log_emissivity(self, log_strength: Array = 0.0) -> Array:
        return self._log_gaunt - self._x + (log_strength + LOG_EMISSION)

    def emissivity(self, log_strength: Array) -> Array:
        """Return j_nu in erg / (s cm3 Hz sr)."""
        return np.exp(self.log_emissivity(log_strength))

    def photon_rate(self, log_strength: Array) -> Array:
        """Return photons per cm3, s and keV, in all directions."""
        per_photon = (log_strength + (_LOG_PHOTONS - LOG_EMISSION)) - self._log_nu
        return np.exp(self.log_emissivity(per_photon))

    def absorption(self, log_strength: Array) -> Array:
        """Return j_nu / B_nu, in 1 / cm or as an optical depth."""
        return self.source_and_depth(log_strength)[1]

    def source_and_depth(self, log_strength: Array) -> tuple[Array, Array]:
        """Return B_nu as a Rayleigh-Jeans temperature, and j_nu / B_nu."""
        x = self._x + 1e-300  # keeps 0 / 0 away
        source = x / np.expm1(x)
        x += source  # now x / (1 - exp(-x)), which allows for stimulated emission
        x *= self._kelvin
        source *= self._kelvin
        scale = -2 * self._log_nu + (log_strength + _LOG_ABSORPTION)
        depth = np.exp(self._log_gaunt + scale)
        depth /= x
        return source, depth


def radiate(
    formula: Callable[..., Array],
    frequency: Operand,
    temperature: Operand,
    plasma: Plasma,
    method: Method,
    *others: Operand,
) -> Array:
    """Evaluate ``formula(radiation, Z, *others)`` over all the operands."""
    lookup = _thermal.spectral(method, plasma.blend, True, frequency.low, frequency.high)

    def kernel(nu: Array, kelvin: Array, Z: Array, *blocks: Array) -> Array:
        log_nu = np.log(nu)
        radiation = Radiation(nu, kelvin, log_nu, lookup(log_nu, np.log(kelvin), Z))
        return formula(radiation, Z, *blocks)

    return evaluate(kernel, frequency, temperature, plasma.charge, *others)
