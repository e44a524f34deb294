"""The other components of a Galactic spectrum, to add to free-free emission."""

from typing import Any

import astropy.units as u
import numpy as np
from scipy.special import exprel

from ..._core.arguments import FREQUENCY, TEMPERATURE, ArgumentSpec
from ..._core.arrays import Array
from ..._core.constants import KELVIN_PER_HERTZ
from ..._core.domain import POSITIVE
from ..._core.kelvins import CMB, RAYLEIGH_JEANS, is_kelvin, named_kelvin
from ..._core.spectral_units import INTENSITY, INTENSITY_PER_KELVIN, cmb_response
from .._base.amplitude import Amplitude, ScaledModel
from .._base.declaration import model
from .._parameters.checked import CheckedParameter
from .._parameters.common import TINY, reference_frequency_parameter

_WIDTH = ArgumentSpec(u.one, POSITIVE, "a plain number")


@model
class Synchrotron(ScaledModel):
    r"""A power law in intensity, which may be curved.

    .. math::

        I_\nu = I_{\nu_0} \, (\nu / \nu_0)^{\alpha + C \ln(\nu / \nu_0)}

    Parameters
    ----------
    <amplitude>
    index : float
        :math:`\alpha`, the index of :math:`I_\nu` whatever the amplitude's unit. That
        of Rayleigh-Jeans temperature is :math:`\alpha - 2`.
    <reference_frequency>
    curvature : float
        :math:`C`. Fixed in a fit, unless it is freed.
    <scaled_output>
    <kelvin>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import Synchrotron
    >>> Synchrotron(20 * u.K, -1, 408 * u.MHz)([0.408, 4.08] * u.GHz).round(3)
    <Quantity [20.  ,  0.02] K>
    """

    index = CheckedParameter(
        default=-0.8, usual=(-3, 0.5), description="Spectral index of I_nu"
    )
    reference_frequency = reference_frequency_parameter(1 * u.GHz)
    curvature = CheckedParameter(
        default=0.0, fixed=True, description="Growth of the index with ln(frequency)"
    )

    def _kernel(
        self, nu: Array, index: Array, reference: Array, curvature: Array
    ) -> Array:
        log_ratio = np.log(nu / reference)
        return np.exp((index + curvature * log_ratio) * log_ratio)


@model
class SelfAbsorbedSynchrotron(ScaledModel):
    r"""A uniform synchrotron source that absorbs its own light at low frequencies.

    .. math::

        I_\nu = I_0 \, (\nu / \nu_1)^{5/2} \, (1 - e^{-\tau_\nu}),
        \qquad \tau_\nu = (\nu / \nu_1)^{\alpha - 5/2}

    Free-free absorption is the other cause of a peak. For gas in front of the source,
    multiply `Synchrotron` by `FreeFreeScreen`. For gas mixed with the source, multiply
    it by `FreeFreePatchyScreen` with its index fixed at 0.

    Parameters
    ----------
    amplitude : Quantity
        :math:`I_0`, what the source would give at ``turnover_frequency`` if it were
        transparent. It gives 63% of that. Any unit that `Synchrotron` takes will do.
    turnover_frequency : Quantity
        :math:`\nu_1`, where the optical depth is one. The peak is a little higher: see
        `peak_frequency`.
    index : float
        :math:`\alpha`, the index of :math:`I_\nu` where the source is transparent.
    <scaled_output>
    <kelvin>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import SelfAbsorbedSynchrotron
    >>> source = SelfAbsorbedSynchrotron(1 * u.Jy, 1 * u.GHz, -0.7)
    >>> source([0.1, 1, 10] * u.GHz).round(3)
    <Quantity [0.003, 0.632, 0.199] Jy>
    """

    turnover_frequency = CheckedParameter(
        FREQUENCY,
        default=1 * u.GHz,
        min=TINY,
        description="Frequency at which the optical depth is one, held in GHz",
    )
    index = CheckedParameter(
        default=-0.8, usual=(-3, 0.5), description="Spectral index of I_nu, where thin"
    )

    _pivot = "turnover_frequency"

    def _kernel(self, nu: Array, turnover: Array, index: Array) -> Array:
        ratio = nu / turnover
        depth = ratio ** (index - 5 / 2)
        # The two forms are equal. Each avoids overflow on its own side of depth = 1.
        thick = ratio ** (5 / 2) * -np.expm1(-depth)
        thin = ratio**index * exprel(-depth)
        return np.where(depth > 1, thick, thin)[()]


@model
class ThermalDust(ScaledModel):
    r"""Optically thin dust: a modified blackbody.

    .. math::

        I_\nu = I_{\nu_0} \, (\nu / \nu_0)^\beta \, B_\nu(T) / B_{\nu_0}(T)

    Parameters
    ----------
    <amplitude>
    beta : float
        :math:`\beta`, the index of the dust's opacity.
    temperature : Quantity
        Of the dust, from 1 K.
    <reference_frequency>
    <scaled_output>
    <kelvin>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import ThermalDust
    >>> ThermalDust(280 * u.Jy, 1.6, 19 * u.K, 353 * u.GHz)([100, 857] * u.GHz).round(1)
    <Quantity [   4.2, 3090.6] Jy>
    """

    beta = CheckedParameter(
        default=1.6, usual=(1, 2.5), description="Index of the opacity"
    )
    temperature = CheckedParameter(
        TEMPERATURE,
        default=20 * u.K,
        bounds=(1.0, 1e11),
        usual=(10, 2000),
        description="Temperature of the dust, held in K",
    )
    reference_frequency = reference_frequency_parameter(353 * u.GHz)

    def _kernel(
        self, nu: Array, beta: Array, temperature: Array, reference: Array
    ) -> Array:
        x, x0 = (each * (KELVIN_PER_HERTZ / temperature) for each in (nu, reference))
        # exp(x) is taken out of each Planck function, so that neither overflows.
        wien = np.exp((3 + beta) * (np.log(nu) - np.log(reference)) + (x0 - x))
        return wien * np.expm1(-x0) / np.expm1(-x)


@model
class SpinningDust(ScaledModel):
    r"""Anomalous microwave emission, as a log-normal peak in intensity.

    .. math::

        I_\nu = I_{\nu_p} \exp\left[-\frac{\ln^2(\nu / \nu_p)}{2 W^2}\right]

    Parameters
    ----------
    amplitude : Quantity
        The value at ``peak_frequency``, in any unit that `FreeFreeForeground` takes.
    peak_frequency : Quantity
        :math:`\nu_p`, where :math:`I_\nu` peaks, whatever the amplitude's unit.
    width : float
        :math:`W`, in the natural logarithm of frequency.
    <scaled_output>
    <kelvin>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import SpinningDust
    >>> SpinningDust(20 * u.Jy, 25 * u.GHz, 0.5)([10, 25, 50] * u.GHz).round(2)
    <Quantity [ 3.73, 20.  ,  7.65] Jy>
    """

    peak_frequency = CheckedParameter(
        FREQUENCY,
        default=25 * u.GHz,
        min=TINY,
        description="Frequency of the peak in I_nu, held in GHz",
    )
    width = CheckedParameter(
        _WIDTH,
        default=0.5,
        min=TINY,
        usual=(0.15, 0.8),
        description="Width in ln(frequency)",
    )

    _pivot = "peak_frequency"

    def _kernel(self, nu: Array, peak: Array, width: Array) -> Array:
        return np.exp(-0.5 * (np.log(nu / peak) / width) ** 2)


@model
class CMBAnisotropy(ScaledModel):
    r"""A small change in the temperature of the cosmic microwave background.

    .. math:: I_\nu = \Delta T \, \frac{dB_\nu}{dT}(2.7255 \, {\rm K})

    Parameters
    ----------
    amplitude : Quantity
        :math:`\Delta T`, of either sign. It is in CMB kelvin, whatever ``kelvin`` says
        of the values.
    <scaled_output>
    <kelvin>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import CMBAnisotropy
    >>> CMBAnisotropy(100 * u.uK)([30, 353] * u.GHz).round(1)
    <Quantity [97.7,  7.7] uK>
    >>> CMBAnisotropy(100 * u.uK, kelvin="cmb")([30, 353] * u.GHz).round(1)
    <Quantity [100., 100.] uK>
    """

    amplitude = Amplitude(default=1 * u.uK, description="Change in the temperature")

    _amplitude_kinds = (INTENSITY,)
    _amplitude_description = "in CMB kelvin"

    def _kernel(self, nu: Array) -> Array:
        return cmb_response(nu) * nu * nu * INTENSITY_PER_KELVIN

    def _initialize(self, **given: Any) -> None:
        super()._initialize(**given)
        unit: Any = self.amplitude.held_unit
        if not is_kelvin(unit) or named_kelvin(unit) == RAYLEIGH_JEANS:
            raise u.UnitConversionError(
                f"amplitude must be in CMB kelvin; got unit '{unit}'"
            )
        self._amplitude_in_kelvin = unit.decompose().scale

    @property
    def _amplitude_kelvin(self) -> str:
        return CMB

    def _normalization(self, *others: Array) -> Array:
        return self._amplitude_in_kelvin
