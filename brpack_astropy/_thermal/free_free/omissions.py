"""Warnings for two approximations that may matter in a volume of gas.

One is to leave out refraction. The other is to use the formulae for neutral atoms
outside the range in which they are known to hold. A coefficient warns if its relative
error exceeds `TOLERANCE`. A ray is traced again without the approximation, and warns if
its result changes by that much.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.arguments import CheckedArray
from ..._core.arrays import Array
from ..plasma import refraction
from ..plasma.atoms import BEYOND_THE_FORMULAE, AtomCollisions
from ..plasma.collisions import Gas, Medium
from ..validity import TOLERANCE, warn
from . import formulae


class Omission(NamedTuple):
    """An approximation in the absorption coefficient, with the means to test it."""

    message: str
    # Takes the frequency and the gas, and estimates the coefficient's relative error.
    relative_error: Callable[[Array, Gas], Array]
    # Takes the same, and returns the gas with the approximation removed.
    alternative: Callable[[Array, Gas], Gas]


def _error_without_refraction(nu: Array, gas: Gas) -> Array:
    """Return about X / 2, scaled to equal the tolerance where 1 / n - 1 does."""
    return refraction.plasma_ratio(nu, gas.n_e * (TOLERANCE / refraction.NOTICEABLE))


def _without_extrapolated_atoms(nu: Array, gas: Gas) -> Gas:
    """Return the gas with no atoms wherever their formula does not hold."""

    def known(targets: Gas) -> Gas:
        if not isinstance(targets.collisions, AtomCollisions):
            return targets
        holds = targets.collisions.holds(nu, gas.temperature)
        return targets._replace(pairs=(*targets.pairs, 1.0 * holds))

    return gas._replace(others=tuple(map(known, gas.others)))


def _share_of_extrapolated_atoms(nu: Array, gas: Gas) -> Array:
    known = formulae.absorption_in_vacuum(nu, _without_extrapolated_atoms(nu, gas))
    return 1 - known / formulae.absorption_in_vacuum(nu, gas)


REFRACTION = Omission(
    refraction.LEFT_OUT,
    _error_without_refraction,
    lambda nu, gas: gas._replace(is_dispersive=True),
)
EXTRAPOLATED_ATOMS = Omission(
    BEYOND_THE_FORMULAE, _share_of_extrapolated_atoms, _without_extrapolated_atoms
)


def may_extrapolate_atoms(highest_nu: float, volume: Medium) -> bool:
    """Say whether the extremes of the arguments lie outside an atom's formula.

    If they do not, no point need be checked, which halves the time of a long array.
    """
    extremes = volume.temperature.low, volume.temperature.high
    atoms = (collisions for collisions, _ in volume.plasma.neutrals)
    return not all(each.holds(highest_nu, T) for each in atoms for T in extremes)


def warn_of_omissions(frequency: CheckedArray, volume: Medium) -> None:
    """Warn if either approximation matters to a coefficient at any point."""

    def matters(nu: Array, gas: Gas) -> Array:
        return EXTRAPOLATED_ATOMS.relative_error(nu, gas) > TOLERANCE

    refraction.warn_of_refraction(frequency, volume.n_e, volume.plasma.dispersion)
    if not may_extrapolate_atoms(frequency.high, volume):
        return
    if np.any(volume.evaluate(matters, frequency)):
        warn(EXTRAPOLATED_ATOMS.message)
