"""Parameters that are checked whenever they change, and held in one unit."""

import math
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from .._core.arguments import (
    DENSITY,
    EMISSION_MEASURE,
    FREQUENCY,
    ION_CHARGE,
    RELATIVE_AMOUNT,
    TEMPERATURE,
    Kind,
    Operand,
    checked,
    read,
    unpack,
)
from .._core.arrays import Array
from .._core.blocks import quietly
from .._core.constants import ELECTRON_REST_KELVIN
from .._core.domain import FINITE, LARGEST, MAX_THETA, Interval, with_slack

COLUMN_UNIT = u.pc / u.cm**6
SOLID_ANGLE = Kind(
    u.sr, with_slack(0, 4 * math.pi, "from 0 to 4 pi sr"), "a solid angle"
)
REDSHIFT = Kind(u.one, Interval(-0.99, LARGEST, "finite, from -0.99"), "a plain number")

# By name, because parameters are copied and pickled, and a kind should be neither.
_KINDS = {
    "temperature": TEMPERATURE,
    "emission_measure": EMISSION_MEASURE,
    "n_e": DENSITY,
    "n_i": DENSITY,
    "solid_angle": SOLID_ANGLE,
    "reference_frequency": FREQUENCY,
    "redshift": REDSHIFT,
    "norm": RELATIVE_AMOUNT,
    "Z": ION_CHARGE,
}


@lru_cache(maxsize=64)
def _any_value_in(unit: u.UnitBase) -> Kind:
    return Kind(unit, FINITE, f"convertible to '{unit}'")


@lru_cache(maxsize=64)
def _scalar_operand(name: str, value: float, unit: u.UnitBase, kind: Kind) -> Operand:
    return Operand.constant(name, checked(name, np.asarray(value), unit, kind).low)


class CheckedParameter(Parameter):
    """A parameter that converts what it is given to ``held_unit``.

    Bounds, ties, errors and covariances are bare numbers in astropy, and fitters fail
    on very large or small values. One fixed, well-scaled unit makes all of them safe.
    """

    _unit: u.UnitBase | None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.held_unit = self.unit
        self.was_masked = False
        self._validator = _Validator(self)

    @property
    def kind(self) -> Kind:
        return _KINDS.get(self.name) or _any_value_in(self.held_unit)

    @property
    def _is_guarded(self) -> bool:
        model = self.model
        if model is None or not model._is_ready or model._is_being_fitted:
            return False
        # After a fit the units return one at a time.
        return self._unit is not None or self.held_unit is None

    @property
    def value(self) -> Array:
        """The value, in the parameter's unit."""
        return Parameter.value.fget(self)

    @value.setter
    def value(self, value: Any) -> None:
        # A fitter's trial values are checked when they are evaluated.
        if self._is_guarded and not isinstance(value, u.Quantity):
            # Astropy assigns a Quantity by setting its unit, and then its value.
            value = self.accept(value, self._unit)
            self._unit = self.held_unit
        Parameter.value.fset(self, value)

    @property
    def quantity(self) -> u.Quantity | None:
        """The value with its unit, or None for a plain number."""
        return Parameter.quantity.fget(self)

    @quantity.setter
    def quantity(self, quantity: u.Quantity) -> None:
        setattr(self.model, self.name, quantity)

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """The least and the greatest value in a fit. Quantities are converted."""
        return self._bounds

    @bounds.setter
    def bounds(self, bounds: Any) -> None:
        self.set_bounds(bounds, None)

    def set_bounds(self, bounds: Any, unit: u.UnitBase | None) -> None:
        """Set the bounds, taking bare numbers to be in ``unit`` if it is given."""
        low, high = (self._bound(bound, unit) for bound in bounds)
        if None not in (low, high) and low > high and self.kind is FREQUENCY:
            low, high = high, low  # given as wavelengths
        Parameter.bounds.fset(self, (low, high))

    @quietly
    def accept(self, value: Any, unit: u.UnitBase | None = None) -> Array:
        """Check a Quantity, or numbers in ``unit``; return them in the held unit."""
        raw, own_unit, mask = unpack(self.name, value, self.kind)
        if unit is None:
            unit = own_unit
        operand = checked(self.name, raw, unit, self.kind)
        self.was_masked = mask is not None
        return (
            np.array(raw, float)
            if unit == self.held_unit
            else self._held(operand.values)
        )

    def operand(self, value: Any) -> Operand:
        """Check a value for evaluation. Bare numbers are in the held unit."""
        if isinstance(value, u.Quantity):
            return read(self.name, value, self.kind)
        unit = u.one if self.held_unit is None else self.held_unit
        if isinstance(value, float):
            return _scalar_operand(self.name, value, unit, self.kind)
        return checked(self.name, np.asarray(value), unit, self.kind)

    def _held(self, values: Array) -> Array:
        """Convert from the kind's unit, of which the held unit is a multiple."""
        if self.held_unit is None:
            return values
        kind = self.kind
        return values / self.held_unit.to(kind.unit, 1.0, kind.equivalencies())

    def _bound(self, bound: Any, unit: u.UnitBase | None) -> Any:
        if bound is not None and unit is not None and not hasattr(bound, "unit"):
            bound = u.Quantity(bound, unit)
        if not isinstance(bound, u.Quantity):
            return bound
        if bound.unit == self.held_unit:
            return bound.value
        return self._held(bound.to_value(self.kind.unit, self.kind.equivalencies()))

    def _set_unit(self, unit: u.UnitBase | None, force: bool = False) -> None:
        had_unit = getattr(self, "_unit", None) is not None
        super()._set_unit(unit, force)
        # Every model has a temperature, whose unit goes and returns with a fit.
        if self.name == "temperature" and self.model is not None:
            if unit is None and had_unit:
                self.model._begin_fit()
            elif unit is not None:
                self.model._end_fit()


class _Validator:
    """Rejects a bad assignment before astropy changes anything."""

    def __init__(self, parameter: CheckedParameter) -> None:
        self._parameter = parameter

    def __call__(self, _: Any, value: Any) -> None:
        parameter = self._parameter
        if parameter._is_guarded:
            parameter.accept(value)
            parameter.model._on_assignment(parameter.name)


def temperature_parameter(default: u.Quantity) -> CheckedParameter:
    """Return an electron temperature, held in the unit of its default."""
    domain = u.Quantity([1, MAX_THETA * ELECTRON_REST_KELVIN], u.K)
    return CheckedParameter(
        default=default,
        bounds=tuple(domain.to_value(default.unit, u.temperature_energy()).tolist()),
        description=f"Electron temperature, held in {default.unit}",
    )


def emission_measure_parameter() -> CheckedParameter:
    """Return a column emission measure."""
    return CheckedParameter(
        default=1e3 * COLUMN_UNIT,
        min=0.0,
        description="Integral of n_e^2 along the line of sight, held in pc / cm6",
    )
