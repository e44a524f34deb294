"""Spectra of a given shape, scaled to an amplitude in any unit of brightness.

    value = to_output(amplitude * normalization * kernel(nu))

The kernel is I_nu(nu) / I_nu(pivot). The normalization is I_nu(pivot) in cgs units for
an amplitude of one, which depends on the pivot frequency if the amplitude is in kelvin.
"""

import copy
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arguments import CheckedArray, unpack
from ..._core.arrays import Array, common_shape
from ..._core.blocks import evaluate
from ..._core.kelvins import is_kelvin, named_kelvin
from ..._core.spectral_units import (
    FLUX_DENSITY,
    INTENSITY,
    PER_BEAM,
    conversion,
    per_hertz,
)
from .._parameters.checked import CheckedParameter
from .declaration import kelvin_option
from .spectral import BLACKBODY_INPUT_UNIT, SpectralModel

# An amplitude in a unit this many times larger than Jy (or Jy / beam, or MJy / sr)
# would be too small a number for astropy's fitters, so it is held in the latter. The
# value is not critical: it lies between the prefixed janskys and the cgs and SI units.
_MAX_UNIT_RATIO = 1e10


class Amplitude(CheckedParameter):
    """An amplitude, whose plain kelvin follow its model's convention, RJ or CMB."""

    def _unpack(self, value: Any, unit: Any) -> tuple[Array, Any, Array | None]:
        raw, unit, mask = super()._unpack(value, unit)
        held: Any = self.held_unit
        if unit != held and is_kelvin(unit) and is_kelvin(held):
            convention = named_kelvin(unit)
            if convention is None or convention == self.model._amplitude_kelvin:
                # Astropy cannot convert between K and K_CMB, so only the scale is used.
                unit = u.Unit(unit.decompose().scale / held.decompose().scale * held)
        return raw, unit, mask


class ScaledModel(SpectralModel):
    """A model whose first parameter is an amplitude, held in the unit it is made with.

    Its ``_kernel`` takes the other parameters, and returns I_nu over its value at the
    frequency that the parameter named by ``_pivot`` gives.
    """

    amplitude = Amplitude(
        default=1 * u.K, description="Value at the reference frequency"
    )

    kelvin = kelvin_option()

    _input_unit = BLACKBODY_INPUT_UNIT
    _amplitude = "amplitude"
    _amplitude_kinds: tuple[u.UnitBase, ...] = INTENSITY, FLUX_DENSITY, PER_BEAM
    _amplitude_description = "a temperature, an intensity or a flux density"
    _pivot = "reference_frequency"

    _given_unit: Any  # the unit in which the constructor got the amplitude

    def _initialize(self, **given: Any) -> None:
        amplitude = given.get("amplitude")
        if amplitude is None:
            amplitude = type(self).amplitude.declared_default
        _, self._given_unit, _ = unpack("amplitude", amplitude)
        self._native_unit = self._native_unit_of(self._given_unit)
        super()._initialize(**given)
        self._from_amplitude = conversion(
            self.amplitude.held_unit, self._native_unit, self.kelvin
        )

    def _native_unit_of(self, unit: Any) -> u.UnitBase:
        """Return the cgs unit of an amplitude's kind, or raise an error."""
        allowed = f"amplitude must be {self._amplitude_description}"
        if unit is None:
            raise TypeError(f"{allowed}; got a number with no unit")
        if per_hertz(unit) not in self._amplitude_kinds:
            raise u.UnitConversionError(f"{allowed}; got unit '{unit}'")
        return per_hertz(unit)

    def _advice_on(self, unit: u.UnitBase) -> str:
        if per_hertz(unit) not in self._amplitude_kinds:
            return ""
        return f"For values in '{unit}', make the model with an amplitude in that unit."

    def _unit_that_names_kelvin(self, output_unit: Any) -> u.UnitBase | None:
        if is_kelvin(self._given_unit):
            return self._given_unit
        return super()._unit_that_names_kelvin(output_unit)

    def _declared_parameter(self, name: str) -> CheckedParameter:
        parameter = super()._declared_parameter(name)
        if name == "amplitude":
            parameter = copy.copy(parameter)
            parameter.held_unit = _well_scaled(self._given_unit)
        return parameter

    @property
    def _default_output_unit(self) -> u.UnitBase:
        return self._given_unit

    def _per_amplitude(self, nu: Array, *others: Array) -> Array:
        """Return the values for an amplitude of one, in the output unit."""
        return self._to_output(
            self._normalization(*others) * self._kernel(nu, *others), nu
        )

    def _normalization(self, *others: Array) -> Array:
        """Return what the kernel is multiplied by, for an amplitude of one."""
        _, *names = self.param_names
        pivot = others[names.index(self._pivot)]
        return self._from_amplitude(1.0, pivot)

    @property
    def _amplitude_kelvin(self) -> str:
        return self.kelvin

    def _spectrum(self, nu: Array, *parameters: Array) -> Array:
        amplitude, *others = parameters
        return amplitude * self._per_amplitude(nu, *others)

    def _spectrum_in_blocks(
        self, frequency: CheckedArray, *parameters: CheckedArray
    ) -> Array:
        amplitude, *others = parameters
        if amplitude.raw.ndim == 0 or any(p.raw.ndim for p in others):
            return super()._spectrum_in_blocks(frequency, *parameters)
        # If only the amplitude is a map, the shape is computed once and multiplied by
        # it, which is 1.5 to 3 times faster. This call only checks the shapes.
        common_shape({each.name: each.raw.shape for each in (frequency, amplitude)})
        values = amplitude.values * evaluate(self._per_amplitude, frequency, *others)
        return values if amplitude.mask is None else np.ma.masked_invalid(values)


def _well_scaled(unit: u.UnitBase) -> u.UnitBase:
    """Return the unit in which to hold an amplitude that is given in ``unit``."""
    for usual in (u.Jy, u.Jy / u.beam, u.MJy / u.sr):
        if unit.is_equivalent(usual, None) and unit.to(usual) > _MAX_UNIT_RATIO:
            return usual
    return unit
