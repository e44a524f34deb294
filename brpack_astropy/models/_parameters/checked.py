"""Parameters that are checked whenever they change, and held in one unit."""

import copy
import math
from functools import lru_cache
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from ..._core.arguments import (
    ArgumentSpec,
    CheckedArray,
    as_quantity,
    checked,
    unpack,
    with_unit,
)
from ..._core.arrays import Array, as_float
from ..._core.blocks import ignore_float_errors
from ..._core.domain import FINITE, LARGEST
from .._astropy_workarounds.fitters import StockFitParameter
from .._astropy_workarounds.recognition import require_known_assignment
from .bounds import bounds_in_domain

COLUMN_UNIT = u.pc / u.cm**6
# In astropy's fitters an emission measure needs a finite upper bound. It is the greater
# of these two, which are not critical: they need only lie far above any solution.
_STAND_IN_BOUND = 1e13  # in pc / cm6
_STAND_IN_FACTOR = 1e4  # times the present value

Bounds = tuple[float | None, float | None]
_IMMUTABLE = str, int, float, type(None), u.UnitBase, ArgumentSpec


class CheckedParameter(StockFitParameter):
    """A parameter that converts every value to ``held_unit``, that of its default.

    Bounds, ties, errors and covariances are bare numbers in astropy, and fitters fail
    on very large or small values. One fixed, well-scaled unit makes all of them safe.

    Parameters
    ----------
    kind
        What is accepted, and the unit in which the model's kernel gets it. Without
        one, any finite value is accepted, and passed on in the held unit.
    usual
        Its range in real sources, if that is far narrower than its domain. A fit then
        takes its starts from that range alone, but may leave it.
    **kwargs
        As for astropy's. The declared bounds are the domain: a fit keeps within them,
        whatever bounds the user sets.
    """

    is_optional = False  # if so, the constructor's default is None

    def __init__(
        self,
        kind: ArgumentSpec | None = None,
        usual: tuple[float, float] | None = None,
        **kwargs: Any,
    ) -> None:
        self._kind = kind
        self._usual = usual
        self.was_masked = False  # if so, NaN stands for a masked element
        self.held_unit = getattr(kwargs.get("default"), "unit", kwargs.get("unit"))
        super().__init__(**kwargs)
        self.domain: Bounds = self.bounds
        self.validator(_Validator(self))

    def copy(self, *args: Any, **kwargs: Any) -> Parameter:
        """Return a copy, with changes as for astropy's parameters."""
        duplicate = super().copy(*args, **kwargs)
        duplicate._kind = self._kind
        return duplicate

    def __deepcopy__(self, memo: dict[int, Any]) -> "CheckedParameter":
        """Share the immutable attributes: a model takes 25% longer to copy without."""
        duplicate = memo[id(self)] = object.__new__(type(self))
        for name, value in vars(self).items():
            is_immutable = isinstance(value, _IMMUTABLE)
            duplicate.__dict__[name] = (
                value if is_immutable else copy.deepcopy(value, memo)
            )
        return duplicate

    @property
    def declared_default(self) -> Any:
        """The default of a class's parameter, with its unit."""
        return self.default if self.held_unit is None else self.quantity

    @property
    def kind(self) -> ArgumentSpec:
        """What the parameter accepts."""
        return self._kind or _any_value_in(self._bare_unit)

    @property
    def _bare_unit(self) -> u.UnitBase:
        return u.one if self.held_unit is None else self.held_unit

    @property
    def value(self) -> Array:
        """The value, in the held unit."""
        return Parameter.value.fget(self)

    @value.setter
    def value(self, value: Any) -> None:
        self._assign(value)

    def _assign(self, value: Any) -> None:
        if self.model is not None and not isinstance(value, u.Quantity):
            value, self.was_masked = self.accept(value, self.take_assigned_unit())
        Parameter.value.fset(self, value)

    def __setitem__(self, key: Any, value: Any) -> None:
        values = np.array(self.value, ndmin=1)
        values[key], is_masked = self.accept(value, self.held_unit)
        is_masked |= self.was_masked
        self.value = values.reshape(self.shape)
        self.was_masked = is_masked

    @property
    def bounds(self) -> Bounds:
        """The least and the greatest value in a fit. Quantities are converted."""
        if self._is_being_fitted:
            return self._bounds_for_stock_fitters()
        return Parameter.bounds.fget(self)

    @bounds.setter
    def bounds(self, bounds: Any) -> None:
        if not (self._is_being_fitted and tuple(bounds) == self.bounds):
            self.set_bounds(bounds, None)

    @ignore_float_errors
    def set_bounds(self, bounds: Any, unit: Any) -> None:
        """Set the bounds, taking bare numbers to be in ``unit`` if it is given."""
        low, high = (
            None if bound is None else self.in_held_unit(bound, unit)
            for bound in bounds
        )
        units = (getattr(bound, "unit", unit) for bound in bounds if bound is not None)
        is_reversed = low is not None and high is not None and low > high
        if is_reversed and any(map(self._reverses_order, units)):
            low, high = high, low
        Parameter.bounds.fset(self, (low, high))

    def _bounds_for_stock_fitters(self) -> Bounds:
        """Return the bounds within the domain, in the form that astropy needs."""
        low, high = bounds_in_domain(self)
        if self.held_unit == COLUMN_UNIT and high == math.inf:
            # TRF scales each step by the distance to the bound ahead. With none, it
            # cannot raise a value of 1e7 beside a spectral index of 1.
            far_above = _STAND_IN_FACTOR * self.value
            high = float(np.fmax.reduce(far_above, None, initial=_STAND_IN_BOUND))
        return (low if low > -math.inf else None), (high if high < math.inf else None)

    @ignore_float_errors
    def accept(self, value: Any, unit: Any = None) -> tuple[Array, bool]:
        """Check a value, in ``unit`` if it has none; return it in the held unit.

        Masked elements become NaN. The flag says whether there was a mask.
        """
        raw, unit, mask = self._unpack(value, unit)
        operand = checked(self.name, raw, unit, self.kind)
        is_held = unit is None or unit == self.held_unit
        values = np.array(raw, float) if is_held else operand.values / self.scale
        return values, mask is not None

    def needs_conversion(self, value: Any) -> bool:
        """Say whether a value is a Quantity in another unit than the held one."""
        return isinstance(value, u.Quantity) and value.unit != self._bare_unit

    def for_assignment(self, value: Any) -> Any:
        """Convert a value with a unit to the held one, before astropy assigns it.

        Astropy would drop the unit of some values, such as a table's column.
        """
        value = as_quantity(self.name, value, self.kind)
        if not self.needs_conversion(value):
            return value
        numbers, is_masked = self.accept(value)
        if is_masked:
            numbers = np.ma.masked_invalid(numbers)
        return with_unit(numbers, self._bare_unit)

    def operand(self, value: Any) -> CheckedArray:
        """Check a value for evaluation. Bare numbers are in the held unit."""
        if isinstance(value, float):
            return _scalar_operand(self.name, value, self._bare_unit, self.kind)
        if self._kind is None and value is self.value:
            # It was checked when it was set, and a second pass over a map would double
            # the time of a call.
            return CheckedArray(self.name, value, as_float, -LARGEST, LARGEST)
        raw, unit, mask = self._unpack(value, self._bare_unit)
        return checked(self.name, raw, unit, self.kind, mask)

    @property
    def scale(self) -> float:
        """The held unit, as a multiple of the unit in which the kernel gets a value."""
        return self._bare_unit.to(self.kind.unit, 1.0, self.kind.equivalencies())

    def _unpack(self, value: Any, unit: Any) -> tuple[Array, Any, Array | None]:
        if isinstance(value, CheckedParameter):
            value = value.value * value._bare_unit
        raw, value_unit, mask = unpack(self.name, value, self.kind)
        return raw, (unit if value_unit is None else value_unit), mask

    def in_held_unit(self, value: Any, unit: Any = None) -> Array:
        """Convert a value, which may lie outside the domain. Bare numbers are kept."""
        raw, unit, _ = self._unpack(value, unit)
        if unit is None or unit == self.held_unit:
            return as_float(raw)
        operand = checked(self.name, raw, unit, self.kind.without_domain())
        return operand.values / self.scale

    def _reverses_order(self, unit: Any) -> bool:
        """Say whether the parameter falls as a number in this unit rises, as in mag."""
        return bool(self.in_held_unit(1.0, unit) > self.in_held_unit(2.0, unit))


# Without these two caches a short spectrum takes up to 3 and 1.4 times as long. Their
# size is not critical, if it exceeds the number of parameters in a model.
@lru_cache(maxsize=64)
def _any_value_in(unit: u.UnitBase) -> ArgumentSpec:
    return ArgumentSpec(
        unit, FINITE, f"convertible to '{unit}'" if unit != u.one else "a plain number"
    )


@lru_cache(maxsize=64)
def _scalar_operand(
    name: str, value: float, unit: u.UnitBase, kind: ArgumentSpec
) -> CheckedArray:
    return CheckedArray.constant(name, checked(name, np.asarray(value), unit, kind).low)


class _Validator:
    """Rejects a bad assignment before astropy changes anything."""

    def __init__(self, parameter: CheckedParameter) -> None:
        self._parameter = parameter

    def __call__(self, model: Any, value: Any) -> None:
        parameter = self._parameter
        if not parameter.model._is_ready:
            return
        if parameter.unit is not None:
            parameter.accept(value)
        if parameter.needs_conversion(value):
            require_known_assignment()
