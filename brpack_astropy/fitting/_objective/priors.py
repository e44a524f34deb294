"""Gaussian priors. Each is one more measurement, of a parameter's value x.

It adds a row to the objective, and ((x - mean) / width)^2 to chi-squared.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from ..._core.arrays import Array
from .._data.batches import stack_rows
from .._data.containers import read_numbers
from .._data.pixels import per_pixel
from .._data.record import Grid
from .._data.units import is_logarithmic
from .._statistic.gaussian import Gaussian, gaussian_prior
from .parameters import SCATTER, Parameters, in_unit_of

Priors: TypeAlias = Mapping[str, tuple[Any, Any]]


def read_priors(
    priors: Priors, parameters: Parameters, grid: Grid
) -> dict[int, list[Array]]:
    """Return the mean and width of the user's priors, by their parameters' indices."""
    if not isinstance(priors, Mapping):
        raise TypeError(f"priors must be {{name: (mean, width)}}; got {priors!r}")
    indices = [parameters.index_of(name, "priors") for name in priors]
    if len(set(indices)) < len(indices):
        raise ValueError(f"priors names one parameter twice: {list(priors)}")
    by_index = {}
    for index, (name, prior) in zip(indices, priors.items(), strict=True):
        if index not in parameters.free + parameters.tied:
            raise ValueError(
                f"{name} is fixed, so a prior on it would do nothing: free it, or "
                "drop the prior"
            )
        by_index[index] = _read_prior(name, parameters.all[index], prior, grid)
    return by_index


def _read_prior(name: str, parameter: Parameter, prior: Any, grid: Grid) -> list[Array]:
    """Return the mean and the width in the parameter's unit, on the pixels' grid."""
    label = f"the prior on {name}"
    is_pair = (
        np.iterable(prior) and not hasattr(prior, "array") and len(list(prior)) == 2
    )
    if not is_pair:
        raise ValueError(f"{label} must be (mean, width); got {prior!r}")
    wanted = (
        "plain numbers"
        if parameter.unit in (None, u.one)
        else f"in a unit proportional to '{parameter.unit}'"
    )
    fault = f"{label} must be {wanted}; got {prior!r}"
    if parameter.name == SCATTER:
        fault += (
            ". It is a share of the model: 0.1 dex is about 0.23, and 0.1 mag 0.092."
        )
    not_linear = u.UnitConversionError(fault)

    def read(given: Any) -> tuple[Array, Any]:
        record = read_numbers(label, given)
        if is_logarithmic(record.unit):
            raise not_linear
        if record.unit is None and parameter.unit not in (None, u.one):
            raise TypeError(f"{label} must be Quantities; got {prior!r}")
        numbers = per_pixel(label, record.numbers(), grid, record.grid)
        return numbers, 1 if record.unit is None else record.unit

    def convert(numbers: Array, unit: Any) -> Array:
        try:
            return in_unit_of(parameter, numbers * unit)
        except u.UnitsError:
            raise not_linear from None

    given_mean, given_width = prior
    mean = convert(*read(given_mean))
    # A width is a difference, so it takes only the slope of the conversion, which
    # matters in degrees Celsius. The conversion must then be linear, to rounding.
    width, unit = read(given_width)
    zero, one, two = convert(np.arange(3.0), unit)
    if not np.isclose(two - one, one - zero, rtol=1e-9, atol=0):
        raise not_linear
    width = width * (one - zero)
    if np.ndim(width) == 0 and not width > 0:
        raise ValueError(f"{label} must have a positive width")
    if not grid.shape and width < np.inf and not np.isfinite(mean):
        raise ValueError(f"{label} must have a finite mean")
    return [mean, width]


def weigh_priors(priors: list[list[Array]]) -> tuple[Gaussian, Array]:
    """Return the priors' statistic, and the members in which one is invalid.

    An infinite width is valid, and means that the member has no such prior.
    """
    means = stack_rows([np.reshape(mean, (1, -1)) for mean, _ in priors])
    widths = stack_rows([np.reshape(width, (1, -1)) for _, width in priors])
    is_flat = widths == np.inf
    is_used = np.isfinite(means) & (widths > 0) & ~is_flat
    data = np.where(is_used, means, 0.0)
    weights = np.where(is_used, 1 / widths, 0.0)
    return gaussian_prior(data, weights), ~(is_used | is_flat).all(axis=0)
