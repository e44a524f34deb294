"""Other packages' models, and users' own, as functions of plain arrays.

`ExactCall` calls a model as its user would, for one member of the batch at a time. That
is always right, but slow. `_BatchCall` passes a whole batch to its ``evaluate``, and
fits a map of power laws 20 times faster. It is used only if the two agree on a few
probe values. Inputs and results have the shape (points, batch).

A model may refuse a trial value by raising `ValueError` or `ArithmeticError`, as
astropy's do, and then has no value there. Any other exception reaches the user, and so
does any at the start. But within `suppress_model_errors`, where the fit tries values
that the user never asked for, any exception only means that the model has no value.
"""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, Self, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from ..._core.arrays import Array
from ..._core.memo import Memo
from ..._core.warning import recording_warnings
from ..._thermal.validity import WithheldWarnings
from ...models._probing import probing
from .parameters import Parameters, Values, agree, batch_size, with_values

Inputs: TypeAlias = tuple[Array, ...]

_REFUSALS = ValueError, ArithmeticError
_ADVICE_ON_UNITS = (
    "fit needs model(frequency) to work. Terms of a sum need units that convert to "
    "each other: see output_unit. Astropy's own terms need parameters with units, or "
    "coerce_units, and a frequency of the same kind as theirs."
)


_are_errors_suppressed = ContextVar("are_errors_suppressed", default=False)


@contextmanager
def suppress_model_errors() -> Iterator[None]:
    """Let no exception or warning of the model reach the user, within the context."""
    token = _are_errors_suppressed.set(True)
    try:
        with probing():
            yield
    finally:
        _are_errors_suppressed.reset(token)


@contextmanager
def _advising_on_units() -> Iterator[None]:
    try:
        yield
    except u.UnitsError as error:
        error.add_note(_ADVICE_ON_UNITS)
        raise


def _is_refusal(error: Exception) -> bool:
    if _are_errors_suppressed.get():
        return True
    return isinstance(error, _REFUSALS) and not isinstance(error, u.UnitsError)


class Branch(NamedTuple):
    """A branch of the model. Its path of "left" and "right" finds it in any copy."""

    parameters: Parameters
    path: tuple[str, ...] = ()

    def side(self, name: str) -> "Branch":
        return Branch(self.parameters, (*self.path, name))

    def within(self, tree: Model) -> Model:
        return functools.reduce(getattr, self.path, tree)

    @property
    def model(self) -> Model:
        return self.within(self.parameters.model)

    @property
    def indices(self) -> list[int]:
        return self.parameters.indices_of(self.model)


class ExactCall:
    """Any model, called as its user would call it, for one set of values at a time."""

    def __init__(self, branch: Branch, inputs: Inputs, units: tuple[Any, ...]) -> None:
        self.branch = branch
        self.indices = branch.indices
        self.input_units = units
        start = self._call(branch.model, [each[:, 0] for each in inputs])
        self.unit = getattr(start, "unit", None)

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array:
        return memo.recall(self.compute, *inputs, *[values[i] for i in self.indices])

    def compute(self, *arguments: Array) -> Array:
        """Evaluate the model. The arguments are its inputs, and then its parameters."""
        count = len(self.input_units)
        parameters = self.branch.parameters
        inputs, parameter_values = arguments[:count], arguments[count:]
        batch = max(batch_size(parameter_values), *(each.shape[1] for each in inputs))
        result = np.empty((len(inputs[0]), batch))
        for member in range(batch):
            one = [
                np.ravel(value)[member % np.size(value)] for value in parameter_values
            ]
            tree = parameters.model_at(
                with_values(parameters.typical, self.indices, one)
            )
            points = [each[:, member % each.shape[1]] for each in inputs]
            try:
                values = self._call(self.branch.within(tree), points)
            except Exception as error:
                if not _is_refusal(error):
                    raise
                values = np.nan
                if not _are_errors_suppressed.get():
                    parameters.refusal = error.with_traceback(None)
            with _advising_on_units():  # as when an exponent changes the unit
                result[:, member] = _numbers_in(self.unit, values)
        return result

    def _call(self, model: Model, inputs: list[Array]) -> Any:
        with WithheldWarnings(), _advising_on_units():
            return model(*map(_with_unit, inputs, self.input_units))


class _BatchCall:
    """A model through its ``evaluate``, on a whole batch at once."""

    def __init__(self, exact: ExactCall, scales: list[float], units: list[Any]) -> None:
        """Take the inputs' scale factors, and the units of inputs and parameters."""
        self.unit = exact.unit
        self._exact = exact
        self._indices = exact.indices
        self._term = exact.branch.model
        self._scales = scales
        self._units = units
        self._is_bare = all(unit is None for unit in units)

    @classmethod
    def candidates(cls, exact: ExactCall) -> list[Self]:
        """Return the ways to call ``evaluate`` that may be right, fastest first."""
        model = exact.branch.model
        units = list(exact.input_units)
        scales = [1.0] * len(units)
        for k, name in enumerate(model.inputs):
            wanted = (model.input_units or {}).get(name)
            if None not in (units[k], wanted) and units[k].is_equivalent(wanted, None):
                units[k], scales[k] = wanted, units[k].to(wanted)
        units += [getattr(model, name).unit for name in model.param_names]
        with_units = cls(exact, scales, units)
        if not _need_no_conversion(units):
            return [with_units]
        # Without Quantities, a `Likelihood` of a power law is three times faster.
        return [cls(exact, scales, [None] * len(units)), with_units]

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array:
        return memo.recall(
            self._compute_or_fall_back, *inputs, *[values[i] for i in self._indices]
        )

    def compute(self, *arguments: Array) -> Array:
        """Evaluate the model, with the same arguments as `ExactCall.compute`."""
        given = list(arguments)
        for k, scale in enumerate(self._scales):
            given[k] = given[k] * scale  # a copy, which the model may change
        if not self._is_bare:
            given = list(map(_with_unit, given, self._units))
        with WithheldWarnings():
            return _numbers_in(self.unit, self._term.evaluate(*given))

    def _compute_or_fall_back(self, *arguments: Array) -> Array:
        try:
            return self.compute(*arguments)
        except Exception as error:
            if not (_is_refusal(error) or isinstance(error, u.UnitsError)):
                raise
        return self._exact.compute(*arguments)  # which finds the members that fail


def fastest_call(exact: ExactCall, inputs: Inputs) -> ExactCall | _BatchCall:
    """Return the quickest way to evaluate a model that gives its true values."""
    if isinstance(exact.branch.model, CompoundModel):
        return exact
    probes = exact.branch.parameters.probes()
    arguments = *inputs, *(probes[index] for index in exact.indices)
    expected = exact.compute(*arguments)  # a bug in the model shows here
    if np.any(np.abs(expected) > 0):  # agreeing on zeros or NaN would prove nothing
        for shortcut in _BatchCall.candidates(exact):
            try:
                with recording_warnings() as warnings:
                    values = shortcut.compute(*arguments)
            except Exception:  # it may fail in any way on arrays or bare numbers
                continue
            if agree(values, expected) and not warnings:
                return shortcut
    return exact


def _need_no_conversion(units: list[Any]) -> bool:
    """Say whether no conversion could be needed between values in these units."""
    known = [unit for unit in units if unit is not None]
    if not all(isinstance(unit, u.UnitBase) and unit.scale == 1 for unit in known):
        return False
    bases = {u.one, *(base for unit in known for base in unit.bases)}
    return all(a is b or not a.is_equivalent(b, None) for a in bases for b in bases)


def _with_unit(values: Array, unit: Any) -> Any:
    return values if unit is None else np.asarray(values) << unit


def _numbers_in(unit: Any, result: Any) -> Array:
    if isinstance(result, u.Quantity):
        result = result.to_value(u.one if unit is None else unit)
    return np.asarray(result, dtype=np.float64)
