r"""
How hot and how massive is a cluster's gas?
===========================================

The gas in a massive cluster is so hot that its free-free emission, or bremsstrahlung,
is X-rays. The spectrum falls off above the photon energy :math:`kT`, which is how the
temperature is measured. At such temperatures electrons also radiate when they collide
with *each other*. We find how wrong the temperature is if a fit leaves that out.
Then we weigh the gas, from the way its brightness falls with radius.

The data are **simulated** with a fixed seed, and hold only the bremsstrahlung
continuum.
"""

# %%
# See what the electrons add
# --------------------------
# `~brpack_astropy.models.ClusterBremsstrahlung` gives the photons that reach us from
# hydrogen and helium at one temperature, which may be given as the energy :math:`kT`.
# Its ``norm`` sets the brightness, and is defined as in the X-ray program XSPEC.
#
# By default it counts only collisions of electrons with ions. Two slow electrons hardly
# radiate: they recoil in opposite directions, and their waves cancel. That cancellation
# fails as their speed nears that of light. ``electron_electron=True`` adds this part.

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling import custom_model
from scipy import special

import brpack_astropy as brpack
from brpack_astropy.fitting import fit
from brpack_astropy.models import ClusterBremsstrahlung


def cluster(kT, **options):
    return ClusterBremsstrahlung(norm=0.05, temperature=kT, redshift=0.1, **options)


grid = np.geomspace(1, 50, 100) * u.keV
figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
for kT in [4, 8, 12] * u.keV:
    whole = cluster(kT, electron_electron=True)(grid)
    ions_only = cluster(kT)(grid)
    top.loglog(grid, whole, label=f"kT = {kT:.0f}")
    bottom.plot(grid, 100 * (whole / ions_only - 1))
top.set(ylabel="Photons / (cm² s keV)", ylim=(1e-7, 2e-2))
top.legend()
bottom.set(xlabel="Observed energy (keV)", ylabel="Added by electron-\nelectron (%)")
plt.show()

# %%
# The upper panel shows the thermometer: hotter gas has a spectrum that reaches higher
# energies. The lower panel shows the trouble. The added part grows with energy, so it
# makes the spectrum look like that of hotter gas.
#
# Observe a hot cluster
# ---------------------
# We simulate a cluster of 12 keV with both kinds of emission. There are 40 points from
# 3 to 30 keV, each with an error of 1%.

energy = np.geomspace(3, 30, 40) * u.keV
truth = cluster(12 * u.keV, electron_electron=True)(energy)
error = 0.01 * truth
rng = np.random.default_rng(6)
flux = truth + error * rng.normal(size=energy.size)

# %%
# Fit it first with the physics that made it, starting from a wrong temperature.

complete = fit(cluster(5 * u.keV, electron_electron=True), energy, flux, error)
print(complete)

# %%
# The temperature agrees with 12 keV, within its error. Now leave the option out.

incomplete = fit(cluster(5 * u.keV), energy, flux, error)
print(incomplete)

# %%
# The temperature is now 12.149 keV, which is too high by nearly six times its error.
# Does the fit show that anything is wrong?

incomplete.plot()
plt.show()

# %%
# It does not. The residuals have no trend, and :math:`\chi^2` is nearly the same as
# before. A slightly hotter, slightly denser gas mimics the missing emission almost
# exactly, so a good :math:`\chi^2` is no protection.
#
# Measure the bias
# ----------------
# To separate the bias from the noise, fit spectra that have no noise. We do so for
# several temperatures, and for a second shortcut too: ``method="kl"`` is the classic
# formula of Karzas and Latter, which also leaves relativity out of the collisions with
# ions. As `~brpack_astropy.fitting.fit` takes many spectra at once, with energy along
# the first axis, each shortcut needs only one call.

true_kT = [2, 4, 6, 8, 10, 12, 15, 20] * u.keV
spectra = cluster(true_kT, electron_electron=True)(energy[:, None])
shortcuts = {
    "no electron-electron": cluster(5 * u.keV),
    "no relativity either": cluster(5 * u.keV, method="kl"),
}

figure, panel = plt.subplots(layout="constrained")
for label, start in shortcuts.items():
    found = fit(start, energy, spectra, 0.01 * spectra).values["temperature"]
    bias = 100 * (found / true_kT - 1)
    panel.plot(true_kT, bias, "o-", lw=2.5, label=label)
    print(label)
    for i in (1, 5, 7):
        print(f"  {true_kT[i]:2.0f} is fitted as {found[i]:5.2f} ({bias[i]:+.1f}%)")
panel.set(xlabel="True kT (keV)", ylabel="Bias of the fitted kT (%)", ylim=(0, None))
panel.set(title="Simulated clusters, fitted from 3 to 30 keV", xticks=range(2, 21, 2))
panel.legend()
plt.show()
# sphinx_gallery_thumbnail_number = 3

# %%
# The bias grows nearly in proportion to the temperature. Its size also depends on the
# band that is fitted and on the errors, so repeat this step with your own.
#
# A cluster of 12 keV seems 1.4% hotter than it is if electron-electron emission is left
# out, and 2.1% hotter with the non-relativistic formula. Set ``electron_electron=True``
# whenever a per cent matters.
#
# Fit the brightness profile
# --------------------------
# An image shows how the gas is spread. The usual description is the *beta model*, in
# which the density is flat within a core radius :math:`r_c`, and falls beyond it:
#
# .. math:: n_e(r) = n_0 \, (1 + r^2 / r_c^2)^{-3 \beta / 2}
#
# `~brpack_astropy.cooling_rate` with a ``band`` gives the power that a volume of gas
# emits between two energies. We observe from 0.5 to 2 keV, which is higher by
# :math:`1 + z` in the cluster's frame, and the image is dimmed by :math:`(1 + z)^4`.
# The power goes as :math:`n_e^2`, whose integral along a line of sight is a known
# function for this profile. Astropy's ``custom_model`` makes that a model to fit.

z = 0.1
options = {"ions": "primordial", "electron_electron": True}
band = (1 + z) * ([0.5, 2] * u.keV)
unit = u.erg / (u.s * u.cm**2 * u.arcmin**2)


@custom_model
def profile(radius, n_0=0.01, core=100.0, beta=1.0, kT=10.0):
    """Return the surface brightness, for n_0 in 1 / cm3, core in kpc and kT in keV."""
    power = brpack.cooling_rate(kT * u.keV, n_0 / u.cm**3, band=band, **options)
    depth = core * u.kpc * special.beta(0.5, 3 * beta - 0.5)
    shape = (1 + (radius.to_value(u.kpc) / core) ** 2) ** (0.5 - 3 * beta)
    return (power * depth * shape / (4 * np.pi * u.sr * (1 + z) ** 4)).to(unit)


# %%
# We observe it in 25 rings, each with an error of 4%.

true_gas = profile(n_0=0.006, core=240, beta=0.7, kT=12)
radius = np.geomspace(20, 1500, 25) * u.kpc
noise = 0.04 * true_gas(radius)
brightness = true_gas(radius) + noise * rng.normal(size=radius.size)

# %%
# The image cannot measure the temperature, so we give the result of the spectral fit as
# a *prior*: a mean and a width. We also keep :math:`\beta` well above 1/6, where the
# integral diverges.

kT = complete.values["temperature"].value, complete.errors["temperature"].value
start = profile(bounds={"beta": (0.3, 2)})
gas = fit(start, radius, brightness, noise, priors={"kT": kT})
print(gas)

top, bottom = gas.plot().axes
top.set(ylabel="Brightness (erg / (s cm² arcmin²))")
bottom.set(xlabel="Radius (kpc)")
plt.show()

# %%
# Weigh the gas
# -------------
# The mass is the integral of the density, and this gas has 1.15 atomic mass units for
# each electron. `~brpack_astropy.fitting.FitResult.derive` gives the error of any
# function of the model.


def gas_mass(model):
    r = np.arange(0.5, 1000) * u.kpc  # the middles of shells that are 1 kpc thick
    shape = (1 + (r.value / model.core.value) ** 2) ** (-1.5 * model.beta.value)
    density = 1.15 * u.u * model.n_0.value / u.cm**3 * shape
    return (np.sum(4 * np.pi * r**2 * density) * u.kpc).to(u.Msun)


mass, mass_error = gas.derive(gas_mass)
print(f"gas within 1 Mpc: {mass:.3e} +- {mass_error:.1e}")
print(f"truth: {gas_mass(true_gas):.3e}")

# %%
# **The answer** is a temperature of 11.98 ± 0.03 keV, and
# :math:`(7.55 \pm 0.05) \times 10^{13}` solar masses of gas within 1 Mpc. The true
# values are 12 keV and :math:`7.57 \times 10^{13}`.
#
# Those errors count only the noise. A real spectrum has lines, recombination and gas at
# several temperatures, and is seen through a detector whose calibration has errors.
# Clumps make the gas brighter, so that it seems more massive than it is. See
# :doc:`/sources` and :doc:`/gaunt` for the physics, :doc:`/accuracy` for its limits,
# and :doc:`/pipelines` for fits to counts with Sherpa.
