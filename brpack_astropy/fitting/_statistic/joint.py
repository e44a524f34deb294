"""The statistic of several independent parts, such as datasets and priors.

Their values of -2 ln L add, and the rows of their quadratic models are stacked. With an
intrinsic scatter, `WithScatter` adds a row for each scatter term u, and writes the sum
of the parts' `Coupling` as squares in those rows:

    du . hessian . du + 2 gradient . du = |R du + r|^2 + constant.

The shapes are those of ``interface.py``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array
from .._data.batches import stack_rows
from .gaussian import Gaussian
from .interface import Coupling, QuadraticModel, Statistic
from .pointwise import USUAL_SCATTER


def join(parts: Sequence[Statistic]) -> Statistic:
    """Put the rows of several statistics below each other."""
    if len(parts) == 1:
        return parts[0]
    first, *rest = parts
    if isinstance(first, WithScatter):  # the rows of the scatter terms must stay last
        return replace(first, points=join([first.points, *rest]))
    gaussians = [part for part in parts if isinstance(part, Gaussian)]
    if len(gaussians) < len(parts):
        return Joint(tuple(parts))
    # One Gaussian is known to be quadratic: with a prior, a `Joint` takes 30% longer.
    model = _join_models(
        [
            QuadraticModel(g.weights, g.data, g.is_left_out, g.correlations)
            for g in gaussians
        ]
    )
    signal = sum(part.signal for part in parts)
    return Gaussian(
        model.target, model.scales, signal, model.is_left_out, model.correlations
    )


def _join_models(models: Sequence[QuadraticModel]) -> QuadraticModel:
    """Stack the rows of quadratic models that have no coupling."""
    is_left_out, correlations = [], []
    first = 0
    for model in models:
        count = len(model.scales)
        if model.is_left_out is None:
            is_left_out.append(np.zeros((count, 1), dtype=bool))
        else:
            is_left_out.append(model.is_left_out)
        for rows, correlation in model.correlations:
            shifted = slice(first + rows.start, first + rows.stop)
            correlations.append((shifted, correlation))
        first += count
    has_gaps = any(model.is_left_out is not None for model in models)
    return QuadraticModel(
        stack_rows([model.scales for model in models]),
        stack_rows([model.target for model in models]),
        stack_rows(is_left_out) if has_gaps else None,
        tuple(correlations),
    )


def _join_couplings(parts: Sequence[Array]) -> Array:
    """Join arrays of shape (terms, rows, batch) along their rows."""
    return np.stack([stack_rows(rows) for rows in zip(*parts, strict=True)])


@dataclass(frozen=True)
class Joint(Statistic):
    """The sum of its parts, each of which has the next few rows."""

    parts: tuple[Statistic, ...]

    @cached_property
    def is_used(self) -> Array:  # type: ignore[override]
        return stack_rows([part.is_used for part in self.parts])

    @property
    def is_correlated(self) -> bool:  # type: ignore[override]
        return any(part.is_correlated for part in self.parts)

    @cached_property
    def signal(self) -> Array:  # type: ignore[override]
        return sum(part.signal for part in self.parts)

    def _split(self, predicted: Array) -> Iterator[tuple[Statistic, Array]]:
        """Yield each part with its rows of the predictions."""
        first = 0
        for part in self.parts:
            last = first + len(part.is_used)
            yield part, predicted[first:last]
            first = last

    def cost(self, predicted: Array, terms: Array = None) -> Array:
        return sum(part.cost(p, terms) for part, p in self._split(predicted))

    def normalization(self, predicted: Array, terms: Array = None) -> Array:
        return sum(part.normalization(p, terms) for part, p in self._split(predicted))

    def expand(
        self, predicted: Array, terms: Array = None
    ) -> tuple[QuadraticModel, Coupling | None]:
        expansions = [part.expand(p, terms) for part, p in self._split(predicted)]
        model = _join_models([each for each, _ in expansions])
        if terms is None:
            return model, None
        couplings = [
            coupling or Coupling(np.zeros((len(terms), len(each.scales), 1)), 0.0, 0.0)
            for each, coupling in expansions
        ]
        return model, Coupling(
            _join_couplings([each.scales for each in couplings]),
            sum(each.hessian for each in couplings),
            sum(each.gradient for each in couplings),
        )

    def as_gaussian(self) -> tuple[Array, Array]:
        data, weights = zip(*(part.as_gaussian() for part in self.parts), strict=True)
        return stack_rows(data), stack_rows(weights)

    def take(self, members: Array) -> "Joint":
        return Joint(tuple(part.take(members) for part in self.parts))

    def without_correlations(self) -> "Joint":
        return Joint(tuple(part.without_correlations() for part in self.parts))


@dataclass(frozen=True)
class WithScatter(Statistic):
    """Points with a fitted scatter, whose terms u are the last of the predictions.

    The search can then treat the scatter as it treats any parameter.
    """

    points: Statistic
    term_count: int

    @cached_property
    def is_used(self) -> Array:  # type: ignore[override]
        term_rows = np.ones((self.term_count, 1), dtype=bool)
        return stack_rows([self.points.is_used, term_rows])

    @property
    def used(self) -> Array:
        return self.points.used

    @property
    def signal(self) -> Array:  # type: ignore[override]
        return self.points.signal

    def _split(self, predicted: Array) -> tuple[Array, Array]:
        """Return the predictions of the points, and the scatter terms."""
        return predicted[: -self.term_count], predicted[-self.term_count :]

    def cost(self, predicted: Array, terms: Array = None) -> Array:
        return self.points.cost(*self._split(predicted))

    def normalization(self, predicted: Array, terms: Array = None) -> Array:
        return self.points.normalization(*self._split(predicted))

    def expand(
        self, predicted: Array, terms: Array = None
    ) -> tuple[QuadraticModel, None]:
        predicted, terms = self._split(predicted)
        model, coupling = self.points.expand(predicted, terms)
        assert coupling is not None
        columns, residuals = _cholesky_squares(coupling.hessian, coupling.gradient)
        model = _join_models(
            [model, QuadraticModel(np.zeros((self.term_count, 1)), -residuals)]
        )
        scales = _join_couplings([coupling.scales, columns])
        target = sum(map(np.multiply, scales, terms), start=model.target)
        return model._replace(target=target, coupling=scales), None

    def as_gaussian(self) -> tuple[Array, Array]:
        data, weights = self.points.as_gaussian()
        is_variance = np.eye(self.term_count)[:, -1:]
        return (
            stack_rows([data, USUAL_SCATTER**2 * is_variance]),
            stack_rows([weights, is_variance]),
        )

    def take(self, members: Array) -> "WithScatter":
        return replace(self, points=self.points.take(members))


def _cholesky_squares(hessian: Array, gradient: Array) -> tuple[Array, Array]:
    """Write du . hessian . du + 2 gradient . du as |R du + r|^2 + constant.

    Return the columns of R, and r. This is Cholesky's method, but a pivot may be zero,
    as an offset's is when the scatter is.
    """
    columns, residuals = np.zeros(hessian.shape), np.zeros(gradient.shape)
    for k in range(len(gradient)):
        pivot = np.sqrt(np.maximum(hessian[k, k], 0))
        np.divide(hessian[k], pivot, out=columns[:, k], where=pivot > 0)
        np.divide(gradient[k], pivot, out=residuals[k], where=pivot > 0)
        hessian = hessian - columns[:, k] * columns[:, k, None]
        gradient = gradient - columns[:, k] * residuals[k]
    return columns, residuals
