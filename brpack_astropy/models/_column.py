"""Models of an isothermal column of plasma, at any optical depth."""

import astropy.units as u
import numpy as np

from .._core.arguments import DISTANCE, Operand, read
from .._core.arrays import Array
from .._core.blocks import evaluate, quietly
from .._thermal import formulae
from ._declaration import choice_option, model
from ._mixins import BrightnessModel, FluxModel, PlasmaModel
from ._parameter import (
    SOLID_ANGLE,
    CheckedParameter,
    emission_measure_parameter,
    temperature_parameter,
)

_GEOMETRIES = {"slab": formulae.slab, "sphere": formulae.sphere}


class ColumnModel(PlasmaModel):
    """A model of one emission measure at one temperature."""

    emission_measure = emission_measure_parameter()
    temperature = temperature_parameter(1e4 * u.K)

    @property
    @quietly
    def turnover_frequency(self) -> u.Quantity:
        """The frequency at which the optical depth is one (through the centre)."""
        column, temperature, *_ = self._operands()
        return self._result(evaluate(self._turnover, column, temperature) / 1e9, u.GHz)

    def _turnover(self, emission_measure: Array, temperature: Array) -> Array:
        gas = self._plasma.column(temperature, emission_measure)
        nu: Array = np.float64(1e9)
        # The depth falls as a power of frequency between -1 and -3.5, so each step
        # with a middling power at least nearly halves the error in the logarithm.
        for _ in range(80):
            nu = np.clip(nu, 1e-300, 1e300)
            log_depth = formulae.log_absorption(gas.collisions, nu, gas.kelvin, gas.Z)
            step = (log_depth + np.log(emission_measure)) / 2.2
            nu = nu * np.exp(step)
            if not np.any(np.isfinite(step) & (np.abs(step) > 1e-13)):
                break
        return nu


@model
class FreeFreeSlab(BrightnessModel, ColumnModel):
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
    _usual_unit = u.MJy / u.sr

    def _kernel(self, nu: Array, emission_measure: Array, temperature: Array) -> Array:
        return formulae.slab(nu, self._plasma.column(temperature, emission_measure))


@model
class FreeFreeScreen(ColumnModel):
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

    def _kernel(self, nu: Array, emission_measure: Array, temperature: Array) -> Array:
        gas = self._plasma.column(temperature, emission_measure)
        return np.exp(-formulae.absorption(nu, gas))


@model
class FreeFreeSource(ColumnModel, FluxModel):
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
        SOLID_ANGLE,
        default=100 * u.arcsec**2,
        bounds=(0.0, float(4 * np.pi * u.sr.to(u.arcsec**2))),
        description="Solid angle of the source, held in arcsec2",
    )

    geometry = choice_option(
        tuple(_GEOMETRIES), 'The shape of the source: ``"slab"`` or ``"sphere"``.'
    )

    def _kernel(
        self, nu: Array, emission_measure: Array, temperature: Array, solid_angle: Array
    ) -> Array:
        gas = self._plasma.column(temperature, emission_measure)
        return _GEOMETRIES[self.geometry](nu, gas) * solid_angle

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
