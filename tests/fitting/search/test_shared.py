"""Shared parameters give what one large fit of all the pixels would."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from fit_problems import law, screen
from scipy import optimize
from support import EM, assert_close, named_kelvins

from brpack_astropy import models
from brpack_astropy.fitting import Dataset, FitWarning, fit

BANDS = [23, 30, 44, 70, 100, 143, 217, 353, 857] * u.GHz


def sky(synchrotron=1.0, dust=1.0, index=-0.8, beta=1.8, kelvin=20.0, *, is_held=True):
    return models.Synchrotron(
        synchrotron * u.uK, index, 30 * u.GHz
    ) + models.ThermalDust(
        dust * u.uK, beta, kelvin * u.K, name="dust", fixed={"temperature": is_held}
    )


def simulate(pixels, seed=0, noise=1.0, index=-1.1, beta=1.55):
    rng = np.random.default_rng(seed)
    amplitudes = rng.lognormal(np.log([[60], [150]]), 0.5, (2, pixels))
    error = noise * rng.uniform(0.5, 2, (9, pixels)) * u.uK
    data = sky(*amplitudes, index, beta)(BANDS[:, None])
    return amplitudes, data + error * rng.normal(size=error.shape), error


def by_hand(residuals, start):
    found = optimize.least_squares(
        residuals, start, x_scale="jac", ftol=1e-15, xtol=1e-15
    )
    return found.x, np.linalg.inv(found.jac.T @ found.jac), 2 * found.cost


REGIONS = np.array([7, 7, 3, 3, 3, 7, 3, 7])
AMPLITUDES, DATA, ERROR = simulate(8, index=np.where(REGIONS == 7, -1.2, -0.9))


def test_regions_priors_and_a_pixels_own_shape():
    def residuals(p):
        model = sky(p[:8], p[8:16], p[24:26][REGIONS // 7], p[26], p[16:24])
        pulls = ((model(BANDS[:, None]) - DATA) / ERROR).value
        return np.hstack([pulls.ravel(), (p[16:24] - 20) / 3, (p[26] - 1.5) / 0.02])

    best, covariance, chi2 = by_hand(
        residuals, [*AMPLITUDES.ravel(), *[20] * 8, -1, -1, 1.5]
    )
    result = fit(
        sky(is_held=False),
        BANDS,
        DATA,
        ERROR,
        shared={"index_0": REGIONS, "dust.beta": None},
        priors={"dust.temperature": [20, 3] * u.K, "dust.beta": (1.5, 0.02)},
    )
    assert result.shared == ("index_0", "beta_1")
    assert result.converged.all()
    assert_close(result.chi2.sum(), chi2, 1e-8)
    assert_close(result.dof.sum(), 81 - 27, 1e-12)
    assert_close(result.aic, chi2 + 2 * 27, 1e-8)
    for pixel in range(8):
        own = [pixel, 24 + REGIONS[pixel] // 7, 8 + pixel, 26, 16 + pixel]
        assert_close([v[pixel].value for v in result.values.values()], best[own], 1e-5)
        scales = np.outer(*[np.sqrt(np.diag(covariance))[own]] * 2)
        miss = (result.covariance[pixel] - covariance[np.ix_(own, own)]) / scales
        assert np.abs(miss).max() < 1e-4

    for name in ("index_0", "dust.beta", "amplitude_0"):
        low, high = result.interval(name)
        assert_close((high - low) / 2, result.errors[name], 0.01)


def test_gains_offsets_bounds_and_bad_pixels():
    amplitudes, _, error = simulate(40)
    clean = sky(*amplitudes, -1.1, 1.55)(BANDS[:, None])
    clean[0, 3] = np.inf * u.K
    regions = np.where(np.arange(40) == 5, np.nan, 0)
    datasets = [
        Dataset(BANDS[:2], clean[:2] + 4 * u.uK, error[:2], offset=1 * u.K, name="a"),
        Dataset(BANDS[2:7], clean[2:7], error[2:7]),
        Dataset(BANDS[7:], 1.05 * clean[7:], error[7:], gain=1e4, name="b"),
    ]
    shared = {"index_0": regions, "beta_1": None, "offset_a": None, "gain_b": None}
    with pytest.warns(FitWarning, match="no fit in 2 of 40"):
        result = fit(sky(), datasets, shared=shared)
    good = ~np.isin(np.arange(40), [3, 5])
    assert np.array_equal(result.converged, good)
    for name, right in zip(shared, [-1.1, 1.55, 4 * u.uK, 1.05], strict=True):
        assert_close(result.values[name][good], right, 1e-6)

    bounded = sky()
    bounded.beta_1.min = 1.7
    with pytest.warns(FitWarning, match="bound of dust.beta in 8 of 8"):
        result = fit(bounded, BANDS, DATA, ERROR, shared=["index_0", "beta_1"])
    held = sky(beta=1.7)
    held.beta_1.fixed = True
    assert_close(
        result.chi2, fit(held, BANDS, DATA, ERROR, shared="index_0").chi2, 1e-4
    )


@pytest.mark.parametrize("labels", [np.zeros(8, int), REGIONS // 7, np.arange(8)])
@pytest.mark.parametrize("least_beta", [1.0, 1.53, 1.55, 1.7])
@pytest.mark.filterwarnings("ignore:The fit ends on a bound")
def test_a_pixels_interval_is_the_profile_of_the_whole_map(least_beta, labels):
    _, data, error = simulate(8, noise=5)
    model = sky()
    model.beta_1.min = least_beta
    result = fit(model, BANDS, data, error, shared={"index_0": None, "beta_1": labels})
    x = BANDS.to_value(u.GHz)[:, None]
    dust = sky(0, 1, beta=0)(BANDS[:, None]).value

    def least_chi2(pixel, amplitude):
        def pulls(p):
            high = np.insert(p[8:15], pixel, amplitude) * (x / 353) ** p[16:][labels]
            predicted = p[:8] * (x / 30) ** (p[15] - 2) + high * dust
            return ((predicted - data.value) / error.value).ravel()

        start = [*[100] * 15, -1, *[1.8] * (labels.max() + 1)]
        low = np.where(np.arange(len(start)) < 16, -np.inf, least_beta)
        found = optimize.least_squares(
            pulls, start, bounds=(low, np.inf), x_scale="jac", ftol=1e-12
        )
        return 2 * found.cost

    ends = u.Quantity(result.interval("dust.amplitude")).value
    for pixel in np.argsort(ends[0])[[0, -1]]:
        for end in ends[:, pixel]:
            assert_close(least_chi2(pixel, end) - result.chi2.sum(), 1, 0.02)


@pytest.mark.parametrize("most_beta", [1.44, 1.465, 1.52])
@pytest.mark.filterwarnings("ignore:The fit ends on a bound")
def test_an_interval_while_other_regions_press_on_an_upper_bound(most_beta):
    # The other pixels' betas reach this pixel's synchrotron through the shared index.
    _, data, error = simulate(8, noise=5)
    model = sky()
    model.beta_1.max = most_beta
    shared = {"index_0": None, "beta_1": np.arange(8)}
    result = fit(model, BANDS, data, error, shared=shared)
    x = BANDS.to_value(u.GHz)[:, None]
    dust = sky(0, 1, beta=0)(BANDS[:, None]).value

    def least_chi2(pixel, amplitude):
        def pulls(p):
            low = np.insert(p[:7], pixel, amplitude) * (x / 30) ** (p[15] - 2)
            predicted = low + p[7:15] * (x / 353) ** p[16:] * dust
            return ((predicted - data.value) / error.value).ravel()

        start = [*[100] * 15, -1, *[1.4] * 8]
        high = [*[np.inf] * 16, *[most_beta] * 8]
        found = optimize.least_squares(
            pulls, start, bounds=(-np.inf, high), x_scale="jac", ftol=1e-12
        )
        return 2 * found.cost

    ends = u.Quantity(result.interval("amplitude_0")).value
    for pixel in (1, 6, 7):
        for end in ends[:, pixel]:
            # The others are taken as a parabola, which costs up to 3% of an error here.
            assert_close(least_chi2(pixel, end) - result.chi2.sum(), 1, 0.06)


def test_an_interval_with_a_covariance_and_a_shared_amplitude():
    nu = np.geomspace(1, 30, 6) * u.GHz
    flux = law([1, 2, np.nan, 4])(nu[:, None]) + 1 * u.Jy
    covariance = (0.01 * np.eye(6) + 0.003) * u.Jy**2
    model = law(1) + law(1, 0)
    model.alpha_0.fixed = model.alpha_1.fixed = True
    with pytest.warns(FitWarning, match="no fit"):
        result = fit(model, nu, flux, covariance=covariance, shared=["amplitude_1"])
    design = np.hstack(
        [np.kron(np.eye(3), nu.value[:, None] ** -0.7), np.ones((18, 1))]
    )
    weights = np.kron(np.eye(3), np.linalg.inv(covariance.value))
    error = np.sqrt(np.linalg.inv(design.T @ weights @ design)[0, 0])
    ends = u.Quantity(result.interval("amplitude_0")).value
    assert_close(ends[:, 3], [4 - error, 4 + error], 1e-5)
    assert np.isnan(ends[:, 2]).all()


def test_a_shared_turnover_is_scanned_in_each_region():
    nu, regions = np.geomspace(0.1, 30, 20) * u.GHz, np.arange(30) % 3
    column, rng = np.array([1e6, 3e7, 5e8])[regions], np.random.default_rng(1)
    lobes, core = rng.uniform(1, 3, (2, 30))
    flux = (law(lobes) + law(core) * screen(column))(nu[:, None])
    shared = {"emission_measure_2": regions, "alpha_0": regions, "alpha_1": regions}
    result = fit(law(1) + law(1) * screen(1e3), nu, flux, 5 * u.percent, shared=shared)
    assert_close(result.values["emission_measure_2"], column * EM, 1e-6)


@pytest.mark.parametrize("start", [-1, 0])
def test_a_poor_shared_start_leaves_no_pixel_in_a_wrong_minimum(start):
    nu, column = np.geomspace(0.1, 30, 20) * u.GHz, np.geomspace(1e5, 1e9, 8)
    core = law(1)
    core.alpha.fixed = True
    flux = (law(1, 0.8) + core * screen(column))(nu[:, None])
    model = law(1, start) + core * screen(1e3)
    result = fit(model, nu, flux, 2 * u.percent, shared=["alpha_0"])
    assert_close(result.values["alpha_0"], 0.8, 1e-6)
    assert_close(result.values["emission_measure_2"], column * EM, 1e-5)


def test_a_shared_parameter_that_the_pixels_absorb_is_named():
    datasets = [Dataset(BANDS, DATA, ERROR, gain=np.inf, name="all")]
    with pytest.warns(FitWarning, match="determine .*gain_all"):
        result = fit(sky(), datasets, shared=["index_0", "beta_1", "gain_all"])
    assert np.isinf(result.errors["gain_all"]).all()


@pytest.mark.parametrize(("pixels", "noise"), [(4, 1), (400, 1), (40, 5)])
def test_the_errors_cover_the_truth(pixels, noise):
    amplitudes, data, error = simulate(300 * pixels, pixels, noise)
    skies = np.arange(300 * pixels) // pixels
    start, shared = sky(index=-1), {"index_0": skies, "beta_1": skies}
    result = fit(start, BANDS, data, error, shared=shared, starts=1, progress=False)
    truths = amplitudes[0] * u.uK, -1.1, amplitudes[1] * u.uK, 1.55
    for name, truth in zip(result.names, truths, strict=True):
        is_covered = np.abs(result.values[name] - truth) < result.errors[name]
        assert is_covered.mean() == pytest.approx(0.683, abs=0.08)


def test_a_lazy_map_with_bands_gives_the_same():
    da = pytest.importorskip("dask.array")
    from brpack_astropy.chunked import LazyQuantity

    _, data, error = (each.reshape(-1, 4, 6) for each in simulate(24))
    options = {
        "shared": {"index_0": np.arange(4)[:, None] // 2, "beta_1": None},
        "bandpass": [(np.linspace(0.9, 1.1, 50) * nu, np.ones(50)) for nu in BANDS],
    }
    lazy = LazyQuantity(da.from_array(data.value, (4, 3, 4)), u.uK)
    first, second = (fit(sky(), BANDS, each, error, **options) for each in (data, lazy))
    assert_close(second.covariance, first.covariance, 1e-5)
    assert_close(second.values["index_0"], first.values["index_0"], 1e-8)


def test_maps_go_to_fits_files_with_their_units(tmp_path):
    healpy = pytest.importorskip("healpy")
    _, data, error = simulate(12)
    data[:, 2] = np.nan * u.K
    start = models.Synchrotron(1 * named_kelvins()["uK_RJ"], -1, 30 * u.GHz)
    with pytest.warns(FitWarning, match="no fit"):
        result = fit(start, BANDS[:3], data[:3], error[:3], shared=["index"])
    result.write_maps(tmp_path / "sky.fits", nest=True, header={"COORDSYS": "G"})
    maps, header = healpy.read_map(tmp_path / "sky.fits", None, nest=None, h=True)
    header = dict(header)
    assert (header["TUNIT2"], header["ORDERING"]) == ("uK_RJ", "NESTED")
    assert header["TCOMM1"].endswith("in Rayleigh-Jeans kelvin, at 30 GHz")
    assert maps[0, 2] == healpy.UNSEEN
    assert_close(maps[1, 3:], result.errors["amplitude"].value[3:], 0)

    result = fit(sky(), BANDS, DATA.reshape(9, 2, 4), ERROR.reshape(9, 2, 4))
    result.write_maps(tmp_path / "image.fits")
    image, header = fits.getdata(tmp_path / "image.fits", "amplitude_1", header=True)
    assert_close(image * u.Unit(header["BUNIT"]), result.values["amplitude_1"], 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shared": ["dust.temperature"]}, "cannot be shared"),
        ({"shared": ["beta"]}, "shared names 'beta'"),
        ({"shared": ["beta_1", "dust.beta"]}, "twice"),
        ({"shared": {"beta_1": [1, 2]}}, "regions of beta_1 must be a map"),
        ({"priors": {"beta_1": (1.5 + REGIONS / 100, 0.1)}}, "prior on beta_1 differs"),
        ({"priors": {"beta_1": (1.5, REGIONS / 100)}}, "prior on beta_1 differs"),
        ({"error": None}, "need errors"),
        ({"data": DATA[:, 0], "error": 1 * u.uK}, "needs a map"),
    ],
)
def test_bad_sharing(change, message):
    with pytest.raises(ValueError, match=message):
        fit(
            sky(),
            BANDS,
            **{"data": DATA, "error": ERROR, "shared": ["beta_1"]} | change,
        )


def test_pixels_without_a_fit_have_no_share_of_the_freedom():
    nu, labels = [1, 2, 4, 8] * u.GHz, np.array([0, 0, 0, np.nan, 0])
    maps = law(5)(nu)[:, None] * [1, 2, 3, 4, np.nan]
    with pytest.warns(FitWarning, match="no fit"):
        result = fit(law(1), nu, maps, 0.1 * u.Jy, shared={"alpha": labels})
    assert_close(np.nansum(result.dof), 3 * 4 - 3 - 1, 1e-12)


def test_each_region_has_its_own_prior():
    level = models.Synchrotron(1 * u.Jy, 0, fixed={"index": True})
    mean = [4, 4, np.nan, 7, 9] * u.Jy  # a blank pixel, and a region without a prior
    width = [0.5, 0.5, 0.5, np.inf, np.inf] * u.Jy
    with pytest.warns(FitWarning, match="no fit in 1 of 5"):
        result = fit(
            level,
            BANDS[:2],
            np.full((2, 5), 2.0) * u.Jy,
            1 * u.Jy,
            shared={"amplitude": [0, 0, 0, 1, 1]},
            priors={"amplitude": (mean, width)},
        )
    assert_close(result.values["amplitude"][[0, 3]], [3, 2] * u.Jy, 1e-6)


@pytest.mark.parametrize("width", [10, 0.1, 1e-3])
def test_a_prior_may_be_far_weaker_or_stronger_than_the_data(width):
    level = models.Synchrotron(1 * u.Jy, 0, fixed={"index": True})
    options = {"shared": ["amplitude"], "priors": {"amplitude": [4, width] * u.Jy}}
    result = fit(level, BANDS[:2], np.full((2, 3), 2.0) * u.Jy, 1 * u.Jy, **options)
    weight = 6 + width**-2
    mean = (6 * 2 + 4 / width**2) / weight
    assert_close(result.values["amplitude"], mean * u.Jy, 1e-6)
    assert_close(result.errors["amplitude"], weight**-0.5 * u.Jy, 1e-6)


def test_a_lone_pixel_shares_with_itself():
    lone = fit(sky(), BANDS, DATA[:, :1], ERROR[:, :1], shared=["index_0"])
    plain = fit(sky(), BANDS, DATA[:, 0], ERROR[:, 0])
    assert_close(lone.chi2[0], plain.chi2, 1e-6)
    ends = (u.Quantity(each.interval("amplitude_0")).ravel() for each in (lone, plain))
    assert_close(*ends, 1e-5)


def test_a_shared_fit_prints_its_total():
    level = models.Synchrotron(1 * u.Jy, 0, fixed={"index": True})
    flux = [[1, 2, np.nan], [4, 5, np.nan]] * u.Jy  # 2, 1, 1 and 2 from their mean
    with pytest.warns(FitWarning, match="no fit"):
        result = fit(level, BANDS[:2], flux, 1 * u.Jy, shared=["amplitude"])
    assert "In total, chi2 = 10.00 for 3 degrees of freedom" in str(result)
