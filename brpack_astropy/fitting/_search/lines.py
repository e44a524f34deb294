"""Telling a spectral line, which stays where its user has put it, from a broad peak.

The least chi-squared may lie on a stronger line elsewhere, which is not what the user
asked for. So the search does not scan a line's parameters. It recognises a line from
the predictions p alone. A parameter v is the centre of a line if it moves a feature, so
that dp/dv has both signs across the spectrum, and if either

- the feature is narrow: dp/dv at v + 0.1 |v| does not overlap dp/dv at v; or
- v is a position, and not a scale: the model has a value for either sign of v, and the
  same one whether the feature is taken far to the left or far to the right.

Starts have the shape (nonlinear parameters, spectra, 1).
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ...models._base.spectral import has_kernel
from ...models._compounds import leaves
from ...models._parameters.bounds import domain_of
from .._objective.foreign import suppress_model_errors
from .._objective.objective import Objective
from .outlines import Sampler
from .unknowns import Unknowns

# The next three are in units of |v|. The step for dp/dv is below the width of any line.
_NUDGE = 1e-6
# This shift is ten widths of a fast wind's line, but only one of the narrowest peak.
_SHIFT = 0.1
_FAR = 1e6  # a shift that takes a feature out of the data
# A change below this fraction of the feature's own counts as none. For a line these
# ratios are near 0 or near 1, so the value is not critical.
_NEGLIGIBLE = 0.05
# The model must have a value at -v, and it must differ from that at +v by more than
# this fraction of the nudge's effect. That rules out a width, whose sign is immaterial.
_LEAST_ASYMMETRY = 1e-3


class Lines(NamedTuple):
    """Which nonlinear parameters belong to lines, with a column for each spectrum."""

    is_centre: Array
    is_held: Array  # the centres, and the other nonlinear parameters of their terms


def parameters_of_lines(sampler: Sampler, start: Array, rows: list[int]) -> Lines:
    """Test some of the nonlinear parameters, at each spectrum's start.

    A line's whole term is held, because with a wide enough width it would slide to the
    other line too. But a parameter that the user has bounded on both sides is scanned.
    """
    parameters, indices = sampler.objective.parameters, sampler.unknowns.nonlinear
    is_centre, is_held = np.zeros((2, *start.shape[:2]), dtype=bool)
    for leaf in leaves(parameters.model):
        indices_of_leaf = parameters.indices_of(leaf)
        unbounded_rows = [
            row
            for row in rows
            if indices[row] in indices_of_leaf and not has_given_range(sampler, row)
        ]
        if not has_kernel(leaf):  # none of ours has a line
            for row in unbounded_rows:
                is_centre[row] = _is_centre(sampler, start, row)
                is_held[unbounded_rows] |= is_centre[row]
    return Lines(is_centre, is_held)


def find_lines(objective: Objective, unknowns: Unknowns, rows: list[int]) -> Lines:
    """Find the lines of the model's typical values, for all pixels alike."""
    parameters = objective.parameters
    if not rows or all(map(has_kernel, leaves(parameters.model))):
        return Lines(np.False_, np.False_)
    start = np.take(parameters.typical, unknowns.nonlinear)[:, None, None]
    with suppress_model_errors():
        sampler = Sampler(objective, unknowns, np.zeros(0))
        return parameters_of_lines(sampler, start, rows)


def has_given_range(sampler: Sampler, row: int) -> bool:
    """Say whether the user has bounded a nonlinear parameter on both sides."""
    parameters, index = sampler.objective.parameters, sampler.unknowns.nonlinear[row]
    low, high = parameters.low[index], parameters.high[index]
    _, end_of_domain = domain_of(parameters.all[index])
    return bool(np.isfinite([low, high]).all() and high != end_of_domain)


def _is_centre(sampler: Sampler, start: Array, row: int) -> Array:
    """Apply the tests at the top of this module to one parameter, in every term."""
    parameters, index = sampler.objective.parameters, sampler.unknowns.nonlinear[row]
    v = start[row]
    size = np.abs(v) + (v == 0)
    offsets = [0, _NUDGE, _SHIFT, _SHIFT + _NUDGE, _FAR, -_FAR]
    trials = np.hstack([v + size * offsets, -v - size * _NUDGE])
    is_allowed = (parameters.low[index] <= trials) & (trials <= parameters.high[index])
    values = np.repeat(start, trials.shape[1], axis=2)
    values[row] = np.where(is_allowed, trials, v)

    shape = len(sampler.objective.inputs), *trials.shape
    columns = [np.broadcast_to(c[: shape[0]], shape) for c in sampler.columns(values)]
    spectra = np.where(is_allowed, np.array(columns), np.nan)
    if sampler.objective.is_left_out is not None:
        spectra = np.where(sampler.objective.is_left_out[..., None], 0.0, spectra)
    by_trial = np.moveaxis(spectra, -1, 0)
    at_start, nudged, shifted, shifted_more, right, left, mirrored = by_trial

    def largest(values: Array) -> Array:
        return np.max(values, axis=1)

    slope = nudged - at_start
    effect = largest(np.abs(right - at_start))
    up, down = largest(slope), largest(-slope)
    moves_a_feature = np.minimum(up, down) > _NEGLIGIBLE * np.maximum(up, down)
    overlap = largest(np.abs(slope * (shifted_more - shifted)))
    is_narrow = overlap < _NEGLIGIBLE * up * down
    is_position = (largest(np.abs(right - left)) < _NEGLIGIBLE * effect) & (
        largest(np.abs(mirrored - nudged)) > _LEAST_ASYMMETRY * np.maximum(up, down)
    )
    return np.any(moves_a_feature & (is_narrow | is_position), axis=0)
