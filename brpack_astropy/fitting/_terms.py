"""A tree of models as a function of plain arrays, with its units resolved once.

Inputs have frequency along the first axis. A batch of parameter values runs along a
second, which the input then has too.
"""

import operator
import warnings
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from .._core.arguments import FREQUENCY, converter
from .._core.arrays import Array
from ..models._base import SpectralModel, has_kernel
from ._parameters import Parameters, Values, agree, batch_size

Memo = dict[Any, tuple[Any, ...]]  # each leaf's first arguments, and its result

_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}

_ADVICE_ON_UNITS = (
    "fit needs model(frequency) to work. Terms of a sum need units that convert to "
    "each other: see output_unit. Astropy's own terms need parameters with units, or "
    "coerce_units, and a frequency of the same kind as theirs."
)


class Term:
    """Part of a tree. ``unit`` is that of its values, or None if they are bare."""

    unit: Any

    def __call__(self, x: Array, values: Values, memo: Memo | None = None) -> Array:
        raise NotImplementedError


def compile_tree(model: Model, x: Array, x_unit: Any, parameters: Parameters) -> Term:
    """Return the fastest term that gives what ``model(x)`` does."""
    exact = _Called(model, x, x_unit, parameters)
    if isinstance(model, CompoundModel):
        return _compound(model, x, x_unit, exact) or exact
    if has_kernel(model) and x_unit is not None:
        return _Kernel(model, x_unit, parameters)
    probes = parameters.probes()
    expected = exact(x[:, None], probes)
    if np.any(np.abs(expected) > 0):
        for shortcut in _Evaluated.candidates(exact):
            values = shortcut.attempt(x[:, None], probes)
            if values is not None and agree(values, expected):
                return shortcut
    return exact


class _Leaf(Term):
    """A term that remembers its result while other terms' parameters are varied."""

    indices: list[int]

    def __call__(self, x: Array, values: Values, memo: Memo | None = None) -> Array:
        if memo is None:
            return self._compute(x, values)
        arguments = x, *(values[index] for index in self.indices)
        if self in memo and all(map(operator.is_, memo[self], arguments)):
            return memo[self][-1]
        result = self._compute(x, values)
        memo.setdefault(self, (*arguments, result))
        return result

    def _compute(self, x: Array, values: Values) -> Array:
        raise NotImplementedError


class _Kernel(_Leaf):
    """One of this package's models, through its kernel."""

    def __init__(
        self, model: SpectralModel, x_unit: Any, parameters: Parameters
    ) -> None:
        own = [getattr(model, name) for name in model.param_names]
        self.indices = [parameters.index_of(each) for each in own]
        self.unit = model.output_unit
        self._source, self._scales = model, [each.scale for each in own]
        self._to_hertz: Any = converter(FREQUENCY, x_unit)

    def _compute(self, x: Array, values: Values) -> Array:
        pairs = zip(self.indices, self._scales, strict=True)
        own = (values[index] * scale for index, scale in pairs)
        return self._source._spectrum(self._to_hertz(x), *own)


class _Called(_Leaf):
    """Any model, called as its user would call it, for one set of values at a time."""

    def __init__(
        self, model: Model, x: Array, x_unit: Any, parameters: Parameters
    ) -> None:
        self.model, self.x_unit, self.parameters = model, x_unit, parameters
        own = (getattr(model, name) for name in model.param_names)
        self.indices = [parameters.index_of(each) for each in own]
        start = self._call(x, parameters.typical)
        self.unit = getattr(start, "unit", None)
        self.start = np.broadcast_to(np.asarray(start), x.shape)

    def _compute(self, x: Array, values: Values) -> Array:
        if x.ndim == 1:
            return self._numbers(x, values)
        own = {index: values[index] for index in self.indices}
        result = np.empty((len(x), max(batch_size(list(own.values())), x.shape[1])))
        one = list(self.parameters.typical)
        for member, column in enumerate(np.broadcast_to(x, result.shape).T):
            for index, value in own.items():
                one[index] = value[member] if np.ndim(value) else value
            result[:, member] = self._numbers(column, one)
        return result

    def _numbers(self, x: Array, values: Values) -> Array:
        try:
            result = self._call(x, values)
        except u.UnitsError:
            raise
        except (ValueError, ArithmeticError):  # outside the model's own domain
            return np.full(x.shape, np.nan)
        return np.broadcast_to(_numbers_in(self.unit, result), x.shape)

    def _call(self, x: Array, values: Values) -> Any:
        with self.parameters.set_to(values), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return self.model(_with_unit(x, self.x_unit))
            except u.UnitsError as error:
                error.add_note(_ADVICE_ON_UNITS)
                raise


class _Evaluated(_Leaf):
    """Another package's model, through its ``evaluate``, on a whole batch at once."""

    def __init__(self, exact: _Called, x_scale: float, units: list[Any]) -> None:
        self.indices, self.unit = exact.indices, exact.unit
        self._exact, self._x_scale, self._units = exact, x_scale, units

    @classmethod
    def candidates(cls, exact: _Called) -> list["_Evaluated"]:
        """Return the ways to call ``evaluate`` that may be right, fastest first."""
        model, x_unit, scale = exact.model, exact.x_unit, 1.0
        wanted = (model.input_units or {}).get(model.inputs[0])
        if x_unit is not None and x_unit.is_equivalent(wanted or u.one, None):
            x_unit, scale = wanted or x_unit, x_unit.to(wanted or x_unit)
        units = [x_unit, *(getattr(model, name).unit for name in model.param_names)]
        bare = [cls(exact, scale, [None] * len(units))] * _are_coherent(units)
        return [*bare, cls(exact, scale, units)]

    def attempt(self, x: Array, values: Values) -> Array:
        """Return the values, or None if ``evaluate`` does not take such arguments."""
        arguments = x * self._x_scale, *(values[index] for index in self.indices)
        try:
            result = self._exact.model.evaluate(
                *map(_with_unit, arguments, self._units)
            )
            return _numbers_in(self.unit, result)
        except Exception:  # whatever a user's model does with them
            return None

    def _compute(self, x: Array, values: Values) -> Array:
        result = self.attempt(x, values)
        return self._exact(x, values) if result is None else result


@dataclass(eq=False)
class _Arithmetic(Term):
    operation: Any
    terms: tuple[Term, Term]
    scales: tuple[float, float]
    unit: Any

    def __call__(self, x: Array, values: Values, memo: Memo | None = None) -> Array:
        left, right = self.terms[0](x, values, memo), self.terms[1](x, values, memo)
        if self.scales != (1, 1):
            left, right = left * self.scales[0], right * self.scales[1]
        return self.operation(left, right)


@dataclass(eq=False)
class _Composition(Term):
    inner: Term
    outer: Term
    unit: Any

    def __call__(self, x: Array, values: Values, memo: Memo | None = None) -> Array:
        inner = self.inner(x, values, memo)
        if np.shape(inner)[:1] != x.shape[:1] or np.ndim(inner) < x.ndim:
            inner = inner * np.ones(x.shape)
        return self.outer(inner, values, memo)


def _compound(
    model: CompoundModel, x: Array, x_unit: Any, exact: _Called
) -> Term | None:
    """Return a term for one operator, or None if only astropy can apply it."""
    sides, parameters = (model.left, model.right), exact.parameters
    if model.op not in (*_ARITHMETIC, "|") or model.left.n_outputs != 1:
        return None
    left = compile_tree(sides[0], x, x_unit, parameters)
    if model.op == "|":
        inner = _Called(sides[0], x, x_unit, parameters).start
        right = compile_tree(sides[1], inner, left.unit, parameters)
        return _Composition(left, right, right.unit)

    right = compile_tree(sides[1], x, x_unit, parameters)
    first, second = (
        u.one if each.unit is None else each.unit for each in (left, right)
    )
    if not isinstance(first, u.UnitBase) or not isinstance(second, u.UnitBase):
        return None  # magnitudes have an arithmetic of their own
    if model.op in ("+", "-"):
        unit, scales = first, (1.0, second.to(first))
    elif model.op in ("*", "/"):
        unit, scales = _ARITHMETIC[model.op](first, second), (1.0, 1.0)
    elif first.is_equivalent(u.one):
        unit, scales = u.one, (first.to(u.one), second.to(u.one))
    elif parameters.varying.isdisjoint(
        _Called(sides[1], x, x_unit, parameters).indices
    ):
        unit, scales = exact.unit, (1.0, second.to(u.one))
    else:
        raise u.UnitsError(
            f"the exponent of a model in '{first}' must be fixed, or its unit varies"
        )
    unit = None if exact.unit is None else unit
    return _Arithmetic(_ARITHMETIC[model.op], (left, right), scales, unit)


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
        return np.asarray(result.to_value(u.one if unit is None else unit))
    return np.asarray(result, dtype=np.float64)
