"""Noticing one time that two formats have rounded differently."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..._core.arrays import Array
from .warning import warn

_ROUNDING = 1.0  # in seconds: of a date without decimals, or of an MJD with five
_DAY = 86400.0


def warn_of_split_epochs(
    name: str, columns: Sequence[Array], formats: Sequence[Hashable]
) -> None:
    """Warn of neighbouring times that nearly agree, and were never in one format.

    The columns hold NumPy's dates, or Julian dates in two parts. Such times are not
    merged, because nothing tells how far they were rounded.
    """
    if len(set(formats)) < 2:
        return
    times, numbers = np.unique(np.concatenate(columns), return_inverse=True)
    kinds = list(dict.fromkeys(formats))
    kind_of = np.repeat(list(map(kinds.index, formats)), list(map(len, columns)))
    is_given = np.zeros((len(times), len(kinds)), dtype=bool)
    is_given[numbers, kind_of] = True
    if times.dtype.names:
        gaps = (np.diff(times["day"]) + np.diff(times["fraction"])) * _DAY
    else:
        gaps = np.diff(times) / np.timedelta64(1, "s")
    is_split = (gaps <= _ROUNDING) & ~(is_given[1:] & is_given[:-1]).any(axis=1)
    if is_split.any():
        k = is_split.argmax()
        first, second = (kinds[row.argmax()] for row in is_given[k : k + 2])
        warn(
            f"Two times in {name}, given as {first} and as {second}, are only "
            f"{gaps[k]:.2g} s apart. They count as two labels. If they are one epoch, "
            "give it the same value in the same format."
        )
