"""A minimum's covariance, and the tests of it that need no further descent.

The covariance is the inverse of the Gauss-Newton Hessian J^T J = R^T R. With each
column of R scaled to a length of one, it is

    C = (R^T R + damping)^-1,

and C_kk is the *inflation*: the factor by which the other parameters raise a variance.
"""

import numpy as np

from ..._core.arrays import Array
from .._data.batches import dot
from .._search.descent import LEAST_DAMPING, Minimum
from .._search.least_squares import inverse_of, times, triangularize
from .._search.minimum import Found
from .._search.unknowns import Unknowns
from .open_ends import FarPoints

_EXACT_DAMPING = 1e-26  # above the square of the rounding in an amplitude's column
DAMPED_SHARE = 0.01  # of a variance: if more depends on the damping, R is singular
_NEGLIGIBLE = 1e-8  # of a variance
_COLLINEAR = 1e3  # the inflation at a correlation of 0.9995
_CANCELLED = 1 / 3  # of the signal
_SECONDARY_RISE = 4.0  # a secondary minimum matters if it fits within two sigma,
_SECONDARY_DISTANCE = 3.0  # yet lies this many errors away


class Covariance:
    """The covariance of a batch of minima, which the damping keeps finite.

    Attributes
    ----------
    matrix
        Of the shape (unknowns, unknowns, batch).
    conditional_errors
        What each error would be with all the other parameters held. It is zero for a
        parameter that has no effect.
    is_singular
        Some combination of the parameters has no effect.
    """

    def __init__(self, r_factor: Array, amplitudes: int) -> None:
        lengths = np.sqrt(dot(r_factor, r_factor))
        self.conditional_errors = errors = 1 / np.where(lengths > 0, lengths, np.inf)
        scaled = r_factor * errors[:, None]
        inverse = _inverse(scaled)
        self.inflation = np.einsum("kkb->kb", inverse).copy()
        self.is_singular = np.zeros(r_factor.shape[-1], dtype=bool)
        # A pivot of zero leaves an inflation of zero. Most fits need no damping.
        is_sound = (self.inflation > 0.5) & (
            self.inflation < _NEGLIGIBLE / LEAST_DAMPING
        )
        on = np.flatnonzero(~is_sound.all(axis=0))
        if on.size:
            inverse[..., on], self.inflation[:, on], self.is_singular[on] = _damped(
                scaled[..., on], amplitudes
            )
        self.matrix = inverse * (errors[:, None] * errors)
        self._amplitudes = amplitudes

    def span_plateaus(self, minimum: Minimum, ends: FarPoints, variance: Array) -> None:
        """Give the parameters on plateaus their errors, as ``open_ends.py`` says."""
        on, members = np.unique(ends.members, return_inverse=True)
        steps = ends.values - minimum.values[:, ends.members]
        steps /= np.sqrt(variance[ends.members])
        # To hold a parameter, give it a column that no other shares, and no variance.
        is_held = np.zeros((len(steps), on.size), dtype=bool)
        is_held[ends.rows, members] = True
        held = Covariance(
            _with_damping(minimum.r_factor[..., on] * ~is_held[:, None], is_held),
            self._amplitudes,
        )
        self.matrix[..., on] = held.matrix * ~is_held[:, None]
        np.add.at(self.matrix.T, ends.members, (steps[:, None] * steps).T)
        widths = np.abs(steps[ends.rows, np.arange(members.size)])
        self.conditional_errors[ends.rows, ends.members] = widths
        self.is_singular[on] = held.is_singular


def _damped(r_factor: Array, amplitudes: int) -> tuple[Array, Array, Array]:
    """Return C, its diagonal with the least damping, and where R is singular."""
    is_exact = np.arange(len(r_factor))[:, None] < amplitudes
    damping = np.where(is_exact, _EXACT_DAMPING, LEAST_DAMPING)
    inverse = _inverse(_with_damping(r_factor, damping))
    inflation = np.einsum("kkb->kb", inverse)
    damped = np.einsum("ijb,ijb,j->ib", inverse, inverse, damping[:, 0])
    is_damped = ~(damped < DAMPED_SHARE * inflation)
    if np.any(is_damped & is_exact):  # whose variance would round off all others
        inverse = _inverse(
            _with_damping(r_factor, np.where(is_damped, LEAST_DAMPING, damping))
        )
    return inverse, inflation, is_damped.any(axis=0)


def _with_damping(r_factor: Array, damping: Array) -> Array:
    """Return the R factor of R^T R + diag(damping)."""
    identity = np.eye(len(r_factor))[:, :, None] + np.zeros(r_factor.shape[-1])
    matrix = np.concatenate([r_factor, identity * np.sqrt(damping)], axis=1)
    return triangularize(matrix, np.zeros(matrix.shape[1:]))[0]


def _inverse(r_factor: Array) -> Array:
    root = inverse_of(r_factor)
    return np.einsum("nib,njb->ijb", root, root)


def is_collinear(inflation: Array, variance: Array, signal: Array) -> Array:
    """Say which terms can change by much of the signal, while others cancel the change.

    ``variance`` is that of a pull: 1, unless it comes from the scatter.
    """
    return (inflation > _COLLINEAR) & (inflation * variance > _CANCELLED**2 * signal)


def collinear_amplitudes(
    r_factor: Array, covariance: Covariance, count: int, variance: Array, signal: Array
) -> Array:
    """Test the amplitudes among themselves, where no reference frequency matters."""
    flags = is_collinear(covariance.inflation[:count], variance, signal)
    if flags.any() and count < len(r_factor):
        inflation = Covariance(r_factor[:count, :count], count).inflation
        flags &= is_collinear(inflation, variance, signal)
    return flags


def has_secondary_minimum(found: Found, unknowns: Unknowns, variance: Array) -> Array:
    """Say where the user's start leads to a minimum that the errors rule out."""
    best, nearest, rows = found.minimum, found.nearest, unknowns.nonlinear_rows
    apart = times(best.r_factor[rows, rows], (nearest.values - best.values)[rows])
    is_low = nearest.converged & (nearest.chi2 - best.chi2 < _SECONDARY_RISE * variance)
    return is_low & (dot(apart, apart) > _SECONDARY_DISTANCE**2 * variance)
