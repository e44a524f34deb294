"""Results as a table whose columns say what they are."""

from typing import Any

import numpy as np
from astropy.table import QTable

from .entries import Entry


def make_table(
    entries: list[Entry],
    others: dict[str, Any],
    shape: tuple[int, ...],
    *,
    named: bool,
) -> QTable:
    """Return a row for each pixel, with two columns for each parameter.

    A parameter may have any name, so a column whose name is taken gets a number.
    """
    table = QTable({name: np.ravel(column) for name, column in others.items()})
    for entry in entries:
        name = entry.shown if named else entry.name
        for own_name, values, words in (
            (name, entry.values(shape), entry.description),
            (f"{name}_error", entry.errors(shape), f"error of {entry.description}"),
        ):
            column = values.ravel()
            column.info.description, column.info.meta = words, dict(entry.facts)
            place = len(table.columns) - len(others)
            table.add_column(column, place, own_name, rename_duplicate=True)
    return table
