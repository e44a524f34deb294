import multiprocessing
from functools import partial

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from astropy.nddata import StdDevUncertainty
from support import EM, assert_close, log_likelihood

from brpack_astropy.models import FreeFreeSource

X = np.geomspace(0.5, 50, 30) * u.GHz
TRUTH = FreeFreeSource(
    5e7 * EM, solid_angle=75 * u.arcsec**2, fixed={"temperature": True}
)
Y = TRUTH(X).to(u.mJy)


@pytest.mark.parametrize("unit", [u.GHz, u.cm])
def test_specutils(unit):
    specutils = pytest.importorskip("specutils")
    from specutils.fitting import fit_lines

    flux, mask = Y.copy(), np.arange(30) == 4
    flux[mask] *= 100
    spectrum = specutils.Spectrum(
        flux=flux,
        spectral_axis=X.to(unit, u.spectral()),
        uncertainty=StdDevUncertainty(0.01 * Y),
        mask=mask,
    )
    start = FreeFreeSource(5e6 * EM, fixed={"temperature": True})
    fitted = fit_lines(spectrum, start, weights="unc")
    assert_close(fitted.parameters, TRUTH.parameters, 1e-5)
    assert_close(fitted(spectrum.spectral_axis), Y, 1e-5)


def test_emcee_with_a_process_pool():
    emcee = pytest.importorskip("emcee")
    fitted = TRFLSQFitter(calc_uncertainties=True)(TRUTH, X, Y, weights=100 / Y.value)
    best, errors = fitted.parameters[[0, 2]], np.array(fitted.stds.stds)
    start = best + 3 * errors * np.random.default_rng(2).normal(size=(12, 2))
    state = emcee.State(start, random_state=np.random.RandomState(2).get_state())
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        probability = partial(log_likelihood, TRUTH, X, Y)
        sampler = emcee.EnsembleSampler(12, 2, probability, pool=pool)
        sampler.run_mcmc(state, 200)
    chain = sampler.get_chain(discard=60, flat=True)
    assert np.all(np.abs(chain.mean(axis=0) - best) < 0.6 * errors)
    assert_close(chain.std(axis=0), errors, 0.35)
