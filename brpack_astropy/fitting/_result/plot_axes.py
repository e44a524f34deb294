"""The scales, labels and legend of a plot's axes."""

from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.kelvins import CMB, RAYLEIGH_JEANS
from .._data.units import is_logarithmic

try:
    import matplotlib.pyplot as plt
    from matplotlib import colors, ticker, transforms
    from matplotlib.lines import Line2D
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib: install the 'plot' extra of brpack_astropy, or run: "
        "pip install matplotlib"
    ) from error


_MOST_COLUMNS = 6


def new_figure() -> Any:
    return plt.figure(layout="constrained")


def lightened(color: str, share: float) -> Array:
    """Mix a colour with white. A transparent one would darken where bars overlap."""
    return share + (1 - share) * np.array(colors.to_rgb(color))


def choose_scale(
    axes: Any, data: Array, error: Array, is_limit: Array, unit: Any
) -> None:
    """Use a logarithmic axis if the detections span decades, whatever the noise does.

    If any point is negative, the axis is linear as far as the data reach on both sides
    of zero, so that a curve crosses zero with its true shape.
    """
    is_positive = data.min() > 0
    sizes = np.abs(data[~is_limit & (is_positive | (np.abs(data) > 2 * error))])
    sizes = np.maximum(sizes, min(data.max(), -data.min()))
    if isinstance(unit, u.MagUnit):
        axes.invert_yaxis()
    elif is_logarithmic(unit) or not spans_decades(sizes):
        return
    elif is_positive:
        axes.set_yscale("log")
    else:
        # The kink of a symlog axis would look like a break in the spectrum.
        axes.set_yscale("asinh", linear_width=sizes.min())
        first_tick = 10 ** np.ceil(np.log10(sizes.min()))
        ticks = ticker.SymmetricalLogLocator(base=10, linthresh=first_tick)
        axes.yaxis.set_major_locator(ticks)
        axes.yaxis.set_minor_locator(ticker.NullLocator())


def finish_axes(
    top: Any, bottom: Any, x: Array, x_unit: Any, unit: Any, kelvin: str
) -> None:
    """Label the spectrum's axes and the residuals'."""
    if spans_decades(x):
        top.set_xscale("log")
        _label_decades(top.xaxis)
    if top.get_yscale() == "log":
        _label_decades(top.yaxis)
    for axis in (top.xaxis, top.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_formatter(ticker.ScalarFormatter(useMathText=True))
    top.set_ylabel(_axis_label(unit, kelvin))
    top.yaxis.get_offset_text().set_horizontalalignment("right")  # clear of the legend
    bottom.axhline(0, lw=1, zorder=3)
    bottom.set(xlabel=_axis_label(x_unit), ylabel=r"Residual ($\sigma$)")


def add_legend(axes: Any) -> None:
    """Put the legend above the axes, where it can cover nothing, and make room."""
    handles, labels = axes.get_legend_handles_labels()
    # Matplotlib lists error bars last, but the data should come first.
    order = np.argsort([each not in axes.containers for each in handles], kind="stable")
    for columns in range(_MOST_COLUMNS, 0, -1):
        legend = axes.legend(
            [handles[k] for k in order],
            [labels[k] for k in order],
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            fontsize="small",
            frameon=False,
            borderaxespad=0.1,
            columnspacing=1,
            handletextpad=0.4,
        )
        box = legend.get_window_extent()
        if box.width <= axes.bbox.width:
            break
    for line in legend.findobj(Line2D):
        line.set_markersize(max(line.get_markersize(), 4))

    # A figure without a layout engine would not make room by itself.
    place, figure = axes.get_position(), axes.figure
    axes.set_position(place.shrunk(1, max(1 - box.height / axes.bbox.height, 0.3)))
    axes.set_in_layout(True)
    # A title keeps clear of inset axes, though not of a legend.
    inches = figure.dpi_scale_trans + transforms.ScaledTranslation(0, 1, axes.transAxes)
    spacer = axes.inset_axes([0, 0, 1, box.height / figure.dpi], transform=inches)
    spacer.set_axis_off()
    spacer.set_in_layout(False)


def _label_decades(axis: Any) -> None:
    """Give a short logarithmic axis plain labels, since the usual ones overlap."""
    low, high = axis.get_view_interval()
    if high < 200 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        powers = ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        axis.set_major_formatter(powers if "e" in f"{low:g}{high:g}" else "{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def spans_decades(values: Array) -> bool:
    return bool(values.size and values.min() > 0 and values.max() > 8 * values.min())


def name_as_wavelength(axes: Any) -> None:
    """Say that the length along an axis is a wavelength, and not a radius."""
    axes.set_xlabel(f"Wavelength ({axes.get_xlabel()})")


def _axis_label(unit: Any, kelvin: str = RAYLEIGH_JEANS) -> str:
    if unit is None or unit == u.one:
        return ""
    if not isinstance(unit, u.UnitBase):
        return str(unit)
    names = {
        "Frequency": u.Hz,
        "Energy": u.eV,
        "Time": u.s,
        "Flux density": u.Jy,
        "Intensity": u.Jy / u.sr,
        "CMB temperature" if kelvin == CMB else "Brightness temperature": u.K,
    }
    name = next((n for n, known in names.items() if unit.is_equivalent(known)), None)
    text = unit.to_string("latex_inline")
    return text if name is None else f"{name} ({text})"
