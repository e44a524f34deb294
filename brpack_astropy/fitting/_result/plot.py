"""The plot of a fitted spectrum."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from ..._core.arrays import Array
from ..._core.blocks import quietly
from ..._core.kelvins import CMB, RAYLEIGH_JEANS
from ..._core.memo import Memo
from ...models._compounds.tree import leaves
from .._data.measurements import Measurements
from .._objective.parameters import Parameters
from .._objective.response import response_to
from .._objective.weighing import is_logarithmic
from .spectrum import Spectrum

try:
    import matplotlib.pyplot as plt
    from matplotlib import ticker
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib: install the 'plot' extra of brpack_astropy, or run: "
        "pip install matplotlib"
    ) from error


@quietly
def plot_spectrum(model: Model, spectrum: Spectrum, figure: Any) -> Any:
    """Draw the spectrum above its residuals."""
    if figure is None:
        figure = plt.figure(layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    model = _without_ties(model)
    x, data, error, predicted, is_limit = spectrum[:5]
    is_log = _spans_decades(x)
    grid = (np.geomspace if is_log else np.linspace)(x.min(), x.max(), 400)
    grid = np.union1d(grid, x)

    bars = {"fmt": "o", "color": "k", "markersize": 3 if x.size < 200 else 1, "lw": 0.8}
    top.errorbar(x[~is_limit], data[~is_limit], error[~is_limit], label="data", **bars)
    if is_limit.any():
        top.plot(x[is_limit], data[is_limit], "kv", mfc="none", label="upper limit")
    curve = _curve(model, grid, spectrum)
    top.plot(grid, curve, label="model", zorder=3)
    if not np.allclose(curve[np.searchsorted(grid, x)], predicted, rtol=1e-6, atol=0):
        top.plot(x, predicted, "C0s", mfc="none", label="model, in the bands")
    if not is_logarithmic(spectrum.unit):
        _choose_scale(top, data, error, is_limit)
    if isinstance(spectrum.unit, u.MagUnit):
        top.invert_yaxis()
    limits = top.get_ylim()  # a faint term must not stretch the axis
    terms = _terms(model)
    for sign, term in terms if len(terms) > 1 else []:
        label = "minus " * (sign < 0) + _label(term)
        top.plot(grid, _curve(term, grid, spectrum), "--", lw=1, label=label)
    if len(terms) > 1 and top.get_yscale() == "log":
        limits = limits[0] / 10, limits[1]
    top.set(ylim=limits, ylabel=_axis_label(spectrum.unit, spectrum.kelvin))
    if is_log:
        top.set_xscale("log")
        _label_decades(top.xaxis)
    if top.get_yscale() == "log":
        _label_decades(top.yaxis)
    top.legend()

    residuals = (data - predicted) / error
    bottom.axhline(0)
    bottom.errorbar(x[~is_limit], residuals[~is_limit], 1, **bars)
    bottom.set(xlabel=_axis_label(spectrum.x_unit), ylabel=r"Residual ($\sigma$)")
    return figure


def _choose_scale(axes: Any, data: Array, error: Array, is_limit: Array) -> None:
    """Use a logarithmic axis if the detections span decades, whatever the noise does.

    If any point is negative, the axis is linear across zero, below the detections.
    """
    is_clear = (np.abs(data) > 2 * error) & ~is_limit
    if not _spans_decades(np.abs(data[is_clear if data.min() <= 0 else ~is_limit])):
        return
    if data.min() > 0:
        axes.set_yscale("log")
    else:
        axes.set_yscale("symlog", linthresh=np.abs(data[is_clear]).min() / 2)


def _curve(model: Model, x: Array, spectrum: Spectrum) -> Array:
    parameters, unit = Parameters(model), spectrum.unit
    points = Measurements((x,), (spectrum.x_unit,), unit, spectrum.kelvin, {})
    values = response_to(parameters, points)(parameters.typical, Memo())[:, 0]
    return unit.from_physical(values) if is_logarithmic(unit) else values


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


def _label_decades(axis: Any) -> None:
    """Give a short logarithmic axis plain labels, since the usual ones overlap."""
    low, high = axis.get_view_interval()
    if high < 200 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def _spans_decades(values: Array) -> bool:
    return bool(values.size and values.min() > 0 and values.max() > 8 * values.min())


def _axis_label(unit: Any, kelvin: str = RAYLEIGH_JEANS) -> str:
    if unit is None or unit == u.one:
        return ""
    if not isinstance(unit, u.UnitBase):
        return str(unit)
    names = {
        "Frequency": u.Hz,
        "Wavelength": u.m,
        "Energy": u.eV,
        "Flux density": u.Jy,
        "Intensity": u.Jy / u.sr,
        "CMB temperature" if kelvin == CMB else "Brightness temperature": u.K,
    }
    name = next((n for n, known in names.items() if unit.is_equivalent(known)), None)
    text = unit.to_string("latex_inline")
    return text if name is None else f"{name} ({text})"
