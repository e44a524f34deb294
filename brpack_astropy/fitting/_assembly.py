"""From the numbers that a search found to a model and a result."""

import numpy as np
from astropy.modeling import Model, Parameter

from .._core.arrays import Array
from ..models._astropy import refresh_shapes
from ._data import Measurements
from ._parameters import Parameters, distinct_names
from ._problem import Pixels, Problem
from ._result import FitResult, Spectrum, quantity
from ._search import Outcome


def make_result(
    model: Model,
    problem: Problem,
    measured: Measurements,
    pixels: Pixels,
    outcome: Outcome,
) -> FitResult:
    """Put the outcome of a search into a copy of the user's model."""
    parameters = problem.parameters
    fitted = model_with(model, parameters, outcome.values)
    is_map = measured.data.ndim > 1
    numbers = {
        "chi2": outcome.chi2,
        "dof": outcome.dof,
        "converged": outcome.converged,
        "on_bound": outcome.on_bound.any(axis=0),
        "degenerate": outcome.is_degenerate.any(axis=0),
    }
    scatter_unit = getattr(measured.unit, "function_unit", measured.unit)
    return FitResult(
        model=fitted,
        names=tuple(parameters.names[index] for index in parameters.free),
        covariance=np.moveaxis(outcome.covariance, (0, 1), (-2, -1)),
        **{name: each if is_map else each.item() for name, each in numbers.items()},
        scatter=None if problem.has_errors else quantity(outcome.scatter, scatter_unit),
        _spectrum=None if is_map else _spectrum(problem, measured, pixels, outcome),
    )


def model_with(model: Model, parameters: Parameters, free: Array) -> Model:
    """Return a copy of a model with new values, and with its ties applied."""
    fitted, shape = model.copy(), free.shape[1:]
    own = [getattr(fitted, name) for name in distinct_names(fitted)]
    values = [each.value for each in own]
    for index, value in zip(parameters.free, free, strict=True):
        values[index] = value
    if parameters.tied:
        flat = [np.broadcast_to(v, shape).ravel() if np.ndim(v) else v for v in values]
        tied = parameters.with_ties(flat)
        for index in parameters.tied:
            value = tied[index]
            values[index] = value.reshape(shape) if np.ndim(value) else value
    for index in parameters.free + parameters.tied:
        Parameter.value.fset(own[index], values[index])
    refresh_shapes(fitted)
    return fitted


def _spectrum(
    problem: Problem, measured: Measurements, pixels: Pixels, outcome: Outcome
) -> Spectrum:
    objective = problem.objective_of_spectrum(pixels)
    weights = objective.weights[:, 0]
    predicted = problem.predict(objective.all_values(outcome.values)) + np.zeros(
        objective.data.shape
    )
    limits = objective.upper_limits
    columns = (
        measured.x,
        objective.data[:, 0],
        1 / weights if problem.has_errors else np.full(weights.shape, outcome.scatter),
        predicted[:, 0],
        np.zeros(weights.shape, dtype=bool) if limits is None else limits[:, 0],
    )
    x, data, error, predicted, limits = (column[weights > 0] for column in columns)
    return Spectrum(
        x,
        data,
        error,
        predicted,
        limits,
        measured.x_unit,
        measured.unit,
        problem.predict.kelvin,
    )
