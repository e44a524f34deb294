"""Images and cubes bring their own frequency, sky and polarization."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.wcs import WCS
from support import assert_close

from brpack_astropy.fitting import Dataset, FitWarning, fit
from brpack_astropy.models import Synchrotron

NU, START = [1, 2, 3, 4] * u.GHz, Synchrotron(1 * u.Jy)
LEVEL = Synchrotron(1 * u.Jy, -0.7, fixed={"index": True})
SHAPE, NOISE = NU.value**-0.7, np.array([0.01, 0.03, 0.1, 0.3])
MAPS = SHAPE[:, None, None] * np.ones((2, 3))
ERRORS = NOISE[:, None, None] * np.ones((2, 3))
PERCENT = 2 * u.percent


def header(ghz, **cards):
    """Return the four axes that CASA and WSClean write."""
    axes = [("RA---SIN", 10, -1e-3), ("DEC--SIN", 20, 1e-3), ("FREQ", ghz * 1e9, 1e9)]
    whole = fits.Header({"RESTFRQ": 2e9})
    for n, (kind, value, step) in enumerate([*axes, ("STOKES", 1, 1)], 1):
        whole.update({f"CTYPE{n}": kind, f"CRVAL{n}": value, f"CDELT{n}": step})
        whole[f"CRPIX{n}"] = 1
    whole.update(cards)
    return whole


def image(values, ghz, **cards):
    return CCDData(values[None, None], unit="Jy", wcs=WCS(header(ghz, **cards)))


def images(maps):
    return list(map(image, maps, NU.value))


def cube(maps):
    spectral_cube = pytest.importorskip("spectral_cube")
    return spectral_cube.SpectralCube(maps * u.Jy, WCS(header(1)).sub(3))


def slabs(maps):
    """Return cubes of one channel, which need not have one spectral unit."""
    whole = cube(maps)
    return [whole[:1].with_spectral_unit(u.cm), *(whole[k : k + 1] for k in (1, 2, 3))]


def labelled_slabs(maps):
    xarray = pytest.importorskip("xarray")
    nu = {"nu": ("nu", NU.value, {"units": "GHz"})}
    whole = xarray.DataArray(maps, nu, ("nu", "y", "x"), attrs={"units": "Jy"})
    return [whole[k : k + 1] for k in range(4)]


def assert_level(result, noise=NOISE):
    assert_close(result.values["amplitude"], 1 * u.Jy, 1e-9)
    assert_close(result.errors["amplitude"], u.Jy / np.linalg.norm(SHAPE / noise), 1e-9)


@pytest.mark.parametrize("split", [images, slabs, labelled_slabs])
def test_an_axis_of_length_one_is_a_position(split):
    data, errors = split(MAPS), split(ERRORS)
    assert_level(fit(LEVEL, NU, data, errors))
    assert_level(fit(LEVEL, NU, data, errors[::-1]))
    assert_level(fit(LEVEL, NU, data, NOISE * u.Jy))
    assert_level(fit(LEVEL, list(map(Dataset, NU, data, errors))))
    parts = (slice(1), slice(1, 4))
    assert_level(fit(LEVEL, [Dataset(NU[k], data[k], errors[k]) for k in parts]))
    with pytest.warns(FitWarning, match="Each point gets its own frequency"):
        assert_level(fit(LEVEL, NU[::-1], data, errors))


def test_one_image_of_the_noise_serves_every_frequency():
    assert_level(fit(LEVEL, NU, images(MAPS), images(ERRORS)[1]), NOISE[1])
    assert_level(fit(LEVEL, cube(MAPS), error=cube(ERRORS)[1:2]), NOISE[1])


def test_images_may_borrow_one_wcs():
    data = [image(each, 2) for each in MAPS]
    assert_level(fit(LEVEL, NU, data, images(ERRORS)))
