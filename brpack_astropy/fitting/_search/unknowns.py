"""Sorting the free parameters into amplitudes, which need no search, and the rest.

With amplitudes a_k and nonlinear parameters theta, the prediction is

    p = b(theta) + sum_k a_k^n_k c_k(theta).

The c_k are the *columns* of the design matrix, and the *baseline* b is whatever no free
amplitude multiplies. Together they are the *terms*, of which the baseline is number 0.
The power n_k is nearly always 1. Both come from calls of the model itself: b is p with
all amplitudes at zero, and c_k = (p - b) / a_k^n_k with only a_k above zero. A
parameter is an amplitude if that sum reproduces the model at some trial values.

A nonlinear parameter is an *index* if it is a small plain number that may have either
sign, as a spectral index is, and otherwise a *scale*. A scale is searched in its
logarithm, and its error is judged as a fraction of its value.

Values have the shape (unknowns, batch), with the amplitudes first. The baseline and
each column have the shape (rows, batch), or (rows, 1) if the batch shares them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from ...models._base.spectral import has_kernel
from ...models._compounds import leaves
from .._data.batches import as_rows
from .._objective.foreign import suppress_model_errors
from .._objective.objective import Objective
from .._objective.parameters import Parameters, Values, batch_size, with_values

# A column is taken at an amplitude this far above its start, so that subtracting the
# baseline loses no digits. As a power of two, the factor adds no rounding of its own.
_LARGE_AMPLITUDE = 2.0**66
# Predictions that differ by less than this fraction count as equal. It lies far above
# the rounding of a sum, and far below any error of real data, so it is not critical.
_ROUNDING = 1e-9
# The factors by which a nonlinear parameter is moved to see its effects, starting with
# no move. They span twelve decades, since a term may vanish near the start.
_FAR_FACTORS = np.array([1, 1e-6, 1e-3, 0.1, 10, 1e3, 1e6])
_ZERO = np.float64(0.0)
# Spectral indices are seldom larger than this, so a larger number is taken for a scale.
LARGEST_INDEX = 5.0
# An error is large above this fraction of a scale, or above this value for an index.
# Below it, even a model that saturates as fast as exp(-v) has a chi-squared that is
# nearly a parabola.
_LARGE_ERROR = 0.25


@dataclass(frozen=True)
class Unknowns:
    """The parameters to fit. Their values are rows, with the amplitudes first."""

    amplitudes: list[int]  # their places in the list of parameters
    nonlinear: list[int]
    powers: Array  # n_k, with the shape (amplitudes, 1)
    # The rest have the shape (unknowns, 1).
    low: Array
    high: Array
    sizes: Array  # of the user's start, or 1 for a start of zero
    is_signed_number: Array  # it has no unit, and its bounds let it be negative

    @classmethod
    def of(
        cls, parameters: Parameters, powers: dict[int, float], free: Sequence[int]
    ) -> "Unknowns":
        nonlinear = [index for index in free if index not in powers]
        order = [*powers, *nonlinear]
        sizes = np.abs(np.take(parameters.typical, order))
        is_plain = np.array([parameters.all[i].unit is None for i in order], dtype=bool)
        return cls(
            list(powers),
            nonlinear,
            np.reshape(list(powers.values()), (-1, 1)),
            parameters.low[order, None],
            parameters.high[order, None],
            np.where(sizes > 0, sizes, 1.0)[:, None],
            (is_plain & (parameters.low[order] < 0))[:, None],
        )

    @cached_property
    def indices(self) -> list[int]:
        return self.amplitudes + self.nonlinear

    @cached_property
    def amplitude_rows(self) -> slice:
        return slice(len(self.amplitudes))

    @cached_property
    def nonlinear_rows(self) -> slice:
        return slice(len(self.amplitudes), None)

    @cached_property
    def has_powers(self) -> bool:
        return bool(np.any(self.powers != 1))

    @cached_property
    def factor_bounds(self) -> tuple[Array, Array] | None:
        """The bounds on the amplitudes to their powers, or None if there are none."""
        low, high = self.low[self.amplitude_rows], self.high[self.amplitude_rows]
        if np.isinf([low, high]).all():
            return None
        return low**self.powers, high**self.powers

    def is_index(self, values: Array) -> Array:
        """Say which values are like an index. Any other is a scale."""
        return self.is_signed_number & (np.abs(values) <= LARGEST_INDEX)

    def is_on_bound(self, values: Array) -> Array:
        return (values <= self.low) | (values >= self.high)

    def start(self, objective: Objective, batch: int) -> Array:
        """Return the user's start, within the bounds."""
        start = as_rows([objective.values[index] for index in self.indices], batch)
        # An amplitude is solved for, so any number can replace a NaN in its start.
        rows = self.amplitude_rows
        start[rows] = np.where(np.isnan(start[rows]), self.sizes[rows], start[rows])
        return np.clip(start, self.low, self.high)

    def predict(self, objective: Objective, values: Array) -> Array:
        """Return the predictions for some values of the unknowns."""
        return objective.predict(
            with_values(objective.values, self.indices, values), objective.new_memo()
        )

    def columns(
        self, objective: Objective, values: Values, memo: Memo
    ) -> tuple[Array, list[Array]]:
        """Return the baseline and the columns, given the value of every parameter."""
        zeroed = with_values(values, self.amplitudes, [_ZERO] * len(self.amplitudes))
        baseline = objective.predict(zeroed, memo)
        has_baseline = baseline.any()
        columns = []
        for k, index in enumerate(self.amplitudes):
            large = _LARGE_AMPLITUDE * self.sizes[k, 0]
            alone = objective.predict(with_values(zeroed, [index], [large]), memo)
            change = alone - baseline if has_baseline else alone
            columns.append(change * large ** -self.powers[k, 0])
        return baseline, columns


def has_large_error(values: Array, errors: Array, is_index: Array) -> Array:
    """Say where an error is too large to trust that chi-squared is a parabola."""
    return ~(errors < _LARGE_ERROR * np.where(is_index, 1.0, np.abs(values)))


def find_unknowns(objective: Objective, free: Sequence[int]) -> Unknowns:
    """Take each parameter as an amplitude, if with those before it the model is linear.

    Our models say which parameter may be one; of other terms, all are tried.
    """
    parameters = objective.parameters
    candidates = dict.fromkeys(free, 1.0)
    for leaf in filter(has_kernel, leaves(parameters.model)):
        for name, index in zip(
            leaf.param_names, parameters.indices_of(leaf), strict=True
        ):
            if name != leaf._amplitude:
                candidates.pop(index, None)
            elif index in candidates:
                candidates[index] = leaf._amplitude_power
    if parameters.scatter in candidates:  # the statistic takes its square
        candidates[parameters.scatter] = 2.0
    powers: dict[int, float] = {}
    probes, memo = parameters.probes(), Memo()
    with suppress_model_errors():
        for index, power in candidates.items():
            trial = Unknowns.of(parameters, powers | {index: power}, free)
            is_linear = _is_linear(objective, trial, probes, memo)
            if is_linear is None and trial.nonlinear:
                is_linear = _is_linear(
                    objective, trial, _far_probes(parameters, trial, 3), memo
                )
            if is_linear:
                powers[index] = power
    return Unknowns.of(parameters, powers, free)


def effects(objective: Objective, unknowns: Unknowns) -> Array:
    """Say which of the baseline and the columns each nonlinear parameter changes.

    The result has the shape (nonlinear parameters, terms). A parameter that seems to
    change none may be hidden by the others, and is taken to change them all.
    """
    count, terms = len(unknowns.nonlinear), 1 + len(unknowns.amplitudes)
    if not count:
        return np.zeros((0, terms), dtype=bool)
    values = _far_probes(objective.parameters, unknowns, 1)
    with suppress_model_errors():
        baseline, columns = unknowns.columns(objective, values, objective.new_memo())
    changes = np.zeros((count, terms), dtype=bool)
    rows = len(objective.inputs)
    for k, term in enumerate([baseline, *columns]):
        if term.shape[1] > 1:
            term = term[:rows].reshape(rows, count, -1)
            unmoved = term[..., :1]
            change = np.abs(term - unmoved)
            is_changed = (change > _ROUNDING * np.abs(unmoved)) & (change < np.inf)
            changes[:, k] = is_changed.any(axis=(0, 2))
    return changes | ~changes.any(axis=1, keepdims=True)


def _far_probes(parameters: Parameters, unknowns: Unknowns, repeats: int) -> Values:
    """Move each nonlinear parameter in turn, far enough to uncover a hidden term."""
    values = [np.ravel(each)[0] for each in parameters.probes()]
    rows = np.arange(len(unknowns.nonlinear))[:, None]
    for k, index in enumerate(unknowns.nonlinear):
        factors = np.where(rows == k, _FAR_FACTORS, 1.0).repeat(repeats)
        moved = np.maximum(values[index] * factors, parameters.low[index])
        values[index] = np.minimum(moved, parameters.high[index])
    return values


def _is_linear(
    objective: Objective, trial: Unknowns, probes: Values, memo: Memo
) -> bool | None:
    """Say whether the columns give the model at amplitudes of any size and sign.

    The answer is None if the last amplitude has no effect at these values.
    """
    rows = trial.amplitude_rows
    sign = np.where(trial.low[rows] < 0, -1.0, 1.0)
    # Try an ordinary amplitude, a negative one if that is allowed, and a huge one.
    multiples = np.hstack([1.1 * sign**2, 0.7 * sign, 1e10 * sign**2])
    amplitudes = trial.sizes[rows] * np.tile(multiples, max(batch_size(probes) // 3, 1))
    baseline, columns = trial.columns(objective, probes, memo)
    terms = [c * a for c, a in zip(columns, amplitudes**trial.powers, strict=True)]
    exact = objective.predict(with_values(probes, trial.amplitudes, amplitudes), memo)
    error = np.abs(baseline + sum(terms) - exact)
    size = np.abs(baseline) + sum(map(np.abs, terms))
    has_value = np.isfinite(objective.predict(probes, memo))
    has_effect = np.any(has_value & (np.abs(terms[-1]) > _ROUNDING * size))
    is_close = (error <= _ROUNDING * size) & (size < np.inf)
    if not np.all(is_close | ~has_value):
        return False
    return True if has_effect else None
