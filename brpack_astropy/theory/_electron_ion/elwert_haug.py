"""The Elwert-Haug Gaunt factor as a single integral."""

import decimal
import math
from contextlib import AbstractContextManager
from decimal import Decimal

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from ..._core.arrays import Array
from .._collision import LOG_SLOPE, Collision
from .coulomb_wave import CoulombWave
from .kernels import Electron, digits_lost, kernels, matrix_element, recoil_range

_TAYLOR_TERMS = 14
_POWERS = _TAYLOR_TERMS + 4
_NARROW = Decimal("0.05")  # width of the range of y over A's radius of convergence

_SAMPLES = np.array([Decimal(v) for v in range(5)])
_WITHOUT_AND_WITH_A = np.array([[Decimal(0)], [Decimal(1)]])
# 24 times the Lagrange polynomials through the samples; all are whole numbers.
_LAGRANGE = np.array(
    [
        [Decimal(weight * int(c)) for c in polyfromroots(np.delete(np.arange(5), v))]
        for v, weight in enumerate([1, -4, 6, -4, 1])
    ]
)


def elwert_haug(collision: Collision) -> Array:
    """Return g_EH, for 1-d arrays of points off the tip."""
    # Charges that share their kinematics share the costly coefficients.
    distinct, inverse = np.unique(
        collision.omega + 1j * collision.t2, return_inverse=True
    )
    polynomials = np.array([_coefficients(z.real, z.imag) for z in distinct.tolist()])

    coulomb, end = collision.coulomb(), 2 * collision.born_logarithm
    wave = CoulombWave(coulomb, end)
    point = wave.owner[:, None]
    excess = np.expm1(wave.u)  # xi - 1
    position = excess / np.expm1(end)[point]
    y = (2 * collision.p1 * collision.p2 / np.expm1(end))[point] * (1 + excess)
    root = np.sqrt(y * (y + 2))

    powers = np.vander(position.ravel(), _POWERS, increasing=True)
    parts = powers.reshape(*y.shape, -1) @ polynomials[inverse[wave.owner]]
    j, bracket = np.moveaxis(
        parts[..., :2] + parts[..., 2:] * (np.arcsinh(root) / root)[..., None], -1, 0
    )
    integrand = matrix_element(
        j / y,
        bracket / y,
        (coulomb.eta1 + coulomb.eta2)[point],
        wave.values[..., 0] / excess,
        wave.values[..., 1],
    )
    panels = (wave.weights * integrand).sum(axis=1)
    return 3 / 8 * LOG_SLOPE * np.bincount(wave.owner, panels)


def extended_precision(omega: float, t2: float) -> AbstractContextManager[object]:
    """Give `decimal` the digits that the matrix element needs, in this thread."""
    digits = 70 + digits_lost(math.log10(omega), math.log10(t2))
    return decimal.localcontext(decimal.Context(prec=digits))


def _coefficients(omega: float, t2: float) -> Array:
    """Expand the kernels in the position (0 to 1) of y within its range.

    The cancellations happen here, once for each point and in extended precision.
    Columns are the two kernels without A, and then their factors of A.
    """
    with extended_precision(omega, t2):
        first, second = (
            Electron.from_kinetic(t, Decimal.sqrt, Decimal.ln)
            for t in (Decimal(t2) + Decimal(omega), +Decimal(t2))
        )
        least, width = recoil_range(first, second)
        sampled = kernels(first, second, least + width * _SAMPLES, _WITHOUT_AND_WITH_A)
        # Over a narrow range A is nearly a polynomial, and cancels against the rest.
        series = _series_of_a(least, width) if width < _NARROW * (least + 2) else None
        result = np.zeros((_POWERS, 4))
        for column, samples in enumerate(sampled):
            plain, with_a = samples @ _LAGRANGE / 24
            if series is None:
                result[:5, column], result[:5, column + 2] = plain, with_a - plain
            else:
                total = np.convolve(with_a - plain, series)
                total[:5] += plain
                result[:, column] = total
    return result


def _series_of_a(least: Decimal, width: Decimal) -> Array:
    """Expand A(least + width * v) in v, from y (y + 2) A' + (y + 1) A = 1."""
    centre = max(least, Decimal("0.001"))  # the recurrence is unstable near y = 0
    square = centre * (centre + 2)
    terms = [Electron.from_kinetic(centre, Decimal.sqrt, Decimal.ln).ell]
    terms.append((1 - (centre + 1) * terms[0]) / square)
    for n in range(1, _TAYLOR_TERMS - 1):
        known = (2 * n + 1) * (centre + 1) * terms[n] + n * terms[n - 1]
        terms.append(-known / ((n + 1) * square))
    shift = np.array([least - centre, width])
    series = np.array([terms.pop()])
    while terms:
        series = np.convolve(series, shift)
        series[0] += terms.pop()
    return series
