"""Comparing a brightness per beam with one per solid angle."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from ..._core.bandpass import Scale
from ..._core.spectral_units import INTENSITY, PER_BEAM, per_hertz
from .._data.measurements import Measurements
from .._data.units import is_per_beam
from .._data.warning import warn
from .weighing import name_rows

_SAME_BEAM = 1e-5  # relative: a header holds the widths in single precision


def through_beams(
    model: Scale, data: Scale, measured: Measurements, is_seen: Array
) -> tuple[Scale, Scale, Array | None]:
    """Put whichever of the two is per beam per steradian, and give each row's factor.

    In a beam of solid angle Omega, a surface brightness I gives I Omega per beam.
    """
    kinds = per_hertz(model.unit), per_hertz(data.unit)
    if kinds not in ((INTENSITY, PER_BEAM), (PER_BEAM, INTENSITY)):
        if kinds[1] == PER_BEAM and kinds[0] not in (PER_BEAM, None):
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
    is_bad = is_seen & ~((beams > 0) & (beams < np.inf))
    if is_bad.any():
        raise ValueError(
            "beam must be known and positive wherever there are data; it is not in "
            + name_rows(measured.rows[is_bad])
        )
    beams = np.where(is_seen, beams, 1.0)
    if kinds[0] == PER_BEAM:
        return per_steradian(model), data, 1 / beams
    return model, per_steradian(data), beams


def per_steradian(scale: Scale) -> Scale:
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
