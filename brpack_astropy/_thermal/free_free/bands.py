"""The strength of a gas's collisions, integrated over a band of frequency.

Each function returns ln of the integral of strength exp(x_low - x) nu^(power - 1) dnu,
where x = h nu / kT. With exp(-x_low) taken out, that is smooth in ln T. So for a few
bands it is tabulated once, and then costs what the total over all frequencies does.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._core.arguments import FREQUENCY, TEMPERATURE, CheckedArray, read
from ..._core.arrays import Array
from ..._core.constants import KELVIN_PER_HERTZ
from ..._core.domain import Interval
from ..._core.groups import edges_of
from ..._core.quadrature import gauss_rule
from ..._core.resampling import resampled_logarithm
from ...tables._grid import CHARGES, FINE_STEP, charge_weights
from ...tables._spline import Curve, fit
from ..plasma.collisions import Collisions

BAND_EDGE = replace(FREQUENCY, interval=Interval(0.0, math.inf, "not negative"))

_TAIL = 50  # units of kT, beyond which a band gains under 1e-17
_HEAD = 1e-17  # the share of a band from zero that is left out
_FEW_BANDS = 16  # that get a table each
_POINTS_AT_ONCE = 2000  # each of which has up to 700 nodes
# A band's knots are four times closer than the tables', for a precision of 1e-9. They
# cover the domain from just below 1 K, and their margins still lie within the tables.
_ZOOM, _ORIGIN = 4, -0.01
_CELLS = math.ceil(_ZOOM * (math.log(TEMPERATURE.interval.high) - _ORIGIN) / FINE_STEP)
_KNOTS = _ORIGIN + FINE_STEP / _ZOOM * np.arange(-3, _CELLS + 4)


class Integrand(NamedTuple):
    """What is integrated: photons for a power of 0, and energy for 1."""

    collisions: Collisions
    power: int
    # A table costs as much as one quadrature for each of its temperatures.
    is_worth_a_table: bool

    @resampled_logarithm
    def log_integral(
        self, low: Array, high: Array, temperature: Array, Z: Array
    ) -> Array:
        """Integrate from ``low`` up to ``high``, in Hz."""
        edges = np.broadcast(low, high)
        if not self.is_worth_a_table or edges.size > _FEW_BANDS:
            return self._by_quadrature(low, high, temperature, Z)
        place = _ZOOM * np.log(temperature)
        if edges.ndim == 0:
            return self._from_table(float(low), float(high), place, Z)
        result = np.full(np.broadcast(low, high, temperature, Z).shape, np.nan)
        for a, b in set(edges):
            own = np.broadcast_to((low == a) & (high == b), result.shape)
            points = (np.broadcast_to(each, result.shape)[own] for each in (place, Z))
            result[own] = self._from_table(a, b, *points)
        return result

    def _from_table(self, low: float, high: float, place: Array, Z: Array) -> Array:
        if not high > low:
            return place + Z + (-np.inf if high == low else np.nan)
        if Z.size and np.all(Z.flat[0] == Z):
            (curve,) = _curves(self, low, high, (Z.flat[0],))
            return curve(place) + 0 * Z if Z.ndim else curve(place)
        pairs = zip(
            charge_weights(Z), _curves(self, low, high, tuple(CHARGES)), strict=True
        )
        return sum(weight * curve(place) for weight, curve in pairs)

    def _by_quadrature(
        self, low: Array, high: Array, temperature: Array, Z: Array
    ) -> Array:
        result = np.empty(np.broadcast(low, high, temperature, Z).shape)
        arrays = np.broadcast_arrays(low, high, temperature, Z)
        for first in range(0, result.size, _POINTS_AT_ONCE):
            batch = slice(first, first + _POINTS_AT_ONCE)
            result.flat[batch] = self._sum(*(each.flat[batch] for each in arrays))
        return result[()]

    def _sum(self, low: Array, high: Array, temperature: Array, Z: Array) -> Array:
        cut_off = temperature / KELVIN_PER_HERTZ
        bins, x, weights = _band_rule(low / cut_off, (high - low) / cut_off)
        nu = low[bins, None] + x * cut_off[bins, None]
        log_strength = self.collisions.log_strength(
            nu, temperature[bins, None], Z[bins, None]
        )
        terms = np.exp(log_strength - x) * nu ** (self.power - 1) * weights
        sums = np.bincount(bins, terms.sum(axis=1), low.size)
        return np.where(low == high, -np.inf + cut_off, np.log(sums * cut_off))


@lru_cache(maxsize=64)
def _curves(
    integrand: Integrand, low: float, high: float, charges: tuple[float, ...]
) -> list[Curve]:
    """Tabulate one band against ln T, for each of some charges."""
    temperature = np.exp(_KNOTS)
    Z = np.array(charges)[:, None] if len(charges) > 1 else np.float64(charges[0])
    rows = integrand._by_quadrature(np.float64(low), np.float64(high), temperature, Z)
    return [Curve(fit(row), _ZOOM * _ORIGIN) for row in np.atleast_2d(rows)]


def _band_rule(first: Array, width: Array) -> tuple[Array, Array, Array]:
    """Return Gauss's rule for bins of x, under a spectrum that is cut off as exp(-x).

    Each panel has the index of its bin, a row of nodes and a row of weights. The nodes
    are counted from the bin's lower edge. The panels are even in s = ln(exp(x) - 1):
    logarithmic below the cut-off, and linear above.
    """
    width = np.minimum(np.where(first == np.inf, 0.0, width), _TAIL)
    first = np.where(first == 0, np.minimum(width, 1) * _HEAD, np.minimum(first, _TAIL))
    start, stop = (x + np.log(-np.expm1(-x)) for x in (first, first + width))
    counts = np.nan_to_num(stop - start, posinf=0).astype(int) + 1
    bins = np.repeat(np.arange(counts.size), counts)
    place = np.arange(bins.size) - (np.cumsum(counts) - counts)[bins]
    fraction = (place[:, None] + [0, 1]) / counts[bins, None]
    steps = start[bins, None] + (stop - start)[bins, None] * fraction
    inner = np.logaddexp(0.0, steps) - first[bins, None]
    # A narrow bin needs its own edges to every digit.
    edges = np.select([fraction == 0, fraction == 1], [0.0, width[bins, None]], inner)
    return bins, *gauss_rule(edges)


def read_band(band: Any) -> tuple[CheckedArray, CheckedArray]:
    """Check a pair of edges."""
    low, high = edges_of(band)
    return read("band[0]", low, BAND_EDGE), read("band[1]", high, BAND_EDGE)
