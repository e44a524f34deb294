"""Chi-squared as a function of the parameters, for a batch of spectra or of trials.

    chi2(values) = statistic.cost(predict(values))

Each parameter's value is a number or has the shape (batch,). The predictions have the
shape (rows, batch), and chi2 has (batch,). The rows are, in order: each dataset's
points, the priors, any joint prior, and any scatter terms.

A parameter may have no effect on some pixel or source, as with the gain of a survey
that missed a source. It is *unused* there: it takes no degree of freedom, adds nothing
to AIC, and is not flagged. One that has no effect on any row is a fault of the model,
and is flagged as unconstrained.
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

# An array of this many values takes 400 kB, so that a Jacobian of a few columns stays
# in the processor's cache. It matters only for speed and memory.
POINTS_PER_BLOCK = 50_000

NO_DATA = Gaussian(np.zeros((0, 1)), np.zeros((0, 1)), np.zeros(1))


class Objective(NamedTuple):
    """A model and the data of a batch."""

    parameters: Parameters
    responses: list[Response]  # one for each dataset
    with_priors: list[int]  # the parameters that have a prior
    values: list[Array]  # every parameter's start or fixed value
    statistic: Statistic
    # Parameters, each with its column of weights: see `with_joint_prior`.
    joint_prior: tuple[tuple[int, Array], ...] = ()
    # Parameters, each with the members in which it has no effect at the start.
    unused: tuple[tuple[int, Array], ...] = ()
    has_errors: bool = True  # if not, all points have one error, of unknown size
    common_error: Array = None  # the value assumed for that, in the unit of the data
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
        at_start = dict(self.unused)
        rows = []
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
        """Count the points and priors, less the free parameters that are used."""
        dof = self.statistic.used - len(indices)
        for index, row in zip(indices, is_unused, strict=True):
            # If an unused parameter has a prior, the two already cancel in the count.
            if index in self.with_priors:
                prior_row = len(self.inputs) + self.with_priors.index(index)
                row = row & ~self.statistic.is_used[prior_row]
            dof = dof + row
        return dof

    @property
    def batch_size(self) -> int:
        """The number of members whose samples of the model fit the cache."""
        samples = sum(len(response.sampling.inputs[0]) for response in self.responses)
        return max(1, POINTS_PER_BLOCK // samples)

    def parts(self, batch: int) -> list[slice]:
        """Cut a batch into slices of `batch_size` members."""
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
        """The points at which the model need have no value, or None if all are used."""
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
    probes = parameters.probes()
    found = {}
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
    nudged = parameters.nudged(index, values[index], 0.01)  # any small step would do
    moved = with_values(values, [index], [nudged])
    with suppress_model_errors():
        before, after = parameters.with_ties(values), parameters.with_ties(moved)
        memo = Memo()
        return [each(before, memo) != each(after, memo) for each in responses]
