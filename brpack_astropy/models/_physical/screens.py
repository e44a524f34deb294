"""Gas that absorbs the light of a source behind it."""

import math

import astropy.units as u
import numpy as np
from scipy.special import gammainc, gammaln, hyp1f1

from ..._core.arguments import ArgumentSpec
from ..._core.arrays import Array
from ..._core.domain import LARGEST, Interval
from .._base.declaration import model
from .._base.spectral import BLACKBODY_INPUT_UNIT
from .._parameters.checked import CheckedParameter
from .column import ColumnModel

_PATCHINESS = ArgumentSpec(
    u.one,
    Interval(math.nextafter(-1, 0), LARGEST, "finite and above -1"),
    "a plain number",
)
# Beyond this depth exp(-tau) underflows to zero, so the slow hyp1f1 need go no further.
_UNDERFLOW_DEPTH = 750


@model
class FreeFreeScreen(ColumnModel):
    r"""Transmission of an absorbing screen, to multiply another spectrum by.

    .. math:: e^{-\tau_\nu}

    The screen's own emission is left out: add a `FreeFreeSource` for that. For gas
    that is mixed with the source, use `FreeFreePatchyScreen` with its index fixed at 0.

    Parameters
    ----------
    <emission_measure>
    <temperature>
    <model_ions>
    <method>
    <electron_electron>
    <redshift>
    <output>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.modeling.models import PowerLaw1D
    >>> from brpack_astropy.models import FreeFreeScreen
    >>> synchrotron = PowerLaw1D(1 * u.Jy, 1 * u.GHz, alpha=0.7)
    >>> absorbed = synchrotron * FreeFreeScreen(1e4 * u.pc / u.cm**6, 1e4 * u.K)
    >>> absorbed([50, 100, 1000] * u.MHz).round(2)
    <Quantity [1.54, 3.38, 1.  ] Jy>
    """

    _native_unit = u.one
    _input_unit = BLACKBODY_INPUT_UNIT

    def _kernel(self, nu: Array, emission_measure: Array, temperature: Array) -> Array:
        return np.exp(-self._depth(nu, emission_measure, temperature))


@model
class FreeFreePatchyScreen(ColumnModel):
    r"""Transmission of a screen of clouds, or of gas that is mixed with the source.

    Multiply another spectrum by it. For internal absorption,
    :math:`(1 - e^{-\tau_\nu}) / \tau_\nu`, give ``index=0, fixed={"index": True}``.
    Without ``fixed``, a fit varies the index.

    The depths of the lines of sight are distributed as :math:`\tau^p`, up to
    :math:`\tau_\nu` (Bicknell, Dopita & O'Dea 1997):

    .. math:: (p + 1) \, \gamma(p + 1, \tau_\nu) \, / \, \tau_\nu^{p + 1}

    Parameters
    ----------
    emission_measure : Quantity
        :math:`\int n_e^2 \, dl` along the thickest line of sight.
    <temperature>
    index : float
        :math:`p`, above -1. Zero is an absorber mixed with the source, and a large
        value is `FreeFreeScreen`.
    <model_ions>
    <method>
    <electron_electron>
    <redshift>
    <output>
    <model>

    Examples
    --------
    >>> import astropy.units as u
    >>> from brpack_astropy.models import FreeFreePatchyScreen
    >>> clouds = FreeFreePatchyScreen.from_turnover_frequency(1 * u.GHz, index=0)
    >>> clouds([0.1, 1, 10] * u.GHz).round(3)
    <Quantity [0.008, 0.632, 0.996]>
    """

    index = CheckedParameter(
        _PATCHINESS,
        default=0.0,
        usual=(-0.5, 2),
        min=_PATCHINESS.interval.low,
        description="Index of the distribution of depths",
    )

    _native_unit = u.one
    _input_unit = BLACKBODY_INPUT_UNIT

    def _kernel(
        self, nu: Array, emission_measure: Array, temperature: Array, index: Array
    ) -> Array:
        depth = self._depth(nu, emission_measure, temperature)
        depth, exponent = np.broadcast_arrays(depth, index + 1)
        # With a = p + 1, the transmission has two equal forms:
        #
        #     exp(-tau) 1F1(1; a + 1; tau)  =  Gamma(a + 1) P(a, tau) / tau^a.
        #
        # The first is free of cancellation and overflow for tau < a, and the second
        # elsewhere. Evaluating both everywhere would take 60% longer.
        transmission = np.empty(depth.shape)
        is_thin = depth < exponent
        tau, a = depth[is_thin], exponent[is_thin]
        series = hyp1f1(1, a + 1, np.minimum(tau, _UNDERFLOW_DEPTH))
        transmission[is_thin] = np.exp(-tau) * series
        tau, a = depth[~is_thin], exponent[~is_thin]
        prefactor = np.exp(gammaln(a + 1) - a * np.log(tau))
        transmission[~is_thin] = prefactor * gammainc(a, tau)
        return transmission[()]
