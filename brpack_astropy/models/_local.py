"""The Gaunt factor, emissivity and absorption coefficient as models."""

from typing import Any, ClassVar

import astropy.units as u

from .._core.arguments import Operand
from .._core.arrays import Array
from .._core.docstrings import shared_parameters
from .._core.domain import CHARGE, check_choice
from .._core.spectral_units import Conversion
from .._thermal.emission import ABSORPTION_UNIT, EMISSIVITY_UNIT
from .._thermal.gaunt import CONVENTIONS, gaunt_values
from .._thermal.plasma import Ions, of_charge
from .._thermal.radiation import ABSORPTION, EMISSIVITY, Formula, radiate
from .._thermal.validity import warn_if_evanescent
from ..theory._methods import METHODS
from ._base import PlasmaModel, SpectralModel
from ._parameter import CheckedParameter, temperature_parameter


@shared_parameters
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
        default=1.0,
        fixed=True,
        bounds=(CHARGE.low, CHARGE.high),
        description="Charge of the ions",
    )

    _native_unit = u.one
    _options = (*SpectralModel._options, "convention")

    def __init__(
        self,
        temperature: u.Quantity = temperature.quantity,
        Z: Any = Z.default,
        *,
        method: str = "eh",
        convention: str = "standard",
        output_unit: u.UnitBase | None = None,
        **kwargs: Any,
    ) -> None:
        self._convention = check_choice("convention", convention, CONVENTIONS)
        super().__init__(
            temperature=temperature,
            Z=Z,
            method=method,
            output_unit=output_unit,
            **kwargs,
        )

    @property
    def convention(self) -> str:
        """Which definition of the Gaunt factor this is."""
        return self._convention

    def _compute(
        self, frequency: Operand, convert: Conversion, *parameters: Operand
    ) -> Array:
        temperature, Z = parameters
        method = METHODS[self.method]
        gaunt = gaunt_values(
            frequency, temperature, of_charge(Z), method, self.convention
        )
        return convert(gaunt, None)

    def _warn(self, frequency: Operand, parameters: dict[str, Operand]) -> None:
        """A Gaunt factor is neither emission nor absorption."""


class Neutrality:
    """The tie that makes ``n_i`` follow ``n_e``, in any compound model too."""

    def __init__(self, model: "_LocalModel") -> None:
        self._model = model

    def __call__(self, _: Any) -> Array:
        return self._model.n_e.value / self._model._plasma.charge.low

    def __repr__(self) -> str:
        return "neutrality"


class _IonDensity(CheckedParameter):
    @property
    def value(self) -> Array:
        """The value, which follows ``n_e`` while the plasma is neutral."""
        if isinstance(self.tied, Neutrality):
            return self.tied(None)
        return CheckedParameter.value.fget(self)  # type: ignore[attr-defined]

    @value.setter
    def value(self, value: Any) -> None:
        CheckedParameter.value.fset(self, value)  # type: ignore[attr-defined]

    @property
    def tied(self) -> Any:
        """What the value is tied to, if anything."""
        return self._tied

    @tied.setter
    def tied(self, tie: Any) -> None:
        self._value = self.value.copy()  # a freed density starts from the neutral one
        CheckedParameter.tied.fset(self, tie)


class _LocalModel(PlasmaModel):
    temperature = temperature_parameter(1e4 * u.K)
    n_e = CheckedParameter(
        default=1 / u.cm**3, min=0.0, description="Electron density, held in 1 / cm3"
    )
    n_i = _IonDensity(
        default=1 / u.cm**3, min=0.0, description="Ion density, held in 1 / cm3"
    )

    _formula: ClassVar[Formula]

    def __init__(
        self,
        temperature: u.Quantity = temperature.quantity,
        n_e: u.Quantity = n_e.quantity,
        n_i: u.Quantity | None = None,
        *,
        Z: float | None = None,
        ions: Ions = None,
        method: str = "eh",
        output_unit: u.UnitBase | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            temperature=temperature,
            n_e=n_e,
            n_i=n_e if n_i is None else n_i,
            Z=Z,
            ions=ions,
            method=method,
            output_unit=output_unit,
            **kwargs,
        )
        if n_i is None and not self.n_i.tied:
            self.n_i.tied = Neutrality(self)

    def _on_assignment(self, name: str) -> None:
        if name == "n_i" and isinstance(self.n_i.tied, Neutrality):
            self.n_i.tied = False

    def _compute(
        self, frequency: Operand, convert: Conversion, *parameters: Operand
    ) -> Array:
        temperature, n_e, n_i = parameters
        neutral = isinstance(self.n_i.tied, Neutrality)
        return radiate(
            self._formula.converted(convert),
            frequency,
            temperature,
            self._plasma._replace(neutral=neutral),
            METHODS[self.method],
            [n_e, n_e if neutral else n_i],
        )

    def _warn(self, frequency: Operand, parameters: dict[str, Operand]) -> None:
        super()._warn(frequency, parameters)
        warn_if_evanescent(frequency, parameters["n_e"])


@shared_parameters
class FreeFreeEmissivity(_LocalModel):
    r"""The emissivity :math:`j_\nu`, as `~brpack_astropy.emissivity`.

    A spectrum fixes only the product of the two densities. If ``n_i`` is left out it
    is tied to ``n_e`` by neutrality, until a Quantity is assigned to it.

    Parameters
    ----------
    <temperature>
    <densities>
    <model_ions>
    <method>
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
    _formula = EMISSIVITY


@shared_parameters
class FreeFreeAbsorption(_LocalModel):
    r"""The coefficient :math:`\alpha_\nu`, as `~brpack_astropy.absorption_coefficient`.

    ``n_i`` behaves as in `FreeFreeEmissivity`.

    Parameters
    ----------
    <temperature>
    <densities>
    <model_ions>
    <method>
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
    _formula = ABSORPTION
