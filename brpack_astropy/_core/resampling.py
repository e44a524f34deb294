"""A shortcut for a smooth function of one very long array.

Where logarithms are vectorised, a spline in ln(x) cannot be as cheap as a closed
form. But the leading bits of a float are already a logarithmic cell number, and
parabolas in x itself need neither a logarithm nor an exponential.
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

_SHIFT = 52 - 9  # 512 cells in an octave
_TOLERANCE = 7e-10
_POINTS_PER_CELL = 12  # that make it pay
_FEWEST_POINTS = 100_000
_MOST_CURVES = 16  # values of the other arguments, such as bands
_MOST_REUSED = 64  # values that are simply kept for the next block
_MOST_KEPT = 128  # such results and tables: a few for each kind of ion


class _Job(NamedTuple):
    """An evaluation in blocks: what a kernel cannot know from one block alone."""

    operands: Sequence[CheckedArray]
    blocks: list[Array]  # the part of each operand that is being evaluated
    results: dict[Hashable, Any]  # that later blocks can use

    def evaluate(
        self,
        function: Callable[..., Array],
        settings: Hashable,
        arrays: Sequence[Array],
        is_logarithm: bool,
    ) -> Array:
        if np.broadcast(*arrays).size <= _MOST_REUSED:  # as in one spectrum for a map
            key = function, settings, *map(_identity, arrays)
            return self._kept(key, lambda: function(settings, *arrays)).copy()

        along = max(range(len(arrays) - 1), key=lambda axis: arrays[axis].size)
        many, few = arrays[along], [*arrays[:along], *arrays[along + 1 :]]
        pairs = zip(self.operands, self.blocks, strict=True)
        whole = next((operand for operand, block in pairs if block is many), None)
        if whole is not None and np.broadcast(*few).size <= _MOST_CURVES:
            key = function, settings, id(whole), *map(_identity, few)
            exact = functools.partial(function, settings)
            parabolas = self._kept(
                key, lambda: _tabulate(exact, along, whole, few, is_logarithm)
            )
            if parabolas is not None:
                return parabolas(many)
        return function(settings, *arrays)

    def _kept(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if key not in self.results:
            if len(self.results) >= _MOST_KEPT:
                del self.results[next(iter(self.results))]
            self.results[key] = make()
        return self.results[key]


def _identity(array: Array) -> Hashable:
    return array.shape, array.tobytes()


_job: ContextVar[_Job | Memo | None] = ContextVar("job", default=None)


@contextmanager
def resampling(operands: Sequence[CheckedArray], blocks: list[Array]) -> Iterator[None]:
    """Let `resampled` functions share their work between blocks of these operands."""
    token = _job.set(_Job(operands, blocks, {}))
    try:
        yield
    finally:
        _job.reset(token)


def remembering(memo: Memo, kernel: Callable[..., Array], *arrays: Array) -> Array:
    """Recall a kernel's result, or else those of the `resampled` functions in it."""
    token = _job.set(memo)
    try:
        return memo.recall(kernel, *arrays)
    finally:
        _job.reset(token)


def resampled(
    function: Callable[..., Array], *, is_logarithm: bool = False
) -> Callable[..., Array]:
    """Mark ``function(settings, *axes, Z)`` as smooth in the logarithm of each axis.

    It may then be interpolated along a long one, to 1e-9. ``settings`` is hashable.
    """

    @functools.wraps(function)
    def dispatch(settings: Hashable, *arrays: Array) -> Array:
        job = _job.get()
        if job is None:
            return function(settings, *arrays)
        return job.evaluate(function, settings, arrays, is_logarithm)

    return dispatch


resampled_logarithm = functools.partial(resampled, is_logarithm=True)


class _Parabolas(NamedTuple):
    """Curves on the same cells, which are numbered by the leading bits of x."""

    table: Array
    starts: Array  # turns the number of a cell into its row, for each curve

    def __call__(self, x: Array) -> Array:
        cell = x.view(np.int64) >> _SHIFT
        if self.starts.ndim:
            cell = cell + self.starts
        else:
            cell += self.starts
        chosen = self.table.take(cell, axis=0, mode="clip")
        value = chosen[..., 2] * x
        value += chosen[..., 1]
        value *= x
        value += chosen[..., 0]
        return value


def _tabulate(
    function: Callable[..., Array],
    along: int,
    whole: CheckedArray,
    few: Sequence[Array],
    is_logarithm: bool,
) -> _Parabolas | None:
    """Tabulate a function over the range of one argument, if that pays and is safe."""
    if whole.raw.size < _FEWEST_POINTS or not 1e-50 < whole.low <= whole.high < 1e50:
        return None
    first, last = (np.array([whole.low, whole.high]).view(np.int64) >> _SHIFT).tolist()
    cells = last - first + 1
    if whole.raw.size < _POINTS_PER_CELL * cells:
        return None
    half_cells = np.arange(2 * first, 2 * last + 3, dtype=np.int64)
    samples = (half_cells << (_SHIFT - 1)).view(np.float64)
    curves = np.broadcast(*few)
    arguments = [
        np.broadcast_to(each, curves.shape).reshape(-1, 1) if each.ndim else each
        for each in few
    ]
    # The error is greatest about a quarter of the way through a cell.
    checks = (samples[:-1:64] + samples[1::64]) / 2
    arguments.insert(along, np.append(samples, checks))
    values = np.broadcast_to(function(*arguments), (curves.size, arguments[along].size))
    table = _parabolas(samples, values[:, : samples.size])
    starts = cells * np.arange(curves.size) - first
    exact = values[:, samples.size :]
    error = _Parabolas(table, starts[:, None])(checks) - exact
    allowed = _TOLERANCE * (1 if is_logarithm else np.abs(exact))
    if np.isinf(values).any() or np.any(np.abs(error) > allowed):
        return None
    return _Parabolas(table, starts.reshape(curves.shape)[()])


def _parabolas(x: Array, y: Array) -> Array:
    """Fit the ends and middle of each cell. Rows of four are the fastest to gather."""
    left, middle = x[:-1:2], x[1::2]
    slope = (y[:, 1::2] - y[:, :-1:2]) / (middle - left)
    next_slope = (y[:, 2::2] - y[:, 1::2]) / (middle - left)
    table = np.empty((*slope.shape, 4))
    table[..., 2] = curvature = (next_slope - slope) / (x[2::2] - left)
    table[..., 1] = slope - curvature * (left + middle)
    table[..., 0] = y[:, :-1:2] - left * (slope - curvature * middle)
    return table.reshape(-1, 4)
