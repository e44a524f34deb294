"""The free-free foreground."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from support import EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models

RADIO = np.geomspace(0.05, 20, 20) * u.GHz


def fit(start, x, y, fitter=TRFLSQFitter):
    return fitter()(start, x, y, weights=100 / np.abs(y.value), maxiter=500)


@pytest.mark.parametrize(
    ("unit", "kelvin", "solid_angle"),
    [
        (u.uK, "cmb", None),
        (u.W / u.m**2 / u.Hz / u.sr, "cmb", None),
        (u.Jy, None, 1 * u.deg**2),
    ],
)
def test_a_foreground_is_a_thin_column(unit, kelvin, solid_angle):
    column, nu = [1, -2] * EM, [[20], [300]] * u.GHz
    options = {"ions": "primordial"} | ({"kelvin": kelvin} if kelvin else {})
    model = models.FreeFreeForeground.from_emission_measure(
        column,
        [6000, 6000] * u.K,
        3 * u.mm,
        unit=unit,
        solid_angle=solid_angle,
        **options,
    )
    if kelvin is None:
        thick = models.FreeFreeSource(1 * EM, 6000 * u.K, solid_angle, **options)
    else:
        thick = models.FreeFreeSlab(1 * EM, 6000 * u.K, output_unit=unit, **options)
    assert model(nu).unit == unit
    assert_close(model(nu), thick(nu) * [1, -2], 1e-8)
    assert_close(model.to_emission_measure(solid_angle), column, 1e-12)
    with pytest.raises(ValueError, match="(needs|leave out) solid_angle"):
        model.to_emission_measure(1 * u.sr if kelvin else None)


@pytest.mark.parametrize(("amplitude", "offset"), [(1 * u.K, -2), (1 * u.Jy, 0)])
def test_spectral_index_in_the_radio_limit(amplitude, offset):
    model = models.FreeFreeForeground(amplitude, 1e4 * u.K, 1 * u.kHz)
    expected = offset - np.sqrt(3) / np.pi / brpack.gaunt_factor(1 * u.kHz, 1e4 * u.K)
    assert_close(model.spectral_index(), expected, 1e-5)
    assert_close(model.spectral_index([1] * u.kHz), expected, 1e-5)


def test_a_negative_amplitude_is_fitted():
    y = models.FreeFreeForeground(-3 * u.uK)(RADIO)
    start = models.FreeFreeForeground(1 * u.mK, fixed={"temperature": True})
    assert_close(fit(start, RADIO, y).amplitude.quantity, -3 * u.uK, 1e-6)


def test_a_redshifted_foreground_is_a_thin_redshifted_slab():
    nu, gas = [1, 30, 3e4] * u.GHz, (1e-3 * EM, 9000 * u.K)
    slab = models.FreeFreeSlab(*gas, redshift=3, output_unit=u.K)
    thin = models.FreeFreeForeground.from_emission_measure(*gas, redshift=3)
    assert_close(thin(nu), slab(nu), 1e-9)
    assert_close(thin.to_emission_measure(), gas[0], 1e-12)
    slope = np.log(slab(nu * 1.001) / slab(nu / 1.001)) / np.log(1.001**2)
    assert_close(thin.spectral_index(nu), slope, 1e-5)
