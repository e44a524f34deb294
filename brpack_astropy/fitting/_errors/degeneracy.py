"""Which errors are infinite, for a parameter and for any function of them alike.

There are two ways for a function f to have an infinite error.

- The Jacobian is singular, and f changes along its null space. The damped covariance
  (see ``diagnostics.py``) is split by its eigenvectors into that space and the rest. If
  f is as blind to the null space as the data are, its variance comes from the rest.
- At some *far point*, which fits within one sigma (see ``open_ends.py``), f is more
  than ten linear errors from its best value.

Matrices have the shape (fits, parameters, parameters).
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._search.descent import LEAST_DAMPING
from .covariance import DAMPED_SHARE

_FAR = 10.0  # errors


class Degeneracy(NamedTuple):
    """The fits in which some errors are infinite."""

    where: Array  # a map of them
    determined: Array  # the covariance, with the null space held
    null: Array  # and that of a step of one conditional error along each of its axes
    far_points: Array  # of the shape (fits, points, parameters), with NaN for none

    @classmethod
    def of(
        cls,
        where: Array,
        covariance: Array,
        conditional_errors: Array,
        is_singular: Array,
        far_points: Array,
    ) -> "Degeneracy":
        """Split damped covariances. All but ``where`` hold only the fits concerned."""
        determined, null = covariance.copy(), np.zeros(covariance.shape)
        errors = conditional_errors[is_singular]
        scales = errors[:, None] * errors[:, :, None]
        scaled = covariance[is_singular] / scales
        inflation, axes = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0.0))
        is_null = inflation * LEAST_DAMPING >= DAMPED_SHARE
        determined[is_singular], null[is_singular] = (
            np.einsum("bin,bn,bjn->bij", axes, each, axes) * scales
            for each in (inflation * ~is_null, 1.0 * is_null)
        )
        # These have no effect at all.
        np.einsum("bkk->bk", determined)[conditional_errors == 0] = np.inf
        return cls(where, determined, null, far_points)

    def covariance(self, best: Array) -> Array:
        """Return the covariance with its infinite variances, given the best values."""
        determined, null = (
            np.einsum("bkk->bk", m) for m in (self.determined, self.null)
        )
        changes = np.moveaxis(self.far_points - best[:, None], 1, 0)
        covariance = self.determined.copy()
        np.einsum("bkk->bk", covariance)[:] = _variance(determined, null, changes)
        return covariance

    def variance(self, slopes: dict[int, Array], changes: list[Array]) -> Array:
        """Return a function's variance, from its slopes and its far changes."""
        determined, null = (spread(slopes, m) for m in (self.determined, self.null))
        return _variance(determined, null, changes)

    def as_cells(self) -> Array:
        """Return an object for each fit of a batch, so that most take no memory."""
        cells = np.full(self.where.shape, None)
        blocks = np.concatenate([self.determined, self.null, self.far_points], axis=1)
        cells[self.where] = np.fromiter(blocks, object, len(blocks))
        return cells

    @classmethod
    def from_cells(cls, cells: Array) -> "Degeneracy | None":
        where = np.array([each is not None for each in cells.flat], dtype=bool)
        if not where.any():
            return None
        known = cells.ravel()[where]
        count = known[0].shape[1]
        blocks = np.full((len(known), max(map(len, known)), count), np.nan)
        for block, own in zip(blocks, known, strict=True):
            block[: len(own)] = own
        return cls(
            where.reshape(cells.shape), *np.split(blocks, [count, 2 * count], axis=1)
        )


def _variance(determined: Array, null: Array, changes: Array) -> Array:
    # The ratio is near 1 for a function that changes along the null space, and near the
    # damping for one that does not. This lies halfway.
    is_infinite = null > LEAST_DAMPING**0.5 * determined
    for change in changes:
        is_infinite = is_infinite | (change**2 > _FAR**2 * determined)
    return np.where(is_infinite, np.inf, determined)


def spread(slopes: dict[int, Array], covariance: Array) -> Array:
    """Propagate a covariance, given a function's slope by some of the parameters."""
    variance: Array = np.zeros(())
    for i, first in slopes.items():
        for j, second in slopes.items():
            # A parameter without effect adds nothing, even if its variance is infinite.
            product = first * second
            variance = variance + np.where(
                product == 0, 0.0, product * covariance[..., i, j]
            )
    return variance
