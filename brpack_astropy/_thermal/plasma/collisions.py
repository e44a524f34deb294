"""A thermal plasma: from the arguments of a function to the arrays of a formula.

    `Plasma`  the options: which ions and atoms, which Gaunt factor, which effects
    `Medium`  a `Plasma` with its checked temperature and densities, of any size
    `Gas`     one block of a `Medium`, as float64 arrays in cgs units that broadcast

Electrons radiate off ions, off each other and off neutral atoms. For every kind of
target the emissivity has the same form,

    j_nu = C strength(nu, T) exp(-x) pairs,    x = h nu / kT,

where C is `THERMAL_EMISSION`, and ``pairs`` is the product of the densities of the
electrons and of their targets. A class of collisions gives the strength for each kind,
and `over_all_targets` sums a formula over the kinds.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._core.arguments import (
    DENSITY,
    EMISSION_MEASURE,
    TEMPERATURE,
    CheckedArray,
    read,
)
from ..._core.arrays import Array
from ..._core.blocks import evaluate
from ..._core.constants import PLANCK, THERMAL_EMISSION
from ..._core.domain import check_flag
from ..._core.resampling import resampled_logarithm
from ...tables import _electron_electron, _thermal
from ...tables._family import Blend
from ...theory._electron_ion.methods import METHODS, thermal_method
from ..validity import warn_above
from .atoms import AtomCollisions, Neutrals, read_neutrals
from .ions import Ions, Mixture, read_mixture

_NO_CHARGE = np.float64(1.0)  # A placeholder, for collisions in which Z plays no part.


class IonCollisions(NamedTuple):
    """How strongly thermal electrons radiate off a mixture of ions.

    The strength is Z^2 g R(theta) / sqrt(theta), averaged over the ions.
    """

    method: str
    blend: Blend
    spread: float  # <Z^2> / <Z>^2
    # If so, the strength multiplies n_e^2 and not n_e n_i, so it is divided by <Z>.
    counts_electrons: bool

    @resampled_logarithm
    def log_strength(self, nu: Array, temperature: Array, Z: Array) -> Array:
        """Return ln of the strength."""
        lookup = _thermal.spectral(METHODS[self.method], self.blend, emission=True)
        return lookup(np.log(nu), np.log(temperature), Z) + self._log_charge_factor(Z)

    def log_total_strength(self, temperature: Array, Z: Array) -> Array:
        """Return ln of the strength's average over exp(-x) dx."""
        lookup = _thermal.total(METHODS[self.method], self.blend, emission=True)
        return lookup(np.log(temperature), Z) + self._log_charge_factor(Z)

    def _log_charge_factor(self, Z: Array) -> Array:
        """Return ln of <Z^2>, or of <Z^2> / <Z>, given Z = <Z>."""
        return np.log(self.spread * (Z if self.counts_electrons else Z * Z))


class ElectronCollisions(NamedTuple):
    """How strongly thermal electrons radiate off each other. Z plays no part."""

    # This turns the tables' photons per pair, in all directions, into a strength.
    log_scale: float = math.log(PLANCK / (4 * math.pi * THERMAL_EMISSION))

    @resampled_logarithm
    def log_strength(self, nu: Array, temperature: Array, Z: Array) -> Array:
        """Return ln of the strength."""
        return (
            _electron_electron.log_rate(np.log(nu), np.log(temperature))
            + self.log_scale
        )

    def log_total_strength(self, temperature: Array, Z: Array) -> Array:
        """Return ln of the strength's average over exp(-x) dx."""
        return _electron_electron.log_total(np.log(temperature)) + self.log_scale


Collisions = IonCollisions | ElectronCollisions
# Factors whose product counts the colliding pairs in a volume or a column.
Pairs = tuple[Array, ...]


class Gas(NamedTuple):
    """Electrons and one kind of target, at some points. Its arrays broadcast."""

    collisions: Any  # Collisions, or AtomCollisions
    temperature: Array
    Z: Array
    pairs: Pairs
    # The same electrons with each other kind of target: ions, electrons or atoms.
    others: "Sequence[Gas]" = ()
    n_e: Array = None  # None for a column, whose density is not known
    is_dispersive: bool = False

    def log_strength(self, nu: Array) -> Array:
        """Return ln of the strength of its collisions."""
        return self.collisions.log_strength(nu, self.temperature, self.Z)


Formula = Callable[[Array, Gas], Array]  # takes the frequency and the gas


def over_all_targets(formula: Callable[..., Array]) -> Callable[..., Array]:
    """Sum a formula over every kind of collision in its last argument, a `Gas`."""

    @functools.wraps(formula)
    def total(*arguments: Any) -> Array:
        *leading, gas = arguments
        value = formula(*arguments)
        for other in gas.others:
            value = value + formula(*leading, other)
        return value

    return total


def if_dispersive(
    in_plasma: Callable[[Array, Array, Array], Array],
) -> Callable[[Formula], Formula]:
    """Apply ``in_plasma(value, nu, n_e)`` to the result if the gas is dispersive."""

    def decorate(formula: Formula) -> Formula:
        @functools.wraps(formula)
        def coefficient(nu: Array, gas: Gas) -> Array:
            value = formula(nu, gas)
            return in_plasma(value, nu, gas.n_e) if gas.is_dispersive else value

        return coefficient

    return decorate


class Plasma(NamedTuple):
    """The options of a calculation: the ions and atoms, and which physics to use.

    The ``composition`` that its methods take is one block of each of its `operands`.
    """

    ions: Mixture
    method: str = "eh"
    electron_electron: bool = False
    # Each kind of atom, with its density.
    neutrals: tuple[tuple[AtomCollisions, CheckedArray], ...] = ()
    dispersion: bool = False

    @property
    def operands(self) -> list[CheckedArray]:
        """The arrays that may differ between points: of the ions, then the atoms."""
        return self.ions.operands + [density for _, density in self.neutrals]

    def volume(
        self,
        temperature: Array,
        n_e: Array,
        n_i: Array = None,
        composition: Sequence[Array] = (),
    ) -> Gas:
        """Return gas of some density, which is neutral unless ``n_i`` is given."""
        count = len(composition) - len(self.neutrals)
        of_ions, of_atoms = composition[:count], composition[count:]
        ion_pairs = None if n_i is None else (n_e, n_i)
        gas, *others = self._charged_targets(
            temperature, of_ions, (n_e, n_e), ion_pairs
        )
        for (atoms, _), n in zip(self.neutrals, of_atoms, strict=True):
            pairs = n_e, n, atoms.weight(temperature)
            others.append(Gas(atoms, temperature, _NO_CHARGE, pairs))
        return Gas(
            gas.collisions, temperature, gas.Z, gas.pairs, others, n_e, self.dispersion
        )

    def column(
        self,
        temperature: Array,
        emission_measure: Array,
        composition: Sequence[Array] = (),
    ) -> Gas:
        """Return neutral gas, summed along a line of sight."""
        pairs = (emission_measure,)
        gas, *others = self._charged_targets(temperature, composition, pairs, None)
        return Gas(gas.collisions, temperature, gas.Z, gas.pairs, others)

    def warn_if_hot(self, temperature: float) -> None:
        """Warn if what is left out matters at the highest temperature."""
        if self.electron_electron:
            warn_above(
                300, temperature, "pairs and radiative corrections are not included"
            )
        else:
            warn_above(
                50,
                temperature,
                "electron-electron bremsstrahlung is large: pass "
                "electron_electron=True to include it",
            )

    def _charged_targets(
        self,
        temperature: Array,
        composition: Sequence[Array],
        electron_pairs: Pairs,
        ion_pairs: Pairs | None,
    ) -> list[Gas]:
        """Return a gas for each group of ions, and one for electrons as targets."""
        is_neutral = ion_pairs is None
        gases = []
        for part in self.ions.by_group(
            ion_pairs or electron_pairs, is_neutral, composition
        ):
            collisions = IonCollisions(
                self.method, part.group.blend, part.group.spread, part.counts_electrons
            )
            gases.append(Gas(collisions, temperature, part.Z, part.factors))
        if self.electron_electron:
            gases.append(
                Gas(ElectronCollisions(), temperature, _NO_CHARGE, electron_pairs)
            )
        return gases


def read_plasma(
    Z: Any,
    ions: Ions,
    method: str,
    electron_electron: bool,
    neutrals: Neutrals = None,
    dispersion: bool = False,
) -> Plasma:
    """Check the options of thermal radiation. The last two apply only to a volume."""
    thermal_method(method)
    return Plasma(
        read_mixture(Z, ions),
        method,
        check_flag("electron_electron", electron_electron),
        () if neutrals is None else read_neutrals(neutrals),
        check_flag("dispersion", dispersion),
    )


class Medium(NamedTuple):
    """The checked arguments that describe a gas, which is built block by block."""

    plasma: Plasma
    # `Plasma.volume`, `Plasma.column`, or a function with the same arguments.
    make_gas: Callable[..., Any]
    temperature: CheckedArray
    amounts: list[CheckedArray]  # n_e and perhaps n_i, or else an emission measure

    @property
    def n_e(self) -> CheckedArray:
        """The electron density, which only a volume has."""
        n_e, *_ = self.amounts
        return n_e

    @property
    def operands(self) -> list[CheckedArray]:
        """The arrays that may differ between points."""
        return [self.temperature, *self.plasma.operands, *self.amounts]

    @property
    def operand_keys(self) -> list[str | tuple[str, int]]:
        """Which argument gave each operand: its name, or a dict's name and an index."""
        count = len(self.plasma.ions.abundances)
        ions: list[Any] = [("ions", index) for index in range(count)] or ["Z"]
        atoms = [("neutrals", index) for index in range(len(self.plasma.neutrals))]
        amounts = [each.name for each in self.amounts]
        return ["temperature", *ions, *atoms, *amounts]

    def gas(self, temperature: Array, *blocks: Array) -> Any:
        """Return the gas from a block of each of its `operands`."""
        count = len(blocks) - len(self.amounts)
        composition, amounts = blocks[:count], blocks[count:]
        return self.make_gas(temperature, *amounts, composition=composition)

    def evaluate(self, formula: Callable[..., Array], *operands: CheckedArray) -> Array:
        """Return ``formula(*operands, gas)`` at every point."""
        count = len(operands)

        def kernel(*blocks: Array) -> Array:
            return formula(*blocks[:count], self.gas(*blocks[count:]))

        return evaluate(kernel, *operands, *self.operands)

    def evaluate_and_warn(
        self, formula: Callable[..., Array], *operands: CheckedArray
    ) -> Array:
        """Evaluate a free-free formula, and warn if the gas is too hot for it."""
        values = self.evaluate(formula, *operands)
        self.plasma.warn_if_hot(self.temperature.high)
        return values


def read_volume(
    plasma: Plasma, temperature: u.Quantity, n_e: u.Quantity, n_i: u.Quantity | None
) -> Medium:
    """Check the temperature and the densities of a unit volume."""
    T = read("temperature", temperature, TEMPERATURE)
    return Medium(plasma, plasma.volume, T, read_densities(n_e, n_i))


def read_column(
    plasma: Plasma, temperature: u.Quantity, emission_measure: u.Quantity
) -> Medium:
    """Check the temperature and the emission measure of a line of sight."""
    T = read("temperature", temperature, TEMPERATURE)
    column = read("emission_measure", emission_measure, EMISSION_MEASURE)
    return Medium(plasma, plasma.column, T, [column])


def read_densities(n_e: u.Quantity, n_i: u.Quantity | None) -> list[CheckedArray]:
    """Check ``n_e``, and ``n_i`` if it is given."""
    electrons = read("n_e", n_e, DENSITY)
    return [electrons] if n_i is None else [electrons, read("n_i", n_i, DENSITY)]
