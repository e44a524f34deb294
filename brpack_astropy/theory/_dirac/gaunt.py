"""The exact Gaunt factor of a point charge, and the range in which it converges."""

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Array
from ..._core.domain import Interval
from ..._core.pointwise import electron_arguments, pointwise
from .._collision import Collision
from .multipoles import partial_wave_sum

# These bounds keep the sum to about 450 values of |kappa|.
_GREATEST_RATIO = 0.97  # of p2 + omega to p1
_LEAST_MOMENTUM = 0.99999e-4  # for each unit of charge, with room for rounding
_MOMENTUM = Interval(_LEAST_MOMENTUM, 30.0, "from 1e-4 Z to 30")


def dirac_gaunt(p1: ArrayLike, w: ArrayLike, Z: ArrayLike = 1) -> Array:
    r"""Compute the exact Gaunt factor of one electron, by Dirac partial waves.

    The ion is a bare, fixed point charge, whose field is kept to all orders in
    :math:`\alpha Z`. This measures the error of the Elwert-Haug approximation.

    Parameters
    ----------
    p1 : array-like
        Momentum before emission in units of :math:`m_e c`, from 1e-4 Z to 30. That
        is a kinetic energy from 2.6 Z² meV to 14.8 MeV.
    w : array-like
        Photon energy over kinetic energy, from the least value in the notes to 1.
    Z : array-like
        Charge of the ion, from 1 to 36.

    Returns
    -------
    numpy.ndarray
        :math:`g`, as `electron_gaunt` defines it, to a numerical precision of 1e-6
        or better. A value takes about 0.05 s for a hard photon below 200 keV, and a
        few seconds at the least ``w``.

    Raises
    ------
    ValueError
        If any point is out of range, before any is computed.

    See Also
    --------
    electron_gaunt : The approximations, for every energy and photon.

    Notes
    -----
    The sum over partial waves converges as :math:`[(p_2 + \omega) / p_1]^{2|\kappa|}`,
    so soft photons are out of reach. That ratio must be at most 0.97:

    ====================  =====  =====  =====  =====  =====  =====  =====
    Kinetic energy (keV)  1      10     100    200    500    1000   5000
    Least ``w``           0.063  0.073  0.116  0.157  0.273  0.454  0.945
    ====================  =====  =====  =====  =====  =====  =====  =====

    Examples
    --------
    For iron at 20 keV, Elwert-Haug is 6% low:

    >>> from brpack_astropy import theory
    >>> print(f"{theory.dirac_gaunt(0.28, 0.9, 26):.5f}")
    1.17675
    >>> print(f"{theory.electron_gaunt(0.28, 0.9, 26):.5f}")
    1.10267
    """
    arguments = electron_arguments(p1, w, Z) | {"p1": (p1, _MOMENTUM)}
    pointwise(_check_range, arguments)  # a pass of its own, so as to refuse at once
    return pointwise(_compute, arguments)


def _compute(p1: Array, w: Array, Z: Array) -> Array:
    points = zip(p1, w, Z, strict=True)
    collisions = (Collision.from_fraction(*point).off_tip() for point in points)
    return np.array([partial_wave_sum(collision) for collision in collisions])


def _least_fraction(p1: Array) -> Array:
    """Return the w at which (p2 + omega) / p1 is as great as is allowed."""
    gamma1, ratio = np.hypot(1, p1), _GREATEST_RATIO
    return (gamma1 + 1) * (1 - ratio**2) / (2 * (gamma1 - ratio * p1))


def _check_range(p1: Array, w: Array, Z: Array) -> Array:
    """Raise `ValueError` at the first point that needs too many partial waves.

    The value returned is only for `pointwise`, which expects one.
    """
    too_slow, too_soft = p1 < _LEAST_MOMENTUM * Z, w < _least_fraction(p1)
    bad = too_slow | too_soft
    if bad.any():
        i = np.argmax(bad)
        if too_slow[i]:
            allowed = f"p1 must be {_MOMENTUM.description}"
        else:
            rounded_up = np.ceil(1e4 * _least_fraction(p1[i])) / 1e4
            allowed = f"w must be from {rounded_up} to 1 at this p1"
        raise ValueError(
            f"{allowed}, for the partial waves to converge; "
            f"got p1 = {p1[i]}, w = {w[i]}, Z = {Z[i]}"
        )
    return bad
