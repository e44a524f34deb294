"""Parameters that have no effect on some pixel or source, and so cost it nothing.

An example is the gain of a survey that missed a source. Such a parameter is *unused*
there: it takes no degree of freedom, adds nothing to AIC, and is not flagged. One that
has no effect on any row is a fault of the model, and is flagged as unconstrained.
"""

from collections.abc import Sequence

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from .foreign import exploring
from .parameters import Parameters, Values, with_values
from .response import Response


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
    with exploring():
        before, after = parameters.with_ties(values), parameters.with_ties(moved)
        memo = Memo()
        return [each(before, memo) != each(after, memo) for each in responses]
