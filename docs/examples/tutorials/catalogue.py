r"""
How many sources in a catalogue are absorbed?
=============================================

Most radio galaxies grow ever brighter towards low frequencies. Some lie behind ionised
gas, which absorbs those frequencies and gives the spectrum a peak. We fit every source
in a catalogue, with and without an absorber, and list those that need one.

The catalogue is **simulated**, with a fixed seed.
"""

# %%
# Make a catalogue
# ----------------
# Each of our 400 sources is a power law, with its own brightness and index. Each has a
# chance of 30% to lie behind a `~brpack_astropy.models.FreeFreeScreen`. A model's
# parameters may be arrays, so one model holds them all.

import sys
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
# Eight surveys observe them, and each misses a tenth of the sources. The measurements
# are as untidy as real ones:
#
# * The sources vary by 15% from one survey to the next, which no quoted error includes.
# * The errors are unequal, by 3% of the flux density downwards and 5% upwards, besides
#   the survey's noise.
# * A source that is fainter than three times the noise has that level as an *upper
#   limit*.
#
# The catalogue is a long table, with one row for each measurement.

surveys = [74, 120, 200, 340, 890, 1400, 3000, 4850] * u.MHz
noise = [[60], [20], [10], [5], [1], [0.5], [0.3], [4]] * u.mJy

varied = truth(surveys[:, None]) * rng.normal(1, 0.15, (surveys.size, count))
below, above = np.hypot(0.03 * varied, noise), np.hypot(0.05 * varied, noise)
draw = rng.normal(size=varied.shape)
flux = varied + draw * np.where(draw > 0, below, above)
limit = flux < 3 * noise
flux = np.maximum(flux, 3 * noise)

source, survey = np.nonzero(rng.random((count, surveys.size)) < 0.9)
rows = QTable({"name": names[source], "frequency": surveys[survey]})
columns = {"flux": flux, "below": below, "above": above, "limit": limit}
for label, values in columns.items():
    rows[label] = values[survey, source]
rows.round(1)
print(rows[:5])

# %%
# Fit every source
# ----------------
# With ``by``, `~brpack_astropy.fitting.fit` gives each source its own fit. Every number
# in the result is then an array, in the order of the sorted names. Absorption cannot
# separate the temperature from the amount of gas, so we hold it at its default. Many
# sources need no absorber, so their emission measure ends on its bound of zero. We
# expect that, and silence the fit's warning of it.
#
# An extra parameter never makes a fit worse. Akaike's criterion, ``aic``, adds a
# penalty for it, and the lower value is preferred. Among hundreds of sources, some will
# prefer the screen by chance, so we ask for a difference above 10.

warnings.simplefilter("ignore", FitWarning)
jet = Synchrotron(100 * u.mJy, name="jet")
screen = FreeFreeScreen(fixed={"temperature": True}, name="screen")


def fit_rows(model, rows, **options):
    return fit(
        model,
        rows["frequency"],
        rows["flux"],
        lower_error=rows["below"],
        upper_error=rows["above"],
        upper_limits=rows["limit"],
        by=rows["name"],
        progress=False,
        **options,
    )


def find_screens(**options):
    plain = fit_rows(jet, rows, **options)
    absorbed = fit_rows(jet * screen, rows, **options)
    detected = (plain.aic - absorbed.aic > 10) & ~absorbed.degenerate
    print(f"found: {np.sum(detected & (column > 0))} of {np.sum(column > 0)} screens")
    print(f"false: {np.sum(detected & (column == 0))}")
    return absorbed, detected


absorbed, detected = find_screens()

# %%
# Allow for the scatter
# ---------------------
# That gave many false screens, because the fit takes a chance dip for absorption. With
# ``intrinsic_scatter``, each source also gets a fitted scatter, which is a share of its
# flux density. Seven points say little about it, so we add what is known of such
# sources, as a prior.

scatter = {"intrinsic_scatter": True, "priors": {"intrinsic_scatter": (0.15, 0.05)}}
absorbed, detected = find_screens(**scatter)

# %%
# Look at one source
# ------------------
# Index the result with a name to get that source's own fit. In its plot, the pale bars
# include the scatter, and triangles are upper limits.

name = absorbed.labels[detected][0]
print(name, absorbed[name], sep="\n")
absorbed[name].plot(band=True)
plt.show()

# %%
# Count the peaked sources
# ------------------------
# `~brpack_astropy.fitting.FitResult.derive` gives any function of the model, with its
# error, for every source at once. We use it to find the peaks.


def peak(model):
    return peak_frequency(model, 10 * u.MHz, 10 * u.GHz)


found, _ = absorbed.derive(peak)
true_peak = peak(truth)

figure, panel = plt.subplots(layout="constrained")
bins = np.geomspace(25, 2000, 20)
panel.hist(true_peak[column > 0].value, bins, color="0.8", label="all screens")
panel.hist(true_peak[detected].value, bins, histtype="step", lw=2, label="found")
panel.set(xscale="log", xlabel="True peak (MHz)", ylabel="Sources", ylim=(0, 16))
panel.legend(loc="upper left")
plt.show()

# %%
# The screens that we miss peak so low that they hardly dim any measurement. A count
# means something only where few are missed, so we count the peaks above 250 MHz. The
# error of a share :math:`f` of :math:`N` sources is :math:`\sqrt{f (1 - f) / N}`.

share = np.mean(detected & (found > 250 * u.MHz))
print(f"peaked: {share:.1%} +- {np.sqrt(share * (1 - share) / count):.1%}")
print(f"truth in this catalogue: {np.mean(true_peak > 250 * u.MHz):.1%}")

# %%
# Write the table
# ---------------
# The paper shows the first few absorbed sources, in LaTeX, with each value rounded to
# its error. For the journal's machine-readable table of all 400, call
# ``absorbed.write_table("fits.mrt")``.

first = rows[np.isin(rows["name"], absorbed.labels[detected][:4])]
fit_rows(jet * screen, first, **scatter).write_table(sys.stdout, format="latex")

# %%
# **The answer** is that 11.2 ± 1.6% of the sources peak above 250 MHz. The true share
# in this catalogue is 13.2%.
#
# In a real catalogue, a survey whose flux scale is wrong can mimic a peak.
# :doc:`/surveys` shows how to fit that scale, as a ``gain`` that all sources share.
