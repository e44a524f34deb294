"""Fit the radio spectrum of the planetary nebula NGC 7027, and plot the result."""

from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import QTable

from brpack_astropy.fitting import fit
from brpack_astropy.models import FreeFreeSource

data = QTable.read(Path(__file__).resolve().parents[2] / "data" / "ngc7027.ecsv")
flux = data["flux_density"].to(u.Jy)
error = np.hypot(data["error"], 0.01 * flux)  # allows for the flux scale

nebula = FreeFreeSource(temperature=13500 * u.K, fixed={"temperature": True})
result = fit(nebula, data["frequency"].to(u.GHz), flux, error)
print(result)
print(f"turnover at {result.model.turnover_frequency:.2f}")

figure = result.plot()
figure.suptitle("NGC 7027 (data of Perley & Butler 2013)")

if __name__ == "__main__":
    figure.savefig("ngc7027.png", dpi=150)
    print("saved ngc7027.png")
