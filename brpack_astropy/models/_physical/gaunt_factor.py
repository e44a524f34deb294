"""The Gaunt factor as a model."""

import astropy.units as u

from ..._core.arguments import ION_CHARGE
from ..._core.arrays import Array
from ..._core.domain import CHARGE
from ..._thermal.gaunt_factors.thermal import CONVENTIONS, Gaunt
from ..._thermal.plasma.ions import blend_of
from ...theory._electron_ion.methods import METHODS
from .._base.declaration import choice_option, model
from .._base.plasma import method_option
from .._base.spectral import SpectralModel
from .._parameters.checked import CheckedParameter
from .._parameters.common import temperature_parameter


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
