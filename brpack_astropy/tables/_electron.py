"""Tabulated Gaunt factors of one electron."""

from functools import cache

import numpy as np

from .._core.arrays import Array
from .._core.constants import ALPHA, ELECTRON_REST_HERTZ
from ..theory._collision import Collision, Coulomb
from ..theory._electron_ion.methods import METHODS, Formula, Method, Solvers
from ._family import HYDROGEN, Blend, Family
from ._grid import CHARGES, FINAL_ENERGY, PHOTON_ENERGY, refine
from ._storage import ELWERT_HAUG, SOMMERFELD


def on_nodes(formula: Formula, index: int) -> Array:
    """Evaluate a method on the nodes of the EH table, for one of `CHARGES`."""
    collision = Collision(
        np.exp(PHOTON_ENERGY.nodes), np.exp(FINAL_ENERGY.nodes)[:, None], CHARGES[index]
    )
    return formula(
        collision, Solvers(lambda _: np.exp(ELWERT_HAUG.read(index)), _sommerfeld)
    )


def look_up(
    method: Method, blend: Blend, frequency: Array, t2: Array, Z: Array
) -> Array:
    """Interpolate the Gaunt factor of a method, with the frequency in Hz."""
    return _gaunt(_family(method), blend, frequency, t2, Z)


def solvers(blend: Blend) -> Solvers:
    """Return the tabulated counterparts of the direct solvers."""

    def elwert_haug(collision: Collision) -> Array:
        frequency = collision.omega * ELECTRON_REST_HERTZ
        return look_up(METHODS["eh"], blend, frequency, collision.t2, collision.Z)

    return Solvers(elwert_haug, _sommerfeld)


def _gaunt(
    family: Family, blend: Blend, frequency: Array, t2: Array, Z: Array
) -> Array:
    # The table starts where g has reached its value at the tip.
    row = np.maximum(np.log(t2), family.row_origin + 1e-9)
    return np.exp(family(blend, np.log(frequency), row, Z))


@cache
def _family(method: Method) -> Family:
    formula = method.electron
    assert formula is not None
    return Family(
        lambda index: refine(np.log(on_nodes(formula, index)).T).T,
        FINAL_ENERGY.low,
        PHOTON_ENERGY,
        method.electron_hard_power,
    )


_SOMMERFELD = Family(
    lambda index: refine(SOMMERFELD.read(index).T).T,
    SOMMERFELD.final_energy.low,
    SOMMERFELD.photon_energy,
    METHODS["kl"].hard_power,
)


def _sommerfeld(coulomb: Coulomb) -> Array:
    """Look up the Newtonian electron in hydrogen that has the same two etas."""
    eta1, eta2, gap = coulomb
    t2 = (ALPHA / eta2) ** 2 / 2
    omega = t2 * (gap / eta1) * (1 + eta2 / eta1)
    return _gaunt(_SOMMERFELD, HYDROGEN, omega * ELECTRON_REST_HERTZ, t2, 1.0)
