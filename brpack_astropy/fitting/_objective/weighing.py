"""Deciding which points count, and how much.

A fault in what all pixels share is an error, and so is any in a single spectrum. Any
other leaves only its own pixel without a fit.
"""

import math

import astropy.units as u
import numpy as np

from ..._core.arrays import Array, as_float
from ..._core.domain import FINITE, is_unseen
from .._data.batches import sum_of_squares
from .._data.measurements import Measurements
from .._data.pixels import Points
from .correlation import CommonCorrelation, Correlation, OwnCorrelation, inverse_roots
from .noise import Noise

_ROWS_NAMED = 10
_GIVE_AN_ERROR = "Give those points an error, or mask them."


class Weigher:
    """Turns blocks of one dataset's points into `Noise`."""

    def __init__(self, measured: Measurements) -> None:
        self._is_placed = measured.is_placed[:, None]
        self._has_errors, self._covariance = measured.has_errors, measured.covariance
        self._scale, self._is_relative = (
            measured.error_scale,
            measured.is_error_relative,
        )
        self._log_unit = measured.unit if is_logarithmic(measured.unit) else None
        self._has_error_map = self._is_relative or _is_map(measured.error)
        self._has_limit_map = _is_map(measured.upper_limits)
        self._root: tuple[bytes, Array] = b"", None  # of the last common errors

    def __call__(self, points: Points, *, strict: bool) -> tuple[Noise, Array]:
        """Return the noise, and which members of the batch cannot be fitted."""
        data = as_float(points.data)
        own_error, error = self._errors(points, data)
        is_known = self._is_placed & ~np.isnan(data)
        is_used = is_known & np.isfinite(error)
        is_limit = (
            None if points.upper_limits is None else is_known & points.upper_limits
        )
        if strict:
            FINITE.check("data", np.where(is_used, data, np.nan)[:, 0])
        is_spoilt = (is_used & (np.isinf(data) | is_unseen(data))).any(axis=0)

        is_common = strict or not self._has_error_map
        if self._has_errors:
            is_spoilt |= _find(
                is_used & ((own_error <= 0) | (error <= 0)),
                "error must be positive; it is zero or negative in {}. "
                + _GIVE_AN_ERROR,
                refuse=is_common,
            )
        if is_limit is not None:
            is_common = strict or not (self._has_error_map or self._has_limit_map)
            is_spoilt |= _find(
                is_limit & ~is_used,
                "an upper limit needs an error, its noise; there is none in {}. "
                + _GIVE_AN_ERROR,
                refuse=is_common,
            )
        is_used &= ~is_spoilt

        correlations: tuple[tuple[slice, Correlation], ...] = ()
        if self._covariance is not None:
            if is_limit is not None:
                is_spoilt |= _find(
                    is_limit & (self._links() @ is_used),
                    "an upper limit must have no covariance with other points, but has "
                    "in {}. Give their dataset a gain instead.",
                    refuse=strict or not self._has_limit_map,
                )
            correlation, is_singular = self._correlation(error, is_used, strict)
            correlations = ((slice(0, len(data)), correlation),)
            is_spoilt |= is_singular
        noise = self._noise(data, error, is_used, is_limit)
        return noise._replace(correlations=correlations), is_spoilt

    def _errors(self, points: Points, data: Array) -> tuple[Array, Array]:
        """Return the errors as given, and with the covariance's diagonal."""
        if (
            not self._has_errors
        ):  # any common error will do: take one of the data's size
            largest = np.fmax.reduce(np.abs(data), axis=0, initial=0.0)
            return (np.where((largest > 0) & (largest < np.inf), largest, 1.0),) * 2
        if points.error is None:
            return np.inf, np.sqrt(np.maximum(np.diag(self._covariance), 0))[:, None]
        own = as_float(points.error) * self._scale
        if self._is_relative:
            own = own * np.abs(data)
        if self._covariance is None:
            return own, own
        return own, np.sqrt(np.maximum(own**2 + np.diag(self._covariance)[:, None], 0))

    def _links(self) -> Array:
        """Say which pairs of points have a covariance."""
        return (np.nan_to_num(self._covariance) != 0) & ~np.eye(
            len(self._covariance), dtype=bool
        )

    def _correlation(
        self, error: Array, is_used: Array, strict: bool
    ) -> tuple[Correlation, Array]:
        """Return the correlations, and the members in which they cannot be inverted."""
        if strict or self._has_error_map:
            roots = inverse_roots(self._covariance, np.where(is_used, 1 / error, 0.0))
            correlation: Correlation = OwnCorrelation(roots, np.arange(len(roots)))
            if strict:
                correlation = CommonCorrelation.with_gaps(
                    roots[0], np.zeros_like(is_used)
                )
        else:
            is_usable = self._is_placed & (error > 0) & (error < np.inf)
            weights = np.where(is_usable, 1 / error, 0.0)
            if self._root[0] != weights.tobytes():
                self._root = weights.tobytes(), inverse_roots(self._covariance, weights)
            roots = self._root[1]
            is_missing = is_usable & ~is_used & is_used.any(axis=0)
            correlation = CommonCorrelation.with_gaps(
                np.nan_to_num(roots[0]), is_missing
            )
        is_singular = np.isnan(roots[:, 0, 0])
        if is_singular.any() and (strict or not self._has_error_map):
            raise ValueError(
                "covariance must be positive definite, with the squares of any errors "
                "added to its diagonal"
            )
        return correlation, is_singular

    def _noise(
        self, data: Array, error: Array, is_used: Array, is_limit: Array
    ) -> Noise:
        weights, is_left_out, is_log = 1 / error * np.ones((len(data), 1)), None, None
        if self._log_unit is not None:
            zero, one = np.log(self._log_unit.to_physical(np.array([0.0, 1.0])))
            data, weights = zero + data * (one - zero), weights / abs(one - zero)
            is_log = np.ones((len(data), 1), dtype=bool)
        if not is_used.all():
            data, weights = (np.where(is_used, each, 0.0) for each in (data, weights))
            is_left_out = ~is_used
        sizes = weights if is_log is not None else weights * data
        if is_limit is not None:
            is_limit = is_limit & is_used
            sizes = sizes * ~is_limit
        return Noise(
            data, weights, sum_of_squares(sizes), is_left_out, is_log, is_limit
        )


def is_logarithmic(unit: object) -> bool:
    return isinstance(unit, u.FunctionUnitBase)


def _is_map(array: Array) -> bool:
    return math.prod(np.shape(array)[1:]) > 1


def _find(is_bad: Array, fault: str, *, refuse: bool) -> Array:
    """Return the members with a bad point, or raise an error that names its rows."""
    if refuse and is_bad.any():
        rows = np.flatnonzero(is_bad.any(axis=1)).tolist()
        shown = [*map(str, rows[:_ROWS_NAMED]), *["..."] * (len(rows) > _ROWS_NAMED)]
        raise ValueError(fault.format(f"rows {', '.join(shown)} (counting from 0)"))
    return is_bad.any(axis=0)
