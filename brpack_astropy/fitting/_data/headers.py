"""What a container's world coordinates and header say: channels, sky and beams."""

import math
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from .record import AIR_WAVELENGTH, SPECTRAL, Axis, Coordinate, Grid

_GAUSSIAN_AREA = math.pi / (4 * math.log(2))  # of a beam, over its two full widths
_ON_A_CHANNEL = 1e-4  # in channels: far more than a change of unit rounds by


def world_grid(container: Any, shape: tuple[int, ...]) -> tuple[Grid, dict[Any, Any]]:
    """Return a container's grid, and its frequency if it is a single image."""
    wcs, axes, position = _fits_wcs(container), list(Grid.plain(shape).axes), {}
    axis, channels = _channels(container, wcs, shape)
    if channels is not None:
        key = AIR_WAVELENGTH if _is_in_air(container, channels) else SPECTRAL
        coordinate = Coordinate(np.asarray(channels.value), channels.unit)
        if axis is not None:
            axes[axis] = Axis(coordinates={key: coordinate})
        if channels.size == 1:
            position[key] = coordinate._replace(values=coordinate.values.reshape(()))
    has_sky = wcs is not None and wcs.has_celestial and len(shape) >= 2
    return Grid(shape, tuple(axes), wcs.celestial if has_sky else None), position


def _fits_wcs(container: Any) -> Any:
    wcs = getattr(container, "wcs", None)
    return wcs if hasattr(wcs, "has_celestial") else None


def _channels(container: Any, wcs: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Return the number of the spectral axis and its values, as far as they exist."""
    if hasattr(container, "spectral_axis"):
        if np.ndim(container.spectral_axis) != 1:
            raise ValueError(
                "these spectra each have their own spectral axis: fit them one by one, "
                "or put them in one table and pass by=..."
            )
        return getattr(container, "spectral_axis_index", 0), container.spectral_axis
    if wcs is None or not wcs.has_spectral:
        return None, None
    axis = len(shape) - 1 - wcs.wcs.spec  # FITS counts axes from the other end
    pixels = np.arange(shape[axis] if axis >= 0 else 1)
    values = wcs.spectral.wcs_pix2world(pixels, 0)[0] << wcs.spectral.wcs.cunit[0]
    if axis < 0 and wcs.pixel_shape and wcs.pixel_shape[wcs.wcs.spec] > 1:
        return None, None  # one plane of a cube, which does not say which
    return axis if axis >= 0 else None, values


def _is_in_air(container: Any, channels: u.Quantity) -> bool:
    if (wcs := _fits_wcs(container)) is not None:
        return _has_air_axis(wcs)
    # A slice of a Spectrum has a new WCS, which cannot say "air". It keeps the old one,
    # which still holds if the slice has that one's channels.
    wcs = getattr(container, "meta", {}).get("original_wcs")
    if wcs is None or not (hasattr(wcs, "has_celestial") and _has_air_axis(wcs)):
        return False
    unit = wcs.spectral.wcs.cunit[0]
    if not channels.unit.is_equivalent(unit, u.spectral()):
        return False
    wavelength = channels.unit.to(unit, channels.value, u.spectral())
    pixels = wcs.spectral.wcs_world2pix(wavelength, 0)[0]
    return bool(np.all(np.abs(pixels - np.rint(pixels)) < _ON_A_CHANNEL))


def _has_air_axis(wcs: Any) -> bool:
    return any(each.startswith("AWAV") for each in wcs.wcs.ctype)


def in_vacuum(x: Array, unit: Any) -> Array:
    """Correct a spectral coordinate for standard air: dry, at 15 C and 101325 Pa.

    The refractive index n is equation 1 of Ciddor 1996, Appl. Opt. 35, 1566. It is a
    function of the wavenumber in vacuum, so lambda = n lambda_air is iterated.
    """
    air = vacuum = unit.to(u.um, x, u.spectral())
    if np.any(air < 0.2):
        raise ValueError(
            "the WCS says that the wavelengths are in air, but air has no standard "
            "refractive index below 200 nm: pass the vacuum wavelengths as frequency"
        )
    for _ in range(3):
        square = vacuum**-2
        n = 1 + 0.05792105 / (238.0185 - square) + 0.00167917 / (57.362 - square)
        vacuum = n * air
    return u.um.to(unit, vacuum, u.spectral())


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
    # The corners of a map of the whole sky have no position.
    return float(np.fmax.reduce(np.hypot(new_x - x, new_y - y), None, initial=0.0))
