"""Points of any kind, with unequal errors, a scatter, or in magnitudes.

With predictions p, data d, quoted errors e- and e+, and the variance s that a scatter
adds, the widths and the pull are

    lower^2 = e-^2 + s,    upper^2 = e+^2 + s,    z = (y - d) / sigma,

where sigma is upper if y > d, and lower elsewhere. For fluxes y = p and
s = v (p - b)^2, where v is the square of the scatter and b is any offset in p. For
magnitudes y = ln p and s = v, which is the same scatter to first order.

A point adds K(z) to -2 ln L (see ``kinds.py``). A measurement also adds

    2 ln[(lower + upper) / (e- + e+)],

which is zero without a scatter. For K = z^2, that is the two-piece normal distribution.

In the quadratic model, a point adds

    2 (slope dz + w ds) + curvature dz^2 + 2 w^2 ds^2,    dz = z_p dp + z_s ds,

where slope = K' / 2, curvature = K'' / 2, and w = 1 / (2 lower upper) for a measurement
and 0 for a limit. The linear part is exact. For a limit the rest is the Hessian of
Gauss and Newton. For a measurement z_s is dropped from dz^2, which leaves Fisher's
information. In the code a_b is da / db, and g and h are half the gradient and Hessian.

Arrays have the shape (points, batch), and the scatter terms u are (terms, batch).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import sum_of_squares, take
from .correlation import Correlation
from .interface import Coupling, QuadraticModel, Statistic
from .kinds import PointKind

# In magnitudes, this stands for a predicted flux of zero or less, which has no
# logarithm but satisfies an upper limit. Any value far below real fluxes would do.
_FAINTEST = 1e-200
# The scatter that is assumed in ranking starts, before it is fitted. It is not
# critical.
USUAL_SCATTER = 0.2


class _Pulls(NamedTuple):
    z: Array
    sigma: Array
    lower: Array  # the widths, with any scatter
    upper: Array


@dataclass(frozen=True)
class Pointwise(Statistic):
    """One dataset's points. Those that are not used may hold any values."""

    data: Array  # ln(flux) if ``is_log``, as are the errors
    lower: Array  # e-
    upper: Array  # e+, or None if it equals e-
    is_used: Array
    measurement_kind: PointKind  # the kind of every point that is not a limit
    limits: tuple[tuple[PointKind, Array], ...] = ()  # each kind, and its points
    is_log: bool = False
    has_scatter: bool = False
    correlation: Correlation | None = None  # only if e- = e+ and there is no scatter
    offset: int | None = None  # the index of b among the scatter terms

    @property
    def is_correlated(self) -> bool:  # type: ignore[override]
        return self.correlation is not None

    def cost(self, predicted: Array, terms: Array = None) -> Array:
        pulls = self._pulls(predicted, terms)
        (costs,) = self._by_kind(lambda kind, z: [kind.cost(z)], pulls.z)
        if self.correlation is not None:
            # Limits have no correlations, so sqrt(K) passes through the whitening.
            residuals = np.where(self._is_density, pulls.z, np.sqrt(costs))
            residuals = np.where(self.is_used, residuals, 0.0)
            return sum_of_squares(self.correlation(residuals))
        if self.has_scatter:
            costs = costs + self._log_widths(pulls)
        return np.fmin(np.sum(costs, axis=0, where=self.is_used), np.inf)

    def normalization(self, predicted: Array, terms: Array = None) -> Array:
        pulls = self._pulls(predicted, terms)
        (rest,) = self._by_kind(lambda k, z: [k.cost(z) - k.squared_pull(z)], pulls.z)
        if self.has_scatter:
            rest = rest + self._log_widths(pulls)
        return np.sum(rest, axis=0, where=self.is_used & np.isfinite(pulls.z))

    def expand(
        self, predicted: Array, terms: Array = None
    ) -> tuple[QuadraticModel, Coupling | None]:
        z, sigma, lower, upper = self._pulls(predicted, terms)
        slope, curvature = self._by_kind(lambda kind, z: kind.derivatives(z), z)
        y_p = 1 / np.maximum(predicted, _FAINTEST) if self.is_log else 1.0
        z_p = y_p / sigma
        if not self.has_scatter:
            scales = np.sqrt(curvature) * z_p
            model, _ = self._as_squares(predicted, slope * z_p, scales)
            return model, None

        # The variance changes by ds = s_p dp + s_u . du. From here on, the suffix p
        # of g and h includes the first part, and the suffix s is for the second.
        s_p, s_u = self._derivatives_of_variance(predicted, terms)
        z_s = z / (-2 * sigma**2)
        w = self._is_density / (2 * lower * upper)
        g_s = slope * z_s + w
        g_p = slope * z_p + g_s * s_p

        # The Hessian uses dz = along_p dp + along_s ds. For a measurement it leaves out
        # z_s, which is zero on average.
        along_s = z_s * ~self._is_density
        along_p = z_p + along_s * s_p
        h_width = 2 * w**2
        h_pp = curvature * along_p**2 + h_width * s_p**2
        h_ps = curvature * along_p * along_s + h_width * s_p
        h_ss = curvature * along_s**2 + h_width

        # Complete each point's square in dp. What remains depends on du alone, and is
        # summed over the points.
        model, residuals = self._as_squares(predicted, g_p, np.sqrt(h_pp))
        scales = np.where(model.scales > 0, h_ps / model.scales, 0.0)
        h_rest = np.maximum(h_ss - scales**2, 0)
        g_rest = g_s - scales * residuals
        hessian = np.sum(h_rest * s_u * s_u[:, None], axis=-2, where=self.is_used)
        gradient = np.sum(g_rest * s_u, axis=-2, where=self.is_used)
        return model, Coupling(scales * s_u, hessian, gradient)

    def as_gaussian(self) -> tuple[Array, Array]:
        return self._gaussian_approximation

    @cached_property
    def signal(self) -> Array:  # type: ignore[override]
        data, error = self._as_fluxes
        return sum_of_squares(
            np.where(self.is_used & self._is_density, data / error, 0.0)
        )

    def take(self, members: Array) -> "Pointwise":
        arrays = take(
            (self.data, self.lower, self.upper, self.is_used, self.limits), members
        )
        data, lower, upper, is_used, limits = arrays
        correlation = self.correlation and self.correlation.take(members)
        return replace(
            self,
            data=data,
            lower=lower,
            upper=upper,
            is_used=is_used,
            limits=limits,
            correlation=correlation,
        )

    def without_correlations(self) -> "Pointwise":
        if self.correlation is None:
            return self
        conditional_error = self.lower / self.correlation.conditional_weights
        return replace(self, lower=conditional_error, correlation=None)

    @cached_property
    def _as_fluxes(self) -> tuple[Array, Array]:
        """The data, and one error for each that includes a usual scatter."""
        data = np.exp(self.data) if self.is_log else self.data
        error = self.lower if self.upper is None else (self.lower + self.upper) / 2
        error = error * data if self.is_log else error
        return data, np.hypot(error, USUAL_SCATTER * self.has_scatter * data)

    @cached_property
    def _gaussian_approximation(self) -> tuple[Array, Array]:
        data, error = self._by_kind(
            lambda kind, *a: kind.as_gaussian(*a), *self._as_fluxes
        )
        return np.where(self.is_used, data, 0.0), np.where(self.is_used, 1 / error, 0.0)

    @cached_property
    def _is_density(self) -> Array:
        is_density = np.full((1, 1), self.measurement_kind.is_density)
        for kind, where in self.limits:
            is_density = np.where(where, kind.is_density, is_density)
        return is_density

    def _by_kind(self, function: Callable[..., Any], *arrays: Array) -> list[Array]:
        """Return the arrays ``function(kind, *arrays)``, with each point's kind."""
        results = function(self.measurement_kind, *arrays)
        if self.limits:
            shape = np.broadcast_shapes(self.is_used.shape, *(a.shape for a in arrays))
            results = [np.array(np.broadcast_to(each, shape)) for each in results]
        for kind, where in self.limits:
            where = np.broadcast_to(where, shape)
            values = function(kind, *(np.broadcast_to(a, shape)[where] for a in arrays))
            for result, part in zip(results, values, strict=True):
                result[where] = part
        return results

    def _source(self, predicted: Array, terms: Array) -> Array:
        """Return p - b, the flux that the scatter is a fraction of."""
        return predicted if self.offset is None else predicted - terms[self.offset]

    def _derivatives_of_variance(
        self, predicted: Array, terms: Array
    ) -> tuple[Array, Array]:
        """Return ds / dp, and ds / du for each of the scatter terms u."""
        if self.is_log:
            return 0.0, np.eye(len(terms))[-1, :, None, None]
        source = np.where(self.is_used, self._source(predicted, terms), 0.0)
        s_p = 2 * terms[-1] * source
        s_u = np.zeros((len(terms), *source.shape))
        s_u[-1] = source**2
        if self.offset is not None:
            s_u[self.offset] = -s_p
        return s_p, s_u

    def _pulls(self, predicted: Array, terms: Array) -> _Pulls:
        lower, upper = self.lower, self.upper
        if self.has_scatter:
            size = 1.0 if self.is_log else self._source(predicted, terms)
            added = terms[-1] * size**2
            lower = np.sqrt(lower**2 + added)
            upper = None if upper is None else np.sqrt(upper**2 + added)
        if self.is_log:
            faintest = np.where(self._is_density, -np.inf, _FAINTEST)
            predicted = np.log(np.maximum(predicted, faintest))
        difference = predicted - self.data
        if upper is None:
            return _Pulls(difference / lower, lower, lower, lower)
        sigma = np.where(difference > 0, upper, lower)
        return _Pulls(difference / sigma, sigma, lower, upper)

    def _log_widths(self, pulls: _Pulls) -> Array:
        """Return each point's term 2 ln[(lower + upper) / (e- + e+)]."""
        if self.upper is None:
            ratio = pulls.lower / self.lower
        else:
            ratio = (pulls.lower + pulls.upper) / (self.lower + self.upper)
        return 2 * self._is_density * np.log(ratio)

    def _as_squares(
        self, predicted: Array, gradient: Array, scales: Array
    ) -> tuple[QuadraticModel, Array]:
        """Write (scale dp)^2 + 2 gradient dp as (scale dp + residual)^2 + constant."""
        has_weight = self.is_used & (scales > 0)
        residuals = np.where(has_weight, gradient / scales, 0.0)
        scales = np.where(has_weight, scales, 0.0)
        is_left_out = None if self.is_used.all() else ~self.is_used
        model = QuadraticModel(scales, None, is_left_out)
        if self.correlation is not None:
            all_rows = slice(0, len(scales))
            model = model._replace(correlations=((all_rows, self.correlation),))
            residuals = self.correlation(residuals)
        return model._replace(target=model.whiten(predicted) - residuals), residuals
