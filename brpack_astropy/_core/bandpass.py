"""A tabulated bandpass, as the weights of a sum over its frequencies.

The average of a spectrum f over a band with the transmission t is

    int t p f dnu / int t r dnu = sum_j w_j p(nu_j) f(nu_j) / sum_j w_j r(nu_j).

A `Bandpass` holds the nodes nu_j and the weights w_j, which include t and add up to 1.
Both are 1-d. They come from the trapezoid rule on the rows of the user's table or, if
that is coarse, from Gauss's rule between them. A `Weighting` holds p and r, which
depend only on the units. `refinement` adds nodes where a spectrum needs more.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .arguments import FREQUENCY, ArgumentSpec, read, read_one
from .arrays import Array
from .domain import FINITE, NOT_NEGATIVE
from .quadrature import gauss_rule
from .spectral_units import Conversion, conversion, per_hertz

_FREQUENCY = replace(FREQUENCY, interval=NOT_NEGATIVE)
_TRANSMISSION = ArgumentSpec(u.one, FINITE, "a plain number")
# The greatest ratio of a band's negative area to its positive area. It lets the noise
# of a measured band pass, but not a table in decibels. The value is not critical.
_MOST_NOISE = 0.05
# Up to this step in ln(nu), the trapezoid rule is within 0.25% for indices -3 to 4.
_LONGEST_STEP = 0.05
# Rows are added this far to either side of a jump, in ln(nu). That is more than a
# change of unit rounds a frequency by, so each row stays on its side.
_JUMP_OFFSET = 1e-12
_NOT_SPECTRA = u.one, u.cm**-1  # transmissions, and absorption coefficients


class Scale(NamedTuple):
    """A unit, and what it means if it is plain kelvin."""

    unit: u.UnitBase
    kelvin: str


class Weighting(NamedTuple):
    """The units of an average, int(t p f) / int(t r), of a spectrum f in a band t."""

    source: Conversion = Conversion(1.0)
    target: Conversion = Conversion(1.0)
    nominal: float | None = None

    def power(self, nu: Array) -> Array:
        """Return p, the power per Hz for one unit of the spectrum."""
        return self.source(np.ones(nu.shape), nu)

    def reference(self, nu: Array) -> Array:
        """Return r, the power per Hz of a spectrum whose average is defined as 1."""
        if self.nominal is None or self.target.cmb:  # the CMB is its own reference
            return self.target(np.ones(nu.shape), nu)
        return self.target(self.nominal / nu, self.nominal)

    def weights(self, band: "Bandpass") -> Array:
        """Return the weights of the spectrum's values at the band's nodes."""
        norm = band.weights @ self.reference(band.nu)
        return self.source(band.weights, band.nu) / norm


class Table(NamedTuple):
    """A band's response at rising frequencies, and how it is to be integrated."""

    nu: Array
    response: Array
    is_coarse: bool
    breaks: Array = np.empty(0)  # where a spectrum is known to need a new panel

    def rule(self) -> tuple[Array, Array]:
        """Return the frequencies that are transmitted, and their shares."""
        integrate = _polygon_rule if self.is_coarse else _trapezoid_rule
        nu, weights = integrate(self.nu, self.response)
        return nu[weights != 0], weights[weights != 0] / weights.sum()


class Bandpass(NamedTuple):
    """The frequencies in Hz that are transmitted, and their shares of the power."""

    nu: Array
    weights: Array
    nominal: float | None = None  # in Hz, for Planck HFI's convention
    table: Table | None = None

    @classmethod
    def read(
        cls,
        frequency: u.Quantity,
        transmission: ArrayLike,
        nominal_frequency: u.Quantity | None = None,
        *,
        refine: bool = True,
    ) -> Self:
        """Check a table of the response to power, and apply the trapezoid rule.

        With ``refine``, a table that is too coarse for that rule is read as straight
        lines between its rows, and those are integrated exactly.
        """
        nu = read("frequency", frequency, _FREQUENCY).values
        response = read("transmission", transmission, _TRANSMISSION).values
        if nu.ndim != 1 or nu.size < 2 or response.shape != nu.shape:
            raise ValueError(
                "frequency and transmission must be 1-d, of one length of at least 2; "
                f"got shapes {nu.shape} and {response.shape}"
            )
        if np.isnan(nu + response).any():
            raise ValueError("frequency and transmission must not be masked or NaN")
        # Reverse a falling table before sorting, so that a step at a repeated frequency
        # keeps its sides.
        if nu[0] > nu[-1]:
            nu, response = nu[::-1], response[::-1]
        order = np.argsort(nu, kind="stable")
        nu, response = nu[order], response[order]
        _, weights = _trapezoid_rule(nu, response)
        if -weights[weights < 0].sum() > _MOST_NOISE * weights[weights > 0].sum():
            raise ValueError(
                "transmission must be linear and not negative, but for noise of "
                f"{_MOST_NOISE:.0%} of its area; got values down to {response.min():g}"
            )
        if not weights.any():
            raise ValueError(
                "transmission must be positive over some range of frequency"
            )
        nominal = None
        if nominal_frequency is not None:
            nominal = read_one("nominal_frequency", nominal_frequency, FREQUENCY)
            if not nu[0] <= nominal <= nu[-1]:
                raise ValueError(
                    "nominal_frequency must lie within the band; got "
                    f"{nominal_frequency}"
                )
        is_coarse = refine and _typical_step(nu, response) > _LONGEST_STEP
        table = Table(nu, response, is_coarse)
        return cls(*table.rule(), nominal, table)

    def cut_at(self, jumps: Array) -> Self:
        """Return the band with a row on either side of each jump in a spectrum."""
        if self.table is None or not jumps.size:
            return self
        nu, response, is_coarse, breaks = self.table
        sides = np.sort(np.ravel(jumps[:, None] * [1 - _JUMP_OFFSET, 1 + _JUMP_OFFSET]))
        sides = sides[(nu[0] < sides) & (sides < nu[-1])]
        if not sides.size:
            return self
        places = np.searchsorted(nu, sides)
        response = np.insert(response, places, np.interp(sides, nu, response))
        breaks = np.union1d(breaks, jumps[(nu[0] < jumps) & (jumps < nu[-1])])
        table = Table(np.insert(nu, places, sides), response, is_coarse, breaks)
        return type(self)(*table.rule(), self.nominal, table)

    def weighting(self, source: Scale, target: Scale, native: Any = None) -> Weighting:
        """Say how a spectrum in one unit is turned into its mean in another.

        The mean is the level of a spectrum that is flat in ``target`` and transmits the
        same power. If the band has a nominal frequency, it is the value there of such a
        spectrum with constant nu I_nu.

        ``native`` is the same spectrum's unit as power per Hz. It is needed where
        the unit of ``source`` is ambiguous.
        """
        native = per_hertz(source.unit) if native is None else native
        if native is None:
            if not any(source.unit.is_equivalent(unit, None) for unit in _NOT_SPECTRA):
                raise u.UnitConversionError(
                    f"cannot average values in '{source.unit}' over a band: it is not "
                    "a known unit of brightness, flux density, luminosity or emissivity"
                )
            if self.nominal is not None:
                raise ValueError("nominal_frequency applies to spectra alone")
            return Weighting(Conversion(source.unit.to(target.unit)))
        # This raises an error if the two are not units of one quantity.
        conversion(source.unit, target.unit, source.kelvin, target.kelvin)
        return Weighting(
            conversion(source.unit, native, source.kelvin),
            conversion(target.unit, native, target.kelvin),
            self.nominal,
        )


def _typical_step(nu: Array, response: Array) -> float:
    """Return the root-mean-square step in ln(nu), weighted by the band's area."""
    gaps = np.diff(nu)
    heights = np.abs(response[:-1]) + np.abs(response[1:])
    steps = np.nan_to_num(gaps / (nu[:-1] + gaps / 2))
    return np.sqrt(np.average(steps**2, weights=gaps * heights))


def _trapezoid_rule(nu: Array, response: Array) -> tuple[Array, Array]:
    """Return the rows, and twice their trapezoid weights. Zero frequency gets none."""
    gaps = np.diff(nu)
    return nu, (nu > 0) * response * (np.append(gaps, 0) + np.append(0, gaps))


def _polygon_rule(nu: Array, response: Array) -> tuple[Array, Array]:
    """Return Gauss's rule between the rows, on panels no wider than an octave."""
    octaves = nu[-1] / 2.0 ** np.arange(1, 30)
    nodes, weights = gauss_rule(np.union1d(nu, octaves[octaves > nu[0]]))
    return nodes, weights * np.interp(nodes, nu, response)
