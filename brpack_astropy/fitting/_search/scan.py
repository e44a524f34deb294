"""Ranking the candidates for every pixel, without a descent.

Pixels that have the same points, starts and fixed values form a *group*, and have the
same candidates. (The groups of ``_shared/`` are another thing.)

The baseline b and the columns c_k of each candidate are evaluated once for the group.
With a pixel's data d and weights w, and sums over its points,

    G_kl = sum w^2 c_k c_l,    y_k = sum w^2 c_k (d - b),

the best amplitudes are a = G^-1 y, at which

    chi2 = sum w^2 (d - b)^2 - y^T G^-1 y.

That is a few matrix products for all candidates and pixels. The scan need only rank, so
it approximates limits, magnitudes and correlations by independent Gaussians. To move
an amplitude by e_k onto its bound costs e_k^2 / (G^-1)_kk, and of these costs it adds
only the largest.

A candidate is worth a descent if it is a local minimum: if no better one, and no
minimum that is already known, is among its nearest neighbours. Distances are those
between outlines (``outlines.py``) and not between parameters, so a long valley of like
spectra counts as one place.

Chi-squared has the shape (groups, pixels of a group, candidates).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .._data.batches import as_rows
from .._objective.objective import POINTS_PER_BLOCK, Objective
from .candidates import Ranges, find_ranges, scanned_rows
from .descent import Minimum
from .outlines import POINTS, Sampler
from .unknowns import Unknowns

# A pixel's starts are chosen among the best eighth of its candidates, but at most this
# many. With the number of neighbours, it was tuned as the numbers in minimum.py were.
_MOST_RANKED = 32
_NEIGHBOURS = 4
# A column is dependent if its pivot is below this fraction of G_kk. The pivot is a
# difference of sums as large as G_kk, so by then it has only a few digits left.
_DEPENDENT = 1e-12
# The pairs of a pixel and a candidate that are scored at once. Each array then takes
# 256 kB, and stays in the processor's cache.
_SCORES_AT_ONCE = 2**15
# This stands for a NaN in an outline. Those of columns are never positive, so it lies
# far from them all.
_FAR_AWAY = np.float32(10)


class Groups(NamedTuple):
    """Groups of equally many pixels. Those of one group have the same candidates."""

    pixels: Array  # of shape (groups, pixels of a group)
    sampler: Sampler
    ranges: Ranges


def find_groups(
    objective: Objective, unknowns: Unknowns, terms: Array, start: Array, count: int
) -> Iterator[Groups]:
    """Group a batch, so that a pixel's candidates are those of its own fit.

    Groups of equal size are yielded together, as many as leave room in memory for the
    columns of ``count`` candidates each.
    """
    batch, rows = start.shape[1], len(objective.inputs)
    others = (v for i, v in enumerate(objective.values) if i not in unknowns.amplitudes)
    keys = [np.atleast_2d(value) for value in others if np.size(value) > 1]
    if objective.inputs.shape[1] > 1:
        keys.append(objective.inputs)
    if objective.is_left_out is not None:
        keys.append(np.packbits(objective.is_left_out, axis=0))
    group_numbers = np.zeros(batch, dtype=int)
    if keys and batch > 1:
        table = np.ascontiguousarray(as_rows([r for key in keys for r in key], batch).T)
        as_bytes = table.view(f"V{table.strides[0]}")  # so that NaN equals NaN
        _, group_numbers = np.unique(as_bytes, return_inverse=True)
    group_numbers = group_numbers.ravel()
    sizes = np.bincount(group_numbers)[group_numbers]
    order = np.lexsort([group_numbers, sizes])
    most = max(1, 4 * POINTS_PER_BLOCK // (max(rows, POINTS) * count))
    for size in np.unique(sizes):
        alike = order[sizes[order] == size].reshape(-1, size)
        for pixels in np.split(alike, range(most, len(alike), most)):
            sampler = Sampler(objective.take(pixels[:, 0]), unknowns, terms)
            first = start[unknowns.nonlinear_rows][:, pixels[:, 0]]
            ranges = find_ranges(sampler, first, scanned_rows(sampler))
            yield Groups(pixels, sampler, ranges)


class Ranking(NamedTuple):
    """The best candidates of each pixel of some groups, from the best down."""

    pixels: Array
    values: Array  # of all the candidates, with the shape (parameters, groups, sets)
    # The rest have the shape (groups, pixels of a group, rank).
    ranked: Array  # the number of each candidate among the sets
    chi2: Array
    is_minimum: Array  # whether it is a local minimum, other than the known one

    def best_minima(self, count: int) -> tuple[Array, Array]:
        """Return the pixels and the values of each pixel's best local minima."""
        return self._starts(self.is_minimum & (self.is_minimum.cumsum(axis=2) <= count))

    def best(self, count: int, is_wanted: Array) -> tuple[Array, Array]:
        """Return the best candidates of some pixels, with the local minima first."""
        is_minimum = self.is_minimum
        others = is_minimum.sum(axis=2, keepdims=True) + (~is_minimum).cumsum(axis=2)
        places = np.where(is_minimum, is_minimum.cumsum(axis=2), others)
        return self._starts((places <= count) & is_wanted[..., None])

    def _starts(self, is_chosen: Array) -> tuple[Array, Array]:
        group, member, place = np.nonzero(is_chosen)
        numbers = self.ranked[group, member, place]
        return self.pixels[group, member], self.values[:, group, numbers]


def rank_candidates(
    objective: Objective, groups: Groups, known: Minimum, count: int
) -> Ranking:
    """Scan ``count`` candidates, beside a minimum that is known for each pixel."""
    sampler, pixels = groups.sampler, groups.pixels
    values = groups.ranges.candidates(0, count)
    chi2, outlines = _scan(objective, groups, values)
    ranked = np.argsort(chi2, axis=2)[..., : min(count // 8, _MOST_RANKED)]
    chi2 = np.take_along_axis(chi2, ranked, axis=2)
    is_minimum = chi2 < np.inf
    at_known = known.values[sampler.unknowns.nonlinear_rows][:, pixels]
    is_finished = ~known.is_unfinished & (known.chi2 < np.inf)
    at_known[:, ~is_finished[pixels]] = np.nan
    is_minimum &= is_local_minimum(outlines, ranked, sampler.outlines(at_known))
    return Ranking(pixels, values, ranked, chi2, is_minimum)


def is_local_minimum(
    outlines: Array, ranked: Array, known: Array | None = None
) -> Array:
    """Say which ranked candidates have no better one or known minimum near them.

    ``ranked`` has the shape (groups, pixels of a group, rank), and ``known`` holds the
    outline of one minimum for each pixel.
    """
    vectors = _as_vectors(outlines)
    # The distances are found from scalar products, which lose digits far from zero.
    origin = vectors.mean(axis=1, keepdims=True)
    vectors -= origin
    groups, members, count = ranked.shape
    group = np.arange(groups)[:, None, None]
    if members > 1:
        table, rows = _squared_distances(vectors, vectors), ranked
    else:
        # A lone pixel needs only the distances from its best candidates. That saves a
        # quarter of the time of a map in which each pixel lacks different points.
        table = _squared_distances(vectors[group[:, 0], ranked[:, 0]], vectors)
        rows = np.arange(count)
    radii = np.partition(table, _NEIGHBOURS, axis=2)[..., _NEIGHBOURS, None]
    is_near = (table <= radii).ravel()
    # Where each ranked candidate's row begins, in the flattened table.
    firsts = (group * table.shape[1] + rows) * table.shape[2]
    is_minimum = np.ones(ranked.shape, dtype=bool)
    for k in range(count - 1):  # rule out the worse ones that have number k near them
        is_minimum[..., k + 1 :] &= ~is_near.take(
            firsts[..., k + 1 :] + ranked[..., k, None]
        )
    if known is not None:
        to_known = _squared_distances(_as_vectors(known) - origin, vectors)
        is_minimum &= (
            np.take_along_axis(to_known, ranked, axis=2) > radii[group, rows, 0]
        )
    return is_minimum


def _as_vectors(outlines: Array) -> Array:
    """Flatten outlines to the shape (spectra, sets, terms * points)."""
    vectors = outlines.reshape(-1, *outlines.shape[2:]).transpose(1, 2, 0)
    return np.where(np.isfinite(vectors), vectors, _FAR_AWAY)


def _squared_distances(first: Array, second: Array) -> Array:
    table = first @ (-2 * second.transpose(0, 2, 1))
    table += np.einsum("gif,gif->gi", first, first)[:, :, None]
    table += np.einsum("gif,gif->gi", second, second)[:, None]
    return table


def _scan(objective: Objective, groups: Groups, values: Array) -> tuple[Array, Array]:
    """Return each pixel's chi-squared at each candidate, and their outlines."""
    sampler, pixels = groups.sampler, groups.pixels
    data, weights = objective.statistic.as_gaussian()
    count = values.shape[2]
    chi2 = np.empty((*pixels.shape, count))
    outlines = []
    for sets in sampler.parts(values):
        columns = sampler.columns(values[..., sets])
        outlines.append(sampler.outlines_of(columns, values[..., sets].shape[1:]))
        terms = _Terms.of(columns, sampler)
        step = max(1, _SCORES_AT_ONCE // values[0, :, sets].size)
        for members in (slice(m, m + step) for m in range(0, pixels.shape[1], step)):
            d, w = (_by_group(each, pixels[:, members]) for each in (data, weights))
            chi2[:, members, sets] = terms.least_chi2(d, w * w)
    return np.fmin(chi2, np.inf), np.concatenate(outlines, axis=-1)


def _by_group(array: Array, pixels: Array) -> Array:
    """Turn (rows, batch) into (groups, their pixels, rows), unless all share it."""
    return array.T[None] if array.shape[1] == 1 else array.T[pixels]


class _Terms(NamedTuple):
    """The baseline and the columns, of shape (groups, rows, candidates)."""

    baseline: Array | None
    columns: list[Array]  # each divided by its largest value
    low: list[Array | None]  # the bounds on their factors
    high: list[Array | None]

    @classmethod
    def of(cls, arrays: list[Array], sampler: Sampler) -> "_Terms":
        unknowns, is_left_out = sampler.unknowns, sampler.objective.is_left_out
        if is_left_out is not None:  # a NaN there would spoil the sums
            priors = (0, len(arrays[0]) - len(is_left_out))
            is_left_out = np.pad(is_left_out, (priors, (0, 0)))
            arrays = [np.where(is_left_out[..., None], 0.0, each) for each in arrays]
        baseline, *columns = (each.transpose(1, 0, 2) for each in arrays)
        peaks = [np.abs(each).max(axis=1, keepdims=True) for each in columns]
        peaks = [each + (each == 0) for each in peaks]
        rows, powers = unknowns.amplitude_rows, unknowns.powers[:, 0]

        def scaled(bounds: Array) -> list[Array | None]:
            return [
                bound**power * peak if np.isfinite(bound) else None
                for bound, power, peak in zip(bounds, powers, peaks, strict=True)
            ]

        low, high = scaled(unknowns.low[rows, 0]), scaled(unknowns.high[rows, 0])
        columns = [each / peak for each, peak in zip(columns, peaks, strict=True)]
        return cls(baseline if baseline.any() else None, columns, low, high)

    def least_chi2(self, data: Array, squared_weights: Array) -> Array:
        """Return chi-squared at the best amplitudes, by Cholesky's method.

        With G = L L^T and z = L^-1 y, y^T G^-1 y is |z|^2. The matrices are nested
        lists, in which each element is an array over the pixels and candidates.
        """
        weighted = squared_weights * data
        chi2 = np.sum(weighted * data, axis=2, keepdims=True)
        if (b := self.baseline) is not None:
            chi2 = chi2 + squared_weights @ (b * b) - 2 * (weighted @ b)
        inverse: list[list[Array]] = []  # the rows of L^-1, each up to its diagonal
        y, z = [], []
        for k, c in enumerate(self.columns):
            y.append(
                weighted @ c if b is None else weighted @ c - squared_weights @ (c * b)
            )
            gram = [squared_weights @ (c * other) for other in self.columns[: k + 1]]
            lower = [_sum_of_products(row, gram) for row in inverse]
            pivot_squared = gram[k] - _sum_of_products(lower, lower)
            reciprocal = np.where(
                pivot_squared > _DEPENDENT * gram[k], 1 / np.sqrt(pivot_squared), 0.0
            )
            row = [
                -reciprocal
                * _sum_of_products(lower[j:], [each[j] for each in inverse[j:]])
                for j in range(k)
            ]
            inverse.append([*row, reciprocal])
            z.append(_sum_of_products(inverse[k], y))
            chi2 = chi2 - z[k] * z[k]
        return chi2 + self._cost_of_bounds(inverse, z)

    def _cost_of_bounds(self, inverse: list[list[Array]], z: list[Array]) -> Array:
        """Return the most that it costs to bring one amplitude within its bounds."""
        cost: Array = 0.0
        for k, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            if low is not None or high is not None:
                column = [row[k] for row in inverse[k:]]
                amplitude = _sum_of_products(column, z[k:])
                excess = amplitude - np.clip(amplitude, low, high)
                cost = np.fmax(cost, excess * excess / _sum_of_products(column, column))
        return cost


def _sum_of_products(first: list[Array], second: list[Array]) -> Array:
    products = [a * b for a, b in zip(first, second, strict=False)]
    return sum(products[1:], start=products[0]) if products else 0.0
