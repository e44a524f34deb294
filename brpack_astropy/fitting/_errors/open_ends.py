"""Finding the parameters that the data do not limit.

A parameter is *unconstrained*, and its range has an *open end*, if the models that fit
within one sigma, where chi-squared has risen by less than 1, take it

- to infinity, or to the upper edge of the model's domain;
- from one of its bounds to the other; or
- to zero, while an amplitude goes to infinity, as in a thin nebula.

That is a property of the set of those models, so no unit or reference frequency changes
it. To test it, the parameter is held at growing distances d from its best value v,
while the others descend. The trial values are

    v / (1 + d / |v|)    for a scale on its way to zero, which it thus never crosses;
    v + d or v - d       otherwise.

The last trial at an open end is kept as a *far point*, for ``degeneracy.py``.

Chi-squared may also be flat for a short way only, as when an edge may lie anywhere
between two points. The Hessian is singular on such a *plateau*, though the data limit
the parameter on both sides. Its ends are found by bisection, and the step to the
further one serves as the error.

Values and errors have the shape (unknowns, batch). When n parameters are scanned at
once, their 2 n *ends* are numbered with all the lower ones first.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.domain import LARGEST
from ...models._parameters.bounds import domain_of
from .._data.batches import dot, joined, select
from .._objective.foreign import suppress_model_errors
from .._objective.objective import Objective
from .._objective.parameters import Parameters, with_values
from .._search.descent import HELD_ITERATIONS, Minimum, Progress, descend, is_dependent
from .._search.unknowns import Unknowns, has_large_error

# An amplitude within this many conditional errors of zero is not detected, by the usual
# three-sigma rule.
_DETECTION = 3.0
# The factors by which d grows between trials. They trade the number of trials against
# how far the other parameters must follow in each: either limit below takes about five.
_GROWTH = 4.0
_GROWTH_TOWARD_ZERO = 30.0
# These three stand for infinity and zero, and their values are not critical. An end is
# open if it lies this many errors away, ten times more than ``degeneracy.py`` asks for;
_FAR_ERRORS = 100.0
# or if a scale has fallen by this factor,
_VANISHING_FACTOR = 1e6
# and an amplitude has still grown by this one in the last trial.
_DIVERGING_FACTOR = 4.0
# A plateau's width is sought between this share of the first distance that lay outside
# it, and all of that. Ten bisections of its logarithm then give it to 1.4%.
_NARROWEST_PLATEAU = 1e-6
_BISECTIONS = 10
# The least relative change in the whitened model that is trusted not to be numerical
# noise. It matters only for data that have next to no noise of their own.
_RESOLUTION = 1e-10
# A descent stops if it lies above the one-sigma level by this many times what it can
# expect to gain. To finish every descent slows a faint map by up to 70%.
_GAIN_MARGIN = 3.0
# A squared column below this is about to underflow, and to lose its digits.
_LEAST_SQUARE = 1e-290


class FarPoints(NamedTuple):
    """Points that fit within one sigma, each at the end of one parameter's range."""

    members: Array  # for each point, its member of the batch
    rows: Array  # for each point, the row of that parameter
    values: Array  # of the shape (unknowns, points)


class Trial(NamedTuple):
    """What has come of holding a parameter at a new value, for each of some ends."""

    rise: Array  # in chi-squared, in units in which one sigma is 1
    growth: Array  # the `amplitude_growth` since that end's last trial within one sigma


# It takes the numbers of some ends, and a value for each.
TryValues = Callable[[Array, Array], Trial]


class Ends(NamedTuple):
    """The result of a scan, with one row for the lower ends and one for the upper."""

    is_open: Array
    outside: Array  # the first value that the data rule out, or NaN if there was none


class _Paths(NamedTuple):
    """The way from the best value towards each end."""

    best: Array
    sign: Array
    is_toward_zero: Array
    distance: Array  # d, for the next trial
    last_distance: Array
    low: Array
    high: Array
    domain_edge: Array

    @property
    def bound(self) -> Array:
        return np.where(self.sign < 0, self.low, self.high)

    def trial_values(self) -> Array:
        shrunk = self.best / (1 + self.distance / np.abs(self.best))
        shifted = self.best + self.sign * self.distance
        values = np.where(self.is_toward_zero, shrunk, shifted)
        return np.clip(values, self.low, self.high)

    def is_last(self, values: Array) -> Array:
        """Say where the trial values are as far out as they will go."""
        return (values == self.bound) | ~(self.distance < self.last_distance)

    def is_open_at(self, values: Array, growth: Array) -> Array:
        """Say which ends are open, provided that these values fit within one sigma."""
        is_last = self.is_last(values)
        is_infinite = np.where(
            values == self.bound,
            values == self.domain_edge,
            is_last & ~self.is_toward_zero,
        )
        # Before the last trial, only an amplitude at the edge of its domain counts.
        has_diverged = growth > np.where(is_last, _DIVERGING_FACTOR, LARGEST)
        return is_infinite | (self.is_toward_zero & has_diverged)

    def further(self) -> "_Paths":
        factor = np.where(self.is_toward_zero, _GROWTH_TOWARD_ZERO, _GROWTH)
        return self._replace(distance=self.distance * factor)


class OutwardScan(NamedTuple):
    """Parameters to move away from their best values, with an element for each."""

    best: Array
    error: Array
    conditional_error: Array
    is_index: Array  # any other is a scale
    low: Array
    high: Array
    domain_edge: Array  # the greatest value at which the model is defined

    def find_ends(self, try_values: TryValues) -> Ends:
        """Go outwards until the data rule a value out, or the end proves to be open."""
        paths = self._paths()
        fits_throughout = paths.best == paths.bound
        is_open = np.zeros(fits_throughout.shape, dtype=bool)
        outside = np.full(fits_throughout.shape, np.nan)

        active = np.flatnonzero(~fits_throughout)
        is_first = True
        while active.size:
            path = select(paths, active)
            values = path.trial_values()
            rise, growth = try_values(active, values)
            is_inside = rise < 1
            is_open[active] = is_inside & path.is_open_at(values, growth)
            if not is_first:
                # An end is open too if the last trial fitted, and this one overflows.
                is_open[active] |= np.isinf(rise) & ~path.is_toward_zero
            fits_throughout[active] = is_inside & path.is_last(values)
            outside[active] = np.where(is_inside | ~np.isfinite(rise), np.nan, values)

            active = active[is_inside & ~fits_throughout[active] & ~is_open[active]]
            paths = paths.further()
            is_first = False

        spans_bounds = fits_throughout.reshape(2, -1).all(axis=0)
        return Ends(is_open.reshape(2, -1) | spans_bounds, outside.reshape(2, -1))

    def _paths(self) -> _Paths:
        both = OutwardScan(*(np.tile(field, 2) for field in self))
        sign = np.repeat([-1.0, 1.0], self.best.size)
        size = np.abs(both.best)
        scale = np.maximum(size, np.where(both.is_index, 1.0, both.conditional_error))
        scale = np.where(scale == 0, 1.0, scale)
        error = np.where(both.error > 0, both.error, scale)
        is_toward_zero = ~both.is_index & (sign * both.best < 0)
        return _Paths(
            best=both.best,
            sign=sign,
            is_toward_zero=is_toward_zero,
            # At two errors a parabola has risen by 4, which ends most scans at once.
            # But the others could not follow a first step of many times the scale.
            distance=np.minimum(2 * error, 3 * scale),
            last_distance=np.where(
                is_toward_zero, _VANISHING_FACTOR * size, _FAR_ERRORS * error
            ),
            low=both.low,
            high=both.high,
            domain_edge=both.domain_edge,
        )

    def find_plateau_ends(self, try_values: TryValues, outside: Array) -> Array:
        """Bisect towards the values in ``outside``, where both ends have one.

        Return the number of the further end of each plateau that has any width.
        """
        closed = np.flatnonzero(~np.isnan(outside).any(axis=0))
        if not closed.size:
            return closed
        ends = np.append(closed, closed + self.best.size)
        best = np.tile(self.best[closed], 2)
        far = outside[:, closed].ravel() - best
        near = _NARROWEST_PLATEAU * far
        has_width = np.zeros(far.shape, dtype=bool)
        for _ in range(_BISECTIONS):
            middle = far * np.sqrt(near / far)
            is_inside = try_values(ends, best + middle).rise < 1
            near = np.where(is_inside, middle, near)
            far = np.where(is_inside, far, middle)
            has_width |= is_inside
        further_side = np.abs(near).reshape(2, -1).argmax(axis=0)
        further_ends = closed + self.best.size * further_side
        return further_ends[has_width.reshape(2, -1).any(axis=0)]


def domain_edges(parameters: Parameters, indices: list[int]) -> Array:
    """Return the upper edge of each parameter's domain."""
    domains = (domain_of(parameters.all[index]) for index in indices)
    return np.array([high for _, high in domains])


def amplitude_growth(amplitudes: Array, before: Array, edges: Array) -> Array:
    """Return the greatest factor by which any of a member's amplitudes has grown.

    It is infinite if one has reached the edge of its domain.
    """
    factors = np.nan_to_num(np.abs(amplitudes) / before)
    return np.where(amplitudes >= edges, np.inf, factors).max(axis=0, initial=0.0)


class _Fit(NamedTuple):
    """A batch of minima, with their linear errors."""

    objective: Objective
    unknowns: Unknowns
    minimum: Minimum
    errors: Array
    conditional_errors: Array
    one_sigma: Array  # the rise in chi-squared that counts as one sigma


def explore_limits(
    objective: Objective,
    unknowns: Unknowns,
    effects: Array,
    minimum: Minimum,
    *,
    errors: Array,
    conditional_errors: Array,
    residual_variance: Array,
) -> tuple[FarPoints, FarPoints]:
    """Return a point for each open end, and one for the further end of each plateau.

    ``effects`` says which terms each nonlinear parameter changes, the baseline first.
    """
    signal = objective.statistic.signal
    numerical_noise = _RESOLUTION**2 * signal + _RESOLUTION**0.5 * minimum.chi2
    one_sigma = np.fmax(residual_variance, numerical_noise)
    fit = _Fit(objective, unknowns, minimum, errors, conditional_errors, one_sigma)

    is_flat = is_dependent(minimum, unknowns)
    rows, members = np.nonzero(_needs_scan(fit, effects, is_flat))
    if rows.size:
        open_ends, plateaus = _scan(fit, rows, members, is_flat[rows, members])
    else:
        open_ends = plateaus = FarPoints(members, rows, minimum.values[:, :0])
    if not objective.statistic.is_quadratic:
        open_ends = joined([open_ends, *_far_amplitudes(fit)])
    return open_ends, plateaus


def _needs_scan(fit: _Fit, effects: Array, is_flat: Array) -> Array:
    """Say which nonlinear parameters may be unconstrained.

    To scan them all would slow a map with one free index by 30%.
    """
    unknowns, values = fit.unknowns, fit.minimum.values
    amplitudes = unknowns.amplitude_rows
    needs_scan = is_flat | has_large_error(
        values, fit.errors, unknowns.is_index(values)
    )
    needs_scan[amplitudes] = False
    if unknowns.nonlinear:
        # A term that may be absent can have any shape, whatever its errors say.
        threshold = _DETECTION * fit.conditional_errors[amplitudes]
        is_detected = np.abs(values[amplitudes]) > threshold
        changes_baseline, changes_term = effects[:, :1], effects[:, 1:]
        is_seen = changes_baseline | (changes_term @ is_detected)
        needs_scan[unknowns.nonlinear_rows] |= ~is_seen
    return needs_scan & (fit.minimum.chi2 < np.inf)


def _scan(
    fit: _Fit, rows: Array, members: Array, is_flat: Array
) -> tuple[FarPoints, FarPoints]:
    """Return the open ends and the plateaus of some parameters of some members."""
    unknowns, values = fit.unknowns, fit.minimum.values
    edges = domain_edges(fit.objective.parameters, unknowns.indices)
    scan = OutwardScan(
        best=values[rows, members],
        error=fit.errors[rows, members],
        conditional_error=fit.conditional_errors[rows, members],
        is_index=unknowns.is_index(values)[rows, members],
        low=unknowns.low[rows, 0],
        high=unknowns.high[rows, 0],
        domain_edge=edges[rows],
    )
    members = np.tile(members, 2)
    points = FarPoints(members, np.tile(rows, 2), values[:, members])
    try_values = partial(_try_values, fit, edges[unknowns.amplitude_rows, None], points)
    with suppress_model_errors():
        ends = scan.find_ends(try_values)
        outside = np.where(is_flat, ends.outside, np.nan)
        plateau_ends = scan.find_plateau_ends(try_values, outside)
    return select(points, np.flatnonzero(ends.is_open)), select(points, plateau_ends)


def _try_values(
    fit: _Fit, amplitude_edges: Array, points: FarPoints, ends: Array, values: Array
) -> Trial:
    """Hold the parameter of each of some ends at a value, while the others descend.

    ``points`` has each end's latest trial within one sigma. The descent starts there,
    and replaces it if it too ends within one sigma.
    """
    members, rows, start = select(points, ends)
    start[rows, np.arange(ends.size)] = values
    least_chi2, one_sigma = fit.minimum.chi2[members], fit.one_sigma[members]
    level = least_chi2 + one_sigma
    held = _descend_to_level(fit, start, members, rows, level)
    is_inside = held.chi2 < level

    amplitudes = fit.unknowns.amplitude_rows
    amplitude_errors = fit.conditional_errors[amplitudes, members]
    # The error is added so that growth within the noise does not count.
    before = np.abs(points.values[amplitudes, ends]) + amplitude_errors
    growth = amplitude_growth(held.values[amplitudes], before, amplitude_edges)
    points.values[:, ends[is_inside]] = held.values[:, is_inside]

    # If a term has left the range of floating point, the data are not what stopped it.
    is_out_of_range = _is_out_of_range(held)[amplitudes] & (amplitude_errors > 0)
    rise = (held.chi2 - least_chi2) / one_sigma
    rise[is_out_of_range.any(axis=0) & ~is_inside] = np.inf
    return Trial(rise, growth)


def _descend_to_level(
    fit: _Fit, start: Array, members: Array, held_rows: Array, level: Array
) -> Minimum:
    """Descend until it is clear whether chi-squared can fall below a level."""

    def is_decided(progress: Progress) -> Array:
        excess = progress.chi2 - level[progress.members]
        gain = np.minimum(progress.greatest_gain, progress.recent_gain)
        return (excess < 0) | (excess > _GAIN_MARGIN * gain)

    nonlinear_rows = np.arange(len(start))[fit.unknowns.nonlinear_rows]
    return descend(
        fit.objective,
        fit.unknowns,
        start,
        HELD_ITERATIONS,
        owners=members,
        is_held=nonlinear_rows[:, None] == held_rows,
        should_stop=is_decided,
    )


def _is_out_of_range(minimum: Minimum) -> Array:
    """Say which columns of the Jacobian have underflowed or overflowed."""
    squares = dot(minimum.r_factor, minimum.r_factor)
    return ~((squares > _LEAST_SQUARE) & (squares < np.inf))


def _far_amplitudes(fit: _Fit) -> list[FarPoints]:
    """Return the points at which one amplitude alone is far off, yet the model fits.

    That needs a statistic that is not quadratic. For example, upper limits alone let an
    amplitude fall without end.
    """
    objective, unknowns, minimum = fit.objective, fit.unknowns, fit.minimum
    best = with_values(objective.values, unknowns.indices, minimum.values)
    memo = objective.new_memo()
    found = []
    for row, index in enumerate(unknowns.amplitudes):
        error = fit.conditional_errors[row]
        for sign in (-1, 1):
            values = minimum.values.copy()
            values[row] += sign * _FAR_ERRORS * error
            chi2 = objective.chi2(with_values(best, [index], [values[row]]), memo)
            is_allowed = ~unknowns.is_on_bound(values)[row] & (error > 0)
            members = np.flatnonzero(is_allowed & (chi2 < minimum.chi2 + fit.one_sigma))
            rows = np.full(members.size, row)
            found.append(FarPoints(members, rows, values[:, members]))
    return found
