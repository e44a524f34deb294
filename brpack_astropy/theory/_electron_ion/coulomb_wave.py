"""The paper's hypergeometric function G0, for any eta, without overflow.

In u = ln(xi) it obeys G'' = Q G with Q = eta1 eta2 / (e^u - 1) - k^2, and it only
grows over the range that we need, so integration towards larger u is stable.
"""

from typing import Any

import numpy as np

from ..._core.arrays import Array
from .._collision import LOG_SLOPE, Coulomb, coulomb_boost
from .collocation import NODES, WEIGHTS, advance, propagators

_WIDEST_PANEL = 4.0  # the integrands have singularities pi away from the real axis
_GROWTH_PER_PANEL = 2.5
_RAY_PANELS = 14


class CoulombWave:
    """sqrt(F) G and its derivative from u = 0 to ``end``, for 1-d arrays of points.

    Panels are laid from ``end`` downwards until they reach zero or G has fallen by
    ``depth`` e-folds; below that, G counts as zero.

    Attributes
    ----------
    owner : array of int
        The point to which each panel belongs.
    u, weights : array
        A quadrature rule, one row for each panel.
    values : array
        The wave and its derivative at ``u``, along a last axis of length two.
    at_end : array
        The same at ``end``.
    """

    def __init__(self, coulomb: Coulomb, end: Array, depth: float = 22.0) -> None:
        self._strength = coulomb.eta1 * coulomb.eta2
        self._k = coulomb.gap / 2
        layers, start = self._lay_panels(end, depth)
        self.owner, self._left, width = map(np.concatenate, zip(*layers, strict=True))
        self.u = self._left[:, None] + width[:, None] * NODES
        self.weights = width[:, None] * WEIGHTS
        matrices = self._propagators(self.owner, self._left, width)

        # Inside the barrier any start will do: the unwanted solution dies away.
        exact = start == 0
        state = np.stack([np.where(exact, 0.0, 1.0), np.ones_like(start)], axis=-1)
        in_barrier = np.flatnonzero(~exact)
        state[in_barrier, 1] = np.sqrt(self._potential(in_barrier, start[in_barrier]))
        self._at_left = np.empty((self.owner.size, 2))
        stop = self.owner.size
        for points, _, _ in reversed(layers):
            panels = slice(stop - points.size, stop)
            self._at_left[panels] = state[points]
            state[points] = advance(matrices[panels, -1], state[points])
            stop = panels.start

        scale = np.sqrt(coulomb_boost(coulomb.eta1) * coulomb_boost(coulomb.eta2))
        scale *= np.exp(-np.pi * coulomb.eta1)
        scale[in_barrier] = self._wronskian_scale(
            in_barrier, end[in_barrier], state[in_barrier]
        )
        self._at_left *= scale[self.owner, None]
        self.values = advance(matrices[:, :-1], self._at_left[:, None])
        self.at_end = state * scale[:, None]

    def at(self, points: Array, u: Array) -> Array:
        """Return the wave and its derivative for the given points, at positive u."""
        # NumPy sorts complex numbers by real part first: by point, then by u.
        keys = self.owner + 1j * self._left
        order = np.argsort(keys)
        found = np.searchsorted(keys[order], points + 1j * u) - 1
        panel = order[found]
        inside = (found >= 0) & (self.owner[panel] == points)
        panel, left = panel[inside], self._left[panel[inside]]
        matrices = self._propagators(points[inside], left, u[inside] - left)
        result = np.zeros((u.size, 2))
        result[inside] = advance(matrices[:, -1], self._at_left[panel])
        return result

    def _potential(self, points: Array, u: Array) -> Array:
        return self._strength[points] / np.expm1(u) - self._k[points] ** 2

    def _airy_length(self, points: Array, u: Array) -> Array:
        """Return |Q'|^(-1/3), the scale on which G varies where Q is small."""
        return np.cbrt(4 * np.sinh(u / 2) ** 2 / self._strength[points])

    def _propagators(self, points: Array, left: Array, width: Array) -> Array:
        u = left[:, None] + width[:, None] * NODES
        return propagators(self._potential(points[:, None], u), width)

    def _lay_panels(self, end: Array, depth: float) -> tuple[list[Any], Array]:
        """Return layers of (points, left edges, widths), and where each starts."""
        edge, e_folds = end.copy(), np.zeros_like(end)
        points = np.arange(end.size)
        layers = []
        while points.size:
            right = edge[points]
            rate = np.sqrt(np.abs(self._potential(points, right)))
            length = np.minimum(1 / rate, 0.8 * self._airy_length(points, right))
            width = np.minimum(_GROWTH_PER_PANEL * length, _WIDEST_PANEL)
            edge[points] = left = np.maximum(right - width, 0.0)
            layers.append((points, left, right - left))
            e_folds[points] += rate * width
            points = points[(left > 0) & (e_folds[points] < depth)]
        return layers, edge

    def _wronskian_scale(self, points: Array, end: Array, state: Array) -> Array:
        """Normalise G by its Wronskian with the outgoing wave.

        That wave decays along a ray into the upper half plane, so it is found by
        integrating back along the ray.
        """
        k = self._k[points]
        length = np.minimum(11 * self._airy_length(points, end) + 22 / k, 48.0)
        step = length * np.exp(0.25j * np.pi) / _RAY_PANELS
        slope = 1j * np.sqrt(-self._potential(points, end + _RAY_PANELS * step))
        for panel in range(_RAY_PANELS, 0, -1):
            matrix = self._propagators(points, end + panel * step, -step)[:, -1]
            slope = (matrix[:, 1, 0] + matrix[:, 1, 1] * slope) / (
                matrix[:, 0, 0] + matrix[:, 0, 1] * slope
            )
        flux = -4 * np.pi * slope.imag / np.expm1(-4 * np.pi * k)
        return np.sqrt(flux) / np.abs(slope * state[:, 0] - state[:, 1])


def sommerfeld(coulomb: Coulomb) -> Array:
    """Return the exact non-relativistic Gaunt factor, ``eq:gaunt_NR_mod``."""
    turning_point = 2 * np.log1p(2 * coulomb.eta1 / coulomb.gap)
    wave, slope = CoulombWave(coulomb, turning_point).at_end.T
    return LOG_SLOPE / 2 * wave * slope
