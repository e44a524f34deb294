"""Free-free emission in the Planck bands, on a simulated sky."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

from brpack_astropy.models import FreeFreeForeground, band_average

# Simulated maps: a clumpy disc, cooler towards the Galactic centre.
longitude, latitude = np.meshgrid(
    np.linspace(-180, 180, 240), np.linspace(-90, 90, 120)
)
clumps = np.random.default_rng(1).lognormal(0, 0.4, longitude.shape)
disc = 2000 * np.exp(-abs(latitude) / 4 - abs(longitude) / 70)
emission_measure = (2 + disc) * clumps * u.pc / u.cm**6
temperature = (6000 + 15 * abs(longitude)) * u.K

sky = FreeFreeForeground.from_emission_measure(
    emission_measure, temperature, unit=u.uK, kelvin="cmb"
)
pixel = FreeFreeForeground(30 * u.uK, 7000 * u.K, 30 * u.GHz)  # Rayleigh-Jeans

# Top hats 25% wide stand in for the measured bandpasses.
centres = [30, 44, 70, 100, 143, 217, 353, 545, 857] * u.GHz
bands, flat = np.linspace(0.875, 1.125, 21) * centres[:, None], np.ones(21)

figure = plt.figure(figsize=(11, 4), layout="constrained")
left = figure.add_subplot(1, 2, 1)
grid = np.geomspace(20, 1000, 200) * u.GHz
left.loglog(grid.value, pixel(grid).value, color="0.6")
for kelvin in ("rayleigh-jeans", "cmb"):
    averages = [band_average(pixel, band, flat, kelvin=kelvin).value for band in bands]
    left.loglog(centres.value, averages, "o", label=f"band average, {kelvin}")
left.set(xlabel="Frequency (GHz)", ylabel=r"Brightness ($\mu$K)", title="One pixel")
left.legend()

right = figure.add_subplot(1, 2, 2, projection="mollweide")
image = band_average(sky, bands[1], flat).value
mesh = right.pcolormesh(np.radians(longitude), np.radians(latitude), image, norm="log")
right.set(title="Simulated sky in the 44 GHz band", xticks=[], yticks=[])
figure.colorbar(mesh, location="bottom", label=r"$\mu$K$_{\rm CMB}$", shrink=0.8)

if __name__ == "__main__":
    plt.show()
