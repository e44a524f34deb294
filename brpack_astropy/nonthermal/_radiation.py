"""Emissivity and absorption coefficient of non-thermal electrons."""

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
from . import _integrals
from ._distributions import HIGHEST_ENERGY, NEGLIGIBLE_SHARE, Distribution

_TABLE_END = math.exp(FINAL_ENERGY.high - 0.01)
_PANELS_PER_BATCH = 4000
# Between these photon energies nothing overflows; beyond them the limits hold.
_SOFTEST_OMEGA = 1e-150
_HARDEST = 1e100  # Hz


class _Coefficient(NamedTuple):
    """An integral over the electrons, times a constant and a power of frequency."""

    integral: _integrals.Integral
    constant: float
    power: int
    in_plasma: Callable[[Array, Array, Array], Array]


_EMISSION = _Coefficient(
    _integrals.emission, EMISSION, power=0, in_plasma=emission_in_plasma
)
_ABSORPTION = _Coefficient(
    _integrals.absorption,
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
        electron_formula(method)
        self._electrons, self._ions, self._method = electrons, ions, METHODS[method]

    def spectrum(
        self,
        coefficient: _Coefficient,
        nu: CheckedArray,
        n_e: CheckedArray,
        n_i: CheckedArray | None,
    ) -> Array:
        """Return a coefficient, with its factor n_e n_i Z^2."""
        Z = self._ions.charge
        sums = evaluate(partial(self._integrate, coefficient.integral), nu, Z)

        def scaled(
            total: Array, nu: Array, Z: Array, n_e: Array, n_i: Array = None
        ) -> Array:
            pairs = (n_e, n_e, Z) if n_i is None else (n_e, n_i, Z * Z)
            log_factor = math.log(coefficient.constant * self._ions.spread)
            log_factor += coefficient.power * np.log(nu)
            # Nothing emits so hard a photon, and absorption follows g / omega.
            beyond = np.log(np.maximum(nu / _HARDEST, 1.0))
            log_factor += (self._method.electron_hard_power - 1) * beyond
            return np.sign(total) * exp_times(log_factor, np.abs(total), *pairs)

        total = CheckedArray.derived("frequency and Z", sums)
        densities = [n_e] if n_i is None else [n_e, n_i]
        values = evaluate(scaled, total, nu, Z, *densities)
        warn_above(
            50,
            self._electrons._temperature,
            "electron-electron emission is not included",
        )
        return values

    def _integrate(
        self, integral: _integrals.Integral, frequency: Array, Z: Array
    ) -> Array:
        frequency, Z = np.broadcast_arrays(np.minimum(frequency, _HARDEST), Z)
        result = np.full(frequency.shape, np.nan)
        # Neighbouring frequencies need the same panels, so they go in one batch.
        order = np.argsort(frequency, axis=None)
        order = order[~np.isnan((frequency + Z).flat[order])]
        size = max(1, _PANELS_PER_BATCH // (self._electrons._edges.size + 50))
        for start in range(0, order.size, size):
            rows = order[start : start + size]
            nu, charge = frequency.flat[rows][:, None], Z.flat[rows][:, None]
            omega = np.maximum(nu / ELECTRON_REST_HERTZ, _SOFTEST_OMEGA)
            gaunt = partial(self._gaunt, nu, charge)
            terms, energies = integral(self._electrons, gaunt, omega)
            _check_share(nu, np.abs(terms), energies > HIGHEST_ENERGY)
            result.flat[rows] = terms.sum(axis=1)
        return result

    def _gaunt(self, nu: Array, Z: Array, t2: Array) -> Array:
        """Look up g, and let it grow beyond the table as the Born value does."""
        inside = np.minimum(t2, _TABLE_END)
        gaunt = _electron.look_up(self._method, self._ions.blend, nu, inside, Z)
        beyond = t2 > _TABLE_END
        if self._method.electron_hard_power > 0 and beyond.any():
            omega = np.maximum(nu / ELECTRON_REST_HERTZ, _SOFTEST_OMEGA)
            far = Collision(np.broadcast_to(omega, t2.shape)[beyond], t2[beyond], Z)
            gaunt[beyond] *= born(far) / born(Collision(far.omega, _TABLE_END, Z))
        return gaunt


def _check_share(nu: Array, terms: Array, outside: Array) -> None:
    share = (terms * outside).sum(axis=1) / terms.sum(axis=1)
    for row in np.flatnonzero(share > NEGLIGIBLE_SHARE)[:1]:
        raise ValueError(
            f"at frequency {nu[row, 0]:.4g} Hz, electrons beyond the domain (above "
            f"510 MeV) give {share[row]:.2g} of the result; at most "
            f"{NEGLIGIBLE_SHARE:g} is allowed. Cut the distribution off, or ask for "
            "lower frequencies."
        )
