"""The X-ray continuum of a cluster as a Sherpa model."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._core.arguments import RELATIVE_AMOUNT, CheckedArray, read
from .._core.arrays import Array
from .._core.constants import KELVIN_PER_KEV
from .._core.domain import check_choice
from .._thermal.plasma.ions import Ions
from .._thermal.validity import PhysicalValidityWarning, WithheldWarnings
from ..models import ClusterBremsstrahlung

try:
    from sherpa.astro import hc  # in keV angstrom; not quite astropy's value
    from sherpa.models import Parameter, RegriddableModel1D, modelCacher1d
    from sherpa.models.parameter import hugeval
except ImportError as error:
    raise ImportError(
        "brpack_astropy.interop.sherpa needs Sherpa: install the 'sherpa' extra of "
        "brpack_astropy, or run: pip install sherpa"
    ) from error

__all__ = ["ClusterContinuum"]

_KEV = "keV"
_ANGSTROM = "angstrom"
_GRID_UNITS = _KEV, _ANGSTROM
_LOWEST_EDGE = 1e-10  # keV: what Sherpa puts for a zero when it reads a response
_LOG = logging.getLogger("sherpa")  # so that Sherpa's verbosity applies


class _QuietCluster(ClusterBremsstrahlung):
    """A cluster that never warns, since `ClusterContinuum` does so only once."""

    def _warn(
        self, frequency: CheckedArray, parameters: dict[str, CheckedArray]
    ) -> None:
        pass


def _plasma_option(name: str) -> property:
    """Return an option of the cluster that can be set, as Sherpa's users expect."""
    return property(
        lambda self: getattr(self._cluster, name),
        lambda self, value: self._change_plasma(name, value),
        doc=getattr(ClusterBremsstrahlung, name).__doc__,
    )


class ClusterContinuum(RegriddableModel1D):
    """The bremsstrahlung continuum of an isothermal plasma at a redshift.

    This is `~brpack_astropy.models.ClusterBremsstrahlung`, with the parameters ``kT``
    (keV), ``norm`` (as in XSPEC's ``apec``) and ``redshift`` (frozen). On bins it gives
    photons / (cm2 s); on points, or with ``integrate = False``, the same per unit of
    the grid. The number of photons diverges at zero energy, so a bin that starts there
    is counted from 1e-10 keV.

    Parameters
    ----------
    name : str, optional
    Z, ions, method, electron_electron : optional
        As for `~brpack_astropy.models.ClusterBremsstrahlung`.
    grid_unit : {"keV", "angstrom"}, optional
        Sherpa passes grids without a unit. By default a rising grid is in keV and a
        falling one in angstroms, as for its XSPEC models, which follows
        ``set_analysis``. One bin, a grid out of order, and ``regrid`` need the unit.

    Notes
    -----
    The keywords are also attributes, which can be set.

    Examples
    --------
    >>> from brpack_astropy.interop.sherpa import ClusterContinuum
    >>> gas = ClusterContinuum("gas")
    >>> gas.kT, gas.norm = 5, 0.01
    >>> gas([1, 2], [2, 4]).round(5)
    array([0.00132, 0.0008 ])
    """

    Z = _plasma_option("Z")
    ions = _plasma_option("ions")
    method = _plasma_option("method")
    electron_electron = _plasma_option("electron_electron")

    def __init__(
        self,
        name: str = "clustercontinuum",
        *,
        Z: float | None = None,
        ions: Ions = None,
        method: str = "eh",
        electron_electron: bool = False,
        grid_unit: str | None = None,
    ) -> None:
        self._cluster = cluster = _QuietCluster(
            Z=Z, ions=ions, method=method, electron_electron=electron_electron
        )
        self.grid_unit = grid_unit
        self._is_being_fitted = self._has_warned = self._has_logged_angstroms = False
        self.kT = _parameter(name, "kT", cluster.temperature)
        self.norm = _parameter(name, "norm", cluster.norm)
        self.redshift = _parameter(name, "redshift", cluster.redshift)
        super().__init__(name, (self.kT, self.norm, self.redshift))

    @property
    def grid_unit(self) -> str | None:
        """The unit of every grid; or None, if the order of each is to tell."""
        return self._grid_unit

    @grid_unit.setter
    def grid_unit(self, unit: str | None) -> None:
        if unit is not None:
            check_choice("grid_unit", unit, _GRID_UNITS)
        self._grid_unit = unit

    def calc(
        self,
        p: Sequence[float],
        xlo: ArrayLike,
        xhi: ArrayLike | None = None,
        **kwargs: Any,
    ) -> Array:
        """Evaluate the model on points or bins, for ``p`` = (kT, norm, redshift)."""
        x = read("xlo", xlo, RELATIVE_AMOUNT).values
        # Of Sherpa's callers, only the one that regrids passes this keyword.
        unit = self.grid_unit or self._unit_from_order(x, "integrate" in kwargs)
        if not self._is_being_fitted:
            kT, *_ = p
            self._warn_once(kT)
        energy = _in_kev(x, unit)
        if xhi is None or not kwargs.get("integrate", self.integrate):
            per_kev = self._density(p, energy=energy)
            return per_kev if unit == _KEV else per_kev * energy / x
        other = _in_kev(read("xhi", xhi, RELATIVE_AMOUNT).values, unit)
        low, high = (np.where(e == 0, _LOWEST_EDGE, e) for e in (energy, other))
        return self._photons(p, low=low, high=high)

    def startup(self, cache: bool = False) -> None:
        """Begin a fit, whose trial steps do not warn."""
        super().startup(cache)
        self._is_being_fitted = True

    def teardown(self) -> None:
        """End a fit, and warn if its result is physically doubtful."""
        super().teardown()
        self._is_being_fitted = False
        self._warn_once(self.kT.val)

    # Sherpa's cache concatenates positional grids to make its key, so that two bins
    # look like four points. Grids that are passed as keywords are kept apart.
    @modelCacher1d
    def _density(self, p: Sequence[float], *, energy: Array) -> Array:
        return self._cluster_at(*p)(energy << u.keV).value

    @modelCacher1d
    def _photons(self, p: Sequence[float], *, low: Array, high: Array) -> Array:
        return self._cluster_at(*p).photon_flux(low << u.keV, high << u.keV).value

    def _cluster_at(self, kT: float, norm: float, redshift: float) -> _QuietCluster:
        cluster: Any = self._cluster  # its parameters take plain numbers
        cluster.temperature, cluster.norm, cluster.redshift = kT * u.keV, norm, redshift
        return cluster

    def _change_plasma(self, name: str, value: Any) -> None:
        options = {"method": self.method, "electron_electron": self.electron_electron}
        if name in options:  # otherwise Z or ions, either of which replaces both
            options |= {"Z": self.Z, "ions": self.ions}
        self._cluster = _QuietCluster(**options | {name: value})
        self._has_warned = False
        self.cache_clear()

    def _unit_from_order(self, x: Array, is_regridded: bool) -> str:
        steps = np.diff(np.ravel(x))
        rises, falls = (steps > 0).any(), (steps < 0).any()
        if is_regridded or rises == falls:
            why = "regridding sorts it" if is_regridded else "it does not rise or fall"
            raise ValueError(
                f"{self.name} cannot tell the unit of its grid, since {why}: set "
                f"{self.name}.grid_unit to {_KEV!r} or {_ANGSTROM!r}"
            )
        if falls and not self._has_logged_angstroms:
            self._has_logged_angstroms = True
            _LOG.warning(
                "%s takes a falling grid to be in angstroms; if it is not, set "
                "grid_unit to 'keV'",
                self.name,
            )
        return _ANGSTROM if falls else _KEV

    def _warn_once(self, kT: float) -> None:
        """Warn of a high temperature only once, since finding errors runs many fits."""
        if self._has_warned:
            return
        with WithheldWarnings() as messages:
            self._cluster._plasma.warn_if_hot(kT * KELVIN_PER_KEV)
        for message in messages:
            self._has_warned = True
            warnings.warn(message, PhysicalValidityWarning, stacklevel=4)


def _parameter(model_name: str, name: str, parameter: Any) -> Parameter:
    """Return one of the cluster's parameters as Sherpa's, limited to its domain."""
    low, high = parameter.domain
    high = hugeval if high is None else high
    limits = {"min": low, "max": high, "hard_min": low, "hard_max": high}
    unit = str(parameter.unit or "")
    return Parameter(
        model_name, name, parameter.value, units=unit, frozen=parameter.fixed, **limits
    )


def _in_kev(x: Array, unit: str) -> Array:
    with np.errstate(divide="ignore"):  # a bin may start at zero wavelength
        return x if unit == _KEV else hc / x
