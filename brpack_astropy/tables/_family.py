"""From planes at a few charges to a function of any frequency and any ions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np

from .._core.arrays import Array, extremes
from .._core.constants import ELECTRON_REST_HERTZ
from ..theory._soft_photons import extend_to_soft_photons
from ._grid import CHARGES, Axis, charge_weights, refine
from ._spline import Stack, Surface, fit

LOG_REST_HERTZ = math.log(ELECTRON_REST_HERTZ)

# Pairs of a charge and its share of the emission. None leaves Z to each point.
Blend: TypeAlias = tuple[tuple[float, float], ...] | None
HYDROGEN = ((1.0, 1.0),)
_FEW_CHARGES = 10
# Takes ln(frequency / Hz), the row coordinate and Z; returns a new array of ln(g).
Lookup: TypeAlias = Callable[[Array, Array, Array], Array]
AtNode: TypeAlias = Callable[[int], Array]  # ln(g) for the index of one of CHARGES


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
        inside, softest, hardest = _splines(self, blend)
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
def _splines(family: Family, blend: Blend) -> tuple[Lookup, float, float]:
    """Return the function inside the table, and the table's ends in ln(Hz)."""
    softest = LOG_REST_HERTZ + family.photon_energy.low + 0.01
    hardest = LOG_REST_HERTZ + family.photon_energy.high - 0.01
    if blend is None:
        return partial(_at_each_charge, family), softest, hardest
    surface = Surface(fit(refine(blended(family.plane, blend))), family.origins)
    return (lambda log_frequency, row, _: surface(row, log_frequency)), softest, hardest


def blended(at_node: AtNode, blend: tuple[tuple[float, float], ...]) -> Array:
    """Interpolate ln(g) to each charge of a blend, and average g over them."""
    if blend == HYDROGEN:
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
        own_frequency, own_row = (
            np.broadcast_to(each, shape).take(places) if each.ndim else each
            for each in (log_frequency, row)
        )
        inside = _splines(family, ((charge, 1.0),))[0]
        result.put(places, inside(own_frequency, own_row, charge))
    return result[()]


def _distinct(Z: Array) -> list[float] | None:
    """Return the charges that are not NaN, if they are few."""
    charges: list[float] = []
    left = np.ravel(~np.isnan(Z))
    while left.any():
        if len(charges) == _FEW_CHARGES:
            return None
        charges.append(float(Z.flat[left.argmax()]))
        left &= np.ravel(charges[-1] != Z)
    return charges


@lru_cache(maxsize=4)
def _at_all_nodes(at_node: AtNode) -> Array:
    return np.array([at_node(index) for index in range(CHARGES.size)])


@lru_cache(maxsize=2)
def _stack(family: Family) -> Stack:
    surfaces = [fit(refine(plane)) for plane in _at_all_nodes(family.plane)]
    return Stack(np.stack(surfaces, axis=-1), family.origins)
