"""A result's table as a FITS file: HEALPix maps, images, or a plain table."""

import io
import math
from collections.abc import Iterable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from ..._core.domain import HEALPIX_UNSEEN
from .input_header import cards_for_healpix, cards_for_image

_KELVIN = "which kelvin of brightness"


def healpix_file(table: Table, header: Any, *, nest: bool) -> fits.HDUList:
    """Return the columns as HEALPix maps, with UNSEEN where there is no fit."""
    nside = math.isqrt(len(table) // 12)
    if not nside or 12 * nside**2 != len(table):
        raise ValueError(
            f"{len(table)} pixels are no HEALPix map, which has 12 nside^2: use "
            "write_table instead"
        )
    columns = []
    for name, column in zip(_names(table.colnames), table.itercols(), strict=True):
        values = np.asarray(column, dtype=float)
        values = np.where(np.isnan(values), HEALPIX_UNSEEN, values)
        columns.append(fits.Column(name, "D", array=values))
    hdu = fits.BinTableHDU.from_columns(columns)
    hdu.header.update(
        PIXTYPE="HEALPIX",
        ORDERING="NESTED" if nest else "RING",
        NSIDE=nside,
        FIRSTPIX=0,
        LASTPIX=len(table) - 1,
        INDXSCHM="IMPLICIT",
        OBJECT="FULLSKY",
        BAD_DATA=HEALPIX_UNSEEN,
    )
    _describe_columns(hdu, table)
    hdu.header.update(cards_for_healpix(header, nest=nest))
    return fits.HDUList([fits.PrimaryHDU(), hdu])


def image_file(table: Table, header: Any, shape: tuple[int, ...]) -> fits.HDUList:
    """Return each column as an image, in an extension of its name."""
    file, cards = fits.HDUList([fits.PrimaryHDU()]), cards_for_image(header, shape)
    for name, column in zip(_names(table.colnames), table.itercols(), strict=True):
        values = np.asarray(column, dtype=float).reshape(shape)
        hdu = fits.ImageHDU(values, cards.copy(), name)
        hdu.header.update(BUNIT=_unit_of(column), BTYPE=_description(column))
        if kelvin := _kelvin_of(column):
            hdu.header["KELVIN"] = kelvin, _KELVIN
        file.append(hdu)
    return file


def table_file(table: Table) -> fits.HDUList:
    """Return plain columns as astropy writes them, and with any unit and text."""
    own = Table(table, names=_names(table.colnames), copy=False)
    for column in list(own.itercols()):
        column.unit = None  # astropy drops or refuses those that FITS does not have
        if column.dtype.kind == "U":
            own.replace_column(column.name, np.char.encode(column, "utf-8"))
    buffer = io.BytesIO()
    own.write(buffer, format="fits")
    file = fits.HDUList.fromstring(buffer.getvalue())
    _describe_columns(file[1], table)
    return file


def _describe_columns(hdu: fits.BinTableHDU, table: Table) -> None:
    for number, column in enumerate(table.itercols(), 1):
        if unit := _unit_of(column):
            hdu.columns[number - 1].unit = unit
        hdu.header[f"TCOMM{number}"] = _description(column)
        if kelvin := _kelvin_of(column):
            hdu.header[f"TKELV{number}"] = kelvin, _KELVIN


def _kelvin_of(column: Any) -> str | None:
    return (column.info.meta or {}).get("kelvin")


def _description(column: Any) -> str:
    return _in_ascii(column.info.description or "", "?")


def _names(names: Iterable[str]) -> list[str]:
    """Spell names in ASCII, and number any that FITS would take for an earlier one."""
    distinct: dict[str, str] = {}
    for name in names:
        stem = own = _in_ascii(name, "_")
        count = 0
        while own.upper() in distinct:
            count += 1
            own = f"{stem}_{count}"
        distinct[own.upper()] = own
    return list(distinct.values())


def _in_ascii(text: str, substitute: str) -> str:
    return "".join(c if c.isascii() and c.isprintable() else substitute for c in text)


def _unit_of(column: Any) -> str:
    """Spell a unit as FITS does or, like K_CMB, by its own name."""
    unit = getattr(column, "unit", None) or u.one
    try:
        return unit.to_string("fits")
    except ValueError:
        return str(unit)
