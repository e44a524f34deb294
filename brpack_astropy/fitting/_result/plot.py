"""The plot of a fitted spectrum."""

from collections.abc import Callable
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array
from ..._core.blocks import quietly
from ..._core.kelvins import named_kelvin
from ..._core.memo import Memo
from ..._core.spectral_units import conversion
from ...models._compounds.tree import leaves
from .._data.measurements import Measurements
from .._data.units import is_logarithmic
from .._objective.parameters import Parameters
from .._objective.response import response_to
from .plot_axes import (
    choose_scale,
    finish_axes,
    name_as_wavelength,
    new_figure,
    spans_decades,
)
from .spectrum import Spectrum

_MOST_CURVES = 10  # as many as there are colours
_MARKERS = "osD^<>pPXh"
_STEP = 1e-3  # in errors: a conversion to or from magnitudes is straight over that


class _Frame(NamedTuple):
    """What is plotted: the first dataset's units, and the input that runs across."""

    first: Spectrum
    across: int

    @property
    def input_units(self) -> tuple[Any, ...]:
        return self.first.x_unit, *self.first.other_units

    def curve(self, model: Model, inputs: Array) -> Array:
        """Return a model's values for rows of inputs."""
        parameters, unit = Parameters(_without_ties(model)), self.first.unit
        kelvin = named_kelvin(unit) or self.first.kelvin
        points = Measurements(tuple(inputs), self.input_units, unit, kelvin, {})
        values = response_to(parameters, points)(parameters.typical, Memo())[:, 0]
        return unit.from_physical(values) if is_logarithmic(unit) else values


@quietly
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
    names = list(dict.fromkeys(each.name for each in spectra))
    for k, (own, converted) in enumerate(zip(spectra, shown, strict=True)):
        place = names.index(own.name)
        style = {
            "color": f"C{place + 1}" if names[1:] else "k",
            "marker": _MARKERS[place % 10],
        }
        is_new = all(each.name != own.name for each in spectra[:k])
        label = (own.name or "data") if is_new else None
        _draw_points(
            top,
            bottom,
            _inputs(converted)[frame.across],
            converted,
            own.pulls,
            label,
            style,
        )

    data, error, predicted, is_limit = (
        np.concatenate([getattr(each, name) for each in shown])
        for name in ("data", "error", "predicted", "is_limit")
    )
    choose_scale(top, data, error, is_limit, frame.first.unit)
    is_drawn = model is not None and _draw_model(top, model, frame, inputs, error_of)
    if not (
        is_drawn
        and np.allclose(frame.curve(model, inputs), predicted, rtol=1e-6, atol=0)
    ):
        top.plot(
            inputs[frame.across],
            predicted,
            "C0s",
            mfc="none",
            label="model, as measured",
        )
    if is_drawn and len(inputs) == 1:
        _draw_terms(top, model, frame, _grid(inputs[0])[None])
    units = frame.input_units[frame.across], frame.first.unit
    finish_axes(top, bottom, inputs[frame.across], *units, frame.first.kelvin)
    takes_spectra = any(each.input_units_equivalencies for each in leaves(model))
    if takes_spectra and u.m.is_equivalent(units[0] or u.one, None):
        name_as_wavelength(bottom)
    return figure


def _draw_points(
    top: Any,
    bottom: Any,
    x: Array,
    spectrum: Spectrum,
    pulls: Array,
    label: str | None,
    style: dict[str, str],
) -> None:
    data, error, is_limit = spectrum.data, spectrum.errors, spectrum.is_limit
    bars = style | {"ls": "", "markersize": 3 if x.size < 200 else 1, "lw": 0.8}
    if not is_limit.all():
        top.errorbar(
            x[~is_limit], data[~is_limit], error[:, ~is_limit], label=label, **bars
        )
        bottom.errorbar(x[~is_limit], pulls[~is_limit], 1, **bars)
    for words, marker, flags in [
        ("upper limit", "v", spectrum.upper_limits),
        ("lower limit", "^", spectrum.lower_limits),
    ]:
        if np.any(flags):
            label = words if spectrum.name is None else f"{spectrum.name}, {words}"
            arrows = {
                "marker": marker,
                "ls": "",
                "color": style["color"],
                "mfc": "none",
            }
            top.plot(x[flags], data[flags], label=label, **arrows)
            bottom.plot(x[flags], pulls[flags], **arrows)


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
            error = error_of(lambda own, grid=grid: frame.curve(own, grid))
            band = axes.fill_between(
                x, curve - error, curve + error, color=f"C{k}", alpha=0.25, lw=0
            )
            band.set_label(r"$\pm 1\sigma$" if k == 0 else None)
    return True


def _draw_terms(axes: Any, model: Model, frame: _Frame, grid: Array) -> None:
    terms, (low, high) = _terms(_without_ties(model)), axes.get_ylim()
    if len(terms) > 1:
        for k, (sign, term) in enumerate(terms):
            label = "minus " * (sign < 0) + _label(term)
            axes.plot(
                grid[0],
                frame.curve(term, grid),
                "--",
                color=f"C{(9 - k) % 10}",
                lw=1,
                label=label,
            )
        # A faint term must not stretch the axis.
        axes.set_ylim(low / 10 if axes.get_yscale() == "log" else low, high)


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
        values if own == wanted else own.to(wanted, values, u.spectral())
        for values, (own, wanted) in zip(_inputs(spectrum), pairs, strict=True)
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
