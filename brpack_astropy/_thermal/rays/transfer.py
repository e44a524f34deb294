"""Radiative transfer along many rays at once, on plain arrays.

Brightness is a Rayleigh-Jeans temperature, and so is the source function B = B_nu(T).
A ray is a row of cells, and the observer sees

    brightness = sum_k emission_k exp(-tau_k),    tau_k = sum of depth_j for j < k,
    emission = B (1 - exp(-depth)),               depth = integral of alpha ds.

In a uniform cell that is exact. In a cell between two nodes, alpha is taken to be
exponential in s, and B is taken at the mean optical depth from which light escapes.

With refraction, dT_b / ds = (alpha / n) (B - T_b), where alpha is the value in a
vacuum, n = sqrt(1 - X) and X = (nu_p / nu)^2. The ray runs along the gradient of the
density, and does not bend. So refraction only lengthens each cell, by the mean of 1 / n
weighted by alpha, and reflects the ray at the cut-off, X = 1. The observer then also
sees the light that the gas sent inwards, and no background.

Arrays have the shape (..., cells), or broadcast to it. The leading axes number the
rays, and the last runs away from the observer. A value for a whole ray has the shape
(..., 1). A long ray is crossed one `Segment` at a time, and `RayState` keeps the sums.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..free_free.formulae import absorptance
from ..free_free.omissions import Omission
from ..plasma.refraction import refractive_index
from ..validity import TOLERANCE
from .layout import FROM_THE_OBSERVER

# Gas behind this optical depth is dimmed by exp(-15) = 3e-7, so an approximation there
# is not checked. The value is not critical.
HIDDEN_DEPTH = 15
# A node with no gas would give an infinite ln(far / near), so that is clipped to this.
# The cell then has 1/30 of the depth that its other node would give it.
_MAX_LOG_RATIO = 30
# Gauss's rule for the mean of 1 / n. Two nodes would be exact for absorption that goes
# as X^2, as in an isothermal atmosphere, and four leave a margin for other profiles.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)

STARTS_BELOW_CUT_OFF = (
    "A ray is reflected before it crosses any gas, since it starts below the plasma "
    f"frequency. {FROM_THE_OBSERVER}, and start well above the level of the plasma "
    "frequency, as in a corona."
)


class Sides(NamedTuple):
    """A quantity at the two sides of each cell."""

    near: Array
    far: Array


class Segment(NamedTuple):
    """Consecutive cells of each ray: their absorption, source function and length."""

    alpha: Sides
    source: Sides
    lengths: Array

    def reversed(self) -> "Segment":
        """Return the same gas as it is seen from behind."""
        alpha, source = (
            Sides(each.far[..., ::-1], each.near[..., ::-1])
            for each in (self.alpha, self.source)
        )
        return Segment(alpha, source, self.lengths[..., ::-1])


class Cells(NamedTuple):
    """The optical depth of each cell, and the brightness that leaves its near side."""

    depth: Array
    emission: Array


def uniform_cells(segment: Segment) -> Cells:
    """Return I = B (1 - exp(-tau)) for each cell, which is exact."""
    depth = segment.alpha.near * segment.lengths
    return Cells(depth, segment.source.near * absorptance(depth))


def cells_between_nodes(segment: Segment) -> Cells:
    """Return cells in which the absorption is exponential from node to node."""
    alpha, source, lengths = segment
    rise = log_ratio(alpha)
    depth = lengths * exponential_mean(alpha, rise)

    # This is the mean optical depth of the light that escapes, over the cell's depth.
    # Below 1e-4 the closed form loses four digits or more, and the series errs by
    # 1e-15.
    share = np.where(depth < 1e-4, 1 / 2 - depth / 12, 1 / depth - 1 / np.expm1(depth))
    mean_source = source_at(position_of(share, rise), source)
    # Where one node is hot and the other opaque, the source of the first times the
    # opacity of the second is far too bright. The trapezoid rule for alpha B limits it.
    limit = lengths * (alpha.near * source.near + alpha.far * source.far) / 2
    return Cells(depth, np.minimum(mean_source * absorptance(depth), limit))


def log_ratio(sides: Sides) -> Array:
    """Return ln(far / near), with 1e-100 in place of 0, since callers divide by it."""
    rise = np.nan_to_num(np.log(sides.far / sides.near))
    rise = np.clip(rise, -_MAX_LOG_RATIO, _MAX_LOG_RATIO)
    return np.where(np.abs(rise) > 1e-100, rise, 1e-100)


def exponential_mean(sides: Sides, rise: Array) -> Array:
    """Return the mean across each cell of an exponential with that `log_ratio`."""
    return np.maximum(*sides) * -np.expm1(-np.abs(rise)) / np.abs(rise)


def position_of(share: Array, rise: Array) -> Array:
    """Return where the integral of exp(rise s) reaches a share of its total.

    The position s runs from 0 at the near side of a cell to 1 at the far side.
    """
    return np.log1p(share * np.expm1(rise)) / rise


def source_at(position: Array, source: Sides) -> Array:
    """Interpolate linearly, but exponentially across a jump by a large factor.

    The linear value has a weight of 0.94 for a ratio of e, and of 0.006 for e^3.
    """
    near, far = source
    linear = near + position * (far - near)
    geometric = near ** (1 - position) * far**position
    weight = np.exp(-np.square(np.square(np.log(far / near) / 2)))
    return geometric + np.nan_to_num(weight) * (linear - geometric)


def sum_cells(cells: Cells, depth_in_front: Array) -> tuple[Array, Array]:
    """Return the brightness that reaches the observer, and the depth to every edge."""
    shape = np.broadcast_shapes(cells.depth.shape, depth_in_front.shape)
    edges = np.empty((*shape[:-1], shape[-1] + 1))
    edges[..., :1] = depth_in_front
    edges[..., 1:] = cells.depth
    np.cumsum(edges, axis=-1, out=edges)
    transmission = np.exp(-edges[..., :-1])
    return np.einsum("...n,...n->...", cells.emission, transmission), edges


def refracted(segment: Segment, X: Sides, is_reflected: Array) -> tuple[Segment, Array]:
    """Return the cells up to the cut-off, and which rays have met it by their end."""
    reflects = (np.maximum(*X) >= 1) & (segment.lengths > 0)
    is_behind = is_reflected | (np.cumsum(reflects, axis=-1) > reflects) | (X.near >= 1)
    # This is the part of each cell that lies in front of the cut-off.
    part = np.where(X.far > 1, 1 - np.log(X.far) / log_ratio(X), 1.0)
    part = np.where(is_behind, 0.0, np.maximum(part, 0.0))

    alpha, source, lengths = segment
    alpha = Sides(alpha.near, alpha.far * np.exp(log_ratio(alpha) * (part - 1)))
    source = Sides(source.near, source_at(part, source))
    inverse_index = _mean_inverse_index(alpha, Sides(X.near, np.minimum(X.far, 1)))
    lengths = np.where(is_behind, 0.0, lengths * part * inverse_index)
    is_reflected = is_reflected | reflects.any(axis=-1, keepdims=True)
    return Segment(alpha, source, lengths), is_reflected


def _mean_inverse_index(alpha: Sides, X: Sides) -> Array:
    """Return the mean of 1 / n, weighted by alpha. Both alpha and X are exponential.

    At the cut-off 1 / n is infinite, but with n as the variable the integral is smooth:

        (1 / n - 1) ds = -2 dn / ((1 + n) X_rise),    for s from 0 to 1.
    """
    near, far = map(refractive_index, X)
    alpha_rise = log_ratio(alpha)
    X_rise = log_ratio(X)
    total = 0.0
    for share, weight in zip((_ROOTS + 1) / 2, _WEIGHTS / 2, strict=True):
        n = near + share * (far - near)
        position = position_of(share * (near + n) / (near + far), X_rise)
        total = total + weight * np.exp(alpha_rise * position) / (1 + n)
    mean_X = exponential_mean(X, X_rise)
    mean_alpha = np.expm1(alpha_rise) / alpha_rise  # in units of alpha.near
    return 1 + 2 * mean_X / (near + far) * total / mean_alpha


class RayState:
    """What the segments crossed so far emit and absorb, in arrays of shape (..., 1)."""

    def __init__(self, transfer: Callable[[Segment], Cells]) -> None:
        self._transfer = transfer
        self._depth = np.zeros(1)
        # The brightness that reaches the observer without reflection.
        self._direct = np.zeros(1)
        # The brightness that travels away from the observer, behind the last cell.
        self._inward = np.zeros(1)
        self._is_reflected = np.zeros(1, dtype=bool)
        # The depth of the last cell crossed, or zero if X did not rise into it.
        self._last_depth = np.zeros(1)
        # For each omission, the largest relative error of alpha in gas that is seen.
        self._largest_errors: dict[Omission, Array] = {}
        # The direct brightness times the mean optical depth from which it comes.
        self._moment = np.zeros(1)

    @property
    def emitted(self) -> Array:
        """The brightness that reaches the observer, directly or by reflection."""
        return self._direct + self._is_reflected * self._inward * np.exp(-self._depth)

    @property
    def transmission(self) -> Array:
        """The fraction of a background that reaches the observer."""
        return ~self._is_reflected * np.exp(-self._depth)

    @property
    def is_opaque(self) -> Array:
        """Which rays let too little through for what lies behind them to matter."""
        return self._depth > -np.log(TOLERANCE)

    @property
    def is_reflected_at_once(self) -> Array:
        """Which rays meet the cut-off before they cross any gas."""
        return self._is_reflected & (self._depth == 0)

    def refract(self, segment: Segment, X: Sides) -> Segment:
        """Return the next segment with refraction, and add what it sends inwards."""
        segment, self._is_reflected = refracted(segment, X, self._is_reflected)
        added, edges = sum_cells(self._transfer(segment.reversed()), np.zeros(1))
        self._inward = self._inward * np.exp(-edges[..., -1:]) + added[..., None]
        if self._transfer is uniform_cells:
            self._record_last_depth(segment, X.near)
        return segment

    def _record_last_depth(self, segment: Segment, X: Array) -> None:
        is_rising = np.diff(X, prepend=X[..., :1]) > 0
        depths = segment.alpha.near * segment.lengths * is_rising
        is_crossed = np.broadcast_to(segment.lengths > 0, depths.shape)
        last = np.argmax(np.cumsum(is_crossed, axis=-1), axis=-1, keepdims=True)
        self._last_depth = np.where(
            is_crossed.any(axis=-1, keepdims=True),
            np.take_along_axis(depths, last, axis=-1),
            self._last_depth,
        )

    def reflection_warnings(self) -> Iterator[str]:
        """Yield a message for each way in which the gas fails to describe a cut-off."""
        if np.any(self.is_reflected_at_once):
            yield STARTS_BELOW_CUT_OFF
        # The cut-off is not resolved if the last cell gives much of the emission. A
        # reflected ray crosses each cell twice.
        in_front = self._depth - self._last_depth
        of_last_cell = absorptance(2 * self._last_depth) * np.exp(-in_front)
        of_all_cells = absorptance(2 * self._depth)
        if np.any(self._is_reflected & (of_last_cell > TOLERANCE * of_all_cells)):
            yield (
                "Uniform cells do not resolve the rise in absorption at the plasma "
                "frequency. If the real gas is smooth, the result may be off by over "
                f"{TOLERANCE:.0%}: give the position of nodes in place of thickness."
            )

    def cross(self, segment: Segment, errors: dict[Omission, Sides]) -> None:
        """Add the next segment, given the relative errors of its absorption."""
        cells = self._transfer(segment)
        added, edges = sum_cells(cells, self._depth)
        self._direct = self._direct + added[..., None]
        self._depth = edges[..., -1:]
        if not errors:
            return
        in_front = edges[..., :-1]
        moment = np.einsum("...n,...n", cells.emission, in_front * np.exp(-in_front))
        self._moment = self._moment + moment[..., None]
        for omission, error in errors.items():
            seen = np.where(in_front < HIDDEN_DEPTH, np.fmax(*error), 0.0)
            largest = np.fmax.reduce(seen, axis=-1, keepdims=True)
            so_far = self._largest_errors.get(omission, 0.0)
            self._largest_errors[omission] = np.fmax(so_far, largest)

    def omissions_to_check(self, gas_share: Array) -> list[Omission]:
        """Return the omissions that may change a ray's result by over the tolerance.

        The gas emits ``gas_share`` of the result, and the rest is the background. If
        alpha errs by a small fraction e, light from an optical depth tau errs by at
        most e (1 + tau). This bound spares most second traces, which made one cube of
        dense gas five times faster.
        """
        from_gas = np.nan_to_num(gas_share * self._moment / self._direct)
        from_background = np.nan_to_num(1 - gas_share) * self._depth
        # A negative background makes one of the two shares negative.
        amplification = 1 + np.abs(from_gas) + np.abs(from_background)
        return [
            omission
            for omission, error in self._largest_errors.items()
            if np.any(error * amplification > TOLERANCE)
        ]
