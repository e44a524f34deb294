"""Models of an isothermal column of plasma, at any optical depth."""

from typing import Any

import astropy.units as u
import numpy as np
from scipy.special import gammainc

from .._core.arguments import DISTANCE, Operand, read
from .._core.arrays import Array
from .._core.blocks import evaluate, quietly
from .._core.docstrings import shared_parameters
from .._core.domain import check_choice
from .._core.spectral_units import RAYLEIGH_JEANS, Conversion, conversion
from .._thermal.plasma import Ions
from .._thermal.radiation import ABSORPTION, Formula, radiate
from .._thermal.slab import glow, slab_opacity
from ..theory._methods import METHODS
from ._base import BrightnessModel, PlasmaModel
from ._parameter import (
    CheckedParameter,
    emission_measure_parameter,
    temperature_parameter,
)

_LOG_DEPTH = ABSORPTION._replace(finish=lambda log_depth, *_: log_depth)


def _sphere_opacity(depth: Array) -> Array:
    """Average a slab's opacity over the face of a sphere, without cancellation."""
    less = np.where(depth < 1e-20, depth / 3, 2 * gammainc(3, depth) / depth / depth)
    return slab_opacity(depth) - less


_OPACITIES = {"slab": slab_opacity, "sphere": _sphere_opacity}


class _ColumnModel(PlasmaModel):
    emission_measure = emission_measure_parameter()
    temperature = temperature_parameter(1e4 * u.K)

    def __init__(
        self,
        emission_measure: u.Quantity = emission_measure.quantity,
        temperature: u.Quantity = temperature.quantity,
        *,
        Z: float | None = None,
        ions: Ions = None,
        method: str = "eh",
        output_unit: u.UnitBase | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            emission_measure=emission_measure,
            temperature=temperature,
            Z=Z,
            ions=ions,
            method=method,
            output_unit=output_unit,
            **kwargs,
        )

    def _radiate(
        self, formula: Formula, frequency: Operand, *parameters: Operand
    ) -> Array:
        column, temperature, *others = parameters
        method = METHODS[self.method]
        return radiate(
            formula, frequency, temperature, self._plasma, method, [column], *others
        )

    @property
    @quietly
    def turnover_frequency(self) -> u.Quantity:
        """The frequency at which the optical depth is one (through the centre)."""
        column, temperature, *_ = self._operands()
        nu: Array = np.float64(1e9)
        # The depth falls as a power of frequency between -1 and -3.5, so each step
        # with a middling power at least nearly halves the error in the logarithm.
        for _ in range(80):
            trial = Operand.derived("frequency", np.clip(nu, 1e-300, 1e300))
            step = self._radiate(_LOG_DEPTH, trial, column, temperature) / 2.2
            nu = trial.raw * np.exp(step)
            if not np.any(np.isfinite(step) & (np.abs(step) > 1e-13)):
                break
        return self._result(nu / 1e9, u.GHz)


@shared_parameters
class FreeFreeSlab(_ColumnModel, BrightnessModel):
    r"""Surface brightness of an isothermal slab, at any optical depth.

    .. math:: I_\nu = B_\nu(T) \, (1 - e^{-\tau_\nu})

    Parameters
    ----------
    <emission_measure>
    <temperature>
    <model_ions>
    <method>
    output_unit : Unit, optional
        An intensity or a temperature; MJy / sr by default. A fit sets it to the unit
        of the data.
    <kelvin>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import FreeFreeSlab
    >>> slab = FreeFreeSlab(
    ...     100 * u.pc / u.cm**6, 7000 * u.K, output_unit=u.uK, kelvin="cmb"
    ... )
    >>> slab([30, 100] * u.GHz).round(1)
    <Quantity [285.5,  27.2] uK>
    """

    _native_unit = u.K
    _default_unit = u.MJy / u.sr

    def __init__(
        self,
        emission_measure: u.Quantity = _ColumnModel.emission_measure.quantity,
        temperature: u.Quantity = _ColumnModel.temperature.quantity,
        *,
        Z: float | None = None,
        ions: Ions = None,
        method: str = "eh",
        output_unit: u.UnitBase | None = None,
        kelvin: str = RAYLEIGH_JEANS,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            emission_measure=emission_measure,
            temperature=temperature,
            Z=Z,
            ions=ions,
            method=method,
            output_unit=output_unit,
            kelvin=kelvin,
            **kwargs,
        )

    def _compute(
        self, frequency: Operand, convert: Conversion, *parameters: Operand
    ) -> Array:
        return self._radiate(glow(slab_opacity, convert), frequency, *parameters)


@shared_parameters
class FreeFreeScreen(_ColumnModel):
    r"""Transmission of an absorbing screen, to multiply another spectrum by.

    .. math:: e^{-\tau_\nu}

    The screen's own emission is left out: add a `FreeFreeSource` for that.

    Parameters
    ----------
    <emission_measure>
    <temperature>
    <model_ions>
    <method>
    <output>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.modeling.models import PowerLaw1D
    >>> from brpack_astropy.models import FreeFreeScreen
    >>> synchrotron = PowerLaw1D(1 * u.Jy, 1 * u.GHz, alpha=0.7)
    >>> absorbed = synchrotron * FreeFreeScreen(1e4 * u.pc / u.cm**6, 1e4 * u.K)
    >>> absorbed([50, 100, 1000] * u.MHz).round(2)
    <Quantity [1.54, 3.38, 1.  ] Jy>
    """

    _native_unit = u.one
    _input_unit = BrightnessModel._input_unit

    def _compute(
        self, frequency: Operand, convert: Conversion, *parameters: Operand
    ) -> Array:
        depth = self._radiate(ABSORPTION, frequency, *parameters)
        return convert(np.exp(-depth), None)


@shared_parameters
class FreeFreeSource(_ColumnModel):
    r"""Flux density of an isothermal slab or a uniform sphere.

    .. math::

        S_\nu^{\rm slab} = \Omega B_\nu \, (1 - e^{-\tau_\nu}), \qquad
        S_\nu^{\rm sphere} = \Omega B_\nu \left(1 - \frac{2}{\tau_\nu^2}
        \left[1 - (1 + \tau_\nu) e^{-\tau_\nu}\right]\right)

    For a sphere, the emission measure and :math:`\tau_\nu` are those of the diameter.

    Parameters
    ----------
    <emission_measure>
    <temperature>
    solid_angle : Quantity
        :math:`\Omega`, up to :math:`4\pi` sr.
    geometry : {"slab", "sphere"}, optional
    <model_ions>
    <method>
    output_unit : Unit, optional
        A flux density; Jy by default. A fit sets it to the unit of the data.
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import FreeFreeSource
    >>> nebula = FreeFreeSource(4.8e7 * u.pc / u.cm**6, 13500 * u.K, 75 * u.arcsec**2)
    >>> nebula([1.4, 15] * u.GHz).round(2)
    <Quantity [1.42, 5.69] Jy>
    >>> nebula.turnover_frequency.round(2)
    <Quantity 3.06 GHz>
    """

    solid_angle = CheckedParameter(
        default=100 * u.arcsec**2,
        bounds=(0.0, float(4 * np.pi * u.sr.to(u.arcsec**2))),
        description="Solid angle of the source, held in arcsec2",
    )

    _native_unit = u.Jy
    _options = (*PlasmaModel._options, "geometry")

    def __init__(
        self,
        emission_measure: u.Quantity = _ColumnModel.emission_measure.quantity,
        temperature: u.Quantity = _ColumnModel.temperature.quantity,
        solid_angle: u.Quantity = solid_angle.quantity,
        *,
        geometry: str = "slab",
        Z: float | None = None,
        ions: Ions = None,
        method: str = "eh",
        output_unit: u.UnitBase | None = None,
        **kwargs: Any,
    ) -> None:
        self._geometry = check_choice("geometry", geometry, _OPACITIES)
        super().__init__(
            emission_measure=emission_measure,
            temperature=temperature,
            solid_angle=solid_angle,
            Z=Z,
            ions=ions,
            method=method,
            output_unit=output_unit,
            **kwargs,
        )

    @property
    def geometry(self) -> str:
        """The shape of the source: ``"slab"`` or ``"sphere"``."""
        return self._geometry

    @quietly
    def electron_density(
        self, distance: u.Quantity, depth: u.Quantity | None = None
    ) -> u.Quantity:
        r"""Return the root-mean-square density, :math:`\sqrt{{\rm EM} / L}`.

        Parameters
        ----------
        distance : Quantity
            Angular-diameter distance :math:`d` of the source.
        depth : Quantity, optional
            Length :math:`L` of the line of sight. By default it is the source's
            diameter, :math:`2 d \sqrt{\Omega / \pi}`, as is exact for a small sphere.

        Returns
        -------
        Quantity
            In 1 / cm3.

        Examples
        --------
        >>> import astropy.units as u
        >>> source = FreeFreeSource(1e6 * u.pc / u.cm**6)
        >>> source.electron_density(1 * u.kpc).round()
        <Quantity 4275. 1 / cm3>
        """
        column, _, solid_angle = self._operands()
        away = read("distance", distance, DISTANCE)
        if depth is None:
            diameter = evaluate(
                lambda d, o: 2 * d * np.sqrt(o / np.pi), away, solid_angle
            )
            length = Operand.derived("distance", diameter)
        else:
            length = read("depth", depth, DISTANCE)
        density = evaluate(lambda em, path: np.sqrt(em / path), column, length)
        return self._result(density, u.cm**-3)

    def _conversion_to(self, unit: u.UnitBase) -> Conversion:
        super()._conversion_to(unit)
        return conversion(u.K, unit / u.sr)

    def _compute(
        self, frequency: Operand, convert: Conversion, *parameters: Operand
    ) -> Array:
        brightness = glow(_OPACITIES[self.geometry], convert)

        def finish(log_depth: Array, nu: Array, kelvin: Array, area: Array) -> Array:
            return brightness.finish(log_depth, nu, kelvin) * area

        return self._radiate(brightness._replace(finish=finish), frequency, *parameters)
