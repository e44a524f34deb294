"""Unequal errors, lower limits and an intrinsic scatter."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from error_bar_problems import SCATTER, TARGETS, differences, problem_with_offsets
from scipy.stats import norm

from brpack_astropy.fitting import Dataset, FitWarning, Likelihood, fit
from brpack_astropy.models import Synchrotron

X = np.arange(1.0, 7.0)
DATA = np.array([1.3, 0.7, 1.1, 1.6, 0.9, 0.8])


def test_the_likelihood_is_that_of_two_piece_normals_and_limits():
    lower, upper, p, f = 0.1 * DATA, 0.2 + 0 * DATA, 1.05, 0.15
    likelihood = Likelihood(
        Const1D(1),
        X,
        DATA,
        lower_error=lower,
        upper_error=upper,
        upper_limits=X == 1,
        lower_limits=X == 2,
        intrinsic_scatter=True,
    )
    below, above = np.hypot([lower, upper], f * p)
    z = (p - DATA) / np.where(p > DATA, above, below)
    measured = -(z**2) / 2 - np.log((below + above) / (lower + upper))
    limits = norm.logcdf([(DATA[0] - p) / above[0], (p - DATA[1]) / below[1]])
    expected = limits.sum() + measured[2:].sum()
    assert likelihood([p, f]) == pytest.approx(expected, rel=1e-12)


def test_without_errors_a_constant_has_the_mean_and_the_standard_deviation():
    result = fit(Const1D(1 * u.Jy), X, DATA * u.Jy, intrinsic_scatter=True)
    assert result.values["amplitude"].value == pytest.approx(DATA.mean(), rel=1e-5)
    expected = DATA.std() / DATA.mean()
    assert result.values["intrinsic_scatter"].value == pytest.approx(expected, rel=1e-5)
    assert np.isnan(result.p_value)


@pytest.mark.parametrize(
    "seeds", [range(6), pytest.param(range(6, 300), marks=pytest.mark.slow)]
)
def test_random_problems_agree_with_iminuit(seeds):
    pytest.importorskip("iminuit")
    for seed in seeds:
        values, intervals, aic = differences(seed) <= TARGETS
        assert values, seed
        assert aic, seed
        # There the profile has two branches in the scatter. MINOS keeps to the higher,
        # and ends the amplitude's interval where -2 ln L has risen by only 0.53.
        assert intervals or seed == 195, seed


@pytest.mark.parametrize(
    "seeds", [range(4), pytest.param(range(4, 60), marks=pytest.mark.slow)]
)
def test_random_problems_with_offsets_agree_with_iminuit(seeds):
    pytest.importorskip("iminuit")
    for seed in seeds:
        assert np.all(differences(seed, problem_with_offsets) <= TARGETS), seed


def test_the_scatter_is_a_share_of_the_source_times_the_gain_without_the_offset():
    points = Dataset(X, DATA, 0.1, gain=0.1, offset=0.5, name="a")
    likelihood = Likelihood(Const1D(1), points, intrinsic_scatter=True)
    source, gain, offset, f = 0.6, 1.1, 0.4, 0.3
    pulls = norm.logpdf(DATA, gain * source + offset, np.hypot(0.1, f * gain * source))
    expected = np.sum(pulls - norm.logpdf(0, 0, 0.1)) - (1**2 + 0.8**2) / 2
    assert likelihood([source, gain, offset, f]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.filterwarnings("ignore::brpack_astropy.fitting.FitWarning")
def test_the_amplitude_is_unbiased_and_the_error_of_the_index_covers():
    nu, law = np.geomspace(0.1, 10, 20) * u.GHz, Synchrotron(1 * u.Jy, -0.7)
    noise = np.hypot(0.25, 0.03) * np.random.default_rng(1).normal(size=(20, 3000))
    data = law(nu)[:, None] * (1 + noise)
    result = fit(law, nu, data, 0.03 * law(nu), intrinsic_scatter=True)
    assert result.converged.all()
    assert result.values["amplitude"].value.mean() == pytest.approx(1, abs=0.01)
    is_covered = np.abs(result.values["index"] + 0.7) < result.errors["index"]
    assert 0.60 < is_covered.mean() < 0.72


@pytest.mark.parametrize("start", [-1e3, -1, 0, 1e-8, 1e8])
@pytest.mark.parametrize("sign", [1, -1])
def test_no_start_leads_to_a_vanishing_model_with_an_endless_scatter(start, sign):
    data = sign * np.array([0.1, 0.2, 0.05, 9.0, 0.3, -0.4])
    result = fit(Const1D(start), X, data, 0.01, intrinsic_scatter=True)
    assert result.values["amplitude"].value == pytest.approx(data.mean(), rel=1e-4)
    assert result.converged


def test_a_needless_scatter_ends_on_zero_and_costs_one_parameter():
    with pytest.warns(FitWarning, match="bound"):
        result = fit(Const1D(1), X, DATA, 1.0, intrinsic_scatter=True)
    assert result.values[SCATTER] == 0
    assert result.chi2 == pytest.approx(6 * DATA.var())
    assert result.aic == pytest.approx(6 * DATA.var() + 4)


def test_chi2_is_the_sum_of_squared_pulls_and_aic_has_the_widths_too():
    result = fit(Const1D(1), X, DATA, 0.1, intrinsic_scatter=True)
    assert result.chi2 == pytest.approx(6, rel=1e-5)
    assert result.aic == pytest.approx(6 + 6 * np.log(DATA.var() / 0.01) + 4)
    assert result.bic - result.aic == pytest.approx(2 * np.log(6) - 4)


def test_without_errors_the_common_error_costs_one_parameter():
    result = fit(Const1D(1), X, DATA)
    # The criteria leave out a constant of N (1 + ln 2 pi).
    deviance = -2 * norm.logpdf(DATA, DATA.mean(), DATA.std()).sum()
    deviance -= 6 * (1 + np.log(2 * np.pi))
    assert result.aic == pytest.approx(deviance + 2 * 2)
    assert result.bic == pytest.approx(deviance + 2 * np.log(6))


@pytest.mark.parametrize("blank", [np.nan, 0.0])
def test_a_scatter_stands_for_an_error_that_is_blank_or_zero(blank):
    error = np.where(X == 4, blank, 1e-4)
    result = fit(Const1D(1), X, DATA, error, intrinsic_scatter=True)
    assert result.dof == 4
    assert result.values["amplitude"].value == pytest.approx(DATA.mean(), rel=1e-5)


def test_a_point_of_zero_needs_an_error_since_its_likelihood_has_no_greatest_value():
    data = np.where(X == 4, 0.0, DATA)
    with pytest.raises(ValueError, match="rows 3 .*Give those points an error"):
        fit(Const1D(1), X, data, intrinsic_scatter=True)


def test_a_limit_with_unequal_errors_has_no_kink_to_stall_on():
    nu = [0.1, 0.15, 0.3, 0.6, 1.4, 2.7, 5, 8.4] * u.GHz
    flux = [5.9, 3.1, 2.8, 1.2, 0.95, 0.41, 0.36, 0.19] * u.Jy
    bars = {"lower_error": 0.15 * flux, "upper_error": 0.3 * flux}
    law = Synchrotron(1 * u.Jy)
    assert fit(law, nu, flux, **bars, lower_limits=nu == nu[0]).converged


@pytest.mark.parametrize("blank", [np.nan, np.inf, 0.0])
@pytest.mark.parametrize("side", ["lower_error", "upper_error"])
@pytest.mark.parametrize(("kind", "sign"), [("upper_limits", 1), ("lower_limits", -1)])
def test_a_limit_needs_an_error_on_only_one_side(kind, sign, side, blank):
    errors = {"lower_error": [0.2], "upper_error": [0.2]} | {side: [blank]}
    likelihood = Likelihood(Const1D(1), [1], [1.3], **errors, **{kind: [True]})
    levels = np.array([1.0, 1.5])
    expected = norm.logcdf(sign * (1.3 - levels) / 0.2)
    np.testing.assert_allclose(likelihood(levels[:, None]), expected, rtol=1e-12)


def test_a_poor_fit_names_the_option():
    assert "intrinsic_scatter=True" in str(fit(Const1D(1), X, DATA, 0.01))
    assert SCATTER not in str(fit(Const1D(1), X, DATA, 0.3))


SIDES = {"lower_error": 0.1, "upper_error": 0.2}


@pytest.mark.parametrize(
    ("options", "exception", "message"),
    [
        ({"lower_error": 0.1}, TypeError, "given together"),
        ({"upper_error": 0.1}, TypeError, "given together"),
        (SIDES | {"error": 0.1}, TypeError, "either error, or"),
        (SIDES | {"covariance": np.eye(6)}, TypeError, "a gain instead"),
        (SIDES | {"lower_error": -0.3}, ValueError, "distances.*minus sign"),
        (SIDES | {"lower_error": -0.3, SCATTER: True}, ValueError, "minus sign"),
        (SIDES | {"upper_error": 0 * X}, ValueError, "^upper_error must be positive"),
        (SIDES | {"lower_error": 0 * X}, ValueError, "^lower_error must be positive"),
        (SIDES | {"upper_error": 1 * u.K}, u.UnitsError, "but upper_error is in 'K'"),
        (
            SIDES | {"lower_error": np.where(X > 1, 1, np.nan)},
            ValueError,
            "one is blank",
        ),
        (
            {"error": (0.1 * DATA, 0.2 * DATA)},
            ValueError,
            "lower_error and upper_error",
        ),
        ({"error": np.ones((2, 6))}, ValueError, "lower_error and upper_error"),
        ({"error": (0.1, 0.2)}, ValueError, "lower_error and upper_error"),
        ({"error": -0.1, SCATTER: True}, ValueError, "must be positive"),
        ({"error": 0.1, SCATTER: 0.2}, TypeError, "True or False"),
        ({"covariance": np.eye(6), SCATTER: True}, ValueError, "a gain instead"),
        ({"lower_limits": X == 1}, ValueError, "need errors"),
        ({"error": 0.1, "lower_limits": [2]}, (TypeError, ValueError), "row numbers"),
        (SIDES | {"lower_limits": X < 3, "upper_limits": X < 2}, ValueError, "both an"),
        (
            {"covariance": np.eye(6) + 1, "lower_limits": X < 2},
            ValueError,
            "no covariance",
        ),
    ],
)
def test_what_has_no_sound_meaning_is_refused(options, exception, message):
    with pytest.raises(exception, match=message):
        fit(Const1D(1), X, DATA, **options)


@pytest.mark.parametrize(
    ("name", "shape", "ending"),
    [
        ("error", (6, 2), "as lower_error and upper_error"),
        ("error", (6, 6), "a matrix as covariance"),
        ("error", (5,), r"and \(6,\)"),
        ("upper_limits", (2,), r"and \(6,\)"),
        ("upper_limits", (6, 6), r"and \(6,\)"),
    ],
)
def test_a_wrong_shape_gets_only_the_advice_that_suits_it(name, shape, ending):
    wrong = np.ones(shape, dtype=float if name == "error" else bool)
    with pytest.raises(ValueError, match=f"^{name} must have one value.*{ending}$"):
        fit(Const1D(1), X, DATA, **{"error": 0.1} | {name: wrong})


def test_unequal_errors_are_in_magnitudes_where_the_data_are():
    with pytest.raises(u.UnitsError, match="a lower magnitude is a higher flux"):
        Dataset(X * u.GHz, DATA * u.ABmag, lower_error=1 * u.Jy, upper_error=2 * u.Jy)


def likelihood_at(fluxes, data, **errors):
    """Return ln L of some fluxes in Jy, for one point."""
    likelihood = Likelihood(Const1D(1 * u.Jy), [1] * u.GHz, data, **errors)
    return likelihood(np.reshape(fluxes, (-1, 1)))


@pytest.mark.parametrize(
    ("unit", "lower", "upper", "ends"),
    [
        (u.Jy, 0.1 * u.dex, 0.3 * u.dex, [4 / 10**0.1, 4 * 10**0.3]),
        (u.mJy, 1 * u.Jy, 10 * u.dB, [3, 40]),
        (u.dex(u.Jy), 25 * u.percent, 50 * u.percent, [3, 6]),
    ],
)
def test_a_bar_of_ratios_ends_where_it_was_published(unit, lower, upper, ends):
    data = ([4] * u.Jy).to(unit)
    found = likelihood_at(ends, data, lower_error=lower, upper_error=upper)
    np.testing.assert_allclose(found, -0.5)


def test_beside_fluxes_the_lower_error_in_magnitudes_is_the_fainter_side():
    bar = {"lower_error": 2.5 * u.mag, "upper_error": 5 * u.mag}
    with pytest.warns(FitWarning, match="lower_error is taken as the fainter side"):
        found = likelihood_at([0.4, 400], [4] * u.Jy, **bar)
    np.testing.assert_allclose(found, -0.5)


@pytest.mark.parametrize(
    ("lower", "message"), [(-0.1, "minus sign"), (np.inf, "blank or infinite")]
)
def test_a_bad_error_in_dex_stays_bad_in_flux(lower, message):
    with pytest.raises(ValueError, match=message):
        likelihood_at(4, [4] * u.Jy, lower_error=lower * u.dex, upper_error=1 * u.dex)


def test_plain_lists_of_unequal_errors_follow_transposed_maps():
    xr = pytest.importorskip("xarray")
    first, second = DATA.reshape(2, 3), 3 * DATA.reshape(2, 3)
    data = [
        xr.DataArray(first, dims=("y", "x")),
        xr.DataArray(second.T, dims=("x", "y")),
    ]
    lower, upper = [0.1 * first, 0.2 * first.T], [0.2 * first, 0.5 * first.T]
    # The errors that face each other are equal, so the fit lies half way.
    result = fit(Const1D(1), [1, 2], data, lower_error=lower, upper_error=upper)
    np.testing.assert_allclose(result.values["amplitude"], 2 * first, rtol=1e-6)


def test_one_column_of_signs_gives_both_kinds_of_limit():
    signs, points = np.array(["<", ">", "", "=", "", ""]), (Const1D(1), X, DATA, 0.1)
    flagged = fit(*points, upper_limits=X == 1, lower_limits=X == 2)
    assert fit(*points, upper_limits=signs, lower_limits=signs).chi2 == flagged.chi2
    for name in ("upper_limits", "lower_limits"):
        with pytest.raises(TypeError, match="Pass the column as both"):
            fit(*points, **{name: signs})
    with pytest.raises(TypeError, match="but fainter for a magnitude"):
        fit(
            Synchrotron(1 * u.Jy),
            X * u.GHz,
            DATA * u.ABmag,
            0.1 * u.mag,
            lower_limits=[">", *[""] * 5],
        )


def test_the_sign_of_a_limit_in_magnitudes_is_not_reversed_in_silence():
    with pytest.warns(FitWarning, match="'<' is taken to mean fainter"):
        Dataset([1, 2] * u.GHz, [20, 21] * u.ABmag, 0.1 * u.mag, upper_limits=["<", ""])


def test_a_scatter_of_zero_leaves_derived_errors_as_they_are():
    with pytest.warns(FitWarning, match="bound of intrinsic_scatter"):
        result = fit(Const1D(1), X, DATA, 1.0, intrinsic_scatter=True)
    error = result.derive(lambda model: model.amplitude)[1]
    assert error.value == pytest.approx(1 / np.sqrt(6), rel=1e-3)
