r"""
How dense is a nebula?
======================

A hot star ionises the gas around it. The freed electrons radiate as they swerve past
ions, which is free-free emission, and they absorb in the same way. We fit the radio
spectrum of the planetary nebula NGC 7027, and get from it the density of the gas and
the number of ionising photons that the star supplies.

The data are **real measurements**, by Perley & Butler (2013, ApJS 204, 19), for the
epoch 2000.0.
"""

# %%
# Enter the data
# --------------
# Every physical value carries an astropy unit. The published errors are as small as
# 0.1%, which no simple shape can match. We add 1% in quadrature, as an error of the
# flux scale that is independent from band to band.

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.models import BlackBody

import brpack_astropy as brpack
from brpack_astropy.fitting import fit
from brpack_astropy.models import FreeFreeSource

# Perley & Butler 2013, ApJS 204, 19
frequency = [1.465, 4.885, 8.435, 14.965, 22.46, 43.34] * u.GHz
flux = [1.561, 5.392, 5.851, 5.702, 5.480, 5.091] * u.Jy
published_error = [2, 5, 5, 7, 13, 42] * u.mJy

error = np.hypot(0.01 * flux, published_error)

# %%
# Fit a model
# -----------
# `~brpack_astropy.models.FreeFreeSource` is a uniform slab of gas, with the flux
# density
#
# .. math:: S_\nu = \Omega \, B_\nu(T) \, (1 - e^{-\tau_\nu})
#
# Here :math:`\Omega` is its solid angle, and :math:`B_\nu(T)` the Planck function at
# the electrons' temperature. The optical depth :math:`\tau_\nu` falls roughly as
# :math:`\nu^{-2.1}`, and is proportional to the *emission measure*,
# :math:`\int n_e^2 \, dl`: the square of the electron density, summed along the line
# of sight.
#
# A radio spectrum can hardly tell a small, hot nebula from a larger, cooler one, so we
# hold the temperature at 13500 K. `~brpack_astropy.fitting.fit` finds the other two
# parameters, and needs no first guess from us.

start = FreeFreeSource(temperature=13500 * u.K, fixed={"temperature": True})
result = fit(start, frequency, flux, error)
print(result)

# %%
# Both are measured to about 1%. A good fit has a :math:`\chi^2` near its degrees of
# freedom, which are six points less two parameters. At 1.61 for 4, the slab describes
# these data well.

result.plot()
plt.show()

# %%
# The upper panel shows the two regimes of a nebula. At low frequencies it is opaque: we
# see a blackbody, whose flux rises steeply and gives the solid angle. At high
# frequencies it is transparent: we see all the gas, and the nearly flat spectrum then
# gives the emission measure. The lower panel is the data less the model, in units of
# the error. No point is off by much more than its error.
#
# Find the turnover
# -----------------
# The regimes meet at the *turnover*, where the optical depth is one. The fitted model
# is ``result.model``; call it with any frequency to get a flux density.

nebula = result.model
turnover = nebula.turnover_frequency
print(f"turnover: {turnover:.2f}")
print(f"flux density there: {nebula(turnover):.2f}")

# %%
# To see why the spectrum bends at 3.06 GHz, draw the two limits of the formula:
# :math:`\Omega B_\nu` for opaque gas, and :math:`\Omega B_\nu \tau_\nu` for transparent
# gas.

grid = np.geomspace(0.7, 60, 200) * u.GHz
temperature = nebula.temperature.quantity
tau = brpack.optical_depth(grid, temperature, nebula.emission_measure.quantity)
opaque = (nebula.solid_angle.quantity * BlackBody(temperature)(grid)).to(u.Jy)

figure, panel = plt.subplots(layout="constrained")
panel.loglog(grid, nebula(grid), lw=2.5, label="fitted slab")
panel.loglog(grid, opaque, "--", label="opaque limit")
panel.loglog(grid, opaque * tau, "--", label="transparent limit")
panel.plot(frequency, flux, "ko", label="Perley & Butler 2013")
panel.axvline(turnover.to_value(u.GHz), color="0.5", ls=":", label="turnover")
panel.set(xlabel="Frequency (GHz)", ylabel="Flux density (Jy)", title="NGC 7027")
panel.set_ylim(0.4, 15)
panel.legend(loc="lower right")
plt.show()
# sphinx_gallery_thumbnail_number = 2

# %%
# The limits cross at the turnover. The spectrum peaks well above it, near 9 GHz, so do
# not read the turnover off the highest point.
#
# Get the density and the ionising photons
# ----------------------------------------
# A distance turns the solid angle into a diameter. If the nebula is as deep as it is
# wide, the emission measure then gives the density. It also gives the rate at which
# electrons and protons recombine, and the star must supply one ionising photon for each
# recombination. NGC 7027 is about 1 kpc away.

distance = 1 * u.kpc
print(f"density: {nebula.electron_density(distance):.2g}")
print(f"ionising photons: {nebula.ionizing_photon_rate(distance):.2g}")

# %%
# So the gas has about 32000 electrons per cm³, and absorbs :math:`5 \times 10^{47}`
# ionising photons a second. The density is a root mean square: any clumps are denser.
# The star emits more photons than this if some escape, or are absorbed by dust.
#
# How far can we trust that?
# --------------------------
# The errors of a fit hold only if its model is right. Try a sphere in place of the
# slab.

start = FreeFreeSource(
    temperature=13500 * u.K, geometry="sphere", fixed={"temperature": True}
)
sphere = fit(start, frequency, flux, error)
print(f"chi2: {sphere.chi2:.2f}")
print(f"density: {sphere.model.electron_density(distance):.2g}")
print(f"ionising photons: {sphere.model.ionizing_photon_rate(distance):.2g}")

# %%
# The sphere fits as well as the slab, with a density about 20% higher. The unknown
# shape therefore matters far more than the 1% errors. The photon rate stays the same,
# because it rests on the transparent part of the spectrum, where shape plays no part.
# Both depend on the distance :math:`d`: the density as :math:`d^{-1/2}`, and the photon
# rate as :math:`d^2`.
#
# **The answer** is 30000 to 40000 electrons per cm³. For other shapes of nebula see
# :doc:`/sources`, and for priors, upper limits and correlated errors, :doc:`/fitting`.
