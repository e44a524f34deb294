"""The strength of a gas's collisions, integrated over a band of frequency.

    I = integral from low to high of strength exp(x_low - x) nu^(power - 1) dnu,

where x = h nu / kT. The methods of `Integrand` return ln I, which is smooth in ln T
because the factor exp(-x_low) has been taken out. For a few bands, ln I is tabulated
once as a spline in ln T, which is some hundred times faster than quadrature.

The quadrature is Gauss's rule, on panels of equal width in s = ln(exp(x) - 1). They
are logarithmic in x below x = 1, and linear above. The edges, the temperature and Z
broadcast. Their points are flattened, and each gets as many panels as it needs, so
the nodes and weights have the shape (panels of all the points, nodes of a panel).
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
from ...tables._spline import Curve, spline_coefficients
from ..plasma.collisions import Collisions

BAND_EDGE = replace(FREQUENCY, interval=Interval(0.0, math.inf, "not negative"))

# A band is cut off this far in x above its lower edge. What lies beyond is under 1e-17
# of the integral, which is below rounding error.
_TAIL = 50
# A band from zero starts at this fraction of its width or of kT, for the same reason.
_HEAD = 1e-17
# Up to this many bands get a table each, as the docstring of `cooling_rate` promises.
# The limit bounds the time that tables take to build, and is not critical.
_FEW_BANDS = 16
# A point has up to 700 nodes, so an array of a batch has at most 11 MB.
_POINTS_AT_ONCE = 2000
# A band's knots are four times closer than the tables', for a precision of 1e-9. Its
# spline takes the coordinate _ZOOM ln T, in which they are FINE_STEP apart.
_ZOOM = 4
# The first cell starts at this ln T, just below 1 K. The three knots beyond each end
# still lie within the tables.
_ORIGIN = -0.01
_CELLS = math.ceil(_ZOOM * (math.log(TEMPERATURE.interval.high) - _ORIGIN) / FINE_STEP)
_KNOTS = _ORIGIN + FINE_STEP / _ZOOM * np.arange(-3, _CELLS + 4)


class Integrand(NamedTuple):
    """What is integrated: photons for a power of 0, and energy for 1."""

    collisions: Collisions
    power: int
    # A table costs one quadrature for each knot, so it pays only if it is used again.
    is_worth_a_table: bool

    @resampled_logarithm
    def log_integral(
        self, low: Array, high: Array, temperature: Array, Z: Array
    ) -> Array:
        """Return ln I from ``low`` up to ``high``, in Hz."""
        edges = np.broadcast(low, high)
        if not self.is_worth_a_table or edges.size > _FEW_BANDS:
            return self._by_quadrature(low, high, temperature, Z)
        coordinate = _ZOOM * np.log(temperature)
        if edges.ndim == 0:  # Selecting the points would take 1.5 times as long.
            return self._from_table(float(low), float(high), coordinate, Z)
        low, high, coordinate, Z = np.broadcast_arrays(low, high, coordinate, Z)
        result = np.full(low.shape, np.nan)
        for a, b in set(edges):
            in_band = (low == a) & (high == b)
            result[in_band] = self._from_table(a, b, coordinate[in_band], Z[in_band])
        return result

    def _from_table(
        self, low: float, high: float, coordinate: Array, Z: Array
    ) -> Array:
        """Look up one band. Adding an argument passes on its shape and its NaNs."""
        if not high > low:
            return coordinate + Z + (-np.inf if high == low else np.nan)
        # One charge needs one curve, which is ten times faster than interpolating in Z.
        if Z.size and np.all(Z.flat[0] == Z):
            (curve,) = _curves(self, low, high, (Z.flat[0],))
            return curve(coordinate) + 0 * Z if Z.ndim else curve(coordinate)
        curves = _curves(self, low, high, tuple(CHARGES))
        return sum(
            weight * curve(coordinate)
            for weight, curve in zip(charge_weights(Z), curves, strict=True)
        )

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
        """Return ln I for 1-d arrays of one length."""
        thermal_nu = temperature / KELVIN_PER_HERTZ
        # The nodes x are counted from the lower edge, so they stand for x - x_low.
        bands, x, weights = _band_rule(low / thermal_nu, (high - low) / thermal_nu)
        nu = low[bands, None] + x * thermal_nu[bands, None]
        log_strength = self.collisions.log_strength(
            nu, temperature[bands, None], Z[bands, None]
        )
        terms = np.exp(log_strength - x) * nu ** (self.power - 1) * weights
        sums = np.bincount(bands, terms.sum(axis=1), low.size)
        # An empty band gives ln 0, unless its temperature is NaN.
        return np.where(low == high, -np.inf + thermal_nu, np.log(sums * thermal_nu))


@lru_cache(maxsize=64)
def _curves(
    integrand: Integrand, low: float, high: float, charges: tuple[float, ...]
) -> list[Curve]:
    """Tabulate one band against ln T, for each of some charges."""
    temperature = np.exp(_KNOTS)
    Z = np.array(charges)[:, None] if len(charges) > 1 else np.float64(charges[0])
    rows = integrand._by_quadrature(np.float64(low), np.float64(high), temperature, Z)
    return [
        Curve(spline_coefficients(row), _ZOOM * _ORIGIN) for row in np.atleast_2d(rows)
    ]


def _band_rule(first: Array, width: Array) -> tuple[Array, Array, Array]:
    """Return Gauss's rule for the bands from x = first to first + width.

    For each panel it gives the index of its band, a row of nodes and a row of weights.
    The nodes are counted from the band's lower edge. No panel is wider than 1 in s.
    """
    width = np.minimum(np.where(first == np.inf, 0.0, width), _TAIL)
    # Far above x = 1, s is x, so the panels no longer depend on where a band starts.
    first = np.where(first == 0, np.minimum(width, 1) * _HEAD, np.minimum(first, _TAIL))
    start, stop = (x + np.log(-np.expm1(-x)) for x in (first, first + width))
    counts = np.nan_to_num(stop - start, posinf=0).astype(int) + 1
    bands = np.repeat(np.arange(counts.size), counts)
    index_in_band = np.arange(bands.size) - (np.cumsum(counts) - counts)[bands]
    fraction = (index_in_band[:, None] + [0, 1]) / counts[bands, None]
    s = start[bands, None] + (stop - start)[bands, None] * fraction
    inner = np.logaddexp(0.0, s) - first[bands, None]
    # The outer edges are set exactly, since rounding in s would spoil a narrow band.
    edges = np.select([fraction == 0, fraction == 1], [0.0, width[bands, None]], inner)
    return bands, *gauss_rule(edges)


def read_band(band: Any) -> tuple[CheckedArray, CheckedArray]:
    """Check a pair of edges."""
    low, high = edges_of(band)
    return read("band[0]", low, BAND_EDGE), read("band[1]", high, BAND_EDGE)
