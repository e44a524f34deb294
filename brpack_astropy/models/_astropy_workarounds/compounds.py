"""What a term has to find out about the compound model that calls it."""

import astropy.units as u

from .._compounds import kelvin_of
from .call_stack import calling_compounds
from .recognition import require_known_compounds


def refuse_sum_of_two_kelvins() -> None:
    """Raise an error if the calling model is in a sum that mixes the kelvins.

    The check in our own ``+`` is not enough, since a third term is added by the ``+``
    of astropy's compound model, and a term's unit may be changed later.
    """
    require_known_compounds()
    for compound in {compound for compound, _ in calling_compounds()}:
        if compound.op in ("+", "-"):
            kelvin_of(compound)


def unit_dropped_by_a_box() -> u.UnitBase | None:
    """Return the unit that the bounding box of a compound model took from its input."""
    for compound, inputs in calling_compounds():
        if compound.op in ("|", "&"):
            break
        if inputs and getattr(inputs[0], "unit", None) is not None:
            return inputs[0].unit
    return None
