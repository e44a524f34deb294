"""Emission and absorption by a unit volume of thermal plasma."""

from functools import partial

import astropy.units as u
from numpy.typing import ArrayLike

from ..._core.arguments import FREQUENCY, read, with_unit
from ..._core.arrays import Array
from ..._core.blocks import ignore_float_errors
from ..._core.docstrings import shared_parameters
from ..._core.samples import takes_distributions
from ..plasma.atoms import Neutrals
from ..plasma.collisions import Formula, Medium, read_plasma, read_volume
from ..plasma.ions import Ions
from . import formulae
from .bands import read_band
from .omissions import warn_of_omissions

EMISSIVITY_UNIT = u.erg / (u.s * u.cm**3 * u.Hz * u.sr)
ABSORPTION_UNIT = u.cm**-1
_RATE_UNIT = (u.cm**3 * u.s * u.keV) ** -1
_COOLING_UNIT = u.erg / (u.s * u.cm**3)


@shared_parameters
@takes_distributions
@ignore_float_errors
def emissivity(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
    neutrals: Neutrals = None,
    dispersion: bool = False,
) -> u.Quantity:
    r"""Return the power emitted per volume, frequency and steradian.

    .. math::

        j_\nu = \frac{h}{4\pi} \frac{2\sqrt 2 \, \alpha}{\sqrt{3\pi\theta}} \,
        \sigma_T c \, e^{-h\nu/kT} R(\theta) \, n_e \sum_i n_i Z_i^2 \bar g_i

    Parameters
    ----------
    <frequency>
    <temperature>
    <densities>
    <ions>
    <method>
    <electron_electron>
    <neutrals>
    <dispersion>

    Returns
    -------
    Quantity
        In erg / (s cm3 Hz sr), whatever the unit of ``frequency``.

    Warns
    -----
    PhysicalValidityWarning
        <doubts>

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> print(f"{brpack.emissivity(1 * u.GHz, 1e4 * u.K, 1 / u.cm**3):.5e}")
    3.24605e-40 erg / (Hz s sr cm3)
    """
    plasma = read_plasma(Z, ions, method, electron_electron, neutrals, dispersion)
    volume = read_volume(plasma, temperature, n_e, n_i)
    return with_unit(_spectrum(formulae.emissivity, frequency, volume), EMISSIVITY_UNIT)


@shared_parameters
@takes_distributions
@ignore_float_errors
def absorption_coefficient(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
    neutrals: Neutrals = None,
    dispersion: bool = False,
) -> u.Quantity:
    r"""Return the absorption per length, net of stimulated emission.

    .. math:: \alpha_\nu = j_\nu / B_\nu(T)

    Parameters
    ----------
    <frequency>
    <temperature>
    <densities>
    <ions>
    <method>
    <electron_electron>
    <neutrals>
    <dispersion>

    Returns
    -------
    Quantity
        In 1 / cm. It stays accurate where :math:`j_\nu` and :math:`B_\nu` underflow.

    Warns
    -----
    PhysicalValidityWarning
        <doubts>

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> alpha = brpack.absorption_coefficient(1 * u.GHz, 1e4 * u.K, 1 / u.cm**3)
    >>> print(f"{alpha:.5e}")
    1.05654e-25 1 / cm
    """
    plasma = read_plasma(Z, ions, method, electron_electron, neutrals, dispersion)
    volume = read_volume(plasma, temperature, n_e, n_i)
    return with_unit(_spectrum(formulae.absorption, frequency, volume), ABSORPTION_UNIT)


@shared_parameters
@takes_distributions
@ignore_float_errors
def photon_production_rate(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
    neutrals: Neutrals = None,
    dispersion: bool = False,
) -> u.Quantity:
    r"""Return the photons emitted per volume, time and energy, in all directions.

    .. math:: \frac{dN}{dV \, dt \, d(h\nu)} = \frac{4\pi j_\nu}{h^2 \nu}

    Parameters
    ----------
    <frequency>
    <temperature>
    <densities>
    <ions>
    <method>
    <electron_electron>
    <neutrals>
    <dispersion>

    Returns
    -------
    Quantity
        In 1 / (cm3 s keV).

    Warns
    -----
    PhysicalValidityWarning
        <doubts>

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> rate = brpack.photon_production_rate(1 * u.keV, 5 * u.keV, 1e-3 / u.cm**3)
    >>> print(f"{rate:.4e}")
    1.7119e-21 1 / (keV s cm3)
    """
    plasma = read_plasma(Z, ions, method, electron_electron, neutrals, dispersion)
    volume = read_volume(plasma, temperature, n_e, n_i)
    return with_unit(_spectrum(formulae.photon_rate, frequency, volume), _RATE_UNIT)


@shared_parameters
@takes_distributions
@ignore_float_errors
def cooling_rate(
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    band: tuple[u.Quantity, u.Quantity] | None = None,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
) -> u.Quantity:
    r"""Return the power emitted per volume, in all directions.

    .. math:: \Lambda = 4\pi \int_0^\infty j_\nu \, d\nu

    Parameters
    ----------
    <temperature>
    <densities>
    band : pair of Quantity, optional
        The edges between which to integrate, in place of 0 and infinity: any spectral
        coordinates in the gas's frame, in either order. For several bands, give a
        tuple of two arrays, ``(lows, highs)``, which broadcast with the gas. The
        integral adds under 1e-7 to the tables' numerical error. More than 16 bands at
        once are integrated point by point, which is a hundred times slower.
    <ions>
    <method>
    <electron_electron>

    Returns
    -------
    Quantity
        In erg / (s cm3). This is bremsstrahlung alone. Gas with metals also has
        lines and recombination, which matter even in a cluster: see
        :ref:`what is left out <left-out>`.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV (300 keV with ``electron_electron``).

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> print(f"{brpack.cooling_rate(1e8 * u.K, 1 / u.cm**3):.4e}")
    1.6515e-23 erg / (s cm3)
    """
    plasma = read_plasma(Z, ions, method, electron_electron)
    volume = read_volume(plasma, temperature, n_e, n_i)
    if band is None:
        return with_unit(volume.evaluate_and_warn(formulae.cooling), _COOLING_UNIT)
    in_band = partial(formulae.band_emission, 1, True)
    return with_unit(volume.evaluate_and_warn(in_band, *read_band(band)), _COOLING_UNIT)


def _spectrum(formula: Formula, frequency: u.Quantity, volume: Medium) -> Array:
    nu = read("frequency", frequency, FREQUENCY)
    values = volume.evaluate_and_warn(formula, nu)
    warn_of_omissions(nu, volume)
    return values
