"""Averages of a model over an instrument's bandpass."""

from collections.abc import Callable

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from numpy.typing import ArrayLike

from .._core.arguments import FREQUENCY, RELATIVE_AMOUNT, read
from .._core.arrays import Array
from .._core.blocks import quietly
from .._core.domain import check_choice
from .._core.spectral_units import (
    KELVINS,
    RAYLEIGH_JEANS,
    conversion,
    per_hertz,
)
from ._kelvins import kelvin_of


@quietly
def band_average(
    model: Callable[[u.Quantity], u.Quantity],
    frequency: u.Quantity,
    transmission: ArrayLike,
    *,
    unit: u.UnitBase | None = None,
    kelvin: str | None = None,
    model_kelvin: str | None = None,
) -> u.Quantity:
    r"""Average a model over a tabulated bandpass.

    .. math:: \langle y \rangle = \frac{\int I_\nu \, t(\nu) \, d\nu}
        {\int (dI_\nu / dy) \, t(\nu) \, d\nu}

    The result is the level of a spectrum that is flat in ``unit`` and delivers the
    same power. So the CMB's anisotropy is unchanged in CMB kelvin, and a flat
    :math:`I_\nu` is unchanged in MJy / sr. The trapezoid rule runs over the tabulated
    frequencies.

    Parameters
    ----------
    model : callable
        Any model or function of a spectral Quantity. Its parameters may be maps.
    frequency : Quantity
        Two or more spectral coordinates, in any order.
    transmission : array-like
        :math:`t`, the response to *power* at each of them, in any normalisation.
        Divide a response to photons, or to Rayleigh-Jeans temperature, by
        :math:`\nu` or :math:`\nu^2`.
    unit : Unit, optional
        The unit of the result; by default, the model's.
    kelvin : {"rayleigh-jeans", "cmb"}, optional
        What kelvin mean in the result; by default, the same as in the model's values.
    model_kelvin : {"rayleigh-jeans", "cmb"}, optional
        What kelvin mean in the model's values. The models of this package say so
        themselves; for others the default is Rayleigh-Jeans.

    Returns
    -------
    Quantity
        With the shape of the model's parameters.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> from brpack_astropy.models import FreeFreeForeground, band_average
    >>> foreground = FreeFreeForeground(30 * u.uK, 7000 * u.K, 30 * u.GHz)
    >>> band = np.linspace(85, 115, 31) * u.GHz
    >>> band_average(foreground, band, np.ones(31), kelvin="cmb").round(3)
    <Quantity 2.924 uK>
    """
    nu, weights = _trapezoid(frequency, transmission)
    declared = kelvin_of(model)
    if model_kelvin is not None and declared not in (None, model_kelvin):
        raise ValueError(
            f"model_kelvin is {model_kelvin!r}, but the model's is {declared!r}"
        )
    source = check_choice(
        "model_kelvin", model_kelvin or declared or RAYLEIGH_JEANS, KELVINS
    )
    target = check_choice("kelvin", kelvin or source, KELVINS)
    options = (
        {"model_set_axis": False} if isinstance(model, Model) and len(model) > 1 else {}
    )

    # One frequency at a time, so that a map needs no memory for the whole band.
    power = 0.0
    for hertz, weight in zip(nu, weights, strict=True):
        value = u.Quantity(model(hertz * u.Hz, **options), subok=True)
        native = per_hertz(value.unit)
        power = power + weight * conversion(value.unit, native, source)(
            value.value, hertz
        )
    unit = value.unit if unit is None else u.Unit(unit)
    flat = conversion(unit, native, target)(np.ones_like(nu), nu)
    return (power / (weights @ flat)) << unit


def _trapezoid(frequency: u.Quantity, transmission: ArrayLike) -> tuple[Array, Array]:
    """Return the frequencies that are transmitted, and their weights."""
    nu = read("frequency", frequency, FREQUENCY).values
    response = read("transmission", transmission, RELATIVE_AMOUNT).values
    if nu.ndim != 1 or nu.size < 2 or response.shape != nu.shape:
        raise ValueError(
            "frequency and transmission must be 1-d, of one length of at least 2; got "
            f"shapes {nu.shape} and {response.shape}"
        )
    if np.isnan(nu + response).any():
        raise ValueError("frequency and transmission must not be masked or NaN")
    if nu[0] > nu[-1]:  # first, so that a step at a repeated frequency keeps its sides
        nu, response = nu[::-1], response[::-1]
    order = np.argsort(nu, kind="stable")
    nu, gaps = nu[order], np.diff(nu[order])
    weights = response[order] * (np.append(gaps, 0) + np.append(0, gaps))
    if not weights.any():
        raise ValueError("transmission must be positive over some range of frequency")
    return nu[weights > 0], weights[weights > 0] / weights.sum()
