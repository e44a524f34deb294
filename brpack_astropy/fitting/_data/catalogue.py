"""A long table of many sources, as a map whose pixels each have their own rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..._core.arrays import Array, split_mask
from .batches import take
from .containers import is_list
from .dataset import naming
from .measurements import Measurements
from .pixels import Pixels, Points, gather_blocks


class Labels(NamedTuple):
    """The sources, in order, and the name of their column."""

    values: Array
    name: str


class _Index(NamedTuple):
    """Where each source's rows are in one dataset."""

    rows: Array  # sorted by source
    firsts: Array  # each source's place in those
    counts: Array

    def rows_of(self, sources: Array) -> Array:
        """Return a column of rows for each source, padded with -1."""
        places = np.arange(self.counts[sources].max(initial=1))[:, None]
        rows = self.rows.take(self.firsts[sources] + places, mode="clip")
        return np.where(places < self.counts[sources], rows, -1)


@dataclass(frozen=True)
class Catalogue:
    """A layout like `Map`. Its points have one axis, of rows."""

    pixels: Pixels
    indices: list[_Index]
    kinds: Array  # sources with bands go into one block only if these are the same

    @classmethod
    def of(
        cls, pixels: Pixels, parts: list[Measurements], owners: list[Array], count: int
    ) -> Self:
        """Index the rows, given the number of each row's source in each part."""
        indices = []
        for own in owners:
            counts = np.bincount(own, minlength=count)
            rows = np.argsort(own, kind="stable")
            indices.append(_Index(rows, np.cumsum(counts) - counts, counts))
        return cls(pixels, indices, _kinds(parts, indices))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.kinds.shape

    def with_arrays(self, **arrays: Any) -> Self:
        return replace(self, pixels=self.pixels._replace(**arrays))

    def subset(self, sources: Array) -> "Catalogue":
        own = take(self.pixels._replace(points=[]), sources)
        indices = [
            _Index(i.rows, i.firsts[sources], i.counts[sources]) for i in self.indices
        ]
        return Catalogue(
            own._replace(points=self.pixels.points), indices, self.kinds[sources]
        )

    def run(
        self, task: Callable[[Pixels], Any], size: int, progress: bool = False
    ) -> Any:
        blocks = ((sources, self.block(sources)) for sources in self._groups(size))
        return gather_blocks(task, blocks, self.shape[0], progress)

    def block(self, sources: Array) -> Pixels:
        """Return some sources as a batch. The shorter ones are padded with NaN."""
        points = []
        for (data, error, limits, _), index in zip(
            self.pixels.points, self.indices, strict=True
        ):
            rows = index.rows_of(sources)
            error, limits = (
                None if each is None else np.broadcast_to(each, data.shape)[rows]
                for each in (error, limits)
            )
            points.append(
                Points(np.where(rows < 0, np.nan, data[rows]), error, limits, rows)
            )
        return take(self.pixels._replace(points=[]), sources)._replace(points=points)

    def _groups(self, size: int) -> Iterator[Array]:
        """Yield sources of lengths within a factor of two, so little is padded."""
        lengths = np.sum([index.counts for index in self.indices], axis=0)
        keys = np.transpose([self.kinds, np.frexp(lengths)[1]])
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        order = np.lexsort([lengths, groups])
        for sources in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            most = max(1, size // int(lengths[sources[-1]]))
            yield from np.split(sources, range(most, sources.size, most))


def read_labels(by: Any, parts: list[Measurements]) -> tuple[Labels, list[Array]]:
    """Return the sources, and the number of each row's source in each part."""
    datasets = list(dict.fromkeys(part.name for part in parts))
    is_nested = is_list(by) and len(by) == len(datasets) and np.ndim(by[0]) == 1
    if len(datasets) > 1 and not is_nested:
        raise ValueError(
            f"by must be a list, with labels for each of the datasets {datasets}"
        )
    columns = dict(zip(datasets, by if is_nested else [by], strict=True))
    own = []
    for part in parts:
        with naming(part.name):
            total = sum(len(each.data) for each in parts if each.name == part.name)
            own.append(_labels_of(part, columns[part.name], total))
    merged = np.concatenate(own)
    if merged.tolist() != [label for each in own for label in each.tolist()]:
        types = sorted({str(each.dtype) for each in own})
        raise TypeError(f"the labels in by must have one type; got {types}")
    values, numbers = np.unique(merged, return_inverse=True)
    name = getattr(columns[datasets[0]], "name", None)
    ends = np.cumsum([len(each) for each in own])[:-1]
    return Labels(values, str(name or "label")), np.split(numbers, ends)


def _labels_of(part: Measurements, column: Any, total: int) -> Array:
    if part.data.ndim != 1 or part.covariance is not None:
        raise ValueError(
            "a catalogue needs one row for each point, each with its frequency, and no "
            "covariance: for an uncertain calibration, give its Dataset a gain"
        )
    given, mask = split_mask(column)
    labels = np.asarray(given)
    if labels.shape != (total,):
        raise ValueError(
            f"by must have a label for each of the {total} rows, as a table's column "
            f"does; got shape {labels.shape}"
        )
    is_blank = (labels != labels) | (False if mask is None else mask)
    if is_blank.any():
        raise ValueError(
            f"by has no label in row {is_blank.argmax()} (counting from 0)"
        )
    labels = labels[part.first_row :][: len(part.data)]
    if labels.dtype.kind in "SUO":
        return np.char.rstrip(labels.astype(str), " ")  # FITS pads text with blanks
    return labels


def _kinds(parts: list[Measurements], indices: list[_Index]) -> Array:
    """Number the sources by their inputs and bands, in the parts that have bands."""
    count = len(indices[0].counts)
    banded = [(p, i) for p, i in zip(parts, indices, strict=True) if p.bands]
    if not banded:
        return np.zeros(count, dtype=int)

    def signature(source: int) -> tuple[Any, ...]:
        return tuple(
            (k, id(part.bands.get(row)), *(x[row] for x in part.inputs))
            for k, (part, index) in enumerate(banded)
            for row in index.rows[index.firsts[source] :][: index.counts[source]]
        )

    kinds: dict[Any, int] = {}
    return np.array([kinds.setdefault(signature(s), len(kinds)) for s in range(count)])
