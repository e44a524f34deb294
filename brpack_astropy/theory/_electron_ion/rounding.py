"""Arithmetic that estimates the rounding error of a formula."""

from typing import Any

import numpy as np

from ..._core.arrays import Array


class Magnitude:
    """What a formula would give if none of its terms cancelled.

    The ratio of this to the true value bounds the growth of rounding errors,
    provided that nothing cancels in a divisor.
    """

    def __init__(self, value: Any) -> None:
        self.size: Array = value.size if isinstance(value, Magnitude) else np.abs(value)

    def __add__(self, other: Any) -> "Magnitude":
        return Magnitude(self.size + Magnitude(other).size)

    def __mul__(self, other: Any) -> "Magnitude":
        return Magnitude(self.size * Magnitude(other).size)

    def __truediv__(self, other: Any) -> "Magnitude":
        return Magnitude(self.size / Magnitude(other).size)

    def __rtruediv__(self, other: Any) -> "Magnitude":
        return Magnitude(other) / self

    def __pow__(self, power: int) -> "Magnitude":
        return Magnitude(self.size**power)

    def __neg__(self) -> "Magnitude":
        return self

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __mul__
