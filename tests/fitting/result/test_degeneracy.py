"""In a degenerate fit, what the data do determine has its ordinary error."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.modeling.models import BrokenPowerLaw1D
from astropy.table import Table
from fit_problems import law, nebula, screen
from random_problems import random_problems
from support import EM, assert_close, external, log_uniform

from brpack_astropy import models
from brpack_astropy.fitting import fit

pytestmark = pytest.mark.filterwarnings("ignore::brpack_astropy.fitting.FitWarning")

NU = np.geomspace(5, 100, 8) * u.GHz
THIN = nebula(1)(NU)
FLUX = THIN * (1 + 1e-4 / NU.value**2)  # which no depth can improve on
OF_THE_MEAN = 0.01 / np.sqrt(8)


def product(model):
    return model.emission_measure.quantity * model.solid_angle.quantity


@pytest.mark.parametrize("shared", [None, ["emission_measure"]])
def test_thin_nebulae_have_a_product_and_a_flux(shared):
    flux = FLUX[:, None, None] * [[1, 2], [np.nan, 4]]
    result = fit(nebula(), NU, flux, 1 * u.percent, shared=shared)
    has_fit = ~np.isnan(result.chi2)
    for function in product, lambda model: model(NU[:, None, None]):
        value, error = result.derive(function)
        assert_close((error / value)[..., has_fit], OF_THE_MEAN, 1e-3)
    for name in result.names:
        error = result.derive(lambda model, name=name: getattr(model, name))[1]
        assert np.isinf(error[has_fit]).all()


def test_a_thin_nebula_has_a_band():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    result = fit(nebula(), NU, FLUX, 1 * u.percent)
    assert np.isinf(result.errors["solid_angle"])
    band = result.plot(Figure(), band=True).axes[0].collections[-1]
    heights = band.get_paths()[0].vertices[:, 1]
    assert_close(heights.max(), THIN[0].value * (1 + OF_THE_MEAN), 1e-5)


@pytest.mark.parametrize("error", [0.1 * u.Jy, None])
def test_two_equal_terms_have_a_sum_but_no_difference(error):
    model = law(1, 0) + law(2, 0)
    model.alpha_0.fixed = model.alpha_1.fixed = True
    flux = np.random.default_rng(0).normal(3, 0.1, 8) * u.Jy
    result = fit(model, NU, flux, error)
    noise = result.scatter if error is None else error
    assert_close(result.derive(lambda m: m(NU))[1], noise / np.sqrt(8), 1e-3)
    assert np.isinf(result.derive(lambda m: m[0](NU) - m[1](NU))[1]).all()
    assert np.isinf(result.derive(lambda m: m[0](NU) + 0.99 * m[1](NU))[1]).all()


def test_a_tie_and_a_parameter_without_effect():
    @custom_model
    def flat(nu, a=1.0, b=2.0, both=1.0, idle=1.0):
        return a * b * np.ones(nu.shape) * u.Jy

    model = flat(tied={"both": lambda m: m.a.value * m.b.value})
    result = fit(model, NU, np.full(8, 3.0) * u.Jy, 0.1 * u.Jy)
    assert_close(result.errors["both"], 0.1 / np.sqrt(8), 1e-3)
    assert np.isinf(result.derive(lambda m: m.idle)[1])


def faint_spectra(pivot=1 * u.GHz, unit=u.Jy):
    """Fit a turnover to spectra of which many leave something open."""
    rng, nu = np.random.default_rng(0), np.geomspace(0.3, 10, 12) * u.GHz
    truth = law(1, rng.uniform(0.5, 3, 80)) * screen(log_uniform(rng, 1e3, 1e7, 80))
    flux = truth(nu[:, None])
    error = flux.max(axis=0) * log_uniform(rng, 0.03, 3, 80) * np.ones((12, 1))
    # Beyond such bounds, a power law leaves the range of floating point.
    start = models.Synchrotron(1 * unit, -1, pivot, bounds={"index": (-8, 8)})
    start *= screen(1e3)
    return fit(start, nu, flux + error * rng.normal(size=flux.shape), error)


def test_no_reference_frequency_or_unit_changes_the_flag():
    usual = faint_spectra()
    assert 2 < usual.degenerate.sum() < 40
    for other in faint_spectra(150 * u.MHz), faint_spectra(5 * u.GHz, u.uJy):
        is_same = np.isclose(other.chi2, usual.chi2, atol=1e-3)
        assert is_same.mean() > 0.9
        assert np.array_equal(other.degenerate[is_same], usual.degenerate[is_same])


def test_errors_derive_and_interval_agree_on_what_is_finite():
    result = faint_spectra()
    for name in result.names:
        is_infinite = np.isinf(result.errors[name])
        derived = result.derive(lambda model, name=name: getattr(model, name))[1]
        assert np.array_equal(np.isinf(derived), is_infinite)
        assert not is_infinite[~result.degenerate].any()
        low, high = result.interval(name)
        is_endless = np.isinf(high - low)
        assert not is_endless[~result.degenerate].any()


def test_a_term_that_is_not_there_leaves_the_others_their_errors():
    flux = law(1)(NU) * (1 + 0.01 * np.cos(np.arange(8) ** 2))
    alone = fit(law(1), NU, flux, 1 * u.percent)
    gas = models.FreeFreeScreen(0 * EM, fixed={"emission_measure": True})
    result = fit(law(1) * gas, NU, flux, 1 * u.percent)
    assert np.isinf(result.errors["temperature_1"])
    assert_close(result.covariance[:2, :2], alone.covariance, 1e-4)


@pytest.mark.parametrize("shared", [None, {"temperature": [0, 1]}])
def test_a_temperature_that_may_be_infinite_has_an_infinite_error(shared):
    held = {"beta": True}
    flux = models.ThermalDust(1 * u.Jy, temperature=[20, 20] * u.K)(NU[:, None])
    error = flux * [1e-3, 0.3]  # the second cannot see the curvature of Planck's law
    result = fit(
        models.ThermalDust(1 * u.Jy, fixed=held), NU, flux, error, shared=shared
    )
    assert result.degenerate.tolist() == [False, True]
    assert np.isinf(result.errors["temperature"]).tolist() == [False, True]
    assert result.interval("temperature")[1][1] > 1e10 * u.K
    assert np.isfinite(result.derive(lambda model: model(NU[3]))[1]).all()


def test_an_interval_is_open_if_another_valley_makes_the_error_infinite():
    rows = Table.read(
        external("observed/pulsars.csv"), units=[None, "MHz", "mJy", "mJy"]
    )
    rows = rows[rows["psr"] == "J1402-5021"]
    flat = models.FreeFreeForeground(
        0.1 * u.mJy, reference_frequency=1 * u.GHz, fixed={"temperature": True}
    )
    result = fit(
        models.Synchrotron(1 * u.mJy, -1.5) + flat, rows["nu"], rows["S"], rows["e"]
    )
    assert np.isinf(result.errors["amplitude_0"])
    assert result.interval("amplitude_0")[0] == -np.inf * u.mJy


def test_an_interval_ends_where_a_break_leaves_the_data():
    x = np.geomspace(0.1, 10, 15)
    model = BrokenPowerLaw1D(0.2, 8, 0.7, 3)
    result = fit(model, x, model(x), 0.03 * model(x))
    assert result.interval("x_break")[1].value == pytest.approx(10, rel=0.01)


def test_an_error_that_overflows_is_flagged_as_any_infinite_one():
    start, spectra, _ = random_problems("patchy core", 12, 200)
    result = fit(start, *spectra, progress=False)
    is_infinite = np.any([np.isinf(result.errors[n]) for n in result.names], axis=0)
    assert is_infinite.any()
    assert result.degenerate[is_infinite].all()
