"""The points of a single spectrum, as a result keeps them for its plot."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from .._data.measurements import Measurements
from .._objective.objective import Objective
from .._objective.parameters import with_values
from .._objective.weighing import is_logarithmic
from .outcome import Outcome


class Spectrum(NamedTuple):
    """The points that were fitted, as plain numbers in their own units."""

    x: Array
    data: Array
    error: Array
    predicted: Array
    upper_limits: Array
    x_unit: Any
    unit: Any
    kelvin: str


def per_log_unit(unit: Any) -> float:
    """Return what turns a difference of the objective's into one in the data's unit."""
    if not is_logarithmic(unit):
        return 1.0
    return abs(unit.from_physical(np.e) - unit.from_physical(1.0))


def fitted_spectrum(
    objective: Objective, measured: Measurements, outcome: Outcome
) -> Spectrum:
    """Gather the points of a batch of one, with the best model's values."""
    (response,), noise, unit = objective.responses, objective.noise, measured.unit
    values = with_values(objective.values, objective.parameters.free, outcome.values)
    predicted = objective.predict(values, Memo())[: len(measured.data), 0]
    weights = noise.weights[: len(predicted), 0]
    error = (
        1 / weights if measured.has_errors else np.full(weights.shape, outcome.scatter)
    )
    error = error * per_log_unit(unit)
    if is_logarithmic(unit):
        predicted = unit.from_physical(predicted)
    limits = (
        np.zeros(weights.shape, dtype=bool)
        if noise.is_limit is None
        else noise.is_limit[: len(predicted), 0]
    )
    columns = (
        measured.inputs[0],
        np.asarray(measured.data, dtype=float),
        error,
        predicted,
        limits,
    )
    x, data, error, predicted, limits = (column[weights > 0] for column in columns)
    return Spectrum(
        x,
        data,
        error,
        predicted,
        limits,
        measured.input_units[0],
        unit,
        response.data_kelvin,
    )
