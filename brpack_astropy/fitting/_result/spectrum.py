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
from .._objective.parameters import with_values
from .._objective.problem import Problem
from .outcome import Outcome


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


def fitted_spectra(
    problem: Problem, block: Pixels, parts: list[Measurements], outcome: Outcome
) -> list[Spectrum]:
    """Gather the points of a batch of one, with the best model's values."""
    objective = problem.without_data()._replace(values=block.values)
    values = with_values(objective.values, objective.parameters.free, outcome.values)
    all_predicted, spectra, first = objective.predict(values, Memo())[:, 0], [], 0
    weighed = problem.weigh(block, strict=True)
    for part, response, points in zip(parts, objective.responses, weighed, strict=True):
        own = np.flatnonzero(points.statistic.is_used[:, 0])
        rows, first = first + own, first + len(part.data)
        error = points.error if part.has_errors else outcome.scatter
        predicted = all_predicted[rows]
        x, *others = (each[own] for each in part.inputs)
        spectrum = Spectrum(
            x,
            np.asarray(part.data, dtype=float)[own],
            _column(error, part)[own],
            part.unit.from_physical(predicted)
            if is_logarithmic(part.unit)
            else predicted,
            _column(part.upper_limits, part)[own].astype(bool),
            part.input_units[0],
            part.unit,
            response.data_kelvin,
            part.name,
            tuple(others),
            part.input_units[1:],
        )
        if response.beam_factors is not None:
            spectrum = _without_beams(spectrum, response.beam_factors[own])
        if own.size:
            spectra.append(spectrum)
    return spectra


def _column(array: Array, part: Measurements) -> Array:
    """Return a value for each row. None stands for zeros."""
    return np.broadcast_to(np.ravel(0 if array is None else array), len(part.data))


def _without_beams(spectrum: Spectrum, factors: Array) -> Spectrum:
    """Put the points per beam or per steradian as the model is, so one curve serves."""
    unit, error = linear_unit(spectrum.unit), spectrum.error
    data, predicted = spectrum.data, spectrum.predicted
    if is_logarithmic(spectrum.unit):
        data, predicted = map(spectrum.unit.to_physical, (data, predicted))
        error = (
            error
            * data
            * abs(
                np.log(spectrum.unit.to_physical(1.0) / spectrum.unit.to_physical(0.0))
            )
        )
    if is_per_beam(unit):
        wanted, change = u.MJy / u.sr, conversion(unit * u.beam / u.sr, u.MJy / u.sr)
    else:
        wanted, change = u.Jy / u.beam, conversion(unit, u.Jy / u.sr, spectrum.kelvin)
    is_constant = not (change.power or change.cmb)
    nu = None if is_constant else spectrum.x_unit.to(u.Hz, spectrum.x, u.spectral())
    factors = change(1 / factors, nu)
    return spectrum._replace(
        data=data * factors,
        error=error * factors,
        predicted=predicted * factors,
        unit=wanted,
    )
