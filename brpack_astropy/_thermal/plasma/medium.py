"""From the Quantities that describe a gas to a formula's values."""

from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u

from ..._core.arguments import (
    DENSITY,
    EMISSION_MEASURE,
    TEMPERATURE,
    CheckedArray,
    read,
)
from ..._core.arrays import Array
from ..._core.blocks import evaluate
from .collisions import Gas, Plasma


class Medium(NamedTuple):
    """The checked arguments of a `Gas`, which may be too large to convert at once."""

    plasma: Plasma
    make_gas: Callable[..., Gas]
    temperature: CheckedArray
    amounts: list[CheckedArray]  # densities, or an emission measure

    @property
    def operands(self) -> list[CheckedArray]:
        return [self.temperature, *self.plasma.operands, *self.amounts]

    def gas(self, temperature: Array, *blocks: Array) -> Gas:
        """Return the gas from a block of each of its `operands`."""
        count = len(blocks) - len(self.amounts)
        return self.make_gas(temperature, *blocks[count:], composition=blocks[:count])

    def evaluate(self, formula: Callable[..., Array], *operands: CheckedArray) -> Array:
        """Return ``formula(*operands, gas)``, with a warning if the gas is too hot."""
        count = len(operands)

        def kernel(*blocks: Array) -> Array:
            return formula(*blocks[:count], self.gas(*blocks[count:]))

        values = evaluate(kernel, *operands, *self.operands)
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
