"""Walking compound models."""

from astropy.modeling import CompoundModel, Model


def leaves(model: Model) -> list[Model]:
    """Return the simple models in a tree, from left to right, with any repeats."""
    if isinstance(model, CompoundModel):
        return leaves(model.left) + leaves(model.right)
    return [model] if isinstance(model, Model) else []  # fixed inputs are a dict
