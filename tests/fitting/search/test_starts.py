"""The least of several minima is found, in a spectrum and in a pixel alike."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.modeling.models import ExponentialCutoffPowerLaw1D, Gaussian1D
from fit_problems import HELD, screen
from random_problems import FAMILIES, random_problems
from scipy.optimize import lsq_linear
from support import EM, assert_close

from brpack_astropy import models
from brpack_astropy.fitting import fit
from brpack_astropy.fitting._objective import objective
from brpack_astropy.fitting._search import blocks, least_squares

pytestmark = pytest.mark.filterwarnings("ignore::brpack_astropy.fitting.FitWarning")
slow = pytest.mark.slow
QUICK = [family for family in FAMILIES if family != "envelope"]


def is_flagged(result):
    return ~result.converged | result.degenerate | result.on_bound


def own_start(model, pixel):
    one = model.copy()
    for name in model.param_names:
        getattr(one, name).value = np.ravel(getattr(model, name).value).take(
            pixel, mode="wrap"
        )
    return one


@pytest.mark.parametrize(
    ("family", "points", "count"),
    [
        *((family, 15, 25) for family in QUICK),
        ("envelope", 10, 2),
        *(pytest.param(family, 12, 300, marks=slow) for family in QUICK),
        *(pytest.param(family, 1200, 3, marks=slow) for family in QUICK),
        pytest.param("core", 10_000, 5, marks=slow),
    ],
)
def test_a_fit_is_no_worse_than_the_truth(family, points, count):
    start, data, truth = random_problems(family, points, count)
    result = fit(start, *data, progress=False)
    is_miss = ~(result.chi2 <= truth)
    assert is_miss.mean() <= 0.01
    assert is_flagged(result)[is_miss].all()


@pytest.mark.parametrize("family", ["core", "absorbed core", "colliding winds"])
def test_a_pixel_gets_its_own_fit_in_blocks_of_any_size(family, monkeypatch):
    start, (nu, flux, error), _ = random_problems(family, 16, 6)
    flux[:3, 2] = np.nan * u.Jy  # which changes where its turnover is sought
    together = fit(start, nu, flux, error)
    for module in (blocks, objective):
        monkeypatch.setattr(module, "POINTS_PER_BLOCK", 16 * 7)
    for pixel in range(6):
        known = ~np.isnan(flux[:, pixel])
        spectrum = nu[known], flux[known, pixel], error[known, pixel]
        alone = fit(own_start(start, pixel), *spectrum)
        assert alone.chi2 == pytest.approx(together.chi2[pixel], rel=1e-7)
        assert alone.degenerate == together.degenerate[pixel]


def test_more_starts_are_never_worse():
    start, data, _ = random_problems("absorbed core", 12, 20)
    chi2 = [fit(start, *data, starts=n).chi2 for n in (1, 2, 5, 17, None, 130)]
    assert np.all(np.diff(chi2, axis=0) <= 1e-7 * chi2[-1])
    assert np.sum(chi2[0] > chi2[-1] + 1) > 5  # so one start is the user's alone


@custom_model
def peaked(x, lobes=1.0, core=1.0, peak=1.0):
    ghz = x.to_value(u.GHz)
    return (lobes * ghz**-0.7 + core * np.exp(-(np.log(ghz / peak) ** 2))) * u.Jy


@pytest.mark.parametrize(
    ("bounds", "starts"), [((0, None), None), ((0.01, 100), None), ((None, None), 200)]
)
def test_a_users_peak_is_found_by_scattered_starts(bounds, starts):
    nu = np.geomspace(0.1, 40, 20) * u.GHz
    flux, start = peaked(1, 0.3, 12)(nu), peaked(peak=0.3, bounds={"peak": bounds})
    assert fit(start, nu, flux, 0.01 * flux, starts=1).chi2 > 100
    result = fit(start, nu, flux, 0.01 * flux, starts=starts)
    assert_close(result.model.parameters, [1, 0.3, 12], 1e-6)


def test_a_line_stays_near_the_feature_that_it_starts_on():
    nu = np.linspace(1, 2, 200) * u.GHz
    continuum = models.Synchrotron(1 * u.Jy) * screen(1e6)

    def line(height, centre):
        return Gaussian1D(height * u.Jy, centre * u.GHz, 0.01 * u.GHz)

    flux = (continuum + line(0.3, 1.3) + line(0.5, 1.7))(nu)
    result = fit(continuum + line(0.1, 1.305), nu, flux, 0.01 * u.Jy)
    assert_close(result.values["mean_2"], 1.3 * u.GHz, 1e-3)


def test_a_temperature_is_scanned_if_the_depth_is_held():
    nu, held = np.geomspace(0.05, 30, 20) * u.GHz, {"emission_measure": True}

    def model(kelvin):
        gas = models.FreeFreeScreen(1e6 * EM, kelvin * u.K, fixed=held)
        return models.Synchrotron(1 * u.Jy) + models.Synchrotron(2 * u.Jy) * gas

    result = fit(model(1e9), nu, model(3000)(nu), 0.01 * model(3000)(nu))
    assert_close(result.values["temperature_2"], 3000 * u.K, 1e-6)


def test_an_amplitude_that_enters_as_a_power_has_its_own_error():
    nu, held = [5, 15, 45] * u.GHz, HELD | {"velocity": True, "distance": True}
    flux = models.FreeFreeWind(3e-5 * u.Msun / u.yr)(nu)
    start = models.FreeFreeWind(1e-14 * u.Msun / u.yr, fixed=held)
    result = fit(start, nu, flux, 0.01 * flux)
    rate, error = result.values["mass_loss_rate"], result.errors["mass_loss_rate"]
    assert_close(rate, 3e-5 * u.Msun / u.yr, 1e-12)
    assert_close(error / rate, 3 / 4 * 0.01 / np.sqrt(3), 1e-9)


@pytest.mark.parametrize("count", [1, 3, 8])
def test_bounded_amplitudes_are_exact(count):
    rng = np.random.default_rng(count)
    matrix = rng.normal(size=(count, 10, 200)) + 3 * rng.normal(size=(10, 200))
    target, high = 5 * rng.normal(size=(10, 200)), rng.choice([1, np.inf], (count, 1))
    found = least_squares.bounded_solution(
        *least_squares.triangularize(matrix, target), np.zeros((count, 1)), high
    )
    for k in range(200):
        right = lsq_linear(matrix[..., k].T, target[:, k], (0, high[:, 0]), "bvls").x
        np.testing.assert_allclose(found[:, k], right, atol=1e-9)


@pytest.mark.parametrize("start", [0.1, 40, 300])
def test_astropys_cut_off_is_scanned(start):
    def model(cutoff):
        return ExponentialCutoffPowerLaw1D(
            1 * u.Jy, 1 * u.GHz, 0.7, cutoff * u.GHz, fixed={"x_0": True}
        )

    nu = np.geomspace(0.3, 60, 30) * u.GHz
    result = fit(model(start), nu, model(10)(nu), 3 * u.percent)
    assert_close(result.values["x_cutoff"], 10 * u.GHz, 1e-7)
