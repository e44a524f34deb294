"""Adaptive quadrature over a bandpass, for spectra with unknown jumps or lines.

The true average of a spectrum f is

    A = int t p f dnu / int t r dnu,

where the transmission t is straight between the rows of its table, and the smooth
factors p and r convert units (see `Weighting`). Write g for either p f or r.

The band is cut into panels. On each, g is replaced by its polynomial through nine
Chebyshev points nu_j, which is integrated against t exactly (product integration):

    int t g = sum_j W_j g(nu_j),    W_j = int t L_j dnu,

with the Lagrange polynomials L_j. So panels follow the spectrum, however many rows and
however much noise t has. The rule is compared with that of the quartic q through every
second point. The error of a panel is estimated as

    E = max|t| sum_j c_j |g(nu_j) - q(nu_j)|,

where c_j are the Clenshaw-Curtis weights. The moduli keep differences from cancelling,
and the points include the panel's ends, so a jump anywhere in it is seen. For a jump E
is about the greatest error that the rule can make, and for a smooth g it is far larger.

A panel is bisected twice if, for any spectrum, E exceeds a limit times the magnitude
M = |int t |g||. If the sum of E over the panels is still too large, the limit is
lowered and the panels are swept again. Only sums over panels are kept, so that memory
does not grow with their number.

The band's own rule is kept if it agrees with the result. For spectra with no lines,
`trapezoid_suffices` can often tell so from their values at the rows alone. Between two
rows, h apart, the trapezoid rule exceeds the integral of t times the chord of g by
h dt dg / 6. The chord, of slope s, itself errs by at most max|t| h^2 max|ds| / 2, where
ds is the change of s to either neighbour: that is the worst case, a jump. This test
halves the time of an average that passes it.

Spectra have the shape (frequencies, spectra). The *integrands* are p f for each
spectrum and then r, so they have one more column, and ``[-1]`` is the denominator of A.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .arrays import Array
from .bandpass import Bandpass, Table, Weighting
from .blocks import ignore_float_errors

Spectra: TypeAlias = Callable[[Array], Array]

TOLERANCE = 1e-4  # the relative error allowed in an average
# The goal for the sum of E / M. The other half of the tolerance is left for the band's
# own rule, which is compared with the result.
_GOAL = TOLERANCE / 2
_PANEL_LIMIT = _GOAL / 2  # for E / M, so that one or two jumps need only one sweep
# The limit for E / M on the first grid, where a tiny error may be the wing of a strong
# line. It is just above the rounding of a spectrum in float32, 1e-7 / _FIRST_PANELS.
_WING_LIMIT = 1e-9
# With this many panels, no line lies more than 1/2700 of the band from a node. For one
# spectrum their 2300 nodes take about a millisecond.
_FIRST_PANELS = 256
# A large map starts with fewer panels, so that the search for lines takes seconds and
# not hours. This many values allow all the panels for up to 29000 pixels.
_SEARCHED_VALUES = 2**26
_FEWEST_PANELS = 16
_DENSE_PANELS = 64  # so that no node holds over 0.3% of a flat band
_ROWS_PER_PANEL = 4  # at most, so that a line that the rows resolve is not missed
_WIDEST_PANEL = 0.125  # in ln(nu): power laws of index -4 to 4 pass with no bisection
_LOWEST = 2.0**-29  # of the top frequency: below it, one panel reaches down to zero
# These three limits end the work on noise, on poles and, after minutes, on a huge map.
# They allow ten thousand pixels with a jump in each, and nu^-0.8 from zero frequency.
_MOST_PANELS = 2**17
_MOST_LEVELS = 128  # of splitting
_MOST_WORK = 2**34  # values of the integrands
_THINNEST = 1e-13  # of its frequency: the nodes of a thinner panel are hardly distinct
_SMALLEST = 1e-290  # the least M: below it, values lose their digits to underflow
_MOST_VALUES = 2**19  # in one call, so that an array of them takes 4 MB

# The Chebyshev points on [-1, 1]. They are moved just inside its ends, so that a jump
# or the end of a table may lie on a panel's edge.
_POINTS = -np.cos(np.linspace(0, np.pi, 9)) * (1 - 1e-8)
_POWERS = np.vander(_POINTS, increasing=True)
_LAGRANGE = np.linalg.inv(_POWERS)  # turns the moments of t into W_j
_CLENSHAW_CURTIS = np.array([1, 0, 1 / 3, 0, 1 / 5, 0, 1 / 7, 0, 1 / 9]) @ _LAGRANGE
# Turns the nine values into c_j (g - q) at the four points between those of q.
_RESIDUALS = np.eye(9)[1::2]
_RESIDUALS[:, ::2] = -_POWERS[1::2, :5] @ np.linalg.inv(_POWERS[::2, :5])
_RESIDUALS *= _CLENSHAW_CURTIS[1::2, None]
_ROOTS, _GAUSS = np.polynomial.legendre.leggauss(5)  # exact for t L_j, of degree 9
_QUARTERS = np.linspace(0, 1, 5)
_NO_CONVERSION = Weighting()


class Refinement(NamedTuple):
    """A band for some spectra, whether it is good to `TOLERANCE`, and their averages.

    An average that was already accurate keeps its value, even if other spectra needed
    more nodes. So it does not depend on which spectra were averaged with it.
    """

    band: Bandpass
    is_accurate: bool
    means: Array


class _Panels(NamedTuple):
    """Rising intervals, which need not touch, and the rule on each."""

    left: Array
    right: Array
    nu: Array  # nu_j, a row for each panel
    weights: Array  # W_j
    bound: Array  # max|t| times the width


@ignore_float_errors
def refine(
    band: Bandpass,
    spectra: Spectra,
    weighting: Weighting = _NO_CONVERSION,
    *,
    has_lines: bool = True,
    means: Array = None,
) -> Refinement:
    """Return a band that averages all the spectra to `TOLERANCE`.

    ``spectra`` turns 1-d frequencies in Hz into values of shape (frequencies, spectra).
    The result holds ``band`` itself if that is good enough, and otherwise one that
    keeps the panels of any earlier refinement. Without ``has_lines`` the first grid is
    sparse, which finds jumps and slopes alone. ``means`` are the averages by the band's
    own rule, if the caller has them. Spectra for which they are not finite are ignored.
    """
    if means is None:
        count = spectra(band.nu[:1]).shape[1]
        means = weighted_sum(spectra, band.nu, weighting.weights(band), count)
    if band.table is None:
        return Refinement(band, True, means)
    table = _normalized(band.table)
    norm = band.weights @ weighting.reference(band.nu)

    def integrands(nu: Array) -> Array:
        g = np.empty((nu.size, means.size + 1))
        np.multiply(spectra(nu), weighting.power(nu)[:, None] / norm, out=g[:, :-1])
        g[:, -1] = weighting.reference(nu) / norm
        g[:, :-1][:, ~np.isfinite(means)] = 0
        return g

    grid = _first_grid(table, has_lines, means.size)
    edges = np.union1d(grid, table.breaks) if table.breaks.size else grid
    limits: Array = np.full(edges.size - 1, _PANEL_LIMIT)
    if has_lines:
        on_grid = np.isin(edges, grid)
        limits[on_grid[:-1] & on_grid[1:]] = _WING_LIMIT
    magnitude = np.abs(np.append(means, 1))
    affordable = _MOST_WORK // (_POINTS.size * magnitude.size)
    limit = _PANEL_LIMIT
    budget = min(_MOST_PANELS, affordable) + edges.size
    while True:
        edges, (integral, error, magnitude), budget = _sweep(
            table, integrands, edges, limits, limit, magnitude, budget
        )
        error /= np.maximum(magnitude, _SMALLEST)
        error = error[:-1] + error[-1]  # Relative errors add in a ratio.
        if not (error > _GOAL).any() or budget < edges.size or limit < _WING_LIMIT:
            break
        limits = limit = limit / 8

    refined_means = integral[:-1] / integral[-1]
    change = np.abs(refined_means - means) / np.maximum(magnitude[:-1], _SMALLEST)
    is_finite = np.isfinite(means)
    was_accurate = change + error <= TOLERANCE
    must_change = is_finite & ~was_accurate & np.isfinite(refined_means)
    is_accurate = bool(np.all(~is_finite | (error <= TOLERANCE)))
    if must_change.any():
        band = _on_panels(band, edges)
        means = np.where(must_change, refined_means, means)
    return Refinement(band, is_accurate, means)


def densely_sampled(band: Bandpass) -> Bandpass:
    """Return a band with closely spaced nodes, for a jump whose position may change."""
    if band.table is None:
        return band
    grid = _first_grid(band.table, has_lines=False, spectra=1)
    even = np.geomspace(grid[grid > 0][0], grid[-1], _DENSE_PANELS + 1)[1:-1]
    return _on_panels(band, np.unique(np.concatenate([grid, even, band.table.breaks])))


def _normalized(table: Table) -> Table:
    area = np.diff(table.nu) @ (table.response[1:] + table.response[:-1]) / 2
    return table._replace(response=table.response / area)


def _on_panels(band: Bandpass, edges: Array) -> Bandpass:
    assert band.table is not None
    panels = _rule(_normalized(band.table), edges[:-1], edges[1:])
    is_used = panels.weights != 0
    table = band.table._replace(breaks=edges)
    return Bandpass(panels.nu[is_used], panels.weights[is_used], band.nominal, table)


def trapezoid_suffices(band: Bandpass, values: Array, weighting: Weighting) -> bool:
    """Say whether spectra with no lines, given at a band's nodes, need no `refine`."""
    if band.table is None or band.nu.size < 3:
        return False
    nu = band.table.nu
    t = band.table.response
    if not np.array_equal(nu, band.nu):
        return False
    g = np.vstack([values.T * weighting.power(nu), weighting.reference(nu)])
    h = nu[1:] - nu[:-1]
    dg = g[:, 1:] - g[:, :-1]
    height = np.abs(t)
    s = dg / h
    ds = np.zeros(g.shape)
    ds[:, 1:-1] = np.abs(s[:, 1:] - s[:, :-1])
    bound = np.maximum(height[1:], height[:-1]) * h * h / 2
    error = np.maximum(ds[:, 1:], ds[:, :-1]) @ bound
    excess = dg @ (h * (t[1:] - t[:-1])) / 6
    integral = g @ band.weights * (h @ (t[1:] + t[:-1]) / 2)
    error /= np.abs(integral)
    excess /= integral
    total = np.abs(excess[:-1] - excess[-1]) + error[:-1] + error[-1]
    return bool((total <= TOLERANCE).all())


def weighted_sum(spectra: Spectra, nu: Array, weights: Array, count: int) -> Array:
    """Return the sum over nodes for each of ``count`` spectra, in bounded memory."""
    total = np.zeros(count)
    for part in _blocks(nu.size, count):
        total += np.dot(weights[part], spectra(nu[part]))
    return total


def _blocks(size: int, values_in_each: int) -> list[slice]:
    step = max(_MOST_VALUES // max(values_in_each, 1), 1)
    return [slice(start, start + step) for start in range(0, size, step)]


def _first_grid(table: Table, has_lines: bool, spectra: int) -> Array:
    """Return edges that are even in ln(nu), and those where the transmission ends."""
    transmits = (table.response[:-1] != 0) | (table.response[1:] != 0)
    transmits = np.concatenate([[False], transmits, [False]])
    ends = table.nu[transmits[:-1] != transmits[1:]]
    low, high = max(ends[0], _LOWEST * ends[-1]), ends[-1]
    span = np.log(high / low)
    count = int(span / _WIDEST_PANEL) + 1
    if has_lines:
        affordable = _SEARCHED_VALUES // (_POINTS.size * max(spectra, 1))
        count = max(count, _FEWEST_PANELS, min(affordable, _FIRST_PANELS))
    even = low * np.exp(np.arange(count) * (span / count))
    rows = table.nu[::_ROWS_PER_PANEL] if has_lines else ends
    return np.unique(np.concatenate([even, ends, rows]))


def _sweep(
    table: Table,
    integrands: Spectra,
    edges: Array,
    limits: Array,
    later_limit: float,
    magnitude: Array,
    budget: int,
) -> tuple[Array, Array, int]:
    """Bisect until each panel's E / M is within its limit, or the budget is spent.

    Return the new edges; the integral, E and M of each integrand; and what is left of
    the budget of panels. ``magnitude`` is a first guess of M. ``limits`` apply to the
    panels between ``edges``, and ``later_limit`` to those that splitting makes.
    """
    left, right = edges[:-1], edges[1:]
    sums = np.zeros((3, magnitude.size))
    _, _, summed_magnitude = sums  # a view, which follows the sums
    for level in range(_MOST_LEVELS):
        panels = _rule(table, left, right)
        budget -= left.size
        can_split = (right - left > _THINNEST * right) & (level < _MOST_LEVELS - 1)
        limits = np.where(can_split, limits, np.inf)
        is_split = np.zeros(left.size, bool)
        split_magnitude = np.zeros(magnitude.size)
        magnitude = np.maximum(magnitude, _SMALLEST)
        transmitted = np.flatnonzero(panels.bound)
        for block in _blocks(transmitted.size, _POINTS.size * magnitude.size):
            indices = transmitted[block]
            parts = _integrate_panels(integrands, panels, indices)
            _, errors, magnitudes = parts
            exceeds_limit = np.fmax.reduce(errors / magnitude, axis=1) > limits[indices]
            new_panels = 4 * (is_split.sum() + exceeds_limit.sum())
            if exceeds_limit.any() and new_panels <= budget:
                is_split[indices] = exceeds_limit
                split_magnitude += magnitudes[exceeds_limit].sum(axis=0)
                parts = parts[:, ~exceeds_limit]
            sums += parts.sum(axis=1)
        if not is_split.any():
            break
        magnitude = np.abs(summed_magnitude + split_magnitude)
        cuts = left[is_split, None] + (right - left)[is_split, None] * _QUARTERS
        cuts[:, -1] = right[is_split]
        left, right = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        limits = later_limit
        edges = np.union1d(edges, left)
    np.abs(summed_magnitude, out=summed_magnitude)
    return edges, sums, budget


def _integrate_panels(integrands: Spectra, panels: _Panels, indices: Array) -> Array:
    """Return the integral, E and M of some panels, stacked: (3, panels, integrands)."""
    g = integrands(panels.nu[indices].ravel()).reshape(indices.size, _POINTS.size, -1)
    weights = panels.weights[indices, None]
    integral = (weights @ g)[:, 0]
    residuals = _RESIDUALS @ g
    error = np.abs(residuals, out=residuals).sum(axis=1) * panels.bound[indices, None]
    magnitude = (weights @ np.abs(g, out=g))[:, 0]
    return np.array([integral, error, magnitude])


def _rule(table: Table, left: Array, right: Array) -> _Panels:
    """Find W_j from the moments of t, int t x^k dnu, with x from -1 to 1 on a panel.

    The table's rows cut the panels into cells. On each cell t is a straight line, so
    Gauss's rule is exact.
    """
    centre, half = (left + right) / 2, (right - left) / 2
    cuts = np.unique(np.concatenate([left, right, table.nu]))
    panel = np.searchsorted(left, cuts[:-1], side="right") - 1
    is_inside = (panel >= 0) & (cuts[:-1] < right[panel])
    start = cuts[:-1][is_inside]
    width = np.diff(cuts)[is_inside]
    panel = panel[is_inside]
    # Offsets from the start of a cell keep their digits, however thin it is.
    offsets = (_ROOTS[:, None] + 1) / 2 * width
    row = np.searchsorted(table.nu, start, side="right") - 1
    slope = np.diff(table.response)[row] / np.diff(table.nu)[row]
    t = table.response[row] + slope * (start - table.nu[row] + offsets)
    x = (start - left[panel] + offsets) / half[panel] - 1
    terms = np.empty((_POINTS.size, *x.shape))
    terms[0] = t * width
    for k in range(1, _POINTS.size):
        np.multiply(terms[k - 1], x, out=terms[k])
    firsts = np.searchsorted(start, left)
    moments = np.add.reduceat(_GAUSS / 2 @ terms, firsts, axis=1)
    bound = np.maximum.reduceat(np.abs(t).max(axis=0), firsts) * (2 * half)
    nu = centre[:, None] + half[:, None] * _POINTS
    return _Panels(left, right, nu, moments.T @ _LAGRANGE, bound)
