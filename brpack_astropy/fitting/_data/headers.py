"""What a container's WCS and header say: its grid, sky, Stokes and beams."""

import math
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from .cards import fits_wcs, single_axis, sliced_away
from .channels import read_channels
from .record import Axis, Grid, Position

_GAUSSIAN_AREA = math.pi / (4 * math.log(2))  # of a beam, over its two full widths
_STOKES = {1: "I", 2: "Q", 3: "U", 4: "V"}
_STOKES |= {
    -1: "RR",
    -2: "LL",
    -3: "RL",
    -4: "LR",
    -5: "XX",
    -6: "YY",
    -7: "XY",
    -8: "YX",
}


def world_grid(
    container: Any, header: Mapping[str, Any], shape: tuple[int, ...]
) -> tuple[Grid, Position]:
    """Return a container's grid, and its frequency if it is a single image."""
    wcs, axes = fits_wcs(container), list(Grid.plain(shape).axes)
    axis, coordinates = read_channels(container, header, shape)
    if axis is not None:
        axes[axis] = Axis(coordinates=coordinates)
    position = {
        key: each._replace(values=each.values.reshape(()))
        for key, each in coordinates.items()
        if each.values.size == 1
    }
    has_sky = wcs is not None and wcs.has_celestial and len(shape) >= 2
    sky, codes = wcs.celestial if has_sky else None, _stokes(container, header, shape)
    return Grid(shape, tuple(axes), sky, frozenset([codes] if codes else [])), position


def _stokes(
    container: Any, header: Mapping[str, Any], shape: tuple[int, ...]
) -> tuple[int, ...]:
    """Return FITS's code for the Stokes parameter of each plane, if there are any."""
    wcs = fits_wcs(container)
    if wcs is not None and "STOKES" in (kinds := list(wcs.wcs.ctype)):
        number = kinds.index("STOKES")
        pixels = np.arange(shape[-1 - number] if number < len(shape) else 1)
        if wcs.pixel_shape and wcs.pixel_shape[number:][:1] > (len(pixels),):
            return ()  # some planes of a cube, which do not say which
        codes = wcs.sub([number + 1]).wcs_pix2world(pixels, 0)[0]
    elif (found := single_axis(header, "STOKES")) is not None:
        codes = [found[0]]
    else:
        codes = [v for kind, v, _ in sliced_away(container) if "stokes" in str(kind)]
    return tuple(round(float(each)) for each in codes)


def stokes_names(codes: tuple[int, ...]) -> str:
    return ", ".join(_STOKES.get(code, str(code)) for code in codes)


def beams_of(container: Any, header: Mapping[str, Any]) -> Array | None:
    """Return the solid angles in sr, from a cube's beams or from a header's cards."""
    beams = getattr(container, "unmasked_beams", None)
    if beams is None:
        try:
            beams = container.beam
        except Exception:  # spectral-cube raises a kind of its own if there is none
            beams = header.get("beam")
    if isinstance(beams, u.Quantity) and beams.unit.is_equivalent(u.sr):
        return np.asarray(beams.unit.to(u.sr, np.asarray(beams)))
    if not isinstance(header.get("BMAJ"), float | int | np.number):
        return None
    widths = np.radians([header["BMAJ"], header.get("BMIN", header["BMAJ"])])
    return np.asarray(_GAUSSIAN_AREA * widths.prod())


def offset_on_the_sky(own: Any, other: Any, shape: tuple[int, ...]) -> float:
    """Return by how many pixels two celestial WCS disagree, at the most."""
    if own is other or own.wcs.compare(other.wcs):
        return 0.0
    from astropy.wcs.utils import pixel_to_pixel  # slow to import

    y, x = np.meshgrid(*(np.linspace(0, n - 1, 5) for n in shape[-2:]))
    try:
        new_x, new_y = pixel_to_pixel(own, other, x, y)
    except ValueError:  # the two frames cannot be compared
        return math.inf
    # The corners of a map of the whole sky have no position. Any other pixel gets NaN
    # only if it lies beyond the reach of the other projection.
    is_on_sky = np.isfinite(own.pixel_to_world_values(x, y)).all(axis=0)
    offsets = np.hypot(new_x - x, new_y - y)[is_on_sky]
    return float(np.where(np.isnan(offsets), np.inf, offsets).max(initial=0.0))
