"""Multistart minimisation: descents from several starts, of which the lowest is kept.

Most starts lead to a poor minimum, or to one that another start has found. So all the
descents of a pixel advance together, and one is stopped as soon as it is unlikely to
end lowest. At each iteration, a descent has

    lag      its chi-squared, less the lowest that any descent of its pixel has reached;
    G        the greatest fall in chi-squared that its linearised model allows;
    recent   the fall over its last few successful steps;
    s^2      its reduced chi-squared, chi2 / (dof + 1), which makes the tests below
             independent of the size of the errors.

It is stopped if either

    G < 0.1 s^2  and  lag > G / 2                (it is about to end, and no lower), or
    lag > max(lag_factor * recent - 0.01 s^2, 0)       (it is too slow to catch up).

A descent that holds some parameters is stopped if lag > gain_margin * G.

The starts of all pixels form one batch. ``starts`` has the shape (nonlinear parameters,
starts), and ``owners``, of shape (starts,), gives the pixel of each.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..._core.arrays import Array
from .._data.batches import each_array, put, select, take
from .._objective.objective import Objective
from .descent import HELD_ITERATIONS, ROUNDING, Minimum, Progress, descend, is_dependent
from .unknowns import Unknowns

# Minima whose chi-squared differs by less than this fraction are equally low. It is 100
# times a descent's tolerance, so that rounding never chooses between two starts.
_SAME_MINIMUM = 1e-8
# The next two are in units of the reduced chi-squared. With less than this to gain, a
# descent is within a third of an error of its minimum, where its linear model holds.
_NEARLY_CONVERGED = 0.1
# A smaller gain moves a value by under a tenth of its error, and is not worth a
# descent.
_LEAST_USEFUL_GAIN = 0.01

#: Takes pixels and the values of a minimum for each, and says which may not be kept.
IsExcluded = Callable[[Array, Array], Array]


def is_poor(chi2: Array, dof: Array, sigmas: float) -> Array:
    """Say where chi-squared is so many standard deviations above its mean.

    The cube root of chi2 / dof is nearly normal (Wilson & Hilferty 1931).
    """
    variance = 2 / (9 * np.maximum(dof, 1))
    return ~(chi2 < dof * (1 - variance + sigmas * np.sqrt(variance)) ** 3)


class Multistart:
    """Runs descents in a batch of pixels, and keeps two results for each pixel.

    ``best`` is the lowest minimum so far, and ``nearest`` is where the first start has
    led. The nonlinear parameters that ``is_held`` marks never move.
    """

    def __init__(
        self,
        objective: Objective,
        unknowns: Unknowns,
        nearest: Minimum,
        is_held: Array,
        is_excluded: IsExcluded | None,
    ) -> None:
        self.objective = objective
        self.unknowns = unknowns
        self.nearest = nearest
        self.best = each_array(np.copy, nearest)
        dof = objective.statistic.used - len(nearest.values)
        self.dof = np.maximum(dof, 0) + np.zeros(nearest.chi2.shape)
        self._is_held = is_held
        self._is_excluded = is_excluded
        self._descend = partial(descend, objective, unknowns, is_held=is_held)

    def is_poor(self, sigmas: float) -> Array:
        """Say where the best fit is poor. Without errors, every fit counts as poor."""
        objective, chi2 = self.objective, self.best.chi2
        if not objective.statistic.is_quadratic:
            # Only the pulls measure the misfit, and not the logarithms of the errors.
            predicted = self.unknowns.predict(objective, self.best.values)
            chi2 = chi2 - objective.statistic.normalization(predicted)
        return is_poor(chi2, self.dof, sigmas) | (not objective.has_errors)

    @property
    def is_stuck(self) -> Array:
        """Say where the best fit has not converged, or has a singular Jacobian."""
        is_singular = is_dependent(self.best, self.unknowns).any(axis=0)
        return ~self.best.converged | is_singular

    def descend_from(
        self,
        owners: Array,
        starts: Array,
        lag_factor: float,
        resumed: Array = np.empty(0, dtype=int),
    ) -> None:
        """Descend from some starts, and keep any minimum that is lower than the best.

        A descent is stopped if it lags by over ``lag_factor`` times its recent gain.
        In the pixels ``resumed``, the unfinished descent of the first start goes on.
        """
        if not owners.size + resumed.size:
            return
        amplitudes = self.nearest.values[self.unknowns.amplitude_rows, owners]
        starts = np.hstack(
            [self.nearest.values[:, resumed], np.vstack([amplitudes, starts])]
        )
        owners = np.append(resumed, owners)
        lowest = self.best.chi2.copy()

        def should_stop(progress: Progress) -> Array:
            pixels, gain = owners[progress.members], progress.greatest_gain
            np.minimum.at(lowest, pixels, progress.chi2)
            lag = progress.chi2 - lowest[pixels]
            reduced_chi2 = progress.chi2 / (self.dof[pixels] + 1)
            ends_no_lower = (gain < _NEARLY_CONVERGED * reduced_chi2) & (lag > gain / 2)
            # The first start is taken to its minimum even so, because the user is
            # warned if that is a different one and nearly as low as the best.
            ends_no_lower &= progress.members >= resumed.size
            allowed_lag = (
                lag_factor * progress.recent_gain - _LEAST_USEFUL_GAIN * reduced_chi2
            )
            return ends_no_lower | (lag > np.maximum(allowed_lag, 0))

        ends = self._descend(starts, owners=owners, should_stop=should_stop)
        if resumed.size:
            put(self.nearest, resumed, select(ends, np.arange(resumed.size)))
        self._keep_lowest(owners, ends)

    def lowest_held(
        self, owners: Array, starts: Array, is_held: Array, gain_margin: float
    ) -> tuple[Array, Array]:
        """Descend with some parameters held, to find starts for a free descent.

        Return the pixels in which that has led below the best minimum, and the
        nonlinear values of the lowest such point. ``best`` is not changed.
        """
        if not owners.size:
            return owners, starts
        lowest = self.best.chi2.copy()

        def should_stop(progress: Progress) -> Array:
            pixels = owners[progress.members]
            np.minimum.at(lowest, pixels, progress.chi2)
            lag = progress.chi2 - lowest[pixels]
            return lag > gain_margin * progress.greatest_gain

        amplitudes = self.best.values[self.unknowns.amplitude_rows, owners]
        ends = self._descend(
            np.vstack([amplitudes, starts]),
            HELD_ITERATIONS,
            owners=owners,
            is_held=is_held | self._is_held,
            should_stop=should_stop,
        )
        is_lowest = (ends.chi2 <= lowest[owners]) & (ends.chi2 < self.best.chi2[owners])
        return owners[is_lowest], ends.values[self.unknowns.nonlinear_rows, is_lowest]

    def finish_nearest(self, pixels: Array) -> None:
        """Take the first start of some pixels to its minimum, however far it lags."""
        pixels = pixels[self.nearest.is_unfinished[pixels]]
        if pixels.size:
            ends = self._descend(self.nearest.values[:, pixels], owners=pixels)
            put(self.nearest, pixels, ends)
            self._keep_lowest(pixels, ends)

    def _keep_lowest(self, owners: Array, ends: Minimum) -> None:
        """Update each pixel's best minimum with the ends of some descents.

        Of equally low ones a finished descent is preferred, and then the earliest.
        """
        best = self.best
        rounding = take(ROUNDING * self.objective.statistic.signal, owners)
        margin = _SAME_MINIMUM * ends.chi2 + rounding
        required_gain = np.where(best.is_unfinished[owners], -margin, margin)
        kept = np.flatnonzero(ends.chi2 + required_gain <= best.chi2[owners])
        if self._is_excluded is not None and kept.size:
            kept = kept[~self._is_excluded(owners[kept], ends.values[:, kept])]

        lowest = np.full(best.chi2.shape, np.inf)
        np.minimum.at(lowest, owners[kept], (ends.chi2 + margin)[kept])
        kept = kept[ends.chi2[kept] <= lowest[owners[kept]]]
        kept = kept[np.argsort(ends.is_unfinished[kept], kind="stable")]
        pixels, firsts = np.unique(owners[kept], return_index=True)
        put(best, pixels, select(ends, kept[firsts]))
