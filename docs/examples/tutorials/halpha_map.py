r"""
What does an Hα map predict for microwaves?
===========================================

The ionised gas of our Galaxy shines in front of the cosmic microwave background (CMB).
The same gas emits the optical line Hα, and both brightnesses are proportional to its
*emission measure*, :math:`\int n_e^2 \, dl`. So a map of Hα predicts the free-free
foreground. We make that prediction in the units of a CMB experiment, and test it with a
fit in every pixel.

All the maps are **simulated**.
"""

# %%
# Start from rayleighs
# --------------------
# Surveys give Hα in rayleighs, which astropy calls ``u.R``. Our patch of sky has wisps
# of diffuse gas, and a bright shell. Any array will do in its place, a HEALPix map too,
# but correct a real one for absorption by dust first.

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import brpack_astropy as brpack
from brpack_astropy.fitting import fit
from brpack_astropy.models import (
    CMBAnisotropy,
    FreeFreeForeground,
    Synchrotron,
    band_average,
)

rng = np.random.default_rng(3)
y, x = np.mgrid[-5:5:80j, -5:5:80j]  # degrees


def random_field(smoothing):
    field = gaussian_filter(rng.normal(size=x.shape), smoothing, mode="wrap")
    return field / field.std()


def show(panel, values, title, unit, **style):
    image = panel.imshow(values.value, origin="lower", extent=(-5, 5, -5, 5), **style)
    panel.set(title=title, xlabel="Degrees")
    plt.colorbar(image, ax=panel, label=unit)


shell = np.exp(-(((np.hypot(x - 0.5, y) - 2.5) / 0.6) ** 2))
halpha = (5 + 40 * shell) * np.exp(0.4 * random_field(2)) * u.R

figure, panel = plt.subplots(figsize=(5.6, 4.4), layout="constrained")
show(panel, halpha, "Simulated Hα", "Rayleighs", cmap="magma")
plt.show()

# %%
# The diffuse gas has about 5 R, and the brightest knot in the shell about 120 R.
#
# Convert to emission measure
# ---------------------------
# The conversion needs the temperature of the gas, for which we take 7000 K.
# ``ions="hii"`` is the mixture of an H II region: hydrogen, and singly ionised helium,
# which adds to the emission measure but gives no Hα. Use it in every step.

temperature = 7000 * u.K
emission_measure = brpack.emission_measure_from_halpha(halpha, temperature, ions="hii")
print(f"mean H-alpha: {halpha.mean():.1f}")
print(f"mean emission measure: {emission_measure.mean():.1f}")

# %%
# Each rayleigh stands for about 2.2 pc cm⁻⁶.
#
# Predict the foreground in a band
# --------------------------------
# A model's parameters may be maps. This one holds the free-free spectrum of every
# pixel.

foreground = FreeFreeForeground.from_emission_measure(
    emission_measure, temperature, 30 * u.GHz, unit=u.uK, ions="hii"
)

# %%
# A detector sees a band of frequencies, so we average the model over it with
# `~brpack_astropy.models.band_average`. Our bands are flat and 20% wide; for a real
# instrument, give its measured frequencies and transmissions.
#
# Three units are in use for the same brightness. MJy/sr is the intensity itself.
# *Rayleigh-Jeans* kelvin, the default here, are the intensity times
# :math:`c^2 / 2k\nu^2`. *CMB* kelvin are the change in the CMB's temperature that would
# give the same signal. Astropy has only one kelvin, so the option ``kelvin`` says which
# is meant.


def band(centre):
    return np.linspace(0.9, 1.1, 21) * centre, np.ones(21)


centres = [23, 30, 44, 70, 100, 143] * u.GHz
print("GHz   uK_RJ  uK_CMB   MJy/sr")
for centre in centres:
    rj = band_average(foreground, *band(centre)).mean()
    cmb = band_average(foreground, *band(centre), kelvin="cmb").mean()
    intensity = band_average(foreground, *band(centre), unit=u.MJy / u.sr).mean()
    print(
        f"{centre.value:3.0f} {rj.value:7.1f} {cmb.value:7.1f} {intensity.value:8.5f}"
    )

# %%
# Each row is the mean of the map in one band. The intensity hardly changes, while the
# temperatures fall steeply. The two kinds of kelvin differ by only 2% at 30 GHz, but by
# about 60% at 143 GHz, so it matters which a map is in.
#
# Observe the sky
# ---------------
# The microwave sky also has synchrotron radiation and the CMB's own ripples. We add
# both, observe the sum in the six bands, and add 3 µK of noise. Frequency runs along
# the first axis of the data.

synchrotron = Synchrotron(60 * u.uK * np.exp(0.4 * random_field(8)), -1, 30 * u.GHz)
ripples = CMBAnisotropy(80 * u.uK * random_field(3))
sky = foreground + synchrotron + ripples

bands = [band(centre) for centre in centres]
maps = u.Quantity([band_average(sky, *each, kelvin="cmb") for each in bands])
noise = 3 * u.uK
maps += noise * rng.normal(size=maps.shape)

predicted = band_average(foreground, *bands[2], kelvin="cmb")

figure, panels = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
style = {"cmap": "RdBu_r", "vmin": -400, "vmax": 400}
show(panels[0], predicted, "Free-free predicted, 44 GHz", r"µK$_{\rm CMB}$", **style)
show(panels[1], maps[2], "All components, 44 GHz", r"µK$_{\rm CMB}$", **style)
plt.show()

# %%
# On the left is the prediction from Hα. On the right is what the telescope sees, where
# the CMB's ripples are about as bright as the shell.
#
# Fit every pixel
# ---------------
# The three components have different spectra, so the six bands can separate them with
# no help from Hα. `~brpack_astropy.fitting.fit` takes a stack of maps just as it takes
# one spectrum. We fit three amplitudes in each pixel, and hold the shapes of the
# spectra.

start = (
    FreeFreeForeground(
        100 * u.uK, temperature, 30 * u.GHz, ions="hii", fixed={"temperature": True}
    )
    + Synchrotron(100 * u.uK, -1, 30 * u.GHz, fixed={"index": True})
    + CMBAnisotropy(0 * u.uK)
)
result = fit(start, centres, maps, noise, bandpass=bands, kelvin="cmb", progress=False)
print(f"converged: {result.converged.sum()} of {result.converged.size} pixels")
print(f"mean chi2: {result.chi2.mean():.2f} for {result.dof.max()} degrees of freedom")

# %%
# Every number in the result is now a map. All the fits converged, and the mean
# :math:`\chi^2` matches the degrees of freedom: six bands less three amplitudes. The
# first term of the fitted sum, ``result.model[0]``, is the free-free emission. Turn it
# back into an emission measure, and compare it with that from Hα.

recovered = result.model[0].to_emission_measure()
difference = recovered - emission_measure

figure, panels = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
show(panels[0], recovered, "Fitted to the microwaves", "pc cm$^{-6}$", cmap="magma")
style = {"cmap": "RdBu_r", "vmin": -30, "vmax": 30}
show(panels[1], difference, "Fitted minus predicted", "pc cm$^{-6}$", **style)
plt.show()

print(f"scatter of the difference: {difference.std():.1f}")

# %%
# The shell is back, and the CMB is gone. The difference is noise, of 5.9 pc cm⁻⁶ in
# each pixel, with no trace of the shell. On the real sky a trace would be informative:
# dust hides some Hα, the temperature is not 7000 K, or the model lacks a component.
#
# What if the temperature is wrong?
# ---------------------------------
# Repeat the prediction for one rayleigh, at three temperatures.

for kelvin in [5000, 7000, 10000] * u.K:
    column = brpack.emission_measure_from_halpha(1 * u.R, kelvin, ions="hii")
    pixel = FreeFreeForeground.from_emission_measure(
        column, kelvin, unit=u.uK, ions="hii"
    )
    brightness = band_average(pixel, *band(30 * u.GHz), kelvin="cmb")
    print(f"{kelvin:5.0f}: {brightness:.1f} (CMB) at 30 GHz")

# %%
# **The answer** is 6.1 µK (CMB) a rayleigh at 30 GHz, if the gas is at 7000 K. The
# other temperatures move that by about a fifth down and a quarter up, which is far more
# than any numerical error of the calculation. See :doc:`/units` for the two kelvins,
# :doc:`/scale` for maps of the whole sky, and :doc:`/pipelines` for PySM.
