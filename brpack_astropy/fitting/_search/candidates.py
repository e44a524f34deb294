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
from .._data.batches import choose
from .lines import has_given_range, parameters_of_lines
from .outlines import FLOOR, POINTS, Sampler

# Three to a decade resolve a peak. Ten decades take the default emission measure to
# that of an ultracompact nebula, and to that of gas which no telescope would see.
_FACTORS = np.logspace(-10, 10, 61)
_SHARES = np.linspace(0, 1, 31)
_MIDDLES = 0.5, 0.6, 0.7  # they differ, since the very middle of an index may be zero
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


def scanned_rows(sampler: Sampler) -> list[int]:
    """Return the nonlinear parameters but for gains, which their priors hold."""
    parameters, indices = sampler.objective.parameters, sampler.unknowns.nonlinear
    return [
        k for k, index in enumerate(indices) if not parameters.is_calibration(index)
    ]


def find_ranges(sampler: Sampler, start: Array, rows: list[int]) -> Ranges:
    """Find where some of the nonlinear parameters matter, for each spectrum's start."""
    start = start[:, :, None]
    is_placed = parameters_of_lines(sampler, start, rows)
    # Until a parameter is seen to matter, its grid holds only its start.
    grids = {row: _grid(sampler, row, start[row]) for row in rows}
    ranges = Ranges(start, {row: _staying(start[row], grids[row][0]) for row in rows})
    others, is_hidden = start.copy(), {row: ~is_placed[row] for row in rows}
    # A start may hide a parameter, as equal indices hide a break. So each in turn
    # leaves its start for the middle of its range, and those still hidden are tried
    # again.
    for share in _MIDDLES:
        for row in rows:
            if is_hidden[row].any():
                grid, is_even = grids[row]
                shares = _shares_of_length(sampler, others, row, grid, is_even=is_even)
                is_found = is_hidden[row] & ~np.isnan(shares[:, -1])
                is_hidden[row] = is_hidden[row] & ~is_found
                ranges.grids[row] = choose(
                    is_found[:, None], (grid, shares), ranges.grids[row]
                )
            others[row] = _value_at(np.array([share]), *ranges.grids[row])
    return ranges


def _staying(start: Array, grid: Array) -> tuple[Array, Array]:
    """Return a grid and its shares from which every candidate is the start."""
    shares = np.linspace(0, 1, grid.shape[1])
    return np.broadcast_to(start, grid.shape), np.broadcast_to(shares, grid.shape)


def _shares_of_length(
    sampler: Sampler, others: Array, row: int, grid: Array, *, is_even: bool
) -> Array:
    """Return the share of L up to each point, or NaN if the parameter does nothing."""
    values = np.repeat(others, grid.shape[1], axis=2)
    values[row] = grid
    lengths = _arc_lengths(sampler.outlines(values), sampler.terms, grid)
    total = lengths.sum(axis=1, keepdims=True)
    lengths /= np.where(total > 0, total, np.inf)
    if is_even:
        lengths = lengths + _EVEN_SHARE * np.diff(grid) / np.ptp(grid[0])
    shares = np.cumsum(lengths, axis=1)
    return np.hstack([np.zeros(total.shape), shares / shares[:, -1:]])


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
    floors = np.full(outlines[:, :1].shape, -FLOOR, dtype=np.float32)
    floors[terms == 0] += outlines[terms == 0].max(axis=1, keepdims=True)
    is_seen = outlines > floors + 0.01
    seen = np.count_nonzero(is_seen, axis=1) / POINTS
    weights = np.maximum(seen[..., 1:], seen[..., :-1]) ** 2
    squares = np.einsum("tpsv,tpsv->tsv", changes, changes)
    lengths = np.sqrt((squares * weights).sum(axis=0, dtype=float))
    is_known = np.isfinite(lengths) & (grid[:, 1:] * grid[:, :-1] >= 0)
    # If the sign of a parameter makes no difference, as for a width, it stays positive.
    is_mirrored = (grid[:, 0] == -grid[:, -1]) & is_known[
        :, 0 : grid.shape[1] // 2
    ].any(axis=1)
    if is_mirrored.any():
        differs = np.abs(outlines - outlines[..., ::-1]) > 1e-4
        is_mirrored &= ~differs.any(axis=(0, 1, 3))
    return np.where(is_known & ~(is_mirrored[:, None] & (grid[:, 1:] <= 0)), lengths, 0)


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
