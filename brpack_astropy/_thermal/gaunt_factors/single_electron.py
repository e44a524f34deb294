"""Gaunt factors and cross sections of single electrons.

An electron of kinetic energy t1, in units of m c^2, gives the fraction w to a photon
and keeps t2 = (1 - w) t1. The formulae for g are in `brpack_astropy.theory`, and their
costly parts come from tables. All arrays broadcast.
"""

from collections.abc import Callable

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._core.arguments import FREQUENCY, ArgumentSpec, read, with_unit
from ..._core.arrays import Array
from ..._core.blocks import evaluate, ignore_float_errors
from ..._core.constants import ELECTRON_REST_HERTZ, ERG_PER_KEV, KRAMERS_AREA, PLANCK
from ..._core.docstrings import shared_parameters
from ..._core.domain import MOMENTUM, Interval
from ..._core.samples import takes_distributions
from ...tables import _electron
from ...theory._collision import Collision, kinetic_energy, momentum
from ...theory._electron_ion.methods import electron_formula
from ...theory._soft_photons import LOG_SOFTEST, extend_to_soft_photons
from ..plasma.ions import read_charge

# It is held in Hz, as the photon's energy is, so that equal energies stay equal.
_KINETIC_ENERGY = ArgumentSpec(
    u.Hz,
    Interval(
        float(kinetic_energy(MOMENTUM.low)) * ELECTRON_REST_HERTZ,
        float(kinetic_energy(MOMENTUM.high)) * ELECTRON_REST_HERTZ,
        "from 6.388e-10 eV to 510.4 MeV (momentum 5e-8 to 1e3 m c)",
    ),
    "an energy",
    u.spectral,
    only=u.J,
)
_AREA_PER_ENERGY = u.cm**2 / u.keV
# Energies that differ by a few rounding errors count as equal. Otherwise a change of
# unit could put a photon of the whole kinetic energy above it, where g is zero.
_ROUNDING = 1e-15


@shared_parameters
@takes_distributions
@ignore_float_errors
def electron_gaunt_factor(
    frequency: u.Quantity,
    kinetic_energy: u.Quantity,
    Z: ArrayLike = 1,
    *,
    method: str = "eh",
) -> u.Quantity:
    r"""Return the Gaunt factor for emission by one electron.

    .. math:: g = d\sigma / d\sigma_{\rm Kramers}

    Parameters
    ----------
    <frequency>
    <kinetic_energy>
    <Z>
    <method>

    Returns
    -------
    Quantity
        Dimensionless, and within 1e-6 of `brpack_astropy.theory.electron_gaunt` up
        to and including a photon of the whole kinetic energy. Zero above that. For
        the precision of ``"dirac"``, see :doc:`/accuracy`.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> brpack.electron_gaunt_factor([1, 10, 11] * u.keV, 10 * u.keV).round(4)
    <Quantity [2.0768, 0.2289, 0.    ]>
    """
    values = _values(frequency, kinetic_energy, Z, method, lambda gaunt, *_: gaunt)
    return with_unit(values, u.one)


@shared_parameters
@takes_distributions
@ignore_float_errors
def cross_section(
    frequency: u.Quantity,
    kinetic_energy: u.Quantity,
    Z: ArrayLike = 1,
    *,
    method: str = "eh",
) -> u.Quantity:
    r"""Return the cross section for emission by one electron, per photon energy.

    .. math::

        \frac{d\sigma}{d(h\nu)} =
        \frac{2\alpha Z^2}{\sqrt 3} \frac{\sigma_T}{p_1^2 \, h\nu} \, g

    Here :math:`p_1` is the electron's momentum in units of :math:`m_e c`.

    Parameters
    ----------
    <frequency>
    <kinetic_energy>
    <Z>
    <method>

    Returns
    -------
    Quantity
        In cm2 / keV, summed over all directions. Zero above the kinetic energy.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> print(f"{brpack.cross_section(5 * u.keV, 10 * u.keV):.4e}")
    2.9356e-26 cm2 / keV
    """

    def scale(gaunt: Array, nu: Array, p1: Array, Z: Array) -> Array:
        return gaunt * (KRAMERS_AREA * ERG_PER_KEV / PLANCK) * (Z / p1) ** 2 / nu

    values = _values(frequency, kinetic_energy, Z, method, scale)
    return with_unit(values, _AREA_PER_ENERGY)


def _values(
    frequency: u.Quantity,
    kinetic_energy: u.Quantity,
    Z: ArrayLike,
    method: str,
    scale: Callable[[Array, Array, Array, Array], Array],
) -> Array:
    """Return ``scale(g, nu, p1, Z)``, where p1 is the momentum in units of m c."""
    formula = electron_formula(method)
    ions = read_charge(Z)
    solvers = _electron.solvers(ions.blend)

    def kernel(nu: Array, highest_nu: Array, Z: Array) -> Array:
        t1 = highest_nu / ELECTRON_REST_HERTZ
        fraction_left = (highest_nu - nu) / highest_nu
        t2 = np.where(fraction_left < _ROUNDING, 0.0, fraction_left) * t1

        def gaunt_at(log_w: Array) -> Array:
            return formula(Collision(np.exp(log_w) * t1, t2, Z), solvers)

        log_w = np.minimum(np.log(nu) - np.log(highest_nu), 0.0)
        gaunt = extend_to_soft_photons(gaunt_at, log_w, LOG_SOFTEST)
        return scale(gaunt * (fraction_left > -_ROUNDING), nu, momentum(t1), Z)

    return evaluate(
        kernel,
        read("frequency", frequency, FREQUENCY),
        read("kinetic_energy", kinetic_energy, _KINETIC_ENERGY),
        ions.charge,
    )
