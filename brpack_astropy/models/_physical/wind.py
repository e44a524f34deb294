"""A stellar wind."""

import math
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arguments import DISTANCE, ArgumentSpec, read, read_one
from ..._core.arrays import Array
from ..._core.blocks import ignore_float_errors
from ..._core.domain import LARGEST, NOT_NEGATIVE, POSITIVE, Interval
from ..._thermal.free_free import formulae
from ..._thermal.plasma.ions import mean_mass
from ...tables._family import HYDROGEN
from .._base.declaration import Option, model
from .._base.plasma import SourceModel
from .._parameters.checked import CheckedParameter
from .._parameters.common import TINY, distance_parameter, temperature_parameter

_MASS_RATE = ArgumentSpec(u.g / u.s, NOT_NEGATIVE, "a mass per time")
_SPEED = ArgumentSpec(u.cm / u.s, POSITIVE, "a speed")
_MASS = ArgumentSpec(u.u, POSITIVE, "a mass")
_CLUMPING = ArgumentSpec(
    u.one, Interval(1, LARGEST, "finite, and 1 or more"), "a plain number"
)


def _check_mass(name: str, mass: Any) -> u.Quantity | None:
    return None if mass is None else read_one(name, mass, _MASS) * u.u


@model
class FreeFreeWind(SourceModel):
    r"""Flux density of a steady, isothermal, spherical wind (Wright & Barlow 1975).

    .. math::

        n_i = \frac{\dot M}{4\pi r^2 v \, m_i}, \qquad
        \alpha_\nu = \frac{a}{r^4}, \qquad
        S_\nu = \Gamma(1/3) \, \pi \left(\frac{\pi a}{2}\right)^{2/3} \frac{B_\nu}{D^2}

    The wind has no inner or outer edge, so its index is near 0.6 at all radio
    frequencies; `FreeFreeEnvelope` has edges. A spectrum fixes only
    :math:`\dot M / (v D^{3/2})`, so hold two of the three.

    Parameters
    ----------
    mass_loss_rate : Quantity
        It is held in units of 1e-6 solar masses a year.
    velocity : Quantity
        The terminal speed.
    <temperature>
    <distance>
    clumping : float, optional
        :math:`\langle n^2 \rangle / \langle n \rangle^2`, which multiplies :math:`a`.
    mass_per_ion : Quantity, optional
        :math:`m_i`, the wind's mass for each of its ions. It is known for the presets
        of ``ions``, and for a charge of 1, which is taken for hydrogen. Otherwise it is
        required.
    <model_ions>
    <method>
    <electron_electron>
    <flux_output>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import FreeFreeWind
    >>> wind = FreeFreeWind(1e-5 * u.Msun / u.yr, 200 * u.km / u.s)
    >>> wind([5, 50] * u.GHz).to(u.mJy).round(1)
    <Quantity [ 37. , 142.6] mJy>
    """

    mass_loss_rate = CheckedParameter(
        _MASS_RATE,
        default=1 * u.Unit(1e-6 * u.Msun / u.yr),
        min=0.0,
        description="Mass lost, held in 1e-6 solMass / yr",
    )
    velocity = CheckedParameter(
        _SPEED,
        default=1000 * u.km / u.s,
        min=TINY,
        description="Speed, held in km / s",
    )
    temperature = temperature_parameter(1e4 * u.K)
    distance = distance_parameter()
    clumping = Option(
        1.0, lambda name, f: read_one(name, f, _CLUMPING), "The clumping factor."
    )
    mass_per_ion = Option(None, _check_mass, "The mass for each ion, if one was given.")

    _amplitude = "mass_loss_rate"
    _amplitude_power = 4 / 3

    def _kernel(
        self,
        nu: Array,
        mass_loss_rate: Array,
        velocity: Array,
        temperature: Array,
        distance: Array,
    ) -> Array:
        # With r^2 n_e for a density, the absorption coefficient is a = r^4 alpha_nu.
        gas = self._plasma.volume(temperature, self._density(mass_loss_rate, velocity))
        radius = np.cbrt(math.pi / 2 * formulae.absorption(nu, gas))
        area = math.gamma(1 / 3) * math.pi * (radius / distance) ** 2
        return area * formulae.blackbody(nu, temperature)

    def _density(self, mass_loss_rate: Array, velocity: Array) -> Array:
        """Return r^2 times the root-mean-square density of electrons."""
        return self._electrons_per_gram * mass_loss_rate / (4 * math.pi * velocity)

    def _initialize(self, **given: Any) -> None:
        super()._initialize(**given)
        ions, mass = self._plasma.ions, self.mass_per_ion
        if mass is None:
            if not ions.preset and ions.blend != HYDROGEN:
                raise ValueError(
                    "mass_per_ion is required, such as 4 * u.u for helium: it is known "
                    "only for hydrogen and the presets of ions"
                )
            mass = mean_mass(ions.preset) * u.u
        self._electrons_per_gram = (
            self.clumping**0.5 * ions.charge.low / mass.to_value(u.g)
        )

    @ignore_float_errors
    def ionizing_photon_rate(self, inner_radius: u.Quantity) -> u.Quantity:
        """Return the photons a second that keep the wind's hydrogen ionised.

        See `~brpack_astropy.ionizing_photon_rate` for the assumptions.

        Parameters
        ----------
        inner_radius : Quantity
            Where the wind starts. Most of the recombinations are near it.

        Returns
        -------
        Quantity
            In 1 / s.

        Examples
        --------
        >>> import astropy.units as u
        >>> print(f"{FreeFreeWind().ionizing_photon_rate(20 * u.Rsun):.2g}")
        2.1e+45 1 / s
        """
        rate, velocity, *_ = self._operands()
        return self._recombinations(
            lambda rate, v, radius: 4 * math.pi * self._density(rate, v) ** 2 / radius,
            rate,
            velocity,
            read("inner_radius", inner_radius, DISTANCE),
        )
