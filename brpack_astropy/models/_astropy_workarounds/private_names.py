"""The private names of astropy that we use, and what happens without each."""

from typing import Any

import astropy.units as u
from astropy.modeling import CompoundModel, Fittable1DModel, Model, Parameter, fitting

from ..._core.arrays import Array
from .recognition import require_known_fitters, unrecognised


def store_covariance(model: Model, names: list[str], matrix: Array | None) -> None:
    """Set or clear the covariance. The public setter would also assign every error.

    With an astropy that stores it in another way, the model is left without one.
    """
    model._cov_matrix = model.stds = None
    if model.cov_matrix is not None:
        raise unrecognised("replace a model's cov_matrix", "Start from a new model.")
    has_classes = all(hasattr(fitting, n) for n in ("Covariance", "StandardDeviations"))
    if matrix is not None and has_classes:
        model._cov_matrix = fitting.Covariance(matrix, names)
        model.stds = fitting.StandardDeviations(matrix, names)


def refresh_shapes(model: Model) -> None:
    """Let a model know that its parameters may have new shapes."""
    if isinstance(model, CompoundModel):
        for side in (model.left, model.right):
            if isinstance(side, Model):
                refresh_shapes(side)
        model.n_left_params = len(model.left.parameters)
    if hasattr(model, "_initialize_slices"):
        model._initialize_slices()
    elif not _has_room_for_its_parameters(model):
        raise unrecognised(
            "turn a model's parameters into maps", "Fit one spectrum at a time."
        )


def _has_room_for_its_parameters(model: Model) -> bool:
    size = sum(getattr(model, name).size for name in model.param_names)
    try:
        return model.parameters.size == size
    except ValueError:  # a map does not go into the place of a number
        return False


class HookedParameter(Parameter):
    """A parameter that passes on to its model what astropy does with its unit."""

    held_unit: u.UnitBase | None
    _unit: u.UnitBase | None = None

    def take_assigned_unit(self) -> u.UnitBase | None:
        """Return the unit of the value being set: astropy sets the unit first."""
        unit, self._unit = self._unit, self.held_unit
        return self.held_unit if unit is None else unit

    def _set_unit(self, unit: u.UnitBase | None, force: bool = False) -> None:
        if self.model is None or not self.model._is_ready:
            return
        if unit is not None:
            self.model._end_fit()
        elif self.held_unit is not None:  # a plain number has no unit to lose
            self.model._begin_fit()


class HookedModel(Fittable1DModel):
    """A model whose parameters keep their units, whatever those of the data."""

    _is_ready = False  # until the constructor is done

    def _parameter_units_for_data_units(self, *_: Any) -> dict[str, u.UnitBase]:
        require_known_fitters()  # in a sum, this may be all that we hear of a fit
        held = {name: getattr(self, name).held_unit for name in self.param_names}
        return {name: unit for name, unit in held.items() if unit is not None}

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
