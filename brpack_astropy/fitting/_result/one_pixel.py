"""One pixel's part of a fitted map, taken without a copy of the map.

A source of a catalogue is a pixel too.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from ..._core.arrays import Array
from ..._core.blocks import ignore_float_errors
from ...models._astropy_workarounds.private_names import refresh_shapes
from ...models._base.plasma import LOWEST_FITTED
from ...models._compounds.tree import leaves
from ...models._parameters.checked import CheckedParameter
from .._data.batches import each_array
from .._data.measurements import ARRAYS, Measurements
from .._data.pixels import Map, Pixels, Points, flattened
from .._data.record import Grid, is_lazy
from .._errors.degeneracy import Degeneracy
from .._errors.outcome import Outcome
from .._intervals import Profile
from .._objective.names import branches
from .._objective.problem import Job
from .._shared.errors import Sharing
from .lookup import Index
from .spectrum import Spectrum, fitted_spectra

#: The two ends of a parameter's interval, from its name and a level.
Limits: TypeAlias = Callable[[str, float], tuple[Array, Array]]


def value_at(index: Index, values: Array) -> Array:
    """Return a pixel's number, from anything that broadcasts to the map."""
    if not np.ndim(values):
        return values
    missing = len(index) - values.ndim
    return _pixel_of(index[max(missing, 0) :], values).reshape(()).copy()[()]


def _pixel_of(index: Index, array: Array) -> Array:
    """Index the last axes, of which any may have length one. This copies nothing."""
    lengths = array.shape[array.ndim - len(index) :]
    own: Any = (0 if n == 1 else k for k, n in zip(index, lengths, strict=True))
    return array[..., *own]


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
    own = copy.deepcopy(model, memo)
    refresh_shapes(own)
    for name in own.param_names:
        if isinstance(parameter := getattr(own, name), CheckedParameter):
            parameter.was_masked &= bool(np.isnan(parameter.value))
    return own


def note_lowest_frequency(model: Model, spectra: list[Spectrum]) -> None:
    """Say where a pixel's own data began, in the terms that know it of the map's."""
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
        """Profile the whole map, which has a say in them, but only once."""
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
