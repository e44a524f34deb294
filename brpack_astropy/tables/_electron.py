"""Tabulated Gaunt factors of one electron.

The electron emits the energy omega and keeps the kinetic energy t2, both in units of
m c^2. On first use, a method's formula is evaluated on the nodes of the Elwert-Haug
table, in planes of shape (t2, omega), and ln(g) is fitted with a spline. The formulae
take their three costly parts from the packaged tables:

- Elwert-Haug's g is stored on those very nodes.
- Sommerfeld's g depends on eta1 and eta2 alone, so it is stored for a Newtonian
  electron at Z = 1, which has t2 = (alpha / eta2)^2 / 2 and
  omega = t2 (eta2^2 / eta1^2 - 1).
- g_Dirac - g_EH is stored as the Chebyshev coefficients of `dirac_difference.spectrum`,
  for a few charges and momenta. Each *speed* v in `DIRAC_SPEEDS` stands for
  p1 = FASTEST (FASTEST / slowest)^(v - 1).
"""

from functools import cache, partial

import numpy as np

from .._core.arrays import Array
from .._core.constants import ALPHA, ELECTRON_REST_HERTZ
from ..theory._collision import Collision, Coulomb
from ..theory._electron_ion.dirac_difference.scaling import slowest
from ..theory._electron_ion.dirac_difference.spectrum import (
    FASTEST,
    interpolated_difference,
    spectrum,
)
from ..theory._electron_ion.methods import METHODS, Formula, Method, Solvers
from ._family import HYDROGEN, Blend, Family
from ._grid import (
    CHARGES,
    DIRAC_CHARGES,
    DIRAC_SPEEDS,
    FINAL_ENERGY,
    PHOTON_ENERGY,
    charge_weights,
    refine_rows,
)
from ._storage import DIRAC, ELWERT_HAUG, SOMMERFELD

_SOMMERFELD = Family(
    lambda index: refine_rows(SOMMERFELD.read(index)),
    SOMMERFELD.final_energy.low,
    SOMMERFELD.photon_energy,
    METHODS["kl"].hard_power,
)


def on_nodes(formula: Formula, index: int) -> Array:
    """Evaluate a method on the nodes of the EH table, for one of `CHARGES`."""
    collision = Collision(
        np.exp(PHOTON_ENERGY.nodes), np.exp(FINAL_ENERGY.nodes)[:, None], CHARGES[index]
    )

    def elwert_haug(_: Collision) -> Array:
        return np.exp(ELWERT_HAUG.read(index))

    def dirac(nodes: Collision) -> Array:
        return elwert_haug(nodes) + interpolated_difference(nodes, _dirac_spectra)

    return formula(collision, Solvers(elwert_haug, _sommerfeld, dirac))


def look_up(
    method: Method, blend: Blend, frequency: Array, t2: Array, Z: Array
) -> Array:
    """Interpolate the Gaunt factor of a method, with the frequency in Hz."""
    return _gaunt(_family(method), blend, frequency, t2, Z)


def solvers(blend: Blend) -> Solvers:
    """Return the tabulated counterparts of the direct solvers."""

    def tabulated(name: str, collision: Collision) -> Array:
        frequency = collision.omega * ELECTRON_REST_HERTZ
        return look_up(METHODS[name], blend, frequency, collision.t2, collision.Z)

    return Solvers(partial(tabulated, "eh"), _sommerfeld, partial(tabulated, "dirac"))


def _gaunt(
    family: Family, blend: Blend, frequency: Array, t2: Array, Z: Array
) -> Array:
    # Below the first row, g has reached its limit for t2 = 0. The 1e-9 keeps rounding
    # from putting a point outside the first cell.
    row = np.maximum(np.log(t2), family.row_origin + 1e-9)
    return np.exp(family(blend, np.log(frequency), row, Z))


@cache
def _family(method: Method) -> Family:
    formula = method.electron
    assert formula is not None
    return Family(
        lambda index: refine_rows(np.log(on_nodes(formula, index))),
        FINAL_ENERGY.low,
        PHOTON_ENERGY,
        method.electron_hard_power,
    )


def _sommerfeld(coulomb: Coulomb) -> Array:
    """Look up the Newtonian electron in hydrogen that has the same two etas."""
    eta1, eta2, gap = coulomb
    t2 = (ALPHA / eta2) ** 2 / 2
    omega = t2 * (gap / eta1) * (1 + eta2 / eta1)
    return _gaunt(_SOMMERFELD, HYDROGEN, omega * ELECTRON_REST_HERTZ, t2, 1.0)


def compute_dirac_plane(speeds: Array, Z: float) -> Array:
    """Compute the spectra of one charge, with a row for each speed."""
    momenta = FASTEST * (FASTEST / slowest(Z)) ** (speeds - 1)
    return np.array([spectrum(p1, Z) for p1 in momenta])


def _dirac_spectra(p1: Array, Z: Array) -> Array:
    """Interpolate the stored coefficients to one charge, and to each momentum."""
    from scipy.interpolate import make_interp_spline  # slow to import

    plane = np.tensordot(charge_weights(Z, DIRAC_CHARGES), _dirac_planes(), 1)
    speed = 1 + np.log(p1 / FASTEST) / np.log(FASTEST / slowest(Z))
    # The table ends where the spectrum has reached its limit.
    speed = np.minimum(speed, DIRAC_SPEEDS[-1])
    return make_interp_spline(DIRAC_SPEEDS, plane.T, k=5, axis=1)(speed)


@cache
def _dirac_planes() -> Array:
    return np.array([DIRAC.read(index) for index in range(DIRAC_CHARGES.size)])
