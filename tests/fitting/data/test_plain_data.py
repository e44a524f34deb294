"""Data without labels cannot follow labelled arguments that disagree in order."""

import numpy as np
import pytest
from astropy.modeling.models import Const1D

from brpack_astropy.fitting import FitWarning, fit

pd = pytest.importorskip("pandas")
xr = pytest.importorskip("xarray")

X, DATA, ROWS = np.arange(1.0, 5.0), np.array([1.0, 1.0, 3.0, 3.0]), list("abcd")
ERROR = pd.Series([0.1, 0.1, 0.2, 0.2], ROWS)


def test_errors_in_another_order_than_the_frequencies_warn():
    with pytest.warns(FitWarning, match="error is reordered"):
        fit(Const1D(1), pd.Series(X, ROWS)[::-1], DATA, ERROR)


def test_sources_follow_the_order_of_the_errors_and_warn():
    sources = pd.Series(list("ppqq"), ROWS)
    with pytest.warns(FitWarning, match="by is reordered"):
        result = fit(Const1D(1), X, DATA, ERROR, by=sources[::-1])
    assert np.allclose(result.values["amplitude"], [1, 3])
    assert np.allclose(
        fit(Const1D(1), X, DATA, ERROR, by=sources).values["amplitude"], [1, 3]
    )


def test_error_maps_that_differ_in_their_axes_warn():
    error = xr.DataArray([[0.1, 0.2], [0.3, 0.4]], dims=("y", "x"))
    with pytest.warns(FitWarning, match="error is reordered"):
        fit(Const1D(1), X[:2], [np.ones((2, 2))] * 2, [error, error.T])


def test_sources_in_another_order_than_the_limits_warn():
    limits, sources = pd.Series(X == 1, ROWS), pd.Series(list("ppqq"), ROWS)
    with pytest.warns(FitWarning, match="by is reordered"):
        fit(Const1D(1), X, DATA, 0.1, upper_limits=limits, by=sources[::-1])
