"""The unit that any model is given, and which of its warnings the user hears."""

import threading
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Gaussian1D, RedshiftScaleFactor
from support import assert_close

from brpack_astropy import models
from brpack_astropy.models._probing import input_unit, probing

MICRONS = [2, 4] * u.um


def bump(x):
    return np.exp(-(((x - 1e14) / 1e11) ** 2)) * u.Jy


@pytest.mark.parametrize("unit", [u.um, u.GHz, u.keV, u.cm**-1], ids=str)
@pytest.mark.parametrize("own", [u.AA, u.THz, u.eV, u.cm**-1], ids=str)
def test_a_model_gets_a_coordinate_that_it_accepts(unit, own):
    centre = (3 * u.um).to(own, u.spectral())
    line, ends = (
        Gaussian1D(1 * u.Jy, centre, centre / 50),
        MICRONS.to(unit, u.spectral()),
    )
    assert input_unit(line, ends).is_equivalent(own)
    peak = models.peak_frequency(line, *ends)
    assert_close(peak, centre.to(unit, u.spectral()), 1e-7)
    area = np.sqrt(2 * np.pi) / 50 * (1 / 3) / (1 / 2 - 1 / 4)
    assert_close(models.band_average(line, ends, [1, 1]), area * u.Jy, 2e-3)


def test_a_redshift_moves_a_peak_in_the_users_coordinate():
    dust, ends = models.ThermalDust(1 * u.Jy), [10, 2000] * u.um
    moved = models.peak_frequency(RedshiftScaleFactor(1).inverse | dust, *ends)
    assert_close(moved, 2 * models.peak_frequency(dust, *ends), 1e-8)


@pytest.mark.parametrize("unit", [u.um, u.GHz, u.eV], ids=str)
@pytest.mark.parametrize("factor", [lambda x: 1, models.Synchrotron(1 * u.Jy, 0)])
def test_bare_numbers_are_in_the_promised_unit(unit, factor):
    def model(x):
        return bump(x.value) * u.Quantity(factor(x)).value

    ends = MICRONS.to(unit, u.spectral())
    assert input_unit(model, ends) == unit
    peak = models.peak_frequency(model, *ends)
    assert_close(peak.to(u.Hz, u.spectral()), 1e14 * u.Hz, 1e-7)
    if unit != u.um:
        width = np.ptp(ends.to_value(u.Hz, u.spectral()))
        expected = np.sqrt(np.pi) * 1e11 / width * u.Jy
        assert_close(models.band_average(model, ends, [1, 1]), expected, 1e-4)


def test_a_model_that_refuses_every_unit_raises_its_error():
    with pytest.raises(u.UnitsError, match="'um'"):
        models.band_average(lambda x: x.to(u.kg), MICRONS, [1, 1])


@pytest.mark.parametrize("is_scalar", [False, True])
def test_only_the_real_evaluation_warns_and_once(is_scalar):
    def model(x):
        if x.unit != u.Hz:
            warnings.warn("a trial unit", stacklevel=1)
        hertz = float(x.to_value(u.Hz)) if is_scalar else x.to_value(u.Hz)
        if np.any(hertz < 7.5e13):  # below the lowest node of the band's own rule
            warnings.warn("an extra node", stacklevel=1)
        warnings.warn("real", stacklevel=1)
        return bump(hertz)

    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        models.band_average(model, MICRONS, [1, 1])
        if not is_scalar:
            models.peak_frequency(model, 2 * u.um, 3.9 * u.um)
        assert warnings.filters == filters
    assert [str(each.message) for each in seen] == ["real"] * (2 - is_scalar)


def test_a_probe_leaves_other_threads_their_warnings():
    def warn():
        warnings.warn("from another thread", stacklevel=1)

    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        with probing():
            warnings.warn("from the probe", stacklevel=1)
            thread = threading.Thread(target=warn)
            thread.start()
            thread.join()
    assert [str(each.message) for each in seen] == ["from another thread"]
