"""Free-free emission and its neighbours, for `astropy.modeling`."""

from ._bandpass import band_average
from ._cluster import ClusterBremsstrahlung
from ._column import FreeFreeSlab, FreeFreeSource
from ._components import CMBAnisotropy, SpinningDust, Synchrotron, ThermalDust
from ._envelope import FreeFreeEnvelope
from ._foreground import FreeFreeForeground
from ._local import FreeFreeAbsorption, FreeFreeEmissivity, GauntFactor
from ._peak import peak_frequency
from ._screens import FreeFreePatchyScreen, FreeFreeScreen
from ._wind import FreeFreeWind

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
    "peak_frequency",
]
