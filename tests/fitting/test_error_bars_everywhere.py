"""Published error bars in maps, catalogues, bands, results and files."""

import io

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from error_bar_problems import SCATTER, cost
from scipy.optimize import approx_fprime, brentq, minimize

from brpack_astropy.fitting import Dataset, FitWarning, fit
from brpack_astropy.models import Synchrotron, band_average

LAW = Synchrotron(1 * u.Jy, -0.7)
NU = np.geomspace(0.1, 10, 12) * u.GHz
TRUE = NU.value**-0.7
DATA = TRUE[:, None] * (1 + 0.25 * np.random.default_rng(0).normal(size=(12, 4)))
LOWER, UPPER = 0.03 * TRUE, 0.08 * TRUE
IS_FAINTER, IS_BRIGHTER = np.arange(12) == 2, np.arange(12) == 7
BARS = {
    "lower_error": LOWER * u.Jy,
    "upper_error": UPPER * u.Jy,
    "upper_limits": IS_FAINTER,
    "lower_limits": IS_BRIGHTER,
}


def statistic(p, data, f):
    return cost(p, data, LOWER, UPPER, f, IS_BRIGHTER, IS_FAINTER)


def least(data, shape=lambda index: NU.value**index):
    """Return SciPy's minimum in amplitude, index and scatter."""
    return minimize(lambda x: statistic(x[0] * shape(x[1]), data, x[2]), [1, -0.7, 0.2])


def values_of(result):
    names = "amplitude", "index", SCATTER
    return np.array([u.Quantity(result.values[name]).value for name in names])


@pytest.fixture(scope="module")
def spectrum():
    return fit(LAW, NU, DATA[:, 0] * u.Jy, **BARS, intrinsic_scatter=True)


@pytest.mark.parametrize("kind", ["map", "lazy", "catalogue"])
def test_each_pixel_or_source_has_its_own_minimum(kind):
    if kind == "catalogue":
        bars = {name: np.repeat(each, 4) for name, each in BARS.items()}
        rows, by = (np.repeat(NU, 4), DATA.ravel() * u.Jy), np.tile(np.arange(4), 12)
        result = fit(LAW, *rows, **bars, by=by, intrinsic_scatter=True)
    elif kind == "lazy":
        from astropy.nddata import NDData

        lazy = pytest.importorskip("dask.array").from_array(DATA, chunks=(12, 2))
        result = fit(LAW, NU, NDData(lazy, unit="Jy"), **BARS, intrinsic_scatter=True)
    else:
        result = fit(LAW, NU, DATA * u.Jy, **BARS, intrinsic_scatter=True)
    expected = [least(data) for data in DATA.T]
    np.testing.assert_allclose(values_of(result).T, [e.x for e in expected], atol=2e-4)
    np.testing.assert_allclose(result.aic, [e.fun + 6 for e in expected], atol=1e-5)


def test_datasets_in_different_units_have_one_scatter():
    def dataset(rows, unit):
        bars = {name: each[rows] for name, each in BARS.items()}
        return Dataset(NU[rows], (DATA[rows, 0] * u.Jy).to(unit), **bars)

    datasets = [dataset(slice(6), u.Jy), dataset(slice(6, None), u.mJy)]
    result = fit(LAW, datasets, intrinsic_scatter=True)
    np.testing.assert_allclose(values_of(result), least(DATA[:, 0]).x, atol=2e-4)


@pytest.mark.parametrize("kind", ["map", "catalogue", "shared"])
def test_a_free_offset_takes_up_a_zero_level_and_leaves_the_scatter_alone(kind):
    def total(x):
        members = zip(x[:4], x[4:8], np.resize(x[8:-4], 4), x[-4:], DATA.T, strict=True)
        return sum(
            statistic(a * NU.value**index, data - offset, f)
            for a, index, f, offset, data in members
        )

    count = 1 if kind == "shared" else 4
    expected = minimize(total, [1] * 4 + [-0.7] * 4 + [0.2] * count + [0] * 4)
    rows, bars, options = (NU, (DATA + 100) * u.Jy), BARS, {}
    if kind == "catalogue":
        bars = {name: np.repeat(each, 4) for name, each in BARS.items()}
        rows = np.repeat(NU, 4), (DATA.ravel() + 100) * u.Jy
        options = {"by": np.tile(np.arange(4), 12)}
    elif kind == "shared":
        options = {"shared": [SCATTER]}
    points = Dataset(*rows, **bars, offset=np.inf * u.Jy)
    result = fit(LAW, points, intrinsic_scatter=True, **options)
    np.testing.assert_allclose(
        values_of(result).ravel(),
        np.r_[expected.x[:8], np.resize(expected.x[8:-4], 4)],
        atol=5e-4,
    )
    offsets = result.values["offset_0"].value - 100
    np.testing.assert_allclose(offsets, expected.x[-4:], atol=5e-4)
    assert np.sum(result.aic) == pytest.approx(
        expected.fun + 2 * expected.x.size, abs=1e-4
    )


def test_the_covariance_of_offsets_and_a_scatter_is_the_inverse_information():
    data, halves = (
        DATA[:, 0] + np.resize([3, -2], 12),
        [slice(0, 12, 2), slice(1, 12, 2)],
    )
    datasets = [
        Dataset(NU[rows], data[rows] * u.Jy, LOWER[rows] * u.Jy, offset=10 * u.Jy)
        for rows in halves
    ]
    result = fit(LAW, datasets, intrinsic_scatter=True)
    best = np.array([u.Quantity(result.values[name]).value for name in result.names])

    def moments(x):
        amplitude, index, *offsets, f = x
        source = amplitude * NU.value**index
        return np.r_[source + np.resize(offsets, 12), LOWER**2 + (f * source) ** 2]

    # A Gaussian's information is d(mean)^2 / variance + d(variance)^2 / 2 variance^2.
    variance, jacobian = moments(best)[12:], approx_fprime(best, moments)
    information = jacobian.T / np.r_[variance, 2 * variance**2] @ jacobian
    information += np.diag([0, 0, 1, 1, 0]) / 10**2
    np.testing.assert_allclose(result.covariance, np.linalg.inv(information), rtol=2e-3)


def test_a_shared_scatter_is_the_minimum_of_the_sum():
    def total(x):
        pairs = zip(x[:4], x[4:8], DATA.T, strict=True)
        return sum(statistic(a * NU.value**index, d, x[8]) for a, index, d in pairs)

    expected = minimize(total, [1] * 4 + [-0.7] * 4 + [0.2])
    result = fit(LAW, NU, DATA * u.Jy, **BARS, intrinsic_scatter=True, shared=[SCATTER])
    np.testing.assert_allclose(result.values[SCATTER], expected.x[8], atol=2e-4)
    assert result.aic == pytest.approx(expected.fun + 18, abs=1e-4)


@pytest.mark.filterwarnings("ignore::brpack_astropy.fitting.FitWarning")
@pytest.mark.parametrize("f", [1e-4, 0.003, 0.02, 0.3])
@pytest.mark.parametrize(
    "option", [{"shared": [SCATTER]}, {"priors": {SCATTER: (0, 1)}}]
)
def test_a_scatter_that_is_no_amplitude_does_not_stick_at_zero(f, option):
    # The flux is held, and the errors are alike, so f^2 is the excess variance.
    data = 1 + f * np.resize([1.0, -1.0], (100, 1))
    level = Const1D(1, fixed={"amplitude": True})
    result = fit(level, np.arange(100), data, 0.8 * f, intrinsic_scatter=True, **option)
    np.testing.assert_allclose(result.values[SCATTER], 0.6 * f, rtol=2e-3)
    assert np.all(result.converged)


@pytest.mark.filterwarnings("ignore::brpack_astropy.fitting.FitWarning")
def test_a_scatter_of_zero_has_the_same_error_whether_shared_or_not():
    arguments = LAW, NU, TRUE[:, None] * u.Jy, LOWER * u.Jy
    own = fit(*arguments, intrinsic_scatter=True)
    shared = fit(*arguments, intrinsic_scatter=True, shared=[SCATTER])
    assert shared.values[SCATTER] == 0
    # The variance of N Gaussians of width e has the error e^2 sqrt(2 / N).
    for result in (own, shared):
        np.testing.assert_allclose(result.errors[SCATTER], 0.03 / 6**0.25, rtol=0.01)


def test_in_a_band_the_scatter_is_a_share_of_the_average():
    bands = [(np.linspace(0.8, 1.2, 41) * nu, np.ones(41)) for nu in NU]

    def shape(index):
        law = Synchrotron(1 * u.Jy, index)
        return band_average(law, *bands[0]).value * (NU / NU[0]).value ** index

    data = DATA[:, 0]
    result = fit(LAW, NU, data * u.Jy, **BARS, bandpass=bands, intrinsic_scatter=True)
    np.testing.assert_allclose(values_of(result), least(data, shape).x, atol=3e-4)


def test_the_interval_of_the_scatter_is_where_the_profile_rises_by_one(spectrum):
    best = least(DATA[:, 0])

    def rise(f):
        own = minimize(
            lambda x: statistic(x[0] * NU.value ** x[1], DATA[:, 0], f), best.x[:2]
        )
        return own.fun - best.fun - 1

    expected = brentq(rise, 0.02, best.x[2]), brentq(rise, best.x[2], 1)
    np.testing.assert_allclose(spectrum.interval(SCATTER), expected, rtol=2e-3)


def test_a_derived_error_includes_the_scatter(spectrum):
    value, error = spectrum.derive(lambda model: model(1 * u.GHz))
    assert u.isclose(value, spectrum.values["amplitude"])
    assert u.isclose(error, spectrum.errors["amplitude"], rtol=1e-3)
    assert error > 0.5 * spectrum.values[SCATTER] / np.sqrt(12) * value


def test_the_plot_has_both_sides_of_each_error_bar():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    bars = {name: BARS[name] for name in ("lower_error", "upper_error")}
    fit(LAW, NU, TRUE * u.Jy, **bars).plot(figure)
    ends = np.array(figure.axes[0].containers[0][2][0].get_segments())[..., 1]
    np.testing.assert_allclose(ends.T, [TRUE - LOWER, TRUE + UPPER])


def test_a_saved_fit_keeps_its_scatter_and_its_plot(spectrum):
    asdf = pytest.importorskip("asdf")
    pytest.importorskip("asdf_astropy")
    pytest.importorskip("matplotlib")
    from saved_fits import plotted_points

    file = io.BytesIO()
    asdf.AsdfFile({"fit": spectrum}).write_to(file)
    with asdf.open(io.BytesIO(file.getvalue())) as saved:
        again = saved["fit"]
        np.testing.assert_array_equal(values_of(again), values_of(spectrum))
        np.testing.assert_allclose(plotted_points(again), plotted_points(spectrum))
        assert (again.aic, again.chi2) == (spectrum.aic, spectrum.chi2)
        assert np.isnan(again.p_value)


def test_the_pulls_of_a_saved_fit_with_an_offset_and_a_scatter_add_up_to_chi2():
    asdf = pytest.importorskip("asdf")
    pytest.importorskip("asdf_astropy")
    points = Dataset(NU, (DATA[:, 0] + 5) * u.Jy, LOWER * u.Jy, offset=np.inf * u.Jy)
    result, file = fit(LAW, points, intrinsic_scatter=True), io.BytesIO()
    asdf.AsdfFile({"fit": result}).write_to(file)
    with asdf.open(io.BytesIO(file.getvalue())) as saved:
        assert saved["fit"].values == result.values
        assert saved["fit"].aic == result.aic
        (spectrum,) = saved["fit"]._details.spectra
        assert np.sum(spectrum.pulls**2) == pytest.approx(result.chi2)


def test_a_negative_error_spoils_only_its_own_pixel():
    lower = np.outer(LOWER, [1, -1, 1, 1]) * u.Jy
    with pytest.warns(FitWarning):
        result = fit(LAW, NU, DATA * u.Jy, lower_error=lower, upper_error=UPPER * u.Jy)
    assert np.isnan(result.values["index"]).tolist() == [False, True, False, False]
