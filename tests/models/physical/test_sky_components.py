"""Synchrotron, dust and the CMB."""

import astropy.units as u
import numpy as np
import pytest
from support import assert_close, named_kelvins

from brpack_astropy import models

NU = np.geomspace(0.01, 1000, 11) * u.GHz
COMPONENTS = [models.Synchrotron, models.ThermalDust, models.SpinningDust]


def index_of(model, nu):
    return np.log(model(1.01 * nu) / model(nu)).to_value(u.one) / np.log(1.01)


@pytest.mark.parametrize("cls", COMPONENTS)
def test_a_components_shape_is_the_same_in_every_unit(cls):
    nu, pivot = NU[5:], getattr(cls, cls._pivot).quantity
    plain = cls(1 * u.MJy / u.sr)
    in_cmb = (1 * u.MJy / u.sr).to(
        u.K, u.thermodynamic_temperature(pivot, 2.7255 * u.K)
    )
    for model in [
        cls(in_cmb, kelvin="cmb", output_unit=u.MJy / u.sr),
        cls(in_cmb.value * named_kelvins()["K_CMB"], output_unit=u.MJy / u.sr),
    ]:
        assert_close(model(nu), plain(nu), 1e-12)
    assert_close(cls(1 * u.MJy)(nu), plain(nu) * u.sr, 1e-12)
    with pytest.raises(u.UnitsError, match="cannot be added"):
        cls(kelvin="cmb") + models.FreeFreeForeground()


def test_dust_far_on_either_side_of_its_peak():
    dust = models.ThermalDust(1 * u.Jy, 2, 10 * u.K)
    assert index_of(dust, 1 * u.kHz) == pytest.approx(4)
    assert dust(1 * u.keV) == 0


def test_the_cmb_is_flat_in_its_own_kelvin():
    assert_close(models.CMBAnisotropy(-8 * u.uK, kelvin="cmb")(NU), -8 * u.uK, 1e-12)
    units = named_kelvins()
    assert_close(
        models.CMBAnisotropy(8 * units["uK_CMB"])(NU), 8 * units["uK_CMB"], 1e-12
    )
    for unit in (u.Jy, u.MJy / u.sr, units["K_RJ"]):
        with pytest.raises(u.UnitsError, match="amplitude must be in CMB kelvin"):
            models.CMBAnisotropy(1 * unit)


def test_self_absorption_joins_its_two_power_laws():
    source = models.SelfAbsorbedSynchrotron(2 * u.Jy, 300 * u.MHz, -0.7)
    ratio = np.array([1e-100, 1e-3, 1, 1e4, 1e150])
    expected = [1e-250, 10**-7.5, 1 - 1 / np.e, 10**-2.8, 1e-105] * u.Jy
    assert_close(source(ratio * 300 * u.MHz), 2 * expected, 1e-11)
