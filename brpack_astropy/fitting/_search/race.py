"""Descents from several starts in each pixel, of which the lowest wins.

Most starts lead nowhere, or to a minimum that another has found. So all descend
together, and one gives up when it lags the lowest of its pixel by more than it can be
expected to gain: by its progress over the last few steps, or by its linear model.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.arrays import Array
from .._data.batches import each_array, put, select, take
from .._objective.objective import Objective
from .descent import HELD_STEPS, ROUNDING, Minimum, Progress, descend, is_dependent
from .unknowns import Unknowns

_SAME_MINIMUM = 1e-8  # of chi-squared: a later start must gain more than this to win
# These two are in units of chi-squared per degree of freedom.
_NEARLY_THERE = 0.1  # so near a minimum, the linear model says how low it is
_WORTHWHILE = 0.01  # a start that cannot win by this much is not followed


IsBarred = Callable[[Array, Array], Array]


def is_poor(chi2: Array, dof: Array, sigmas: float) -> Array:
    """Say where chi-squared is so many standard deviations above its mean.

    The cube root of chi2 / dof is nearly normal (Wilson & Hilferty 1931).
    """
    variance = 2 / (9 * np.maximum(dof, 1))
    return ~(chi2 < dof * (1 - variance + sigmas * np.sqrt(variance)) ** 3)


class Race:
    """The best minimum so far of each pixel, and where its first start has led."""

    def __init__(
        self,
        objective: Objective,
        unknowns: Unknowns,
        nearest: Minimum,
        is_held: Array,
        is_barred: IsBarred | None,
    ) -> None:
        """``is_barred`` takes pixels and values, and says which of them may not win."""
        self.objective, self._unknowns, self._is_barred = objective, unknowns, is_barred
        self._descend = partial(descend, objective, unknowns, is_held=is_held)
        self._is_held, self.nonlinear_rows = is_held, unknowns.nonlinear_rows
        self.nearest, self.best = nearest, each_array(np.copy, nearest)
        dof = objective.statistic.used - len(nearest.values)
        self.dof = np.maximum(dof, 0) + np.zeros(nearest.chi2.shape)

    def is_poor(self, sigmas: float) -> Array:
        """Say where the best fit's pulls are large. Without errors, any may be."""
        objective, chi2 = self.objective, self.best.chi2
        if not objective.statistic.is_quadratic:  # wide errors are no misfit
            predicted = self._unknowns.predict(objective, self.best.values)
            chi2 = chi2 - objective.statistic.normalization(predicted)
        return is_poor(chi2, self.dof, sigmas) | (not objective.has_errors)

    def run(
        self,
        owners: Array,
        starts: Array,
        patience: float,
        resumed: Array = np.empty(0, dtype=int),
    ) -> None:
        """Descend from nonlinear values, each in its pixel, and resume first starts.

        A start may lag by ``patience`` times its recent gain.
        """
        if not owners.size + resumed.size:
            return
        amplitudes = self.nearest.values[self._unknowns.amplitude_rows, owners]
        starts = np.hstack(
            [self.nearest.values[:, resumed], np.vstack([amplitudes, starts])]
        )
        owners, lowest = np.append(resumed, owners), self.best.chi2.copy()

        def gives_up(progress: Progress) -> Array:
            pixels, gain = owners[progress.members], progress.greatest_gain
            np.minimum.at(lowest, pixels, progress.chi2)
            lag = progress.chi2 - lowest[pixels]
            unit = progress.chi2 / (self.dof[pixels] + 1)
            is_beaten = (gain < _NEARLY_THERE * unit) & (lag > gain / 2)
            # A first start goes on to such a minimum, which may be worth a warning.
            is_beaten &= progress.members >= resumed.size
            hope = patience * progress.recent_gain - _WORTHWHILE * unit
            return is_beaten | (lag > np.maximum(hope, 0))

        ends = self._descend(starts, owners=owners, gives_up=gives_up)
        if resumed.size:
            put(self.nearest, resumed, select(ends, np.arange(resumed.size)))
        self._enter(owners, ends)

    @property
    def is_stuck(self) -> Array:
        """Say where the slopes cannot show that the best fit is a minimum."""
        return ~self.best.converged | is_dependent(self.best, self._unknowns).any(
            axis=0
        )

    def lowest_held(
        self, owners: Array, starts: Array, is_held: Array, optimism: float
    ) -> tuple[Array, Array]:
        """Descend with some parameters held. Return each pixel's best, if it is new.

        A start may lag by ``optimism`` times what its linear model can gain.
        """
        if not owners.size:
            return owners, starts
        lowest = self.best.chi2.copy()

        def gives_up(progress: Progress) -> Array:
            pixels = owners[progress.members]
            np.minimum.at(lowest, pixels, progress.chi2)
            return progress.chi2 - lowest[pixels] > optimism * progress.greatest_gain

        amplitudes = self.best.values[self._unknowns.amplitude_rows, owners]
        ends = self._descend(
            np.vstack([amplitudes, starts]),
            HELD_STEPS,
            owners=owners,
            is_held=is_held | self._is_held,
            gives_up=gives_up,
        )
        is_lowest = (ends.chi2 <= lowest[owners]) & (ends.chi2 < self.best.chi2[owners])
        return owners[is_lowest], ends.values[self.nonlinear_rows, is_lowest]

    def finish_nearest(self, pixels: Array) -> None:
        """Take the first start of some pixels to its end, however far it lags."""
        on = pixels[self.nearest.is_unfinished[pixels]]
        if on.size:
            ends = self._descend(self.nearest.values[:, on], owners=on)
            put(self.nearest, on, ends)
            self._enter(on, ends)

    def _enter(self, owners: Array, ends: Minimum) -> None:
        """Keep each pixel's lowest minimum. Of equal ones, the first that has ended."""
        best = self.best
        margin = _SAME_MINIMUM * ends.chi2 + take(
            ROUNDING * self.objective.statistic.signal, owners
        )
        handicap = np.where(best.is_unfinished[owners], -margin, margin)
        own = np.flatnonzero(ends.chi2 + handicap <= best.chi2[owners])
        if self._is_barred is not None and own.size:
            own = own[~self._is_barred(owners[own], ends.values[:, own])]
        lowest = np.full(best.chi2.shape, np.inf)
        np.minimum.at(lowest, owners[own], (ends.chi2 + margin)[own])
        own = own[ends.chi2[own] <= lowest[owners[own]]]
        own = own[np.argsort(ends.is_unfinished[own], kind="stable")]
        pixels, firsts = np.unique(owners[own], return_index=True)
        put(best, pixels, select(ends, own[firsts]))
