r"""
Which layer of the Sun does a radio telescope see?
==================================================

The radio Sun has no single temperature. Free-free absorption weakens as the frequency
rises, so each frequency looks down to a different depth. We follow rays through an
atmosphere to find that depth, and make an image of the disc. Then we add what
matters at the two ends of the spectrum: refraction, and neutral atoms.

The atmosphere is **made up** for this tutorial. It resembles the quiet Sun, but is not
a published model, and nothing here is a measurement.
"""

# %%
# Make an atmosphere
# ------------------
# We choose the temperature and the electron density at eight heights, and interpolate
# their logarithms to 1000 heights. Along a ray, arrays run **from the observer
# inwards**, so ``height`` starts at the top.

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling import custom_model

import brpack_astropy as brpack
from brpack_astropy.fitting import fit

knots = [100, 500, 1000, 2000, 2200, 2600, 10_000, 200_000] * u.km
knot_temperature = [6000, 4500, 6200, 8500, 25_000, 4e5, 1e6, 1.2e6]  # K
knot_density = [1e13, 3e11, 1e11, 3e10, 1e10, 1e9, 4e8, 2e7]  # per cm3


def interpolate(height, values):
    return np.exp(np.interp(height, knots, np.log(values)))


def atmosphere(height):
    temperature = interpolate(height, knot_temperature) * u.K
    return temperature, interpolate(height, knot_density) / u.cm**3


height = np.geomspace(200_000, 100, 1000) * u.km
temperature, n_e = atmosphere(height)

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.loglog(height, temperature)
top.set(ylabel="Temperature (K)", title="A made-up solar atmosphere")
bottom.loglog(height, n_e)
bottom.set(xlabel="Height (km)", ylabel="Electrons per cm³")
plt.show()

# %%
# Below 2000 km is the cool, dense *chromosphere*. Above it the temperature jumps, in
# the *transition region*, towards the million kelvin of the thin *corona*.
#
# Look straight down
# ------------------
# Each layer emits, and absorbs some of what comes from behind it.
# `~brpack_astropy.ray_brightness_temperature` adds that up along a ray. It returns a
# *brightness temperature*: at radio frequencies, the temperature of a blackbody that is
# just as bright.

frequency = np.geomspace(2, 100, 60) * u.GHz
brightness = brpack.ray_brightness_temperature(
    frequency, temperature, n_e, position=height
)

figure, panel = plt.subplots(layout="constrained")
panel.semilogx(frequency, brightness)
panel.set(xlabel="Frequency (GHz)", ylabel="Brightness temperature (K)", ylim=(0, None))
panel.set_title("The centre of the disc")
plt.show()

# %%
# At high frequencies the Sun looks as cool as its chromosphere, about 7500 K. At 2 GHz
# it looks over 80000 K, which is still far cooler than the corona.
#
# Find the layer
# --------------
# We see down to about where the optical depth, counted from the observer, reaches one.
# It is the sum along the ray of `~brpack_astropy.absorption_coefficient` times the
# step. For that we cut the atmosphere into cells, each with the gas of its middle.
# Radio waves cannot enter gas whose *plasma frequency* is above their own. With
# ``dispersion=True`` such gas is opaque, and the gas just above it refracts.

middle = (height[:-1] + height[1:]) / 2
step = height[:-1] - height[1:]
cell_T, cell_n = atmosphere(middle)


def layer(band, neutrals=None):
    absorption = brpack.absorption_coefficient(
        band, cell_T, cell_n, neutrals=neutrals, dispersion=True
    )
    return np.interp(1, np.cumsum(absorption * step).to(u.one), middle)


print("GHz  height (km)  gas (K)  seen (K)")
for band in [3, 17, 100] * u.GHz:
    level = layer(band)
    gas, _ = atmosphere(level)
    seen = brpack.ray_brightness_temperature(band, cell_T, cell_n, thickness=step)
    print(f"{band.value:3.0f} {level.value:12.0f} {gas.value:8.0f} {seen.value:9.0f}")

# %%
# As the frequency rises from 3 to 100 GHz, the layer sinks from about 2200 km to 1400
# km. At 100 GHz the brightness that is seen is within 6% of the temperature of
# the gas in that layer, so the telescope works as a thermometer. At 3 GHz it reads
# 53000 K for gas of 31000 K, because the far hotter gas in front, although nearly
# transparent, adds its own glow.
#
# Make an image
# -------------
# Away from the centre of the disc, a ray crosses the layers at a slant. Treat the cells
# as spherical shells. A ray that passes the Sun's centre at a distance :math:`b` meets
# the radius :math:`r` at :math:`\sqrt{r^2 - b^2}` from its midpoint, and the
# differences of those lengths are its paths through the shells. It crosses each shell
# twice, going in and coming out. (On the disc, the opaque lowest layers hide the far
# side.)

offset = np.linspace(0, 1.25, 400) * u.Rsun
radius = 1 * u.Rsun + height
half_chord = np.sqrt(np.maximum(radius**2 - offset[:, None] ** 2, 0))
path = half_chord[:, :-1] - half_chord[:, 1:]


def in_and_out(values):
    return np.concatenate([values, values[..., ::-1]], axis=-1)


bands = [3, 17, 100] * u.GHz
profiles = brpack.ray_brightness_temperature(
    bands[:, None],
    in_and_out(cell_T),
    in_and_out(cell_n),
    thickness=in_and_out(path),
)
print(profiles.shape)

# %%
# One call has traced 400 rays at three frequencies. The last axis of the gas ran along
# the rays, and has been summed away. A cube from a simulation works in the same way.
# Our Sun is round, so we get its image by turning a profile about the centre.

y, x = np.mgrid[-1.25:1.25:500j, -1.25:1.25:500j]
image = np.interp(np.hypot(x, y), offset.value, profiles[0].value)

figure, panel = plt.subplots(figsize=(5.6, 4.4), layout="constrained")
shown = panel.imshow(image, extent=(-1.25, 1.25, -1.25, 1.25), cmap="inferno")
panel.set(title="The made-up Sun at 3 GHz", xlabel="Solar radii", ylabel="Solar radii")
figure.colorbar(shown, label="Brightness temperature (K)")
plt.show()
# sphinx_gallery_thumbnail_number = 3

# %%
# The edge, or *limb*, is brighter than the centre, because a grazing ray runs a long
# way through the hot corona. In visible light the limb is darker. Compare the
# frequencies.

figure, panel = plt.subplots(layout="constrained")
for band, profile in zip(bands, profiles, strict=True):
    panel.plot(offset, profile / profile[0], label=f"{band:.0f}")
panel.set(xlabel="Distance from the centre (solar radii)", xlim=(0.6, 1.25))
panel.set(ylabel="Brightness / that at the centre")
panel.legend()
plt.show()

# %%
# At 3 GHz the disc is already 1.5 times as bright at 0.9 radii as at its centre, and
# the corona glows well beyond the limb. At 100 GHz the corona is transparent even along
# a grazing ray, and the Sun is an almost even disc with a sharp edge. The spikes at the
# limb are too narrow for our 400 rays to give their heights, and a telescope's beam
# would blur them.
#
# Check the grid
# --------------
# Were 1000 heights enough? Repeat the spectrum with four times as many.

fine = np.geomspace(200_000, 100, 4000) * u.km
check = brpack.ray_brightness_temperature(frequency, *atmosphere(fine), position=fine)
print(f"largest change: {np.abs(brightness / check - 1).max().value:.2%}")

# %%
# A change of 0.04% shows that the sum along the ray is precise. That does not make the
# physics complete, as the next two steps show.
#
# Go down to 100 MHz
# ------------------
# At 100 MHz, the plasma frequency is reached high in the corona. A wave slows as it
# nears that level, so it is absorbed more strongly. There it is reflected, and crosses
# the same gas again. ``dispersion=True`` includes both effects, for a ray that goes
# straight down. Without it, the function warns wherever they matter.

low = 100 * u.MHz
seen = brpack.ray_brightness_temperature(
    low, temperature, n_e, position=height, dispersion=True
)
print(f"layer: {layer(low):.0f}, where the gas has {atmosphere(layer(low))[0]:.3g}")
print(f"seen: {seen:.3g}")

# %%
# At last the Sun looks as hot as its corona, and nothing below the corona can be seen.
# A ray without ``dispersion`` would give nearly the same brightness here, but it would
# collect part of it from gas that the wave cannot reach.
#
# Go up to 345 GHz
# ----------------
# High frequencies reach gas that is almost all neutral. Electrons also radiate and
# absorb as they pass neutral atoms. Each atom does far less than an ion, but here they
# outnumber the ions by hundreds or thousands to one. Give their densities as
# ``neutrals``. We take one helium atom for ten of hydrogen, and no atoms in the hot
# gas.

hydrogen = interpolate(middle, [7e16, 2.5e15, 3e13, 6e10, 1e9, 1, 1, 1]) / u.cm**3
hydrogen[cell_T > 20_000 * u.K] = 0
cases = {"ions only": None, "with atoms": {"H": hydrogen, "He": hydrogen / 10}}

high = 345 * u.GHz
for label, neutrals in cases.items():
    seen = brpack.ray_brightness_temperature(
        high, cell_T, cell_n, thickness=step, neutrals=neutrals
    )
    print(f"{label}: {seen:.0f}, from {layer(high, neutrals):.0f}")

# %%
# The atoms make the gas more opaque, so we see a higher layer, and the Sun looks 460 K
# warmer.
#
# Measure the chromosphere
# ------------------------
# Observers work the other way, from a brightness to a temperature. We simulate three
# measurements with errors of 1%, using a fixed seed. Then we fit the temperature at
# 1000 km, and hold the rest of the atmosphere. Astropy's ``custom_model`` turns our ray
# into a model that `~brpack_astropy.fitting.fit` can use. The fit tries many
# temperatures in each call, so we add a last axis for the ray.

weight = np.interp(middle, knots, knots == 1000 * u.km)  # 1 there, 0 at the other knots


def chromosphere(neutrals):
    @custom_model
    def spectrum(band, T=7000.0):
        gas = cell_T * (T[..., None] / 6200) ** weight, cell_n
        return brpack.ray_brightness_temperature(
            band, *gas, thickness=step, neutrals=neutrals
        )

    return spectrum


bands = [100, 230, 345] * u.GHz
truth = chromosphere(cases["with atoms"])(6200)(bands)
observed = truth * np.random.default_rng(2).normal(1, 0.01, bands.size)

for label, neutrals in cases.items():
    result = fit(chromosphere(neutrals)(), bands, observed, 0.01 * truth)
    value, error = result.values["T"], result.errors["T"]
    print(f"{label}: {value:.0f} +- {error:.0f} K, chi2 = {result.chi2:.1f}")

# %%
# **The answer** is the corona at 100 MHz, the base of the transition region at a few
# GHz, and ever deeper layers of the chromosphere at higher frequencies. The simulated
# measurements give 6170 ± 60 K at a height of 1000 km, and we put in 6200 K. A fit
# without the atoms is nearly 600 K too hot.
#
# That error counts only the noise. The real chromosphere is uneven and always moving,
# and its density is uncertain too. We have also left out magnetic fields, and the
# bending of slanted rays. See :doc:`/sources` and :doc:`/continuum` for more on rays,
# and :doc:`/scale` for large cubes.
