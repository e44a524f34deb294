"""The distinct parameters of a model, as a list of plain values."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import Model, Parameter

from .._core.arguments import numbers_in
from .._core.arrays import Array
from ..models._astropy import refresh_shapes
from ..models._parameter import CheckedParameter

Values: TypeAlias = Any  # for each parameter, a number or one for each of a batch

_PROBES = 3
_lock = threading.RLock()


class Parameters:
    """A private copy of a model, and its parameters, each in its own unit.

    A parameter that stands twice in a tree counts once, under its first name.
    """

    def __init__(self, model: Model) -> None:
        self.model = model.copy()
        self.names = distinct_names(model)
        self.all = [getattr(self.model, name) for name in self.names]
        self.tied = [i for i, each in enumerate(self.all) if each.tied]
        self.free = [i for i, p in enumerate(self.all) if not (p.fixed or p.tied)]
        self.varying = {
            i for i, p in enumerate(self.all) if p.tied or not p.fixed or p.size > 1
        }
        bounds = [bounds_of(self.all[index]) for index in self.free]
        self.low, self.high = np.reshape(bounds, (-1, 2)).T

        # One pixel stands for a map, while units are resolved.
        self.typical = [_typical(each.value) for each in self.all]
        for index, ends in zip(self.free, bounds, strict=True):
            self.typical[index] = np.clip(self.typical[index], *ends)
        self._set(self.typical)
        refresh_shapes(self.model)
        self._ties_take_arrays = False
        self.typical = self.with_ties(self.typical)
        self._set(self.typical)
        self._ties_take_arrays = bool(self.tied) and self._try_ties_on_arrays()

    def index_of(self, parameter: Parameter) -> int:
        """Return the place of one of the copy's parameters in the list."""
        return next(i for i, each in enumerate(self.all) if each is parameter)

    def probes(self) -> list[Array]:
        """Return a small batch of values near the start, on which to test shortcuts."""
        nudges = np.random.default_rng(0).uniform(1e-3, 3e-3, (len(self.all), _PROBES))
        values = list(self.typical)
        for index in self.varying:
            value, (low, high) = values[index], bounds_of(self.all[index])
            step = nudges[index] * min(abs(value) or 1.0, high - low)
            values[index] = np.where(value + step <= high, value + step, value - step)
        return values

    @contextmanager
    def set_to(self, values: Values) -> Iterator[Model]:
        """Give the copy these values, unchecked, for as long as it is needed."""
        with _lock:
            self._set(values)
            yield self.model

    def _set(self, values: Values) -> None:
        for parameter, value in zip(self.all, values, strict=True):
            Parameter.value.fset(parameter, value)

    def with_ties(self, values: Values) -> list[Array]:
        """Return the values with every tie applied."""
        if not self.tied:
            return list(values)
        if self._ties_take_arrays or not batch_size(values):
            return self._apply_ties(values)
        each = np.transpose([self._apply_ties(one) for one in one_by_one(values)])
        return [each[i] if i in self.tied else old for i, old in enumerate(values)]

    def _apply_ties(self, values: Values) -> list[Array]:
        values = list(values)
        with self.set_to(values) as model:
            for index in self.tied * len(self.tied):  # a tie may read any other
                parameter = self.all[index]
                try:
                    value = in_unit_of(parameter, parameter.tied(model))
                except Exception as error:
                    error.add_note(f"This came from the tie of {self.names[index]}.")
                    raise
                Parameter.value.fset(parameter, value)
                values[index] = value
        for index in self.tied:
            low, high = domain_of(self.all[index])
            is_inside = (low <= values[index]) & (values[index] <= high)
            values[index] = np.where(is_inside, values[index], np.nan)[()]
        return values

    def _try_ties_on_arrays(self) -> bool:
        probes = self.probes()
        try:
            together = self._apply_ties(probes)
        except Exception:  # whatever a user's function does with an array
            return False
        apart = self.with_ties(probes)
        return all(agree(together[index], apart[index]) for index in self.tied)


def distinct_names(model: Model) -> list[str]:
    """Return the first name of each of a model's parameters."""
    names: dict[int, str] = {}
    for name in model.param_names:
        names.setdefault(id(getattr(model, name)), name)
    return list(names.values())


def domain_of(parameter: Parameter) -> tuple[float, float]:
    """Return the values at which the model can be evaluated, as far as it says."""
    low, high = getattr(parameter, "domain", (None, None))
    return -math.inf if low is None else low, math.inf if high is None else high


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


def one_by_one(values: Values) -> Array:
    """Return a batch as one row of numbers for each of its members."""
    return np.transpose(np.broadcast_arrays(*values))


def agree(shortcut: Array, exact: Array) -> bool:
    """Say whether a shortcut gives the exact values, to rounding."""
    try:
        shortcut = np.broadcast_to(shortcut, np.shape(exact))
    except ValueError:
        return False
    return bool(np.allclose(shortcut, exact, rtol=1e-10, atol=0, equal_nan=True))


def bounds_of(parameter: Parameter) -> tuple[float, float]:
    """Return the user's bounds, narrowed to the domain."""
    low, high = domain_of(parameter)
    own_low, own_high = (
        None if bound is None else float(in_unit_of(parameter, bound))
        for bound in parameter.bounds
    )
    low = low if own_low is None else max(low, own_low)
    high = high if own_high is None else min(high, own_high)
    if low >= high and not (parameter.fixed or parameter.tied):
        raise ValueError(
            f"the bounds of {parameter.name}, {parameter.bounds}, leave it no room: "
            "widen them, or fix it"
        )
    return low, high


def _typical(value: Array) -> Array:
    known = np.ravel(value)[np.isfinite(np.ravel(value))]
    return known[known.size // 2] if known.size else np.float64(np.nan)
