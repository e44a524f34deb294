import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import trapezoid
from support import REST_ENERGY, ROOT, assert_close, external, run_python

from brpack_astropy import theory
from brpack_astropy.tables import _build, _check, _electron_electron, _grid, _storage
from brpack_astropy.tables._electron_electron import log_rate, log_total

ALPHA = 7.2973525643e-3
REST_HERTZ = REST_ENERGY.to_value(u.Hz, u.spectral())
REST_KELVIN = (REST_ENERGY / const.k_B).to_value(u.K)
UNIT = ALPHA * 3 / (8 * np.pi) * (const.sigma_T * const.c).cgs.value  # c alpha r_e^2
COLDEST, HOTTEST = 0.99 / REST_KELVIN, 30.3


def rate(x, theta):
    return np.exp(log_rate(np.log(x * theta * REST_HERTZ), np.log(theta * REST_KELVIN)))


def test_every_reference_rate():
    rows = np.genfromtxt(ROOT / "data/ee_thermal.csv", delimiter=",", names=True)
    assert_close(rate(rows["x"], rows["theta"]), rows["rate"], 1e-4)


def test_fit_of_nozawa():
    """Nozawa et al. (2009)."""
    path = external("published/nozawa2009_ee.csv")
    keV, x, expected = np.loadtxt(path, delimiter=",", skiprows=1).T
    assert_close(rate(x, keV / REST_ENERGY.value), expected, 6e-3)


@pytest.mark.parametrize("x", [1e-200, 1e-3, 1.0, 300.0])
@pytest.mark.parametrize("theta", [COLDEST, 2e-9])
def test_newtonian_average_of_the_slow_limit(x, theta):
    """A pair has the energy p^2 = s theta, and the relative speed 2 p."""

    def integrand(log_left):
        left = np.exp(log_left)  # s - x
        s = x + left
        phi = theory.electron_electron_spectrum(np.sqrt(s * theta), x / s)
        return s * left * np.exp(-left) * phi

    log_left = np.arange(-9, 5.2, 0.05)
    expected = 2 * np.sqrt(theta / np.pi) * trapezoid(integrand(log_left), log_left)
    assert_close(rate(x, theta), UNIT * expected, 1e-5)


def test_ultrarelativistic_averages_of_the_fast_limit():
    """Phi falls by 32/3 per e-fold, and its integral is 8 E (ln(4 E^2) - 1/3)."""
    theta = 30.0
    slope = rate(1e-20, theta) - rate(np.e * 1e-20, theta)
    assert_close(slope, UNIT * 16 / 3, 2e-3)
    total = 24 * (np.log(2 * theta) + 5 / 4 - np.euler_gamma)
    assert_close(np.exp(log_total(np.log(theta * REST_KELVIN))), UNIT * total, 2e-3)


@pytest.mark.parametrize("theta", [COLDEST, 1e-3, HOTTEST])
def test_continuation_beyond_the_ends_is_the_average_there(theta):
    x = np.array([1e-250, 1e-25, 1e24, 1e70])
    expected = _electron_electron.log_thermal_average(
        _electron_electron.pair_spectrum(), np.log(x * theta), np.log(theta)
    )
    assert_close(rate(x, theta), np.exp(expected), 1e-5)


def test_every_frequency_gives_a_finite_value():
    frequency = [5e-324, 1e-100, 1.0, 1e100, np.finfo(float).max]
    kelvin = np.array([[COLDEST], [HOTTEST]]) * REST_KELVIN
    assert np.isfinite(log_rate(np.log(frequency), np.log(kelvin))).all()


@pytest.mark.parametrize("kelvin", [1.0, 1e7, 1e11])
def test_value_and_slope_are_continuous_across_every_knot_and_end(kelvin):
    step = 0.002
    values = log_rate(np.arange(-20, 90, step), np.log(kelvin))
    # A step of 1e-7, or a kink of 1e-4, would show in the third difference.
    assert np.abs(np.diff(values, 3)).max() < 20 * step**3


def test_value_and_slope_are_continuous_in_temperature():
    step = 0.002
    log_kelvin = np.arange(0, 25.9, step)
    spectral = log_rate(np.log([[1e-9], [1e9], [1e20], [1e40]]), log_kelvin)
    for values in (spectral, log_total(log_kelvin)):
        assert np.abs(np.diff(values, 3)).max() < 20 * step**3


@pytest.mark.parametrize("theta", np.geomspace(COLDEST, HOTTEST, 9))
def test_total_is_the_integral_of_the_spectrum(theta):
    x = np.exp(np.arange(-40, 5, 0.013))
    expected = trapezoid(x * np.exp(-x) * rate(x, theta), np.log(x))
    assert_close(np.exp(log_total(np.log(theta * REST_KELVIN))), expected, 1e-6)


@np.errstate(invalid="ignore")  # as the unit-aware functions have it
def test_shapes_nan_and_empty_input():
    log_nu, log_kelvin = np.array([-30, 40, np.nan, 99]), np.array([[18], [np.nan]])
    values = log_rate(log_nu, log_kelvin)
    assert np.array_equal(np.isnan(values), np.isnan(log_nu + log_kelvin))
    alone = [log_rate(each, np.float64(18)) for each in log_nu]
    np.testing.assert_allclose(values[0], alone, rtol=1e-13)
    assert np.array_equal(np.isnan(log_total(log_kelvin)), [[False], [True]])
    empty = np.empty((0, 1))
    assert log_rate(empty, log_kelvin[0]).shape == log_total(empty).shape == (0, 1)
    assert log_rate(log_nu, empty).shape == (0, 4)


def test_nothing_is_loaded_before_the_first_call():
    printed = run_python(
        "import sys, numpy\n"
        "opened = []\n"
        "sys.addaudithook(lambda e, a: e == 'open' and opened.append(str(a[0])))\n"
        "from brpack_astropy.tables._electron_electron import log_rate, log_total\n"
        "print(any(name.endswith('.npz') for name in opened))\n"
        "log_rate(numpy.float64(40), numpy.float64(18)), log_total(numpy.float64(18))\n"
        "print(any(name.endswith('.npz') for name in opened))\n"
        "print('scipy.special' in sys.modules)"
    )
    assert printed.split() == ["False", "True", "False"]


def test_the_check_notices_a_wrong_rate(monkeypatch):
    monkeypatch.setattr(_check, "METHODS", {})
    assert _check.check(2, seed=1)
    monkeypatch.setattr(_electron_electron, "_UNIT_OF_RATE", 1.001 * UNIT)
    assert not _check.check(2, seed=1)


def test_the_check_reaches_the_electrons_of_the_coldest_and_hottest_gas(monkeypatch):
    monkeypatch.setattr(_check, "born_spectrum", lambda pair: 1.0)  # which is slow
    _, where = _check.compare_pair(np.random.default_rng(0), 300)
    assert where["t_f"].min() < COLDEST / 10
    assert where["t_f"].max() > HOTTEST * 10


def test_the_rate_is_built_from_the_spectrum_in_the_output(tmp_path, monkeypatch):
    doubled = _storage.PAIR_SPECTRUM.read(0) + np.log(2)
    _storage.PAIR_SPECTRUM.archive.write(tmp_path, doubled[None])
    monkeypatch.setattr(_build, "TEMPERATURE", _grid.Axis(*[_grid.TEMPERATURE.low] * 2))
    _build.build_pair_rate(tmp_path)
    built = _storage.PAIR_RATE.read(0, tmp_path)
    packaged = _storage.PAIR_RATE.read(0)[: len(built)]
    np.testing.assert_allclose(built, packaged + np.log(2), rtol=0, atol=1e-8)
