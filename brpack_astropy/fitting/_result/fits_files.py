"""A result's table as a FITS file: HEALPix maps, images, or a plain table.

The user may give a header for the maps, such as that of an input file. Its coordinates
and notes are then kept, but not what it says of that file's layout and values.
"""

import io
import math
import re
from collections.abc import Iterable
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from ..._core.domain import HEALPIX_UNSEEN
from .._data.warning import warn

_KELVIN = "which kelvin of brightness"
# A header with any of these comes from a file, and was not made by hand.
_OF_A_FILE = "SIMPLE", "XTENSION", "BITPIX", "NAXIS", "TFIELDS"
_LAYOUT = re.compile(
    r"SIMPLE|XTENSION|EXTEND|BITPIX|NAXIS\d*|[PG]COUNT|GROUPS|TFIELDS|THEAP|ZIMAGE"
    r"|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM|T(FORM|SCAL|ZERO|NULL|DIM|BCOL)\d+"
    r"|PIXTYPE|NSIDE|FIRSTPIX|LASTPIX|INDXSCHM|NPIX|OBS_NPIX|GRAIN|BAD_DATA"
)
_VALUES = re.compile(
    r"BUNIT|BTYPE|DATAMIN|DATAMAX|KELVIN|TEMPTYPE|POLAR|CASAMBM|EXTNAME|EXTVER|HDUNAME"
    r"|T(TYPE|UNIT|COMM|KELV|DISP|[DL]MIN|[DL]MAX|UCD)\d+"
)
# A card of the WCS, with the number of its axis, or of its two axes in a matrix.
_AXIS_CARD = re.compile(
    r"(?P<stem>C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA|NAME|RDER|SYER)|P[VS])(?P<i>\d)"
    r"(?P<tail>(_\d+)?[A-Z]?)"
)
_MATRIX_CARD = re.compile(r"(?P<stem>PC|CD)0*(?P<i>\d)[_0]0*(?P<j>\d)(?P<tail>[A-Z]?)")
_SPECTRAL = re.compile("FREQ|ENER|WAV[EN]|AWAV|VRAD|[VZ]OPT|[VF]ELO|BETA")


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
    hdu.header.update(_cards_for_healpix(header, nest=nest))
    return fits.HDUList([fits.PrimaryHDU(), hdu])


def image_file(
    table: Table, header: Any, shape: tuple[int, ...], wcs: Any
) -> fits.HDUList:
    """Return each column as an image, in an extension of its name.

    ``wcs`` is that of the data, or None. A ``CCDData`` keeps it apart from its header.
    """
    file = fits.HDUList([fits.PrimaryHDU()])
    cards = _cards_for_image(header, shape)
    if wcs is not None and "CTYPE1" not in cards:
        cards = _with_axes(cards, [])  # A stray CROTA2 would turn the image twice.
        cards.remove("WCSAXES", ignore_missing=True)
        cards.extend(_as_header(wcs), unique=True)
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
    renamed = Table(table, names=_names(table.colnames), copy=False)
    for column in list(renamed.itercols()):
        column.unit = None  # astropy drops or refuses those that FITS does not have
        if column.dtype.kind == "U":
            renamed.replace_column(column.name, np.char.encode(column, "utf-8"))
    buffer = io.BytesIO()
    renamed.write(buffer, format="fits")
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
        stem = spelling = _in_ascii(name, "_")
        count = 0
        while spelling.upper() in distinct:
            count += 1
            spelling = f"{stem}_{count}"
        distinct[spelling.upper()] = spelling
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


def _cards_for_healpix(header: Any, *, nest: bool) -> fits.Header:
    """Return the cards to add to those that describe the maps."""
    given = _as_header(header)
    cards = _general_cards(given)
    if _is_of_a_file(given):
        if str(given.get("ORDERING")).upper().startswith("NEST") and not nest:
            raise ValueError(
                "header has ORDERING = 'NESTED', but nest is False. If the fitted "
                "pixels were NESTED, pass nest=True. If they were RING, as "
                "healpy.read_map makes them by default, first set header['ORDERING'] "
                "= 'RING'."
            )
        if str(given.get("OBJECT")).upper() == "PARTIAL":  # as healpy marks a cut sky
            del cards["OBJECT"]
    if nest or _is_of_a_file(given):
        cards.remove("ORDERING", ignore_missing=True, remove_all=True)
    return cards


def _cards_for_image(header: Any, shape: tuple[int, ...]) -> fits.Header:
    """Return the cards for an image, without the axes that only the data had."""
    given = _as_header(header)
    cards = _general_cards(given)
    numbers = [int(m["i"]) for m in map(_AXIS_CARD.fullmatch, given) if m]
    if not numbers:
        return cards
    axes = range(1, max(*numbers, given.get("WCSAXES", 0), len(shape)) + 1)

    def is_unlikely_in_a_map(axis: int) -> tuple[bool, bool]:
        is_spectral = bool(_SPECTRAL.match(str(given.get(f"CTYPE{axis}"))))
        return is_spectral, given.get(f"NAXIS{axis}") == 1 and axis > 2

    kept = sorted(sorted(axes, key=is_unlikely_in_a_map)[: len(shape)])
    lengths = zip(reversed(kept), shape, strict=True)
    its_shape = tuple(given.get(f"NAXIS{axis}", length) for axis, length in lengths)
    if its_shape != shape:
        warn(
            f"header is that of an image of shape {its_shape}, but the maps have shape "
            f"{shape}, so its coordinates may be wrong for them. Pass the WCS of the "
            "pixels that were fitted, as header=wcs.to_header()."
        )
    return cards if len(kept) == len(axes) else _with_axes(cards, kept)


def _as_header(header: Any) -> fits.Header:
    if hasattr(header, "to_header"):  # a WCS
        return header.to_header(relax=True)
    if isinstance(header, fits.Header):
        return header
    cards = fits.Header()
    cards.update(header or {})
    return cards


def _is_of_a_file(header: fits.Header) -> bool:
    return any(keyword in header for keyword in _OF_A_FILE)


def _general_cards(header: fits.Header) -> fits.Header:
    """Copy the cards that hold. A header made by hand may describe our values."""
    patterns = [_LAYOUT, _VALUES] if _is_of_a_file(header) else [_LAYOUT]
    return fits.Header(
        [
            card
            for card in header.copy().cards
            if not any(pattern.fullmatch(card.keyword) for pattern in patterns)
        ]
    )


def _with_axes(header: fits.Header, kept: list[int]) -> fits.Header:
    """Keep some axes of the WCS, and number them from 1."""
    numbers = {str(old): str(new) for new, old in enumerate(kept, 1)}
    cards = []
    for card in header.cards:
        found = _AXIS_CARD.fullmatch(card.keyword) or _MATRIX_CARD.fullmatch(
            card.keyword
        )
        if card.keyword.startswith("WCSAXES"):
            cards.append(fits.Card(card.keyword, len(kept)))
        elif not found:
            cards.append(card)
        else:
            axes = [found[key] for key in "ij" if key in found.groupdict()]
            if all(axis in numbers for axis in axes):
                middle = "_".join(numbers[axis] for axis in axes)
                keyword = found["stem"] + middle + found["tail"]
                cards.append(fits.Card(keyword, card.value, card.comment))
    return fits.Header(cards)
