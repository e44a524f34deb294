"""Free-free radiation, with Quantities in and Quantities out."""

import importlib
from typing import Any

from ._thermal.free_free.emission import (
    absorption_coefficient,
    cooling_rate,
    emissivity,
    photon_production_rate,
)
from ._thermal.free_free.slab import brightness_temperature, intensity, optical_depth
from ._thermal.gaunt_factors.single_electron import cross_section, electron_gaunt_factor
from ._thermal.gaunt_factors.thermal import (
    gaunt_factor,
    maxwellian_normalization,
    total_gaunt_factor,
)
from ._thermal.plasma.ions import ion_preset
from ._thermal.rays.functions import ray_brightness_temperature, ray_intensity
from ._thermal.recombination.diagnostics import (
    emission_measure_from_halpha,
    ionizing_photon_rate,
)
from ._thermal.recombination.emissivities import (
    free_bound_emissivity,
    two_photon_emissivity,
)
from ._thermal.validity import PhysicalValidityWarning
from .tables import TableError

__version__ = "0.4.0"

__all__ = [
    "PhysicalValidityWarning",
    "TableError",
    "absorption_coefficient",
    "brightness_temperature",
    "cooling_rate",
    "cross_section",
    "electron_gaunt_factor",
    "emission_measure_from_halpha",
    "emissivity",
    "free_bound_emissivity",
    "gaunt_factor",
    "intensity",
    "ion_preset",
    "ionizing_photon_rate",
    "maxwellian_normalization",
    "optical_depth",
    "photon_production_rate",
    "ray_brightness_temperature",
    "ray_intensity",
    "total_gaunt_factor",
    "two_photon_emissivity",
]


def __getattr__(name: str) -> Any:
    # These load on first use: astropy.modeling alone takes longer than all the rest.
    if name in ("chunked", "fitting", "models", "nonthermal"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
