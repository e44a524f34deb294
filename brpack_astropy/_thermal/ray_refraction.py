"""What the refractive index does to the cells of a ray that runs along the gradient.

In kelvin, dT_b / ds = (alpha / n) (T - T_b). So refraction only lengthens each cell, by
the mean of 1 / n over its absorption, and ends the ray at the cut-off, X = 1. There
1 / n is infinite, but with n itself as the variable the integral is smooth.
"""

import numpy as np

from .._core.arrays import Array
from .ray_steps import Sides, Stretch, exponential_mean, log_ratio, place_of, source_at
from .refraction import refractive_index

# Two would be exact for absorption as X^2, as in an isothermal atmosphere.
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def refracted(stretch: Stretch, X: Sides, has_turned: Array) -> tuple[Stretch, Array]:
    """Return the cells up to the cut-off, and which rays have met it by their end."""
    reflects = (np.maximum(*X) >= 1) & (stretch.lengths > 0)
    is_behind = has_turned | (np.cumsum(reflects, axis=-1) > reflects) | (X.near >= 1)
    part = np.where(X.far > 1, 1 - np.log(X.far) / log_ratio(X), 1.0)
    part = np.where(is_behind, 0.0, np.maximum(part, 0.0))

    alpha, source, lengths = stretch
    alpha = Sides(alpha.near, alpha.far * np.exp(log_ratio(alpha) * (part - 1)))
    source = Sides(source.near, source_at(part, source))
    longer = _mean_inverse_index(alpha, Sides(X.near, np.minimum(X.far, 1)))
    lengths = np.where(is_behind, 0.0, lengths * part * longer)
    has_turned = has_turned | reflects.any(axis=-1, keepdims=True)
    return Stretch(alpha, source, lengths), has_turned


def _mean_inverse_index(alpha: Sides, X: Sides) -> Array:
    """Return the mean of 1 / n, weighted by alpha. Both alpha and X are exponential.

    Since ds is proportional to n dn / X, the excess (1 / n - 1) ds is to dn / (1 + n).
    """
    near, far = map(refractive_index, X)
    alpha_rise, X_rise = log_ratio(alpha), log_ratio(X)
    total = 0.0
    for share, weight in zip((_ROOTS + 1) / 2, _WEIGHTS / 2, strict=True):
        n = near + share * (far - near)
        place = place_of(share * (near + n) / (near + far), X_rise)
        total = total + weight * np.exp(alpha_rise * place) / (1 + n)
    mean_X = exponential_mean(X, X_rise)
    mean_alpha = np.expm1(alpha_rise) / alpha_rise  # over that at the near side
    return 1 + 2 * mean_X / (near + far) * total / mean_alpha
