"""The one place where arrays are lined up with each other.

Axes are paired by name if both arrays name them, and otherwise as NumPy broadcasts.
Along each pair, values are paired by their coordinates only on firm evidence:

- coordinates of the same name that overlap;
- a named pandas index, or one of text or dates, that holds the labels;
- a coordinate whose values are the frequencies, if it has a spectral name or is an
  index with a unit or without a name. Whole numbers need a unit.

A partial overlap of the first two kinds is refused, unless neither coordinate is an
index. Without firm evidence, values are paired by position, with a warning if something
hints at another pairing. Row numbers are such a hint. They pick sources or pixels only
if the lengths rule out position.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from .headers import offset_on_the_sky
from .pairing import is_same_axis, order_along
from .record import CHANNEL_KEYS, FREQUENCY_GIVEN, Axis, Grid
from .warning import warn


class Alignment(NamedTuple):
    """How to give an array the axes and the order of a grid."""

    places: Sequence[int]  # of each of its axes, among the grid's
    orders: Sequence[Array | None]  # the indices to take along each, if any
    ndim: int  # of the grid

    @property
    def moves_values(self) -> bool:
        is_turned = list(self.places) != sorted(self.places)
        return is_turned or any(order is not None for order in self.orders)

    def __call__(self, array: Array, leading: int = 0) -> Array:
        """Rearrange an array, but for some leading axes. It may have lengths of one."""
        for axis, order in enumerate(self.orders, leading):
            if order is not None and array.shape[axis] > 1:
                array = np.take(array, order, axis)
        array = array.transpose([*range(leading), *leading + np.argsort(self.places)])
        own = (slice(None) if k in self.places else None for k in range(self.ndim))
        return array[(*[slice(None)] * leading, *own, ...)]


def leading_grid(grids: Sequence[Grid]) -> int:
    """Return the place of the first of the largest maps that names its axes."""
    ranks = [
        (len(g.shape), 1 not in g.shape, any(a.keys for a in g.axes)) for g in grids
    ]
    return ranks.index(max(ranks))


def common_grid(grids: Sequence[Grid]) -> Grid:
    """Return the leading grid, with what the others say of the sky."""
    return grids[leading_grid(grids)]._replace(
        sky=next((g.sky for g in grids if g.sky is not None), None),
        stokes=frozenset().union(*(g.stokes for g in grids)),
    )


def align(
    name: str,
    own: Grid,
    grid: Grid,
    places: Sequence[int] | None = None,
    *,
    is_whole: bool = False,
    allowed: str = "a map",
    other: str = "the data",
) -> Alignment:
    """Line an array up with a grid, to which it must then broadcast.

    ``places`` pairs the axes, in place of their names. If ``is_whole``, the array may
    hold nothing beyond the grid. Messages call the grid's owner ``other``.
    """
    mismatch = ValueError(
        f"{name} must be {allowed} like {other}'s of shape {grid.shape}, "
        f"with the same pixels; got shape {own.shape}"
    )
    if len(own.shape) > len(grid.shape):
        raise mismatch
    if places is None:
        places = _places_by_name(name, own.axes, grid.axes, other)
    orders = []
    for axis, length, place in zip(own.axes, own.shape, places, strict=True):
        # An axis of length one only says where an image is. But a single value with a
        # label, such as one source's prior, must not pass for that of other labels.
        is_position = length == 1 and (
            axis.coordinates.keys() <= set(CHANNEL_KEYS)
            or (is_whole and grid.shape[place] == 1)
        )
        wanted = grid.axes[place]
        are_rows = FREQUENCY_GIVEN in wanted.coordinates
        order = (
            None if is_position else order_along(name, axis, wanted, are_rows, other)
        )
        if (order is None or is_whole) and length not in (1, grid.shape[place]):
            raise mismatch
        orders.append(order)
    _compare_skies(name, own, grid)
    return Alignment(places, orders, len(grid.shape))


def _places_by_name(
    name: str, own: Sequence[Axis], others: Sequence[Axis], other: str
) -> list[int]:
    """Pair the axes that share a name, and then the rest from the last."""
    places: dict[int, int] = {}
    left = list(range(len(others)))
    for k, axis in enumerate(own):
        if same := [place for place in left if is_same_axis(axis, others[place])]:
            places[k] = left.pop(left.index(same[0]))
    unpaired = [k for k in range(len(own)) if k not in places]
    places |= zip(unpaired[::-1], left[::-1], strict=False)
    if any(own[k].name and others[places[k]].name for k in unpaired):
        names = [[axis.name for axis in each] for each in (own, others)]
        message = f"{name} has the axes {names[0]}, but {other}'s are {names[1]}"
        if len(own) < len(others):
            raise ValueError(f"{message}: rename them")
        warn(f"{message}. They are paired by position: rename them to be sure.")
    return [places[k] for k in range(len(own))]


def _compare_skies(name: str, own: Grid, grid: Grid) -> None:
    if own.sky is None or grid.sky is None:
        return
    offset = offset_on_the_sky(own.sky, grid.sky, own.shape)
    if offset > 0.5:  # where another pixel is the nearest
        distance = f"up to {offset:.2g} pixels" if offset < np.inf else "far"
        warn(
            f"By its WCS, {name} lies {distance} from the other maps. "
            "They are paired pixel by pixel all the same, so reproject them first."
        )
