"""Finding the least of a spectrum's minima.

1. *Amplitudes* need no search. For given *shapes*, which are all the other parameters,
   they are solved exactly (variable projection: Golub & Pereyra 1973, SIAM J. Numer.
   Anal. 10, 413). See ``amplitudes.py``.
2. Minima differ in where a turnover or a peak lies among the data's frequencies. So
   each is scanned across them, by the values that its model gives. See ``starts.py``.
3. Every start descends for a few steps. Those that are then lower than all before them
   descend to the end, and the least wins. See ``descent.py``.

No step looks at another pixel, or at a later start. So a pixel of a map gets what its
own fit would, in blocks of any size, and more starts are never worse.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import each_array, put, select
from .._objective.objective import POINTS_PER_BLOCK, Objective
from .descent import ROUNDING, Minimum, descend
from .short_bands import ShortBands
from .starts import Starts
from .unknowns import find_unknowns

_FIRST_STEPS = 15  # by which most descents show which minimum they are bound for
_MOST_STEPS = 400  # enough to follow a curved valley
_SAME_MINIMUM = 1e-8  # of chi-squared: a later start must gain more than this to win
_MOST_DRIFT = 3.0  # errors by which correlations may move a model off the data
_STARTS_IN_MEMORY = 32  # for each pixel of a full block


class Found(NamedTuple):
    """What a search has found for each member."""

    minimum: Minimum
    nearest: Minimum  # the one that the first start leads to
    is_adrift: Array = np.False_  # far from the data, which only correlations excuse


class Search:
    """Finds the minima of blocks of pixels, in some of the free parameters."""

    def __init__(
        self, objective: Objective, free: list[int], starts: int | None, *, is_map: bool
    ) -> None:
        """Prepare for an objective, of which the model matters but not the data.

        Short rules for bands pay in a map or a spectrum, whose rows never change.
        """
        self.unknowns = find_unknowns(objective, free)
        self.starts = Starts(objective.parameters, self.unknowns, starts)
        has_bands = any(response.sampling.channels for response in objective.responses)
        has_shapes = len(objective.parameters.free) > len(self.unknowns.amplitudes)
        self._bands = None
        if is_map and has_bands and has_shapes:
            self._bands = ShortBands(objective, self.unknowns)

    @property
    def points_per_block(self) -> int:
        """How many measurements it should be given at once."""
        return (
            POINTS_PER_BLOCK
            * _STARTS_IN_MEMORY
            // max(_STARTS_IN_MEMORY, self.starts.count)
        )

    def quick(self, objective: Objective) -> Objective:
        """Return the objective with short rules for its bands."""
        return (
            objective._replace(responses=self._bands.quick)
            if self._bands
            else objective
        )

    def __call__(self, objective: Objective, start: Array) -> Found:
        """Find each member's least minimum."""
        found = self._near_data(self.quick(objective), start)
        if self._bands:
            on = np.flatnonzero(
                self._bands.have_failed(objective, found.minimum.values)
            )
            self._go_on(objective, found.minimum, on, on)
        return found

    def nearest(self, objective: Objective, start: Array) -> Minimum:
        """Descend from one start alone."""
        return descend(self.quick(objective), self.unknowns, start, _MOST_STEPS)

    def _near_data(self, objective: Objective, start: Array) -> Found:
        """Keep to minima that are about as near the data as without correlations.

        To blame the whole signal on a calibration error of 10% adds only 100 to
        chi-squared. That minimum is false, but for a poor model it may be the least.
        """
        if not objective.noise.correlations:
            return self._least(objective, start)

        def distances(pixels: Array, values: Array) -> Array:
            parts = (
                (objective.take(pixels[p]), values[:, p])
                for p in objective.parts(pixels.size)
            )
            return np.concatenate(
                [o.noise.distance(self.unknowns.predict(o, v)) for o, v in parts]
            )

        pixels = np.arange(start.shape[1])
        independent = objective._replace(noise=objective.noise.without_shared_errors())
        guide = self._least(independent, start).minimum.values
        furthest = distances(pixels, guide) + _MOST_DRIFT
        best = self._least(
            objective, guide, lambda own, at: distances(own, at) > furthest[own]
        )
        return best._replace(
            is_adrift=distances(pixels, best.minimum.values) > furthest
        )

    def _least(
        self,
        objective: Objective,
        start: Array,
        is_barred: Callable[[Array, Array], Array] | None = None,
    ) -> Found:
        """Descend from every start of every pixel, and return each pixel's best."""
        batch, count = start.shape[1], self.starts.count
        if not self.unknowns.shapes:
            minimum = descend(objective, self.unknowns, start, 0)
            return Found(minimum, minimum)
        pixels, numbers = np.divmod(np.arange(batch * count), count)

        def first_steps(members: Array) -> Minimum:
            own = objective.take(pixels[members])
            at = self.starts(own, start[:, pixels[members]], numbers[members])
            return descend(own, self.unknowns, at, _FIRST_STEPS)

        def records() -> Array:
            chi2 = ends.chi2
            if is_barred and count > 1:
                chi2 = np.where(
                    is_barred(pixels, ends.values) & (numbers > 0), np.inf, chi2
                )
            return _is_record(chi2.reshape(batch, count), objective)

        ends = _in_parts(first_steps, objective.parts(pixels.size))
        on = np.flatnonzero(records().ravel() & ends.is_unfinished)
        self._go_on(objective, ends, on, pixels[on])
        winners = count - 1 - records()[:, ::-1].argmax(axis=1)
        firsts = np.arange(batch) * count
        return Found(select(ends, firsts + winners), select(ends, firsts))

    def _go_on(
        self, objective: Objective, ends: Minimum, members: Array, pixels: Array
    ) -> None:
        """Take some descents, each in its pixel, to their end."""
        if not members.size:
            return
        for part in objective.parts(members.size):
            own, at = objective.take(pixels[part]), ends.values[:, members[part]]
            put(ends, members[part], descend(own, self.unknowns, at, _MOST_STEPS))


def _in_parts(function: Callable[[Array], Minimum], parts: list[Array]) -> Minimum:
    return each_array(
        lambda *arrays: np.concatenate(arrays, axis=-1), *map(function, parts)
    )


def _is_record(chi2: Array, objective: Objective) -> Array:
    """Say which starts, along the second axis, are lower than all before them."""
    before = np.minimum.accumulate(chi2, axis=1)[:, :-1]
    margin = _SAME_MINIMUM * chi2[:, 1:] + ROUNDING * objective.noise.signal[:, None]
    return np.hstack(
        [np.ones((len(chi2), 1), dtype=bool), chi2[:, 1:] + margin < before]
    )
