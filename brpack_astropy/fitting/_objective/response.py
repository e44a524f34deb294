"""What a model predicts for each measurement, in the data's linear unit."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array
from ..._core.bandpass import Scale
from ..._core.domain import check_choice
from ..._core.kelvins import KELVINS, RAYLEIGH_JEANS, is_plain_kelvin, named_kelvin
from ..._core.memo import Memo
from ..._core.spectral_units import conversion
from ...models._base.spectral import SpectralModel, jumps_of
from ...models._compounds.kelvins import common_kelvin, kelvin_of
from ...models._compounds.tree import leaves
from .._data.batches import take
from .._data.containers import is_lazy
from .._data.measurements import Measurements, is_logarithmic
from .bands import Channels, Rule, Sampling
from .foreign import Part
from .parameters import Parameters, Values
from .terms import Term, at_every_point, compile_tree


class Response(NamedTuple):
    """The model, as one dataset sees it: at its frequencies, or through its bands."""

    term: Term
    sampling: Sampling
    hertz: Array  # a column, which is NaN if the input is no spectral coordinate
    model_kelvin: str
    data_kelvin: str
    gain: int | None  # the places of those parameters
    offset: int | None
    log_unit: Any  # of the data, if they are magnitudes

    def __call__(self, values: Values, memo: Memo) -> Array:
        """Return a column of values for each member of a batch."""
        inputs = self.sampling.inputs
        own = at_every_point(self.term(inputs, values, memo), len(inputs[0]))
        if is_logarithmic(self.term.unit):
            own = self.term.unit.to_physical(own)
        own = self.sampling.average(own)
        if self.gain is not None:
            own = own * values[self.gain]
        if self.offset is None:
            return own
        if self.log_unit is None:
            return own + values[self.offset]
        return (
            own
            * self.log_unit.to_physical(values[self.offset])
            / self.log_unit.to_physical(0.0)
        )

    def at_rows(self, rows: Array | None) -> "Response":
        """Return the response for sources of a catalogue, which have these rows."""
        if rows is None:
            return self
        # The padding repeats a source's own first row, at which the model has a value.
        rows = np.where(rows < 0, rows[0], rows)
        return self._replace(
            sampling=self.sampling.at_rows(rows), hertz=self.hertz[rows, 0]
        )

    def take(self, members: Array) -> "Response":
        """Return the response for some members of a batch."""
        if self.hertz.shape[1] == 1:
            return self
        return self._replace(
            sampling=self.sampling.take(members), hertz=take(self.hertz, members)
        )


def misplaced_rows(model: Model, measured: Measurements) -> Array:
    """Say which rows have a frequency that one of our models would refuse."""
    hertz = _in_hertz(measured.inputs[0], measured.input_units[0])
    takes_hertz = any(isinstance(each, SpectralModel) for each in leaves(model))
    return takes_hertz & ((hertz <= 0) | np.isinf(hertz))


def response_to(
    parameters: Parameters, measured: Measurements, is_misplaced: Array = np.False_
) -> Response:
    """Resolve the units between a model and its data."""
    is_seen, units = _rows_with_data(measured, is_misplaced), measured.input_units
    # A point that is left out still needs some input, and its own may have no value.
    points = tuple(np.where(is_seen, x, x[is_seen][0]) for x in measured.inputs)
    jumps = jumps_of(parameters.model)
    bands = {
        row: band.cut_at(jumps) for row, band in measured.bands.items() if is_seen[row]
    }
    rules = {row: Rule(band.nu, band.weights) for row, band in bands.items()}
    nodes = Channels(points, units[0], np.ones(is_seen.shape), rules).sampling().inputs
    term = compile_tree(Part(parameters), nodes, units)

    source, target = _scales(parameters.model, term.unit, measured)
    convert = conversion(source.unit, target.unit, source.kelvin, target.kelvin)
    if convert.power or convert.cmb:
        checked("frequency", points[0], units[0], FREQUENCY)
    hertz = _in_hertz(points[0], units[0])
    rules = {
        row: Rule(band.nu, band.weights_between(source, target))
        for row, band in bands.items()
    }
    factors = convert(np.ones(hertz.shape), hertz)
    gain, offset = (
        None if width is None else parameters.names.index(f"{kind}_{measured.name}")
        for kind, width in (("gain", measured.gain), ("offset", measured.offset))
    )
    return Response(
        term,
        Channels(points, units[0], factors, rules).sampling(),
        hertz[:, None],
        source.kelvin,
        target.kelvin,
        gain,
        offset,
        measured.unit if is_logarithmic(measured.unit) else None,
    )


def _in_hertz(x: Array, unit: Any) -> Array:
    if not FREQUENCY.accepts(unit):
        return np.full(x.shape, np.nan)
    return checked("frequency", x, unit, FREQUENCY.without_domain()).values


def _rows_with_data(measured: Measurements, is_misplaced: Array) -> Array:
    is_placed = measured.is_placed & ~is_misplaced
    if not is_placed.any():
        raise ValueError(
            "there is no point to fit: frequency must be positive, and known"
        )
    is_seen = is_placed
    for array in (measured.data, measured.error):
        if np.ndim(array) and not is_lazy(array):
            is_seen = is_seen & np.isfinite(array).any(axis=tuple(range(1, array.ndim)))
    return is_seen if is_seen.any() else is_placed


def _scales(
    model: Model, model_unit: Any, measured: Measurements
) -> tuple[Scale, Scale]:
    """Say which linear unit and kelvin the model's values and the data are in."""
    own, wanted = (
        u.one if unit is None else getattr(unit, "physical_unit", unit)
        for unit in (model_unit, measured.unit)
    )
    if measured.unit is None and not own.is_equivalent(u.one):
        raise TypeError(f"data must be a Quantity, like the model's values in '{own}'")
    kelvin = measured.kelvin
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
