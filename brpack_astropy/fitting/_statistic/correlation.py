"""Turning residuals with correlated errors into independent ones."""

import contextlib
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import dot


class CommonCorrelation(NamedTuple):
    """The same correlations in every pixel: one product of matrices serves them all.

    A point that a pixel lacks could have any value. So its direction is taken out of
    that pixel's residuals, which equals dropping its row and column of the covariance.
    """

    root: Array  # the inverse of the Cholesky factor
    gaps: Array  # orthonormal directions, for each pixel that lacks points
    slots: Array  # each pixel's place in those, or -1

    @classmethod
    def with_gaps(cls, root: Array, is_missing: Array) -> "CommonCorrelation":
        has_gaps = is_missing.any(axis=0)
        slots = np.where(has_gaps, np.cumsum(has_gaps) - 1, -1)
        is_missing = is_missing[:, has_gaps]
        counts = is_missing.sum(axis=0)
        depth = counts.max(initial=0)
        rows = np.argsort(~is_missing, axis=0, kind="stable")[:depth]
        directions = np.linalg.qr(root.T[rows.T].transpose(0, 2, 1))[0].T
        return cls(root, directions * (np.arange(depth)[:, None, None] < counts), slots)

    def __call__(self, residuals: Array) -> Array:
        whitened, members = self.root @ residuals, np.flatnonzero(self.slots >= 0)
        if members.size:
            whitened = whitened + np.zeros(self.slots.shape)
            members = np.flatnonzero(
                np.broadcast_to(self.slots, whitened.shape[1:]) >= 0
            )
            gaps = self.gaps[..., self.slots[members % self.slots.size]]
            shares = dot(gaps, whitened[:, members])
            whitened[:, members] -= np.einsum("knb,kb->nb", gaps, shares)
        return whitened

    @property
    def own_weights(self) -> Array:
        """How much better each point is known, given all the others."""
        return np.linalg.norm(self.root, axis=0)[:, None]

    def take(self, members: Array) -> "CommonCorrelation":
        return (
            self if self.slots.size == 1 else self._replace(slots=self.slots[members])
        )


class OwnCorrelation(NamedTuple):
    """Correlations that differ between pixels, as a map of errors makes them."""

    roots: Array  # one matrix for each pixel
    slots: Array  # each member's pixel

    def __call__(self, residuals: Array) -> Array:
        return np.matmul(self.roots[self.slots], residuals.T[:, :, None])[:, :, 0].T

    @property
    def own_weights(self) -> Array:
        """How much better each point is known, given all the others."""
        return np.linalg.norm(self.roots, axis=1).T[:, self.slots]

    def take(self, members: Array) -> "OwnCorrelation":
        return (
            self if self.slots.size == 1 else self._replace(slots=self.slots[members])
        )


Correlation = CommonCorrelation | OwnCorrelation
Correlations = tuple[tuple[slice, Correlation], ...]  # each with its rows


def take_correlations(correlations: Correlations, members: Array) -> Correlations:
    return tuple((rows, each.take(members)) for rows, each in correlations)


class Correlator:
    """Makes the correlations of blocks from one covariance, whose root it keeps."""

    def __init__(self, covariance: Array) -> None:
        self._covariance = covariance
        self._last: tuple[bytes, Array] = b"", None

    @property
    def links(self) -> Array:
        """Which pairs of points have a covariance."""
        is_diagonal = np.eye(len(self._covariance), dtype=bool)
        return (np.nan_to_num(self._covariance) != 0) & ~is_diagonal

    def __call__(
        self, error: Array, is_used: Array, *, is_common: bool
    ) -> tuple[Correlation, Array]:
        """Return the correlations, and the members in which they have no inverse."""
        if not is_common:
            roots = _inverse_roots(self._covariance, np.where(is_used, 1 / error, 0.0))
            return OwnCorrelation(roots, np.arange(len(roots))), np.isnan(
                roots[:, 0, 0]
            )
        is_usable = is_used.any(axis=1, keepdims=True)
        weights = np.where(is_usable, 1 / error, 0.0)
        key, root = self._last
        if key != weights.tobytes():
            root = _inverse_roots(self._covariance, weights)[0]
            self._last = weights.tobytes(), root
        is_missing = is_usable & ~is_used & is_used.any(axis=0)
        return CommonCorrelation.with_gaps(np.nan_to_num(root), is_missing), np.isnan(
            root[0, :1]
        )


def _inverse_roots(covariance: Array, weights: Array) -> Array:
    """Invert the Cholesky factor of the correlations, for each column of weights.

    It is NaN where they are not positive definite. A weight of zero leaves a point out.
    """
    matrices = np.nan_to_num(covariance) * weights.T[:, :, None] * weights.T[:, None, :]
    matrices[:, np.eye(len(covariance), dtype=bool)] = 1.0
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.inv(np.linalg.cholesky(matrices))
    if len(matrices) == 1:
        return np.full(matrices.shape, np.nan)
    return np.concatenate(
        [_inverse_roots(covariance, each[:, None]) for each in weights.T]
    )
