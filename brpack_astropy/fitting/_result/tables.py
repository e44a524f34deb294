"""A result as a table, and writing that in the format that a file's name asks for.

LaTeX is written by ``latex.py``, and FITS by ``fits_files.py``.
"""

import csv
import io
import os
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import ascii as text_tables
from astropy.io import registry
from astropy.table import Column, QTable, Table

from ..._core.kelvins import named_kelvin
from .entries import Entry
from .fits_files import table_file

_EXTENSIONS = {
    ".tex": "latex",
    ".mrt": "mrt",
    ".csv": "csv",
    ".ecsv": "ecsv",
    ".fits": "fits",
    ".fit": "fits",
    ".fits.gz": "fits",
    ".vot": "votable",
    ".xml": "votable",
    ".html": "html",
}
_DESCRIPTIONS = {
    "chi2": "chi-squared",
    "dof": "degrees of freedom",
    "converged": "whether a minimum was reached",
    "on_bound": "whether a parameter is on a bound",
    "degenerate": "whether the data cannot separate some parameters, or two minima",
    "scatter": "standard deviation of the residuals",
    "aic": "Akaike's information criterion",
    "bic": "Bayesian information criterion",
    "p_value": "chance of a higher chi-squared",
}
_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"  # in a spreadsheet
_LINE_LENGTH = 80  # in the header of a machine-readable table


def make_table(
    entries: list[Entry],
    others: dict[str, Any],
    shape: tuple[int, ...],
    *,
    named: bool,
) -> QTable:
    """Return a row for each pixel, with two columns for each parameter.

    A parameter may have any name, so a column whose name is taken gets a number.
    """
    table = QTable({name: np.ravel(column) for name, column in others.items()})
    for entry in entries:
        name = entry.shown if named else entry.name
        for column_name, values, description in (
            (name, entry.values(shape), entry.description),
            (f"{name}_error", entry.errors(shape), f"error of {entry.description}"),
        ):
            column = values.ravel()
            column.info.description, column.info.meta = description, dict(entry.facts)
            place = len(table.columns) - len(others)
            table.add_column(column, place, column_name, rename_duplicate=True)
    return table


def format_of(path: Any, given: str | None) -> str:
    """Return astropy's name of a format, shortened if it is one that we prepare."""
    if given is not None:
        short = str(given).lower().removeprefix("ascii.").removeprefix(".")
        known = _EXTENSIONS.get(f".{short}", short).replace("deluxetable", "aastex")
        if known in (*_EXTENSIONS.values(), "aastex"):
            return known
        try:
            registry.get_writer(given, Table)
        except registry.IORegistryError:
            raise ValueError(
                f"format={given!r} is unknown: use 'latex', 'aastex', 'mrt', 'csv', "
                "'ecsv', 'fits', or another from astropy's Table.write.list_formats()"
            ) from None
        return given
    name = os.fspath(path) if _is_path(path) else getattr(path, "name", "")
    for extension, known in _EXTENSIONS.items():
        if str(name).lower().endswith(extension):
            return known
    raise ValueError(
        f"the name {str(name)!r} does not tell the format: end it with one of "
        f"{', '.join(_EXTENSIONS)}, or pass any of astropy's as format=..."
    )


def write_columns(table: QTable, path: Any, form: str, *, overwrite: bool) -> None:
    """Write a table with every digit."""
    plain = Table([_plain_column(each) for each in table.itercols()], copy=False)
    writers: dict[str, Callable[[Table], str]] = {"csv": _csv, "mrt": _machine_readable}
    if form == "ecsv":
        write_text(_ecsv(plain, table), path, overwrite=overwrite)
    elif form in writers:
        write_text(writers[form](plain), path, overwrite=overwrite)
    elif form == "fits":
        table_file(plain).writeto(path, overwrite=overwrite)
    else:
        plain.write(path, format=form, overwrite=overwrite)


def write_text(text: str, path: Any, *, overwrite: bool) -> None:
    """Write to a path or an open file, in UTF-8."""
    if not _is_path(path):
        try:
            path.write(text)
        except TypeError:  # a binary file, which need not be of any class that says so
            path.write(text.encode())
        return
    file = Path(path).expanduser()
    if file.exists() and not overwrite:
        raise FileExistsError(f"{file} exists: pass overwrite=True to replace it")
    file.write_text(text, encoding="utf-8")


def _is_path(path: Any) -> bool:
    return isinstance(path, str | os.PathLike)


def _plain_column(column: Any) -> Column:
    """Return numbers or text, which every format can hold, with a description."""
    info = column.info
    values, words = plain_values(column), info.description
    if hasattr(column, "jd1"):
        words = f"time in the scale {column.scale}"
        if values.dtype.kind == "f":
            words += f", as {column.format}"
    words = words or _DESCRIPTIONS.get(info.name, "name of the source")
    unit = None if info.unit == u.one else info.unit
    return Column(values, info.name, unit=unit, description=words, meta=info.meta)


def plain_values(column: Any) -> np.ndarray:
    """Return an array, in which dates are text unless they were given as numbers."""
    if not hasattr(column, "jd1"):
        values = np.asarray(column)
        if values.dtype.kind == "M":  # with no more digits than each date needs
            return np.datetime_as_string(values, unit="auto")
        return values.astype(str) if values.dtype.kind == "m" else values
    values, options = np.asarray(column.value), {"scale": column.scale}
    if values.dtype.kind in "fU":
        again = type(column)(values, format=column.format, **options)
        if np.all(again.isclose(column)):
            return values
    return type(column)(column, precision=9, **options).isot


def _as_text(table: Table, form: str, **options: Any) -> str:
    buffer = io.StringIO()
    text_tables.write(table, buffer, format=form, fast_writer=False, **options)
    return buffer.getvalue().replace(os.linesep, "\n")


def _csv(table: Table) -> str:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""

    def as_text(cell: str) -> str:
        return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell

    columns = [
        list(map(as_text, each)) if each.dtype.kind == "U" else each
        for each in table.itercols()
    ]
    return _as_text(Table(columns, names=list(map(as_text, table.colnames))), "csv")


def _ecsv(plain: Table, table: QTable) -> str:
    """Keep a Time as one, and quote text, since a row that starts with # is skipped."""
    first = plain.columns[0]
    starts = np.append(first if first.dtype.kind == "U" else "", first.name)
    if hasattr(table[first.name], "jd1"):
        time = table[first.name].copy()
        time.info.serialize_method["ecsv"] = "jd1_jd2"
        plain.replace_column(first.name, time)
    writer = text_tables.get_writer(text_tables.Ecsv)
    if any(each.lstrip().startswith("#") for each in starts):
        writer.data.splitter.quoting = writer.header.splitter.quoting = csv.QUOTE_ALL
    return "\n".join([*writer.write(plain), ""])


def _machine_readable(table: Table) -> str:
    """Return the AAS journals' format: a description of each byte, and the rows.

    Astropy's writer of that description fails on NaN, infinity and many units.
    """
    fields, rows = [], []
    end = -1  # the last byte of the previous column
    for column in map(_in_ascii, table.itercols()):
        code, cells = _fixed_width(column)
        start, end = end + 2, end + 1 + len(cells[0])
        unit, words = _cds_unit(column.unit, column.description)
        if column.dtype.kind == "f" and np.isnan(column).any():
            words = f"? {words}"  # which allows blanks
        name = _escaped(re.sub(r"\s", "_", column.name))
        fields.append(
            (f"{start:4d}-{end:4d} {code:6} {unit:9} {name}", _escaped(words))
        )
        rows.append(cells)
    width = max(len(field) for field, _ in fields) + 1
    rule = "-" * _LINE_LENGTH
    lines = [
        "Title:",
        "Authors:",
        "Table:",
        "=" * _LINE_LENGTH,
        "Byte-by-byte Description of file: table.dat",
        rule,
        f"{'    Bytes Format Units     Label':{width}}Explanations",
        rule,
        *(_explained(field.ljust(width), words) for field, words in fields),
        rule,
        *map(" ".join, zip(*rows, strict=True)),
    ]
    return "\n".join([*lines, ""])


def _escaped(text: str) -> str:
    return text.encode("unicode_escape").decode()


def _in_ascii(column: Column) -> Column:
    """Escape a column's text if any is not printable ASCII, and say so."""
    if column.dtype.kind != "U" or re.fullmatch("[ -~]*", "".join(column)):
        return column
    words = f"{column.description}, with Unicode escapes as in Python"
    return Column(list(map(_escaped, column)), column.name, description=words)


def _fixed_width(column: Column) -> tuple[str, list[str]]:
    """Return a column's format in Fortran's notation, and cells of that width."""
    values = column.tolist()
    if column.dtype.kind == "f":
        cells = ["" if value != value else f"{value:.16e}" for value in values]
        return "E24.16", [cell.rjust(24) for cell in cells]
    if column.dtype.kind == "U":
        width = max(1, *map(len, values))
        return f"A{width}", [value.ljust(width) for value in values]
    cells = [str(int(value)) for value in values]
    width = max(map(len, cells))
    return f"I{width}", [cell.rjust(width) for cell in cells]


def _cds_unit(unit: Any, words: str) -> tuple[str, str]:
    """Spell a unit as the CDS does. If it cannot, the description names the unit."""
    if unit is None:
        return "---", words
    if named_kelvin(unit):  # the description says which
        unit = u.Unit(unit.decompose().scale * u.K)
        unit = next((k for k in (u.K, u.mK, u.uK, u.nK) if k == unit), unit)
    if isinstance(unit, u.MagUnit):
        return "mag", f"{words}, in {unit}"
    try:
        text = unit.to_string("cds")
        if u.Unit(text, format="cds") == unit:
            return text, words
    except ValueError:
        pass
    return "---", f"{words}, in {unit}"


def _explained(field: str, words: str) -> str:
    """Wrap a description, but never before a number, which would read as a byte."""
    glued = re.sub(r"\s(?=\d)", "\N{NO-BREAK SPACE}", words)
    width = max(_LINE_LENGTH - len(field), _LINE_LENGTH // 3)
    lines = textwrap.wrap(glued, width, break_long_words=False, break_on_hyphens=False)
    text = field + f"\n{' ' * len(field)}".join(lines)
    return text.replace("\N{NO-BREAK SPACE}", " ")
