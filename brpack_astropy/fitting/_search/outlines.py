"""The outline of a model's spectra: a short vector that says what they look like.

For each column c (see ``unknowns.py``) it holds, at some of the data's points,

    ln max(|c| / max|c|, exp(-FLOOR)),

so that only the column's shape counts: an amplitude sets its level. For the baseline
the level is added again. The distance between two outlines is thus about the factor by
which the terms of two models differ, whatever their parameters and units are.
"""

import numpy as np

from ..._core.arrays import Array
from .._objective.objective import Objective
from .._objective.parameters import with_values
from .unknowns import Unknowns

FLOOR = 7.0  # a term is seldom seen where it has fallen to a thousandth
POINTS = 24  # enough to place a turnover within a third of an e-fold, in three decades


class Sampler:
    """Evaluates the model of each of a batch of spectra at several sets of values.

    Values have the shape (nonlinear parameters, spectra, sets). ``terms`` are those
    that make up an outline, with 0 for the baseline and 1 for the first column.
    """

    def __init__(self, objective: Objective, unknowns: Unknowns, terms: Array) -> None:
        self.objective, self.unknowns, self.terms = objective, unknowns, terms
        self._rows = _even_rows(objective)

    def columns(self, values: Array) -> list[Array]:
        """Return the baseline and the columns, of shape (rows, spectra, sets).

        Those that do not vary have lengths of one.
        """
        _, spectra, sets = values.shape
        model = self.objective.without_data().take(np.arange(spectra).repeat(sets))
        flat = values.reshape(len(values), -1)
        every = with_values(model.values, self.unknowns.nonlinear, flat)
        baseline, columns = self.unknowns.columns(model, every, model.new_memo())
        return [
            each[..., None] if each.shape[1] == 1 else each.reshape(-1, spectra, sets)
            for each in (baseline, *columns)
        ]

    def parts(self, values: Array) -> list[slice]:
        """Cut the sets into parts whose columns take little memory."""
        step = max(1, 4 * self.objective.batch_size // values.shape[1])
        return [slice(k, k + step) for k in range(0, values.shape[2], step)]

    def outlines(self, values: Array) -> Array:
        """Return the outlines, with the shape (terms, points, spectra, sets)."""
        parts = (values[..., part] for part in self.parts(values))
        outlines = [
            self.outlines_of(self.columns(each), each.shape[1:]) for each in parts
        ]
        return np.concatenate(outlines, axis=-1)

    def outlines_of(self, columns: list[Array], shape: tuple[int, ...]) -> Array:
        """Return the outlines of a baseline and columns, with NaN for no value."""
        outlines = np.empty((len(self.terms), POINTS, *shape), dtype=np.float32)
        for outline, term in zip(outlines, self.terms, strict=True):
            column = columns[term]
            size = np.abs(column[self._rows, np.arange(column.shape[1])])
            peak = size.max(axis=0)
            peak += peak == 0
            np.divide(size, peak, out=outline, casting="same_kind")
            np.log(np.maximum(outline, np.exp(-FLOOR), out=outline), out=outline)
            if term == 0:
                outline += np.log(peak)
        return outlines


def _even_rows(objective: Objective) -> Array:
    """Choose rows evenly among those that each spectrum uses, in rising order."""
    x, is_left_out = objective.inputs, objective.is_left_out
    if is_left_out is not None:
        x = np.where(is_left_out, np.nan, x)
    counts = np.count_nonzero(~np.isnan(x), axis=0)
    places = np.rint(np.linspace(0, 1, POINTS)[:, None] * (counts - 1)).astype(int)
    return np.take_along_axis(np.argsort(x, axis=0, kind="stable"), places, axis=0)
