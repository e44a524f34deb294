"""The terms of a compound model, and which kind of kelvin they are in.

Astropy sees Rayleigh-Jeans and CMB kelvin as one unit, so a sum of the two must be
refused here.
"""

from collections.abc import Callable, Iterable
from typing import Any

import astropy.units as u
from astropy.modeling import CompoundModel, Model

from .._core.kelvins import is_plain_kelvin


def leaves(model: Model) -> list[Model]:
    """Return the simple models in a tree, from left to right, with any repeats."""
    if isinstance(model, CompoundModel):
        return leaves(model.left) + leaves(model.right)
    return [model] if isinstance(model, Model) else []  # fixed inputs are a dict


def declared_kelvin(term: Model) -> str | None:
    """Return a term's option ``kelvin``, but not a user's parameter of that name."""
    kelvin = getattr(term, "kelvin", None)
    return kelvin if isinstance(kelvin, str) else None


def kelvin_of(*models: Any) -> str | None:
    """Return what plain kelvin mean in the models' values, if any of them says."""
    return common_kelvin(
        leaf
        for model in models
        for leaf in leaves(model)
        if declared_kelvin(leaf) and is_plain_kelvin(leaf.output_unit)
    )


def common_kelvin(terms: Iterable[Model]) -> str | None:
    """Return the one ``kelvin`` that terms of a sum have, or raise an error."""
    conventions = set(filter(None, map(declared_kelvin, terms)))
    if len(conventions) > 1:
        raise u.UnitsError(
            "Rayleigh-Jeans kelvin and CMB kelvin cannot be added: give all the models "
            "the same kelvin"
        )
    return conventions.pop() if conventions else None


def guarded_sum(operator: str) -> Callable[[Model, Model], CompoundModel]:
    """Return ``+`` or ``-`` for models, refusing to mix the kelvins."""

    def combine(left: Model, right: Model) -> CompoundModel:
        kelvin_of(left, right)  # raises an error if they differ
        return CompoundModel(operator, left, right)

    return combine
