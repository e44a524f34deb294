"""What all the models share: parameters, options, units and evaluation."""

from typing import Any, ClassVar

import astropy.units as u
import numpy as np

from .._core.arguments import (
    FREQUENCY,
    ION_CHARGE,
    Operand,
    checked,
    read,
    read_one,
    unpack,
)
from .._core.arrays import Array
from .._core.blocks import quietly, with_unit
from .._core.domain import check_choice
from .._core.spectral_units import (
    KELVINS,
    RAYLEIGH_JEANS,
    Conversion,
    conversion,
)
from .._thermal.plasma import Ions, read_ions, read_plasma
from .._thermal.validity import warn_if_hot
from ..theory._methods import thermal_method
from ._fitting import UnitSafeFitting
from ._sums import guarded_sum

_SPECTRAL = u.spectral()


class SpectralModel(UnitSafeFitting):
    """A function of a spectral coordinate, with a temperature and a ``method``.

    A subclass declares its parameters, sets ``_native_unit``, and writes ``_compute``.
    Each keyword of its constructor that is not a parameter is listed in ``_options``
    and has a property of the same name.
    """

    _native_unit: u.UnitBase
    _default_unit: u.UnitBase | None = None  # if not the native one
    _options: ClassVar[tuple[str, ...]] = ("method", "output_unit")
    _kelvin = RAYLEIGH_JEANS

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # The metaclass gives every class operators of its own, so none is inherited.
        cls.__add__ = guarded_sum("+")
        cls.__sub__ = guarded_sum("-")

    def __init__(
        self,
        *,
        method: str,
        output_unit: u.UnitBase | str | None,
        **kwargs: Any,
    ) -> None:
        thermal_method(method)
        self._method = method
        parameters = {name: kwargs.pop(name) for name in self.param_names}
        self._given = dict(parameters)
        bounds = kwargs.pop("bounds", {})
        super().__init__(**dict.fromkeys(parameters, 0.0), **kwargs)
        for name, ends in bounds.items():
            unit = unpack(name, parameters.get(name, 0.0), getattr(self, name).kind)[1]
            getattr(self, name).set_bounds(ends, unit)
        units = output_unit, self._default_unit, self._native_unit
        self.output_unit = next(unit for unit in units if unit is not None)
        self._is_ready = True

    def _initialize_parameter_value(self, name: str, value: Any) -> None:
        parameter = getattr(self, name)
        # The constructor's own arguments, before astropy could drop a unit or a mask.
        value = self._given.pop(name, value)
        if value is not None and (parameter.unit is not None or not self._is_ready):
            value = parameter.accept(value)
            if parameter.held_unit is not None:
                value = value << parameter.held_unit
        super()._initialize_parameter_value(name, value)

    def _compute(
        self, frequency: Operand, convert: Conversion, *parameters: Operand
    ) -> Array:
        """Return the spectrum, with ``convert`` applied to it."""
        raise NotImplementedError

    @property
    def method(self) -> str:
        """The approximation to the Gaunt factor."""
        return self._method

    @property
    def output_unit(self) -> u.UnitBase:
        """The unit of the model's values. It can be set, and a fit sets it."""
        return self._output_unit

    @output_unit.setter
    def output_unit(self, unit: u.UnitBase | str) -> None:
        unit = u.Unit(unit)
        self._conversion = self._conversion_to(unit)
        self._output_unit = unit

    def _conversion_to(self, unit: u.UnitBase) -> Conversion:
        return conversion(self._native_unit, unit, target_kelvin=self._kelvin)

    def _option_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._options}

    def _operands(self) -> list[Operand]:
        parameters = (getattr(self, name) for name in self.param_names)
        return [parameter.operand(parameter.value) for parameter in parameters]

    def _result(self, values: Array, unit: u.UnitBase) -> u.Quantity:
        """Attach a unit. Masked parameters are held as NaN, and are masked again."""
        if any(getattr(self, name).was_masked for name in self.param_names):
            values = np.ma.array(values, mask=np.isnan(np.asarray(values)))
        return with_unit(values, unit)

    def _on_assignment(self, name: str) -> None:
        """React to the user's assignment of a parameter."""

    def _warn(self, frequency: Operand, parameters: dict[str, Operand]) -> None:
        warn_if_hot(parameters["temperature"].high)

    def __repr__(self) -> str:
        options = {k: v for k, v in self._option_values().items() if v is not None}
        options["output_unit"] = str(self.output_unit)
        return self._format_repr(kwargs=options)

    def __str__(self) -> str:
        options = self._option_values().items()
        return self._format_str([pair for pair in options if pair[1] is not None])

    @quietly
    def evaluate(self, x: Any, *values: Any) -> Any:
        """Evaluate the model for the given parameter values.

        Bare numbers are taken in the units that the model holds them in, and ``x``
        in ``input_units`` (keV for a cluster).
        """
        has_unit = isinstance(x, u.Quantity)
        if has_unit:
            frequency = read("frequency", x, FREQUENCY)
        else:
            unit = self._input_unit if self._fit_unit is None else self._fit_unit
            frequency = checked("frequency", np.asarray(x), unit, FREQUENCY)
        parameters = {
            name: getattr(self, name).operand(value)
            for name, value in zip(self.param_names, values, strict=True)
        }
        result = self._compute(frequency, self._conversion, *parameters.values())
        if not self._is_being_fitted:
            self._warn(frequency, parameters)
        return self._result(result, self._output_unit) if has_unit else result

    def __call__(self, *inputs: Any, **kwargs: Any) -> Any:
        """Evaluate the model at any spectral coordinate."""
        # Astropy's own preparation costs more than a spectrum of a hundred points.
        if (
            len(inputs) == 1
            and type(inputs[0]) is u.Quantity
            and not kwargs
            and len(self) == 1
        ):
            values = (getattr(self, name).value for name in self.param_names)
            return self.evaluate(inputs[0], *values)
        return super().__call__(*inputs, **kwargs)

    def prepare_inputs(self, *inputs: Any, **kwargs: Any) -> Any:
        """Turn a column or a list into a Quantity, and shape it as astropy does."""
        (x,) = inputs
        if type(x) is not u.Quantity and not self._is_being_fitted:
            raw, unit, mask = unpack("frequency", x, FREQUENCY)
            if unit is None:
                checked("frequency", raw, unit, FREQUENCY)  # raises the usual error
            raw = raw.astype(np.float64)
            x = with_unit(raw if mask is None else np.ma.array(raw, mask=mask), unit)
        return super().prepare_inputs(x, **kwargs)

    def _validate_input_units(
        self, inputs: Any, equivalencies: Any = None, inputs_map: Any = None
    ) -> Any:
        # `evaluate` converts faster, but knows no equivalency of the caller's, and
        # gets bare numbers from a bounding box.
        if equivalencies:
            inputs = super()._validate_input_units(inputs, equivalencies, inputs_map)
        if self.has_user_bounding_box and not self._is_being_fitted:
            return [x.to(self._input_unit, _SPECTRAL) for x in inputs]
        return list(inputs)

    def _prepare_output_single_model(self, output: Any, shape: Any) -> Any:
        # Astropy makes a scalar input 1-d.
        return output[0] if output.shape == (1,) and not shape else output

    def _param_sets(self, raw: bool = False, units: bool = False) -> Any:
        # For evaluation astropy adds an axis, and later guesses the shape without it.
        if raw and len(self) == 1:
            return [getattr(self, name).value for name in self.param_names]
        return super()._param_sets(raw, units)

    @property
    def input_units(self) -> dict[str, u.UnitBase] | None:
        """The unit that a fitter converts ``x`` to."""
        return {self.inputs[0]: self._input_unit}

    @property
    def input_units_equivalencies(self) -> dict[str, Any]:
        """Any spectral coordinate is accepted."""
        return {self.inputs[0]: _SPECTRAL}

    @property
    def return_units(self) -> dict[str, u.UnitBase]:
        """The ``output_unit``, by the name of the output."""
        return {self.outputs[0]: self._output_unit}


class PlasmaModel(SpectralModel):
    """A model whose ions are given by ``Z`` or ``ions``."""

    _options: ClassVar[tuple[str, ...]] = ("Z", "ions", *SpectralModel._options)

    def __init__(
        self,
        *,
        Z: float | None,
        ions: Ions,
        method: str,
        output_unit: u.UnitBase | str | None,
        **kwargs: Any,
    ) -> None:
        self._Z = None if Z is None else read_one("Z", Z, ION_CHARGE)
        self._ions = ions if isinstance(ions, str | None) else dict(read_ions(ions))
        self._plasma = read_plasma(self._Z, self._ions)
        super().__init__(method=method, output_unit=output_unit, **kwargs)

    @property
    def Z(self) -> float | None:
        """The charge of the ions, if one was given."""
        return self._Z

    @property
    def ions(self) -> Ions:
        """The mixture of ions, if one was given."""
        return dict(self._ions) if isinstance(self._ions, dict) else self._ions


class BrightnessModel(PlasmaModel):
    """A model that can give its values in kelvin."""

    _options: ClassVar[tuple[str, ...]] = (*PlasmaModel._options, "kelvin")
    _input_unit = u.Hz  # BlackBody, a likely partner, takes any bare x to be in Hz

    def __init__(self, *, kelvin: str, **kwargs: Any) -> None:
        self._kelvin = check_choice("kelvin", kelvin, KELVINS)
        super().__init__(**kwargs)

    @property
    def kelvin(self) -> str:
        """What kelvin mean for this model: ``"rayleigh-jeans"`` or ``"cmb"``."""
        return self._kelvin
