"""What a model predicts for each measurement, in the unit of the data."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from .._core.arguments import FREQUENCY, checked
from .._core.arrays import Array
from .._core.bandpass import Bandpass, Scale
from .._core.domain import check_choice
from .._core.kelvins import KELVINS, RAYLEIGH_JEANS, is_plain_kelvin, named_kelvin
from .._core.spectral_units import conversion
from ..models._kelvins import common_kelvin, kelvin_of
from ..models._tree import leaves
from ._parameters import Parameters, Values
from ._terms import Memo, compile_tree


class Prediction:
    """The model at the data's frequencies, or averaged over their bands."""

    def __init__(
        self,
        parameters: Parameters,
        x: Array,
        x_unit: Any,
        unit: Any,
        *,
        kelvin: str | None,
        bandpass: Sequence[Any] | None = None,
    ) -> None:
        bands = _read_bands(bandpass, x, x_unit)
        # A point without a frequency is left out, but needs some value.
        self.x = np.where(np.isnan(x), np.nanmax(x), x)
        points = self.x
        if bands:
            nodes = (
                u.Hz.to(x_unit, bands[row].nu, u.spectral())
                if row in bands
                else [point]
                for row, point in enumerate(points)
            )
            self.x = np.concatenate(list(nodes))
        self._column = self.x[:, None]
        self._term = compile_tree(parameters.model, self.x, x_unit, parameters)

        self._own_log, own = _split_logarithm(self._term.unit)
        self._data_log, wanted = _split_logarithm(unit)
        # The sign of the change in the data when a source gets brighter.
        self.brighter = -1 if isinstance(unit, u.MagUnit) else 1
        if unit is None and not own.is_equivalent(u.one):
            raise TypeError(
                f"data must be a Quantity, like the model's values in '{own}'"
            )
        source, target = _scales(parameters.model, own, wanted, kelvin)
        self.kelvin = target.kelvin
        self._factors = _factors(source, target, points, x_unit)
        self._matrix = None
        if bands:
            from scipy.linalg import block_diag  # slow to import

            rows = (
                bands[row].weights_between(source, target) if row in bands else [factor]
                for row, factor in enumerate(self._factors)
            )
            self._matrix = block_diag(*rows)
        self._is_converted = bool(np.all(self._factors == 1))

    def __call__(self, values: Values, memo: Memo | None = None) -> Array:
        """Return a column of values for each member of a batch."""
        own = self._term(self._column, values, memo)
        if self._own_log is not None:
            own = self._own_log.to_physical(own)
        if self._matrix is not None:
            own = self._matrix @ (own * np.ones(self._column.shape))
        elif not self._is_converted:
            own = own * self._factors[:, None]
        return own if self._data_log is None else self._data_log.from_physical(own)


def _read_bands(
    bandpass: Sequence[Any] | None, x: Array, x_unit: Any
) -> dict[int, Bandpass]:
    if bandpass is None:
        return {}
    if len(bandpass) != len(x) or any(isinstance(b, u.Quantity) for b in bandpass):
        raise ValueError(
            f"bandpass must hold, for each of the {len(x)} frequencies, a pair "
            "(frequency, transmission) or None"
        )
    checked("frequency", x, x_unit, FREQUENCY)
    return {
        row: Bandpass.read(*band)
        for row, band in enumerate(bandpass)
        if band is not None
    }


def _split_logarithm(unit: Any) -> tuple[Any, u.UnitBase]:
    if isinstance(unit, u.FunctionUnitBase):
        return unit, unit.physical_unit
    return None, u.one if unit is None else unit


def _scales(
    model: Model, own: u.UnitBase, wanted: u.UnitBase, kelvin: str | None
) -> tuple[Scale, Scale]:
    """Say which kelvin the model's values and the data are in."""
    if kelvin is not None:
        check_choice("kelvin", kelvin, KELVINS)
        if named_kelvin(wanted) not in (None, kelvin):
            raise u.UnitsError(
                f"the data's unit '{wanted}' contradicts kelvin={kelvin!r}"
            )
    source = kelvin_of(model) if is_plain_kelvin(own) else None
    if kelvin is None and is_plain_kelvin(wanted):
        kelvin = source or common_kelvin(leaves(model))
    kelvin = kelvin or RAYLEIGH_JEANS
    return Scale(own, source or kelvin), Scale(wanted, kelvin)


def _factors(source: Scale, target: Scale, x: Array, x_unit: Any) -> Array:
    convert = conversion(source.unit, target.unit, source.kelvin, target.kelvin)
    if not convert.power and not convert.cmb:
        return np.full(x.shape, convert.scale)
    return convert(np.ones(x.shape), checked("frequency", x, x_unit, FREQUENCY).values)
