"""A fit averages any model over its bands to 1e-4, or warns."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.modeling.models import Gaussian1D, RedshiftScaleFactor
from scipy.special import erf
from support import EM, assert_close

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, Likelihood, fit

EDGES = np.array([1.0, 1.3, 1.7, 2.2, 2.9, 3.8])
NU = (EDGES[1:] + EDGES[:-1]) / 2 * u.GHz
BANDS = [(EDGES[k : k + 2] * u.GHz, [1, 1]) for k in range(5)]


@custom_model
def step(nu, level=1.0, height=1.0, place=2.0):
    return (level + height * (nu.to_value(u.GHz) > place)) * u.Jy


def mean_of_step(level, height, place):
    above = np.clip(np.subtract.outer(EDGES[1:], place).T / np.diff(EDGES), 0, 1).T
    return (level + height * above) * u.Jy


@pytest.mark.parametrize("place", np.random.default_rng(0).uniform(1.1, 3.7, 5))
def test_a_users_jump_is_found_at_the_start(place):
    start = step(place=place, fixed={"place": True})
    arguments = start, NU, mean_of_step(2, 3, place), 1e-4 * u.Jy
    assert_close(fit(*arguments, bandpass=BANDS).model.parameters, [2, 3, place], 2e-4)
    assert Likelihood(*arguments, bandpass=BANDS)([2, 3]) > -0.5 * 5**2


def test_each_pixel_has_its_own_jump():
    places = np.linspace(1.1, 3.7, 12)
    start = step(place=places, fixed={"place": True})
    result = fit(start, NU, mean_of_step(2, 3, places), 0.01 * u.Jy, bandpass=BANDS)
    assert_close(result.values["height"], 3, 1e-3)


def test_a_line_that_the_start_lacks_is_found_at_the_best_fit():
    held = {"mean": True, "stddev": True}
    line = Gaussian1D(0 * u.Jy, 2.03 * u.GHz, 0.02 * u.GHz, fixed=held)
    area = np.diff(erf((EDGES - 2.03) / 0.02 / 2**0.5)) * 0.02 * (np.pi / 2) ** 0.5
    flux = (1 + 40 * area / np.diff(EDGES)) * u.Jy
    flat = models.Synchrotron(1 * u.Jy, 0, fixed={"index": True})
    result = fit(flat + line, NU, flux, 0.01 * u.Jy, bandpass=BANDS)
    assert_close(result.values["amplitude_1"], 40 * u.Jy, 3e-4)


def test_a_spectrum_that_is_far_steeper_than_its_start_is_averaged_as_well():
    # A few nodes average the flat start exactly, and suffice for the first pixel alone.
    indices, edges = np.array([0.1, -9, 7]), np.array([1.0, 2, 4, 8])
    bands = [(np.linspace(nu, 2 * nu, 400) * u.GHz, np.ones(400)) for nu in edges[:-1]]
    integrals = edges[:, None] ** (indices + 1) / (indices + 1)
    flux = np.diff(integrals, axis=0) / np.diff(edges)[:, None] * u.Jy
    start = models.Synchrotron(1 * u.Jy, 0, 1 * u.GHz)
    result = fit(start, 1.5 * edges[:-1] * u.GHz, flux, 0.01 * flux, bandpass=bands)
    assert_close(result.values["amplitude"], 1 * u.Jy, 1e-4)
    assert_close(result.values["index"], indices, 1e-4)


def test_an_edge_behind_astropys_redshift():
    held = dict.fromkeys(["solid_angle", "temperature"], True)
    shift = RedshiftScaleFactor(6.0).inverse
    shift.z.fixed = True
    model = shift | models.NebularContinuum(1e6 * EM, fixed=held)
    band = [2.45, 2.87] * u.um
    nu = np.linspace(*band.to(u.Hz, u.spectral()), 200_001)
    flux = model(nu.to(u.um, u.spectral())).mean()
    result = fit(model, [2.6] * u.um, [flux], 1 * u.percent, bandpass=[(band, [1, 1])])
    assert_close(result.values["emission_measure_1"], 1e6 * EM, 1e-4)


def test_a_model_that_cannot_be_averaged_warns():
    @custom_model
    def rough(nu, level=1.0):
        return level * (2 + np.sin(1e12 * nu.to_value(u.GHz))) * u.Jy

    with pytest.warns(FitWarning, match="average over a band may be wrong"):
        fit(rough(), NU[:1], [2] * u.Jy, 1 * u.Jy, bandpass=BANDS[:1])


def test_a_model_gets_a_coordinate_that_it_accepts():
    x = np.linspace(4000, 6000, 50) * u.AA
    flux = Gaussian1D(2 * u.Jy, 5100 * u.AA, 150 * u.AA)(x)
    start = Gaussian1D(1 * u.Jy, 5000 * u.AA, 100 * u.AA)
    result = fit(start, x.to(u.THz, u.spectral()), flux, 0.1 * u.Jy)
    assert_close(result.model.parameters, [2, 5100, 150], 1e-7)


def test_what_a_probe_provokes_does_not_reach_the_user():
    @custom_model
    def touchy(nu, level=1.0, depth=0.5):
        if not isinstance(nu, u.Quantity) or np.any(np.abs(depth) > 10):
            warnings.warn("not as the user would call it", stacklevel=1)
        assert np.all(depth < 1e3)
        return level * np.exp(-depth * u.Quantity(nu, u.GHz).value) * u.Jy

    result = fit(touchy(), NU, touchy(2, 0.7)(NU), 1 * u.percent, starts=40)
    assert_close(result.model.parameters, [2, 0.7], 1e-7)
