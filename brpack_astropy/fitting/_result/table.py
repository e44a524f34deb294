"""Results as a table whose columns say what they are, and as maps in a FITS file."""

import math
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable

from ..._core.domain import HEALPIX_UNSEEN
from .entries import Entry


def make_table(
    entries: list[Entry], others: dict[str, Any], shape: tuple[int, ...]
) -> QTable:
    """Return a row for each pixel, with two columns for each parameter."""
    table = QTable()
    for entry in entries:
        for name, column, words in (
            (entry.name, entry.values(shape), entry.description),
            (
                f"{entry.name}_error",
                entry.errors(shape),
                f"error of {entry.description}",
            ),
        ):
            table[name] = column.ravel()
            table[name].info.description = words
            table[name].info.meta = dict(entry.facts)
    for name, column in others.items():
        table[name] = np.ravel(column)
    return table


def healpix_file(table: QTable, header: Any, *, nest: bool) -> fits.HDUList:
    """Return the columns as HEALPix maps, with UNSEEN where there is no fit."""
    nside = math.isqrt(len(table) // 12)
    if not nside or 12 * nside**2 != len(table):
        raise ValueError(
            f"{len(table)} pixels are no HEALPix map: write to_table() instead"
        )
    columns = []
    for name, column in table.columns.items():
        values = np.asarray(column, dtype=float)
        values = np.where(np.isnan(values), HEALPIX_UNSEEN, values)
        columns.append(fits.Column(_ascii(name), "D", _unit_of(column), array=values))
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
    for number, column in enumerate(table.columns.values(), 1):
        hdu.header[f"TCOMM{number}"] = _description(column)
    hdu.header.update(header or {})
    return fits.HDUList([fits.PrimaryHDU(), hdu])


def image_file(table: QTable, header: Any, shape: tuple[int, ...]) -> fits.HDUList:
    """Return each column as an image, in an extension of its name."""
    file = fits.HDUList([fits.PrimaryHDU()])
    for name, column in table.columns.items():
        values = np.asarray(column, dtype=float).reshape(shape)
        hdu = fits.ImageHDU(values, fits.Header(header or {}), _ascii(name))
        hdu.header.update(BUNIT=_unit_of(column), BTYPE=_description(column))
        file.append(hdu)
    return file


def _description(column: Any) -> str:
    return (column.info.description or "").encode("ascii", "replace").decode()


def _ascii(name: str) -> str:
    return "".join(c if c.isascii() else "_" for c in name)


def _unit_of(column: Any) -> str:
    """Spell a unit as FITS does or, like K_CMB, by its own name."""
    unit = getattr(column, "unit", None) or u.one
    try:
        return unit.to_string("fits")
    except ValueError:
        return str(unit)
