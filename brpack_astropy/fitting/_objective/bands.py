"""Where a model is evaluated for each point, and how those values are averaged.

A band's weights are a measure, which has a Gauss rule of its own (Golub & Welsch 1969).
For a smooth spectrum, a few of its nodes give what all the band's samples do.

Refining a dataset's bands until they average the model as `band_average` would.

The method is that of ``_core/refinement.py``. It is applied to the model at its start,
and again at the best fit, since a line or an edge may have moved into a band by then.

On fixed nodes, the average is a staircase in the place of an edge. So if a free
parameter moves an edge, every band gets so many nodes that the stairs are below any
usual error.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.bandpass import Bandpass, Weighting
from ..._core.refinement import refine, trapezoid_suffices
from .._data.batches import each_array, take
from .foreign import suppress_model_errors

_ORDERS = 3, 4, 6, 8, 12  # of the short rules that are tried
_PRECISION = 1e-9  # of a short rule: a fit can amplify its error a thousandfold


class Rule(NamedTuple):
    """Frequencies in Hz, and the weights of the model's values there."""

    nu: Array
    weights: Array


class Sampling(NamedTuple):
    """The model's inputs, and what turns its values there into those of the points."""

    inputs: tuple[Array, ...]
    factors: Array  # a column, or None if there is nothing to convert
    matrix: Any = None  # sparse, in place of the factors if there are bands
    channels: "Channels | None" = None  # which it was made from, if there are bands

    def average(self, values: Array) -> Array:
        if self.matrix is not None:
            return self.matrix @ values
        return values if self.factors is None else values * self.factors

    def at_rows(self, rows: Array) -> "Sampling":
        """Return it for columns of rows. With bands, all columns must be alike."""
        channels = self.channels
        if channels is None:
            return Sampling(
                *each_array(lambda a: a[rows, 0], (self.inputs, self.factors))
            )
        own = rows[:, 0]
        rules = {
            k: channels.rules[row] for k, row in enumerate(own) if row in channels.rules
        }
        points = tuple(each[own] for each in channels.points)
        return Channels(
            points, channels.x_unit, channels.factors[own], rules
        ).sampling()

    def take(self, members: Array) -> "Sampling":
        inputs, factors = take((self.inputs, self.factors), members)
        return self._replace(inputs=inputs, factors=factors)


@dataclass(frozen=True)
class Channels:
    """A dataset's points. Those with a band have a rule, and the others a factor."""

    points: tuple[Array, ...]
    x_unit: Any
    factors: Array
    rules: dict[int, Rule]

    def sampling(self, changes: dict[int, Rule] | None = None) -> Sampling:
        """Return where the model is evaluated, with other rules for some rows."""
        rules, rows = self.rules | (changes or {}), range(len(self.factors))
        if not rules:
            factors = None if np.all(self.factors == 1) else self.factors[:, None]
            return Sampling(tuple(each[:, None] for each in self.points), factors)
        from scipy.sparse import csr_array  # slow to import

        counts = [rules[row].nu.size if row in rules else 1 for row in rows]
        weights, x, *others = (
            np.repeat(a, counts) for a in (self.factors, *self.points)
        )
        in_band = np.repeat([row in rules for row in rows], counts)
        nu, weights[in_band] = map(np.concatenate, zip(*rules.values(), strict=True))
        x[in_band] = u.Hz.to(self.x_unit, nu, u.spectral())
        matrix = csr_array(
            (weights, np.arange(x.size), np.append(0, np.cumsum(counts)))
        )
        return Sampling(tuple(a[:, None] for a in (x, *others)), None, matrix, self)

    def of_order(self, order: int) -> Sampling:
        """Give every band the Gauss rule of one order."""
        return self.sampling(
            {row: _gauss_rule(r, order) for row, r in self.rules.items()}
        )

    def shortest(self, predict: Callable[[Sampling], Array]) -> Sampling:
        """Give each band the shortest rule with which trial spectra keep their values.

        A band that holds a line or an edge keeps all its samples.
        """
        exact = predict(self.sampling())
        chosen: dict[int, Rule] = {}
        for order in _ORDERS:
            left = (row for row in self.rules if row not in chosen)
            trials = {row: _gauss_rule(self.rules[row], order) for row in left}
            if not trials:
                break
            error = predict(self.sampling(chosen | trials)) - exact
            is_good = np.all(np.abs(error) <= _PRECISION * np.abs(exact), axis=1)
            chosen |= {row: rule for row, rule in trials.items() if is_good[row]}
        return self.sampling(chosen)


def _gauss_rule(rule: Rule, order: int) -> Rule:
    """Return Gauss's rule in ln(nu), for the positive and negative weights apart."""
    parts = []
    for sign in (1, -1):
        own = sign * rule.weights > 0
        nu, weights = rule.nu[own], sign * rule.weights[own]
        if np.unique(nu).size > order:
            nodes, weights = _lanczos(np.log(nu), weights, order)
            nu = np.exp(nodes)
        parts.append((nu, sign * weights))
    return Rule(*map(np.concatenate, zip(*parts, strict=True)))


def _lanczos(x: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """Return the nodes and weights that sum polynomials as positive weights do."""
    basis = np.empty((order, x.size))
    vector = np.sqrt(weights)
    for k in range(order):
        for _ in range(2):  # once is not enough to keep them orthogonal
            vector = vector - (basis[:k] @ vector) @ basis[:k]
        basis[k] = vector / np.linalg.norm(vector)
        vector = x * basis[k]
    nodes, vectors = np.linalg.eigh(basis * x @ basis.T)
    return nodes, weights.sum() * vectors[0] ** 2


Spectra = Callable[[tuple[Array, ...]], Array]  # from columns of inputs to values

_SPACING = 5e-4  # in ln(nu), of the grid on which a moving edge is sought
NUDGES = 1e-3, 1e-2  # of a parameter: the first takes an edge past a point of that grid
_LEAST_JUMP = 0.01  # of the spectrum: ten times what a power law changes by
_FAINT = 1e-6  # of the spectrum's peak: the far tail of a cut-off is as steep as a jump


class Passband(NamedTuple):
    """A band, how its units are converted, and the rows that have it."""

    band: Bandpass
    weighting: Weighting
    rows: list[int]


def distinct_bands(
    bands: dict[int, Bandpass], other_inputs: tuple[Array, ...]
) -> list[list[int]]:
    """Group the rows at which the model is averaged in just the same way."""
    rows: dict[Hashable, list[int]] = {}
    for row, band in bands.items():
        rows.setdefault((id(band), *(x[row] for x in other_inputs)), []).append(row)
    return list(rows.values())


def rules_of(passbands: list[Passband], factors: Array | None) -> dict[int, Rule]:
    """Return the rule of each row, in rising order and times any factor of its own."""
    rules = {}
    for band, weighting, rows in passbands:
        weights = weighting.weights(band)
        for row in rows:
            rules[row] = Rule(
                band.nu, weights if factors is None else weights * factors[row]
            )
    return dict(sorted(rules.items()))


def fine_grid(passbands: list[Passband], channels: Channels) -> tuple[Array, ...]:
    """Return the model's inputs at frequencies that span all the bands closely."""
    nodes = np.log(np.concatenate([each.band.nu for each in passbands]))
    nu = np.exp(np.arange(nodes.min(), nodes.max() + _SPACING, _SPACING))
    return _inputs(channels, nu, np.full(nu.size, passbands[0].rows[0]))


def shows_a_jump(spectra: Array, nudged: Array, nudged_more: Array) -> bool:
    """Say whether a short step changes a value by much, and as much as a long one."""
    change, size = np.abs(nudged - spectra), np.abs(spectra)
    least = np.fmax(_LEAST_JUMP * size, _FAINT * np.fmax.reduce(size, axis=0))
    return bool(np.any(change > np.maximum(least, np.abs(nudged_more - spectra) / 2)))


def _inputs(channels: Channels, nu: Array, rows: Array) -> tuple[Array, ...]:
    x = u.Hz.to(channels.x_unit, nu, u.spectral())
    return x[:, None], *(each[rows][:, None] for each in channels.points[1:])


def refined(
    passbands: list[Passband], channels: Channels, spectra: Spectra, *, has_lines: bool
) -> tuple[list[Passband], bool]:
    """Return bands that are accurate for some spectra, and whether they really are."""

    inputs = partial(_inputs, channels)
    counts = [each.band.nu.size for each in passbands]
    nodes = np.concatenate([each.band.nu for each in passbands])
    results, is_accurate = [], True
    with suppress_model_errors():
        values = spectra(
            inputs(nodes, np.repeat([each.rows[0] for each in passbands], counts))
        )
        for each, own in zip(
            passbands, np.split(values, np.cumsum(counts)[:-1]), strict=True
        ):
            if has_lines or not trapezoid_suffices(each.band, own, each.weighting):
                result = refine(
                    each.band,
                    lambda nu, row=each.rows[0]: spectra(
                        inputs(nu, np.full(nu.size, row))
                    ),  # type: ignore[misc]
                    each.weighting,
                    has_lines=has_lines,
                    means=each.weighting.weights(each.band) @ own,
                )
                each = each._replace(band=result.band)
                is_accurate &= result.is_accurate
            results.append(each)
    return results, is_accurate
