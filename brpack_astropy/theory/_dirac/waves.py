"""Continuum states of the Dirac equation at a point charge, for many kappa at once.

With a = alpha Z, the large and small components y = (P, Q) obey

    r y' = (A + B r) y,    A = | -kappa  a     |,    B = | 0          gamma + 1 |
                               | -a      kappa |         | 1 - gamma  0         |

so the terms of a power series about any point follow from a short recurrence.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._collision import momentum

_TERMS = 40
_PHASE_PER_STEP = 8.0  # radians or e-folds; the terms then fall to 1e-12


class Waves(NamedTuple):
    """(P, Q) as ``mantissa * exp(exponent)``, since they span more than floats do.

    The axes are component (in the mantissa only), kappa and radius.
    """

    mantissa: Array
    exponent: Array

    def scaled(self, exponent: Array = 0.0) -> Array:
        """Return (P, Q) times ``exp(exponent)``."""
        return self.mantissa * np.exp(self.exponent + exponent)


class PartialWaves:
    """The states of one energy with |kappa| up to ``count``, per unit energy.

    `kappa` lists the states of even orbital momentum, then those of odd, each in
    order of |kappa|.
    """

    def __init__(self, kinetic: float, strength: float, count: int) -> None:
        self.count = count
        size = np.arange(1, count + 1)
        even = size * (-1) ** size
        self.kappa = np.concatenate([even, -even])
        self._kinetic, self._strength = kinetic, strength
        self._gamma, self._p = 1 + kinetic, momentum(kinetic)
        self._s = np.sqrt(self.kappa**2 - strength**2)
        self._diagonal_of_a = np.array([-self.kappa, self.kappa], dtype=float)
        self._rest_of_a = np.array([[0, strength], [-strength, 0]])
        self._b = np.array([[0, kinetic + 2], [-kinetic, 0]])

    def local_momentum(self, r: Array) -> Array:
        """Return the momentum of a classical electron at the radius r."""
        return momentum(self._kinetic + self._strength / r)

    def turning_point(self) -> float:
        """Return a radius at which every wave has left its centrifugal barrier."""
        pull, size = self._strength * self._gamma, self.count + 2
        return size**2 / (pull + np.hypot(pull, self._p * size))

    def regular(self, r: Array) -> Waves:
        """Return the waves that are finite at the origin, at rising real radii."""
        # The series about the origin loses no digits before the first wave turns.
        edge = 1 / (self._p + self._strength * self._gamma)
        split = int(np.searchsorted(r, min(edge, r[-1] / 2)))
        inner = self._near_origin(r[:split])
        outer = self.follow(inner, r[split - 1], r[split:])
        return _join([inner, outer])

    def outgoing(self, regular: Waves, start: float, r: Array) -> Waves:
        """Return the outgoing waves at radii that rise vertically from ``start``.

        On the real axis their real parts are the ``regular`` waves, which end at
        ``start``.
        """
        # Any values will do at the top: on the way down the incoming wave dies away.
        ones = np.ones((2, self.kappa.size, 1))
        descent = self.follow(Waves(ones, ones[0]), r[-1], np.append(r[::-1], start))
        mantissa, exponent = descent.mantissa[..., ::-1], descent.exponent[..., ::-1]

        # Solve Re(factor * outgoing) = regular, for both components.
        P, Q = regular.mantissa[..., -1:] * np.exp(regular.exponent[:, -1:])
        out_P, out_Q = mantissa[..., :1].conj()
        factor = 1j * (P * out_Q - Q * out_P) / (out_P * out_Q.conj()).imag
        return Waves(factor * mantissa[..., 1:], exponent[:, 1:] - exponent[:, :1])

    def follow(self, known: Waves, start: complex, r: Array) -> Waves:
        """Continue waves that end at ``start``, to radii in order along a line."""
        state, exponent = known.mantissa[..., -1], known.exponent[:, -1]
        direction = (r[-1] - start) / abs(r[-1] - start)
        distance = np.abs(r - start)
        pieces = []
        travelled = 0.0
        done = 0  # radii that have their values
        while done < r.size:
            centre = start + direction * travelled
            # The 20 keeps a step well short of the singularity at the origin.
            rate = self.local_momentum(abs(centre)) + (self.count + 20) / abs(centre)
            length = _PHASE_PER_STEP / rate
            terms = self._taylor_terms(state, centre, direction * length)

            reached = int(np.searchsorted(distance, travelled + length))
            values = _sum_series(terms, (distance[done:reached] - travelled) / length)
            pieces.append(Waves(values, exponent[:, None].repeat(reached - done, 1)))

            state = terms.sum(axis=0)
            norm = np.abs(state).sum(axis=0)
            state, exponent = state / norm, exponent + np.log(norm)
            travelled += length
            done = reached
        return _join(pieces)

    def _taylor_terms(self, state: Array, r: complex, step: complex) -> Array:
        """Return the terms of the series for (P, Q) at ``r + step``."""
        coupling, slope = self._rest_of_a + self._b * r, self._b * step
        terms = [np.zeros_like(state), state]
        for n in range(_TERMS):
            before, last = terms[-2:]
            total = (self._diagonal_of_a - n) * last + coupling @ last + slope @ before
            terms.append(total * (step / r / (n + 1)))
        return np.array(terms[1:])

    def _near_origin(self, r: Array) -> Waves:
        """Sum the series r^s (c0 + c1 r + ...), whose c0 is an eigenvector of A."""
        kappa, s, a = self.kappa, self._s, np.full_like(self._s, self._strength)
        P, Q = np.where(kappa > 0, [a, kappa + s], [kappa - s, a])
        modulus = np.sqrt(P**2 / (self._kinetic + 2) + Q**2 / self._kinetic)
        terms = [np.array([P, Q]) / modulus]
        for n in range(1, _TERMS):
            source = r[-1] * self._b @ terms[-1]
            total = (s + n + self._diagonal_of_a) * source + self._rest_of_a @ source
            terms.append(total / (n * (2 * s + n)))
        exponent = self._log_amplitude()[:, None] + np.outer(s, np.log(r))
        return Waves(_sum_series(np.array(terms), r / r[-1]), exponent)

    def _log_amplitude(self) -> Array:
        """Return ln(|X| / r^s) at the origin.

        Here |X|^2 = P^2 / (gamma + 1) + Q^2 / (gamma - 1), which tends to
        1 / (pi p) far away.
        """
        from scipy.special import gammaln

        s, p = self._s, self._p
        eta = self._strength * self._gamma / p
        return (
            _log_coulomb_gamma(s + 1, eta)
            + s * np.log(2 * p)
            - gammaln(2 * s + 1)
            - np.log(np.pi * p) / 2
        )


def _log_coulomb_gamma(s: Array, eta: Array) -> Array:
    """Return ln |exp(pi eta / 2) Gamma(s + i eta)|."""
    from scipy.special import loggamma

    z = s + 1j * eta
    if eta < 1e3:
        return np.pi * eta / 2 + loggamma(z).real
    # Those two terms cancel for a slow electron, which Stirling's series avoids.
    leading = (s - 0.5) * np.log(abs(z)) + eta * np.arctan(s / eta) - s
    return leading + np.log(2 * np.pi) / 2 + (1 / (12 * z)).real


def _sum_series(terms: Array, x: Array) -> Array:
    """Sum a power series, whose terms at x = 1 lie along the first axis."""
    return np.moveaxis(terms, 0, -1) @ x ** np.arange(len(terms))[:, None]


def _join(pieces: list[Waves]) -> Waves:
    mantissas, exponents = zip(*pieces, strict=True)
    return Waves(np.concatenate(mantissas, -1), np.concatenate(exponents, -1))
