"""Data, errors and offsets need not be in one unit, but each needs its own."""

import io

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Column, Table
from support import assert_close

from brpack_astropy._core.kelvins import parse_unit
from brpack_astropy.fitting import Dataset, fit
from brpack_astropy.models import Synchrotron

NU, START = [1, 2, 4, 8] * u.GHz, Synchrotron(1 * u.Jy)
FLUX, ERROR = [1.2, 0.9, 0.3, 0.22] * u.Jy, [0.1, 0.2, 0.03, 0.05] * u.Jy


@pytest.mark.parametrize("data", [FLUX.value, Column(FLUX.value), [1.2, *FLUX[1:]]])
def test_data_without_a_unit_are_blamed(data):
    with pytest.raises(u.UnitsError, match="data have no unit, but error.* is in 'Jy'"):
        fit(START, NU, data, ERROR)


@pytest.mark.parametrize(
    "option", [{"covariance": np.diag(ERROR**2)}, {"offset": 1 * u.Jy}]
)
def test_the_way_to_give_a_series_its_unit_is_told(option):
    data = pytest.importorskip("pandas").Series(FLUX.value)
    with pytest.raises(u.UnitsError, match=r"data have no unit.*attrs\['units'\]"):
        Dataset(NU, data, **option)
    data.attrs["units"] = "Jy"
    Dataset(NU, data, **option)


def assert_same(result, expected):
    assert_close(result.model.parameters, expected.model.parameters, 1e-6)
    assert_close(result.covariance, expected.covariance, 1e-5)
    assert_close(result.chi2, expected.chi2, 1e-8)


@pytest.mark.filterwarnings("ignore::astropy.io.votable.exceptions.W50")
def test_percent_from_a_votable():
    file = io.BytesIO()
    Table({"error": (ERROR / FLUX).to(u.percent)}).write(file, format="votable")
    error = Table.read(io.BytesIO(file.getvalue()), format="votable")["error"]
    assert_same(fit(START, NU, FLUX, error), fit(START, NU, FLUX, ERROR))


@pytest.mark.parametrize(
    ("unit", "kelvin"), [("mK_CMB", "cmb"), ("mK_RJ", "rayleigh-jeans")]
)
def test_plain_kelvin_beside_the_data_are_the_datas(unit, kelvin):
    def result(data):
        dataset = Dataset(
            30 * NU,
            data,
            1e3 * ERROR.value * u.uK,
            covariance=np.full((4, 4), 1e-9) * u.K**2,
            offset=50 * u.uK,
            kelvin=kelvin,
        )
        return fit(Synchrotron(1 * u.mK, 1, 30 * u.GHz), dataset)

    assert_same(result(Column(FLUX.value, unit=unit)), result(FLUX.value * u.mK))


@pytest.mark.parametrize(
    ("name", "kelvin", "other"),
    [("uK_CMB", "cmb", "rayleigh-jeans"), ("uK_RJ", "rayleigh-jeans", "cmb")],
)
@pytest.mark.parametrize("key", ["error", "covariance", "offset"])
def test_a_named_kelvin_must_be_that_of_plain_data(name, kelvin, other, key):
    def result(unit, kelvin):
        given = {
            "error": 1e3 * ERROR.value * unit,
            "covariance": np.full((4, 4), 1e3) * unit**2,
            "offset": 50 * unit,
        }
        options = {"error": 0.1 * u.mK, key: given[key], "kelvin": kelvin}
        dataset = Dataset(30 * NU, FLUX.value * u.mK, **options)
        return fit(Synchrotron(1 * u.mK, 1, 30 * u.GHz), dataset)

    assert_same(result(parse_unit(name), kelvin), result(u.uK, kelvin))
    for wrong in (None, other):
        with pytest.raises(u.UnitsError, match=f"{key} is in .* kelvin='{kelvin}'"):
            result(parse_unit(name), wrong)


PER_ANGSTROM, DENSITY = u.erg / u.s / u.cm**2 / u.AA, u.spectral_density(NU)


@pytest.mark.parametrize("unit", [PER_ANGSTROM, u.W / u.m**2, u.STmag])
def test_errors_in_another_spectral_unit_are_converted(unit):
    expected, data = fit(START, NU, FLUX, ERROR), FLUX.to(unit, DENSITY)
    assert_same(fit(START, NU, data, ERROR), expected)
    assert_same(fit(START, NU, [data[0], *FLUX[1:]], list(ERROR)), expected)
    assert_same(fit(START, NU, FLUX, ERROR.to(PER_ANGSTROM, DENSITY)), expected)
    maps = fit(START, NU, np.stack([data.value] * 2, 1) * unit, 0.1 * u.Jy)
    assert_close(maps.chi2, fit(START, NU, FLUX, 0.1 * u.Jy).chi2, 1e-8)


def test_errors_that_no_frequency_converts_are_named():
    errors = [*ERROR[:2], ERROR.to(PER_ANGSTROM, DENSITY)[2], ERROR[3]]
    bands = [None, None, ([3.9, 4, 4.1] * u.GHz, [1, 1, 1]), None]
    with pytest.raises(u.UnitsError, match="error in row 2 .* over the band in row 2"):
        fit(START, NU, FLUX, errors, bandpass=bands)
    with pytest.raises(u.UnitsError, match="error in row 3 .* like 'Jy / sr'; got 'K'"):
        fit(START, NU, FLUX / u.sr, [*ERROR[:3] / u.sr, 1 * u.K])


@pytest.mark.parametrize("error", [None, 5 * u.percent])
def test_a_model_that_needs_a_unit_says_how_to_give_it(error):
    with pytest.raises(TypeError, match=r"data must be a Quantity.*attrs\['units'\]"):
        fit(START, NU, FLUX.value, error)
