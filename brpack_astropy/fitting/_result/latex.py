"""A result as a table for a paper."""

import io
import math
import unicodedata
from decimal import Decimal
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

from ..._core.arrays import Array
from ..._core.kelvins import CMB
from ...models._parameters.bounds import bounds_in_domain
from .entries import Entry
from .tables import plain_values

_ROWS_ON_A_PAGE = 35
_ONE_SIDED_95 = 0.9  # as the level of an interval
_BLANK = r"\ldots"
_UNCONSTRAINED = "unconstrained"
# So that three parameters fit across the page of an article.
_COMPACT = r"\footnotesize\setlength{\tabcolsep}{2pt}\medmuskip=0.5mu"
_CAPTION = "Fitted parameters."
_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "\N{MINUS SIGN}": "$-$",
    "\N{PRIME}": "$'$",
    "\N{DOUBLE PRIME}": "$''$",
}
_ESCAPES |= {character: f"${character}$" for character in "<>|"}
# At the start of a row, these would be taken for options of the line break before it.
_ESCAPES |= {character: f"{{{character}}}" for character in "[*"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho "
    "varsigma sigma tau upsilon phi chi psi omega "
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi "
    "X Psi Omega"
)
_ESCAPES |= {
    chr(code): name if len(name) == 1 else f"$\\{name}$"
    for code, name in zip(
        [*range(0x3B1, 0x3CA), *range(0x391, 0x3AA)], _GREEK.split(), strict=True
    )
}


class _Column(NamedTuple):
    """All of it is LaTeX."""

    heading: list[str]  # with any term's name first
    unit: str
    cells: list[str]


def latex_table(result: Any, form: str) -> str:
    """Return a `FitResult` in astropy's format "latex" or "aastex".

    A map or a catalogue has a row for each spectrum, and a single spectrum a row for
    each parameter.
    """
    is_fitted = np.ravel(~np.isnan(result.chi2))
    columns = [_parameter(result, entry) for entry in result._varied]
    notes = _notes(result, columns)
    columns += _quality(result, is_fitted)
    flags, meanings = _flags(result, is_fitted)
    if meanings:
        columns.append(_Column(["Flags"], "", flags))
        notes.append(f"Flags: {meanings}.")
    if np.ndim(result.chi2):
        columns.insert(0, _names_of_rows(result))
    else:
        columns = [
            _Column(["Parameter"], "", [" ".join(each.heading) for each in columns]),
            _Column(["Value"], "", [each.cells[0] for each in columns]),
            _Column(["Unit"], "", [each.unit for each in columns]),
        ]
    return _typeset(columns, " ".join(notes), form)


def _parameter(result: Any, entry: Entry) -> _Column:
    shape = np.shape(result.chi2)
    values, errors = (np.ravel(f(shape).value) for f in (entry.values, entry.errors))
    cells = list(map(_with_error, values, errors))
    for row, cell in _on_bounds(result, entry, values).items():
        cells[row] = cell
    return _Column(_heading(entry), _unit(entry.unit), cells)


def _on_bounds(result: Any, entry: Entry, values: Array) -> dict[int, str]:
    """Return the cells of a parameter on its bound, where an error would mislead."""
    model = result._fitted
    low, high = 0.0, math.inf  # the bounds of a gain or a scatter
    if model is None or entry.state != "free":
        return {}
    if entry.name in model.param_names:
        low, high = bounds_in_domain(getattr(model, entry.name))
    rows = np.flatnonzero(
        np.ravel(result.on_bound) & ((values == low) | (values == high))
    )
    ends = np.full(values.shape, np.nan)
    if rows.size and result._details.profile is not None:  # a saved result has none
        lower, upper = result.interval(entry.name, _ONE_SIDED_95)
        ends = np.where(values == low, np.ravel(upper.value), np.ravel(lower.value))
    other_bounds = np.where(values == low, high, low)
    return {int(k): _limit(values[k], ends[k], other_bounds[k]) for k in rows}


def _limit(value: float, limit: float, other_bound: float) -> str:
    if limit == other_bound:
        return _UNCONSTRAINED
    if math.isnan(limit) or limit == value:
        return f"{_number(value)} (bound)"
    (number,), power = _rounded([limit], _last_place(abs(limit - value)))
    return f"${'<' if limit > value else '>'} {number}{power}$"


def _quality(result: Any, is_fitted: Array) -> list[_Column]:
    def cells(values: Array, template: str) -> list[str]:
        return [
            f"${value:{template}}$" if is_known else _BLANK
            for value, is_known in zip(np.ravel(values), is_fitted, strict=True)
        ]

    dof = _Column(["d.o.f."], "", cells(result.dof, ".1f" if result.shared else ".0f"))
    if result.scatter is None:
        return [_Column([r"$\chi^2$"], "", cells(result.chi2, ".1f")), dof]
    scatter = [_number(each, 2) for each in np.ravel(result.scatter.value)]
    return [_Column(["scatter"], _unit(result.scatter.unit), scatter), dof]


def _flags(result: Any, is_fitted: Array) -> tuple[list[str], str]:
    """Return each row's flags, and the meanings of those that occur."""
    kinds = {(d.flag, d.note): np.ravel(where) for d, where in result._diagnostics}
    kinds["X", "there is no fit"] = ~is_fitted
    cells, meanings = [""] * is_fitted.size, []
    for (flag, note), where in sorted(kinds.items()):
        for row in np.flatnonzero(where):
            cells[row] += flag
        if where.any():
            meanings.append(f"{flag}, {note}")
    return cells, "; ".join(meanings)


def _names_of_rows(result: Any) -> _Column:
    if (labels := result._details.labels) is not None:
        names = [escaped(str(each)) for each in plain_values(labels.values)]
        return _Column([escaped(labels.name)], "", names)
    indices = np.ndindex(result.chi2.shape)
    return _Column(["pixel"], "", [", ".join(map(str, each)) for each in indices])


def _notes(result: Any, columns: list[_Column]) -> list[str]:
    """Say what a reader needs besides the numbers."""
    notes = [r"Errors are $1\sigma$."]
    if any(cell.startswith(("$<", "$>")) for each in columns for cell in each.cells):
        notes.append(r"Limits are one-sided, at 95\%, from the profile likelihood.")
    if any(_UNCONSTRAINED in each.cells for each in columns):
        notes.append(r"Unconstrained: no limit at 95\% within the allowed range.")
    varied = result._varied
    groups = {
        "In CMB kelvin": [e for e in varied if e.facts.get("kelvin") == CMB],
        "In Rayleigh-Jeans kelvin": [
            e for e in varied if e.facts.get("kelvin") not in (None, CMB)
        ],
        "Shared": [e for e in varied if e.name in result.shared],
        "Tied": [e for e in varied if e.state == "tied"],
    }
    for words, entries in groups.items():
        if entries:
            notes.append(f"{words}: {', '.join(map(_name, entries))}.")
    if fixed := [entry for entry in result._entries if entry.error is None]:
        notes.append(f"Fixed: {', '.join(map(_fixed, fixed))}.")
    return notes


def _heading(entry: Entry) -> list[str]:
    has_term = entry.shown != entry.name
    return list(map(escaped, entry.shown.rsplit(".", 1) if has_term else [entry.name]))


def _name(entry: Entry) -> str:
    return " ".join(_heading(entry))


def _fixed(entry: Entry) -> str:
    values = np.unique(entry.value)
    if values.size > 1:
        return f"{_name(entry)} (for each row)"
    return f"{_name(entry)}~=~{_number(values[0])}~{_unit(entry.unit)}".removesuffix(
        "~"
    )


def _typeset(columns: list[_Column], notes: str, form: str) -> str:
    # Astropy needs distinct names, and an empty group tells them apart unseen.
    names: list[str] = []
    for column in columns:
        name = r"\\".join(column.heading)
        name = rf"\shortstack{{\strut {name}}}" if column.heading[1:] else name
        while name in names:
            name += "{}"
        names.append(name)
    table = Table([[cell or "{}" for cell in c.cells] for c in columns], names=names)
    units = {n: f"({c.unit})" for n, c in zip(names, columns, strict=True) if c.unit}
    alignment = "l".ljust(len(columns), "c")
    style: dict[str, Any] = {"col_align": f"@{{}}{alignment}@{{}}", "units": units}
    is_long = len(table) > _ROWS_ON_A_PAGE
    opening = ""
    if form == "aastex":
        opening = "\\startlongtable\n" if is_long else ""
        style |= {"caption": _CAPTION, "tablefoot": rf"\tablecomments{{{notes}}}"}
        style["col_align"] = alignment
    elif is_long:
        opening = "% This needs \\usepackage{longtable}.\n" + f"{{{_COMPACT}\n"
        style |= {
            "tabletype": None,
            "header_start": rf"\caption{{{_CAPTION}}} \\ \hline\hline",
            "header_end": r"\hline\noalign{\smallskip} \endhead \hline \endfoot",
            "tablefoot": rf"\noindent {notes}\par}}",
        }
    else:
        style |= {
            "preamble": rf"\centering{_COMPACT}",
            "caption": _CAPTION,
            "header_start": r"\hline\hline",
            "header_end": r"\hline\noalign{\smallskip}",
            "data_end": r"\hline",
            "tablefoot": rf"\par\smallskip {notes}\par",
        }
    buffer = io.StringIO()
    table.write(buffer, format=f"ascii.{form}", latexdict=style)
    text = "\n".join([*buffer.getvalue().splitlines(), ""])
    return opening + (text.replace("{tabular}", "{longtable}") if is_long else text)


def escaped(text: str) -> str:
    """Return a user's text as LaTeX that prints it."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    text = "".join(_ESCAPES.get(character, character) for character in text)
    return text.replace("--", "-{}-").replace("--", "-{}-")


def _unit(unit: Any) -> str:
    if unit is None or unit == u.one:
        return ""
    if isinstance(unit, u.UnitBase):
        return unit.to_string("latex_inline")
    return escaped(str(unit))


def _with_error(value: float, error: float) -> str:
    """Round an error to two digits, and its value to the same place."""
    if math.isnan(value) or math.isnan(error):
        return _number(value)
    if not 1e-12 * abs(value) < error < math.inf:
        return (
            f"${_digits(value, 6 if error < math.inf else 2)} \\pm {_digits(error, 2)}$"
        )
    numbers, power = _rounded([value, error], _last_place(error))
    both = r" \pm ".join(numbers)
    return f"$({both}){power}$" if power else f"${both}$"


def _last_place(error: float) -> int:
    """Return the power of ten of an error's second digit, once it is rounded."""
    return int(f"{error:.1e}".partition("e")[-1]) - 1


def _rounded(numbers: list[float], place: int) -> tuple[list[str], str]:
    """Round to a power of ten, and take out any factor that saves many zeros."""
    steps = [round(Decimal(each).scaleb(-place)) for each in numbers]
    power = place + len(str(max(map(abs, steps)))) - 1
    power = 0 if -4 < power < 5 else power
    digits = [f"{Decimal(each).scaleb(place - power):f}" for each in steps]
    return digits, rf" \times 10^{{{power}}}" if power else ""


def _number(value: float, digits: int = 6) -> str:
    return _BLANK if math.isnan(value) else f"${_digits(value, digits)}$"


def _digits(value: float, count: int) -> str:
    mantissa, _, power = f"{value:.{count}g}".replace("inf", r"\infty").partition("e")
    return rf"{mantissa} \times 10^{{{int(power)}}}" if power else mantissa
