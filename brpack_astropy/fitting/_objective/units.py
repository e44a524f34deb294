"""Converting a model's values to the unit of the data, or saying why that fails.

`linear_scales` finds the linear unit and the convention for kelvins on each side.
`through_beams` reconciles a brightness per beam with one per solid angle, and
`conversion_to_data` converts what remains.
"""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.arrays import Array
from ..._core.bandpass import Scale
from ..._core.domain import check_choice
from ..._core.kelvins import KELVINS, RAYLEIGH_JEANS, is_plain_kelvin, named_kelvin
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
from ...models._compounds import common_kelvin, kelvin_of, leaves
from .._data.measurements import Measurements
from .._data.units import HOW_TO_GIVE_A_UNIT, is_per_beam, linear_unit
from .._data.warning import warn
from .weighing import name_rows

# Beams that differ by less than this fraction are the same. A header may hold their
# widths in single precision, which rounds them by 1e-7.
_SAME_BEAM = 1e-5
_ADVICE_FOR_MODEL_OF_KIND = {
    PER_BEAM: "If the source is unresolved, divide the data and errors by u.beam.",
    INTENSITY: "A surface brightness is no flux density: divide the data and their "
    "errors by the source's solid angle, or use a model of a whole source.",
    FLUX_DENSITY: "A flux density is no surface brightness: put the data and their "
    "errors in Jy / sr and multiply them by the source's solid angle.",
}


def linear_scales(
    model: Model, model_unit: Any, measured: Measurements
) -> tuple[Scale, Scale]:
    """Say which linear unit and kelvin the model's values and the data are in."""
    given, wanted = linear_unit(model_unit), linear_unit(measured.unit)
    if could_be_luminosity(wanted) and not given.is_equivalent(wanted, None):
        warn(
            f"The data's unit '{wanted}' is taken as a flux per wavenumber: write that "
            "with u.kayser to say so. If it is a luminosity per wavelength, divide it "
            "by 4 pi times the square of the distance."
        )
    if measured.unit is None and not given.is_equivalent(u.one):
        fault = f"data must be a Quantity, like the model's values in '{given}'"
        raise TypeError(f"{fault}. {HOW_TO_GIVE_A_UNIT}")
    kelvin = measured.kelvin
    if kelvin is not None:
        check_choice("kelvin", kelvin, KELVINS)
        if named_kelvin(wanted) not in (None, kelvin):
            raise u.UnitsError(
                f"the data's unit '{wanted}' contradicts kelvin={kelvin!r}"
            )
    source = kelvin_of(model) if is_plain_kelvin(given) else None
    if kelvin is None and is_plain_kelvin(wanted):
        kelvin = source or common_kelvin(leaves(model))
    kelvin = kelvin or RAYLEIGH_JEANS
    return Scale(given, source or kelvin), Scale(wanted, kelvin)


def conversion_to_data(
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
    model: Model, given: Any, wanted: Any, *, is_joint: bool
) -> str | None:
    """Return what would work for this model, or None if the usual advice holds."""
    kind, wanted_kind = per_hertz(given), per_hertz(wanted)
    if LUMINOSITY in (kind, wanted_kind) or wanted in (u.mag, u.one):
        return None
    if kind not in _ADVICE_FOR_MODEL_OF_KIND:
        return f"Give the model's parameters units that make its values '{wanted}'."
    if wanted_kind not in (INTENSITY, FLUX_DENSITY):
        return f"Convert the data to a unit like '{given}'."
    # Terms without a unit, such as screens, only multiply the others.
    terms = [
        each for each in leaves(model) if getattr(each, "output_unit", None) != u.one
    ]
    advice = _ADVICE_FOR_MODEL_OF_KIND[kind]
    if not all(isinstance(each, ScaledModel) for each in terms):
        return advice
    lead = f"{advice} Or, if all datasets are like this, make" if is_joint else "Make"
    return f"{lead} the model with each amplitude in '{wanted}'."


def through_beams(
    model: Scale, data: Scale, measured: Measurements, has_data: Array
) -> tuple[Scale, Scale, Array | None]:
    """Return the two scales without a mismatch of beams, and a factor for each row.

    If one is per beam and the other is a surface brightness, the first is rewritten per
    steradian. In a beam of solid angle Omega, a brightness I gives I Omega per beam, so
    the model's values need the factor Omega or 1 / Omega. Otherwise the factor is None.
    """
    model_kind, data_kind = per_hertz(model.unit), per_hertz(data.unit)
    if (model_kind, data_kind) not in ((INTENSITY, PER_BEAM), (PER_BEAM, INTENSITY)):
        if data_kind == PER_BEAM and model_kind not in (PER_BEAM, None):
            raise u.UnitConversionError(
                f"the model's values in '{model.unit}' cannot be compared with data in "
                f"'{data.unit}'. If the source is unresolved, multiply the data and "
                "their errors by u.beam. If it fills the beam, use a model of "
                "surface brightness."
            )
        return model, data, None
    beams = measured.beams
    if beams is None:
        raise u.UnitConversionError(
            f"to compare the model's values in '{model.unit}' with data in "
            f"'{data.unit}', pass the beam's solid angle as beam=..."
        )
    is_bad = has_data & ~((beams > 0) & (beams < np.inf))
    if is_bad.any():
        raise ValueError(
            "beam must be known and positive wherever there are data; it is not in "
            + name_rows(measured.rows[is_bad])
        )
    beams = np.where(has_data, beams, 1.0)
    if model_kind == PER_BEAM:
        return _per_steradian(model), data, 1 / beams
    return model, _per_steradian(data), beams


def _per_steradian(scale: Scale) -> Scale:
    return scale._replace(unit=scale.unit * u.beam / u.sr)


def warn_of_unequal_beams(model_unit: Any, parts: Sequence[Measurements]) -> None:
    """Warn if the model is per beam, but that is not the same beam at every point."""
    known = [part.beams[part.has_data] for part in parts if part.beams is not None]
    if not known or not is_per_beam(model_unit):
        return
    beams = np.concatenate(known)
    beams = beams[beams > 0]
    if beams.size and beams.max() > (1 + _SAME_BEAM) * beams.min():
        warn(
            "The model is per beam, but the beams differ in area by a factor of "
            f"{beams.max() / beams.min():.5g}. That is right only for an unresolved "
            "source. For extended emission, give the model a surface brightness, in K "
            "or Jy / sr."
        )
