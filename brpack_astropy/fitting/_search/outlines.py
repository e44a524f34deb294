"""Measuring how much two spectra of a model differ in shape.

The *outline* of a model, at given nonlinear parameters, is the normalised logarithmic
spectrum of each of its terms. For each column c (see ``unknowns.py``) it holds, at
`POINTS` of the data's points,

    ln max(|c| / max|c|, exp(-FLOOR)).

Only the column's shape counts, since an amplitude sets its level. The baseline has no
amplitude, so ln max|b| is added to its outline. A difference between two outlines is
thus the logarithm of the factor by which their terms differ, whatever the parameters
and their units are.

The search uses the Euclidean distance between outlines to spread its candidates
(``candidates.py``), and to say which of them are neighbours (``scan.py``).

Outlines are in float32, with the shape (terms, POINTS, spectra, sets of values).
"""

import numpy as np

from ..._core.arrays import Array
from .._objective.objective import Objective
from .._objective.parameters import with_values
from .unknowns import Unknowns

# Data seldom show a term where it has fallen to exp(-7), or a thousandth of its peak.
FLOOR = 7.0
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

        One that is the same for all spectra and sets has the shape (rows, 1, 1).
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
            peak[peak == 0] = 1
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
