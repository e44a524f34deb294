"""Slabs and spheres, and what all columns share."""

import astropy.units as u
import mpmath
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from support import CM3, EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models

NU = np.geomspace(0.01, 1000, 11) * u.GHz
KELVIN, AWAY = 9000 * u.K, 2 * u.kpc
WIND = 1e-5 * u.Msun / u.yr, 200 * u.km / u.s, KELVIN, AWAY
COLUMNS = [
    models.FreeFreeSlab,
    models.FreeFreeScreen,
    models.FreeFreePatchyScreen,
    models.FreeFreeSource,
]


def fit(start, x, y, fitter=TRFLSQFitter):
    return fitter()(start, x, y, weights=100 / np.abs(y.value), maxiter=500)


@pytest.mark.parametrize("column", [1e-30, 1e-8, 1e3, 3e6, 1e9, 1e35])
def test_a_sphere_is_the_average_over_its_chords(column):
    point = column * EM, 1e4 * u.K
    depth = brpack.optical_depth(1 * u.GHz, *point[::-1]).value
    with mpmath.workdps(150):
        tau = mpmath.mpf(depth)
        ratio = (1 - 2 * (1 - (1 + tau) * mpmath.exp(-tau)) / tau**2) / -mpmath.expm1(
            -tau
        )
    sphere, slab = (
        models.FreeFreeSource(*point, geometry=g)(1 * u.GHz) for g in ("sphere", "slab")
    )
    assert_close(sphere / slab, float(ratio), 1e-12)


def test_derived_properties_of_a_source():
    density, radius, distance = 300 * CM3, 0.1 * u.pc, 2 * u.kpc
    area = np.pi * (radius / distance) ** 2 * u.sr
    source = models.FreeFreeSource(
        2 * radius * density**2, 9000 * u.K, area, geometry="sphere"
    )
    assert_close(source.electron_density(distance), density, 1e-13)
    assert_close(
        source.electron_density(distance, depth=8 * radius), density / 2, 1e-13
    )
    luminosity = (
        brpack.emissivity(1 * u.THz, 9000 * u.K, density) * 4 / 3 * np.pi * radius**3
    )
    assert_close(source(1 * u.THz), luminosity * u.sr / distance**2, 1e-7)

    column = [1e-6, 1e7, 1e25] * EM
    turnover = models.FreeFreeSource(column, ions="solar").turnover_frequency
    assert_close(
        brpack.optical_depth(turnover, 1e4 * u.K, column, ions="solar"), 1, 1e-10
    )
    assert models.FreeFreeSource(0 * EM).turnover_frequency == 0


def test_cmb_kelvin():
    nu = [30, 857, 5000] * u.GHz
    slab = models.FreeFreeSlab(output_unit=u.uK, kelvin="cmb")
    intensity = models.FreeFreeSlab()(nu)
    expected = intensity.to(u.uK, u.thermodynamic_temperature(nu, 2.7255 * u.K))
    assert_close(slab(nu), expected, 1e-12)
    start = models.FreeFreeSlab(10 * EM, kelvin="cmb", fixed={"temperature": True})
    assert_close(fit(start, nu, expected).emission_measure.quantity, 1e3 * EM, 1e-6)
    with pytest.raises(ValueError, match="Wien side"):
        slab(100 * u.THz)
    with pytest.raises(u.UnitsError, match="cannot be added"):
        slab + models.FreeFreeForeground()
    with pytest.raises(u.UnitsError, match="contradicts"):
        models.FreeFreeSlab(output_unit=u.def_unit("K_CMB", u.K))


@pytest.mark.parametrize("cls", COLUMNS)
def test_made_from_a_turnover(cls):
    turnover, options = [30, 3] * u.cm, {"ions": "solar", "redshift": 1.5}
    model = cls.from_turnover_frequency(turnover, KELVIN, name="mine", **options)
    observed = turnover.to(u.GHz, u.spectral())
    assert_close(model.turnover_frequency, observed, 1e-10)
    column = model.emission_measure.quantity
    assert_close(
        brpack.optical_depth(2.5 * observed, KELVIN, column, ions="solar"), 1, 1e-12
    )


@pytest.mark.parametrize("cls", COLUMNS)
def test_redshift(cls):
    near, far = cls(1e5 * EM), cls(1e5 * EM, redshift=3)
    assert far.param_names == near.param_names
    dimming = 1 if far.output_unit == u.one else 4**3
    assert_close(far(NU[2:]), near(4 * NU[2:]) / dimming, 1e-12)
    with pytest.raises(ValueError, match="redshift"):
        cls(redshift=-2)


def test_a_thick_source_far_away_looks_cooler():
    slab = models.FreeFreeSlab(1e9 * EM, KELVIN, redshift=2, output_unit=u.K)
    assert_close(slab(10 * u.MHz), KELVIN / 3, 1e-6)


def test_ionizing_photons_of_thick_sources_equal_those_from_a_thin_luminosity():
    inner, options = 10 * u.au, {"ions": "hii"}
    wind = models.FreeFreeWind(*WIND, clumping=4, mass_per_ion=1.2 * u.u, **options)
    n_e = 2 * WIND[0] / (4 * np.pi * inner**2 * WIND[1] * 1.2 * u.u)
    shell = models.FreeFreeEnvelope(n_e, inner, 1e9 * inner, 2, KELVIN, AWAY, **options)
    flat = models.FreeFreeEnvelope(n_e, inner, 5 * inner, 1.5, KELVIN, AWAY, **options)
    slab = models.FreeFreeSource(1e9 * EM, KELVIN, **options)
    for model, rate in [
        (shell, wind.ionizing_photon_rate(inner)),
        (shell, shell.ionizing_photon_rate()),
        (flat, flat.ionizing_photon_rate()),
        (slab, slab.ionizing_photon_rate(AWAY)),
    ]:
        luminosity = 4 * np.pi * AWAY**2 * model(100 * u.THz)
        with pytest.warns(brpack.PhysicalValidityWarning, match="Recombination"):
            thin = brpack.ionizing_photon_rate(
                100 * u.THz, KELVIN, luminosity, **options
            )
        assert_close(rate, thin, 1e-5)
