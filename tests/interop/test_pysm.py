"""Skies made with the real PySM, from maps in memory: it downloads nothing."""

import doctest
import importlib
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import default_cosmology
from astropy.modeling.models import BlackBody, Const1D, Const2D
from astropy.utils.masked import Masked
from support import EM, assert_close, planck, run_python

from brpack_astropy import models

# Importing PySM enables its units for good, which other tests must not see.
USUAL_UNITS = set(u.get_current_unit_registry().all_units)
pysm3 = pytest.importorskip("pysm3")
bridge = importlib.import_module("brpack_astropy.interop.pysm")
u.set_enabled_units(USUAL_UNITS)

SkyComponent = bridge.SkyComponent
RJ, CMB = pysm3.units.uK_RJ, pysm3.units.uK_CMB
NSIDE, PIXELS = 2, 48
MAP = np.linspace(10, 57, PIXELS)
INDEX = np.linspace(-1.2, -0.7, PIXELS)
PIVOT = 23 * u.GHz
BAND = np.geomspace(70, 120, 12) * u.GHz
RESPONSE = np.hanning(12) + np.linspace(-0.002, 0.3, 12)  # starts with noise below zero
CHANNELS = {
    "one frequency": (100 * u.GHz, None),
    "a list of one": ([4e4] * u.MHz, np.array([0.3])),
    "top hat": (BAND, None),
    "weighted": (BAND, RESPONSE),
    "per GHz": (BAND, RESPONSE / u.GHz),
}


@pytest.fixture(autouse=True)
def _units_of_pysm():
    with u.add_enabled_units([RJ, CMB, pysm3.units.K_RJ, pysm3.units.K_CMB]):
        yield


def sky_of(model, unit=RJ, **options):
    component = SkyComponent(model, NSIDE, **options)
    return pysm3.Sky(component_objects=[component], output_unit=unit)


def power_law(**polarisation):
    """Return PySM's own component. Its index is that of the temperature."""
    return pysm3.PowerLaw(
        MAP * RJ,
        PIVOT,
        INDEX - 2,
        NSIDE,
        has_polarization=bool(polarisation),
        **polarisation,
    )


@pytest.mark.parametrize("unit", [RJ, CMB, u.MJy / u.sr], ids=str)
@pytest.mark.parametrize("channel", CHANNELS.values(), ids=CHANNELS)
def test_against_pysms_power_law(channel, unit):
    ours = sky_of(models.Synchrotron(MAP * u.uK, INDEX, PIVOT), unit)
    theirs = pysm3.Sky(component_objects=[power_law()], output_unit=unit)
    assert_close(ours.get_emission(*channel), theirs.get_emission(*channel), 1e-12)


@pytest.mark.parametrize(
    ("unit", "theirs", "options"),
    [
        (u.mK, pysm3.units.mK_RJ, {}),
        (u.K, pysm3.units.K_CMB, {"kelvin": "cmb"}),
        (RJ, RJ, {}),
        (CMB, CMB, {}),
        (RJ, RJ, {"output_unit": "K_CMB"}),
        (u.MJy / u.sr, u.MJy / u.sr, {}),
        (RJ, RJ, {"output_unit": u.W / (u.m**2 * u.um * u.sr)}),
    ],
    ids=str,
)
def test_every_unit_of_brightness(unit, theirs, options):
    amplitude = (MAP * RJ).to_value(theirs, pysm3.units.cmb_equivalencies(PIVOT))
    sky = sky_of(models.Synchrotron(amplitude * unit, INDEX, PIVOT, **options))
    for channel in (CHANNELS["one frequency"], CHANNELS["weighted"]):
        right = power_law().get_emission(*channel)
        assert_close(sky.get_emission(*channel), right, 1e-12)


@pytest.mark.parametrize("unit", [CMB, u.MJy / u.sr], ids=str)
def test_pysms_conversion_of_a_compound_agrees_with_band_average(unit):
    behind = models.CMBAnisotropy(MAP * u.uK) + models.ThermalDust(3 * u.uK)
    model = behind * models.FreeFreeScreen(1e8 * MAP * EM)
    model += models.FreeFreeSlab(output_unit=u.K)
    # Rows enough for PySM's trapezoid rule to be right, so that band_average keeps it.
    band = np.geomspace(70, 120, 100) * u.GHz, np.hamming(100)
    right = models.band_average(model, *band, unit=unit)
    sky = sky_of(model, unit)
    assert_close(sky.get_emission(*band)[0], right, 1e-12)


def test_a_scalar_model_fills_the_sky():
    emission = sky_of(BlackBody(20 * u.K), u.MJy / u.sr).get_emission(857 * u.GHz)
    assert emission.shape == (3, PIXELS)
    assert_close(emission[0], planck(857 * u.GHz, 20 * u.K), 1e-12)


def test_a_set_of_models_is_a_map():
    model = models.Synchrotron(
        MAP * u.uK, INDEX, [23] * PIXELS * u.GHz, 0 * MAP, n_models=PIXELS
    )
    assert_close(
        sky_of(model).get_emission(BAND), power_law().get_emission(BAND), 1e-12
    )


def test_the_sky_adds_polarised_components_in_place():
    polarised = power_law(map_Q=MAP * RJ, map_U=-MAP * RJ, freq_ref_P=PIVOT)
    sky = sky_of(models.Synchrotron(MAP * RJ, INDEX, PIVOT))
    sky.add_component(polarised)
    for _ in range(2):
        assert_close(sky.get_emission(PIVOT), np.outer([2, 1, -1], MAP) * RJ, 1e-12)


def test_the_cmb_is_pysms_or_is_refused():
    sky = sky_of(models.CMBAnisotropy(MAP * u.uK), CMB)
    assert_close(sky.get_emission(3 * BAND)[0], MAP * CMB, 1e-12)
    in_cmb = models.FreeFreeSlab(kelvin="cmb"), Const1D(1 * CMB)
    with default_cosmology.set("WMAP9"):  # 2.725 K
        for refused in (sky, *map(sky_of, in_cmb)):
            with pytest.raises(ValueError, match="Tcmb0"):
                refused.get_emission(BAND)
        unaffected = sky_of(models.Synchrotron(MAP * u.uK, INDEX, PIVOT))
        assert_close(unaffected.get_emission(PIVOT)[0], MAP * RJ, 1e-12)


@pytest.mark.parametrize("given", ["the whole sky", "those pixels", "one value"])
def test_part_of_the_sky(given):
    pixels = np.array([40, 3, 17])
    amplitude = {"the whole sky": MAP, "those pixels": MAP[pixels], "one value": 5}
    part = pysm3.MapDistribution(pixel_indices=pixels)
    model = models.Synchrotron(amplitude[given] * u.uK, -1, PIVOT)
    right = [5, 5, 5] if given == "one value" else [50, 13, 27]
    emission = sky_of(model, map_dist=part).get_emission(PIVOT)
    assert_close(emission, np.outer([1, 0, 0], right) * RJ, 1e-12)


@pytest.mark.parametrize("freqs", [PIVOT, BAND])
def test_masked_and_unknown_pixels_are_nan(freqs):
    amplitude = Masked(np.where(MAP == 11, np.nan, MAP), MAP == 10) * u.uK
    emission = sky_of(models.Synchrotron(amplitude, INDEX, PIVOT)).get_emission(freqs)
    assert type(emission) is u.Quantity
    assert np.argwhere(np.isnan(emission)).tolist() == [[0, 0], [0, 1]]
    assert_close(emission[:, 2:], power_law().get_emission(freqs)[:, 2:], 1e-12)


def test_a_component_keeps_the_model_as_it_was():
    term = models.Synchrotron(MAP * u.uK, INDEX, PIVOT)
    sky = sky_of(term * Const1D(2))
    term.amplitude[0], term.index = 0 * u.uK, np.zeros(PIXELS)
    for each in (sky, pickle.loads(pickle.dumps(sky))):
        assert_close(each.get_emission(BAND), 2 * power_law().get_emission(BAND), 1e-12)


@pytest.mark.parametrize(
    ("model", "nside", "error", "message"),
    [
        (models.Synchrotron(MAP * u.K), 4, ValueError, r"amplitude.*192 pixels.*\(48,"),
        (models.Synchrotron(index=[INDEX] * 3), 2, ValueError, r"index.*\(3, 48\)"),
        (models.Synchrotron() * Const1D([-1.6375e30] * 12), 1, ValueError, "UNSEEN"),
        (models.Synchrotron(), 0, ValueError, "nside"),
        (models.Synchrotron(), 2.5, ValueError, "nside"),
        (models.Synchrotron, 2, TypeError, "astropy model"),
        (Const2D(), 2, TypeError, "frequency alone"),
    ],
)
def test_bad_components(model, nside, error, message):
    with pytest.raises(error, match=message):
        SkyComponent(model, nside)


@pytest.mark.parametrize("freqs", [PIVOT, BAND])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (models.FreeFreeSource(), "flux density"),
        (models.Synchrotron(1 * u.Jy / u.beam), "beam's solid angle"),
        (models.FreeFreeScreen(), "dimensionless"),
        (models.FreeFreeEmissivity(), "surface brightness"),
    ],
)
def test_only_a_brightness_is_a_sky(model, message, freqs):
    with pytest.raises(u.UnitConversionError, match=message):
        sky_of(model).get_emission(freqs)


@pytest.mark.parametrize(
    ("freqs", "weights", "error", "message"),
    [
        (30, None, TypeError, "no unit"),
        ([30, 40], None, TypeError, "no unit"),
        (0 * u.GHz, None, ValueError, "positive"),
        (30 * u.GHz, [1, 1], ValueError, "2 weights for one frequency"),
        (BAND, [1, 1], ValueError, "one length"),
        ([30, 50, 40] * u.GHz, None, ValueError, "must rise"),
        (BAND[::-1], RESPONSE, ValueError, "must rise"),
    ],
)
def test_bad_bands(freqs, weights, error, message):
    with pytest.raises(error, match=message):
        sky_of(models.FreeFreeSlab()).get_emission(freqs, weights)


def test_the_docstrings_example():
    failed, attempted = doctest.testmod(bridge)
    assert attempted > failed == 0


def test_a_missing_extra_is_named():
    printed = run_python(
        "import sys; sys.modules['pysm3'] = None\n"
        "try: import brpack_astropy.interop.pysm\n"
        "except ImportError as error: print(error)"
    )
    assert "'pysm' extra" in printed
