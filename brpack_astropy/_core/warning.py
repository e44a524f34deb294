"""Warnings that point to the user's line."""

import inspect
import warnings


def warn_caller(message: str, category: type[Warning]) -> None:
    """Attribute a warning to the caller's line, through however many layers."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("brpack_astropy", "astropy.modeling")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
