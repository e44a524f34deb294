"""Separate free-free emission from synchrotron and dust, in simulated data."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling import Model
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import BlackBody, PowerLaw1D

from brpack_astropy.models import FreeFreeForeground

UNIT = u.kJy / u.sr


def sky(free_free: float, synchrotron: float, index: float, dust: float) -> Model:
    """Return the sum of three components, of which the dust is a grey body."""
    held = {"temperature": True}
    return (
        FreeFreeForeground(free_free * UNIT, 7000 * u.K, 30 * u.GHz, fixed=held)
        + PowerLaw1D(synchrotron * UNIT, 1 * u.GHz, index, fixed={"x_0": True})
        # BlackBody does not convert: its scale must have the unit of the data.
        + BlackBody(20 * u.K, scale=dust * UNIT, fixed=held)
    )


frequency = [0.408, 1.4, 2.3, 5, 11, 23, 30, 44, 70, 100, 143, 217] * u.GHz
truth = sky(free_free=2, synchrotron=20, index=1, dust=3e-7)(frequency)
error = 0.03 * truth
data = truth + error * np.random.default_rng(3).normal(size=truth.size)

start = sky(free_free=10, synchrotron=5, index=0.7, dust=1e-6)
fitter = TRFLSQFitter(calc_uncertainties=True)
fitted = fitter(start, frequency, data, weights=1 / error.to_value(UNIT))

figure, panel = plt.subplots(layout="constrained")
grid = np.geomspace(0.3, 300, 200) * u.GHz
panel.errorbar(
    frequency.value, data.value, error.value, fmt="k.", label="simulated data"
)
panel.loglog(grid.value, fitted(grid).to_value(UNIT), "k", lw=0.8, label="sum")
for part, label in zip(fitted, ("free-free", "synchrotron", "dust"), strict=True):
    panel.loglog(grid.value, part(grid).to_value(UNIT), "--", label=label)
amplitude = fitted[0].amplitude
panel.set(
    xlabel="Frequency (GHz)",
    ylabel="Intensity (kJy / sr)",
    ylim=(0.1, 100),
    title=f"Free-free at 30 GHz: {amplitude.value:.2f} ± {amplitude.std:.2f} (truth 2)",
)
panel.legend(loc="upper center", ncols=2)

if __name__ == "__main__":
    plt.show()
