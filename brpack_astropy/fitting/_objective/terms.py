"""A tree of models as a function of plain arrays, with its units resolved once.

Each input has the points along its first axis, and a batch along its second.
"""

import operator
from typing import Any, NamedTuple, Protocol

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel

from ..._core.arguments import FREQUENCY, checked, converter
from ..._core.arrays import Array
from ..._core.memo import Memo
from ..._core.resampling import remembering
from ...models._base.spectral import SpectralModel, has_kernel
from ...models._compounds.kelvins import kelvin_of
from .foreign import Called, Inputs, Part, fastest_call
from .parameters import Values

_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_ONE = np.float64(1.0)


class Term(Protocol):
    """Part of a tree. ``unit`` is that of its values, or None if they are bare."""

    @property
    def unit(self) -> Any: ...

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array: ...


def compile_tree(part: Part, inputs: Inputs, units: tuple[Any, ...]) -> Term:
    """Return the fastest term that gives what ``model(*inputs)`` does."""
    model = part.model
    if has_kernel(model) and units[0] is not None:
        checked("frequency", inputs[0][:, 0], units[0], FREQUENCY)
        return _Kernel(model, part.indices, units[0])
    if isinstance(model, CompoundModel) and model.left.n_outputs == 1:
        if model.op == "|":
            return _compose(part, inputs, units)
        if model.op in _ARITHMETIC:
            return _combine(part, inputs, units)
    return fastest_call(Called(part, inputs, units), inputs)


class _Kernel:
    """One of this package's models: its amplitude, times a shape that is remembered."""

    def __init__(self, model: SpectralModel, indices: list[int], x_unit: Any) -> None:
        self.unit, self._spectrum, self._indices = (
            model.output_unit,
            model._spectrum,
            indices,
        )
        self._to_hertz: Any = converter(FREQUENCY, x_unit)
        scales = [getattr(model, name).scale for name in model.param_names]
        self._scales = [(k, scale) for k, scale in enumerate(scales) if scale != 1]
        self._power, self._place = model._amplitude_power, None
        if model._amplitude is not None:
            self._place = model.param_names.index(model._amplitude)

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array:
        own = [values[index] for index in self._indices]
        amplitude = None
        if self._place is not None:
            amplitude, own[self._place] = own[self._place], _ONE
            if amplitude.ndim == 0 and amplitude == 0:
                return amplitude
        shape = remembering(
            memo, self._compute, memo.recall(self._to_hertz, inputs[0]), *own
        )
        if amplitude is None:
            return shape
        return shape * (amplitude if self._power == 1 else amplitude**self._power)

    def _compute(self, nu: Array, *values: Array) -> Array:
        own = list(values)
        for k, scale in self._scales:
            own[k] = own[k] * scale
        return self._spectrum(nu, *own)


class _Arithmetic(NamedTuple):
    operation: Any
    left: Term
    right: Term
    scales: tuple[float, float]
    unit: Any

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array:
        left, right = self.left(inputs, values, memo), self.right(inputs, values, memo)
        if self.scales != (1, 1):
            left, right = left * self.scales[0], right * self.scales[1]
        return self.operation(left, right)


class _Composition(NamedTuple):
    inner: Term
    outer: Term
    unit: Any

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array:
        inner = at_every_point(self.inner(inputs, values, memo), len(inputs[0]))
        return self.outer((inner,), values, memo)


def at_every_point(values: Array, count: int) -> Array:
    """Give a term's values a row for each point, which a constant lacks."""
    if values.ndim == 2 and len(values) == count:
        return values
    return values + np.zeros((count, 1))


def _compose(part: Part, inputs: Inputs, units: tuple[Any, ...]) -> Term:
    inner = compile_tree(part.side("left"), inputs, units)
    start = at_every_point(
        inner(inputs, part.parameters.typical, Memo()), len(inputs[0])
    )
    outer = compile_tree(part.side("right"), (start,), (inner.unit,))
    return _Composition(inner, outer, outer.unit)


def _combine(part: Part, inputs: Inputs, units: tuple[Any, ...]) -> Term:
    op, exponent = part.model.op, part.side("right")
    left = compile_tree(part.side("left"), inputs, units)
    right = compile_tree(exponent, inputs, units)
    first, second = (u.one if t.unit is None else t.unit for t in (left, right))
    is_linear = isinstance(first, u.UnitBase) and isinstance(second, u.UnitBase)
    if is_linear and op in ("+", "-") and second.is_equivalent(first, None):
        kelvin_of(part.model)
        unit, scales = first, (1.0, second.to(first))
    elif is_linear and op in ("*", "/"):
        unit, scales = _ARITHMETIC[op](first, second), (1.0, 1.0)
    elif op == "**" and not (
        first.is_equivalent(u.one)
        or part.parameters.varying.isdisjoint(exponent.indices)
    ):
        raise u.UnitsError(
            f"the exponent of a model in '{first}' must be fixed, or its unit varies"
        )
    elif is_linear and op == "**" and first.is_equivalent(u.one):
        unit, scales = u.one, (first.to(u.one), second.to(u.one))
    elif is_linear and op == "**":
        unit, scales = Called(part, inputs, units).unit, (1.0, second.to(u.one))
    else:  # astropy has an arithmetic of magnitudes, and refuses the rest
        return Called(part, inputs, units)
    is_bare = left.unit is None and right.unit is None
    return _Arithmetic(_ARITHMETIC[op], left, right, scales, None if is_bare else unit)
