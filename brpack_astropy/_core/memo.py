"""A cache for the parts of a model that do not change while a fit varies the rest.

It makes the fit of a map 1.3 times as fast, and a likelihood with a fixed temperature
twice as fast.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .arrays import Array


class Memo:
    """The results of function calls, stored under their arguments.

    An array is recognised by its identity and not its values, so it must not be
    changed. Once ``is_open`` is set to False nothing more is stored, so the memo no
    longer grows, and threads can share it.
    """

    def __init__(self) -> None:
        self._results: dict[Hashable, tuple[Array, tuple[Any, ...]]] = {}
        self.is_open = True

    def copy(self) -> "Memo":
        """Return an open memo that starts with these results."""
        memo = Memo()
        memo._results = self._results.copy()
        return memo

    def recall(self, function: Callable[..., Array], *arguments: Any) -> Array:
        """Return ``function(*arguments)``, which the caller must not change."""
        key = function, *[id(a) if type(a) is np.ndarray else a for a in arguments]
        entry = self._results.get(key)
        if entry is None:
            # The arguments are kept alive, so that no other array can take their ids.
            entry = function(*arguments), arguments
            if self.is_open:
                self._results[key] = entry
        result, _ = entry
        return result

    def evaluate(
        self,
        function: Callable[..., Array],
        settings: Hashable,
        arrays: Sequence[Array],
        is_logarithm: bool,
    ) -> Array:
        """Recall a `resampled` function's result, as a copy that may be changed."""
        return self.recall(function, settings, *arrays).copy()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()  # A pickle is empty, since its arrays would have new ids.
