"""Turning the arguments of one `Dataset` into `Measurements`.

`read_measurements` takes the steps, and the functions after it each read one argument:
the errors, bands, covariance, limits or beams. Only shapes and units are checked here.
The values are checked when a fit uses them.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array, as_float
from ..._core.bandpass import Bandpass
from ..._core.kelvins import named_kelvin
from ..._core.spectral_units import INTENSITY, per_hertz
from .alignment import align, order_along
from .containers import is_list, like_items_of, read, read_numbers
from .labels import flags_of, has_word
from .record import Grid, Record, is_lazy
from .spectral_axis import SLACK, DataGrid, pair_with_data, read_inputs
from .units import (
    Errors,
    Rows,
    is_per_beam,
    linear_unit,
    of_rows,
    scale_to_data,
    split_by_unit,
)
from .warning import warn

#: The fields of `Measurements` that may differ between pixels, ordered as in `Points`.
ARRAYS = "data", "error", "upper_error", "upper_limits", "lower_limits"
_SIGNS = {"upper_limits": "<", "lower_limits": ">"}
# A band misses its point's frequency if all but this fraction of its area lies to one
# side. It is not zero because measured bands have noise and leaks far from their
# centres. It only decides a warning, and its value is not critical.
_FAINT_WING = 1e-2
# The asymmetry allowed in a covariance, as a difference of correlation coefficients.
# It lets through the rounding of a matrix in single precision, which is about 1e-7.
_ASYMMETRY = 1e-6


class Measurements(NamedTuple):
    """Plain arrays in one unit, with frequency first and NaN for a masked value.

    The fields in `ARRAYS` broadcast to the shape (rows, *map shape), and may be dask
    arrays. Each input has the shape (rows,), and the covariance (rows, rows).
    """

    inputs: tuple[Array, ...]
    input_units: tuple[Any, ...]
    unit: Any
    kelvin: str | None
    bands: dict[int, Bandpass]
    data: Array = None
    error: Array = None
    upper_error: Array = None  # if there is one, ``error`` is the lower
    error_scale: float = 1.0  # from the error's own unit to the data's
    is_error_relative: bool = False
    covariance: Array = None
    upper_limits: Array = None
    lower_limits: Array = None
    has_scatter: bool = False  # a scatter is fitted, so errors may be missing
    beams: Array = None  # in sr, for each row
    was_in_air: bool = False  # if so, the inputs have been converted to vacuum
    rows: Array = None  # the row numbers in the dataset, which may have other parts
    grid: Any = None  # the `DataGrid` of the whole dataset
    name: str | None = None  # of the dataset, in a joint fit
    gain: float | None = None  # the width of the gain's prior
    offset: float | None = None  # the width of the offset's prior

    @property
    def has_errors(self) -> bool:
        return self.error is not None or self.covariance is not None or self.has_scatter

    @property
    def required_arrays(self) -> tuple[Array, ...]:
        """The arrays in which a NaN excludes a point from the fit."""
        if self.has_scatter or self.upper_error is not None:
            return (self.data,)
        return self.data, self.error

    @property
    def has_inputs(self) -> Array:
        """Which rows have all their inputs."""
        return ~np.isnan(self.inputs).any(axis=0)

    @property
    def has_data(self) -> Array:
        """Which rows have a value and an error in some pixel.

        A dask array is assumed to have them, so that it need not be computed.
        """
        has_data = self.has_inputs
        for array in self.required_arrays:
            if np.ndim(array) and not is_lazy(array):
                has_data &= np.isfinite(array).any(axis=tuple(range(1, array.ndim)))
        return has_data


def read_measurements(
    frequency: Any,
    data: Any,
    error: Any,
    *,
    lower_error: Any,
    upper_error: Any,
    covariance: Any,
    upper_limits: Any,
    lower_limits: Any,
    bandpass: Sequence[Any] | None,
    beam: Any,
    kelvin: str | None,
) -> list[Measurements]:
    """Read a dataset's arguments, and return a part for each group of like units."""
    if hasattr(frequency, "spectral_axis"):
        if data is not None:
            raise TypeError("a spectrum brings its own data: pass errors as error=...")
        frequency, data = frequency.spectral_axis, frequency
    if data is None:
        raise TypeError("data is needed, unless frequency is a spectrum or a cube")
    inputs = read_inputs(frequency)
    if not inputs.arrays[0].ndim:  # one point or one map, without an axis of frequency
        inputs = inputs.take(np.newaxis)
        data = [data]
    record = read("data", data)
    if not record.are_items_alike:
        raise ValueError("the maps in data must have one shape")
    inputs, grid = pair_with_data(inputs, record.grid)
    if grid.axis:
        record = record.in_one_unit([])

    bands = _read_bands(bandpass, *inputs.coordinate)
    errors = _read_errors(record, error, lower_error, upper_error)
    if len(errors) > 1 and covariance is not None:
        raise TypeError(
            "a covariance describes Gaussian errors, so it cannot go with lower_error "
            "and upper_error. For a shared calibration error, give the Dataset a gain "
            "instead."
        )
    groups = split_by_unit(
        np.moveaxis(record.numbers(), grid.axis, 0),
        record.item_units or [record.unit],
        [_line_up_errors(each, grid) for each in errors],
        inputs.coordinate,
        bands,
        kelvin,
    )
    limits = {"upper_limits": upper_limits, "lower_limits": lower_limits}
    for name, given in ({each.name: each for each in errors} | limits).items():
        if given is not None and record.ndim == 1:
            grid = grid.with_labels_of(read(name, given))
    if len(groups) > 1 and (not errors or covariance is not None):
        units = " and ".join(f"'{each.unit or u.one}'" for each in groups)
        if covariance is None:
            fault = "need errors: give error=..., or"
        else:
            fault = "can have no covariance:"
        raise u.UnitsError(
            f"data in the units {units} {fault} convert them to one unit"
        )
    if covariance is not None:
        covariance = _read_covariance(covariance, groups[0].unit, kelvin, grid.rows)
    given_limits = {name: each for name, each in limits.items() if each is not None}
    in_magnitudes = any(isinstance(each.unit, u.MagUnit) for each in groups)
    flags = {
        name: _read_limits(name, each, record, grid, given_limits, in_magnitudes)
        for name, each in given_limits.items()
    }
    if beam is None:
        beams = _beams_of_container(record, grid)
    else:
        beams = _read_beams(beam, grid, groups)
    return [
        Measurements(
            inputs=inputs.take(rows.numbers).arrays,
            input_units=inputs.units,
            unit=rows.unit,
            kelvin=None if len(groups) > 1 and named_kelvin(rows.unit) else kelvin,
            bands=_bands_of_rows(bands, rows.numbers),
            data=_copy_if_1d(rows.data),
            error=_copy_if_1d(rows.error),
            upper_error=_copy_if_1d(rows.upper_error),
            error_scale=rows.error_scale,
            is_error_relative=rows.is_error_relative,
            covariance=covariance,
            upper_limits=_copy_if_1d(of_rows(flags.get("upper_limits"), rows.numbers)),
            lower_limits=_copy_if_1d(of_rows(flags.get("lower_limits"), rows.numbers)),
            beams=None if beams is None else beams[rows.numbers],
            was_in_air=inputs.was_in_air,
            rows=rows.numbers,
            grid=grid,
        )
        for rows in groups
    ]


def _copy_if_1d(array: Array) -> Array:
    """Copy a 1-d array, in case the user changes it. Maps are too large to copy."""
    return np.array(array) if np.ndim(array) == 1 else array


def _bands_of_rows(bands: dict[int, Bandpass], rows: Array) -> dict[int, Bandpass]:
    if not bands:  # without this, reading 100,000 rows takes nine times as long
        return {}
    return {k: bands[row] for k, row in enumerate(rows) if row in bands}


def _read_errors(data: Record, error: Any, lower: Any, upper: Any) -> list[Record]:
    """Return no record, one of symmetric errors, or the lower and upper errors."""
    if lower is None and upper is None:
        record = _read_symmetric_errors(like_items_of(data, "error", error), data)
        return [] if record is None else [record]
    if error is not None:
        raise TypeError("give either error, or lower_error and upper_error")
    if lower is None or upper is None:
        raise TypeError("lower_error and upper_error must be given together")
    sides = {"lower_error": lower, "upper_error": upper}.items()
    return [read(name, like_items_of(data, name, given)) for name, given in sides]


def _read_symmetric_errors(error: Any, data: Record) -> Record | None:
    """Read symmetric errors.

    None, for the whole argument or for an item of a list, stands for the uncertainty
    that the data's container holds.
    """
    if error is None:
        return _uncertainty_of(data)
    if is_list(error) and any(each is None for each in error):
        if (len(error),) != data.grid.shape[:1]:
            raise ValueError(
                "a list of errors with None needs an item for each of the data's; "
                f"got {len(error)} for data of shape {data.grid.shape}"
            )
        error = [
            _uncertainty_of_item(data, k) if each is None else each
            for k, each in enumerate(error)
        ]
    return read("error", error)


def _uncertainty_of_item(data: Record, number: int) -> Any:
    is_listed = isinstance(data.uncertainty, list)
    uncertainty = data.uncertainty[number] if is_listed else data.uncertainty
    if uncertainty is None:
        raise TypeError(
            f"item {number} of error (counting from 0) is None, but that item of the "
            "data has no uncertainty of its own: give its error, or NaN to leave it out"
        )
    if is_listed:
        return uncertainty
    whole = read("the data's uncertainty", uncertainty)
    values = np.broadcast_to(whole.numbers(), data.grid.shape)[number]
    return Record(whole.name, values, Grid.plain(values.shape), whole.unit)


def _uncertainty_of(data: Record) -> Record | None:
    """Read the errors that the data's container brings, or those of a list's items."""
    uncertainty = data.uncertainty
    if isinstance(uncertainty, list):
        lacking = [k for k, each in enumerate(uncertainty) if each is None]
        if len(lacking) == len(uncertainty):
            return None
        if lacking:
            raise ValueError(
                f"the items {lacking} of data (counting from 0) have no uncertainty, "
                "but the others do: give them one, or pass error=... for all"
            )
    return None if uncertainty is None else read("the data's uncertainty", uncertainty)


def _line_up_errors(error: Record, grid: DataGrid) -> Errors:
    """Align errors with the data. A list along frequency keeps each row's unit."""
    if len(set(error.item_units)) > 1:
        items = np.arange(len(error.item_units)).reshape(-1, *[1] * (error.ndim - 1))
        values, items = grid.line_up(error, error.numbers(), items)
        if items.size == len(items):  # the list runs along frequency
            units = [error.item_units[k] for k in items.ravel()]
            return Errors(error.name, values, units)
        error = error.in_one_unit([])
    (values,) = grid.line_up(error, error.numbers())
    return Errors(error.name, values, [error.unit])


def _read_bands(
    bandpass: Sequence[Any] | None, x: Array, x_unit: Any
) -> dict[int, Bandpass]:
    """Return the band of each row that has one. Rows given one object share it."""
    if bandpass is None:
        return {}
    is_list_of_bands = np.iterable(bandpass) and all(
        band is None or (np.iterable(band) and not isinstance(band, u.Quantity))
        for band in bandpass
    )
    if not is_list_of_bands or len(bandpass) != len(x):
        raise ValueError(
            f"bandpass must hold, for each of the {len(x)} frequencies, a pair "
            "(frequency, transmission) or None"
        )
    hertz = checked("frequency", x, x_unit, FREQUENCY).values
    given = {row: band for row, band in enumerate(bandpass) if band is not None}
    by_id: dict[int, Bandpass] = {}
    for row, band in given.items():
        if id(band) not in by_id:
            try:
                by_id[id(band)] = Bandpass.read(*band)
            except (TypeError, ValueError) as error:
                raise type(error)(f"the band in row {row}: {error}") from None
    bands = {row: by_id[id(band)] for row, band in given.items()}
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
    below = band.weights[band.nu < (1 - SLACK) * hertz].sum()
    above = band.weights[band.nu > (1 + SLACK) * hertz].sum()
    return max(below, above) > 1 - _FAINT_WING


def _read_covariance(
    covariance: Any, unit: Any, kelvin: str | None, rows: Grid
) -> Array:
    if hasattr(covariance, "to_dense"):  # astropy's sparse Covariance
        covariance = covariance.to_dense() << (covariance.unit or u.one)
    record = read_numbers("covariance", covariance)
    (count,) = rows.shape
    scale = scale_to_data("covariance", record.unit, unit, kelvin, power=2)
    matrix = as_float(record.numbers()) * scale
    for number, axis in enumerate(record.grid.axes):
        if (order := order_along("covariance", axis, rows.axes[0])) is not None:
            matrix = matrix.take(order, number)
    if matrix.shape != (count, count):
        raise ValueError(
            f"covariance must have a row and a column for each of the {count} "
            f"frequencies; got shape {matrix.shape}"
        )
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(
        np.abs(matrix - matrix.T) > _ASYMMETRY * np.outer(deviations, deviations)
    ):
        raise ValueError("covariance must be symmetric")
    return matrix


def _read_limits(
    name: str,
    given: Any,
    data: Record,
    grid: DataGrid,
    kinds: Collection[str],
    in_magnitudes: bool,
) -> Array:
    """Read one kind of limit. ``kinds`` names all those that the user has given."""
    record = read(name, like_items_of(data, name, given))
    (count,) = grid.rows.shape
    _check_signs(record, kinds, in_magnitudes)
    others = tuple(sign for kind, sign in _SIGNS.items() if kind != name)
    flags = flags_of(record, (_SIGNS[name],), others)
    # A few zeros and ones could be row numbers, so they are not broadcast.
    is_plain = not any(axis.keys for axis in record.grid.axes)
    could_be_rows = record.ndim < 2 and record.values.dtype != bool and is_plain
    if (record.ndim == 0 and count > 1) or (could_be_rows and flags.size != count):
        raise TypeError(
            f"{name} must be True or False for each of the {count} "
            f"frequencies, and not row numbers; got {given!r}"
        )
    (aligned,) = grid.line_up(replace(record, values=flags), flags)
    return aligned


def _check_signs(record: Record, kinds: Collection[str], in_magnitudes: bool) -> None:
    """Raise or warn if a '<' or '>' would be ignored, or could mean either limit."""
    advice = (
        "Pass True and False: upper_limits where the source is fainter, and "
        "lower_limits where it is brighter."
    )
    if in_magnitudes and has_word(record, ">"):
        raise TypeError(
            f"{record.name} has the sign '>', which means brighter for a flux, but "
            f"fainter for a magnitude. {advice}"
        )
    for kind, sign in _SIGNS.items():
        if kind not in kinds and has_word(record, sign):
            raise TypeError(
                f"{record.name} has the sign {sign!r}, which marks {kind}. "
                + (advice if in_magnitudes else "Pass the column as both.")
            )
    if in_magnitudes and has_word(record, "<"):
        warn(f"The sign '<' is taken to mean fainter, even in magnitudes. {advice}")


def _beams_of_container(data: Record, grid: DataGrid) -> Array | None:
    """Return the beam of each row, as the data's container has it."""
    beams = data.beams
    if beams is None:
        return None
    if isinstance(data.uncertainty, list) and grid.axis:  # a list of spectra
        if np.any(beams != beams[0]):
            raise ValueError("the spectra in data have different beams: pass beam=...")
        beams = beams[0]
    return np.broadcast_to(np.ravel(beams), grid.rows.shape)


def _read_beams(beam: Any, grid: DataGrid, groups: Sequence[Rows]) -> Array:
    record = read_numbers("beam", beam)
    if record.unit is None or not record.unit.is_equivalent(u.sr):
        raise u.UnitConversionError(
            f"beam must be a solid angle or a radio_beam Beam; got '{record.unit}'. A "
            "Gaussian beam's is 1.133 times the product of its two full widths."
        )
    units = [linear_unit(each.unit) for each in groups]
    if not any(is_per_beam(each) or per_hertz(each) == INTENSITY for each in units):
        raise u.UnitsError(
            f"beam has no use for data in '{units[0]}': if they are per beam, give "
            "them a unit such as Jy / beam"
        )
    if record.ndim > 1 or record.values.size not in (1, *grid.rows.shape):
        raise ValueError(
            f"beam must be one beam, or one for each of the {grid.rows.shape[0]} "
            f"frequencies; got shape {record.grid.shape}"
        )
    beams = align("beam", record.grid, grid.rows)(record.numbers())
    return np.broadcast_to(record.unit.to(u.sr, as_float(beams)), grid.rows.shape)
