"""A tree of models as a function of plain arrays, with its units resolved once.

`compile_tree` mirrors the tree in terms. This package's models become `_Kernel`, which
fits four times faster than the general route of ``foreign.py`` that all others take.
The operators become `_Arithmetic` and `_Composition`.

Each input has the shape (points, batch), and a term's values broadcast to that.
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
from ...models._compounds import kelvin_of
from .foreign import Branch, ExactCall, Inputs, fastest_call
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
    """A branch of a tree. ``unit`` is that of its values, or None if they are bare."""

    @property
    def unit(self) -> Any: ...

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array: ...


def compile_tree(branch: Branch, inputs: Inputs, units: tuple[Any, ...]) -> Term:
    """Return the fastest term that gives what ``model(*inputs)`` does."""
    model = branch.model
    if has_kernel(model) and units[0] is not None:
        checked("frequency", inputs[0][:, 0], units[0], FREQUENCY)
        return _Kernel(model, branch.indices, units[0])
    if isinstance(model, CompoundModel) and model.left.n_outputs == 1:
        if model.op == "|":
            return _compose(branch, inputs, units)
        if model.op in _ARITHMETIC:
            return _combine(branch, inputs, units)
    return fastest_call(ExactCall(branch, inputs, units), inputs)


class _Kernel:
    """One of this package's models, as amplitude^power times a shape.

    The shape is cached, so that a change of the amplitude alone costs little.
    """

    def __init__(self, model: SpectralModel, indices: list[int], x_unit: Any) -> None:
        self.unit = model.output_unit
        self._spectrum = model._spectrum
        self._indices = indices
        self._to_hertz: Any = converter(FREQUENCY, x_unit)
        scales = [getattr(model, name).scale for name in model.param_names]
        # Multiplying by 1 would make a new array, which the memo would not recognise.
        self._scales = [(k, scale) for k, scale in enumerate(scales) if scale != 1]
        self._power = model._amplitude_power
        self._amplitude_index = None
        if model._amplitude is not None:
            self._amplitude_index = model.param_names.index(model._amplitude)

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array:
        arguments = [values[index] for index in self._indices]
        amplitude = None
        if self._amplitude_index is not None:
            amplitude = arguments[self._amplitude_index]
            arguments[self._amplitude_index] = _ONE
            # A term that is switched off is zero, even where its shape is not finite.
            if amplitude.ndim == 0 and amplitude == 0:
                return amplitude
        nu = memo.recall(self._to_hertz, inputs[0])
        shape = remembering(memo, self._compute, nu, *arguments)
        if amplitude is None:
            return shape
        return shape * (amplitude if self._power == 1 else amplitude**self._power)

    def _compute(self, nu: Array, *values: Array) -> Array:
        scaled = list(values)
        for k, scale in self._scales:
            scaled[k] = scaled[k] * scale
        return self._spectrum(nu, *scaled)


class _Arithmetic(NamedTuple):
    """An operator on two terms, whose values are first scaled to suitable units."""

    operation: Any
    left: Term
    right: Term
    left_scale: float
    right_scale: float
    unit: Any

    def __call__(self, inputs: Inputs, values: Values, memo: Memo) -> Array:
        left = self.left(inputs, values, memo)
        right = self.right(inputs, values, memo)
        if self.left_scale != 1 or self.right_scale != 1:
            left, right = left * self.left_scale, right * self.right_scale
        return self.operation(left, right)


class _Composition(NamedTuple):
    """Astropy's ``inner | outer``: the values of one term are the other's input."""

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


def _compose(branch: Branch, inputs: Inputs, units: tuple[Any, ...]) -> Term:
    inner = compile_tree(branch.side("left"), inputs, units)
    start = at_every_point(
        inner(inputs, branch.parameters.typical, Memo()), len(inputs[0])
    )
    outer = compile_tree(branch.side("right"), (start,), (inner.unit,))
    return _Composition(inner, outer, outer.unit)


def _combine(branch: Branch, inputs: Inputs, units: tuple[Any, ...]) -> Term:
    """Compile an arithmetic operator, and find the unit of its result."""
    op = branch.model.op
    left = compile_tree(branch.side("left"), inputs, units)
    right = compile_tree(branch.side("right"), inputs, units)
    left_unit, right_unit = (u.one if t.unit is None else t.unit for t in (left, right))
    is_linear = isinstance(left_unit, u.UnitBase) and isinstance(right_unit, u.UnitBase)
    left_scale = right_scale = 1.0
    if is_linear and op in ("+", "-") and right_unit.is_equivalent(left_unit, None):
        kelvin_of(branch.model)  # raises an error if the terms' conventions differ
        unit = left_unit
        right_scale = right_unit.to(left_unit)
    elif is_linear and op in ("*", "/"):
        unit = _ARITHMETIC[op](left_unit, right_unit)
    elif op == "**" and not (
        left_unit.is_equivalent(u.one)
        or branch.parameters.varying.isdisjoint(branch.side("right").indices)
    ):
        raise u.UnitsError(
            f"the exponent of a model in '{left_unit}' must be fixed, or its unit "
            "varies"
        )
    elif is_linear and op == "**" and left_unit.is_equivalent(u.one):
        unit = u.one
        left_scale = left_unit.to(u.one)
        right_scale = right_unit.to(u.one)
    elif is_linear and op == "**":
        unit = ExactCall(branch, inputs, units).unit
        right_scale = right_unit.to(u.one)
    else:  # leave it to astropy, which combines magnitudes and refuses the rest
        return ExactCall(branch, inputs, units)
    if left.unit is None and right.unit is None:
        unit = None
    return _Arithmetic(_ARITHMETIC[op], left, right, left_scale, right_scale, unit)
