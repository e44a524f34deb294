"""The formulae of thermal emission and absorption, on blocks of plain numbers.

Factors are summed as logarithms, so that none overflows before another can cancel
it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.arguments import Operand
from .._core.arrays import Array
from .._core.blocks import evaluate, in_place
from .._core.constants import EMISSION, ERG_PER_KEV, KELVIN_PER_HERTZ, PLANCK, RADIANCE
from .._core.resampling import resampled
from .._core.spectral_units import Conversion
from ..tables import _thermal
from ..theory._methods import Method
from .plasma import Plasma

# Over a Maxwellian, the integral of f g is sqrt(2 / pi theta) R exp(-x) times g's mean.
LOG_EMISSION = math.log(EMISSION * math.sqrt(2 / math.pi))
_LOG_PHOTONS = LOG_EMISSION + math.log(4 * math.pi * ERG_PER_KEV / PLANCK**2)
_LOG_ABSORPTION = LOG_EMISSION + math.log(KELVIN_PER_HERTZ / RADIANCE)


class Formula(NamedTuple):
    """A quantity, split into a part that is smooth on logarithmic axes and the rest.

    Attributes
    ----------
    log_factor
        Takes frequency, its logarithm and temperature, and returns ln of what
        multiplies the Gaunt factor with its R(theta) / sqrt(theta).
    finish
        Takes ln of that product times the densities, frequency, temperature and any
        further operands, and returns the quantity. It may overwrite the first.
    """

    log_factor: Callable[[Array, Array, Array], Array]
    finish: Callable[..., Array]

    def converted(self, convert: Conversion) -> "Formula":
        """Return the formula for the same quantity in another unit."""
        return self._replace(
            finish=lambda value, nu, *rest: convert(self.finish(value, nu, *rest), nu)
        )


def photon_ratio(nu: Array, kelvin: Array) -> Array:
    """Return x = h nu / k T, in one pass over the larger array."""
    if nu.size > kelvin.size:
        return nu * (KELVIN_PER_HERTZ / kelvin)
    return (nu * KELVIN_PER_HERTZ) / kelvin


def blackbody_kelvin(nu: Array, kelvin: Array) -> Array:
    """Return B_nu(T) as a Rayleigh-Jeans temperature."""
    x = photon_ratio(nu, kelvin)
    x += 1e-300  # keeps 0 / 0 away
    x /= np.expm1(x)
    x *= kelvin
    return x


def _log_absorption(nu: Array, log_nu: Array, kelvin: Array) -> Array:
    # This is exp(-x) / B_nu, with the two exponentials cancelled by hand.
    stimulated = np.log(blackbody_kelvin(nu, kelvin) + nu * KELVIN_PER_HERTZ)
    return (_LOG_ABSORPTION - 2 * log_nu) - stimulated


def _with_boltzmann_factor(log_value: Array, nu: Array, kelvin: Array) -> Array:
    return in_place(np.exp, log_value - photon_ratio(nu, kelvin))


# In erg / (s cm3 Hz sr); 1 / (cm3 s keV); and 1 / cm, or as an optical depth.
EMISSIVITY = Formula(lambda *_: LOG_EMISSION, _with_boltzmann_factor)
PHOTON_RATE = Formula(
    lambda _, log_nu, __: _LOG_PHOTONS - log_nu, _with_boltzmann_factor
)
ABSORPTION = Formula(_log_absorption, lambda log_value, *_: np.exp(log_value))


def radiate(
    formula: Formula,
    frequency: Operand,
    temperature: Operand,
    plasma: Plasma,
    method: Method,
    amounts: list[Operand],
    *others: Operand,
) -> Array:
    """Evaluate a formula, where ``amounts`` are densities or an emission measure."""
    lookup = _thermal.spectral(
        method, plasma.blend, True, frequency.low, frequency.high
    )

    def smooth(nu: Array, kelvin: Array, Z: Array) -> Array:
        log_nu = np.log(nu)
        return lookup(log_nu, np.log(kelvin), Z) + formula.log_factor(
            nu, log_nu, kelvin
        )

    operands = frequency, temperature, plasma.charge
    fast, count = resampled(smooth, *operands), len(amounts)

    def kernel(nu: Array, kelvin: Array, Z: Array, *rest: Array) -> Array:
        log_value = fast(nu, kelvin, Z) + plasma.log_strength(Z, *rest[:count])
        return formula.finish(log_value, nu, kelvin, *rest[count:])

    return evaluate(kernel, *operands, *amounts, *others)
