"""What a container says is used, or refused with the cause."""

import astropy.units as u
import numpy as np
import pytest
from astropy.convolution import convolve_models
from astropy.io import fits
from astropy.modeling import custom_model
from astropy.modeling.models import Gaussian1D
from astropy.nddata import CCDData, NDData, StdDevUncertainty, UnknownUncertainty
from astropy.table import QTable
from astropy.uncertainty import Distribution
from astropy.wcs import WCS
from support import EM, assert_close

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, fit

NU, START = [1, 2, 4, 8] * u.GHz, models.Synchrotron(1 * u.Jy)
FLUX = [1.2, 0.9, 0.3, 0.22] * u.Jy
NEBULA = models.NebularContinuum(
    1e6 * EM, 1e4 * u.K, 1 * u.arcsec**2, fixed={"solid_angle": True}
)


def in_air():
    """Return a WCS across the Paschen edge, and its vacuum wavelengths by wcslib."""
    wcs = WCS({"CTYPE1": "AWAV", "CUNIT1": "nm", "CRVAL1": 810.0, "CDELT1": 0.125})
    vacuum = wcs.deepcopy()
    vacuum.wcs.sptr("WAVE-???")
    return wcs, vacuum.wcs_pix2world(np.arange(160), 0)[0] * u.m


@pytest.mark.parametrize(
    "arguments",
    [
        lambda s: (s,),
        lambda s: (s[20:120],),
        lambda s: (s.with_spectral_axis_unit(u.nm),),
        lambda s: (s.spectral_axis, s),
        lambda s: (s.spectral_axis, NDData(s.flux, wcs=s.wcs)),
        lambda s: (in_air()[1], s),  # which the user has converted already
    ],
)
def test_air_wavelengths_are_converted_once(arguments):
    specutils = pytest.importorskip("specutils")
    wcs, vacuum = in_air()
    spectrum = specutils.Spectrum(flux=NEBULA(vacuum), wcs=wcs)
    result = fit(NEBULA, *arguments(spectrum), error=1 * u.percent)
    assert_close(result.values["temperature"], 1e4 * u.K, 1e-4)


def test_a_line_in_air_is_said_to_be_fitted_in_vacuum():
    wcs, vacuum = in_air()
    line = Gaussian1D(1 * u.Jy, 820 * u.nm, 1 * u.nm)
    air = wcs.wcs_pix2world(np.arange(160), 0)[0] * u.m
    with pytest.warns(FitWarning, match="centre of a line, are in vacuum"):
        result = fit(line, air, NDData(line(vacuum), wcs=wcs), 1 * u.mJy)
    assert_close(result.values["mean"], 820 * u.nm, 2e-5)


@pytest.mark.parametrize("error", [10 * u.percent, 0.05 * u.Jy, 0.1 * u.mag, None])
def test_the_order_of_a_list_changes_nothing(error):
    first = FLUX[0].to(u.mJy if error is None else u.ABmag)
    data = [first, 0.9 * u.Jy, 300 * u.mJy, -0.01 * u.Jy]
    a, b = (fit(START, NU[::step], data[::step], error) for step in (1, -1))
    assert a.dof == b.dof == 2
    assert_close(a.model.parameters, b.model.parameters, 1e-6)
    assert_close(a.aic, b.aic, 1e-9)


def test_a_bad_row_of_a_mixed_list_has_its_own_number():
    data = [FLUX[0], FLUX[1].to(u.ABmag), FLUX[2], FLUX[3].to(u.ABmag)]
    with pytest.raises(ValueError, match="negative in rows 3 "):
        fit(START, NU, data, [1 * u.Jy, 1 * u.mag, 1 * u.Jy, 0 * u.mag])
    with pytest.raises(u.UnitsError, match="need errors"):
        fit(START, NU, data)


def test_an_uncertainty_of_magnitudes_is_in_magnitudes():
    magnitudes = FLUX.to(u.ABmag)
    data = NDData(magnitudes, uncertainty=StdDevUncertainty(np.full(4, 0.01)))
    pulls = (fit(START, NU, data).model(NU).to(u.ABmag) - magnitudes).value / 0.01
    assert_close(fit(START, NU, data).chi2, pulls @ pulls, 1e-9)


def images(**options):
    return [CCDData(np.full((3, 3), each.value), unit="Jy", **options) for each in FLUX]


def test_uncertainties_are_never_dropped():
    maps = images(uncertainty=StdDevUncertainty(np.ones((3, 3))))
    maps[2].uncertainty = None
    with pytest.raises(ValueError, match=r"items \[2\] of data .* no uncertainty"):
        fit(START, NU, maps)
    assert fit(START, NU, maps, 0.1 * u.Jy).scatter is None
    with pytest.raises(TypeError, match="UnknownUncertainty"):
        fit(START, NU, NDData(FLUX, uncertainty=UnknownUncertainty(np.ones(4))))


def test_images_of_other_skies_warn():
    def sky(ra):
        cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": ra}
        return WCS(cards | {"CDELT1": -0.01, "CDELT2": 0.01})

    maps = images(wcs=sky(10))
    maps[1].wcs = sky(10.001)
    assert fit(START, NU, maps, 0.1 * u.Jy).converged.all()
    maps[1].wcs = sky(10.02)
    with pytest.warns(FitWarning, match="item 1 of data lies up to 2 pixels"):
        fit(START, NU, maps, 0.1 * u.Jy)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (Distribution(FLUX[:, None] * np.ones(9)), "pdf_mean"),
        (QTable({"flux": FLUX}), "one of its columns"),
        (fits.ImageHDU(FLUX.value), "CCDData.read"),
        (list("abcd"), "real numbers; got 'a'"),
        ([*FLUX[:3], FLUX], "one shape"),
    ],
)
def test_what_is_no_array_is_named(data, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(START, NU, data, 0.1 * u.Jy)


@pytest.mark.parametrize("unit", [u.Lsun / u.AA, u.W / u.um, u.ph / u.s / u.nm])
def test_a_luminosity_per_wavelength_is_no_flux(unit):
    with pytest.raises(u.UnitsError, match="A luminosity is neither"):
        fit(START, NU, FLUX.value * unit, 2 * u.percent)

    @custom_model
    def flat(nu, level=1.0):
        return level * np.ones(nu.shape) * u.Lsun / u.Hz

    data = flat(3)(NU).to(unit, u.spectral_density(NU))
    assert_close(fit(flat(), NU, data, 2 * u.percent).values["level"], 3, 1e-9)


def test_a_unit_that_reads_both_ways_warns():
    per_wavenumber = (START(NU) * 299792458 * u.m / u.s).to(u.W / u.m)
    with pytest.warns(FitWarning, match="taken as a flux per wavenumber"):
        fit(START, NU, per_wavenumber, 2 * u.percent)
    for unit in (u.W / u.m**2 / u.kayser, u.W / u.m**2 * u.um):
        result = fit(START, NU, per_wavenumber.to(unit), 2 * u.percent)
        assert_close(result.values["amplitude"], 1 * u.Jy, 1e-7)


def test_a_mask_leaves_the_grid_of_a_model_that_smooths():
    x = np.arange(3400, 3900, 10.0) * u.AA
    held = dict.fromkeys(("amplitude", "mean", "stddev"), True)
    model = convolve_models(NEBULA, Gaussian1D(1, x.mean(), 30 * u.AA, fixed=held))
    flux, is_line = model(x), np.abs(x.value - 3730) < 15
    result = fit(model, x, np.where(is_line, np.nan, flux), 0.02 * flux, starts=1)
    assert_close(result.values["temperature_0"], 1e4 * u.K, 1e-6)
    with pytest.raises(ValueError, match="mask the data, and not the frequency"):
        fit(model, np.where(is_line, np.nan, x), flux, 0.02 * flux)


def test_sources_of_a_model_that_smooths_keep_their_own_grids():
    @custom_model
    def share(nu, total=1.0):
        return total * nu / nu.sum() * u.Jy

    nu, by = [1, 2, 3, 4, 5, 1, 2, 3, 4] * u.GHz, [0] * 5 + [1] * 4
    flux = np.concatenate([share(2)(nu[:5]), share(3)(nu[5:])])
    assert_close(fit(share(), nu, flux, 1 * u.Jy, by=by).values["total"], [2, 3], 1e-9)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "n/a", "8"], "'n/a' in row 2"),
        (np.array([b"1", b"<2", b"4", b"8"]), "'<2' in row 1"),
        ([1.0, np.nan, 4, "n/a"], "'n/a' in row 3"),
        ([*FLUX[:3], "n/a"], "'n/a' in row 3"),
        (np.ma.array(["--", "2", "?", "8"], mask=[1, 0, 0, 0]), "'[?]' in row 2"),
        (["1", "2", "4", "8"], "numbers as text"),
    ],
)
def test_the_cell_that_is_no_number_is_quoted(cells, message):
    for arguments in [(cells, FLUX), (NU, cells), (NU, FLUX, cells)]:
        with pytest.raises(TypeError, match=f"real numbers; got {message}"):
            fit(START, *arguments)
