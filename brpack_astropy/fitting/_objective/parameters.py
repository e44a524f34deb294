"""The parameters of a fit, as a list of plain values.

The list holds the model's distinct parameters, then the datasets' gains and offsets,
and last any intrinsic scatter. The fitter knows a parameter by its index in the list.
Each value is in its parameter's unit, and is a number or has the shape (batch,).
"""

import re
import threading
from collections.abc import Sequence
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import Model, Parameter

from ..._core.arguments import numbers_in
from ..._core.arrays import Array
from ..._core.domain import is_unseen
from ...models._astropy_workarounds.private_names import refresh_shapes
from ...models._base.declaration import options_of
from ...models._compounds import leaves
from ...models._parameters.bounds import bounds_in_domain, domain_of
from ...models._parameters.checked import CheckedParameter
from .names import aliases, distinct_names

Values: TypeAlias = Any  # for each parameter, a number or one for each of a batch

SCATTER = "intrinsic_scatter"

# The size of a batch of probes. More than one shows whether a function takes arrays.
_PROBES = 3
# Two ways to compute a value agree if they are this close, relatively. That is far
# above rounding, and far below the error of any data.
_AGREEMENT = 1e-10


class _ThreadCopy(threading.local):
    """One thread's copy of a model, whose values it may change."""

    model: Model = None
    parameters: list[Parameter]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _ThreadCopy, ()


class Parameters:
    """A private copy of a model, and its parameters, each in its own unit.

    A parameter that stands twice in a tree counts once, under its first name. The
    copy holds ``typical`` values, with one pixel standing for a map, and never changes.
    ``calibration`` holds the parameters that follow the model's.

    ``free``, ``tied`` and ``varying`` hold indices. A varying parameter is one that is
    free, tied or a map, and ``scatter`` is the index of the scatter, if there is one.
    """

    def __init__(self, model: Model, calibration: Sequence[Parameter] = ()) -> None:
        self.model = model.copy()
        self._thread_copy = _ThreadCopy()
        self._model_names = distinct_names(model)
        self.names = self._model_names + [each.name for each in calibration]
        self.all = [getattr(self.model, name) for name in self._model_names]
        self.all += calibration
        if len(set(self.names)) < len(self.names):
            name = next(
                each.name for each in calibration if each.name in self._model_names
            )
            whose = "" if name == SCATTER else ", or give the Dataset another name"
            raise ValueError(
                f"a gain, offset or scatter has the name of a parameter, {name!r}: "
                f"rename the model's{whose}"
            )
        self.scatter = (
            len(self.names) - 1 if any(p.name == SCATTER for p in calibration) else None
        )
        # The last exception that the model raised at a trial value, for messages.
        self.refusal: Exception | None = None
        self.tied = [i for i, each in enumerate(self.all) if each.tied]
        self.free = [i for i, p in enumerate(self.all) if not (p.fixed or p.tied)]
        self.varying = {
            i for i, p in enumerate(self.all) if p.tied or not p.fixed or p.size > 1
        }
        bounds = [bounds_in_domain(each) for each in self.all]
        self.low, self.high = np.reshape(bounds, (-1, 2)).T
        if without_room := [i for i in self.free if self.low[i] >= self.high[i]]:
            i = without_room[0]
            raise ValueError(
                f"the bounds of {self.names[i]}, {self.all[i].bounds}, leave it no "
                "room: widen them, or fix it"
            )

        self.typical = [_typical(each.value) for each in self.all]
        for i in self.free:
            self.typical[i] = np.clip(self.typical[i], self.low[i], self.high[i])
        _assign(self.all, self.typical)
        refresh_shapes(self.model)
        self._ties_take_arrays = False
        self.typical = self.with_ties(self.typical)
        _assign(self.all, self.typical)
        self._ties_take_arrays = bool(self.tied) and self._try_ties_on_arrays()

    def index_of(self, name: str, argument: str) -> int:
        """Return the index in the list of a parameter that an argument has named."""
        known = aliases(self.model) | {each: each for each in self.names}
        if name not in known:
            fault = self._why_unknown(str(name)) or f"is not in {tuple(known)}"
            raise ValueError(f"{argument} names {name!r}, which {fault}")
        return self.names.index(known[name])

    def _why_unknown(self, name: str) -> str | None:
        """Say what a name is, if the user may have taken it for a parameter's."""
        if name == SCATTER:
            return f"needs {SCATTER}=True"
        word = re.sub(r"^.*\.|_\d+$", "", name)  # as in nebula.redshift or redshift_0
        for leaf in leaves(self.model):
            if word in options_of(type(leaf)):
                return (
                    f"is an option of {type(leaf).__name__} and not a parameter, so it "
                    "is never fitted. Set it when you make the model. To choose "
                    "between values, fit with each and compare the results."
                )
        return None

    def is_calibration(self, index: Array) -> Array:
        return index >= len(self._model_names)

    def values_in(self, model: Model) -> list[Array]:
        """Return every parameter's value in another copy of the model, maps too."""
        of_model = [getattr(model, name).value for name in self._model_names]
        return of_model + self.typical[len(of_model) :]

    def indices_of(self, term: Model) -> list[int]:
        """Return the indices of the parameters of a branch of ``self.model``."""
        indices = {id(each): index for index, each in enumerate(self.all)}
        return [indices[id(getattr(term, name))] for name in term.param_names]

    def probes(self) -> list[Array]:
        """Return a small batch of values near the start, on which to test shortcuts.

        They differ from it by about 0.2%: far more than rounding, but so little that
        the model should still have a value.
        """
        nudges = np.random.default_rng(0).uniform(1e-3, 3e-3, (len(self.all), _PROBES))
        values = list(self.typical)
        for index in self.varying:
            values[index] = self.nudged(index, values[index], nudges[index])
        return values

    def nudged(self, index: int, value: Array, fraction: Array) -> Array:
        """Move a parameter by a small fraction of its value, within its bounds."""
        low, high = self.low[index], self.high[index]
        step = fraction * np.minimum(np.abs(value) + (value == 0), high - low)
        return np.where(value + step <= high, value + step, value - step)

    def model_at(self, values: Values) -> Model:
        """Return this thread's copy of the model, with these values, unchecked."""
        copy = self._thread_copy
        if copy.model is None:
            copy.model = self.model.copy()
            copy.parameters = [getattr(copy.model, name) for name in self._model_names]
        _assign(copy.parameters, values[: len(self._model_names)])
        return copy.model

    def with_ties(self, values: Values) -> list[Array]:
        """Return the values with every tie applied."""
        if not self.tied:
            return values
        if self._ties_take_arrays or not batch_size(values):
            return self._apply_ties(values)
        members = np.transpose(np.broadcast_arrays(*values))
        new = np.transpose([self._apply_ties(member) for member in members])
        return [new[i] if i in self.tied else old for i, old in enumerate(values)]

    def _apply_ties(self, values: Values) -> list[Array]:
        """Call the ties. A tied value outside its parameter's domain becomes NaN."""
        model = self.model_at(values)
        values = list(values)
        # A tie may read other tied parameters. As many passes as ties settle any chain.
        for index in self.tied * len(self.tied):
            parameter = self._thread_copy.parameters[index]
            try:
                values[index] = in_unit_of(parameter, parameter.tied(model))
            except Exception as error:
                error.add_note(f"This came from the tie of {self.names[index]}.")
                raise
            Parameter.value.fset(parameter, values[index])
        for index in self.tied:
            low, high = domain_of(self.all[index])
            is_inside = (low <= values[index]) & (values[index] <= high)
            values[index] = np.where(is_inside, values[index], np.nan)[()]
        return values

    def _try_ties_on_arrays(self) -> bool:
        """Say whether the ties take a whole batch, which makes a map 3 times faster."""
        probes = self.probes()
        one_by_one = self.with_ties(probes)  # a bug in a tie shows here
        try:
            together = self._apply_ties(probes)
        except Exception:  # a tie written for numbers may fail in any way on arrays
            return False
        return all(agree(together[index], one_by_one[index]) for index in self.tied)

    def fitted_model(self, model: Model, free: Array) -> Model:
        """Return a copy of the user's model with new values, and its ties applied."""
        fitted = model.copy()
        shape = free.shape[1:]
        values = with_values(self.values_in(fitted), self.free, free)
        if self.tied:
            tied = self.with_ties(
                [np.broadcast_to(v, shape).ravel() if np.ndim(v) else v for v in values]
            )
            for index in self.tied:
                value = tied[index]
                values[index] = value.reshape(shape) if np.ndim(value) else value
        for index in self.free + self.tied:
            if not self.is_calibration(index):
                Parameter.value.fset(getattr(fitted, self.names[index]), values[index])
        refresh_shapes(fitted)
        return fitted


def with_values(values: Values, indices: list[int], new: Values) -> list[Array]:
    """Return a list of values in which some are replaced."""
    values = list(values)
    for k, index in enumerate(indices):
        values[index] = new[k]
    return values


def in_unit_of(parameter: Parameter, value: Any) -> Array:
    """Convert a value to a parameter's unit, in which bare numbers already are."""
    if isinstance(value, Parameter):
        value = value.value if value.unit is None else value.quantity
    if isinstance(parameter, CheckedParameter):
        return parameter.in_held_unit(value)
    unit = u.one if parameter.unit is None else parameter.unit
    return numbers_in(unit, parameter.name, value).copy()[()]


def batch_size(values: Values) -> int:
    """Return the length of the batch, or 0 if every value is a single number."""
    return max((np.size(value) for value in values if np.ndim(value)), default=0)


def agree(shortcut: Array, exact: Array) -> bool:
    """Say whether a shortcut gives the exact values, to rounding."""
    try:
        shortcut = np.broadcast_to(shortcut, np.shape(exact))
    except ValueError:
        return False
    return bool(np.allclose(shortcut, exact, rtol=_AGREEMENT, atol=0, equal_nan=True))


def _assign(parameters: list[Parameter], values: Values) -> None:
    for parameter, value in zip(parameters, values, strict=True):
        Parameter.value.fset(parameter, value)


def _typical(value: Array) -> Array:
    """Return the value of one valid pixel, from the middle of a map."""
    values = np.ravel(value)
    known = values[np.isfinite(values) & ~is_unseen(values)]
    return known[known.size // 2] if known.size else np.float64(np.nan)


def scatter_parameter() -> Parameter:
    """Return the intrinsic scatter, a fraction of the model that starts at 10%."""
    return Parameter(SCATTER, default=0.1, min=0.0)


def read_switch(intrinsic_scatter: Any) -> bool:
    """Check the option. A number is refused, since it may be meant as a value."""
    if not isinstance(intrinsic_scatter, (bool, np.bool_)):
        raise TypeError(
            f"intrinsic_scatter must be True or False; got {intrinsic_scatter!r}. If "
            "its value is known, pass True and give it a prior."
        )
    return bool(intrinsic_scatter)
