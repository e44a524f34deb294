"""A new kind of measurement needs only the members of `PointKind`."""

from functools import partial

import numpy as np
import pytest
from astropy.modeling.models import PowerLaw1D
from scipy import optimize, stats

from brpack_astropy.fitting import _fit, fit
from brpack_astropy.fitting._statistic.kinds import Measurement


class HyperbolicSecant(Measurement):
    def cost(self, z):
        return 2 * (np.logaddexp(z, -z) - np.log(2))

    def derivatives(self, z):
        return np.tanh(z), 1 / np.hypot(1, z)


@pytest.mark.parametrize("has_limit", [False, True])
def test_a_fit_maximises_the_likelihood_of_another_kind(has_limit, monkeypatch):
    build = partial(_fit.build_problem, measurement_kind=HyperbolicSecant())
    monkeypatch.setattr(_fit, "build_problem", build)
    x, error = np.arange(1.0, 13.0), 0.1
    data = 5 * x**-0.7 + np.random.default_rng(0).normal(0, error, x.size)
    data[3] += 2  # an outlier, so that least squares would give another answer
    is_limit = has_limit & (x == 12)

    def cost(values):
        amplitude, alpha = values
        z = (amplitude * x**-alpha - data) / error
        return -np.where(
            is_limit, stats.norm.logcdf(-z), stats.hypsecant.logpdf(z)
        ).sum()

    best = optimize.minimize(cost, [5, 0.7], method="Nelder-Mead", tol=1e-10).x
    model = PowerLaw1D(fixed={"x_0": True})
    result = fit(model, x, data, error, upper_limits=is_limit if has_limit else None)
    found = result.model.amplitude.value, result.model.alpha.value
    assert found == pytest.approx(best, rel=1e-4)
