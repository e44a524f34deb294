"""Free-free emission and its neighbours, for `astropy.modeling`."""

from ._bands import band_average
from ._peak import peak_frequency
from ._physical.cluster import ClusterBremsstrahlung
from ._physical.coefficients import FreeFreeAbsorption, FreeFreeEmissivity
from ._physical.column import FreeFreeSlab, FreeFreeSource
from ._physical.envelope import FreeFreeEnvelope
from ._physical.foreground import FreeFreeForeground
from ._physical.gaunt_factor import GauntFactor
from ._physical.nebula import NebularContinuum
from ._physical.screens import FreeFreePatchyScreen, FreeFreeScreen
from ._physical.sky_components import (
    CMBAnisotropy,
    SelfAbsorbedSynchrotron,
    SpinningDust,
    Synchrotron,
    ThermalDust,
)
from ._physical.wind import FreeFreeWind

__all__ = [
    "CMBAnisotropy",
    "ClusterBremsstrahlung",
    "FreeFreeAbsorption",
    "FreeFreeEmissivity",
    "FreeFreeEnvelope",
    "FreeFreeForeground",
    "FreeFreePatchyScreen",
    "FreeFreeScreen",
    "FreeFreeSlab",
    "FreeFreeSource",
    "FreeFreeWind",
    "GauntFactor",
    "NebularContinuum",
    "SelfAbsorbedSynchrotron",
    "SpinningDust",
    "Synchrotron",
    "ThermalDust",
    "band_average",
    "peak_frequency",
]
