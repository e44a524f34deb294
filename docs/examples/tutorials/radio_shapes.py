r"""
What does the shape of a radio spectrum say?
============================================

A telescope often sees a radio source as just a point. Its spectrum still shows how the
ionised gas is arranged, because gas that is opaque at one frequency is transparent at a
higher one. We learn five shapes, and then use them on two sources: a star with a wind,
and a radio galaxy behind ionised gas.

The data for both are **simulated**, with a fixed seed.
"""

# %%
# Five shapes
# -----------
# Gas may be seen by its own light, as a uniform nebula or as a wind. Or it may absorb
# the light of something brighter, such as the synchrotron radiation of a jet. An
# absorber is a model that we multiply by. `~brpack_astropy.models.FreeFreeScreen`
# covers the source evenly. `~brpack_astropy.models.FreeFreePatchyScreen` is a set of
# clouds of many depths, and with ``index=0`` it is gas that is mixed with the source.
# A compact jet can also absorb its own radiation, with no thermal gas at all. That is
# `~brpack_astropy.models.SelfAbsorbedSynchrotron`.
#
# ``from_turnover_frequency`` makes a model from the frequency at which its optical
# depth is one, which is easier to guess than a column of gas. We put that at 1 GHz.

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

from brpack_astropy.fitting import fit
from brpack_astropy.models import (
    FreeFreePatchyScreen,
    FreeFreeScreen,
    FreeFreeSource,
    FreeFreeWind,
    SelfAbsorbedSynchrotron,
    Synchrotron,
    peak_frequency,
)

turnover = 1 * u.GHz
jet = Synchrotron(1 * u.Jy, index=-0.7)
mixed = FreeFreePatchyScreen.from_turnover_frequency(turnover, index=0)
shapes = {
    "uniform nebula": FreeFreeSource.from_turnover_frequency(turnover),
    "wind": FreeFreeWind(),
    "jet, even screen": jet * FreeFreeScreen.from_turnover_frequency(turnover),
    "jet, mixed gas": jet * mixed,
    "jet, self-absorbed": SelfAbsorbedSynchrotron(1 * u.Jy, turnover, index=-0.7),
}

grid = np.geomspace(0.1, 30, 200) * u.GHz
figure, panel = plt.subplots(layout="constrained")
for label, model in shapes.items():
    panel.loglog(grid, model(grid) / model(turnover), lw=2.5, label=label)
panel.set(xlabel="Frequency (GHz)", ylabel="Flux density / that at 1 GHz")
panel.set_ylim(0.01, 10)
panel.legend(loc="lower right")
plt.show()

# %%
# The wind is a straight line, and the other four bend near 1 GHz. A slope in this plot
# is a *spectral index*, the :math:`\alpha` in :math:`S_\nu \propto \nu^\alpha`. Measure
# it on each side of the turnover.


def spectral_index(model, frequency):
    return np.log(model(1.01 * frequency) / model(frequency)) / np.log(1.01)


print(f"{'':18} 0.3 GHz  10 GHz")
for label, model in shapes.items():
    low, high = spectral_index(model, [0.3, 10] * u.GHz)
    print(f"{label:18} {low:7.1f} {high:7.1f}")

# %%
# Each row has its reason:
#
# * The **nebula** is a blackbody of fixed size where it is opaque, with an index of 2.
#   Where it is transparent it has the index of free-free emission, -0.1.
# * The **wind** thins outwards, so it always has an opaque core. That core shrinks as
#   the frequency rises, which flattens the blackbody's index of 2 to 0.6.
# * Behind the **even screen**, the jet is cut off exponentially.
# * In **mixed gas**, it fades only as a power law, because we always see the part of
#   the jet that is nearest to us.
# * The **self-absorbed** jet has an index of 2.5. That is steeper than a blackbody's,
#   because higher frequencies come from electrons of higher energy.
#
# Weigh a wind
# ------------
# An index near 0.6 thus suggests a wind, and its brightness says how fast the star
# loses mass. We observe a hot star at five frequencies, with errors of 5%.

rng = np.random.default_rng(4)
known = {"velocity": 2000 * u.km / u.s, "temperature": 1e4 * u.K, "distance": 1 * u.kpc}
star = FreeFreeWind(5e-6 * u.Msun / u.yr, **known)

frequency = [1.5, 5, 10, 22, 44] * u.GHz
error = 0.05 * star(frequency)
flux = star(frequency) + error * rng.normal(size=frequency.size)

# %%
# A fast wind that carries much mass has the same density as a slow one that carries
# little. So the speed must come from elsewhere, usually from ultraviolet lines. We hold
# it, with the distance and the temperature, and fit only the rate of mass loss.

held = dict.fromkeys(known, True)
wind = fit(FreeFreeWind(**known, fixed=held), frequency, flux, error)
print(wind)

# %%
# The rate is 4.995 ± 0.084 millionths of a solar mass a year, and we put in 5. That is
# for a smooth wind. Emission goes as the square of the density, so a clumpy wind is
# brighter for its mass. Fit again with ``clumping``, which is :math:`\langle n^2
# \rangle / \langle n \rangle^2`.

clumpy = fit(FreeFreeWind(**known, clumping=10, fixed=held), frequency, flux, error)
print(f"rate: {clumpy.values['mass_loss_rate'].to(u.Msun / u.yr):.2g}")
print(f"chi2: {clumpy.chi2:.2f}")

# %%
# The rate is lower by :math:`\sqrt{10}`, and :math:`\chi^2` is the same. The shape of
# the spectrum cannot reveal clumping that is the same at all radii.
#
# Tell one absorber from another
# ------------------------------
# Our second source is a jet that is mixed with ionised gas. We observe it from 80 MHz
# to 10 GHz, with errors of 4%.

radio_galaxy = jet * FreeFreePatchyScreen.from_turnover_frequency(600 * u.MHz, index=0)

frequency = np.geomspace(0.08, 10, 16) * u.GHz
error = 0.04 * radio_galaxy(frequency)
flux = radio_galaxy(frequency) + error * rng.normal(size=frequency.size)

# %%
# Now suppose that we do not know the absorber, and fit all three kinds. Absorption
# cannot separate the temperature from the amount of gas, so we hold it at its default,
# 10000 K. We compare the fits by Akaike's criterion, ``aic``, which is :math:`\chi^2`
# plus a penalty for each free parameter. The lowest value wins, and a difference above
# 10 is strong evidence.

source = Synchrotron(1 * u.Jy, name="jet")
even = FreeFreeScreen(fixed={"temperature": True})
mixed = FreeFreePatchyScreen(
    index=0, fixed={"temperature": True, "index": True}, name="gas"
)
candidates = {
    "even screen": source * even,
    "mixed gas": source * mixed,
    "self-absorbed": SelfAbsorbedSynchrotron(1 * u.Jy, 1 * u.GHz, -0.7),
}
results = {
    label: fit(model, frequency, flux, error) for label, model in candidates.items()
}

grid = np.geomspace(0.07, 12, 200) * u.GHz
figure, panel = plt.subplots(layout="constrained")
panel.errorbar(frequency, flux, error, fmt="k.", label="simulated data")
for (label, result), color in zip(results.items(), ("C2", "C3", "C4"), strict=True):
    print(f"{label:14} AIC = {result.aic:6.1f}, p = {result.p_value:.2g}")
    panel.loglog(grid, result.model(grid), color=color, label=label)
panel.set(xlabel="Frequency (GHz)", ylabel="Flux density (Jy)", ylim=(0.04, 1.5))
panel.legend(loc="lower center")
plt.show()

# %%
# The mixed gas wins by far. Its ``p_value`` is the chance that a true model would fit
# worse, and shows that the fit is also a good one. The other two fall too steeply below
# the peak, so they cannot follow both the peak and the lowest points.
#
# Quote the result
# ----------------
# `~brpack_astropy.fitting.FitResult.interval` gives the range of a parameter within
# which :math:`\chi^2` rises by less than 1. The frequency of the peak is not a
# parameter, so we get it and its error from `~brpack_astropy.fitting.FitResult.derive`.


def peak(model):
    return peak_frequency(model, 80 * u.MHz, 10 * u.GHz)


best = results["mixed gas"]
low, high = best.interval("gas.emission_measure")
print(f"emission measure: {best.values['gas.emission_measure']:.3g}")
print(f"  from {low:.3g} to {high:.3g}")
print(f"  truth: {radio_galaxy[1].emission_measure.quantity:.3g}")
print("peak: {:.0f} +- {:.0f}".format(*best.derive(peak)))
print(f"  truth: {peak(radio_galaxy):.0f}")

# %%
# **The answer** is gas mixed with the jet, with an emission measure,
# :math:`\int n_e^2 \, dl`, of :math:`(1.13 \pm 0.07) \times 10^6` pc cm⁻⁶ if it is at
# 10000 K. The spectrum peaks at 693 ± 13 MHz. Both are about one error from the truth.
#
# The slope on the opaque side shows how the gas is arranged, and the turnover shows how
# much of it there is. So observe well below the peak. A good fit is not a proof,
# though: several self-absorbed knots can add up to a shallow slope too. :doc:`/sources`
# has more shapes, such as a wind with edges.
