"""The light along some rays, as it is added up from the observer outwards."""

from collections.abc import Callable, Iterator

import numpy as np

from ..._core.arrays import Array
from ..free_free.formulae import absorptance
from ..free_free.omissions import Omission
from ..validity import TOLERANCE
from .layout import FROM_THE_OBSERVER
from .transfer import Cells, Sides, Stretch, refracted, seen_through, uniform_cells

UNSEEN_DEPTH = 15
STARTS_BELOW_CUT_OFF = (
    "A ray is reflected before it crosses any gas, since it starts below the plasma "
    f"frequency. {FROM_THE_OBSERVER}, and start well above the level of the plasma "
    "frequency, as in a corona."
)


class Light:
    """What the gas so far emits and absorbs. Each array ends in an axis of length 1."""

    def __init__(self, transfer: Callable[[Stretch], Cells]) -> None:
        self._transfer = transfer
        self._direct = self._depth = np.zeros(1)
        self._inward = np.zeros(1)  # what goes away from the observer, at that depth
        self._has_turned = np.zeros(1, dtype=bool)
        self._last_step = np.zeros(1)  # the depth of the last cell, if X rose to it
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

    @property
    def is_opaque(self) -> Array:
        """Which rays let too little through for what lies behind them to matter."""
        return self._depth > -np.log(TOLERANCE)

    @property
    def is_reflected_at_once(self) -> Array:
        """Which rays meet the cut-off before they cross any gas."""
        return self._has_turned & (self._depth == 0)

    def refract(self, stretch: Stretch, X: Sides) -> Stretch:
        """Return the next cells as refraction leaves them, and follow light inwards."""
        stretch, self._has_turned = refracted(stretch, X, self._has_turned)
        added, edges = seen_through(self._transfer(stretch.reversed()), np.zeros(1))
        self._inward = self._inward * np.exp(-edges[..., -1:]) + added[..., None]
        if self._transfer is uniform_cells:
            self._note_last_step(stretch, X.near)
        return stretch

    def _note_last_step(self, stretch: Stretch, X: Array) -> None:
        is_rising = np.diff(X, prepend=X[..., :1]) > 0
        steps = stretch.alpha.near * stretch.lengths * is_rising
        is_crossed = np.broadcast_to(stretch.lengths > 0, steps.shape)
        last = np.argmax(np.cumsum(is_crossed, axis=-1), axis=-1, keepdims=True)
        self._last_step = np.where(
            is_crossed.any(axis=-1, keepdims=True),
            np.take_along_axis(steps, last, axis=-1),
            self._last_step,
        )

    def faults_of_reflection(self) -> Iterator[str]:
        """Yield a warning for each way in which the gas fails to describe a cut-off."""
        if np.any(self.is_reflected_at_once):
            yield STARTS_BELOW_CUT_OFF
        step = absorptance(2 * self._last_step) * np.exp(self._last_step - self._depth)
        if np.any(self._has_turned & (step > TOLERANCE * absorptance(2 * self._depth))):
            yield (
                "Uniform cells do not resolve the rise in absorption at the plasma "
                "frequency. If the real gas is smooth, the result may be off by over "
                f"{TOLERANCE:.0%}: give the position of nodes in place of thickness."
            )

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
        behind = np.nan_to_num(1 - own_share) * self._depth
        # A negative background makes one of the two shares negative.
        leverage = 1 + np.abs(own) + np.abs(behind)
        return [
            omission
            for omission, size in self._doubts.items()
            if np.any(size * leverage > TOLERANCE)
        ]
