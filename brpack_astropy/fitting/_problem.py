"""A fit, split into what all pixels share and what each has of its own."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import Model, Parameter

from .._core.arrays import Array, as_float
from .._core.domain import FINITE, is_unseen
from ._data import Measurements, refuse_rows
from ._objective import Objective
from ._parameters import Parameters, in_unit_of
from ._prediction import Prediction

_NOT_POSITIVE = "error must be positive; it is zero or negative"

Priors = Mapping[str, tuple[Any, Any]]


class Pixels(NamedTuple):
    """Arrays whose last axes are the map's, or a batch's, unless they are shared."""

    data: Array
    error: Array | None
    upper_limits: Array | None
    values: list[Array]
    prior_means: list[Array]
    prior_widths: list[Array]

    def each(self, function: Callable[[Array], Array]) -> "Pixels":
        """Apply a function to every array that is not a single number."""

        def apply(field: Any) -> Any:
            if isinstance(field, list):
                return [apply(each) for each in field]
            return field if np.ndim(field) == 0 else function(field)

        return Pixels(*map(apply, self))


class Problem:
    """The model, with its units resolved, and all else that the pixels share."""

    def __init__(
        self,
        model: Model,
        measured: Measurements,
        *,
        priors: Priors | None,
        bandpass: Sequence[Any] | None,
        kelvin: str | None,
    ) -> None:
        if not isinstance(model, Model) or (model.n_inputs, model.n_outputs) != (1, 1):
            raise TypeError(f"model must be a 1-d astropy model; got {model!r}")
        if len(model) > 1:
            raise ValueError("a model set cannot be fitted: use maps, without n_models")
        if not measured.has_errors and (priors or measured.upper_limits is not None):
            raise ValueError(
                "priors and upper limits need errors, to weigh the data by"
            )
        if np.isnan(measured.x).all():
            raise ValueError("there is no point to fit: no frequency is known")
        self.parameters = Parameters(model)
        self.predict = Prediction(
            self.parameters,
            measured.x,
            measured.x_unit,
            measured.unit,
            kelvin=kelvin,
            bandpass=bandpass,
        )
        self.has_errors = measured.has_errors
        self.has_limits = measured.upper_limits is not None
        self._has_error_map = math.prod(getattr(measured.error, "shape", ())[1:]) > 1
        self._has_x = ~np.isnan(measured.x)[:, None]
        self._error_scale = measured.error_scale
        self._covariance: Any = measured.covariance
        self._with_priors = [self._index_of(name) for name in priors or {}]

    def _index_of(self, name: str) -> int:
        model, parameters = self.parameters.model, self.parameters
        if name not in model.param_names:
            raise ValueError(
                f"priors names {name!r}, which is not in {model.param_names}"
            )
        index = parameters.index_of(getattr(model, name))
        if index not in parameters.free + parameters.tied:
            raise ValueError(f"{name} is fixed, so a prior on it would do nothing")
        return index

    def pixels(
        self, model: Model, measured: Measurements, priors: Priors | None
    ) -> Pixels:
        """Gather what may differ from pixel to pixel, and check its shapes."""
        names, shape = self.parameters.names, measured.data.shape[1:]
        values = [_per_pixel(name, getattr(model, name).value, shape) for name in names]
        means, widths = [], []
        for name, prior in (priors or {}).items():
            mean, width = _read_prior(name, getattr(model, name), prior)
            means.append(_per_pixel(f"the prior on {name}", mean, shape))
            widths.append(_per_pixel(f"the prior on {name}", width, shape))
        return Pixels(
            measured.data, measured.error, measured.upper_limits, values, means, widths
        )

    def objective_of_spectrum(self, pixels: Pixels) -> Objective:
        """Weigh a single spectrum, as a batch of one."""
        return self.objective(
            pixels.each(lambda array: np.asarray(array)[:, None]), strict=True
        )

    def objective(self, block: Pixels, *, strict: bool) -> Objective:
        """Weigh a batch of spectra.

        A spectrum with an infinite or UNSEEN value, or with a zero in a map of errors,
        raises an error if ``strict``, and is otherwise left out as a whole.
        """
        data = as_float(block.data)
        variance: Array = 0.0
        if self._covariance is not None:
            variance = np.diag(self._covariance)[:, None]
        error: Array = np.float64(0.0)
        if block.error is not None:
            error = as_float(block.error) * self._error_scale
        is_known = self._has_x & ~np.isnan(data)
        used = is_known & np.isfinite(error + variance)
        if block.upper_limits is not None:
            is_blank = is_known & ~used & (block.upper_limits != 0)
            refuse_rows(
                is_blank, "an upper limit needs an error, its noise; there is none"
            )
        if strict:
            FINITE.check("data", np.where(used, data, np.nan)[:, 0])
        is_bad = np.isinf(data) | is_unseen(data) | (self._has_error_map & (error <= 0))
        used &= ~(used & is_bad).any(axis=0)
        data = np.where(used, data, 0.0)

        decorrelation = None
        limits = (
            None if block.upper_limits is None else used & (block.upper_limits != 0)
        )
        if not self.has_errors:
            # Any common error will do, so take one of the data's size.
            largest = np.abs(data).max(axis=0)
            error = np.where(largest > 0, largest, 1.0)
        elif block.error is not None:
            refuse_rows(used & (error <= 0), _NOT_POSITIVE)
        if self._covariance is not None:
            error = np.sqrt(error**2 + variance)
            refuse_rows(used & ~(error > 0), _NOT_POSITIVE)
            decorrelation = self._decorrelation(error, used, limits)
        priors = zip(
            self._with_priors, block.prior_means, block.prior_widths, strict=True
        )
        return Objective(
            self.parameters,
            self.predict,
            block.values,
            data,
            np.where(used, 1 / error, 0.0),
            decorrelation,
            limits,
            list(priors),
        )

    def _decorrelation(self, error: Array, used: Array, limits: Array | None) -> Array:
        weights = np.where(used, 1 / error, 0.0).T
        matrix = (
            np.nan_to_num(self._covariance) * weights[:, :, None] * weights[:, None, :]
        )
        diagonal = np.eye(len(used), dtype=bool)
        if limits is not None and np.any((matrix * ~diagonal)[limits.T]):
            raise ValueError("an upper limit must have no covariance with other points")
        try:
            factor = np.linalg.cholesky(np.where(diagonal, 1.0, matrix))
        except np.linalg.LinAlgError:
            raise ValueError(
                "covariance must be positive definite, with the squares of any errors "
                "added to its diagonal"
            ) from None
        return np.moveaxis(np.linalg.inv(factor), 0, -1)


def _per_pixel(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    if np.size(values) == 1:
        return np.float64(np.ravel(values)[0])
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(
            f"{name} must be one value, or a map like the data's of shape {shape}; got "
            f"shape {np.shape(values)}"
        ) from None


def _read_prior(name: str, parameter: Parameter, prior: Any) -> tuple[Array, Array]:
    if len(prior) != 2:
        raise ValueError(f"the prior on {name} must be (mean, width); got {prior!r}")
    mean, width = prior
    units = [getattr(each, "unit", None) for each in prior]
    if parameter.unit not in (None, u.one) and None in units:
        raise TypeError(f"the prior on {name} must be Quantities; got {prior!r}")
    not_linear = (
        f"the prior on {name} must be in a unit proportional to '{parameter.unit or 1}'"
    )
    if any(isinstance(unit, u.FunctionUnitBase) for unit in units):
        raise u.UnitsError(not_linear)
    # The width is a difference, which matters in degrees Celsius.
    unit = 1 if units[1] is None else units[1]
    zero, one, two = in_unit_of(parameter, np.arange(3.0) * unit)
    if not np.isclose(two - one, one - zero, rtol=1e-9, atol=0):
        raise u.UnitsError(not_linear)
    mean, width = in_unit_of(parameter, mean), in_unit_of(parameter, width) - zero
    if np.any(width <= 0):
        raise ValueError(f"the prior on {name} must have a positive width")
    return mean, width
