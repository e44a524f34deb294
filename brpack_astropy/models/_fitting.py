"""How a model keeps its units through astropy's fitters, which strip them."""

import threading
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Model

from .._arguments import FREQUENCY, checked

# A fitter copies a model, tells the *original* the units of the data, and then at once
# strips the units from the copy's parameters. This carries the units across that gap,
# which in a sum nothing else can do but extra parameters that users would see.
_data_units = threading.local()


class UnitSafeFitting(Fittable1DModel):
    """The hooks that fitters call, for `SpectralModel`."""

    _is_ready = False  # until the constructor is done
    _bare_input_unit = u.Hz

    @property
    def _is_being_fitted(self) -> bool:
        return self._is_ready and self.temperature.unit is None

    def _parameter_units_for_data_units(
        self, inputs_unit: dict[str, Any], outputs_unit: dict[str, Any]
    ) -> dict[str, Any]:
        (x_unit,), (y_unit,) = inputs_unit.values(), outputs_unit.values()
        with np.errstate(all="ignore"):
            checked("the data's x", np.empty(0), x_unit, FREQUENCY)
        self._conversion_to(self._unit_for_data(y_unit))
        _data_units.pair = x_unit, y_unit
        held = {name: getattr(self, name).held_unit for name in self.param_names}
        return {name: unit for name, unit in held.items() if unit is not None}

    def _begin_fit(self) -> None:
        self._bare_input_unit, y_unit = _data_units.pair
        self.output_unit = self._unit_for_data(y_unit)
        for name in self.param_names:
            # No trial step may leave the domain, whatever bounds the user set.
            parameter, (low, high) = (
                getattr(self, name),
                getattr(type(self), name).bounds,
            )
            if low is not None and (parameter.min is None or parameter.min < low):
                parameter.min = low
            if high is not None and (parameter.max is None or parameter.max > high):
                parameter.max = high

    def _end_fit(self) -> None:
        self.__dict__.pop("_bare_input_unit", None)

    def _unit_for_data(self, y_unit: u.UnitBase) -> u.UnitBase:
        # A plain factor leaves the unit, even a ratio like mJy / Jy, to its partner.
        is_percent = all(base.is_equivalent(u.one) for base in y_unit.bases)
        return u.one if self._native_unit == u.one and not is_percent else y_unit

    def without_units_for_data(self, **kwargs: Any) -> Model:
        """Return a copy on bare numbers, for data in the units given."""
        if "z" in kwargs:  # only a fitter passes this: the model stands alone
            self._conversion_to(getattr(kwargs[self.outputs[0]], "unit", u.one))
        return super().without_units_for_data(**kwargs)

    def output_units(self, **kwargs: Any) -> dict[str, u.UnitBase]:
        """Return the unit that this factor of a product has, for the data given."""
        data = kwargs.get(self.outputs[0])
        if data is None:
            return self.return_units
        # Astropy lets both factors absorb any difference from the data's unit, and
        # so counts it twice, unless one factor claims exactly that unit.
        unit = self._unit_for_data(getattr(data, "unit", u.one))
        try:
            self._conversion_to(unit)
        except u.UnitsError as error:
            raise u.UnitConversionError(
                f"to fit a product with {type(self).__name__}, the other factor must "
                f"be dimensionless, but {error}"
            ) from None
        return {self.outputs[0]: u.one if self._native_unit == u.one else unit}
