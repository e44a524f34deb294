"""The base of models that can give their values in either kelvin."""

from typing import Any

import astropy.units as u

from ..._core.kelvins import KELVINS, named_kelvin, parse_unit
from ..._core.spectral_units import Conversion, conversion
from .declaration import choice_option
from .spectral import SpectralModel


class BrightnessModel(SpectralModel):
    """A model that can give its values in kelvin."""

    kelvin = choice_option(
        KELVINS, 'What plain kelvin mean here: ``"rayleigh-jeans"`` or ``"cmb"``.'
    )

    _input_unit = u.Hz  # BlackBody, a likely partner, takes any bare x to be in Hz

    def _initialize(self, **given: Any) -> None:
        unit = self._unit_that_settles_kelvin(given)
        named = named_kelvin(unit)
        if named and given.setdefault("kelvin", named) != named:
            raise u.UnitsError(
                f"the unit '{unit}' contradicts kelvin={given['kelvin']!r}"
            )
        super()._initialize(**given)

    def _unit_that_settles_kelvin(self, given: dict[str, Any]) -> u.UnitBase | None:
        unit = given.get("output_unit")
        return None if unit is None else parse_unit(unit)

    def _conversion_to(self, unit: u.UnitBase) -> Conversion:
        return conversion(self._native_unit, unit, target_kelvin=self.kelvin)
