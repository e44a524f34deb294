"""Reading measurements as observers have them."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._core.arguments import unpack
from .._core.arrays import Array, as_float, with_axes
from .._core.kelvins import parse_unit

_ROWS_NAMED = 10


class Measurements(NamedTuple):
    """Plain arrays, with NaN for a mask. All but ``x`` broadcast to ``data``.

    ``data`` and ``error`` may be dask arrays, and need not be float64.
    """

    x: Array
    x_unit: Any
    data: Array
    unit: Any
    error: Array | None
    error_scale: float  # from the error's own unit to the data's
    covariance: Array | None
    upper_limits: Array | None

    @property
    def has_errors(self) -> bool:
        return self.error is not None or self.covariance is not None


def read_measurements(
    frequency: Any, data: Any, error: Any, covariance: Any, upper_limits: Any
) -> Measurements:
    """Check shapes and units. Values are checked block by block, as they are used."""
    if data is None and hasattr(frequency, "spectral_axis"):
        frequency, data = frequency.spectral_axis, frequency
    if hasattr(data, "spectral_axis"):
        data, own_error = _from_spectrum(data)
        error = own_error if error is None else error
    if data is None:
        raise TypeError("data is needed, unless frequency is a specutils Spectrum")
    x, x_unit, _ = unpack("frequency", frequency)
    values, unit = _numbers("data", data)
    if x.ndim > 1 and x.size == len(x):  # as in bands[:, None]
        x = x.ravel()
    if x.ndim != 1 or values.shape[:1] != x.shape:
        raise ValueError(
            "frequency must be 1-d, and run along the first axis of data; got shapes "
            f"{x.shape} and {values.shape}"
        )

    # Errors of magnitudes are differences, in mag or dex.
    error_unit, scale = getattr(unit, "function_unit", unit), 1.0
    if error is not None:
        error, own_unit = _numbers("error", _standard_deviation(error))
        error = _along_frequency("error", error, values.shape)
        scale = _scale(
            "error", getattr(own_unit, "function_unit", own_unit), error_unit
        )
    if covariance is not None:
        covariance = _read_covariance(covariance, error_unit, len(x))
    if upper_limits is not None:
        upper_limits = np.asarray(np.ma.filled(upper_limits, False))
        if not np.isin(upper_limits, (0, 1)).all() or upper_limits.ndim == 0:
            raise TypeError("upper_limits must be True or False for each point")
        upper_limits = _along_frequency("upper_limits", upper_limits, values.shape)
    return Measurements(
        as_float(x), x_unit, values, unit, error, scale, covariance, upper_limits
    )


def refuse_rows(is_bad: Array, fault: str) -> None:
    """Raise an error that names the rows of a batch in which any point is bad."""
    rows = np.flatnonzero(is_bad.any(axis=1)).tolist()
    if rows:
        shown = [*map(str, rows[:_ROWS_NAMED]), *["..."] * (len(rows) > _ROWS_NAMED)]
        raise ValueError(
            f"{fault} in rows {', '.join(shown)} (counting from 0). Give those points "
            "an error, or mask them."
        )


def _from_spectrum(spectrum: Any) -> tuple[u.Quantity, u.Quantity | None]:
    flux, axis = spectrum.flux, getattr(spectrum, "spectral_axis_index", -1)
    if spectrum.mask is not None:
        flux = np.where(spectrum.mask, np.nan, flux)
    error = _standard_deviation(spectrum.uncertainty)
    if error is not None:
        error = np.moveaxis(error, axis, 0)
    return np.moveaxis(flux, axis, 0), error


def _standard_deviation(error: Any) -> Any:
    if not hasattr(error, "represent_as"):
        return error
    from astropy.nddata import StdDevUncertainty

    return error.represent_as(StdDevUncertainty).quantity


def _numbers(name: str, value: Any) -> tuple[Array, Any]:
    """Return the numbers and unit, leaving magnitudes and dask arrays as they are."""
    if hasattr(value, "dask"):
        return value, None
    if hasattr(getattr(value, "array", None), "dask"):  # a LazyQuantity
        return value._plain_array(), parse_unit(value.unit)
    raw, unit, _ = unpack(name, value)
    given = getattr(value, "unit", None)
    if isinstance(given, u.FunctionUnitBase):
        return given.from_physical(raw), given
    return raw, unit


def _along_frequency(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """Give an array the data's axes. One value for each frequency needs no others."""
    if values.shape == shape[:1]:
        values = values[(..., *[None] * (len(shape) - 1))]
    values = with_axes(values, len(shape))
    lengths = zip(values.shape, shape, strict=False)
    if values.ndim > len(shape) or any(own not in (1, n) for own, n in lengths):
        raise ValueError(
            f"{name} must have one value for each frequency, or broadcast to the data; "
            f"got shapes {values.shape} and {shape}"
            + ". Pass a matrix as covariance"
            * (name == "error" and len(shape) == 1)
        )
    return values


def _scale(name: str, unit: Any, wanted: Any) -> float:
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
    raw, own_unit, _ = unpack("covariance", covariance)
    matrix = as_float(raw) * _scale(
        "covariance", own_unit, None if unit is None else unit**2
    )
    if matrix.shape != (count, count):
        raise ValueError(
            f"covariance must have a row and a column for each of the {count} "
            f"frequencies; got shape {matrix.shape}"
        )
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-6 * np.outer(deviations, deviations)):
        raise ValueError("covariance must be symmetric")
    return matrix
