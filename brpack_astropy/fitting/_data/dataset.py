"""`Dataset`, one instrument's measurements, and the joining of several for a fit."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.blocks import ignore_float_errors
from ..._core.docstrings import shared_parameters
from .alignment import align, common_grid, leading_grid
from .containers import is_list, read_numbers
from .headers import is_velocity, stokes_names
from .measurements import ARRAYS, Measurements, read_measurements
from .record import SPECTRAL, VELOCITY, Grid
from .units import scale_between, scale_to_data
from .warning import warn


@shared_parameters
class Dataset:
    """One instrument's points or maps, for a joint `fit`.

    Each dataset has its own unit and kelvin, bands, limits and covariance. With a
    ``gain`` or an ``offset``, it is compared with ``gain * model + offset``. A single
    frequency needs no array, and its data are then one value or one map.

    Parameters
    ----------
    <measurements>
    gain : float or Quantity, optional
        The uncertainty of the calibration, such as ``0.05`` or ``5 * u.percent``. The
        factor is then fitted as ``gain_<name>``, under a prior of mean 1 and this
        width.
    offset : Quantity, optional
        The uncertainty of the zero level, in the data's unit. That level is then fitted
        as ``offset_<name>``, under a prior of mean 0 and this width. Either width may
        be infinite.
    name : str, optional
        For those parameters, for plots and for error messages. By default it is the
        dataset's place in the list, counting from 0.

    Attributes
    ----------
    name : str or None
        As given.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.fitting import Dataset, fit
    >>> from brpack_astropy.models import Synchrotron
    >>> vla = Dataset([1, 4] * u.GHz, [2, 0.5] * u.Jy, 1 * u.percent)
    >>> points = [100, 200] * u.MHz, [22, 11] * u.Jy, 0.1 * u.Jy
    >>> low = Dataset(*points, gain=0.2, name="low")
    >>> print(f"{fit(Synchrotron(1 * u.Jy), [vla, low]).values['gain_low']:.2f}")
    1.10
    """

    @ignore_float_errors
    def __init__(
        self,
        frequency: Any,
        data: Any = None,
        error: Any = None,
        *,
        lower_error: Any = None,
        upper_error: Any = None,
        covariance: Any = None,
        upper_limits: Any = None,
        lower_limits: Any = None,
        bandpass: Sequence[Any] | None = None,
        kelvin: str | None = None,
        beam: Any = None,
        gain: Any = None,
        offset: Any = None,
        name: str | None = None,
    ) -> None:
        self.name = None if name is None else str(name)
        with naming(self.name):
            parts = read_measurements(
                frequency,
                data,
                error,
                lower_error=lower_error,
                upper_error=upper_error,
                covariance=covariance,
                upper_limits=upper_limits,
                lower_limits=lower_limits,
                bandpass=bandpass,
                beam=beam,
                kelvin=kelvin,
            )
            if offset is not None and len(parts) > 1:
                raise u.UnitsError("an offset needs data in one unit")
            gain = _read_width("gain", gain, partial(scale_between, wanted=u.one))
            in_data = partial(scale_to_data, data_unit=parts[0].unit, kelvin=kelvin)
            offset = _read_width("offset", offset, in_data)
        self._parts = [part._replace(gain=gain, offset=offset) for part in parts]

    def __repr__(self) -> str:
        count = sum(len(part.data) for part in self._parts)
        shape = (count, *self._parts[0].data.shape[1:])
        return f"<Dataset {self.name!r} of shape {shape}>"


def _read_width(
    name: str, given: Any, scale: Callable[[str, Any], float]
) -> float | None:
    """Read the width of a prior. ``scale`` gives the factor that converts its unit."""
    if given is None:
        return None
    record = read_numbers(name, given)
    width = record.numbers()
    if np.size(width) != 1 or not width > 0:
        raise ValueError(
            f"{name} must be one positive width, or None if it is exact; got {given!r}"
        )
    return width.item() * scale(name, record.unit)


def gather(
    frequency: Any, *others: Any, has_scatter: bool, **options: Any
) -> list[Measurements]:
    """Return all the measurements, from datasets or from the arguments of one."""
    parts = _parts_of(frequency, *others, **options)
    parts = [part._replace(has_scatter=has_scatter) for part in parts]
    names = dict.fromkeys(part.name for part in parts)
    for name in names:
        its_parts = (part for part in parts if part.name == name)
        if len(names) > 1 and all(map(_is_blank, its_parts)):
            warn(f"The dataset {name!r} is left out: all of it is masked or NaN.")
    stokes = {codes for part in parts for codes in part.grid.grid.stokes}
    if len(stokes) > 1:
        warn(
            "By their WCS, the images hold different Stokes parameters: "
            f"{' and '.join(map(stokes_names, sorted(stokes)))}. They are fitted "
            "together all the same."
        )
    return parts


def _parts_of(frequency: Any, *others: Any, **options: Any) -> list[Measurements]:
    items = frequency if is_list(frequency) else [frequency]
    if not any(isinstance(item, Dataset) for item in items):
        return Dataset(frequency, *others, **options)._parts
    if not all(isinstance(item, Dataset) for item in items):
        raise TypeError("a list of datasets must hold nothing else")
    arguments = dict(zip(("data", "error"), others, strict=True)) | options
    if given := [name for name, each in arguments.items() if each is not None]:
        raise TypeError(f"give {' and '.join(given)} to each Dataset, not beside it")
    names = [str(k) if each.name is None else each.name for k, each in enumerate(items)]
    if len(set(names)) < len(names):
        raise ValueError(f"each dataset needs a name of its own; got {names}")
    return [
        part._replace(name=name)
        for name, dataset in zip(names, items, strict=True)
        for part in dataset._parts
    ]


def on_common_pixels(parts: list[Measurements]) -> tuple[list[Measurements], Grid]:
    """Line up the maps of all datasets, and return the grid of their pixels."""
    grids = [part.grid.pixels for part in parts]
    grid = common_grid(grids)
    other = f"dataset {parts[leading_grid(grids)].name}"
    lined_up = []
    alignments = {}
    for part, part_grid in zip(parts, grids, strict=True):
        with naming(part.name):
            if sorted(part_grid.shape) != sorted(grids[0].shape):
                raise ValueError(
                    f"all maps must have the same pixels; got shapes {grids[0].shape} "
                    f"and {part_grid.shape}"
                )
        if part.name not in alignments:
            name = f"the dataset {part.name!r}"
            alignments[part.name] = align(
                name, part_grid, grid, is_whole=True, other=other
            )
        arrays: dict[str, Any] = {
            key: alignments[part.name](array, leading=1)
            for key in ARRAYS
            if (array := getattr(part, key)) is not None
        }
        lined_up.append(part._replace(**arrays))
    return lined_up, grid


def _is_blank(part: Measurements) -> bool:
    arrays = (each for each in part.required_arrays if isinstance(each, np.ndarray))
    return any(np.isnan(each).all() for each in arrays)


@contextmanager
def naming(name: str | None) -> Iterator[None]:
    """Say which dataset an error about input belongs to."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if name is not None and len(error.args) == 1:
            error.args = (f"dataset {name!r}: {error.args[0]}",)
        raise


@contextmanager
def explaining_velocities(part: Measurements) -> Iterator[None]:
    """Add advice to the error if a model refuses a cube's velocities.

    They are not refused on reading, because some models take velocities.
    """
    try:
        yield
    except u.UnitConversionError as error:
        coordinates = part.grid.rows.axes[0].coordinates
        is_refused = str(error).startswith("frequency must be")
        if is_refused and VELOCITY in coordinates and is_velocity(part.input_units[0]):
            rest = "" if SPECTRAL in coordinates else ", rest_value=..."
            error.args = (
                f"{error}. Convert them with cube.with_spectral_unit(u.GHz{rest}) "
                f"or spectrum.with_spectral_axis_unit(u.GHz{rest})",
            )
        raise
