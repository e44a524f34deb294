"""Models of an isothermal column of plasma, at any optical depth.

Gas at redshift z that is observed at nu emits at nu (1 + z). With the optical depth tau
and the Planck function B at that frequency, the observed Rayleigh-Jeans temperature is

    brightness = absorptance(tau) B / (1 + z),

where B is a Rayleigh-Jeans temperature too, and a slab's absorptance is 1 - exp(-tau).
"""

from typing import Any, Self

import astropy.units as u
import numpy as np

from ..._core.arguments import DISTANCE, FREQUENCY, CheckedArray, read
from ..._core.arrays import Array
from ..._core.blocks import evaluate, ignore_float_errors
from ..._core.spectral_units import FLUX_DENSITY, per_hertz
from ..._thermal.free_free import formulae
from .._base.declaration import choice_option, kelvin_option, model
from .._base.plasma import PlasmaModel, SourceModel, redshift_option
from .._base.spectral import BLACKBODY_INPUT_UNIT
from .._parameters.checked import COLUMN_UNIT, CheckedParameter
from .._parameters.common import (
    SOLID_ANGLE,
    emission_measure_parameter,
    temperature_parameter,
)

# The fraction of a blackbody's intensity that each geometry emits, as a function of its
# greatest optical depth.
ABSORPTANCES = {"slab": formulae.absorptance, "sphere": formulae.sphere_opacity}

# The turnover is found by Newton's method on ln(tau) against ln(nu), with a fixed
# slope. The true slope lies between -1 and -3.5, so with -2.2 each step leaves at most
# 0.6 of the error, and 80 steps reduce it by 1e-17.
_DEPTH_SLOPE = 2.2
_MAX_STEPS = 80
_STEP_TOLERANCE = 1e-13  # in ln(nu): a few hundred rounding errors


class ColumnModel(PlasmaModel):
    """A model of one emission measure at one temperature."""

    emission_measure = emission_measure_parameter()
    temperature = temperature_parameter(1e4 * u.K)

    redshift = redshift_option()

    def _depth(self, nu: Array, emission_measure: Array, temperature: Array) -> Array:
        """Return the optical depth at an observed frequency."""
        gas = self._plasma.column(temperature, emission_measure)
        return formulae.absorption(self._emitted(nu), gas)

    def _brightness(
        self, geometry: str, nu: Array, emission_measure: Array, temperature: Array
    ) -> Array:
        """Return the observed Rayleigh-Jeans temperature of a slab or a sphere."""
        depth = self._depth(nu, emission_measure, temperature)
        absorptance = ABSORPTANCES[geometry](depth)
        brightness = absorptance * formulae.blackbody(self._emitted(nu), temperature)
        return brightness / (1 + self.redshift)

    @classmethod
    @ignore_float_errors
    def from_turnover_frequency(
        cls, frequency: u.Quantity, *args: Any, **kwargs: Any
    ) -> Self:
        """Make the model whose optical depth is one at an observed frequency.

        Parameters
        ----------
        frequency : Quantity
            The `turnover_frequency`, as any spectral coordinate.
        *args, **kwargs
            The model's other arguments, from ``temperature`` on.

        Examples
        --------
        >>> import astropy.units as u
        >>> from brpack_astropy.models import FreeFreeScreen
        >>> screen = FreeFreeScreen.from_turnover_frequency(100 * u.MHz, 8000 * u.K)
        >>> print(f"{screen.emission_measure.quantity:.0f}")
        18577 pc / cm6
        """
        # The depth is proportional to the emission measure, so that of 1 pc / cm6 gives
        # the answer. These keywords may not suit that one value.
        left_out = "n_models", "model_set_axis", "bounds"
        options = {k: v for k, v in kwargs.items() if k not in left_out}
        probe = cls(1 * COLUMN_UNIT, *args, **options)
        column, temperature, *_ = probe._operands()
        nu = read("frequency", frequency, FREQUENCY)
        depth = evaluate(probe._depth, nu, column, temperature)
        return cls(probe._result(1 / depth, COLUMN_UNIT), *args, **kwargs)

    @property
    @ignore_float_errors
    def turnover_frequency(self) -> u.Quantity:
        """The observed frequency at which the greatest optical depth is one."""
        column, temperature, *_ = self._operands()
        return self._result(evaluate(self._turnover, column, temperature) / 1e9, u.GHz)

    def _turnover(self, emission_measure: Array, temperature: Array) -> Array:
        nu: Array = np.float64(1e9)
        for _ in range(_MAX_STEPS):
            nu = np.clip(nu, 1e-300, 1e300)  # so that it stays finite and positive
            step = np.log(self._depth(nu, emission_measure, temperature)) / _DEPTH_SLOPE
            nu = nu * np.exp(step)
            if not np.any(np.isfinite(step) & (np.abs(step) > _STEP_TOLERANCE)):
                break
        return nu


@model
class FreeFreeSlab(ColumnModel):
    r"""Surface brightness of an isothermal slab, at any optical depth.

    .. math:: I_\nu = B_\nu(T) \, (1 - e^{-\tau_\nu})

    Parameters
    ----------
    <emission_measure>
    <temperature>
    <model_ions>
    <method>
    <electron_electron>
    <redshift>
    output_unit : Unit, optional
        An intensity or a temperature; MJy / sr by default. Astropy's fitters set it
        to the data's.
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

    kelvin = kelvin_option()

    _input_unit = BLACKBODY_INPUT_UNIT
    _native_unit = u.K
    _default_output_unit = u.MJy / u.sr

    def _kernel(self, nu: Array, emission_measure: Array, temperature: Array) -> Array:
        return self._brightness("slab", nu, emission_measure, temperature)

    def _advice_on(self, unit: u.UnitBase) -> str:
        is_flux = per_hertz(unit) == FLUX_DENSITY
        return "For a flux density, use FreeFreeSource." if is_flux else ""


@model
class FreeFreeSource(ColumnModel, SourceModel):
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
        The shape of the gas. The default is a slab, seen face on.
    <model_ions>
    <method>
    <electron_electron>
    <redshift>
    <flux_output>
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
        tuple(ABSORPTANCES), 'The shape of the source: ``"slab"`` or ``"sphere"``.'
    )

    _amplitude = "solid_angle"

    def _kernel(
        self, nu: Array, emission_measure: Array, temperature: Array, solid_angle: Array
    ) -> Array:
        brightness = self._brightness(self.geometry, nu, emission_measure, temperature)
        return brightness * solid_angle

    @ignore_float_errors
    def ionizing_photon_rate(self, distance: u.Quantity) -> u.Quantity:
        r"""Return the photons a second that keep the hydrogen ionised, at any depth.

        See `~brpack_astropy.ionizing_photon_rate` for the assumptions.

        Parameters
        ----------
        distance : Quantity
            Angular-diameter distance of the source.

        Returns
        -------
        Quantity
            In 1 / s.

        Examples
        --------
        >>> import astropy.units as u
        >>> column = 4.8e7 * u.pc / u.cm**6
        >>> nebula = FreeFreeSource(column, 13500 * u.K, 75 * u.arcsec**2)
        >>> print(f"{nebula.ionizing_photon_rate(1 * u.kpc):.2g}")
        5e+47 1 / s
        """
        column, _, solid_angle, *_ = self._operands()
        mean_chord = 2 / 3 if self.geometry == "sphere" else 1  # over the longest
        return self._recombinations(
            lambda em, omega, d: mean_chord * em * omega * d**2,
            column,
            solid_angle,
            read("distance", distance, DISTANCE),
        )

    @ignore_float_errors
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
        column, _, solid_angle, *_ = self._operands()
        checked_distance = read("distance", distance, DISTANCE)
        if depth is None:
            diameter = evaluate(
                lambda d, omega: 2 * d * np.sqrt(omega / np.pi),
                checked_distance,
                solid_angle,
            )
            length = CheckedArray.derived("distance", diameter)
        else:
            length = read("depth", depth, DISTANCE)
        density = evaluate(lambda em, path: np.sqrt(em / path), column, length)
        return self._result(density, u.cm**-3)
