"""Coordinates pair values only on firm evidence. A mere hint gives a warning."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Linear1D
from astropy.time import Time
from support import assert_close

from brpack_astropy.fitting import FitWarning, fit
from brpack_astropy.models import Synchrotron

pandas = pytest.importorskip("pandas")
xarray = pytest.importorskip("xarray")

START, NU = Synchrotron(1 * u.Jy), [1, 2, 3, 4] * u.GHz
FLUX, PERCENT = NU.value**-0.7, 5 * u.percent
SQUARE = np.outer(FLUX, [1, 2, 3, 4])
X, NOISE = np.array([2.0, 0, 1, 3]), np.array([0.1, 0.2, 0.4, 0.8])


def labelled(values, dims, unit="Jy", **coords):
    return xarray.DataArray(values, coords, dims, attrs={"units": unit})


def in_ghz(values, dim="nu"):
    return dim, values, {"units": "GHz"}


def assert_index(*arguments):
    assert_close(fit(START, *arguments, PERCENT).values["index"], -0.7, 1e-6)


def assert_line(x, y, error, noise=NOISE):
    """Compare with the weighted line through 2 X + 1, in each column of noise."""
    result = fit(Linear1D(), x, y, error)
    assert_close(result.values["slope"], 2, 1e-6)
    expected = [
        np.polyfit(X, X, 1, w=1 / each, cov="unscaled")[1][0, 0] ** 0.5
        for each in np.atleast_2d(noise.T)
    ]
    assert_close(np.ravel(result.errors["slope"]), expected, 1e-5)


def test_band_numbers_do_not_reorder_frequencies():
    assert_index(NU, labelled(FLUX, "band", band=[1, 2, 3, 4]))
    with pytest.warns(FitWarning, match="by position.*make them floats"):
        assert_index(NU, labelled(FLUX, "band", band=[4, 3, 2, 1]))
    with pytest.warns(FitWarning, match="Each point gets its own"):
        assert_index(NU, labelled(FLUX[::-1], "band", band=[4.0, 3, 2, 1]))


def test_band_numbers_do_not_reorder_errors():
    error = pandas.Series(NOISE, pandas.Index([4, 3, 2, 1], name="band"))
    with pytest.warns(FitWarning, match="error is paired .* by position"):
        assert_line(X + 1, 2 * X + 1, error)


def test_the_rows_of_a_frame_are_no_inputs_or_labels():
    table = pandas.DataFrame({"x": X, "y": 2 * X + 1}).to_xarray()
    for x in (X, table.x):
        assert_line(x, table.y, NOISE)
    prior = pandas.Series([0.1, 0.2], [2, 1]).to_xarray()
    with pytest.warns(FitWarning, match="by position"):
        result = fit(
            START,
            *(NU, FLUX * u.Jy, PERCENT),
            by=[1, 1, 2, 2],
            priors={"index": (prior, 1e-8)},
        )
    assert_close(result.values["index"], [0.1, 0.2], 1e-6)


@pytest.mark.parametrize("sources", [[1, 2, 3, 4], [4, 3, 2, 1]])
def test_source_numbers_do_not_choose_the_spectral_axis(sources):
    with pytest.warns(FitWarning, match=r"along 'nu'.*attrs\['units'\]"):
        assert_index(NU, labelled(SQUARE, ("nu", "source"), source=sources))
    frame = pandas.DataFrame(SQUARE, columns=sources)
    frame.attrs["units"] = "Jy"
    with pytest.warns(FitWarning, match="taken to run along 0"):
        assert_index(NU, frame)


def test_whole_numbers_find_the_only_axis_that_fits():
    assert_index(NU, labelled(SQUARE.T[:3], ("source", "nu"), nu=[1, 2, 3, 4]))


def test_floats_without_a_unit_may_be_in_hertz():
    data = labelled(SQUARE, ("nu", "x"), nu=NU.to_value(u.Hz))
    assert_index(NU, data)
    assert_index(NU, data.T)


def test_columns_of_errors_may_have_other_names():
    noise = np.c_[NOISE, 2 * NOISE]
    data = pandas.DataFrame({"a": 2 * X + 1, "b": 2 * X})
    assert_line(X, data, pandas.DataFrame(noise, columns=["a_err", "b_err"]), noise)
    assert_line(X, data, pandas.DataFrame(noise, columns=["b", "a"]), noise[:, ::-1])
    assert_line(X, data, pandas.Series(NOISE, list("LSCX")), np.c_[NOISE, NOISE])
    with pytest.warns(FitWarning, match="by position, but its index has none"):
        assert_line(X, data, pandas.DataFrame(noise, columns=["b_err", "a_err"]), noise)
    with pytest.raises(ValueError, match="no value at b"):
        assert_line(X, data, pandas.DataFrame(noise, columns=["a", "c"]))


@pytest.mark.parametrize("own", [in_ghz(NU.value), NU.value])
def test_frequencies_may_be_indexed_by_channel(own):
    data = labelled(FLUX, "nu", nu=own)
    frequency = labelled(NU.value, "nu", "GHz", nu=range(4))
    assert_index(frequency, data)
    with pytest.warns(FitWarning, match="Each point gets its own"):
        assert_index(frequency, data[::-1])


def test_pixels_are_paired_with_the_nearest():
    maps = [
        labelled(row, "x", x=np.array([0, 2, 4, 6]) + 0.01 * k)
        for k, row in enumerate(SQUARE)
    ]
    assert_index(NU, maps)
    assert_index(NU, [*maps[:3], maps[3][::-1]])
    with pytest.raises(ValueError, match="no value at 0"):
        assert_index(NU, [*maps[:3], maps[3].assign_coords(x=maps[0].x + 1.4)])
    with pytest.warns(FitWarning, match="item 3 of data .* 'x' has none"):
        assert_index(NU, [*maps[:3], maps[3].assign_coords(x=maps[0].x + 100)])


def test_frequencies_are_not_paired_with_the_nearest():
    data = labelled(FLUX, "nu", nu=in_ghz(NU.value))
    with pytest.raises(ValueError, match="no value at 4"):
        fit(START, NU, data, data.assign_coords(nu=in_ghz([1, 2, 3, 4.01])))
    with pytest.warns(FitWarning, match="by position, but .*'nu' has none"):
        fit(START, NU, data, data.assign_coords(nu=in_ghz(NU.value + 0.01)))


def test_a_sorted_frame_beside_a_fresh_series():
    frame = pandas.DataFrame({"x": X, "y": 2 * X + 1, "e": NOISE}, [3, 1, 0, 2])
    assert_line(frame.x, frame.y, frame.e)
    assert_line(X, frame.y.set_axis([0, 2, 3, 7]), pandas.Series(NOISE))
    with pytest.warns(FitWarning, match="by position.*both indices one name"):
        assert_line(frame.x, frame.y, pandas.Series(NOISE))
    named = frame.rename_axis("id")
    assert_line(named.x, named.y, named.e.sort_index())


def test_row_numbers_do_not_excuse_a_wrong_length():
    with pytest.raises(ValueError, match=r"shapes \(4,\) and \(3,\)"):
        fit(Linear1D(), pandas.Series(X), pandas.Series(X[1:]))


def test_a_bandwidth_is_no_frequency():
    widths = "band", [300, 400, 500, 900], {"units": "MHz"}
    data = labelled(FLUX, "band", bandwidth=widths)
    assert_index(NU, data)
    assert_index(NU, list(data))
    assert_index(NU[::-1], data[::-1].assign_coords(bandwidth=widths))
    with pytest.warns(FitWarning, match="say that they are at 0.3 GHz"):
        assert_index(NU, data.rename(bandwidth="freq"))
    with pytest.warns(FitWarning, match="runs the other way"):
        assert_index(NU, data.assign_coords(mid=in_ghz(1.01 * NU.value[::-1], "band")))


def test_errors_may_be_indexed_in_hertz():
    error = labelled(NOISE, "nu", nu=NU.to_value(u.Hz))[::-1]
    errors = [fit(START, NU, FLUX * u.Jy, e).covariance for e in (error, NOISE * u.Jy)]
    assert_close(*errors, 1e-9)


def test_repeated_row_numbers_are_no_hint():
    assert_line(pandas.Series(X), pandas.Series(2 * X + 1, [0, 1, 0, 1]), NOISE)


def test_long_identifiers_match_with_or_without_a_sign():
    ids = 2**60 + np.array([1, 2])
    prior = pandas.Series([0.2, 0.1], pandas.Index(ids[::-1], np.uint64, name="id"))
    options = {"by": np.repeat(ids, 2), "priors": {"index": (prior, 1e-8)}}
    result = fit(START, NU, FLUX * u.Jy, PERCENT, **options)
    assert_close(result.values["index"], [0.1, 0.2], 1e-6)


def test_a_distance_across_a_map_is_no_wavelength():
    maps = [labelled(row, "x", x=range(4)) for row in SQUARE]
    maps[3] = maps[3].assign_coords(x=("x", np.arange(4.0), {"units": "kpc"}))[::-1]
    assert_index(NU, maps)


@pytest.mark.parametrize(
    "own", [in_ghz(NU.value[::-1], "band"), ("band", NU.value[::-1])]
)
def test_other_coordinates_may_equal_the_frequencies(own):
    data = labelled(FLUX, "band", width=own)
    series = pandas.Series(FLUX, pandas.Index(own[1], name="hours"))
    series.attrs["units"] = "Jy"
    for each in (data, list(data), series):
        with pytest.warns(FitWarning, match="by position.*name them 'nu'"):
            assert_index(NU, each)
    error = labelled(NOISE, "band", width=own)
    with pytest.warns(FitWarning, match="error is paired .* the name 'nu'"):
        result = fit(START, NU, FLUX * u.Jy, error)
    assert_close(
        result.covariance, fit(START, NU, FLUX * u.Jy, NOISE * u.Jy).covariance, 1e-9
    )


@pytest.mark.parametrize(
    ("own", "other"), [([4.0, 5, 6, 7], [6.0, 7, 8, 9]), (list("aabb"), list("aabc"))]
)
def test_auxiliary_coordinates_may_differ(own, other):
    data = labelled(2 * X + 1, "row", "", t=("row", own))
    with pytest.warns(FitWarning, match="by position.*'t' differs"):
        assert_line(X, data, labelled(NOISE, "row", "", t=("row", other)))


@pytest.mark.parametrize("turn", [lambda each: each.T, lambda each: each[::-1]])
@pytest.mark.parametrize("names", [["error"], ["lower_error", "upper_error"]])
def test_plain_items_go_with_their_own_maps(turn, names):
    noise = np.random.default_rng(0).uniform(0.01, 0.1, (4, 2, 2)) * u.Jy
    cube = labelled(SQUARE.reshape(4, 2, 2), ("nu", "y", "x"), y=[0, 1])
    limits = np.zeros(cube.shape, bool)
    limits[3, 0, 1] = True
    results = [
        fit(
            START,
            NU,
            form(cube),
            upper_limits=form(limits),
            **dict.fromkeys(names, form(noise)),
        )
        for form in (list, lambda maps: [maps[0], *map(turn, maps[1:])])
    ]
    assert_close(*(each.errors["index"] for each in results), 1e-9)


def test_errors_may_share_an_index_with_the_frequencies_alone():
    table = pandas.DataFrame({"x": X, "e": NOISE}, pandas.Index(list("LSCX"), name="b"))
    assert_line(table.x, pandas.Series(2 * X + 1), table.e.sort_index())
    data = labelled(2 * X + 1, "nu", "", nu=X)
    with pytest.warns(FitWarning, match="Each point gets its own"):
        assert_line(table.x[::-1], data, table.e.sort_index())


def test_row_numbers_of_the_frequencies_are_a_hint():
    by = pandas.Series(list("baba")).sort_values()
    with pytest.warns(FitWarning, match="by is paired .* by position"):
        fit(Linear1D(), pandas.Series(X), 2 * X + 1, NOISE, by=by)


@pytest.mark.parametrize("given", [NU.to(u.MHz), 1.01 * NU, NU.to(u.cm, u.spectral())])
@pytest.mark.parametrize(
    "own", [{"nu": NU.value}, {"nu": [150, 300, 450, 600]}, {"lam": 7 / NU.value}]
)
def test_a_spectral_name_tells_the_order(given, own):
    data = labelled(FLUX, list(own), **own)
    assert_index(given, data)
    fit(START, given, FLUX * u.Jy, data)
    with pytest.warns(FitWarning, match="runs the other way.*paired as given"):
        fit(START, given, data[::-1], PERCENT)
    with pytest.warns(FitWarning, match="error is paired .* in another order"):
        fit(START, given, FLUX * u.Jy, data[::-1])


def test_times_are_matched_with_dates():
    dates = pandas.DatetimeIndex(["2020-01-01T00:00:00.0", "2020-03-04T05:06:07.8"])
    prior = pandas.Series([0.1, 0.2], dates)
    arguments, by = (START, NU, FLUX * u.Jy, PERCENT), Time(dates.values.repeat(2))
    result = fit(*arguments, by=by, priors={"index": (prior[::-1], 1e-8)})
    assert_close(result.values["index"], [0.1, 0.2], 1e-6)
    with pytest.raises(ValueError, match=r"no value at 2020-01-01$"):
        fit(*arguments, by=by, priors={"index": (prior[1:], 1e-8)})


def test_messages_name_the_labels():
    data = pandas.Series(2 * X + 1, list("abbc"))
    with pytest.raises(ValueError, match="has 2 values at b"):
        assert_line(X, data, data[::-1])
    data.index = pandas.MultiIndex.from_product([list("ab"), list("LS")])
    error = pandas.Series(NOISE, data.index.swaplevel())
    with pytest.warns(FitWarning, match=r"starts with \('L', 'a'\).*levels"):
        assert_line(X, data, error)
