"""Values of the nonlinear parameters that cover all the spectra which a model can make.

No model is asked where its turnovers lie. Each parameter v in turn is taken through a
grid, while the others stand still. The grid fills the user's bounds, or the range that
the parameter declares as usual, or else ten decades to either side of the start. The
model's outline, or normalised logarithmic spectrum (``outlines.py``), then traces a
curve, whose arc length

    L(v) = integral of |d outline|

grows where the parameter matters: where a turnover, a peak or a cut-off crosses the
data. L(v) / L(end of the grid) serves as a cumulative distribution. A *candidate* is a
point z of a quasi-random sequence in the unit cube, mapped through the inverses:

    L_k(v_k) / L_k(end of the grid) = z_k,    for each scanned parameter k.

A parameter is *hidden* if its L is zero, as a temperature is by an emission measure of
zero. Its L is then measured again at other values of the rest. One that is still
hidden, or that belongs to a spectral line, keeps its start in every candidate.

Values have the shape (nonlinear parameters, spectra, sets of values), and a grid has
the shape (spectra, points).
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .lines import has_given_range, parameters_of_lines
from .outlines import FLOOR, POINTS, Sampler

# The grid, in units of the start. Three points to a decade resolve a peak. Ten decades
# take the default emission measure to that of an ultracompact nebula, and to that of
# gas which no telescope would see.
_FACTORS = np.logspace(-10, 10, 61)
# The grid across a given range. With its logarithmic twin, it has about as many points.
_FRACTIONS = np.linspace(0, 1, 31)
# A profile covers the values between these quantiles of L. The tails, which may span
# many decades, hardly change the spectrum.
_PROFILE_QUANTILES = np.array([0.02, 0.98])
# Outlines are in float32, so a change below this may be rounding. It is not critical.
_ROUNDING = 1e-4
# The trials that look for hidden parameters. About a dozen of them put two such
# parameters where both matter.
_TRIALS = 256
# Within a given range, a uniform distribution of this weight is added to that of L,
# whose weight is 1. It finds features that are too faint to add to L.
_UNIFORM_WEIGHT = 0.25


class _Grid(NamedTuple):
    """Rising values of one parameter, for each spectrum."""

    values: Array
    is_bounded: bool  # they fill a given range, and not decades around the start


class Distribution(NamedTuple):
    """Where one parameter's candidates lie, for each spectrum."""

    grid: Array
    cumulative: Array  # the fraction of them below each point of the grid

    def quantiles(self, fractions: Array) -> Array:
        """Invert it, interpolating in the logarithm between values of one sign."""
        grid, cumulative = self
        cells = np.count_nonzero(cumulative[:, None, 1:-1] < fractions[:, None], axis=2)
        spectra = np.arange(len(grid))[:, None]
        left, right = grid[spectra, cells], grid[spectra, cells + 1]
        before, after = cumulative[spectra, cells], cumulative[spectra, cells + 1]
        t = (fractions - before) / (after - before)
        values = np.where(
            left * right > 0, left * (right / left) ** t, left + (right - left) * t
        )
        return np.clip(values, left, right)


class Ranges(NamedTuple):
    """Where each scanned parameter matters."""

    start: Array  # of every nonlinear parameter, with one set
    distributions: dict[int, Distribution]  # by the parameter's row

    def candidates(self, first: int, count: int) -> Array:
        """Return ``count`` candidates of the endless sequence, from ``first`` on."""
        values = np.repeat(self.start, count, axis=2)
        points = _quasi_random(len(self.distributions), first + count)[:, first:]
        for (row, each), z in zip(self.distributions.items(), points, strict=True):
            values[row] = each.quantiles(z)
        return values

    def profile_values(self, row: int, count: int) -> Array:
        """Return evenly spaced values over the range in which a parameter matters.

        Unlike the candidates, they do not skip a part that other parameters had hidden.
        """
        ends = self.distributions[row].quantiles(_PROFILE_QUANTILES)
        uniform = Distribution(ends, np.tile([0.0, 1.0], (len(ends), 1)))
        return uniform.quantiles(np.linspace(0, 1, count))


def scanned_rows(sampler: Sampler) -> list[int]:
    """Return the rows of the nonlinear parameters, less gains, which priors hold."""
    parameters, indices = sampler.objective.parameters, sampler.unknowns.nonlinear
    return [
        k for k, index in enumerate(indices) if not parameters.is_calibration(index)
    ]


def find_ranges(sampler: Sampler, start: Array, rows: list[int]) -> Ranges:
    """Find where some of the nonlinear parameters matter, for each spectrum's start."""
    start = start[:, :, None]
    is_line = parameters_of_lines(sampler, start, rows).is_held
    grids = {row: _grid(sampler, row, start[row]) for row in rows}
    lengths = {row: np.zeros(np.diff(grids[row].values).shape) for row in rows}

    def distribution(row: int) -> Distribution:
        return _distribution(grids[row], lengths[row], start[row], is_line[row])

    def ranges() -> Ranges:
        return Ranges(start, {row: distribution(row) for row in rows})

    def measure(others: Array, is_wanted: Array) -> Array:
        """Fill in the ``lengths`` of some parameters, and say which were hidden."""
        others, is_hidden = others.copy(), is_wanted.copy()
        for row in (row for row in rows if is_wanted[row].any()):
            grid = grids[row].values
            values = np.repeat(others, grid.shape[1], axis=2)
            values[row] = grid
            measured = _arc_lengths(sampler.outlines(values), sampler.terms, grid)
            is_found = is_wanted[row] & (measured.sum(axis=1) > 0)
            lengths[row][is_found] = measured[is_found]
            is_hidden[row, is_found] = False
            # The middle of its range is more likely than its start to show the others.
            median = distribution(row).quantiles(np.array([0.5]))
            others[row, is_found] = median[is_found]
        return is_hidden

    is_scanned = np.isin(np.arange(len(start)), rows)[:, None] & ~is_line
    is_hidden = measure(start, is_scanned)
    if is_hidden.any():
        measure(_revealing_values(sampler, ranges(), grids, is_hidden), is_hidden)
    return ranges()


def _distribution(
    grid: _Grid, lengths: Array, start: Array, is_line: Array
) -> Distribution:
    """Normalise and sum the arc lengths. Without any, all candidates are the start."""
    total = lengths.sum(axis=1, keepdims=True)
    weights = lengths / np.where(total > 0, total, np.inf)
    if grid.is_bounded:
        width = np.ptp(grid.values[0])
        weights = weights + _UNIFORM_WEIGHT * np.diff(grid.values) / width
    stays = is_line[:, None] | ~(weights.sum(axis=1, keepdims=True) > 0)
    sums = np.cumsum(np.where(stays, 1.0, weights), axis=1)
    cumulative = np.hstack([np.zeros(total.shape), sums / sums[:, -1:]])
    return Distribution(np.where(stays, start, grid.values), cumulative)


def _revealing_values(
    sampler: Sampler,
    ranges: Ranges,
    grids: dict[int, _Grid],
    is_hidden: Array,
) -> Array:
    """Return a set of values at which the hidden parameters change the spectrum.

    Parameters can hide each other, as an edge outside the data and a depth of zero do.
    So they are all moved at once, to many places on their grids.
    """
    trials = ranges.candidates(0, _TRIALS)
    unmoved = np.where(is_hidden[..., None], ranges.start, trials)
    points = _quasi_random(len(grids), _TRIALS)
    for (row, (grid, _)), z in zip(grids.items(), points, strict=True):
        anywhere = grid[:, (z * grid.shape[1]).astype(int)]
        trials[row] = np.where(is_hidden[row][:, None], anywhere, trials[row])
    outlines = sampler.outlines(trials)
    changes = np.minimum(np.abs(outlines - sampler.outlines(unmoved)), 1)
    scores = np.nansum(changes * _is_above_floor(outlines, sampler.terms), axis=(0, 1))
    return np.take_along_axis(trials, scores.argmax(axis=1)[None, :, None], axis=2)


def _grid(sampler: Sampler, row: int, start: Array) -> _Grid:
    """Return the values of a parameter at which its arc length is measured."""
    unknowns, parameters = sampler.unknowns, sampler.objective.parameters
    index = unknowns.nonlinear[row]
    low, high = parameters.low[index], parameters.high[index]
    usual = getattr(parameters.all[index], "_usual", None)
    is_given = has_given_range(sampler, row)
    if usual is not None and not is_given:
        usual_low, usual_high = usual
        if usual_low < high and low < usual_high:
            low, high = max(low, usual_low), min(high, usual_high)
            is_given = True
    if is_given:
        grid = low + (high - low) * _FRACTIONS
        if low >= 0:  # the range may span decades, so add a logarithmic grid
            least = max(low, high * _FACTORS[0])
            grid = np.sort(np.append(grid, least * (high / least) ** _FRACTIONS[1:-1]))
        return _Grid(np.broadcast_to(grid, (len(start), grid.size)), is_bounded=True)

    sizes = (np.abs(start) + (start == 0)) * _FACTORS
    is_negative = (start < 0) | (high <= 0)
    grid = np.where(is_negative, -sizes[:, ::-1], sizes)
    if unknowns.is_signed_number[unknowns.nonlinear_rows][row]:
        # An index may have either sign. In spectra where the start is a scale, each
        # point is repeated instead, so that all the grids are equally long.
        is_index = unknowns.is_index(start.T)[unknowns.nonlinear_rows][row][:, None]
        both = np.hstack([-sizes[:, ::-1], sizes])
        grid = np.where(is_index, both, np.repeat(grid, 2, axis=1))
    return _Grid(np.clip(grid, low, high), is_bounded=False)


def _arc_lengths(outlines: Array, terms: Array, grid: Array) -> Array:
    """Return the length of each step along the grid, of shape (spectra, steps)."""
    changes = np.clip(np.diff(outlines, axis=-1), -FLOOR, FLOOR)
    # A term that is left on a few points only can fit little, so it counts for less.
    seen = np.count_nonzero(_is_above_floor(outlines, terms), axis=1) / POINTS
    weights = np.maximum(seen[..., 1:], seen[..., :-1]) ** 2
    squares = np.einsum("tpsv,tpsv->tsv", changes, changes)
    lengths = np.sqrt((squares * weights).sum(axis=0, dtype=float))
    is_known = np.isfinite(lengths) & (grid[:, 1:] * grid[:, :-1] >= 0)
    # If the sign of a parameter makes no difference, as for a width, it stays positive.
    has_negative_half = is_known[:, : grid.shape[1] // 2].any(axis=1)
    is_mirrored = (grid[:, 0] == -grid[:, -1]) & has_negative_half
    differs = np.abs(outlines - outlines[..., ::-1]) > _ROUNDING
    is_mirrored &= ~differs.any(axis=(0, 1, 3))
    return np.where(is_known & ~(is_mirrored[:, None] & (grid[:, 1:] <= 0)), lengths, 0)


def _is_above_floor(outlines: Array, terms: Array) -> Array:
    """Say at which points each term is above the floor of its outline."""
    floors = np.full(outlines[:, :1].shape, -FLOOR, dtype=np.float32)
    floors[terms == 0] += outlines[terms == 0].max(axis=1, keepdims=True)
    return outlines > floors + 0.01


def _quasi_random(dimensions: int, count: int) -> Array:
    """Return the first points of a sequence that fills a cube evenly, however many.

    The n-th point is n (1/g, 1/g^2, ...) modulo 1, where g^(dimensions + 1) = g + 1:
    the generalised golden ratio (Roberts 2018). SciPy's sequences take longer to import
    than a small map takes to fit.
    """
    g = 2.0
    for _ in range(50):
        g = (1 + g) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(g ** -np.arange(1.0, dimensions + 1), np.arange(count))) % 1
