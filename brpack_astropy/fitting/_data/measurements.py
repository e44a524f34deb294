"""Checking the shapes and units of measurements. Their values are checked in use."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arguments import FREQUENCY, physical, unpack
from ..._core.arrays import Array, as_float
from ..._core.bandpass import Bandpass
from ..._core.kelvins import named_kelvin
from .axes import by_names, line_up, spectral_axis_of
from .bandpasses import read_bands
from .containers import Numbers, is_list, read_flags, read_numbers, read_runs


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
    first_row: int = 0  # in a dataset of several units
    name: str | None = None  # of its dataset, in a joint fit
    gain: float | None = None  # the widths of their priors
    offset: float | None = None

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
) -> list[Measurements]:
    """Read the arguments that describe data. A list in mixed units gives several."""
    if hasattr(frequency, "spectral_axis"):
        if data is not None:
            raise TypeError("a spectrum brings its own data: pass errors as error=...")
        frequency, data = frequency.spectral_axis, frequency
    if data is None:
        raise TypeError("data is needed, unless frequency is a spectrum or a cube")
    inputs, input_units = _read_inputs(frequency)
    if inputs[0].ndim:
        runs, axis = (
            read_runs("data", data),
            spectral_axis_of(data, frequency, inputs[0]),
        )
    else:  # one point or one map, without an axis of frequency
        inputs, runs, axis = (inputs[0][None],), read_runs("data", [data]), 0
    shape = runs[0].values.shape
    if len(runs) > 1:
        shape = (len(data), *shape[1:])
        if covariance is not None:
            raise u.UnitsError("a covariance needs data in one unit")
    if inputs[0].ndim != 1 or shape[axis:][:1] != inputs[0].shape:
        raise ValueError(
            "frequency must be 1-d, and run along the first axis of data; got shapes "
            f"{inputs[0].shape} and {shape}"
        )
    if upper_limits is not None:
        upper_limits = _read_limits(by_names(upper_limits, data), shape, axis)
    error = _own_errors(data) if error is None else by_names(error, data)
    bands = read_bands(bandpass, inputs[0], input_units[0])

    parts, first = [], 0
    for values, unit in runs:
        rows = slice(first, first + values.shape[axis])
        part = Measurements(
            tuple(each[rows] for each in inputs),
            input_units,
            unit,
            None if len(runs) > 1 and named_kelvin(unit) else kelvin,
            {
                row - first: band
                for row, band in bands.items()
                if first <= row < rows.stop
            },
            _kept(np.moveaxis(values, axis, 0)),
            upper_limits=_kept(_of_rows(upper_limits, rows)),
            first_row=first,
        )
        if covariance is not None:
            part = part._replace(
                covariance=_read_covariance(covariance, unit, shape[axis])
            )
        if error is not None:
            own, own_unit = _read_errors(error, shape, axis, rows)
            scale, is_relative = _error_scale(own_unit, unit)
            part = part._replace(
                error=_kept(own), error_scale=scale, is_error_relative=is_relative
            )
        parts.append(part)
        first = rows.stop
    return parts


def is_logarithmic(unit: object) -> bool:
    return isinstance(unit, u.FunctionUnitBase)


def difference_unit(unit: Any) -> Any:
    """Return the unit of an error. That of a magnitude is mag, with no reference."""
    return getattr(unit, "function_unit", unit)


def _read_inputs(given: Any) -> tuple[tuple[Array, ...], tuple[Any, ...]]:
    """Read the frequencies, or a tuple of a model's inputs, which broadcast."""
    is_several = type(given) is tuple and any(is_list(e) or np.shape(e) for e in given)
    arrays, units = zip(
        *map(_read_input, given if is_several else [given]), strict=True
    )
    try:
        return tuple(map(np.array, np.broadcast_arrays(*arrays))), units
    except ValueError:
        shapes = [array.shape for array in arrays]
        raise ValueError(
            f"each input needs a value for every point; got shapes {shapes}"
        ) from None


def _read_input(given: Any) -> tuple[Array, Any]:
    if is_list(given):  # which may mix frequencies and wavelengths
        x, unit, _ = unpack("frequency", given, FREQUENCY)
    else:
        x, unit = physical(*read_numbers("frequency", given))
    x = np.asarray(x, dtype=np.float64)
    return x.ravel() if x.ndim > 1 and x.size == len(x) else x, unit  # bands[:, None]


def _own_errors(data: Any) -> Any:
    """Return the uncertainties of a container, or of a list of them, if any."""
    if not is_list(data):
        return getattr(data, "uncertainty", None)
    errors = [getattr(each, "uncertainty", None) for each in data]
    return None if any(each is None for each in errors) else errors or None


def _read_errors(error: Any, shape: tuple[int, ...], axis: int, rows: slice) -> Numbers:
    """Read the errors of some rows. Those of other rows may be in another unit."""
    count = rows.stop - rows.start
    if is_list(error) and len(error) == shape[axis] > count:
        values, unit = read_numbers("error", error[rows])
        missing = [None] * (len(shape) - values.ndim)
        return Numbers(
            line_up("error", values[:, *missing], (count, *shape[1:]), 0), unit
        )
    values, unit = read_numbers("error", error)
    return Numbers(_of_rows(line_up("error", values, shape, axis), rows), unit)


def _of_rows(array: Array, rows: slice) -> Array:
    return array if array is None or len(array) == 1 else array[rows]


def _kept(array: Array) -> Array:
    """Copy a column, so that later changes do not reach it. Maps are too large."""
    return np.array(array) if np.ndim(array) == 1 else array


def _error_scale(own: Any, unit: Any) -> tuple[float, bool]:
    """Return what errors are multiplied by, and whether by the data too."""
    if own == u.percent and is_logarithmic(unit):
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
    if (flags.ndim == 0 and shape[axis] > 1) or (
        flags.ndim < 2
        and flags.shape != (shape[axis],)
        and np.asarray(given).dtype != bool
    ):
        raise TypeError(
            f"upper_limits must be True or False for each of the {shape[axis]} "
            f"frequencies, and not row numbers; got {given!r}"
        )
    return line_up("upper_limits", flags, shape, axis)
