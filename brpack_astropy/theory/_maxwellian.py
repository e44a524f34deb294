"""Averages over a Maxwellian, and those that are known in closed form."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from .._core.arrays import Array
from .._core.constants import ELECTRON_REST_HERTZ, ELECTRON_REST_KELVIN
from ._collision import LOG_SLOPE, Collision


def trapezoid_weights(ratio: Array, step: float) -> Array:
    """Return the weights of an integral over exp(-s) ds, for even steps in ln(s).

    The rule converges exponentially: a step of 0.3 is good to 1e-11.
    """
    return step * ratio * np.exp(-ratio)


class Rule(NamedTuple):
    """Nodes in s = t2 / theta, and their weights in an integral over exp(-s) ds."""

    ratios: Array
    weights: Array

    @classmethod
    def even_in_log(cls) -> Self:
        """Return the trapezoid rule in ln s, which is good to 1e-11."""
        step = 0.3
        ratios = np.exp(np.arange(-26.4, 4.0, step))
        return cls(ratios, trapezoid_weights(ratios, step))

    @classmethod
    def double_exponential(cls) -> Self:
        """Return that in t, with ln s = t - exp(-t): ten nodes, good to 1e-3."""
        step = 0.5
        t = np.arange(-1.75, 3.0, step)
        ratios = np.exp(t - np.exp(-t))
        return cls(ratios, trapezoid_weights(ratios, step) * (1 + np.exp(-t)))

    def average(
        self, gaunt: Callable[[Collision], Array], omega: Array, theta: Array, Z: Array
    ) -> Array:
        """Average a Gaunt factor over a Maxwellian, for 1-d arrays of points."""
        t2, count = np.outer(theta, self.ratios), self.ratios.size
        collision = Collision(omega.repeat(count), t2.ravel(), Z.repeat(count))
        return gaunt(collision).reshape(t2.shape) @ self.weights


FINE_RULE, COARSE_RULE = Rule.even_in_log(), Rule.double_exponential()


def normalization(theta: Array) -> Array:
    """Return the paper's R(theta)."""
    # Imported here because it takes longer than all the rest of the package.
    from scipy.special import k0e, k1e

    # kve(2, z) is NaN near 1 K; this recurrence is exact, and faster.
    bessel = k0e(1 / theta) + 2 * theta * k1e(1 / theta)
    return np.sqrt(np.pi * theta / 2) / bessel


def log_mean_square_gamma(log_omega: Array, theta: Array) -> Array:
    """Return ln of (1 + omega)^2 + 2 theta (1 + omega) + 2 theta^2, for any omega."""
    log_least = np.logaddexp(0.0, log_omega)
    ratio = theta * np.exp(-log_least)
    return 2 * log_least + np.log1p(2 * ratio * (1 + ratio))


def total_mean_square_gamma(theta: Array) -> Array:
    """Return the same mean square of gamma, averaged over exp(-x) dx."""
    return 1 + theta * (4 + 6 * theta)


def log_draine(log_omega: Array, log_theta: Array, Z: Array) -> Array:
    """Return ln of the fit of Draine (2011), as Planck 2015 X quotes it."""
    log_nu9 = log_omega + np.log(ELECTRON_REST_HERTZ / 1e9)
    log_t4 = log_theta + np.log(ELECTRON_REST_KELVIN / 1e4)
    exponent = 5.960 - LOG_SLOPE * (np.log(Z) + log_nu9 - 1.5 * log_t4)
    return np.log(np.logaddexp(exponent, 1.0))
