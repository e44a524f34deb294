"""Free-free emission and its neighbours, for `astropy.modeling`."""

from ._bandpass import band_average
from ._cluster import ClusterBremsstrahlung
from ._column import FreeFreePatchyScreen, FreeFreeScreen, FreeFreeSlab, FreeFreeSource
from ._components import CMBAnisotropy, SpinningDust, Synchrotron, ThermalDust
from ._foreground import FreeFreeForeground
from ._gradients import FreeFreeEnvelope, FreeFreeWind
from ._local import FreeFreeAbsorption, FreeFreeEmissivity, GauntFactor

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
    "SpinningDust",
    "Synchrotron",
    "ThermalDust",
    "band_average",
]
