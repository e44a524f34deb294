"""The scales and labels of a plot's axes."""

from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.kelvins import CMB, RAYLEIGH_JEANS
from .._data.units import is_logarithmic

try:
    import matplotlib.pyplot as plt
    from matplotlib import ticker
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib: install the 'plot' extra of brpack_astropy, or run: "
        "pip install matplotlib"
    ) from error


def new_figure() -> Any:
    return plt.figure(layout="constrained")


def choose_scale(
    axes: Any, data: Array, error: Array, is_limit: Array, unit: Any
) -> None:
    """Use a logarithmic axis if the detections span decades, whatever the noise does.

    If any point is negative, the axis is linear across zero, below the detections.
    """
    is_positive = data.min() > 0
    detections = np.abs(data[~is_limit & (is_positive | (np.abs(data) > 2 * error))])
    if isinstance(unit, u.MagUnit):
        axes.invert_yaxis()
    elif is_logarithmic(unit) or not spans_decades(detections):
        return
    elif is_positive:
        axes.set_yscale("log")
    else:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(detections.min())))


def finish_axes(
    top: Any, bottom: Any, x: Array, x_unit: Any, unit: Any, kelvin: str
) -> None:
    """Label the spectrum's axes and the residuals'."""
    if spans_decades(x):
        top.set_xscale("log")
        _label_decades(top.xaxis)
    if top.get_yscale() == "log":
        _label_decades(top.yaxis)
    top.set_ylabel(_axis_label(unit, kelvin))
    top.legend()
    bottom.axhline(0)
    bottom.set(xlabel=_axis_label(x_unit), ylabel=r"Residual ($\sigma$)")


def _label_decades(axis: Any) -> None:
    """Give a short logarithmic axis plain labels, since the usual ones overlap."""
    low, high = axis.get_view_interval()
    if high < 200 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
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
