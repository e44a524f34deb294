"""The parameters that several models have."""

import math

import astropy.units as u

from ..._core.arguments import (
    DISTANCE,
    EMISSION_MEASURE,
    FREQUENCY,
    TEMPERATURE,
    ArgumentSpec,
)
from ..._core.constants import ELECTRON_REST_KELVIN
from ..._core.domain import MAX_THETA, with_slack
from .checked import COLUMN_UNIT, CheckedParameter

SOLID_ANGLE = ArgumentSpec(
    u.sr, with_slack(0, 4 * math.pi, "from 0 to 4 pi sr"), "a solid angle"
)
# Astropy's bounds include their ends, so a parameter that must be positive has this
# lower bound. Any positive number near the least float would do.
TINY = 1e-300


def temperature_parameter(
    default: u.Quantity, usual: tuple[float, float] | None = None
) -> CheckedParameter:
    """Return an electron temperature, held in the unit of its default."""
    domain = u.Quantity([1, MAX_THETA * ELECTRON_REST_KELVIN], u.K)
    return CheckedParameter(
        TEMPERATURE,
        usual,
        default=default,
        bounds=tuple(domain.to_value(default.unit, u.temperature_energy()).tolist()),
        description=f"Electron temperature, held in {default.unit}",
    )


def emission_measure_parameter() -> CheckedParameter:
    """Return a column emission measure."""
    return CheckedParameter(
        EMISSION_MEASURE,
        default=1e3 * COLUMN_UNIT,
        min=0.0,
        description="Integral of n_e^2 along the line of sight, held in pc / cm6",
    )


def distance_parameter() -> CheckedParameter:
    """Return the distance of a source."""
    return CheckedParameter(
        DISTANCE, default=1 * u.kpc, min=TINY, description="Distance, held in kpc"
    )


def reference_frequency_parameter(default: u.Quantity) -> CheckedParameter:
    """Return the frequency at which the amplitude is given."""
    return CheckedParameter(
        FREQUENCY,
        default=default,
        fixed=True,
        min=TINY,
        description="Frequency of the amplitude, held in GHz",
    )
