"""Optically thin emission, scaled to an amplitude at a reference frequency."""

from typing import Any, Self

import astropy.units as u
import numpy as np

from ..._core.arguments import (
    EMISSION_MEASURE,
    FREQUENCY,
    ArgumentSpec,
    CheckedArray,
    read,
    with_unit,
)
from ..._core.arrays import Array
from ..._core.blocks import evaluate, ignore_float_errors
from ..._core.domain import FINITE
from ..._core.kelvins import parse_unit
from ..._core.spectral_units import INTENSITY, PER_BEAM
from ..._thermal.free_free import formulae
from .._base.amplitude import ScaledModel
from .._base.declaration import model
from .._base.plasma import PlasmaModel, redshift_option
from .._parameters.checked import COLUMN_UNIT
from .._parameters.common import (
    SOLID_ANGLE,
    reference_frequency_parameter,
    temperature_parameter,
)

_SIGNED_COLUMN = ArgumentSpec(COLUMN_UNIT, FINITE, EMISSION_MEASURE.description)
_UNIT_COLUMN = np.float64(COLUMN_UNIT.to(EMISSION_MEASURE.unit))
# The step in ln(nu) of the central difference for the spectral index. Its truncation
# error is of order 1e-8, and its rounding error of order 1e-12.
_INDEX_STEP = 1e-4


@model
class FreeFreeForeground(ScaledModel, PlasmaModel):
    r"""Optically thin emission, as component separation describes it.

    .. math::

        I_\nu = I_{\nu_0} \frac{\bar g(\nu, T)}{\bar g(\nu_0, T)} \,
        e^{-h(\nu - \nu_0) / kT}

    Parameters may be maps, which broadcast against the frequencies. Self-absorption
    is left out: where it matters, use `FreeFreeSlab`.

    Parameters
    ----------
    <amplitude>
    <temperature>
    <reference_frequency>
    <model_ions>
    <method>
    <electron_electron>
    <redshift>
    <scaled_output>
    <kelvin>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import FreeFreeForeground
    >>> foreground = FreeFreeForeground(30 * u.uK, 7000 * u.K, 30 * u.GHz)
    >>> foreground([30, 44, 70] * u.GHz).round(2)
    <Quantity [30.  , 13.23,  4.89] uK>
    >>> foreground.spectral_index().round(3)
    <Quantity -2.135>
    """

    temperature = temperature_parameter(7000 * u.K)
    reference_frequency = reference_frequency_parameter(30 * u.GHz)

    redshift = redshift_option()

    def _kernel(self, nu: Array, temperature: Array, reference: Array) -> Array:
        return np.exp(self._log_ratio(nu, reference, temperature))

    def _log_ratio(self, nu: Array, reference: Array, temperature: Array) -> Array:
        gas = self._plasma.column(temperature, _UNIT_COLUMN)
        nu, reference = self._emitted(nu), self._emitted(reference)
        return formulae.log_spectrum(nu, gas) - formulae.log_spectrum(reference, gas)

    @classmethod
    @ignore_float_errors
    def from_emission_measure(
        cls,
        emission_measure: u.Quantity,
        temperature: u.Quantity = temperature.quantity,
        reference_frequency: u.Quantity = reference_frequency.quantity,
        *,
        unit: u.UnitBase = u.K,
        solid_angle: u.Quantity | None = None,
        **kwargs: Any,
    ) -> Self:
        r"""Make the model of a thin column, with :math:`I_\nu = \int j_\nu \, dl`.

        Parameters
        ----------
        emission_measure : Quantity
            :math:`\int n_e^2 \, dl`. It may be a map, and negative.
        temperature, reference_frequency : Quantity
            As for the model.
        unit : Unit, optional
            The unit of the amplitude.
        solid_angle : Quantity, optional
            Needed if, and only if, ``unit`` is a flux density; for one per beam, the
            beam's.
        **kwargs
            The model's other arguments.

        Returns
        -------
        FreeFreeForeground

        Examples
        --------
        >>> import astropy.units as u
        >>> column = 100 * u.pc / u.cm**6
        >>> model = FreeFreeForeground.from_emission_measure(column, unit=u.uK)
        >>> model.amplitude.quantity.round(1)
        <Quantity 279. uK>
        """
        unit = parse_unit(unit)
        options = {k: v for k, v in kwargs.items() if k in cls._declared_options}
        probe = cls(1 * unit, temperature, reference_frequency, **options)
        column = read("emission_measure", emission_measure, _SIGNED_COLUMN)
        amplitude = evaluate(np.multiply, column, probe._per_column(solid_angle))
        amplitude = with_unit(amplitude, probe.amplitude.unit).to(unit)
        return cls(amplitude, temperature, reference_frequency, **kwargs)

    @ignore_float_errors
    def to_emission_measure(self, solid_angle: u.Quantity | None = None) -> u.Quantity:
        r"""Return the :math:`\int n_e^2 \, dl` that gives the amplitude, in pc / cm6.

        Parameters
        ----------
        solid_angle : Quantity, optional
            Needed if, and only if, the amplitude is a flux density; for one per beam,
            the beam's.

        Returns
        -------
        Quantity

        Examples
        --------
        >>> import astropy.units as u
        >>> FreeFreeForeground(279 * u.uK).to_emission_measure().round(1)
        <Quantity 100. pc / cm6>
        """
        amplitude, *_ = self._operands()
        column = evaluate(np.divide, amplitude, self._per_column(solid_angle))
        return self._result(column, COLUMN_UNIT)

    @ignore_float_errors
    def spectral_index(self, frequency: u.Quantity | None = None) -> u.Quantity:
        r"""Return :math:`d \ln y / d \ln \nu` of the values :math:`y`, in their unit.

        It is near -2.1 in Rayleigh-Jeans kelvin, and near -0.1 in Jy.

        Parameters
        ----------
        frequency : Quantity, optional
            By default, the reference frequency.

        Returns
        -------
        Quantity

        Examples
        --------
        >>> import astropy.units as u
        >>> FreeFreeForeground(1 * u.Jy).spectral_index([1, 353] * u.GHz).round(3)
        <Quantity [-0.096, -0.171]>
        """
        _, temperature, centre = self._operands()
        if frequency is not None:
            centre = read("frequency", frequency, FREQUENCY)

        def slope(nu: Array, temperature: Array) -> Array:
            above, below = nu * np.exp(_INDEX_STEP), nu * np.exp(-_INDEX_STEP)
            unit_ratio = self._to_output(1.0, above) / self._to_output(1.0, below)
            rise = self._log_ratio(above, below, temperature) + np.log(unit_ratio)
            return rise / (2 * _INDEX_STEP)

        return self._result(evaluate(slope, centre, temperature), u.one)

    def _per_column(self, solid_angle: u.Quantity | None) -> CheckedArray:
        """Return the amplitude that 1 pc / cm6 gives."""
        unit = self.amplitude.unit
        is_brightness = self._native_unit == INTENSITY
        if is_brightness and solid_angle is not None:
            raise ValueError(
                f"an amplitude in '{unit}' is a surface brightness already: leave out "
                "solid_angle"
            )
        if not is_brightness and solid_angle is None:
            owner = "beam" if self._native_unit == PER_BEAM else "source"
            raise ValueError(
                f"an amplitude in '{unit}' needs solid_angle, that of the {owner}"
            )
        if solid_angle is None:
            solid_angle = 1 * u.sr
        omega = read("solid_angle", solid_angle, SOLID_ANGLE)
        _, temperature, reference = self._operands()
        to_amplitude = self._conversion_to(self.amplitude.held_unit)

        def thin_amplitude(nu: Array, temperature: Array, omega: Array) -> Array:
            gas = self._plasma.column(temperature, _UNIT_COLUMN)
            emitted = formulae.emissivity(self._emitted(nu), gas)
            observed = emitted / (1 + self.redshift) ** 3
            return to_amplitude(observed, nu) * omega

        values = evaluate(thin_amplitude, reference, temperature, omega)
        return CheckedArray.derived("temperature", values)
