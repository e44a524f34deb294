"""Errors that differ below and above the data."""

from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from .containers import read
from .measurements import Measurements
from .record import Record
from .units import difference_unit


def read_unequal_errors(
    read_with: Callable[..., list[Measurements]], data: Any, lower: Any, upper: Any
) -> list[Measurements]:
    """Read the data with each side's errors in turn, as if they were ``error``."""
    if lower is None or upper is None:
        raise TypeError("lower_error and upper_error must be given together")
    sides = read("lower_error", lower), read("upper_error", upper)
    below, above = (read_with(error=side) for side in sides)
    record = read("data", data)
    _check_directions(record, *sides)
    _refuse_ratios_of_fluxes(record, *sides)
    if [part.unit for part in below] != [part.unit for part in above]:
        raise u.UnitsError(
            "lower_error and upper_error must both be logarithmic, or both in flux"
        )
    return [
        low._replace(
            error=_absolute(low),
            upper_error=_absolute(high),
            error_scale=1.0,
            is_error_relative=False,
        )
        for low, high in zip(below, above, strict=True)
    ]


def _check_directions(data: Record, *errors: Record) -> None:
    """Refuse errors whose "lower" may mean either fainter or brighter."""
    kinds = {
        tuple(_is_magnitude(unit) for unit in record.item_units or [record.unit])
        for record in (data, *errors)
    }
    if len({kind if len(set(kind)) > 1 else kind[0] for kind in kinds}) > 1:
        raise u.UnitsError(
            "lower_error and upper_error must be in magnitudes where the data are, and "
            "only there, since a lower magnitude is a higher flux"
        )


def _refuse_ratios_of_fluxes(data: Record, *errors: Record) -> None:
    """Refuse them, since ``error`` takes such ratios to first order, as symmetric."""
    is_flux = [not _is_logarithm(unit) for unit in data.item_units or [data.unit]]
    for error in errors:
        is_ratio = [_is_logarithm(unit) for unit in error.item_units or [error.unit]]
        if np.any(np.logical_and(is_flux, is_ratio)):
            raise u.UnitsError(
                f"{error.name} is logarithmic, so the data must be too: convert them, "
                "as with data.to(u.dex(data.unit))"
            )


def _is_logarithm(unit: Any) -> bool:
    own = difference_unit(unit)
    return own is not None and own.is_equivalent(u.dex)


def _is_magnitude(unit: Any) -> bool:
    """Say whether a unit grows as the flux falls, which dex and decibels do not."""
    return _is_logarithm(unit) and difference_unit(unit).to(u.dex) < 0


def _absolute(part: Measurements) -> Array:
    error = part.error * part.error_scale
    return error * np.abs(part.data) if part.is_error_relative else error
