"""Draw the figure of the README and the front page: python front_figure.py."""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import brpack_astropy as brpack

frequency = np.geomspace(1e7, 3e20, 600) * u.Hz
column = 1e7 * u.pc / u.cm**6
gases = {
    "10⁴ K": 1e4 * u.K,
    "10⁶ K": 1e6 * u.K,
    "5 keV": 5 * u.keV,
    "100 keV": 100 * u.keV,
}

figure, axes = plt.subplots(figsize=(7, 3.3), layout="constrained")
for label, temperature in gases.items():
    intensity = brpack.intensity(frequency, temperature, column, electron_electron=True)
    axes.loglog(frequency.value, intensity.to_value(u.MJy / u.sr), label=label)
for band, hertz in {
    "radio": 1e9,
    "infrared": 2e13,
    "UV": 5e15,
    "X-rays": 6e17,
    "gamma": 7e19,
}.items():
    axes.text(hertz, 1500, band, ha="center", color="0.4")
axes.set(
    xlim=frequency.value[[0, -1]],
    ylim=(1e-2, 5e3),
    xlabel="Frequency (Hz)",
    ylabel="Intensity (MJy / sr)",
)
axes.legend(
    title="Hydrogen, 10⁷ pc cm⁻⁶", loc="lower left", bbox_to_anchor=(0.08, 0), ncols=2
)

if __name__ == "__main__":
    figure.savefig(Path(__file__).parents[1] / "spectrum.png", dpi=100)
