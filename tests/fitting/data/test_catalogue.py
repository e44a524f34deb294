"""Each source of a long table gets what its own fit would."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn, QTable, Table
from fit_problems import HELD, law, screen
from support import assert_close, external, log_uniform

from brpack_astropy import models
from brpack_astropy.fitting import Dataset, FitWarning, fit

START = law(1) * screen(1e4)


def catalogue(lengths, seed=0):
    rng = np.random.default_rng(seed)
    source = rng.permutation(np.repeat(np.arange(len(lengths)), lengths))
    nu = log_uniform(rng, 0.1, 10, source.size) * u.GHz
    nu[np.unique(source, return_index=True)[1]] = 0.1 * u.GHz
    flux = (law(1 + source) * screen(3e4 * (1 + source % 3)))(nu)
    noisy = flux * rng.normal(1, 0.03, source.size)
    names = np.char.add("J", source.astype(str))
    return QTable({"name": names, "nu": nu, "flux": noisy, "error": 0.03 * flux})


def assert_as_alone(result, k, alone):
    assert result.dof[k] == alone.dof
    assert result.chi2[k] == pytest.approx(alone.chi2, rel=1e-7)
    assert_close(result.covariance[k], alone.covariance, 1e-3)


@pytest.mark.parametrize("has_errors", [True, False])
def test_sources_of_any_length_in_any_order(has_errors):
    rows = catalogue([6, 700, 9, 7, 40, 12, 8, 6, 30, 11, 10])
    is_limit = (np.arange(len(rows)) % 9 == 4) & (rows["nu"] > 1 * u.GHz)

    def run(own, **options):
        errors = {"error": rows["error"][own], "upper_limits": is_limit[own]}
        return fit(
            START,
            rows["nu"][own],
            rows["flux"][own],
            **options,
            **(errors if has_errors else {}),
        )

    result = run(slice(None), by=rows["name"])
    table = result.to_table()
    assert table.colnames[0] == "name"
    assert list(table["name"]) == list(result.labels) == list(np.unique(rows["name"]))
    for k, name in enumerate(result.labels):
        assert_as_alone(result, k, run(rows["name"] == name))
    own = run(rows["name"] == "J2").interval("emission_measure_1")
    assert_close(
        u.Quantity(result.interval("emission_measure_1"))[:, 3], u.Quantity(own), 1e-4
    )


def test_bad_sources_spoil_no_other_and_give_one_warning():
    rows = catalogue([8, 8, 8, 2, 8, 8])
    good = fit(START, *rows[rows["name"] == "J5"].columns[1:].values())
    zero, negative = (np.flatnonzero(rows["name"] == name)[3] for name in ("J1", "J2"))
    rows["error"][zero], rows["nu"][negative] = 0 * u.Jy, -1 * u.GHz
    is_rising = rows["name"] == "J4"
    rows["flux"][is_rising] = (law(1, 0.5) + law(0.2, 1.5))(rows["nu"][is_rising])
    with pytest.warns(FitWarning) as caught:
        result = fit(START, *rows.columns[1:].values(), by=rows["name"])
    (message,) = (str(each.message) for each in caught)
    assert (
        f"J1: error must be positive; it is zero or negative in rows {zero} " in message
    )
    assert (
        f"J2: frequency must be positive and finite; it is not in rows {negative} "
        in message
    )
    assert "J3: 2 usable points cannot fix 3" in message
    assert "bound of emission_measure_1 in 1 of 6 sources (J4)" in message
    assert np.isnan(result.chi2).tolist() == [False, True, True, True, False, False]
    assert_as_alone(result, 5, good)


def test_bands_and_a_value_for_each_source():
    nu, names = [1, 2, 4, 1, 4, 1, 2, 4] * u.GHz, np.array(list("aaabbccc"))
    wide = {ghz: ([0.7 * ghz, 1.3 * ghz] * u.GHz, [1, 1]) for ghz in (1, 2)}
    bands, index = [wide.get(ghz) for ghz in nu.value], np.array([-1.0, -2.0, 1.0])
    flux = np.arange(1, 9) * u.Jy

    def model(index):
        return models.Synchrotron(1 * u.Jy, index, fixed={"index": True})

    result = fit(model(index), nu, flux, 1 * u.Jy, bandpass=bands, by=names)
    for k, name in enumerate("abc"):
        own = np.flatnonzero(names == name)
        alone = fit(
            model(index[k]),
            nu[own],
            flux[own],
            1 * u.Jy,
            bandpass=[bands[i] for i in own],
        )
        assert_as_alone(result, k, alone)


def test_two_surveys_share_a_gain():
    rows = catalogue([12] * 30)
    rows["flux"] = rows["error"] / 0.03
    first, second = rows[::2], rows[1::2]
    second = second[second["name"] != "J7"]
    datasets = [
        Dataset(*first.columns[1:].values()),
        Dataset(
            second["nu"], 1.2 * second["flux"], second["error"], gain=np.inf, name="b"
        ),
    ]
    result = fit(START, datasets, by=[first["name"], second["name"]], shared=["gain_b"])
    assert_close(result.values["gain_b"], 1.2, 1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by": ["a", "b"]}, "a label for each of the 8 rows"),
        ({"by": MaskedColumn(np.ones(8), mask=np.arange(8) == 5)}, "no label in row 5"),
        ({"covariance": np.eye(8) * u.Jy**2}, "no covariance"),
    ],
)
def test_bad_catalogues(change, message):
    rows = catalogue([8])
    with pytest.raises(ValueError, match=message):
        fit(START, *rows.columns[1:].values(), **{"by": rows["name"]} | change)


def test_real_pulsars_reach_their_least_minima():
    rows = Table.read(
        external("observed/pulsars.csv"), units=[None, "MHz", "mJy", "mJy"]
    )
    least = Table.read(external("reference/pulsar_minima.csv")).group_by("psr")["chi2"]
    gas = models.FreeFreeScreen(temperature=5000 * u.K, fixed=HELD)
    model = models.Synchrotron(1 * u.mJy, -1.6, bounds={"index": (-5, 2)}) * gas
    with pytest.warns(FitWarning, match="of 940 sources"):
        result = fit(
            model, rows["nu"], rows["S"], rows["e"], by=rows["psr"], progress=False
        )
    assert np.sum(~(result.chi2 <= least * (1 + 1e-6) + 1e-3)) <= 2


@pytest.mark.parametrize("kind", [str, bytes, object])
def test_trailing_blanks_do_not_split_a_source(kind):
    names = np.array(["3C 48", "M 1  ", "3C 48 ", "M 1"], dtype=kind)
    nu, flux = [1, 1, 4, 4] * u.GHz, [8, 6, 2, 3] * u.Jy
    points = models.Synchrotron(1 * u.Jy), nu, flux, 0.1 * u.Jy
    result = fit(*points, by=names)
    assert result.labels.tolist() == ["3C 48", "M 1"]
    assert_close(result.values["index"], [-1, -0.5], 1e-6)
    index = fit(*points, by=names, shared={"index": ["a", "a "]}).values["index"]
    assert index[0] == index[1]
