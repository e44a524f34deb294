"""The coefficients of emission and absorption as models."""

from typing import Any

import astropy.units as u

from ..._core.arguments import DENSITY, CheckedArray
from ..._core.arrays import Array
from ..._core.domain import check_flag
from ..._thermal.free_free import formulae
from ..._thermal.free_free.emission import ABSORPTION_UNIT, EMISSIVITY_UNIT
from ..._thermal.plasma.refraction import warn_of_refraction
from .._base.declaration import Option, model
from .._base.plasma import PlasmaModel
from .._parameters.checked import CheckedParameter
from .._parameters.common import temperature_parameter
from .._parameters.neutrality import IonDensity, Neutrality


class _CoefficientModel(PlasmaModel):
    """The parameters and options that the two coefficients share."""

    temperature = temperature_parameter(1e4 * u.K)
    n_e = CheckedParameter(
        DENSITY,
        default=1 / u.cm**3,
        min=0.0,
        description="Electron density, held in 1 / cm3",
    )
    n_i = IonDensity(
        DENSITY,
        default=1 / u.cm**3,
        min=0.0,
        description="Ion density, held in 1 / cm3",
    )

    dispersion = Option(False, check_flag, "Whether the refractive index is included.")

    def _initialize(self, *, n_i: Any = None, **given: Any) -> None:
        # Astropy keeps the shape that a parameter starts with, so n_i starts as n_e.
        start = given.get("n_e") if n_i is None else n_i
        super()._initialize(n_i=start, **given)
        self._plasma = self._plasma._replace(dispersion=self.dispersion)
        if n_i is None and not self.n_i.tied:
            self.n_i.tied = Neutrality(self)

    def _warn(
        self, frequency: CheckedArray, parameters: dict[str, CheckedArray]
    ) -> None:
        super()._warn(frequency, parameters)
        warn_of_refraction(frequency, parameters["n_e"], self.dispersion)


@model
class FreeFreeEmissivity(_CoefficientModel):
    r"""The emissivity :math:`j_\nu`, as `~brpack_astropy.emissivity`.

    A spectrum fixes only the product of the two densities. If ``n_i`` is left out it
    is tied to ``n_e`` by neutrality, until it is given a value. Like any tie, that
    overrides ``fixed`` and ``bounds``.

    Parameters
    ----------
    <temperature>
    <densities>
    <model_ions>
    <method>
    <electron_electron>
    <dispersion>
    <output>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import FreeFreeEmissivity
    >>> print(f"{FreeFreeEmissivity(1e4 * u.K, 1 / u.cm**3)(1 * u.GHz):.5e}")
    3.24605e-40 erg / (Hz s sr cm3)
    """

    _native_unit = EMISSIVITY_UNIT

    def _kernel(self, nu: Array, temperature: Array, n_e: Array, n_i: Array) -> Array:
        return formulae.emissivity(nu, self._plasma.volume(temperature, n_e, n_i))


@model
class FreeFreeAbsorption(_CoefficientModel):
    r"""The coefficient :math:`\alpha_\nu`, as `~brpack_astropy.absorption_coefficient`.

    ``n_i`` behaves as in `FreeFreeEmissivity`.

    Parameters
    ----------
    <temperature>
    <densities>
    <model_ions>
    <method>
    <electron_electron>
    <dispersion>
    <output>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import FreeFreeAbsorption
    >>> print(f"{FreeFreeAbsorption(1e4 * u.K, 1 / u.cm**3)(1 * u.GHz):.5e}")
    1.05654e-25 1 / cm
    """

    _native_unit = ABSORPTION_UNIT

    def _kernel(self, nu: Array, temperature: Array, n_e: Array, n_i: Array) -> Array:
        return formulae.absorption(nu, self._plasma.volume(temperature, n_e, n_i))
