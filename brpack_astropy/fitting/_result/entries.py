"""A result's own record of each parameter, from which it prints and makes tables."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.arrays import Array
from ..._core.kelvins import CMB, is_kelvin, named_kelvin
from ...models._compounds import leaves
from .._data.units import difference_unit
from .._objective.names import aliases, distinct_names


class Entry(NamedTuple):
    """A parameter of the model, or a dataset's gain or offset."""

    name: str
    aliases: list[str]  # its other names, with any of its term's first
    state: str  # "free", "tied" or "fixed"
    value: Array
    error: Array  # None if it is fixed
    unit: Any
    facts: dict[str, str]  # its term, kelvin and reference frequency, as far as known

    @property
    def shown(self) -> str:
        """The name to print."""
        return next((alias for alias in self.aliases if "." in alias), self.name)

    @property
    def description(self) -> str:
        facts = self.facts
        words = f"{facts['parameter']} of {facts['term']}"
        if "name" in facts:
            words += f" '{facts['name']}'"
        if "kelvin" in facts:
            words += (
                f", in {'CMB' if facts['kelvin'] == CMB else 'Rayleigh-Jeans'} kelvin"
            )
        if "reference_frequency" in facts:
            words += f", at {facts['reference_frequency']}"
        return words

    def values(self, shape: tuple[int, ...]) -> u.Quantity:
        return quantity(_as_map(self.value, shape), self.unit)

    def errors(self, shape: tuple[int, ...]) -> u.Quantity:
        return quantity(_as_map(self.error, shape), difference_unit(self.unit))


class ByName(dict[str, u.Quantity]):
    """The free parameters. Tied ones, and all other names, can be looked up too."""

    def __init__(self, found: list[tuple[Entry, u.Quantity]]) -> None:
        super().__init__({e.name: value for e, value in found if e.state == "free"})
        self._all = {name: value for e, value in found for name in (e.name, *e.aliases)}
        self._shown = [entry.shown for entry, _ in found]

    def __missing__(self, name: str) -> u.Quantity:
        if name not in self._all:
            raise KeyError(f"{name!r} is not one of the fitted {self._shown}")
        return self._all[name]

    def __contains__(self, name: object) -> bool:
        return name in self._all or super().__contains__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def entries_of(model: Model, free: tuple[str, ...], kelvin: str | None) -> list[Entry]:
    """Record a fitted model. ``kelvin`` is that of terms which do not say their own."""
    known, entries = aliases(model), []
    for name in distinct_names(model):
        parameter = getattr(model, name)
        is_tied = parameter.tied or parameter.std is not None
        state = "free" if name in free else "tied" if is_tied else "fixed"
        others = [alias for alias, first in known.items() if first == name != alias]
        facts = _facts(model, parameter, kelvin)
        entries.append(
            Entry(
                name,
                others,
                state,
                parameter.value,
                parameter.std,
                parameter.unit,
                facts,
            )
        )
    return entries


def _facts(model: Model, parameter: Any, kelvin: str | None) -> dict[str, str]:
    term, name = next(
        (leaf, name)
        for leaf in leaves(model)
        for name in leaf.param_names
        if getattr(leaf, name) is parameter
    )
    facts = {"term": type(term).__name__, "parameter": name}
    if term.name:
        facts["name"] = str(term.name)
    if "temperature" not in name:
        facts |= kelvin_fact(parameter.unit, getattr(term, "_amplitude_kelvin", kelvin))
    pivot_name = getattr(term, "_pivot", "x_0")
    if pivot_name in term.param_names and pivot_name != name:
        pivot = getattr(term, pivot_name)
        if pivot.fixed and not pivot.tied and np.size(pivot.value) == 1:
            place = f"{np.ravel(pivot.value)[0]:.10g} {pivot.unit or ''}".strip()
        else:  # each row has its own
            place = f"its {pivot_name}"
        facts["reference_frequency"] = place
    return facts


def kelvin_fact(unit: Any, kelvin: str | None) -> dict[str, str]:
    """Say which kelvin a brightness is in, if it is in any."""
    kelvin = named_kelvin(unit) or kelvin
    return {"kelvin": kelvin} if is_kelvin(unit) and kelvin else {}


def quantity(values: Array, unit: Any) -> u.Quantity:
    """Attach a unit, which may be logarithmic or None, to a copy."""
    return np.array(values) << (u.one if unit is None else unit)


def _as_map(values: Array, shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(
        np.ravel(values)[0] if np.size(values) == 1 else values, shape
    )
