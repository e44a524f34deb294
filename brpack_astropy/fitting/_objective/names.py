"""The names by which a model's parameters can be called."""

from collections import defaultdict
from collections.abc import Iterable

from astropy.modeling import CompoundModel, Model

from ...models._compounds import leaves


def distinct_names(model: Model) -> list[str]:
    """Return the first name of each of a model's parameters."""
    return list(_first_names(model).values())


def aliases(model: Model) -> dict[str, str]:
    """Map every name of a parameter to its first name.

    A term called "dust" gives names such as "dust.beta", unless they are ambiguous.
    """
    first = _first_names(model)
    meanings = defaultdict(set)
    for name in model.param_names:
        meanings[name].add(first[id(getattr(model, name))])
    for branch in branches(model):
        for leaf in leaves(branch) if branch.name else []:
            for name in leaf.param_names:
                meanings[f"{branch.name}.{name}"].add(first[id(getattr(leaf, name))])
    return {alias: each.pop() for alias, each in meanings.items() if len(each) == 1}


def shown_names(model: Model, names: Iterable[str]) -> list[str]:
    """Call parameters after their terms, as in "dust.beta", where those have names."""
    shown: dict[str, str] = {}
    for alias, name in aliases(model).items():
        if "." in alias:
            shown.setdefault(name, alias)
    return [shown.get(name, name) for name in names]


def _first_names(model: Model) -> dict[int, str]:
    """Map the identity of each parameter to the first name that it has."""
    names: dict[int, str] = {}
    for name in model.param_names:
        names.setdefault(id(getattr(model, name)), name)
    return names


def branches(model: Model) -> list[Model]:
    """Return every part of a tree, with the parts before the whole."""
    if isinstance(model, CompoundModel):
        return [*branches(model.left), *branches(model.right), model]
    return [model] if isinstance(model, Model) else []  # fixed inputs are a dict
