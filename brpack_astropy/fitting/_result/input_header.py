"""Which cards of a user's header also hold for the maps of a result.

The header may be that of an input file. Its coordinates and notes then hold, but what
it says of that file's layout and values does not.
"""

import re
from typing import Any

from astropy.io import fits

from .._data.warning import warn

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


def cards_for_healpix(header: Any, *, nest: bool) -> fits.Header:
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


def cards_for_image(header: Any, shape: tuple[int, ...]) -> fits.Header:
    """Return the cards for an image, without the axes that only the data had."""
    given = _as_header(header)
    cards = _general_cards(given)
    numbers = [int(m["i"]) for m in map(_AXIS_CARD.fullmatch, given) if m]
    if not numbers:
        return cards
    axes = range(1, max(*numbers, given.get("WCSAXES", 0), len(shape)) + 1)

    def cannot_be_a_maps(axis: int) -> tuple[bool, bool]:
        is_spectral = bool(_SPECTRAL.match(str(given.get(f"CTYPE{axis}"))))
        return is_spectral, given.get(f"NAXIS{axis}") == 1 and axis > 2

    kept = sorted(sorted(axes, key=cannot_be_a_maps)[: len(shape)])
    lengths = zip(reversed(kept), shape, strict=True)
    own_shape = tuple(given.get(f"NAXIS{axis}", length) for axis, length in lengths)
    if own_shape != shape:
        warn(
            f"header is that of an image of shape {own_shape}, but the maps have shape "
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
