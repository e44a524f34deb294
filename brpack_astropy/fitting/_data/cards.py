"""Finding a container's WCS, and the axes that its array no longer has."""

from collections.abc import Iterator, Mapping
from typing import Any


def sliced_away(container: Any) -> Iterator[tuple[str, Any, str]]:
    """Yield the kind, value and unit of each axis that slicing an NDData removed."""
    wcs = getattr(container.wcs, "low_level_wcs", None)
    dropped = getattr(wcs, "dropped_world_dimensions", {})
    keys = "world_axis_physical_types", "value", "world_axis_units"
    return zip(*(dropped.get(key, ()) for key in keys), strict=True)


def single_axis(header: Mapping[str, Any], kind: str) -> tuple[float, str] | None:
    """Return the value and unit on an axis of length one, from a header's cards."""
    for n in (3, 4):
        is_single = header.get(f"NAXIS{n}", 1) == 1 and f"CRVAL{n}" in header
        if is_single and str(header.get(f"CTYPE{n}")).startswith(kind):
            step = header.get(f"CD{n}_{n}", header.get(f"CDELT{n}", 1))
            shift = (
                step * header.get(f"PC{n}_{n}", 1) * (1 - header.get(f"CRPIX{n}", 1))
            )
            return header[f"CRVAL{n}"] + shift, header.get(f"CUNIT{n}", "")
    return None


def fits_wcs(container: Any) -> Any:
    wcs = getattr(container, "wcs", None)
    return wcs if hasattr(wcs, "has_celestial") else None
