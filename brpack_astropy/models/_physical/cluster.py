"""The X-ray continuum of a cluster of galaxies."""

import math
from dataclasses import replace
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..._core.arguments import (
    FREQUENCY,
    REDSHIFT,
    RELATIVE_AMOUNT,
    ArgumentSpec,
    CheckedArray,
    read,
)
from ..._core.arrays import Array
from ..._core.blocks import evaluate, ignore_float_errors
from ..._core.domain import NOT_NEGATIVE, POSITIVE, SMALLEST, Interval
from ..._thermal.free_free import formulae
from ..._thermal.free_free.bands import BAND_EDGE
from ..._thermal.plasma.collisions import Gas
from .._base.declaration import model
from .._base.plasma import PlasmaModel
from .._parameters.checked import CheckedParameter
from .._parameters.common import temperature_parameter

_XSPEC_SCALE = 1e14  # the inverse of the 1e-14 in the definition of norm
_VOLUME_MEASURE = ArgumentSpec(
    u.cm**-3, NOT_NEGATIVE, "a volume emission measure, such as 1 / cm3"
)
_POSITIVE_REDSHIFT = replace(REDSHIFT, interval=POSITIVE)
_PHOTON_EDGE = replace(
    FREQUENCY,
    interval=Interval(
        SMALLEST,
        math.inf,
        "above zero energy, where the number of photons diverges (start the first bin "
        "at the detector's threshold)",
    ),
)
# From this many temperatures on, the integral over a band is interpolated in a table.
# Once the table is built, that is 15 times faster for 1000. The value is not critical.
_MANY_TEMPERATURES = 1000


@model
class ClusterBremsstrahlung(PlasmaModel):
    r"""Photon flux of an isothermal, optically thin plasma at a redshift.

    .. math::

        N(E) = 10^{14} \, {\rm norm} \; \epsilon\big(E (1 + z)\big), \qquad
        {\rm norm} = \frac{10^{-14}}{4\pi [D_A (1 + z)]^2} \int n_e n_H \, dV

    :math:`\epsilon` is `~brpack_astropy.photon_production_rate` per :math:`n_e n_H`,
    and ``norm``, in cgs units, is that of XSPEC's ``apec``.

    This is the **bremsstrahlung continuum only**: it has no lines, recombination,
    two-photon emission or absorption. Set ``electron_electron=True`` for a hot cluster.

    Parameters
    ----------
    norm : float
        The brightness, as defined above.
    <temperature>
    redshift : float
        Fixed in a fit, unless it is freed.
    Z, ions : optional
        As for `~brpack_astropy.emissivity`, but ``"primordial"`` by default. There
        must be hydrogen, which in a mixture of your own is all of charge 1.
    <method>
    <electron_electron>
    output_unit : Unit, optional
        A flux density; ph / (cm2 s keV) by default.
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import ClusterBremsstrahlung
    >>> cluster = ClusterBremsstrahlung(0.05, 7 * u.keV, redshift=0.077)
    >>> print(f"{cluster(2 * u.keV):.4g}")
    0.003534 ph / (keV s cm2)
    >>> print(f"{cluster.energy_flux(2 * u.keV, 10 * u.keV):.4g}")
    3.964e-11 erg / (s cm2)
    """

    norm = CheckedParameter(
        RELATIVE_AMOUNT,
        default=0.01,
        min=0.0,
        description="Normalisation, as in XSPEC's apec",
    )
    temperature = temperature_parameter(5 * u.keV)
    redshift = CheckedParameter(
        REDSHIFT, default=0.0, fixed=True, min=-0.99, description="Redshift"
    )

    _native_unit = u.ph / (u.cm**2 * u.s * u.keV)
    _input_unit = u.keV
    _amplitude = "norm"

    def _kernel(
        self, nu: Array, norm: Array, temperature: Array, redshift: Array
    ) -> Array:
        return formulae.photon_rate(nu * (1 + redshift), self._gas(norm, temperature))

    def _gas(self, norm: Array, temperature: Array) -> Gas:
        """Return the column whose photon rate is the flux."""
        ions = self._plasma.ions
        electrons_per_hydrogen = ions.charge.low / ions.hydrogen
        return self._plasma.column(
            temperature, _XSPEC_SCALE * electrons_per_hydrogen * norm
        )

    def _initialize(self, **given: Any) -> None:
        if given.get("Z") is None and given.get("ions") is None:
            given["ions"] = "primordial"
        super()._initialize(**given)
        if not self._plasma.ions.hydrogen:
            raise ValueError(
                "norm counts hydrogen, so Z or ions must include charge 1; got "
                f"Z={self.Z!r} and ions={self.ions!r}"
            )

    @property
    def input_units(self) -> None:
        """None, so that astropy's fitters leave ``x`` in the unit of the data."""
        return None

    @classmethod
    @ignore_float_errors
    def from_emission_measure(
        cls,
        emission_measure: u.Quantity,
        temperature: u.Quantity,
        redshift: Any,
        cosmology: Any,
        **kwargs: Any,
    ) -> Self:
        r"""Make the model from a volume emission measure.

        Parameters
        ----------
        emission_measure : Quantity
            :math:`\int n_e n_H \, dV`.
        temperature, redshift
            As for the model. The redshift must be positive.
        cosmology : astropy.cosmology.FLRW
            Gives the distance.
        **kwargs
            The model's other arguments.

        Returns
        -------
        ClusterBremsstrahlung

        Examples
        --------
        >>> import astropy.units as u
        >>> from astropy.cosmology import Planck18
        >>> known = 1e68 / u.cm**3, 7 * u.keV, 0.077, Planck18
        >>> cluster = ClusterBremsstrahlung.from_emission_measure(*known)
        >>> print(f"{cluster.norm.value:.4f}")
        0.0745
        """
        measure = read("emission_measure", emission_measure, _VOLUME_MEASURE)
        norm = evaluate(np.divide, measure, _measure_per_norm(redshift, cosmology))
        return cls(norm, temperature, redshift, **kwargs)

    @ignore_float_errors
    def to_emission_measure(self, cosmology: Any) -> u.Quantity:
        r"""Return :math:`\int n_e n_H \, dV`, in 1 / cm3, for an astropy cosmology.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astropy.cosmology import Planck18
        >>> cluster = ClusterBremsstrahlung(0.05, 7 * u.keV, 0.077)
        >>> print(f"{cluster.to_emission_measure(Planck18):.3g}")
        6.71e+67 1 / cm3
        """
        per_norm = _measure_per_norm(self.redshift.value, cosmology)
        return self._result(self.norm.value * per_norm.raw, u.cm**-3)

    def photon_flux(self, low: u.Quantity, high: u.Quantity) -> u.Quantity:
        """Integrate the spectrum over bins, as a response matrix needs it.

        Parameters
        ----------
        low, high : Quantity
            The observed edges of each bin: spectral coordinates, in either order. They
            broadcast against each other and the parameters. An edge may be at infinite
            energy, but not at zero, where the number of photons diverges.

        Returns
        -------
        Quantity
            In ph / (cm2 s), to a numerical precision of 1e-6 for any width.

        Examples
        --------
        >>> import astropy.units as u
        >>> edges = [1, 2, 4] * u.keV
        >>> ClusterBremsstrahlung().photon_flux(edges[:-1], edges[1:]).round(5)
        <Quantity [0.00132, 0.0008 ] ph / (s cm2)>
        """
        return self._result(self._integrate(low, high, power=0), u.ph / (u.cm**2 * u.s))

    def energy_flux(self, low: u.Quantity, high: u.Quantity) -> u.Quantity:
        """Return the flux in erg / (cm2 s) in observed bands, as `photon_flux`.

        A band may reach from zero to infinite energy.

        Examples
        --------
        >>> import astropy.units as u
        >>> flux = ClusterBremsstrahlung().energy_flux(2 * u.keV, 10 * u.keV)
        >>> print(f"{flux:.3g}")
        7.48e-12 erg / (s cm2)
        """
        return self._result(
            self._integrate(low, high, power=1), u.erg / (u.cm**2 * u.s)
        )

    @ignore_float_errors
    def luminosity(
        self, low: u.Quantity, high: u.Quantity, cosmology: Any
    ) -> u.Quantity:
        """Return the luminosity in erg / s in *rest-frame* bands, for a cosmology.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astropy.cosmology import Planck18
        >>> cluster = ClusterBremsstrahlung(0.05, 7 * u.keV, 0.077)
        >>> print(f"{cluster.luminosity(2 * u.keV, 10 * u.keV, Planck18):.3g}")
        6.2e+44 erg / s
        """
        area = _measure_per_norm(self.redshift.value, cosmology).raw / _XSPEC_SCALE
        flux = self._integrate(low, high, power=1, rest_frame=True)
        return self._result(flux * area, u.erg / u.s)

    @ignore_float_errors
    def _integrate(
        self, low: u.Quantity, high: u.Quantity, *, power: int, rest_frame: bool = False
    ) -> Array:
        """Integrate the photon flux times a power of the energy in erg."""
        norm, temperature, redshift = self._operands()
        if rest_frame:
            redshift = CheckedArray.constant("redshift", 0.0)

        is_worth_a_table = temperature.raw.size >= _MANY_TEMPERATURES

        def in_bins(
            low: Array, high: Array, norm: Array, temperature: Array, z: Array
        ) -> Array:
            gas = self._gas(norm / (1 + z) ** (1 + power), temperature)
            edges = low * (1 + z), high * (1 + z)
            return formulae.band_emission(power, is_worth_a_table, *edges, gas)

        kind = BAND_EDGE if power else _PHOTON_EDGE
        low_edge, high_edge = read("low", low, kind), read("high", high, kind)
        self._warn(high_edge, {"temperature": temperature})
        return evaluate(in_bins, low_edge, high_edge, norm, temperature, redshift)


def _measure_per_norm(redshift: Any, cosmology: Any) -> CheckedArray:
    """Return the integral of n_e n_H dV, in 1 / cm3, for a norm of one."""
    if not hasattr(cosmology, "angular_diameter_distance"):
        raise TypeError(f"cosmology must be an astropy cosmology; got {cosmology!r}")

    def kernel(z: Array) -> Array:
        distance = cosmology.angular_diameter_distance(z).to_value(u.cm) * (1 + z)
        return np.asarray(_XSPEC_SCALE * 4 * np.pi * distance**2)

    z = read("redshift, to give a distance,", redshift, _POSITIVE_REDSHIFT)
    return CheckedArray.derived("redshift", evaluate(kernel, z))
