r"""
What does an Hα map predict for microwaves?
===========================================

The ionised gas of our Galaxy shines in front of the cosmic microwave background (CMB).
The same gas emits the optical line Hα, and both brightnesses are proportional to its
*emission measure*, :math:`\int n_e^2 \, dl`. So a map of Hα predicts the free-free
foreground. We make that prediction, and test it by separating the components of a sky
that three instruments have seen. The comparison measures the temperature of the gas.

All the maps are **simulated**, with a fixed seed.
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
from astropy.modeling.models import Const1D
from scipy.ndimage import gaussian_filter

import brpack_astropy as brpack
from brpack_astropy.fitting import Dataset, fit
from brpack_astropy.models import (
    CMBAnisotropy,
    FreeFreeForeground,
    Synchrotron,
    ThermalDust,
    band_average,
)

rng = np.random.default_rng(3)
y, x = np.mgrid[-5:5:64j, -5:5:64j]  # degrees


def random_field(smoothing):
    field = gaussian_filter(rng.normal(size=x.shape), smoothing, mode="wrap")
    return field / field.std()


def show(panel, values, title, unit, **style):
    image = panel.imshow(values.value, origin="lower", extent=(-5, 5, -5, 5), **style)
    panel.set(title=title, xlabel="Degrees", ylabel="Degrees")
    plt.colorbar(image, ax=panel, label=unit)


shell = np.exp(-(((np.hypot(x - 0.5, y) - 2.5) / 0.6) ** 2))
halpha = (5 + 40 * shell) * np.exp(0.4 * random_field(2)) * u.R

figure, panel = plt.subplots(figsize=(5.6, 4.4), layout="constrained")
show(panel, halpha, "Simulated Hα", "Rayleighs", cmap="magma")
plt.show()

# %%
# The diffuse gas has about 5 R, and the brightest knot in the shell about 180 R.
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
# `~brpack_astropy.models.band_average`. Our bands are flat and 20% wide, so their
# two edges describe them. For a real instrument, give its measured frequencies and
# transmissions.
#
# Three units are in use for the same brightness. MJy/sr is the intensity itself.
# *Rayleigh-Jeans* kelvin, the default here, are the intensity times
# :math:`c^2 / 2k\nu^2`. *CMB* kelvin are the change in the CMB's temperature that would
# give the same signal. Astropy has only one kelvin, so the option ``kelvin`` says which
# is meant.


def band(centre):
    return [0.9, 1.1] * centre, [1, 1]


print("GHz   uK_RJ  uK_CMB   MJy/sr")
for centre in [30, 70, 143] * u.GHz:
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
# The sky also has synchrotron radiation, warm dust and the CMB's own ripples. Some of
# our dust lies in the shell, as it would in a real one.


def others(synchrotron, index, dust, beta, dust_temperature, ripples):
    return (
        Synchrotron(synchrotron * u.uK, index, 30 * u.GHz, name="synchrotron")
        + ThermalDust(dust * u.uK, beta, dust_temperature, 353 * u.GHz, name="dust")
        + CMBAnisotropy(ripples * u.uK, name="cmb")
    )


synchrotron = 60 * np.exp(0.4 * random_field(8))
dust = (100 + 100 * shell) * np.exp(0.4 * random_field(4))
sky = foreground + others(synchrotron, -1.1, dust, 1.55, 19 * u.K, 80 * random_field(3))

# %%
# Three instruments observe it in ten bands, and each uses one of the three units. A
# `~brpack_astropy.fitting.Dataset` holds one instrument's maps, with their noise, their
# bands and their kind of kelvin. Frequency runs along the first axis of the data. Real
# maps must first be smoothed to one resolution.


def observe(centres, noise, kelvin=None):
    bands = [band(centre) for centre in centres]
    options = {"unit": noise.unit, "kelvin": kelvin}
    maps = u.Quantity([band_average(sky, *each, **options) for each in bands])
    maps += noise * rng.normal(size=maps.shape)
    return Dataset(centres, maps, noise, bandpass=bands, kelvin=kelvin)


datasets = [
    observe([2.3] * u.GHz, 3 * u.mK, "rayleigh-jeans"),
    observe([23, 30, 44, 70, 100, 143, 217] * u.GHz, 5 * u.uK, "cmb"),
    observe([545, 857] * u.GHz, 0.02 * u.MJy / u.sr),
]

figure, panels = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
titles = ["Free-free predicted, 44 GHz", "All components, 44 GHz"]
for panel, model, title in zip(panels, [foreground, sky], titles, strict=True):
    seen = band_average(model, *band(44 * u.GHz), kelvin="cmb")
    show(panel, seen, title, r"µK$_{\rm CMB}$", cmap="RdBu_r", vmin=-400, vmax=400)
plt.show()

# %%
# On the left is the prediction from Hα. On the right is what the telescope sees, where
# the CMB's ripples are about as bright as the shell.
#
# Separate the components
# -----------------------
# The four components have different spectra, so the ten bands can separate them with no
# help from Hα. `~brpack_astropy.fitting.fit` takes maps just as it takes one spectrum,
# and finds four amplitudes in each pixel. One pixel says little about the shapes of the
# spectra, so we name those parameters as ``shared``. Each then has one value for the
# whole patch. We start them all from wrong values. The shape of free-free emission
# hardly depends on its temperature, which we therefore hold.

gas = FreeFreeForeground(100 * u.uK, temperature, ions="hii", name="gas")
gas.temperature.fixed = True
rest = others(100, -0.8, 100, 1.7, 22 * u.K, 0)
shapes = ["synchrotron.index", "dust.beta", "dust.temperature"]

result = fit(gas + rest, datasets, shared=shapes, progress=False)
for name in shapes:
    print(f"{name}: {result.values[name][0, 0]:.4f} +- {result.errors[name][0, 0]:.4f}")
print(f"chi2 = {result.chi2.sum():.0f} for {result.dof.sum():.0f} degrees of freedom")

# %%
# Every number in the result is a map, so we read the shared ones from its first pixel.
# They are about one error from the -1.1, 1.55 and 19 K that we put in. Now turn the
# fitted free-free term back into an emission measure, and compare it with that from Hα.
# `~brpack_astropy.fitting.FitResult.derive` also gives its error in each pixel.

recovered, error = result.derive(lambda model: model["gas"].to_emission_measure())
difference = recovered - emission_measure

figure, panels = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
show(panels[0], recovered, "Fitted to the microwaves", "pc cm$^{-6}$", cmap="magma")
style = {"cmap": "RdBu_r", "vmin": -5, "vmax": 5}
show(panels[1], difference, "Fitted minus predicted", "pc cm$^{-6}$", **style)
plt.show()

print(f"scatter of the difference: {difference.std():.2f}")
print(f"error in a pixel: {error.mean():.2f}")

# %%
# The shell is back, and the CMB is gone. The difference is noise of the size that the
# fit expects, with no trace of the shell. On the real sky a trace would be informative:
# dust hides some Hα, the temperature is not 7000 K, or the model lacks a component.
#
# Measure the temperature
# -----------------------
# Hotter gas gives more free-free emission for each rayleigh. To measure that ratio, we
# use the Hα map as a *template*. We fix the free-free amplitude at 1 µK for each
# rayleigh, and multiply it by one factor that all pixels share.

held = {"amplitude": True, "temperature": True}
template = FreeFreeForeground(halpha * u.uK / u.R, temperature, ions="hii", fixed=held)
model = template * Const1D(1, name="ratio") + rest

scaled = fit(model, datasets, shared=[*shapes, "ratio.amplitude"], progress=False)
ratio = scaled.values["ratio.amplitude"][0, 0]
ratio_error = scaled.errors["ratio.amplitude"][0, 0]
print(f"{ratio:.4f} +- {ratio_error:.4f} uK_RJ per rayleigh at 30 GHz")

# %%
# Predict the same ratio for a range of temperatures, and read ours off that curve.

trials = np.linspace(5000, 10000, 51) * u.K
column = brpack.emission_measure_from_halpha(1 * u.R, trials, ions="hii")
curve = brpack.brightness_temperature(30 * u.GHz, trials, column, ions="hii")
best, high = np.interp(u.Quantity([ratio, ratio + ratio_error]) * u.uK, curve, trials)
print(f"temperature: {best:.0f} +- {high - best:.0f}")

# %%
# **The answer** is 6.016 ± 0.003 µK (Rayleigh-Jeans) for each rayleigh at 30 GHz. That
# means a temperature of 7006 ± 6 K, and we put in 7000 K.
#
# That error counts only the noise. On the real sky, a calibration that is wrong by 5%
# moves the temperature by about 8%, and dust that hides Hα makes the gas seem hotter.
# Spinning dust also needs a term of its own. See :doc:`/units` for the two kelvins,
# :doc:`/surveys` for gains and for indices that vary by region, and :doc:`/scale` for
# maps of the whole sky.
