"""Masks, blanks and axes mean in a fit what they mean in their containers."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Tabular1D
from astropy.nddata import CCDData, NDData, VarianceUncertainty
from astropy.table import MaskedColumn, Table
from astropy.wcs import WCS
from fit_problems import law, screen
from support import assert_close

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, fit

NU = np.array([1.0, 2, 4, 8]) * u.GHz
SHAPE = NU.value**-0.7
IS_BAD = np.arange(4) == 2
LEVEL = models.Synchrotron(1 * u.Jy, -0.7, fixed={"index": True})
NOISE = np.array([0.01, 0.03, 0.1, 0.3])
UNSEEN = -1.6375e30


def cube(*shape):
    values = 2 * np.multiply.outer(SHAPE, np.ones(shape))
    values[IS_BAD] = 50
    return values


def assert_level(result, noise, used=~IS_BAD):
    assert_close(result.values["amplitude"], 2 * u.Jy, 1e-9)
    assert_close(
        result.errors["amplitude"].value, noise / np.linalg.norm(SHAPE[used]), 1e-9
    )


@pytest.mark.parametrize("container", [NDData, CCDData])
def test_nddata_brings_its_mask_and_errors(container):
    values = cube(2, 3)
    variance = VarianceUncertainty(np.full(values.shape, 0.01))
    data = container(values, unit="Jy", mask=values == 50, uncertainty=variance)
    assert_level(fit(LEVEL, NU, data), 0.1)
    assert_level(fit(LEVEL, NU, data, 0.2 * u.Jy), 0.2)
    maps = [container(each, unit="Jy", mask=each == 50) for each in values]
    assert_level(fit(LEVEL, NU, maps, 0.2 * u.Jy), 0.2)
    for each in maps:
        each.uncertainty = VarianceUncertainty(np.full((2, 3), 0.01))
    assert_level(fit(LEVEL, NU, maps), 0.1)


def test_spectral_cube_brings_its_mask():
    spectral_cube = pytest.importorskip("spectral_cube")
    wcs = WCS(naxis=3)
    wcs.wcs.ctype, wcs.wcs.cunit = (
        ["RA---TAN", "DEC--TAN", "FREQ"],
        ["deg", "deg", "Hz"],
    )
    wcs.wcs.cdelt, wcs.wcs.crval = [-0.01, 0.01, 1e9], [0, 0, 1e9]
    wcs.wcs.crpix, ghz = [1, 1, 1], np.arange(1.0, 5)
    values = np.where(IS_BAD, 50, 2 * ghz**-0.7)[:, None, None] * np.ones((2, 3))
    whole = spectral_cube.SpectralCube(values * u.Jy, wcs).mask_channels(~IS_BAD)
    for data in (whole.with_fill_value(0), whole[:, 0, 0]):
        result = fit(LEVEL, data, error=0.1 * u.Jy)
        assert_close(result.values["amplitude"], 2 * u.Jy, 1e-9)


def test_xarray_brings_its_units_and_axes():
    xarray = pytest.importorskip("xarray")
    nu = xarray.DataArray(NU.value, dims="nu", attrs={"units": "GHz"})
    values = 2 * SHAPE * np.ones((4, 1))
    data = xarray.DataArray(values, {"nu": nu}, ("source", "nu"), attrs={"units": "Jy"})
    error = xarray.DataArray(1e3 * NOISE, dims="source", attrs={"units": "mJy"})
    for each in (data, data.T, data.chunk(source=2)):
        assert_level(fit(LEVEL, data.nu, each, error), NOISE, slice(None))
    data["source"] = error["source"] = list("abcd")
    assert_level(fit(LEVEL, NU, data, error[::-1]), NOISE, slice(None))


def test_errors_beside_spectra_are_shaped_like_their_flux():
    specutils = pytest.importorskip("specutils")
    flux = 2 * SHAPE * np.ones((4, 1)) * u.Jy
    spectra = specutils.Spectrum(flux=flux, spectral_axis=NU, spectral_axis_index=1)
    for error in (NOISE[:, None], NOISE[:, None] * np.ones(4)):
        assert_level(fit(LEVEL, spectra, error=error * u.Jy), NOISE, slice(None))
    with pytest.warns(FitWarning, match="runs the other way"):
        fit(LEVEL, NU[::-1], spectra, 0.1 * u.Jy)


def test_a_shape_that_fits_either_axis_warns():
    flux = 2 * SHAPE[:, None] * np.ones(4) * u.Jy
    assert_level(fit(LEVEL, NU, flux, NOISE[None] * u.Jy), NOISE, slice(None))
    with pytest.warns(FitWarning, match="error has shape .* for each frequency"):
        fit(LEVEL, NU, flux, NOISE * u.Jy)
    with pytest.warns(FitWarning, match="upper_limits has shape"):
        fit(LEVEL, NU, flux, 0.1 * u.Jy, upper_limits=IS_BAD)


@pytest.mark.parametrize("unit", [u.mJy, u.ABmag, u.dex(u.Jy)])
@pytest.mark.parametrize("container", [list, lambda each: each])
def test_lists_and_errors_in_percent(unit, container):
    data = container((2 * SHAPE * u.Jy).to(unit))
    result = fit(LEVEL, NU, data, 5 * u.percent)
    assert_close(result.values["amplitude"], 2 * u.Jy, 1e-9)
    assert_close(result.errors["amplitude"], 2 * 0.05 / np.sqrt(4) * u.Jy, 1e-7)


@pytest.mark.parametrize(
    "limits",
    [
        Table.read("limit,n\nFalse,1\nfalse,1\nTrue,1\n,1", format="ascii.csv")[
            "limit"
        ],
        np.array([b"F", b"F", b"T", b"F"]),
        MaskedColumn([0, 0, 1, 7], mask=[0, 0, 0, 1]),
    ],
)
def test_limits_as_text_or_numbers(limits):
    result = fit(LEVEL, NU, cube() * u.Jy, 0.1 * u.Jy, upper_limits=limits)
    assert_level(result, 0.1)


@pytest.mark.parametrize(
    ("limits", "message"),
    [([0], "row numbers"), ([0, 1], "row numbers"), (list("abcd"), "the text 'a'")],
)
def test_limits_that_are_not_flags(limits, message):
    with pytest.raises(TypeError, match=message):
        fit(LEVEL, NU, cube() * u.Jy, 0.1 * u.Jy, upper_limits=limits)


def test_the_model_need_have_no_value_at_a_point_that_is_left_out():
    nu = np.geomspace(0.02, 10, 15) * u.GHz
    flux = (law(2) * screen(3e6))(nu)
    seen = np.where(flux > 1 * u.mJy, flux, np.nan).to(u.ABmag)
    other = (law(2) * screen(1e3))(nu).to_value(u.ABmag)
    sky = np.transpose([seen.value, other]) * u.ABmag
    for data in (seen, sky):
        result = fit(law(1) * screen(1e5), nu, data, 0.03 * u.mag)
        assert_close(result.values["emission_measure_1"].value.flat[0], 3e6, 1e-6)

    table = Tabular1D([1, 5] * u.GHz, [1, 1] * u.one)  # which refuses 8 GHz
    data = np.where(5 * u.GHz > NU, 2 * SHAPE, np.nan) * u.Jy
    result = fit(LEVEL * table, NU, data, 0.1 * u.Jy)
    assert_close(result.values["amplitude_0"], 2 * u.Jy, 1e-9)


def bad_inputs():
    """Yield arguments for three pixels, of which the second has a fault."""
    flux, good = 2 * SHAPE[:, None] * np.ones(3), np.ones((4, 3))
    is_bad = np.outer(IS_BAD, [False, True, False])

    def spoil(values, fault):
        return np.where(is_bad if np.ndim(values) > 1 else is_bad[2], fault, values)

    yield {
        "data": [*flux[:2] * u.Jy, spoil(1e3 * flux[2], UNSEEN) * u.mJy, flux[3] * u.Jy]
    }
    yield {
        "data": spoil((flux * u.Jy).to_value(u.ABmag), UNSEEN) * u.ABmag,
        "error": 0.1 * u.mag,
    }
    yield {"data": (spoil(1e-3 * flux, UNSEEN) * u.kJy).to(u.Jy)}
    yield {"error": spoil(good, UNSEEN) * u.mJy}
    yield {"error": spoil(good, np.nan) * u.Jy, "upper_limits": is_bad}
    yield {"covariance": np.ones((4, 4)) * u.Jy**2, "upper_limits": is_bad}
    yield {
        "covariance": -0.2 * np.ones((4, 4)) * u.Jy**2,
        "error": spoil(good, 0.46) * u.Jy,
    }
    yield {"priors": {"amplitude": (spoil(2e3, UNSEEN) * u.mJy, 1 * u.Jy)}}
    yield {"priors": {"amplitude": (2 * u.Jy, spoil(1, 0) * u.Jy)}}
    yield {"model": law(1, spoil(0.7, UNSEEN))}


@pytest.mark.parametrize("change", list(bad_inputs()))
def test_one_bad_pixel_never_stops_a_map(change):
    flux = 2 * SHAPE[:, None] * np.ones(3) * u.Jy
    usual = {"model": LEVEL, "frequency": NU, "data": flux, "error": 0.1 * u.Jy}
    with pytest.warns(FitWarning, match="no fit in 1 of 3 pixels"):
        amplitude = fit(**usual | change).values["amplitude"]
    assert np.isnan(amplitude[1])
    assert_close(amplitude[::2], 2 * u.Jy, 1e-7)


def test_a_band_that_misses_its_point_warns():
    bands = [(np.linspace(0.9, 1.1, 21) * nu.value * u.MHz, np.ones(21)) for nu in NU]
    with pytest.warns(FitWarning, match="band in row 0 .* does not include"):
        fit(LEVEL, NU, 2 * SHAPE * u.Jy, 0.1 * u.Jy, bandpass=bands)


def test_named_axes_that_both_fit_the_frequencies_warn():
    xarray = pytest.importorskip("xarray")
    values = 2 * SHAPE * np.ones((4, 1))
    data = xarray.DataArray(values, dims=("pixel", "nu"), attrs={"units": "Jy"})
    with pytest.warns(FitWarning, match="taken to run along 'pixel'"):
        fit(LEVEL, NU, data, 0.1 * u.Jy)
    nu = xarray.DataArray(NU.value, dims="nu", attrs={"units": "GHz"})
    for arguments in [(nu, data), (NU, data.assign_coords(nu=nu)), (NU, data[:3].T)]:
        assert_level(fit(LEVEL, *arguments, 0.1 * u.Jy), 0.1, slice(None))
