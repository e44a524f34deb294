import pickle

import astropy.units as u
import numpy as np
import pytest
from fit_problems import law, nebula, screen
from support import assert_close

from brpack_astropy import models
from brpack_astropy.fitting import Likelihood, fit

NU = np.geomspace(0.1, 50, 20) * u.GHz
MODEL = law(2) * screen(1e5) + nebula()
ERROR = 0.02 * MODEL(NU)
DATA = NU, MODEL(NU) + ERROR * np.random.default_rng(6).normal(size=20), ERROR


@pytest.fixture(scope="module")
def result():
    return fit(MODEL, *DATA)


def best_and_errors(result):
    return (
        np.array([v.value for v in each.values()])
        for each in (result.values, result.errors)
    )


def test_it_is_the_objective_of_the_fit(result):
    likelihood = pickle.loads(pickle.dumps(Likelihood(MODEL, *DATA)))
    best, errors = best_and_errors(result)
    assert likelihood.names == result.names
    assert likelihood(best) == pytest.approx(-result.chi2 / 2, rel=1e-12)
    trials = best + errors * np.random.default_rng(0).normal(size=(3, 1000, 5))
    scores = likelihood(trials)
    assert scores.shape == (3, 1000)
    model = likelihood.model_at(trials)
    pulls = (model(NU[:, None, None]) - DATA[1][:, None, None]) / ERROR[:, None, None]
    assert_close(scores, -0.5 * np.sum(pulls.to_value(u.one) ** 2, axis=0), 1e-9)
    assert likelihood(trials[2, 7]) == pytest.approx(scores[2, 7], rel=1e-9)


def test_outside_the_bounds_and_the_domain():
    model = models.FreeFreeEnvelope(
        bounds={"n_e": (1, 1e7), "temperature": (None, None)}
    )
    likelihood = Likelihood(model, *DATA)
    assert likelihood.bounds[[0, 4], 0].tolist() == [1, 1]
    trials = np.tile(likelihood.start, (5, 1))
    trials[1, 0], trials[2, 4], trials[3, 1], trials[4, 3] = 2e7, 0.5, 1e5, np.nan
    scores = likelihood(trials)
    assert np.isfinite(scores[0])
    assert (
        scores[1:].tolist()
        == [likelihood(each) for each in trials[1:]]
        == [-np.inf] * 4
    )
    assert likelihood([1e6, 100, np.inf, 2, 1e4, 1]) == -np.inf
    assert likelihood([1e6, 1e-308, 3000, 2, 1e4, 1]) == -np.inf
    with pytest.raises(ValueError, match="last axis must hold"):
        likelihood([1, 2])
    with pytest.raises(ValueError, match="with its errors"):
        Likelihood(model, *DATA[:2])


def test_emcee(result):
    emcee = pytest.importorskip("emcee")
    best, errors = best_and_errors(result)
    walkers = best + errors * np.random.default_rng(2).normal(size=(64, 5))
    state = emcee.State(walkers, random_state=np.random.RandomState(2).get_state())
    sampler = emcee.EnsembleSampler(64, 5, Likelihood(MODEL, *DATA), vectorize=True)
    sampler.run_mcmc(state, 1000)
    chain = sampler.get_chain(discard=200, flat=True)
    assert np.all(np.abs(chain.mean(axis=0) - best) < 0.2 * errors)
    assert_close(chain.std(axis=0), errors, 0.1)


def test_iminuit(result):
    iminuit = pytest.importorskip("iminuit")
    likelihood = Likelihood(MODEL, *DATA)
    minuit = iminuit.Minuit(
        lambda p: -2 * likelihood(p), likelihood.start, name=likelihood.names
    )
    minuit.limits = likelihood.bounds
    minuit.migrad().hesse()
    best, errors = best_and_errors(result)
    assert minuit.valid
    assert np.all(np.abs(minuit.values - best) < 0.05 * errors)
    assert_close(np.array(minuit.errors), errors, 0.05)


def test_emcee_can_call_it_by_name():
    emcee = pytest.importorskip("emcee")
    likelihood = Likelihood(MODEL, *DATA)
    walkers = likelihood.start * np.random.default_rng(2).normal(1, 1e-3, (12, 5))
    names = list(likelihood.names)[::-1]
    sampler = emcee.EnsembleSampler(12, 5, likelihood, parameter_names=names)
    assert_close(
        sampler.compute_log_prob(walkers[:, ::-1])[0], likelihood(walkers), 1e-9
    )
    with pytest.raises(ValueError, match="keys must be"):
        likelihood({"alpha_0": 1})


def test_a_dict_may_name_parameters_by_their_term():
    jet = models.Synchrotron(1 * u.Jy, name="jet")
    likelihood = Likelihood(jet, [1, 4] * u.GHz, [8, 3] * u.Jy, 0.5 * u.Jy)
    values = {"jet.index": -1, "amplitude": 8}
    assert_close(likelihood(values), -2, 1e-12)
    assert likelihood.model_at(values).index == -1
    with pytest.raises(ValueError, match="keys must be"):
        likelihood(values | {"index": 0})
