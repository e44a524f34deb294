r"""
How much of a galaxy's light is free-free?
==========================================

A galaxy's free-free emission counts its young, massive stars, and dust does not dim it.
But it lies under synchrotron radiation at low frequencies, and under the glow of dust
at high ones. We fit all three at once to find the *thermal fraction*, which is the
free-free share of the light. Then we check its error by Markov chain Monte Carlo
(MCMC).

The data are **simulated** with a fixed seed, for a galaxy roughly like M31. You need
the package emcee.
"""

# %%
# Build the galaxy
# ----------------
# Models add with ``+``. Each has an *amplitude*, which is its flux density at a
# reference frequency. `~brpack_astropy.models.FreeFreeForeground` is transparent
# ionised gas. Its shape hardly depends on the temperature, which we therefore hold.
# We give each term a ``name``, by which to find it later.

import astropy.units as u
import emcee
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import brpack_astropy as brpack
from brpack_astropy.fitting import Dataset, Likelihood, fit
from brpack_astropy.models import FreeFreeForeground, Synchrotron, ThermalDust


def galaxy(free_free, synchrotron, index, dust, beta, dust_temperature):
    held = {"temperature": True}
    return (
        FreeFreeForeground(free_free, 8000 * u.K, 1 * u.GHz, fixed=held, name="thermal")
        + Synchrotron(synchrotron, index, 1 * u.GHz, name="synchrotron")
        + ThermalDust(dust, beta, dust_temperature, 353 * u.GHz, name="dust")
    )


truth = galaxy(0.5 * u.Jy, 9 * u.Jy, -0.9, 280 * u.Jy, 1.6, 18 * u.K)

# %%
# Observe it in 18 bands, with three instruments. Each gets a
# `~brpack_astropy.fitting.Dataset`. The errors are 3% of the flux density and 0.03 Jy
# of noise, in quadrature. Two of the instruments also have a flux scale that is known
# only to 5%, which moves all their points together. We give that uncertainty as the
# ``gain``, and make one scale 4% too high and the other 3% too low.

rng = np.random.default_rng(31)


def observe(name, frequency, scale=1, gain=None):
    error = np.hypot(0.03 * truth(frequency), 0.03 * u.Jy)
    flux = scale * truth(frequency) + error * rng.normal(size=frequency.size)
    return Dataset(frequency, flux, error, gain=gain, name=name)


datasets = [
    observe("radio", [0.408, 1.42, 2.7, 4.85, 6.6] * u.GHz, scale=1.04, gain=0.05),
    observe("microwave", [22.8, 28.4, 44.1, 70.4, 100, 143, 217, 353] * u.GHz),
    observe("infrared", [545, 857, 1249, 1874, 2998] * u.GHz, scale=0.97, gain=0.05),
]

# %%
# Fit the three components
# ------------------------
# We start from values that are wrong, as we would with real data. We also forbid
# negative amplitudes, with which two terms of a poor model could cancel each other.

start = galaxy(1 * u.Jy, 5 * u.Jy, -0.7, 100 * u.Jy, 2, 20 * u.K)
for name in start.submodel_names:
    start[name].amplitude.min = 0
result = fit(start, datasets)
print(result)

# %%
# The two gains are fitted with the six parameters of the galaxy, and all eight are
# within about their errors of the values that we put in. But while the other two
# amplitudes are known to 2% and 6%, the thermal one is known only to about 20%. The
# plot shows why.

result.plot()
plt.show()

# %%
# The dashed lines are the three terms. Free-free emission is the nearly flat one. It
# matters only in the trough, from about 20 to 70 GHz, and even there it is less than
# half of the total. The residuals below scatter about zero, as they should.
#
# Derive the thermal fraction
# ---------------------------
# The thermal fraction is not a parameter, but it follows from them.
# `~brpack_astropy.fitting.FitResult.derive` takes any function of the model, and
# returns its value and its error. We also derive the rate of ionising photons, for a
# distance of 780 kpc.


def thermal_fraction(model, frequency=1.4 * u.GHz):
    return (model["thermal"](frequency) / model(frequency)).to(u.percent)


def photons(model):
    luminosity = 4 * np.pi * (780 * u.kpc) ** 2 * model["thermal"](1 * u.GHz)
    return brpack.ionizing_photon_rate(1 * u.GHz, 8000 * u.K, luminosity)


answers = {
    "fraction at 1.4 GHz": thermal_fraction,
    "fraction at 30 GHz": lambda model: thermal_fraction(model, 30 * u.GHz),
    "ionising photons": photons,
}
for label, function in answers.items():
    value, error = result.derive(function)
    print(f"{label}: {value:.3g} +- {error:.2g} (truth: {function(truth):.3g})")

# %%
# Check the error by MCMC
# -----------------------
# Those errors assume that the likelihood is a Gaussian in the parameters. MCMC does
# not: it draws many sets of parameters, each as often as it is probable.
# `~brpack_astropy.fitting.Likelihood` takes the same arguments as ``fit``, and makes
# the function that a sampler needs, from plain numbers to :math:`\ln L`. The priors are
# flat, except for those of the gains.
#
# We release 48 *walkers* around the best fit. With ``vectorize=True``, emcee passes
# many walkers in each call, which is much faster than one at a time. Its ``DEMove``
# suits a likelihood that is nearly Gaussian.

likelihood = Likelihood(result.model, datasets)
best = [result.values[name].value for name in result.names]
walkers = rng.multivariate_normal(best, result.covariance, size=48)
seeded = emcee.State(walkers, random_state=np.random.MT19937(1).state)

move = emcee.moves.DEMove()
sampler = emcee.EnsembleSampler(*walkers.shape, likelihood, moves=move, vectorize=True)
sampler.run_mcmc(seeded, 1800)
print(f"autocorrelation time: {sampler.get_autocorr_time().max():.0f} steps")

# %%
# A walker forgets where it was in about 30 steps, so the run is more than the 50
# autocorrelation times that emcee asks for. We drop the first 200 steps, and keep every
# 12th of the rest. ``model_at`` makes one model whose parameters are the whole chain,
# so our function now returns a fraction for each sample.

samples = likelihood.model_at(sampler.get_chain(discard=200, thin=12, flat=True))
fractions = thermal_fraction(samples).value
low, median, high = np.percentile(fractions, [16, 50, 84])
print(f"fraction at 1.4 GHz: {median:.1f} +{high - median:.1f} -{median - low:.1f} %")

value, error = result.derive(thermal_fraction)
x = np.linspace(0, 13, 200)

figure, (top, bottom) = plt.subplots(
    2, sharex=True, height_ratios=[1, 2], layout="constrained"
)
top.hist(fractions, bins=40, density=True, alpha=0.6, label="MCMC")
top.plot(x, norm.pdf(x, value.value, error.value), "k", label="derive")
top.set(ylabel="Probability (1 / %)")
top.legend()
bottom.plot(fractions, samples["synchrotron"].index.value, ".", ms=2, alpha=0.4)
bottom.plot(thermal_fraction(truth), -0.9, "C1*", ms=15, mec="k", label="truth")
bottom.set(xlabel="Thermal fraction at 1.4 GHz (%)", ylabel="Synchrotron index")
bottom.legend()
plt.show()

# %%
# In the upper panel the samples follow the Gaussian from ``derive`` closely, so its
# error was a fair one. The tilted cloud in the lower panel shows where that error comes
# from. A steeper synchrotron spectrum leaves a gap in the trough, and more free-free
# emission fills it. To know the free-free part better, measure the synchrotron index
# better.
#
# **The answer** is a thermal fraction of 5.8 ± 1.5% at 1.4 GHz, where the truth is
# 6.8%. At 30 GHz it is 36 ± 7%. The galaxy's stars supply
# :math:`(2.3 \pm 0.5) \times 10^{52}` ionising photons a second.
#
# Here the fitted model is the one that made the data. A real galaxy may also have
# spinning dust, which peaks in the same trough and can pass for free-free emission. To
# test for it, add `~brpack_astropy.models.SpinningDust` to the sum, and compare the two
# fits as :doc:`/results` shows. :doc:`/surveys` has more on joint fits.
