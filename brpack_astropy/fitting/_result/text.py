"""A fit's result as text."""

import math
from typing import Any, NamedTuple

import numpy as np

from .entries import Entry

_TINY_P_VALUE = 1e-3


class Doubt(NamedTuple):
    """A reason to doubt a fit: as it is printed, and as a table's flag and note."""

    printed: str
    flag: str
    note: str


NOT_CONVERGED = Doubt("Not converged", "N", "the fit has not converged")
ON_BOUND = Doubt(
    "On a bound", "B", "a parameter is on a bound, so the errors are only a guide"
)
NOT_SEPARATED = Doubt(
    "Parameters not separated", "D", "the data cannot separate some parameters"
)
SECOND_MINIMUM = Doubt(
    "Another minimum fits nearly as well", "M", "another minimum fits nearly as well"
)


def summary(result: Any, entries: list[Entry]) -> str:
    """Return a table of a `FitResult`'s parameters, and a few lines on its quality."""
    rows = [("parameter", "value", "error", "unit")]
    for entry in entries:
        value = _median(entry.value)
        notes = ["" if entry.unit is None else str(entry.unit)]
        if entry.error is None:
            cells = f"{value:.6g}", entry.state
        else:
            cells = _with_error(value, _median(entry.error))
            if entry.state == "tied":
                notes.append("(tied)")
            if entry.name in result.shared:
                notes.append("(shared)")
        rows.append((entry.shown, *cells, " ".join(notes).strip()))
    a, b, c, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = [f"{n:{a}}  {v:>{b}}  {e:>{c}}  {unit}".rstrip() for n, v, e, unit in rows]

    size = np.size(result.chi2) if np.ndim(result.chi2) else 0
    is_fitted = ~np.isnan(result.chi2)
    dof = f"{_median(result.dof):.0f} degrees of freedom"
    if not is_fitted.any():
        lines.append("There is no fit")
    elif result.scatter is None:
        lines.append(f"chi2 = {_median(result.chi2):.2f} for {dof}")
    else:
        scatter = _median(result.scatter.value) * result.scatter.unit
        lines.append(
            f"No errors were given: the uncertainties come from the scatter, "
            f"{scatter:.3g}, with {dof}"
        )
    if size and is_fitted.any():
        members = "pixels" if result.labels is None else "sources"
        lines.append(f"These are medians over {np.sum(is_fitted)} {members}")
        if not is_fitted.all():
            lines[-1] += f". The other {np.sum(~is_fitted)} have no fit"
    if result.shared and not size:
        lines.append("This is one part of a fit with shared parameters")
    elif result.shared:
        lines.append(
            f"In total, chi2 = {np.nansum(result.chi2):.2f} for "
            f"{np.nansum(result.dof):.0f} degrees of freedom"
        )
    if _median(result.p_value) < _TINY_P_VALUE:
        advice = (
            ": try intrinsic_scatter=True" if result._details.allows_scatter else ""
        )
        lines.append(f"So poor a fit makes these errors too small{advice}")
    for doubt, flags in result._doubts:
        if np.any(flags):
            count = f" in {np.sum(flags)} of them" if size else ""
            lines.append(doubt.printed + count)
    return "\n".join(lines)


def _median(values: Any) -> float:
    known = np.ravel(values)[~np.isnan(np.ravel(values))]
    return float(np.median(known)) if known.size else math.nan


def _with_error(value: float, error: float) -> tuple[str, str]:
    """Round an error to two digits, and its value to the same place."""
    if not 1e-12 * abs(value) < error < math.inf:
        return f"{value:.6g}", f"{error:.2g}"
    if 0 < 10 * abs(value) < error:  # which would round the value away
        return f"{value:.2g}", f"{error:.2g}"
    place = math.floor(math.log10(error)) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if -4 < power < 5:
        return f"{value:.{max(-place, 0)}f}", f"{error:.{max(-place, 0)}f}"
    digits = power - place
    value, error = value / 10.0**power, error / 10.0**power
    return f"{value:.{digits}f}e{power}", f"{error:.{digits}f}e{power}"
