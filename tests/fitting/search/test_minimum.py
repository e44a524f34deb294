"""The fit finds the minimum, knows its errors, and says when it is in doubt."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import Fittable1DModel, Parameter
from astropy.modeling.models import Gaussian1D, Polynomial1D
from fit_problems import HELD, PROBLEMS, j2134, law, m31, nebula, perseus, screen
from support import EM, assert_close, planck

import brpack_astropy as brpack
from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, fit

NU = np.geomspace(0.3, 50, 20) * u.GHz


def test_perseus():
    # R. Cepeda-Arroita's fit, by MCMC and with Draine's Gaunt factor.
    result = fit(*perseus(lambda: 1))
    values, dust = result.values, result.model[2]
    assert_close(values["emission_measure_0"], 48.8 * EM, 3e-3)
    assert_close(result.errors["emission_measure_0"], 1.6 * EM, 0.02)
    assert_close(values["amplitude_1"], 19.5 * u.Jy, 3e-3)
    assert_close(values["peak_frequency_1"], 25.74 * u.GHz, 1e-3)
    assert_close([values["width_1"], dust.beta.value], [0.569, 1.504], 2e-3)
    assert_close(dust.temperature.quantity, 20.25 * u.K, 1e-3)
    opaque = planck(353 * u.GHz, dust.temperature.quantity) * 1.5311742e-3 * u.sr
    assert_close(dust.amplitude.quantity / opaque, 10**-4.453, 5e-3)


def test_m31():
    result = fit(*m31(lambda: 1))
    assert (result.chi2, result.dof) == (pytest.approx(8.264, abs=1e-3), 17)
    found = [each.value for each in result.values.values()]
    assert_close(np.delete(found, 3), [2.359, 7.885, -1.056, 1.571, 18.52], 1e-3)


def test_an_absorbed_radio_source():
    result = fit(*j2134(lambda: 1))
    assert result.chi2 == pytest.approx(157.67, abs=0.01)
    assert_close(
        [v.value for v in result.values.values()], [0.5153, -0.6036, 6255], 2e-4
    )


@pytest.mark.parametrize("count", [8, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_from_a_hundred_times_off(problem, count):
    rng, least = np.random.default_rng(count), fit(*problem(lambda: 1)).chi2
    for _ in range(count):
        result = fit(*problem(lambda: 10 ** rng.choice([-2, 2, rng.uniform(-2, 2)])))
        assert result.converged
        assert result.chi2 == pytest.approx(least, abs=1e-5)


def test_a_fit_is_deterministic_and_leaves_its_model_alone():
    model, *data = PROBLEMS[1](lambda: 0.02)
    before = repr(model), model.bounds, model.fixed
    first, second = (fit(model, *data).model.parameters for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert (repr(model), model.bounds, model.fixed) == before


def test_other_starts_leave_a_false_minimum():
    def two_screens(near, far):
        return law(1) * screen(near) + law(30, -1) * screen(far)

    nu = np.geomspace(0.03, 100, 40) * u.GHz
    flux, start = two_screens(1e4, 1e8)(nu), two_screens(3e6, 1e6)
    for leaf in (start[0], start[2]):
        leaf.alpha.fixed = leaf.amplitude.fixed = True
    assert fit(start, nu, flux, 0.01 * flux).chi2 < 1e-6


@pytest.mark.parametrize(
    ("column", "area", "unit"),
    [(4e7, 75, u.Jy), (1e10, 1e-5, u.erg / (u.s * u.cm**2 * u.Hz)), (1e3, 1e9, u.nJy)],
)
@pytest.mark.parametrize("has_errors", [True, False])
def test_errors_cover_the_truth_at_any_scale(column, area, unit, has_errors):
    truth = nebula(column, area)
    nu = np.geomspace(0.2, 5, 60) * truth.turnover_frequency
    flux = truth(nu).to(unit)
    error = 0.02 * flux.max()
    noisy = flux[:, None] + error * np.random.default_rng(1).normal(size=(60, 1500))
    start = nebula(3 * column, area / 2)
    result = fit(start, nu, noisy, error if has_errors else None, starts=1)
    for name in result.names:
        pulls = (result.values[name] - getattr(truth, name).quantity) / result.errors[
            name
        ]
        assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.683, abs=0.04)
        assert np.mean(np.abs(pulls) < 2) == pytest.approx(0.954, abs=0.02)


def test_the_covariance_of_a_linear_model_is_the_textbook_one():
    parts = [models.FreeFreeForeground(1 * u.Jy, fixed=HELD), law(1)]
    parts[1].alpha.fixed = True
    design, error = (
        np.transpose([part(NU).value for part in parts]),
        0.1 * NU.value**-0.3,
    )
    flux = design @ [2, -3] + error * np.cos(np.arange(20))
    result = fit(parts[0] + parts[1], NU, flux * u.Jy, error * u.Jy)
    weighted = design / error[:, None]
    best, chi2, *_ = np.linalg.lstsq(weighted, flux / error, rcond=None)
    assert_close([each.value for each in result.values.values()], best, 1e-8)
    assert_close(result.covariance, np.linalg.inv(weighted.T @ weighted), 1e-6)
    assert (result.chi2, result.dof) == (pytest.approx(chi2[0]), 18)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_thin_nebula_has_no_size(noise):
    nu = np.geomspace(5, 100, 12) * u.GHz
    flux = nebula(1e3)(nu) * (1 + noise * np.cos(np.arange(12) ** 2))
    with pytest.warns(FitWarning) as caught:
        result = fit(nebula(3e3, 100), nu, flux, 0.01 * flux)
    assert any(
        "separate or determine emission_measure, solid_angle" in str(w.message)
        for w in caught
    )
    assert result.degenerate
    assert_close(result.model(nu), flux, 0.02)


def test_a_parameter_without_effect_is_named():
    flux = law(1)(NU)
    dark = models.FreeFreeForeground(0 * u.Jy, fixed={"amplitude": True})
    with pytest.warns(FitWarning, match=r"determine temperature_1\."):
        result = fit(law(2) + dark, NU, flux, 0.01 * flux)
    assert result.errors["temperature_1"] == np.inf
    assert_close(result.values["amplitude_0"], 1 * u.Jy, 1e-8)


@pytest.mark.parametrize(("bounds", "expected"), [((0, 60), 60), ((90, None), 90)])
def test_a_bound_is_reached_and_named(bounds, expected):
    flux, start = nebula()(NU), nebula(1e7, 5)
    start.solid_angle.bounds = bounds
    with pytest.warns(FitWarning, match="bound of solid_angle,"):
        result = fit(start, NU, flux, 0.01 * flux)
    assert result.converged
    assert result.model.solid_angle.value == expected
    held = nebula(area=expected)
    held.solid_angle.fixed = True
    assert result.chi2 == pytest.approx(fit(held, NU, flux, 0.01 * flux).chi2, rel=1e-7)


def test_absorption_that_is_not_there_ends_at_zero():
    flux = (law(1)(NU)) * (1 + 0.01 / NU.value**2)
    with pytest.warns(FitWarning, match="bound of emission_measure_1"):
        result = fit(law(1) * screen(1e5), NU, flux, 0.01 * flux)
    assert result.values["emission_measure_1"] == 0


def test_a_fit_that_is_stuck_says_so():
    class Cliff(Fittable1DModel):
        level = Parameter(default=0.5)

        @staticmethod
        def evaluate(x, level):
            return np.where(level < 1, level, np.nan) + 0 * x

    with pytest.warns(FitWarning) as caught:
        result = fit(Cliff(), [1, 2, 3], [2, 2, 2], 0.1)
    assert any("level" in str(each.message) for each in caught)
    assert not result.converged


def test_only_the_final_model_warns_of_its_physics():
    x = np.geomspace(1, 100, 20) * u.keV
    cool = models.ClusterBremsstrahlung(0.01, 30 * u.keV)(x)
    start = models.ClusterBremsstrahlung(0.01, 200 * u.keV)
    assert_close(
        fit(start, x, cool, 0.01 * cool).values["temperature"], 30 * u.keV, 1e-6
    )
    with pytest.warns(brpack.PhysicalValidityWarning) as caught:
        fit(start, x, cool * np.exp(x.value / 40), cool * np.exp(x.value / 40) / 100)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("degree", "low", "high"), [(1, 6500, 6630), (2, 1419, 1421), (4, 6500, 6630)]
)
def test_a_line_on_a_polynomial_far_from_its_origin(degree, low, high):
    x, rng = np.linspace(low, high, 200), np.random.default_rng(degree)
    line = Gaussian1D(0.5, x[140], (high - low) / 40)
    y = 1 + 0.3 * np.linspace(-1, 1, 200) ** 2 * (degree > 1) + rng.normal(0, 0.01, 200)
    alone = fit(Polynomial1D(degree), x, y, 0.01)
    least = np.polynomial.Polynomial.fit(x, y, degree, full=True)[1][0][0] / 0.01**2
    assert_close(alone.chi2, least, 1e-6)

    start = Gaussian1D(0.2, x[141], (high - low) / 30)
    raw, mapped = (
        fit(start + Polynomial1D(degree, domain=domain), x, y + line(x), 0.01)
        for domain in (None, (low, high))
    )
    assert_close(raw.chi2, mapped.chi2, 1e-5)
    assert_close(raw.covariance[0, 0], mapped.covariance[0, 0], 1e-2)


def test_two_amplitudes_of_one_shape_are_named():
    shape = models.Synchrotron(1 * u.Jy, fixed={"index": True})
    with pytest.warns(FitWarning, match="determine amplitude_0, amplitude_1"):
        result = fit(shape + shape.copy(), NU, 3 * shape(NU), 0.1 * u.Jy)
    assert_close(result.model(NU), 3 * shape(NU), 1e-9)


@pytest.mark.slow
def test_the_shape_of_an_envelope():
    nu, held = np.geomspace(0.3, 300, 20) * u.GHz, HELD | {"distance": True}
    truth = models.FreeFreeEnvelope(3e6 / u.cm**3, 100 * u.au, 3000 * u.au, 2)
    start = models.FreeFreeEnvelope(density_index=1.5, fixed=held)
    result = fit(start, nu, truth(nu), 0.002 * truth(nu))
    assert_close(result.model.parameters, truth.parameters, 1e-5)


def test_a_tie_that_overrides_a_bound_is_named():
    model = models.Synchrotron(1 * u.Jy, bounds={"index": (-0.5, 0)})
    model.index.tied = lambda m: -0.4 * m.amplitude.value
    with pytest.warns(FitWarning, match="tie of index overrides its bounds"):
        fit(model, NU, models.Synchrotron(2 * u.Jy)(NU), 0.1 * u.Jy)
