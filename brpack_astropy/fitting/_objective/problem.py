"""A fit, split into what all pixels share and what each has of its own."""

from collections.abc import Sequence

import numpy as np
from astropy.modeling import Model

from ..._core.arrays import Array, with_axes
from ..._core.domain import is_unseen
from .._data.measurements import Measurements
from .._data.pixels import Pixels, Points
from .._data.warning import warn
from .noise import Noise
from .objective import Objective
from .parameters import Parameters
from .priors import Priors, read_prior, weigh_priors
from .response import response_to
from .weighing import Weigher


class Problem:
    """The model, with its units resolved, and all else that the pixels share."""

    def __init__(
        self, model: Model, datasets: Sequence[Measurements], priors: Priors
    ) -> None:
        _check_model(model)
        self.has_errors = all(measured.has_errors for measured in datasets)
        has_limits = any(measured.upper_limits is not None for measured in datasets)
        if not self.has_errors and (priors or has_limits):
            raise ValueError(
                "priors and upper limits need errors, to weigh the data by"
            )
        self.parameters = Parameters(model)
        self.responses = [response_to(self.parameters, each) for each in datasets]
        self.with_priors = [self._index_of_prior(name) for name in priors]
        self._weighers = [Weigher(measured) for measured in datasets]
        self._warn_of_ignored_priors()

    def _index_of_prior(self, name: str) -> int:
        model, parameters = self.parameters.model, self.parameters
        if name not in model.param_names:
            raise ValueError(
                f"priors names {name!r}, which is not in {model.param_names}"
            )
        index = parameters.indices_of(model)[model.param_names.index(name)]
        if index not in parameters.free + parameters.tied:
            raise ValueError(f"{name} is fixed, so a prior on it would do nothing")
        return index

    def _warn_of_ignored_priors(self) -> None:
        parameters = self.parameters
        ignored = [
            parameters.names[index]
            for index in parameters.free + parameters.tied
            if parameters.all[index].prior is not None
        ]
        if ignored:
            warn(
                f"The attribute prior of {', '.join(ignored)} is ignored: pass "
                "priors={name: (mean, width)} instead."
            )

    def pixels(
        self, model: Model, datasets: Sequence[Measurements], priors: Priors
    ) -> Pixels:
        """Gather what may differ from pixel to pixel, and check its shapes."""
        shape, parameters = datasets[0].data.shape[1:], self.parameters
        values = [
            per_pixel(name, getattr(model, name).value, shape)
            for name in parameters.names
        ]
        read = (
            (name, read_prior(name, parameters.all[index], priors[name]))
            for name, index in zip(priors, self.with_priors, strict=True)
        )
        return Pixels(
            [Points(each.data, each.error, each.upper_limits) for each in datasets],
            values,
            [
                [per_pixel(f"the prior on {name}", each, shape) for each in prior]
                for name, prior in read
            ],
        )

    def without_data(self) -> Objective:
        """Return an objective that can only predict, for trying the model out."""
        typical, nothing = self.parameters.typical, Noise(None, None, None)
        return Objective(
            self.parameters, self.responses, self.with_priors, typical, nothing
        )

    def objective(self, block: Pixels, *, strict: bool) -> tuple[Objective, Array]:
        """Weigh a batch of spectra, and say which of them can be fitted.

        If ``strict``, the batch is one spectrum, and a fault in it raises an error.
        """
        pairs = zip(self._weighers, block.points, strict=True)
        weighed = [weigh(points, strict=strict) for weigh, points in pairs]
        is_usable = sum(noise.used for noise, _ in weighed) > 0
        if block.priors:
            weighed.append(weigh_priors(block.priors))
        for _, is_spoilt in weighed:
            is_usable = is_usable & ~is_spoilt
        noise = Noise.join([noise for noise, _ in weighed])
        objective = Objective(
            self.parameters, self.responses, self.with_priors, block.values, noise
        )
        return objective, np.broadcast_to(is_usable, block.shape)


def _check_model(model: Model) -> None:
    if not isinstance(model, Model) or (model.n_inputs, model.n_outputs) != (1, 1):
        raise TypeError(f"model must be a 1-d astropy model; got {model!r}")
    if len(model) > 1:
        raise ValueError("a model set cannot be fitted: use maps, without n_models")


def per_pixel(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """Return one number, or an array with the map's axes. UNSEEN becomes NaN."""
    values = np.where(is_unseen(values), np.nan, values)
    if values.size == 1:
        return np.float64(values.item())
    try:
        np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{name} must be one value, or a map like the data's of shape {shape}; got "
            f"shape {values.shape}"
        ) from None
    return with_axes(values, len(shape))
