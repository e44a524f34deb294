"""A nebula's whole continuum: free-free, free-bound and two-photon."""

import copy
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..._core.arguments import DENSITY, CheckedArray
from ..._core.arrays import Array
from ..._core.blocks import evaluate
from ..._core.spectral_units import INTENSITY_PER_KELVIN
from ..._thermal.recombination import formulae as capture
from ..._thermal.recombination.emissivities import warn_of_cascade, warn_of_helium
from ..._thermal.recombination.nuclei import RecombiningGas, check_bare
from ..._thermal.validity import warn
from .._base.declaration import choice_option, model
from .._parameters.checked import CheckedParameter
from .._parameters.common import temperature_parameter
from .column import ABSORPTANCES, FreeFreeSource

_PARTS = "free-free", "free-bound", "two-photon"
_LOWEST_SHELL = 2  # a nebula absorbs the photons of the ground state again: case B
_ONE = np.float64(1)


@model
class NebularContinuum(FreeFreeSource):
    r"""Flux density of a nebula's whole continuum, from the radio to the ultraviolet.

    .. math::

        S_\nu = \Omega \, \frac{\rm EM}{n_e^2} \,
        (j_\nu^{\rm ff} + j_\nu^{\rm fb} + j_\nu^{2\gamma}) \,
        \frac{1 - e^{-\tau_\nu}}{\tau_\nu}

    That is for a slab, of free-free optical depth :math:`\tau_\nu`. In the radio it is
    `FreeFreeSource`. It adds `~brpack_astropy.free_bound_emissivity`, without the
    ground state, and `~brpack_astropy.two_photon_emissivity`. It has no lines and no
    dust. See :ref:`recombination`.

    Parameters
    ----------
    <emission_measure>
    <temperature>
    solid_angle : Quantity
        :math:`\Omega`. Where the nebula is transparent, a spectrum gives only its
        product with the emission measure, so fix one of the two.
    n_e : Quantity
        The electron density. It sets only the collisions that weaken two-photon
        emission, by half at 1.5e4 / cm3. Fixed in a fit, unless it is freed.
    part : {"total", "free-free", "free-bound", "two-photon"}, optional
        Which part of the continuum to return. See also `parts`.
    geometry : {"slab", "sphere"}, optional
        The shape of the gas, as for `FreeFreeSource`.
    <nuclei>
    <method>
    <electron_electron>
    <redshift>
    <flux_output>
    <model>

    Warns
    -----
    PhysicalValidityWarning
        Below 912 angstroms in the gas's frame, where a nebula absorbs its own light.
        With ``ions="hii"``, wherever counting He+ as H+ may change the result by 2%.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import NebularContinuum
    >>> nebula = NebularContinuum(1e6 * u.pc / u.cm**6, 1e4 * u.K, 100 * u.arcsec**2)
    >>> nebula([6 * u.cm, 2 * u.um, 3700 * u.AA, 3600 * u.AA]).to(u.mJy).round(1)
    <Quantity [199.6,  46.8,  34. , 164.1] mJy>
    >>> nebula.parts["free-bound"](2 * u.um).to(u.mJy).round(1)
    <Quantity 21.8 mJy>
    """

    temperature = temperature_parameter(1e4 * u.K, usual=(3e3, 3e4))
    n_e = CheckedParameter(
        DENSITY,
        default=100 / u.cm**3,
        fixed=True,
        min=0.0,
        description="Electron density, held in 1 / cm3",
    )

    part = choice_option(("total", *_PARTS), "The part of the continuum that is given.")

    def _initialize(self, **given: Any) -> None:
        super()._initialize(**given)
        check_bare(self._plasma.ions)

    @property
    def parts(self) -> dict[str, Self]:
        """Copies that give ``"free-free"``, ``"free-bound"`` and ``"two-photon"``."""
        copies = {part: copy.deepcopy(self) for part in _PARTS}
        for part, each in copies.items():
            each._options = self._options | {"part": part}
        return copies

    def _kernel(self, nu: Array, *parameters: Array) -> Array:
        parts = _PARTS if self.part == "total" else [self.part]
        return sum(self._flux(part, nu, *parameters) for part in parts)

    def _flux(
        self,
        part: str,
        nu: Array,
        emission_measure: Array,
        temperature: Array,
        solid_angle: Array,
        n_e: Array,
    ) -> Array:
        if part == "free-free":
            return super()._kernel(nu, emission_measure, temperature, solid_angle)
        emitted = self._emitted(nu)
        gas = self._gas(temperature)
        if part == "free-bound":
            j = capture.free_bound(emitted, gas, _LOWEST_SHELL)
        else:
            j = capture.two_photon(emitted, gas, denser=n_e)
        # The floor avoids 0 / 0 in the fraction that escapes. Any tiny value would do.
        depth = np.maximum(self._depth(nu, emission_measure, temperature), 1e-300)
        escaping = emission_measure * (ABSORPTANCES[self.geometry](depth) / depth)
        # This is the intensity as a Rayleigh-Jeans temperature.
        brightness = j / emitted * escaping / emitted / INTENSITY_PER_KELVIN
        return brightness / (1 + self.redshift) * solid_angle

    def _gas(self, temperature: Array) -> RecombiningGas:
        """Return the gas with one electron in each cm3."""
        return RecombiningGas.of(self._plasma.ions, temperature, _ONE)

    def _jumps(self) -> Array:
        return capture.edges(self._gas(_ONE)) / (1 + self.redshift)

    def _warn(
        self, frequency: CheckedArray, parameters: dict[str, CheckedArray]
    ) -> None:
        super()._warn(frequency, parameters)
        if self._emitted(frequency.high) > self._gas(_ONE).kinds[0].edge:
            warn(
                "A frequency is above the Lyman limit, where a nebula absorbs its own "
                "light. The model leaves out that absorption, and the ground state."
            )
        operands = frequency, *parameters.values()
        if self._plasma.ions.helium:
            warn_of_helium(evaluate(self._helium_error, *operands))
        gas = self._gas(parameters["temperature"].values)
        # Testing the lowest frequency first usually saves a second evaluation.
        if np.any(capture.is_beyond_cascade(self._emitted(frequency.low), gas)):
            warn_of_cascade(evaluate(self._fraction_beyond_cascade, *operands))

    def _warn_of_recombination(self, temperature: CheckedArray) -> None:
        """Do not warn, since this model includes the emission of recombination."""

    def _helium_error(self, nu: Array, *parameters: Array) -> Array:
        _, temperature, *_ = parameters
        gas = self._gas(temperature)
        error = capture.helium_error(self._emitted(nu), gas, _LOWEST_SHELL)
        return error * self._fraction("free-bound", nu, *parameters)

    def _fraction_beyond_cascade(self, nu: Array, *parameters: Array) -> Array:
        _, temperature, *_ = parameters
        is_beyond = capture.is_beyond_cascade(self._emitted(nu), self._gas(temperature))
        return is_beyond * self._fraction("two-photon", nu, *parameters)

    def _fraction(self, part: str, nu: Array, *parameters: Array) -> Array:
        """Return the fraction of the model's values that comes from one part."""
        if self.part != "total":
            return np.float64(part == self.part)
        return self._flux(part, nu, *parameters) / self._kernel(nu, *parameters)
