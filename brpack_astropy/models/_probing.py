"""Calling any model: the unit of its input, and trial calls that give no warnings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from .._core.arguments import FREQUENCY, as_quantity, read, unpack
from .._core.arrays import Array
from .._core.blocks import BLOCK, ignore_float_errors
from .._core.warning import ignoring_warnings
from .._thermal.validity import WithheldWarnings
from ._base.spectral import has_kernel
from ._compounds import leaves

_NAME = "the model's value"
_SPECTRAL = u.spectral()
_COORDINATES = u.Hz, u.m, u.eV, u.m**-1  # one unit of each kind
# Two calls agree if they differ by less than this, some ten rounding errors of float32.
_ROUNDING = 1e-6


@contextmanager
def probing() -> Iterator[None]:
    """Suppress the warnings of models in this thread, within the context."""
    with WithheldWarnings(), ignoring_warnings():
        yield


@ignore_float_errors
def input_unit(
    model: Any, x: u.Quantity, bare_unit: u.UnitBase | None = None
) -> u.UnitBase:
    """Return the unit in which a model gets the 1-d spectral coordinates ``x``.

    It gets the kind of coordinate that the user wrote, since astropy's redshifts move
    wavelengths one way and all other kinds the other. If it raises a `UnitsError`, it
    gets the first kind that it accepts.

    A model that reads bare numbers, as ``x.value``, gets ``bare_unit``, which is what
    the caller has promised to such models. By default that is the unit of ``x``.
    """
    bare_unit = x.unit if bare_unit is None else bare_unit
    if all(map(has_kernel, leaves(model) or [model])):
        return bare_unit  # our models take any unit, so no trial is needed
    nu = read("frequency", x, FREQUENCY).values
    with probing():
        is_same_direction = is_wavelength(bare_unit) == is_wavelength(x.unit)
        is_bare = is_same_direction or _reads_bare_numbers(model, nu, bare_unit)
        first = bare_unit if is_bare else x.unit
        for unit in dict.fromkeys([first, x.unit, *_COORDINATES]):
            try:
                _call(model, in_unit(nu[0], unit))
            except u.UnitsError:
                continue
            except Exception:  # not about the unit: the real evaluation may report it
                return unit
            return unit
    return first  # for which the real evaluation raises the error


def is_wavelength(unit: u.UnitBase) -> bool:
    """Say whether a spectral coordinate falls as the frequency rises."""
    return unit.is_equivalent(u.m, None)


def in_unit(nu: Array, unit: u.UnitBase) -> u.Quantity:
    """Return frequencies in Hz as any spectral coordinate."""
    return u.Quantity(nu, u.Hz).to(unit, _SPECTRAL)


class Sampled:
    """Any model as a function of 1-d frequencies in Hz, with a column for each pixel.

    A user's model may not broadcast. So it is called with an array of frequencies,
    which is ten times faster, only if a trial shows that this gives the same values as
    one call for each. ``count`` is the number of pixels.
    """

    def __init__(self, model: Any, nu: Array, x_unit: u.UnitBase) -> None:
        self._wrapped = model
        self._x_unit = x_unit
        with probing():
            first = as_quantity(_NAME, _call(model, in_unit(nu[0], x_unit)))
            first = u.Quantity(first, subok=True)
            self.unit = first.unit
            self._shape = first.shape
            self.count = first.size
            self._is_masked = False
            # A large map gains nothing from arrays, and the trial would make its
            # average at one frequency six times slower.
            self._takes_arrays = self.count < BLOCK and self._agrees_on_arrays(nu)

    def __call__(self, nu: Array) -> Array:
        """Return values of shape (frequencies, pixels), with NaN for masked ones."""
        return self._together(nu) if self._takes_arrays else self._one_by_one(nu)

    def assemble(self, columns: Array) -> Array:
        """Give one number for each column the shape and the mask of the model's map."""
        values = columns.reshape(self._shape)
        if self._is_masked:
            from astropy.utils.masked import Masked  # slow to import

            return Masked(values, np.isnan(values))
        return values

    def _agrees_on_arrays(self, nu: Array) -> bool:
        trial = nu[[0, nu.size // 2, -1]]
        alone = self._one_by_one(trial)
        try:
            return _agree(self._together(trial), alone)
        except Exception:  # a model that expects a scalar may fail in any way
            return False

    def _together(self, nu: Array) -> Array:
        x = in_unit(nu, self._x_unit).reshape(-1, *[1] * len(self._shape))
        is_set = isinstance(self._wrapped, Model) and len(self._wrapped) > 1
        values = self._numbers(x.ravel()).T if is_set else self._numbers(x)
        shape = nu.size, *self._shape
        return np.broadcast_to(values, shape).reshape(nu.size, self.count)

    def _one_by_one(self, nu: Array) -> Array:
        values = np.empty((nu.size, self.count))
        for row, x in enumerate(in_unit(nu, self._x_unit)):
            values[row] = self._numbers(x).ravel()
        return values

    def _numbers(self, x: u.Quantity) -> Array:
        values, unit, mask = unpack(_NAME, _call(self._wrapped, x))
        self._is_masked |= mask is not None
        unit = u.one if unit is None else unit
        # The test also lets an unrecognised unit through, to a clearer error later.
        return values if unit == self.unit else np.asarray(unit.to(self.unit, values))


def _call(model: Any, x: u.Quantity) -> Any:
    is_set = isinstance(model, Model) and len(model) > 1
    return model(x, model_set_axis=False) if is_set else model(x)


def _reads_bare_numbers(model: Any, nu: Array, unit: u.UnitBase) -> bool:
    """Say whether a model works in a unit, and changes if that unit is rescaled."""
    try:
        original = Sampled(model, nu, unit)
    except Exception:
        return False
    try:
        # A power of two, so that a model that converts its input rounds it as before.
        rescaled = Sampled(model, nu, u.Unit(1024 * unit))
        n_parts = np.clip(nu.size * original.count // BLOCK, 1, nu.size)
        parts = np.array_split(nu, n_parts)
        return not all(_agree(rescaled(part), original(part)) for part in parts)
    except Exception:
        return True


def _agree(values: Array, expected: Array) -> bool:
    return np.allclose(values, expected, rtol=_ROUNDING, atol=0, equal_nan=True)
