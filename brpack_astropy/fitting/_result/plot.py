"""The plot of a fitted spectrum."""

from collections.abc import Callable
from itertools import cycle
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array
from ..._core.blocks import ignore_float_errors
from ..._core.kelvins import named_kelvin
from ..._core.memo import Memo
from ..._core.spectral_units import conversion
from ...models._compounds import leaves
from .._data.measurements import Measurements
from .._data.units import is_logarithmic
from .._objective.parameters import Parameters
from .._objective.response import response_to
from .plot_axes import (
    add_legend,
    choose_scale,
    finish_axes,
    name_as_wavelength,
    new_figure,
    spans_decades,
)
from .plot_points import Points, draw_as_measured, draw_data
from .spectrum import Spectrum

_MOST_CURVES = 10  # as many as there are colours
_DASHES = (4, 2), (7, 1.5, 1.5, 1.5), (2, 1.5), (9, 3)  # for print without colour
_STEP = 1e-3  # in errors: a conversion to or from magnitudes is straight over that
_VISIBLE = 0.1  # in errors: the least difference from the curve that is drawn
_NEGATIVE = {"ls": ":", "lw": 1.5}
# The factors by which a logarithmic axis reaches below the faintest point:
_TAIL = 10  # for the model and the error bars
_FAINTEST_TERM = 100  # for the peak of a term


class _Frame(NamedTuple):
    """What is plotted: the first dataset's units, and the input that runs across."""

    first: Spectrum
    across: int

    @property
    def input_units(self) -> tuple[Any, ...]:
        return self.first.x_unit, *self.first.other_units

    def linear_curve(self, model: Model, inputs: Array) -> Array:
        """Return a model's values for rows of inputs, as fluxes if in magnitudes."""
        parameters, unit = Parameters(_without_ties(model)), self.first.unit
        kelvin = named_kelvin(unit) or self.first.kelvin
        points = Measurements(tuple(inputs), self.input_units, unit, kelvin, {})
        return response_to(parameters, points)(parameters.typical, Memo())[:, 0]

    def curve(self, model: Model, inputs: Array) -> Array:
        """Return a model's values in the unit of the plot."""
        return self.from_linear(self.linear_curve(model, inputs))

    def from_linear(self, values: Array) -> Array:
        unit = self.first.unit
        return unit.from_physical(values) if is_logarithmic(unit) else values

    def to_linear(self, values: Array) -> Array:
        unit = self.first.unit
        return unit.to_physical(values) if is_logarithmic(unit) else values


class _Term(NamedTuple):
    """The curve of one term of a sum, in a linear unit."""

    x: Array
    values: Array
    label: str
    style: dict[str, Any]


@ignore_float_errors
def plot_spectra(
    model: "Model | None",
    spectra: list[Spectrum],
    figure: Any,
    error_of: Callable[..., Array] | None,
) -> Any:
    """Draw the data above their residuals. ``error_of`` a function gives the band."""
    figure = new_figure() if figure is None else figure
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    shown = [_converted(each, spectra[0]) for each in spectra]
    inputs = np.hstack([_inputs(each) for each in shown])
    # Light curves have few frequencies and many times.
    frame = _Frame(shown[0], int(np.argmax([np.unique(each).size for each in inputs])))
    datasets = [
        Points(_inputs(each)[frame.across], each, _pulls(original, frame.first.unit))
        for original, each in zip(spectra, shown, strict=True)
    ]
    data, error, is_limit = (
        np.concatenate([getattr(each, name) for each in shown])
        for name in ("data", "error", "is_limit")
    )
    choose_scale(top, data, error, is_limit, frame.first.unit)
    draw_data(top, bottom, datasets)

    is_drawn = model is not None and _draw_model(top, model, frame, inputs, error_of)
    draw_as_measured(
        top, _off_curve(datasets, frame.curve(model, inputs)) if is_drawn else datasets
    )
    has_terms = is_drawn and len(inputs) == 1
    terms = _term_curves(model, frame, _grid(inputs[0])) if has_terms else []
    if top.get_yscale() == "log" or is_logarithmic(frame.first.unit):
        _draw_sizes_of_terms(top, terms, frame, data)
    else:
        for term in terms:
            top.plot(term.x, term.values, label=term.label, **term.style)

    x_unit = frame.input_units[frame.across]
    finish_axes(
        top, bottom, inputs[frame.across], x_unit, frame.first.unit, frame.first.kelvin
    )
    takes_spectra = any(each.input_units_equivalencies for each in leaves(model))
    if takes_spectra and u.m.is_equivalent(x_unit or u.one, None):
        name_as_wavelength(bottom)
    add_legend(top)
    return figure


def _pulls(spectrum: Spectrum, unit: Any) -> Array:
    """Return the pulls, with the sign that they have in the unit of the plot."""
    is_reversed = isinstance(spectrum.unit, u.MagUnit) != isinstance(unit, u.MagUnit)
    return -spectrum.pulls if is_reversed else spectrum.pulls


def _off_curve(datasets: list[Points], curve: Array) -> list[Points]:
    """Return the datasets whose bands, gain or offset visibly move the model."""
    parts = np.split(curve, np.cumsum([each.x.size for each in datasets])[:-1])
    return [
        points
        for points, on_curve in zip(datasets, parts, strict=True)
        if not np.all(
            np.abs(points.spectrum.predicted - on_curve)
            <= _VISIBLE * points.spectrum.error
        )
    ]


def _draw_model(
    axes: Any,
    model: Model,
    frame: _Frame,
    inputs: Array,
    error_of: Callable[..., Array] | None,
) -> bool:
    """Draw a curve for each value of the other inputs, unless those are too many."""
    others = (
        np.unique(np.delete(inputs, frame.across, axis=0), axis=1)
        if inputs[1:].size
        else np.empty((0, 1))
    )
    if others.shape[1] > _MOST_CURVES:
        return False
    x, units = _grid(inputs[frame.across]), list(frame.input_units)
    del units[frame.across]
    for k, fixed in enumerate(others.T):
        grid = np.insert(fixed[:, None] + 0 * x, frame.across, x, axis=0)
        places = (
            f"{value:.4g} {unit or ''}".strip()
            for value, unit in zip(fixed, units, strict=True)
        )
        curve = frame.curve(model, grid)
        axes.plot(x, curve, f"C{k}", label=", ".join(["model", *places]), zorder=3)
        if error_of is not None:
            error = error_of(lambda trial, grid=grid: frame.curve(trial, grid))
            band = axes.fill_between(
                x, curve - error, curve + error, color=f"C{k}", alpha=0.25, lw=0
            )
            band.set_label(r"$\pm 1\sigma$" if k == 0 else None)
    return True


def _term_curves(model: Model, frame: _Frame, x: Array) -> list[_Term]:
    """Return the terms of a sum, each with its sign."""
    terms = _terms(_without_ties(model))
    if len(terms) == 1:
        return []
    try:
        curves = [sign * frame.linear_curve(term, x[None]) for sign, term in terms]
    except u.UnitsError:  # in a sum of magnitudes, a term such as extinction is no flux
        return []
    styles = (
        {"color": f"C{9 - k % 9}", "ls": (0, dashes), "lw": 1, "zorder": 2.5}
        for k, dashes in enumerate(cycle(_DASHES))
    )
    return [
        _Term(x, curve, _label(term), next(styles))
        for curve, (_, term) in zip(curves, terms, strict=True)
    ]


def _draw_sizes_of_terms(
    axes: Any, terms: list[_Term], frame: _Frame, data: Array
) -> None:
    """Draw terms on a logarithmic axis, and set its range.

    A curve may fall without end there, so only its peak has to be in view.
    """
    faintest = frame.to_linear(data).min()
    low, high = np.sort(frame.to_linear(axes.dataLim.intervaly))
    in_view = [max(low if low > 0 else axes.dataLim.minposy, faintest / _TAIL), high]
    for term in terms:
        peak = np.nanmax(np.abs(term.values))
        if not peak > faintest / _FAINTEST_TERM:
            axes.plot([], [], label=f"{term.label} (too faint to show)", **term.style)
            continue
        in_view += [peak / 3, peak]
        for values, label, style in [
            (term.values, term.label, term.style),
            (-term.values, f"{term.label} (negative)", term.style | _NEGATIVE),
        ]:
            if np.any(values > 0):
                heights = frame.from_linear(np.where(values >= 0, values, np.nan))
                axes.plot(term.x, heights, label=label, **style)
    low, high = min(in_view), max(in_view)
    _, y_margin = axes.margins()
    margin = (high / low) ** y_margin
    axes.set_ylim(frame.from_linear(np.array([low / margin, high * margin])))


def _inputs(spectrum: Spectrum) -> Array:
    return np.array([spectrum.x, *spectrum.other_inputs])


def _grid(x: Array) -> Array:
    spaced = np.geomspace if spans_decades(x) else np.linspace
    return np.union1d(spaced(x.min(), x.max(), 400), x)


def _converted(spectrum: Spectrum, first: Spectrum) -> Spectrum:
    """Put a dataset's points into the first one's units, at their own frequencies."""
    pairs = zip(
        (spectrum.x_unit, *spectrum.other_units),
        (first.x_unit, *first.other_units),
        strict=True,
    )
    x, *others = (
        values if given == wanted else given.to(wanted, values, u.spectral())
        for values, (given, wanted) in zip(_inputs(spectrum), pairs, strict=True)
    )
    moved = spectrum._replace(x=x, other_inputs=tuple(others))
    if (spectrum.unit, spectrum.kelvin) == (first.unit, first.kelvin):
        return moved
    source, target = (u.one if s.unit is None else s.unit for s in (spectrum, first))
    linear = (getattr(unit, "physical_unit", unit) for unit in (source, target))
    change = conversion(*linear, spectrum.kelvin, first.kelvin)
    nu = (
        checked("frequency", x, first.x_unit, FREQUENCY).values
        if change.power or change.cmb
        else x
    )

    def convert(values: Array) -> Array:
        values = change(
            source.to_physical(values) if is_logarithmic(source) else values, nu
        )
        return target.from_physical(values) if is_logarithmic(target) else values

    data = convert(spectrum.data)
    step = _STEP * spectrum.error
    moved = moved.with_slopes((convert(spectrum.data + step) - data) / step)
    return moved._replace(data=data, predicted=convert(spectrum.predicted))


def _without_ties(model: Model) -> Model:
    """Return a copy whose terms stand alone: a tie needs the whole tree."""
    model = model.copy()
    for name in model.param_names:
        getattr(model, name).tied = False
    return model


def _terms(model: Model) -> list[tuple[int, Model]]:
    """Multiply out a tree, into signed terms."""
    if not isinstance(model, CompoundModel) or model.op not in ("+", "-", "*"):
        return [(1, model)]
    left, right = _terms(model.left), _terms(model.right)
    if model.op == "*":
        return [(i * j, a * b) for i, a in left for j, b in right]
    return left + [(-sign if model.op == "-" else sign, term) for sign, term in right]


def _label(term: Model) -> str:
    names = (leaf.name or type(leaf).__name__ for leaf in leaves(term))
    return term.name or ", ".join(names)
