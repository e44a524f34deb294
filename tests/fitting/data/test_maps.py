import astropy.units as u
import numpy as np
import pytest
from astropy.utils.masked import Masked
from fit_problems import HELD, law, screen
from support import assert_close

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, fit
from brpack_astropy.fitting._data import pixels
from brpack_astropy.fitting._objective import objective
from brpack_astropy.fitting._search import blocks

BANDS = [28.4, 44.1, 70.4, 100, 143, 217, 353, 545, 857] * u.GHz
RNG = np.random.default_rng(3)


def sky(free_free=10.0, dust=10.0, beta=1.6, kelvin=20.0, gas=7000.0):
    return models.FreeFreeForeground(
        free_free * u.uK, gas * u.K, fixed=HELD
    ) + models.ThermalDust(dust * u.uK, beta, kelvin * u.K)


SHAPE = 7, 9
TRUTH = sky(
    *(RNG.uniform(*ends, SHAPE) for ends in [(-5, 90), (50, 900), (1.3, 1.9), (15, 25)])
)
ERROR = np.linspace(1, 0.2, 9) * u.uK
DATA = TRUTH(BANDS[:, None, None]) + ERROR[:, None, None] * RNG.normal(size=(9, *SHAPE))


def assert_pixel(result, pixel, single):
    assert result.dof[pixel] == single.dof
    assert result.chi2[pixel] == pytest.approx(single.chi2, abs=1e-6)
    for name in single.names:
        miss = result.values[name][pixel] - single.values[name]
        assert abs(miss) < 1e-3 * single.errors[name]
    assert_close(result.covariance[pixel], single.covariance, 1e-3)


def test_every_pixel_equals_its_own_fit(monkeypatch):
    for module in (blocks, objective):
        monkeypatch.setattr(module, "POINTS_PER_BLOCK", 9 * 20)
    gas, beta = RNG.uniform(5e3, 1e4, SHAPE), RNG.uniform(1.4, 1.8, SHAPE[1])
    prior = RNG.uniform(18, 22, SHAPE) * u.K
    options = {"covariance": np.full((9, 9), 0.3) * u.uK**2}
    result = fit(
        sky(beta=beta, gas=gas),
        BANDS,
        DATA,
        ERROR,
        priors={"temperature_1": (prior, 3 * u.K)},
        **options,
    )
    assert result.converged.all()
    assert result.covariance.shape == (*SHAPE, 4, 4)
    for pixel in [(0, 0), (3, 8), (6, 5)]:
        priors = {"temperature_1": (prior[pixel], 3 * u.K)}
        single = fit(
            sky(gas=gas[pixel]), BANDS, DATA[:, *pixel], ERROR, priors=priors, **options
        )
        assert_pixel(result, pixel, single)
    table = result.to_table()
    assert_close(table["beta_1_error"], result.errors["beta_1"].ravel(), 0)
    assert "medians over 63 pixels" in str(result)


def test_a_bad_pixel_is_flagged_and_spoils_no_other():
    data, mask = DATA.copy(), np.zeros(DATA.shape, dtype=bool)
    data[:, 0, 0], data[2, 0, 1], data[3, 0, 2] = (
        np.nan,
        np.inf * u.K,
        -1.6375e30 * u.uK,
    )
    mask[:6, 0, 3] = True
    gas = np.full(SHAPE, 7000.0)
    gas[0, 4] = np.nan
    data[1, 1, 0], mask[1, 1, 0] = 1 * u.K, True  # one band only
    with pytest.warns(FitWarning, match="no fit in 5 of 63 pixels"):
        result = fit(sky(gas=gas), BANDS, Masked(data, mask), ERROR)
    assert np.flatnonzero(~result.converged).tolist() == [0, 1, 2, 3, 4]
    assert np.isnan(result.values["amplitude_0"][0, :5]).all()
    assert_close(result.chi2[2:], fit(sky(), BANDS, DATA, ERROR).chi2[2:], 1e-7)
    kept = np.arange(9) != 1
    assert_pixel(result, (1, 0), fit(sky(), BANDS[kept], DATA[kept, 1, 0], ERROR[kept]))


def test_a_zero_in_a_map_of_errors_is_a_bad_pixel():
    error = ERROR[:, None, None] * np.ones(DATA.shape)
    error[:, 4, 2] = 0
    with pytest.warns(FitWarning, match="no fit in 1 of 63 pixels"):
        assert np.argwhere(~fit(sky(), BANDS, DATA, error).converged).tolist() == [
            [4, 2]
        ]
    with pytest.raises(ValueError, match="zero or negative in rows 0 "):
        fit(sky(), BANDS, DATA, ERROR * np.arange(9))


def test_a_product_in_every_pixel():
    nu = np.geomspace(0.5, 50, 25) * u.GHz
    cube = (law(1) * screen(1e6))(nu)[:, None] * [1, 200]
    result = fit(law(1) * screen(1e4), nu, cube, 0.01 * cube)
    assert_close(result.values["amplitude_0"], [1, 200] * u.Jy, 1e-7)
    assert_close(result.model(nu[:, None]), cube, 1e-7)


def test_ties_limits_and_single_precision_in_a_map():
    start = sky()
    start.beta_1.tied = lambda model: 32 * u.K / model.temperature_1.quantity
    is_limit = np.less(DATA, 15 * u.uK)
    assert is_limit.any()
    data = u.Quantity(DATA, dtype=">f4")
    result = fit(start, BANDS, data, ERROR, upper_limits=is_limit)
    assert_close(
        result.model.beta_1.value, 32 / result.model.temperature_1.value, 1e-12
    )
    pixel = tuple(np.argwhere(is_limit.any(axis=0))[0])
    single = fit(start, BANDS, data[:, *pixel], ERROR, upper_limits=is_limit[:, *pixel])
    assert_pixel(result, pixel, single)


def test_a_long_run_shows_its_progress(monkeypatch, capsys):
    fit(sky(), BANDS, DATA, ERROR)
    monkeypatch.setattr(pixels, "QUIET_SECONDS", -1)
    fit(sky(), BANDS, DATA, ERROR, progress=False)
    assert capsys.readouterr().err == ""
    fit(sky(), BANDS, DATA, ERROR)
    assert capsys.readouterr().err.endswith("63/63\n")


def test_an_empty_map():
    assert fit(sky(), BANDS, DATA[:, :0], ERROR).covariance.shape == (0, 9, 4, 4)


def test_one_covariance_serves_pixels_that_lack_different_points():
    lag = np.abs(np.subtract.outer(range(9), range(9)))
    options = {"covariance": 0.7**lag * u.uK**2}
    is_missing = np.random.default_rng(1).random(DATA.shape) < 0.15
    is_missing[5:] = False
    result = fit(sky(), BANDS, Masked(DATA, is_missing), ERROR, **options)
    assert is_missing[:, 0].sum(axis=0).max() > 1
    for k in range(9):
        known = ~is_missing[:, 0, k]
        own = options["covariance"][known][:, known]
        single = fit(
            sky(), BANDS[known], DATA[known, 0, k], ERROR[known], covariance=own
        )
        assert_pixel(result, (0, k), single)


@pytest.mark.parametrize("width", [0.5, 0.02])
def test_short_rules_for_bands_give_what_all_their_samples_do(width):
    def model(height, peak, dust):
        held = {"width": True, "peak_frequency": True}
        line = models.SpinningDust(height * u.uK, peak * u.GHz, width, fixed=held)
        return line + models.ThermalDust(dust * u.uK)

    response = np.hanning(200) - 0.002
    bands = [(np.linspace(0.8, 1.2, 200) * nu, response) for nu in BANDS]
    truth = model([50, 80], [46, 73], [100, 300])
    data = u.Quantity([models.band_average(truth, *band) for band in bands])
    result = fit(model(1, [46, 73], 1), BANDS, data, 0.1 * u.uK, bandpass=bands)
    for name in result.names:
        assert_close(result.values[name].value, getattr(truth, name).value, 1e-7)
