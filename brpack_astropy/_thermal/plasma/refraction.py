"""The refractive index of a plasma with no magnetic field, and its effects.

    n = sqrt(1 - X),    X = (nu_p / nu)^2,    nu_p = PLASMA_HERTZ sqrt(n_e)

The emissivity is n times its value in a vacuum, and the absorption coefficient is 1 / n
times its value. No wave propagates beyond the cut-off, X = 1. All arrays broadcast.
"""

import numpy as np

from ..._core.arguments import CheckedArray
from ..._core.arrays import Array
from ..._core.blocks import evaluate
from ..._core.constants import PLASMA_HERTZ
from ..validity import TOLERANCE, warn

# Above this X, 1 / n exceeds 1 by more than the tolerance: below 5.07 nu_p.
NOTICEABLE = 1 - 1 / (1 + TOLERANCE) ** 2
LEFT_OUT = (
    "Near or below the plasma frequency, refraction changes this result by over "
    f"{TOLERANCE:.0%}: pass dispersion=True to include it."
)


def plasma_ratio(nu: Array, n_e: Array) -> Array:
    """Return X = (nu_p / nu)^2. No wave propagates where it exceeds one."""
    # The floor keeps the square finite, so that n_e = 0 gives zero and not NaN.
    return n_e * np.square(PLASMA_HERTZ / np.maximum(nu, 1e-100))


def refractive_index(X: Array) -> Array:
    """Return n = sqrt(1 - X), which is zero beyond the cut-off."""
    return np.sqrt(np.maximum(1 - X, 0.0))


def emission_in_plasma(j: Array, nu: Array, n_e: Array) -> Array:
    """Return n j, from the emissivity in a vacuum."""
    return j * refractive_index(plasma_ratio(nu, n_e))


def absorption_in_plasma(alpha: Array, nu: Array, n_e: Array) -> Array:
    """Return alpha / n, which is infinite beyond the cut-off, even if alpha is zero."""
    n = refractive_index(plasma_ratio(nu, n_e))
    return (alpha + (n == 0)) / n


def exceeds(X: float, frequency: CheckedArray, n_e: CheckedArray) -> bool:
    """Say whether the plasma ratio exceeds a value at any point."""

    def is_above(nu: Array, density: Array) -> Array:
        return nu * X**0.5 < PLASMA_HERTZ * density**0.5

    # The extremes rule out most arrays, which can make a whole call three times faster.
    return bool(
        is_above(frequency.low, n_e.high) and np.any(evaluate(is_above, frequency, n_e))
    )


def warn_of_refraction(
    frequency: CheckedArray, n_e: CheckedArray, dispersion: bool
) -> None:
    """Warn if refraction is left out, and would change a coefficient noticeably."""
    if not dispersion and exceeds(NOTICEABLE, frequency, n_e):
        warn(LEFT_OUT)
