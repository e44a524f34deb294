"""Refining a dataset's bands until they average the model as `band_average` would.

The method is that of ``_core/refinement.py``. It is applied to the model at its start,
and again at the best fit, since a line or an edge may have moved into a band by then.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.bandpass import Bandpass, Weighting
from ..._core.refinement import refine, trapezoid_suffices
from .bands import Channels, Rule
from .foreign import exploring

Spectra = Callable[[tuple[Array, ...]], Array]  # from columns of inputs to values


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


def refined(
    passbands: list[Passband], channels: Channels, spectra: Spectra, *, has_lines: bool
) -> tuple[list[Passband], bool]:
    """Return bands that are accurate for some spectra, and whether they really are."""

    def inputs(nu: Array, rows: Array) -> tuple[Array, ...]:
        x = u.Hz.to(channels.x_unit, nu, u.spectral())
        return x[:, None], *(each[rows][:, None] for each in channels.points[1:])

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
