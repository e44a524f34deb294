"""Every ``method``, each defined once for direct calculation and for the tables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.domain import check_choice
from .._collision import Collision, Coulomb, elwert
from .._maxwellian import log_draine, log_mean_square_gamma
from .born import born


class Solvers(NamedTuple):
    """The two costly functions, either computed directly or looked up."""

    elwert_haug: Callable[[Collision], Array]
    sommerfeld: Callable[[Coulomb], Array]


Formula = Callable[[Collision, Solvers], Array]


@dataclass(frozen=True, eq=False)
class Method:
    """One approximation to the Gaunt factor.

    Attributes
    ----------
    electron
        The Gaunt factor of one electron, if the method has one.
    hard_power
        The power of frequency that the thermal average follows far above m c^2.
    log_thermal
        ln of the thermal average from ln(omega), ln(theta) and Z, if it has a
        closed form.
    averaged
        What the thermal average is taken of, if that is not ``electron``.
    electron_power
        The same as ``hard_power`` for ``electron``, if the two differ.
    relativistic
        Whether the Maxwellian is relativistic. If not, R(theta) is 1.
    seconds
        Rough cost of one direct value of ``electron``.
    """

    electron: Formula | None
    hard_power: float
    log_thermal: Callable[[Array, Array, Array], Array] | None = None
    averaged: Formula | None = None
    electron_power: float | None = None
    relativistic: bool = True
    seconds: float = 0.0

    @property
    def electron_hard_power(self) -> float:
        """The power of frequency that ``electron`` follows far above m c^2."""
        return self.hard_power if self.electron_power is None else self.electron_power

    def integrand(self, collision: Collision, solvers: Solvers) -> Array:
        """Return the Gaunt factor that enters the thermal average."""
        formula = self.averaged or self.electron
        assert formula is not None
        return formula(collision, solvers)


def _non_relativistic(collision: Collision, solvers: Solvers) -> Array:
    return solvers.sommerfeld(collision.off_tip().coulomb())


def _bethe_heitler(collision: Collision, _: Solvers) -> Array:
    collision = collision.off_tip()
    return elwert(collision) * born(collision)


def _zero(*arrays: Array) -> Array:
    """Return zero with the shape and the NaNs of the arguments."""
    return 0.0 * sum(arrays)


METHODS = {
    "eh": Method(lambda c, s: s.elwert_haug(c.off_tip()), 2, seconds=1e-3),
    "nr": Method(_non_relativistic, 0, seconds=1e-4),
    "nr-corrected": Method(
        lambda c, s: c.gamma1**2 * _non_relativistic(c, s), 2, seconds=1e-4
    ),
    "kl": Method(
        lambda c, s: s.sommerfeld(c.off_tip().karzas_latter_coulomb()),
        -0.5,
        averaged=lambda c, s: s.sommerfeld(c.newtonian_coulomb()),
        electron_power=-1,
        relativistic=False,
        seconds=1e-4,
    ),
    "bh": Method(_bethe_heitler, 2),
    "born": Method(lambda c, _: born(c), 2),
    "kramers": Method(lambda c, _: 1 + _zero(c.omega, c.t2, c.Z), 0, _zero),
    "kramers-corrected": Method(
        lambda c, _: c.gamma1**2 + _zero(c.Z),
        2,
        lambda log_omega, log_theta, Z: (
            log_mean_square_gamma(log_omega, np.exp(log_theta)) + _zero(Z)
        ),
    ),
    "draine": Method(None, 0, log_draine, relativistic=False),
}

_ELECTRON_FORMULAE = {
    name: method.electron for name, method in METHODS.items() if method.electron
}


def thermal_method(name: str) -> Method:
    """Look up a method by name."""
    return METHODS[check_choice("method", name, METHODS)]


def electron_formula(name: str) -> Formula:
    """Look up the Gaunt factor of one electron by name."""
    if name == "draine":
        raise ValueError(
            "method 'draine' is a thermal average only; for single electrons use "
            f"one of {', '.join(map(repr, _ELECTRON_FORMULAE))}"
        )
    return _ELECTRON_FORMULAE[check_choice("method", name, _ELECTRON_FORMULAE)]
