"""Radiative transfer along a stretch of many rays, on plain arrays.

The last axis runs away from the observer. Brightness is a Rayleigh-Jeans temperature.

What the refractive index does to the cells of a ray that runs along the gradient.

In kelvin, dT_b / ds = (alpha / n) (T - T_b). So refraction only lengthens each cell, by
the mean of 1 / n over its absorption, and ends the ray at the cut-off, X = 1. There
1 / n is infinite, but with n itself as the variable the integral is smooth.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..free_free.formulae import absorptance
from ..plasma.refraction import refractive_index

_STEEPEST = 30  # e-folds of absorption in a cell; an empty node counts as this


class Sides(NamedTuple):
    """A quantity at the two sides of each cell."""

    near: Array
    far: Array


class Stretch(NamedTuple):
    """Some cells of each ray: their absorption, their blackbody and their lengths."""

    alpha: Sides
    source: Sides
    lengths: Array

    def reversed(self) -> "Stretch":
        """Return the same gas as it is seen from behind."""
        alpha, source = (
            Sides(each.far[..., ::-1], each.near[..., ::-1])
            for each in (self.alpha, self.source)
        )
        return Stretch(alpha, source, self.lengths[..., ::-1])


class Cells(NamedTuple):
    """The optical depth of each cell, and the brightness that leaves its near side."""

    depth: Array
    emission: Array


def uniform_cells(stretch: Stretch) -> Cells:
    """Return I = B (1 - exp(-tau)) for each cell, which is exact."""
    depth = stretch.alpha.near * stretch.lengths
    return Cells(depth, stretch.source.near * absorptance(depth))


def cells_between_nodes(stretch: Stretch) -> Cells:
    """Let the absorption be exponential between the nodes, and the source follow."""
    alpha, source, lengths = stretch
    rise = log_ratio(alpha)
    depth = lengths * exponential_mean(alpha, rise)

    # The light comes from a mean depth; the source is taken at that place.
    share = np.where(depth < 1e-4, 1 / 2 - depth / 12, 1 / depth - 1 / np.expm1(depth))
    mean_source = source_at(place_of(share, rise), source)
    # Across a jump, one node's source must not shine with the other's opacity.
    most = lengths * (alpha.near * source.near + alpha.far * source.far) / 2
    return Cells(depth, np.minimum(mean_source * absorptance(depth), most))


def log_ratio(sides: Sides) -> Array:
    """Return the e-folds by which a quantity rises across each cell. None is zero."""
    rise = np.clip(np.nan_to_num(np.log(sides.far / sides.near)), -_STEEPEST, _STEEPEST)
    return np.where(np.abs(rise) > 1e-100, rise, 1e-100)


def exponential_mean(sides: Sides, rise: Array) -> Array:
    """Return the mean across each cell of a quantity that rises by those e-folds."""
    return np.maximum(*sides) * -np.expm1(-np.abs(rise)) / np.abs(rise)


def place_of(share: Array, rise: Array) -> Array:
    """Return how far into a cell an exponential has made a share of its change."""
    return np.log1p(share * np.expm1(rise)) / rise


def source_at(place: Array, source: Sides) -> Array:
    """Interpolate linearly, but exponentially across a jump by a large factor."""
    near, far = source
    linear, geometric = near + place * (far - near), near ** (1 - place) * far**place
    weight = np.exp(-np.square(np.square(np.log(far / near) / 2)))
    return geometric + np.nan_to_num(weight) * (linear - geometric)


def seen_through(cells: Cells, depth_in_front: Array) -> tuple[Array, Array]:
    """Return the brightness that reaches the observer, and the depth to every edge."""
    shape = np.broadcast_shapes(cells.depth.shape, depth_in_front.shape)
    edges = np.empty((*shape[:-1], shape[-1] + 1))
    edges[..., :1], edges[..., 1:] = depth_in_front, cells.depth
    np.cumsum(edges, axis=-1, out=edges)
    transmission = np.exp(-edges[..., :-1])
    return np.einsum("...n,...n->...", cells.emission, transmission), edges


# Two would be exact for absorption as X^2, as in an isothermal atmosphere.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def refracted(stretch: Stretch, X: Sides, has_turned: Array) -> tuple[Stretch, Array]:
    """Return the cells up to the cut-off, and which rays have met it by their end."""
    reflects = (np.maximum(*X) >= 1) & (stretch.lengths > 0)
    is_behind = has_turned | (np.cumsum(reflects, axis=-1) > reflects) | (X.near >= 1)
    part = np.where(X.far > 1, 1 - np.log(X.far) / log_ratio(X), 1.0)
    part = np.where(is_behind, 0.0, np.maximum(part, 0.0))

    alpha, source, lengths = stretch
    alpha = Sides(alpha.near, alpha.far * np.exp(log_ratio(alpha) * (part - 1)))
    source = Sides(source.near, source_at(part, source))
    longer = _mean_inverse_index(alpha, Sides(X.near, np.minimum(X.far, 1)))
    lengths = np.where(is_behind, 0.0, lengths * part * longer)
    has_turned = has_turned | reflects.any(axis=-1, keepdims=True)
    return Stretch(alpha, source, lengths), has_turned


def _mean_inverse_index(alpha: Sides, X: Sides) -> Array:
    """Return the mean of 1 / n, weighted by alpha. Both alpha and X are exponential.

    Since ds is proportional to n dn / X, the excess (1 / n - 1) ds is to dn / (1 + n).
    """
    near, far = map(refractive_index, X)
    alpha_rise, X_rise = log_ratio(alpha), log_ratio(X)
    total = 0.0
    for share, weight in zip((_ROOTS + 1) / 2, _WEIGHTS / 2, strict=True):
        n = near + share * (far - near)
        place = place_of(share * (near + n) / (near + far), X_rise)
        total = total + weight * np.exp(alpha_rise * place) / (1 + n)
    mean_X = exponential_mean(X, X_rise)
    mean_alpha = np.expm1(alpha_rise) / alpha_rise  # over that at the near side
    return 1 + 2 * mean_X / (near + far) * total / mean_alpha
