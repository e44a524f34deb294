"""Turning a table at a few charges into a function of any frequency and any ions.

A *plane* holds ln(g) for one of `CHARGES`, with the shape (rows, photon energies). The
row coordinate is the logarithm of the temperature, or of the electron's final energy.
With the weights L_i of `charge_weights`, a charge Z has

    ln g(Z) = sum_i L_i(Z) ln g_i,

and a *blend* of charges Z_k with the shares s_k has g = sum_k s_k g(Z_k). Each blend
gets a spline of its own on first use, so a mixture costs no more than hydrogen.

Below the table's photon energies, g is continued linearly in ln(frequency). Above them,
it is continued as a power of frequency.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.arrays import Array, extremes
from .._core.constants import ELECTRON_REST_HERTZ
from ..theory._soft_photons import extend_to_soft_photons
from ._grid import CHARGES, Axis, charge_weights, refine
from ._spline import Stack, Surface, spline_coefficients

LOG_REST_HERTZ = math.log(ELECTRON_REST_HERTZ)

# Pairs of a charge and its share of the emission, or None if each point has its own Z.
Blend: TypeAlias = tuple[tuple[float, float], ...] | None
HYDROGEN = ((1.0, 1.0),)
# Takes ln(frequency / Hz), the row coordinate and Z; returns a new array of ln(g).
Lookup: TypeAlias = Callable[[Array, Array, Array], Array]
AtNode: TypeAlias = Callable[[int], Array]  # ln(g) for the index of one of CHARGES

# Up to this many distinct charges get a spline each. For three, that is 30 times as
# fast as combining all the planes at each point. The value is not critical.
_FEW_CHARGES = 10
# The ends of a table are moved in by a tenth of a cell, so that rounding never puts a
# point outside it.
_END_MARGIN = 0.01


class _Interpolant(NamedTuple):
    """The function inside a table, and the table's ends in ln(frequency / Hz)."""

    inside: Lookup
    softest: float
    hardest: float


@dataclass(frozen=True, eq=False)
class Family:
    """The logarithm of a Gaunt factor, as one plane for each of `CHARGES`.

    Attributes
    ----------
    plane
        Gives the values for the index of a charge, on the knots of the rows and the
        nodes of ``photon_energy``.
    row_origin
        The row coordinate at the start of the first cell.
    hard_power
        The power of frequency that continues the planes upwards.
    """

    plane: AtNode
    row_origin: float
    photon_energy: Axis
    hard_power: float

    @property
    def origins(self) -> tuple[float, float]:
        return self.row_origin, self.photon_energy.low + LOG_REST_HERTZ

    def __call__(
        self, blend: Blend, log_frequency: Array, row: Array, Z: Array
    ) -> Array:
        """Return a new array of ln(g), at any ln(frequency / Hz)."""
        inside, softest, hardest = _interpolant(self, blend)
        low, high = extremes(log_frequency)
        if softest <= low and high <= hardest:
            return inside(log_frequency, row, Z)

        # Beyond the table, g is linear in ln(frequency), or a power of frequency.
        capped = np.minimum(log_frequency, hardest)
        if np.any(capped < softest):
            gaunt = extend_to_soft_photons(
                lambda at: np.exp(inside(at, row, Z)), capped, softest
            )
            value = np.log(gaunt)
        else:
            value = inside(capped, row, Z)
        return value + self.hard_power * (log_frequency - capped)


@lru_cache(maxsize=40)  # more than there are whole charges
def _interpolant(family: Family, blend: Blend) -> _Interpolant:
    """Fit the spline of a blend."""
    softest = LOG_REST_HERTZ + family.photon_energy.low + _END_MARGIN
    hardest = LOG_REST_HERTZ + family.photon_energy.high - _END_MARGIN
    if blend is None:
        return _Interpolant(partial(_at_each_charge, family), softest, hardest)
    surface = Surface(
        spline_coefficients(refine(blended(family.plane, blend))), family.origins
    )

    def inside(log_frequency: Array, row: Array, _: Array) -> Array:
        return surface(row, log_frequency)

    return _Interpolant(inside, softest, hardest)


def blended(at_node: AtNode, blend: tuple[tuple[float, float], ...]) -> Array:
    """Interpolate ln(g) to each charge of a blend, and average g over them."""
    if blend == HYDROGEN:  # Reading one plane makes the first call 9 times as fast.
        return at_node(0)
    charges, shares = np.array(blend).T
    values = np.tensordot(charge_weights(charges).T, _at_all_nodes(at_node), 1)
    if len(blend) == 1:
        return values[0]
    return np.log(np.tensordot(shares, np.exp(values), 1))


def _at_each_charge(
    family: Family, log_frequency: Array, row: Array, Z: Array
) -> Array:
    """Look up a few distinct charges one by one, and many in a stack of all planes."""
    charges = _distinct(Z)
    if charges is None:
        return _stack(family)(row, log_frequency, charge_weights(Z))
    shape = np.broadcast_shapes(log_frequency.shape, row.shape, Z.shape)
    result = np.full(shape, np.nan)
    for charge in charges:
        places = np.flatnonzero(np.broadcast_to(charge == Z, shape))
        its_frequencies, its_rows = (
            np.broadcast_to(each, shape).take(places) if each.ndim else each
            for each in (log_frequency, row)
        )
        inside = _interpolant(family, ((charge, 1.0),)).inside
        result.put(places, inside(its_frequencies, its_rows, charge))
    return result[()]


def _distinct(Z: Array) -> list[float] | None:
    """Return the distinct charges other than NaN, or None if there are many."""
    charges: list[float] = []
    remaining = np.ravel(~np.isnan(Z))
    while remaining.any():
        if len(charges) == _FEW_CHARGES:
            return None
        charges.append(float(Z.flat[remaining.argmax()]))
        remaining &= np.ravel(charges[-1] != Z)
    return charges


@lru_cache(maxsize=4)
def _at_all_nodes(at_node: AtNode) -> Array:
    return np.array([at_node(index) for index in range(CHARGES.size)])


@lru_cache(maxsize=2)
def _stack(family: Family) -> Stack:
    surfaces = [
        spline_coefficients(refine(plane)) for plane in _at_all_nodes(family.plane)
    ]
    return Stack(np.stack(surfaces, axis=-1), family.origins)
