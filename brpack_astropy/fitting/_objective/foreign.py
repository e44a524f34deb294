"""Other packages' models, and users' own, as functions of plain arrays.

A model may refuse a trial value by raising `ValueError` or `ArithmeticError`, as
astropy's do, and then has no value there. Any other exception reaches the user, and so
does any at the start. But while the fit is `exploring` values that the user never asked
for, any exception only means that the model has no value there.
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


_is_exploring = ContextVar("is_exploring", default=False)


@contextmanager
def suppress_model_errors() -> Iterator[None]:
    """Let no exception or warning of the model reach the user, within the context."""
    token = _is_exploring.set(True)
    try:
        with probing():
            yield
    finally:
        _is_exploring.reset(token)


@contextmanager
def _advising_on_units() -> Iterator[None]:
    try:
        yield
    except u.UnitsError as error:
        error.add_note(_ADVICE_ON_UNITS)
        raise


def _is_refusal(error: Exception) -> bool:
    if _is_exploring.get():
        return True
    return isinstance(error, _REFUSALS) and not isinstance(error, u.UnitsError)


class Part(NamedTuple):
    """A branch of the model, by the turns that lead to it in any copy."""

    parameters: Parameters
    path: tuple[str, ...] = ()

    def side(self, name: str) -> "Part":
        return Part(self.parameters, (*self.path, name))

    def within(self, tree: Model) -> Model:
        return functools.reduce(getattr, self.path, tree)

    @property
    def model(self) -> Model:
        return self.within(self.parameters.model)

    @property
    def indices(self) -> list[int]:
        return self.parameters.indices_of(self.model)


class Called:
    """Any model, called as its user would call it, for one set of values at a time."""

    def __init__(self, part: Part, inputs: Inputs, units: tuple[Any, ...]) -> None:
        self.part, self.indices, self.input_units = part, part.indices, units
        start = self._call(part.model, [each[:, 0] for each in inputs])
        self.unit = getattr(start, "unit", None)

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array:
        return memo.recall(self.compute, *inputs, *[values[i] for i in self.indices])

    def compute(self, *arguments: Array) -> Array:
        """Return the values for the inputs, followed by the model's own parameters."""
        count, parameters = len(self.input_units), self.part.parameters
        inputs, own = arguments[:count], arguments[count:]
        batch = max(batch_size(own), *(each.shape[1] for each in inputs))
        result = np.empty((len(inputs[0]), batch))
        for member in range(batch):
            one = [np.ravel(value)[member % np.size(value)] for value in own]
            tree = parameters.model_at(
                with_values(parameters.typical, self.indices, one)
            )
            points = [each[:, member % each.shape[1]] for each in inputs]
            try:
                values = self._call(self.part.within(tree), points)
            except Exception as error:
                if not _is_refusal(error):
                    raise
                values = np.nan
                if not _is_exploring.get():
                    parameters.refusal = error.with_traceback(None)
            with _advising_on_units():  # as when an exponent changes the unit
                result[:, member] = _numbers_in(self.unit, values)
        return result

    def _call(self, model: Model, inputs: list[Array]) -> Any:
        with WithheldWarnings(), _advising_on_units():
            return model(*map(_with_unit, inputs, self.input_units))


class _Evaluated:
    """A model through its ``evaluate``, on a whole batch at once."""

    def __init__(self, exact: Called, scales: list[float], units: list[Any]) -> None:
        self.unit, self._exact, self._indices = exact.unit, exact, exact.indices
        self._term, self._scales, self._units = exact.part.model, scales, units
        self._is_bare = all(unit is None for unit in units)

    @classmethod
    def candidates(cls, exact: Called) -> list[Self]:
        """Return the ways to call ``evaluate`` that may be right, fastest first."""
        model, units = exact.part.model, list(exact.input_units)
        scales = [1.0] * len(units)
        for k, name in enumerate(model.inputs):
            wanted = (model.input_units or {}).get(name)
            if None not in (units[k], wanted) and units[k].is_equivalent(wanted, None):
                units[k], scales[k] = wanted, units[k].to(wanted)
        units += [getattr(model, name).unit for name in model.param_names]
        bare = [cls(exact, scales, [None] * len(units))] * _are_coherent(units)
        return [*bare, cls(exact, scales, units)]

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array:
        return memo.recall(self._compute, *inputs, *[values[i] for i in self._indices])

    def together(self, *arguments: Array) -> Array:
        """Take what `Called.compute` does."""
        given = list(arguments)
        for k, scale in enumerate(self._scales):
            given[k] = given[k] * scale  # a copy, which the model may change
        if not self._is_bare:
            given = list(map(_with_unit, given, self._units))
        with WithheldWarnings():
            return _numbers_in(self.unit, self._term.evaluate(*given))

    def _compute(self, *arguments: Array) -> Array:
        try:
            return self.together(*arguments)
        except Exception as error:
            if not (_is_refusal(error) or isinstance(error, u.UnitsError)):
                raise
        return self._exact.compute(*arguments)  # which finds the members that fail


def fastest_call(exact: Called, inputs: Inputs) -> Called | _Evaluated:
    """Return the quickest way to evaluate a model that gives its true values."""
    if isinstance(exact.part.model, CompoundModel):
        return exact
    probes = exact.part.parameters.probes()
    arguments = *inputs, *(probes[index] for index in exact.indices)
    expected = exact.compute(*arguments)  # a bug in the model shows here
    if np.any(np.abs(expected) > 0):
        for shortcut in _Evaluated.candidates(exact):
            try:
                with recording_warnings() as complaints:
                    values = shortcut.together(*arguments)
            except Exception:  # whatever it does with arrays, or without its units
                continue
            if agree(values, expected) and not complaints:
                return shortcut
    return exact


def _are_coherent(units: list[Any]) -> bool:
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
