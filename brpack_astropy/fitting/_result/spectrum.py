"""The points of a single spectrum, as a result keeps them for its plot."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from ..._core.spectral_units import conversion
from .._data.measurements import Measurements
from .._data.units import is_logarithmic, is_per_beam, linear_unit
from .._objective.objective import Objective
from .._objective.parameters import with_values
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


def per_log_unit(unit: Any) -> float:
    """Return what turns a difference of the objective's into one in the data's unit."""
    if not is_logarithmic(unit):
        return 1.0
    return abs(unit.from_physical(np.e) - unit.from_physical(1.0))


def fitted_spectra(
    objective: Objective, parts: list[Measurements], outcome: Outcome
) -> list[Spectrum]:
    """Gather the points of a batch of one, with the best model's values."""
    values = with_values(objective.values, objective.parameters.free, outcome.values)
    noise, spectra, first = objective.noise, [], 0
    all_predicted = objective.predict(values, Memo())[:, 0]
    is_limit = (
        np.zeros(noise.data.shape, bool) if noise.is_limit is None else noise.is_limit
    )
    for part, response in zip(parts, objective.responses, strict=True):
        own = np.flatnonzero(noise.weights[first:][: len(part.data), 0] > 0)
        rows, first = first + own, first + len(part.data)
        error = 1 / noise.weights[rows, 0] if part.has_errors else outcome.scatter
        predicted = all_predicted[rows]
        x, *others = (each[own] for each in part.inputs)
        spectrum = Spectrum(
            x,
            np.asarray(part.data, dtype=float)[own],
            np.full(own.shape, per_log_unit(part.unit)) * error,
            part.unit.from_physical(predicted)
            if is_logarithmic(part.unit)
            else predicted,
            is_limit[rows, 0],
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


def _without_beams(spectrum: Spectrum, factors: Array) -> Spectrum:
    """Put the points per beam or per steradian as the model is, so one curve serves."""
    unit, error = linear_unit(spectrum.unit), spectrum.error
    data, predicted = spectrum.data, spectrum.predicted
    if is_logarithmic(spectrum.unit):
        data, predicted = map(spectrum.unit.to_physical, (data, predicted))
        error = error * data / per_log_unit(spectrum.unit)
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
