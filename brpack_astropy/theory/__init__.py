"""Bremsstrahlung in dimensionless form: no units and no tables.

Energies are in units of :math:`m_e c^2`, and momenta in units of :math:`m_e c`.
Arguments are plain numbers or arrays, and broadcast.
"""

from . import precise
from ._dirac.gaunt import dirac_gaunt
from ._electron_electron.spectrum import electron_electron_spectrum
from ._electron_ion.differential import differential_gaunt
from ._electron_ion.direct import electron_gaunt, thermal_gaunt
from ._electron_ion.factors import (
    elwert_factor,
    hydrogen_equivalent,
    relativistic_kramers_factor,
    soft_photon_gaunt,
)

__all__ = [
    "differential_gaunt",
    "dirac_gaunt",
    "electron_electron_spectrum",
    "electron_gaunt",
    "elwert_factor",
    "hydrogen_equivalent",
    "precise",
    "relativistic_kramers_factor",
    "soft_photon_gaunt",
    "thermal_gaunt",
]
