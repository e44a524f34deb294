"""The public functions that trace rays through gas that is not uniform."""

from dataclasses import replace

import astropy.units as u
from numpy.typing import ArrayLike

from ..._core.arguments import DISTANCE, CheckedArray, read
from ..._core.blocks import ignore_float_errors
from ..._core.docstrings import shared_parameters
from ..._core.domain import FINITE, NOT_NEGATIVE
from ..._core.samples import takes_distributions_in_turn
from ..._core.spectral_units import INTENSITY
from ..plasma.atoms import Neutrals
from ..plasma.collisions import read_plasma, read_volume
from ..plasma.ions import Ions
from .tracing import Rays

_THICKNESS = replace(DISTANCE, interval=NOT_NEGATIVE)
_POSITION = replace(DISTANCE, interval=FINITE)


@shared_parameters
@takes_distributions_in_turn
@ignore_float_errors
def ray_intensity(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    thickness: u.Quantity | None = None,
    position: u.Quantity | None = None,
    axis: int = -1,
    background: u.Quantity | None = None,
    redshift: ArrayLike | None = None,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
    neutrals: Neutrals = None,
    dispersion: bool = False,
) -> u.Quantity:
    r"""Return the specific intensity that leaves gas whose state varies along the ray.

    .. math::

        I_\nu = \int B_\nu(T) \, e^{-\tau_\nu} \, d\tau_\nu
        + I_{\rm bg} \, e^{-\tau_{\rm total}}

    Parameters
    ----------
    <ray>
    <background>
    <ray_redshift>
    <ions>
    <method>
    <electron_electron>
    <neutrals>
    <ray_dispersion>

    Returns
    -------
    Quantity
        In erg / (s cm2 Hz sr), with the gas's shape less ``axis``.

    Warns
    -----
    PhysicalValidityWarning
        <doubts>
        <ray_doubts>

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> gas = [8000, 1e4] * u.K, [100, 3000] / u.cm**3
    >>> value = brpack.ray_intensity(1 * u.GHz, *gas, thickness=[1, 0.1] * u.pc)
    >>> value.to(u.MJy / u.sr).round(1)
    <Quantity 78.9 MJy / sr>
    """
    plasma = read_plasma(Z, ions, method, electron_electron, neutrals, dispersion)
    volume = read_volume(plasma, temperature, n_e, n_i)
    path = _read_path(thickness, position)
    rays = Rays(frequency, volume, path, axis, background, redshift, INTENSITY)
    return rays.brightness()


@shared_parameters
@takes_distributions_in_turn
@ignore_float_errors
def ray_brightness_temperature(
    frequency: u.Quantity,
    temperature: u.Quantity,
    n_e: u.Quantity,
    n_i: u.Quantity | None = None,
    *,
    thickness: u.Quantity | None = None,
    position: u.Quantity | None = None,
    axis: int = -1,
    background: u.Quantity | None = None,
    redshift: ArrayLike | None = None,
    Z: ArrayLike | None = None,
    ions: Ions = None,
    method: str = "eh",
    electron_electron: bool = False,
    neutrals: Neutrals = None,
    dispersion: bool = False,
) -> u.Quantity:
    r"""Return `ray_intensity` as a Rayleigh-Jeans brightness temperature.

    Parameters
    ----------
    <ray>
    <background>
    <ray_redshift>
    <ions>
    <method>
    <electron_electron>
    <neutrals>
    <ray_dispersion>

    Returns
    -------
    Quantity
        In K, with the gas's shape less ``axis``.

    Warns
    -----
    PhysicalValidityWarning
        <doubts>
        <ray_doubts>

    Examples
    --------
    >>> import astropy.units as u
    >>> import brpack_astropy as brpack
    >>> gas = [9000, 7000, 5000] * u.K, [1e10, 1e11, 1e12] / u.cm**3
    >>> height = [2000, 1500, 1000] * u.km
    >>> bands = [17, 100] * u.GHz
    >>> brpack.ray_brightness_temperature(bands, *gas, position=height).round()
    <Quantity [8421., 7111.] K>
    """
    plasma = read_plasma(Z, ions, method, electron_electron, neutrals, dispersion)
    volume = read_volume(plasma, temperature, n_e, n_i)
    path = _read_path(thickness, position)
    rays = Rays(frequency, volume, path, axis, background, redshift, u.K)
    return rays.brightness()


def _read_path(
    thickness: u.Quantity | None, position: u.Quantity | None
) -> CheckedArray:
    if (thickness is None) == (position is None):
        raise TypeError("give either the thickness of cells or the position of nodes")
    if position is None:
        return read("thickness", thickness, _THICKNESS)
    return read("position", position, _POSITION)
