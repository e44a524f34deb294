"""Fit the radio spectrum of the planetary nebula NGC 7027, and plot the result."""

from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.fitting import TRFLSQFitter
from astropy.table import QTable

from brpack_astropy.models import FreeFreeSource

data = QTable.read(Path(__file__).resolve().parents[2] / "data" / "ngc7027.ecsv")
frequency, flux = data["frequency"], data["flux_density"]
error = np.hypot(data["error"], 0.01 * flux)  # allows for the flux scale

start = FreeFreeSource(
    emission_measure=5e6 * u.pc / u.cm**6,
    temperature=13500 * u.K,
    solid_angle=750 * u.arcsec**2,
    fixed={"temperature": True},
)
# Weights carry no unit: they must be in the inverse of the data's.
fitter = TRFLSQFitter(calc_uncertainties=True)
nebula = fitter(start, frequency, flux, weights=1 / error.to_value(flux.unit))
residuals = ((flux - nebula(frequency)) / error).to_value(u.one)

for parameter in (nebula.emission_measure, nebula.solid_angle):
    value, std = parameter.value, parameter.std
    print(f"{parameter.name} = {value:.4g} +- {std:.2g} {parameter.unit}")
print(f"temperature = {nebula.temperature.quantity:.0f} (fixed)")
print(f"chi^2 = {np.sum(residuals**2):.2f} for {len(flux) - 2} degrees of freedom")
print(f"turnover at {nebula.turnover_frequency:.2f}")

figure, (top, bottom) = plt.subplots(
    2, sharex=True, height_ratios=[3, 1], layout="constrained"
)
grid, ghz = np.geomspace(1, 60, 200) * u.GHz, frequency.to_value(u.GHz)
top.plot(grid.value, nebula(grid).to_value(u.Jy), label="Uniform slab")
top.errorbar(
    ghz,
    flux.to_value(u.Jy),
    error.to_value(u.Jy),
    fmt="k.",
    label="Perley & Butler 2013",
)
top.set(xscale="log", ylabel="Flux density (Jy)", title="NGC 7027")
top.legend(loc="lower right")
bottom.axhline(0)
bottom.errorbar(ghz, residuals, 1, fmt="k.")
bottom.set(xlabel="Frequency (GHz)", ylabel=r"Residual ($\sigma$)")

if __name__ == "__main__":
    figure.savefig("ngc7027.png", dpi=150)
    print("saved ngc7027.png")
