"""Saying what each column of a table of results is."""

import numpy as np
from astropy.modeling import Model

from ..._core.kelvins import CMB, is_kelvin, named_kelvin
from ...models._compounds.tree import leaves


def describe_column(
    model: Model, name: str, kelvin: str | None
) -> tuple[str, dict[str, str]]:
    """Return a parameter's term, kelvin and reference frequency: in words, and by key.

    ``kelvin`` is what plain kelvin mean in a term that does not say so itself.
    """
    parameter = getattr(model, name)
    term, own_name = next(
        (leaf, each)
        for leaf in leaves(model)
        for each in leaf.param_names
        if getattr(leaf, each) is parameter
    )
    facts = {"term": type(term).__name__, "parameter": own_name}
    words = f"{own_name} of {facts['term']}"
    if term.name:
        facts["name"] = str(term.name)
        words += f" '{term.name}'"

    if is_kelvin(parameter.unit) and "temperature" not in own_name:
        kelvin = named_kelvin(parameter.unit) or getattr(
            term, "_amplitude_kelvin", kelvin
        )
        if kelvin is not None:
            facts["kelvin"] = kelvin
            words += (
                ", in CMB kelvin" if kelvin == CMB else ", in Rayleigh-Jeans kelvin"
            )

    pivot_name = getattr(term, "_pivot", "x_0")
    if pivot_name in term.param_names and pivot_name != own_name:
        pivot = getattr(term, pivot_name)
        if pivot.fixed and not pivot.tied and np.size(pivot.value) == 1:
            place = f"{np.ravel(pivot.value)[0]:.10g} {pivot.unit or ''}".strip()
        else:  # each row has its own
            place = f"its {pivot_name}"
        facts["reference_frequency"] = place
        words += f", at {place}"
    return words, facts
