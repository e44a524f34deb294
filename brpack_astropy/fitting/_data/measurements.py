"""Checking the shapes and units of measurements. Their values are checked in use."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arguments import FREQUENCY, checked, physical, unpack
from ..._core.arrays import Array, as_float
from ..._core.bandpass import Bandpass
from .axes import by_names, line_up, spectral_axis_of
from .containers import read_flags, read_numbers, standard_deviation
from .warning import warn

# A band is not that of its point if all but its faint wing lies beyond the slack.
_FAINT_WING = 1e-2  # of its area: measured bands have noise and leaks far out
_SLACK = 0.1  # a channel's name, such as 30 GHz, is often rounded


class Measurements(NamedTuple):
    """Plain arrays in one unit, with frequency first and NaN for a mask.

    ``data``, ``error`` and ``upper_limits`` broadcast, and may be dask arrays.
    """

    inputs: tuple[Array, ...]
    input_units: tuple[Any, ...]
    unit: Any
    kelvin: str | None
    bands: dict[int, Bandpass]
    data: Array = None
    error: Array = None
    error_scale: float = 1.0  # from the error's own unit to the data's
    is_error_relative: bool = False
    covariance: Array = None
    upper_limits: Array = None

    @property
    def has_errors(self) -> bool:
        return self.error is not None or self.covariance is not None

    @property
    def is_placed(self) -> Array:
        """Which rows have all their inputs."""
        return ~np.isnan(self.inputs).any(axis=0)


def read_measurements(
    frequency: Any,
    data: Any,
    error: Any,
    covariance: Any,
    upper_limits: Any,
    bandpass: Sequence[Any] | None,
    kelvin: str | None,
) -> Measurements:
    """Read the arguments that describe data."""
    if data is None and hasattr(frequency, "spectral_axis"):
        frequency, data = frequency.spectral_axis, frequency
    if data is None:
        raise TypeError("data is needed, unless frequency is a spectrum or a cube")
    if error is None:
        error = getattr(data, "uncertainty", None)
    x, x_unit = _read_input(frequency)
    values, unit = read_numbers("data", data)
    shape, axis = values.shape, spectral_axis_of(data, frequency)
    if x.ndim != 1 or shape[axis:][:1] != x.shape:
        raise ValueError(
            "frequency must be 1-d, and run along the first axis of data; got shapes "
            f"{x.shape} and {shape}"
        )

    scale, is_relative = 1.0, False
    if error is not None:
        error = standard_deviation(by_names(error, data))
        error, error_unit = read_numbers("error", error)
        error = line_up("error", error, shape, axis)
        scale, is_relative = _error_scale(error_unit, unit)
    if covariance is not None:
        covariance = _read_covariance(covariance, unit, len(x))
    if upper_limits is not None:
        upper_limits = _read_limits(by_names(upper_limits, data), shape, axis)
    return Measurements(
        (x,),
        (x_unit,),
        unit,
        kelvin,
        _read_bands(bandpass, x, x_unit),
        np.moveaxis(values, axis, 0),
        error,
        scale,
        is_relative,
        covariance,
        upper_limits,
    )


def difference_unit(unit: Any) -> Any:
    """Return the unit of an error. That of a magnitude is mag, with no reference."""
    return getattr(unit, "function_unit", unit)


def _read_input(given: Any) -> tuple[Array, Any]:
    if isinstance(given, list | tuple):  # which may mix frequencies and wavelengths
        x, unit, _ = unpack("frequency", given, FREQUENCY)
    else:
        x, unit = physical(*read_numbers("frequency", given))
    x = np.array(x, dtype=np.float64)
    return x.ravel() if x.ndim > 1 and x.size == len(x) else x, unit  # bands[:, None]


def _error_scale(own: Any, unit: Any) -> tuple[float, bool]:
    """Return what errors are multiplied by, and whether by the data too."""
    if own == u.percent and isinstance(unit, u.FunctionUnitBase):
        return 0.01 / math.log(10) * abs(u.dex.to(unit.function_unit)), False
    if own == u.percent and unit is not None and not unit.is_equivalent(u.one, None):
        return 0.01, True
    return scale_between("error", difference_unit(own), difference_unit(unit)), False


def scale_between(name: str, unit: Any, wanted: Any) -> float:
    """Return the factor that converts a difference, or say what its unit must be."""
    wanted = u.one if wanted is None else wanted
    if unit is None and wanted != u.one:
        raise TypeError(f"{name} must be a Quantity, in a unit like '{wanted}'")
    unit = u.one if unit is None else unit
    if not unit.is_equivalent(wanted, None):
        raise u.UnitConversionError(
            f"{name} must be in a unit like '{wanted}'; got '{unit}'"
        )
    return abs(unit.to(wanted))  # a magnitude is minus 0.4 dex


def _read_covariance(covariance: Any, unit: Any, count: int) -> Array:
    raw, own_unit = read_numbers("covariance", covariance)
    square = None if unit is None else difference_unit(unit) ** 2
    matrix = as_float(raw) * scale_between("covariance", own_unit, square)
    if matrix.shape != (count, count):
        raise ValueError(
            f"covariance must have a row and a column for each of the {count} "
            f"frequencies; got shape {matrix.shape}"
        )
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-6 * np.outer(deviations, deviations)):
        raise ValueError("covariance must be symmetric")
    return matrix


def _read_limits(given: Any, shape: tuple[int, ...], axis: int) -> Array:
    flags = read_flags("upper_limits", given)
    # A few zeros and ones could be row numbers, so they are not broadcast.
    if flags.ndim == 0 or (
        flags.ndim == 1
        and len(flags) != shape[axis]
        and np.asarray(given).dtype != bool
    ):
        raise TypeError(
            f"upper_limits must be True or False for each of the {shape[axis]} "
            f"frequencies, and not row numbers; got {given!r}"
        )
    return line_up("upper_limits", flags, shape, axis)


def _read_bands(
    bandpass: Sequence[Any] | None, x: Array, x_unit: Any
) -> dict[int, Bandpass]:
    if bandpass is None:
        return {}
    if len(bandpass) != len(x) or any(isinstance(b, u.Quantity) for b in bandpass):
        raise ValueError(
            f"bandpass must hold, for each of the {len(x)} frequencies, a pair "
            "(frequency, transmission) or None"
        )
    hertz = checked("frequency", x, x_unit, FREQUENCY).values
    bands = {
        row: Bandpass.read(*band)
        for row, band in enumerate(bandpass)
        if band is not None
    }
    for row, band in bands.items():
        if _misses(band, hertz[row]):
            warn(
                f"The band in row {row} lies near {band.weights @ band.nu:.4g} Hz, and "
                f"does not include its point's frequency, {hertz[row]:.4g} Hz. The "
                "band is used: check its unit, and the order of the bands."
            )
            break
    return bands


def _misses(band: Bandpass, hertz: float) -> bool:
    """Say whether nearly all of a band is on one side of a frequency, well away."""
    below = band.weights[band.nu < (1 - _SLACK) * hertz].sum()
    above = band.weights[band.nu > (1 + _SLACK) * hertz].sum()
    return max(below, above) > 1 - _FAINT_WING
