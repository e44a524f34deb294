"""Integrals of the Gaunt factor over a distribution, one frequency to a row.

Each returns its terms, and the energy before emission that each term belongs to.
"""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array
from .._core.quadrature import gauss_rule
from ._distributions import Distribution
from ._panels import LADDER

Gaunt = Callable[[Array], Array]  # of the kinetic energy left after emission
Integral = Callable[[Distribution, Gaunt, Array], tuple[Array, Array]]

_NARROWEST_DIFFERENCE = 1e-3


def emission(
    electrons: Distribution, gaunt: Gaunt, omega: Array
) -> tuple[Array, Array]:
    """Integrate f(t + omega) g(t) over t."""
    t, weights = _emitting(electrons, omega)
    return weights * gaunt(t), t + omega


def absorption(
    electrons: Distribution, gaunt: Gaunt, omega: Array
) -> tuple[Array, Array]:
    """Integrate [f(t) - f(t + omega)] g(t) / omega over t.

    The difference is moved from f to g, which is smooth and known. So nothing cancels
    for a soft photon, and a jump in f needs no special care.
    """
    t, weights = _emitting(electrons, omega)
    widening = np.maximum(_NARROWEST_DIFFERENCE * t - omega, 0.0) / 2
    rise = gaunt(t + omega + widening) - gaunt(t - widening)
    fast = weights * rise / (omega + 2 * widening)

    # Electrons with less than the photon's energy can only absorb it.
    count = np.searchsorted(electrons._edges, omega.max()) + 1
    edges = np.minimum(np.append(0.0, electrons._edges[:count]), omega)
    slow_t, weights = gauss_rule(edges)
    slow = weights / omega * electrons._phase_density(slow_t) * gaunt(slow_t)
    return np.hstack([slow, fast]), np.hstack([slow_t, t + omega])


def _emitting(electrons: Distribution, omega: Array) -> tuple[Array, Array]:
    """Return nodes in the energy left, with weights that include f."""
    own = np.maximum(electrons._edges[electrons._edges > omega.min()] - omega, 0.0)
    highest = np.maximum(electrons._edges[-1] - omega, 0.0)
    # Below omega the distribution's own edges are too sparse for the Gaunt factor.
    # The first rung is always needed: the table ends there, with a kink.
    top = np.minimum(np.maximum(4 * omega, LADDER[0]), highest)
    count = np.searchsorted(LADDER, top.max()) + 1
    ladder = np.minimum(np.append(0.0, LADDER[:count]), top)
    t, weights = gauss_rule(np.sort(np.hstack([ladder, own])))
    before = np.minimum(t + omega, electrons._edges[-1])
    return t, weights * electrons._phase_density(before)
