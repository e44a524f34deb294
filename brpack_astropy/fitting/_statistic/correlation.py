"""Whitening: turning pulls with correlated errors into independent residuals.

For a covariance V and errors e, the correlations are C_ij = V_ij / (e_i e_j), with ones
on the diagonal. With the Cholesky factorisation C = L L^T and the pulls z,

    chi^2 = z . C^-1 . z = |root z|^2,    root = L^-1.

Pulls have the shape (points, batch). Calling a correlation multiplies them by its root.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import dot


class CommonCorrelation(NamedTuple):
    """The same correlations in every pixel, so that one root serves them all.

    If a pixel lacks point i, that pull could have any value. Minimising over it
    projects column i of the root out of the whitened residuals, which equals dropping
    row and column i of C. This is twice as fast as a root for each pixel, at 40 points.
    """

    root: Array  # (points, points)
    # (most missing, points, pixels with gaps): an orthonormal basis of the columns to
    # project out, padded with zeros.
    gaps: Array
    slots: Array  # (batch,): each member's index in the last axis of those, or -1

    @classmethod
    def with_gaps(cls, root: Array, is_missing: Array) -> "CommonCorrelation":
        """Make it for pixels that lack some points."""
        has_gaps = is_missing.any(axis=0)
        slots = np.where(has_gaps, np.cumsum(has_gaps) - 1, -1)
        is_missing = is_missing[:, has_gaps]
        counts = is_missing.sum(axis=0)
        most = counts.max(initial=0)
        missing_first = np.argsort(~is_missing, axis=0, kind="stable")[:most]
        columns = root.T[missing_first.T].transpose(0, 2, 1)
        basis, _ = np.linalg.qr(columns)
        is_gap = np.arange(most)[:, None, None] < counts
        return cls(root, basis.T * is_gap, slots)

    def __call__(self, residuals: Array) -> Array:
        whitened = self.root @ residuals
        has_gaps = self.slots >= 0
        if has_gaps.any():
            # Either the residuals or the slots may be shared by the whole batch.
            whitened = whitened + np.zeros(self.slots.shape)
            members = np.flatnonzero(np.broadcast_to(has_gaps, whitened.shape[1:]))
            gaps = self.gaps[..., self.slots[members % self.slots.size]]
            components = dot(gaps, whitened[:, members])
            whitened[:, members] -= np.einsum("knb,kb->nb", gaps, components)
        return whitened

    @property
    def conditional_weights(self) -> Array:
        """Each point's error over its error given all the others, sqrt(C^-1_ii)."""
        return np.linalg.norm(self.root, axis=0)[:, None]

    def take(self, members: Array) -> "CommonCorrelation":
        if self.slots.size == 1:
            return self
        return self._replace(slots=self.slots[members])


class PixelCorrelation(NamedTuple):
    """Correlations that differ between pixels, as a map of errors makes them."""

    roots: Array  # (pixels, points, points)
    slots: Array  # (batch,): each member's pixel

    def __call__(self, residuals: Array) -> Array:
        return np.matmul(self.roots[self.slots], residuals.T[:, :, None])[:, :, 0].T

    @property
    def conditional_weights(self) -> Array:
        """Each point's error over its error given all the others, sqrt(C^-1_ii)."""
        return np.linalg.norm(self.roots, axis=1).T[:, self.slots]

    def take(self, members: Array) -> "PixelCorrelation":
        if self.slots.size == 1:
            return self
        return self._replace(slots=self.slots[members])


Correlation = CommonCorrelation | PixelCorrelation
Correlations = tuple[tuple[slice, Correlation], ...]  # each with its rows


def take_correlations(correlations: Correlations, members: Array) -> Correlations:
    return tuple((rows, each.take(members)) for rows, each in correlations)


class Correlator:
    """Makes the correlations of each block of pixels from a dataset's covariance."""

    def __init__(self, covariance: Array) -> None:
        self._covariance = covariance
        # The last weights and their root, which most blocks of a map share.
        self._last: tuple[bytes, Array] = b"", None

    @property
    def links(self) -> Array:
        """Which pairs of points have a covariance."""
        is_diagonal = np.eye(len(self._covariance), dtype=bool)
        return (np.nan_to_num(self._covariance) != 0) & ~is_diagonal

    def __call__(
        self, error: Array, is_used: Array, *, is_common: bool
    ) -> tuple[Correlation, Array]:
        """Return the correlations, and the members in which they have no inverse.

        ``is_common`` says that all pixels have the same errors.
        """
        if not is_common:
            weights = np.where(is_used, 1 / error, 0.0)
            roots = _inverse_roots(self._covariance, weights)
            is_singular = np.isnan(roots[:, 0, 0])
            return PixelCorrelation(roots, np.arange(len(roots))), is_singular
        is_used_anywhere = is_used.any(axis=1, keepdims=True)
        weights = np.where(is_used_anywhere, 1 / error, 0.0)
        key, root = self._last
        if key != weights.tobytes():
            root = _inverse_roots(self._covariance, weights)[0]
            self._last = weights.tobytes(), root
        is_missing = is_used_anywhere & ~is_used & is_used.any(axis=0)
        is_singular = np.isnan(root[0, :1])
        return CommonCorrelation.with_gaps(np.nan_to_num(root), is_missing), is_singular


def _inverse_roots(covariance: Array, weights: Array) -> Array:
    """Return the root for each column of weights 1 / e.

    It is NaN where C is not positive definite. A weight of zero leaves a point out.
    """
    matrices = np.nan_to_num(covariance) * weights.T[:, :, None] * weights.T[:, None, :]
    matrices[:, np.eye(len(covariance), dtype=bool)] = 1.0
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.inv(np.linalg.cholesky(matrices))
    if len(matrices) == 1:
        return np.full(matrices.shape, np.nan)
    # NumPy does not say which matrix has failed, so try each alone.
    return np.concatenate(
        [_inverse_roots(covariance, each[:, None]) for each in weights.T]
    )
