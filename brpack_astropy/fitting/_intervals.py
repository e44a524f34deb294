"""Confidence intervals of a finished fit, from the profile likelihood.

This module keeps what is needed to fit again, and chooses among three cases.

- Without shared parameters, each pixel is profiled on its own. The method is at the top
  of ``_errors/profile.py``.
- A shared parameter is profiled by fitting the whole map again.
- A local parameter of such a map is profiled in its pixel, under a prior that stands
  for all the other pixels. For these two cases, see ``_shared/intervals.py``.

Limits have the shape (2, *map), with the lower ones first.
"""

from functools import partial

import numpy as np

from .._core.arrays import Array
from .._core.blocks import ignore_float_errors
from ._data.record import is_lazy
from ._errors.degeneracy import Degeneracy
from ._errors.outcome import Outcome
from ._errors.profile import no_limits, profile_limits
from ._objective.parameters import with_values
from ._objective.problem import Job, Layout
from ._search.blocks import for_each_block
from ._search.minimum import Search
from ._shared.errors import Sharing
from ._shared.intervals import local_limits, shared_limits


class Profile:
    """A fit with its data, which can be fitted again with one parameter held."""

    def __init__(self, job: Job, outcome: Outcome, sharing: Sharing | None) -> None:
        self._job = job
        self._sharing = sharing
        self._values = outcome.values
        self._covariance = outcome.covariance
        self._degeneracy = outcome.degeneracy if outcome.is_degenerate.any() else None
        self._checksum = _checksum(job.layout)

    @ignore_float_errors
    def __call__(self, name: str, level: float) -> tuple[Array, Array]:
        """Return maps of a parameter's lower and upper limit, at a confidence level."""
        from scipy.special import ndtri  # slow to import

        layout, parameters = self._job.layout, self._job.problem.parameters
        if _checksum(layout) != self._checksum:
            raise ValueError(
                "the data have been changed in place since the fit: fit again"
            )
        sigmas = ndtri((1 + level) / 2)
        index = parameters.names.index(name)
        row = parameters.free.index(index)
        error = np.sqrt(self._covariance[row, row])

        sharing = self._sharing
        if sharing is None:
            limits = self._independent_limits(error, index, sigmas)
        elif index in sharing.shared_map.regions.indices:
            limits = shared_limits(sharing, index, sigmas)
        else:
            values = self._values.reshape(len(self._values), -1)
            limits = local_limits(sharing, values, error.ravel(), index, sigmas)
        limits = limits.reshape(2, *layout.shape)

        if sigmas >= 1 and self._degeneracy is not None:
            bounds = np.array([parameters.low[index], parameters.high[index]])
            self._open_towards_far_points(limits, row, bounds)
        lower, upper = np.where(np.isnan(self._values[row]), np.nan, limits)
        return lower, upper

    def _independent_limits(self, error: Array, index: int, sigmas: float) -> Array:
        """Return both limits of a parameter, in a fit that shares none."""
        job = self._job
        problem, layout, free = job.problem, job.layout, job.problem.parameters.free
        others = [each for each in free if each != index]
        search = Search(problem.without_data(), others, 1, is_map=job.labels is None)
        best = with_values(layout.pixels.values, free, self._values)
        return for_each_block(
            problem,
            layout.with_arrays(values=best),
            search.unknowns,
            partial(profile_limits, search, index, sigmas),
            no_limits,
            error=error,
        )

    def _open_towards_far_points(self, limits: Array, row: int, bounds: Array) -> None:
        """Open a limit in place, if the error is infinite and a far point is beyond.

        A profile follows one valley, and the fit may know of another that never ends.
        Far points fit within one sigma, so they say nothing of narrower intervals.
        """
        degeneracy = Degeneracy.from_objects(self._degeneracy)
        if degeneracy is None:
            return
        where = degeneracy.where
        lower, upper = limits[:, where]
        far = degeneracy.far_points[..., row].T
        is_open = np.array([(far < lower).any(axis=0), (far > upper).any(axis=0)])
        is_open &= np.isinf(self._covariance[row, row][where])
        limits[:, where] = np.where(is_open, bounds[:, None], limits[:, where])


def _checksum(layout: Layout) -> list[int]:
    """Sum the bits of the maps, to notice a change. They are too large to be copied."""
    arrays = (array for points in layout.pixels.points for array in points)
    return [
        int(array.view(f"u{min(array.itemsize, 8)}").sum(dtype=np.uint64))
        for array in arrays
        if np.ndim(array) > 1 and not is_lazy(array)
    ]
