"""Arguments that hold several arrays: ``ions``, ``neutrals`` and a band's edges."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .arguments import as_quantity

# The arguments of a call. A key is a position, a keyword, or (keyword, key) for a
# member of a group, as in ("ions", 2).
Arguments = dict[Any, Any]
_GROUPS = "band", "ions", "neutrals"


def ungrouped(arguments: Arguments) -> Arguments:
    """Make each member of a group an argument of its own, which may broadcast."""
    flat: Arguments = {}
    for name, value in arguments.items():
        if name == "band" and value is not None:
            value = dict(enumerate(edges_of(value)))
        if name in _GROUPS and isinstance(value, Mapping) and value:
            flat |= {(name, key): member for key, member in value.items()}
        else:
            flat[name] = value
    return flat


def regrouped(flat: Arguments) -> tuple[list[Any], dict[str, Any]]:
    """Undo `ungrouped`: return the positional arguments and the keywords of a call."""
    keywords = {key: value for key, value in flat.items() if isinstance(key, str)}
    for name, key in (key for key in flat if isinstance(key, tuple)):
        keywords.setdefault(name, {})[key] = flat[name, key]
    if isinstance(edges := keywords.get("band"), dict):
        keywords["band"] = edges[0], edges[1]
    positions = sorted(key for key in flat if isinstance(key, int))
    return [flat[position] for position in positions], keywords


def edges_of(band: Any) -> tuple[Any, Any]:
    """Return a band's two edges, which may be arrays if they are given as a tuple.

    Other pairs of arrays are refused: they might be two bands, or else (lows, highs).
    """
    try:
        low, high = as_quantity("band", band) if isinstance(band, np.ndarray) else band
    except (TypeError, ValueError):
        pass
    else:
        are_arrays = np.iterable(low) and np.iterable(high)
        is_unambiguous = isinstance(band, tuple) and not isinstance(low, tuple | list)
        if is_unambiguous or not are_arrays:
            return low, high
    raise ValueError(
        "band must be a pair of edges, (low, high), or for several bands a tuple of "
        f"two Quantities, (lows, highs); got {band!r}"
    )
