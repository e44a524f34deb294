"""Warnings that point to the user's line, and filters that act on one thread alone."""

import inspect
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any


def warn_caller(message: str, category: type[Warning]) -> None:
    """Attribute a warning to the caller's line, through however many layers."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("brpack_astropy", "astropy.modeling")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def ignoring_warnings() -> AbstractContextManager[None]:
    """Ignore every warning that this thread gives within the context."""
    return _ignoring(lambda message: True)


def ignoring_repeats() -> AbstractContextManager[None]:
    """Let each message that this thread gives within the context through only once."""
    seen: set[str] = set()

    def is_repeat(message: str) -> bool:
        if message in seen:
            return True
        seen.add(message)
        return False

    return _ignoring(is_repeat)


@contextmanager
def recording_warnings() -> Iterator[list[str]]:
    """Collect the messages that this thread gives within the context, and show none."""
    messages: list[str] = []

    def record(message: str) -> bool:
        messages.append(message)
        return True

    with _ignoring(record):
        yield messages


class _ThreadPattern(threading.local):
    """An object with a ``match`` method, in place of a filter's regular expression.

    The thread that adds the filter sets ``match``. Other threads see the default, which
    matches nothing.
    """

    # The default is a built-in function. One written in Python would let another thread
    # run, and change the list of filters while this one is going through it.
    match: Callable[[str], bool] = frozenset[str]().__contains__


@contextmanager
def _ignoring(matches: Callable[[str], bool]) -> Iterator[None]:
    """Add one filter, and take it out again.

    `warnings.catch_warnings` would swap the whole list, which all threads share.
    """
    pattern = _ThreadPattern()
    pattern.match = matches
    entry = "ignore", pattern, Warning, None, 0
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        del pattern.match  # another thread may have copied the list meanwhile
        with suppress(ValueError):  # or have emptied it
            filters.remove(entry)
