"""How a model keeps its units through astropy's fitters, which strip them.

The methods of a physical model can be understood without this module.

A fitter copies the model, strips the units from the copy, fits it on bare numbers and
gives the units back. Our parameters never really lose their unit. They only hide it,
while the model holds a `StockFit`, which records the unit of the bare input. A model
learns that a fit begins in one of two ways:

- fitted alone, it gets a call of ``without_units_for_data``, with the data;
- in a compound model, its parameters get a call of ``_set_unit(None)``, and the data
  are read from the call stack.

"Stock" means that a fitter is astropy's, and not `brpack_astropy.fitting.fit`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Fittable1DModel, Model, Parameter

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array, split_mask
from ..._core.kelvins import is_plain_kelvin, recognized
from ..._core.spectral_units import Conversion
from .._compounds import common_kelvin, leaves
from . import call_stack
from .call_stack import FitData, FitterCall
from .recognition import require_known_fitters


@dataclass(frozen=True)
class StockFit:
    """The state of a copy that takes and gives bare numbers, for a fitter.

    Attributes
    ----------
    x_unit
        The unit of a bare input. Values are in the model's ``output_unit``.
    call
        The outermost fitter's call, with which the state ends. If the units were
        stripped by hand it is None, and the state lasts until they are given back.
    has_foreign_terms
        Whether other models lost their units too. After a fit to Table columns astropy
        leaves those bare, and they can then be combined with bare numbers only.
    """

    x_unit: u.UnitBase
    call: FitterCall | None = None
    has_foreign_terms: bool = False

    @property
    def is_running(self) -> bool:
        return self.call is None or self.call.is_running

    def __deepcopy__(self, _: Any) -> Self:
        return self  # the fitter works on a further copy


class StockFittable(Fittable1DModel):
    """The hooks through which astropy fits and prints a `SpectralModel`."""

    # Astropy converts x to this unit when the model is the first in a sum, and the
    # other terms' parameters with it. Its fitters do far better in GHz than in Hz.
    _input_unit = u.GHz
    _native_unit: u.UnitBase
    _fit: StockFit | None = None
    _is_ready = False  # until the constructor is done

    def _conversion_to(self, unit: u.UnitBase) -> Conversion:
        raise NotImplementedError

    def _shown_options(self) -> dict[str, Any]:
        raise NotImplementedError

    def __repr__(self) -> str:
        if not hasattr(self, "_format_repr"):
            return super().__repr__()
        return self._format_repr([], self._shown_options())

    def __str__(self) -> str:
        if not hasattr(self, "_format_str"):
            return super().__str__()
        return self._format_str(list(self._shown_options().items()))

    def _parameter_units_for_data_units(self, *_: Any) -> dict[str, u.UnitBase]:
        """Tell astropy that the parameters keep their units, whatever the data's."""
        require_known_fitters()  # in a sum, this may be the only hook that is called
        held = {name: getattr(self, name).held_unit for name in self.param_names}
        return {name: unit for name, unit in held.items() if unit is not None}

    @property
    def _is_being_fitted(self) -> bool:
        return self._fit is not None and self._fit.is_running

    def _caller_uses_bare_numbers(self) -> bool:
        """Say whether the model's caller works on numbers that a fit has stripped."""
        if self._fit is None or self._fit.is_running:
            return self._fit is not None
        return self._fit.has_foreign_terms and any(call_stack.calling_compounds())

    def _begin_fit(self, data: FitData | None = None) -> None:
        """Check the data, set the output unit to suit them, and hide the units."""
        require_known_fitters()
        data = data or call_stack.data_being_stripped()
        if data is None:  # the user has called astropy's strip_units_from_tree
            if not self._is_being_fitted:
                self._fit = StockFit(self._input_unit)
            return
        x_unit = self._input_unit if data.x is None else _unit_of(data.x)
        if isinstance(_unit_of(data.y), u.FunctionUnitBase):
            raise u.UnitConversionError(
                f"astropy's fitters need y in a linear unit; got '{_unit_of(data.y)}'. "
                "brpack_astropy.fitting.fit takes magnitudes too."
            )
        if x_unit == u.one or (
            data.y is not None and not self._has_usable_unit(data.y)
        ):
            bare = "x" if x_unit == u.one else "y"
            raise u.UnitConversionError(
                f"astropy's fitters need x and y as Quantities, but {bare} has no unit"
            )
        with np.errstate(all="ignore"):  # this checks only the unit of x
            checked("the data's x", np.empty(0), x_unit, FREQUENCY)
        if any(np.any(mask) for _, mask in map(split_mask, (data.x, data.y))):
            raise ValueError(
                "astropy's fitters ignore masks: drop the masked points first, or use "
                "brpack_astropy.fitting.fit"
            )
        product = call_stack.data_of_product()
        if data.y is not None:
            self.output_unit = self._unit_for(data, product)
        terms = leaves((product or data).model)
        if is_plain_kelvin(self.output_unit):
            common_kelvin(terms)  # raises an error if they differ
        self._fit = StockFit(
            x_unit,
            call=call_stack.outermost_fitter_call(),
            has_foreign_terms=not all(isinstance(t, StockFittable) for t in terms),
        )

    def _has_usable_unit(self, y: Any) -> bool:
        has_unit = getattr(y, "unit", None) is not None or self._native_unit == u.one
        return has_unit and isinstance(_unit_of(y), u.UnitBase)

    def _end_fit(self) -> None:
        self._fit = None

    def _unit_for(self, data: FitData, product: FitData | None) -> u.UnitBase:
        """Return the unit that makes the whole tree's values be in that of the data."""
        if product is not None:
            return self._unit_as_factor(product)
        unit = _unit_of(data.y)
        if self._native_unit != u.one or data.model is self:
            return unit
        # In a sum, astropy offers the data's unit to every leaf, even to a factor.
        carries = unit.is_equivalent(u.one, None) and _carries_unit(data.model, self)
        return unit if carries else u.one

    def _unit_as_factor(self, product: FitData) -> u.UnitBase:
        """Return the unit that this model reports when it is in a factor of a product.

        If the product's unit differs from the data's, astropy rescales both factors,
        and so converts twice. To prevent that, the factor that has dimensions reports
        exactly the data's unit.
        """
        if self._native_unit == u.one:
            return u.one
        try:
            self._conversion_to(_unit_of(product.y))
        except u.UnitsError:
            return self.output_unit
        return _unit_of(product.y)

    def without_units_for_data(self, **kwargs: Any) -> Model:
        """Return a copy on bare numbers, for data in the units given."""
        model = self.copy()
        model._begin_fit(FitData.offered(model, kwargs))
        return model

    def output_units(self, **kwargs: Any) -> dict[str, u.UnitBase]:
        """Return the unit that this factor of a product has, for the data given."""
        data = FitData.offered(self, kwargs)
        if data.y is None:
            return self.return_units
        unit = _unit_of(data.y)
        if self._native_unit == u.one:
            if unit != u.one and all(base.is_equivalent(u.one) for base in unit.bases):
                raise u.UnitsError(
                    f"to fit a product, convert the data from '{unit}' first"
                )
        else:
            try:
                self._conversion_to(unit)
            except u.UnitsError as error:
                raise u.UnitConversionError(
                    f"to fit a product with {type(self).__name__}, the other factor "
                    f"must be dimensionless, but {error}"
                ) from None
        return {
            self.outputs[0]: self._unit_as_factor(call_stack.data_of_product() or data)
        }

    @property
    def return_units(self) -> dict[str, u.UnitBase]:
        """The ``output_unit``, by the name of the output."""
        # A compound factor asks its first term for this, in place of `output_units`.
        product = call_stack.data_of_product()
        unit = self.output_unit if product is None else self._unit_as_factor(product)
        return {self.outputs[0]: unit}


def is_from_joint_fitter(x: Any) -> bool:
    """Say whether `JointFitter` gave x. It puts x in a list, and wants bare values."""
    return isinstance(x, list) and len(x) == 1 and call_stack.is_fitter_calling()


def _unit_of(data: Any) -> u.UnitBase:
    unit = getattr(data, "unit", None)
    return u.one if unit is None else recognized(unit)


def _carries_unit(tree: Model, leaf: Model) -> bool:
    """Say whether a dimensionless tree has the unit, such as percent, of this leaf."""
    if not isinstance(tree, CompoundModel):
        return tree is leaf
    if tree.op in ("+", "-"):
        return _carries_unit(tree.left, leaf) or _carries_unit(tree.right, leaf)
    if tree.op in ("*", "/"):
        # A factor from another package adopts the unit that astropy offers it.
        is_ours = all(isinstance(each, StockFittable) for each in leaves(tree.right))
        return is_ours and _carries_unit(tree.left, leaf)
    return tree.op == "|" and _carries_unit(tree.right, leaf)


class StockFitParameter(Parameter):
    """A parameter that hides its unit while astropy fits the model."""

    held_unit: u.UnitBase | None
    _unit: u.UnitBase | None = None

    def accept(self, value: Any, unit: Any = None) -> tuple[Array, bool]:
        raise NotImplementedError

    def take_assigned_unit(self) -> u.UnitBase | None:
        """Return the unit of the value being set: astropy sets the unit first."""
        assigned = self._unit
        self._unit = self.held_unit
        return self.held_unit if assigned is None else assigned

    def _set_unit(self, unit: u.UnitBase | None, force: bool = False) -> None:
        """Keep the unit. Astropy removes it when a fit begins, and then restores it."""
        if self.model is None or not self.model._is_ready:
            return
        if unit is not None:
            self.model._end_fit()
        elif self.held_unit is not None:  # a plain number has no unit to lose
            self.model._begin_fit()

    @property
    def _is_being_fitted(self) -> bool:
        return self.model is not None and self.model._is_being_fitted

    @property
    def unit(self) -> u.UnitBase | None:
        """The held unit; None for a plain number, and while astropy fits the model."""
        return None if self._is_being_fitted else self.held_unit

    @unit.setter
    def unit(self, unit: u.UnitBase) -> None:
        Parameter.unit.fset(self, unit)  # raises astropy's own error

    @property
    def quantity(self) -> u.Quantity | None:
        """The value with its unit, or None for a plain number."""
        # A tie might give it to another package's term, which would drop the unit.
        if self._is_being_fitted and self.model._fit.has_foreign_terms:
            return None
        return None if self.held_unit is None else self.value * self.held_unit

    @quantity.setter
    def quantity(self, quantity: u.Quantity) -> None:
        setattr(self.model, self.name, quantity)

    @property
    def tied(self) -> Any:
        """The function of the model that gives the value in a fit, if there is one."""
        tie = Parameter.tied.fget(self)
        return _TieInHeldUnit(self, tie) if tie and self._is_being_fitted else tie

    @tied.setter
    def tied(self, tie: Any) -> None:
        # Astropy writes a model's constraints back when it reads them, so unwrap a tie.
        self._tie_to(tie.function if isinstance(tie, _TieInHeldUnit) else tie)

    def _tie_to(self, tie: Any) -> None:
        Parameter.tied.fset(self, tie)


class _TieInHeldUnit:
    """A tie whose result is converted, since a fitter would drop its unit."""

    def __init__(
        self, parameter: StockFitParameter, function: Callable[..., Any]
    ) -> None:
        self._parameter = parameter
        self.function = function

    def __call__(self, model: Any) -> Array:
        parameter = self._parameter
        value, _ = parameter.accept(self.function(model), parameter.held_unit)
        return value
