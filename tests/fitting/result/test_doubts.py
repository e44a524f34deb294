"""Each flag is raised where it is due, and not elsewhere."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Gaussian1D
from fit_problems import HELD, law
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr
from support import EM, assert_close

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, fit

NU = np.linspace(1, 2, 16) * u.GHz
FLAT = models.Synchrotron(1 * u.Jy, 0, fixed={"index": True})


@pytest.mark.parametrize("model", [FLAT, models.Synchrotron(1 * u.Jy)])
@pytest.mark.parametrize("unit", [u.Jy, u.ABmag])
def test_limits_alone_have_no_minimum(model, unit):
    limits = (np.full(16, 0.3) * u.Jy).to(unit)
    with pytest.warns(FitWarning) as caught:
        result = fit(model, NU, limits, 30 * u.percent, upper_limits=[True] * 16)
    assert any("determine amplitude" in str(each.message) for each in caught)
    assert result.degenerate


def test_opaque_gas_has_no_depth():
    flux = models.FreeFreeSlab(1e12 * EM)(NU) * 1.001
    with pytest.warns(FitWarning, match="determine emission_measure"):
        assert fit(models.FreeFreeSlab(fixed=HELD), NU, flux, 0.01 * flux).degenerate


def test_limits_count_by_their_curvature():
    def chi2(level):
        return (level - 3) ** 2 - 2 * 15 * log_ndtr(3 - level)

    best, h = minimize_scalar(chi2, (0, 2), tol=1e-10).x, 1e-3
    error = np.sqrt(2 * h**2 / (chi2(best + h) - 2 * chi2(best) + chi2(best - h)))
    data = np.full(16, 3.0) * u.Jy
    result = fit(FLAT, NU, data, 1 * u.Jy, upper_limits=np.arange(16) > 0)
    assert_close(result.values["amplitude"], best * u.Jy, 1e-6)
    assert_close(result.errors["amplitude"], error * u.Jy, 1e-5)


def test_a_value_near_zero_is_not_degenerate():
    nu = np.linspace(1.39, 1.41, 50) * u.GHz
    far = models.Synchrotron(1 * u.Jy, -0.5, 150 * u.MHz)
    result = fit(far, nu, np.ones(50) * u.Jy, 1 * u.mJy)
    assert_close(result.errors["index"], 1e-3 / np.log(nu.value).std() / 50**0.5, 1e-3)
    assert not result.degenerate

    alike = models.Synchrotron(1 * u.Jy, -1, fixed={"index": True})
    result = fit(FLAT + alike, nu, FLAT(nu), 1 * u.mJy)
    assert abs(result.values["amplitude_1"]) < result.errors["amplitude_1"] < 0.1 * u.Jy
    assert not result.degenerate


def test_an_open_prior_does_not_count():
    flux = law(2)(NU)[:, None] * np.ones(2)
    prior = {"alpha": ([0.7, np.nan], [0.1, np.inf])}
    result = fit(law(1), NU, flux, 0.05 * u.Jy, priors=prior)
    assert result.dof.tolist() == [16 + 1 - 2, 16 - 2]
    assert_close(
        result.covariance[1], fit(law(1), NU, flux, 0.05 * u.Jy).covariance[1], 1e-6
    )


def test_a_parameters_own_prior_is_said_to_be_ignored():
    model = law(1)
    model.alpha.prior = lambda value: -(value**2)
    with pytest.warns(FitWarning, match="prior of alpha is ignored"):
        fit(model, NU, law(2)(NU), 0.1 * u.Jy)


def test_threads_keep_their_warnings_and_values():
    model = law(1, 0)
    model.amplitude.min, model.alpha.fixed = 5, True
    model += models.Synchrotron(
        1 * u.Jy, tied={"index": lambda m: -m.amplitude_1.value}
    )

    def work(level):
        return fit(model, NU, (1 + level * NU.value**-level) * u.Jy, 0.1 * u.Jy).chi2

    levels = np.linspace(0.5, 1, 12)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        alone = list(map(work, levels))
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(work, levels)) == alone
    assert sum("bound of amplitude_0" in str(w.message) for w in caught) == 24


def test_a_rival_near_the_start_is_mentioned():
    nu = np.geomspace(1, 100, 40) * u.GHz

    def bump(height, ghz):
        return models.SpinningDust(
            height * u.Jy, ghz * u.GHz, 0.2, fixed={"width": True}
        )

    flux = (bump(1, 3) + bump(1.01, 30))(nu)
    with pytest.warns(FitWarning, match="another minimum"):
        result = fit(bump(1, 3), nu, flux, 0.2 * u.Jy)
    assert result.degenerate
    assert_close(result.values["peak_frequency"], 30 * u.GHz, 1e-3)
    assert not fit(bump(1, 3), nu, flux, 0.05 * u.Jy).degenerate


@pytest.mark.parametrize(("rise", "is_flagged"), [(1, True), (3, True), (6, False)])
def test_a_second_minimum_is_flagged_within_two_sigma(rise, is_flagged):
    # One line fits either of two, and the other's sum of squares is left as
    # chi-squared.
    x = np.linspace(1, 10, 91)
    start = Gaussian1D(1, 3, 0.3, fixed={"stddev": True}, bounds={"mean": (1, 10)})
    weak, strong = (np.exp(-0.5 * ((x - mean) / 0.3) ** 2) for mean in (3, 7))
    data = weak * np.sqrt(50 / (weak @ weak))
    data += strong * np.sqrt((50 + rise) / (strong @ strong))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(start, x, data, 1.0)
    assert_close(result.values["mean"], 7, 1e-4)
    assert_close(result.chi2, 50, 1e-6)
    assert any("another minimum" in str(w.message) for w in caught) == is_flagged
    assert result.degenerate == is_flagged
