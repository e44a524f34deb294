"""Emission by a unit volume of plasma as its electrons recombine."""

from functools import partial

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._core.arguments import FREQUENCY, read, with_unit
from ..._core.arrays import Array, extremes
from ..._core.blocks import ignore_float_errors
from ..._core.docstrings import shared_parameters
from ..._core.samples import takes_distributions
from ..free_free.emission import EMISSIVITY_UNIT
from ..plasma.collisions import Medium, Plasma, read_volume
from ..plasma.ions import Ions, read_mixture
from ..validity import TOLERANCE, warn, warn_above
from . import formulae
from .nuclei import RecombiningGas, check_bare


@shared_parameters
@takes_distributions
@ignore_float_errors
def free_bound_emissivity(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
) -> u.Quantity:
    r"""Return the emissivity of electrons that bare nuclei capture into any shell.

    .. math::

        j_\nu = \frac{h}{4\pi} \frac{2\sqrt 2 \, \alpha}{\sqrt{3\pi\theta}} \,
        \sigma_T c \, n_e n_i Z^2 \mu^{-3/2} \sum_{I_n \le h\nu}
        \frac{2 I_n}{n \, kT} \, e^{(I_n - h\nu) / kT} \, g_n,
        \qquad I_n = \frac{Z^2 \mu \, {\rm Ry}}{n^2}

    Here :math:`g_n` is the exact non-relativistic Gaunt factor of shell :math:`n`, and
    :math:`\mu` is the reduced mass over the electron's. The ground state is included,
    though a nebula absorbs its photons again. See :ref:`recombination`.

    Parameters
    ----------
    <frequency>
    <temperature>
    <densities>
    <nuclei>

    Returns
    -------
    Quantity
        In erg / (s cm3 Hz sr), as `emissivity`, to a numerical precision of 2e-6.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV. With ``ions="hii"``, wherever counting He+ as H+ may change
        the result by over 2%.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> gas = 2 * u.um, 1e4 * u.K, 100 / u.cm**3
    >>> (brpack.free_bound_emissivity(*gas) / brpack.emissivity(*gas)).round(2)
    <Quantity 0.95>
    """
    volume = _read_volume(temperature, n_e, n_i, Z, ions)
    nu = read("frequency", frequency, FREQUENCY)
    values = volume.evaluate(formulae.free_bound, nu)
    warn_above(50, volume.temperature.high, "relativity matters to recombination")
    if volume.plasma.ions.helium:
        warn_of_helium(volume.evaluate(formulae.helium_error, nu))
    return with_unit(values, EMISSIVITY_UNIT)


@shared_parameters
@takes_distributions
@ignore_float_errors
def two_photon_emissivity(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    Z: ArrayLike | None = None,
    ions: Ions = None,
) -> u.Quantity:
    r"""Return the emissivity of the decay from 2s to 1s that follows recombination.

    .. math::

        j_\nu = \frac{h}{4\pi} \, n_e n_i \, \alpha_{2s} \,
        \frac{y \, A(y)}{A} \, \frac{1}{1 + C / (A Z^6)},
        \qquad y = \frac{\nu}{\nu_{{\rm Ly}\alpha}} < 1

    Here :math:`\alpha_{2s}` counts the recombinations that reach 2s in case B, and
    :math:`C` the collisions that empty it. :math:`A(y)` is the spectrum of hydrogen's
    decay, at the rate :math:`A` = 8.229 / s. See :ref:`recombination`.

    Parameters
    ----------
    <frequency>
    <temperature>
    <densities>
    <nuclei>

    Returns
    -------
    Quantity
        In erg / (s cm3 Hz sr), as `emissivity`. It is good to 0.3% at low density.
        He+ adds nothing to it.

    Warns
    -----
    PhysicalValidityWarning
        Where T / Z^2 is outside 100 to 1e6 K.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> gas = 4861 * u.AA, 1e4 * u.K, 100 / u.cm**3
    >>> (brpack.two_photon_emissivity(*gas) / brpack.emissivity(*gas)).round(1)
    <Quantity 7.8>
    """
    volume = _read_volume(temperature, n_e, n_i, Z, ions)
    nu = read("frequency", frequency, FREQUENCY)
    values = volume.evaluate(formulae.two_photon, nu)
    warn_of_cascade(volume.evaluate(formulae.is_beyond_cascade, nu))
    return with_unit(values, EMISSIVITY_UNIT)


def _read_volume(
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None,
    Z: ArrayLike | None,
    ions: Ions,
) -> Medium:
    """Check the arguments of a volume whose gas is a `RecombiningGas`."""
    plasma = Plasma(read_mixture(Z, ions))
    check_bare(plasma.ions)
    volume = read_volume(plasma, temperature, n_e, n_i)
    return volume._replace(make_gas=partial(RecombiningGas.of, plasma.ions))


def warn_of_helium(error: Array) -> None:
    """Warn if counting He+ as H+ has too large a relative error at any point."""
    _, largest = extremes(np.asarray(error))
    if largest > TOLERANCE:
        warn(
            "He+ recombines here as if it were H+, which may be off by over "
            f"{TOLERANCE:.0%} near the Balmer and Paschen jumps and in the "
            "ultraviolet. Helium's own continuum needs a table, such as PyNeb's."
        )


def warn_of_cascade(share: Array) -> None:
    """Warn if too large a share of any value comes from outside the fit for 2s."""
    _, largest = extremes(np.asarray(share))
    if largest > TOLERANCE:
        low, high = formulae.CASCADE_HOLDS
        warn(
            f"T / Z^2 is outside {low:g} to {high:g} K, where the share of "
            "recombinations that end in two photons is known. It is held at its last "
            "value."
        )
