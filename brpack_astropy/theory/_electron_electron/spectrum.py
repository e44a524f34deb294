"""Bremsstrahlung of two electrons: the integral, and the limits that continue it."""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Array
from ..._core.domain import FRACTION, LARGEST, MOMENTUM, Interval
from ..._core.pointwise import pointwise
from .._soft_photons import extend_to_soft_photons
from .integral import integrate
from .pair import Pair, repulsion

# The hardest photons of a Maxwellian come from electrons of any energy.
_ANY_MOMENTUM = Interval(MOMENTUM.low, LARGEST, "finite and at least 5e-8")

_SLOW = 3e-3, 1e-3  # p over which the slow limit takes over; it is off by about p^2
_FAST = 300.0, 600.0  # p_f over which the fast one does; it is off by about 1 / p_f^2
_LOG_SOFTEST = -18.0  # ln(w) below which Phi is linear in it
_FASTEST = 4e3  # p above which Phi over its fast limit depends on p_f alone


def electron_electron_spectrum(
    p: ArrayLike, w: ArrayLike, coulomb: bool = True
) -> Array:
    r"""Compute the spectrum that two colliding electrons radiate.

    In the centre-of-momentum frame each electron has momentum :math:`p` and energy
    :math:`E`, and the photon has energy :math:`\omega = w p^2 / E` and angle
    :math:`\theta` to the beam. The electrons leave with :math:`p_f = p \sqrt{1 - w}`
    and :math:`E_f`, in the direction :math:`\Omega_f` of their own rest frame.

    .. math::

        \Phi = \frac{\omega}{\alpha r_e^2} \frac{d\sigma}{d\omega}
        = \frac{\omega^2 p_f}{256 \pi \, p E E_f}
        \int d\cos\theta \int d\Omega_f \sum \frac{|M|^2}{e^6}

    :math:`M` is the amplitude of the eight tree diagrams, and the sum is over all
    spins and polarisations.

    Parameters
    ----------
    p : array-like
        Momentum of each electron in units of :math:`m_e c`, from 5e-8 upwards.
    w : array-like
        Photon energy over the greatest possible, in (0, 1].
    coulomb : bool
        Whether to allow for the electrons' repulsion, by the Elwert factor

        .. math::

            \frac{a_f}{a} \frac{e^{2\pi a} - 1}{e^{2\pi a_f} - 1},
            \qquad a = \alpha \frac{1 + 2 p^2}{2 p E}

        where :math:`a_f` is the same of :math:`p_f`. The factor is an
        approximation, and a poor one below about 50 eV (:math:`p = 0.014`).

    Returns
    -------
    numpy.ndarray
        :math:`\Phi`, to a numerical precision of 5e-5 or better. It is zero at
        ``w = 1``, which is its limit there. A value takes up to about 0.1 s, except
        where a closed form serves: for :math:`p < 0.001` or :math:`p_f > 600`.

    Examples
    --------
    >>> from brpack_astropy import theory
    >>> print(f"{theory.electron_electron_spectrum(0.5358, 0.02798):.3f}")
    25.166
    >>> print(f"{theory.electron_electron_spectrum(0.5358, 0.02798, False):.3f}")
    25.171
    """
    if not isinstance(coulomb, bool | np.bool_):
        raise TypeError(f"coulomb must be True or False; got {coulomb!r}")

    def compute(p: Array, w: Array) -> Array:
        pair = Pair.from_fraction(p, w)
        factor = np.where(w < 1, repulsion(pair), 0.0) if coulomb else 1.0
        return factor * born_spectrum(pair)

    return pointwise(compute, {"p": (p, _ANY_MOMENTUM), "w": (w, FRACTION)})


def born_spectrum(pair: Pair) -> Array:
    """Return Phi without the Elwert factor, for 1-d arrays."""
    slow, fast = _smooth_step(pair.p, *_SLOW), _smooth_step(pair.p_f, *_FAST)
    spectrum = slow * _slow_limit(pair) + fast * _fast_limit(pair)
    rest = 1 - slow - fast
    for index in np.flatnonzero((rest > 0) & (pair.p_f > 0)):
        one_pair = Pair(*(column[index] for column in pair))
        spectrum[index] += rest[index] * _between_limits(one_pair)
    return spectrum


def _slow_limit(pair: Pair) -> Array:
    """Return the quadrupole radiation of Newtonian electrons."""
    w, root = pair.w, pair.p_f / pair.p
    square = (w / (2 - w)) ** 2
    logarithm = np.arcsinh(root / np.sqrt(w))  # acosh(1 / sqrt(w)), precise at the tip
    logarithmic = (2 - w) * (12 - 7 * square - 3 * square**2)
    return 4 / 15 * ((17 - 3 * square) * root + logarithmic * logarithm)


def _fast_limit(pair: Pair) -> Array:
    """Return twice the radiation of an ultrarelativistic electron at a unit charge."""
    kept = (pair.final_energy / pair.energy) ** 2  # E' / E, where E' = E - omega
    speed = pair.p / pair.energy
    # This is ln(4 E^2 E' / omega), in terms that cannot overflow.
    logarithm = 2 * np.log(pair.final_energy) - np.log(pair.w) + np.log(4 / speed**2)
    return 8 * (1 + kept**2 - 2 / 3 * kept) * (logarithm - 1 / 2)


def _between_limits(pair: Pair) -> Array:
    """Integrate one pair, or continue at its p_f to where float64 would fail."""
    p_f, log_w = float(pair.p_f), np.log(pair.w)
    if pair.p > _FASTEST:
        return _fast_limit(pair) * _share_of_fast_limit(p_f)
    if log_w < _LOG_SOFTEST:
        return extend_to_soft_photons(partial(_soft, p_f), log_w, _LOG_SOFTEST)
    return integrate(pair)


# These two are cached because each serves all the points at one end of a table's row.
@lru_cache(maxsize=1)
def _share_of_fast_limit(p_f: float) -> Array:
    fastest = Pair(_FASTEST, p_f, 1 - (p_f / _FASTEST) ** 2)
    return integrate(fastest) / _fast_limit(fastest)


@lru_cache(maxsize=2)
def _soft(p_f: float, log_w: float) -> float:
    w = np.exp(log_w)
    return integrate(Pair(p_f / np.sqrt(1 - w), p_f, w))


def _smooth_step(p: Array, start: float, end: float) -> Array:
    """Rise from 0 to 1 in ln(p), with no jump in slope or curvature."""
    s = np.clip((np.log(p) - np.log(start)) / np.log(end / start), 0, 1)
    return s**3 * (10 - 15 * s + 6 * s**2)
