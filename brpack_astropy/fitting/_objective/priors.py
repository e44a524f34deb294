"""Gaussian priors. Each is one more measurement, of a parameter's value."""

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
from .parameters import SCATTER, in_unit_of

Priors: TypeAlias = Mapping[str, tuple[Any, Any]]


def read_prior(name: str, parameter: Parameter, prior: Any, grid: Grid) -> list[Array]:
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
    converted = []
    for given, is_difference in zip(prior, (False, True), strict=True):
        record = read_numbers(label, given)
        if is_logarithmic(record.unit):
            raise not_linear
        if record.unit is None and parameter.unit not in (None, u.one):
            raise TypeError(f"{label} must be Quantities; got {prior!r}")
        raw = per_pixel(label, record.numbers(), grid, record.grid)
        unit = 1 if record.unit is None else record.unit
        try:
            # A width is a difference, which matters in degrees Celsius.
            own = in_unit_of(
                parameter, (np.arange(3.0) if is_difference else raw) * unit
            )
        except u.UnitsError:
            raise not_linear from None
        if is_difference:
            zero, one, two = own
            if not np.isclose(two - one, one - zero, rtol=1e-9, atol=0):
                raise not_linear
            own = raw * (one - zero)
        converted.append(own)
    mean, width = converted
    if np.ndim(width) == 0 and not width > 0:
        raise ValueError(f"{label} must have a positive width")
    if not grid.shape and width < np.inf and not np.isfinite(mean):
        raise ValueError(f"{label} must have a finite mean")
    return converted


def weigh_priors(priors: list[list[Array]]) -> tuple[Gaussian, Array]:
    """Return them, and the members with a blank one. Skip an infinite width."""
    means, widths = (
        stack_rows([np.reshape(prior[k], (1, -1)) for prior in priors]) for k in (0, 1)
    )
    is_open = widths == np.inf
    is_used = np.isfinite(means) & (widths > 0) & ~is_open
    data, weights = (np.where(is_used, each, 0.0) for each in (means, 1 / widths))
    return gaussian_prior(data, weights), ~(is_used | is_open).all(axis=0)
