"""result[label] and result[index], against the fit of that spectrum alone."""

import copy
import datetime
import io
import pickle
import tracemalloc
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.table import Table
from astropy.time import Time
from astropy.utils.masked import Masked
from fit_problems import HELD, law
from support import EM, assert_close, external

from brpack_astropy.fitting import Dataset, FitResult, FitWarning, fit
from brpack_astropy.models import FreeFreeForeground, FreeFreeSource, Synchrotron

NU = np.geomspace(0.2, 20, 8) * u.GHz
START = Synchrotron(1 * u.Jy)
COUNT = 6
BANDS = [(nu * np.linspace(0.8, 1.2, 9), np.ones(9)) for nu in NU]


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return fit(*arguments, **options)


def sky(*shape, noise=0.05):
    rng = np.random.default_rng(1)
    truth = Synchrotron(rng.uniform(1, 9, shape) * u.Jy, rng.uniform(-1, -0.3, shape))
    flux = truth(NU.reshape(-1, *[1] * len(shape)))
    return flux * rng.normal(1, noise, flux.shape)


def reopened(result):
    asdf = pytest.importorskip("asdf")
    pytest.importorskip("asdf_astropy")
    file = io.BytesIO()
    asdf.AsdfFile({"fit": result}).write_to(file)
    with asdf.open(io.BytesIO(file.getvalue())) as saved:
        return saved["fit"]


def assert_same_numbers(one, alone):
    assert one.names == alone.names
    for name in alone.names:
        assert abs(one.values[name] - alone.values[name]) <= 3e-3 * alone.errors[name]
        assert_close(one.errors[name], alone.errors[name], 3e-3)
    for name in ("chi2", "aic", "bic", "p_value"):
        expected = pytest.approx(getattr(alone, name), abs=1e-3, nan_ok=True)
        assert getattr(one, name) == expected
    for name in ("dof", "converged", "on_bound", "degenerate", "labels", "shared"):
        assert getattr(one, name) == getattr(alone, name)
        assert type(getattr(one, name)) is type(getattr(alone, name))
    assert one.model.parameters.shape == alone.model.parameters.shape
    assert one.to_table().colnames == alone.to_table().colnames


def assert_same_points(one, alone):
    for own, other in zip(one._details.spectra, alone._details.spectra, strict=True):
        for name, expected in other._asdict().items():
            if isinstance(expected, np.ndarray):
                np.testing.assert_allclose(getattr(own, name), expected, rtol=2e-3)
            else:
                assert getattr(own, name) == expected


def assert_same_fit(one, alone):
    assert_same_numbers(one, alone)
    assert_same_points(one, alone)
    name = alone.names[1]
    ends = u.Quantity(one.interval(name)) - u.Quantity(alone.interval(name))
    assert np.all(np.abs(ends) < 0.01 * alone.errors[name])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        derived = [each.derive(lambda model: model(NU)) for each in (one, alone)]
    assert_close(*map(u.Quantity, derived), 3e-3)


def tied_sum():
    model = START + FreeFreeForeground(0.1 * u.Jy, fixed=HELD)
    model.amplitude_1.tied = lambda model: 0.01 * model.amplitude_0.quantity
    return model


# Each gives the options of a Dataset, from its frequencies and flux densities.
DATASETS = {
    "plain": lambda nu, s: {"error": 0.05 * s},
    "relative": lambda nu, s: {"error": 5 * u.percent},
    "no errors": lambda nu, s: {},
    "unequal": lambda nu, s: {"lower_error": 0.03 * s, "upper_error": 0.08 * s},
    "limits": lambda nu, s: {
        "error": 0.05 * s,
        "upper_limits": s < 0.7 * u.Jy,
        "lower_limits": s > 15 * u.Jy,
    },
    "bands": lambda nu, s: {
        "error": 0.05 * s,
        "bandpass": [BANDS[np.argmax(each == NU)] for each in nu],
    },
    "gain": lambda nu, s: {"error": 0.05 * s, "gain": 0.1, "offset": 0.1 * u.Jy},
    "magnitudes": lambda nu, s: {"data": s.to(u.ABmag), "error": 0.05 * u.mag},
    "beams": lambda nu, s: {
        "data": s / u.beam,
        "error": 5 * u.percent,
        "beam": (nu / u.GHz) ** -0.1 * u.arcmin**2,
    },
}
CASES = [*DATASETS, "scatter", "priors", "tied", "two datasets"]


def fit_case(case, nu, flux, means, by=None):
    def dataset(rows, **more):
        options = DATASETS.get(case, DATASETS["plain"])(nu[rows], flux[rows])
        return Dataset(nu[rows], **{"data": flux[rows]} | options | more)

    model, datasets, options = START, [dataset(slice(None))], {}
    if case == "two datasets":
        is_low = nu < 2 * u.GHz
        datasets = [dataset(is_low, gain=0.1, name="low"), dataset(~is_low)]
        by = None if by is None else [by[is_low], by[~is_low]]
    elif case == "scatter":
        options = {"intrinsic_scatter": True}
        datasets = [Dataset(nu, flux, 0.01 * flux)]
    elif case == "priors":
        options = {"priors": {"index": (means, 0.02)}}
    elif case == "tied":
        model = tied_sum()
    elif case == "beams":
        model = Synchrotron(1 * u.MJy / u.sr)
    return quiet_fit(model, datasets, by=by, **options)


@pytest.mark.parametrize("case", CASES)
def test_a_pixel_equals_its_own_fit(case):
    flux, means = sky(2, 3), np.linspace(-0.9, -0.5, COUNT).reshape(2, 3)
    flux[3, 1, 2] = np.nan
    result = fit_case(case, NU, flux, means)
    for index in [(0, 1), (-1, -1), (1, -3)]:
        alone = fit_case(case, NU, flux[:, *index], means[index])
        assert_same_fit(result[index], alone)


@pytest.mark.parametrize("case", CASES)
def test_a_source_equals_its_own_fit(case):
    rows = np.random.default_rng(2).permutation(NU.size * COUNT)[:42]
    nu, flux = np.repeat(NU, COUNT)[rows], sky(COUNT).ravel()[rows]
    by, means = np.array(list("abcdef"))[rows % COUNT], np.linspace(-0.9, -0.5, COUNT)
    result = fit_case(case, nu, flux, means, by)
    for place, label in [(0, "a"), (3, "d"), (-1, "f")]:
        alone = fit_case(case, nu[by == label], flux[by == label], means[place])
        assert_same_fit(result[label], alone)
        assert repr(result[place]) == repr(result[label])


def test_many_random_spectra_equal_their_own_fits():
    rng, flux = np.random.default_rng(3), sky(60, noise=0.2)
    flux[rng.random(flux.shape) < 0.2] = np.nan
    result = quiet_fit(START, NU, flux, 20 * u.percent)
    for k in range(60):
        alone = quiet_fit(START, NU, flux[:, k], 20 * u.percent)
        assert_same_numbers(result[k], alone)
        assert_same_points(result[k], alone)


def test_real_pulsars_equal_their_own_fits():
    rows = Table.read(
        external("observed/pulsars.csv"), units=[None, "MHz", "mJy", "mJy"]
    )
    result = quiet_fit(START, rows["nu"], rows["S"], rows["e"], by=rows["psr"])
    for name in result.labels[result.converged & ~result.degenerate][::60]:
        own = rows[rows["psr"] == name]
        assert_same_fit(result[name], quiet_fit(START, own["nu"], own["S"], own["e"]))


def test_maps_of_fixed_values_and_infinite_errors_follow_the_pixel():
    nu, columns = NU[4:], [4e7, 1, 4e8, 2]  # in thin gas, the size is unknown
    temperatures = Masked([8e3, 9e3, 1e4, 11e3] * u.K, [False, False, True, False])
    truth = FreeFreeSource(columns * EM, temperatures, 75 * u.arcsec**2, fixed=HELD)
    flux = truth(nu[:, None]).filled(np.nan * u.Jy)
    result = quiet_fit(truth, nu, flux, 1 * u.percent)
    assert result[3].model.temperature == 11e3 * u.K
    assert type(result[3].model(nu)) is u.Quantity
    assert np.isfinite(result[0].errors["solid_angle"])
    for k in (1, 3):
        with pytest.warns(FitWarning, match="degenerate"):
            value, error = result[k].derive(lambda model: model(nu[1]))
        assert np.isinf(result[k].errors["solid_angle"])
        assert_close(value, flux[1, k], 1e-4)
        assert_close(error, 0.005 * flux[1, k], 0.05)  # the mean of four points


def test_a_pixel_plots_its_own_points_and_does_so_when_saved():
    figures = pytest.importorskip("matplotlib.figure")
    flux = sky(COUNT)
    result = fit(START, NU, flux, 5 * u.percent)
    for one in (result[4], reopened(result[4]), pickle.loads(pickle.dumps(result[4]))):
        top = one.plot(figures.Figure(), band=True).axes[0]
        drawn = np.array(top.containers[0][0].get_ydata(), dtype=float)
        assert_close(drawn * u.Jy, flux[:, 4], 1e-12)
    with pytest.raises(ValueError, match=r"result\[index\].plot"):
        result.plot()


def test_a_pixel_without_a_fit_says_so():
    flux = Masked(sky(3), np.tile([False, True, False], (8, 1)))
    one = quiet_fit(START, NU, flux, 0.1 * u.Jy)[1]
    for each in (one, reopened(one)):
        assert np.isnan([each.chi2, each.values["index"], each.aic]).all()
        assert not each.converged
        assert str(each).endswith("There is no fit")
        with pytest.raises(ValueError, match="has no fit"):
            each.plot()
    assert np.isnan(one.interval("index")).all()
    assert np.isnan(one.derive(lambda model: model.index)).all()


@pytest.mark.parametrize("is_catalogue", [False, True])
def test_a_pixel_of_a_shared_fit_keeps_the_errors_of_the_whole(is_catalogue):
    flux, options = sky(COUNT), {"shared": ["index"]}
    if is_catalogue:
        options["by"] = np.tile(list("abcdef"), NU.size)
    data = (np.repeat(NU, COUNT), flux.ravel()) if is_catalogue else (NU, flux)
    result = fit(START, *data, 30 * u.percent, **options)
    one = result[2]
    assert one.shared == ("index",)
    assert one.chi2 == result.chi2[2]
    assert np.isnan([one.aic, one.bic, one.p_value]).all()
    assert "In total" not in str(one)
    assert str(reopened(one)) == str(one)
    for name in result.names:
        assert one.errors[name] == result.errors[name][2]
        assert one.interval(name) == tuple(end[2] for end in result.interval(name))
    at_9 = [each.derive(lambda model: model(9 * u.GHz))[1] for each in (one, result)]
    assert_close(at_9[0], at_9[1][2], 1e-9)
    assert_close(one._details.spectra[0].predicted * u.Jy, one.model(NU), 1e-9)


def test_a_reopened_result_gives_its_pixels_without_their_data():
    result = fit_case("gain", NU, sky(2, 3), None)
    one = reopened(result)[1, -1]
    assert_same_numbers(one, result[1, 2])
    assert_close(one.derive(lambda model: model.index)[1], one.errors["index"], 1e-6)
    with pytest.raises(ValueError, match="saved result does not have"):
        one.interval("index")
    with pytest.raises(ValueError, match="save its own result"):
        one.plot()


def test_a_reopened_result_without_a_model_gives_its_pixels():
    model = custom_model(lambda nu, a=1.0, b=-1.0: a * (nu / u.GHz) ** b * u.Jy)()
    result = fit(model, NU, sky(COUNT), 5 * u.percent)
    with pytest.warns(FitWarning, match="cannot be saved"):
        again = reopened(result)
    assert str(again[4]) == str(result[4])


def test_a_pixel_of_a_dask_map_reads_only_its_chunk():
    da = pytest.importorskip("dask.array")
    from brpack_astropy.chunked import LazyQuantity

    flux, read = sky(COUNT).value, []

    def chunk(block):
        read.append(block.shape)
        return block

    lazy = da.from_array(flux, (8, 2)).map_blocks(chunk, meta=flux)
    result = fit(START, NU, LazyQuantity(lazy, u.Jy), 5 * u.percent)
    read.clear()
    one = result[3]
    assert set(read) == {(8, 2)}
    assert len(read) == 1
    alone = fit(START, NU, flux[:, 3] * u.Jy, 5 * u.percent)
    assert_same_fit(one, alone)


def test_changed_data_are_never_shown_as_those_that_were_fitted():
    flux = sky(COUNT)
    result = fit(START, NU, flux, 0.1 * u.Jy)
    before = result[1]
    ends = before.interval("index")
    flux[2, 1] *= 2
    assert before.interval("index") == ends
    assert str(result[1]) == str(before)
    for action in (result[1].plot, lambda: result[1].interval("index")):
        with pytest.raises(ValueError, match="changed in place"):
            action()


@pytest.mark.parametrize("is_saved", [False, True])
def test_no_map_is_copied_or_kept(is_saved):
    size = 200_000
    start = law(np.ones(size), np.full(size, 0.7)) + Synchrotron(
        np.ones(size) * u.Jy, 0
    )
    start.alpha_0.fixed = start.index_1.fixed = True
    if is_saved:  # asdf-astropy cannot store the power law's maps
        start = start.right
    flux = np.random.default_rng(4).normal(5, 0.1, (3, size)) << u.Jy
    result = quiet_fit(start, NU[:3], flux, 0.1 * u.Jy)
    result = reopened(result) if is_saved else result
    result[0]  # which imports and caches what it needs
    tracemalloc.start()
    one = result[-7]
    kept = pickle.dumps((one, one.model))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size / 2
    assert len(kept) < size / 2


def catalogue(labels):
    """Return a result whose amplitudes number the labels, from 1."""
    rows = np.repeat(np.arange(len(labels)), 2)
    nu = np.tile([1, 2], len(labels)) * u.GHz
    return fit(START, nu, (rows + 1) * u.Jy, 0.1 * u.Jy, by=labels[rows])


DATES = ["2020-01-01", "2020-03-01T12:00:00", "2021-01-01"]


@pytest.mark.parametrize(
    ("labels", "keys"),
    [
        (np.array(["a", "é", "ü"]), ["é", "é  ".encode(), 1, -2, np.array(1), (1,)]),
        (np.array([-1, 0, 1]), [0, 0.0, np.uint8(0)]),
        (np.array([1, 2, 3]), [2, np.array(2)]),
        (np.array([2**62, 2**62 + 1, 2**62 + 2]), [2**62 + 1]),
        (np.array([0.5, 2.0, 2.5]), [2, 2.0]),
        (np.array([False, True]), [True]),
        (
            np.array(DATES, "datetime64[ns]"),
            [DATES[1], datetime.datetime(2020, 3, 1, 12), 1],
        ),
        (np.array([1, 5, 9], "timedelta64[D]"), [datetime.timedelta(5), 1]),
        (Time(DATES), [DATES[1], Time(DATES[1]).tt, Time(58909.5, format="mjd"), -2]),
        (Time([59000.1, 59000.2, 59001], format="mjd"), [59000.2, 1]),
    ],
)
def test_every_kind_of_label_finds_its_source(labels, keys):
    result = catalogue(labels)
    for key in [result.labels[1], *keys]:
        assert_close(result[key].values["amplitude"], 2 * u.Jy, 1e-6)
    for key in ("nowhere", 0.123, None):
        with pytest.raises(KeyError, match="not in result.labels"):
            result[key]


@pytest.mark.parametrize("position", [0, 2, -1])
def test_a_number_is_no_position_among_numbered_sources(position):
    with pytest.raises(KeyError, match=r"result\[result.labels\[position\]\]"):
        catalogue(np.array([10, 20, 30]))[position]


@pytest.mark.parametrize(
    ("shape", "key", "error", "words"),
    [
        ((2, 3), 1, IndexError, "one number for each axis"),
        ((2, 3), (0, 3), IndexError, "outside"),
        ((2, 3), (-3, 0), IndexError, "outside"),
        ((3,), slice(2), TypeError, "whole number"),
        ((3,), 1.0, TypeError, "whole number"),
        ((3,), True, TypeError, "whole number"),
        ((3,), "index", TypeError, r"result.values\[name\]"),
        ((), 0, TypeError, "one spectrum"),
    ],
)
def test_a_bad_index_is_refused(shape, key, error, words):
    with pytest.raises(error, match=words):
        fit(START, NU, sky(*shape), 5 * u.percent)[key]


def test_a_result_is_still_no_sequence():
    result = catalogue(np.array([0, 1, 2]))
    for action in (list, reversed, len, lambda result: 1 in result):
        with pytest.raises(TypeError):
            action(result)
    with pytest.raises(TypeError, match="one label at a time"):
        result[[0, 1]]
    assert not np.iterable(result)
    assert np.array(result).shape == ()
    assert np.array([result, result]).shape == (2,)
    assert isinstance(Table({"fit": [result, copy.copy(result)]})["fit"][1], FitResult)


def test_a_source_knows_where_its_own_data_began():
    nu, start = [1, 5, 20, 100] * u.GHz, FreeFreeSource(4e7 * EM, fixed=HELD)
    result = quiet_fit(start, nu, start(nu), 1 * u.percent, by=list("aabb"))
    assert_close(result["b"].model.meta["lowest_fitted_frequency"], nu[2], 1e-12)
    assert_close(result.model.meta["lowest_fitted_frequency"], nu[0], 1e-12)
