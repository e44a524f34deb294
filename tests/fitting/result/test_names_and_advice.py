"""A result's messages use the terms' names, and advise only what would work."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from fit_problems import HELD
from support import named_kelvins

from brpack_astropy.fitting import Dataset, FitWarning, Likelihood, fit
from brpack_astropy.models import FreeFreeForeground, Synchrotron

NU = [1, 2, 4, 8, 16] * u.GHz
RADIO = Synchrotron(1 * u.Jy, name="radio")
GALAXY = RADIO + FreeFreeForeground(0.1 * u.Jy, fixed=HELD, name="gas")


def test_a_likelihood_labels_the_axes_of_a_corner_plot():
    data = Dataset(NU, GALAXY(NU), 0.1 * u.Jy, gain=0.1, name="VLA")
    likelihood = Likelihood(GALAXY, [data])
    assert likelihood.labels == [
        r"radio.amplitude ($\mathrm{Jy}$)",
        "radio.index",
        r"gas.amplitude ($\mathrm{Jy}$)",
        "gain_VLA",
    ]
    with pytest.raises(ValueError, match=r"radio\.index"):
        likelihood({"index": 1})


@pytest.mark.parametrize("unit", [named_kelvins()["uK_CMB"], u.ABmag, u.pc / u.cm**6])
def test_matplotlib_can_draw_any_label(unit):
    figures = pytest.importorskip("matplotlib.figure")
    error = 1 * getattr(unit, "function_unit", unit)
    model = Const1D(1 * unit, name="$a_b")
    (label,) = Likelihood(model, NU, np.ones(5) * unit, error).labels
    figure = figures.Figure()
    text = figure.text(0, 0, label)
    figure.draw_without_rendering()
    assert text.get_window_extent().width > 0


@pytest.mark.parametrize(
    ("options", "is_advised"),
    [
        ({"error": 1 * u.mJy}, True),
        ({"covariance": np.eye(5) * u.mJy**2}, False),
        ({"error": 1 * u.mJy, "offset": 1 * u.mJy}, True),
    ],
)
def test_a_scatter_is_advised_only_if_it_can_be_fitted(options, is_advised):
    data = [Dataset(NU, RADIO(NU) * [1, 1.1, 0.9, 1.1, 1], **options)]
    printed = str(fit(RADIO, data))
    assert "errors too small" in printed
    assert ("intrinsic_scatter" in printed) == is_advised
    if is_advised:
        assert "errors too small" not in str(fit(RADIO, data, intrinsic_scatter=True))
    else:
        with pytest.raises(ValueError, match="intrinsic_scatter cannot"):
            fit(RADIO, data, intrinsic_scatter=True)


@pytest.mark.parametrize(
    ("name", "ending"),
    [("gas.temperature", "fit again."), ("gas.amplitude", "errors."), ("idx", "').")],
)
def test_a_refused_interval_says_what_the_parameter_is(name, ending):
    model = GALAXY.copy()
    model.amplitude_1.tied = lambda model: 0.1 * model.amplitude_0.quantity
    with pytest.raises(ValueError, match=r"radio\.index") as caught:
        fit(model, NU, GALAXY(NU), 0.1 * u.Jy).interval(name)
    assert str(caught.value).endswith(ending)


def test_the_warning_of_a_lost_tie_names_the_term(tmp_path):
    asdf = pytest.importorskip("asdf")
    pytest.importorskip("asdf_astropy")
    model = GALAXY.copy()
    model.amplitude_1.tied = lambda model: 0.1 * model.amplitude_0.quantity
    file = asdf.AsdfFile({"fit": fit(model, NU, GALAXY(NU), 0.1 * u.Jy)})
    with pytest.warns(FitWarning, match=r"gas\.amplitude was tied"):
        file.write_to(tmp_path / "a.asdf")
