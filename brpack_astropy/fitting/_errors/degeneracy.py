"""Which errors are infinite, for a parameter and for any function of them alike.

A function f of the parameters, with the gradient g, has an infinite error in two cases.

1. The Jacobian is singular, and f changes along its null space. Let the scaled, damped
   covariance C of ``covariance.py`` have the eigenvalues c_n and eigenvectors v_n, and
   let E hold the conditional errors. The null space is spanned by those v_n whose c_n
   is set by the damping, and not by the data. That gives two matrices:

       null       = E (sum of     v_n v_n^T over the null space) E,
       determined = E (sum of c_n v_n v_n^T over the rest) E.

   If g^T null g vanishes, the variance of f is g^T determined g. So two terms of one
   shape have infinite errors, while their sum has a finite one.

2. At some *far point*, which fits within one sigma (see ``open_ends.py``), f lies much
   further from its best value than that variance allows.

Unlike elsewhere, the batch is the first axis: matrices have the shape
(fits, parameters, parameters).
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._search.descent import LEAST_DAMPING
from .covariance import DAMPED_SHARE

# The ratio g^T null g / g^T determined g is near 1 if f changes along the null space,
# and near the damping if it does not. This is the geometric mean of the two.
_NULL_RATIO = LEAST_DAMPING**0.5
# A linear f moves by at most one error among the points that fit within one sigma. If
# it moves by this many, its error means nothing. The value is not critical.
_FAR_ERRORS = 10.0


class Degeneracy(NamedTuple):
    """The fits of a map in which some errors may be infinite."""

    where: Array  # a map that marks those fits; the other fields hold only them
    determined: Array  # the covariance with the null space held
    null: Array  # the projector on the null space, scaled by the conditional errors
    far_points: Array  # of the shape (fits, points, parameters), padded with NaN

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
        errors = conditional_errors[is_singular]
        scales = errors[:, None] * errors[:, :, None]
        scaled = covariance[is_singular] / scales
        eigenvalues, vectors = np.linalg.eigh(
            np.where(np.isfinite(scaled), scaled, 0.0)
        )
        is_null = eigenvalues * LEAST_DAMPING >= DAMPED_SHARE

        def weighted_sum(weights: Array) -> Array:
            return np.einsum("bin,bn,bjn->bij", vectors, weights, vectors) * scales

        null = np.zeros(covariance.shape)
        null[is_singular] = weighted_sum(is_null.astype(float))
        determined = covariance.copy()
        determined[is_singular] = weighted_sum(eigenvalues * ~is_null)
        has_no_effect = conditional_errors == 0
        _diagonal(determined)[has_no_effect] = np.inf
        return cls(where, determined, null, far_points)

    def covariance(self, best: Array) -> Array:
        """Return the covariance with its infinite variances, given the best values."""
        changes = np.moveaxis(self.far_points - best[:, None], 1, 0)
        covariance = self.determined.copy()
        _diagonal(covariance)[:] = _variance(
            _diagonal(self.determined), _diagonal(self.null), changes
        )
        return covariance

    def variance(self, slopes: dict[int, Array], changes: list[Array]) -> Array:
        """Return the variance of f, given g and the change in f at each far point."""
        determined = propagate_covariance(slopes, self.determined)
        return _variance(determined, propagate_covariance(slopes, self.null), changes)

    def as_objects(self) -> Array:
        """Pack this into an array of objects, with one for each pixel.

        That can be cut and joined as any other map. An object is None for an ordinary
        fit, and otherwise holds the rows of both matrices and of the far points.
        """
        objects = np.full(self.where.shape, None)
        blocks = np.concatenate([self.determined, self.null, self.far_points], axis=1)
        objects[self.where] = np.fromiter(blocks, object, len(blocks))
        return objects

    @classmethod
    def from_objects(cls, objects: Array) -> "Degeneracy | None":
        """Undo `as_objects`. Return None if all the fits are ordinary."""
        where = np.array([each is not None for each in objects.flat], dtype=bool)
        if not where.any():
            return None
        blocks = objects.ravel()[where]
        _, count = blocks[0].shape
        padded = np.full((len(blocks), max(map(len, blocks)), count), np.nan)
        for target, block in zip(padded, blocks, strict=True):
            target[: len(block)] = block
        determined, null, far_points = np.split(padded, [count, 2 * count], axis=1)
        return cls(where.reshape(objects.shape), determined, null, far_points)


def _diagonal(matrices: Array) -> Array:
    """Return a writeable view of the diagonals."""
    return np.einsum("bkk->bk", matrices)


def _variance(determined: Array, null: Array, changes: Array) -> Array:
    """Return the determined variance, or infinity in either of the two cases."""
    is_infinite = null > _NULL_RATIO * determined
    for change in changes:
        is_infinite = is_infinite | (change**2 > _FAR_ERRORS**2 * determined)
    return np.where(is_infinite, np.inf, determined)


def propagate_covariance(slopes: dict[int, Array], covariance: Array) -> Array:
    """Return g^T covariance g, for a gradient g that is given by row number."""
    variance: Array = np.zeros(())
    for i, first in slopes.items():
        for j, second in slopes.items():
            # A parameter without effect adds nothing, even if its variance is infinite.
            product = first * second
            variance = variance + np.where(
                product == 0, 0.0, product * covariance[..., i, j]
            )
    return variance
