"""The eight tree diagrams of electrons 1 + 2 -> 3 + 4 + photon, from spinors.

The photon travels along z, and vectors are in light-cone components. A fast
electron near the photon then keeps the small components of its spinor, which the
usual ones would round away.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array

_INCOMING, _OUTGOING = -1, 1


class Momentum(NamedTuple):
    """E - p_z and p_x + i p_y of an electron; its mass fixes the rest."""

    minus: Array
    across: Array


class _Leg(NamedTuple):
    """An electron's spinor, and the same with the photon attached."""

    plain: Array
    radiating: Array


def transfer(initial: Momentum, final: Momentum) -> Array:
    """Return t = -(initial - final)^2, as a sum of squares."""
    turn = initial.across * final.minus - final.across * initial.minus
    square = (initial.minus - final.minus) ** 2 + np.abs(turn) ** 2
    return square / (initial.minus * final.minus)


def squared_amplitude(
    momenta: tuple[Momentum, ...], k: Array, transfers: tuple[Array, ...]
) -> Array:
    """Return |M|^2 / e^6, summed over all spins and polarisations.

    ``k`` is the photon's energy, and ``transfers`` are t31, t42, t41 and t32.
    """
    p1, p2, p3, p4 = momenta
    one, two = _leg(p1, k, _INCOMING), _leg(p2, k, _INCOMING)
    three, four = _leg(p3, k, _OUTGOING), _leg(p4, k, _OUTGOING)
    t31, t42, t41, t32 = transfers
    direct = _diagrams(one, two, three, four, t31, t42)
    exchange = _diagrams(one, two, four, three, t41, t32)
    amplitude = direct - exchange.swapaxes(0, 2)
    # By parity, the photon's other helicity gives as much again.
    return 2 * (amplitude.real**2 + amplitude.imag**2).sum(axis=(0, 1, 2, 3))


def _diagrams(
    one: _Leg, two: _Leg, three: _Leg, four: _Leg, t31: Array, t42: Array
) -> Array:
    """Return K31.J42 / t42 + J31.K42 / t31, with the spins of 3, 1, 4 and 2 first."""
    j31, k31 = _currents(three, one)
    j42, k42 = _currents(four, two)
    return _dot(k31, j42 * (1 / t42)) + _dot(j31 * (1 / t31), k42)


def _leg(p: Momentum, k: Array, sign: int) -> _Leg:
    """Return u and [2 p.e +- (k.gamma)(e.gamma)] u / (+-2 p.k), for one helicity.

    The first axis holds two left-handed components and then two right-handed ones.
    The second is the spin. An outgoing leg is returned as its complex conjugate.
    """
    root = np.sqrt(p.minus)
    u = np.zeros((4, 2, *root.shape), dtype=complex)
    u[0, 0] = u[3, 1] = root
    u[1, 1] = u[2, 0] = 1 / root
    u[1, 0] = -p.across / root
    u[2, 1] = p.across.conj() / root
    if sign == _OUTGOING:
        u = u.conj()
    # With e = (x - i y) / sqrt(2), the spin's term has a single component.
    radiating = u * (-sign * p.across.conj() / (np.sqrt(2) * k * p.minus))
    if sign == _OUTGOING:
        radiating[2, 1] -= np.sqrt(2) / root
    else:
        radiating[1, 0] += np.sqrt(2) / root
    return _Leg(u, radiating)


def _currents(final: _Leg, initial: _Leg) -> tuple[Array, Array]:
    """Return the current J of an electron, and its current K when it radiates."""
    after = _current(final.radiating, initial.plain)
    before = _current(final.plain, initial.radiating)
    return _current(final.plain, initial.plain), after + before


def _current(final: Array, initial: Array) -> Array:
    """Return half of the components t + z, t - z, x + i y and x - i y."""
    f, i = final[:, :, None], initial[:, None]
    return np.array(
        [
            f[1] * i[1] + f[2] * i[2],
            f[0] * i[0] + f[3] * i[3],
            f[2] * i[3] - f[0] * i[1],
            f[3] * i[2] - f[1] * i[0],
        ]
    )


def _dot(first: Array, second: Array) -> Array:
    """Return the scalar product of two currents, for every choice of four spins."""
    a, b = first[:, :, :, None, None], 2 * second
    return a[0] * b[1] + a[1] * b[0] - a[2] * b[3] - a[3] * b[2]
