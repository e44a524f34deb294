"""The points of a plot: data, limits, residuals, and the model as it was measured."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from .plot_axes import lightened
from .spectrum import Spectrum

_MARKERS = "osDPXph*d8"  # triangles are kept for limits
_MOST_APART = 100  # more points than this run into each other
_MOST_VECTORS = 5000  # more points than this go into a PDF as an image
_LEAST_HALF_RANGE = 3.0  # of the residuals' axis, in errors


class Points(NamedTuple):
    """One dataset's points, in the units of the plot."""

    x: Array
    spectrum: Spectrum
    pulls: Array

    @property
    def limits(self) -> list["_Limits"]:
        kinds = [
            _Limits("upper limit", "v", 1, self.spectrum.upper_limits),
            _Limits("lower limit", "^", -1, self.spectrum.lower_limits),
        ]
        return [kind for kind in kinds if np.any(kind.flags)]


class _Limits(NamedTuple):
    label: str
    marker: str
    sign: int  # of the data less the model, as fluxes, where the model obeys them
    flags: Array


def draw_data(top: Any, bottom: Any, datasets: list[Points]) -> None:
    """Draw each dataset and its residuals, with one style and label for each name."""
    names = list(dict.fromkeys(each.spectrum.name for each in datasets))
    count = sum(each.x.size for each in datasets)
    labels = {name: name or "data" for name in names}
    half_range = _scale_residuals(bottom, datasets, is_inverted=top.yaxis_inverted())
    for points in sorted(datasets, key=lambda each: each.spectrum.is_limit.all()):
        name = points.spectrum.name
        place = names.index(name)
        style: dict[str, Any] = {
            "color": f"C{place % 9 + 1}" if names[1:] else "k",
            "marker": _MARKERS[place % len(_MARKERS)],
            "markersize": _marker_size(points),
            "zorder": 2 + 0.4 / points.x.size,  # a few points lie on top of many
            "ls": "",
            "rasterized": count > _MOST_VECTORS,
        }
        if not points.spectrum.is_limit.all():
            _draw_detections(top, bottom, points, labels.pop(name, None), style)
        for kind in points.limits:
            x, size = points.x[kind.flags], 1.5 * style["markersize"]
            arrows = style | {"marker": kind.marker, "markersize": size, "mfc": "none"}
            label = labels.pop(name, None)  # a dataset may have nothing but limits
            top.plot(x, points.spectrum.data[kind.flags], label=label, **arrows)
            pulls = np.clip(points.pulls[kind.flags], -half_range, half_range)
            bottom.plot(x, pulls, **arrows)
    markers = {kind.label: kind.marker for each in datasets for kind in each.limits}
    for label, marker in markers.items():
        top.plot([], [], f"k{marker}", markersize=6, mfc="none", label=label)
    if any(each.spectrum.scatter is not None for each in datasets):
        top.plot([], [], "|", color="0.75", ms=10, mew=2, label="intrinsic scatter")


def draw_as_measured(axes: Any, datasets: list[Points]) -> None:
    """Draw the model with the bands, gains and offsets of these datasets."""
    count = sum(each.x.size for each in datasets)
    for k, points in enumerate(datasets):
        if points.x.size > _MOST_APART and not points.spectrum.other_inputs:
            style = {"lw": 1, "ls": "-.", "zorder": 3}
        else:
            size = 1.7 * _marker_size(points)
            style = {"marker": "s", "ms": size, "ls": "", "mfc": "none", "mew": 0.7}
            style |= {"zorder": 1.9, "rasterized": count > _MOST_VECTORS}
        order, label = np.argsort(points.x), None if k else "model, as measured"
        predicted = points.spectrum.predicted[order]
        axes.plot(points.x[order], predicted, color="C0", label=label, **style)


def _marker_size(points: Points) -> float:
    return float(np.clip(30 / np.sqrt(points.x.size), 0.7, 4))


def _draw_detections(
    top: Any, bottom: Any, points: Points, label: str | None, style: dict[str, Any]
) -> None:
    spectrum, is_detected = points.spectrum, ~points.spectrum.is_limit
    x, data = points.x[is_detected], spectrum.data[is_detected]
    errors, is_crowded = spectrum.errors[:, is_detected], x.size > _MOST_APART
    color = style["color"]
    bars = style | {"mew": 0, "elinewidth": 0.8}
    bars["ecolor"] = lightened(color, 0.6) if is_crowded else color
    if spectrum.scatter is not None:
        lower, upper = np.hypot(errors, spectrum.scatter[is_detected])
        outer = {"lw": 2, "zorder": 1.5, "rasterized": style["rasterized"]}
        top.vlines(x, data - lower, data + upper, [lightened(color, 0.8)], **outer)
    for container in (
        top.errorbar(x, data, errors, label=label, **bars),
        bottom.errorbar(
            x, points.pulls[is_detected], None if is_crowded else 1, **bars
        ),
    ):
        _, _, bar_lines = container.lines
        for lines in bar_lines:  # so that no bar hides another dataset
            lines.set_zorder(1.8)


def _scale_residuals(axes: Any, datasets: list[Points], *, is_inverted: bool) -> float:
    """Make room for every pull that adds to chi2, and return the greatest.

    A limit that the model obeys by far would flatten the rest, so it goes at the edge.
    """
    half_range = _LEAST_HALF_RANGE
    direction = -1 if is_inverted else 1
    for points in datasets:
        sizes = np.abs(points.pulls)
        for kind in points.limits:
            sizes[kind.flags & (direction * kind.sign * points.pulls > 0)] = 0
        half_range = np.max(sizes + 1, where=np.isfinite(sizes), initial=half_range)
    axes.set_ylim(-1.15 * direction * half_range, 1.15 * direction * half_range)
    return half_range
