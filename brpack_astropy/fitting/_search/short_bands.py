"""Searching with a few nodes in each bandpass, and checking that they were enough.

A bandpass may have hundreds of samples, but a Gauss quadrature rule of a few nodes
averages a smooth model over it just as well (see ``_objective/bands.py``). The search
uses the shortest rules that hold for the model near its start. At each pixel's minimum,
their predictions p are compared with those of a longer rule, p'. They have failed if

    |whiten(p - p')|^2 > _PRECISION^2 * (chi-squared of no model at all),

and the search then descends once more in that pixel, with the full bandpasses.
"""

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from ...models._base.spectral import has_kernel
from ...models._compounds import leaves
from .._data.batches import sum_of_squares
from .._objective.bands import Sampling
from .._objective.objective import Objective
from .._objective.response import Response
from .unknowns import Unknowns

_CHECKING_ORDER = 16  # above that of any short rule
# This is a tenth of an error, even at a signal-to-noise ratio of a million.
_PRECISION = 1e-7


class ShortBands:
    """The responses to search with, and those that check them.

    Our own models are smooth, so a longer Gauss rule checks them. Any other may hide a
    line between the nodes, and is checked at every sample.
    """

    def __init__(self, objective: Objective, unknowns: Unknowns) -> None:
        self._unknowns = unknowns
        full = objective.responses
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
            alone = objective._replace(responses=responses, with_priors=[])
            baseline, columns = self._unknowns.columns(alone, probes, Memo())
            return np.hstack([baseline, *columns])

        return response._replace(sampling=response.sampling.channels.shortest(columns))

    def have_failed(self, objective: Objective, values: Array) -> Array:
        """Say for which members the short rules do not hold at these values."""
        checking = objective._replace(responses=self._checking)
        failures = []
        for members in checking.parts(values.shape[1]):
            part, at = checking.take(members), values[:, members]
            exact = self._unknowns.predict(part, at)
            quick = self._unknowns.predict(part._replace(responses=self.quick), at)
            error = part.statistic.quadratic_model(exact).whiten(quick - exact)
            failures.append(
                sum_of_squares(error) > _PRECISION**2 * part.statistic.signal
            )
        return np.concatenate(failures)


def _with_long_rules(response: Response) -> Response:
    channels = response.sampling.channels
    if channels is None:
        return response
    return response._replace(sampling=channels.of_order(_CHECKING_ORDER))
