"""Results that are kept while a fit varies other parameters."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .arrays import Array


class Memo:
    """Results by their arguments. An array counts by identity, so it must not change.

    Once it is closed it takes no more, and can serve any number of calls and threads.
    """

    def __init__(self) -> None:
        self._results: dict[Hashable, tuple[Any, ...]] = {}
        self.is_open = True

    def copy(self) -> "Memo":
        """Return an open memo that starts with these results."""
        memo = Memo()
        memo._results = self._results.copy()
        return memo

    def recall(self, function: Callable[..., Array], *arguments: Any) -> Array:
        """Return ``function(*arguments)``, which the caller must not change."""
        key = function, *[id(a) if type(a) is np.ndarray else a for a in arguments]
        known = self._results.get(key)
        if known is None:
            known = function(*arguments), arguments  # which keeps their identities
            if self.is_open:
                self._results[key] = known
        return known[0]

    def evaluate(
        self,
        function: Callable[..., Array],
        settings: Hashable,
        arrays: Sequence[Array],
        is_logarithm: bool,
    ) -> Array:
        """Serve a look-up that is marked as `resampled`."""
        return self.recall(function, settings, *arrays).copy()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()  # identities mean nothing in a copy
