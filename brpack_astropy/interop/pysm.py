"""The models of this package as components of a PySM sky."""

import math
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from numpy.typing import ArrayLike

from .._core.arguments import FREQUENCY, read, read_one, unpack
from .._core.arrays import Array
from .._core.bandpass import Bandpass
from .._core.blocks import ignore_float_errors
from .._core.domain import Interval
from .._core.kelvins import CMB, RAYLEIGH_JEANS, named_kelvin
from .._core.spectral_units import cmb_response, conversion
from ..models import CMBAnisotropy
from ..models._bands import average_over
from ..models._base.spectral import SpectralModel
from ..models._compounds import declared_kelvin, leaves

try:
    import pysm3
except ImportError as error:
    raise ImportError(
        "brpack_astropy.interop.pysm needs PySM: install the 'pysm' extra of "
        "brpack_astropy, or run: pip install pysm3"
    ) from error

__all__ = ["SkyComponent"]

# Any interval refuses HEALPix's UNSEEN, the value of a blank pixel.
_NOT_UNSEEN = Interval(-math.inf, math.inf, "a real value")


class SkyComponent(pysm3.Model):
    """An unpolarised component of a ``pysm3.Sky``, from a model of surface brightness.

    Parameters
    ----------
    model : astropy.modeling.Model
        One model, or a compound, whose values are an intensity or in either kelvin.
        Each parameter is one value or a HEALPix map in RING order. The model is copied,
        so later changes to it do not reach the sky.
    nside : int
        The resolution of the sky, and of the maps, which are not resampled.
    map_dist : pysm3.MapDistribution, optional
        The pixels to return. The maps may then cover the whole sky, or those alone.

    Examples
    --------
    >>> import astropy.units as u
    >>> import pysm3
    >>> from brpack_astropy.interop.pysm import SkyComponent
    >>> from brpack_astropy.models import FreeFreeForeground
    >>> foreground = FreeFreeForeground(30 * u.uK, 7000 * u.K, 30 * u.GHz)
    >>> sky = pysm3.Sky(component_objects=[SkyComponent(foreground, nside=1)])
    >>> sky.get_emission(30 * u.GHz)[:, 0].round(3)
    <Quantity [30.,  0.,  0.] uK_RJ>
    """

    def __init__(self, model: Model, nside: int, *, map_dist: Any = None) -> None:
        if not isinstance(model, Model) or (model.n_inputs, model.n_outputs) != (1, 1):
            raise TypeError(
                f"model must be an astropy model of frequency alone; got {model!r}"
            )
        if not isinstance(nside, int | np.integer) or nside < 1:
            raise ValueError(f"nside must be a positive integer; got {nside!r}")
        super().__init__(int(nside), max_nside=int(nside), map_dist=map_dist)
        self._sky_size = 12 * self.nside**2
        pixels = None if map_dist is None else map_dist.pixel_indices
        self._pixels = slice(None) if pixels is None else np.array(pixels)
        self._size = self._sky_size if pixels is None else len(pixels)
        for name in model.param_names:
            self._check_map(name, np.asarray(getattr(model, name).value))
        if isinstance(model, SpectralModel):  # a compound's unit shows on first use
            _check_is_brightness(model)
        self._sky_model = model.copy()

    @ignore_float_errors
    def get_emission(
        self, freqs: u.Quantity, weights: ArrayLike | None = None
    ) -> u.Quantity:
        """Return the maps at one frequency, or averaged over a band.

        Parameters
        ----------
        freqs : Quantity
            One frequency, or the rising frequencies of a band.
        weights : array-like, optional
            The band's response to power, in any normalisation and unit. By default it
            is flat.

        Returns
        -------
        Quantity
            I, Q and U in ``uK_RJ``, with shape (3, pixels). Q and U are zero, and I is
            NaN where a parameter is masked or NaN.
        """
        if any(map(_is_in_cmb_kelvin, leaves(self._sky_model))):
            _check_cmb_temperature()
        unit = pysm3.units.uK_RJ
        # PySM converts a band's units with the trapezoid rule. A more accurate average
        # here would be inconsistent with that conversion.
        band = _band(freqs, weights)
        average = average_over(band, self._sky_model, unit, is_adaptive=False)
        intensity, _, _ = unpack("the model's value", average)
        if intensity.shape == (self._sky_size,):
            intensity = intensity[self._pixels]
        # The sky adds its other components into this array, polarised ones too.
        stokes = np.zeros((3, self._size))
        stokes[0] = intensity
        return stokes << unit

    def _check_map(self, name: str, values: Array) -> None:
        sizes = sorted({self._sky_size, self._size})
        if values.shape not in [(), *((size,) for size in sizes)]:
            raise ValueError(
                f"{name} must be one value or, for nside={self.nside}, a map of "
                f"{' or '.join(map(str, sizes))} pixels; got shape {values.shape}"
            )
        _NOT_UNSEEN.check(name, values)  # other packages' terms do not check for UNSEEN


def _band(freqs: u.Quantity, weights: ArrayLike | None) -> Bandpass:
    """Read a band as PySM's own components do: by the trapezoid rule, in any unit."""
    nu = read("freqs", freqs, FREQUENCY.without_domain()).values
    if nu.size == 1:
        if weights is not None and np.size(weights) != 1:
            raise ValueError(f"got {np.size(weights)} weights for one frequency")
        only = read_one("freqs", nu.item() * u.Hz, FREQUENCY)
        return Bandpass(np.array([only]), np.ones(1))
    if (np.diff(nu) < 0).any():
        raise ValueError(
            "freqs must rise, since PySM's conversion of units fails for a band in any "
            "other order: sort them, and the weights with them"
        )
    if weights is None:
        response = np.ones(nu.shape)
    else:
        response, _, _ = unpack("weights", weights)
    return Bandpass.read(freqs, response, refine=False)


def _is_in_cmb_kelvin(term: Model) -> bool:
    """Say whether the intensity of a term depends on the temperature of the CMB."""
    units = [getattr(term, name).unit for name in term.param_names]
    units.append(getattr(term, "output_unit", None))
    kelvins = {declared_kelvin(term), *map(named_kelvin, units)}
    return CMB in kelvins or isinstance(term, CMBAnisotropy)


def _check_cmb_temperature() -> None:
    """Refuse to mix our CMB kelvin with PySM's, if the two are not the same."""
    units = pysm3.units
    # Here the factor changes several times faster than the temperature does, so the
    # tolerance, which is far above rounding, notices a change of about a microkelvin.
    frequency = 300 * u.GHz
    theirs = units.K_CMB.to(units.K_RJ, 1.0, units.cmb_equivalencies(frequency))
    if not math.isclose(theirs, cmb_response(frequency.to_value(u.Hz)), rel_tol=1e-6):
        raise ValueError(
            "the model's CMB kelvin are for 2.7255 K, but PySM's follow astropy's "
            "default cosmology, which has another Tcmb0: set that cosmology to "
            "Planck18, or give the model in Rayleigh-Jeans kelvin or as an intensity"
        )


def _check_is_brightness(model: Any) -> None:
    try:
        conversion(model.output_unit, u.K, getattr(model, "kelvin", RAYLEIGH_JEANS))
    except u.UnitConversionError as error:
        message = f"PySM needs a surface brightness, but {error}"
        raise u.UnitConversionError(message) from None
