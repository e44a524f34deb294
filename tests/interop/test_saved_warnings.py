"""A saved fit, or its model alone, warns of what the original does."""

import io
import warnings

import astropy.units as u
import pytest
from fit_problems import nebula

from brpack_astropy.fitting import FitWarning, fit
from brpack_astropy.models import FreeFreeSource, Synchrotron

asdf = pytest.importorskip("asdf")
pytest.importorskip("asdf_astropy")

SOURCE = FreeFreeSource(fixed={"temperature": True, "solid_angle": True}, name="gas")
INFRARED, RADIO = [2, 3, 5] * u.um, [1, 3, 5] * u.GHz


def saved(item):
    file = io.BytesIO()
    asdf.AsdfFile({"item": item}).write_to(file)
    with asdf.open(io.BytesIO(file.getvalue())) as opened:
        return opened["item"]


def messages(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return [str(each.message) for each in caught]


def rate(model):
    return (model["gas"] if model.n_submodels > 1 else model).ionizing_photon_rate(
        1 * u.kpc
    )


@pytest.mark.parametrize("model", [SOURCE, SOURCE + Synchrotron(1 * u.mJy)])
def test_a_source_fitted_in_the_infrared_still_warns_of_recombination(model):
    model = model.copy()
    for name in model.param_names[1:]:
        getattr(model, name).fixed = True
    result = fit(model, INFRARED, model(INFRARED), 5 * u.percent)
    (original,) = messages(rate, result.model)
    assert "Recombination adds" in original
    assert messages(rate, saved(result).model) == [original]
    assert messages(rate, saved(result.model)) == [original]
    assert messages(rate, model) == []


def test_the_lowest_frequency_can_be_seen_and_is_that_of_the_last_fit():
    first = saved(fit(SOURCE, INFRARED, SOURCE(INFRARED), 5 * u.percent).model)
    second = fit(first, RADIO, SOURCE(RADIO), 5 * u.percent).model
    lowest = first.meta["lowest_fitted_frequency"]
    assert u.isclose(lowest.to(u.um, u.spectral()), 5 * u.um)
    assert second.meta == {"lowest_fitted_frequency": 1 * u.GHz}
    assert messages(rate, second) == []


@pytest.mark.parametrize("model", [SOURCE, nebula(1)], ids=["bound", "degenerate"])
def test_a_saved_fit_warns_of_a_derived_error_as_the_original_does(model):
    flux = model(RADIO) * (-1 if model is SOURCE else 1)
    with pytest.warns(FitWarning):
        result = fit(model, RADIO, flux, 0.05 * abs(flux))
    original = messages(result.derive, lambda m: m(2 * u.GHz))
    assert "only a guide" in original[0]
    assert messages(saved(result).derive, lambda m: m(2 * u.GHz)) == original
