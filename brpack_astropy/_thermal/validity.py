"""The warning for results that are well computed but physically doubtful."""

import inspect
import warnings

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning

from .._core.arguments import Operand
from .._core.blocks import evaluate
from .._core.constants import KELVIN_PER_KEV, PLASMA_HERTZ

_HOTTEST_KEV = 50.0


class PhysicalValidityWarning(AstropyUserWarning):
    """A result is numerically precise, but leaves out physics that matters there.

    Emission and absorption give this warning above kT = 50 keV, and below the plasma
    frequency when the density is known. Models do not give it while they are fitted.
    """


def warn_if_hot(kelvin: float) -> None:
    """Warn if the highest temperature is beyond where the paper trusts its result."""
    if kelvin > _HOTTEST_KEV * KELVIN_PER_KEV * (1 + 1e-12):
        _warn(
            f"At kT = {kelvin / KELVIN_PER_KEV:.4g} keV, above {_HOTTEST_KEV:g} keV, "
            "electron-electron bremsstrahlung and Coulomb corrections are large, and "
            "are not included."
        )


def warn_if_evanescent(frequency: Operand, n_e: Operand) -> None:
    """Warn if any frequency is below the plasma frequency of its own density."""
    if frequency.low < PLASMA_HERTZ * n_e.high**0.5 and np.any(
        evaluate(lambda nu, n: nu < PLASMA_HERTZ * np.sqrt(n), frequency, n_e)
    ):
        _warn(
            "A frequency is below the plasma frequency, where radiation does not "
            "propagate. Plasma dispersion is not included."
        )


def _warn(message: str) -> None:
    """Attribute the warning to the caller's line, through however many layers."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("brpack_astropy", "astropy.modeling")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PhysicalValidityWarning, stacklevel=level)
