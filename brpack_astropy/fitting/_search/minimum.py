"""The global minimum of chi-squared for each spectrum, by a multistart search.

A *descent* is a local minimisation by the Levenberg-Marquardt method (``descent.py``).
The search descends from the user's start, and from as few other starts as it can, and
keeps the lowest minimum. It learns all it needs from the model's values, so it works
for any model. `Search` has a method for each of these steps.

1. Sort the parameters. *Amplitudes*, in which the model is linear, need no search: for
   given values of the other, *nonlinear* parameters they are solved exactly (variable
   projection: Golub & Pereyra 1973, SIAM J. Numer. Anal. 10, 413). See ``unknowns.py``
   and ``amplitudes.py``.
2. Descend from the user's start. That is the answer if only one term of the model can
   change its shape, and the data fit it well and determine that shape.
3. Otherwise spread some hundreds of *candidates*, or sets of nonlinear values, over the
   spectra that the model can make (``candidates.py``). Rank them by chi-squared without
   a descent (``scan.py``), and descend from the best few that are lower than their
   neighbours (``multistart.py``).
4. If chi-squared is still high, or the scan finds a second candidate that fits nearly
   as well, descend from more of the candidates.
5. If chi-squared is too high, hold each parameter in turn at its start while the others
   descend, and then free it. This keeps a fit from being worse than the same fit with
   that parameter fixed.
6. A descent cannot cross a jump in chi-squared, as when an edge passes a point, nor
   move a parameter that has no effect, such as the place of an edge with no depth. So
   if chi-squared is too high, or is flat in some direction, or the descent has not
   converged, hold each parameter at a series of values while the others descend (its
   *profile*), and descend from the lowest point.
7. If the user asks for more starts, descend from new candidates, without ranking them.
8. Free the centre and width of any spectral line (``lines.py``), which steps 2 to 7
   have held. On a wrong continuum a faint line gets no amplitude, and nothing would
   keep it from wandering off.
9. Refine a minimum that lies at a jump or a kink (``discontinuities.py``), or at which
   the bandpasses were integrated too coarsely (``short_bands.py``).

With ``starts=1``, steps 3 to 7 are left out. If the errors are correlated, steps 2 to 8
are taken twice, first without the correlations (`Search._search_near_data`). If no
errors were given, nothing shows that a fit is good, so chi-squared counts as too high.

No step looks at another pixel, or at a later step. So a pixel of a map gets what its
own fit would, in blocks of any size, and more starts are never worse.

Values have the shape (unknowns, pixels), with the amplitudes first, and chi-squared has
the shape (pixels,). A single spectrum is a batch of one pixel.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from ...models._base.spectral import has_kernel
from ...models._compounds import leaves
from .._data.batches import choose, dot, each_array, joined, put, select
from .._objective.foreign import suppress_model_errors
from .._objective.objective import Objective
from .descent import GAIN_MARGIN, Minimum, descend
from .discontinuities import refine_at_jumps, refine_at_kinks
from .least_squares import variances
from .lines import find_lines
from .multistart import IsExcluded, Multistart, is_poor
from .scan import Groups, Ranking, find_groups, rank_candidates
from .short_bands import ShortBands
from .unknowns import Unknowns, effects, find_unknowns, has_large_error

DEFAULT_STARTS = 32  # about the most descents that steps 2 to 5 take

# The numbers for steps 2 to 5 trade time against missed minima. They are the cheapest
# that miss under 0.5% of tests/search_problems.py and tests/random_problems.py.

# Step 2: the iterations after which the user's start pauses. It goes on in step 3,
# where it can be stopped if a candidate has overtaken it.
_FIRST_ITERATIONS, _FIRST_ITERATIONS_FOR_ONE_SHAPE = 6, 20
# Step 2: a term is no feature of the noise if its squared signal-to-noise ratio exceeds
# chi-squared by this factor.
_LEAST_SIGNIFICANCE = 10.0
# Step 2: the variance inflation factor of an amplitude, above which its term is so like
# the others that they can cancel.
_MOST_INFLATION = 10.0
# Step 3: how many candidates there are, for 1, 2, 3 and more nonlinear parameters.
_CANDIDATES = 256, 512, 512, 2048
_CANDIDATES_FOR_ONE_SHAPE = 32, 64, 256, 1024
# Steps 3 and 4: how many of them descend, for each nonlinear parameter.
_FEW_STARTS, _MORE_STARTS = 1, 6
# Step 3, and steps 4 to 6: how far a descent may lag. See `Multistart.descend_from`.
_SHORT_LAG, _LONG_LAG = 3.0, 20.0
# Chi-squared is "high" and "too high" at so many standard deviations above its mean,
# which a correct model reaches in 16% and in 0.02% of its fits.
_HIGH, _TOO_HIGH = 1.0, 3.5
# Step 4: the rise in chi-squared within which a fit is nearly as good, or two sigma.
_NEARLY_AS_GOOD = 4.0

# Step 6: the points of a profile, and of one that must find its way between jumps. They
# were tuned on tests/fitting/search/test_edges.py.
_PROFILE_POINTS, _FINE_PROFILE_POINTS = 24, 96
# Step 8: a damping well above 1, so that a line sets off along the gradient in short
# steps, and does not leap to another line.
_LINE_DAMPING = 10.0
# Correlations may raise the root mean square of the pulls by this much. A true common
# error moves all points by about one of their errors, so this is a limit of 3 sigma.
_MOST_EXTRA_DISTANCE = 3.0


class Found(NamedTuple):
    """What a search has found for each pixel."""

    minimum: Minimum  # the lowest
    nearest: Minimum  # the one to which the first start has led
    # Whether the model lies far from the data, and only their correlations keep its
    # chi-squared low. See `Search._search_near_data`.
    is_far_from_data: Array = np.False_


class Search:
    """Finds the minima of blocks of pixels, in some of the free parameters.

    The steps are those at the top of this module.
    """

    def __init__(
        self, objective: Objective, free: list[int], starts: int | None, *, is_map: bool
    ) -> None:
        """Step 1: sort the parameters. This uses the objective's model, but no data.

        ``is_map`` says that all blocks have the same frequencies, as those of a map or
        of one spectrum do, so that work on those frequencies can be kept.
        """
        self.unknowns = unknowns = find_unknowns(objective, free)
        parameters = objective.parameters
        self._bands = None
        self._constants = Memo()
        if is_map and len(parameters.free) > len(unknowns.amplitudes):
            if any(response.sampling.channels for response in objective.responses):
                self._bands = ShortBands(objective, unknowns)
            with suppress_model_errors():  # this fills the memo
                self.quick(objective).predict(parameters.probes(), self._constants)

        # Gains and the like are kept near their starts by priors, and need no scan.
        is_scanned = ~parameters.is_calibration(np.array(unknowns.nonlinear, dtype=int))
        self.starts = (starts or DEFAULT_STARTS) if is_scanned.any() else 1
        self.effects = effects(self.quick(objective), unknowns)
        self._lines = find_lines(
            self.quick(objective), unknowns, list(np.flatnonzero(is_scanned))
        )
        # Our own models are smooth in their parameters, so they are spared the test.
        is_ours = all(map(has_kernel, leaves(parameters.model)))
        self._may_jump = bool(unknowns.nonlinear) and not is_ours

        # The search is easier if only one term changes its shape, since no two can then
        # swap places. That does not hold for term 0, the baseline, which has no
        # amplitude to set its level.
        self._varied_terms = np.flatnonzero(self.effects[is_scanned].any(axis=0))
        self._has_one_shape = self._varied_terms.size == 1 and self._varied_terms[0] > 0
        counts = _CANDIDATES_FOR_ONE_SHAPE if self._has_one_shape else _CANDIDATES
        self._candidate_count = counts[min(is_scanned.sum(), len(counts)) - 1]

    def __call__(
        self, objective: Objective, start: Array, first: Array | None = None
    ) -> Found:
        """Find each pixel's lowest minimum, by steps 2 to 9.

        ``start`` is the user's. If ``first`` is given, step 2 descends from there.
        """
        first = start if first is None else first
        found = self._search_near_data(self.quick(objective), start, first)
        self._refine(objective, found.minimum)
        return found

    def nearest(self, objective: Objective, start: Array) -> Minimum:
        """Descend from one start, without a search."""
        return descend(self.quick(objective), self.unknowns, start)

    def quick(self, objective: Objective) -> Objective:
        """Return an objective that is cheaper to evaluate.

        It has few nodes in each band, which fits a map with bandpasses four times
        faster, and it keeps the results that no free parameter changes.
        """
        responses = self._bands.quick if self._bands else objective.responses
        return objective._replace(responses=responses, constants=self._constants)

    def _search_near_data(
        self, objective: Objective, start: Array, first: Array
    ) -> Found:
        """Take steps 2 to 8, but avoid the false minima that correlations can make.

        To blame the whole signal on a calibration error of 10% adds only 100 to
        chi-squared. That minimum is false, but for a poor model it may be the lowest.
        So a first search ignores the correlations. The second starts from its result,
        and accepts no candidate's minimum that lies much further from the data.
        """
        if not objective.statistic.is_correlated:
            return self._search(objective, start, first)

        # This chi-squared is not that of the data, so its size says nothing of the fit.
        independent = objective._replace(
            statistic=objective.statistic.without_correlations(), has_errors=False
        )
        uncorrelated = self._search(independent, start, first).minimum.values
        all_pixels = np.arange(start.shape[1])
        distances = partial(_distances_from_data, objective, self.unknowns)
        limit = distances(all_pixels, uncorrelated) + _MOST_EXTRA_DISTANCE

        def is_too_far(pixels: Array, values: Array) -> Array:
            return distances(pixels, values) > limit[pixels]

        found = self._search(objective, start, uncorrelated, is_too_far)
        return found._replace(
            is_far_from_data=is_too_far(all_pixels, found.minimum.values)
        )

    def _search(
        self,
        objective: Objective,
        start: Array,
        first: Array,
        is_excluded: IsExcluded | None = None,
    ) -> Found:
        """Take steps 2 to 8."""
        nearest, pixels = self._descend_from_start(objective, first)
        found = Found(nearest, nearest)
        if pixels.size:  # only these go on, and the multistart numbers them from zero
            multistart = Multistart(
                objective.take(pixels),
                self.unknowns,
                select(nearest, pixels),
                self._lines.is_held,
                None
                if is_excluded is None
                else lambda members, values: is_excluded(pixels[members], values),
            )
            self._try_other_starts(multistart, start[:, pixels])
            found = Found(each_array(np.copy, nearest), nearest)
            put(found, pixels, Found(multistart.best, multistart.nearest))
        return self._free_lines(objective, found)

    def _try_other_starts(self, multistart: Multistart, start: Array) -> None:
        """Take steps 3 to 7, each of which may improve ``multistart.best``."""
        # A model may refuse values that we have chosen, which is no fault of the user.
        with suppress_model_errors():
            groups, rankings = self._scan_candidates(multistart, start)
            self._descend_from_best_candidates(multistart, rankings)
            self._descend_from_more_candidates(multistart, rankings)
        poor_pixels = np.flatnonzero(multistart.is_poor(_TOO_HIGH))
        multistart.finish_nearest(poor_pixels)
        with suppress_model_errors():
            self._hold_each_at_start(multistart, start, poor_pixels)
            for each in groups:
                self._descend_from_profiles(multistart, each, start)
                self._descend_from_extra_starts(multistart, each)

    def _descend_from_start(
        self, objective: Objective, first: Array
    ) -> tuple[Minimum, Array]:
        """Step 2. Return where it has led, and the pixels that need other starts."""
        from_start = partial(
            descend, objective, self.unknowns, first, is_held=self._lines.is_held
        )
        if self.starts == 1:
            return from_start(), np.empty(0, dtype=int)
        has_one_shape = self._has_one_shape
        nearest = from_start(
            _FIRST_ITERATIONS_FOR_ONE_SHAPE if has_one_shape else _FIRST_ITERATIONS
        )
        if has_one_shape and self.starts <= DEFAULT_STARTS:
            return nearest, np.flatnonzero(~self._is_conclusive(objective, nearest))
        return nearest, np.arange(nearest.chi2.size)

    def _is_conclusive(self, objective: Objective, minimum: Minimum) -> Array:
        """Say where step 2 is enough, for a model in which one term changes shape.

        The fit must be good, the nonlinear parameters must have small errors, and that
        term must be both significant and unlike the others.
        """
        unknowns, values, chi2 = self.unknowns, minimum.values, minimum.chi2
        nonlinear, amplitudes = unknowns.nonlinear_rows, unknowns.amplitude_rows
        r_factor = minimum.r_factor
        dof = objective.statistic.used - len(values)
        is_good = minimum.converged & (dof > 0)
        if objective.has_errors:
            is_good &= ~is_poor(chi2, dof, _TOO_HIGH)

        variance = 1.0 if objective.has_errors else chi2 / dof
        errors = np.sqrt(variance * variances(r_factor[nonlinear, nonlinear]))
        is_index = unknowns.is_index(values)[nonlinear]
        is_vague = has_large_error(values[nonlinear], errors, is_index) | (errors == 0)

        (term,) = self._varied_terms
        row = term - 1  # of its amplitude
        squared_norm = dot(r_factor[row], r_factor[row])
        is_significant = values[row] ** 2 * squared_norm > _LEAST_SIGNIFICANCE * chi2
        inflation = squared_norm * variances(r_factor[amplitudes, amplitudes])[row]
        is_distinct = inflation < _MOST_INFLATION
        return is_good & ~is_vague.any(axis=0) & is_significant & is_distinct

    def _scan_candidates(
        self, multistart: Multistart, start: Array
    ) -> tuple[list[Groups], list[Ranking]]:
        """Step 3, first half: rank the candidates, for each group of pixels."""
        objective, count = multistart.objective, self._candidate_count
        groups = list(
            find_groups(objective, self.unknowns, self._varied_terms, start, count)
        )
        return groups, [
            rank_candidates(objective, each, multistart.nearest, count)
            for each in groups
        ]

    def _descend_from_best_candidates(
        self, multistart: Multistart, rankings: list[Ranking]
    ) -> None:
        """Step 3, second half. Any descent that step 2 has paused goes on too."""
        count = _FEW_STARTS * len(self.unknowns.nonlinear)
        pixels, starts = joined([each.best_minima(count) for each in rankings])
        paused = np.flatnonzero(multistart.nearest.is_unfinished)
        multistart.descend_from(pixels, starts, _SHORT_LAG, resumed=paused)

    def _descend_from_more_candidates(
        self, multistart: Multistart, rankings: list[Ranking]
    ) -> None:
        """Step 4: try more candidates where the fit is poor or ambiguous."""
        count = _MORE_STARTS * len(self.unknowns.nonlinear)
        is_high = multistart.is_poor(_TOO_HIGH if self._has_one_shape else _HIGH)
        chosen = [
            each.best(count, is_high[each.pixels] | _is_ambiguous(multistart, each))
            for each in rankings
        ]
        pixels, starts = joined(chosen)
        multistart.descend_from(pixels, starts, _LONG_LAG)

    def _hold_each_at_start(
        self, multistart: Multistart, start: Array, pixels: Array
    ) -> None:
        """Step 5. The others descend from their starts, and from their best values."""
        rows, count = self.unknowns.nonlinear_rows, len(self.unknowns.nonlinear)
        if not pixels.size or count == 1:
            return
        start, best = start[rows, pixels], multistart.best.values[rows, pixels]
        trials = [
            (pixels, np.where(is_held, start, others), is_held.repeat(pixels.size, 1))
            for others in (start, best)
            for is_held in np.eye(count, dtype=bool)[:, :, None]
        ]
        improved, starts = multistart.lowest_held(*joined(trials), gain_margin=np.inf)
        multistart.descend_from(improved, starts, _LONG_LAG)

    def _descend_from_profiles(
        self, multistart: Multistart, groups: Groups, start: Array
    ) -> None:
        """Step 6: take fine profiles from the start, then coarse ones from the best."""
        ranges = groups.ranges
        # A parameter without effect may have misled both the best fit and the ranges.
        # So the fine profiles go back to the user's start, and cover the whole grid.
        fine = {
            row: np.hstack([ranges.profile_values(row, _FINE_PROFILE_POINTS), grid])
            for row, (grid, _) in ranges.distributions.items()
        }
        _profile(multistart, groups, fine, start, multistart.is_stuck)
        coarse = {
            row: ranges.profile_values(row, _PROFILE_POINTS)
            for row in ranges.distributions
        }
        is_wanted = multistart.is_poor(_TOO_HIGH) | multistart.is_stuck
        _profile(multistart, groups, coarse, multistart.best.values, is_wanted)

    def _descend_from_extra_starts(
        self, multistart: Multistart, groups: Groups
    ) -> None:
        """Step 7. The rounds have a fixed size, so more starts only add to fewer."""
        for done in range(DEFAULT_STARTS, self.starts, DEFAULT_STARTS):
            count = min(DEFAULT_STARTS, self.starts - done)
            values = groups.ranges.candidates(self._candidate_count + done, count)
            shape = *groups.pixels.shape, count
            group, member, number = np.indices(shape).reshape(3, -1)
            multistart.descend_from(
                groups.pixels[group, member], values[:, group, number], np.inf
            )

    def _free_lines(self, objective: Objective, found: Found) -> Found:
        """Step 8, from both the nearest minimum and the lowest.

        A line that is far too wide gets no amplitude either, so its width is freed
        before its centre.
        """
        if not self._lines.is_held.any():
            return found
        damped = partial(descend, objective, self.unknowns, first_damping=_LINE_DAMPING)

        def freed(minimum: Minimum) -> Minimum:
            with_width = damped(minimum.values, is_held=self._lines.is_centre)
            return damped(with_width.values)

        nearest = freed(found.nearest)
        if found.minimum is found.nearest:
            return Found(nearest, nearest)
        best = freed(found.minimum)
        return Found(choose(best.chi2 < nearest.chi2, best, nearest), nearest)

    def _refine(self, objective: Objective, minimum: Minimum) -> None:
        """Step 9, in place. The objective is the one with the full bandpasses."""
        if self._may_jump:
            with suppress_model_errors():
                refine_at_jumps(self.quick(objective), self.unknowns, minimum)
        refine_at_kinks(self.quick(objective), self.unknowns, minimum)
        if self._bands:
            values = minimum.values
            pixels = np.flatnonzero(self._bands.have_failed(objective, values))
            if pixels.size:
                exact = descend(
                    objective, self.unknowns, values[:, pixels], owners=pixels
                )
                put(minimum, pixels, exact)


def _distances_from_data(
    objective: Objective, unknowns: Unknowns, pixels: Array, values: Array
) -> Array:
    """Return the root mean square of some pixels' pulls, a part at a time."""
    distances = []
    for members in objective.parts(pixels.size):
        part = objective.take(pixels[members])
        predicted = unknowns.predict(part, values[:, members])
        distances.append(part.statistic.distance(predicted))
    return np.concatenate(distances)


def _is_ambiguous(multistart: Multistart, ranking: Ranking) -> Array:
    """Say where the second candidate fits nearly as well as the best minimum."""
    first, second = ranking.chi2[..., 0], ranking.chi2[..., 1]
    # The scan's statistic is only roughly the true one, and may lie below it.
    best = np.minimum(multistart.best.chi2[ranking.pixels], first)
    reduced_chi2 = best / (multistart.dof[ranking.pixels] + 1)
    return second < best + _NEARLY_AS_GOOD * reduced_chi2


def _profile(
    multistart: Multistart,
    groups: Groups,
    held_values: dict[int, Array],
    origin: Array,
    is_wanted: Array,
) -> None:
    """Profile each parameter in some pixels, and descend from the lowest point.

    ``held_values`` has an array of shape (groups, points) for each parameter's row. At
    each of those points, the other parameters descend from ``origin``.
    """
    group, member = np.nonzero(is_wanted[groups.pixels])
    if not group.size:
        return
    pixels = groups.pixels[group, member]
    origin = origin[multistart.unknowns.nonlinear_rows, pixels]
    trials = []
    for row, values in held_values.items():
        pixel, point = np.nonzero(values[group] != origin[row, :, None])
        starts = origin[:, pixel]
        starts[row] = values[group[pixel], point]
        is_held = np.zeros(starts.shape, dtype=bool)
        is_held[row] = True
        trials.append((pixels[pixel], starts, is_held))
    improved, starts = multistart.lowest_held(*joined(trials), gain_margin=GAIN_MARGIN)
    multistart.descend_from(improved, starts, _LONG_LAG)
