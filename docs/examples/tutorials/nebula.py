r"""
How dense is a nebula?
======================

A hot star ionises the gas around it. The freed electrons radiate as they swerve past
ions, which is free-free emission, and they absorb in the same way. We fit the radio
spectrum of the planetary nebula NGC 7027, and get from it the density of the gas and
the number of ionising photons that the star supplies. Then we follow its spectrum into
visible light, which measures the temperature.

The radio data are **real measurements**, by Perley & Butler (2013, ApJS 204, 19), for
the epoch 2000.0. The images and the optical spectrum are **simulated**, with a fixed
seed.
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
from brpack_astropy.models import FreeFreeSlab, FreeFreeSource, NebularContinuum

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
#
# `~brpack_astropy.fitting.FitResult.derive` takes any function of the model, and
# returns its value and its error.

distance = 1 * u.kpc


def report(result):
    density = result.derive(lambda model: model.electron_density(distance))
    photons = result.derive(lambda model: model.ionizing_photon_rate(distance))
    print("density: {:.0f} +- {:.0f}".format(*density))
    print("ionising photons: {:.2e} +- {:.0e}".format(*photons))


report(result)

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
report(sphere)

# %%
# The sphere fits as well as the slab, with a density about 20% higher. The unknown
# shape therefore matters far more than the 1% errors. The photon rate stays the same,
# because it rests on the transparent part of the spectrum, where shape plays no part.
# Both depend on the distance :math:`d`: the density as :math:`d^{-1/2}`, and the photon
# rate as :math:`d^2`.
#
# Map the emission measure
# ------------------------
# An interferometer resolves the nebula, and gives images in Jy / beam. We simulate
# three of a ring of gas, all smoothed to one beam, which is 1 arcsec wide.
# `~brpack_astropy.models.FreeFreeSlab` is a surface brightness, so the fit needs the
# ``beam`` to compare it with the images. It then fits every pixel.

y, x = np.mgrid[-7:7:43j, -7:7:43j]  # in arcsec
ring = (4e6 + 8e7 * np.exp(-0.5 * (np.hypot(x / 0.8, y) - 3.5) ** 2)) * u.pc / u.cm**6
bands, beam = [5, 15, 43] * u.GHz, np.pi / np.log(16) * u.arcsec**2
brightness = brpack.intensity(bands[:, None, None], temperature, ring)
images = (brightness * beam).to(u.Jy) / u.beam
rms = 1 * u.mJy / u.beam
images += rms * np.random.default_rng(2).normal(size=images.shape)

slab = FreeFreeSlab(temperature=temperature, fixed={"temperature": True})
mapped = fit(slab, bands, images, rms, beam=beam, progress=False)

figure, panel = plt.subplots(layout="constrained")
mesh = panel.pcolormesh(x, y, mapped.values["emission_measure"].value)
figure.colorbar(mesh, label="Emission measure (pc / cm$^6$)")
panel.set(xlabel="Offset (arcsec)", ylabel="Offset (arcsec)", aspect="equal")
plt.show()

# %%
# The map is right also on the ring, which is opaque at 5 GHz. To keep it, call
# ``mapped.write_maps("nebula.fits")``.
#
# Go on to visible light
# ----------------------
# At short wavelengths two more processes shine. In *free-bound* emission, an ion
# captures an electron. In *two-photon* emission, an excited atom splits its energy
# between two photons. `~brpack_astropy.models.NebularContinuum` has all three. We give
# it the gas that we fitted, and take that to be pure hydrogen. It needs the density
# too, because collisions weaken the two-photon emission.

gas = {
    "emission_measure": nebula.emission_measure.quantity,
    "solid_angle": nebula.solid_angle.quantity,
    "n_e": nebula.electron_density(distance),
}
continuum = NebularContinuum(temperature=temperature, **gas)

wavelength = np.geomspace(0.2, 3e5, 3000) * u.um
figure, panel = plt.subplots(layout="constrained")
panel.loglog(wavelength, continuum(wavelength), "k", lw=2.5, label="total")
for label, part in continuum.parts.items():
    panel.loglog(wavelength, part(wavelength), label=label)
panel.plot(frequency.to(u.um, u.spectral()), flux, "ko", label="Perley & Butler 2013")
panel.set(xlabel="Wavelength (µm)", ylabel="Flux density (Jy)", ylim=(3e-3, 10))
panel.legend(loc="lower right")
plt.show()

# %%
# Free-free emission is all that matters in the radio, but not in the near infrared.
# Each tooth there belongs to one level of the atom into which electrons are captured.
# The real nebula also has lines and warm dust, which this model leaves out.
#
# Could we count the ionising photons at 2 µm, as we did in the radio? Compare the total
# there with its free-free part, for this nebula and for a cooler one.

for each in [13500, 10000] * u.K:
    model = NebularContinuum(temperature=each, **gas)
    ratio = model(2 * u.um) / model.parts["free-free"](2 * u.um)
    print(f"{each:.0f}: total / free-free = {ratio:.2f}")

# %%
# The photon rate is proportional to the free-free light. If we took all the light at
# 2 µm for free-free, the rate would be 1.6 times too high here, and twice too high at
# 10000 K. `~brpack_astropy.ionizing_photon_rate` warns at such wavelengths.
#
# Measure the temperature
# -----------------------
# The tallest tooth is the *Balmer jump*, at 3647 Å. Slow electrons are captured most
# easily, so the jump is taller in cooler gas. We simulate a spectrum on both sides of
# it, with errors of 3%. We skip the wavelengths just beyond the jump, where a real
# spectrum is crowded with lines. Then we fit the temperature and the brightness, from a
# wrong start.

optical = np.r_[3400:3640:20, 3900:4300:20] * u.AA
noise = 0.03 * continuum(optical)
spectrum = continuum(optical) + noise * np.random.default_rng(1).normal(
    size=optical.size
)

start = NebularContinuum(temperature=8000 * u.K, **gas, fixed={"solid_angle": True})
jump = fit(start, optical, spectrum, noise)
print(jump)

jump.plot()
plt.show()

# %%
# The jump gives 13360 ± 120 K, and we put in 13500 K.
#
# **The answer**, for a slab at 1 kpc, is 31800 ± 300 electrons per cm³ and
# :math:`(4.98 \pm 0.03) \times 10^{47}` ionising photons a second. Allowing for the
# unknown shape, the density is 30000 to 40000 per cm³.
#
# A real optical spectrum must first be corrected for dust, and helium changes the jump:
# see :doc:`/continuum`. For other shapes of nebula see :doc:`/sources`, and for
# priors, upper limits and correlated errors, :doc:`/fitting`.
