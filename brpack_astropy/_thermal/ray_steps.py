"""Radiative transfer along a stretch of many rays, on plain arrays.

The last axis runs away from the observer. Brightness is a Rayleigh-Jeans temperature.
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Array, in_place
from .formulae import slab_opacity

_STEEPEST = 30  # e-folds of absorption in a cell; an empty node counts as this


class Cells(NamedTuple):
    """The optical depth of each cell, and the brightness that leaves its near side."""

    depth: Array
    emission: Array


def uniform_cells(alpha: Array, source: Array, thickness: Array) -> Cells:
    """Return I = B (1 - exp(-tau)) for each cell, which is exact."""
    depth = alpha * thickness
    return Cells(depth, source * slab_opacity(depth))


def cells_between_nodes(alpha: Array, source: Array, lengths: Array) -> Cells:
    """Let the absorption be exponential between the nodes, and the source follow."""
    near, far = alpha[..., :-1], alpha[..., 1:]
    rise = np.clip(np.nan_to_num(np.log(far / near)), -_STEEPEST, _STEEPEST)
    rise = np.where(np.abs(rise) > 1e-100, rise, 1e-100)
    depth = lengths * np.maximum(near, far) * -np.expm1(-np.abs(rise)) / np.abs(rise)

    # The light comes from a mean depth; the source is taken at that place.
    share = np.where(depth < 1e-4, 1 / 2 - depth / 12, 1 / depth - 1 / np.expm1(depth))
    place = np.log1p(share * np.expm1(rise)) / rise
    mean_source = _source_at(place, source[..., :-1], source[..., 1:])
    # Across a jump, one node's source must not shine with the other's opacity.
    thin = alpha * source
    most = lengths * (thin[..., :-1] + thin[..., 1:]) / 2
    return Cells(depth, np.minimum(mean_source * slab_opacity(depth), most))


def _source_at(place: Array, near: Array, far: Array) -> Array:
    """Interpolate linearly, but exponentially across a jump by a large factor."""
    linear, geometric = near + place * (far - near), near ** (1 - place) * far**place
    weight = np.exp(-np.square(np.square(np.log(far / near) / 2)))
    return geometric + np.nan_to_num(weight) * (linear - geometric)


def seen_through(cells: Cells, depth_in_front: Array) -> tuple[Array, Array]:
    """Return the brightness that reaches the observer, and the depth to every edge."""
    shape = np.broadcast_shapes(cells.depth.shape, depth_in_front.shape)
    edges = np.empty((*shape[:-1], shape[-1] + 1))
    edges[..., :1], edges[..., 1:] = depth_in_front, cells.depth
    np.cumsum(edges, axis=-1, out=edges)
    transmission = in_place(np.exp, -edges[..., :-1])
    return np.einsum("...n,...n->...", cells.emission, transmission), edges
