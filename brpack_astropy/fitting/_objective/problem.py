"""A fit, split into what all pixels share and what each has of its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from astropy.modeling import Model, Parameter

from ..._core.arrays import Array, with_axes
from ..._core.domain import is_unseen
from .._data.catalogue import Catalogue, Labels, read_labels
from .._data.dataset import naming
from .._data.measurements import Measurements, difference_unit
from .._data.pixels import Map, Pixels, Points
from .._data.warning import warn
from .noise import Noise
from .objective import Objective
from .parameters import Parameters
from .priors import Priors, read_prior, weigh_priors
from .response import misplaced_rows, response_to
from .weighing import Weigher

Layout: TypeAlias = Map | Catalogue


class Problem:
    """The model, with its units resolved, and all else that the pixels share."""

    def __init__(
        self,
        parameters: Parameters,
        parts: Sequence[Measurements],
        with_priors: list[int],
    ) -> None:
        self.parameters, self.with_priors = parameters, with_priors
        self.has_errors = all(part.has_errors for part in parts)
        self._names = [part.name for part in parts]
        self.responses, self._weighers = [], []
        for part in parts:
            with naming(part.name):
                is_misplaced = misplaced_rows(parameters.model, part)
                self.responses.append(response_to(parameters, part, is_misplaced))
                self._weighers.append(Weigher(part, is_misplaced))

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
        weighed, responses = [], []
        for k, points in enumerate(block.points):
            with naming(self._names[k]):
                weighed.append(self._weighers[k](points, strict=strict))
            responses.append(self.responses[k].at_rows(points.rows))
        is_usable = block.is_included & (sum(noise.used for noise, _ in weighed) > 0)
        if block.priors:
            weighed.append(weigh_priors(block.priors))
        for _, is_spoilt in weighed:
            is_usable = is_usable & ~is_spoilt
        noise = Noise.join([noise for noise, _ in weighed])
        objective = Objective(
            self.parameters, responses, self.with_priors, block.values, noise
        )
        return objective, np.broadcast_to(is_usable, block.shape)


class Posed(NamedTuple):
    """A problem with its data."""

    problem: Problem
    layout: Layout
    labels: Labels | None


def pose(
    model: Model, parts: list[Measurements], priors: Priors | None, by: Any = None
) -> Posed:
    """Check that a model, its priors and its data fit together."""
    _check_model(model, parts)
    calibration = _calibration(parts)
    parameters = Parameters(model, [parameter for parameter, _ in calibration])
    read = {
        parameters.index_of(parameter.name, "a dataset"): [parameter.value, width]
        for parameter, width in calibration
    }
    given = [parameters.index_of(name, "priors") for name in priors or {}]
    if len(set(given)) < len(given):
        raise ValueError(f"priors names one parameter twice: {list(priors or {})}")
    for index, (name, prior) in zip(given, (priors or {}).items(), strict=True):
        if index not in parameters.free + parameters.tied:
            raise ValueError(f"{name} is fixed, so a prior on it would do nothing")
        read[index] = list(read_prior(name, parameters.all[index], prior))
    _check_errors(parts, has_priors=bool(read))
    problem = Problem(parameters, parts, list(read))
    _warn_of_ignored_priors(parameters)

    labels, owners = (None, []) if by is None else read_labels(by, parts)
    shape = _common_shape(parts) if labels is None else labels.values.shape
    pixels = Pixels(
        [Points(part.data, part.error, part.upper_limits) for part in parts],
        [
            per_pixel(name, value, shape)
            for name, value in zip(
                parameters.names, parameters.values_in(model), strict=True
            )
        ],
        [
            [per_pixel(f"the prior on {parameters.names[i]}", n, shape) for n in prior]
            for i, prior in read.items()
        ],
    )
    if labels is None:
        return Posed(problem, Map(pixels), None)
    return Posed(problem, Catalogue.of(pixels, parts, owners, shape[0]), labels)


def _calibration(parts: list[Measurements]) -> list[tuple[Parameter, float]]:
    """Return the datasets' gains and offsets, each with the width of its prior."""
    found = {}
    for part in parts:
        if part.gain is not None:
            name = f"gain_{part.name}"
            found[name] = Parameter(name, default=1.0, min=0.0), part.gain
        if part.offset is not None:
            name, unit = f"offset_{part.name}", difference_unit(part.unit)
            found[name] = Parameter(name, default=0.0, unit=unit), part.offset
    return list(found.values())


def _check_model(model: Model, parts: list[Measurements]) -> None:
    for part in parts:
        count = len(part.inputs)
        if not isinstance(model, Model) or (model.n_inputs, model.n_outputs) != (
            count,
            1,
        ):
            with naming(part.name):
                raise TypeError(
                    f"model must be a {count}-d astropy model, or be given a tuple "
                    f"with an array for each of its inputs; got {model!r}"
                )
    if len(model) > 1:
        raise ValueError("a model set cannot be fitted: use maps, without n_models")


def _check_errors(parts: list[Measurements], *, has_priors: bool) -> None:
    for part in parts:
        is_weighed = has_priors or len(parts) > 1 or part.upper_limits is not None
        if is_weighed and not part.has_errors:
            with naming(part.name):
                raise ValueError(
                    "priors, upper limits and joint fits need errors for the data"
                )


def _warn_of_ignored_priors(parameters: Parameters) -> None:
    varied = parameters.free + parameters.tied
    ignored = [
        parameters.names[i] for i in varied if parameters.all[i].prior is not None
    ]
    if ignored:
        warn(
            f"The attribute prior of {', '.join(ignored)} is ignored: pass "
            "priors={name: (mean, width)} instead."
        )


def _common_shape(parts: list[Measurements]) -> tuple[int, ...]:
    shape = parts[0].data.shape[1:]
    for part in parts:
        if part.data.shape[1:] != shape:
            with naming(part.name):
                raise ValueError(
                    f"all maps must have the same pixels; got shapes {shape} and "
                    f"{part.data.shape[1:]}"
                )
    return shape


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
