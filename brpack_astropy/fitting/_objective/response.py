"""What a model predicts for each measurement, in the data's linear unit.

For point i of a dataset, with the nodes and weights of ``bands.py``,

    prediction_i = gain (sum over j of weights_ij model(nu_ij)) + offset.

The weights include the conversion of ``units.py``. For data in magnitudes the
prediction is still a flux, so an offset multiplies it. The result is (points, batch).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array
from ..._core.memo import Memo
from ..._core.refinement import densely_sampled
from ...models._base.spectral import SpectralModel, has_kernel, jumps_of
from ...models._compounds import leaves
from ...models._probing import input_unit
from .._data.batches import take
from .._data.measurements import Measurements
from .._data.units import is_logarithmic
from .bands import (
    LONG_STEP,
    SHORT_STEP,
    Channels,
    Passband,
    Rule,
    Sampling,
    distinct_bands,
    fine_grid,
    refined,
    rules_of,
    shows_a_jump,
)
from .foreign import Branch, suppress_model_errors
from .parameters import Parameters, Values, agree, with_values
from .terms import Term, at_every_point, compile_tree
from .units import conversion_to_data, linear_scales, through_beams


class Response(NamedTuple):
    """The model, as one dataset sees it: at its frequencies, or through its bands."""

    term: Term
    sampling: Sampling
    hertz: Array  # a column, which is NaN if the input is no spectral coordinate
    model_kelvin: str
    data_kelvin: str
    gain: int | None  # the indices of these two parameters
    offset: int | None
    log_unit: Any  # of the data, if they are magnitudes
    is_pointwise: bool  # the value at each point depends on no other point
    beam_factors: Array  # for each row, if only one of model and data is per beam
    passbands: list[Passband]
    has_moving_edge: bool = False  # so that its bands need all their many nodes

    def __call__(self, values: Values, memo: Memo) -> Array:
        """Return a column of values for each member of a batch."""
        spectra = self._spectra(self.sampling.inputs, values, memo)
        flux = self.sampling.average(spectra)
        if self.gain is not None:
            flux = flux * values[self.gain]
        if self.offset is None:
            return flux
        if self.log_unit is None:
            return flux + values[self.offset]
        to_flux = self.log_unit.to_physical
        return flux * to_flux(values[self.offset]) / to_flux(0.0)

    def _spectra(self, inputs: tuple[Array, ...], values: Values, memo: Memo) -> Array:
        """Return the model's values at some nodes, in its linear unit."""
        spectra = at_every_point(self.term(inputs, values, memo), len(inputs[0]))
        if is_logarithmic(self.term.unit):
            return self.term.unit.to_physical(spectra)
        return spectra

    def with_refined_bands(
        self, values: Values, *, has_lines: bool
    ) -> tuple["Response", bool]:
        """Refine the bands for these values, and say whether they are then accurate.

        If no band had to change, the response that is returned is ``self``.
        """
        channels = self.sampling.channels
        if channels is None or not self.is_pointwise:
            return self, True
        passbands, is_accurate = refined(
            self.passbands,
            channels,
            lambda inputs: self._spectra(inputs, values, Memo()),
            has_lines=has_lines,
        )
        if all(
            a.band is b.band for a, b in zip(passbands, self.passbands, strict=True)
        ):
            return self, is_accurate
        return self._with_bands(passbands), is_accurate

    def with_dense_bands_for_edges(
        self, parameters: Parameters, values: Values
    ) -> "Response":
        """Sample the bands densely if a free parameter moves an edge near these values.

        Otherwise, return ``self``.
        """
        channels = self.sampling.channels
        if channels is None or not self.is_pointwise or self.has_moving_edge:
            return self
        grid = fine_grid(self.passbands, channels)
        memo = Memo()

        def nudged(index: int, step: float) -> Array:
            # A plain number, such as a redshift, may be zero and must still move.
            least = 1.0 if parameters.all[index].unit is None else 0.0
            size = np.maximum(np.abs(values[index]), least)
            moved = with_values(values, [index], [values[index] + step * size])
            return self._spectra(grid, parameters.with_ties(moved), memo)

        with suppress_model_errors():
            spectra = self._spectra(grid, values, memo)
            if not any(
                shows_a_jump(spectra, nudged(i, SHORT_STEP), nudged(i, LONG_STEP))
                for i in parameters.free
            ):
                return self
        dense = [p._replace(band=densely_sampled(p.band)) for p in self.passbands]
        return self._with_bands(dense)._replace(has_moving_edge=True)

    def _with_bands(self, passbands: list[Passband]) -> "Response":
        assert self.sampling.channels is not None
        rules = rules_of(passbands, self.beam_factors)
        channels = replace(self.sampling.channels, rules=rules)
        return self._replace(sampling=channels.sampling(), passbands=passbands)

    @property
    def added_offset(self) -> int | None:
        """The index of an offset that is added to the flux. In magnitudes none is."""
        return self.offset if self.log_unit is None else None

    @property
    def coordinate(self) -> Array:
        """The frequency of each point in Hz, or else its first input as it is."""
        return self.sampling.inputs[0] if np.isnan(self.hertz[0, 0]) else self.hertz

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
        return self._replace(
            sampling=self.sampling.take(members), hertz=take(self.hertz, members)
        )


def added_offsets(responses: list[Response]) -> list[int]:
    """Return the indices of the offsets that a scatter must leave out."""
    return [each.added_offset for each in responses if each.added_offset is not None]


def rows_with_bad_frequency(model: Model, measured: Measurements) -> Array:
    """Say which rows have a frequency that one of our models would refuse."""
    hertz = _in_hertz(measured.inputs[0], measured.input_units[0])
    takes_hertz = any(isinstance(each, SpectralModel) for each in leaves(model))
    return takes_hertz & ((hertz <= 0) | np.isinf(hertz))


def response_to(
    parameters: Parameters, measured: Measurements, has_bad_frequency: Array = np.False_
) -> Response:
    """Compile the model for one dataset, and resolve its bands and units."""
    has_data = _rows_with_data(measured, has_bad_frequency)
    jumps = jumps_of(parameters.model)
    with_data = {row: band for row, band in measured.bands.items() if has_data[row]}
    bands = [
        (with_data[rows[0]].cut_at(jumps), rows)
        for rows in distinct_bands(with_data, measured.inputs[1:])
    ]
    rules = {row: Rule(band.nu, band.weights) for band, rows in bands for row in rows}
    rules = dict(sorted(rules.items()))
    try:
        term, points, is_pointwise = _compile(parameters, measured, has_data, rules)
    except u.UnitsError:
        # Another package's model may want, say, wavelengths in place of frequencies.
        given_units = measured.input_units
        measured = _in_accepted_unit(parameters.model, measured, has_data)
        if measured.input_units == given_units:
            raise
        term, points, is_pointwise = _compile(parameters, measured, has_data, rules)

    units = measured.input_units
    source, target = linear_scales(parameters.model, term.unit, measured)
    source, target, beam_factors = through_beams(source, target, measured, has_data)
    convert = conversion_to_data(parameters.model, source, target, measured)
    x = _fill_empty_rows(measured.inputs[0], has_data)
    if convert.power or convert.cmb:  # the conversion depends on frequency
        checked("frequency", x, units[0], FREQUENCY)
    hertz = _in_hertz(x, units[0])
    passbands = [
        Passband(band, band.weighting(source, target), rows) for band, rows in bands
    ]
    rules = rules_of(passbands, beam_factors)
    factors = convert(
        np.ones(hertz.shape) if beam_factors is None else beam_factors, hertz
    )
    gain, offset = (
        None if width is None else parameters.names.index(f"{kind}_{measured.name}")
        for kind, width in (("gain", measured.gain), ("offset", measured.offset))
    )
    return Response(
        term=term,
        sampling=Channels(points, units[0], factors, rules).sampling(),
        hertz=hertz[:, None],
        model_kelvin=source.kelvin,
        data_kelvin=target.kelvin,
        gain=gain,
        offset=offset,
        log_unit=measured.unit if is_logarithmic(measured.unit) else None,
        is_pointwise=is_pointwise,
        beam_factors=beam_factors,
        passbands=passbands,
    )


def _in_accepted_unit(
    model: Model, measured: Measurements, has_data: Array
) -> Measurements:
    """Convert the frequencies to a spectral coordinate that the model accepts."""
    x, unit = measured.inputs[0], measured.input_units[0]
    if len(measured.inputs) > 1 or not np.all(_in_hertz(x[has_data], unit) > 0):
        return measured
    accepted = input_unit(model, x[has_data] << unit)
    return measured._replace(
        inputs=(unit.to(accepted, x, u.spectral()),), input_units=(accepted,)
    )


def _compile(
    parameters: Parameters,
    measured: Measurements,
    has_data: Array,
    rules: dict[int, Rule],
) -> tuple[Term, tuple[Array, ...], bool]:
    """Return the model as a term, its inputs, and whether it works point by point.

    A point that is left out keeps its place on the model's grid, since a model may
    smooth along it. If the model has no value there, another point stands in, which
    only a model that works point by point allows.
    """
    units = measured.input_units
    ones = np.ones(has_data.shape)

    def nodes(points: tuple[Array, ...]) -> tuple[Array, ...]:
        return Channels(points, units[0], ones, rules).sampling().inputs

    replaced = tuple(_fill_empty_rows(x, has_data) for x in measured.inputs)
    if all(map(has_kernel, leaves(parameters.model))):
        return compile_tree(Branch(parameters), nodes(replaced), units), replaced, True
    if measured.has_inputs.all():
        try:
            term = compile_tree(Branch(parameters), nodes(measured.inputs), units)
        except ValueError:
            if has_data.all():
                raise
        else:
            if not _is_pointwise(term, nodes(replaced), parameters):
                return term, measured.inputs, False
            return term, replaced, True
    term = compile_tree(Branch(parameters), nodes(replaced), units)
    if not _is_pointwise(term, nodes(replaced), parameters):
        raise ValueError(
            "the model's value at one point depends on the others, so it needs a valid "
            "frequency in every row: mask the data, and not the frequency"
        )
    return term, replaced, True


def _fill_empty_rows(x: Array, has_data: Array) -> Array:
    """Give each row without data the input of the first row that has some."""
    return np.where(has_data, x, x[has_data.argmax()])


def _is_pointwise(
    term: Term, inputs: tuple[Array, ...], parameters: Parameters
) -> bool:
    """Say whether half of the points keep their values when the others are moved."""
    count = len(inputs[0])
    values = parameters.with_ties(parameters.probes())
    moved = tuple(each[np.arange(count) // 2 * 2] for each in inputs)
    with suppress_model_errors():
        before, after = (
            at_every_point(term(x, values, Memo()), count)[::2] for x in (inputs, moved)
        )
    return agree(after, before)


def _in_hertz(x: Array, unit: Any) -> Array:
    if not FREQUENCY.accepts(unit):
        return np.full(x.shape, np.nan)
    return checked("frequency", x, unit, FREQUENCY.without_domain()).values


def _rows_with_data(measured: Measurements, has_bad_frequency: Array) -> Array:
    """Say which rows have data in some pixel, or else which have a valid frequency."""
    has_inputs = measured.has_inputs & ~has_bad_frequency
    if not has_inputs.any():
        raise ValueError(
            "there is no point to fit: frequency must be positive, and known"
        )
    has_data = measured.has_data & ~has_bad_frequency
    return has_data if has_data.any() else has_inputs
