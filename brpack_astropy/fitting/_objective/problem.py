"""Setting up a fit: from a model, priors and measurements to objectives.

`build_problem` checks them once. Its `Problem` holds what all pixels share, and makes
an `Objective` from the data of each block of pixels.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from astropy.modeling import Model, Parameter

from ..._core.arrays import Array
from ..._core.refinement import TOLERANCE
from ...models._bands import may_have_lines
from ...models._base.spectral import has_kernel
from ...models._compounds import leaves
from .._data.catalogue import Catalogue, read_sources
from .._data.dataset import explaining_velocities, naming, on_common_pixels
from .._data.labels import Labels
from .._data.measurements import ARRAYS, Measurements
from .._data.pixels import Map, Pixels, Points, per_pixel
from .._data.record import Grid
from .._data.units import difference_unit
from .._data.warning import warn
from .._statistic.joint import WithScatter, join
from .._statistic.kinds import Measurement, PointKind
from .objective import NO_DATA, Objective, dependence
from .parameters import Parameters, Values, scatter_parameter
from .priors import Priors, read_priors, weigh_priors
from .response import Response, added_offsets, response_to, rows_with_bad_frequency
from .units import warn_of_unequal_beams
from .weighing import Weighed, Weigher

Layout: TypeAlias = Map | Catalogue

_GAUSSIAN = Measurement()


class Problem:
    """The model, with its units resolved, and all else that the pixels share."""

    def __init__(
        self,
        parameters: Parameters,
        parts: Sequence[Measurements],
        with_priors: list[int],
        measurement_kind: PointKind,
    ) -> None:
        self.parameters = parameters
        self.with_priors = with_priors
        self.has_errors = all(part.has_errors for part in parts)
        self._names = [part.name for part in parts]
        self.responses: list[Response] = []
        self._weighers = []
        for part in parts:
            with naming(part.name), explaining_velocities(part):
                has_bad_frequency = rows_with_bad_frequency(parameters.model, part)
                response = response_to(parameters, part, has_bad_frequency)
            offset_term = None  # its index among the scatter terms
            if part.has_scatter and response.added_offset is not None:
                offset_term = len(added_offsets(self.responses))
            self.responses.append(response)
            weigher = Weigher(part, measurement_kind, has_bad_frequency, offset_term)
            self._weighers.append(weigher)
        self.are_bands_accurate = True
        self.has_refined_bands = False
        if any(response.passbands for response in self.responses):
            self.refine_bands(parameters.typical)

    def refine_bands(self, values: Values) -> bool:
        """Refine the bands for a batch of values, and say whether any has changed."""
        parameters = self.parameters
        is_changed = False
        values = parameters.with_ties(values)
        has_lines = may_have_lines(parameters.model)
        for k, old in enumerate(self.responses):
            new = (
                old.with_dense_bands_for_edges(parameters, values) if has_lines else old
            )
            self.responses[k], is_accurate = new.with_refined_bands(
                values, has_lines=has_lines
            )
            self.are_bands_accurate &= is_accurate
            is_changed |= self.responses[k] is not old
        self.has_refined_bands |= is_changed
        return is_changed

    def warn_of_bands(self) -> None:
        if not self.are_bands_accurate:
            warn(
                "The model's average over a band may be wrong by more than "
                f"{TOLERANCE:.2%}: in the band it has no finite value, is too rough, "
                "or has an edge or a line that moves between fits or pixels."
            )

    def without_data(self) -> Objective:
        """Return an objective that can only predict, for trying the model out."""
        typical = self.parameters.typical
        return Objective(
            self.parameters, self.responses, self.with_priors, typical, NO_DATA
        )

    def weigh(self, block: Pixels, *, strict: bool) -> list[Weighed]:
        """Weigh the points of each dataset."""
        weighed = []
        for name, weigher, points in zip(
            self._names, self._weighers, block.points, strict=True
        ):
            with naming(name):
                weighed.append(weigher(points, strict=strict))
        return weighed

    def objective(self, block: Pixels, *, strict: bool) -> tuple[Objective, Array]:
        """Weigh a batch of spectra, and say which of them can be fitted.

        If ``strict``, the batch is one spectrum, and a fault in it raises an error.
        """
        weighed = self.weigh(block, strict=strict)
        pairs = zip(self.responses, block.points, strict=True)
        responses = [response.at_rows(points.rows) for response, points in pairs]
        parts = [each.statistic for each in weighed]
        is_usable = block.is_included & (sum(part.used for part in parts) > 0)
        for each in weighed:
            is_usable = is_usable & ~each.is_invalid
        unused = self._unused(block, [part.is_used for part in parts])
        if block.priors:
            priors, is_invalid = weigh_priors(block.priors)
            parts.append(priors)
            is_usable = is_usable & ~is_invalid
        statistic = join(parts)
        if self.parameters.scatter is not None:
            statistic = WithScatter(statistic, len(added_offsets(responses)) + 1)
        objective = Objective(
            self.parameters,
            responses,
            self.with_priors,
            block.values,
            statistic,
            unused=unused,
            has_errors=self.has_errors,
            common_error=None if self.has_errors else weighed[0].error,
        )
        return objective, np.broadcast_to(is_usable, block.shape)

    @cached_property
    def _dependence(self) -> dict[int, list[Array]]:
        return dependence(self.parameters, self.responses)

    def _unused(
        self, block: Pixels, is_used: list[Array]
    ) -> tuple[tuple[int, Array], ...]:
        """Say in which members each parameter changes none of the points in use."""
        if block.points[0].rows is None and all(map(np.all, is_used)):
            return ()  # No member lacks a point, so the model need not be probed.
        unused = []
        for index, datasets in self._dependence.items():
            has_effect = np.zeros(1, dtype=bool)
            for depends, points, used in zip(
                datasets, block.points, is_used, strict=True
            ):
                rows = points.rows
                is_changed = depends[:, None] if rows is None else depends[rows]
                has_effect = has_effect | (is_changed & used).any(axis=0)
            unused.append((index, ~has_effect))
        return tuple(unused)


class Job(NamedTuple):
    """A problem with its data."""

    problem: Problem
    layout: Layout
    labels: Labels | None
    grid: Grid  # of the pixels or sources


def build_problem(
    model: Model,
    parts: list[Measurements],
    priors: Priors | None,
    by: Any = None,
    *,
    measurement_kind: PointKind = _GAUSSIAN,
) -> Job:
    """Check that a model, its priors and its data fit together.

    ``measurement_kind`` is the distribution of errors of every point that is not a
    limit: see ``_statistic/kinds.py``.
    """
    _check_model(model, parts)
    if measurement_kind is not _GAUSSIAN and not all(
        part.has_errors and part.covariance is None for part in parts
    ):
        # A covariance mixes the pulls, and a common error is found from their squares.
        raise ValueError("errors that are not Gaussian must be given, and independent")
    if by is None:
        labels = None
        parts, grid = on_common_pixels(parts)
    else:
        labels, source_of_row = read_sources(by, parts)
        grid = labels.grid
    calibration = _calibration(parts)
    scatter = [scatter_parameter()] if parts[0].has_scatter else []
    parameters = Parameters(
        model, [parameter for parameter, _ in calibration] + scatter
    )
    all_priors: dict[int, list[Array]] = {}
    for parameter, width in calibration:
        index = parameters.index_of(parameter.name, "a dataset")
        all_priors[index] = [np.float64(parameter.value), np.float64(width)]
    all_priors |= read_priors(priors or {}, parameters, grid)
    _check_errors(parts, has_priors=bool(all_priors))
    problem = Problem(parameters, parts, list(all_priors), measurement_kind)
    _warn_of_ignored_priors(parameters)
    _warn_of_vacuum(model, parts)
    warn_of_unequal_beams(problem.responses[0].term.unit, parts)

    values = zip(parameters.names, parameters.values_in(model), strict=True)
    pixels = Pixels(
        [Points(*(getattr(part, key) for key in ARRAYS)) for part in parts],
        [per_pixel(name, value, grid) for name, value in values],
        list(all_priors.values()),
    )
    if labels is None:
        return Job(problem, Map(pixels), None, grid)
    # Sources with fewer rows can be padded only if extra points change no others.
    can_pad = all(response.is_pointwise for response in problem.responses)
    catalogue = Catalogue.of(
        pixels, parts, source_of_row, grid.shape[0], can_pad=can_pad
    )
    return Job(problem, catalogue, labels, grid)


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
    if isinstance(model, type) and issubclass(model, Model):
        raise TypeError(f"model is a class: make a model of it, as {model.__name__}()")
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be an astropy model; got {model!r}. To make one of a "
            "function, use astropy.modeling.custom_model."
        )
    if model.n_outputs != 1:
        raise TypeError(f"model must have one output; it has {model.n_outputs}")
    for part in parts:
        if len(part.inputs) != model.n_inputs:
            form = (
                "one array" if model.n_inputs == 1 else "a tuple with an array for each"
            )
            with naming(part.name):
                raise TypeError(
                    f"the model has the inputs {model.inputs}, so frequency must be "
                    f"{form}; got {len(part.inputs)}"
                )
    if len(model) > 1:
        raise ValueError("a model set cannot be fitted: use maps, without n_models")


def _check_errors(parts: list[Measurements], *, has_priors: bool) -> None:
    for part in parts:
        if part.has_scatter and part.covariance is not None:
            with naming(part.name):
                raise ValueError(
                    "intrinsic_scatter cannot go with a covariance, since it treats "
                    "each point on its own. For a shared calibration error, give the "
                    "Dataset a gain instead."
                )
        needs = {
            "limits": part.upper_limits is not None or part.lower_limits is not None,
            "joint fits": len(parts) > 1,
            "gains and offsets": part.gain is not None or part.offset is not None,
            "priors": has_priors,
        }
        need = next((name for name, is_there in needs.items() if is_there), None)
        if need and not part.has_errors:
            with naming(part.name):
                raise ValueError(f"{need} need errors for the data: give error=...")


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


def _warn_of_vacuum(model: Model, parts: list[Measurements]) -> None:
    """Warn where a term of the user's, such as a line, may be meant for air."""
    if any(part.was_in_air for part in parts) and not all(
        map(has_kernel, leaves(model))
    ):
        warn(
            "The data's WCS has wavelengths in air. They are converted, so those in "
            "the model, such as the centre of a line, are in vacuum. To stay in air, "
            "pass the spectral axis and the flux as plain Quantities."
        )
