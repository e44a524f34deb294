r"""
How many sources in a catalogue are absorbed?
=============================================

Most radio galaxies grow ever brighter towards low frequencies. Some lie behind ionised
gas, which absorbs those frequencies and gives the spectrum a peak. We fit every source
in a catalogue, with and without an absorber, and count those that have such a peak.

The catalogue is **simulated**, with a fixed seed.
"""

# %%
# Make a catalogue
# ----------------
# Each of our 400 sources is a power law, with its own brightness and index. Each has a
# chance of 30% to lie behind a `~brpack_astropy.models.FreeFreeScreen`. A model's
# parameters may be arrays, so one model holds them all.

import warnings

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.table import QTable

from brpack_astropy.fitting import FitWarning, fit
from brpack_astropy.models import FreeFreeScreen, Synchrotron, peak_frequency

rng = np.random.default_rng(5)
count = 400
names = np.array([f"S{number:03}" for number in range(count)])

jets = Synchrotron(rng.lognormal(5, 0.6, count) * u.mJy, rng.normal(-0.75, 0.12, count))
column = 10 ** rng.uniform(3, 6.5, count) * (rng.random(count) < 0.3)
truth = jets * FreeFreeScreen(column * u.pc / u.cm**6)

# %%
# Eight surveys observe them, and each misses a tenth of the sources. The errors are the
# survey's noise and 5% of the flux density, in quadrature. Where a source is fainter
# than three times the noise, the survey gives that level as an *upper limit*.
#
# The catalogue is a long table, with one row for each measurement.

surveys = [74, 120, 200, 340, 890, 1400, 3000, 4850] * u.MHz
noise = [[60], [20], [10], [5], [1], [0.5], [0.3], [4]] * u.mJy

error = np.hypot(0.05 * truth(surveys[:, None]), noise)
flux = truth(surveys[:, None]) + error * rng.normal(size=error.shape)
limit = flux < 3 * noise
flux = np.maximum(flux, 3 * noise)

source, survey = np.nonzero(rng.random((count, surveys.size)) < 0.9)
rows = QTable({"name": names[source], "frequency": surveys[survey]})
for label, values in {"flux": flux, "error": error, "limit": limit}.items():
    rows[label] = values[survey, source]
rows.round(1)
print(rows[:5])

# %%
# Fit every source
# ----------------
# With ``by``, `~brpack_astropy.fitting.fit` gives each source its own fit. Every number
# in the result is then an array, in the order of the sorted names. Absorption cannot
# separate the temperature from the amount of gas, so we hold it at its default.
#
# Many sources need no absorber, so their emission measure ends on its bound of zero,
# and the fit warns of that. We expect it here, so we silence the warning and read the
# result's flags instead.

data = rows["frequency"], rows["flux"], rows["error"]
options = {"upper_limits": rows["limit"], "by": rows["name"], "progress": False}
jet = Synchrotron(100 * u.mJy, name="jet")
screen = FreeFreeScreen(fixed={"temperature": True}, name="screen")

plain = fit(jet, *data, **options)
with warnings.catch_warnings():
    warnings.simplefilter("ignore", FitWarning)
    absorbed = fit(jet * screen, *data, **options)
for flag in ["converged", "on_bound", "degenerate"]:
    print(f"{flag}: {getattr(absorbed, flag).sum()} of {count}")

# %%
# Every fit has converged. The two that are *degenerate* have too few detections to fix
# three parameters, so we will not count them.
#
# Choose a model for each
# -----------------------
# An extra parameter never makes :math:`\chi^2` worse. Akaike's criterion, ``aic``, adds
# a penalty for it, and the model with the lower value is preferred. Among hundreds of
# sources, some will prefer the screen by chance, so we ask for a difference above 10.

detected = (plain.aic - absorbed.aic > 10) & ~absorbed.degenerate
print(f"detected: {detected.sum()} of the {np.sum(column > 0)} that have a screen")
print(f"false detections: {np.sum(detected & (column == 0))}")

# %%
# Find the peaks
# --------------
# `~brpack_astropy.fitting.FitResult.derive` gives any function of the model, with its
# error, for every source at once. It warns that errors on a bound are unreliable, but
# we keep only the detected screens, which are far from it.


def peak(model):
    return peak_frequency(model, 10 * u.MHz, 10 * u.GHz)


with warnings.catch_warnings():
    warnings.simplefilter("ignore", FitWarning)
    found, found_error = absorbed.derive(peak)

results = QTable({"name": absorbed.labels, "peak": found, "error": found_error})
results["truth"] = peak(truth)
results = results[detected]
results.round(1)
print(results[:5])

pulls = (results["peak"] - results["truth"]) / results["error"]
print(f"scatter about the truth: {pulls.std():.2f} errors")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
bins = np.geomspace(25, 2000, 20)
left.hist(peak(truth)[column > 0].value, bins, color="0.8", label="all screens")
left.hist(results["truth"].value, bins, histtype="step", lw=2, label="detected")
left.set(xscale="log", xlabel="True peak (MHz)", ylabel="Sources", ylim=(0, 16))
left.legend(loc="upper left")
ratio, ratio_error = (
    results["peak"] / results["truth"],
    results["error"] / results["truth"],
)
right.errorbar(results["truth"], ratio, ratio_error, fmt=".")
right.axhline(1, color="0.5")
right.set(xscale="log", xlabel="True peak (MHz)", ylabel="Fitted peak / true peak")
plt.show()

# %%
# The left panel shows which screens we miss. Nearly all peak below 100 MHz, and so
# hardly dim any measurement. In the right panel, most fitted peaks are within about an
# error of the true ones. The lowest are fitted too high, because those screens were
# detected only where noise made them look deeper.
#
# Count the peaked sources
# ------------------------
# A count means something only where few are missed, so we count the peaks above 150
# MHz. The error of a share :math:`f` of :math:`N` sources is
# :math:`\sqrt{f (1 - f) / N}`.

share = np.mean(detected & (found > 150 * u.MHz))
print(f"peaked: {share:.1%} +- {np.sqrt(share * (1 - share) / count):.1%}")
print(f"truth in this catalogue: {np.mean(peak(truth) > 150 * u.MHz):.1%}")

# %%
# **The answer** is that 15.8 ± 1.8% of the sources peak above 150 MHz. The true share
# in this catalogue is 16.0%.
#
# In a real catalogue, a source that varies between the surveys can mimic a peak, and so
# can a survey whose flux scale is wrong. A peak also need not be free-free absorption.
# :doc:`/surveys` shows how to fit a survey's scale, as a ``gain`` that all sources
# share.
