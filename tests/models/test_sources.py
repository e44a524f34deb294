"""Winds, envelopes, patchy screens, redshifts and the other components."""

from itertools import pairwise

import astropy.units as u
import mpmath
import numpy as np
import pytest
from scipy import integrate
from support import CM3, EM, assert_close, named_kelvins, planck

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


def area_by_quadrature(depth, outer, index):
    def column(b):
        ends = (np.arccosh(max(radius / b, 1)) for radius in (1, outer))
        path = integrate.quad(
            lambda t: (b * np.cosh(t)) ** (1 - 2 * index), *ends, epsabs=0, epsrel=1e-10
        )
        return 2 * path[0]

    def ring(log_b):
        b = np.exp(log_b)
        return -2 * np.pi * b * b * np.expm1(-depth * column(b))

    options = {"epsabs": 0, "epsrel": 1e-8, "limit": 200}
    return sum(
        integrate.quad(ring, *ends, **options)[0]
        for ends in pairwise(
            [-12, 0, *np.log(outer) * np.array([0.9, 0.999, 0.99999, 1])]
        )
    )


@pytest.mark.usefixtures("any_physics")
@pytest.mark.parametrize("depth", [1e-9, 0.3, 300, 1e9])
@pytest.mark.parametrize(
    ("outer", "index"), [(1.01, 0), (3, -2), (30, 0.5), (1e3, 1.5), (1e5, 2), (50, 6)]
)
def test_envelope_against_adaptive_quadrature(depth, outer, index):
    nu, inner = 5 * u.GHz, 100 * u.au
    per_density = brpack.absorption_coefficient(nu, KELVIN, 1 * CM3) * inner
    n_e = np.sqrt(depth / per_density.to_value(u.one)) * CM3
    model = models.FreeFreeEnvelope(n_e, inner, outer * inner, index, KELVIN, AWAY)
    area = area_by_quadrature(depth, outer, index) * (inner / AWAY) ** 2 * u.sr
    assert_close(model(nu), area * planck(nu, KELVIN), 1e-6)


@pytest.mark.parametrize("inner", [0, 1e-6])
def test_a_uniform_envelope_is_the_sphere(inner):
    radius, n_e = 0.1 * u.pc, 3000 * CM3
    full = models.FreeFreeEnvelope(n_e, inner * radius, radius, 0, KELVIN, AWAY)
    area = np.pi * (radius / AWAY) ** 2 * u.sr
    sphere = models.FreeFreeSource(2 * radius * n_e**2, KELVIN, area, geometry="sphere")
    assert_close(full(NU), sphere(NU), 1e-6)
    assert_close(full.ionizing_photon_rate(), sphere.ionizing_photon_rate(AWAY), 1e-9)


@pytest.mark.parametrize("index", [2, 2.5, 4])
def test_the_index_between_an_envelopes_breaks(index):
    model = models.FreeFreeEnvelope(1e13 * CM3, 1 * u.au, 1e9 * u.au, index)
    expected = (2 * index - 3.1) / (index - 0.5)
    assert index_of(model, 5 * u.GHz) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("name", ["outer_radius", "density_index", "n_e"])
def test_an_envelope_is_smooth_in_its_parameters(name):
    step, start = 2e-3, models.FreeFreeEnvelope()
    values = np.exp(np.arange(-0.7, 0.7, step)) * u.Quantity(getattr(start, name))
    flux = models.FreeFreeEnvelope(**{name: values})([[0.01], [5]] * u.GHz)
    assert np.abs(np.diff(np.log(flux.value), 6)).max() < 1e-7


def test_the_radii_of_an_envelope_must_be_in_order():
    with pytest.raises(ValueError, match="inner_radius must not exceed outer_radius"):
        models.FreeFreeEnvelope(inner_radius=1 * u.pc)
    model = models.FreeFreeEnvelope()
    model.inner_radius = model.outer_radius.quantity
    assert model(1 * u.GHz) == 0
    model.outer_radius = 1 * u.au
    with pytest.raises(ValueError, match="inner_radius must not exceed outer_radius"):
        model(1 * u.GHz)


@pytest.mark.parametrize("index", [-0.999, -0.5, 0, 2.5, 80, 1e6])
def test_patchy_screen_at_any_depth(index):
    wanted = np.array([0, 1e-300, 1e-12, 1e-3, 0.999, 1.001, 30, 81, 500, 1e8, 1e200])
    column = wanted * EM / brpack.optical_depth(1 * u.GHz, KELVIN, 1 * EM)
    depths = brpack.optical_depth(1 * u.GHz, KELVIN, column).value
    with mpmath.workdps(40):
        a = mpmath.mpf(index) + 1
        expected = [
            mpmath.hyp1f1(a, a + 1, -depth)
            if depth < 1e7
            else mpmath.gamma(a + 1) / mpmath.mpf(depth) ** a
            for depth in depths
        ]
    values = models.FreeFreePatchyScreen(column, KELVIN, index)(1 * u.GHz)
    assert_close(values, np.array(expected, dtype=float), 1e-11)


def test_the_limits_of_a_patchy_screen():
    depth = brpack.optical_depth(NU[3:], KELVIN, 1e6 * EM)
    mixed, uniform = (
        models.FreeFreePatchyScreen(1e6 * EM, KELVIN, p) for p in (0, 1e12)
    )
    assert_close(mixed(NU[3:]), -np.expm1(-depth) / depth, 1e-12)
    assert_close(uniform(NU[3:]), np.exp(-depth), 1e-10)
    with pytest.raises(ValueError, match="index must be finite and above -1"):
        models.FreeFreePatchyScreen(index=-1)


COLUMNS = [
    models.FreeFreeSlab,
    models.FreeFreeScreen,
    models.FreeFreePatchyScreen,
    models.FreeFreeSource,
]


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
        thin = brpack.ionizing_photon_rate(100 * u.THz, KELVIN, luminosity, **options)
        assert_close(rate, thin, 1e-5)


COMPONENTS = [models.Synchrotron, models.ThermalDust, models.SpinningDust]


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


def test_an_envelope_without_a_cavity_is_uniform():
    with pytest.raises(ValueError, match="zero only with a density_index of zero"):
        models.FreeFreeEnvelope(inner_radius=0 * u.au)


def test_an_envelope_warns_below_the_plasma_frequency_of_its_surface():
    models.FreeFreeEnvelope(1e12 * CM3, 1 * u.au, 1e3 * u.au, 2)(1 * u.GHz)
    with pytest.warns(brpack.PhysicalValidityWarning, match="plasma frequency"):
        models.FreeFreeEnvelope(1e12 * CM3, 1 * u.au, 1e3 * u.au, 0)(1 * u.GHz)
