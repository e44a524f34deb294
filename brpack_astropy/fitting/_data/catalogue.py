"""A long table of many sources, fitted as a map whose pixels are the sources.

The table's columns have the shape (rows,). A block gathers the rows of some sources
into arrays of shape (rows of its longest source, sources), padded with NaN. Sources of
similar lengths go together, so that little time is spent on padding.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..._core.arrays import Array
from .alignment import align
from .batches import take
from .containers import is_list
from .dataset import naming
from .labels import Labels, number_labels, read_labels
from .measurements import Measurements
from .pixels import Pixels, Points, gather_blocks
from .record import Record
from .warning import warn

# The most points of padding in one block. Fitting this many points takes about as long
# as starting another block, so the value affects only the speed. With one source of 200
# rows among a thousand of 5 rows, the limit saves 40% of the time.
_MOST_PADDING = 10_000


class _Index(NamedTuple):
    """Where each source's rows are in one dataset."""

    rows: Array  # the row numbers, sorted by source
    firsts: Array  # where each source starts in ``rows``
    counts: Array  # how many rows each source has

    def rows_of(self, sources: Array) -> Array:
        """Return a column of rows for each source, padded with -1."""
        places = np.arange(self.counts[sources].max(initial=1))[:, None]
        rows = self.rows.take(self.firsts[sources] + places, mode="clip")
        return np.where(places < self.counts[sources], rows, -1)


@dataclass(frozen=True)
class Catalogue:
    """The counterpart of `Map` for a table. Its points have one axis, of rows."""

    pixels: Pixels
    indices: list[_Index]
    kinds: Array  # sources go into one block only if these are the same

    @classmethod
    def of(
        cls,
        pixels: Pixels,
        parts: list[Measurements],
        owners: list[Array],
        count: int,
        *,
        can_pad: bool,
    ) -> Self:
        """Index the rows, given the number of each row's source in each part.

        Unless ``can_pad``, the sources of a block all have the same number of rows.
        """
        indices = []
        for source_of_row in owners:
            counts = np.bincount(source_of_row, minlength=count)
            rows = np.argsort(source_of_row, kind="stable")
            indices.append(_Index(rows, np.cumsum(counts) - counts, counts))
        kinds = _kinds(parts, indices)
        if not can_pad:
            keys = np.transpose([kinds, *(index.counts for index in indices)])
            _, kinds = np.unique(keys, axis=0, return_inverse=True)
            kinds = kinds.ravel()
        return cls(pixels, indices, kinds)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.kinds.shape

    def with_arrays(self, **arrays: Any) -> Self:
        return replace(self, pixels=self.pixels._replace(**arrays))

    def subset(self, sources: Array) -> "Catalogue":
        selected = take(self.pixels._replace(points=[]), sources)
        indices = [
            _Index(i.rows, i.firsts[sources], i.counts[sources]) for i in self.indices
        ]
        return Catalogue(
            selected._replace(points=self.pixels.points), indices, self.kinds[sources]
        )

    def run(
        self, task: Callable[[Pixels], Any], size: int, progress: bool = False
    ) -> Any:
        blocks = ((sources, self.block(sources)) for sources in self._groups(size))
        return gather_blocks(task, blocks, self.shape[0], progress)

    def block(self, sources: Array) -> Pixels:
        """Return some sources as a batch. The shorter ones are padded with NaN."""
        points = []
        for (data, *others, _), index in zip(
            self.pixels.points, self.indices, strict=True
        ):
            rows = index.rows_of(sources)
            gathered = (
                None if each is None else np.broadcast_to(each, data.shape)[rows]
                for each in others
            )
            points.append(
                Points._make([np.where(rows < 0, np.nan, data[rows]), *gathered, rows])
            )
        return take(self.pixels._replace(points=[]), sources)._replace(points=points)

    def _groups(self, size: int) -> Iterator[Array]:
        """Yield sources of one kind and similar lengths, from the longest down."""
        lengths = np.sum([index.counts for index in self.indices], axis=0)
        order = np.lexsort([-lengths, self.kinds])
        for remaining in np.split(
            order, np.flatnonzero(np.diff(self.kinds[order])) + 1
        ):
            while remaining.size:
                most_sources = max(1, size // lengths[remaining[0]])
                sizes = lengths[remaining[:most_sources]]
                padding = np.cumsum(sizes[0] - sizes)
                count = np.count_nonzero(padding <= _MOST_PADDING)
                yield remaining[:count]
                remaining = remaining[count:]


def read_sources(by: Any, parts: list[Measurements]) -> tuple[Labels, list[Array]]:
    """Return the sources, and the number of each row's source in each part."""
    datasets = {part.name: part for part in parts}
    is_nested = is_list(by) and len(by) == len(datasets) and np.ndim(by[0]) == 1
    if len(datasets) > 1 and not is_nested:
        raise ValueError(
            f"by must be a list, with labels for each of the datasets {list(datasets)}"
        )
    columns = []
    for part, column in zip(datasets.values(), by if is_nested else [by], strict=True):
        with naming(part.name):
            columns.append(_labels_of_rows(part, column))
    labels, numbers = number_labels(columns)
    _warn_of_blank_text(labels)
    of_dataset = dict(zip(datasets, numbers, strict=True))
    return labels, [of_dataset[part.name][part.rows] for part in parts]


def _warn_of_blank_text(labels: Labels) -> None:
    names = labels.values
    is_text = isinstance(names, np.ndarray) and names.dtype.kind == "U"
    if is_text and np.any(np.char.strip(names) == ""):
        warn(
            "by is empty text in some rows, which are fitted together as one source. "
            "If they are one, give it a name. If not, leave out those rows."
        )


def _labels_of_rows(part: Measurements, column: Any) -> Record:
    if part.data.ndim != 1:
        raise ValueError(
            "a catalogue needs one row for each point, each with its frequency; got "
            f"data of shape {part.data.shape}. To fit each spectrum of an array, leave "
            "out by."
        )
    if part.covariance is not None:
        raise ValueError(
            "a catalogue can have no covariance: for an uncertain calibration, give "
            "its Dataset a gain"
        )
    record = read_labels("by", column)
    rows = part.grid.rows
    if record.grid.shape != rows.shape:
        raise ValueError(
            f"by must have a label for each of the {rows.shape[0]} rows, as a table's "
            f"column does; got shape {record.grid.shape}"
        )
    if record.mask.any():
        raise ValueError(
            f"by has no label in row {record.mask.argmax()} (counting from 0): give it "
            "one, or leave out such rows"
        )
    alignment = align("by", record.grid, rows)
    part.grid.warn_if_data_stay(record, alignment)
    return replace(record, values=alignment(record.values))


def _kinds(parts: list[Measurements], indices: list[_Index]) -> Array:
    """Give sources the same number if their bands and inputs are the same.

    Only the parts that have bands are compared.
    """
    count = len(indices[0].counts)
    banded = [(p, i) for p, i in zip(parts, indices, strict=True) if p.bands]

    def signature(source: int) -> tuple[Any, ...]:
        return tuple(
            (k, id(part.bands.get(row)), *(x[row] for x in part.inputs))
            for k, (part, index) in enumerate(banded)
            for row in index.rows[index.firsts[source] :][: index.counts[source]]
        )

    kinds: dict[Any, int] = {}
    numbers = [kinds.setdefault(signature(s), len(kinds)) for s in range(count)]
    return np.array(numbers, dtype=int)
