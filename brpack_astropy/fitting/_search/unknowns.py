"""Sorting the free parameters into amplitudes, which need no search, and shapes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from ...models._base.spectral import has_kernel
from ...models._compounds.tree import leaves
from ...models._parameters.bounds import domain_of
from ...models._parameters.checked import CheckedParameter
from .._data.batches import as_rows
from .._objective.objective import Objective
from .._objective.parameters import Parameters, Values, with_values

# An amplitude's column is taken this far above its start, so no other term rounds it.
_FAR = 2.0**66
_STRAIGHT = 1e-9  # the rounding that is allowed in a sum of columns
_STEEPEST = 2.5  # of the usual spectral indices: a self-absorbed source's
_ZERO = np.float64(0.0)


class Unknowns(NamedTuple):
    """The parameters to fit. Their values are rows: the amplitudes, then the shapes.

    The predictions are linear in all the amplitudes together, each to its power.
    """

    amplitudes: list[int]
    shapes: list[int]
    powers: Array  # a column, for the amplitudes
    low: Array  # and columns for all
    high: Array
    sizes: Array  # of the user's start, or 1 for a start of zero
    is_index: Array  # or the like, whose usual values are of order one

    @classmethod
    def of(
        cls, parameters: Parameters, powers: dict[int, float], free: Sequence[int]
    ) -> "Unknowns":
        shapes = [index for index in free if index not in powers]
        order = [*powers, *shapes]
        sizes = np.nan_to_num(np.abs(np.take(parameters.typical, order)))
        return cls(
            list(powers),
            shapes,
            np.reshape(list(powers.values()), (-1, 1)),
            parameters.low[order, None],
            parameters.high[order, None],
            np.where(sizes > 0, sizes, 1.0)[:, None],
            np.reshape(
                [usual_range(parameters, i) is not None for i in order], (-1, 1)
            ),
        )

    @property
    def indices(self) -> list[int]:
        return self.amplitudes + self.shapes

    @property
    def limits(self) -> tuple[Array, Array, Array]:
        return self.low, self.high, self.sizes

    @property
    def of_amplitudes(self) -> slice:
        return slice(len(self.amplitudes))

    @property
    def of_shapes(self) -> slice:
        return slice(len(self.amplitudes), None)

    def start(self, objective: Objective, batch: int) -> Array:
        """Return the user's start, within the bounds."""
        start = as_rows([objective.values[index] for index in self.indices], batch)
        rows = self.of_amplitudes  # whose start is only a guess, so a blank one will do
        start[rows] = np.where(np.isnan(start[rows]), self.sizes[rows], start[rows])
        return np.clip(start, self.low, self.high)

    def predict(self, objective: Objective, values: Array) -> Array:
        """Return the predictions for some values of the unknowns."""
        return objective.predict(
            with_values(objective.values, self.indices, values), Memo()
        )

    def columns(
        self, objective: Objective, values: Values, memo: Memo
    ) -> tuple[Array, list[Array]]:
        """Return the prediction with no amplitudes, and what a unit of each adds."""
        dark = with_values(values, self.amplitudes, [_ZERO] * len(self.amplitudes))
        rest, columns = objective.predict(dark, memo), []
        for k, index in enumerate(self.amplitudes):
            far = _FAR * self.sizes[k, 0]
            lit = objective.predict(with_values(dark, [index], [far]), memo)
            columns.append((lit - rest) / far ** self.powers[k, 0])
        return rest, columns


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
    powers: dict[int, float] = {}
    probes, memo = parameters.probes(), Memo()
    for index, power in candidates.items():
        trial = Unknowns.of(parameters, powers | {index: power}, free)
        if _is_linear(objective, trial, probes, memo):
            powers[index] = power
    parameters.refusal = None  # of a probe, which is far from any value of the fit
    return Unknowns.of(parameters, powers, free)


def _is_linear(
    objective: Objective, trial: Unknowns, probes: Values, memo: Memo
) -> bool:
    """Say whether the columns give the model at amplitudes of any size and sign."""
    rows = trial.of_amplitudes
    sign = np.where(trial.low[rows] < 0, -1.0, 1.0)
    amplitudes = trial.sizes[rows] * np.hstack(
        [1.1 * sign**2, 0.7 * sign, 1e10 * sign**2]
    )
    rest, columns = trial.columns(objective, probes, memo)
    terms = [c * a for c, a in zip(columns, amplitudes**trial.powers, strict=True)]
    exact = objective.predict(with_values(probes, trial.amplitudes, amplitudes), memo)
    error, size = (
        np.abs(rest + sum(terms) - exact),
        np.abs(rest) + sum(map(np.abs, terms)),
    )
    has_value = np.isfinite(objective.predict(probes, memo))
    is_seen = np.any(has_value & (np.abs(terms[-1]) > _STRAIGHT * size))
    return bool(
        is_seen and np.all(((error <= _STRAIGHT * size) & (size < np.inf)) | ~has_value)
    )


def usual_range(parameters: Parameters, index: int) -> tuple[float, float] | None:
    """Return where an index or the like is sought. A small plain number may be one."""
    parameter = parameters.all[index]
    if isinstance(parameter, CheckedParameter):
        usual = parameter._usual
    elif parameters.is_calibration(index):
        usual = None
    else:
        size = abs(parameters.typical[index])
        is_index = parameter.unit is None and size < 2 * _STEEPEST
        usual = (-_STEEPEST, _STEEPEST) if is_index else None
    if usual is None:
        return None
    bounds = parameters.low[index], parameters.high[index]
    is_chosen = np.isfinite(bounds).all() and bounds != domain_of(parameter)
    return bounds if is_chosen else tuple(np.clip(usual, *bounds))
