"""The stellar wind."""

import astropy.units as u
import numpy as np
import pytest
from support import assert_close

import brpack_astropy as brpack
from brpack_astropy import models

NU = np.geomspace(0.01, 1000, 11) * u.GHz
KELVIN, AWAY = 9000 * u.K, 2 * u.kpc
WIND = 1e-5 * u.Msun / u.yr, 200 * u.km / u.s, KELVIN, AWAY


def index_of(model, nu):
    return np.log(model(1.01 * nu) / model(nu)).to_value(u.one) / np.log(1.01)


def test_wind_against_wright_and_barlow():
    # Their equation 8, with the mass in solar masses a year, km / s and kpc. Its
    # constant rests on 1.33 for Gamma(1/3) / 2, and a rounded absorption coefficient.
    gaunt = brpack.gaunt_factor(5 * u.GHz, KELVIN).value
    expected = 23.2 * (1e-5 / 1.008 / 200) ** (4 / 3) * (gaunt * 5e9) ** (2 / 3) / 4
    assert_close(models.FreeFreeWind(*WIND)(5 * u.GHz), expected * u.Jy, 0.02)
    assert index_of(models.FreeFreeWind(*WIND), 5 * u.GHz) == pytest.approx(
        0.6, abs=0.01
    )


def test_a_wind_is_an_envelope_with_far_edges():
    options, inner = {"Z": 2}, 1e-3 * u.au
    wind = models.FreeFreeWind(*WIND, clumping=9, mass_per_ion=4 * u.u, **options)
    n_e = 3 * 2 * WIND[0] / (4 * np.pi * inner**2 * WIND[1] * 4 * u.u)
    shell = models.FreeFreeEnvelope(n_e, inner, 1e12 * u.au, 2, KELVIN, AWAY, **options)
    assert_close(shell(NU), wind(NU), 1e-6)


def test_the_mass_for_each_ion():
    helium = brpack.ion_preset("solar")[2]
    mass = (1.00783 + 4.0026 * helium) / (1 + helium) * u.u
    given = models.FreeFreeWind(*WIND, mass_per_ion=mass.to(u.g))
    assert_close(models.FreeFreeWind(*WIND, ions="hii")(NU), given(NU), 1e-4)
    for options in ({"Z": 2}, {"ions": {1: 1, 2: 0.1}}):
        with pytest.raises(ValueError, match="mass_per_ion is required"):
            models.FreeFreeWind(**options)
    with pytest.raises(ValueError, match="clumping must be finite, and 1 or more"):
        models.FreeFreeWind(clumping=0.1)
