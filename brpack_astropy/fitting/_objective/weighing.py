"""Turning a dataset's points into a statistic: which points count, and how much.

A point is used if its frequency and value are known, and its error is finite. The
points are then checked. A fault raises an error if it is in a single spectrum, or in
what all pixels share. Any other leaves only its own pixel or source without a fit.

`Weigher._statistic` is the one place that chooses the statistic of a dataset. Arrays
have the shape (points, batch), with a last axis of length one if all members agree.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._core.arrays import Array, as_float
from ..._core.domain import is_unseen
from .._data.batches import sum_of_squares
from .._data.measurements import ARRAYS, Measurements
from .._data.pixels import Points
from .._data.units import is_logarithmic
from .._statistic.correlation import Correlation, Correlator
from .._statistic.gaussian import Gaussian
from .._statistic.interface import Statistic
from .._statistic.kinds import LowerLimit, Measurement, PointKind, UpperLimit
from .._statistic.pointwise import Pointwise

_ROWS_NAMED = 10  # the most that a message lists
# Beside a value this many errors below zero, float64 cannot resolve one error. It is no
# measurement, but healpy's UNSEEN in a map that the user has converted or rescaled.
_UNRESOLVED = 1e16
# With a fitted scatter, a point without an error is given this fraction of its value.
# That is far below any real scatter, so it only sets the constant in -2 ln L.
_NEGLIGIBLE = 1e-6

_ADVICE = " Give those points an error, or mask them."
_NOT_FINITE = "data must be finite, and not healpy's UNSEEN; it is not in {}."
_NOT_POSITIVE = " must be positive; it is zero or negative in {}." + _ADVICE
_SHARE_OF_ZERO = (
    "error must be positive, but is a share of data that are zero in {}. Give those "
    "points an error in the data's unit, or mask them."
)
_SCATTER_OF_ZERO = (
    "a scatter cannot stand for the error of a point of zero, as in {}." + _ADVICE
)
_NOT_DISTANCES = (
    "lower_error and upper_error are distances from the data, but one is negative in "
    "{}. If a table has -0.3 for the lower, drop the minus sign."
)
_NO_NOISE = "a limit needs an error, its noise; there is none in {}." + _ADVICE
_BOTH_LIMITS = (
    "a point cannot be both an upper and a lower limit, but is in {}. Give it as two "
    "points."
)
_ONE_SIDED = (
    "lower_error and upper_error are both needed; one is blank or infinite in {}."
    + _ADVICE
)
_NO_FREQUENCY = "frequency must be positive and finite; it is not in {}."
_LINKED = (
    "a limit must have no covariance with other points, but has in {}. For a shared "
    "calibration error, give the Dataset a gain instead."
)


_Limits: TypeAlias = list[tuple[PointKind, Array]]  # and which points are of each kind


class _Fault(NamedTuple):
    """One check of the points."""

    is_bad: Array
    message: str  # with a place for the numbers of the rows
    may_differ_by_pixel: bool


class Weighed(NamedTuple):
    """A block of one dataset's points, ready to be compared with a model."""

    statistic: Statistic
    is_invalid: Array  # the members of the batch that cannot be fitted
    error: Array  # of each point, in the unit of the data
    upper_error: Array  # if there is one, ``error`` is the lower


class Weigher:
    """Turns blocks of one dataset's points into a `Statistic`."""

    def __init__(
        self,
        measured: Measurements,
        measurement_kind: PointKind,
        has_bad_frequency: Array,
        offset: int | None,
    ) -> None:
        """Keep the description of a dataset, but not its maps, which come in blocks.

        ``offset`` is the index of the dataset's offset among any scatter terms.
        """
        self._measurement_kind = measurement_kind
        self._offset = offset
        blanks: dict[str, Any] = dict.fromkeys(ARRAYS)
        self._measured = measured._replace(**blanks, grid=None)
        self._has_errors = measured.has_errors
        self._is_placed = measured.has_inputs
        self._has_bad_frequency = has_bad_frequency
        self._has_error_map = (
            measured.is_error_relative
            or _is_map(measured.error)
            or _is_map(measured.upper_error)
        )
        self._has_limit_map = _is_map(measured.upper_limits) or _is_map(
            measured.lower_limits
        )
        self._correlator = None
        if measured.covariance is not None:
            self._correlator = Correlator(measured.covariance)

    def __call__(self, points: Points, *, strict: bool) -> Weighed:
        """If ``strict``, the batch is one spectrum, and any fault raises an error."""
        data = as_float(points.data)
        is_catalogue = points.rows is not None
        rows = points.rows if is_catalogue else np.arange(len(data))[:, None]
        is_known = self._is_placed[rows] & ~np.isnan(data)
        kinds = (UpperLimit(), points.upper_limits), (LowerLimit(), points.lower_limits)
        limits: _Limits = [
            (kind, flags & is_known) for kind, flags in kinds if flags is not None
        ]
        is_limit = np.any([flags for _, flags in limits], axis=0)
        quoted_error, error = self._errors(points, data)
        faults = self._faults_of_both_limits(limits)
        upper = None
        if points.upper_error is not None:
            error, upper = _fill_in_errors_of_limits(
                error, as_float(points.upper_error), is_limit
            )
            is_one_sided = is_known & (np.isfinite(error) != np.isfinite(upper))
            faults.append(_Fault(is_one_sided, _ONE_SIDED, self._has_error_map))
            is_negative = is_known & (np.minimum(error, upper) < 0)
            faults.append(_Fault(is_negative, _NOT_DISTANCES, self._has_error_map))
            upper = self._fill_in_blank_errors(upper, data)
        if self._measured.has_scatter or upper is not None:
            quoted_error = error = self._fill_in_blank_errors(error, data)
        is_used = is_known & np.isfinite(error)

        is_not_finite = np.isinf(data) | is_unseen(data)
        is_not_finite |= (data < -_UNRESOLVED * error) & (quoted_error > 0)
        faults += [
            _Fault(is_used & is_not_finite, _NOT_FINITE, True),
            *self._faults_of_errors(points, quoted_error, upper, is_used),
            _Fault(is_used & self._has_bad_frequency[rows], _NO_FREQUENCY, False),
            *self._faults_of_limits(is_limit, is_used),
        ]
        is_invalid = np.zeros(data.shape[1], dtype=bool)
        for fault in faults:
            if not fault.is_bad.any():
                continue
            if strict or not (fault.may_differ_by_pixel or is_catalogue):
                bad = np.unique(np.broadcast_to(rows, data.shape)[fault.is_bad])
                numbers = self._measured.rows[bad]
                raise ValueError(fault.message.format(name_rows(numbers)))
            is_invalid |= fault.is_bad.any(axis=0)
        is_used &= ~is_invalid

        correlation = None
        if self._correlator is not None:
            correlation, is_singular = self._correlate(error, is_used, strict=strict)
            is_invalid |= is_singular
        statistic = self._statistic(data, error, upper, is_used, limits, correlation)
        return Weighed(statistic, is_invalid, error, upper)

    def _correlate(
        self, error: Array, is_used: Array, *, strict: bool
    ) -> tuple[Correlation, Array]:
        assert self._correlator is not None
        correlation, is_singular = self._correlator(
            error, is_used, is_common=not self._has_error_map
        )
        if is_singular.any() and (strict or not self._has_error_map):
            raise ValueError(
                "covariance must be positive definite, with the squares of any errors "
                "added to its diagonal"
            )
        return correlation, is_singular

    def _errors(self, points: Points, data: Array) -> tuple[Array, Array]:
        """Return the errors to check for being positive, and the total errors.

        They differ if there is a covariance, whose diagonal adds to the total.
        """
        measured = self._measured
        if not self._has_errors:  # any common error will do, if of the data's size
            largest = np.fmax.reduce(np.abs(data), axis=0, initial=0.0)
            return 1.0, np.where((largest > 0) & (largest < np.inf), largest, 1.0)
        variance = (
            0.0
            if measured.covariance is None
            else np.diag(measured.covariance)[:, None]
        )
        if points.error is None:  # so there is a covariance or a scatter
            return variance, np.sqrt(np.abs(variance))
        quoted = as_float(points.error) * measured.error_scale
        if measured.is_error_relative:
            quoted = quoted * np.abs(data)
        if measured.covariance is None:
            return quoted, quoted
        total = np.sqrt(np.maximum(quoted**2 + variance, 0))
        return np.minimum(quoted, total), total

    def _fill_in_blank_errors(self, error: Array, data: Array) -> Array:
        """Let a fitted scatter stand for errors that are blank or zero."""
        if not self._measured.has_scatter:
            return error
        size = 1.0 if is_logarithmic(self._measured.unit) else np.abs(data)
        return np.where(np.isnan(error) | (error == 0), _NEGLIGIBLE * size, error)

    def _faults_of_errors(
        self, points: Points, error: Array, upper: Array, is_used: Array
    ) -> Iterator[_Fault]:
        """Find the errors that are not positive, and name their argument."""
        measured = self._measured
        if upper is not None:
            sides = {"lower_error": error, "upper_error": upper}
        elif points.error is None and measured.covariance is not None:
            sides = {"the diagonal of covariance": error}
        else:
            sides = {"error": error}
        for name, side in sides.items():
            if not (is_bad := is_used & (side <= 0)).any():
                continue
            is_zero = is_bad & (side == 0) & (points.data == 0)
            if measured.is_error_relative:
                yield _Fault(is_zero, _SHARE_OF_ZERO, self._has_error_map)
            elif measured.has_scatter:
                yield _Fault(is_zero, _SCATTER_OF_ZERO, self._has_error_map)
            yield _Fault(is_bad, name + _NOT_POSITIVE, self._has_error_map)

    def _faults_of_both_limits(self, limits: _Limits) -> list[_Fault]:
        if len(limits) < 2:
            return []
        is_upper, is_lower = (flags for _, flags in limits)
        return [_Fault(is_upper & is_lower, _BOTH_LIMITS, self._has_limit_map)]

    def _faults_of_limits(self, is_limit: Array, is_used: Array) -> list[_Fault]:
        if not is_limit.any():
            return []
        may_differ_by_pixel = self._has_error_map or self._has_limit_map
        faults = [_Fault(is_limit & ~is_used, _NO_NOISE, may_differ_by_pixel)]
        if self._correlator is not None:
            is_linked = is_limit & (self._correlator.links @ is_used)
            faults.append(_Fault(is_linked, _LINKED, self._has_limit_map))
        return faults

    def _statistic(
        self,
        data: Array,
        error: Array,
        upper: Array,
        is_used: Array,
        limits: _Limits,
        correlation: Correlation | None,
    ) -> Statistic:
        """Return a `Gaussian` if -2 ln L is exactly quadratic, or else `Pointwise`."""
        error = error * np.ones((len(data), 1))
        is_left_out = None
        if is_used.all():  # so the pixels can share one column of weights
            is_used = is_used[:, :1]
        else:
            is_left_out = ~is_used
        is_log = is_logarithmic(self._measured.unit)
        if is_log:
            data, error, upper = _as_ln_flux(self._measured.unit, data, error, upper)
        limits = [(kind, flags & is_used) for kind, flags in limits]
        if upper is not None:
            error, upper = _one_noise_for_limits(error, upper, limits)
        has_scatter = self._measured.has_scatter
        is_gaussian = type(self._measurement_kind) is Measurement and upper is None
        if is_log or limits or has_scatter or not is_gaussian:
            return Pointwise(
                data,
                error,
                upper,
                is_used,
                self._measurement_kind,
                limits=tuple(limits),
                is_log=is_log,
                has_scatter=has_scatter,
                correlation=correlation,
                offset=self._offset,
            )
        weights = 1 / error
        if is_left_out is not None:
            data, weights = (np.where(is_used, each, 0.0) for each in (data, weights))
        correlations = ((slice(0, len(data)), correlation),) if correlation else ()
        signal = sum_of_squares(weights * data)
        return Gaussian(data, weights, signal, is_left_out, correlations)


def ln_flux_per_unit(unit: Any) -> float:
    """Return d ln(flux) / d(data) for a logarithmic unit: negative for magnitudes."""
    zero, one = np.log(unit.to_physical(np.array([0.0, 1.0])))
    return one - zero


def _as_ln_flux(
    unit: Any, data: Array, lower: Array, upper: Array
) -> tuple[Array, Array, Array]:
    """Convert data in a logarithmic unit, and their errors, to ln(flux)."""
    slope = ln_flux_per_unit(unit)
    data = np.log(unit.to_physical(0.0)) + data * slope
    if upper is None:
        return data, lower * abs(slope), None
    if slope < 0:  # a larger magnitude is a smaller flux
        lower, upper = upper, lower
    return data, lower * abs(slope), upper * abs(slope)


def _fill_in_errors_of_limits(
    lower: Array, upper: Array, is_limit: Array
) -> tuple[Array, Array]:
    """Copy a limit's error to its other side, which tables often leave blank."""
    lacks_lower = is_limit & (~np.isfinite(lower) | (lower == 0))
    lacks_upper = is_limit & (~np.isfinite(upper) | (upper == 0))
    return np.where(lacks_lower, upper, lower), np.where(lacks_upper, lower, upper)


def _one_noise_for_limits(
    lower: Array, upper: Array, limits: Iterable[tuple[PointKind, Array]]
) -> tuple[Array, Array]:
    """Give a limit, on both sides, the error of the side that it forbids.

    Its term of -2 ln L has a slope where the model meets it, so a change of error
    there would be a kink, on which a descent stalls.
    """
    for kind, flags in limits:
        noise = upper if kind.forbidden_side > 0 else lower
        lower, upper = np.where(flags, noise, lower), np.where(flags, noise, upper)
    return lower, upper


def name_rows(rows: Array) -> str:
    """Return the first few of some rows, in words."""
    shown = [str(row) for row in rows[:_ROWS_NAMED]]
    if len(rows) > _ROWS_NAMED:
        shown.append("...")
    return f"rows {', '.join(shown)} (counting from 0)"


def _is_map(array: Array) -> bool:
    return math.prod(np.shape(array)[1:]) > 1
