"""Reading a container's WCS and FITS header.

They give its spectral coordinates, its celestial WCS, its Stokes parameters and its
beams. An image cut from a cube may have lost an axis, whose value is then sought in
what the slicing left behind, or in the header's cards.
"""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import astropy.units as u
import numpy as np

from ..._core.arrays import Array
from .record import AIR_WAVELENGTH, SPECTRAL, VELOCITY, Axis, Coordinate, Grid, Position

# The solid angle of a Gaussian beam is this times the product of its two FWHM.
_GAUSSIAN_AREA = math.pi / (4 * math.log(2))
_STOKES = {  # by the codes of the FITS standard
    1: "I", 2: "Q", 3: "U", 4: "V",
    -1: "RR", -2: "LL", -3: "RL", -4: "LR",
    -5: "XX", -6: "YY", -7: "XY", -8: "YX",
}  # fmt: skip
# A wavelength is that of a channel if it lies this close to it, in channel widths. The
# value is not critical: it need only be well above the rounding of a change of unit.
_ON_A_CHANNEL = 1e-4
_CONVENTIONS = {"VRAD": "radio", "VOPT": "optical", "VELO": "relativistic"}


def world_grid(
    container: Any, header: Mapping[str, Any], shape: tuple[int, ...]
) -> tuple[Grid, Position]:
    """Return a container's grid, and its frequency if it is a single image."""
    wcs = _fits_wcs(container)
    axes = list(Grid.plain(shape).axes)
    axis, coordinates = _read_channels(container, header, shape)
    if axis is not None:
        axes[axis] = Axis(coordinates=coordinates)
    position = {
        key: each._replace(values=each.values.reshape(()))
        for key, each in coordinates.items()
        if each.values.size == 1
    }
    has_sky = wcs is not None and wcs.has_celestial and len(shape) >= 2
    codes = _stokes(container, header, shape)
    grid = Grid(
        shape,
        tuple(axes),
        celestial_wcs=wcs.celestial if has_sky else None,
        stokes=frozenset([codes] if codes else []),
    )
    return grid, position


def _fits_wcs(container: Any) -> Any:
    """Return the container's WCS if it is a FITS WCS, or else None."""
    wcs = getattr(container, "wcs", None)
    return wcs if hasattr(wcs, "has_celestial") else None


def _sliced_away(container: Any) -> Iterator[tuple[str, Any, str]]:
    """Yield the kind, value and unit of each axis that slicing an NDData removed."""
    wcs = getattr(container.wcs, "low_level_wcs", None)
    dropped = getattr(wcs, "dropped_world_dimensions", {})
    keys = "world_axis_physical_types", "value", "world_axis_units"
    return zip(*(dropped.get(key, ()) for key in keys), strict=True)


def _single_axis(header: Mapping[str, Any], kind: str) -> tuple[float, str] | None:
    """Return the value and unit on an axis of length one, from a header's cards."""
    for n in (3, 4):
        is_single = header.get(f"NAXIS{n}", 1) == 1 and f"CRVAL{n}" in header
        if is_single and str(header.get(f"CTYPE{n}")).startswith(kind):
            step = header.get(f"CD{n}_{n}", header.get(f"CDELT{n}", 1))
            step = step * header.get(f"PC{n}_{n}", 1)
            shift = step * (1 - header.get(f"CRPIX{n}", 1))
            return header[f"CRVAL{n}"] + shift, header.get(f"CUNIT{n}", "")
    return None


def _read_channels(
    container: Any, header: Mapping[str, Any], shape: tuple[int, ...]
) -> tuple[int | None, dict[Hashable, Coordinate]]:
    """Return the number of the spectral axis, if there is one, and its coordinates."""
    axis, channels = _channels(container, _fits_wcs(container), shape)
    if channels is None:
        channels = _frequency_of_plane(container, header)
    return axis, {} if channels is None else _coordinates(container, channels)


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
    (values,) = wcs.spectral.wcs_pix2world(pixels, 0)
    values = values << wcs.spectral.wcs.cunit[0]
    if axis < 0 and wcs.pixel_shape and wcs.pixel_shape[wcs.wcs.spec] > 1:
        return None, None  # the WCS does not say which plane of the cube this is
    return axis if axis >= 0 else None, values


def _coordinates(container: Any, channels: u.Quantity) -> dict[Hashable, Coordinate]:
    """Return the channels, and their frequencies too if they are velocities."""
    coordinate = Coordinate(np.asarray(channels.value), channels.unit)
    if not is_velocity(coordinate.unit):
        return {
            AIR_WAVELENGTH if _is_in_air(container, channels) else SPECTRAL: coordinate
        }
    if (doppler := _doppler(channels, _fits_wcs(container))) is None:
        return {VELOCITY: coordinate}
    hertz = coordinate.unit.to(u.Hz, coordinate.values, doppler)
    return {VELOCITY: coordinate, SPECTRAL: Coordinate(np.asarray(hertz), u.Hz)}


def is_velocity(unit: Any) -> bool:
    return unit is not None and unit.is_equivalent(u.m / u.s, None)


def _doppler(channels: u.Quantity, wcs: Any) -> Any:
    """Return the equivalency of velocity and frequency, if the container has one."""
    rest = getattr(channels, "doppler_rest", None)
    convention = getattr(channels, "doppler_convention", None)
    if (rest is None or convention is None) and wcs is not None and wcs.has_spectral:
        rest = wcs.wcs.restfrq * u.Hz if wcs.wcs.restfrq else wcs.wcs.restwav * u.m
        convention = _CONVENTIONS.get(wcs.wcs.ctype[wcs.wcs.spec][:4])
    if rest is None or convention is None or not rest.value > 0:
        return None
    return getattr(u, f"doppler_{convention}")(rest)


def _frequency_of_plane(container: Any, header: Mapping[str, Any]) -> u.Quantity | None:
    """Return the frequency of an image whose WCS has no spectral axis, if known.

    A plane of a ``SpectralCube`` keeps only its channel number, so it has none.
    """
    for kind, value, unit in _sliced_away(container):
        if kind in ("em.freq", "em.wl"):
            return value * u.Unit(unit)
    if (found := _single_axis(header, "FREQ")) is None:
        return None
    value, unit = found
    unit = u.Unit(unit or "Hz", parse_strict="silent")
    return value * unit if unit.is_equivalent(u.Hz) else None


def _is_in_air(container: Any, channels: u.Quantity) -> bool:
    """Say whether the channels are wavelengths in air."""
    if (wcs := _fits_wcs(container)) is not None:
        return _has_air_axis(wcs)
    # A slice of a Spectrum gets a new WCS, which cannot say "air". The original WCS is
    # kept in its meta, and still applies if the slice lies on the original channels.
    wcs = getattr(container, "meta", {}).get("original_wcs")
    if wcs is None or not (hasattr(wcs, "has_celestial") and _has_air_axis(wcs)):
        return False
    unit = wcs.spectral.wcs.cunit[0]
    if not channels.unit.is_equivalent(unit, u.spectral()):
        return False
    wavelength = channels.unit.to(unit, channels.value, u.spectral())
    (pixels,) = wcs.spectral.wcs_world2pix(wavelength, 0)
    return bool(np.all(np.abs(pixels - np.rint(pixels)) < _ON_A_CHANNEL))


def _has_air_axis(wcs: Any) -> bool:
    return any(each.startswith("AWAV") for each in wcs.wcs.ctype)


def in_vacuum(x: Array, unit: Any) -> Array:
    """Convert a spectral coordinate from standard air to vacuum.

    Standard air is dry, at 15 C and 101325 Pa. Its refractive index is equation 1 of
    Ciddor 1996, Appl. Opt. 35, 1566, with the vacuum wavenumber sigma in 1/um:

        n = 1 + 0.05792105 / (238.0185 - sigma^2) + 0.00167917 / (57.362 - sigma^2)
        lambda_vacuum = 1 / sigma = n lambda_air

    These are solved by iteration. Even at 200 nm each step shrinks the error 7000
    times, so three steps reach rounding error.
    """
    air = vacuum = unit.to(u.um, x, u.spectral())
    if np.any(air < 0.2):
        raise ValueError(
            "the WCS says that the wavelengths are in air, but air has no standard "
            "refractive index below 200 nm. If they are in vacuum, correct the WCS, or "
            "pass the spectral axis and the flux as plain Quantities."
        )
    for _ in range(3):
        sigma2 = vacuum**-2
        n = 1 + 0.05792105 / (238.0185 - sigma2) + 0.00167917 / (57.362 - sigma2)
        vacuum = n * air
    return u.um.to(unit, vacuum, u.spectral())


def _stokes(
    container: Any, header: Mapping[str, Any], shape: tuple[int, ...]
) -> tuple[int, ...]:
    """Return FITS's code for the Stokes parameter of each plane, if there are any."""
    wcs = _fits_wcs(container)
    if wcs is not None and "STOKES" in (kinds := list(wcs.wcs.ctype)):
        number = kinds.index("STOKES")
        pixels = np.arange(shape[-1 - number] if number < len(shape) else 1)
        if wcs.pixel_shape and wcs.pixel_shape[number:][:1] > (len(pixels),):
            return ()  # the array is part of a cube, and the WCS does not say which
        (codes,) = wcs.sub([number + 1]).wcs_pix2world(pixels, 0)
    elif (found := _single_axis(header, "STOKES")) is not None:
        code, _ = found
        codes = [code]
    else:
        codes = [v for kind, v, _ in _sliced_away(container) if "stokes" in str(kind)]
    return tuple(round(float(each)) for each in codes)


def stokes_names(codes: tuple[int, ...]) -> str:
    return ", ".join(_STOKES.get(code, str(code)) for code in codes)


def beams_of(container: Any, header: Mapping[str, Any]) -> Array | None:
    """Return the solid angles in sr, from a cube's beams or from a header's cards."""
    beams = getattr(container, "unmasked_beams", None)
    if beams is None:
        try:
            beams = container.beam
        except Exception:  # spectral-cube raises its own exception if there is no beam
            beams = header.get("beam")
    if isinstance(beams, u.Quantity) and beams.unit.is_equivalent(u.sr):
        return np.asarray(beams.unit.to(u.sr, np.asarray(beams)))
    if not isinstance(header.get("BMAJ"), float | int | np.number):
        return None
    widths = np.radians([header["BMAJ"], header.get("BMIN", header["BMAJ"])])
    return np.asarray(_GAUSSIAN_AREA * widths.prod())


def offset_on_the_sky(wcs: Any, other: Any, shape: tuple[int, ...]) -> float:
    """Return the largest offset between two celestial WCS, in pixels.

    It varies smoothly, so it is sampled at only 5 by 5 points of the map.
    """
    if wcs is other or wcs.wcs.compare(other.wcs):
        return 0.0  # so a list of images on one WCS is read seven times faster
    from astropy.wcs.utils import pixel_to_pixel  # slow to import

    y, x = np.meshgrid(*(np.linspace(0, n - 1, 5) for n in shape[-2:]))
    try:
        new_x, new_y = pixel_to_pixel(wcs, other, x, y)
    except ValueError:  # the two frames cannot be compared
        return math.inf
    # The corners of a map of the whole sky have no position. Any other pixel gets NaN
    # only if it lies beyond the reach of the other projection.
    is_on_sky = np.isfinite(wcs.pixel_to_world_values(x, y)).all(axis=0)
    offsets = np.hypot(new_x - x, new_y - y)[is_on_sky]
    return float(np.where(np.isnan(offsets), np.inf, offsets).max(initial=0.0))
