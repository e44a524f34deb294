"""Gaussian priors. Each is one more measurement, of a parameter's value."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from ..._core.arguments import unpack
from ..._core.arrays import Array
from ..._core.domain import is_unseen
from .._data.batches import stack_rows
from .noise import Noise
from .parameters import in_unit_of

Priors: TypeAlias = Mapping[str, tuple[Any, Any]]


def read_prior(name: str, parameter: Parameter, prior: Any) -> tuple[Array, Array]:
    """Return the mean and the width in the parameter's unit, with NaN for UNSEEN."""
    if not np.iterable(prior) or len(list(prior)) != 2:
        raise ValueError(f"the prior on {name} must be (mean, width); got {prior!r}")
    not_linear = u.UnitsError(
        f"the prior on {name} must be in a unit proportional to '{parameter.unit or 1}'"
    )
    converted = []
    for given, is_difference in zip(prior, (False, True), strict=True):
        if isinstance(getattr(given, "unit", None), u.FunctionUnitBase):
            raise not_linear
        raw, unit, _ = unpack(f"the prior on {name}", given)
        if unit is None and parameter.unit not in (None, u.one):
            raise TypeError(f"the prior on {name} must be Quantities; got {prior!r}")
        raw, unit = np.where(is_unseen(raw), np.nan, raw), 1 if unit is None else unit
        if is_difference:  # which matters in degrees Celsius
            zero, one, two = in_unit_of(parameter, np.arange(3.0) * unit)
            if not np.isclose(two - one, one - zero, rtol=1e-9, atol=0):
                raise not_linear
            converted.append(raw * (one - zero))
        else:
            converted.append(in_unit_of(parameter, raw * unit))
    mean, width = converted
    if np.size(width) == 1 and not width > 0:
        raise ValueError(f"the prior on {name} must have a positive width")
    return mean, width


def weigh_priors(priors: list[list[Array]]) -> tuple[Noise, Array]:
    """Return the noise, and the members with a blank prior. Skip an infinite width."""
    means, widths = (
        stack_rows([np.reshape(prior[k], (1, -1)) for prior in priors]) for k in (0, 1)
    )
    is_open = widths == np.inf
    is_used = np.isfinite(means) & (widths > 0) & ~is_open
    data, weights = (np.where(is_used, each, 0.0) for each in (means, 1 / widths))
    return Noise(data, weights, np.zeros(1)), ~(is_used | is_open).all(axis=0)
