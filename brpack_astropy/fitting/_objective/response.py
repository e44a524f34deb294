"""What a model predicts for each measurement, in the data's linear unit."""

from dataclasses import replace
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
from ..._core.refinement import densely_sampled
from ..._core.spectral_units import (
    FLUX_DENSITY,
    INTENSITY,
    LUMINOSITY,
    PER_BEAM,
    Conversion,
    conversion,
    could_be_luminosity,
    per_hertz,
)
from ...models._base.amplitude import ScaledModel
from ...models._base.spectral import SpectralModel, has_kernel, jumps_of
from ...models._compounds.kelvins import common_kelvin, kelvin_of
from ...models._compounds.tree import leaves
from ...models._probing import input_unit
from .._data.batches import take
from .._data.measurements import Measurements
from .._data.units import HOW_TO_GIVE_A_UNIT, is_logarithmic, linear_unit
from .._data.warning import warn
from .bands import (
    NUDGES,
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
from .beams import through_beams
from .foreign import Part, suppress_model_errors
from .parameters import Parameters, Values, agree, with_values
from .terms import Term, at_every_point, compile_tree

_ADVICE_FOR_MODEL_OF_KIND = {
    PER_BEAM: "If the source is unresolved, divide the data and errors by u.beam.",
    INTENSITY: "A surface brightness is no flux density: divide the data and their "
    "errors by the source's solid angle, or use a model of a whole source.",
    FLUX_DENSITY: "A flux density is no surface brightness: put the data and their "
    "errors in Jy / sr and multiply them by the source's solid angle.",
}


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
    is_pointwise: bool  # the value at each point depends on no other point
    beam_factors: Array  # for each row, if only one of model and data is per beam
    passbands: list[Passband]
    has_moving_edge: bool = False  # so that its bands need all their many nodes

    def __call__(self, values: Values, memo: Memo) -> Array:
        """Return a column of values for each member of a batch."""
        own = self.sampling.average(self._spectra(self.sampling.inputs, values, memo))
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

    def _spectra(self, inputs: tuple[Array, ...], values: Values, memo: Memo) -> Array:
        own = at_every_point(self.term(inputs, values, memo), len(inputs[0]))
        return (
            self.term.unit.to_physical(own) if is_logarithmic(self.term.unit) else own
        )

    def with_refined_bands(
        self, values: Values, *, has_lines: bool
    ) -> tuple["Response", bool]:
        """Return a response with bands for these values, and if they are accurate.

        It is this one, if no band had to change.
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

    def ready_for_edges(self, parameters: Parameters, values: Values) -> "Response":
        """Sample the bands densely if a free parameter moves an edge near these values.

        The response is this one, if no band had to change.
        """
        channels = self.sampling.channels
        if channels is None or not self.is_pointwise or self.has_moving_edge:
            return self
        grid, memo = fine_grid(self.passbands, channels), Memo()

        def nudged(index: int, share: float) -> Array:
            size = np.maximum(np.abs(values[index]), parameters.all[index].unit is None)
            moved = with_values(values, [index], [values[index] + share * size])
            return self._spectra(grid, parameters.with_ties(moved), memo)

        with suppress_model_errors():
            here = self._spectra(grid, values, memo)
            if not any(
                shows_a_jump(here, *(nudged(index, share) for share in NUDGES))
                for index in parameters.free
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
        """The place of an offset that is added to the flux. In magnitudes none is."""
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
        if self.hertz.shape[1] == 1:
            return self
        return self._replace(
            sampling=self.sampling.take(members), hertz=take(self.hertz, members)
        )


def added_offsets(responses: list[Response]) -> list[int]:
    """Return the places of the offsets that a scatter must leave out."""
    return [each.added_offset for each in responses if each.added_offset is not None]


def misplaced_rows(model: Model, measured: Measurements) -> Array:
    """Say which rows have a frequency that one of our models would refuse."""
    hertz = _in_hertz(measured.inputs[0], measured.input_units[0])
    takes_hertz = any(isinstance(each, SpectralModel) for each in leaves(model))
    return takes_hertz & ((hertz <= 0) | np.isinf(hertz))


def response_to(
    parameters: Parameters, measured: Measurements, is_misplaced: Array = np.False_
) -> Response:
    """Resolve the units between a model and its data."""
    is_seen, jumps = _rows_with_data(measured, is_misplaced), jumps_of(parameters.model)
    seen = {row: band for row, band in measured.bands.items() if is_seen[row]}
    bands = [
        (seen[rows[0]].cut_at(jumps), rows)
        for rows in distinct_bands(seen, measured.inputs[1:])
    ]
    rules = {row: Rule(band.nu, band.weights) for band, rows in bands for row in rows}
    rules = dict(sorted(rules.items()))
    try:
        term, points, is_pointwise = _compile(parameters, measured, is_seen, rules)
    except u.UnitsError:
        given, measured = (
            measured,
            _in_accepted_unit(parameters.model, measured, is_seen),
        )
        if measured.input_units == given.input_units:
            raise
        term, points, is_pointwise = _compile(parameters, measured, is_seen, rules)

    units = measured.input_units
    source, target = _scales(parameters.model, term.unit, measured)
    source, target, beam_factors = through_beams(source, target, measured, is_seen)
    convert = _conversion(parameters.model, source, target, measured)
    x = _in_place_of_unseen(measured.inputs[0], is_seen)
    if convert.power or convert.cmb:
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
        term,
        Channels(points, units[0], factors, rules).sampling(),
        hertz[:, None],
        source.kelvin,
        target.kelvin,
        gain,
        offset,
        measured.unit if is_logarithmic(measured.unit) else None,
        is_pointwise,
        beam_factors,
        passbands,
    )


def _conversion(
    model: Model, source: Scale, target: Scale, measured: Measurements
) -> Conversion:
    """Convert the model's values to the data's unit, or say how to make them agree."""
    try:
        return conversion(source.unit, target.unit, source.kelvin, target.kelvin)
    except u.UnitConversionError:
        is_joint = measured.name is not None
        advice = _advice_on_units(model, source.unit, target.unit, is_joint=is_joint)
        if advice is None:
            raise
    raise u.UnitConversionError(
        f"the model's values in '{source.unit}' cannot be expressed in "
        f"'{target.unit}', the unit of the data. {advice}"
    )


def _advice_on_units(
    model: Model, own: Any, wanted: Any, *, is_joint: bool
) -> str | None:
    """Return what would work for this model, or None if the usual advice holds."""
    kind, wanted_kind = per_hertz(own), per_hertz(wanted)
    if LUMINOSITY in (kind, wanted_kind) or wanted in (u.mag, u.one):
        return None
    if kind not in _ADVICE_FOR_MODEL_OF_KIND:
        return f"Give the model's parameters units that make its values '{wanted}'."
    if wanted_kind not in (INTENSITY, FLUX_DENSITY):
        return f"Convert the data to a unit like '{own}'."
    # Terms without a unit, such as screens, only multiply the others.
    terms = [
        each for each in leaves(model) if getattr(each, "output_unit", None) != u.one
    ]
    advice = _ADVICE_FOR_MODEL_OF_KIND[kind]
    if not all(isinstance(each, ScaledModel) for each in terms):
        return advice
    lead = f"{advice} Or, if all datasets are like this, make" if is_joint else "Make"
    return f"{lead} the model with each amplitude in '{wanted}'."


def _in_accepted_unit(
    model: Model, measured: Measurements, is_seen: Array
) -> Measurements:
    """Convert the frequencies to a spectral coordinate that the model accepts."""
    x, unit = measured.inputs[0], measured.input_units[0]
    if len(measured.inputs) > 1 or not np.all(_in_hertz(x[is_seen], unit) > 0):
        return measured
    accepted = input_unit(model, x[is_seen] << unit)
    return measured._replace(
        inputs=(unit.to(accepted, x, u.spectral()),), input_units=(accepted,)
    )


def _compile(
    parameters: Parameters,
    measured: Measurements,
    is_seen: Array,
    rules: dict[int, Rule],
) -> tuple[Term, tuple[Array, ...], bool]:
    """Return the model as a term, its inputs, and whether it works point by point.

    A point that is left out keeps its place on the model's grid, since a model may
    smooth along it. If the model has no value there, another point stands in, which
    only a model that works point by point allows.
    """
    units, ones = measured.input_units, np.ones(is_seen.shape)

    def nodes(points: tuple[Array, ...]) -> tuple[Array, ...]:
        return Channels(points, units[0], ones, rules).sampling().inputs

    replaced = tuple(_in_place_of_unseen(x, is_seen) for x in measured.inputs)
    if all(map(has_kernel, leaves(parameters.model))):
        return compile_tree(Part(parameters), nodes(replaced), units), replaced, True
    if measured.is_placed.all():
        try:
            term = compile_tree(Part(parameters), nodes(measured.inputs), units)
        except ValueError:
            if is_seen.all():
                raise
        else:
            if not _is_pointwise(term, nodes(replaced), parameters):
                return term, measured.inputs, False
            return term, replaced, True
    term = compile_tree(Part(parameters), nodes(replaced), units)
    if not _is_pointwise(term, nodes(replaced), parameters):
        raise ValueError(
            "the model's value at one point depends on the others, so it needs a valid "
            "frequency in every row: mask the data, and not the frequency"
        )
    return term, replaced, True


def _in_place_of_unseen(x: Array, is_seen: Array) -> Array:
    return np.where(is_seen, x, x[is_seen.argmax()])


def _is_pointwise(
    term: Term, inputs: tuple[Array, ...], parameters: Parameters
) -> bool:
    """Say whether half of the points keep their values when the others are moved."""
    count, values = len(inputs[0]), parameters.with_ties(parameters.probes())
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


def _rows_with_data(measured: Measurements, is_misplaced: Array) -> Array:
    is_placed = measured.is_placed & ~is_misplaced
    if not is_placed.any():
        raise ValueError(
            "there is no point to fit: frequency must be positive, and known"
        )
    is_seen = measured.has_data & ~is_misplaced
    return is_seen if is_seen.any() else is_placed


def _scales(
    model: Model, model_unit: Any, measured: Measurements
) -> tuple[Scale, Scale]:
    """Say which linear unit and kelvin the model's values and the data are in."""
    own, wanted = linear_unit(model_unit), linear_unit(measured.unit)
    if could_be_luminosity(wanted) and not own.is_equivalent(wanted, None):
        warn(
            f"The data's unit '{wanted}' is taken as a flux per wavenumber: write that "
            "with u.kayser to say so. If it is a luminosity per wavelength, divide it "
            "by 4 pi times the square of the distance."
        )
    if measured.unit is None and not own.is_equivalent(u.one):
        fault = f"data must be a Quantity, like the model's values in '{own}'"
        raise TypeError(f"{fault}. {HOW_TO_GIVE_A_UNIT}")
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
