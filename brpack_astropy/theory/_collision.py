"""Kinematics of one emission, in units of the electron's rest energy."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._core.arrays import Array
from .._core.constants import ALPHA

LOG_SLOPE = np.sqrt(3) / np.pi  # growth of a Gaunt factor per e-fold of frequency


def momentum(kinetic: Array) -> Array:
    """Return the momentum of an electron with the given kinetic energy."""
    return np.sqrt(kinetic * (kinetic + 2))


def kinetic_energy(p: Array) -> Array:
    """Return gamma - 1, without cancellation at small momentum."""
    return p * p / (1 + np.hypot(1, p))


class Coulomb(NamedTuple):
    """Sommerfeld parameters before and after emission, and ``eta2 - eta1``."""

    eta1: Array
    eta2: Array
    gap: Array


@dataclass(frozen=True)
class Collision:
    """An electron emits energy ``omega`` at a charge ``Z``, and keeps ``t2``.

    Everything else follows from these by sums of positive terms, so no digit is
    lost at either end of the spectrum.
    """

    omega: Array
    t2: Array
    Z: Array

    @classmethod
    def from_fraction(cls, p1: Array, w: Array, Z: Array) -> Self:
        """Describe an electron that radiates the fraction ``w`` of its energy."""
        t1 = kinetic_energy(p1)
        return cls(w * t1, (1 - w) * t1, Z)

    @property
    def fraction(self) -> Array:
        """The paper's w."""
        return self.omega / (self.t2 + self.omega)

    @property
    def gamma1(self) -> Array:
        return 1 + self.t2 + self.omega

    @property
    def gamma2(self) -> Array:
        return 1 + self.t2

    @property
    def p1(self) -> Array:
        return momentum(self.t2 + self.omega)

    @property
    def p2(self) -> Array:
        return momentum(self.t2)

    @property
    def born_logarithm(self) -> Array:
        """The paper's L."""
        excess = (self.gamma1 + 1) * self.t2 + self.p1 * self.p2
        return np.log1p(excess / self.omega)

    def off_tip(self) -> Self:
        """Leave the electron enough energy for eta2 to be finite.

        Gaunt factors with a limit at t2 = 0 differ from it there by under 1e-16.
        """
        floor = 1e-18 * np.minimum(self.omega, ALPHA**2)
        return replace(self, t2=np.maximum(self.t2, floor))

    def coulomb(self) -> Coulomb:
        """Return the parameters of Elwert & Haug, alpha Z gamma / p."""
        return self._coulomb(self.p1, self.p2, self.gamma1, self.gamma2)

    def karzas_latter_coulomb(self) -> Coulomb:
        """Return the parameters of Karzas & Latter, alpha Z / p."""
        return self._coulomb(self.p1, self.p2, 1.0, 1.0)

    def newtonian_coulomb(self) -> Coulomb:
        """Return alpha Z / p, with the momenta of Newtonian mechanics."""
        strength = ALPHA * self.Z
        p1, p2 = np.sqrt(2 * (self.t2 + self.omega)), np.sqrt(2 * self.t2)
        gap = strength * 2 * self.omega / (p1 * p2 * (p1 + p2))
        return Coulomb(strength / p1, strength / p2, gap)

    def _coulomb(self, p1: Array, p2: Array, top1: Array, top2: Array) -> Coulomb:
        strength = ALPHA * self.Z
        eta1, eta2 = strength * top1 / p1, strength * top2 / p2
        squares = self.omega * (self.gamma1 + self.gamma2) * (strength / (p1 * p2)) ** 2
        return Coulomb(eta1, eta2, squares / (eta1 + eta2))


def coulomb_boost(eta: Array) -> Array:
    """Return 2 pi eta / (1 - exp(-2 pi eta)); the paper's F is a product of two."""
    phase = 2 * np.pi * eta
    return -phase / np.expm1(-phase)


def elwert(collision: Collision) -> Array:
    """Return the Elwert factor."""
    eta1, eta2, _ = collision.coulomb()
    return coulomb_boost(eta2) / coulomb_boost(eta1)
