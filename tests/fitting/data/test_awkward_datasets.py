"""Datasets whose units, names, labels or blanks are easily mishandled."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Column
from support import assert_close

from brpack_astropy.fitting import Dataset, FitWarning, fit
from brpack_astropy.models import Synchrotron

NU, LAW = [30, 44, 70] * u.GHz, Synchrotron(1 * u.Jy)
GOOD = Dataset(NU, LAW(NU), 1 * u.percent)


def test_data_in_a_named_kelvin_are_plotted():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model, values = Synchrotron(1 * u.uK), [3e-4, 1e-4, 2.6e-5]
    named = fit(model, NU, Column(values, unit="K_CMB"), 5 * u.percent)
    plain = fit(model, NU, values * u.K, 5 * u.percent, kelvin="cmb")
    curves = (
        max((line.get_ydata() for line in each.plot().axes[0].lines), key=len)
        for each in (named, plain)
    )
    assert_close(*curves, 1e-6)
    pyplot.close("all")


@pytest.mark.parametrize("dtype", [np.uint64, str])
def test_labels_that_merging_would_change_are_refused(dtype):
    labels = np.full(3, 4295806720038848001)
    with pytest.raises(TypeError, match="one type"):
        fit(LAW, [GOOD, GOOD], by=[labels, labels.astype(dtype)])


def test_a_blank_dataset_is_named():
    blank = Dataset(NU, LAW(NU) * np.nan, 1 * u.mJy, name="lost")
    with pytest.warns(FitWarning, match="'lost' is left out"):
        assert fit(LAW, [GOOD, blank]).dof == 1


@pytest.mark.parametrize("shape", [(12,), (2, 2)])
def test_maps_are_written_whatever_a_dataset_is_called(shape, tmp_path):
    maps = np.multiply.outer(LAW(NU), np.ones(shape))
    result = fit(LAW, [Dataset(NU, maps, 1 * u.percent, gain=0.1, name="Nançay")])
    result.write_maps(tmp_path / "maps.fits")
    with fits.open(tmp_path / "maps.fits") as file:
        name = "gain_Nan_ay"
        gain = file[1].data[name] if len(shape) == 1 else file[name].data
        assert_close(gain, np.ones(shape), 1e-6)
