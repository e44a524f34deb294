"""The Gaunt factor, emissivity and absorption coefficient as models."""

from typing import Any

import astropy.units as u

from .._core.arguments import DENSITY, ION_CHARGE, Operand
from .._core.arrays import Array
from .._core.domain import CHARGE
from .._thermal import formulae
from .._thermal.emission import ABSORPTION_UNIT, EMISSIVITY_UNIT
from .._thermal.gaunt import CONVENTIONS, Gaunt
from .._thermal.ions import blend_of
from .._thermal.validity import warn_if_evanescent
from ..theory._electron_ion.methods import METHODS
from ._base import SpectralModel
from ._declaration import choice_option, model
from ._mixins import PlasmaModel, method_option
from ._neutrality import IonDensity, Neutrality
from ._parameter import CheckedParameter, temperature_parameter


@model
class GauntFactor(SpectralModel):
    r"""The thermal Gaunt factor :math:`\bar g`, as `~brpack_astropy.gaunt_factor`.

    Parameters
    ----------
    <temperature>
    Z : float or array-like, optional
        Charge of the ions, from 1 to 36. Fixed in a fit, unless it is freed.
    <method>
    convention : {"standard", "relativistic", "itoh"}, optional
        As for `~brpack_astropy.gaunt_factor`.
    <output>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import GauntFactor
    >>> GauntFactor(1e4 * u.K)(1 * u.GHz).round(5)
    <Quantity 5.96227>
    """

    temperature = temperature_parameter(1e4 * u.K)
    Z = CheckedParameter(
        ION_CHARGE,
        default=1.0,
        fixed=True,
        bounds=(CHARGE.low, CHARGE.high),
        description="Charge of the ions",
    )

    method = method_option()
    convention = choice_option(
        CONVENTIONS, "Which definition of the Gaunt factor this is."
    )

    _native_unit = u.one

    def _kernel(self, nu: Array, temperature: Array, Z: Array) -> Array:
        gaunt = Gaunt(METHODS[self.method], blend_of(Z), self.convention)
        return gaunt.spectral(nu, temperature, Z)


class _LocalModel(PlasmaModel):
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

    def _initialize(self, *, n_i: Any = None, **given: Any) -> None:
        # Astropy keeps the shape that a parameter starts with.
        start = given.get("n_e") if n_i is None else n_i
        super()._initialize(n_i=start, **given)
        if n_i is None and not self.n_i.tied:
            self.n_i.tied = Neutrality(self)

    def _warn(self, frequency: Operand, parameters: dict[str, Operand]) -> None:
        super()._warn(frequency, parameters)
        warn_if_evanescent(frequency, parameters["n_e"])


@model
class FreeFreeEmissivity(_LocalModel):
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
class FreeFreeAbsorption(_LocalModel):
    r"""The coefficient :math:`\alpha_\nu`, as `~brpack_astropy.absorption_coefficient`.

    ``n_i`` behaves as in `FreeFreeEmissivity`.

    Parameters
    ----------
    <temperature>
    <densities>
    <model_ions>
    <method>
    <electron_electron>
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
