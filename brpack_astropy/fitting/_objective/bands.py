"""Where a model is evaluated for each point, and how those values are averaged.

A point with a band has a *rule*, of nodes nu and weights that include any conversion of
units. A point without a band has one node, and a factor for its weight:

    prediction_i = sum over j of weights_ij model(nu_ij).

The model's values have the shape (nodes, batch), so this is a product with a sparse
matrix of shape (points, nodes). Three things change the rules:

- Refinement adds nodes until a band averages the model as `band_average` would, by the
  method of ``_core/refinement.py``. It is applied at the start, and again at the best
  fit, since a line or an edge may have moved into a band by then.
- On fixed nodes, the average changes in steps as an edge moves. So if a free parameter
  moves an edge, every band gets so many nodes that the steps are below any usual error.
- A band's weights are a measure, which has a Gauss rule of its own (Golub & Welsch
  1969). For a smooth spectrum, a few nodes of that give what all the samples do. The
  search uses such short rules, which fit a map five times faster at 100 samples a band.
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
from .._data.batches import take
from .foreign import suppress_model_errors

Spectra = Callable[[tuple[Array, ...]], Array]  # from columns of inputs to values

# The numbers of nodes that are tried for a short rule. They matter only for speed.
_ORDERS = 3, 4, 6, 8, 12
# The relative error allowed in a short rule, which a fit can amplify a thousandfold.
_PRECISION = 1e-9

# A moving edge is sought on a grid with this spacing in ln(nu), by changing each
# parameter by a short and a long relative step. The short step is twice the spacing, so
# that it takes an edge past a point of the grid.
_SPACING = 5e-4
SHORT_STEP = 1e-3
LONG_STEP = 1e-2
# A jump is at least this fraction of the spectrum: ten times what the short step does
# to a spectrum that is proportional to the parameter.
_LEAST_JUMP = 0.01
# Changes below this fraction of the spectrum's peak are ignored, since the far tail of
# a cut-off is as steep as a jump. The value is not critical.
_FAINT = 1e-6


class Rule(NamedTuple):
    """Frequencies in Hz, and the weights of the model's values there."""

    nu: Array
    weights: Array


class Sampling(NamedTuple):
    """The model's inputs, and what turns its values there into those of the points."""

    inputs: tuple[Array, ...]
    factors: Array  # a column that converts units, or None if there are bands
    matrix: Any = None  # sparse, in place of the factors if there are bands
    channels: "Channels | None" = None  # which it was made from, if there are bands

    def average(self, values: Array) -> Array:
        if self.matrix is not None:
            return self.matrix @ values
        return values * self.factors

    def at_rows(self, rows: Array) -> "Sampling":
        """Return the sampling of a catalogue's rows, of shape (points, batch).

        With bands, all members must have the same bands, so the first stands for all.
        """
        channels = self.channels
        if channels is None:
            inputs = tuple(each[rows, 0] for each in self.inputs)
            return Sampling(inputs, self.factors[rows, 0])
        first = rows[:, 0]
        rules = {
            k: channels.rules[row]
            for k, row in enumerate(first)
            if row in channels.rules
        }
        points = tuple(each[first] for each in channels.points)
        factors = channels.factors[first]
        return Channels(points, channels.x_unit, factors, rules).sampling()

    def take(self, members: Array) -> "Sampling":
        inputs, factors = take((self.inputs, self.factors), members)
        return self._replace(inputs=inputs, factors=factors)


@dataclass(frozen=True)
class Channels:
    """A dataset's points. Those with a band have a rule, and the others a factor."""

    points: tuple[Array, ...]  # each input of the model, with a value for each row
    x_unit: Any
    factors: Array
    rules: dict[int, Rule]  # by row, in rising order

    def sampling(self, changes: dict[int, Rule] | None = None) -> Sampling:
        """Return where the model is evaluated, with other rules for some rows."""
        rules = self.rules | (changes or {})
        if not rules:
            inputs = tuple(each[:, None] for each in self.points)
            return Sampling(inputs, self.factors[:, None])
        from scipy.sparse import csr_array  # slow to import

        rows = range(len(self.factors))
        counts = [rules[row].nu.size if row in rules else 1 for row in rows]
        weights, x, *others = (
            np.repeat(a, counts) for a in (self.factors, *self.points)
        )
        in_band = np.repeat([row in rules for row in rows], counts)
        nu = np.concatenate([rule.nu for rule in rules.values()])
        weights[in_band] = np.concatenate([rule.weights for rule in rules.values()])
        x[in_band] = u.Hz.to(self.x_unit, nu, u.spectral())
        row_starts = np.append(0, np.cumsum(counts))
        matrix = csr_array((weights, np.arange(x.size), row_starts))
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
            remaining = (row for row in self.rules if row not in chosen)
            trials = {row: _gauss_rule(self.rules[row], order) for row in remaining}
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
        has_sign = sign * rule.weights > 0
        nu, weights = rule.nu[has_sign], sign * rule.weights[has_sign]
        if np.unique(nu).size > order:
            nodes, weights = _lanczos(np.log(nu), weights, order)
            nu = np.exp(nodes)
        parts.append((nu, sign * weights))
    return Rule(*map(np.concatenate, zip(*parts, strict=True)))


def _lanczos(x: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """Return the Gauss rule of the positive ``weights`` at the samples x.

    It gives the same sum for every polynomial of degree below 2 order. The rows of
    ``basis`` are the orthonormal polynomials, times sqrt(weights). The nodes are the
    eigenvalues of the Jacobi matrix, basis diag(x) basis^T.
    """
    basis = np.empty((order, x.size))
    vector = np.sqrt(weights)
    for k in range(order):
        for _ in range(2):  # once is not enough to keep them orthogonal
            vector = vector - (basis[:k] @ vector) @ basis[:k]
        basis[k] = vector / np.linalg.norm(vector)
        vector = x * basis[k]
    nodes, vectors = np.linalg.eigh(basis * x @ basis.T)
    return nodes, weights.sum() * vectors[0] ** 2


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
    """Say whether a parameter moves a jump, from spectra after its two steps.

    A smooth change grows with the step. At a jump, the short step already makes more
    than half of the long step's change.
    """
    change = np.abs(nudged - spectra)
    size = np.abs(spectra)
    least = np.fmax(_LEAST_JUMP * size, _FAINT * np.fmax.reduce(size, axis=0))
    return bool(np.any(change > np.maximum(least, np.abs(nudged_more - spectra) / 2)))


def _inputs(channels: Channels, nu: Array, rows: Array) -> tuple[Array, ...]:
    """Return the model's inputs at frequencies nu, with any others from these rows."""
    x = u.Hz.to(channels.x_unit, nu, u.spectral())
    _, *others = channels.points
    return x[:, None], *(each[rows][:, None] for each in others)


def refined(
    passbands: list[Passband], channels: Channels, spectra: Spectra, *, has_lines: bool
) -> tuple[list[Passband], bool]:
    """Return bands that are accurate for some spectra, and whether they really are."""

    def spectra_at(row: int, nu: Array) -> Array:
        return spectra(_inputs(channels, nu, np.full(nu.size, row)))

    counts = [each.band.nu.size for each in passbands]
    nodes = np.concatenate([each.band.nu for each in passbands])
    rows = np.repeat([each.rows[0] for each in passbands], counts)
    results = []
    is_accurate = True
    with suppress_model_errors():
        all_values = spectra(_inputs(channels, nodes, rows))
        by_band = np.split(all_values, np.cumsum(counts)[:-1])
        for passband, values in zip(passbands, by_band, strict=True):
            band, weighting = passband.band, passband.weighting
            if has_lines or not trapezoid_suffices(band, values, weighting):
                result = refine(
                    band,
                    partial(spectra_at, passband.rows[0]),
                    weighting,
                    has_lines=has_lines,
                    means=weighting.weights(band) @ values,
                )
                passband = passband._replace(band=result.band)
                is_accurate &= result.is_accurate
            results.append(passband)
    return results, is_accurate
