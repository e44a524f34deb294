"""What is particular to each model."""

import astropy.units as u
import mpmath
import numpy as np
import pytest
from astropy.cosmology import Planck18
from astropy.modeling.fitting import LevMarLSQFitter, TRFLSQFitter
from astropy.modeling.models import Const1D, PowerLaw1D, RedshiftScaleFactor
from scipy import integrate
from support import CM3, EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models

RADIO = np.geomspace(0.05, 20, 20) * u.GHz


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


@pytest.mark.parametrize("screen_first", [True, False])
def test_absorbed_synchrotron_with_emission(screen_first):
    def build(factor):
        law = PowerLaw1D(factor * u.Jy, 1 * u.GHz, 0.7 * factor, fixed={"x_0": True})
        screen = models.FreeFreeScreen(2e4 * factor * EM, fixed={"temperature": True})
        return screen * law if screen_first else law * screen

    fitted = fit(build(2), RADIO.to(u.MHz), build(1)(RADIO).to(u.mJy))
    assert_close(fitted(RADIO), build(1)(RADIO), 1e-6)

    def with_glow(factor):
        glow = models.FreeFreeForeground(
            0.2 * factor * u.Jy, fixed={"temperature": True}
        )
        return build(factor) + glow

    fitted = fit(with_glow(1.5), RADIO.to(u.MHz), with_glow(1)(RADIO).to(u.mJy))
    assert_close(fitted.amplitude_2.quantity, 0.2 * u.Jy, 1e-5)


def test_no_scale_is_counted_twice_in_a_product():
    held = {"x_0": True, "alpha": True}
    law = PowerLaw1D(1 * u.Jy, 1 * u.GHz, 0.7, fixed=held)
    absorbed = law * models.FreeFreeScreen(fixed={"temperature": True})
    source = models.FreeFreeSource(fixed={"temperature": True, "solid_angle": True})
    calibrated = source * Const1D(90 * u.percent, fixed={"amplitude": True})
    for model in (absorbed, calibrated):
        y = model(RADIO).to(u.Unit(0.002 * u.Jy))
        assert_close(fit(model, RADIO, y)(RADIO), y, 1e-6)


def test_what_astropy_would_get_wrong_is_an_error():
    product = models.FreeFreeSlab() * Const1D(1e-6 * u.sr)
    with pytest.raises(u.UnitsError, match="other factor must be dimensionless"):
        fit(product, RADIO, product(RADIO).to(u.mJy))
    total = models.FreeFreeSource() + PowerLaw1D(1 * u.Jy, 1 * u.cm, 1)
    with pytest.raises(u.UnitsError):
        fit(total, RADIO.to(u.cm, u.spectral()), np.ones(20) * u.Jy)


def test_trial_steps_neither_warn_nor_leave_the_domain():
    x = np.geomspace(1, 30, 20) * u.keV
    hot = models.ClusterBremsstrahlung(
        0.01, 80 * u.keV, bounds={"temperature": (0, None)}
    )
    with pytest.warns(brpack.PhysicalValidityWarning) as caught:
        hot(x)
    assert caught[0].filename == __file__
    for fitter in (TRFLSQFitter, LevMarLSQFitter):
        fitted = fit(hot, x, models.ClusterBremsstrahlung(0.01, 40 * u.keV)(x), fitter)
        assert_close(fitted.temperature.quantity, 40 * u.keV, 1e-5)


def test_ion_density_follows_neutrality_until_it_is_set():
    model = models.FreeFreeEmissivity(n_e=4 * CM3, Z=2)
    model.n_e = 10 * CM3
    assert model.n_i.quantity == model.copy().n_i.quantity == 5 * CM3
    neutral = model(1 * u.GHz)
    model.n_i = 15 * CM3
    assert not model.n_i.tied
    assert_close(model(1 * u.GHz), 3 * neutral, 1e-13)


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
    with pytest.raises(ValueError, match="solid_angle is needed if, and only if"):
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


@pytest.mark.parametrize(
    ("low", "high"), [(1, 1.000001), (0.3, 0.31), (1e-9, 1e9), (2, 10), (300, 900)]
)
def test_cluster_bins_against_adaptive_quadrature(low, high):
    model = models.ClusterBremsstrahlung(0.02, 3 * u.keV, 0.4)
    for power, result in enumerate([model.photon_flux, model.energy_flux]):
        expected = integrate.quad(
            lambda s, power=power: (
                model(np.exp(s) * u.keV).value * np.exp(s * (1 + power))
            ),
            np.log(low),
            np.log(min(high, 1000)),
            epsabs=0,
            epsrel=1e-8,
            limit=200,
        )[0] * ([u.ph, u.keV][power] / (u.cm**2 * u.s))
        assert_close(result(low * u.keV, high * u.keV), expected, 1e-7)
        edges = ([high, low] * u.keV).to(u.AA, u.spectral())
        assert_close(result(*edges), expected, 1e-7)


def test_cluster_luminosity_and_redshift():
    measure = u.Quantity(2.0**10, u.kpc**3 / u.cm**6, dtype=np.float32)
    z, kT = np.array([0.05, 1.5]), 6 * u.keV
    model = models.ClusterBremsstrahlung.from_emission_measure(
        measure, kT, z, Planck18, ions="hii"
    )
    measure = measure.astype(float)
    assert_close(model.to_emission_measure(Planck18), measure, 1e-12)
    n_i = brpack.ion_preset("hii")[1] * CM3
    power = brpack.cooling_rate(kT, 1 * CM3, n_i) * measure / CM3**2
    everything = 1e-9 * u.keV, 1 * u.MeV
    assert_close(model.luminosity(*everything, Planck18), power, 1e-6)
    sphere = 4 * np.pi * Planck18.luminosity_distance(z) ** 2
    assert_close(model.energy_flux(*everything), power / sphere, 1e-6)
    observed = model.energy_flux(2 * u.keV / (1 + z), 10 * u.keV / (1 + z))
    assert_close(
        model.luminosity(2 * u.keV, 10 * u.keV, Planck18), observed * sphere, 1e-9
    )


def test_cluster_redshift_is_the_same_in_any_unit():
    near, far = (models.ClusterBremsstrahlung(redshift=z) for z in (0, 0.5))
    assert far.redshift.fixed
    x = [1, 5] * u.keV
    assert_close(
        far(x.to(u.AA, u.spectral())), (RedshiftScaleFactor(0.5) | near)(x), 1e-12
    )
    with pytest.raises(ValueError, match="must include charge 1"):
        models.ClusterBremsstrahlung(Z=2)
    with pytest.raises(ValueError, match="redshift"):
        near.to_emission_measure(Planck18)
