"""A nebula's rate of ionising photons, and its emission measure from H-alpha.

In equilibrium each ionisation is matched by a recombination, so

    Q = alpha_B (n_p / n_e) integral of n_e^2 dV,
    I(H-alpha) = alpha_Halpha (n_p / n_e) / (4 pi) integral of n_e^2 dl.

The coefficients are the case B fits of Péquignot et al. 1991. All arrays broadcast.
"""

import math

import astropy.units as u
import numpy as np

from ..._core.arguments import (
    FREQUENCY,
    TEMPERATURE,
    ArgumentSpec,
    CheckedArray,
    checked,
    read,
    unpack,
    with_unit,
)
from ..._core.arrays import Array, extremes
from ..._core.blocks import evaluate, ignore_float_errors
from ..._core.constants import KELVIN_PER_HERTZ, LIGHT_SPEED, PLANCK
from ..._core.docstrings import shared_parameters
from ..._core.domain import FINITE
from ..._core.samples import takes_distributions
from ..._core.spectral_units import LUMINOSITY, conversion, per_hertz
from ..free_free import formulae
from ..plasma.collisions import Plasma, read_plasma
from ..plasma.ions import Ions, Mixture, read_mixture
from ..validity import TOLERANCE, warn, warn_if_outside
from . import formulae as recombination
from .nuclei import RecombiningGas

_FITS_HOLD = 3000.0, 30000.0  # K, where both fits are good to 0.7%
_PHOTON_INTENSITY = u.ph / (u.cm**2 * u.s * u.sr)
_H_ALPHA_ERG = PLANCK * LIGHT_SPEED / 6564.6e-8  # in vacuum
_CM_PER_PC = u.pc.to(u.cm)


def _line_units() -> list[tuple[object, ...]]:
    """Return equivalencies for H-alpha as energy, or as photons with no unit."""
    energy = _PHOTON_INTENSITY * u.erg / u.ph
    return [
        (
            energy,
            _PHOTON_INTENSITY,
            lambda x: x / _H_ALPHA_ERG,
            lambda x: x * _H_ALPHA_ERG,
        ),
        (_PHOTON_INTENSITY / u.ph, _PHOTON_INTENSITY),
    ]


_LINE_INTENSITY = ArgumentSpec(
    _PHOTON_INTENSITY,
    FINITE,
    "a line's surface brightness, such as R or erg / (s cm2 arcsec2)",
    _line_units,
)


def _case_b(temperature: Array) -> Array:
    """Return alpha_B, the recombinations to all levels but the lowest, in cm3 / s."""
    t = temperature / 1e4
    return 4.309e-13 * t**-0.6166 / (1 + 0.6703 * t**0.5300)


def _h_alpha(temperature: Array) -> Array:
    """Return alpha_Halpha, the recombinations that give that line, in cm3 / s."""
    t = temperature / 1e4
    return 2.708e-13 * t**-0.648 / (1 + 1.315 * t**0.523)


@shared_parameters
@takes_distributions
@ignore_float_errors
def ionizing_photon_rate(
    frequency: u.Quantity,
    temperature: u.Quantity,
    luminosity: u.Quantity,
    *,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
) -> u.Quantity:
    r"""Return the photons a second that keep an optically thin nebula ionised.

    .. math::

        Q = \alpha_B \int n_e n_p \, dV, \qquad L_\nu = 4\pi \int j_\nu \, dV

    These are the photons that hydrogen absorbs. A star emits more if any escape, or
    are absorbed by dust. For a nebula that may be thick, fit a
    `~brpack_astropy.models.FreeFreeSource`, and use its method of this name.

    Parameters
    ----------
    <frequency>
    <temperature>
    luminosity : Quantity
        :math:`L_\nu = 4\pi d^2 S_\nu` of the free-free emission, such as W / Hz.
        Noise may make it negative, and the rate is then negative too.
    <hydrogen_ions>
    <method>
    <electron_electron>

    Returns
    -------
    Quantity
        In 1 / s.

    Warns
    -----
    PhysicalValidityWarning
        Outside 3000 to 30000 K, where the fit to :math:`\alpha_B` is good to 0.5%. And
        where recombination adds over 2% to a nebula's continuum, which at 1e4 K is
        below 40 microns. Use `~brpack_astropy.models.NebularContinuum` there.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> rate = brpack.ionizing_photon_rate(1 * u.GHz, 1e4 * u.K, 1e20 * u.W / u.Hz)
    >>> print(f"{rate:.3g}")
    6.32e+52 1 / s
    """
    plasma = read_plasma(None, ions, method, electron_electron)
    raw, unit, mask = unpack("luminosity", luminosity)
    is_known = unit is not None and per_hertz(unit) == LUMINOSITY
    spec = ArgumentSpec(
        unit if is_known else LUMINOSITY, FINITE, "a luminosity such as W / Hz"
    )
    power = checked("luminosity", raw, unit, spec, mask)
    to_cgs = conversion(unit, LUMINOSITY)
    T = read("temperature", temperature, TEMPERATURE)

    def volume_measure(nu: Array, T: Array, power: Array, *composition: Array) -> Array:
        """Return the integral of n_e^2 dV that gives the luminosity."""
        j = formulae.emissivity(nu, plasma.column(T, np.float64(1), composition))
        return to_cgs(power, nu) / (4 * math.pi * j)

    nu = read("frequency", frequency, FREQUENCY)
    measure = evaluate(volume_measure, nu, T, power, *plasma.operands)
    warn_of_recombination(nu, T)
    rate = recombinations(plasma.ions, T, CheckedArray.derived("luminosity", measure))
    return with_unit(rate, u.s**-1)


@shared_parameters
@takes_distributions
@ignore_float_errors
def emission_measure_from_halpha(
    intensity: u.Quantity, temperature: u.Quantity, *, ions: Ions = None
) -> u.Quantity:
    r"""Return the emission measure :math:`\int n_e^2 \, dl` that H-alpha implies.

    .. math:: I = \frac{\alpha_{\rm H\alpha}}{4\pi} \int n_e n_p \, dl

    Parameters
    ----------
    intensity : Quantity
        The line's surface brightness, corrected for dust: in rayleighs, or as photons
        or energy per area, time and solid angle. Noise in a map may make it negative.
    <temperature>
    <hydrogen_ions>

    Returns
    -------
    Quantity
        In pc / cm6. With ``"hii"`` it is 1.085 times that of pure hydrogen, since
        helium adds electrons.

    Warns
    -----
    PhysicalValidityWarning
        Outside 3000 to 30000 K, where the fit to :math:`\alpha_{\rm H\alpha}` is good
        to 0.7%.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> brpack.emission_measure_from_halpha(1 * u.R, 1e4 * u.K).round(2)
    <Quantity 2.77 pc / cm6>
    """
    photons = read("intensity", intensity, _LINE_INTENSITY)
    T = read("temperature", temperature, TEMPERATURE)
    protons = read_mixture(None, ions).protons_per_electron()
    _warn_of_fits(T)

    def column(line: Array, T: Array, protons: Array) -> Array:
        return line * (4 * math.pi / _CM_PER_PC / protons / _h_alpha(T))

    return with_unit(evaluate(column, photons, T, protons), u.pc / u.cm**6)


def recombinations(
    ions: Mixture, temperature: CheckedArray, measure: CheckedArray
) -> Array:
    """Return hydrogen's recombinations a second, from the integral of n_e^2 dV."""
    protons = ions.protons_per_electron()
    _warn_of_fits(temperature)
    return evaluate(
        lambda T, protons, measure: _case_b(T) * protons * measure,
        temperature,
        protons,
        measure,
    )


def _warn_of_fits(temperature: CheckedArray) -> None:
    warn_if_outside(temperature, *_FITS_HOLD, "the fits to hydrogen's recombination")


def warn_of_recombination(frequency: CheckedArray, temperature: CheckedArray) -> None:
    """Warn where the continuum that a user measures is not all free-free."""
    # Recombination adds a fraction of about (exp(x) - 1) / g, where x = h nu / kT. So
    # most radio maps need no closer look, which makes them five times faster.
    if not frequency.high * KELVIN_PER_HERTZ / temperature.low > TOLERANCE / 2:
        return
    hydrogen = Plasma(read_mixture(None, None))

    def excess(nu: Array, temperature: Array) -> Array:
        gas = RecombiningGas.of(hydrogen.ions, temperature, np.float64(1))
        added = recombination.free_bound(nu, gas) + recombination.two_photon(nu, gas)
        return added / formulae.emissivity(
            nu, hydrogen.volume(temperature, np.float64(1))
        )

    _, largest = extremes(np.asarray(evaluate(excess, frequency, temperature)))
    if largest > TOLERANCE:
        warn(
            f"Recombination adds {largest:.0%} to the free-free continuum there. If "
            "your measurements include it, an ionising rate from them is too high by "
            "as much. Use radio data, or fit models.NebularContinuum and call its "
            "ionizing_photon_rate."
        )
