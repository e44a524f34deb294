"""Arrays whose last axis is a batch: of pixels, of starts, or of trial values.

Each place along that axis is a member of the batch. A value that all members share is
a scalar, or has a last axis of length one. A tree is any nesting of lists and named
tuples that holds such arrays.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..._core.arrays import Array

_Tree = TypeVar("_Tree")


def each_array(function: Callable[..., Any], tree: _Tree, *others: Any) -> _Tree:
    """Apply a function to the arrays in nested lists and named tuples.

    Any other trees have the same form, and give its further arguments.
    """
    if not isinstance(tree, (list, tuple)):
        return function(tree, *others) if getattr(tree, "ndim", 0) else tree
    parts = [each_array(function, *same) for same in zip(tree, *others, strict=True)]
    return getattr(tree, "_make", type(tree))(parts)


def take(tree: _Tree, members: Any) -> _Tree:
    """Select members by indices or a slice, and leave shared arrays as they are."""

    def part(array: Array) -> Array:
        if array.shape[-1] == 1:
            return array
        is_plain = type(array) is type(members) is np.ndarray
        # Unlike an index, `take` keeps the batch as the fastest axis in memory. The
        # rounding of later sums depends on that order.
        return array.take(members, axis=-1) if is_plain else array[..., members]

    return each_array(part, tree)


def select(tree: _Tree, members: Array) -> _Tree:
    """Select members by indices, from a tree with no shared arrays."""
    return each_array(lambda array: array.take(members, axis=-1), tree)


def put(tree: _Tree, members: Any, part: _Tree) -> None:
    """Overwrite some members in place, in a tree with no shared arrays."""
    each_array(lambda whole, new: whole.__setitem__((..., members), new), tree, part)


def choose(condition: Array, chosen: _Tree, otherwise: _Tree) -> _Tree:
    """Take each member from the first of two batches where a condition holds."""
    return each_array(lambda a, b: np.where(condition, a, b), chosen, otherwise)


def joined(parts: Sequence[_Tree]) -> _Tree:
    """Concatenate batches, which must have no shared arrays."""
    if len(parts) == 1:
        return parts[0]
    return each_array(lambda *arrays: np.concatenate(arrays, axis=-1), *parts)


def as_rows(values: Sequence[Array], batch: int) -> Array:
    """Stack scalars or 1-d batches into an array of shape (len(values), batch)."""
    rows = np.empty((len(values), batch))
    for row, value in zip(rows, values, strict=True):
        row[:] = value
    return rows


def stack_rows(parts: Sequence[Array]) -> Array:
    """Join two-dimensional arrays along their first axis."""
    if len(parts) == 1:
        return parts[0]
    batch = max(part.shape[1] for part in parts)
    whole = np.empty((sum(map(len, parts)), batch), np.result_type(*parts))
    first = 0
    for part in parts:
        whole[first : first + len(part)] = part
        first += len(part)
    return whole


def with_rows(array: Array, rows: slice, new: Array) -> Array:
    """Return an array in which some rows are replaced. Either may be shared."""
    parts = array[: rows.start], new, array[rows.stop :]
    return stack_rows([part for part in parts if len(part)])


def dot(first: Array, second: Array) -> Array:
    """Return the scalar products of columns: (..., n, batch) gives (..., batch)."""
    return np.einsum("...nb,...nb->...b", first, second)


def sum_of_squares(terms: Array) -> Array:
    """Sum the squares over the first axis, with infinity in place of NaN."""
    return np.fmin(np.einsum("nb,nb->b", terms, terms), np.inf)


def rank_within(keys: Array, order: Array) -> Array:
    """Rank each member among those with the same key, from 0, by rising ``order``."""
    members = np.lexsort([order, keys])
    ranks = np.empty(keys.size, dtype=int)
    sorted_keys = keys[members]
    ranks[members] = np.arange(keys.size) - np.searchsorted(sorted_keys, sorted_keys)
    return ranks
