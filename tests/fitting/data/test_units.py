"""Data, errors and offsets need not be in one unit, but each needs its own."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Column

from brpack_astropy.fitting import Dataset, fit
from brpack_astropy.models import Synchrotron

NU, START = [1, 2, 4, 8] * u.GHz, Synchrotron(1 * u.Jy)
FLUX, ERROR = [1.2, 0.9, 0.3, 0.22] * u.Jy, [0.1, 0.2, 0.03, 0.05] * u.Jy


@pytest.mark.parametrize("data", [FLUX.value, Column(FLUX.value), [1.2, *FLUX[1:]]])
def test_data_without_a_unit_are_blamed(data):
    with pytest.raises(u.UnitsError, match="data have no unit, but error.* is in 'Jy'"):
        fit(START, NU, data, ERROR)


@pytest.mark.parametrize(
    "option", [{"covariance": np.diag(ERROR**2)}, {"offset": 1 * u.Jy}]
)
def test_the_way_to_give_a_series_its_unit_is_told(option):
    data = pytest.importorskip("pandas").Series(FLUX.value)
    with pytest.raises(u.UnitsError, match=r"data have no unit.*attrs\['units'\]"):
        Dataset(NU, data, **option)
    data.attrs["units"] = "Jy"
    Dataset(NU, data, **option)
