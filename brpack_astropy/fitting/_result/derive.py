"""Errors of any function f of a fitted model, by linear propagation.

With the covariance C of the free parameters, and the gradient g of f with respect to
them, the variance of f is g^T C g. The gradient comes from central differences that
keep within the bounds. Where the fit is degenerate, ``_errors/degeneracy.py`` decides
whether the variance is finite.

C has the shape (*map, free, free), and f has the shape (..., *map).
"""

import contextlib
from collections.abc import Callable, Container
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model, Parameter

from ..._core.arguments import unpack
from ..._core.arrays import Array, split_mask
from ..._core.blocks import ignore_float_errors
from ..._thermal.validity import WithheldWarnings
from .._data.units import difference_unit, is_logarithmic
from .._data.warning import warn
from .._errors.degeneracy import Degeneracy, propagate_covariance
from .._objective.foreign import suppress_model_errors
from .._objective.parameters import Parameters
from .entries import quantity

# The step of a derivative is this fraction of the value, but is kept between the next
# two fractions of the error: above the function's rounding, and below its curvature.
_STEP = 1e-4
_SHORTEST, _LONGEST = 1e-6, 1e-2
_RESOLUTION = 1e-10  # the least fraction of the value, however small its error
_NOISE = 1e-8  # of a function's value: the models are interpolated to a tenth of that


@ignore_float_errors
def propagate(
    function: Callable[[Model], Any],
    model: Model,
    covariance: Array,
    degeneracy: Degeneracy | None,
) -> tuple[u.Quantity, u.Quantity]:
    """Return a function's value and error.

    The last two axes of ``covariance`` start with the model's free parameters, and any
    others are the map's.
    """
    parameters, shape = Parameters(model), covariance.shape[:-2]
    value, unit = _numbers(function(model.copy()))
    if set(shape) == {1} and value.shape[-len(shape) :] != shape:
        value = value.reshape(value.shape + shape)  # astropy drops a lone pixel's axes
    values = parameters.values_in(model)
    best = np.array([np.reshape(values[i], shape) for i in parameters.free])

    def at(k: int | slice, moved: Array) -> Array:
        free = best.copy()
        free[k] = moved
        with WithheldWarnings():
            numbers, moved_unit = _numbers(
                function(parameters.fitted_model(model, free))
            )
        numbers = numbers.reshape(value.shape)
        return numbers if moved_unit == unit else moved_unit.to(unit, numbers)

    slopes = {}
    for k, index in enumerate(parameters.free):
        step = _step(best[k], np.sqrt(covariance[..., k, k]))
        below = np.maximum(best[k] - step, parameters.low[index])
        above = np.minimum(best[k] + step, parameters.high[index])
        change = at(k, above) - at(k, below)
        if change.shape[change.ndim - len(shape) :] == shape:
            slopes[k] = change / (above - below)
        elif change.any():
            raise ValueError(
                f"the function must work pixel by pixel, and its last axes must be the "
                f"map's, {shape}; got shape {change.shape}"
            )
    variance = np.array(0 * value + propagate_covariance(slopes, covariance))
    if degeneracy is not None and slopes:
        degenerate = ..., degeneracy.where
        changes = []
        for points in np.moveaxis(degeneracy.far_points[..., : len(best)], 0, -1):
            far = best.copy()
            far[degenerate] = np.where(np.isnan(points), best[degenerate], points)
            # The model or the function may fail so far from the best fit.
            with contextlib.suppress(Exception), suppress_model_errors():
                changes.append((at(slice(None), far) - value)[degenerate])
        variance[degenerate] = degeneracy.variance(
            {k: s[degenerate] for k, s in slopes.items()}, changes
        )
    error = np.sqrt(np.maximum(variance, 0))
    if shape and slopes:
        # All pixels were stepped at once, which is right only if they are independent.
        # So move every other pixel, and check that the rest keep their values.
        errors = np.sqrt(np.einsum("...kk->k...", covariance)[: len(best)])
        is_moved = np.arange(best[0].size).reshape(shape) % 2 == 0
        moved = best + _LONGEST * np.where(is_moved & (errors < np.inf), errors, 0.0)
        high = np.reshape(parameters.high[parameters.free], (-1, *[1] * len(shape)))
        response = np.abs(at(slice(None), np.minimum(moved, high)) - value)
        if np.any(
            (response > _LONGEST**2 * error + _NOISE * np.abs(value)) & ~is_moved
        ):
            raise ValueError(
                "the function must work pixel by pixel, but its value in one pixel or "
                "source depends on the others"
            )
    return quantity(value, unit), quantity(error, difference_unit(unit))


@ignore_float_errors
def warn_of_pairing(
    function: Callable[[Model], Any], model: Model, frequencies: Container[int]
) -> None:
    """Warn if a function gives one pixel as many values as the data have frequencies.

    Call this if it gave a map only one value for each pixel. Its own array may also be
    meant for the pixels, as distances are, so this is no error.
    """
    try:
        with WithheldWarnings():
            count = np.size(function(Parameters(model).model))
    except Exception:  # whatever a function of maps does with numbers
        return
    if count > 1 and count in frequencies:
        warn(
            f"The function uses an array of {count} values, which fits both the "
            "frequencies and an axis of the map. Each pixel is paired with one of "
            "them. To be sure, give it one more axis than the map: frequency[:, None] "
            "gives every pixel a spectrum, and values[None] runs along the pixels."
        )


def is_on_a_bound(model: Model) -> bool:
    """Say whether a free parameter of the model itself is, in any pixel."""
    parameters = Parameters(model)
    values, low, high = parameters.values_in(model), parameters.low, parameters.high
    return any(
        np.any((values[i] <= low[i]) | (values[i] >= high[i])) for i in parameters.free
    )


def _step(value: Array, error: Array) -> Array:
    size = np.abs(value)
    within_errors = np.clip(_STEP * size, _SHORTEST * error, _LONGEST * error)
    has_error = (error > 0) & (error < np.inf)
    step = np.where(has_error, within_errors, _STEP * np.where(size > 0, size, 1.0))
    return np.maximum(step, _RESOLUTION * size)


def _numbers(result: Any) -> tuple[Array, Any]:
    """Return what a user's function gave as floats, with NaN for a mask."""
    if isinstance(result, Parameter):
        return np.array(result.value, dtype=float), result.unit or u.one
    if is_logarithmic(unit := getattr(result, "unit", None)):
        data, mask = split_mask(result)
        return np.where(False if mask is None else mask, np.nan, data.value), unit
    raw, unit, _ = unpack("the function's result", result)
    return np.array(raw, dtype=float), u.one if unit is None else unit


def tied_errors(
    model: Model, names: list[str], covariance: Array, degeneracy: Degeneracy | None
) -> list[Array]:
    """Return the errors that some tied parameters get from the free ones."""
    shape = covariance.shape[:-2]

    def tied_values(trial: Model) -> Array:
        values = (np.squeeze(getattr(trial, name).value) for name in names)
        return np.array(
            [np.reshape(v, shape) if v.ndim else np.full(shape, v) for v in values]
        )

    _, errors = propagate(tied_values, model, covariance, degeneracy)
    return list(errors.value)
