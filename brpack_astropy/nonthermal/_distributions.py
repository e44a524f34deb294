"""Isotropic distributions of electrons, and the panels on which to integrate them.

The kinetic energy t and the momentum p are in units of m c^2 and m c. A user gives
dN/dt in any normalisation, and the radiation needs the density in phase space,

    f(t) = (dN/dt) / (N p (1 + t)),    for which the integral of f p^2 dp is one.

All integrals over t use Gauss's rule on panels. The panels start as `BASE_EDGES` and
the user's breaks, and are bisected once and for all when a distribution is made.
"""

import math
from collections.abc import Callable
from typing import Any

import astropy.units as u
import numpy as np
from scipy.integrate import romb

from .._core.arguments import TEMPERATURE, ArgumentSpec, read, read_one
from .._core.arrays import Array
from .._core.blocks import ignore_float_errors
from .._core.constants import ELECTRON_REST_KELVIN, KELVIN_PER_KEV
from .._core.docstrings import shared_parameters
from .._core.domain import FINITE, LARGEST, MOMENTUM, POSITIVE, Interval
from .._core.quadrature import gauss_rule
from ..theory._collision import kinetic_energy, momentum

# Panels of a factor of 3.3 in t resolve the Gaunt factor. They start where its table
# does, and end at 5e14 keV, far enough beyond the domain to tell what lies outside it.
BASE_EDGES = np.exp(np.arange(-48.0, 28.0, 1.2))

# The relative error of one panel, so that a hundred stay within the promised 1e-5.
_TOLERANCE = 1e-7
# Bisection never ends for a noisy function, so it stops at this many panels. The value
# is not critical.
_MOST_PANELS = 20_000
# A panel with a jump stops at this relative width, some thousands of rounding errors.
_NARROWEST_PANEL = 1e-12
# Romberg's rule checks each panel on 2^8 + 1 points, under 1% apart in energy. They lie
# just inside the panel, so that a jump on its edge is not seen.
_CHECK_POINTS = np.linspace(1e-13, 1 - 1e-13, 257)

REST_KEV = ELECTRON_REST_KELVIN / KELVIN_PER_KEV
LOWEST_ENERGY = kinetic_energy(MOMENTUM.low)
HIGHEST_ENERGY = kinetic_energy(MOMENTUM.high)
# A tail has no end, so this share of the electrons, or of a result, may lie outside the
# domain. The public docstrings state it.
NEGLIGIBLE_SHARE = 1e-4

_ENERGY = ArgumentSpec(u.keV, POSITIVE, "an energy")
_INDEX = ArgumentSpec(u.one, FINITE, "a plain number")
_KAPPA = ArgumentSpec(
    u.one,
    Interval(
        math.nextafter(2, 3),
        LARGEST,
        "finite and above 2, or the distribution cannot be normalised",
    ),
    "a plain number",
)


class Distribution:
    """Electrons with any distribution of kinetic energy.

    Parameters
    ----------
    function : callable
        Takes an array of kinetic energies, a Quantity in keV, and returns the number
        of electrons per unit energy, :math:`dN/dE`, in any unit and normalisation.
        It is called from 1e-20 to 1e15 keV, and should return zero where it does not
        apply.
    breaks : Quantity, optional
        Energies of jumps, kinks and narrow peaks. These are found unaided, except
        for a feature narrower than 1% of its energy.

    Raises
    ------
    ValueError
        If the function is negative or not finite, cannot be normalised, or puts more
        than 1e-4 of the electrons outside 6.4e-10 eV to 510 MeV.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> from brpack_astropy import nonthermal
    >>> beam = nonthermal.Distribution(lambda e: np.exp(-((e / u.keV - 30) ** 2)))
    >>> beam.mean_energy.round(3)
    <Quantity 30. keV>
    """

    _temperature = 0.0  # in K, for the warning about hot gas; zero if there is none

    @ignore_float_errors
    def __init__(
        self, function: Callable[[u.Quantity], Any], breaks: u.Quantity | None = None
    ) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable; got {function!r}")
        self._function = function
        known = [] if breaks is None else read("breaks", breaks, _ENERGY).values
        break_points = np.ravel(known) / REST_KEV
        # A first estimate of the scale keeps the later sums far from overflow.
        self._norm = 1.0
        nodes, _ = gauss_rule(np.union1d(BASE_EDGES, break_points))
        self._norm = self._number(nodes).max() or 1.0
        edges = _refine_panels(lambda t: self._phase_density(t) / t, break_points)

        nodes, weights = gauss_rule(edges)
        numbers = self._number(nodes) * weights
        _check_electrons(nodes, numbers)
        self._norm *= numbers.sum()
        self._mean = np.average(nodes, weights=numbers)
        # Panels above the fastest electrons are dropped.
        last = np.searchsorted(edges, nodes[numbers > 0][-1])
        self._edges = edges[: last + 1]

    @property
    def mean_energy(self) -> u.Quantity:
        """The mean kinetic energy of the electrons below 5e14 keV."""
        return self._mean * REST_KEV * u.keV

    def _number(self, t: Array) -> Array:
        """Return dN/dt, divided by the norm."""
        energy = t.ravel() * REST_KEV
        result = self._function(energy << u.keV)
        values = np.asarray(getattr(result, "physical", result), dtype=np.float64)
        if values.shape != energy.shape:
            raise ValueError(
                "the distribution must return one value for each energy; got shape "
                f"{values.shape} for {energy.size} energies"
            )
        bad = ~((values >= 0) & (values < np.inf))
        if bad.any():
            raise ValueError(
                "the distribution must be finite and not negative; got "
                f"{values[bad][0]:g} at {energy[bad][0]:g} keV"
            )
        return values.reshape(t.shape) / self._norm

    def _phase_density(self, t: Array) -> Array:
        """Return f, whose integral over p^2 dp is one."""
        return self._number(t) / (momentum(t) * (1 + t))


def _refine_panels(function: Callable[[Array], Array], breaks: Array) -> Array:
    """Bisect panels until Gauss's rule agrees with Romberg's; return their edges.

    A photon is emitted by all the electrons above its energy, so each panel's error
    is compared with the integral from that panel upwards.
    """
    is_inside = (breaks > BASE_EDGES[0]) & (breaks < BASE_EDGES[-1])
    edges = np.union1d(BASE_EDGES, breaks[is_inside])
    while edges.size < _MOST_PANELS:
        left = edges[:-1]
        width = np.diff(edges)
        nodes, weights = gauss_rule(edges)
        gauss = (function(nodes) * weights).reshape(left.size, -1).sum(axis=1)
        samples = function(left[:, None] + width[:, None] * _CHECK_POINTS)
        romberg = romb(samples, dx=1 / (_CHECK_POINTS.size - 1)) * width
        above = np.cumsum(romberg[::-1])[::-1]
        # The 1e-300 accepts a tail whose values have lost their digits to underflow.
        is_rough = np.abs(gauss - romberg) > _TOLERANCE * above + 1e-300
        is_rough &= width > _NARROWEST_PANEL * left
        if not is_rough.any():
            return edges
        edges = np.union1d(edges, (left + width / 2)[is_rough])
    raise ValueError(
        f"the distribution is too rough to integrate in {_MOST_PANELS} panels: "
        "compute it in float64, and give the energies of its kinks as breaks"
    )


def _check_electrons(energies: Array, numbers: Array) -> None:
    """Refuse a distribution that diverges, or lies too far outside the domain."""
    total = numbers.sum()
    if not 0 < total < np.inf:
        raise ValueError(
            f"the distribution cannot be normalised: its integral is {total:g}. If it "
            "is a narrow peak, give its edges as breaks."
        )

    def number_between(low: float, high: float) -> float:
        return numbers[(energies > low) & (energies < high)].sum()

    # The integral diverges if the outermost panel holds as many electrons as the next.
    # With 0.999, 1 / E is caught despite rounding. The 1e-100 ignores an empty tail.
    ends = {
        "low": (BASE_EDGES[:2], BASE_EDGES[1:3]),
        "high": (BASE_EDGES[-2:], BASE_EDGES[-3:-1]),
    }
    for end, (outer, inner) in ends.items():
        outermost = number_between(*outer)
        if outermost > 0.999 * number_between(*inner) and outermost > 1e-100 * total:
            raise ValueError(
                f"the distribution cannot be normalised: it diverges at {end} energy"
            )
    outside = (energies < LOWEST_ENERGY) | (energies > HIGHEST_ENERGY)
    share = numbers[outside].sum() / total
    if share > NEGLIGIBLE_SHARE:
        raise ValueError(
            f"the distribution has {share:.2g} of its electrons outside the domain of "
            f"6.4e-10 eV to 510 MeV; at most {NEGLIGIBLE_SHARE:g} is allowed"
        )


class _ThermalCore(Distribution):
    """A phase-space density that depends on energy through E / kT."""

    def __init__(self, temperature: u.Quantity) -> None:
        self._temperature = read_one("temperature", temperature, TEMPERATURE)
        super().__init__(self._per_energy)

    def _per_energy(self, energy: u.Quantity) -> Array:
        t = energy.value / REST_KEV
        ratio = t * (ELECTRON_REST_KELVIN / self._temperature)
        return momentum(t) * (1 + t) * self._shape(ratio)

    def _shape(self, ratio: Array) -> Array:
        return np.exp(-ratio)


@shared_parameters
class Maxwellian(_ThermalCore):
    r"""Relativistic thermal electrons.

    .. math:: f(p) \propto e^{-E / kT}

    The thermal functions give the same results faster.

    Parameters
    ----------
    <temperature>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy import nonthermal
    >>> nonthermal.Maxwellian(1 * u.eV).mean_energy.to(u.eV).round(4)
    <Quantity 1.5 eV>
    """


@shared_parameters
class Kappa(_ThermalCore):
    r"""A thermal core with a power-law tail, in its relativistic form.

    .. math:: f(p) \propto \left(1 + \frac{E}{\kappa \, kT}\right)^{-(\kappa + 1)}

    Here :math:`E` is the kinetic energy. :math:`T` sets the core: slow electrons have
    the mean energy :math:`\frac32 kT \kappa / (\kappa - \frac32)`, so multiply a
    temperature defined by the mean energy by :math:`1 - 3 / 2\kappa`.

    Parameters
    ----------
    <temperature>
    kappa : float
        Above 2, below which the relativistic form cannot be normalised. A large
        value gives a Maxwellian.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy import nonthermal
    >>> nonthermal.Kappa(1 * u.eV, kappa=6).mean_energy.to(u.eV).round(3)
    <Quantity 2. eV>
    """

    def __init__(self, temperature: u.Quantity, kappa: float) -> None:
        self._kappa = read_one("kappa", kappa, _KAPPA)
        super().__init__(temperature)

    def _shape(self, ratio: Array) -> Array:
        return np.exp(-(self._kappa + 1) * np.log1p(ratio / self._kappa))


class PowerLaw(Distribution):
    r"""A power law in kinetic energy, with sharp cut-offs.

    .. math:: dN/dE \propto E^{-\delta}, \qquad E_{\min} \le E \le E_{\max}

    Parameters
    ----------
    index : float
        :math:`\delta`.
    min_energy, max_energy : Quantity
        The cut-offs.

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy import nonthermal
    >>> nonthermal.PowerLaw(3, 10 * u.keV, 1 * u.MeV).mean_energy.round(3)
    <Quantity 19.802 keV>
    """

    def __init__(
        self, index: float, min_energy: u.Quantity, max_energy: u.Quantity
    ) -> None:
        self._index = read_one("index", index, _INDEX)
        self._low = read_one("min_energy", min_energy, _ENERGY)
        self._high = read_one("max_energy", max_energy, _ENERGY)
        if self._low >= self._high:
            raise ValueError(
                f"max_energy must exceed min_energy; got {max_energy} and {min_energy}"
            )
        super().__init__(self._per_energy, [self._low, self._high] * u.keV)

    def _per_energy(self, energy: u.Quantity) -> Array:
        kev = energy.value
        # Energies are scaled by that of the peak, so that the power cannot overflow.
        peak = self._low if self._index > 0 else self._high
        inside = (kev >= self._low) & (kev <= self._high)
        return np.where(inside, (kev / peak) ** -self._index, 0.0)
