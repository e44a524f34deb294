"""A new kind of measurement needs only the members of `PointKind`."""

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
        return np.tanh(z), np.full(z.shape, 0.5)

    def squared_pull(self, z):
        return stats.norm.isf(stats.hypsecant.sf(np.abs(z))) ** 2


@pytest.fixture(autouse=True)
def hyperbolic_secant(monkeypatch):
    build = _fit.build_problem

    def build_with_it(*args, **options):
        return build(*args, **options | {"measurement_kind": HyperbolicSecant()})

    monkeypatch.setattr(_fit, "build_problem", build_with_it)


def test_errors_and_p_values_of_another_kind_hold_in_simulations():
    x, error, model = np.arange(1.0, 41.0), 0.1, PowerLaw1D(fixed={"x_0": True})
    z = stats.hypsecant.rvs(size=(40, 2000), random_state=1)
    data = 5 * x[:, None] ** -0.7 + error * z
    result = fit(model, x, data, error)
    is_covered = np.abs(result.values["alpha"] - 0.7) < result.errors["alpha"]
    assert 0.65 < is_covered.mean() < 0.72
    assert 0.035 < np.mean(result.p_value < 0.05) < 0.065
    pulls = (result.model(x[:, None]) - data) / error
    cost = -2 * np.sum(stats.hypsecant.logpdf(pulls) + np.log(np.pi), axis=0)
    assert np.allclose(result.aic, cost + 4)


@pytest.mark.parametrize("errors", [{}, {"covariance": np.eye(3)}])
def test_another_kind_needs_independent_errors(errors):
    with pytest.raises(ValueError, match="not Gaussian must be given, and independent"):
        fit(PowerLaw1D(fixed={"x_0": True}), [1, 2, 3], [3, 2, 1], **errors)


@pytest.mark.parametrize("has_limit", [False, True])
def test_a_fit_maximises_the_likelihood_of_another_kind(has_limit):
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
