"""A minimum's errors, and a named test for each way in which it can be doubtful."""

import numpy as np

from ..._core.arrays import Array
from ..._core.memo import Memo
from .._data.batches import dot
from .._objective.objective import Objective
from .._objective.parameters import with_values
from .._search.descent import LEAST_DAMPING, Minimum
from .._search.least_squares import Basis, back_substitute, times, with_damping
from .._search.minimum import Found
from .._search.unknowns import Unknowns

_EXACT_DAMPING = 1e-26  # above the square of the rounding in an amplitude's column
HELD_BACK = 0.01  # the share of a variance that may depend on the damping
_ENTANGLED = 1e3  # the inflation of a variance at a correlation of 0.9995
_UNDONE = 1 / 3  # of the signal: what one error may change, only for others to undo it
_LEAST_RISE = 0.01  # of chi-squared over one error, where a parabola rises by 1
_RIVAL_RISE, _RIVAL_DISTANCE = (
    4.0,
    3.0,
)  # it fits within 2 sigma, yet lies 3 errors away
_FINEST = 1e-10  # of the signal: the least change in the residuals that can be trusted


class Curvature:
    """The inverse of a minimum's curvature, and what it says of each unknown.

    Attributes
    ----------
    own_errors
        What each error would be with all the other parameters held.
    inflation
        The factor by which the others raise each variance.
    is_lost
        A parameter has no effect, or none that others cannot undo exactly: only the
        damping keeps its variance finite.
    """

    def __init__(self, triangle: Array, amplitudes: int) -> None:
        lengths = np.sqrt(dot(triangle, triangle))
        self.own_errors = 1 / np.where(lengths > 0, lengths, np.inf)
        scaled = triangle * self.own_errors[:, None]
        is_exact = np.arange(len(triangle))[:, None] < amplitudes
        damping = np.where(is_exact, _EXACT_DAMPING, LEAST_DAMPING)
        inverse = _damped_inverse(scaled, damping)

        self.inflation = np.einsum("kkb->kb", inverse)
        held_back = np.einsum("ijb,ijb,j->ib", inverse, inverse, damping[:, 0])
        self.is_lost = ~(held_back < HELD_BACK * self.inflation)
        if np.any(self.is_lost & is_exact):  # whose variance would round off all others
            inverse = _damped_inverse(
                scaled, np.where(self.is_lost, LEAST_DAMPING, damping)
            )
        self.covariance = inverse * self.own_errors[:, None] * self.own_errors


def _damped_inverse(triangle: Array, damping: Array) -> Array:
    batch = triangle.shape[-1]
    identity = np.eye(len(triangle))[:, :, None] + np.zeros(batch)
    damped = Basis(with_damping(triangle, damping)).triangle(batch)
    root = back_substitute(damped, identity)
    return np.einsum("nib,njb->ijb", root, root)


def is_entangled(inflation: Array, variance: Array, signal: Array) -> Array:
    """Say whose error spans much of the signal, because others can stand in for it.

    ``variance`` is that of a pull: 1, unless it comes from the scatter. The test does
    not look at the value, whose zero is often a matter of convention.
    """
    return (inflation > _ENTANGLED) & (inflation * variance > _UNDONE**2 * signal)


def is_on_a_plateau(
    objective: Objective,
    unknowns: Unknowns,
    minimum: Minimum,
    own_errors: Array,
    variance: Array,
) -> Array:
    """Say which parameters can move by one error, and leave chi-squared no higher.

    Then there is no minimum, as with upper limits alone, or the depth of opaque gas.
    """
    values, memo = (
        with_values(objective.values, unknowns.indices, minimum.values),
        Memo(),
    )
    rise = np.fmax(
        variance, _FINEST**2 * objective.noise.signal + _FINEST**0.5 * minimum.chi2
    )
    is_flat = np.zeros(minimum.values.shape, dtype=bool)
    for row, index in enumerate(unknowns.indices):
        if index in unknowns.amplitudes and objective.noise.is_gaussian:
            continue  # an exact parabola
        for sign in (-1, 1):
            moved = minimum.values[row] + sign * own_errors[row] * np.sqrt(rise)
            inside = np.clip(moved, unknowns.low[row], unknowns.high[row])
            chi2 = objective.chi2(with_values(values, [index], [inside]), memo)
            is_flat[row] |= (inside == moved) & (
                chi2 - minimum.chi2 < _LEAST_RISE * rise
            )
    return is_flat


def has_a_rival(found: Found, variance: Array) -> Array:
    """Say where the user's start leads to a minimum that the errors rule out."""
    best, nearest = found.minimum, found.nearest
    apart = times(best.triangle, nearest.values - best.values)
    is_close = nearest.converged & (nearest.chi2 - best.chi2 < _RIVAL_RISE * variance)
    return is_close & (dot(apart, apart) > _RIVAL_DISTANCE**2 * variance)


def is_on_a_bound(unknowns: Unknowns, values: Array) -> Array:
    """Say which parameters the data would take further than they may go."""
    return (values <= unknowns.low) | (values >= unknowns.high)
