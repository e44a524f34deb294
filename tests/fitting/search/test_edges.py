"""Models whose chi-squared jumps whenever an edge passes a point."""

import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.modeling.models import PowerLaw1D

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
