"""Spherical sources whose density falls outwards."""

import math
from typing import Any

import astropy.units as u
import numpy as np
from scipy.special import exprel

from .._core.arguments import DENSITY, DISTANCE, Kind, Operand, read, read_one
from .._core.arrays import Array
from .._core.blocks import quietly
from .._core.domain import LARGEST, NOT_NEGATIVE, POSITIVE, Interval
from .._thermal import formulae
from .._thermal.ions import mean_mass
from ..tables._family import HYDROGEN
from ..theory._envelope import opaque_area
from ._declaration import Option, model
from ._mixins import SourceModel
from ._parameter import CheckedParameter, temperature_parameter

_MASS_RATE = Kind(u.g / u.s, NOT_NEGATIVE, "a mass per time")
_SPEED = Kind(u.cm / u.s, POSITIVE, "a speed")
_MASS = Kind(u.u, POSITIVE, "a mass")
_CLUMPING = Kind(u.one, Interval(1, LARGEST, "finite, and 1 or more"), "a plain number")
_RADIUS = Kind(u.cm, NOT_NEGATIVE, "a length")
_DENSITY_INDEX = Kind(u.one, Interval(-10, 10, "from -10 to 10"), "a plain number")
_TINY = 1e-100  # as a bound, since zero is outside the domain


def _distance_parameter() -> CheckedParameter:
    return CheckedParameter(
        DISTANCE, default=1 * u.kpc, min=_TINY, description="Distance, held in kpc"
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
    distance : Quantity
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
        min=_TINY,
        description="Speed, held in km / s",
    )
    temperature = temperature_parameter(1e4 * u.K)
    distance = _distance_parameter()
    clumping = Option(
        1.0, lambda name, f: read_one(name, f, _CLUMPING), "The clumping factor."
    )
    mass_per_ion = Option(None, _check_mass, "The mass for each ion, if one was given.")

    def _kernel(
        self,
        nu: Array,
        mass_loss_rate: Array,
        velocity: Array,
        temperature: Array,
        distance: Array,
    ) -> Array:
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
            if not isinstance(self.ions, str) and ions.blend != HYDROGEN:
                raise ValueError(
                    "mass_per_ion is required, such as 4 * u.u for helium: it is known "
                    "only for hydrogen and the presets of ions"
                )
            mass = mean_mass(self.ions) * u.u
        self._electrons_per_gram = (
            self.clumping**0.5 * ions.charge.low / mass.to_value(u.g)
        )

    @quietly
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


@model
class FreeFreeEnvelope(SourceModel):
    r"""Flux density of an isothermal shell with a power-law density, at any depth.

    .. math::

        n_e(r) = n_e \, (r / r_{\rm in})^{-q}, \qquad
        S_\nu = \frac{2\pi B_\nu}{D^2} \int \left(1 - e^{-\tau_\nu(b)}\right) b \, db

    The cavity is empty (Panagia & Felli 1975). Between the thick and the thin parts of
    the spectrum, its index is near :math:`(2q - 3.1) / (q - 0.5)` if :math:`q > 1.5`.
    The integral is good to 1e-6.

    Parameters
    ----------
    n_e : Quantity
        The density of electrons at the inner radius.
    inner_radius, outer_radius : Quantity
        The inner one must not be the greater.
    density_index : float
        :math:`q`, from -10 to 10.
    <temperature>
    distance : Quantity
    <model_ions>
    <method>
    <electron_electron>
    <flux_output>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import FreeFreeEnvelope
    >>> region = FreeFreeEnvelope(1e7 / u.cm**3, 100 * u.au, 3000 * u.au, 2)
    >>> region([1, 10, 100] * u.GHz).round(3)
    <Quantity [0.157, 1.679, 6.621] Jy>
    """

    n_e = CheckedParameter(
        DENSITY,
        default=1e6 / u.cm**3,
        min=0.0,
        description="Electron density at the inner radius, held in 1 / cm3",
    )
    inner_radius = CheckedParameter(
        _RADIUS, default=100 * u.au, min=0.0, description="Inner radius, held in AU"
    )
    outer_radius = CheckedParameter(
        DISTANCE, default=1e4 * u.au, min=_TINY, description="Outer radius, held in AU"
    )
    density_index = CheckedParameter(
        _DENSITY_INDEX, default=2.0, bounds=(-10.0, 10.0), description="q in n ~ r^-q"
    )
    temperature = temperature_parameter(1e4 * u.K)
    distance = _distance_parameter()

    def _kernel(
        self,
        nu: Array,
        n_e: Array,
        inner: Array,
        outer: Array,
        index: Array,
        temperature: Array,
        distance: Array,
    ) -> Array:
        n_e, inner = _with_a_cavity(n_e, inner, outer, index)
        depth = formulae.absorption(nu, self._plasma.volume(temperature, n_e)) * inner
        area = opaque_area(depth, outer / inner, index) * (inner / distance) ** 2
        return area * formulae.blackbody(nu, temperature)

    def _initialize(self, **given: Any) -> None:
        super()._initialize(**given)
        self._check(dict(zip(self.param_names, self._operands(), strict=True)))

    def _check(self, parameters: dict[str, Operand]) -> None:
        if np.any(
            parameters["inner_radius"].values > parameters["outer_radius"].values
        ):
            raise ValueError("inner_radius must not exceed outer_radius")

    @quietly
    def ionizing_photon_rate(self) -> u.Quantity:
        """Return the photons a second that keep the hydrogen ionised, in 1 / s.

        See `~brpack_astropy.ionizing_photon_rate` for the assumptions.

        Examples
        --------
        >>> print(f"{FreeFreeEnvelope().ionizing_photon_rate():.2g}")
        1.1e+46 1 / s
        """

        def measure(n_e: Array, inner: Array, outer: Array, index: Array) -> Array:
            n_e, inner = _with_a_cavity(n_e, inner, outer, index)
            span = np.log(outer / inner)
            return (
                4 * math.pi * n_e**2 * inner**3 * span * exprel((3 - 2 * index) * span)
            )

        operands = self._operands()
        self._check(dict(zip(self.param_names, operands, strict=True)))
        return self._recombinations(measure, *operands[:4])


def _with_a_cavity(
    n_e: Array, inner: Array, outer: Array, index: Array
) -> tuple[Array, Array]:
    """Replace an inner radius of zero by one that is too small to matter."""
    if np.all(inner):
        return n_e, inner
    is_full = inner == 0
    return np.where(is_full, n_e * 0.0**index, n_e), np.where(
        is_full, 1e-4 * outer, inner
    )
