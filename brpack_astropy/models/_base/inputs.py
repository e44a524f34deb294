"""Reading the input and the keywords of a call, as astropy defines them."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.arguments import FREQUENCY, as_quantity, read
from ..._core.arrays import Array, split_mask
from ..._core.blocks import ignore_float_errors
from .._astropy_workarounds.compounds import unit_dropped_by_a_box

_KEYWORDS = {
    "equivalencies",
    "fill_value",
    "inputs_map",
    "model_set_axis",
    "with_bounding_box",
}


def only_input(model: Model, inputs: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Return the one input, which may be given by its name."""
    named = kwargs.keys() - _KEYWORDS
    if len(inputs) + len(named) != 1 or not named <= set(model.inputs):
        keywords = f" and the keywords {sorted(named)}" if named else ""
        raise ValueError(
            f"{type(model).__name__} takes one input, {model.inputs[0]!r}; got "
            f"{len(inputs)}{keywords}"
        )
    return inputs[0] if inputs else kwargs.pop(model.inputs[0])


@ignore_float_errors
def spectral_input(
    model: Model, x: Any, kwargs: dict[str, Any], bare_unit: u.UnitBase | None
) -> u.Quantity:
    """Return the input as a Quantity, after any equivalency of the caller's."""
    x = as_quantity("frequency", x, FREQUENCY)
    if not isinstance(x, u.Quantity):
        unit = unit_dropped_by_a_box() if bare_unit is None else bare_unit
        if unit is None:
            read("frequency", x, FREQUENCY)  # raises the usual error
        x = as_quantity("frequency", u.Quantity(x, unit, subok=True))
    if equivalencies := kwargs.get("equivalencies"):
        names = model.inputs
        if kwargs.get("inputs_map"):
            names = [name for leaf, (_, name) in kwargs["inputs_map"] if leaf is model]
        routes = [route for name in names for route in equivalencies.get(name, [])]
        x = x.to(u.Hz, [*routes, *u.spectral()])
    return x


@ignore_float_errors
def outside_box(model: Model, x: u.Quantity, kwargs: dict[str, Any]) -> Array | None:
    """Say which inputs lie outside the bounding box, if the call asks for it."""
    box = model.get_bounding_box(kwargs.get("with_bounding_box", False))
    if box is None:
        return None
    kind = FREQUENCY.without_domain()
    ends = [read("bounding_box", end, kind).values for end in box[0]]
    nu = read("frequency", split_mask(x)[0], kind).values
    # The slack keeps an edge inside, in whatever unit it is given.
    return (nu < np.minimum(*ends) * (1 - 1e-15)) | (
        nu > np.maximum(*ends) * (1 + 1e-15)
    )
