"""Emissivity and absorption coefficient of non-thermal electrons.

Let omega = h nu / m c^2, let t be the kinetic energy that an electron keeps after it
emits, in units of m c^2, and let g(t) be the Gaunt factor of that emission. With the
density in phase space f, from _distributions.py,

    j_nu     = EMISSION n_e n_i Z^2 integral of f(t + omega) g(t) dt,
    alpha_nu = EMISSION n_e n_i Z^2 (c^2 / 2 h nu^3) omega A,
    A        = integral of [f(t) - f(t + omega)] g(t) / omega dt.

A shift of the variable moves the difference from f to g, which is smooth and known:

    A = integral from 0 to omega of f(t) g(t) / omega dt
        + integral of f(t + omega) [g(t + omega) - g(t)] / omega dt.

So f needs no derivative, even for a soft photon, and a jump in it needs no special
care. Frequencies are integrated in batches: omega has the shape (frequencies, 1), and
the nodes and terms of the quadrature have the shape (frequencies, nodes).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._core.arguments import FREQUENCY, CheckedArray, read, with_unit
from .._core.arrays import Array, exp_times
from .._core.blocks import evaluate, ignore_float_errors
from .._core.constants import ELECTRON_REST_HERTZ, EMISSION, RADIANCE
from .._core.docstrings import shared_parameters
from .._core.domain import check_flag
from .._core.quadrature import gauss_rule
from .._core.samples import takes_distributions
from .._thermal.free_free.emission import ABSORPTION_UNIT, EMISSIVITY_UNIT
from .._thermal.plasma.collisions import read_densities
from .._thermal.plasma.ions import IonGroup, Ions, Mixture, read_mixture
from .._thermal.plasma.refraction import (
    absorption_in_plasma,
    emission_in_plasma,
    warn_of_refraction,
)
from .._thermal.validity import warn_above
from ..tables import _electron
from ..tables._grid import FINAL_ENERGY
from ..theory._collision import Collision
from ..theory._electron_ion.born import born
from ..theory._electron_ion.methods import METHODS, electron_formula
from ._distributions import BASE_EDGES, HIGHEST_ENERGY, NEGLIGIBLE_SHARE, Distribution

# The largest t at which g is looked up, 1% inside the end of its table.
_TABLE_END = math.exp(FINAL_ENERGY.high - 0.01)
# With 8 nodes to a panel, a batch's arrays fit the processor's cache. Not critical.
_PANELS_PER_BATCH = 4000
# Between these photon energies nothing overflows, and beyond them the limits for soft
# and hard photons hold to rounding error.
_SOFTEST_OMEGA = 1e-150
_HARDEST_FREQUENCY = 1e100  # Hz
# For a soft photon, g(t + omega) - g(t) would cancel. So the difference spans at least
# this fraction of t. It is centred, and errs by about the square of that, 1e-6.
_NARROWEST_DIFFERENCE = 1e-3


class _Terms(NamedTuple):
    """The terms of a quadrature, with one row for each frequency."""

    values: Array
    energies: Array  # of the electron that emits or absorbs, in units of m c^2


_Gaunt = Callable[[Array], Array]  # g(t)
_Integral = Callable[[Distribution, _Gaunt, Array], _Terms]


def _emission_terms(electrons: Distribution, gaunt: _Gaunt, omega: Array) -> _Terms:
    """Return the terms of the integral of f(t + omega) g(t) dt."""
    t, weights = _emission_rule(electrons, omega)
    return _Terms(weights * gaunt(t), t + omega)


def _absorption_terms(electrons: Distribution, gaunt: _Gaunt, omega: Array) -> _Terms:
    """Return the terms of A."""
    t, weights = _emission_rule(electrons, omega)
    widening = np.maximum(_NARROWEST_DIFFERENCE * t - omega, 0.0) / 2
    rise = gaunt(t + omega + widening) - gaunt(t - widening)
    fast = weights * rise / (omega + 2 * widening)

    # Electrons with less than the photon's energy can only absorb it.
    count = np.searchsorted(electrons._edges, omega.max()) + 1
    edges = np.minimum(np.append(0.0, electrons._edges[:count]), omega)
    slow_t, weights = gauss_rule(edges)
    slow = weights / omega * electrons._phase_density(slow_t) * gaunt(slow_t)
    return _Terms(np.hstack([slow, fast]), np.hstack([slow_t, t + omega]))


def _emission_rule(electrons: Distribution, omega: Array) -> tuple[Array, Array]:
    """Return nodes in t, and weights that include f(t + omega)."""
    edges = electrons._edges
    shifted_edges = np.maximum(edges[edges > omega.min()] - omega, 0.0)
    highest = np.maximum(edges[-1] - omega, 0.0)
    # For t below a few omega, the shifted panels span too large a factor to resolve g,
    # so the base edges are added there. The first is always needed, because g has a
    # kink where its table starts.
    top = np.minimum(np.maximum(4 * omega, BASE_EDGES[0]), highest)
    count = np.searchsorted(BASE_EDGES, top.max()) + 1
    base_edges = np.minimum(np.append(0.0, BASE_EDGES[:count]), top)
    t, weights = gauss_rule(np.sort(np.hstack([base_edges, shifted_edges])))
    initial_energy = np.minimum(t + omega, edges[-1])
    return t, weights * electrons._phase_density(initial_energy)


class _Coefficient(NamedTuple):
    """An integral over the electrons, times a constant and a power of frequency."""

    integral: _Integral
    constant: float
    power: int
    in_plasma: Callable[[Array, Array, Array], Array]  # applies the refractive index


_EMISSION = _Coefficient(
    _emission_terms, EMISSION, power=0, in_plasma=emission_in_plasma
)
_ABSORPTION = _Coefficient(
    _absorption_terms,
    EMISSION / (RADIANCE * ELECTRON_REST_HERTZ),
    power=-2,
    in_plasma=absorption_in_plasma,
)


@shared_parameters
@takes_distributions
@ignore_float_errors
def emissivity(
    frequency: u.Quantity,
    distribution: Distribution,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    dispersion: bool = False,
) -> u.Quantity:
    r"""Return the power that electrons emit per volume, frequency and steradian.

    .. math::

        j_\nu = \frac{h}{4\pi} \frac{2\alpha Z^2}{\sqrt 3} \, n_e n_i \sigma_T c
        \int_1^\infty f(\gamma_2 + \omega) \, g \, d\gamma_2,
        \qquad \int_0^\infty p^2 f \, dp = 1

    Parameters
    ----------
    <frequency>
    distribution : Distribution
        Of the electrons that ``n_e`` counts. If they are only a part of all the
        electrons, give ``n_i``.
    <densities>
    <ions>
    <method>
    <dispersion>

    Returns
    -------
    Quantity
        In erg / (s cm3 Hz sr), to a numerical precision of 1e-5.

    Raises
    ------
    ValueError
        If electrons above 510 MeV give more than 1e-4 of any value.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy import nonthermal
    >>> flare = nonthermal.PowerLaw(4, 10 * u.keV, 1 * u.MeV)
    >>> j = nonthermal.emissivity(30 * u.keV, flare, 1e7 / u.cm**3, 1e10 / u.cm**3)
    >>> print(f"{j:.3e}")
    4.605e-28 erg / (Hz s sr cm3)
    """
    mixture = read_mixture(Z, ions)
    densities = read_densities(n_e, n_i)
    values = _spectrum(
        _EMISSION, frequency, distribution, mixture, densities, method, dispersion
    )
    return with_unit(values, EMISSIVITY_UNIT)


@shared_parameters
@takes_distributions
@ignore_float_errors
def absorption_coefficient(
    frequency: u.Quantity,
    distribution: Distribution,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    dispersion: bool = False,
) -> u.Quantity:
    r"""Return the absorption per length, from the Einstein relations.

    .. math::

        \alpha_\nu = \frac{c^2}{8\pi\nu^3} \frac{2\alpha Z^2}{\sqrt 3} \,
        n_e n_i \sigma_T c \int_1^\infty
        \left[f(\gamma_2) - f(\gamma_2 + \omega)\right] g \, d\gamma_2

    Parameters
    ----------
    frequency, distribution, n_e, n_i, Z, ions, method, dispersion
        As for `emissivity`, with the same limits.

    Returns
    -------
    Quantity
        In 1 / cm, net of stimulated emission, to a numerical precision of 1e-5.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy import nonthermal
    >>> electrons = nonthermal.Kappa(1e4 * u.K, kappa=10)
    >>> alpha = nonthermal.absorption_coefficient(1 * u.GHz, electrons, 1 / u.cm**3)
    >>> print(f"{alpha:.3e}")
    1.009e-25 1 / cm
    """
    mixture = read_mixture(Z, ions)
    densities = read_densities(n_e, n_i)
    values = _spectrum(
        _ABSORPTION, frequency, distribution, mixture, densities, method, dispersion
    )
    return with_unit(values, ABSORPTION_UNIT)


def _spectrum(
    coefficient: _Coefficient,
    frequency: u.Quantity,
    electrons: Distribution,
    ions: Mixture,
    densities: list[CheckedArray],
    method: str,
    dispersion: bool,
) -> Array:
    """Return a coefficient, summed over the groups of ions."""
    nu = read("frequency", frequency, FREQUENCY)
    n_e, *_ = densities
    values = sum(
        _Radiation(electrons, group, method).spectrum(coefficient, nu, n_e, n_i)
        for group, n_i in zip(
            ions.groups, ions.group_densities(*densities), strict=True
        )
    )
    if check_flag("dispersion", dispersion):
        in_vacuum = CheckedArray.derived("the gas", values)
        values = evaluate(coefficient.in_plasma, in_vacuum, nu, n_e)
    warn_of_refraction(nu, n_e, dispersion)
    return values


class _Radiation:
    """A distribution of electrons among one group of ions."""

    def __init__(self, electrons: Distribution, ions: IonGroup, method: str) -> None:
        if not isinstance(electrons, Distribution):
            raise TypeError(
                f"distribution must be a Distribution; got {electrons!r}. Wrap a "
                "function of energy as Distribution(function)."
            )
        electron_formula(method)  # Refuses a method that is only thermal.
        self._electrons = electrons
        self._ions = ions
        self._method = METHODS[method]

    def spectrum(
        self,
        coefficient: _Coefficient,
        nu: CheckedArray,
        n_e: CheckedArray,
        n_i: CheckedArray | None,
    ) -> Array:
        """Return a coefficient, with its factor n_e n_i Z^2."""
        Z = self._ions.charge
        integrals = evaluate(partial(self._integrate, coefficient.integral), nu, Z)

        def scaled(
            total: Array, nu: Array, Z: Array, n_e: Array, n_i: Array = None
        ) -> Array:
            pairs = (n_e, n_e, Z) if n_i is None else (n_e, n_i, Z * Z)
            log_factor = math.log(coefficient.constant * self._ions.spread)
            log_factor += coefficient.power * np.log(nu)
            # Above the hardest frequency the emission is zero, and A goes as g / omega.
            beyond = np.log(np.maximum(nu / _HARDEST_FREQUENCY, 1.0))
            log_factor += (self._method.electron_hard_power - 1) * beyond
            return np.sign(total) * exp_times(log_factor, np.abs(total), *pairs)

        total = CheckedArray.derived("frequency and Z", integrals)
        densities = [n_e] if n_i is None else [n_e, n_i]
        values = evaluate(scaled, total, nu, Z, *densities)
        warn_above(
            50,
            self._electrons._temperature,
            "electron-electron emission is not included",
        )
        return values

    def _integrate(self, integral: _Integral, frequency: Array, Z: Array) -> Array:
        """Return an integral at each frequency and charge, which broadcast."""
        frequency, Z = np.broadcast_arrays(np.minimum(frequency, _HARDEST_FREQUENCY), Z)
        result = np.full(frequency.shape, np.nan)
        # In rising order, a batch needs fewer panels, and an error names the lowest
        # frequency that fails.
        order = np.argsort(frequency, axis=None)
        order = order[~np.isnan((frequency + Z).flat[order])]
        # Each frequency adds up to about 50 base panels to those of the distribution.
        size = max(1, _PANELS_PER_BATCH // (self._electrons._edges.size + 50))
        for start in range(0, order.size, size):
            rows = order[start : start + size]
            nu = frequency.flat[rows][:, None]
            charge = Z.flat[rows][:, None]
            omega = np.maximum(nu / ELECTRON_REST_HERTZ, _SOFTEST_OMEGA)
            gaunt = partial(self._gaunt, nu, charge)
            terms = integral(self._electrons, gaunt, omega)
            _check_share_outside(nu, terms)
            result.flat[rows] = terms.values.sum(axis=1)
        return result

    def _gaunt(self, nu: Array, Z: Array, t: Array) -> Array:
        """Look up g, and let it grow beyond the table as the Born value does."""
        inside = np.minimum(t, _TABLE_END)
        gaunt = _electron.look_up(self._method, self._ions.blend, nu, inside, Z)
        beyond = t > _TABLE_END
        if self._method.electron_hard_power > 0 and beyond.any():
            omega = np.maximum(nu / ELECTRON_REST_HERTZ, _SOFTEST_OMEGA)
            far = Collision(np.broadcast_to(omega, t.shape)[beyond], t[beyond], Z)
            gaunt[beyond] *= born(far) / born(Collision(far.omega, _TABLE_END, Z))
        return gaunt


def _check_share_outside(nu: Array, terms: _Terms) -> None:
    """Refuse a result that owes too much to electrons above the domain."""
    sizes = np.abs(terms.values)
    is_outside = terms.energies > HIGHEST_ENERGY
    share = (sizes * is_outside).sum(axis=1) / sizes.sum(axis=1)
    is_too_large = share > NEGLIGIBLE_SHARE
    if is_too_large.any():
        row = np.argmax(is_too_large)
        raise ValueError(
            f"at frequency {nu[row, 0]:.4g} Hz, electrons beyond the domain (above "
            f"510 MeV) give {share[row]:.2g} of the result; at most "
            f"{NEGLIGIBLE_SHARE:g} is allowed. Cut the distribution off, or ask for "
            "lower frequencies."
        )
