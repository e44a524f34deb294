"""Unequal errors, lower limits and an intrinsic scatter."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from scipy.stats import norm

from brpack_astropy.fitting import Likelihood, fit

X = np.arange(1.0, 7.0)
DATA = np.array([1.3, 0.7, 1.1, 1.6, 0.9, 0.8])


def test_the_likelihood_is_that_of_two_piece_normals_and_limits():
    lower, upper, p, f = 0.1 * DATA, 0.2 + 0 * DATA, 1.05, 0.15
    likelihood = Likelihood(
        Const1D(1),
        X,
        DATA,
        lower_error=lower,
        upper_error=upper,
        upper_limits=X == 1,
        lower_limits=X == 2,
        intrinsic_scatter=True,
    )
    below, above = np.hypot([lower, upper], f * p)
    z = (p - DATA) / np.where(p > DATA, above, below)
    measured = -(z**2) / 2 - np.log((below + above) / (lower + upper))
    expected = norm.logcdf(-z[0]) + norm.logcdf(z[1]) + measured[2:].sum()
    assert likelihood([p, f]) == pytest.approx(expected, rel=1e-12)


def test_without_errors_a_constant_has_the_mean_and_the_standard_deviation():
    result = fit(Const1D(1 * u.Jy), X, DATA * u.Jy, intrinsic_scatter=True)
    assert result.values["amplitude"].value == pytest.approx(DATA.mean(), rel=1e-5)
    expected = DATA.std() / DATA.mean()
    assert result.values["intrinsic_scatter"].value == pytest.approx(expected, rel=1e-5)
    assert np.isnan(result.p_value)
