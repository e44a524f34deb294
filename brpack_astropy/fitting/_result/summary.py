"""How good a fit is, and the summary that a result prints.

For k free parameters, N points, and a likelihood L,

    AIC = -2 ln L + 2 k,    BIC = -2 ln L + k ln N.

-2 ln L is chi-squared, plus a normalization if an intrinsic scatter is fitted. If no
errors were given it is N ln(RSS / N), for the residual sum of squares RSS, and the
unknown error counts as one more parameter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.blocks import ignore_float_errors
from .._objective.parameters import SCATTER
from .entries import Entry

# Below this the summary calls a fit poor, as it does one correct fit in a thousand.
_TINY_P_VALUE = 1e-3


class Diagnostic(NamedTuple):
    """A fault that a fit may have: as it is printed, and as a table's flag and note."""

    printed: str
    flag: str
    note: str


NOT_CONVERGED = Diagnostic("Not converged", "N", "the fit has not converged")
ON_BOUND = Diagnostic(
    "On a bound", "B", "a parameter is on a bound, so the errors are only a guide"
)
NOT_SEPARATED = Diagnostic(
    "Parameters not separated", "D", "the data cannot separate some parameters"
)
SECOND_MINIMUM = Diagnostic(
    "Another minimum fits nearly as well", "M", "another minimum fits nearly as well"
)


class Statistics(NamedTuple):
    """The numbers that compare fits. Pixels that share parameters are one fit."""

    aic: Array
    bic: Array
    p_value: Array

    @classmethod
    @ignore_float_errors
    def of(cls, result: Any, details: Any) -> "Statistics":
        """Compute them for a `FitResult`, with its `Details`."""
        from scipy.special import chdtrc  # slow to import

        chi2, dof = result.chi2, result.dof
        free = len(result.names) - details.unused
        has_scatter = details.normalization is not None and SCATTER in result.names
        normalization = 0.0 if details.normalization is None else details.normalization
        if regions := details.shared:
            if not np.ndim(chi2):  # one of those pixels is no fit of its own
                return cls(np.nan, np.nan, np.nan)
            is_fitted = ~np.isnan(chi2)
            free = np.sum((free - len(regions)) * is_fitted) + sum(regions.values())
            normalization = np.sum(normalization * is_fitted, where=is_fitted)
            chi2, dof = chi2[is_fitted].sum(), np.rint(dof[is_fitted].sum())
        points = dof + free
        p_value = np.where((dof > 0) & (not has_scatter), chdtrc(dof, chi2), np.nan)[()]
        cost = chi2 + normalization  # -2 ln L
        if result.scatter is not None:
            # The error is then one more parameter, and -2 ln L follows its logarithm.
            cost = points * np.log(result.scatter.value**2 * dof / points)
            free = free + 1
            p_value = p_value * np.nan
        return cls(cost + 2 * free, cost + free * np.log(points), p_value)


def summary(result: Any, entries: list[Entry]) -> str:
    """Return a table of a `FitResult`'s parameters, and a few lines on its quality."""
    return "\n".join(_parameter_lines(result, entries) + _quality_lines(result))


def _parameter_lines(result: Any, entries: list[Entry]) -> list[str]:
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
    return [f"{n:{a}}  {v:>{b}}  {e:>{c}}  {unit}".rstrip() for n, v, e, unit in rows]


def _quality_lines(result: Any) -> list[str]:
    lines = []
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
    for diagnostic, flags in result._diagnostics:
        if np.any(flags):
            count = f" in {np.sum(flags)} of them" if size else ""
            lines.append(diagnostic.printed + count)
    return lines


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
