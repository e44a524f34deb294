"""The unit layer that all the models share, over a kernel on plain arrays.

A call goes through these methods in turn:

    __call__     applies astropy's keywords, such as the bounding box
    evaluate     checks the input and the parameters, and strips their units
    _spectrum    converts the kernel's values to the output unit, block by block
    _kernel      computes the spectrum; each model writes its own

The frequency and the parameters may have any shapes that broadcast together. An
"operand" is one of them as a `CheckedArray`, ready for the loop over blocks.
"""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.arguments import (
    FREQUENCY,
    CheckedArray,
    as_quantity,
    checked,
    read,
    unpack,
    with_unit,
)
from ..._core.arrays import Array, split_mask
from ..._core.blocks import evaluate, ignore_float_errors
from ..._core.kelvins import (
    CMB,
    RAYLEIGH_JEANS,
    is_plain_kelvin,
    named_kelvin,
    parse_unit,
)
from ..._core.spectral_units import Conversion, conversion, conversion_advice
from .._astropy_workarounds.compounds import (
    refuse_sum_of_two_kelvins,
    unit_dropped_by_a_box,
)
from .._astropy_workarounds.fitters import StockFittable, is_from_joint_fitter
from .._compounds import guarded_sum, leaves
from .._parameters.checked import CheckedParameter
from .declaration import check_constraints, check_parameters, options_of

_SPECTRAL = u.spectral()
# The input unit of models that are often combined with astropy's BlackBody, which takes
# any bare input to be in Hz.
BLACKBODY_INPUT_UNIT = u.Hz
# The keywords that astropy defines for the call of a model.
_CALL_KEYWORDS = {
    "equivalencies",
    "fill_value",
    "inputs_map",
    "model_set_axis",
    "with_bounding_box",
}
# A few rounding errors, so that an edge of a bounding box is inside it in any unit.
_BOX_TOLERANCE = 1e-15


class SpectralModel(StockFittable):
    """A function of a spectral coordinate.

    A subclass declares its parameters and options, sets ``_native_unit``, writes
    ``_kernel``, and is decorated with `model`. If a parameter only scales the spectrum,
    ``_amplitude`` names it, so that a fit need not recompute the shape when it changes.

    The methods from ``_kernel`` to ``_warn`` are those that a subclass most often
    overrides. It does any further set-up in ``_initialize``, and not in ``__init__``.
    """

    # The spectrum is proportional to this parameter, to this power.
    _amplitude: str | None = None
    _amplitude_power = 1.0

    def _kernel(self, nu: Array, *parameters: Any) -> Array:
        """Return the spectrum in the native unit, from float64 arrays that broadcast.

        Frequency is in Hz, and each parameter in the unit of its kind.
        """
        raise NotImplementedError

    def _jumps(self) -> Array:
        """Return the frequencies of jumps, in Hz, which saves searching for them."""
        return np.empty(0)

    def _check(self, parameters: dict[str, CheckedArray]) -> None:
        """Raise an error if parameters that are valid alone contradict each other."""

    def _warn(
        self, frequency: CheckedArray, parameters: dict[str, CheckedArray]
    ) -> None:
        """Warn if the physics may not hold at these frequencies and parameters."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        check_parameters(cls)
        cls._declared_options = options_of(cls)
        # The metaclass gives every class operators of its own, so none is inherited.
        cls.__add__ = guarded_sum("+")
        cls.__sub__ = guarded_sum("-")

    def _initialize(self, *, output_unit: Any = None, **given: Any) -> None:
        """Do the constructor's work. What the user left out is not in ``given``."""
        if "kelvin" in self._declared_options:
            _take_kelvin_from(self._unit_that_names_kelvin(output_unit), given)
        check_constraints(type(self), given)
        self._options = {
            name: option.check(name, given.pop(name, option.default))
            for name, option in self._declared_options.items()
        }
        # Bounds are set last, since they must be converted to the held units.
        bounds = given.pop("bounds", {})
        values, masked = {}, {}
        for name in self.param_names:
            parameter = self._declared_parameter(name)
            if given.get(name) is None:
                given[name] = parameter.declared_default
            numbers, masked[name] = parameter.accept(given[name])
            unit = parameter.held_unit
            values[name] = numbers if unit is None else numbers << unit
        StockFittable.__init__(self, **given | values)

        for name in self.param_names:
            parameter = getattr(self, name)
            parameter.held_unit = getattr(values[name], "unit", None)
            parameter.was_masked = masked[name]
        for name, ends in bounds.items():
            parameter = getattr(self, name)
            # A bare bound is in the unit in which the value was given.
            _, unit, _ = unpack(name, given[name], parameter.kind)
            parameter.set_bounds(ends, getattr(given[name], "unit", unit))
        self.output_unit = (
            self._default_output_unit if output_unit is None else output_unit
        )
        self._is_ready = True

    def _unit_that_names_kelvin(self, output_unit: Any) -> u.UnitBase | None:
        """Return the unit that, if it is like ``K_CMB``, sets the option ``kelvin``."""
        return None if output_unit is None else parse_unit(output_unit)

    def _declared_parameter(self, name: str) -> CheckedParameter:
        return getattr(type(self), name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.param_names:
            value = getattr(self, name).for_assignment(value)
        super().__setattr__(name, value)

    @property
    def _default_output_unit(self) -> u.UnitBase:
        return self._native_unit

    @property
    def output_unit(self) -> u.UnitBase:
        """The unit of the model's values. It can be set, as astropy's fitters do."""
        return self._output_unit

    @output_unit.setter
    def output_unit(self, unit: u.UnitBase | str) -> None:
        unit = parse_unit(unit)
        try:
            self._to_output = self._conversion_to(unit)
        except u.UnitConversionError:
            default = self._default_output_unit
            advice = f"{conversion_advice(default, unit)} {self._advice_on(unit)}"
            raise u.UnitConversionError(
                f"the values of {type(self).__name__}, in '{default}', cannot be "
                f"expressed in '{unit}'. {advice}".strip()
            ) from None
        self._output_unit = unit

    def _advice_on(self, unit: u.UnitBase) -> str:
        """Say how to get values in a unit that the model refuses, if there is a way."""
        return ""

    def _conversion_to(self, unit: u.UnitBase) -> Conversion:
        kelvin = self._options.get("kelvin", RAYLEIGH_JEANS)
        return conversion(self._native_unit, unit, target_kelvin=kelvin)

    def _shown_options(self) -> dict[str, Any]:
        """Return the options to print: those that are not None, False or zero."""
        options = {
            name: value
            for name, value in self._options.items()
            if isinstance(value, u.Quantity) or value
        }
        return options | {"output_unit": str(self.output_unit)}

    def _spectrum(self, nu: Array, *parameters: Array) -> Array:
        """Return the kernel's values in the output unit."""
        return self._to_output(self._kernel(nu, *parameters), nu)

    def _spectrum_in_blocks(
        self, frequency: CheckedArray, *parameters: CheckedArray
    ) -> Array:
        return evaluate(self._spectrum, frequency, *parameters)

    def _operands(self) -> list[CheckedArray]:
        parameters = (getattr(self, name) for name in self.param_names)
        return [parameter.operand(parameter.value) for parameter in parameters]

    def _operands_by_name(self) -> dict[str, CheckedArray]:
        return dict(zip(self.param_names, self._operands(), strict=True))

    def _result(self, values: Array, unit: u.UnitBase) -> u.Quantity:
        """Attach a unit. Masked parameters are held as NaN, and are masked again."""
        if any(getattr(self, name).was_masked for name in self.param_names):
            values = np.ma.array(values, mask=np.isnan(np.asarray(values)))
        return with_unit(values, unit)

    @ignore_float_errors
    def evaluate(self, x: Any, *values: Any) -> Any:
        """Evaluate the model for the given parameter values.

        Bare numbers are taken in the units that the model holds them in, and ``x``
        in ``input_units`` (keV for a cluster). A bare ``x`` gives bare values.
        """
        is_fitted = self._is_being_fitted
        if type(x) is u.Quantity:
            # The general path takes 17% to 25% longer on a short spectrum.
            frequency = read("frequency", x, FREQUENCY)
            has_unit = True
        else:
            raw, unit, mask = unpack("frequency", x, FREQUENCY)
            has_unit = isinstance(x, u.Quantity) or not (
                unit is None or is_fitted or is_from_joint_fitter(x)
            )
            if unit is None:
                unit = self._fit.x_unit if self._fit and is_fitted else self._input_unit
            frequency = checked("frequency", raw, unit, FREQUENCY, mask)
        parameters = {
            name: getattr(self, name).operand(value)
            for name, value in zip(self.param_names, values, strict=True)
        }
        self._check(parameters)
        result = self._spectrum_in_blocks(frequency, *parameters.values())
        if not is_fitted:
            self._warn(frequency, parameters)
        return self._result(result, self._output_unit) if has_unit else result

    def __call__(self, *inputs: Any, **kwargs: Any) -> Any:
        """Evaluate the model at any spectral coordinate."""
        x = _only_input(self, inputs, kwargs)
        if self._options.get("kelvin") == CMB and is_plain_kelvin(self._output_unit):
            refuse_sum_of_two_kelvins()  # any such sum has a term in CMB kelvin
        if type(x) is u.Quantity and not kwargs:
            # The general path below takes 30% to 45% longer on a short spectrum.
            return self._call(x)

        is_bare = not isinstance(x, u.Quantity) and self._caller_uses_bare_numbers()
        bare_unit = self._fit.x_unit if self._fit and is_bare else None
        x = _spectral_input(self, x, kwargs, bare_unit)
        outside = _outside_box(self, x, kwargs)
        if outside is None:
            values = self._call(x, kwargs.get("model_set_axis"))
        else:
            inside = x * np.where(outside, np.nan, 1)
            values = self._call(inside, kwargs.get("model_set_axis"))
            fill = u.Quantity(kwargs.get("fill_value", np.nan), values.unit)
            values = np.where(outside, fill, values)
        return values.value if is_bare else values

    def _call(self, x: u.Quantity, model_set_axis: Any = None) -> u.Quantity:
        if len(self) > 1:
            (x,), shapes = self.prepare_inputs(x, model_set_axis=model_set_axis)
            values = self.evaluate(x, *self.param_sets)
            (output,) = self.prepare_outputs(
                shapes, values, model_set_axis=model_set_axis
            )
            return output
        # Only a model set needs astropy's preparation, which would more than double the
        # time of a short spectrum.
        return self.evaluate(x, *(getattr(self, n).value for n in self.param_names))

    @property
    def input_units(self) -> dict[str, u.UnitBase] | None:
        """The unit that astropy's fitters convert ``x`` to."""
        return {self.inputs[0]: self._input_unit}

    @property
    def input_units_equivalencies(self) -> dict[str, Any]:
        """Any spectral coordinate is accepted."""
        return {self.inputs[0]: _SPECTRAL}


def has_kernel(model: Any) -> bool:
    """Say whether a model is ours, and no subclass has changed what it returns."""
    cls = type(model)
    return (
        isinstance(model, SpectralModel)
        and cls.evaluate is SpectralModel.evaluate
        and cls.__call__ is SpectralModel.__call__
    )


def jumps_of(model: Any) -> Array:
    """Return the frequencies at which any of our terms in a model jumps."""
    ours = (each for each in leaves(model) if isinstance(each, SpectralModel))
    return np.concatenate([np.empty(0), *(each._jumps() for each in ours)])


def _take_kelvin_from(unit: u.UnitBase | None, given: dict[str, Any]) -> None:
    """Set ``given["kelvin"]`` to the convention that a unit names, if it names one."""
    named = named_kelvin(unit)
    if named and given.setdefault("kelvin", named) != named:
        raise u.UnitsError(f"the unit '{unit}' contradicts kelvin={given['kelvin']!r}")


def _only_input(model: Model, inputs: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Return the one input, which may be given by its name."""
    named = kwargs.keys() - _CALL_KEYWORDS
    if len(inputs) + len(named) != 1 or not named <= set(model.inputs):
        keywords = f" and the keywords {sorted(named)}" if named else ""
        raise ValueError(
            f"{type(model).__name__} takes one input, {model.inputs[0]!r}; got "
            f"{len(inputs)}{keywords}"
        )
    return inputs[0] if inputs else kwargs.pop(model.inputs[0])


@ignore_float_errors
def _spectral_input(
    model: Model, x: Any, kwargs: dict[str, Any], bare_unit: u.UnitBase | None
) -> u.Quantity:
    """Return the input as a Quantity, after any equivalency of the caller's."""
    x = as_quantity("frequency", x, FREQUENCY)
    if not isinstance(x, u.Quantity):
        unit = unit_dropped_by_a_box() if bare_unit is None else bare_unit
        if unit is None:
            read("frequency", x, FREQUENCY)  # raises the usual error
        x = as_quantity("frequency", u.Quantity(x, unit, subok=True))
    if equivalencies := kwargs.get("equivalencies"):
        names = model.inputs
        if kwargs.get("inputs_map"):
            names = [name for leaf, (_, name) in kwargs["inputs_map"] if leaf is model]
        given = [each for name in names for each in equivalencies.get(name, [])]
        x = x.to(u.Hz, [*given, *u.spectral()])
    return x


@ignore_float_errors
def _outside_box(model: Model, x: u.Quantity, kwargs: dict[str, Any]) -> Array | None:
    """Say which inputs lie outside the bounding box, if the call asks for it."""
    box = model.get_bounding_box(kwargs.get("with_bounding_box", False))
    if box is None:
        return None
    kind = FREQUENCY.without_domain()
    interval = box[0]  # that of the only input
    ends = [read("bounding_box", end, kind).values for end in interval]
    unmasked, _ = split_mask(x)
    nu = read("frequency", unmasked, kind).values
    is_below = nu < np.minimum(*ends) * (1 - _BOX_TOLERANCE)
    is_above = nu > np.maximum(*ends) * (1 + _BOX_TOLERANCE)
    return is_below | is_above
