"""Radiative transfer along rays through gas that is not uniform."""

from collections.abc import Callable
from dataclasses import replace

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._core.arguments import DISTANCE, FREQUENCY, Operand, read, with_unit
from .._core.arrays import Array, common_shape, merge_masks
from .._core.blocks import BLOCK, Tile, block_reader, quietly, tiles
from .._core.docstrings import shared_parameters
from .._core.domain import FINITE, NOT_NEGATIVE
from .._core.spectral_units import INTENSITY, conversion
from . import formulae
from .ions import Ions
from .medium import Medium, read_volume
from .plasma import read_plasma
from .ray_layout import line_up
from .ray_steps import cells_between_nodes, seen_through, uniform_cells
from .slab import read_background
from .validity import is_evanescent, warn_of_plasma_frequency

_THICKNESS = replace(DISTANCE, interval=NOT_NEGATIVE)
_POSITION = replace(DISTANCE, interval=FINITE)
_STRETCH = 512  # cells of a ray at a time, if there are many rays
_UNSEEN_DEPTH = 15


@shared_parameters
@quietly
def ray_intensity(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    thickness: u.Quantity | None = None,
    position: u.Quantity | None = None,
    axis: int = -1,
    background: u.Quantity | None = None,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
) -> u.Quantity:
    r"""Return the specific intensity that leaves gas whose state varies along the ray.

    .. math::

        I_\nu = \int B_\nu(T) \, e^{-\tau_\nu} \, d\tau_\nu
        + I_{\rm bg} \, e^{-\tau_{\rm total}}

    Parameters
    ----------
    <ray>
    <background>
    <ions>
    <method>
    <electron_electron>

    Returns
    -------
    Quantity
        In erg / (s cm2 Hz sr), with the gas's shape less ``axis``.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV (300 keV with ``electron_electron``), and below the plasma
        frequency of gas that can be seen.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> gas = [8000, 1e4] * u.K, [100, 3000] / u.cm**3
    >>> value = brpack.ray_intensity(1 * u.GHz, *gas, thickness=[1, 0.1] * u.pc)
    >>> value.to(u.MJy / u.sr).round(1)
    <Quantity 78.9 MJy / sr>
    """
    plasma = read_plasma(Z, ions, method, electron_electron)
    volume = read_volume(plasma, temperature, n_e, n_i)
    rays = _Rays(frequency, volume, _read_path(thickness, position), axis, background)
    return rays.brightness(INTENSITY)


@shared_parameters
@quietly
def ray_brightness_temperature(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    thickness: u.Quantity | None = None,
    position: u.Quantity | None = None,
    axis: int = -1,
    background: u.Quantity | None = None,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
) -> u.Quantity:
    r"""Return `ray_intensity` as a Rayleigh-Jeans brightness temperature.

    Parameters
    ----------
    <ray>
    <background>
    <ions>
    <method>
    <electron_electron>

    Returns
    -------
    Quantity
        In K, with the gas's shape less ``axis``.

    Warns
    -----
    PhysicalValidityWarning
        Above kT = 50 keV (300 keV with ``electron_electron``), and below the plasma
        frequency of gas that can be seen.

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> gas = [9000, 7000, 5000] * u.K, [1e10, 1e11, 1e12] / u.cm**3
    >>> height = [2000, 1500, 1000] * u.km
    >>> bands = [17, 100] * u.GHz
    >>> brpack.ray_brightness_temperature(bands, *gas, position=height).round()
    <Quantity [8421., 7111.] K>
    """
    plasma = read_plasma(Z, ions, method, electron_electron)
    volume = read_volume(plasma, temperature, n_e, n_i)
    rays = _Rays(frequency, volume, _read_path(thickness, position), axis, background)
    return rays.brightness(u.K)


def _read_path(thickness: u.Quantity | None, position: u.Quantity | None) -> Operand:
    if (thickness is None) == (position is None):
        raise TypeError("give either the thickness of cells or the position of nodes")
    if position is None:
        return read("thickness", thickness, _THICKNESS)
    return read("position", position, _POSITION)


class _Rays:
    """Checked arguments, lined up with the ray's axis last, and traced tile by tile."""

    def __init__(
        self,
        frequency: u.Quantity,
        volume: Medium,
        path: Operand,
        axis: int,
        background: u.Quantity | None,
    ) -> None:
        self._volume, self._has_nodes = volume, path.name == "position"
        self._background = 0 * u.K if background is None else background
        behind, _ = read_background(self._background, u.K)
        nu, charge = read("frequency", frequency, FREQUENCY), volume.plasma.ions.charge
        operands = [nu, behind, path, volume.temperature, charge, *volume.amounts]
        arrays = line_up({each.name: np.asarray(each.raw) for each in operands}, axis)
        self._operands = [each._replace(raw=arrays[each.name]) for each in operands]
        *shape, self._length = common_shape({k: v.shape for k, v in arrays.items()})
        self._shape = tuple(shape)
        if self._has_nodes and arrays["position"].shape[-1] < 2:
            raise ValueError("position must have two or more nodes along the ray")

        masks = {
            each.name: np.broadcast_to(
                False if each.mask is None else each.mask, each.raw.shape
            )
            for each in operands
        }
        lined_up = line_up(masks, axis)
        self._masks = [
            lined_up[e.name].any(axis=-1) for e in operands if e.mask is not None
        ]
        self._may_be_evanescent = is_evanescent(nu.low, volume.amounts[0].high)
        self._is_evanescent = False

    def brightness(self, unit: u.UnitBase) -> u.Quantity:
        """Trace every ray."""
        from_kelvin = conversion(u.K, unit)
        _, from_background = read_background(self._background, unit)
        result = np.empty((*self._shape, 1))
        stretch = min(max(_STRETCH, BLOCK // max(result.size, 1)), max(self._length, 1))
        with block_reader(self._operands) as blocks_of:
            for tile in tiles(self._shape, BLOCK // stretch):
                kelvin, depth = self._trace(blocks_of, tile, stretch)
                nu, behind, *_ = blocks_of((*tile, slice(0, 1)))
                transmitted = from_background(behind * np.exp(-depth), nu)
                result[tile] = from_kelvin(kelvin, nu) + transmitted
        self._volume.plasma.warn_if_hot(self._volume.temperature.high)
        if self._is_evanescent:
            warn_of_plasma_frequency()
        values = result[..., 0]
        if self._masks:
            values = np.ma.array(values, mask=merge_masks(self._masks, self._shape))
        return with_unit(values, unit)

    def _trace(
        self, blocks_of: Callable[[Tile], list[Array]], tile: Tile, stretch: int
    ) -> tuple[Array, Array]:
        """Return the emission and the whole optical depth of some rays."""
        brightness, depth = np.zeros(1), np.zeros(1)
        overlap, direction = int(self._has_nodes), np.zeros(())
        for first in range(0, self._length - overlap, stretch):
            last = min(first + stretch + overlap, self._length)
            nu, _, path, kelvin, Z, *densities = blocks_of((*tile, slice(first, last)))
            gas = self._volume.make_gas(kelvin, *densities, Z=Z)
            alpha, source = (
                _along_ray(each, last - first)
                for each in (
                    formulae.absorption(nu, gas),
                    formulae.blackbody(nu, kelvin),
                )
            )
            if self._has_nodes:
                steps = np.diff(path)
                direction = _check_direction(steps, direction)
                cells = cells_between_nodes(alpha, source, np.abs(steps))
            else:
                cells = uniform_cells(alpha, source, path)
            emitted, edges = seen_through(cells, depth)
            brightness, depth = brightness + emitted[..., None], edges[..., -1:]
            if self._may_be_evanescent:
                is_seen = edges[..., : last - first] < _UNSEEN_DEPTH
                self._is_evanescent |= bool(
                    np.any(is_seen & is_evanescent(nu, densities[0]))
                )
        return brightness, depth


def _along_ray(values: Array, length: int) -> Array:
    return np.broadcast_to(values, (*np.shape(values)[:-1], length))


def _check_direction(steps: Array, direction: Array) -> Array:
    """Return the way in which each ray's positions run, which must not change."""
    rises, falls = ((each).any(axis=-1) for each in (steps > 0, steps < 0))
    rises, falls = rises | (direction > 0), falls | (direction < 0)
    if np.any(rises & falls):
        raise ValueError("position must rise, or fall, all along the ray")
    return 1.0 * rises - falls
