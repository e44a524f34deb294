"""Where the descents start.

The starts are one fixed sequence, so more of them only add to fewer. The first is the
user's. The others carry each turnover or peak across the data's frequencies, and
scatter those parameters of which no model says where they belong. A source that is
transparent may have its turnover far below the data, so some starts match its
brightness instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.arguments import FREQUENCY
from ..._core.arrays import Array
from ..._core.memo import Memo
from ...models._base.spectral import SpectralModel
from ...models._compounds.tree import leaves
from ...models._parameters.bounds import domain_of
from ...models._parameters.checked import CheckedParameter
from .._objective.objective import Objective
from .._objective.parameters import Parameters, Values, with_values
from .unknowns import Unknowns, usual_range

# The default starts for each shape that is varied. With these, under 1% of the random
# problems in the tests end above their true model.
_STARTS_FOR_TURNOVERS, _STARTS_FOR_SLOPES = 16, 4
_MARGIN = 5.0  # a turnover this far beyond the data still bends them by 3%
_SCATTER = np.log(300)  # by which a user's start may be off
_LEVELS = np.geomspace(1e-6, 1e12, 37)  # of an emission measure, in pc / cm6
_ASTROPY_FEATURES = "x_break", "x_cutoff"  # of its power laws
_PRIMES = 2, 3, 5, 7, 11, 13, 17, 19  # the bases of Halton's (1960) sequence


class _Feature(NamedTuple):
    """A turnover or a peak, and the free parameter that moves it."""

    model: Model
    name: str
    place: int  # of that parameter
    indices: list[int]  # of all the model's parameters

    def value_at(self, nu: Array, values: list[Array]) -> Array:
        """Return the value that puts it at a frequency in Hz."""
        model = self.model
        if not isinstance(model, SpectralModel):
            return u.Hz.to(getattr(model, self.name).unit, nu, u.spectral())
        scales = {name: getattr(model, name).scale for name in model.param_names}
        own = (
            values[i] * s for i, s in zip(self.indices, scales.values(), strict=True)
        )
        return model._moving_feature_to(nu, *own)[self.name] / scales[self.name]

    def scales_it(self, free: list[int]) -> bool:
        """Say whether it sets a thin source's brightness, for want of an amplitude."""
        model = self.model
        if getattr(model, "_amplitude_where_thin", None) != self.name:
            return False
        return self.indices[model.param_names.index(model._amplitude)] not in free

    @property
    def is_cutoff(self) -> bool:
        return getattr(self.model, "_feature_is_cutoff", False)


class Starts:
    """The sequence of starts, of which ``count`` are used."""

    def __init__(
        self, parameters: Parameters, unknowns: Unknowns, count: int | None
    ) -> None:
        self._unknowns = unknowns
        self._features = _find_features(parameters, unknowns.shapes)
        scanned = {feature.place for feature in self._features}
        self._others = [
            index
            for index in unknowns.shapes
            if index not in scanned and not parameters.is_calibration(index)
        ]
        self._ranges = {i: usual_range(parameters, i) for i in self._others}
        self._far_off = {i for i in self._others if _may_be_far_off(parameters, i)}

        self._usual = self._usual_count(parameters)
        self.count = (count or self._usual) if unknowns.shapes else 1
        rng = np.random.default_rng(0)
        self._random = rng.random((self.count, len(unknowns.indices))).T

    def _usual_count(self, parameters: Parameters) -> int:
        """Return how many starts the model needs, for the minima that it can have."""
        indices = [index for index in self._others if self._ranges[index] is not None]
        varied = {*indices, *self._far_off, *(each.place for each in self._features)}
        if self._far_off or not all(f.is_cutoff for f in self._features):
            return _STARTS_FOR_TURNOVERS * max(2, len(varied))
        terms = [
            leaf
            for leaf in leaves(parameters.model)
            if varied & set(parameters.indices_of(leaf))
        ]
        # In a sum, a free slope can get stuck on the wrong side of another term's.
        can_cross = len(self._unknowns.amplitudes) > 1 and len(terms) > len(
            self._features
        )
        return (
            _STARTS_FOR_SLOPES * max(2, len(varied))
            if can_cross or len(terms) > 1
            else 1
        )

    def varies(self, indices: list[int]) -> bool:
        """Say whether the starts differ in any of some parameters."""
        return not {*self._others, *(f.place for f in self._features)}.isdisjoint(
            indices
        )

    def __call__(self, objective: Objective, given: Array, numbers: Array) -> Array:
        """Return each member's start, from the user's and a number in the sequence."""
        if not numbers.any():
            return given
        unknowns, starts = self._unknowns, given.copy()
        for index in self._others:
            row = unknowns.indices.index(index)
            shares, low, high = (
                self._random[row, numbers],
                unknowns.low[row, 0],
                unknowns.high[row, 0],
            )
            if index in self._far_off:
                starts[row] = _scatter(given[row], shares, low, high)
            elif (usual := self._ranges[index]) is not None:
                starts[row] = usual[0] + (usual[1] - usual[0]) * shares
            else:
                nudged = _nudge(given[row], shares, low, high)
                starts[row] = np.where(numbers < self._usual, given[row], nudged)
        starts = np.clip(starts, unknowns.low, unknowns.high)

        values = with_values(objective.values, unknowns.indices, starts)
        lowest, highest = objective.frequency_range()
        for k, feature in enumerate(self._features):
            shares = _halton(numbers, _PRIMES[k % len(_PRIMES)])
            nu = lowest / _MARGIN * (_MARGIN**2 * highest / lowest) ** shares
            row = unknowns.indices.index(feature.place)
            placed = feature.value_at(nu, objective.parameters.with_ties(values))
            if feature.scales_it(unknowns.indices):
                matched = _matching_the_data(objective, unknowns, values, feature.place)
                placed = np.where(self._random[row, numbers] < 1 / 3, matched, placed)
            starts[row] = np.where(
                np.isfinite(placed), placed, _scatter(given[row], shares, 0, np.inf)
            )
        return np.where(
            numbers == 0, given, np.clip(starts, unknowns.low, unknowns.high)
        )


def _matching_the_data(
    objective: Objective, unknowns: Unknowns, values: Values, place: int
) -> Array:
    """Return about the best value of a parameter that scales a term, taken alone."""
    others = [np.float64(0)] * len(unknowns.amplitudes)
    alone = with_values(values, unknowns.amplitudes, others)
    dark, lit = (
        objective.predict(with_values(alone, [place], [np.float64(each)]), Memo())
        for each in (0, 1)
    )
    chi2 = [objective.noise.chi2(dark + level * (lit - dark)) for level in _LEVELS]
    return _LEVELS[np.argmin(chi2, axis=0)]


def _find_features(parameters: Parameters, shapes: list[int]) -> list[_Feature]:
    """Return a feature for each term in which a free parameter moves one."""
    features: dict[int, _Feature] = {}
    for leaf in leaves(parameters.model):
        indices = parameters.indices_of(leaf)
        for name in _feature_parameters(leaf):
            index = indices[leaf.param_names.index(name)]
            if index in shapes:
                features[index] = _Feature(leaf, name, index, indices)
                break
    return list(features.values())


def _feature_parameters(leaf: Model) -> Sequence[str]:
    if isinstance(leaf, SpectralModel):
        return leaf._feature_parameters
    names = (name for name in leaf.param_names if name in _ASTROPY_FEATURES)
    return [name for name in names if FREQUENCY.accepts(getattr(leaf, name).unit)]


def _may_be_far_off(parameters: Parameters, index: int) -> bool:
    """Say whether a shape is an amount, from zero up, or a foreign one within bounds.

    Any other may be the place of a line, which its user has chosen.
    """
    low, high = parameters.low[index], parameters.high[index]
    parameter = parameters.all[index]
    if isinstance(parameter, CheckedParameter):
        return domain_of(parameter)[0] == 0
    return low == 0 or np.isfinite(high - low)


def _scatter(given: Array, shares: Array, low: float, high: float) -> Array:
    """Spread values over their bounds or, if those are open, by a large factor."""
    if high == np.inf:
        return np.where(given > 0, given, 1.0) * np.exp(_SCATTER * (2 * shares - 1))
    if low > 0:
        return low * (high / low) ** shares
    return low + (high - low) * shares


def _nudge(given: Array, shares: Array, low: float, high: float) -> Array:
    """Move most values a little and a few far, past zero too if that is allowed."""
    distance = _SCATTER * (2 * shares - 1) ** 3
    if low >= 0:
        return given * np.exp(distance)
    return given + np.where(given == 0, 1.0, np.abs(given)) * np.sinh(distance)


def _halton(numbers: Array, base: int) -> Array:
    """Mirror the digits of whole numbers about the point, which fills 0 to 1 evenly."""
    shares, place = np.zeros(numbers.shape), 1.0
    while numbers.any():
        place /= base
        numbers, digits = np.divmod(numbers, base)
        shares += digits * place
    return shares
