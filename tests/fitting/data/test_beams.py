"""Data per beam are compared with a surface brightness, each in its own beam."""

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import CCDData
from astropy.wcs import WCS
from support import assert_close

from brpack_astropy import models
from brpack_astropy.fitting import Dataset, FitWarning, Likelihood, fit

radio_beam = pytest.importorskip("radio_beam")
spectral_cube = pytest.importorskip("spectral_cube")

NU = [1, 2, 3, 4] * u.GHz
MAJOR = 40 / NU.value * u.arcsec
BEAMS = radio_beam.Beams(MAJOR, MAJOR / 2)
TRUTH = models.Synchrotron(3 * u.K, -0.7)
# Astropy's own conversion is the independent one.
PER_BEAM = TRUTH(NU).to(u.mJy / u.beam, u.brightness_temperature(NU, BEAMS.sr))
ERROR, START = 1 * u.percent, models.Synchrotron(1 * u.K, -1)


def cube():
    wcs = WCS(naxis=3)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN", "FREQ"]
    wcs.wcs.crval, wcs.wcs.cdelt = [0, 0, 1e9], [-1e-3, 1e-3, 1e9]
    wcs.wcs.crpix = [1, 1, 1]
    values = PER_BEAM[:, None, None] * np.ones((2, 3))
    return spectral_cube.VaryingResolutionSpectralCube(values, wcs, beams=BEAMS)


def images():
    for value, beam in zip(PER_BEAM, BEAMS, strict=True):
        yield CCDData(value * np.ones((2, 3)), meta=beam.to_header_keywords())


def assert_truth(result):
    assert_close(result.values["amplitude"], 3 * u.K, 1e-7)
    assert_close(result.values["index"], -0.7, 1e-7)


@pytest.mark.parametrize(
    "beam", [BEAMS, list(BEAMS), BEAMS.sr.to(u.arcsec**2)], ids=["Beams", "list", "sr"]
)
def test_a_beam_for_each_frequency(beam):
    assert_truth(fit(START, NU, PER_BEAM, ERROR, beam=beam))
    assert Likelihood(START, NU, PER_BEAM, ERROR, beam=beam)([3, -0.7]) > -1e-12


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: (cube(),),
        lambda: (cube().mask_channels([True, False, True, True]),),
        lambda: (cube().mask_channels([True] * 4)[:, 0, 0],),
        lambda: (NU, [cube()[k] for k in range(4)]),
        lambda: (NU, list(images())),
    ],
)
def test_the_beams_that_data_carry(arguments):
    assert_truth(fit(START, *arguments(), error=ERROR))
    with pytest.warns(FitWarning, match="beams differ in area by a factor of 16"):
        fit(models.Synchrotron(1 * u.Jy / u.beam), *arguments(), error=ERROR)


def test_datasets_bands_and_catalogues_have_beams():
    points = zip(NU, PER_BEAM, BEAMS, strict=True)
    datasets = [Dataset(nu, value, ERROR, beam=beam) for nu, value, beam in points]
    assert_truth(fit(START, datasets))
    with pytest.warns(FitWarning, match="beams differ"):
        fit(models.Synchrotron(1 * u.Jy / u.beam), datasets)
    bands = [(nu * [0.9999, 1.0001], [1, 1]) for nu in NU]
    assert_truth(fit(START, NU, PER_BEAM, ERROR, beam=BEAMS, bandpass=bands))
    assert_truth(fit(START, NU, PER_BEAM, ERROR, beam=BEAMS, by=[0, 1, 1, 0]))


def test_a_model_per_beam_fits_kelvin_in_one_beam():
    result = fit(models.Synchrotron(1 * u.Jy / u.beam), NU, TRUTH(NU), beam=BEAMS[0])
    assert_close(result.values["amplitude"], PER_BEAM[0], 1e-7)


def test_the_plot_shows_a_surface_brightness():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes = fit(START, NU, PER_BEAM, ERROR, beam=BEAMS).plot(figure).axes[0]
    right = TRUTH(NU).to_value(u.MJy / u.sr, u.brightness_temperature(NU))
    assert_close(axes.containers[0][0].get_ydata().astype(float), right, 1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beam": None}, "pass the beam's solid angle as beam="),
        ({"beam": MAJOR}, "must be a solid angle"),
        ({"beam": BEAMS[:3]}, "one for each of the 4"),
        ({"beam": BEAMS.sr * [1, 1, np.nan, 1]}, "positive .* rows 2"),
        ({"data": PER_BEAM * u.beam}, "beam has no use for data in 'mJy'"),
        ({"model": models.FreeFreeSource()}, "If the source is unresolved"),
    ],
)
def test_bad_beams(change, message):
    usual = {"model": START, "frequency": NU, "data": PER_BEAM, "beam": BEAMS}
    with pytest.raises((u.UnitsError, ValueError), match=message):
        fit(**usual | change)
