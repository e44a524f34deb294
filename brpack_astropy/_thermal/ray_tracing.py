"""Following many rays, tile by tile, so that memory stays bounded."""

from collections.abc import Callable

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._core.arguments import FREQUENCY, REDSHIFT, Operand, read, with_unit
from .._core.arrays import Array, merge_masks
from .._core.blocks import BLOCK, Tile, block_reader, tiles
from .._core.spectral_units import conversion
from . import formulae
from .medium import Medium
from .ray_layout import line_up
from .ray_steps import cells_between_nodes, seen_through, uniform_cells
from .slab import read_background
from .validity import is_evanescent, warn_of_plasma_frequency

_STRETCH = 512  # cells of a ray at a time, if there are many rays
_UNSEEN_DEPTH = 15


class Rays:
    """Checked arguments, lined up with the ray's axis last, and traced tile by tile."""

    def __init__(
        self,
        frequency: u.Quantity,
        volume: Medium,
        path: Operand,
        axis: int,
        background: u.Quantity | None,
        redshift: ArrayLike | None,
    ) -> None:
        self._volume, self._has_nodes = volume, path.name == "position"
        self._background = 0 * u.K if background is None else background
        behind, _ = read_background(self._background, u.K)
        nu = read("frequency", frequency, FREQUENCY)
        z = read("redshift", 0.0 if redshift is None else redshift, REDSHIFT)
        self._is_redshifted = redshift is not None
        operands = [nu, behind, path, z, *volume.operands]
        arrays = line_up({each.name: np.asarray(each.raw) for each in operands}, axis)
        self._operands = [each._replace(raw=arrays[each.name]) for each in operands]
        try:
            *shape, self._length = np.broadcast_shapes(*map(np.shape, arrays.values()))
        except ValueError:
            given = (f"{e.name} {e.raw.shape}" for e in operands if e.raw.ndim)
            raise ValueError(
                f"the arguments do not broadcast, with rays along axis {axis}: "
                + ", ".join(given)
            ) from None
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
        self._may_be_evanescent = is_evanescent(
            nu.low * (1 + z.low), volume.amounts[0].high
        )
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
            nu, _, path, z, *state = blocks_of((*tile, slice(first, last)))
            gas, n_e = self._volume.gas(*state), state[-len(self._volume.amounts)]
            if self._is_redshifted:
                nu = nu * (1 + z)
            alpha = _along_ray(formulae.absorption(nu, gas), last - first)
            source = formulae.blackbody(nu, gas.kelvin)
            if self._is_redshifted:  # I_nu / nu^3 is kept, and so is T_RJ / nu
                source = source / (1 + z)
            source = _along_ray(source, last - first)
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
                is_seen = is_seen & (self._has_nodes | (path > 0))
                self._is_evanescent |= bool(np.any(is_seen & is_evanescent(nu, n_e)))
        return brightness, depth


def _along_ray(values: Array, length: int) -> Array:
    return np.broadcast_to(values, (*np.shape(values)[:-1], length))


def _check_direction(steps: Array, direction: Array) -> Array:
    """Return the way in which each ray's positions run, which must not change."""
    rises = (steps > 0).any(axis=-1) | (direction > 0)
    falls = (steps < 0).any(axis=-1) | (direction < 0)
    if np.any(rises & falls):
        raise ValueError("position must rise, or fall, all along the ray")
    return 1.0 * rises - falls
