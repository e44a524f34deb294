"""The warnings of a fit advise only what works, and call terms by their names."""

import re
import warnings

import astropy.units as u
import numpy as np
import pytest
from fit_problems import HELD, nebula, screen

from brpack_astropy import PhysicalValidityWarning, models
from brpack_astropy.fitting import FitWarning, fit

NU, ERROR = [1, 2, 4, 8, 16] * u.GHz, 0.05 * u.Jy
LAW = models.Synchrotron(1 * u.Jy, name="jet")
FLUX = LAW(NU)


def told(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "model", [models.FreeFreeSlab(), models.FreeFreeForeground(1 * u.MJy / u.sr)]
)
def test_radio_noise_is_not_taken_for_relativistic_gas(model):
    sigma = [10, 30, 50, 100, 200] * u.MJy / u.sr
    noise = sigma[:, None] * np.random.default_rng(0).normal(size=(5, 400))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        warnings.simplefilter("error", PhysicalValidityWarning)
        result = fit(model, [1.5, 5, 8.4, 22, 92] * u.GHz, noise, sigma, progress=False)
    is_hot = result.values["temperature"] > 1e9 * u.K
    assert is_hot.any()
    assert result.degenerate[is_hot].all()


def test_a_measured_high_temperature_warns_by_the_name_of_its_term(any_physics):
    energy = np.geomspace(10, 300, 9) * u.keV
    flux = models.ClusterBremsstrahlung(0.01, 100 * u.keV)(energy)
    message = told(models.ClusterBremsstrahlung(name="halo"), energy, flux, 0.01 * flux)
    assert re.search("kT = 100 keV.*electron_electron=True.*'halo'", message)


@pytest.mark.parametrize(
    ("model", "flux"),
    [
        (nebula(1), nebula(1e4, 1e4)(NU)),
        (LAW * models.FreeFreeScreen(), (LAW * screen(1e6))(NU)),
    ],
)
def test_no_bound_is_advised_where_no_amplitude_can_be_negative(model, flux):
    message = told(model, NU, flux, 5 * u.percent)
    assert "cannot separate" in message
    assert not re.search("amplitude|negative|sum|bound", message)


def test_the_advice_on_terms_that_cancel_can_be_followed():
    model = LAW.copy() + models.Synchrotron(1 * u.Jy, -0.801, name="lobe")
    model.index_0.fixed = model.index_1.fixed = True
    flux = FLUX * NU.value**0.05
    assert "jet.amplitude or lobe.amplitude cannot be neg" in told(
        model, NU, flux, ERROR
    )
    model.amplitude_0.min = model.amplitude_1.min = 0
    assert "negative" not in told(model, NU, flux, ERROR)


def test_the_advice_on_upper_limits_alone_can_be_followed():
    model = models.Synchrotron(1 * u.Jy, fixed={"index": True})
    arguments, limits = (model, NU, FLUX, ERROR), {"upper_limits": [True] * 5}
    assert "Fix it, or use priors. If amplitude cannot be" in told(*arguments, **limits)
    model.amplitude.min = 0
    assert "cannot separate" not in told(*arguments, **limits)


def test_the_interval_that_is_advised_can_be_asked_for():
    model = models.FreeFreeSlab(fixed=HELD, name="gas")
    with pytest.warns(FitWarning, match="bound of gas.emission_measure") as caught:
        result = fit(model, NU, -FLUX / u.sr, ERROR / u.sr)
    name = re.search(r"result.interval\('(.*)'\)", str(caught[0].message))[1]
    low, high = result.interval(name)
    assert low.value == 0 < high.value


def test_a_stray_tie_is_called_by_the_name_of_its_term():
    model = LAW + models.Synchrotron(
        1 * u.Jy, name="lobe", bounds={"index": (0, 1)}, fixed={"amplitude": True}
    )
    model.index_1.tied = lambda m: m.index_0.value
    assert "The tie of lobe.index overrides" in told(model, NU, 2 * FLUX, ERROR)


def test_a_spectrum_without_data_is_not_said_to_have_a_point():
    with pytest.raises(ValueError, match="no usable point"):
        fit(LAW, NU, FLUX * np.nan, ERROR)


def test_a_map_without_priors_or_regions_is_not_told_to_check_them():
    flux = FLUX[:, None] * [1, np.nan, 1]
    assert not re.search("prior|label", told(LAW, NU, flux, ERROR))
    assert "label" in told(LAW, NU, flux, ERROR, shared={"index": [0, 0, np.nan]})
    assert "prior" in told(LAW, NU, flux, ERROR, priors={"index": (-0.8, 1)})


def test_a_source_in_no_region_is_told_of_its_label():
    rows, by = (np.tile(NU, 2), np.tile(FLUX, 2), ERROR), list("aaaaabbbbb")
    assert "b: its label" in told(LAW, *rows, by=by, shared={"index": [0, np.nan]})
