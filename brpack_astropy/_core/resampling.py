"""Sharing the work of a smooth function between the blocks of a large array.

A function that is marked as `resampled` is normally just called. While `blocks` works
through a large array, there are two faster cases:

- Its arguments are small, as is one spectrum for a whole_x map. The result is then kept
  for the next block, which makes such a map 1.3 times as fast.
- One argument, x, is long, and the others hold a others values. For each of those the
  function is tabulated once over the range of x, and then interpolated. That is 1.5 to
  3 times as fast.

The interpolation needs neither a logarithm nor an exponential. The exponent of a
float64 and the first 9 bits of its mantissa, read as one integer, number 512 cells in
each octave. On each cell,

    f(x) = c0 + c1 x + c2 x^2

is the parabola through the function's values at the cell's ends and middle. A cell's
width h is at most x / 512, so the error, |d^3f/dx^3| h^3 / 125, is at most
6e-11 x^3 |d^3f/dx^3|. It is checked in every 32nd cell, and a table that fails the
check is not used.

Within a fit, `remembering` sends the same functions to a `Memo` instead.
"""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .arguments import CheckedArray
from .arrays import Array
from .memo import Memo

_SHIFT = 52 - 9  # drops all but 9 of the 52 bits of a mantissa
# The error allowed at the checks. It leaves a margin, for the cells between them, below
# the 1e-9 by which a value may depend on the rest of its array.
_TOLERANCE = 7e-10
# In this range, c2 ~ f / x^2 is far from overflow and underflow.
_LEAST_X, _GREATEST_X = 1e-50, 1e50

# The limits below affect only speed and memory, and none of them is critical.
_FEWEST_POINTS = 100_000  # to repay the fixed cost of a table: more than one block
_POINTS_PER_CELL = 12  # at least, so that a table costs a sixth of the direct values
_MOST_CURVES = 16  # values of the other arguments, such as bands
_MOST_REUSED = 64  # values in a result that is kept for the next block
_CACHE_SIZE = 128  # results and tables: a few for each kind of ion


class _BlockCache(NamedTuple):
    """The whole arguments of an evaluation in blocks, and what its blocks share."""

    arguments: Sequence[CheckedArray]
    blocks: list[Array]  # the part of each argument that is being evaluated
    results: dict[Hashable, Any]  # that later blocks can use

    def evaluate(
        self,
        function: Callable[..., Array],
        settings: Hashable,
        arrays: Sequence[Array],
        is_logarithm: bool,
    ) -> Array:
        """Return ``function(settings, *arrays)``, from the cache if possible."""
        if np.broadcast(*arrays).size <= _MOST_REUSED:
            key = function, settings, *map(_key_of, arrays)
            return self._cached(key, lambda: function(settings, *arrays)).copy()

        # The last array is Z, which is never interpolated.
        x_index = max(range(len(arrays) - 1), key=lambda index: arrays[index].size)
        x = arrays[x_index]
        others = [*arrays[:x_index], *arrays[x_index + 1 :]]
        # The range of x is known only if x is a block of an argument, unchanged.
        pairs = zip(self.arguments, self.blocks, strict=True)
        whole_x = next((argument for argument, block in pairs if block is x), None)
        if whole_x is not None and np.broadcast(*others).size <= _MOST_CURVES:
            key = function, settings, id(whole_x), *map(_key_of, others)
            exact = functools.partial(function, settings)
            parabolas = self._cached(
                key, lambda: _tabulate(exact, x_index, whole_x, others, is_logarithm)
            )
            if parabolas is not None:
                return parabolas(x)
        return function(settings, *arrays)

    def _cached(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self.results:
            if len(self.results) >= _CACHE_SIZE:
                del self.results[next(iter(self.results))]
            self.results[key] = make()
        return self.results[key]


def _key_of(array: Array) -> Hashable:
    return array.shape, array.tobytes()


_active_cache: ContextVar[_BlockCache | Memo | None] = ContextVar("cache", default=None)


@contextmanager
def resampling(
    arguments: Sequence[CheckedArray], blocks: list[Array]
) -> Iterator[None]:
    """Let `resampled` functions share their work between blocks of these arguments."""
    token = _active_cache.set(_BlockCache(arguments, blocks, {}))
    try:
        yield
    finally:
        _active_cache.reset(token)


def remembering(memo: Memo, kernel: Callable[..., Array], *arrays: Array) -> Array:
    """Return ``kernel(*arrays)`` from the memo, or else compute it.

    In that case the `resampled` functions that the kernel calls use the memo too.
    """
    token = _active_cache.set(memo)
    try:
        return memo.recall(kernel, *arrays)
    finally:
        _active_cache.reset(token)


def resampled(
    function: Callable[..., Array], *, is_logarithm: bool = False
) -> Callable[..., Array]:
    """Mark ``function(settings, *axes, Z)`` as smooth in the logarithm of each axis.

    It may then be interpolated along a long axis, to a relative error of 1e-9, or an
    absolute one if the result ``is_logarithm``. ``settings`` must be hashable.
    """

    @functools.wraps(function)
    def dispatch(settings: Hashable, *arrays: Array) -> Array:
        cache = _active_cache.get()
        if cache is None:
            return function(settings, *arrays)
        return cache.evaluate(function, settings, arrays, is_logarithm)

    return dispatch


resampled_logarithm = functools.partial(resampled, is_logarithm=True)


class _Parabolas(NamedTuple):
    """Curves on the same cells, which are numbered by the leading bits of x."""

    table: Array  # shape (curves * cells, 4): c0, c1, c2 and an unused column
    starts: Array  # turns the number of a cell into its row, for each curve

    def __call__(self, x: Array) -> Array:
        rows = (x.view(np.int64) >> _SHIFT) + self.starts
        c = self.table.take(rows, axis=0, mode="clip")  # NaN lies outside every cell.
        return (c[..., 2] * x + c[..., 1]) * x + c[..., 0]


def _tabulate(
    function: Callable[..., Array],
    x_index: int,
    whole_x: CheckedArray,
    others: Sequence[Array],
    is_logarithm: bool,
) -> _Parabolas | None:
    """Tabulate a function over the range of one argument, if that pays and is safe."""
    is_in_range = _LEAST_X < whole_x.low <= whole_x.high < _GREATEST_X
    if whole_x.raw.size < _FEWEST_POINTS or not is_in_range:
        return None
    ends = np.array([whole_x.low, whole_x.high])
    first, last = (ends.view(np.int64) >> _SHIFT).tolist()
    cells = last - first + 1
    if whole_x.raw.size < _POINTS_PER_CELL * cells:
        return None
    half_cells = np.arange(2 * first, 2 * last + 3, dtype=np.int64)
    samples = (half_cells << (_SHIFT - 1)).view(np.float64)
    curves = np.broadcast(*others)
    arguments = [
        np.broadcast_to(each, curves.shape).reshape(-1, 1) if each.ndim else each
        for each in others
    ]
    # The error is greatest about a quarter of the way through a cell.
    checks = (samples[:-1:64] + samples[1::64]) / 2
    x = np.append(samples, checks)
    arguments.insert(x_index, x)
    values = np.broadcast_to(function(*arguments), (curves.size, x.size))
    table = _fit_parabolas(samples, values[:, : samples.size])
    starts = cells * np.arange(curves.size) - first
    exact = values[:, samples.size :]
    error = _Parabolas(table, starts[:, None])(checks) - exact
    allowed = _TOLERANCE * (1 if is_logarithm else np.abs(exact))
    if np.isinf(values).any() or np.any(np.abs(error) > allowed):
        return None
    return _Parabolas(table, starts.reshape(curves.shape)[()])


def _fit_parabolas(x: Array, y: Array) -> Array:
    """Return the table of parabolas through y, at the ends and middle of each cell.

    y has the shape (curves, 2 * cells + 1). Rows are padded to four numbers, which
    NumPy gathers faster than three.
    """
    left, middle = x[:-1:2], x[1::2]
    slope = (y[:, 1::2] - y[:, :-1:2]) / (middle - left)
    next_slope = (y[:, 2::2] - y[:, 1::2]) / (middle - left)
    table = np.empty((*slope.shape, 4))
    table[..., 2] = curvature = (next_slope - slope) / (x[2::2] - left)
    table[..., 1] = slope - curvature * (left + middle)
    table[..., 0] = y[:, :-1:2] - left * (slope - curvature * middle)
    return table.reshape(-1, 4)
