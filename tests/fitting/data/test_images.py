"""Images and cubes bring their own frequency, sky and polarization."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Gaussian1D
from astropy.nddata import CCDData, NDDataRef, StdDevUncertainty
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


def velocities(maps, convention="radio"):
    return cube(maps).with_spectral_unit(u.km / u.s, velocity_convention=convention)


def spectrum_in_velocity(maps):
    specutils = pytest.importorskip("specutils")
    return specutils.Spectrum(
        flux=maps[:, 0, 0] * u.Jy,
        spectral_axis=(1 - NU.value / 2) * 299792.458 * u.km / u.s,
        rest_value=2 * u.GHz,
        velocity_convention="radio",
    )


def sliced_planes(maps):
    whole = NDDataRef(maps, unit="Jy", wcs=WCS(header(1)).sub(3))
    return [whole[k] for k in range(4)]


def planes_with_headers(maps):
    return [
        CCDData(each, unit="Jy", meta=header(ghz))
        for each, ghz in zip(maps, NU.value, strict=True)
    ]


WITH_FREQUENCIES = [
    cube,
    images,
    slabs,
    velocities,
    lambda maps: velocities(maps, "optical"),
    lambda maps: velocities(maps, "relativistic"),
    spectrum_in_velocity,
    sliced_planes,
    planes_with_headers,
    labelled_slabs,
]


@pytest.mark.parametrize("container", WITH_FREQUENCIES)
def test_frequencies_are_compared_with_the_datas_own(container):
    data = container(MAPS)
    assert_level(fit(LEVEL, NU, data, NOISE * u.Jy))
    with pytest.warns(FitWarning, match="Each point gets its own frequency"):
        assert_level(fit(LEVEL, NU[::-1], data, NOISE * u.Jy))
    with pytest.warns(FitWarning, match="is 1 MHz in row 0 .* at 1000 MHz"):
        result = fit(LEVEL, NU.value * u.MHz, data, PERCENT)
    assert_close(result.values["amplitude"], 1e-3**0.7 * u.Jy, 1e-9)
    rounded = fit(LEVEL, NU * 30 / 28.4, data, PERCENT)
    assert_close(rounded.values["amplitude"], (30 / 28.4) ** 0.7 * u.Jy, 1e-9)


@pytest.mark.parametrize("split", [images, slabs, sliced_planes, labelled_slabs])
def test_one_image_knows_its_frequency(split):
    data = split(MAPS)
    with pytest.warns(FitWarning, match="is 4 GHz in row 0 .* at 2 GHz"):
        Dataset(NU[3], data[1], PERCENT)
    plain = np.ones((2, 3))
    with pytest.warns(FitWarning, match="is 4 GHz in row 1 .* at 2 GHz"):
        Dataset(NU[[0, 3]], [plain * u.Jy, data[1]], PERCENT)


def test_the_header_of_a_whole_cube_does_not_place_a_plane():
    Dataset(NU[3], CCDData(MAPS[3], unit="Jy", meta=header(1, NAXIS3=4)), PERCENT)


def test_rounded_frequencies_find_their_axis():
    xarray = pytest.importorskip("xarray")
    for own in (NU / 1.05, (NU / 1.05).to(u.cm, u.spectral())):
        coords = {"nu": ("nu", own.value, {"units": str(own.unit)})}
        values = SHAPE * np.ones((4, 1))
        data = xarray.DataArray(values, coords, ("pixel", "nu"), attrs={"units": "Jy"})
        assert_close(fit(START, NU, data, PERCENT).values["index"], -0.7, 1e-7)


def test_a_model_of_velocity_gets_velocities():
    line = Gaussian1D(1 * u.Jy, -5e4 * u.km / u.s, 1e5 * u.km / u.s)
    speeds = (1 - NU.value / 2) * 299792.458 * u.km / u.s
    data = velocities(line(speeds).value[:, None, None] * np.ones((2, 3)))
    result = fit(line, data, error=cube(ERRORS))
    assert_close(result.values["mean"], line.mean.quantity, 1e-6)


@pytest.mark.parametrize(
    "cards",
    [{"CRVAL1": 190, "CRVAL2": -20}, {"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN"}],
)
def test_an_image_beyond_the_others_horizon_warns(cards):
    with pytest.warns(FitWarning, match="item 3 of data lies far from"):
        fit(LEVEL, NU, [*images(MAPS[:3]), image(MAPS[3], 4, **cards)], PERCENT)


def test_the_corners_of_the_whole_sky_are_no_offset():
    sky = {"CTYPE1": "RA---AIT", "CTYPE2": "DEC--AIT", "CRPIX1": 2, "CRPIX2": 1.5}
    sky |= {"CDELT1": -150, "CDELT2": 150}
    data = [image(MAPS[k], k + 1, **sky, CRVAL1=k * 1e-3) for k in range(4)]
    assert_level(fit(LEVEL, NU, data, NOISE * u.Jy))


@pytest.mark.parametrize(
    "container",
    [
        image,
        lambda values, ghz, **cards: NDDataRef(image(values, ghz, **cards))[0, 0],
        lambda values, ghz, **cards: CCDData(
            values, unit="Jy", meta=header(ghz, **cards)
        ),
    ],
)
def test_different_stokes_parameters_warn(container):
    data = [container(MAPS[k], k + 1, CRVAL4=4 if k == 3 else 1) for k in range(4)]
    for arguments in [(NU, data, PERCENT), ([*map(Dataset, NU, data, NOISE * u.Jy)],)]:
        with pytest.warns(FitWarning, match="Stokes parameters: I and V"):
            fit(LEVEL, *arguments)


def test_the_noise_may_come_from_stokes_v():
    errors = [image(ERRORS[k], k + 1, CRVAL4=4) for k in range(4)]
    assert_level(fit(LEVEL, NU, images(MAPS), errors))


def test_none_in_a_list_of_errors_is_that_items_own():
    data = images(MAPS)
    for each, noise in zip(data[:3], ERRORS, strict=False):
        each.uncertainty = StdDevUncertainty(noise[None, None])
    assert_level(fit(LEVEL, NU, data, [None, None, None, 300 * u.mJy]))
    replaced = fit(LEVEL, NU, data, [None, 1 * u.Jy, None, 300 * u.mJy])
    assert_level(replaced, [0.01, 1, 0.1, 0.3])
    for maps, noise in [(MAPS, ERRORS), (SHAPE, NOISE)]:
        whole = CCDData(maps, unit="Jy", uncertainty=StdDevUncertainty(noise))
        assert_level(fit(LEVEL, NU, whole, [None] * 4))
        assert_level(fit(LEVEL, NU, whole, [None, 30 * u.mJy, None, None]))
    for without in (data, MAPS * u.Jy):
        with pytest.raises(TypeError, match="item 3 of error .* no uncertainty"):
            fit(LEVEL, NU, without, [PERCENT, PERCENT, PERCENT, None])


def test_a_model_of_frequency_says_how_to_convert_velocities():
    data, spectrum = velocities(MAPS), spectrum_in_velocity(MAPS)
    for each in (data, spectrum):
        with pytest.raises(u.UnitsError, match=r"cube.with_spectral_unit\(u.GHz\)"):
            fit(LEVEL, each, error=PERCENT)
    for each in (
        data.with_spectral_unit(u.GHz),
        spectrum.with_spectral_axis_unit(u.GHz),
    ):
        assert_level(fit(LEVEL, each, error=NOISE * u.Jy))


def test_the_offset_of_a_stretched_map_is_that_of_its_far_corner():
    # The first pixels coincide, so pixel (2, 1) lies at (4, 3) of the other map.
    errors = [
        image(each, ghz, CDELT1=-2e-3, CDELT2=3e-3)
        for each, ghz in zip(ERRORS, NU.value, strict=True)
    ]
    with pytest.warns(FitWarning, match=f"up to {np.hypot(4 - 2, 3 - 1):.2g} pixels"):
        fit(LEVEL, NU, images(MAPS), errors)
