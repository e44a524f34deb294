"""A refusal says what is wrong, and its advice can be followed."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D, PowerLaw1D

from brpack_astropy.fitting import Dataset, fit
from brpack_astropy.models import (
    FreeFreeScreen,
    FreeFreeSlab,
    NebularContinuum,
    Synchrotron,
)

LAW = Synchrotron(1 * u.Jy)
NU, FLUX = [1, 2, 4, 8] * u.GHz, [4, 2, 1, 0.5] * u.Jy
ERROR, MAPS = 0.1 * FLUX, FLUX[:, None, None] * np.ones((2, 3))
SCATTER = "intrinsic_scatter"


@pytest.mark.parametrize("name", ["redshift", "redshift_0", "gas.redshift"])
def test_an_option_is_said_to_be_no_parameter(name):
    model = NebularContinuum(redshift=6, name="gas") + LAW
    message = "an option of NebularContinuum and not a parameter.*make the model"
    for wish in ({"priors": {name: (6, 1)}}, {"shared": [name]}):
        with pytest.raises(ValueError, match=message):
            fit(model, NU, MAPS, ERROR, **wish)


def test_a_pair_of_errors_is_not_taken_for_a_covariance():
    with pytest.raises(ValueError, match="as lower_error and upper_error") as caught:
        fit(LAW, NU, FLUX, (ERROR, 2 * ERROR))
    assert "covariance" not in str(caught.value)


@pytest.mark.parametrize(
    ("model", "unit", "advice"),
    [
        (NebularContinuum(), u.MJy / u.sr, "multiply them by the source's solid angle"),
        (NebularContinuum(), u.nmgy, "Convert the data to a unit like 'Jy'"),
        (FreeFreeSlab(), u.Jy, "divide the data"),
        (Synchrotron() + FreeFreeSlab(output_unit="K"), u.Jy, "divide the data"),
        (Const1D(1 * u.Jy / u.beam), u.Jy, "by u.beam"),
        (Const1D(1), u.Jy, "Give the model's parameters units"),
    ],
)
def test_an_amplitude_is_not_advised_where_it_would_not_help(model, unit, advice):
    with pytest.raises(u.UnitConversionError, match=advice) as caught:
        fit(model, NU, FLUX.value * unit, 2 * u.percent)
    assert "amplitude" not in str(caught.value)


def test_an_amplitude_is_advised_where_it_helps():
    with pytest.raises(u.UnitConversionError, match="each amplitude in 'Jy'"):
        fit(Synchrotron() * FreeFreeScreen(), NU, FLUX, ERROR)


def test_a_stock_model_without_units_is_told_to_have_them():
    with pytest.raises(u.UnitsError, match="need parameters with units"):
        fit(PowerLaw1D(), NU, FLUX, ERROR)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"priors": {SCATTER: [0.1, 0.1] * u.dex}, SCATTER: True},
            "prior on intrinsic_scatter must be plain numbers.*0.1 dex is about 0.23",
        ),
        ({"priors": {"amplitude": (1 * u.Jy, 1 * u.dex)}}, "prior on amplitude.*'Jy'"),
        ({"priors": {"index": (np.nan, 1)}}, "finite mean"),
        ({"priors": {"index": (np.ones(3), 1)}}, "one value for a single spectrum"),
        ({"priors": [("index", (1, 1))]}, "priors must be {name"),
        ({"shared": True}, "a list or a dict of names"),
        ({"bandpass": 5}, "bandpass must hold"),
        ({"bandpass": [5] * 4}, "bandpass must hold"),
        ({"data": MAPS, "by": [1, 1, 2, 2]}, "leave out by"),
        ({"error": None, "upper_limits": 4 * u.GHz < NU}, "^limits need errors"),
        (
            {"error": None, "covariance": np.diag([0, 1, 1, 1]) * u.Jy**2},
            "^the diagonal of covariance must be positive",
        ),
        (
            {"data": FLUX * [0, 1, 1, 1], "error": 5 * u.percent},
            "a share of data that are zero in rows 0 .*in the data's unit",
        ),
        (
            {"data": MAPS, "error": [MAPS[0], np.ones((3, 2)) * u.percent, *MAPS[2:]]},
            "item 1 of error must be a map like item 0's",
        ),
        ({"model": Synchrotron}, r"as Synchrotron\(\)"),
        ({"model": LAW & LAW}, "one output"),
    ],
)
def test_a_refusal_names_what_the_user_gave(options, message):
    arguments = {"model": LAW, "frequency": NU, "data": FLUX, "error": ERROR}
    with pytest.raises((TypeError, ValueError), match=message):
        fit(**arguments | options)


def test_datasets_are_told_only_of_their_own_faults():
    with pytest.raises(TypeError, match="^give kelvin to each Dataset"):
        fit(LAW, [Dataset(NU, FLUX, ERROR)], kelvin="cmb")
    with pytest.raises(ValueError, match="gains and offsets need errors"):
        fit(LAW, Dataset(NU, FLUX, gain=0.1))
    with pytest.raises(u.UnitsError, match="gain must be a plain number"):
        Dataset(NU, FLUX, ERROR, gain=1 * u.Jy)
