"""The light along some rays, as it is added up from the observer outwards."""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Array
from .omissions import Omission
from .ray_refraction import refracted
from .ray_steps import Cells, Sides, Stretch, seen_through
from .validity import TOLERANCE

UNSEEN_DEPTH = 15


class Light:
    """What the gas so far emits and absorbs. Each array ends in an axis of length 1."""

    def __init__(self, transfer: Callable[[Stretch], Cells]) -> None:
        self._transfer = transfer
        self._direct = self._depth = np.zeros(1)
        self._inward = np.zeros(1)  # what goes away from the observer, at that depth
        self._has_turned = np.zeros(1, dtype=bool)
        # The largest doubts in gas that is seen, and the direct light times its depth.
        self._doubts: dict[Omission, Array] = {}
        self._moment = np.zeros(1)

    @property
    def emitted(self) -> Array:
        """The brightness that reaches the observer, directly or by reflection."""
        return self._direct + self._has_turned * self._inward * np.exp(-self._depth)

    @property
    def transmission(self) -> Array:
        """The share of a background that does."""
        return ~self._has_turned * np.exp(-self._depth)

    def refract(self, stretch: Stretch, X: Sides) -> Stretch:
        """Return the next cells as refraction leaves them, and follow light inwards."""
        stretch, self._has_turned = refracted(stretch, X, self._has_turned)
        added, edges = seen_through(self._transfer(stretch.reversed()), np.zeros(1))
        self._inward = self._inward * np.exp(-edges[..., -1:]) + added[..., None]
        return stretch

    def cross(self, stretch: Stretch, doubts: dict[Omission, Sides]) -> None:
        """Add the next cells, whose absorption is in doubt by some shares."""
        cells = self._transfer(stretch)
        added, edges = seen_through(cells, self._depth)
        self._direct, self._depth = self._direct + added[..., None], edges[..., -1:]
        if not doubts:
            return
        in_front = edges[..., :-1]
        moment = np.einsum("...n,...n", cells.emission, in_front * np.exp(-in_front))
        self._moment = self._moment + moment[..., None]
        for omission, sizes in doubts.items():
            seen = np.where(in_front < UNSEEN_DEPTH, np.fmax(*sizes), 0.0)
            largest = np.fmax.reduce(seen, axis=-1, keepdims=True)
            self._doubts[omission] = np.fmax(self._doubts.get(omission, 0.0), largest)

    def suspects(self, own_share: Array) -> list[Omission]:
        """Return the doubts that may matter, if the gas emits a share of the result.

        Light from behind a depth changes by that depth times a change in absorption.
        """
        own = np.nan_to_num(own_share * self._moment / self._direct)
        leverage = 1 + own + np.nan_to_num(1 - own_share) * self._depth
        return [
            omission
            for omission, size in self._doubts.items()
            if np.any(size * leverage > TOLERANCE)
        ]
