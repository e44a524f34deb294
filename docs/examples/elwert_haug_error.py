"""How far the Elwert-Haug Gaunt factor lies below the exact one of a point charge."""

import astropy.constants as const
import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

from brpack_astropy import theory
from brpack_astropy.theory import dirac_gaunt

REST_KEV = (const.m_e * const.c**2).to_value(u.keV)
CHARGES = [36, 26, 14, 8, 2, 1]


def shortfall(kev: ArrayLike, w: ArrayLike, Z: float) -> np.ndarray:
    """Return the exact Gaunt factor over that of Elwert-Haug, less one, in percent."""
    kinetic = np.divide(kev, REST_KEV)
    p1 = np.sqrt(kinetic * (kinetic + 2))
    return 100 * (dirac_gaunt(p1, w, Z) / theory.electron_gaunt(p1, w, Z) - 1)


figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 4), sharey=True, layout="constrained"
)
energies = np.geomspace(0.01, 1000, 21)
fractions = np.array([0.2, 0.3, 0.45, 0.6, 0.75, 0.9, 0.97, 1])
colors = plt.colormaps["viridis"](np.linspace(0, 0.9, len(CHARGES)))
for Z, color in zip(CHARGES, colors, strict=True):
    left.loglog(energies, shortfall(energies, 0.9, Z), color=color)
    right.plot(fractions, shortfall(10, fractions, Z), color=color, label=f"Z = {Z}")
left.set(title="$w$ = 0.9", xlabel="Kinetic energy (keV)", ylabel="Exact / EH - 1 (%)")
right.set(title="10 keV", xlabel="$w$, photon energy over kinetic energy")
left.grid(alpha=0.3)
right.grid(alpha=0.3)
figure.legend(loc="outside right center")

if __name__ == "__main__":
    plt.show()
