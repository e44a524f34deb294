"""What the rest of a map says of the parameters that one pixel shares with it.

To profile a pixel's parameter exactly, the whole map would be fitted again for each
pixel. Instead, the chi-squared of all the other pixels is taken as a parabola in the
shared values: that of the whole map, less the pixel's own part. It is then a prior in
a fit of that pixel alone, in which the shared values are free within their bounds.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows
from .._search.descent import LEAST_DAMPING
from .errors import inverse_in_cells
from .objective import Derivatives, SharedMap, State


class WholeMap(NamedTuple):
    """The derivatives of half its chi-squared, by the shared values of each pixel.

    Each is a list over the shared parameters, of maps or of numbers.
    """

    lengths: Any  # the inverses of their own errors, which are the units of the others
    gradient: Any  # not zero on a bound
    hessian: Any  # with the values of other regions following

    @classmethod
    def at(cls, sky: SharedMap, state: State) -> "WholeMap":
        regions, gradient = (
            sky.regions,
            state.derivatives.gradient * state.conditional_errors,
        )
        # A value that a slope g presses on a bound can follow only by about 1 / g.
        damping = LEAST_DAMPING + gradient**2
        inverse = inverse_in_cells(regions, state, damping)
        hessian = np.linalg.inv(inverse.T).T
        np.einsum("kkc->kc", hessian)[:] -= damping[regions.cells]
        return cls(
            regions.in_pixels(np.sqrt(state.derivatives.conditional_hessian)),
            regions.in_pixels(gradient),
            [regions.of_cells(row) for row in hessian],
        )

    def without(self, own: Derivatives, best: Array) -> tuple[Array, Array]:
        """Return the weights and the target of the prior, for a batch of pixels.

        ``own`` holds their parts of the derivatives, at the ``best`` shared values.
        """
        batch = best.shape[1]
        lengths = as_rows(self.lengths, batch)
        errors = 1 / np.where(lengths > 0, lengths, np.inf)
        gradient = as_rows(self.gradient, batch) - own.gradient * errors
        hessian = np.array([as_rows(row, batch) for row in self.hessian])
        hessian -= own.hessian * errors * errors[:, None]

        squares, axes = np.linalg.eigh(hessian.T)
        roots = np.sqrt(np.maximum(squares, LEAST_DAMPING)).T
        weights = np.einsum("bkn,nb,kb->knb", axes, roots, lengths)
        pulls = np.einsum("bkn,kb->nb", axes, gradient) / roots
        return weights, np.einsum("knb,kb->nb", weights, best) - pulls
