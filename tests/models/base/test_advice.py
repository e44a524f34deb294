"""A model that refuses something advises only what would work for that model."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter

from brpack_astropy import models
from brpack_astropy.fitting import fit

NU, FLUX = [1, 2, 4] * u.GHz, [4, 2, 1] * u.Jy


def refusal(function, *arguments, **options):
    with pytest.raises((TypeError, ValueError)) as caught:
        function(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize("unit", [u.Jy, u.mJy / u.beam])
def test_an_amplitude_in_the_wanted_unit_is_advised_and_works(unit):
    message = refusal(models.Synchrotron, output_unit=unit)
    assert "Synchrotron, in 'K'" in message
    assert "an amplitude in that unit" in message
    assert models.Synchrotron(1 * unit, output_unit=unit)(NU).unit == unit


def test_a_slab_that_is_fitted_to_fluxes_points_to_the_source():
    message = refusal(TRFLSQFitter(), models.FreeFreeSlab(), NU, FLUX)
    assert "use FreeFreeSource" in message
    assert "amplitude" not in message


@pytest.mark.parametrize("amplitude", [1, 1 * u.m, 1 * u.Jy, 1 * u.Jy / u.sr])
def test_the_cmb_offers_only_its_own_kelvin(amplitude):
    assert "must be in CMB kelvin" in refusal(models.CMBAnisotropy, amplitude)


@pytest.mark.parametrize(
    ("x", "y", "words"),
    [
        (NU.value, FLUX, "x has no unit"),
        (NU, FLUX.value, "y has no unit"),
        (NU, FLUX.to(u.ABmag), "takes magnitudes"),
    ],
)
def test_astropys_fitters_are_told_which_argument_is_wrong(x, y, words):
    assert words in refusal(TRFLSQFitter(), models.Synchrotron(1 * u.Jy), x, y)


@pytest.mark.parametrize(
    ("unit", "solid_angle", "words"),
    [
        (u.K, 1 * u.sr, "leave out solid_angle"),
        (u.Jy, None, "that of the source"),
        (u.Jy / u.beam, None, "that of the beam"),
    ],
)
def test_an_emission_measure_says_which_solid_angle_it_needs(unit, solid_angle, words):
    model = models.FreeFreeForeground(1 * unit)
    assert words in refusal(model.to_emission_measure, solid_angle)


@pytest.mark.parametrize(
    ("model", "unit"),
    [
        (models.FreeFreeSource, u.K),
        (models.CMBAnisotropy, u.Jy),
        (models.FreeFreeEmissivity, u.Jy),
        (models.Synchrotron, u.m),
    ],
)
def test_no_amplitude_is_advised_where_none_would_help(model, unit):
    assert "amplitude" not in refusal(model, output_unit=unit)


@pytest.mark.parametrize("unit", [u.MJy / u.sr, u.nmgy])
def test_a_nebula_refuses_data_without_advising_an_amplitude(unit):
    model = models.NebularContinuum(fixed={"solid_angle": True})
    x, data = [3500, 3600, 3800, 4000] * u.AA, np.array([5, 5, 1, 1]) * unit
    message = refusal(fit, model, x, data, 2 * u.percent)
    assert f"cannot be expressed in '{unit}'" in message
    assert "amplitude" not in message
