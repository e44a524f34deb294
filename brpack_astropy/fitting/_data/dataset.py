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

    Notes
    -----
    These rules also hold for the data that are passed straight to `fit`.

    Lists
        Each item of a list of data or errors can have its own unit, magnitudes and
        percent too. A magnitude is compared with the model in magnitudes, unless its
        error is a flux density. An error in another spectral unit than its data, such
        as Jy beside a flux per ångström, is converted at the point's frequency. That is
        refused for a point with a band, and for plain kelvin. None in a list of errors
        means that item's own uncertainty.

    Spectra and cubes
        The uncertainty of an ``NDData`` or a ``CCDData`` is used, as is any mask. To
        give the errors of a ``Spectrum`` or a ``SpectralCube`` yourself, write
        ``fit(model, spectrum, error=noise)``, where ``noise`` has the shape of the
        flux. Wavelengths that the WCS marks as in air (``AWAV``) are converted to
        vacuum, for the standard air of Ciddor (1996). Images are never reprojected, so
        `fit` warns if their WCS differ by more than half a pixel, or give different
        Stokes parameters.

    The data's own frequencies
        If you pass frequencies beside a cube, a ``DataArray`` or images that have their
        own, `fit` compares the two. If yours are the same in another order, each point
        gets its own, with a warning. Otherwise yours are used, with a warning if they
        run in another order or differ by more than 10%. A coordinate in a spectral unit
        is compared if it is the axis's own, has a name such as ``nu``, ``freq`` or
        ``wavelength``, or is within 10% of yours. One with such a name but no unit is
        compared by its order alone, on errors and limits too. A plane of a
        ``SpectralCube``, ``cube[k]``, does not keep its frequency, but ``cube[k:k +
        1]`` does. A cube in velocity gives the model velocities, so for this package's
        models pass ``cube.with_spectral_unit(u.GHz)``.

    xarray and pandas
        Give a ``DataArray`` or a ``Series`` its unit as ``data.attrs["units"]``. For a
        ``DataArray``, call ``fit(model, data.nu, data, error)``. Axes are paired by
        their names, in every argument and between datasets. The rows have the
        coordinates of both the data and the frequencies. Along an axis, values are
        paired by their coordinates only on firm evidence:

        - coordinates of the same name that overlap. In a map, the nearest pixel counts
          as the same one;
        - a named pandas index, or one of text or dates, that holds the labels;
        - a coordinate whose values are the frequencies, if it has a name such as
          ``nu``, ``freq`` or ``wavelength``, or is an index with a unit or without a
          name. Floats without a unit are read in the unit of the frequencies, or in Hz.
          Whole numbers need a unit.

        A partial overlap of the first two kinds is an error, unless neither coordinate
        is an index: two auxiliary coordinates that differ give a warning. Without firm
        evidence, values are paired by position. `fit` warns if something hints at
        another pairing, such as row numbers in another order, or band numbers that
        equal the frequencies. To match by such a coordinate, name the index with
        ``rename_axis``, rename the coordinate, or make frequencies floats. To keep the
        order, pass ``to_numpy()``.

        An error or a limit without names is in the order of its own data: those of its
        `Dataset`, or item k of a list of maps if it is item k of a list. The results
        have the axes of the data, or of the first map if there are several. So must any
        other array without names, such as one cube of errors beside a list of maps. A
        model's parameters keep no names, so give a map of starting or fixed values
        those axes yourself: ``index_map.transpose("y", "x")``.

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
