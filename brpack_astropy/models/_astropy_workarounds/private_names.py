"""All that the package knows of astropy's private names, and of its call stack.

``tests/models/test_astropy_internals.py`` fails if astropy changes any of it.

Astropy tells a term of a compound model neither the units of the data that it is
fitted to, nor that the fit has ended. Both are read from the calls in progress, so
there is no record of them to go stale.
"""

import inspect
from collections.abc import Iterator
from types import CodeType, FrameType
from typing import Any, NamedTuple

import astropy.units as u
from astropy.modeling import CompoundModel, Fittable1DModel, Model, Parameter, fitting

from ..._core.arrays import Array

_FITTER = fitting.fitter_unit_support(lambda: None).__code__


def _frames(*codes: CodeType) -> Iterator[FrameType]:
    """Yield the calls of some functions that are in progress, innermost first."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if any(frame.f_code is code for code in codes):
            yield frame


def fitter_calls() -> Iterator[object]:
    """Yield an object that is unique to each running call of a fitter."""
    robust = fitting.FittingWithOutlierRemoval.__call__.__code__
    return (frame.f_locals["kwargs"] for frame in _frames(_FITTER, robust))


def is_joint_fitter_running() -> bool:
    """Say whether the caller is `JointFitter`, which knows nothing of units."""
    return any(_frames(fitting.JointFitter.objective_function.__code__))


def calling_compounds() -> Iterator[tuple[CompoundModel, Any]]:
    """Yield each compound model that is calling, and its input, innermost first."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code is Model.__call__.__code__:
            names = frame.f_locals
            if isinstance(names["self"], CompoundModel):
                yield names["self"], names["args"][0]
        elif not frame.f_globals.get("__name__", "").startswith(
            ("astropy.modeling", "brpack_astropy")
        ):
            return


class Data(NamedTuple):
    """The data that astropy has offered to a model or a tree of them."""

    model: Model
    x: Any
    y: Any

    @classmethod
    def offered(cls, model: Model, kwargs: dict[str, Any]) -> "Data":
        """Read the keywords of ``without_units_for_data`` or ``output_units``."""
        return cls(model, kwargs.get(model.inputs[0]), kwargs.get(model.outputs[0]))


def data_being_stripped() -> Data | None:
    """Return the copy that is losing its units, and its data."""
    for frame in _frames(Model.without_units_for_data.__code__):
        return Data.offered(frame.f_locals["model"], frame.f_locals["kwargs"])
    return None


def data_of_product() -> Data | None:
    """Return the outermost product whose units are being shared out, and its data."""
    frames = list(_frames(CompoundModel.without_units_for_data.__code__))
    for names in (frame.f_locals for frame in reversed(frames)):
        if names["self"].op in ("*", "/"):
            return Data.offered(names["self"], names["kwargs"])
    return None


def store_covariance(model: Model, names: list[str], matrix: Array | None) -> None:
    """Set or clear the covariance. The public setter would also assign every error."""
    model._cov_matrix = None if matrix is None else fitting.Covariance(matrix, names)
    model.stds = None if matrix is None else fitting.StandardDeviations(matrix, names)


def refresh_shapes(model: Model) -> None:
    """Let a model know that its parameters have new shapes."""
    if isinstance(model, CompoundModel):
        for side in (model.left, model.right):
            if isinstance(side, Model):
                refresh_shapes(side)
        model.n_left_params = len(model.left.parameters)
    model._initialize_slices()


class HookedParameter(Parameter):
    """A parameter that passes on to its model what astropy does with its unit."""

    _unit: u.UnitBase | None
    held_unit: u.UnitBase | None

    def take_assigned_unit(self) -> u.UnitBase | None:
        """Return the unit of the value being set: astropy sets the unit first."""
        unit, self._unit = self._unit, self.held_unit
        return unit

    def _set_unit(self, unit: u.UnitBase | None, force: bool = False) -> None:
        if self.model is None or not self.model._is_ready:
            self.held_unit = unit
        elif unit is not None:
            self.model._end_fit()
        elif self.held_unit is not None:  # a plain number has no unit to lose
            self.model._begin_fit()
        self._unit = self.held_unit


class HookedModel(Fittable1DModel):
    """A model whose parameters keep their units, whatever those of the data."""

    _is_ready = False  # until the constructor is done

    def _parameter_units_for_data_units(self, *_: Any) -> dict[str, u.UnitBase]:
        held = {name: getattr(self, name).held_unit for name in self.param_names}
        return {name: unit for name, unit in held.items() if unit is not None}

    def _shown_options(self) -> dict[str, Any]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._format_repr(kwargs=self._shown_options())

    def __str__(self) -> str:
        return self._format_str(list(self._shown_options().items()))
