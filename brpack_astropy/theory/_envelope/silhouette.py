"""The silhouette of a spherical shell whose density falls as a power of radius.

Lengths are in units of the inner radius. The integral over the impact parameter is a
sum over rings, by Gauss's rule on panels. As the shell grows, each new panel starts
with zero width, so the result is smooth in every argument.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from ..._core.arrays import Array
from ..._core.quadrature import gauss_rule

Rings = tuple[Array, Array]  # the column of n^2 through each, and its area

# In the distance along a ray from its midpoint to the inner surface. A thin shell's
# column changes on every scale near the edge of the cavity.
_CAVITY_EDGES = np.append(0.0, 4.0 ** np.arange(-7, 1))
_RIM_EDGES = np.array([0, 1 / 64, 1 / 16, 1 / 4])  # a thick shell fades only at its rim
_CHORD_NODES, _CHORD_WEIGHTS = np.polynomial.legendre.leggauss(20)
_MOST_POINTS = 500_000  # in memory at once


def opaque_area(depth: Array, outer: Array, index: Array) -> Array:
    """Return the integral of (1 - exp(-tau)) 2 pi b db over the impact parameter b.

    ``depth`` is the absorption coefficient at the inner radius, the density falls as
    r^-index, and ``outer`` is the outer radius.
    """
    if np.ndim(outer) == np.ndim(index) == 0 and np.size(depth) < 1000:
        batches: Iterable[Rings] = _all_rings(float(outer), float(index))
    else:
        batches = _rings(outer, index, np.broadcast(depth, outer, index).size)
    minus_depth = -np.asarray(depth)[..., None]
    return 0.0 - sum(
        np.einsum("...n,...n->...", np.expm1(minus_depth * columns), areas)
        for columns, areas in batches
    )


@lru_cache(maxsize=16)
def _all_rings(outer: float, index: float) -> list[Rings]:
    """Keep the rings of one shape, which most steps of a fit do not change.

    That makes the area at 20 frequencies seven times as fast.
    """
    return list(_rings(np.float64(outer), np.float64(index), 1))


def _rings(outer: Array, index: Array, points: int) -> Iterator[Rings]:
    """Yield the rings of the quadrature, in batches that suit so many points."""
    outer, power = (
        each[..., None] for each in np.broadcast_arrays(outer, 1 - 2 * index)
    )
    panels = max(1, _MOST_POINTS // (8 * (points + outer.size * _CHORD_NODES.size) + 1))
    shell_edges = _shell_edges(outer, power)
    for edges, rays in ((_CAVITY_EDGES, _through_cavity), (shell_edges, _past_cavity)):
        for first in range(0, edges.shape[-1] - 1, panels):
            nodes, weights = gauss_rule(edges[..., first : first + panels + 1])
            columns, growth = rays(nodes, outer, power)
            yield columns, 2 * np.pi * growth * weights


def _through_cavity(z: Array, outer: Array, power: Array) -> tuple[Array, Array]:
    """Return the columns, and b db / dz, of the rays with b^2 = 1 - z^2."""
    excess = (outer - 1) * (outer + 1)
    span = np.log1p((excess / (np.sqrt(excess + z * z) + z) + (outer - 1)) / (1 + z))
    return _column(z, span, power), z


def _past_cavity(t: Array, outer: Array, power: Array) -> tuple[Array, Array]:
    """Return the columns, and b db / dt, of the rays with b = outer / cosh(t)."""
    b = outer / np.cosh(t)
    return b**power * _column(np.float64(0), t, power), b * b * np.tanh(t)


def _shell_edges(outer: Array, power: Array) -> Array:
    """Return panels in t that resolve the step from thin to thick, wherever it is."""
    last, width = np.arccosh(outer), 2.4 / np.hypot(2.4, power)
    count = np.max(last / width, where=np.isfinite(last / width), initial=1)
    rim = np.minimum(width, last) * _RIM_EDGES
    rest = np.minimum(width * np.arange(1, np.ceil(count) + 1), last)
    return np.concatenate([rim, rest], axis=-1)


def _column(slope: Array, span: Array, power: Array) -> Array:
    """Return the integral of n^2 along a ray, from where its radius is one.

    That is 2 r^power ds from 0 to ``span``, with r = cosh(s) + slope sinh(s).
    """
    # Beyond this, the integrand has fallen to 1e-10 of its greatest.
    length = np.minimum(span, 1 + 24 / np.abs(power))
    start = np.where(power > 0, span - length, 0.0)
    growth = np.exp(start[..., None] + length[..., None] * (_CHORD_NODES + 1) / 2)
    rising, falling = ((1 + sign * slope[..., None]) / 2 for sign in (1, -1))
    radius = rising * growth + falling / growth
    return length * (radius ** power[..., None] @ _CHORD_WEIGHTS)
