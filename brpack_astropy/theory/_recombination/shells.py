"""Sums over every shell, of which there are thousands in the radio."""

from collections.abc import Callable

import numpy as np

from ..._core.arrays import Array
from ..._core.quadrature import gauss_rule

Gaunt = Callable[[Array], Array]  # of s, for given photons

# This many shells are summed one by one, and the rest as an integral, to 5e-7 in all.
_SUMMED_SHELLS = 7
# Euler and Maclaurin's correction to that integral, from the two shells on either side.
_WEIGHTS = np.append(np.ones(_SUMMED_SHELLS), [0, 0])
_WEIGHTS[-4:] += np.array([0, -1, 1, 0]) / 24 - 17 * np.array([-1, 3, -3, 1]) / 5760


def log_shell_sum(w: Array, gamma2: Array, gaunt: Gaunt, lowest: int = 1) -> Array:
    """Return ln S, where S = sum of (2 gamma2 / n^3) exp(gamma2 (s - w)) g_n.

    The sum is over the shells with s <= w, from ``lowest`` on. S is to recombination
    what exp(-h nu / kT) g is to free-free emission.
    """
    first = np.maximum(np.ceil(1 / np.sqrt(w)), lowest)
    deepest = 1 / (first * first)

    total = 0.0
    for step, weight in enumerate(_WEIGHTS):
        n = first + step
        s = 1 / (n * n)
        total = total + 2 * weight * s / n * gaunt(s) * np.exp(gamma2 * (s - deepest))

    s = 1 / np.square(first + (_SUMMED_SHELLS - 0.5))
    rest = s * _weighted_mean(lambda t: gaunt(t * s), gamma2 * s)
    total = total + rest * np.exp(gamma2 * (s - deepest))
    return np.log(gamma2 * total) + gamma2 * (deepest - w)


def _weighted_mean(function: Gaunt, a: Array) -> Array:
    """Return the integral of exp(a (t - 1)) f(t) from 0 to 1, for a nearly quadratic f.

    It takes f one standard deviation to either side of the weight's mean.
    """
    area = -np.expm1(-a) / np.maximum(a, 1e-300)
    a = np.maximum(a, 1e-5)  # below which the moments cancel, and no longer change
    odds = np.exp(-a) / -np.expm1(-a)
    mean = 1 + odds - 1 / a
    deviation = np.sqrt(1 / (a * a) - odds * (1 + odds))
    return area * (function(mean - deviation) + function(mean + deviation)) / 2


def case_b_photons(gamma2: float, gaunt_at: Callable[[Array], Gaunt]) -> float:
    """Return the integral of S dw / w without the ground state, to 3e-4.

    It is taken shell by shell, over the electron's energy, and so crosses no edge.
    """
    log_n, widths = gauss_rule(np.log(32.5) + 2 * np.arange(8.0))
    n = np.append(np.arange(2, 33), np.exp(log_n))[:, None]
    counts = np.append(np.ones(31), widths * np.exp(log_n))[:, None]

    step = 0.5
    kinetic = np.exp(np.arange(-40, 4, step))  # over kT
    s = 1 / (n * n)
    w = s + kinetic / gamma2
    terms = counts * 2 / n**3 * gaunt_at(w)(s) / w * kinetic * np.exp(-kinetic)
    return float(terms.sum() * step)
