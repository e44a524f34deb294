"""Searching with a few nodes in each band, and checking that they were enough."""

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from ...models._base.spectral import has_kernel
from ...models._compounds.tree import leaves
from .._data.batches import sum_of_squares
from .._objective.bands import Sampling
from .._objective.objective import Objective
from .._objective.response import Response
from .unknowns import Unknowns

_CHECKING_ORDER = 16  # above that of any short rule
_PRECISION = 1e-7  # of the signal: by this a short rule may be off at a minimum


class ShortBands:
    """The responses to search with, and those that check them.

    Our own models are smooth, so a longer Gauss rule checks them. Any other may hide a
    line between the nodes, and is checked at every sample.
    """

    def __init__(self, objective: Objective, unknowns: Unknowns) -> None:
        self._unknowns, full = unknowns, objective.responses
        self.quick = [self._shortened(objective, response) for response in full]
        self._checking = full
        if all(map(has_kernel, leaves(objective.parameters.model))):
            self._checking = list(map(_with_long_rules, full))

    def _shortened(self, objective: Objective, response: Response) -> Response:
        if response.sampling.channels is None or response.has_moving_edge:
            return response
        probes = objective.parameters.probes()

        def columns(sampling: Sampling) -> Array:
            responses = [response._replace(sampling=sampling)]
            own = objective._replace(responses=responses, with_priors=[])
            baseline, columns = self._unknowns.columns(own, probes, Memo())
            return np.hstack([baseline, *columns])

        return response._replace(sampling=response.sampling.channels.shortest(columns))

    def have_failed(self, objective: Objective, values: Array) -> Array:
        """Say for which members the short rules do not hold at these values."""
        checking, failures = objective._replace(responses=self._checking), []
        for members in checking.parts(values.shape[1]):
            own, at = checking.take(members), values[:, members]
            exact = self._unknowns.predict(own, at)
            quick = self._unknowns.predict(own._replace(responses=self.quick), at)
            error = own.statistic.quadratic_model(exact).whiten(quick - exact)
            failures.append(
                sum_of_squares(error) > _PRECISION**2 * own.statistic.signal
            )
        return np.concatenate(failures)


def _with_long_rules(response: Response) -> Response:
    channels = response.sampling.channels
    if channels is None:
        return response
    return response._replace(sampling=channels.of_order(_CHECKING_ORDER))
