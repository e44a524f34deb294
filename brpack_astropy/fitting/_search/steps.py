"""How far one step may go, and where it leads: the one rule for bounds in all descents.

An index takes additive steps. A scale, such as an emission measure, is stepped in its
logarithm, v -> v exp(s / v), in which the valleys of power laws are straight. But a
scale that is smaller than its error takes additive steps too, and so can reach zero.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array

# Longer steps jump over minima, in the random problems of the tests.
_LARGEST_FACTOR = 4.0  # in a scale, or in a distance from a bound
_LARGEST_STRIDE = 1.0  # in an index


class StepBounds(NamedTuple):
    """The least and the greatest step s from some values, and the values at those."""

    values: Array
    is_logarithmic: Array
    lowest: Array
    highest: Array
    least: Array
    most: Array

    @classmethod
    def around(
        cls, values: Array, errors: Array, low: Array, high: Array, is_index: Array
    ) -> "StepBounds":
        """Allow a limited step, or else one error.

        A bound is thus reached only from near by. That matters because a parameter on
        its bound can hide others, as an emission measure of zero hides a temperature.
        """
        is_scale = ~is_index
        floor = np.where(is_scale & (values > 0), np.maximum(low, 0), low)
        ceiling = np.where(is_scale & (values < 0), np.minimum(high, 0), high)
        above, below = values - floor, ceiling - values
        share, size = 1 - 1 / _LARGEST_FACTOR, np.abs(values)
        down = np.minimum(above * share, np.maximum(below, size) * _LARGEST_FACTOR)
        up = np.minimum(below * share, np.maximum(above, size) * _LARGEST_FACTOR)
        stride = np.where(is_index, np.maximum(_LARGEST_STRIDE, size / 2), np.inf)
        down, up = (np.minimum(np.maximum(way, errors), stride) for way in (down, up))
        lowest, highest = np.maximum(values - down, low), np.minimum(values + up, high)
        is_logarithmic = is_scale & (errors < size)
        least, most = (
            np.where(is_logarithmic, values * np.log(end / values), end - values)
            for end in (lowest, highest)
        )
        return cls(values, is_logarithmic, lowest, highest, least, most)

    def after(self, step: Array) -> Array:
        """Return the values after a step, exactly on any bound that it meets."""
        values = self.values
        moved = np.where(
            self.is_logarithmic, values * np.exp(step / values), values + step
        )
        # The factor allows for rounding in a step that was solved in other units.
        reach = step * (1 + 1e-14)
        moved = np.where((reach <= self.least) & (step < 0), self.lowest, moved)
        return np.where((reach >= self.most) & (step > 0), self.highest, moved)
