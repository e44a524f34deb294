"""The shortcuts for long arrays change neither a value nor the range of float64."""

import astropy.units as u
import numpy as np
import pytest
from support import CM3, EM, assert_close, log_uniform

import brpack_astropy as brpack

pytestmark = pytest.mark.usefixtures("any_physics")

RNG = np.random.default_rng(13)
COUNT = 150_000
BANDS = [[1.4], [30], [857]] * u.GHz


def assert_as_one_by_one(function, *arguments, rtol=1e-9, **options):
    whole = function(*arguments, **options)
    for place in RNG.integers(whole.size, size=25):
        one = (
            np.broadcast_to(a, whole.shape, subok=True).flat[place] for a in arguments
        )
        assert_close(whole.flat[place], function(*one, **options), rtol)


@pytest.mark.parametrize("deepest", [1e-300, 1e-9, 1e-4, 0.0149, 0.02, 1e3])
def test_a_thin_sky_keeps_every_digit(deepest):
    point = 30 * u.GHz, 7000 * u.K
    column = (
        RNG.uniform(0.5, 1, 5000) * deepest * EM / brpack.optical_depth(*point, 1 * EM)
    )
    values = brpack.brightness_temperature(*point, column)
    thick = brpack.brightness_temperature(*point, 1e30 * EM)
    assert_close(
        values, thick * -np.expm1(-brpack.optical_depth(*point, column)), 3e-15
    )


@pytest.mark.parametrize("coolest", [2800, 1e5, 1e9])
def test_a_thick_sky_keeps_every_digit(coolest):
    kelvin = RNG.uniform(1, 1.2, 5000) * coolest * u.K
    function = brpack.brightness_temperature
    assert_as_one_by_one(function, 857 * u.GHz, kelvin, 1e40 * EM, rtol=3e-15)


@pytest.mark.parametrize("kelvin", [7000, RNG.uniform(5e3, 1e4, COUNT)])
def test_skies(kelvin):
    column = RNG.lognormal(2, 3, COUNT) * EM
    assert_as_one_by_one(brpack.brightness_temperature, BANDS, kelvin * u.K, column)


@pytest.mark.parametrize(
    ("n_i", "options"), [(3, {}), (0, {"electron_electron": True})]
)
def test_cooling_on_the_whole_domain(n_i, options):
    kelvin = log_uniform(RNG, 1, 1.7e11, 2 * COUNT) * u.K
    assert_as_one_by_one(brpack.cooling_rate, kelvin, 2 * CM3, n_i * CM3, **options)


@pytest.mark.parametrize(
    ("hertz", "n_e", "n_i"),
    [
        (1e9, 1e-290, 1e300),
        (1e9, 1e300, 1e-290),
        (1.55e17, 1e150, 1e150),
        (1e-200, 1e-190, 1e-190),
    ],
)
def test_only_the_result_need_be_in_range(hertz, n_e, n_i):
    n_e = n_e * RNG.uniform(1, 2, 3000) * CM3
    gas = 1e4 * u.K, n_e, n_i * CM3
    for function in (brpack.emissivity, brpack.absorption_coefficient):
        assert_as_one_by_one(function, hertz * u.Hz, *gas)
    assert_as_one_by_one(brpack.cooling_rate, *gas)
    assert np.all(brpack.absorption_coefficient(1e-200 * u.Hz, gas[0], 0 * n_e) == 0)


def test_a_few_charges_need_no_stack_of_splines(monkeypatch):
    monkeypatch.delattr(brpack.tables._family, "_stack")
    kelvin, Z = (
        RNG.uniform(5e3, 1e6, COUNT) * u.K,
        RNG.choice([1, 2, 7.5], COUNT) * u.one,
    )
    assert_as_one_by_one(brpack.gaunt_factor, BANDS, kelvin, Z)
    assert_as_one_by_one(brpack.total_gaunt_factor, kelvin, Z)
    assert_as_one_by_one(
        brpack.gaunt_factor, 1 * u.GHz, kelvin, [[1], [2], [8]] * u.one
    )
    assert np.isnan(brpack.gaunt_factor(1 * u.GHz, 1e4 * u.K, [1, np.nan, 2])[1])


def test_a_steep_function_is_not_interpolated():
    kelvin = RNG.uniform(1, 30, COUNT) * u.K
    for function in (brpack.emissivity, brpack.absorption_coefficient):
        point = 1 * u.GHz, kelvin, 1 * CM3, 0 * CM3
        assert_as_one_by_one(function, *point, electron_electron=True)
