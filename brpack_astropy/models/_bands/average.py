"""Averages of a model over an instrument's bandpass."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import astropy.units as u
from astropy.modeling import Model
from numpy.typing import ArrayLike

from ..._core.arguments import FREQUENCY, as_quantity, unpack
from ..._core.bandpass import Bandpass, Scale
from ..._core.blocks import quietly
from ..._core.domain import check_choice
from ..._core.kelvins import KELVINS, RAYLEIGH_JEANS, named_kelvin, parse_unit
from ..._thermal.emission import EMISSIVITY_UNIT
from ..._thermal.validity import WithheldDoubts
from .._base.spectral import has_kernel, jumps_of
from .._compounds.kelvins import kelvin_of
from .._compounds.tree import leaves
from .._physical.coefficients import FreeFreeEmissivity
from .linear import linear_terms


@quietly
def band_average(
    model: Callable[[u.Quantity], u.Quantity],
    frequency: u.Quantity,
    transmission: ArrayLike,
    *,
    unit: u.UnitBase | None = None,
    kelvin: str | None = None,
    model_kelvin: str | None = None,
    nominal_frequency: u.Quantity | None = None,
) -> u.Quantity:
    r"""Average a model over a tabulated bandpass.

    .. math:: \langle y \rangle = \frac{\int I_\nu \, t(\nu) \, d\nu}
        {\int (dI_\nu / dy) \, t(\nu) \, d\nu}

    The result is the level of a spectrum that is flat in ``unit`` and delivers the
    same power. So the CMB's anisotropy is unchanged in CMB kelvin, and a flat
    :math:`I_\nu` is unchanged in MJy / sr. The trapezoid rule runs over the tabulated
    frequencies. If those are typically more than 5% apart, as when a flat band is given
    by its two edges, :math:`t` is taken as straight between them, and the integral
    is exact. Either way, the band is cut at the edges of any `NebularContinuum` that is
    a term of the model. A plain function hides its terms, so multiply or add models
    and do not wrap them in one.

    Parameters
    ----------
    model : callable
        Any model or function of a spectral Quantity. It is given wavelengths if the
        band has them, and otherwise Hz. Its parameters may be maps. Its
        values are a spectrum, or a plain number or an absorption coefficient, which are
        averaged over the response as they are. If the only maps are the amplitudes of
        this package's models, the average takes one pass over each.
    frequency : Quantity
        Two or more spectral coordinates, in any order.
    transmission : array-like
        :math:`t`, the response to *power* at each of them, in any normalisation.
        An optical or infrared filter's curve is usually the response to photons: divide
        it by :math:`\nu`. Divide a response to Rayleigh-Jeans temperature by
        :math:`\nu^2`. The small negative values of a measured band
        count as they are, and a row at zero frequency adds nothing.
    unit : Unit, optional
        The unit of the result; by default, the model's.
    kelvin : {"rayleigh-jeans", "cmb"}, optional
        What kelvin mean in the result; by default, the same as in the model's values.
    model_kelvin : {"rayleigh-jeans", "cmb"}, optional
        What kelvin mean in the model's values. The models of this package say so
        themselves; for others the default is Rayleigh-Jeans.
    nominal_frequency : Quantity, optional
        Selects Planck HFI's convention for MJy / sr: the result is then the level, at
        this frequency, of a spectrum with constant :math:`\nu I_\nu` and equal power.
        A result in CMB kelvin does not depend on it.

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
    band = Bandpass.read(frequency, transmission, nominal_frequency)
    x_unit = _unit_for(model, band, unpack("frequency", frequency, FREQUENCY)[1])
    return average_over(band, model, unit, kelvin, model_kelvin, x_unit)


def average_over(
    band: Bandpass,
    model: Callable[[u.Quantity], u.Quantity],
    unit: u.UnitBase | None,
    kelvin: str | None = None,
    model_kelvin: str | None = None,
    x_unit: u.UnitBase = u.Hz,
) -> u.Quantity:
    """Do the work of `band_average`, for a band that has been read."""
    band = band.cut_at(jumps_of(model))
    x = (band.nu << u.Hz).to(x_unit, u.spectral())
    terms = linear_terms(model, x)
    own_unit = terms[0].spectrum.unit if terms else _value(model, x[0]).unit
    unit = own_unit if unit is None else parse_unit(unit)
    declared = named_kelvin(own_unit) or kelvin_of(model)
    source = _settle("model_kelvin", model_kelvin, declared, RAYLEIGH_JEANS)
    target = _settle("kelvin", kelvin, named_kelvin(unit), source)
    linear_unit = getattr(unit, "physical_unit", unit)
    weights = band.weights_between(
        Scale(own_unit, source),
        Scale(linear_unit, target),
        _emissivity_unit(model, own_unit),
    )
    if terms:
        parts = (
            term.amount * (weights @ term.spectrum.to_value(own_unit)) for term in terms
        )
    else:  # one frequency at a time, so that a map needs no memory for the whole band
        parts = (
            weight * _value(model, each).to_value(own_unit)
            for weight, each in zip(weights, x, strict=True)
        )
    average = functools.reduce(operator.add, parts) << linear_unit
    return average if unit == linear_unit else average.to(unit)


def _unit_for(model: Any, band: Bandpass, given: Any) -> u.UnitBase:
    """Give a model wavelengths if the band has them, and otherwise Hz, if it can."""
    if all(map(has_kernel, leaves(model) or [model])):  # ours take either
        return u.Hz
    first, second = (given, u.Hz) if given.is_equivalent(u.m, None) else (u.Hz, given)
    try:
        with WithheldDoubts():
            _value(model, (band.nu[0] * u.Hz).to(first, u.spectral()))
    except u.UnitsError:
        return second
    return first


def _value(model: Any, x: u.Quantity) -> u.Quantity:
    is_set = isinstance(model, Model) and len(model) > 1
    value = model(x, **({"model_set_axis": False} if is_set else {}))
    return u.Quantity(as_quantity("the model's value", value), subok=True)


def _emissivity_unit(model: Any, unit: u.UnitBase) -> u.UnitBase | None:
    """Tell nu j_nu from an intensity per wavelength, which has the same dimensions."""
    emissivities = (e for e in leaves(model) if isinstance(e, FreeFreeEmissivity))
    return EMISSIVITY_UNIT if any(e.output_unit == unit for e in emissivities) else None


def _settle(name: str, given: str | None, declared: str | None, default: str) -> str:
    """Return what kelvin mean, if the caller agrees with the unit or the model."""
    if given is not None and declared not in (None, given):
        raise ValueError(
            f"{name} is {given!r}, but the model's or unit's is {declared!r}"
        )
    return check_choice(name, given or declared or default, KELVINS)
