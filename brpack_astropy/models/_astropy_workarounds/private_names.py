"""Updates of a model's covariance and shapes, for which astropy has no public way."""

from astropy.modeling import CompoundModel, Model, fitting

from ..._core.arrays import Array
from .recognition import unrecognised


def store_covariance(model: Model, names: list[str], matrix: Array | None) -> None:
    """Set or clear the covariance. The public setter would also assign every error.

    With an astropy that stores it in another way, the model is left without one.
    """
    model._cov_matrix = model.stds = None
    if model.cov_matrix is not None:
        raise unrecognised("replace a model's cov_matrix", "Start from a new model.")
    has_classes = all(hasattr(fitting, n) for n in ("Covariance", "StandardDeviations"))
    if matrix is not None and has_classes:
        model._cov_matrix = fitting.Covariance(matrix, names)
        model.stds = fitting.StandardDeviations(matrix, names)


def refresh_shapes(model: Model) -> None:
    """Let a model know that its parameters may have new shapes."""
    if isinstance(model, CompoundModel):
        for side in (model.left, model.right):
            if isinstance(side, Model):
                refresh_shapes(side)
        model.n_left_params = len(model.left.parameters)
    if hasattr(model, "_initialize_slices"):
        model._initialize_slices()
    elif not _has_room_for_its_parameters(model):
        raise unrecognised(
            "turn a model's parameters into maps", "Fit one spectrum at a time."
        )


def _has_room_for_its_parameters(model: Model) -> bool:
    size = sum(getattr(model, name).size for name in model.param_names)
    try:
        return model.parameters.size == size
    except ValueError:  # astropy still has one slot for what is now an array
        return False
