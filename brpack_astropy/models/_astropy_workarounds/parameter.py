"""How a parameter looks to astropy's fitters, which work on bare numbers."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
from astropy.modeling import Parameter

from ..._core.arrays import Array
from .private_names import HookedParameter


class StockFitParameter(HookedParameter):
    """A parameter that hides its unit while astropy fits the model."""

    def accept(self, value: Any, unit: Any = None) -> tuple[Array, bool]:
        raise NotImplementedError

    @property
    def _is_being_fitted(self) -> bool:
        return self.model is not None and self.model._is_being_fitted

    @property
    def unit(self) -> u.UnitBase | None:
        """The held unit; None for a plain number, and while astropy fits the model."""
        return None if self._is_being_fitted else self.held_unit

    @unit.setter
    def unit(self, unit: u.UnitBase) -> None:
        Parameter.unit.fset(self, unit)  # refuses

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
        # Reading a model's constraints writes them back.
        self._tie_to(tie.function if isinstance(tie, _TieInHeldUnit) else tie)

    def _tie_to(self, tie: Any) -> None:
        Parameter.tied.fset(self, tie)


class _TieInHeldUnit:
    """A tie whose result is converted, since a fitter would drop its unit."""

    def __init__(
        self, parameter: StockFitParameter, function: Callable[..., Any]
    ) -> None:
        self._parameter, self.function = parameter, function

    def __call__(self, model: Any) -> Array:
        parameter = self._parameter
        return parameter.accept(self.function(model), parameter.held_unit)[0]
