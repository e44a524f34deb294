"""The warning for results that are well computed but physically doubtful."""

from contextvars import ContextVar
from typing import Self

from astropy.utils.exceptions import AstropyUserWarning

from .._core.arguments import CheckedArray
from .._core.constants import KELVIN_PER_KEV
from .._core.warning import warn_caller

# Physics that is left out gives a warning if it would change a result by more than this
# fraction. It is a convention, which the manual and the messages state.
TOLERANCE = 0.02
# A value on a limit must not warn because the conversion of its unit rounded it. This
# is some thousands of rounding errors.
ROUNDING = 1e-12


class PhysicalValidityWarning(AstropyUserWarning):
    """A result is numerically precise, but leaves out physics that matters there.

    Emission and absorption give this warning above kT = 50 keV (300 keV with
    ``electron_electron=True``), and near the plasma frequency when the density is
    known. :ref:`The manual <left-out>` lists every case. A fit's trial steps give none.
    """


_withheld: ContextVar[list[str] | None] = ContextVar("withheld", default=None)


class WithheldWarnings(list[str]):
    """Within this context, the messages of this thread are collected and do not warn.

    `warnings.catch_warnings` would change the filters of all other threads too.
    """

    def __enter__(self) -> Self:
        self._token = _withheld.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _withheld.reset(self._token)


def warn_above(kev: float, temperature: float, what_is_missing: str) -> None:
    """Warn if a temperature is above the one at which some physics starts to matter."""
    kT = temperature / KELVIN_PER_KEV
    if kT > kev * (1 + ROUNDING):
        warn(f"At kT = {kT:.4g} keV, above {kev:g} keV, {what_is_missing}.")


def warn_if_outside(
    temperature: CheckedArray, low: float, high: float, what: str
) -> None:
    """Warn if any temperature is outside the range in which something holds."""
    is_too_cold = temperature.low < low * (1 - ROUNDING)
    is_too_hot = temperature.high > high * (1 + ROUNDING)
    if is_too_cold or is_too_hot:
        worst = temperature.low if temperature.low < low else temperature.high
        warn(f"{worst:.4g} K is outside {low:g} to {high:g} K, where {what} hold.")


def warn(message: str) -> None:
    """Give the warning, unless it is being withheld."""
    if (messages := _withheld.get()) is None:
        warn_caller(message, PhysicalValidityWarning)
    else:
        messages.append(message)
