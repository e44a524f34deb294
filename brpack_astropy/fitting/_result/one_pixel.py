"""``result[key]``: finding a pixel of a fitted map, and taking its part of the result.

The map is never copied. A source of a catalogue counts as a pixel too.
"""

import copy
import datetime
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from ..._core.arrays import Array
from ..._core.blocks import ignore_float_errors
from ...models._astropy_workarounds.private_names import refresh_shapes
from ...models._base.plasma import LOWEST_FITTED
from ...models._compounds import leaves
from ...models._parameters.checked import CheckedParameter
from .._data.batches import each_array
from .._data.labels import Labels
from .._data.measurements import ARRAYS, Measurements
from .._data.objects import as_label_text
from .._data.pixels import Map, Pixels, Points, flattened
from .._data.record import Grid, is_lazy
from .._errors.degeneracy import Degeneracy
from .._errors.outcome import Outcome
from .._intervals import Profile
from .._objective.names import branches
from .._objective.problem import Job
from .._shared.errors import Sharing
from .spectrum import Spectrum, fitted_spectra

Index: TypeAlias = tuple[int, ...]  # along each axis of a map, and never negative

_LABELS_SHOWN = 3
#: The two ends of a parameter's interval, from its name and a level.
Limits: TypeAlias = Callable[[str, float], tuple[Array, Array]]


def index_of(key: Any, shape: tuple[int, ...], sources: Labels | None) -> Index:
    """Return the place of a label, or of an index that may count from the end."""
    if not shape:
        raise TypeError(
            "this is the fit of one spectrum, which has no pixels or sources. For a "
            "parameter, use result.values[name] and result.errors[name]."
        )
    if type(key) is np.ndarray and not key.ndim:
        key = key[()]
    labels, unit = (None, None) if sources is None else (sources.values, sources.unit)
    # Where labels are numbers, a number is never a position: it could be both.
    has_numbers = isinstance(labels, np.ndarray) and labels.dtype.kind in "biuf"
    if labels is None or isinstance(key, tuple) or (_is_whole(key) and not has_numbers):
        return _position(key, shape)
    if isinstance(key, slice) or np.ndim(key):
        raise TypeError(
            "give one label at a time. For several sources, select rows of "
            "result.to_table()."
        )
    found = np.flatnonzero(_is_label(labels, unit, key))
    if not found.size:
        raise KeyError(_not_a_label(key, labels, unit, has_numbers=has_numbers))
    return (int(found[0]),)


def _is_whole(key: Any) -> bool:
    return isinstance(key, Integral) and not isinstance(key, bool | np.timedelta64)


def _position(key: Any, shape: tuple[int, ...]) -> Index:
    index = key if isinstance(key, tuple) else (key,)
    if not all(map(_is_whole, index)):
        raise TypeError(
            f"an index is a whole number for each axis of the shape {shape}; got "
            f"{key!r}. For whole maps, use result.values[name] and result.errors[name]."
        )
    if len(index) != len(shape):
        raise IndexError(
            f"an index needs one number for each axis of the shape {shape}; got {key!r}"
        )
    pairs = [(int(place), length) for place, length in zip(index, shape, strict=True)]
    if not all(-length <= place < length for place, length in pairs):
        raise IndexError(f"the index {key} is outside the shape {shape}")
    return tuple(place % length for place, length in pairs)


def _is_label(labels: Array, unit: Any, key: Any) -> Array:
    """Compare a key with every label. Dates may be given as text."""
    try:
        if not isinstance(labels, np.ndarray):
            return _is_time(labels, key)
        if isinstance(key, u.Quantity) and unit is not None:
            rounding = 0 if key.unit == unit else 2 * np.finfo(float).eps
            return np.isclose(labels, key.to_value(unit), rtol=rounding, atol=0)
        if labels.dtype.kind == "U" and isinstance(key, str | bytes):
            return labels == as_label_text(np.array(key))
        if labels.dtype.kind in "biuf" and isinstance(key, Real | np.bool_):
            return labels == key
        if labels.dtype.kind in "mM":
            return labels == _as_numpy_date(key, labels.dtype.type)
    except (TypeError, ValueError):  # it is no date, or in another kind of unit
        pass
    return False


def _is_time(labels: Any, key: Any) -> Array:
    if isinstance(key, str | float) and np.any(is_as_printed := labels.value == key):
        return is_as_printed & (np.sum(is_as_printed) == 1)
    return labels.isclose(type(labels)(key, scale=labels.scale))


def _as_numpy_date(key: Any, kind: type) -> Any:
    if hasattr(key, "to_numpy"):  # pandas' own have nanoseconds
        return key.to_numpy()
    return (
        kind(key) if isinstance(key, str | datetime.date | datetime.timedelta) else key
    )


def _not_a_label(key: Any, labels: Array, unit: Any, *, has_numbers: bool) -> str:
    first = ", ".join(map(str, labels[:_LABELS_SHOWN]))
    fault = f"{key!r} is not in result.labels, which begin with {first}."
    if has_numbers and _is_whole(key):
        return (
            f"{fault} Since they are numbers, a number is always a label. For the "
            "source at a position, use result[result.labels[position]]."
        )
    if has_numbers:
        return f"{fault} They are {'plain numbers' if unit is None else f'in {unit}'}."
    return fault


def value_at(index: Index, values: Array) -> Array:
    """Return a pixel's number, from anything that broadcasts to the map."""
    if not np.ndim(values):
        return values
    missing = len(index) - values.ndim
    return _pixel_of(index[max(missing, 0) :], values).reshape(()).copy()[()]


def _pixel_of(index: Index, array: Array) -> Array:
    """Index the last axes, of which any may have length one. This copies nothing."""
    lengths = array.shape[array.ndim - len(index) :]
    places: Any = (0 if n == 1 else k for k, n in zip(index, lengths, strict=True))
    return array[..., *places]


def model_at(index: Index, model: Model) -> Model:
    """Return a copy of a model, in which each map is replaced by a pixel's value."""
    # What is in the memo of `deepcopy` is used in place of a copy.
    memo: dict[int, Any] = {}
    for branch in branches(model):
        memo |= {id(array): array for array in _arrays_in(branch)}
        if not isinstance(branch, CompoundModel):
            for name in branch.param_names:
                arrays = _arrays_in(getattr(branch, name))
                memo |= {id(a): np.asanyarray(value_at(index, a)) for a in arrays}
    copied = copy.deepcopy(model, memo)
    refresh_shapes(copied)
    for name in copied.param_names:
        if isinstance(parameter := getattr(copied, name), CheckedParameter):
            parameter.was_masked &= bool(np.isnan(parameter.value))
    return copied


def note_lowest_frequency(model: Model, spectra: list[Spectrum]) -> None:
    """Replace the map's lowest frequency, where a term records it, by the pixel's."""
    for leaf in leaves(model):
        if spectra and LOWEST_FITTED in leaf.meta:
            nu = (each.x_unit.to(u.GHz, each.x, u.spectral()) for each in spectra)
            leaf.meta[LOWEST_FITTED] = min(map(np.min, nu)) * u.GHz


def _arrays_in(holder: object) -> list[Array]:
    return [each for each in vars(holder).values() if isinstance(each, np.ndarray)]


def degeneracy_at(index: Index, degeneracy: Degeneracy | None) -> Degeneracy | None:
    if degeneracy is None or not degeneracy.where[index]:
        return None
    where, *matrices = degeneracy
    row = np.count_nonzero(where.ravel()[: np.ravel_multi_index(index, where.shape)])
    return Degeneracy(np.array(True), *(each[[row]] for each in matrices))


class FittedData:
    """The data of a fitted map, which give each pixel its plot and its intervals."""

    def __init__(
        self,
        job: Job,
        parts: list[Measurements],
        outcome: Outcome,
        sharing: Sharing | None,
    ) -> None:
        self.profile = Profile(job, outcome, sharing)
        self.celestial_wcs = job.grid.celestial_wcs
        self._job, self._outcome = job, outcome
        blanks: dict[str, Any] = dict.fromkeys(ARRAYS)  # the layout holds them
        self._parts = [part._replace(**blanks) for part in parts]
        self._is_shared = sharing is not None
        self._whole_limits: dict[tuple[str, float], tuple[Array, Array]] = {}
        # The columns of a catalogue are copies, but maps are the user's own arrays.
        is_map = isinstance(job.layout, Map)
        self._checksums = _checksums(job.layout.pixels.points) if is_map else None

    @ignore_float_errors
    def at(self, index: Index) -> tuple[list[Spectrum], Limits | None]:
        """Return a pixel's points and limits, or neither if its data have changed."""
        layout = self._job.layout
        if isinstance(layout, Map):
            pixel = each_array(partial(_pixel_of, index), layout.pixels)
            if _checksums(pixel.points) != value_at(index, self._checksums):
                return [], None
        else:
            pixel = each_array(partial(_pixel_of, (0,)), layout.block(np.array(index)))
        pixel = each_array(lambda array: np.array(np.asarray(array)), pixel)
        outcome = Outcome(*(_pixel_of(index, each).copy() for each in self._outcome))
        spectra = [] if np.isnan(outcome.chi2) else self._spectra(pixel, outcome)
        if self._is_shared:
            return spectra, partial(self._shared_limits, index)
        job = self._job._replace(layout=Map(pixel), grid=Grid.plain(()))
        return spectra, Profile(job, outcome, None)

    def _spectra(self, pixel: Pixels, outcome: Outcome) -> list[Spectrum]:
        """Gather the points, as if only this pixel's rows had been given to `fit`."""
        problem, parts = copy.copy(self._job.problem), []
        responses, problem.responses = problem.responses, []
        for part, response, points in zip(
            self._parts, responses, pixel.points, strict=True
        ):
            part = part._replace(**{key: getattr(points, key) for key in ARRAYS})
            if (rows := points.rows) is not None:
                part = part._replace(inputs=tuple(x[rows] for x in part.inputs))
                factors = response.beam_factors
                response = response.at_rows(rows[:, None])._replace(
                    beam_factors=None if factors is None else factors[rows]
                )
            parts.append(part)
            problem.responses.append(response)
        return fitted_spectra(problem, flattened(pixel), parts, outcome)

    def _shared_limits(
        self, index: Index, name: str, level: float
    ) -> tuple[Array, Array]:
        """Return a pixel's limits, from a profile of the whole map that is kept."""
        if (name, level) not in self._whole_limits:
            self._whole_limits[name, level] = self.profile(name, level)
        low, high = self._whole_limits[name, level]
        return low[index], high[index]


def _checksums(datasets: list[Points]) -> Array:
    """Sum the bits of each pixel's points, except those that dask holds."""
    total: Array = np.zeros((), dtype=np.uint64)
    for array in (each for points in datasets for each in points):
        if np.ndim(array) and not is_lazy(array):
            numbers = array if array.itemsize <= 8 else array.astype(float)
            bits = numbers.view(f"u{numbers.itemsize}")
            total = np.add(total, bits.sum(axis=0, dtype=np.uint64))
    return total
