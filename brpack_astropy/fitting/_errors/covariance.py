"""The covariance at a minimum, and the tests of it that need no further descent.

With the Jacobian J = Q R of the whitened residuals, the covariance is the inverse of
the Gauss-Newton Hessian J^T J = R^T R. Let the diagonal matrix E hold the conditional
errors, which are the reciprocal lengths of R's columns. Then

    covariance = E C E,    C = (E R^T R E + diag(damping))^-1.

C does not depend on the parameters' units. Its diagonal is the *variance inflation
factor*, by which the other parameters raise a variance.

The damping keeps C finite. To raise it by a small share x lowers C_kk by x times

    sum_j C_kj^2 damping_j,

which is next to nothing for a parameter that the data determine, and all of C_kk for
one that they do not. That is the test for a singular R.

Matrices have the shape (unknowns, unknowns, batch), with the amplitudes first. The
first axis of R numbers its columns.
"""

import numpy as np

from ..._core.arrays import Array
from .._data.batches import dot
from .._search.descent import LEAST_DAMPING, Minimum
from .._search.least_squares import inverse_of, times, triangularize
from .._search.minimum import Found
from .._search.unknowns import Unknowns
from .open_ends import FarPoints

# An amplitude's column is no finite difference, so it needs less than `LEAST_DAMPING`:
# only enough to exceed the square of its rounding error.
_AMPLITUDE_DAMPING = 1e-26
# R counts as singular if this share of a variance depends on the damping. Below it, the
# damping changes an error by less than half a percent.
DAMPED_SHARE = 0.01
# The damping is left out if it would change every variance by less than this share,
# which is below the noise of the finite differences.
_NEGLIGIBLE_SHARE = 1e-8

# The next four decide only when a flag is raised, and their values are conventions.
# Terms are collinear if their inflation exceeds that at a correlation of 0.9995, and
# one error changes a term by more than a third of the whole spectrum.
_COLLINEAR_INFLATION = 1e3
_COLLINEAR_SHARE = 1 / 3
# A secondary minimum matters if it fits within two sigma, yet lies three errors away.
_SECONDARY_RISE = 4.0
_SECONDARY_DISTANCE = 3.0


class Covariance:
    """The damped covariance of a batch of minima, for a residual variance of 1.

    Attributes
    ----------
    matrix
        E C E.
    conditional_errors
        The diagonal of E. It is zero for a parameter that has no effect.
    inflation
        The diagonal of C.
    is_singular
        For each member of the batch, whether some combination of the parameters has no
        effect.
    """

    def __init__(self, r_factor: Array, amplitude_count: int) -> None:
        lengths = np.sqrt(dot(r_factor, r_factor))
        errors = 1 / np.where(lengths > 0, lengths, np.inf)
        scaled = r_factor * errors[:, None]

        # Most fits need no damping. To damp them all slows a linear map by a third.
        inverse = _inverse_hessian(scaled)
        inflation = np.einsum("kkb->kb", inverse).copy()
        is_singular = np.zeros(r_factor.shape[-1], dtype=bool)
        # A true inflation is at least 1, but a pivot of zero leaves one of zero.
        is_regular = (inflation > 0.5) & (inflation < _NEGLIGIBLE_SHARE / LEAST_DAMPING)
        damped = np.flatnonzero(~is_regular.all(axis=0))
        if damped.size:
            inverse[..., damped], inflation[:, damped], is_singular[damped] = (
                _damped_inverse(scaled[..., damped], amplitude_count)
            )

        self.matrix = inverse * (errors[:, None] * errors)
        self.conditional_errors = errors
        self.inflation = inflation
        self.is_singular = is_singular
        self._amplitude_count = amplitude_count

    def include_plateaus(
        self, minimum: Minimum, ends: FarPoints, residual_variance: Array
    ) -> None:
        """Give the parameters on plateaus finite errors, in place.

        The covariance becomes that with those parameters held, plus d d^T for the step
        d to the further end of each plateau. See ``open_ends.py``.
        """
        members, places = np.unique(ends.members, return_inverse=True)
        steps = ends.values - minimum.values[:, ends.members]
        steps /= np.sqrt(residual_variance[ends.members])

        # To hold a parameter, replace its column by a unit vector that is orthogonal to
        # all others, and then drop the variance that this gives it.
        is_held = np.zeros((len(steps), members.size), dtype=bool)
        is_held[ends.rows, places] = True
        free_columns = minimum.r_factor[..., members] * ~is_held[:, None]
        held = Covariance(_with_damping(free_columns, is_held), self._amplitude_count)
        self.matrix[..., members] = held.matrix * ~is_held[:, None]
        self.is_singular[members] = held.is_singular

        np.add.at(self.matrix.T, ends.members, (steps[:, None] * steps).T)
        widths = np.abs(steps[ends.rows, np.arange(places.size)])
        self.conditional_errors[ends.rows, ends.members] = widths


def _damped_inverse(scaled: Array, amplitude_count: int) -> tuple[Array, Array, Array]:
    """Return C, its diagonal at the least damping, and where R is singular."""
    is_amplitude = np.arange(len(scaled))[:, None] < amplitude_count
    damping = np.where(is_amplitude, _AMPLITUDE_DAMPING, LEAST_DAMPING)
    inverse = _inverse_hessian(_with_damping(scaled, damping))
    inflation = np.einsum("kkb->kb", inverse)
    from_damping = np.einsum("ijb,ijb,j->ib", inverse, inverse, damping[:, 0])
    is_undetermined = ~(from_damping < DAMPED_SHARE * inflation)
    if np.any(is_undetermined & is_amplitude):
        # Beside a variance of 1 / _AMPLITUDE_DAMPING, the others are lost in rounding.
        damping = np.where(is_undetermined, LEAST_DAMPING, damping)
        inverse = _inverse_hessian(_with_damping(scaled, damping))
    return inverse, inflation, is_undetermined.any(axis=0)


def _with_damping(r_factor: Array, damping: Array) -> Array:
    """Return the R factor of R^T R + diag(damping)."""
    identity = np.eye(len(r_factor))[:, :, None] + np.zeros(r_factor.shape[-1])
    matrix = np.concatenate([r_factor, identity * np.sqrt(damping)], axis=1)
    damped, _ = triangularize(matrix, np.zeros(matrix.shape[1:]))
    return damped


def _inverse_hessian(r_factor: Array) -> Array:
    """Return (R^T R)^-1."""
    inverse = inverse_of(r_factor)
    return np.einsum("nib,njb->ijb", inverse, inverse)


def is_collinear(inflation: Array, residual_variance: Array, signal: Array) -> Array:
    """Say which terms can change by much of the spectrum, while others cancel that.

    If a parameter alone moves by its error, the whitened model moves by a vector whose
    squared length is the inflation times the residual variance.
    """
    is_large = inflation * residual_variance > _COLLINEAR_SHARE**2 * signal
    return is_large & (inflation > _COLLINEAR_INFLATION)


def collinear_amplitudes(
    r_factor: Array,
    covariance: Covariance,
    amplitude_count: int,
    residual_variance: Array,
    signal: Array,
) -> Array:
    """Say which amplitudes are collinear, even with the nonlinear parameters held.

    An amplitude's correlation with an index depends on the reference frequency, and so
    is no fault of the data. That between two amplitudes does not.
    """
    rows = slice(amplitude_count)
    flags = is_collinear(covariance.inflation[rows], residual_variance, signal)
    if amplitude_count < len(r_factor):
        inflation = Covariance(r_factor[rows, rows], amplitude_count).inflation
        flags &= is_collinear(inflation, residual_variance, signal)
    return flags


def has_secondary_minimum(
    found: Found, unknowns: Unknowns, residual_variance: Array
) -> Array:
    """Say where the user's start leads to a good minimum that the errors rule out."""
    best, nearest = found.minimum, found.nearest
    rise = nearest.chi2 - best.chi2
    is_good = nearest.converged & (rise < _SECONDARY_RISE * residual_variance)

    rows = unknowns.nonlinear_rows
    offset = times(best.r_factor[rows, rows], (nearest.values - best.values)[rows])
    return is_good & (dot(offset, offset) > _SECONDARY_DISTANCE**2 * residual_variance)
