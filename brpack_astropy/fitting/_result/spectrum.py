"""The points of a single spectrum, as a result keeps them for its plot."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from ..._core.spectral_units import conversion
from .._data.measurements import Measurements
from .._data.pixels import Pixels
from .._data.units import is_logarithmic, is_per_beam, linear_unit
from .._errors.outcome import Outcome
from .._objective.parameters import with_values
from .._objective.problem import Problem
from .._objective.weighing import ln_flux_per_unit


class Spectrum(NamedTuple):
    """One dataset's points that were fitted, as plain numbers in their own units."""

    x: Array
    data: Array
    error: Array
    predicted: Array
    upper_limits: Array
    x_unit: Any
    unit: Any
    kelvin: str
    name: str | None = None
    other_inputs: tuple[Array, ...] = ()
    other_units: tuple[Any, ...] = ()
    lower_limits: Array = None
    upper_error: Array = None  # if there is one, ``error`` is the lower
    scatter: Array = None  # the error that a fitted scatter adds to each point

    @property
    def is_limit(self) -> Array:
        return (
            self.upper_limits
            if self.lower_limits is None
            else self.upper_limits | self.lower_limits
        )

    @property
    def errors(self) -> Array:
        """The rows of lower and of upper errors."""
        return np.array(
            [self.error, self.error if self.upper_error is None else self.upper_error]
        )

    @property
    def pulls(self) -> Array:
        """The residuals, each over the whole error on the side of the model."""
        lower, upper = np.hypot(
            self.errors, 0.0 if self.scatter is None else self.scatter
        )
        return (self.data - self.predicted) / np.where(
            self.predicted > self.data, upper, lower
        )

    def with_slopes(self, slopes: Array) -> "Spectrum":
        """Convert the errors, for data that are converted with these slopes."""
        lower, upper = self.errors * np.abs(slopes)
        scatter = None if self.scatter is None else self.scatter * np.abs(slopes)
        if self.upper_error is None:
            return self._replace(error=lower, scatter=scatter)
        lower, upper = np.where(slopes < 0, [upper, lower], [lower, upper])
        return self._replace(error=lower, upper_error=upper, scatter=scatter)


def fitted_spectra(
    problem: Problem, block: Pixels, parts: list[Measurements], outcome: Outcome
) -> list[Spectrum]:
    """Gather the points of a batch of one, with the best model's values."""
    objective = problem.without_data()._replace(values=block.values)
    values = with_values(objective.values, objective.parameters.free, outcome.values)
    all_predicted = objective.predict(values, Memo())[:, 0]
    spectra = []
    first = 0  # the row at which a dataset begins
    weighed = problem.weigh(block, strict=True)
    for part, response, points in zip(parts, objective.responses, weighed, strict=True):
        used = np.flatnonzero(points.statistic.is_used[:, 0])
        rows = first + used
        first += len(part.data)
        error = points.error if part.has_errors else outcome.scatter
        predicted = all_predicted[rows]
        x, *others = (each[used] for each in part.inputs)
        spectrum = Spectrum(
            x,
            np.asarray(part.data, dtype=float)[used],
            _column(error, part)[used],
            part.unit.from_physical(predicted)
            if is_logarithmic(part.unit)
            else predicted,
            _column(part.upper_limits, part)[used].astype(bool),
            part.input_units[0],
            part.unit,
            response.data_kelvin,
            part.name,
            tuple(others),
            part.input_units[1:],
            lower_limits=None
            if part.lower_limits is None
            else _column(part.lower_limits, part)[used],
            upper_error=None
            if points.upper_error is None
            else _column(points.upper_error, part)[used],
        )
        if (index := objective.parameters.scatter) is not None:
            offset = response.added_offset
            sizes = (
                np.full(used.shape, 1 / ln_flux_per_unit(part.unit))
                if is_logarithmic(part.unit)
                else predicted - (0.0 if offset is None else values[offset])
            )
            spectrum = spectrum._replace(scatter=values[index] * np.abs(sizes))
        if response.beam_factors is not None:
            spectrum = _without_beams(spectrum, response.beam_factors[used])
        if used.size:
            spectra.append(spectrum)
    return spectra


def _column(array: Array, part: Measurements) -> Array:
    """Return a value for each row. None stands for zeros."""
    return np.broadcast_to(np.ravel(0 if array is None else array), len(part.data))


def _without_beams(spectrum: Spectrum, factors: Array) -> Spectrum:
    """Put the points per beam or per steradian as the model is, so one curve serves."""
    unit, slopes = linear_unit(spectrum.unit), 1.0
    data, predicted = spectrum.data, spectrum.predicted
    if is_logarithmic(spectrum.unit):
        data, predicted = map(spectrum.unit.to_physical, (data, predicted))
        slopes = data * ln_flux_per_unit(spectrum.unit)
    if is_per_beam(unit):
        wanted, change = u.MJy / u.sr, conversion(unit * u.beam / u.sr, u.MJy / u.sr)
    else:
        wanted, change = u.Jy / u.beam, conversion(unit, u.Jy / u.sr, spectrum.kelvin)
    is_constant = not (change.power or change.cmb)
    nu = None if is_constant else spectrum.x_unit.to(u.Hz, spectrum.x, u.spectral())
    factors = change(1 / factors, nu)
    return spectrum.with_slopes(slopes * factors)._replace(
        data=data * factors,
        predicted=predicted * factors,
        unit=wanted,
    )
