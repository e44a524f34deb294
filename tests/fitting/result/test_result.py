import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling import custom_model
from astropy.table import QTable, vstack
from fit_problems import law, nebula, screen
from support import assert_close, run_python

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, fit

NU = np.geomspace(0.1, 50, 20) * u.GHz
MODEL = (law(2) + nebula()) * screen(1e4)
FLUX = MODEL(NU).to(u.mJy) * (1 + 0.02 * np.cos(np.arange(20) ** 2))


@pytest.fixture(scope="module")
def result():
    return fit(MODEL, NU, FLUX, 0.02 * FLUX, upper_limits=np.arange(20) == 9)


def test_the_printed_table(result):
    rows = {line.split()[0]: line.split()[1:] for line in str(result).splitlines()}
    for name in result.names:
        value, error = map(float, rows[name][:2])
        assert error == pytest.approx(result.errors[name].value, rel=0.05)
        assert value == pytest.approx(result.values[name].value, abs=0.05 * error)
    assert rows["temperature_1"] == ["10000", "fixed", "K"]
    assert float(rows["chi2"][1]) == pytest.approx(result.chi2, abs=0.005)


def test_tables_stack_and_can_be_written(result, tmp_path):
    vstack([result.to_table(), pickle.loads(pickle.dumps(result)).to_table()]).write(
        tmp_path / "fits.ecsv"
    )
    table = QTable.read(tmp_path / "fits.ecsv")
    assert len(table) == 2
    assert_close(table["solid_angle_1"], result.model.solid_angle_1.quantity, 1e-14)
    assert_close(table["alpha_0_error"], result.model.stds["alpha_0"], 1e-14)


def test_the_plot_shows_terms_that_sum_to_the_model(result):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    top, bottom = result.plot().axes
    curves = {line.get_label(): line.get_data() for line in top.lines}
    x, total = curves["model"]
    assert_close(total * u.mJy, result.model(x * u.GHz), 1e-9)
    terms = [
        curves[f"{name}, FreeFreeScreen"][1]
        for name in ("PowerLaw1D", "FreeFreeSource")
    ]
    assert_close(sum(terms), total, 1e-9)
    pulls = ((FLUX - result.model(NU)) / (0.02 * FLUX)).to_value(u.one)
    assert_close(
        bottom.containers[0][0].get_ydata().astype(float), np.delete(pulls, 9), 1e-6
    )
    pyplot.close("all")


def test_matplotlib_is_optional():
    printed = run_python(
        "import sys; sys.modules['matplotlib'] = None\n"
        "from astropy.modeling.models import Const1D\n"
        "from brpack_astropy.fitting import fit\n"
        "try: fit(Const1D(), [1, 2], [3, 4], 1).plot()\n"
        "except ImportError as error: print(error)"
    )
    assert "'plot' extra" in printed


def test_editing_the_model_leaves_the_result_alone():
    result = fit(law(1), NU, law(2)(NU), 0.1 * u.Jy)
    before = repr(result), result.values["alpha"], result.to_table()["alpha_error"]
    result.model.alpha, result.model.alpha.fixed, result.model.alpha.std = 3, True, 1
    result.values["alpha"][...] = 5
    assert result.model.alpha == 3
    assert (
        repr(result),
        result.values["alpha"],
        result.to_table()["alpha_error"],
    ) == before


@pytest.mark.parametrize(
    ("kelvin", "words"), [("cmb", "CMB"), ("rayleigh-jeans", "Rayleigh-Jeans")]
)
@pytest.mark.parametrize("suffix", ["fits", "ecsv"])
def test_a_table_says_what_its_columns_are(kelvin, words, suffix, tmp_path):
    nu, options = [30, 70, 143, 217, 353, 857] * u.GHz, {"kelvin": kelvin}
    model = models.Synchrotron(9 * u.K, **options) + models.ThermalDust(
        1 * u.mK, name="dust", fixed={"beta": True}, **options
    )
    fit(model, nu, model(nu), 1 * u.percent).to_table().write(tmp_path / f"a.{suffix}")
    table = QTable.read(tmp_path / f"a.{suffix}")
    assert table["amplitude_1_error"].info.description == (
        f"error of amplitude of ThermalDust 'dust', in {words} kelvin, at 353 GHz"
    )
    assert table["amplitude_0"].info.meta["kelvin"] == kelvin
    assert table["amplitude_0"].info.meta["reference_frequency"] == "1 GHz"
    assert "kelvin" not in table["temperature_1"].info.meta


def test_a_negative_point_leaves_the_faint_end_of_a_plot_readable():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    nu = np.geomspace(0.1, 1000, 9)
    flux, error = np.append(2 / nu[:-1], -0.001), np.append(0.1 / nu[:-1], 0.01)
    axes = fit(law(1), nu * u.GHz, flux * u.Jy, error * u.Jy).plot().axes[0]
    axes.get_ylim()
    points = [[10, 0.2], [100, 0.02], [1000, -0.001]]
    heights = (axes.transData + axes.transAxes.inverted()).transform(points)[:, 1]
    assert np.all(-np.diff([1, *heights, 0]) > 0.05)
    pyplot.close("all")


def test_a_written_map_has_no_freedom_where_it_has_no_fit(tmp_path):
    flux = np.ones((3, 2, 2)) * [[1, np.nan], [1, 1]] * u.Jy
    with pytest.warns(FitWarning, match="no fit"):
        result = fit(models.Synchrotron(1 * u.Jy), [1, 2, 3] * u.GHz, flux, 0.1 * u.Jy)
    result.write_maps(tmp_path / "maps.fits")
    written = fits.getdata(tmp_path / "maps.fits", "dof")
    np.testing.assert_array_equal(written, [[1, np.nan], [1, 1]])


def test_an_upper_limit_is_among_the_residuals(result):
    figures = pytest.importorskip("matplotlib.figure")
    bottom = result.plot(figures.Figure()).axes[1]
    (limit,) = (line for line in bottom.lines if line.get_marker() == "v")
    pull = (FLUX[9] - result.model(NU[9])) / (0.02 * FLUX[9])
    assert_close(limit.get_xydata()[0], [NU[9].value, pull.to_value(u.one)], 1e-6)


def test_a_length_is_called_a_wavelength_only_for_a_spectrum():
    plt = pytest.importorskip("matplotlib.pyplot")
    x, flux = [1, 2, 3] * u.m, [3, 2, 1] * u.Jy
    profile = custom_model(lambda r, a=1.0: a * u.Jy * u.m / r)()
    labels = [
        fit(model, x, flux, 1 * u.Jy).plot().axes[1].get_xlabel()
        for model in (models.Synchrotron(1 * u.Jy), profile)
    ]
    plt.close("all")
    assert labels == [r"Wavelength ($\mathrm{m}$)", r"$\mathrm{m}$"]


def test_a_summary_counts_only_the_pixels_that_have_a_fit():
    flux = np.array([[8, 8, np.nan], [2, 2, np.nan]]) * u.Jy
    with pytest.warns(FitWarning, match="The data are masked"):
        result = fit(models.Synchrotron(1 * u.Jy), [1, 4] * u.GHz, flux, 0.1 * u.Jy)
    assert str(result).endswith("over 2 pixels. The other 1 have no fit")


def test_a_value_is_not_rounded_away_by_a_far_larger_error():
    held = models.Synchrotron(1 * u.Jy, fixed={"index": True})
    result = fit(held, [1] * u.GHz, [18] * u.Jy, 3e6 * u.Jy)
    assert str(result).splitlines()[1].split() == ["amplitude", "18", "3e+06", "Jy"]


def test_a_catalogues_table_can_compare_models():
    points = [1, 2, 4] * 2 * u.GHz, [8, 4, 2, 8, 5, 2] * u.Jy, 0.2 * u.Jy
    table = fit(models.Synchrotron(1 * u.Jy), *points, by=list("aaabbb")).to_table()
    assert_close(table["aic"], table["chi2"] + 2 * 2, 1e-12)
    assert table["p_value"][0] > 0.99 > 0.01 > table["p_value"][1]
