"""The bases of models of a thermal plasma, with the options that they share."""

from collections.abc import Callable
from typing import Any

import astropy.units as u

from ..._core.arguments import FREQUENCY, ION_CHARGE, REDSHIFT, CheckedArray, read_one
from ..._core.arrays import Array
from ..._core.blocks import evaluate
from ..._core.domain import check_flag
from ..._core.spectral_units import Conversion, conversion
from ..._thermal.plasma.collisions import Plasma, read_plasma
from ..._thermal.plasma.ions import BareNuclei, Ions, read_ions
from ..._thermal.recombination.diagnostics import recombinations, warn_of_recombination
from ...theory._electron_ion.methods import METHODS
from .declaration import Option, choice_option
from .spectral import SpectralModel

# The key in a source's ``meta`` under which `fit` records the data's lowest frequency.
LOWEST_FITTED = "lowest_fitted_frequency"


def method_option() -> Option:
    """Return the option that chooses the Gaunt factor."""
    return choice_option(tuple(METHODS), "The approximation to the Gaunt factor.")


def redshift_option() -> Option:
    """Return the option ``redshift``, for gas whose spectrum is observed at one."""
    return Option(
        0.0, lambda name, z: read_one(name, z, REDSHIFT), "The redshift of the gas."
    )


def _check_charge(name: str, Z: Any) -> float | None:
    return None if Z is None else read_one(name, Z, ION_CHARGE)


def _check_ions(name: str, ions: Any) -> Ions:
    if isinstance(ions, str | None):
        return ions
    pairs = read_ions(ions)
    return BareNuclei(pairs) if type(ions) is BareNuclei else dict(pairs)


class PlasmaModel(SpectralModel):
    """A model of a thermal plasma, which has a ``temperature``."""

    Z = Option(None, _check_charge, "The charge of the ions, if one was given.")
    ions = Option(None, _check_ions, "The mixture of ions, if one was given.")
    method = method_option()
    electron_electron = Option(
        False, check_flag, "Whether electrons also radiate off each other."
    )

    _plasma: Plasma

    def _initialize(self, **given: Any) -> None:
        super()._initialize(**given)
        ions = self._options["ions"]  # self.ions would turn BareNuclei into a dict
        self._plasma = read_plasma(self.Z, ions, self.method, self.electron_electron)

    def _warn(
        self, frequency: CheckedArray, parameters: dict[str, CheckedArray]
    ) -> None:
        self._plasma.warn_if_hot(parameters["temperature"].high)

    def _emitted(self, nu: Array) -> Array:
        """Return the frequency in the gas's frame, for the *option* ``redshift``."""
        redshift = self._options.get("redshift")
        # Multiplying by one would make a long spectrum take 30% to 70% longer.
        return nu * (1 + redshift) if redshift else nu


class SourceModel(PlasmaModel):
    """A flux density, whose kernel gives Rayleigh-Jeans kelvin times steradians."""

    _native_unit = u.Jy

    def _conversion_to(self, unit: u.UnitBase) -> Conversion:
        super()._conversion_to(unit)  # refuses what is not a flux density
        return conversion(u.K, unit / u.sr)

    def _warn_of_recombination(self, temperature: CheckedArray) -> None:
        """Warn if the fitted data were all at frequencies where recombination emits."""
        if LOWEST_FITTED not in self.meta:
            return
        observed = read_one(LOWEST_FITTED, self.meta[LOWEST_FITTED], FREQUENCY)
        emitted = float(self._emitted(observed))
        warn_of_recombination(CheckedArray.constant("frequency", emitted), temperature)

    def _recombinations(
        self, measure: Callable[..., Array], *operands: CheckedArray
    ) -> u.Quantity:
        """Return the rate of recombinations, which equals the ionising rate.

        ``measure(*operands)`` is the volume emission measure, the integral of n_e^2 dV.
        """
        temperature = self.temperature.operand(self.temperature.value)
        self._warn_of_recombination(temperature)
        total = CheckedArray.derived("the source", evaluate(measure, *operands))
        return self._result(
            recombinations(self._plasma.ions, temperature, total), u.s**-1
        )
