"""What a reader sees in the plot of a fit, judged by where things land on the page."""

import io

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D, Linear1D
from fit_problems import perseus, screen
from support import assert_close

from brpack_astropy.fitting import Dataset, fit
from brpack_astropy.models import SpinningDust, Synchrotron

Figure = pytest.importorskip("matplotlib.figure").Figure

LAW = Synchrotron(2 * u.Jy, -0.8, name="law")
NU = np.geomspace(0.1, 50, 25) * u.GHz


def bump(jansky):
    held = {"peak_frequency": True, "width": True}
    return SpinningDust(jansky * u.Jy, 8 * u.GHz, 0.2, name="bump", fixed=held)


def drawn(result, figure=None):
    figure = result.plot(Figure(layout="constrained") if figure is None else figure)
    figure.figure.draw_without_rendering()
    return figure.axes


def line(axes, label):
    (found,) = (each for each in axes.lines if each.get_label() == label)
    return found


def heights(axes, points):
    """Return where points lie, from 0 at the foot of the axes to 1 at their top."""
    return (axes.transData - axes.transAxes).transform(points)[:, 1]


def limits_of(axes, marker):
    return np.vstack([e.get_xydata() for e in axes.lines if e.get_marker() == marker])


def assert_legend_is_clear(top, bottom):
    box, page = top.get_legend().get_window_extent(), top.figure.bbox
    assert page.contains(*box.min)
    assert page.contains(*box.max)
    for axes in (top, bottom):
        points = np.vstack([each.get_xydata() for each in axes.lines]).astype(float)
        places = axes.transData.transform(points)
        in_view = [each for each in places if axes.bbox.contains(*each)]
        assert len(in_view) > 20
        assert box.count_contains(in_view) == 0


@pytest.fixture(scope="module")
def eight():
    datasets = []
    for k in range(8):
        nu, is_limit = NU[3 * k : 3 * k + 4], np.arange(4) >= (3 if k < 7 else 0)
        flux = LAW(nu) * (1 + 0.1 * (-1) ** k)
        options = {"gain": 0.1, "name": f"Telescope {k}", "upper_limits": is_limit}
        datasets.append(Dataset(nu, flux, 0.05 * flux, **options))
    return fit(LAW, datasets)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Figure(layout="constrained"),
        Figure,
        lambda: Figure((3.5, 4.5), layout="constrained"),
        lambda: Figure((9, 4), layout="constrained").subfigures(1, 2)[1],
    ],
    ids=["usual", "no layout", "one column", "subfigure"],
)
def test_the_legend_covers_no_point_and_stays_on_the_page(eight, make):
    assert_legend_is_clear(*drawn(eight, make()))


def test_the_legend_covers_no_point_of_perseus():
    model, *columns = perseus(lambda: 1)
    datasets = [
        Dataset(*(each[rows] for each in columns), name=f"Instrument {k}", gain=0.03)
        for k, rows in enumerate(np.array_split(np.arange(len(columns[0])), 6))
    ]
    assert_legend_is_clear(*drawn(fit(model, datasets, starts=1)))


def test_the_legend_names_each_dataset_and_kind_of_limit_once(eight):
    labels = [each.get_text() for each in drawn(eight)[0].get_legend().get_texts()]
    names = [f"Telescope {k}" for k in range(8)]
    assert labels == [*names, "upper limit", "model", "model, as measured"]


def test_a_title_lies_above_the_legend(eight):
    top, _ = drawn(eight)
    title = top.set_title("3C 286")
    top.figure.draw_without_rendering()
    assert title.get_window_extent().y0 >= top.get_legend().get_window_extent().y1


def test_the_model_as_measured_leaves_a_long_spectrum_visible():
    nu = np.geomspace(1, 2, 400) * u.GHz
    flux = 1.2 * LAW(nu) * np.random.default_rng(0).normal(1, 0.03, 400)
    long = Dataset(nu, flux, 3 * u.percent, gain=0.2)
    result = fit(LAW, [long, Dataset(nu[::150], LAW(nu[::150]), 1 * u.percent)])
    top, _ = drawn(result)
    measured = line(top, "model, as measured")
    assert_close(measured.get_ydata(), 1.2 * LAW(nu).value, 0.01)

    def pixels():
        file = io.BytesIO()
        top.figure.savefig(file, format="rgba")
        return np.frombuffer(file.getvalue(), np.uint8).reshape(-1, 4).astype(int)

    with_model = pixels()
    measured.set_alpha(0)
    without = pixels()
    is_data = without[:, 0] - without[:, 2] > 150  # the first dataset is orange
    is_covered = np.abs(with_model - without).max(axis=1) > 50
    assert is_data.sum() > 400
    assert is_covered[is_data].mean() < 0.25


def test_a_very_long_spectrum_makes_a_small_file():
    nu, file = np.linspace(1, 2, 6000) * u.GHz, io.BytesIO()
    top, _ = drawn(fit(LAW, nu, LAW(nu), 3 * u.percent, starts=1))
    top.figure.savefig(file, format="svg")
    assert file.tell() < 30 * nu.size  # a marker alone takes more than 30 bytes


@pytest.mark.parametrize("model", [LAW + bump(-0.1), LAW - bump(0.1)])
def test_a_linear_axis_shows_whole_terms_with_their_signs(model):
    nu = np.linspace(4, 12, 30) * u.GHz
    top, _ = drawn(fit(model, nu, model(nu), 1 * u.percent))
    assert top.get_yscale() == "linear"
    for name, term in [("law", LAW), ("bump", bump(-0.1))]:
        x, y = line(top, name).get_data()
        assert_close(y * u.Jy, term(x * u.GHz), 1e-5)
        assert np.all(np.abs(heights(top, np.transpose([x, y])) - 0.5) < 0.5)


@pytest.mark.parametrize("unit", [u.Jy, u.ABmag])
@pytest.mark.parametrize("model", [LAW + bump(-0.01), LAW - bump(0.01)])
def test_a_logarithmic_axis_shows_the_size_of_a_negative_term(model, unit):
    top, _ = drawn(fit(model, NU, model(NU).to(unit), 0.1 * u.percent))
    points = line(top, "bump (negative)").get_xydata()
    peak = points[np.abs(points[:, 0] - 8).argmin()]
    assert_close((peak[1] * unit).to(u.Jy), 0.01 * u.Jy, 0.01)
    assert 0.05 < heights(top, [peak])[0] < 1


def test_curves_that_fall_without_end_leave_the_data_their_room():
    faint = Synchrotron(1e-9 * u.Jy, fixed={"amplitude": True, "index": True})
    model = LAW * screen(1e6) + faint * screen(1e7)
    model.emission_measure_3.fixed = True
    flux = np.maximum(model(NU), 0.01 * u.Jy)
    result = fit(model, NU, flux, 0.05 * flux, upper_limits=flux > model(NU), starts=1)
    top, _ = drawn(result)
    assert np.ptp(heights(top, np.transpose([NU.value, flux.value]))) > 0.5
    assert "too faint" in top.get_legend().get_texts()[-1].get_text()


def test_a_sum_of_magnitudes_is_plotted_without_its_terms():
    extinction = Linear1D(0.1 * u.mag / u.um, 0 * u.mag, fixed={"intercept": True})
    model, x = Const1D(15 * u.ABmag) + extinction, [1, 2, 3] * u.um
    top, _ = drawn(fit(model, x, [15.1, 15.2, 15.3] * u.ABmag, 0.02 * u.mag))
    x, y = line(top, "model").get_data()
    assert_close(y, 15 + 0.1 * x, 1e-6)


@pytest.mark.parametrize("unit", [u.Jy, u.ABmag])
def test_limits_lie_among_the_residuals_and_do_not_flatten_them(unit):
    factors, rows = np.ones(25), np.arange(25)
    factors[[3, 4, 10, 11]] = 30, 0.85, 0.01, 1.15  # each kind: far obeyed, and broken
    flux = LAW(NU) * factors
    upper, lower = np.isin(rows, [3, 4]), np.isin(rows, [10, 11])
    error = 0.02 * (LAW(NU) if unit == u.Jy else u.mag)
    result = fit(LAW, NU, flux.to(unit), error, upper_limits=upper, lower_limits=lower)
    _, bottom = drawn(result)
    obeyed, broken = heights(bottom, limits_of(bottom, "v"))
    assert 0 < broken < 0.25 < 0.9 < obeyed < 1
    obeyed, broken = heights(bottom, limits_of(bottom, "^"))
    assert 0 < obeyed < 0.1 < 0.75 < broken < 1
    assert np.abs(bottom.get_ylim()).max() < 12


@pytest.mark.parametrize("units", [(u.Jy, u.ABmag), (u.ABmag, u.Jy)])
def test_a_point_above_the_model_has_its_residual_above_zero(units):
    bright = Dataset(NU[:1], (1.2 * LAW(NU[:1])).to(units[1]), 5 * u.percent)
    result = fit(LAW, [Dataset(NU, LAW(NU).to(units[0]), 1 * u.percent), bright])
    _, bottom = drawn(result)
    assert heights(bottom, bottom.containers[1][0].get_xydata())[0] > 0.7


def test_an_intrinsic_scatter_lengthens_the_error_bars():
    flux = LAW(NU) * np.random.default_rng(0).normal(1, 0.2, 25)
    result = fit(LAW, NU, flux, 0.05 * flux, intrinsic_scatter=True)
    ends = np.array(drawn(result)[0].collections[0].get_segments())[..., 1]
    scatter = result.values["intrinsic_scatter"] * result.model(NU)
    assert_close(np.ptp(ends, axis=1) / 2 * u.Jy, np.hypot(0.05 * flux, scatter), 1e-6)


def test_only_a_figure_is_drawn_in():
    result = fit(LAW, NU, LAW(NU), 5 * u.percent)
    for wrong in (Figure().subplots(), "a.png"):
        with pytest.raises(TypeError, match=r"subfigures.*savefig"):
            result.plot(wrong)


def test_a_spectrum_that_crosses_zero_keeps_its_shape():
    x = np.linspace(-5, 5.1, 30)
    top, _ = drawn(fit(Linear1D(), x, 10 * x, 0.1))
    assert top.get_yscale() == "linear"


@pytest.mark.parametrize("highest", [0.2, 5])
def test_powers_of_ten_are_typeset(highest):
    nu = np.geomspace(0.1, highest, 8) * u.GHz
    flux = LAW(nu).to(u.erg / u.cm**2)
    top, _ = drawn(fit(LAW, nu, flux, 5 * u.percent))
    texts = [*top.get_yticklabels(), top.yaxis.get_offset_text()]
    text = " ".join(each.get_text() for each in texts).replace("\N{MINUS SIGN}", "-")
    assert "10^{-22}" in text
    assert "e-2" not in text


def test_a_power_law_that_fades_into_noise_has_no_kink():
    law, nu = Synchrotron(100 * u.Jy, -2), np.geomspace(1, 300, 14) * u.GHz
    noise = 0.03 * u.Jy * (-1) ** np.arange(14)
    top, _ = drawn(fit(law, nu, law(nu) + noise, 0.03 * u.Jy))
    x = np.geomspace(1, 300, 400)
    slopes = np.diff(heights(top, np.column_stack([x, 100 / x**2])))
    assert top.get_yscale() != "linear"
    assert np.abs(np.diff(slopes)).max() < 0.05 * np.abs(slopes).max()
