import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from support import CM3, EM, assert_close, external

import brpack_astropy as brpack

H_ALPHA = const.h * const.c / (6564.6 * u.AA)


def test_the_usual_conversions():
    rate = brpack.ionizing_photon_rate(1 * u.GHz, 1e4 * u.K, 1e20 * u.W / u.Hz)
    assert_close(rate, 6.33e52 / u.s, 1e-3)
    column = brpack.emission_measure_from_halpha([1, -2] * u.R, 1e4 * u.K)
    assert_close(column, [2.77, -5.54] * EM, 1e-3)


def test_ionizing_photons_against_storey_and_hummer():
    rows = (
        external("published/storey_hummer1995/total_case_b.dat").read_text().split("\n")
    )
    kelvin = np.array(rows[1].split(), float)[2:] * u.K
    case_b = np.loadtxt(rows[2:12])[2:, 0] * u.cm**3 / u.s
    volume = 1 * u.pc**3
    luminosity = (
        4 * np.pi * u.sr * brpack.emissivity(5 * u.GHz, kelvin, 100 * CM3) * volume
    )
    rate = brpack.ionizing_photon_rate(6 * u.cm * 0.999308, kelvin, luminosity)
    assert_close(rate, case_b * (100 * CM3) ** 2 * volume, 5e-3)


def test_halpha_against_storey_and_hummer():
    rows = np.loadtxt(
        external("published/storey_hummer1995/lines_case_b.csv"), delimiter=","
    )
    rows = rows[(rows[:, 1] == 100) & (rows[:, 0] >= 3000)]
    energy = rows[:, 3] * u.erg * u.cm**3 / u.s * 50 * EM / (4 * np.pi * u.sr)
    column = brpack.emission_measure_from_halpha(energy, rows[:, 0] * u.K)
    assert_close(column, 50 * EM, 7e-3)


def test_halpha_in_energy_or_photons():
    photons = 3 * u.R
    expected = brpack.emission_measure_from_halpha(photons, 8000 * u.K)
    energy = (photons * H_ALPHA / u.ph).to(u.erg / (u.s * u.cm**2 * u.arcsec**2))
    for intensity in (energy, (photons / u.ph).to(1 / (u.s * u.cm**2 * u.sr))):
        column = brpack.emission_measure_from_halpha(intensity, 8000 * u.K)
        assert_close(column, expected, 1e-12)


def test_helium_adds_electrons_but_no_hydrogen():
    point = 1 * u.GHz, 1e4 * u.K, 1e20 * u.W / u.Hz
    ratio = brpack.ionizing_photon_rate(*point) / brpack.ionizing_photon_rate(
        *point, ions="hii"
    )
    assert_close(ratio, 1.085, 1e-3)
    for ions, expected in [("hii", 1.085), ({1: 1, 2: 0.1}, 1.2)]:
        column = brpack.emission_measure_from_halpha(1 * u.R, 1e4 * u.K, ions=ions)
        assert_close(column, expected * 2.77 * EM, 1e-3)
    with pytest.raises(ValueError, match="must include hydrogen"):
        brpack.ionizing_photon_rate(*point, ions={2: 1})


@pytest.mark.parametrize("kelvin", [2000, 40000] * u.K)
def test_a_warning_outside_the_fits(kelvin):
    for call in (
        lambda: brpack.ionizing_photon_rate(1 * u.GHz, kelvin, 1 * u.W / u.Hz),
        lambda: brpack.emission_measure_from_halpha(1 * u.R, kelvin),
        lambda: brpack.models.FreeFreeEnvelope(
            temperature=kelvin
        ).ionizing_photon_rate(),
    ):
        with pytest.warns(brpack.PhysicalValidityWarning, match="3000 to 30000 K"):
            call()


def test_a_flux_density_is_not_a_luminosity():
    with pytest.raises(u.UnitsError, match="luminosity must be"):
        brpack.ionizing_photon_rate(1 * u.GHz, 1e4 * u.K, 1 * u.Jy)


@pytest.mark.parametrize("unit", [u.W / u.Hz, u.Lsun / u.AA, u.Jy * u.Mpc**2])
def test_noise_in_a_luminosity_averages_out_of_the_rate(unit):
    noisy = [-3, 0, 6] * unit
    rates = brpack.ionizing_photon_rate(1 * u.GHz, 8000 * u.K, noisy)
    mean = brpack.ionizing_photon_rate(1 * u.GHz, 8000 * u.K, noisy.mean())
    assert rates[0] < 0
    assert_close(rates.mean(), mean, 1e-12)
