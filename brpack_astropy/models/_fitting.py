"""How a model keeps its units through astropy's fitters, which strip them."""

import threading
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Model

from .._core.arguments import FREQUENCY, checked
from .._core.arrays import split_mask


class _Handover(threading.local):
    """What one of astropy's hooks leaves for the next, which follows it at once."""

    def __init__(self) -> None:
        # A fitter copies a model, tells the *original* the units of the data, and then
        # strips the copy. In a sum, only extra parameters could carry them otherwise.
        self.data_units = None, None
        # The unit that each factor of a product has claimed, by the factor's id.
        self.claims: dict[int, u.UnitBase] = {}


_handover = _Handover()


class UnitSafeFitting(Fittable1DModel):
    """The hooks that fitters call, for `SpectralModel`."""

    _is_ready = False  # until the constructor is done
    # What a fit converts x to when the model is the first in a sum. The parameters of
    # the other terms follow, and a fitter copes with GHz far better than with Hz.
    _input_unit = u.GHz
    _fit_unit = None  # that of x during a fit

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
        _handover.data_units = x_unit, y_unit
        held = {name: getattr(self, name).held_unit for name in self.param_names}
        return {name: unit for name, unit in held.items() if unit is not None}

    def _begin_fit(self) -> None:
        self._fit_unit, y_unit = _handover.data_units
        self.output_unit = self._unit_for_data(y_unit)
        self._own_bounds = {n: getattr(self, n).bounds for n in self.param_names}
        for name in self.param_names:
            getattr(self, name).bounds = self._bounds_in_fit(name)

    def _end_fit(self) -> None:
        self._fit_unit = None
        for name, bounds in self.__dict__.pop("_own_bounds", {}).items():
            getattr(self, name).bounds = bounds

    def _bounds_in_fit(self, name: str) -> tuple[float | None, float | None]:
        """Keep trial steps in the domain, whatever bounds the user has set."""
        parameter, domain = getattr(self, name), getattr(type(self), name)
        lows = [b for b in (parameter.min, domain.min) if b is not None]
        highs = [b for b in (parameter.max, domain.max) if b is not None]
        if name == "emission_measure" and not highs:
            # TRF scales each step by the distance to the bound ahead. With none, it
            # cannot raise a value of 1e7 beside a spectral index of 1.
            highs = [float(np.fmax.reduce(1e4 * parameter.value, None, initial=1e13))]
        return max(lows, default=None), min(highs, default=None)

    def _unit_for_data(self, y_unit: u.UnitBase) -> u.UnitBase:
        # A plain factor leaves the unit, even a ratio like mJy / Jy, to its partner.
        is_percent = all(base.is_equivalent(u.one) for base in y_unit.bases)
        return u.one if self._native_unit == u.one and not is_percent else y_unit

    def without_units_for_data(self, **kwargs: Any) -> Model:
        """Return a copy on bare numbers, for data in the units given."""
        if any(np.any(split_mask(data)[1]) for data in kwargs.values()):
            raise ValueError(
                "astropy's fitters ignore masks: drop the masked points first"
            )
        output, claim = self.outputs[0], _handover.claims.pop(id(self), None)
        if "z" in kwargs:  # only a fitter passes this: the model stands alone
            self._conversion_to(getattr(kwargs[output], "unit", u.one))
        elif claim is not None:
            kwargs[output] = 1 * claim
        return super().without_units_for_data(**kwargs)

    def output_units(self, **kwargs: Any) -> dict[str, u.UnitBase]:
        """Return the unit that this factor of a product has, for the data given."""
        data = kwargs.get(self.outputs[0])
        if data is None:
            return self.return_units
        # Astropy lets both factors absorb any difference from the data's unit, and
        # so counts it twice, unless one factor claims exactly that unit.
        unit = self._unit_for_data(getattr(data, "unit", u.one))
        if self._native_unit == u.one != unit:
            raise u.UnitsError(
                f"to fit a product, convert the data from '{unit}' first"
            )
        try:
            self._conversion_to(unit)
        except u.UnitsError as error:
            raise u.UnitConversionError(
                f"to fit a product with {type(self).__name__}, the other factor must "
                f"be dimensionless, but {error}"
            ) from None
        _handover.claims[id(self)] = unit
        return {self.outputs[0]: unit}
