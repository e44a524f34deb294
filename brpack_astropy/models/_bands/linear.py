"""A model as a sum of spectra, each times a map, where it is one."""

import functools
import operator
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model
from astropy.utils.masked import Masked

from ..._core.arrays import Array
from .._base.amplitude import ScaledModel
from .._base.spectral import has_kernel
from .._compounds.tree import leaves
from .._probing import in_unit


class LinearTerm(NamedTuple):
    """A map or a number, and the spectrum that it multiplies."""

    amount: Array
    spectrum: u.Quantity


class LinearSpectra:
    """The spectra of a linear model's terms, as a function of frequencies in Hz."""

    def __init__(
        self, model: Model, terms: list[LinearTerm], x_unit: u.UnitBase
    ) -> None:
        self._wrapped, self._x_unit = model, x_unit
        self._amounts = [term.amount for term in terms]
        self.unit = terms[0].spectrum.unit
        self.first = self._columns(terms)  # at the frequencies that `of` was given

    @classmethod
    def of(cls, model: Any, nu: Array, x_unit: u.UnitBase) -> Self | None:
        """Evaluate a model's terms, or return None if it may not be linear."""
        terms = linear_terms(model, in_unit(nu, x_unit))
        return cls(model, terms, x_unit) if terms else None

    def __call__(self, nu: Array) -> Array:
        """Return a column for each term."""
        return self._columns(
            linear_terms(self._wrapped, in_unit(nu, self._x_unit)) or []
        )

    def assemble(self, means: Array) -> Array:
        """Return the model's average, from those of the columns."""
        return functools.reduce(operator.add, map(operator.mul, self._amounts, means))

    def _columns(self, terms: list[LinearTerm]) -> Array:
        return np.array([term.spectrum.to_value(self.unit) for term in terms]).T


def linear_terms(model: Any, frequency: u.Quantity) -> list[LinearTerm] | None:
    """Split a model at 1-d frequencies, or return None if it may not be linear."""
    if not isinstance(model, Model) or len(model) > 1:
        return None
    if _has_no_map(model, model.param_names) and all(map(_is_pointwise, leaves(model))):
        spectrum = u.Quantity(model(frequency), subok=True)
        is_plain = type(spectrum) is u.Quantity and spectrum.shape == frequency.shape
        return [LinearTerm(1.0, spectrum)] if is_plain else None
    if isinstance(model, CompoundModel):
        return _combine(model, frequency)
    if isinstance(model, ScaledModel) and has_kernel(model):
        others = model.param_names[1:]
        if _has_no_map(model, others):
            values = (getattr(model, name).value for name in others)
            spectrum = model.evaluate(frequency, 1.0, *values)
            amount = model.amplitude.value
            if isinstance(spectrum, Masked):
                amount, spectrum = Masked(amount, np.isnan(amount)), spectrum.unmasked
            return [LinearTerm(amount, spectrum)]
    return None


def _is_pointwise(leaf: Model) -> bool:
    """Say whether a model is known to take an array. A user's own may not."""
    return has_kernel(leaf) or type(leaf).__module__.startswith("astropy.modeling.")


def _has_no_map(model: Model, names: tuple[str, ...]) -> bool:
    return all(getattr(model, name).size == 1 for name in names)


def _combine(model: CompoundModel, frequency: u.Quantity) -> list[LinearTerm] | None:
    if model.op not in ("+", "-", "*"):
        return None
    left, right = (linear_terms(side, frequency) for side in (model.left, model.right))
    if left is None or right is None:
        return None
    if model.op == "*":
        return [LinearTerm(a * b, f * g) for a, f in left for b, g in right]
    sign = 1 if model.op == "+" else -1
    return left + [LinearTerm(amount, sign * spectrum) for amount, spectrum in right]
