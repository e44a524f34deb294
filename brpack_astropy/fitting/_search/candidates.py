"""Values of the nonlinear parameters that cover all the spectra which a model can make.

No model is asked where its turnovers lie. Each parameter is taken through a grid of
many decades, and the model's outline (see ``outlines.py``) then traces a curve. Its arc
length

    L(v) = integral of |d outline|

grows where the parameter matters: where a turnover, a peak or a cut-off crosses the
data. Candidates are the points of a quasi-random sequence, each coordinate of which is
a share of L.

Values have the shape (nonlinear parameters, spectra, sets of values).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .lines import has_given_range, parameters_of_lines
from .outlines import FLOOR, POINTS, Sampler

# Three to a decade resolve a peak. Ten decades take the default emission measure to
# that of an ultracompact nebula, and to that of gas which no telescope would see.
_FACTORS = np.logspace(-10, 10, 61)
_SHARES = np.linspace(0, 1, 31)
_ENDS = np.array([0.02, 0.98])  # shares of L, between which a profile is evenly spaced
_UNSEEN = 1e-4  # a change in an outline, which is in float32
_TRIALS = 256  # of which a dozen put two hidden parameters where both matter
_EVEN_SHARE = 0.25  # of the candidates between two bounds, for features too faint for L


class Ranges(NamedTuple):
    """For each scanned parameter, a grid and the share of L up to its points."""

    start: Array  # of every nonlinear parameter, with one set
    grids: dict[int, tuple[Array, Array]]  # by its row; of the shape (spectra, points)

    def candidates(self, first: int, count: int) -> Array:
        """Return some candidates of the endless sequence."""
        values = np.repeat(self.start, count, axis=2)
        shares = _even_points(len(self.grids), first + count)[:, first:]
        for (row, grid), own in zip(self.grids.items(), shares, strict=True):
            values[row] = _value_at(own, *grid)
        return values

    def profile_values(self, row: int, count: int) -> Array:
        """Return, for each spectrum, even values over the range where one matters.

        Unlike the candidates, they do not skip a part that other parameters had hidden.
        """
        ends = _value_at(_ENDS, *self.grids[row])
        return _value_at(
            np.linspace(0, 1, count), ends, np.tile([0.0, 1.0], (len(ends), 1))
        )


def scanned_rows(sampler: Sampler) -> list[int]:
    """Return the nonlinear parameters but for gains, which their priors hold."""
    parameters, indices = sampler.objective.parameters, sampler.unknowns.nonlinear
    return [
        k for k, index in enumerate(indices) if not parameters.is_calibration(index)
    ]


def find_ranges(sampler: Sampler, start: Array, rows: list[int]) -> Ranges:
    """Find where some of the nonlinear parameters matter, for each spectrum's start."""
    start = start[:, :, None]
    is_placed = parameters_of_lines(sampler, start, rows).is_placed
    grids = {row: _grid(sampler, row, start[row]) for row in rows}
    lengths = {row: np.zeros(np.diff(grids[row][0]).shape) for row in rows}

    def ranges() -> Ranges:
        return Ranges(start, {row: range_of(row) for row in rows})

    def range_of(row: int) -> tuple[Array, Array]:
        return _shares(*grids[row], lengths[row], start[row], is_placed[row])

    def measure(others: Array, is_hidden: Array) -> Array:
        """Measure L for the hidden parameters, and say which are still hidden."""
        others, is_hidden = others.copy(), is_hidden.copy()
        for row in (row for row in rows if is_hidden[row].any()):
            values = np.repeat(others, grids[row][0].shape[1], axis=2)
            values[row] = grid = grids[row][0]
            own = _arc_lengths(sampler.outlines(values), sampler.terms, grid)
            is_found = is_hidden[row] & (own.sum(axis=1) > 0)
            lengths[row][is_found], is_hidden[row, is_found] = own[is_found], False
            # The middle of its range is more likely than its start to show the others.
            others[row, is_found] = _value_at(np.array([0.5]), *range_of(row))[is_found]
        return is_hidden

    is_hidden = measure(
        start, np.isin(np.arange(len(start)), rows)[:, None] & ~is_placed
    )
    if is_hidden.any():
        measure(_revealing_values(sampler, ranges(), grids, is_hidden), is_hidden)
    return ranges()


def _shares(
    grid: Array, is_even: bool, lengths: Array, start: Array, is_placed: Array
) -> tuple[Array, Array]:
    """Return a grid and the share of L up to its points. Without L, it is the start."""
    total = lengths.sum(axis=1, keepdims=True)
    lengths = lengths / np.where(total > 0, total, np.inf)
    if is_even:
        lengths = lengths + _EVEN_SHARE * np.diff(grid) / np.ptp(grid[0])
    stays = is_placed[:, None] | ~(lengths.sum(axis=1, keepdims=True) > 0)
    shares = np.cumsum(np.where(stays, 1.0, lengths), axis=1)
    shares = np.hstack([np.zeros(total.shape), shares / shares[:, -1:]])
    return np.where(stays, start, grid), shares


def _revealing_values(
    sampler: Sampler,
    ranges: Ranges,
    grids: dict[int, tuple[Array, bool]],
    is_hidden: Array,
) -> Array:
    """Return a set of values at which the hidden parameters change the spectrum.

    Parameters can hide each other, as an edge outside the data and a depth of zero do.
    So they are all moved at once, to many places on their grids.
    """
    trials = ranges.candidates(0, _TRIALS)
    unmoved = np.where(is_hidden[..., None], ranges.start, trials)
    for (row, (grid, _)), shares in zip(
        grids.items(), _even_points(len(grids), _TRIALS), strict=True
    ):
        anywhere = grid[:, (shares * grid.shape[1]).astype(int)]
        trials[row] = np.where(is_hidden[row][:, None], anywhere, trials[row])
    outlines = sampler.outlines(trials)
    changes = np.minimum(np.abs(outlines - sampler.outlines(unmoved)), 1)
    scores = np.nansum(changes * _is_seen(outlines, sampler.terms), axis=(0, 1))
    return np.take_along_axis(trials, scores.argmax(axis=1)[None, :, None], axis=2)


def _grid(sampler: Sampler, row: int, start: Array) -> tuple[Array, bool]:
    """Return rising values for each spectrum, and whether they fill a given range."""
    unknowns, parameters = sampler.unknowns, sampler.objective.parameters
    index = unknowns.nonlinear[row]
    low, high = parameters.low[index], parameters.high[index]
    usual = getattr(parameters.all[index], "_usual", None)
    is_given = has_given_range(sampler, row)
    if usual is not None and not is_given and usual[0] < high and low < usual[1]:
        low, high, is_given = max(low, usual[0]), min(high, usual[1]), True
    if is_given:
        grid = low + (high - low) * _SHARES
        if low >= 0:
            least = max(low, high * _FACTORS[0])
            grid = np.sort(np.append(grid, least * (high / least) ** _SHARES[1:-1]))
        return np.broadcast_to(grid, (len(start), grid.size)), True

    sizes = (np.abs(start) + (start == 0)) * _FACTORS
    is_negative = (start < 0) | (high <= 0)
    grid = np.where(is_negative, -sizes[:, ::-1], sizes)
    if unknowns.is_signed_number[unknowns.nonlinear_rows][row]:
        # An index may have either sign. For a scale, its own grid stands twice.
        is_index = unknowns.is_index(start.T)[unknowns.nonlinear_rows][row][:, None]
        both = np.hstack([-sizes[:, ::-1], sizes])
        grid = np.where(is_index, both, np.repeat(grid, 2, axis=1))
    return np.clip(grid, low, high), False


def _arc_lengths(outlines: Array, terms: Array, grid: Array) -> Array:
    """Return the length of each step along the grid, of shape (spectra, steps)."""
    changes = np.clip(np.diff(outlines, axis=-1), -FLOOR, FLOOR)
    # A term that is left on a few points only can fit little, so it counts for less.
    seen = np.count_nonzero(_is_seen(outlines, terms), axis=1) / POINTS
    weights = np.maximum(seen[..., 1:], seen[..., :-1]) ** 2
    squares = np.einsum("tpsv,tpsv->tsv", changes, changes)
    lengths = np.sqrt((squares * weights).sum(axis=0, dtype=float))
    is_known = np.isfinite(lengths) & (grid[:, 1:] * grid[:, :-1] >= 0)
    # If the sign of a parameter makes no difference, as for a width, it stays positive.
    is_mirrored = (grid[:, 0] == -grid[:, -1]) & is_known[
        :, 0 : grid.shape[1] // 2
    ].any(axis=1)
    if is_mirrored.any():
        differs = np.abs(outlines - outlines[..., ::-1]) > _UNSEEN
        is_mirrored &= ~differs.any(axis=(0, 1, 3))
    return np.where(is_known & ~(is_mirrored[:, None] & (grid[:, 1:] <= 0)), lengths, 0)


def _is_seen(outlines: Array, terms: Array) -> Array:
    """Say at which points each term is above the floor of its outline."""
    floors = np.full(outlines[:, :1].shape, -FLOOR, dtype=np.float32)
    floors[terms == 0] += outlines[terms == 0].max(axis=1, keepdims=True)
    return outlines > floors + 0.01


def _value_at(shares: Array, grid: Array, cumulative: Array) -> Array:
    """Invert L for each spectrum, in logarithms between values of one sign."""
    cells = np.count_nonzero(cumulative[:, None, 1:-1] < shares[:, None], axis=2)
    spectra = np.arange(len(grid))[:, None]
    left, right = grid[spectra, cells], grid[spectra, cells + 1]
    before, after = cumulative[spectra, cells], cumulative[spectra, cells + 1]
    part = (shares - before) / (after - before)
    values = np.where(
        left * right > 0, left * (right / left) ** part, left + (right - left) * part
    )
    return np.clip(values, left, right)


@cache
def _even_points(dimensions: int, count: int) -> Array:
    """Return the first points of a sequence that fills a cube evenly, however many.

    The n-th point is n (1/g, 1/g^2, ...) modulo 1, where g^(dimensions + 1) = g + 1:
    the generalised golden ratio (Roberts 2018). SciPy's sequences take longer to import
    than a small map takes to fit.
    """
    g = 2.0
    for _ in range(50):
        g = (1 + g) ** (1 / (dimensions + 1))
    return (0.5 + np.outer(g ** -np.arange(1.0, dimensions + 1), np.arange(count))) % 1
