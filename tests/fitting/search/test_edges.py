"""Models whose chi-squared jumps whenever an edge passes a point."""

from itertools import pairwise

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.modeling.models import BrokenPowerLaw1D, PowerLaw1D
from scipy.optimize import curve_fit

from brpack_astropy.fitting import fit

pytestmark = pytest.mark.filterwarnings("ignore::brpack_astropy.fitting.FitWarning")


@custom_model
def absorption(x, place=5.0, depth=0.0):
    return np.exp(-depth * np.where(x > place, (x / place) ** -3.0, 0))


def absorbed(place, depth):
    return PowerLaw1D(1, 1, 0.7, fixed={"x_0": True}) * absorption(place, depth)


@pytest.mark.parametrize("points", [12, 60, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("start", [(8, 0), (100, 0), (100, 1), (10, 0.3)])
def test_a_sharp_edge_is_found_in_random_spectra(points, start):
    rng, x = np.random.default_rng(points), np.geomspace(1, 30, points)
    truths = rng.uniform([2, 0.1], [20, 0.6], (30, 2))
    exact = np.transpose([absorbed(*truth)(x) for truth in truths])
    noise = rng.normal(size=exact.shape)
    result = fit(absorbed(*start), x, exact * (1 + 0.02 * noise), 0.02 * exact)
    assert np.all(result.chi2 < np.sum(noise**2, axis=0) + 0.5)


@pytest.mark.parametrize("place", [2.2, 5.0, 13.0])
def test_the_error_of_an_edge_reaches_to_the_further_point_beside_it(place):
    x = np.geomspace(1, 30, 25)
    data = absorbed(place, 0.5)(x)
    result = fit(absorbed(8, 0), x, data, 0.01 * data)
    gap, best = x[np.searchsorted(x, place) + np.array([-1, 0])], result.model.place_1
    assert np.allclose(result.interval("place_1"), gap, rtol=1e-3)
    assert np.isclose(result.errors["place_1"], np.abs(gap - best).max(), rtol=0.1)
    assert np.isfinite(result.derive(lambda m: m.depth_1)[1])


def test_an_edge_moves_within_a_band():
    edges = np.geomspace(1, 30, 13) * u.GHz
    bands = [(u.Quantity([0.9 * a, 1.1 * b]), [1, 1]) for a, b in pairwise(edges)]

    @custom_model
    def step(nu, level=1.0, place=4.1, depth=0.4):
        return level * (1 - depth * (nu > place * u.GHz)) * u.Jy

    def means(level, place, depth):
        low, high = np.transpose([nu.value for nu, _ in bands])
        return level * (1 - depth * np.clip((high - place) / (high - low), 0, 1))

    data, truth = means(1, 4.8, 0.5), [1, 4.8, 0.5]
    result = fit(step(), edges[1:], data * u.Jy, 0.01 * u.Jy, bandpass=bands)
    _, covariance = curve_fit(
        lambda _, *p: means(*p), None, data, truth, np.full(12, 0.01), True
    )
    error = covariance[1, 1] ** 0.5
    assert abs(result.model.place - 4.8) < error / 2
    assert np.isclose(result.errors["place"], error, rtol=0.2)


@pytest.mark.parametrize("seed", range(4))
def test_a_plain_step_has_finite_errors_and_no_flag(seed):
    @custom_model
    def step(x, level=1.0, depth=0.0, place=3.0):
        return level * (1 - depth * (x > place))

    rng, x = np.random.default_rng(seed), np.geomspace(0.1, 30, 24)
    below = x < 10 ** rng.uniform(-0.5, 1.1)
    data = np.where(below, 2, 1.3) + 0.03 * rng.normal(size=24)
    result = fit(step(), x, data, 0.03)
    further = np.abs([x[below][-1], x[~below][0]] - result.model.place).max()
    assert result.converged
    assert not result.degenerate
    assert np.isclose(result.errors["place"], further, rtol=0.03)
    assert np.isclose(result.errors["level"], 0.03 / below.sum() ** 0.5, rtol=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_break_that_lies_on_a_point_is_a_minimum(scale):
    # The point at the break is too high, so chi-squared has a kink there.
    x = np.geomspace(1, 30, 11) * scale
    data = BrokenPowerLaw1D(1, x[5], 0.2, 1)(x) * np.where(x == x[5], 1.2, 1)
    result = fit(BrokenPowerLaw1D(1, 3 * scale, 0, 1.2), x, data, 0.05 * data)

    def held(x, amplitude, alpha_1, alpha_2):
        return amplitude * (x / x[5]) ** -np.where(x < x[5], alpha_1, alpha_2)

    (amplitude, *slopes), _ = curve_fit(held, x, data, [1, 0.2, 1], 0.05 * data)
    assert result.converged
    assert np.allclose(result.model.parameters, [amplitude, x[5], *slopes], 1e-4, 0)
