"""Refining a dataset's bands until they average the model as `band_average` would.

The method is that of ``_core/refinement.py``. It is applied to the model at its start,
and again at the best fit, since a line or an edge may have moved into a band by then.

On fixed nodes, the average is a staircase in the place of an edge. So if a free
parameter moves an edge, every band gets so many nodes that the stairs are below any
usual error.
"""

from collections.abc import Callable, Hashable
from functools import partial
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.bandpass import Bandpass, Weighting
from ..._core.refinement import refine, trapezoid_suffices
from .bands import Channels, Rule
from .foreign import exploring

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
    with exploring():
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
