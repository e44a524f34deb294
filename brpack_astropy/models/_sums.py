"""Keeping the two kelvins apart, which astropy sees as one unit."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
from astropy.modeling import CompoundModel, Model

from .._core.spectral_units import is_temperature


def kelvin_of(*models: Any) -> str | None:
    """Return the kelvin that the models' values are in, if any of them says."""
    meanings = set()
    for model in models:
        if isinstance(model, CompoundModel):
            meanings.add(kelvin_of(model.left, model.right))
        elif hasattr(model, "kelvin") and is_temperature(model.output_unit):
            meanings.add(model.kelvin)
    meanings.discard(None)
    if len(meanings) > 1:
        raise u.UnitsError(
            "Rayleigh-Jeans kelvin and CMB kelvin cannot be added: give all the models "
            "the same kelvin"
        )
    return meanings.pop() if meanings else None


def guarded_sum(operator: str) -> Callable[[Model, Model], CompoundModel]:
    """Return ``+`` or ``-`` for models, refusing to mix the kelvins."""

    def combine(left: Model, right: Model) -> CompoundModel:
        kelvin_of(left, right)
        return CompoundModel(operator, left, right)

    return combine
