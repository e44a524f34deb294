"""Free-free models for `astropy.modeling`. Each takes a spectral coordinate."""

from ._bandpass import band_average
from ._cluster import ClusterBremsstrahlung
from ._column import FreeFreeScreen, FreeFreeSlab, FreeFreeSource
from ._foreground import FreeFreeForeground
from ._local import FreeFreeAbsorption, FreeFreeEmissivity, GauntFactor

__all__ = [
    "ClusterBremsstrahlung",
    "FreeFreeAbsorption",
    "FreeFreeEmissivity",
    "FreeFreeForeground",
    "FreeFreeScreen",
    "FreeFreeSlab",
    "FreeFreeSource",
    "GauntFactor",
    "band_average",
]
