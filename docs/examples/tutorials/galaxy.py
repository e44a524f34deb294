r"""
How much of a galaxy's light is free-free?
==========================================

A galaxy's free-free emission counts its young, massive stars, and dust does not dim it.
But it lies under synchrotron radiation at low frequencies, and under the glow of dust
at high ones. We fit all three at once, and then use Markov chain Monte Carlo (MCMC) to
see how well the free-free part is known.

The data are **simulated**, for a galaxy roughly like M31. You need the package emcee.
"""

# %%
# Build the galaxy
# ----------------
# Models add with ``+``. Each has an *amplitude*, which is its flux density at a
# reference frequency. `~brpack_astropy.models.FreeFreeForeground` is transparent
# ionised gas. Its shape hardly depends on the temperature, which we therefore hold.

import astropy.units as u
import emcee
import matplotlib.pyplot as plt
import numpy as np

import brpack_astropy as brpack
from brpack_astropy.fitting import Likelihood, fit
from brpack_astropy.models import FreeFreeForeground, Synchrotron, ThermalDust


def galaxy(free_free, synchrotron, index, dust, beta, dust_temperature):
    held = {"temperature": True}
    return (
        FreeFreeForeground(free_free, 8000 * u.K, 1 * u.GHz, fixed=held)
        + Synchrotron(synchrotron, index, 1 * u.GHz)
        + ThermalDust(dust, beta, dust_temperature, 353 * u.GHz)
    )


truth = galaxy(0.5 * u.Jy, 9 * u.Jy, -0.9, 280 * u.Jy, 1.6, 18 * u.K)

# %%
# Observe it in 18 bands, from the radio to the far infrared. The errors are 5% of the
# flux density and 0.03 Jy of noise, in quadrature.

radio = [0.408, 1.42, 2.7, 4.85, 6.6, 22.8, 28.4, 44.1, 70.4]
infrared = [100, 143, 217, 353, 545, 857, 1249, 1874, 2998]
frequency = (radio + infrared) * u.GHz

rng = np.random.default_rng(31)
error = np.hypot(0.05 * truth(frequency), 0.03 * u.Jy)
flux = truth(frequency) + error * rng.normal(size=frequency.size)

# %%
# Fit the three components
# ------------------------
# We start from values that are wrong, as we would with real data.

start = galaxy(1 * u.Jy, 5 * u.Jy, -0.7, 100 * u.Jy, 2, 20 * u.K)
result = fit(start, frequency, flux, error)
print(result)

# %%
# The suffix says which term of the sum a parameter belongs to:
# ``_0`` is free-free, ``_1`` synchrotron and ``_2`` dust. All six free parameters are
# within their errors of the values that we put in. But while the other two amplitudes
# are known to 2 or 3%, the free-free amplitude, 0.50 ± 0.11 Jy, is known only to about
# 20%. The plot shows why.

result.plot()
plt.show()

# %%
# The dashed lines are the three terms. Free-free emission is the nearly flat one. It
# matters only in the trough, from about 20 to 70 GHz, and even there it is less than
# half of the total. The residuals below scatter about zero, as they should.
#
# Sample the likelihood
# ---------------------
# The errors of `~brpack_astropy.fitting.fit` assume that the likelihood is a Gaussian
# in the parameters. MCMC does not: it draws many sets of parameters, each as often as
# it is probable. `~brpack_astropy.fitting.Likelihood` takes the same arguments as
# ``fit``, and makes the function that a sampler needs, from plain numbers to
# :math:`\ln L`. We give no priors, so they are flat.

likelihood = Likelihood(result.model, frequency, flux, error)
for name, unit in zip(likelihood.names, likelihood.units, strict=True):
    print(f"{name:14} {unit or '(no unit)'}")

# %%
# These are the order and the units of those numbers. We release 48 *walkers* close to
# the best fit. With ``vectorize=True``, emcee passes many walkers in each call, which
# is much faster than one at a time.

walkers = rng.multivariate_normal(likelihood.start, result.covariance / 100, size=48)
seeded = emcee.State(walkers, random_state=np.random.MT19937(1).state)

sampler = emcee.EnsembleSampler(*walkers.shape, likelihood, vectorize=True)
sampler.run_mcmc(seeded, 4000)
print(f"autocorrelation time: {sampler.get_autocorr_time().max():.0f} steps")

chain = sampler.get_chain(discard=500, thin=25, flat=True)
print(f"samples, parameters: {chain.shape}")

# %%
# A walker forgets where it was in about 65 steps, so the run is more than the 50
# autocorrelation times that emcee asks for. We dropped the first 500 steps, in which
# the walkers spread out, and kept every 25th of the rest. Now plot two columns of the
# chain.

amplitude = chain[:, likelihood.names.index("amplitude_0")]
index = chain[:, likelihood.names.index("index_1")]

figure, (top, bottom) = plt.subplots(
    2, sharex=True, height_ratios=[1, 2], layout="constrained"
)
best, sigma = result.values["amplitude_0"].value, result.errors["amplitude_0"].value
x = np.linspace(0, 1, 200)
gaussian = np.exp(-0.5 * ((x - best) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
top.hist(amplitude, bins=40, density=True, alpha=0.6, label="MCMC")
top.plot(x, gaussian, "k", label="fit")
top.set(ylabel="Probability (1 / Jy)")
top.legend()
bottom.plot(amplitude, index, ".", markersize=2, alpha=0.4)
bottom.plot(0.5, -0.9, "*", color="C1", markersize=15, mec="k", label="truth")
bottom.set(xlabel="Free-free at 1 GHz (Jy)", ylabel="Synchrotron index")
bottom.legend()
plt.show()

# %%
# In the upper panel the samples follow the Gaussian of the fit closely, so its error
# was a fair one. The tilted cloud in the lower panel shows where that error comes from.
# A steeper synchrotron spectrum leaves a gap in the trough, and more free-free emission
# fills it. To know the free-free part better, measure the synchrotron index better.
#
# Turn the samples into answers
# -----------------------------
# ``model_at`` makes one model whose parameters are the whole chain. Anything that we
# compute from it has a value for each sample, and so comes with its own error. For the
# ionising photons, we put the galaxy at 780 kpc.

samples = likelihood.model_at(chain)
free_free = samples[0]

luminosity = 4 * np.pi * (780 * u.kpc) ** 2 * free_free(1 * u.GHz)
photons = brpack.ionizing_photon_rate(1 * u.GHz, 8000 * u.K, luminosity)
answers = {
    "share at 1 GHz (%)": 100 * free_free(1 * u.GHz) / samples(1 * u.GHz),
    "share at 30 GHz (%)": 100 * free_free(30 * u.GHz) / samples(30 * u.GHz),
    "photons (1e52 / s)": photons / (1e52 / u.s),
}
for label, values in answers.items():
    low, median, high = np.percentile(values.to_value(u.one), [16, 50, 84])
    print(f"{label}: {median:.1f} +{high - median:.1f} -{median - low:.1f}")

# %%
# **The answer** is about 5% at 1 GHz, and about 40% at 30 GHz; the ranges hold 68% of
# the samples. The galaxy's stars supply about :math:`2.6 \times 10^{52}` ionising
# photons a second.
#
# Here the fitted model is the one that made the data. A real galaxy may also have
# spinning dust, which peaks in the same trough and can pass for free-free emission: add
# `~brpack_astropy.models.SpinningDust` to the sum to test that. :doc:`/fitting` shows
# how to add priors and bandpasses.
