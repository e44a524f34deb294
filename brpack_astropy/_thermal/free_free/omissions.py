"""What a volume of gas may leave out or not know, and how to tell if that matters."""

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
    """A doubt about the absorption, with the gas that would settle it."""

    message: str
    size: Callable[[Array, Gas], Array]  # about the share by which it is in doubt
    other_way: Callable[[Array, Gas], Gas]


def _size_of_refraction(nu: Array, gas: Gas) -> Array:
    return refraction.plasma_ratio(nu, gas.n_e * (TOLERANCE / refraction.NOTICEABLE))


def _without_doubtful_atoms(nu: Array, gas: Gas) -> Gas:
    def known(targets: Gas) -> Gas:
        if not isinstance(targets.collisions, AtomCollisions):
            return targets
        holds = targets.collisions.holds(nu, gas.temperature)
        return targets._replace(pairs=(*targets.pairs, 1.0 * holds))

    return gas._replace(others=tuple(map(known, gas.others)))


def _share_of_doubtful_atoms(nu: Array, gas: Gas) -> Array:
    known = formulae.absorption_in_vacuum(nu, _without_doubtful_atoms(nu, gas))
    return 1 - known / formulae.absorption_in_vacuum(nu, gas)


REFRACTION = Omission(
    refraction.LEFT_OUT,
    _size_of_refraction,
    lambda nu, gas: gas._replace(is_dispersive=True),
)
DOUBTFUL_ATOMS = Omission(
    BEYOND_THE_FORMULAE, _share_of_doubtful_atoms, _without_doubtful_atoms
)


def may_have_doubtful_atoms(highest_nu: float, volume: Medium) -> bool:
    """Say whether any frequency and any temperature are beyond an atom's formula."""
    ends = volume.temperature.low, volume.temperature.high
    atoms = (collisions for collisions, _ in volume.plasma.neutrals)
    return not all(each.holds(highest_nu, end) for each in atoms for end in ends)


def warn_of_omissions(frequency: CheckedArray, volume: Medium) -> None:
    """Warn if the coefficients of a volume are in doubt at any point."""

    def matters(nu: Array, gas: Gas) -> Array:
        return DOUBTFUL_ATOMS.size(nu, gas) > TOLERANCE

    refraction.warn_of_refraction(frequency, volume.n_e, volume.plasma.dispersion)
    if not may_have_doubtful_atoms(frequency.high, volume):
        return
    if np.any(volume.evaluate(matters, frequency)):
        warn(DOUBTFUL_ATOMS.message)
