"""The option ``electron_electron``, in the functions that take it."""

import inspect

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from scipy import integrate
from support import CM3, EM, REST_ENERGY, ROOT, assert_close, log_uniform, planck

import brpack_astropy as brpack
from brpack_astropy import models

ON = {"electron_electron": True}
KT = 20 * u.keV
ENERGY = [0.1, 20, 150] * u.keV
ALONE = 3 * CM3, 0 * CM3


@pytest.mark.usefixtures("any_physics")
def test_without_ions_it_is_the_reference_rate():
    rows = np.genfromtxt(ROOT / "data/ee_thermal.csv", delimiter=",", names=True)
    kT = rows["theta"] * REST_ENERGY
    photons = brpack.photon_production_rate(rows["x"] * kT, kT, *ALONE, **ON)
    rate = photons * rows["x"] * kT * np.exp(rows["x"]) / ALONE[0] ** 2
    assert_close(rate, rows["rate"] * u.cm**3 / u.s, 2e-4)


@pytest.mark.parametrize(("kev", "share"), [(2, 0.0085), (10, 0.046), (50, 0.23)])
def test_its_share_in_hydrogen(kev, share):
    point = kev * u.keV, kev * u.keV, 1 * CM3
    ratio = brpack.emissivity(*point, **ON) / brpack.emissivity(*point)
    assert_close(ratio - 1, share, 0.025)  # two digits


@pytest.mark.parametrize(
    "options", [{"Z": [1, 2, 8]}, {"ions": "solar"}, {"method": "kl"}]
)
def test_the_processes_add(options):
    alone = brpack.emissivity(ENERGY, KT, *ALONE, **ON)
    for densities in [(3 * CM3,), (3 * CM3, 7 * CM3)]:
        ions = brpack.emissivity(ENERGY, KT, *densities, **options)
        both = brpack.emissivity(ENERGY, KT, *densities, **options, **ON)
        assert_close(both, ions + alone, 1e-12)


def test_kirchhoffs_law_and_transfer():
    gas, length = (KT, 3 * CM3), 1 * u.kpc
    j = brpack.emissivity(ENERGY, *gas, **ON)
    alpha = brpack.absorption_coefficient(ENERGY, *gas, **ON)
    assert_close(j / alpha, planck(ENERGY, KT / const.k_B), 1e-11)
    column = KT, gas[1] ** 2 * length
    assert_close(brpack.optical_depth(ENERGY, *column, **ON), alpha * length, 1e-12)
    assert_close(brpack.intensity(ENERGY, *column, **ON), j * length, 1e-11)
    ray = brpack.ray_intensity(ENERGY, *gas, position=[0, 0.3, 1] * length, **ON)
    assert_close(ray, j * length, 1e-11)


@pytest.mark.parametrize("kT", [0.01, 3, 250] * u.keV)
def test_cooling_is_the_integral_of_the_spectrum(kT):
    log_x = np.linspace(-25, 5, 600)
    nu = (np.exp(log_x) * kT).to(u.Hz, u.spectral())
    j = brpack.emissivity(nu, kT, 1e-10 * CM3, 0 * CM3, **ON)
    power = 4 * np.pi * u.sr * integrate.trapezoid(j * nu, log_x)
    assert_close(brpack.cooling_rate(kT, 1e-10 * CM3, 0 * CM3, **ON), power, 1e-6)


@pytest.mark.usefixtures("any_physics")
def test_long_arrays_equal_short_ones_on_the_whole_domain():
    kelvin = log_uniform(np.random.default_rng(0), 1, 1.7e11, 400_000) * u.K
    nu = [[1e-200], [1e9], [1e19], [1e200]] * u.Hz
    values = brpack.absorption_coefficient(nu, kelvin, 1e-40 * CM3, **ON)
    few = brpack.absorption_coefficient(nu, kelvin[:300], 1e-40 * CM3, **ON)
    assert_close(values[:, :300], few, 1e-9)
    assert not np.isnan(values).any()


def test_the_warning_names_the_option_and_moves_with_it():
    with pytest.warns(brpack.PhysicalValidityWarning, match="electron_electron=True"):
        brpack.intensity(ENERGY, 60 * u.keV, 1 * EM)
    brpack.intensity(ENERGY, 300 * u.keV, 1 * EM, **ON)
    cluster = models.ClusterBremsstrahlung(temperature=300 * u.keV, **ON)
    cluster(ENERGY)
    cluster.temperature = 310 * u.keV
    with pytest.warns(brpack.PhysicalValidityWarning, match="above 300 keV, pairs"):
        cluster.energy_flux(1 * u.keV, 2 * u.keV)


def test_all_thermal_emission_has_the_option_and_it_is_off():
    everything = [getattr(brpack, name) for name in brpack.__all__ if name.islower()]
    everything += [getattr(models, name) for name in models.__all__]
    signatures = [inspect.signature(each).parameters for each in everything]
    thermal = [each for each in signatures if {"ions", "method"} <= each.keys()]
    assert len(thermal) == 21
    assert all(each["electron_electron"].default is False for each in thermal)
    with pytest.raises(TypeError, match="electron_electron must be True or False"):
        brpack.cooling_rate(KT, 1 * CM3, electron_electron="no")
