"""The search needs no declarations: a user's model is fitted as well as one of ours."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.modeling.models import (
    BrokenPowerLaw1D,
    Const1D,
    Gaussian1D,
    Lorentz1D,
    PowerLaw1D,
    Scale,
)
from fit_problems import HELD, screen
from search_problems import OURS, PROBLEMS, USERS, search_problem
from support import CM3, EM, assert_close, log_uniform

from brpack_astropy import models
from brpack_astropy.fitting import fit

pytestmark = pytest.mark.filterwarnings("ignore::brpack_astropy.fitting.FitWarning")


@pytest.mark.parametrize("pixels", [60, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("terms", [OURS, USERS], ids=["ours", "users"])
@pytest.mark.parametrize("noise", [0.1, 0.01])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.usefixtures("any_physics")
def test_few_pixels_end_above_their_true_model(name, noise, terms, pixels):
    arguments, truth = search_problem(name, terms, noise, pixels, seed=1)
    misses = np.sum(~(fit(*arguments, progress=False).chi2 <= truth + 0.5))
    assert misses <= max(0.005 * pixels, 1)


@pytest.mark.parametrize("points", [15, 40, 1500])
def test_a_users_peak_is_found_anywhere_in_the_data(points):
    rng, nu = np.random.default_rng(points), np.geomspace(0.05, 3000, points) * u.GHz
    peak = log_uniform(rng, 0.2, 800, 3000 // points)
    truth = (OURS.law(1, -0.7) + USERS.bump(peak**-0.7, peak, 0.6))(nu[:, None])
    pulls = rng.normal(size=truth.shape)
    start = OURS.law(1, -0.8) + USERS.bump()
    result = fit(start, nu, truth * (1 + 0.05 * pulls), 0.05 * truth)
    assert np.mean(result.chi2 > np.sum(pulls**2, axis=0) + 0.5) <= 0.005
    assert np.mean(result.values["width_1"] > 0) > 0.95


def test_a_plasma_cut_off_is_found_from_the_defaults():
    nu = np.geomspace(0.5, 5, 12) * u.GHz
    data = models.FreeFreeEmissivity(1e6 * u.K, 1e10 * CM3, dispersion=True)(nu)
    result = fit(models.FreeFreeEmissivity(dispersion=True), nu, data, data.max() / 100)
    assert_close(result.values["n_e"], 1e10 * CM3, 1e-5)


def test_a_term_that_its_start_hides_is_found():
    nu = np.geomspace(0.1, 40, 20) * u.GHz
    flux = (OURS.law(1, -0.9) + OURS.law(2, -0.5) * screen(2e7))(nu)
    result = fit(OURS.law(1, -1) + OURS.law(1, -1) * screen(1e14), nu, flux, flux / 100)
    assert result.chi2 < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_freeing_a_redshift_never_ends_above_holding_it(seed):
    rng, x = np.random.default_rng(seed), np.linspace(2.0, 3.6, 60) * u.um
    kelvin, noise = rng.uniform(6e3, 2e4) * u.K, rng.choice([0.03, 0.1])
    flux = models.NebularContinuum(1e6 * EM, kelvin, redshift=6)(x)
    arguments = x, flux * rng.normal(1, noise, x.size), noise * flux
    nebula = models.NebularContinuum(1e6 * EM, fixed={"solid_angle": True})
    free = fit(Scale(1 / 7) | nebula, *arguments)
    held = fit(Scale(1 / 7, fixed={"factor": True}) | nebula, *arguments)
    is_flagged = free.degenerate or not free.converged
    assert free.chi2 < held.chi2 + 1e-3 or is_flagged


@custom_model
def redshifted_line(x, height=1.0, z=0.0, width=1.0):
    return height * np.exp(-0.5 * ((x / (1 + z) - 100) / width) ** 2)


@custom_model
def line_in_logarithms(x, height=1.0, centre=1.0, width=1.0):
    return height * np.exp(-0.5 * (np.log(x / centre) * 100 / width) ** 2)


@custom_model
def absorption(x, level=1.0, depth=0.1, centre=1.0, width=1.0):
    return level * (1 - depth * np.exp(-0.5 * ((x - centre) / width) ** 2))


@pytest.mark.parametrize(
    ("x", "line"),
    [
        (np.linspace(-40, 60, 200), lambda h, at: Gaussian1D(h, at - 100, 3)),
        (np.linspace(1, 100, 100), lambda h, at: Lorentz1D(h, at - 80, 5)),
        (np.linspace(80, 160, 200), lambda h, at: redshifted_line(h, at / 100 - 1, 2)),
        (np.linspace(80, 160, 200), lambda h, at: line_in_logarithms(h, at, 1)),
        (np.linspace(80, 160, 200), lambda h, at: absorption(1, h / 4, at, 2)),
    ],
)
def test_a_line_stays_where_its_user_put_it(x, line):
    start = line(1, 100)
    if "level" not in start.param_names:
        start = start + Const1D(0)
    data = line(1, 100.3)(x) + line(2, 140)(x)
    result = fit(start, x, data, 0.01)
    assert result.chi2 == fit(start, x, data, 0.01, starts=1).chi2
    assert result.chi2 > 1.5 * fit(line(2, 140) + Const1D(0), x, data, 0.01).chi2


def test_a_line_is_sought_between_its_bounds():
    x = np.linspace(0, 100, 1000)
    centres = np.random.default_rng(0).uniform(5, 95, 30)
    data = Gaussian1D(1, centres, 1)(x[:, None])
    result = fit(Gaussian1D(1, 50, 1, bounds={"mean": (0, 100)}), x, data, 0.1)
    assert_close(result.values["mean"], centres, 1e-6)


@pytest.mark.parametrize("terms", [OURS, USERS], ids=["ours", "users"])
@pytest.mark.parametrize("seed", range(6))
def test_a_shared_turnover_among_pixels_with_their_own_indices(seed, terms):
    rng, nu = np.random.default_rng(seed), np.geomspace(0.05, 20, 9) * u.GHz
    pixels = 6 * 10 ** (seed % 3)
    laws = terms.law(rng.uniform(1, 3, pixels), rng.uniform(-1, -0.4, pixels))
    truth = (laws * terms.screen(log_uniform(rng, 1e4, 3e7, None)))(nu[:, None])
    error, pulls = 0.03 * truth + 3 * u.mJy, rng.normal(size=truth.shape)
    start = terms.law(1, -0.8) * terms.screen(1e3)
    shared = [
        name for name in ("emission_measure_1", "column_1") if hasattr(start, name)
    ]
    result = fit(start, nu, truth + error * pulls, error, shared=shared)
    assert result.chi2.sum() < np.sum(pulls**2)


def test_a_shared_error_beside_a_bound_is_that_of_a_plain_fit():
    nu = np.geomspace(1, 30, 8) * u.GHz
    model = OURS.law(1, -0.8) + models.FreeFreeForeground(1 * u.mJy, fixed=HELD)
    model.amplitude_1.min = 0
    data = (OURS.law(1, -0.8)(nu) - 0.2 * u.mJy)[:, None] * np.ones(2)
    each = fit(model, nu, data, 3 * u.percent)
    shared = fit(model, nu, data, 3 * u.percent, shared={"index_0": [0, 1]})
    assert each.on_bound.all()
    assert_close(shared.covariance, each.covariance, 1e-3)


@pytest.mark.parametrize("start", [(1e-3, 1, 1), (1e-9, 0, 0), (1e4, 0, 0)])
def test_a_break_is_found_from_equal_indices_and_outside_the_data(start):
    x = np.geomspace(0.1, 50, 25)
    data = BrokenPowerLaw1D(1, 3, -0.5, 1.5)(x)
    result = fit(BrokenPowerLaw1D(1, *start), x, data, 0.04 * data)
    assert np.allclose(result.model.parameters, [1, 3, -0.5, 1.5], rtol=1e-4)


def test_a_minimum_with_its_break_on_a_data_point_has_converged():
    x = np.geomspace(1, 100, 11)
    data = BrokenPowerLaw1D(1, 10, 0, 2)(x) * np.where(np.arange(11) == 5, 1.3, 1)
    result = fit(BrokenPowerLaw1D(1, 7, 1, 1), x, data, 0.05 * data)
    held = BrokenPowerLaw1D(1, 10, 0, 2, fixed={"x_break": True})
    assert result.converged
    assert result.chi2 == pytest.approx(fit(held, x, data, 0.05 * data).chi2, abs=1e-3)


@pytest.mark.parametrize("starts", [1, None])
@pytest.mark.parametrize("width", [0.2, 0.6, 1.0])
def test_a_faint_line_stays_beside_a_bright_one_that_is_not_modelled(starts, width):
    x = np.linspace(100, 120, 300)
    continuum = PowerLaw1D(1, 110, 0.7, fixed={"x_0": True})
    data = (continuum + Lorentz1D(0.15, 105, 0.4) + Lorentz1D(2, 115.3, 0.4))(x)
    result = fit(continuum + Lorentz1D(0.15, 105, width), x, data, 0.03, starts=starts)
    assert result.model.x_0_1.value == pytest.approx(105, abs=0.05)


@pytest.mark.parametrize("bounds", [(None, None), (0.01, 1000)])
def test_an_edge_is_found_from_no_depth_and_outside_the_data(bounds):
    @custom_model
    def edge(x, amplitude=1.0, depth=0.0, place=100.0):
        return amplitude * np.exp(-depth / (1 + (place / x) ** 8))

    x = np.geomspace(0.1, 10, 30)
    result = fit(edge(bounds={"place": bounds}), x, edge(3, 1, 2)(x), 0.03)
    assert np.allclose(np.abs(result.model.parameters), [3, 1, 2], rtol=1e-4)


def test_a_parameter_that_an_amplitude_absorbs_stays_at_its_start():
    x = np.geomspace(0.1, 10, 15)
    data = 2 * x**-0.7 * (1 + 0.02 * np.cos(np.arange(15)))
    assert fit(PowerLaw1D(1, 1, 1), x, data, 0.02 * data).model.x_0.value == 1


@pytest.mark.parametrize("seed", range(5))
def test_two_lines_may_start_ten_times_too_wide(seed):
    x, noise = np.linspace(1, 2, 150), np.random.default_rng(seed).normal(size=150)
    continuum = PowerLaw1D(1, 1, 0.7, fixed={"x_0": True})
    truth = continuum + Gaussian1D(0.15, 1.42, 0.01) + Gaussian1D(0.5, 1.55, 0.01)
    start = continuum + Gaussian1D(0.1, 1.42, 0.1) + Gaussian1D(0.1, 1.55, 0.1)
    assert fit(start, x, truth(x) + 0.015 * noise, 0.015).chi2 < noise @ noise
