"""Derived values, intervals and the numbers that compare models."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from fit_problems import HELD, law, nebula, screen
from scipy import optimize, stats
from support import EM, assert_close, log_uniform

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, Likelihood, fit

NU = np.geomspace(0.3, 50, 12) * u.GHz
RNG = np.random.default_rng(4)
GALAXY = law(3) + models.FreeFreeForeground(0.4 * u.Jy, fixed=HELD)
ERROR = 0.02 * GALAXY(NU)
FLUX = GALAXY(NU)[:, None] + ERROR[:, None] * RNG.normal(size=(12, 400))


def thermal_fraction(model):
    return model[1](10 * u.GHz) / model(10 * u.GHz)


def test_a_derived_error_is_the_textbook_one():
    result = fit(GALAXY, NU, FLUX[:, 0], ERROR)
    nu = [0.1, 3] * u.GHz
    value, error = result.derive(lambda model: model[0](nu).to(u.mJy))
    amplitude = result.values["amplitude_0"].value
    slopes = value.value * np.array([[1 / amplitude] * 2, -np.log(nu.value)])
    right = np.einsum("in,ij,jn->n", slopes, result.covariance[:2, :2], slopes) ** 0.5
    assert_close(error, right * u.mJy, 1e-7)
    in_mag = result.derive(lambda model: model[0](nu).to(u.ABmag))[1]
    assert_close(in_mag, 2.5 / np.log(10) * right / value.value * u.mag, 1e-6)
    assert_close(result.derive(lambda m: m.alpha_0)[1], result.errors["alpha_0"], 1e-9)


def test_derived_errors_cover_the_truth_in_a_map():
    result = fit(GALAXY, NU, FLUX.reshape(12, 20, 20), ERROR)
    value, error = result.derive(thermal_fraction)
    is_covered = np.abs(value - thermal_fraction(GALAXY)) < error
    assert is_covered.mean() == pytest.approx(0.683, abs=0.07)
    assert result.derive(lambda model: model(NU[:, None, None]))[1].shape == (
        12,
        20,
        20,
    )
    with pytest.raises(ValueError, match="pixel by pixel"):
        result.derive(lambda model: model(1 * u.GHz).sum())
    assert stats.kstest(result.p_value.ravel(), "uniform").pvalue > 0.01


def test_what_a_thin_nebula_does_fix_has_a_small_error():
    flux = nebula(2e4)(NU[4:])
    with pytest.warns(FitWarning, match="cannot separate"):
        result = fit(nebula(), NU[4:], flux, 1 * u.percent)
    with pytest.warns(FitWarning, match="only a guide"):
        rate, error = result.derive(lambda model: model.ionizing_photon_rate(1 * u.kpc))
    assert 0.01 / np.sqrt(8) < error / rate < 0.01


@pytest.mark.filterwarnings("ignore:Where on_bound")
def test_a_derivative_keeps_within_a_bound_and_an_interval_ends_there():
    flux = law(1)(NU) * (1 + 0.001 / NU.value**2)
    with pytest.warns(FitWarning, match="bound"):
        result = fit(law(1) * screen(1e5), NU, flux, 1 * u.percent)
    name = "emission_measure_1"
    assert_close(
        result.derive(lambda m: m[1].emission_measure)[1], result.errors[name], 1e-9
    )
    low, high = result.interval(name, 0.9)
    held = law(1) * screen(high.value)
    held.emission_measure_1.fixed = True
    assert low == 0 * EM
    assert_close(fit(held, NU, flux, 1 * u.percent).chi2 - result.chi2, 2.7055, 1e-3)


def test_a_tied_parameter_has_an_error():
    model = GALAXY.copy()
    model.amplitude_1.tied = lambda m: m.amplitude_0.quantity / 8
    result = fit(model, NU, FLUX[:, :3], ERROR)
    assert list(result.errors) == ["amplitude_0", "alpha_0"]
    assert_close(result.errors["amplitude_1"], result.errors["amplitude_0"] / 8, 1e-9)
    assert "(tied)" in str(result)
    with pytest.raises(ValueError, match="its error is in result.errors"):
        result.interval("amplitude_1")


@pytest.mark.parametrize("count", [4, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::brpack_astropy.fitting.FitWarning")
def test_intervals_agree_with_minos(count):
    iminuit, rng = pytest.importorskip("iminuit"), np.random.default_rng(count)
    compared = 0
    for _ in range(count):
        nu = np.geomspace(0.1, 30, int(log_uniform(rng, 8, 800, None))) * u.GHz
        truth = law(2) * screen(log_uniform(rng, 1e3, 1e5, None)) + nebula(area=7)
        error = 0.03 * np.sqrt(nu.size / 8) * truth(nu)
        data = nu, truth(nu) + error * rng.normal(size=nu.size), error
        options = {"upper_limits": np.arange(nu.size) == 3}
        result = fit(truth, *data, **options, starts=1)
        likelihood = Likelihood(result.model, *data, **options)
        minuit = iminuit.Minuit(
            lambda p, f=likelihood: -2 * f(p), likelihood.start, name=result.names
        )
        minuit.limits, minuit.tol = likelihood.bounds, 1e-3
        name, level = rng.choice(result.names), rng.choice([0.6827, 0.9])
        if (
            not minuit.migrad().valid
            or not (minos := minuit.minos(name, cl=level).merrors[name]).is_valid
        ):
            continue
        right = minuit.values[name] + np.array([minos.lower, minos.upper])
        ends = u.Quantity(result.interval(name, level)).value
        differs = np.abs(ends - right) > 0.01 * (right[1] - right[0])
        # MINOS can stop short in a curved valley: a better model there proves it.
        for end in right[differs]:
            held = result.model.copy()
            getattr(held, name).value, getattr(held, name).fixed = end, True
            best = fit(held, *data, **options).model
            risen = minuit.fcn([getattr(best, each).value for each in result.names])
            assert risen - minuit.fval < 0.9 * stats.chi2.ppf(level, 1)
            assert ends[0] < end < ends[1]
        compared += not differs.any()
    assert compared > 0.7 * count


def test_an_interval_in_a_map_and_without_errors():
    flux = FLUX[:, :3].copy()
    flux[:, 1] = np.nan * u.Jy
    with pytest.warns(FitWarning, match="no fit"):
        result = pickle.loads(pickle.dumps(fit(GALAXY, NU, flux, ERROR)))
    ends = u.Quantity(result.interval("alpha_0"))
    assert np.isnan(ends[:, 1]).all()
    assert_close(
        ends[:, 2],
        u.Quantity(fit(GALAXY, NU, flux[:, 2], ERROR).interval("alpha_0")),
        1e-5,
    )

    level = models.Synchrotron(1 * u.Jy, 0, fixed={"index": True})
    low, high = fit(level, NU, flux[:, 0]).interval("amplitude", 0.9545)
    assert_close((high - low) / 2, 2 * stats.sem(flux[:, 0].value) * u.Jy, 1e-4)


def test_an_interval_that_does_not_close_is_infinite():
    flux = models.FreeFreeSlab(1e12 * EM)(NU[:4]) * 1.001
    with pytest.warns(FitWarning):
        result = fit(models.FreeFreeSlab(fixed=HELD), NU[:4], flux, 1 * u.percent)
    low, high = result.interval("emission_measure")

    def rise(column):
        pulls = (models.FreeFreeSlab(column * EM)(NU[:4]) / flux - 1) / 0.01
        return np.sum(pulls.value**2) - result.chi2 - 1

    assert high == np.inf
    assert_close(low, optimize.brentq(rise, 1e5, 1e10) * EM, 1e-4)


def test_an_interval_notices_that_its_map_was_changed():
    flux = FLUX[:, :3].copy()
    result = fit(GALAXY, NU, flux, ERROR)
    flux *= 2
    with pytest.raises(ValueError, match="changed in place"):
        result.interval("alpha_0")


def test_the_criteria():
    result = fit(GALAXY, NU, FLUX[:, 0], ERROR, priors={"alpha_0": (0.7, 0.1)})
    assert_close(result.aic, result.chi2 + 2 * 3, 1e-14)
    assert_close(result.bic, result.chi2 + 3 * np.log(13), 1e-14)
    assert_close(result.p_value, stats.chi2.sf(result.chi2, 10), 1e-12)

    def deviance(own):  # with the error fitted too
        residuals = (own.model(NU) - FLUX[:, 0]).value
        return (
            -2
            * stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(residuals**2))).sum()
        )

    first, second = (fit(model, NU, FLUX[:, 0]) for model in (GALAXY, law(1)))
    assert_close(first.aic - second.aic, deviance(first) - deviance(second) + 2, 1e-9)
    assert np.isnan(first.p_value)


def test_a_function_that_mixes_pixels_is_refused():
    result = fit(GALAXY, NU, FLUX, ERROR)
    with pytest.raises(ValueError, match="depends on the others"):
        result.derive(lambda model: model.alpha_0.value - model.alpha_0.value.mean())


def test_a_level_may_be_in_percent():
    interval = fit(GALAXY, NU, FLUX[:, 0], ERROR).interval
    assert interval("alpha_0", 50 * u.percent) == interval("alpha_0", 0.5)
    with pytest.raises(ValueError, match="single value"):
        interval("alpha_0", [0.68, 0.95])


def test_a_fit_that_a_refusal_stops_quotes_it():
    @custom_model
    def broken(nu, amplitude=1.0, knee=1.0):
        if np.any(knee > 2):
            raise ValueError("my own bug")
        return amplitude / (1 + nu.to_value(u.GHz) / knee) * u.Jy

    flux = 1 / (1 + NU.value / 5) * u.Jy
    with pytest.warns(FitWarning, match="my own bug"):
        fit(broken(), NU, flux, 0.01 * u.Jy)


def test_regions_are_a_map():
    with pytest.raises(ValueError, match="must be a map, or None"):
        fit(GALAXY, NU, FLUX, ERROR, shared={"alpha_0": False})


def test_a_map_of_one_pixel_has_derived_values():
    lone, plain = (fit(GALAXY, NU, flux, ERROR) for flux in (FLUX[:, :1], FLUX[:, 0]))
    error = lone.derive(thermal_fraction)[1]
    assert error.shape == (1,)
    assert_close(error[0], plain.derive(thermal_fraction)[1], 1e-5)


def test_a_derived_value_warns_of_a_bound():
    model = models.Synchrotron(3 * u.Jy, -1.5, bounds={"index": (-2, -1.4)})
    with pytest.warns(FitWarning, match="ends on a bound"):
        result = fit(model, NU, FLUX[:, 0], ERROR)
    with pytest.warns(FitWarning, match="only a guide"):
        result.derive(lambda model: model(NU))


def test_a_prior_is_a_pair():
    with pytest.raises(ValueError, match="prior on alpha_0"):
        fit(GALAXY, NU, FLUX[:, 0], ERROR, priors={"alpha_0": 0.7})


def test_a_function_that_pairs_pixels_with_frequencies_warns():
    result = fit(GALAXY, NU, FLUX[:, :12], ERROR[:, None])
    with pytest.warns(FitWarning, match="Each pixel is paired"):
        result.derive(lambda model: model(NU))
    spectra = result.derive(lambda model: model(NU[:, None]))[0]
    assert_close(spectra[:, 5], fit(GALAXY, NU, FLUX[:, 5], ERROR).model(NU), 1e-6)
    paired = result.derive(lambda model: model(NU[None]))[0]
    assert_close(paired[0], np.diag(spectra), 1e-9)
    assert result.derive(thermal_fraction)[0].shape == (12,)
