"""The warning that every stage of a fit can give."""

from astropy.utils.exceptions import AstropyUserWarning

from ..._core.warning import warn_caller


class FitWarning(AstropyUserWarning):
    """A fit's result is doubtful, or its input may not mean what was intended."""


def warn(message: str) -> None:
    """Give a `FitWarning`."""
    warn_caller(message, FitWarning)
