"""The frequency at which any spectrum peaks.

The model f is sampled on a uniform grid in x = ln(nu), and its highest sample is found.
The peak lies within one grid step of that. It is refined by bisection on the sign of
the slope, f(x + _STEP) - f(x - _STEP), for all pixels at once.

``shape`` is that of the model's parameters. The grid is evaluated in parts of shape
(rows, *shape), and every other array has the shape ``shape``.
"""

from collections.abc import Callable

import astropy.units as u
import numpy as np

from .._core.arguments import FREQUENCY, read_one, unpack
from .._core.arrays import Array
from .._core.blocks import BLOCK, ignore_float_errors
from .._core.warning import ignoring_repeats
from ._probing import in_unit, input_unit, probing

# Over four decades the samples are 2% apart. The number is not critical.
_SAMPLES = 400
# In ln(nu). The peak is displaced by about _STEP^2 by the spectrum's asymmetry, and by
# 1e-16 / _STEP by rounding, so this places it to about 1e-10.
_STEP = 1e-5
_HALVINGS = 36  # they reduce a grid step of up to 7 to that precision


@ignore_float_errors
def peak_frequency(
    model: Callable[[u.Quantity], u.Quantity], low: u.Quantity, high: u.Quantity
) -> u.Quantity:
    """Return the frequency at which a model is highest, between two others.

    This is the peak of the model's values in their own unit, so that of a flux density
    differs from that of a brightness temperature. For its error in a fit, pass it to
    `~brpack_astropy.fitting.FitResult.derive`.

    Parameters
    ----------
    model : callable
        Any model or function of a spectral Quantity. Its parameters may be maps. It is
        given the kind of coordinate that ``low`` is, or another if it refuses that, as
        in `band_average`. One that reads bare numbers, as ``x.value``, gets Hz.
    low, high : Quantity
        The range to search, as any spectral coordinates. It is first sampled at 400
        points, so narrow it for a narrow line.

    Returns
    -------
    Quantity
        In the unit of ``low``, with the shape of the model's parameters. It is NaN
        where the model is highest at an end of the range, and so has no peak in it.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import FreeFreeScreen, Synchrotron, peak_frequency
    >>> source = Synchrotron(1 * u.Jy, -0.7) * FreeFreeScreen(1e6 * u.pc / u.cm**6)
    >>> peak_frequency(source, 0.01 * u.GHz, 100 * u.GHz).round(3)
    <Quantity 0.988 GHz>
    """
    ends = read_one("low", low, FREQUENCY), read_one("high", high, FREQUENCY)
    grid = np.linspace(np.log(min(ends)), np.log(max(ends)), _SAMPLES)
    _, given_unit, _ = unpack("low", low, FREQUENCY)
    unit = input_unit(model, in_unit(np.exp(grid), given_unit), bare_unit=u.Hz)

    def spectrum(log_nu: Array) -> Array:
        values, _, _ = unpack("the model's value", model(in_unit(np.exp(log_nu), unit)))
        return np.asarray(values, dtype=float)

    with probing():
        shape = spectrum(grid[0]).shape
    highest = np.full(shape, -np.inf)
    argmax = np.zeros(shape, dtype=int)
    rows = max(1, BLOCK // max(argmax.size, 1))  # so that a map needs little memory
    with ignoring_repeats():
        for start in range(0, _SAMPLES, rows):
            part = grid[start : start + rows].reshape(-1, *[1] * len(shape))
            values = np.fmax(spectrum(part), -np.inf)  # NaN is never the highest
            is_higher = values.max(axis=0) > highest
            argmax = np.where(is_higher, start + values.argmax(axis=0), argmax)
            highest = np.maximum(highest, values.max(axis=0))

    has_peak = (argmax > 0) & (argmax < _SAMPLES - 1)
    centre = grid[np.clip(argmax, 1, _SAMPLES - 2)]
    half_width = grid[1] - grid[0]
    with probing():
        for _ in range(_HALVINGS):
            half_width /= 2
            is_rising = spectrum(centre + _STEP) > spectrum(centre - _STEP)
            centre = centre + np.where(is_rising, half_width, -half_width)
    peak = np.where(has_peak, np.exp(centre), np.nan) << u.Hz
    return peak.to(low.unit, u.spectral())
