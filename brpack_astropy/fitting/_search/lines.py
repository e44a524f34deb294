"""Telling a spectral line, which stays where its user has put it, from a broad peak.

The least chi-squared may lie on a stronger line elsewhere, which is not what was asked.
A parameter v is the centre of a line if it moves a feature, so that dp/dv has both
signs, and if either

- the feature is narrow: a tenth more or less of v takes it off its own place; or
- v is a position, and not a scale: the model has a value for either sign of v, and the
  same one whether the feature is taken far to the left or far to the right.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ...models._base.spectral import has_kernel
from ...models._compounds.tree import leaves
from ...models._parameters.bounds import domain_of
from .._objective.foreign import suppress_model_errors
from .._objective.objective import Objective
from .outlines import Sampler
from .unknowns import Unknowns

_NUDGE = 1e-6  # of v, for dp/dv: less than the width of any line
_SHIFT = 0.1  # of v: ten widths of a fast wind's line, and one of the narrowest peak
_FAR = 1e6  # times v
_NEGLIGIBLE = 0.05  # of the feature's own effect


class Lines(NamedTuple):
    """Which nonlinear parameters belong to lines, with a column for each spectrum."""

    is_centre: Array
    is_placed: Array  # the centres, and the other parameters of their terms


def parameters_of_lines(sampler: Sampler, start: Array, rows: list[int]) -> Lines:
    """Test some of the nonlinear parameters, at each spectrum's start.

    The whole term stays, since a wide start would slide to the other line too. But
    between two bounds of the user's, any parameter is searched.
    """
    parameters, indices = sampler.objective.parameters, sampler.unknowns.nonlinear
    is_centre, is_placed = np.zeros((2, *start.shape[:2]), dtype=bool)
    for leaf in leaves(parameters.model):
        own = parameters.indices_of(leaf)
        open_rows = [
            row
            for row in rows
            if indices[row] in own and not has_given_range(sampler, row)
        ]
        if not has_kernel(leaf):  # none of ours has a line
            for row in open_rows:
                is_centre[row] = _is_centre(sampler, start, row)
                is_placed[open_rows] |= is_centre[row]
    return Lines(is_centre, is_placed)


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
    bounds = parameters.low[index], parameters.high[index]
    is_chosen = bounds[1] != domain_of(parameters.all[index])[1]
    return bool(np.isfinite(bounds).all() and is_chosen)


def _is_centre(sampler: Sampler, start: Array, row: int) -> Array:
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
    here, nudged, shifted, shifted_more, right, left, mirrored = np.moveaxis(
        spectra, -1, 0
    )

    def largest(values: Array) -> Array:
        return np.max(values, axis=1)

    slope, effect = nudged - here, largest(np.abs(right - here))
    up, down = largest(slope), largest(-slope)
    moves_a_feature = np.minimum(up, down) > _NEGLIGIBLE * np.maximum(up, down)
    overlap = largest(np.abs(slope * (shifted_more - shifted)))
    is_narrow = overlap < _NEGLIGIBLE * up * down
    is_position = (largest(np.abs(right - left)) < _NEGLIGIBLE * effect) & (
        largest(np.abs(mirrored - nudged)) > 1e-3 * np.maximum(up, down)
    )
    return np.any(moves_a_feature & (is_narrow | is_position), axis=0)
