"""Optically thin emission, scaled to an amplitude at a reference frequency."""

from typing import Any, Self

import astropy.units as u
import numpy as np

from .._core.arguments import EMISSION_MEASURE, FREQUENCY, Kind, Operand, read, unpack
from .._core.arrays import Array
from .._core.blocks import evaluate, quietly, with_unit
from .._core.docstrings import shared_parameters
from .._core.domain import FINITE
from .._core.spectral_units import (
    FLUX_DENSITY,
    INTENSITY,
    RAYLEIGH_JEANS,
    Conversion,
    conversion,
    per_hertz,
)
from .._thermal.plasma import Ions
from .._thermal.radiation import EMISSIVITY, photon_ratio, radiate
from ..theory._methods import METHODS
from ._base import BrightnessModel
from ._parameter import (
    COLUMN_UNIT,
    SOLID_ANGLE,
    CheckedParameter,
    temperature_parameter,
)

_LOG_EMISSIVITY = EMISSIVITY._replace(
    finish=lambda log_value, nu, kelvin: log_value - photon_ratio(nu, kelvin)
)
_SIGNED_COLUMN = Kind(COLUMN_UNIT, FINITE, EMISSION_MEASURE.description)
_INDEX_STEP = 1e-4


@shared_parameters
class FreeFreeForeground(BrightnessModel):
    r"""Optically thin emission, as component separation describes it.

    .. math::

        I_\nu = I_{\nu_0} \frac{\bar g(\nu, T)}{\bar g(\nu_0, T)} \,
        e^{-h(\nu - \nu_0) / kT}

    Parameters may be maps, which broadcast against the frequencies. Self-absorption
    is left out: where it matters, use `FreeFreeSlab`.

    Parameters
    ----------
    amplitude : Quantity
        The value at the reference frequency: a temperature, an intensity or a flux
        density. It may be negative. It is held in the unit given, except that SI and
        cgs units, too large for a fitter, become Jy or MJy / sr.
    <temperature>
    reference_frequency : Quantity
        Any spectral coordinate. Fixed in a fit.
    <model_ions>
    <method>
    output_unit : Unit, optional
        By default that of ``amplitude``. A fit sets it to the unit of the data.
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

    amplitude = CheckedParameter(
        default=1 * u.K, description="Value at the reference frequency"
    )
    temperature = temperature_parameter(7000 * u.K)
    reference_frequency = CheckedParameter(
        default=30 * u.GHz,
        fixed=True,
        min=1e-300,
        description="Frequency of the amplitude, held in GHz",
    )

    def __init__(
        self,
        amplitude: u.Quantity = amplitude.quantity,
        temperature: u.Quantity = temperature.quantity,
        reference_frequency: u.Quantity = reference_frequency.quantity,
        *,
        Z: float | None = None,
        ions: Ions = None,
        method: str = "eh",
        output_unit: u.UnitBase | None = None,
        kelvin: str = RAYLEIGH_JEANS,
        **kwargs: Any,
    ) -> None:
        self._default_unit = unpack("amplitude", amplitude)[1]
        self._native_unit = _native_unit_of(self._default_unit)
        super().__init__(
            amplitude=amplitude,
            temperature=temperature,
            reference_frequency=reference_frequency,
            Z=Z,
            ions=ions,
            method=method,
            output_unit=output_unit,
            kelvin=kelvin,
            **kwargs,
        )

    def _initialize_parameter_value(self, name: str, value: Any) -> None:
        if name == "amplitude" and not self._is_ready:
            self.amplitude.held_unit = _well_scaled(self._default_unit)
        super()._initialize_parameter_value(name, value)

    @classmethod
    @quietly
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
            Needed if, and only if, ``unit`` is a flux density.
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
        unit = u.Unit(unit)
        options = {k: v for k, v in kwargs.items() if k in cls._options}
        probe = cls(1 * unit, temperature, reference_frequency, **options)
        column = read("emission_measure", emission_measure, _SIGNED_COLUMN)
        amplitude = evaluate(np.multiply, column, probe._per_column(solid_angle))
        amplitude = with_unit(amplitude, probe.amplitude.unit).to(unit)
        return cls(amplitude, temperature, reference_frequency, **kwargs)

    @quietly
    def to_emission_measure(self, solid_angle: u.Quantity | None = None) -> u.Quantity:
        r"""Return the :math:`\int n_e^2 \, dl` that gives the amplitude, in pc / cm6.

        Parameters
        ----------
        solid_angle : Quantity, optional
            Needed if, and only if, the amplitude is a flux density.

        Returns
        -------
        Quantity

        Examples
        --------
        >>> import astropy.units as u
        >>> FreeFreeForeground(279 * u.uK).to_emission_measure().round(1)
        <Quantity 100. pc / cm6>
        """
        column = evaluate(np.divide, self._operands()[0], self._per_column(solid_angle))
        return self._result(column, COLUMN_UNIT)

    @quietly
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

        def log_value(step: float) -> Array:
            nu = Operand.derived(
                "frequency", evaluate(lambda x: x * np.exp(step), centre)
            )
            log_factor = np.log(self._conversion(1.0, nu.raw))
            return self._log_emissivity(nu, temperature) + log_factor

        rise = log_value(_INDEX_STEP) - log_value(-_INDEX_STEP)
        return self._result(rise / (2 * _INDEX_STEP), u.one)

    def _log_emissivity(self, frequency: Operand, temperature: Operand) -> Array:
        method = METHODS[self.method]
        return radiate(
            _LOG_EMISSIVITY, frequency, temperature, self._plasma, method, []
        )

    def _per_column(self, solid_angle: u.Quantity | None) -> Operand:
        """Return the amplitude that 1 pc / cm6 gives."""
        if (solid_angle is None) != (self._native_unit == INTENSITY):
            raise ValueError(
                "solid_angle is needed if, and only if, the amplitude is a flux "
                f"density; got {solid_angle} for '{self.amplitude.unit}'"
            )
        area = read(
            "solid_angle", u.sr * 1 if solid_angle is None else solid_angle, SOLID_ANGLE
        )
        _, temperature, reference = self._operands()
        convert = self._conversion_to(self.amplitude.held_unit)
        per_column = np.exp(self._log_emissivity(reference, temperature))
        per_column = convert(per_column * u.pc.to(u.cm), reference.values)
        operand = Operand.derived("temperature", per_column)
        return Operand.derived("temperature", evaluate(np.multiply, operand, area))

    def _compute(
        self, frequency: Operand, convert: Conversion, *parameters: Operand
    ) -> Array:
        amplitude, temperature, reference = parameters
        to_native = conversion(
            self.amplitude.held_unit, self._native_unit, self._kelvin
        )
        height = to_native(amplitude.values, reference.values)
        anchor = self._log_emissivity(reference, temperature)

        def finish(
            log_value: Array, nu: Array, kelvin: Array, anchor: Array, height: Array
        ) -> Array:
            shape = np.exp(_LOG_EMISSIVITY.finish(log_value, nu, kelvin) - anchor)
            return convert(height * shape, nu)

        return radiate(
            EMISSIVITY._replace(finish=finish),
            frequency,
            temperature,
            self._plasma,
            METHODS[self.method],
            [],
            Operand.derived("reference_frequency", anchor),
            Operand.derived("amplitude", height),
        )


def _native_unit_of(unit: u.UnitBase | None) -> u.UnitBase:
    allowed = "amplitude must be a temperature, an intensity or a flux density"
    if unit is None:
        raise TypeError(f"{allowed}; got a number with no unit")
    if per_hertz(unit) not in (INTENSITY, FLUX_DENSITY):
        raise u.UnitConversionError(f"{allowed}; got unit '{unit}'")
    return per_hertz(unit)


def _well_scaled(unit: u.UnitBase) -> u.UnitBase:
    for usual in (u.Jy, u.MJy / u.sr):
        if unit.is_equivalent(usual, None) and unit.to(usual) > 1e10:
            return usual
    return unit
