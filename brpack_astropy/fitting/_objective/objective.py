"""Chi-squared as a function of the parameters, for a batch of spectra or of trials.

Parameters that have no effect on some pixel or source, and so cost it nothing.

An example is the gain of a survey that missed a source. Such a parameter is *unused*
there: it takes no degree of freedom, adds nothing to AIC, and is not flagged. One that
has no effect on any row is a fault of the model, and is flagged as unconstrained.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from .._data.batches import stack_rows, take
from .._statistic.gaussian import Gaussian, gaussian_prior
from .._statistic.interface import Statistic
from .._statistic.joint import join
from .foreign import suppress_model_errors
from .parameters import Parameters, Values, with_values
from .response import Response, added_offsets

POINTS_PER_BLOCK = 50_000  # so that a Jacobian stays in the processor's cache

NO_DATA = Gaussian(np.zeros((0, 1)), np.zeros((0, 1)), np.zeros(1))


class Objective(NamedTuple):
    """A model and its data.

    The rows are each dataset's points, the priors, and any scatter terms.
    """

    parameters: Parameters
    responses: list[Response]
    with_priors: list[int]  # the parameters that have one
    values: list[Array]  # every parameter's start or fixed value
    statistic: Statistic
    joint_prior: tuple[tuple[int, Array], ...] = ()  # each one's weight in its rows
    unused: tuple[tuple[int, Array], ...] = ()  # where each has no effect at the start
    has_errors: bool = True  # if not, the weights are all alike, and of no known size
    common_error: Array = None  # which then stands for them, in the unit of the data
    constants: Memo = Memo()  # results that no free parameter changes

    def new_memo(self) -> Memo:
        return self.constants.copy()

    def predict(self, values: Values, memo: Memo) -> Array:
        """Return what each row would measure, given the value of every parameter."""
        values = self.parameters.with_ties(values)
        rows = [response(values, memo) for response in self.responses]
        for index in self.with_priors:
            rows.append(np.reshape(values[index], (1, -1)))
        if self.joint_prior:
            rows.append(sum(weights * values[i] for i, weights in self.joint_prior))
        if self.parameters.scatter is not None:
            for index in added_offsets(self.responses):
                rows.append(np.reshape(values[index], (1, -1)))
            rows.append(np.reshape(values[self.parameters.scatter], (1, -1)) ** 2)
        return stack_rows(rows)

    def with_joint_prior(
        self, indices: list[int], weights: Array, target: Array
    ) -> "Objective":
        """Add |weights x - target|^2 to chi-squared, for some parameters x.

        ``weights`` has a column for each of them, along its first axis.
        """
        prior = gaussian_prior(target, np.ones((len(target), 1)))
        return self._replace(
            statistic=join([self.statistic, prior]),
            joint_prior=tuple(zip(indices, weights, strict=True)),
        )

    def chi2(self, values: Values, memo: Memo) -> Array:
        """Return chi-squared, which is infinite where the model has no value."""
        return self.statistic.cost(self.predict(values, memo))

    def is_unused(self, indices: list[int], values: Values | None = None) -> Array:
        """Say which of some parameters have no effect on each member's data.

        That must hold at the start, and also at any ``values`` that are given.
        """
        at_start, rows = dict(self.unused), []
        for index in indices:
            row = at_start.get(index, np.zeros(1, dtype=bool))
            if values is not None and row.any():
                changed = changed_rows(self.parameters, self.responses, values, index)
                is_changed = stack_rows(changed)
                is_used = self.statistic.is_used[: len(is_changed)]
                row = row & ~(is_changed & is_used).any(axis=0)
            rows.append(row[None])
        return stack_rows(rows) if rows else np.zeros((0, 1), dtype=bool)

    def degrees_of_freedom(self, indices: list[int], is_unused: Array) -> Array:
        """Count points and priors, less those of some free parameters that are used."""
        dof = self.statistic.used - len(indices)
        if not is_unused.any():
            return dof
        first = len(self.inputs)
        for index, row in zip(indices, is_unused, strict=True):
            if index in self.with_priors:  # whose prior already makes up for it
                row = (
                    row & ~self.statistic.is_used[first + self.with_priors.index(index)]
                )
            dof = dof + row
        return dof

    @property
    def batch_size(self) -> int:
        """The number of members whose samples of the model fit the cache."""
        samples = sum(len(response.sampling.inputs[0]) for response in self.responses)
        return max(1, POINTS_PER_BLOCK // samples)

    def parts(self, batch: int) -> list[slice]:
        """Cut a batch into parts of that size."""
        size = self.batch_size
        return [slice(k, k + size) for k in range(0, max(batch, 1), size)]

    def without_data(self) -> "Objective":
        """Return an objective that can only predict, and so is cheap to `take`."""
        return self._replace(statistic=NO_DATA, unused=(), common_error=None)

    @property
    def inputs(self) -> Array:
        """The first input of each point, in Hz if it is a spectral coordinate."""
        return stack_rows([response.coordinate for response in self.responses])

    @property
    def is_left_out(self) -> Array | None:
        """The points at which the model need have no value, or None for none."""
        is_used = self.statistic.is_used[: len(self.inputs)]
        return None if is_used.all() else ~is_used

    def take(self, members: Array) -> "Objective":
        """Return the objective of some members of the batch."""
        return self._replace(
            responses=[response.take(members) for response in self.responses],
            values=take(self.values, members),
            statistic=self.statistic.take(members),
            common_error=take(self.common_error, members),
            joint_prior=take(self.joint_prior, members),
            unused=take(self.unused, members),
        )


def dependence(
    parameters: Parameters, responses: Sequence[Response]
) -> dict[int, list[Array]]:
    """For each parameter that changes only some rows, say which in each dataset."""
    probes, found = parameters.probes(), {}
    for index in parameters.free:
        changes = changed_rows(parameters, responses, probes, index)
        rows = [each.any(axis=1) for each in changes]
        if any(map(np.any, rows)) and not all(map(np.all, rows)):
            found[index] = rows
    return found


def changed_rows(
    parameters: Parameters, responses: Sequence[Response], values: Values, index: int
) -> list[Array]:
    """Say which predictions of each dataset change if one parameter is moved."""
    moved = with_values(
        values, [index], [parameters.nudged(index, values[index], 0.01)]
    )
    with suppress_model_errors():
        before, after = parameters.with_ties(values), parameters.with_ties(moved)
        memo = Memo()
        return [each(before, memo) != each(after, memo) for each in responses]
