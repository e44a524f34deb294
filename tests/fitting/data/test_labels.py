"""Labels of any type sort as documented, mean one thing everywhere, and are saved."""

import datetime
import io

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.table import Column
from astropy.time import Time
from support import assert_close

from brpack_astropy.fitting import Dataset, FitWarning, fit
from brpack_astropy.models import Synchrotron

pandas = pytest.importorskip("pandas")
asdf = pytest.importorskip("asdf")

START, NU = Synchrotron(1 * u.Jy), [1, 2, 4] * u.GHz
DAYS = ["2019-12-31", "2020-01-02", "2020-10-01"]
ROWS = np.array([2, 0, 1, 1, 2, 0, 0, 1, 2])  # the source of each
INDEX = np.array([-0.5, -1.0, -2.0])
POINTS = np.repeat(NU, 3), np.repeat(NU.value, 3) ** INDEX[ROWS] * u.Jy, 0.01 * u.Jy

# Each is in rising order.
LABELS = {
    "objects": np.array([1, 2, 10], dtype=object),
    "floats as objects": np.array([1, 2.5, 10], dtype=object),
    "long identifiers": np.array([2**63 + k for k in range(3)], dtype=object),
    "UTF-8": Column([each.encode() for each in ("P Cyg", "ζ Pup", "η Car")]),
    "not UTF-8": np.array([b"N\xe7", b"N\xe8", b"N\xe9"]),
    "dates": np.array(DAYS, "datetime64[D]"),
    "Python dates": np.array(list(map(datetime.date.fromisoformat, DAYS))),
    "zoned dates": pandas.to_datetime(DAYS).tz_localize("Europe/Paris"),
    "Time": Time(DAYS, scale="tai"),
    "nanoseconds": Time("2020-01-01") + [0, 1, 2] * u.ns,
    "categories": pandas.Categorical(["a", "b", "c"], ["c", "a", "b"]),
    "pandas text": pandas.array(["a", "b ", "c"], "string"),
    "nullable": pandas.array([1, 2, 10], "Int64"),
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_sources_are_sorted_and_saved(labels):
    result, file = fit(START, *POINTS, by=labels[ROWS]), io.BytesIO()
    assert_close(result.values["index"], INDEX, 1e-7)
    asdf.AsdfFile({"fit": result}).write_to(file)
    with asdf.open(io.BytesIO(file.getvalue())) as saved:
        again = saved["fit"]
    assert type(again.labels) is type(result.labels)
    assert np.all(again.labels == result.labels)
    assert len(again.to_table()) == 3


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_regions_take_the_same_labels(labels):
    maps = NU.value[:, None] ** INDEX[ROWS] * u.Jy
    result = fit(START, NU, maps, 0.01 * u.Jy, shared={"index": labels[ROWS]})
    assert_close(result.values["index"], INDEX[ROWS], 1e-6)
    assert_close(result.dof.sum(), 27 - 9 - 3, 1e-12)


def test_labels_keep_their_text_and_times():
    assert fit(START, *POINTS, by=LABELS["UTF-8"][ROWS]).labels[2] == "η Car"
    assert np.all(fit(START, *POINTS, by=LABELS["Time"][ROWS]).labels == LABELS["Time"])


@pytest.mark.parametrize(
    "labels",
    [
        ["a", None, "a"],
        ["a", np.nan, "a"],
        pandas.Series(["a", None, "a"]),
        pandas.Series([7, None, 7], dtype="Int64"),
        pandas.Series(pandas.to_datetime([DAYS[0], None, DAYS[0]])),
        pandas.Categorical(["a", None, "a"]),
        Time(np.ma.array([5e4] * 3, mask=[0, 1, 0]), format="mjd"),
    ],
)
def test_a_blank_is_no_label(labels):
    with pytest.raises(ValueError, match="no label in row 1"):
        fit(START, NU, START(NU), 1 * u.Jy, by=labels)
    maps = START(NU)[:, None] * np.ones(3)
    with pytest.warns(FitWarning, match="no fit in 1 of 3"):
        result = fit(START, NU, maps, 0.01 * u.Jy, shared={"index": labels})
    assert np.isnan(result.chi2).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("cells", "dtype"),
    [(("", "", "<"), None), (("", "0", "1"), None), (("", "", "True"), "boolean")],
)
def test_blank_flags_from_pandas_are_no_limits(cells, dtype):
    text = "nu,limit\n" + "\n".join(f"1,{cell}" for cell in cells)
    flags = pandas.read_csv(
        io.StringIO(text), dtype={"limit": dtype} if dtype else None
    )
    flux = START(NU) * [1, 1, 100]
    assert fit(START, NU, flux, 0.01 * u.Jy, upper_limits=flags.limit).chi2 < 1e-6


def test_priors_are_matched_to_sources_by_their_index():
    names = np.array(["a", "b", "c"])[ROWS]
    known = pandas.Series([0.3, 0.9, 0.1, 0.2], ["c", "z", "a", "b"])
    result = fit(START, *POINTS, by=names, priors={"index": (known, 1e-8)})
    assert_close(result.values["index"], [0.1, 0.2, 0.3], 1e-6)
    with pytest.raises(ValueError, match="prior on index .* no value at b"):
        fit(START, *POINTS, by=names, priors={"index": (known[:3], 1)})


@pytest.mark.parametrize("gain", [np.inf, 0.1])
@pytest.mark.parametrize("shared", [None, ["gain_low"]])
def test_the_gain_of_a_survey_that_missed_a_source_costs_it_nothing(gain, shared):
    nu, names = [2, 4, 8, 2, 4, 8, 2, 4] * u.GHz, np.array(list("aaabbbcc"))
    flux, low = START(nu) * [1, 1, 1, 1, 1.02, 1, 1, 1], [0.5, 1] * u.GHz
    datasets = [
        Dataset(nu, flux, 0.01 * u.Jy),
        Dataset(low, START(low), 0.01 * u.Jy, gain=gain, name="low"),
    ]
    result = fit(START, datasets, by=[names, ["a", "a"]], shared=shared)
    assert not result.degenerate.any()
    for k, name in [(1, "b"), (2, "c")]:
        alone = fit(START, nu[names == name], flux[names == name], 0.01 * u.Jy)
        assert_close(result.errors["index"][k], alone.errors["index"], 1e-5)
        if shared is None:
            assert result.dof[k] == alone.dof
            assert_close([result.aic[k], result.bic[k]], [alone.aic, alone.bic], 1e-7)


def test_a_term_that_misses_a_pixel_costs_it_nothing():
    @custom_model
    def step(nu, low=1.0, high=1.0):
        return np.where(nu < 3 * u.GHz, low, high) * u.Jy

    maps = [[1, 1], [2, 2], [5, np.nan]] * u.Jy
    result = fit(step(), NU, maps, 1 * u.Jy)
    assert result.dof.tolist() == [1, 1]
    assert_close(result.aic, [0.5 + 4, 0.5 + 2], 1e-9)
    assert np.isinf(result.errors["high"][1])


def indices_under(prior, ids):
    priors = {"index": (prior, 1e-8)}
    return fit(START, *POINTS, by=np.array(ids)[ROWS], priors=priors).values["index"]


@pytest.mark.parametrize("ids", [[2, 5, 7], [2.0, 5.0, 7.0], ["2", "5", "7"]])
@pytest.mark.parametrize("index", [[2, 5, 7], [7, 5, 2], [5, 7, 2], [9, 7, 2, 5]])
def test_a_named_index_that_holds_the_labels_is_matched(index, ids):
    prior = pandas.Series(np.divide(index, 10), index).rename_axis("id")
    assert_close(indices_under(prior, ids), [0.2, 0.5, 0.7], 1e-6)


def test_regions_are_matched_by_a_named_index():
    regions = pandas.Series(list("AAB"), [7, 5, 2]).rename_axis("id")
    by = np.array([2, 5, 7])[ROWS]
    index = fit(START, *POINTS, by=by, shared={"index": regions}).values["index"]
    assert_close(index[0], INDEX[0], 1e-6)
    assert index[1] == index[2]


@pytest.mark.parametrize(
    ("index", "ids"),
    [([2, 0, 1], [0, 1, 2]), ([3, 1, 2], [1, 2, 3]), ([3, 1, 2], ["1", "2", "3"])],
)
def test_an_index_that_may_be_row_numbers_only_warns(index, ids):
    prior = pandas.Series([0.1, 0.2, 0.3], index)
    with pytest.warns(FitWarning, match="by position.*rename_axis.*to_numpy"):
        assert_close(indices_under(prior, ids), [0.1, 0.2, 0.3], 1e-6)
    for settled, labels, expected in [
        (prior.rename_axis("id"), ids, [0.2, 0.3, 0.1]),
        (prior.to_numpy(), ids, [0.1, 0.2, 0.3]),
        (prior.reset_index(drop=True), ids, [0.1, 0.2, 0.3]),
        (prior.sort_index(), ids, [0.2, 0.3, 0.1]),
        (prior, ["a", "b", "c"], [0.1, 0.2, 0.3]),
    ]:
        assert_close(indices_under(settled, labels), expected, 1e-6)


def test_an_unnamed_index_is_used_if_nothing_else_can_be_meant():
    prior = pandas.Series([0.9, 0.7, 0.2, 0.5], [9, 7, 2, 5])
    assert_close(indices_under(prior, [2, 5, 7]), [0.2, 0.5, 0.7], 1e-6)


@pytest.mark.parametrize("ids", [[4, 5, 6], ["a", "b", "c"]])
def test_a_named_index_without_any_label_warns(ids):
    prior = pandas.Series([0.1, 0.2, 0.3], [1, 2, 3]).rename_axis("id")
    with pytest.warns(FitWarning, match="by position, but .*'id' has none"):
        assert_close(indices_under(prior, ids), [0.1, 0.2, 0.3], 1e-6)


def test_an_index_that_lacks_a_label_is_not_passed_over():
    prior = pandas.Series([0.1, 0.2, 0.3, 0.4], [2, 5, 9, 11])
    with pytest.warns(FitWarning, match="by position, but .* lacks the label 7"):
        assert_close(indices_under(prior[:3], [2, 5, 7]), [0.1, 0.2, 0.3], 1e-6)
    for each in (prior, prior[:3].rename_axis("id")):
        with pytest.raises(ValueError, match="no value at 7"):
            indices_under(each, [2, 5, 7])


@pytest.mark.parametrize("blank", ["", "  ", "\t", b" "])
def test_empty_text_is_a_label_but_warns_as_a_source(blank):
    labels = np.array([blank, "a", "b"])[ROWS]
    with pytest.warns(FitWarning, match="by is empty text"):
        assert_close(fit(START, *POINTS, by=labels).values["index"], INDEX, 1e-7)
    maps = NU.value[:, None] ** INDEX[ROWS] * u.Jy
    result = fit(START, NU, maps, 0.01 * u.Jy, shared={"index": labels})
    assert_close(result.values["index"], INDEX[ROWS], 1e-6)


EPOCH = Time("2020-01-01T01:00")


def fit_epochs(first, second):
    datasets = [Dataset(NU, START(NU), 0.01 * u.Jy)] * 2
    return fit(START, datasets, by=[[first] * 3, [second] * 3])


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (EPOCH, Time(EPOCH.mjd, format="mjd")),
        (EPOCH, Time(EPOCH.jd, format="jd")),
        (EPOCH, Time(58849.04167, format="mjd")),
        (np.datetime64("2020-01-01T01:00"), np.datetime64("2020-01-01T00:59:59.9999")),
    ],
)
def test_one_epoch_in_two_formats_warns(first, second):
    with pytest.warns(FitWarning, match="s apart. They count as two labels"):
        assert len(fit_epochs(first, second).labels) == 2


def test_one_list_of_times_in_two_formats_warns():
    by = [EPOCH] * 6 + [Time(EPOCH.mjd, format="mjd")] * 3
    with pytest.warns(FitWarning, match="given as (isot and as mjd|mjd and as isot)"):
        fit(START, np.tile(NU, 3), np.tile(START(NU), 3), 0.01 * u.Jy, by=by)


def test_times_that_are_plainly_equal_or_distinct_do_not_warn():
    assert len(fit_epochs(EPOCH, EPOCH + 1 * u.ns).labels) == 2
    assert len(fit_epochs(EPOCH, Time(58849.05, format="mjd")).labels) == 2
    assert len(fit_epochs(Time("2020-01-01"), Time(58849, format="mjd")).labels) == 1


def test_one_region_under_one_label_is_not_passed_over():
    by, regions = np.array([2, 5, 7])[ROWS], pandas.Series(["A"], [5])
    with pytest.warns(FitWarning, match="lacks the label 2"):
        fit(START, *POINTS, by=by, shared={"index": regions})
