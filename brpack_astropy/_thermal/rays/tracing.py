"""Following many rays, tile by tile, so that memory stays bounded."""

from collections.abc import Callable
from functools import cached_property, partial

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._core.arguments import FREQUENCY, REDSHIFT, CheckedArray, read, with_unit
from ..._core.arrays import Array, merge_masks
from ..._core.blocks import BLOCK, Tile, block_reader, part_of, tiles
from ..._core.spectral_units import conversion
from ..free_free import formulae
from ..free_free.omissions import (
    DOUBTFUL_ATOMS,
    REFRACTION,
    Omission,
    may_have_doubtful_atoms,
)
from ..free_free.slab import read_background
from ..plasma.collisions import Medium
from ..plasma.refraction import NOTICEABLE, plasma_ratio
from ..validity import TOLERANCE, warn
from .layout import STARTS_INSIDE, line_up, thins_out, warn_if_ambiguous
from .state import STARTS_BELOW_CUT_OFF, UNSEEN_DEPTH, Light
from .transfer import Sides, Stretch, cells_between_nodes, uniform_cells

_STRETCH = 512  # cells of a ray at a time, if there are many rays


class Rays:
    """Checked arguments, lined up with the ray's axis last, and traced tile by tile."""

    def __init__(
        self,
        frequency: u.Quantity,
        volume: Medium,
        path: CheckedArray,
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
        keys = [nu.name, behind.name, path.name, z.name, *volume.operand_keys]
        arguments = dict(zip(keys, operands, strict=True))
        raw = {key: np.asarray(each.raw) for key, each in arguments.items()}
        arrays = line_up(raw, axis)
        self._operands = [e._replace(raw=arrays[key]) for key, e in arguments.items()]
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
        warn_if_ambiguous(raw, arrays)
        self._n_e, self._path = arrays["n_e"], arrays[path.name]
        # Opaque gas of one temperature looks the same from either end.
        self._may_be_reversed = (
            self._n_e.shape[-1] > 1 and volume.temperature.low < volume.temperature.high
        )

        masks = {
            key: np.broadcast_to(
                False if each.mask is None else each.mask, each.raw.shape
            )
            for key, each in arguments.items()
        }
        lined_up = line_up(masks, axis)
        self._masks = [
            lined_up[key].any(axis=-1)
            for key, e in arguments.items()
            if e.mask is not None
        ]
        self._omissions = []  # those that the extremes of the arguments allow
        X = plasma_ratio(nu.low * (1 + z.low), volume.amounts[0].high)
        if not volume.plasma.dispersion and X * UNSEEN_DEPTH > NOTICEABLE:
            self._omissions.append(REFRACTION)
        if may_have_doubtful_atoms(nu.high * (1 + z.high), volume):
            self._omissions.append(DOUBTFUL_ATOMS)

    def brightness(self, unit: u.UnitBase) -> u.Quantity:
        """Trace every ray."""
        from_kelvin = conversion(u.K, unit)
        _, from_background = read_background(self._background, unit)

        def observed(light: Light, nu: Array, behind: Array) -> Array:
            transmitted = from_background(behind * light.transmission, nu)
            return from_kelvin(light.emitted, nu) + transmitted

        result, doubts = np.empty((*self._shape, 1)), set[str]()
        count = min(max(_STRETCH, BLOCK // max(result.size, 1)), max(self._length, 1))
        with block_reader(self._operands) as blocks_of:
            for tile in tiles(self._shape, BLOCK // count):
                nu, behind, *_ = blocks_of((*tile, slice(0, 1)))
                trace = partial(self._trace, blocks_of, tile, count)
                light = trace()
                result[tile] = value = observed(light, nu, behind)
                if self._volume.plasma.dispersion:
                    doubts.update(light.faults_of_reflection())
                is_inside = self._starts_inside(light, tile)
                if is_inside.any() and STARTS_INSIDE not in doubts:
                    other = observed(trace(backwards=True), nu, behind)
                    if np.any(is_inside & _differs(value, other)):
                        doubts.add(STARTS_INSIDE)
                if not self._omissions:
                    continue
                own_share = from_kelvin(light.emitted, nu) / value
                for omission in light.suspects(own_share):
                    settled = trace(omission)
                    matters = _differs(value, observed(settled, nu, behind))
                    # To include refraction would not help a ray that starts too deep.
                    if np.any(matters & settled.is_reflected_at_once):
                        doubts.add(STARTS_BELOW_CUT_OFF)
                    if np.any(matters & ~settled.is_reflected_at_once):
                        doubts.add(omission.message)
                    if np.any(matters):
                        self._omissions.remove(omission)
        self._volume.plasma.warn_if_hot(self._volume.temperature.high)
        for message in sorted(doubts):
            warn(message)
        values = result[..., 0]
        if self._masks:
            values = np.ma.array(values, mask=merge_masks(self._masks, self._shape))
        return with_unit(values, unit)

    def _starts_inside(self, light: Light, tile: Tile) -> Array:
        """Say which rays of a tile are opaque, and thin out from their first gas."""
        if not (self._may_be_reversed and light.is_opaque.any()):
            return np.False_
        return light.is_opaque & part_of(self._thins_out, (*tile, slice(None)))

    @cached_property
    def _thins_out(self) -> Array:
        return thins_out(self._n_e, (self._path != 0) | self._has_nodes)

    def _trace(
        self,
        blocks_of: Callable[[Tile], list[Array]],
        tile: Tile,
        count: int,
        settling: Omission | None = None,
        *,
        backwards: bool = False,
    ) -> Light:
        """Follow some rays, ``count`` cells at a time.

        To check a result, they may have an omission settled, or start at the far end.
        """
        light = Light(cells_between_nodes if self._has_nodes else uniform_cells)
        overlap, direction = int(self._has_nodes), np.zeros(())
        for first in range(0, self._length - overlap, count):
            last = min(first + count + overlap, self._length)
            sides = partial(self._sides, last - first)
            cells = slice(~first, ~last, -1) if backwards else slice(first, last)
            nu, _, path, z, *state = blocks_of((*tile, cells))
            if self._is_redshifted:
                nu = nu * (1 + z)
            gas = self._volume.gas(*state)
            if settling:
                gas = settling.other_way(nu, gas)
            source = formulae.blackbody(nu, gas.temperature)
            if self._is_redshifted:  # I_nu / nu^3 is kept, and so is T_RJ / nu
                source = source / (1 + z)
            if self._has_nodes:
                steps = np.diff(path)
                path, direction = np.abs(steps), _check_direction(steps, direction)

            alpha = formulae.absorption_in_vacuum(nu, gas)
            stretch = Stretch(sides(alpha), sides(source), path)
            if gas.is_dispersive:
                stretch = light.refract(stretch, sides(plasma_ratio(nu, gas.n_e)))
            doubts = [] if settling or backwards else self._omissions
            light.cross(stretch, {each: sides(each.size(nu, gas)) for each in doubts})
        return light

    def _sides(self, length: int, values: Array) -> Sides:
        values = np.broadcast_to(values, (*np.shape(values)[:-1], length))
        if self._has_nodes:
            return Sides(values[..., :-1], values[..., 1:])
        return Sides(values, values)


def _differs(value: Array, other: Array) -> Array:
    return np.abs(value - other) > TOLERANCE * np.abs(other)


def _check_direction(steps: Array, direction: Array) -> Array:
    """Return the way in which each ray's positions run, which must not change."""
    rises = (steps > 0).any(axis=-1) | (direction > 0)
    falls = (steps < 0).any(axis=-1) | (direction < 0)
    if np.any(rises & falls):
        raise ValueError("position must rise, or fall, all along the ray")
    return 1.0 * rises - falls
