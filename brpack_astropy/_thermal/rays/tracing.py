"""Tracing many rays in bounded memory, and finding which warnings they need.

The arguments are lined up to the shape (*rays, length). The rays are cut into tiles,
and a tile is traced one segment at a time, so that about `BLOCK` cells are in memory
at once. The equations are in transfer.py.

If a result may be wrong, because of an `Omission` or because the gas seems to be listed
from the far end, its tile is traced again the other way. There is a warning only if the
two results differ by more than `TOLERANCE`.

Gas at a redshift z is evaluated at nu (1 + z). Since I_nu / nu^3 is invariant, its
source function, a Rayleigh-Jeans temperature, is divided by 1 + z.
"""

import math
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
    EXTRAPOLATED_ATOMS,
    REFRACTION,
    Omission,
    may_extrapolate_atoms,
)
from ..free_free.slab import read_background
from ..plasma.collisions import Medium
from ..plasma.refraction import NOTICEABLE, plasma_ratio
from ..validity import TOLERANCE, warn
from .layout import STARTS_INSIDE, Key, line_up, thins_out, warn_if_ambiguous
from .transfer import (
    HIDDEN_DEPTH,
    STARTS_BELOW_CUT_OFF,
    RayState,
    Segment,
    Sides,
    cells_between_nodes,
    uniform_cells,
)

# With many rays, a segment has this many cells, and with few it grows to fill a block.
# That keeps NumPy's inner loops long. The value is not critical.
_SEGMENT_LENGTH = 512

BlockReader = Callable[[Tile], list[Array]]


class Rays:
    """The checked arguments of some rays, lined up with the ray's axis last."""

    def __init__(
        self,
        frequency: u.Quantity,
        volume: Medium,
        path: CheckedArray,
        axis: int,
        background: u.Quantity | None,
        redshift: ArrayLike | None,
        unit: u.UnitBase,
    ) -> None:
        self._volume = volume
        self._has_nodes = path.name == "position"
        self._result_unit = unit
        self._from_kelvin = conversion(u.K, unit)
        checked_background, self._from_background = read_background(
            0 * u.K if background is None else background, unit
        )
        nu = read("frequency", frequency, FREQUENCY)
        z = read("redshift", 0.0 if redshift is None else redshift, REDSHIFT)
        arguments: dict[Key, CheckedArray] = {
            each.name: each for each in (nu, checked_background, path, z)
        }
        arguments.update(zip(volume.operand_keys, volume.operands, strict=True))

        given = {key: np.asarray(each.raw) for key, each in arguments.items()}
        arrays = line_up(given, axis)
        try:
            *shape, self._length = np.broadcast_shapes(*map(np.shape, arrays.values()))
        except ValueError:
            listing = ", ".join(
                f"{each.name} {each.raw.shape}"
                for each in arguments.values()
                if each.raw.ndim
            )
            raise ValueError(
                f"the arguments do not broadcast, with rays along axis {axis}: "
                + listing
            ) from None
        if self._has_nodes and arrays["position"].shape[-1] < 2:
            raise ValueError("position must have two or more nodes along the ray")
        warn_if_ambiguous(given, arrays)

        self._shape = tuple(shape)
        self._operands = [
            each._replace(raw=arrays[key]) for key, each in arguments.items()
        ]
        self._masks = _masks_of_rays(arguments, axis)
        self._n_e = arrays["n_e"]
        self._path = arrays[path.name]
        # Opaque gas of one temperature looks the same from either end.
        self._may_be_reversed = (
            self._n_e.shape[-1] > 1 and volume.temperature.low < volume.temperature.high
        )
        self._omissions = _possible_omissions(nu, z, volume)

        segment_length = max(_SEGMENT_LENGTH, BLOCK // max(math.prod(shape), 1))
        self._segment_length = min(segment_length, max(self._length, 1))

    def brightness(self) -> u.Quantity:
        """Trace every ray, and give the warnings that they need."""
        result = np.empty((*self._shape, 1))
        messages: set[str] = set()
        with block_reader(self._operands) as blocks_of:
            for tile in tiles(self._shape, BLOCK // self._segment_length):
                result[tile] = self._tile_brightness(blocks_of, tile, messages)
        self._volume.plasma.warn_if_hot(self._volume.temperature.high)
        for message in sorted(messages):
            warn(message)
        values = result[..., 0]
        if self._masks:
            values = np.ma.array(values, mask=merge_masks(self._masks, self._shape))
        return with_unit(values, self._result_unit)

    def _tile_brightness(
        self, blocks_of: BlockReader, tile: Tile, messages: set[str]
    ) -> Array:
        """Return the brightness of a tile of rays, and add any warnings to a set."""
        nu, background, *_ = blocks_of((*tile, slice(0, 1)))

        def observed(state: RayState) -> Array:
            transmitted = self._from_background(background * state.transmission, nu)
            return self._from_kelvin(state.emitted, nu) + transmitted

        state = self._trace(blocks_of, tile)
        value = observed(state)
        if self._volume.plasma.dispersion:
            messages.update(state.reflection_warnings())

        starts_inside = self._starts_inside(state, tile)
        if starts_inside.any() and STARTS_INSIDE not in messages:
            from_far_end = observed(self._trace(blocks_of, tile, backwards=True))
            if np.any(starts_inside & _differs(value, from_far_end)):
                messages.add(STARTS_INSIDE)

        if not self._omissions:
            return value
        gas_share = self._from_kelvin(state.emitted, nu) / value
        for omission in state.omissions_to_check(gas_share):
            alternative = self._trace(blocks_of, tile, without=omission)
            matters = _differs(value, observed(alternative))
            # To include refraction would not help a ray that starts too deep.
            if np.any(matters & alternative.is_reflected_at_once):
                messages.add(STARTS_BELOW_CUT_OFF)
            if np.any(matters & ~alternative.is_reflected_at_once):
                messages.add(omission.message)
            if np.any(matters):
                self._omissions.remove(omission)  # Later tiles need not check it.
        return value

    def _starts_inside(self, state: RayState, tile: Tile) -> Array:
        """Say which rays of a tile are opaque, and thin out from their first gas."""
        if not (self._may_be_reversed and state.is_opaque.any()):
            return np.False_
        return state.is_opaque & part_of(self._thins_out, (*tile, slice(None)))

    @cached_property
    def _thins_out(self) -> Array:
        return thins_out(self._n_e, (self._path != 0) | self._has_nodes)

    def _trace(
        self,
        blocks_of: BlockReader,
        tile: Tile,
        *,
        without: Omission | None = None,
        backwards: bool = False,
    ) -> RayState:
        """Follow a tile of rays, one segment at a time.

        To check a result, they may go ``without`` an omission, or start at the far end.
        """
        state = RayState(cells_between_nodes if self._has_nodes else uniform_cells)
        omissions = [] if without or backwards else self._omissions
        overlap = 1 if self._has_nodes else 0  # Neighbouring segments share a node.
        direction = np.zeros(())
        for first in range(0, self._length - overlap, self._segment_length):
            last = min(first + self._segment_length + overlap, self._length)
            cells = slice(~first, ~last, -1) if backwards else slice(first, last)
            observed_nu, _, path, z, *blocks = blocks_of((*tile, cells))
            nu = observed_nu * (1 + z)
            gas = self._volume.gas(*blocks)
            if without:
                gas = without.alternative(nu, gas)
            if self._has_nodes:
                steps = np.diff(path)
                direction = _check_direction(steps, direction)
                lengths = np.abs(steps)
            else:
                lengths = path

            sides = partial(self._sides, last - first)
            source = formulae.blackbody(nu, gas.temperature) / (1 + z)
            alpha = formulae.absorption_in_vacuum(nu, gas)
            segment = Segment(sides(alpha), sides(source), lengths)
            if gas.is_dispersive:
                segment = state.refract(segment, sides(plasma_ratio(nu, gas.n_e)))
            errors = {each: sides(each.relative_error(nu, gas)) for each in omissions}
            state.cross(segment, errors)
        return state

    def _sides(self, length: int, values: Array) -> Sides:
        """Turn values at ``length`` cells or nodes into those at each cell's sides."""
        values = np.broadcast_to(values, (*np.shape(values)[:-1], length))
        if self._has_nodes:
            return Sides(values[..., :-1], values[..., 1:])
        return Sides(values, values)


def _masks_of_rays(arguments: dict[Key, CheckedArray], axis: int) -> list[Array]:
    """Return, for each masked argument, which rays have a masked value of it."""
    masks = {}
    for key, each in arguments.items():
        mask = False if each.mask is None else each.mask
        masks[key] = np.broadcast_to(mask, each.raw.shape)
    return [
        mask.any(axis=-1)
        for key, mask in line_up(masks, axis).items()
        if arguments[key].mask is not None
    ]


def _possible_omissions(
    nu: CheckedArray, z: CheckedArray, volume: Medium
) -> list[Omission]:
    """Return the omissions that the extremes of the arguments do not rule out."""
    omissions = []
    largest_X = plasma_ratio(nu.low * (1 + z.low), volume.n_e.high)
    # Light from an optical depth tau has up to about tau times the error of alpha.
    if not volume.plasma.dispersion and largest_X * HIDDEN_DEPTH > NOTICEABLE:
        omissions.append(REFRACTION)
    if may_extrapolate_atoms(nu.high * (1 + z.high), volume):
        omissions.append(EXTRAPOLATED_ATOMS)
    return omissions


def _differs(value: Array, other: Array) -> Array:
    return np.abs(value - other) > TOLERANCE * np.abs(other)


def _check_direction(steps: Array, direction: Array) -> Array:
    """Return 1 where positions rise and -1 where they fall, which must not change."""
    rises = (steps > 0).any(axis=-1) | (direction > 0)
    falls = (steps < 0).any(axis=-1) | (direction < 0)
    if np.any(rises & falls):
        raise ValueError("position must rise, or fall, all along the ray")
    return 1.0 * rises - falls
