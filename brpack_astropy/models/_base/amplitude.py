"""Spectra of a given shape, scaled to an amplitude in any unit of brightness."""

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


class Amplitude(CheckedParameter):
    """An amplitude, which may be assigned in any unit of the same kelvin."""

    def _unpack(self, value: Any, unit: Any) -> tuple[Array, Any, Array | None]:
        raw, unit, mask = super()._unpack(value, unit)
        held: Any = self.held_unit
        is_other_kelvin = unit != held and is_kelvin(unit) and is_kelvin(held)
        if is_other_kelvin and named_kelvin(unit) in (
            None,
            self.model._amplitude_kelvin,
        ):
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
    _amplitude_words = "a temperature, an intensity or a flux density"
    _pivot = "reference_frequency"

    def _initialize(self, **given: Any) -> None:
        amplitude = given.get("amplitude")
        if amplitude is None:
            amplitude = type(self).amplitude.declared_default
        self._made_in = unpack("amplitude", amplitude)[1]
        self._native_unit = self._native_unit_of(self._made_in)
        super()._initialize(**given)
        self._from_amplitude = conversion(
            self.amplitude.held_unit, self._native_unit, self.kelvin
        )

    def _native_unit_of(self, unit: Any) -> u.UnitBase:
        """Return the cgs unit of an amplitude's kind, or raise an error."""
        allowed = f"amplitude must be {self._amplitude_words}"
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
        if is_kelvin(self._made_in):
            return self._made_in
        return super()._unit_that_names_kelvin(output_unit)

    def _declared_parameter(self, name: str) -> CheckedParameter:
        parameter = super()._declared_parameter(name)
        if name == "amplitude":
            parameter = copy.copy(parameter)
            parameter.held_unit = _well_scaled(self._made_in)
        return parameter

    @property
    def _usual_unit(self) -> u.UnitBase:
        return self._made_in

    def _per_amplitude(self, nu: Array, *others: Array) -> Array:
        """Return the values for an amplitude of one, in the output unit."""
        return self._to_output(self._height(*others) * self._kernel(nu, *others), nu)

    def _height(self, *others: Array) -> Array:
        """Return what the kernel is multiplied by, for an amplitude of one."""
        pivot = others[self.param_names.index(self._pivot) - 1]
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
        # A map of amplitudes costs one multiplication.
        common_shape({each.name: each.raw.shape for each in (frequency, amplitude)})
        values = amplitude.values * evaluate(self._per_amplitude, frequency, *others)
        return values if amplitude.mask is None else np.ma.masked_invalid(values)


def _well_scaled(unit: u.UnitBase) -> u.UnitBase:
    for usual in (u.Jy, u.Jy / u.beam, u.MJy / u.sr):
        if unit.is_equivalent(usual, None) and unit.to(usual) > 1e10:
            return usual
    return unit
