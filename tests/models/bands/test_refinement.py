"""Averages of spectra with features, against integrals that are told where they are."""

import math
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import RedshiftScaleFactor, Tabular1D
from astropy.utils.exceptions import AstropyUserWarning
from scipy.integrate import quad
from support import EM, assert_close, external, log_uniform

from brpack_astropy import models
from brpack_astropy._core.bandpass import Bandpass, Weighting
from brpack_astropy._core.refinement import refine, trapezoid_suffices

ROOTS, WEIGHTS = np.polynomial.legendre.leggauss(12)
FLAT = [90, 110] * u.GHz, [1, 1]


def true_average(nu, response, spectrum, breaks):
    breaks = np.clip(breaks, nu[0], nu[-1])
    edges = np.unique([*nu, *np.geomspace(nu[0], nu[-1], 100), *breaks])
    half = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half * (ROOTS + 1)
    weights = half * WEIGHTS * np.interp(nodes, nu, response)
    return np.sum(weights * spectrum(nodes)) / weights.sum()


def random_band(rng):
    rows, width = int(log_uniform(rng, 2, 2000, None)), log_uniform(rng, 0.02, 2, None)
    places = [np.linspace(0, 1, rows), np.sort([0, 1, *rng.random(rows - 2)])]
    response = [np.ones(rows), rng.random(rows), np.hanning(rows) + (rows < 3)]
    return 1e11 * (1 + width * places[rng.integers(2)]), response[rng.integers(3)]


def random_spectrum(rng, kind, low, high):
    """Return a function of Hz, and where it needs breaks."""
    at, index = rng.uniform(low, high), rng.uniform(-3, 4)
    size, span = log_uniform(rng, 1e-3, 100, None), at * np.log(high / low)
    if kind == "jump":
        return lambda nu: (nu / at) ** index * (1 + size * (nu > at)), [at]
    if kind == "cut-off":
        breaks = at * (1 + np.geomspace(1e-15, 1, 60))
        return lambda nu: np.sqrt(np.maximum(1 - (at / nu) ** 2, 0)), breaks
    if kind == "Wien":
        fall = (high - low) / (30 * size)
        return lambda nu: np.exp((low - nu) / fall), low + fall * np.arange(60)
    if kind == "box":
        half = span * log_uniform(rng, 1e-3, 0.1, None) / 2
        return lambda nu: 1 + size * (abs(nu - at) < half), [at - half, at + half]
    sigma = span * log_uniform(rng, 1e-4, 1e-2, None)
    height, breaks = size * span / sigma / 25, at + sigma * np.arange(-9, 10)
    return lambda nu: 1 + height * np.exp(-(((nu - at) / sigma) ** 2) / 2), breaks


@pytest.mark.parametrize(
    ("kind", "has_lines"),
    [(kind, True) for kind in ("jump", "cut-off", "Wien", "box", "line")]
    + [(kind, False) for kind in ("jump", "cut-off", "Wien")],
)
def test_random_problems(kind, has_lines):
    rng = np.random.default_rng(len(kind) + has_lines)
    for _ in range(40):
        nu, response = random_band(rng)
        spectrum, breaks = random_spectrum(rng, kind, nu[0], nu[-1])
        expected = true_average(nu, response, spectrum, breaks)
        given = Bandpass.read(nu * u.Hz, response)
        band, is_accurate, means = refine(
            given, lambda x, f=spectrum: f(x)[:, None], has_lines=has_lines
        )
        assert is_accurate
        assert_close(band.weights @ spectrum(band.nu), expected, 1e-4)
        assert_close(means[0], expected, 1e-4)
        values = spectrum(given.nu)
        error = abs(given.weights @ values / expected - 1)
        assert band is given or error > 5e-5
        with np.errstate(all="ignore"):
            suffices = trapezoid_suffices(given, values[:, None], Weighting())
        assert has_lines or not suffices or error < 1e-4


def test_a_refined_band_is_refined_only_if_it_must_be():
    def steps(*ghz):
        return lambda nu: 1.0 * (nu[:, None] > 1e9 * np.array(ghz))

    first = refine(Bandpass.read(*FLAT), steps(95.1)).band
    assert refine(first, steps(95.1)).band is first
    second = refine(first, steps(107.3)).band
    assert_close(second.weights @ steps(95.1, 107.3)(second.nu), [0.745, 0.135], 1e-4)


@pytest.mark.parametrize("rows", [2, 300])
def test_a_nebula_whose_edge_is_hidden(rows):
    gas, band = (
        (1e6 * EM, 1e4 * u.K),
        (np.linspace(2.45, 2.87, rows) * u.um, [1] * rows),
    )
    nebula = models.NebularContinuum(*gas)
    expected = models.band_average(nebula, band[0][[0, -1]] / 7, [1, 1])
    for model in (RedshiftScaleFactor(6).inverse | nebula, lambda x: nebula(x / 7)):
        assert_close(models.band_average(model, *band), expected, 1e-4)


def test_the_cut_off_at_the_plasma_frequency():
    gas = models.FreeFreeEmissivity(n_e=1e8 * u.cm**-3, dispersion=True)
    lowest = 89.786628  # MHz
    area = quad(lambda mhz: gas(mhz * u.MHz).value, lowest, 120, epsabs=0)[0]
    average = models.band_average(gas, [60, 120] * u.MHz, [1, 1])
    assert_close(average.value, area / 60, 1e-4)


def test_a_narrow_bump_of_our_own():
    model = models.SpinningDust(1e3 * u.Jy, 97 * u.GHz, 1e-4)
    model += models.Synchrotron(1 * u.Jy, 0)
    expected = 1 + 1e3 * np.sqrt(2 * np.pi) * 97e-4 / 20
    assert_close(models.band_average(model, *FLAT), expected * u.Jy, 1e-4)


def test_a_line_in_a_measured_band_in_another_unit():
    ghz, response = np.loadtxt(external("observed/planck_hfi/planck_hfi_100.txt")).T

    def line(ghz):
        return np.exp(-(((ghz - 115.27) / 0.02) ** 2) / 2)

    breaks = 115.27 + 0.02 * np.arange(-9, 10)
    power = true_average(ghz, response, lambda x: x**2 * line(x), breaks)
    average = models.band_average(
        lambda x: line(x.to_value(u.GHz)) * u.K, ghz * u.GHz, response
    )
    assert_close(
        average.value, power / true_average(ghz, response, np.square, []), 1e-4
    )


def test_a_line_that_only_the_rows_resolve():
    ghz = np.array([90, *np.linspace(99.9999, 100.0001, 41), 110])

    def line(x):
        return (1 + 1e6 * np.exp(-(((x.to_value(u.GHz) - 100) / 1e-5) ** 2))) * u.Jy

    average = models.band_average(line, ghz * u.GHz, np.ones(43))
    assert_close(average, (1 + np.sqrt(np.pi) / 2) * u.Jy, 1e-4)


def test_a_function_of_one_number():
    def step(x):
        return (math.sqrt(2) if x > 103.3 * u.GHz else 0) * u.Jy

    assert_close(models.band_average(step, *FLAT), 0.335 * math.sqrt(2) * u.Jy, 1e-4)


def test_a_function_that_misreads_an_array():
    def total(x):
        return np.sum(x / (100 * u.GHz)) * u.Jy

    assert_close(models.band_average(total, *FLAT), 1 * u.Jy, 1e-12)


def test_a_map_whose_pixels_have_their_own_edges():
    edges = np.random.default_rng(0).uniform(90, 110, (10, 20))
    edges[0, 0] = np.nan

    def steps(x):
        return np.heaviside(x.to_value(u.GHz) - edges, 0) * u.Jy

    tracemalloc.start()
    average = models.band_average(steps, *FLAT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    np.testing.assert_allclose(average.value, (110 - edges) / 20, rtol=1e-4)


def test_a_smooth_pixel_does_not_depend_on_the_others():
    def spectra(x, edge):
        return (x.to_value(u.GHz) > edge) * x.to_value(u.GHz) ** 2 * u.Jy

    band = np.linspace(90, 110, 30) * u.GHz, np.ones(30)
    alone = models.band_average(lambda x: spectra(x, 0), *band)
    both = models.band_average(lambda x: spectra(x, np.array([0, 101])), *band)
    assert_close(both[0], alone, 1e-13)


def test_a_pole_at_zero_frequency():
    band = [0, 1] * u.GHz, [1, 1]
    average = models.band_average(models.Synchrotron(1 * u.Jy, -0.8), *band)
    assert_close(average, 5 * u.Jy, 1e-4)
    for index in (-1, -1.2):  # whose integrals diverge
        with pytest.warns(AstropyUserWarning, match="may be wrong"):
            models.band_average(models.Synchrotron(1 * u.Jy, index), *band)


@pytest.mark.parametrize("power", [0.3, 0.7])
def test_a_pole_within_the_band_that_has_an_integral(power):
    def pole(x):
        return abs(x.to_value(u.GHz) - 101.01) ** -power * u.Jy

    area = (11.01 ** (1 - power) + 8.99 ** (1 - power)) / (1 - power)
    assert_close(models.band_average(pole, *FLAT), area / 20 * u.Jy, 1e-4)


@pytest.mark.parametrize(
    "model",
    [
        lambda x: np.sin(x.to_value(u.Hz)) ** 2 * u.Jy,
        lambda x: u.Jy / abs(x.to_value(u.GHz) - 101.01),
        lambda x: np.sqrt(x.to_value(u.GHz) - 90.1) * u.Jy,
        Tabular1D([90.1, 110] * u.GHz, [1, 1] * u.Jy),
    ],
    ids=["noise", "pole", "NaN", "table"],
)
def test_what_cannot_be_integrated_warns(model):
    with pytest.warns(AstropyUserWarning, match="may be wrong"):
        assert np.isfinite(models.band_average(model, *FLAT))


def test_a_table_that_ends_with_the_band():
    table = Tabular1D([2, 3] * u.um, [1, 1] * u.Jy)
    average = models.band_average(table, [1, 2, 2, 3] * u.um, [0, 0, 1, 1])
    assert_close(average, 1 * u.Jy, 1e-12)
