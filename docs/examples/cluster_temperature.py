"""The bias that a non-relativistic Gaunt factor leaves in a cluster's temperature."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.fitting import TRFLSQFitter

from brpack_astropy.models import ClusterBremsstrahlung

energy = np.geomspace(1, 30, 60) * u.keV


def fit(flux: u.Quantity, method: str) -> ClusterBremsstrahlung:
    """Fit a spectrum that has errors of 2%."""
    start = ClusterBremsstrahlung(0.01, 5 * u.keV, redshift=0.1, method=method)
    fitter = TRFLSQFitter(calc_uncertainties=True)
    return fitter(start, energy, flux, weights=1 / (0.02 * flux.value))


def simulate(kev: float) -> u.Quantity:
    """Return the spectrum of a cluster, without noise."""
    return ClusterBremsstrahlung(0.05, kev * u.keV, redshift=0.1)(energy)


figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
data = simulate(12) * np.random.default_rng(5).normal(1, 0.02, energy.size)
left.loglog(energy.value, data.value, "k.", label="simulated data, kT = 12 keV")
temperatures = np.linspace(2, 25, 12)
for method, style in (("eh", "-"), ("kl", "--")):
    fitted = fit(data, method)
    kT = fitted.temperature
    label = f"{method}: {kT.value:.2f} ± {kT.std:.2f} keV"
    left.loglog(energy.value, fitted(energy).value, style, label=label)
    found = [fit(simulate(kev), method).temperature.value for kev in temperatures]
    right.plot(temperatures, 100 * (found / temperatures - 1), style, label=method)
left.set(xlabel="Energy (keV)", ylabel="Photons / (cm² s keV)")
right.set(xlabel="True kT (keV)", ylabel="Bias of the fitted kT (%)")
left.legend()
right.legend()

if __name__ == "__main__":
    plt.show()
