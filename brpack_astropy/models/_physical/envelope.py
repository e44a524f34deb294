"""A spherical shell whose density is a power of radius."""

import math
from typing import Any

import astropy.units as u
import numpy as np
from scipy.special import exprel

from ..._core.arguments import DENSITY, DISTANCE, ArgumentSpec, CheckedArray
from ..._core.arrays import Array
from ..._core.blocks import ignore_float_errors
from ..._core.domain import NOT_NEGATIVE, Interval
from ..._thermal.free_free import formulae
from ..._thermal.plasma.refraction import exceeds
from ..._thermal.validity import warn
from ...theory._envelope.silhouette import opaque_area
from .._base.declaration import model
from .._base.plasma import SourceModel
from .._parameters.checked import CheckedParameter
from .._parameters.common import TINY, distance_parameter, temperature_parameter

_RADIUS = ArgumentSpec(u.cm, NOT_NEGATIVE, "a length")
_DENSITY_INDEX = ArgumentSpec(
    u.one, Interval(-10, 10, "from -10 to 10"), "a plain number"
)
# A full sphere gets a cavity of this fraction of its radius, which removes 1e-12 of its
# volume: far less than the error of the integral.
_CAVITY_FRACTION = 1e-4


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
        The inner one must not be the greater. It may be zero if the density is uniform.
    density_index : float
        :math:`q`, from -10 to 10.
    <temperature>
    <distance>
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
        DISTANCE, default=1e4 * u.au, min=TINY, description="Outer radius, held in AU"
    )
    density_index = CheckedParameter(
        _DENSITY_INDEX,
        default=2.0,
        usual=(1, 3),
        bounds=(-10.0, 10.0),
        description="q in n ~ r^-q",
    )
    temperature = temperature_parameter(1e4 * u.K)
    distance = distance_parameter()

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
        self._check(self._operands_by_name())

    def _check(self, parameters: dict[str, CheckedArray]) -> None:
        _, inner, outer, index, *_ = (each.values for each in parameters.values())
        if (inner > outer).any():
            raise ValueError("inner_radius must not exceed outer_radius")
        if np.any((inner == 0) & (abs(index) > 0)):
            raise ValueError(
                "inner_radius may be zero only with a density_index of zero, since n_e "
                "is the density there"
            )

    def _warn(
        self, frequency: CheckedArray, parameters: dict[str, CheckedArray]
    ) -> None:
        super()._warn(frequency, parameters)
        n_e, inner, outer, index, *_ = (each.values for each in parameters.values())
        surface = CheckedArray.derived("n_e", n_e * (inner / outer) ** index)
        if exceeds(1, frequency, surface):
            warn(
                "A frequency is below the plasma frequency of the envelope's surface, "
                "where radiation does not propagate. This model has no refraction: for "
                "one ray, ray_intensity takes dispersion=True."
            )

    @ignore_float_errors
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
            log_ratio = np.log(outer / inner)
            # The integral of n^2 dV, in a form that holds at an index of 3/2 too.
            growth = exprel((3 - 2 * index) * log_ratio)
            return 4 * math.pi * n_e**2 * inner**3 * log_ratio * growth

        self._check(self._operands_by_name())
        n_e, inner, outer, index, *_ = self._operands()
        return self._recombinations(measure, n_e, inner, outer, index)


def _with_a_cavity(
    n_e: Array, inner: Array, outer: Array, index: Array
) -> tuple[Array, Array]:
    """Replace an inner radius of zero by one that is too small to matter."""
    is_full = inner == 0
    # A fit does not call `_check`, so the index need not be zero here.
    n_e = np.where(is_full, n_e * np.power(0.0, index), n_e)
    return n_e, np.where(is_full, _CAVITY_FRACTION * outer, inner)
