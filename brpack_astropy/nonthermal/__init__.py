"""Emission and absorption by any isotropic distribution of electrons."""

from ._distributions import Distribution, Kappa, Maxwellian, PowerLaw
from ._radiation import absorption_coefficient, emissivity

__all__ = [
    "Distribution",
    "Kappa",
    "Maxwellian",
    "PowerLaw",
    "absorption_coefficient",
    "emissivity",
]
