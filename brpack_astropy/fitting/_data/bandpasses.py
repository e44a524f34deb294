"""Reading a band for each point."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arguments import FREQUENCY, checked
from ..._core.arrays import Array
from ..._core.bandpass import Bandpass
from .warning import warn

# A band is not that of its point if all but its faint wing lies beyond the slack.
_FAINT_WING = 1e-2  # of its area: measured bands have noise and leaks far out
SLACK = 0.1  # a channel's name, such as 30 GHz, is often rounded


def read_bands(
    bandpass: Sequence[Any] | None, x: Array, x_unit: Any
) -> dict[int, Bandpass]:
    """Return the band of each row that has one. Rows given one object share it."""
    if bandpass is None:
        return {}
    is_list_of_bands = np.iterable(bandpass) and all(
        band is None or (np.iterable(band) and not isinstance(band, u.Quantity))
        for band in bandpass
    )
    if not is_list_of_bands or len(bandpass) != len(x):
        raise ValueError(
            f"bandpass must hold, for each of the {len(x)} frequencies, a pair "
            "(frequency, transmission) or None"
        )
    hertz = checked("frequency", x, x_unit, FREQUENCY).values
    given = {row: band for row, band in enumerate(bandpass) if band is not None}
    read: dict[int, Bandpass] = {}
    for row, band in given.items():
        if id(band) not in read:
            try:
                read[id(band)] = Bandpass.read(*band)
            except (TypeError, ValueError) as error:
                raise type(error)(f"the band in row {row}: {error}") from None
    bands = {row: read[id(band)] for row, band in given.items()}
    for row, band in bands.items():
        if _misses(band, hertz[row]):
            warn(
                f"The band in row {row} lies near {band.weights @ band.nu:.4g} Hz, and "
                f"does not include its point's frequency, {hertz[row]:.4g} Hz. The "
                "band is used: check its unit, and the order of the bands."
            )
            break
    return bands


def _misses(band: Bandpass, hertz: float) -> bool:
    """Say whether nearly all of a band is on one side of a frequency, well away."""
    below = band.weights[band.nu < (1 - SLACK) * hertz].sum()
    above = band.weights[band.nu > (1 + SLACK) * hertz].sum()
    return max(below, above) > 1 - _FAINT_WING
