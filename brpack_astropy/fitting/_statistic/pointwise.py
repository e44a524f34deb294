"""Points of any kind, with unequal errors, a scatter, or in magnitudes.

With data d, quoted errors e- and e+, and the variance s that a scatter adds,

    sigma-+^2 = e-+^2 + s,    z = (y - d) / sigma,

where sigma is sigma+ if y > d, and sigma- elsewhere. For fluxes y = p and
s = v (p - b)^2, where b is any offset in p. For magnitudes y = ln p and s = v, which is
the same scatter to first order.

A point's share of -2 ln L is K(z) (see ``kinds.py``). A measurement adds to it

    2 ln[(sigma- + sigma+) / (e- + e+)],

and so has the two-piece normal distribution. That term is zero without a scatter.

The quadratic model has the true gradient by y and s. Its Hessian for a limit is that of
Gauss and Newton, and for a measurement it is Fisher's information, dy^2 / sigma^2 +
ds^2 / (2 sigma-^2 sigma+^2).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.arrays import Array
from .._data.batches import sum_of_squares, take
from .correlation import Correlation
from .interface import Coupling, QuadraticModel, Statistic
from .kinds import Measurement, PointKind

_FAINTEST = 1e-200  # stands for a flux of zero or less, under a limit in magnitudes
USUAL_SCATTER = 0.2  # which stands for the scatter until it has been fitted


@dataclass(frozen=True)
class Pointwise(Statistic):
    """Any values will do for a point that is not used."""

    data: Array  # ln(flux) if ``is_log``, as are the errors
    lower: Array
    upper: Array  # None if it is the same
    is_used: Array
    others: tuple[tuple[PointKind, Array], ...] = ()  # and which points are of each
    is_log: bool = False
    has_scatter: bool = False
    correlation: Correlation | None = None  # of measurements with equal errors
    offset: int | None = None  # the place of b among the scatter terms
    usual: PointKind = Measurement()  # noqa: RUF009 (a kind has no state)

    @property
    def is_correlated(self) -> bool:  # type: ignore[override]
        return self.correlation is not None

    def cost(self, predicted: Array, terms: Array = None) -> Array:
        z, _, widths = self._pulls(predicted, terms)
        (shares,) = self._by_kind(lambda kind, z: [kind.share(z)], z)
        if self.correlation is not None:
            pulls = np.where(self._is_density, z, np.sqrt(shares))
            return sum_of_squares(self.correlation(np.where(self.is_used, pulls, 0.0)))
        if self.has_scatter:
            shares = shares + self._log_widths(*widths)
        return np.fmin(np.sum(shares, axis=0, where=self.is_used), np.inf)

    def normalization(self, predicted: Array, terms: Array = None) -> Array:
        if not self.has_scatter:
            return np.zeros(1)
        widths = self._pulls(predicted, terms)[2]
        return np.sum(self._log_widths(*widths), axis=0, where=self.is_used)

    def expand(
        self, predicted: Array, terms: Array = None
    ) -> tuple[QuadraticModel, Coupling | None]:
        z, sigma, (lower, upper) = self._pulls(predicted, terms)
        slope, curvature = self._by_kind(lambda kind, z: kind.derivatives(z), z)
        # Halves of the derivatives of a share, which are named after their variables.
        y_p = 1 / np.maximum(predicted, _FAINTEST) if self.is_log else 1.0
        z_p = y_p / sigma
        if not self.has_scatter:
            return self._as_squares(predicted, slope * z_p, np.sqrt(curvature) * z_p)[
                0
            ], None

        s_p, s_u = self._derivatives_of_variance(predicted, terms)
        z_s, width_s = z / (-2 * sigma**2), self._is_density / (2 * lower * upper)
        g_s, h_ss = slope * z_s + width_s, 2 * width_s**2
        g_p = slope * z_p + g_s * s_p
        if self.others:  # on average, the pull of a measurement does not depend on s
            z_s = z_s * ~self._is_density
            z_p = z_p + z_s * s_p
        h_pp = curvature * z_p**2 + h_ss * s_p**2
        h_ps = h_ss * s_p
        if self.others:
            h_ps, h_ss = h_ps + curvature * z_p * z_s, h_ss + curvature * z_s**2
        model, residuals = self._as_squares(predicted, g_p, np.sqrt(h_pp))
        # Each row takes what it can of the terms in ds. The rest are summed.
        scales = np.where(model.scales > 0, h_ps / model.scales, 0.0)
        h_left, g_left = np.maximum(h_ss - scales**2, 0), g_s - scales * residuals
        hessian, gradient = (
            np.sum(each, axis=-2, where=self.is_used)
            for each in (h_left * s_u * s_u[:, None], g_left * s_u)
        )
        return model, Coupling(scales * s_u, hessian, gradient)

    def as_gaussian(self) -> tuple[Array, Array]:
        return self._rough

    @cached_property
    def signal(self) -> Array:  # type: ignore[override]
        data, error = self._as_fluxes
        return sum_of_squares(
            np.where(self.is_used & self._is_density, data / error, 0.0)
        )

    def take(self, members: Array) -> "Pointwise":
        arrays = take(
            (self.data, self.lower, self.upper, self.is_used, self.others), members
        )
        data, lower, upper, is_used, others = arrays
        correlation = self.correlation and self.correlation.take(members)
        return replace(
            self,
            data=data,
            lower=lower,
            upper=upper,
            is_used=is_used,
            others=others,
            correlation=correlation,
        )

    def without_correlations(self) -> "Pointwise":
        if self.correlation is None:
            return self
        own = self.lower / self.correlation.own_weights
        return replace(self, lower=own, correlation=None)

    @cached_property
    def _as_fluxes(self) -> tuple[Array, Array]:
        """The data, and one error for each that includes a usual scatter."""
        data = np.exp(self.data) if self.is_log else self.data
        error = self.lower if self.upper is None else (self.lower + self.upper) / 2
        error = error * data if self.is_log else error
        return data, np.hypot(error, USUAL_SCATTER * self.has_scatter * data)

    @cached_property
    def _rough(self) -> tuple[Array, Array]:
        data, error = self._by_kind(
            lambda kind, *a: kind.as_gaussian(*a), *self._as_fluxes
        )
        return np.where(self.is_used, data, 0.0), np.where(self.is_used, 1 / error, 0.0)

    @cached_property
    def _is_density(self) -> Array:
        is_density = np.full((1, 1), self.usual.is_density)
        for kind, where in self.others:
            is_density = np.where(where, kind.is_density, is_density)
        return is_density

    def _by_kind(self, function: Callable[..., Any], *arrays: Array) -> list[Array]:
        """Apply a function of a kind and some arrays to the points of each kind."""
        results = function(self.usual, *arrays)
        if self.others:
            shape = np.broadcast_shapes(self.is_used.shape, *(a.shape for a in arrays))
            results = [np.array(np.broadcast_to(each, shape)) for each in results]
        for kind, where in self.others:
            where = np.broadcast_to(where, shape)
            own = function(kind, *(np.broadcast_to(a, shape)[where] for a in arrays))
            for result, part in zip(results, own, strict=True):
                result[where] = part
        return results

    def _source(self, predicted: Array, terms: Array) -> Array:
        """Return p - b, of which the scatter is a share."""
        return predicted if self.offset is None else predicted - terms[self.offset]

    def _derivatives_of_variance(
        self, predicted: Array, terms: Array
    ) -> tuple[Array, Array]:
        """Return ds / dp, and ds / du for each of the scatter terms u."""
        if self.is_log:
            return 0.0, np.eye(len(terms))[-1, :, None, None]
        source = np.where(self.is_used, self._source(predicted, terms), 0.0)
        s_p, s_u = 2 * terms[-1] * source, np.zeros((len(terms), *source.shape))
        s_u[-1] = source**2
        if self.offset is not None:
            s_u[self.offset] = -s_p
        return s_p, s_u

    def _pulls(
        self, predicted: Array, terms: Array
    ) -> tuple[Array, Array, tuple[Array, Array]]:
        """Return z, its sigma, and both sigma- and sigma+."""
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
            return difference / lower, lower, (lower, lower)
        sigma = np.where(difference > 0, upper, lower)
        return difference / sigma, sigma, (lower, upper)

    def _log_widths(self, lower: Array, upper: Array) -> Array:
        if self.upper is None:
            return 2 * self._is_density * np.log(lower / self.lower)
        return (
            2 * self._is_density * np.log((lower + upper) / (self.lower + self.upper))
        )

    def _as_squares(
        self, predicted: Array, gradient: Array, scales: Array
    ) -> tuple[QuadraticModel, Array]:
        """Write (scale dp)^2 + 2 gradient dp as (scale dp + residual)^2 + constant."""
        is_felt = self.is_used & (scales > 0)
        scales, residuals = (
            np.where(is_felt, each, 0.0) for each in (scales, gradient / scales)
        )
        model = QuadraticModel(
            scales, None, None if self.is_used.all() else ~self.is_used
        )
        if self.correlation is not None:
            model = model._replace(
                correlations=((slice(0, len(scales)), self.correlation),)
            )
            residuals = self.correlation(residuals)
        return model._replace(target=model.whiten(predicted) - residuals), residuals
