"""Finding the least of a spectrum's minima, for any model.

1. *Amplitudes* need no search. For given values of the other, *nonlinear* parameters
   they are solved exactly (variable projection: Golub & Pereyra 1973, SIAM J. Numer.
   Anal. 10, 413). See ``unknowns.py`` and ``amplitudes.py``.
2. The user's start descends to its nearest minimum (``descent.py``). That is the answer
   if only one term can change its shape, and the data fit it well and fix that shape.
3. Otherwise some hundreds of candidates cover the spectra that the model can make
   (``candidates.py``). They are ranked without a descent (``scan.py``), and the best
   few that are local minima descend too (``race.py``).
4. If chi-squared is still high, or the scan finds other fits nearly as good, more of
   the candidates descend.
5. If chi-squared is too high, each parameter in turn is held at its start while the
   others descend. So to free a parameter does not make a fit worse.
6. A descent cannot cross a jump in chi-squared, as when an edge passes a point, nor
   move a parameter that has no effect, such as the place of an edge with no depth. So
   if chi-squared is too high, or is flat in some direction, each parameter is held at
   a series of values while the others descend: its *profile*.
7. If the user asks for more starts, further candidates descend, whatever their rank.

A line (``lines.py``) keeps its place and width until the best of all these is found. On
a wrong continuum a faint line has no amplitude, and nothing would keep it from
wandering. Nor has it one if it is far too wide, so its width is freed before its place.

No step looks at another pixel, or at a later step. So a pixel of a map gets what its
own fit would, in blocks of any size, and more starts are never worse.

The numbers below are the cheapest that miss under 0.5% of the problems in
``tests/search_problems.py`` and ``tests/random_problems.py``.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from ...models._base.spectral import has_kernel
from ...models._compounds.tree import leaves
from .._data.batches import choose, dot, each_array, joined, put, select
from .._objective.foreign import suppress_model_errors
from .._objective.objective import Objective
from .descent import OPTIMISM, Minimum, descend
from .discontinuities import settle_jumps, settle_kinks
from .least_squares import variances
from .lines import find_lines
from .race import IsBarred, Race, is_poor
from .scan import Groups, Ranking, find_groups, rank_candidates
from .short_bands import ShortBands
from .unknowns import effects, find_unknowns, has_large_error

DEFAULT_STARTS = 32  # about the most descents that steps 2 to 5 take
# For one, two, three and more nonlinear parameters.
_CANDIDATES_FOR_ONE_SHAPE = 32, 64, 256, 1024
_CANDIDATES = 256, 512, 512, 2048
_PROFILE_STEPS, _FINE_PROFILE_STEPS = 24, 96  # the second where chi-squared jumps
_CAUTIOUS = 10.0  # a damping that starts a line off along the gradient, in short steps
# Standard deviations of chi-squared above its mean, at which a fit counts as poor.
_HIGH, _TOO_HIGH = 1.0, 3.5
_NEARLY_AS_GOOD = 4.0  # in chi-squared
_DOMINANT = 10.0  # times chi-squared: a term that explains more is no feature of noise
_ALIKE = 10.0  # the inflation of a variance by terms so alike that they can cancel
_MOST_DRIFT = 3.0  # errors by which correlations may move a model off the data


class _Round(NamedTuple):
    starts: int  # for each nonlinear parameter
    patience: float  # see `Race.run`


_FIRST_ROUND, _SECOND_ROUND = _Round(1, 3.0), _Round(6, 20.0)


class Found(NamedTuple):
    """What a search has found for each member."""

    minimum: Minimum
    nearest: Minimum  # where the first start has led
    is_adrift: Array = np.False_  # far from the data, which only correlations excuse


class Search:
    """Finds the minima of blocks of pixels, in some of the free parameters."""

    def __init__(
        self, objective: Objective, free: list[int], starts: int | None, *, is_map: bool
    ) -> None:
        """Prepare for an objective, of which the model matters but not the data.

        In a map or a spectrum the rows never change, so work on them can be kept.
        """
        self.unknowns = unknowns = find_unknowns(objective, free)
        parameters = objective.parameters
        self._bands, self._constants = None, Memo()
        if is_map and len(parameters.free) > len(unknowns.amplitudes):
            if any(response.sampling.channels for response in objective.responses):
                self._bands = ShortBands(objective, unknowns)
            with suppress_model_errors():
                self.quick(objective).predict(parameters.probes(), self._constants)

        self.effects = effects(self.quick(objective), unknowns)
        is_scanned = ~parameters.is_calibration(np.array(unknowns.nonlinear, dtype=int))
        self._is_centre, self._is_line = find_lines(
            self.quick(objective), unknowns, list(np.flatnonzero(is_scanned))
        )
        # Our own models are smooth in their parameters, so they are spared the test.
        is_ours = all(map(has_kernel, leaves(parameters.model)))
        self._may_jump = bool(unknowns.nonlinear) and not is_ours
        self.starts = (starts or DEFAULT_STARTS) if is_scanned.any() else 1
        self.varied_terms = np.flatnonzero(self.effects[is_scanned].any(axis=0))
        # Terms can take each other's place, and a baseline's level must be found too.
        self._has_one_shape = self.varied_terms.size == 1 and self.varied_terms[0] > 0
        counts = _CANDIDATES_FOR_ONE_SHAPE if self._has_one_shape else _CANDIDATES
        self._candidates = counts[min(is_scanned.sum(), len(counts)) - 1]

    def quick(self, objective: Objective) -> Objective:
        """Return the objective with short rules for its bands, and its constants."""
        responses = self._bands.quick if self._bands else objective.responses
        return objective._replace(responses=responses, constants=self._constants)

    def __call__(
        self, objective: Objective, start: Array, first: Array | None = None
    ) -> Found:
        """Find each member's least minimum.

        ``start`` is the user's. If ``first`` is given, the first descent is from there.
        """
        first = start if first is None else first
        found = self._near_data(self.quick(objective), start, first)
        if self._may_jump:
            with suppress_model_errors():
                settle_jumps(self.quick(objective), self.unknowns, found.minimum)
        settle_kinks(self.quick(objective), self.unknowns, found.minimum)
        if self._bands:
            values = found.minimum.values
            on = np.flatnonzero(self._bands.have_failed(objective, values))
            if on.size:
                exact = descend(objective, self.unknowns, values[:, on], owners=on)
                put(found.minimum, on, exact)
        return found

    def nearest(self, objective: Objective, start: Array) -> Minimum:
        """Descend from one start alone."""
        return descend(self.quick(objective), self.unknowns, start)

    def _near_data(self, objective: Objective, start: Array, first: Array) -> Found:
        """Keep to minima that are about as near the data as without correlations.

        To blame the whole signal on a calibration error of 10% adds only 100 to
        chi-squared. That minimum is false, but for a poor model it may be the least.
        """
        if not objective.statistic.is_correlated:
            return self._least(objective, start, first)

        def distances(pixels: Array, values: Array) -> Array:
            parts = (
                (objective.take(pixels[p]), values[:, p])
                for p in objective.parts(pixels.size)
            )
            return np.concatenate(
                [o.statistic.distance(self.unknowns.predict(o, v)) for o, v in parts]
            )

        # Its chi-squared is not that of the data, so only the scatter can judge it.
        independent = objective._replace(
            statistic=objective.statistic.without_correlations(), has_errors=False
        )
        pixels = np.arange(start.shape[1])
        guide = self._least(independent, start, first).minimum.values
        furthest = distances(pixels, guide) + _MOST_DRIFT
        best = self._least(
            objective, start, guide, lambda own, at: distances(own, at) > furthest[own]
        )
        is_adrift = distances(pixels, best.minimum.values) > furthest
        return best._replace(is_adrift=is_adrift)

    def _least(
        self,
        objective: Objective,
        start: Array,
        first: Array,
        is_barred: IsBarred | None = None,
    ) -> Found:
        """Take the steps at the top of this module."""
        found = self._with_lines_held(objective, start, first, is_barred)
        if not self._is_line.any():
            return found
        free = partial(descend, objective, self.unknowns, first_damping=_CAUTIOUS)

        def release(values: Array) -> Minimum:
            return free(free(values, is_held=self._is_centre).values)

        nearest = release(found.nearest.values)
        if found.minimum is found.nearest:
            return Found(nearest, nearest)
        best = release(found.minimum.values)
        return Found(choose(best.chi2 < nearest.chi2, best, nearest), nearest)

    def _with_lines_held(
        self,
        objective: Objective,
        start: Array,
        first: Array,
        is_barred: IsBarred | None,
    ) -> Found:
        if self.starts == 1:
            nearest = descend(objective, self.unknowns, first, is_held=self._is_line)
            return Found(nearest, nearest)
        # A start that is bound for a poor minimum is soon overtaken by a candidate.
        steps = 20 if self._has_one_shape else 6
        nearest = descend(objective, self.unknowns, first, steps, is_held=self._is_line)
        is_open = np.ones(nearest.chi2.shape, dtype=bool)
        if self._has_one_shape and self.starts <= DEFAULT_STARTS:
            is_open = ~self._is_conclusive(objective, nearest)
        on = np.flatnonzero(is_open)
        if not on.size:
            return Found(nearest, nearest)
        race = Race(
            objective.take(on),
            self.unknowns,
            select(nearest, on),
            self._is_line,
            is_barred and (lambda own, at: is_barred(on[own], at)),
        )
        self._from_candidates(race, start[:, on])
        found = Found(each_array(np.copy, nearest), nearest)
        put(found, on, Found(race.best, race.nearest))
        return found

    def _is_conclusive(self, objective: Objective, minimum: Minimum) -> Array:
        """Say where the varied term fits well, stands out, and has small errors."""
        unknowns, values, chi2 = self.unknowns, minimum.values, minimum.chi2
        dof, rows = objective.statistic.used - len(values), unknowns.nonlinear_rows
        variance = 1.0 if objective.has_errors else chi2 / dof
        errors = np.sqrt(variance * variances(minimum.r_factor[rows, rows]))
        is_index = unknowns.is_index(values)[rows]
        is_vague = has_large_error(values[rows], errors, is_index) | (errors == 0)

        row, rows = self.varied_terms[0] - 1, unknowns.amplitude_rows
        square = dot(minimum.r_factor[row], minimum.r_factor[row])
        is_bright = values[row] ** 2 * square > _DOMINANT * chi2
        is_distinct = square * variances(minimum.r_factor[rows, rows])[row] < _ALIKE
        is_good = minimum.converged & is_bright & is_distinct & (dof > 0)
        if objective.has_errors:
            is_good &= ~is_poor(chi2, dof, _TOO_HIGH)
        return is_good & ~is_vague.any(axis=0)

    def _from_candidates(self, race: Race, start: Array) -> None:
        objective, count = race.objective, len(self.unknowns.nonlinear)
        with suppress_model_errors():
            groups = list(
                find_groups(
                    objective, self.unknowns, self.varied_terms, start, self._candidates
                )
            )
            rankings = [
                rank_candidates(objective, each, race.nearest, self._candidates)
                for each in groups
            ]
            starts = [
                each.best_minima(_FIRST_ROUND.starts * count) for each in rankings
            ]
            unfinished = np.flatnonzero(race.nearest.is_unfinished)
            race.run(*joined(starts), _FIRST_ROUND.patience, unfinished)

            is_open = race.is_poor(_TOO_HIGH if self._has_one_shape else _HIGH)
            starts = [
                each.best(
                    _SECOND_ROUND.starts * count,
                    is_open[each.pixels] | _has_alternatives(race, each),
                )
                for each in rankings
            ]
            race.run(*joined(starts), _SECOND_ROUND.patience)

        poor = np.flatnonzero(race.is_poor(_TOO_HIGH))
        race.finish_nearest(poor)
        with suppress_model_errors():
            if poor.size and count > 1:
                _hold_each_at_start(race, start, poor)
            for each in groups:
                _from_profiles(race, each, start)
                self._from_further_candidates(race, each)

    def _from_further_candidates(self, race: Race, groups: Groups) -> None:
        """Run them in batches of a fixed size, so that more only add to fewer."""
        for done in range(DEFAULT_STARTS, self.starts, DEFAULT_STARTS):
            count = min(DEFAULT_STARTS, self.starts - done)
            values = groups.ranges.candidates(self._candidates + done, count)
            group, member, number = np.indices((*groups.pixels.shape, count)).reshape(
                3, -1
            )
            race.run(groups.pixels[group, member], values[:, group, number], np.inf)


def _hold_each_at_start(race: Race, start: Array, pixels: Array) -> None:
    """Take step 5. The others descend from their starts, and from their best values."""
    start, best = (
        each[race.nonlinear_rows, pixels] for each in (start, race.best.values)
    )
    trials = [
        (pixels, np.where(is_held, start, others), is_held.repeat(pixels.size, axis=1))
        for others in (start, best)
        for is_held in np.eye(len(start), dtype=bool)[:, :, None]
    ]
    race.run(*race.lowest_held(*joined(trials), np.inf), _SECOND_ROUND.patience)


def _from_profiles(race: Race, groups: Groups, start: Array) -> None:
    """Take step 6, from the user's start and then from the best fit."""
    if not (race.is_poor(_TOO_HIGH) | race.is_stuck)[groups.pixels].any():
        return
    ranges = groups.ranges
    even = {row: ranges.profile_values(row, _PROFILE_STEPS) for row in ranges.grids}
    # A parameter without effect may have led both the best fit and the ranges astray.
    whole = {
        row: np.hstack([ranges.profile_values(row, _FINE_PROFILE_STEPS), grid])
        for row, (grid, _) in ranges.grids.items()
    }
    _step_each_parameter(race, groups, whole, start, race.is_stuck)
    is_open = race.is_poor(_TOO_HIGH) | race.is_stuck
    _step_each_parameter(race, groups, even, race.best.values, is_open)


def _step_each_parameter(
    race: Race, groups: Groups, steps: dict[int, Array], origin: Array, is_open: Array
) -> None:
    """Hold each parameter at its steps, while the others descend from an origin."""
    spectra, members = np.nonzero(is_open[groups.pixels])
    if not spectra.size:
        return
    pixels, trials = groups.pixels[spectra, members], []
    centres = origin[race.nonlinear_rows, pixels]
    for row, each in steps.items():
        own, place = np.nonzero(each[spectra] != centres[row, :, None])
        values, is_held = centres[:, own], np.zeros((len(centres), own.size), bool)
        values[row], is_held[row] = each[spectra[own], place], True
        trials.append((pixels[own], values, is_held))
    race.run(*race.lowest_held(*joined(trials), OPTIMISM), _SECOND_ROUND.patience)


def _has_alternatives(race: Race, ranking: Ranking) -> Array:
    """Say where a second candidate fits nearly as well as the best minimum."""
    # The scan's statistic is only roughly the true one, and may lie below it.
    best = np.minimum(race.best.chi2[ranking.pixels], ranking.chi2[..., 0])
    variance = best / (race.dof[ranking.pixels] + 1)
    return ranking.chi2[..., 1] < best + _NEARLY_AS_GOOD * variance
