"""Polynomials for recombination, which are fitted to the theory on first use.

For a photon of energy w and a shell of binding energy s = 1 / n^2, both in units of the
ground state's, the bound-free Gaunt factor is

    g = decline * sum_jk c[j, k] y^j T_k(2 x - 1),

with the Chebyshev polynomials T_k. There is one set of coefficients on each side of the
ground state's edge, and x and y run from 0 to 1 in both:

    w < 1:     x = w^(1/3),     y = s / w,    decline = 1,
    w >= 1:    x = w^(-1/2),    y = s,        decline = w^(-1/2).
"""

from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev, polynomial

from .._core.arrays import Array
from ..theory._recombination.bound_free import bound_free_gaunt
from ..theory._recombination.shells import Gaunt, case_b_photons

_DEGREE_IN_X, _DEGREE_IN_Y = 12, 6  # which give g to 7e-7
# The range of ln(Z^2 Ry / kT), from hydrogen at 15 MeV to krypton at 1 K.
_LOG_GAMMA2 = -14.0, 19.2


def gaunt_at(w: Array) -> Gaunt:
    """Return the bound-free g for photons of energy w, as a function of s = 1 / n^2."""
    x, y_per_s, decline = _coordinates(w)
    basis = chebyshev.chebvander(2 * np.ravel(x) - 1, _DEGREE_IN_X).T
    shape = _DEGREE_IN_Y + 1, *np.shape(w)
    soft, hard = ((each @ basis).reshape(shape) for each in _coefficients())
    coefficients = np.where(w < 1, soft, hard * decline)

    return lambda s: polynomial.polyval(s * y_per_s, coefficients, tensor=False)


def _coordinates(w: Array) -> tuple[Array, Array, Array]:
    """Return x, y / s and the decline."""
    decline = 1 / np.sqrt(np.maximum(w, 1))
    return np.where(w < 1, np.cbrt(w), decline), 1 / np.minimum(w, 1), decline


@cache
def _coefficients() -> tuple[Array, Array]:
    """Return the coefficients below the ground state's edge, and above it."""
    x = np.sin(np.linspace(0.01, np.pi / 2 - 0.01, 90)[:, None]) ** 2
    soft = x[8:] ** 3  # Smaller x would need shells past n = 2000, and add nothing.
    ratios = np.linspace(0.125, 1, 15)  # 1 / n, over its value at the threshold
    return _fit(soft, np.ceil(soft**-0.5 / ratios)), _fit(x**-2, np.arange(1.0, 17))


def _fit(w: Array, n: Array) -> Array:
    """Fit c[j, k] by least squares to the exact g, at these photons and shells."""
    w, n = (each.ravel() for each in np.broadcast_arrays(w, n))
    x, y_per_s, decline = _coordinates(w)
    in_x = chebyshev.chebvander(2 * x - 1, _DEGREE_IN_X)
    in_y = polynomial.polyvander(y_per_s / n**2, _DEGREE_IN_Y)
    design = (in_y[:, :, None] * in_x[:, None, :]).reshape(w.size, -1)
    g = bound_free_gaunt(n, 1 / (n**2 * w))
    solution, *_ = np.linalg.lstsq(design, g / decline, rcond=None)
    return solution.reshape(_DEGREE_IN_Y + 1, -1)


def log_case_b_photons(gamma2: Array) -> Array:
    """Return ln of `case_b_photons`."""
    return _case_b_series()(np.log(gamma2))


@cache
def _case_b_series() -> Chebyshev:
    def exact(log_gamma2: Array) -> Array:
        return np.log([case_b_photons(each, gaunt_at) for each in np.exp(log_gamma2)])

    return Chebyshev.interpolate(exact, 24, _LOG_GAMMA2)
