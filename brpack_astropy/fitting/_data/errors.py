"""Reading the errors: those given, or those that the data's containers bring."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .containers import is_list, like_items_of, read
from .data_grid import DataGrid
from .record import Grid, Record

_SIDES = {"lower_error": -1, "upper_error": 1}


class Errors(NamedTuple):
    """One argument's errors, with frequency first."""

    name: str
    values: Array
    units: list[Any]  # one for all, or one for each row

    @property
    def side(self) -> int:
        """-1 if they reach down from the data, 1 if up, and 0 if both ways."""
        return _SIDES.get(self.name, 0)


def read_errors(data: Record, error: Any, lower: Any, upper: Any) -> list[Record]:
    """Return no errors, those of both sides at once, or the lower and the upper."""
    if lower is None and upper is None:
        record = _read_equal_errors(like_items_of(data, "error", error), data)
        return [] if record is None else [record]
    if error is not None:
        raise TypeError("give either error, or lower_error and upper_error")
    if lower is None or upper is None:
        raise TypeError("lower_error and upper_error must be given together")
    sides = zip(_SIDES, (lower, upper), strict=True)
    return [read(name, like_items_of(data, name, given)) for name, given in sides]


def _read_equal_errors(error: Any, data: Record) -> Record | None:
    """Read the errors. None means the data's own, as a whole or as an item."""
    if error is None:
        return _uncertainty_of(data)
    if is_list(error) and any(each is None for each in error):
        if (len(error),) != data.grid.shape[:1]:
            raise ValueError(
                "a list of errors with None needs an item for each of the data's; "
                f"got {len(error)} for data of shape {data.grid.shape}"
            )
        error = [
            _uncertainty_of_item(data, k) if each is None else each
            for k, each in enumerate(error)
        ]
    return read("error", error)


def _uncertainty_of_item(data: Record, number: int) -> Any:
    is_listed = isinstance(data.uncertainty, list)
    own = data.uncertainty[number] if is_listed else data.uncertainty
    if own is None:
        raise TypeError(
            f"item {number} of error (counting from 0) is None, but that item of the "
            "data has no uncertainty of its own: give its error, or NaN to leave it out"
        )
    if is_listed:
        return own
    whole = read("the data's uncertainty", own)
    values = np.broadcast_to(whole.numbers(), data.grid.shape)[number]
    return Record(whole.name, values, Grid.plain(values.shape), whole.unit)


def _uncertainty_of(data: Record) -> Record | None:
    """Read the errors that the data's container brings, or those of a list's items."""
    own = data.uncertainty
    if isinstance(own, list):
        lacking = [k for k, each in enumerate(own) if each is None]
        if len(lacking) == len(own):
            return None
        if lacking:
            raise ValueError(
                f"the items {lacking} of data (counting from 0) have no uncertainty, "
                "but the others do: give them one, or pass error=... for all"
            )
    return None if own is None else read("the data's uncertainty", own)


def line_up_errors(error: Record, grid: DataGrid) -> Errors:
    if len(set(error.item_units)) > 1:
        items = np.arange(len(error.item_units)).reshape(-1, *[1] * (error.ndim - 1))
        values, items = grid.line_up(error, error.numbers(), items)
        if items.size == len(items):  # the list runs along frequency
            units = [error.item_units[k] for k in items.ravel()]
            return Errors(error.name, values, units)
        error = error.in_one_unit([])
    return Errors(error.name, grid.line_up(error, error.numbers())[0], [error.unit])
