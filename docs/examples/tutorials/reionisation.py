r"""
How much does reionisation distort the CMB?
===========================================

The gas between the galaxies emits free-free photons whenever it is ionised. We follow
their production through cosmic history, which is one of the uses for which Chluba,
Ravenni & Bolliet (2020) computed their Gaunt factors. Then we find how much the gas
that the first stars ionised adds to the cosmic microwave background (CMB).

The history of the gas is a **simple model**, and nothing here is a measurement.
"""

# %%
# Make a history
# --------------
# The early universe is fully ionised, and its gas has the temperature of the CMB. As it
# cools, helium recombines in two steps, and then hydrogen does, apart from a trace.
# Below a redshift of about 150 the gas cools faster than the CMB.
#
# Stars *reionise* the gas near a redshift of 7.7, and heat it to about 10000 K. Quasars
# remove helium's second electron near 3.5. We draw each change as a smooth step. For
# precise work, take the history from a recombination code instead.

import astropy.constants as const
import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.cosmology import Planck18 as cosmology
from astropy.modeling.models import BlackBody

import brpack_astropy as brpack

helium = brpack.ion_preset("primordial")[2]  # nuclei for each one of hydrogen
baryons = cosmology.Ob0 * cosmology.critical_density0 / const.m_p
hydrogen_today = (baryons / (1 + 4 * helium)).to(u.cm**-3)


def below(z, middle, width):
    """Return a smooth step, which is 1 at low redshift and 0 at high redshift."""
    return (1 + np.tanh((middle - z) / width)) / 2


def plasma(z, protons, single, double):
    """Return n_e and the ions, from the shares that are H+, He+ and He++."""
    ions = {1: protons + helium * single, 2: helium * double}
    return hydrogen_today * (1 + z) ** 3 * (ions[1] + 2 * ions[2]), ions


z = np.geomspace(1, 3e5, 600) - 1
stars, quasars = below(z, 7.7, 0.5), below(z, 3.5, 0.5)
protons = np.maximum(1 - below(z, 1280, 150) + stars, 2e-4)
double = 1 - below(z, 6000, 500) + stars * quasars
single = below(z, 6000, 500) - below(z, 2000, 150) + stars * (1 - quasars)
n_e, ions = plasma(z, protons, single, double)

cmb_temperature = cosmology.Tcmb(z)
temperature = cmb_temperature * (1 + z) / (151 + z) + stars * 1e4 * u.K

# %%
# The numbers in ``ions`` are arrays, so each redshift has its own mixture. He⁺ has the
# charge of a proton, and counts with hydrogen.
#
# Count the photons
# -----------------
# `~brpack_astropy.photon_production_rate` is the emission term of the photons'
# Boltzmann equation: the photons made per volume, time and energy. We follow three
# frequencies of today back in time, when each was higher by :math:`1 + z`. To see
# whether the rate matters, we multiply it by the expansion time :math:`1 / H`, and
# divide it by the photons that the CMB has at the same energy.

today = [0.1, 1, 10] * u.GHz
frequency = today[:, None] * (1 + z)
rate = brpack.photon_production_rate(frequency, temperature, n_e, ions=ions)

intensity = BlackBody(cmb_temperature)(frequency)
cmb_photons = 4 * np.pi * u.sr * intensity / (const.c * const.h**2 * frequency)
added = (rate / cosmology.H(z) / cmb_photons).to(u.one)

figure, (top, bottom) = plt.subplots(
    2, sharex=True, height_ratios=[1, 2], layout="constrained"
)
top.loglog(1 + z, n_e / (hydrogen_today * (1 + z) ** 3), "k")
top.set(ylabel="Electrons per\nhydrogen nucleus")
for each, curve in zip(today, added, strict=True):
    bottom.loglog(1 + z, curve, label=f"{each:g} today")
bottom.axhline(1, color="0.5", ls=":")
bottom.set(
    xlabel="1 + redshift",
    ylabel="Photons made in an expansion\ntime / photons in the CMB",
)
bottom.legend(loc="lower right")
plt.show()

# %%
# Above the dotted line, the gas replaces all the photons of that frequency within an
# expansion time. So before recombination, free-free emission keeps the CMB a blackbody
# at 0.1 GHz, but it is too slow to do so at 10 GHz. That early gas leaves almost no
# signal of its own. It has the temperature of the CMB, and so absorbs as many photons
# as it emits. Reionised gas makes a far smaller share of the photons. But it is much
# hotter than the CMB, so it absorbs almost none in return.
#
# Add up the light of reionisation
# --------------------------------
# `~brpack_astropy.ray_brightness_temperature` adds emission and absorption along a ray,
# and takes a ``redshift`` for each cell. The CMB is the ray's background, and what we
# want is the excess over it.
#
# Emission goes as the square of the density, so it matters how the gas is arranged.
# Reionisation proceeds in bubbles, which are fully ionised. We therefore give each cell
# ionised gas, and only the share of its length that the bubbles fill.

edges = np.linspace(0, 15, 301)
z = (edges[:-1] + edges[1:]) / 2
length = np.diff(cosmology.lookback_distance(edges))
quasars = below(z, 3.5, 0.5)
n_e, ions = plasma(z, 1, 1 - quasars, quasars)


def excess(frequency, middle=7.7, temperature=1e4 * u.K):
    cmb = BlackBody(cosmology.Tcmb0)(frequency)
    ray = {"thickness": length * below(z, middle, 0.5), "redshift": z, "ions": ions}
    sky = brpack.ray_brightness_temperature(
        frequency, temperature, n_e, background=cmb, **ray
    )
    return (sky - cmb.to(u.K, u.brightness_temperature(frequency))).to(u.uK)


for each in today:
    print(f"{each:4g}: {excess(each):.4g}")

# %%
# The excess falls a little faster than :math:`\nu^{-2}`.
#
# Check it by hand
# ----------------
# The gas is transparent, so each cell adds its optical depth times the amount by which
# it is hotter than the CMB. The expansion then lowers that by :math:`1 + z`. For the
# depth we use the textbook formula of Rybicki & Lightman, in cgs units, with the
# classical Gaunt factor. It takes nothing from this package.

T, nu, electrons = 1e4, 1e9 * (1 + z), n_e.to_value(u.cm**-3)
path = length.to_value(u.cm) * below(z, 7.7, 0.5)
tau = 0
for Z, number in ions.items():
    n_i = electrons * number / (ions[1] + 2 * ions[2])
    gaunt = np.sqrt(3) / np.pi * np.log(4.96e7 * T**1.5 / (Z * nu))
    tau += 0.0177 * Z**2 * electrons * n_i * gaunt * path / (T**1.5 * nu**2)
by_hand = np.sum(tau * (T - 2.7255 * (1 + z)) / (1 + z)) * u.K
print(f"by hand, at 1 GHz: {by_hand.to(u.uK):.4g}")

# %%
# The two agree to 0.3%, so the sum is right. The history is far less certain.
#
# Put an error on it
# ------------------
# Planck puts the middle of reionisation at a redshift of 7.7 ± 0.7 (Planck 2018 VI).
# For the temperature we assume an uncertainty of 20%. We draw 500 such histories, with
# a fixed seed, and trace them all in one call. Papers often quote the distortion as
# :math:`Y_{\rm ff} = x^2 \, \Delta T / T_0`, where :math:`T_0` is the CMB's temperature
# and :math:`x = h\nu / kT_0`.

rng = np.random.default_rng(8)
middles = rng.normal(7.7, 0.7, (500, 1))
temperatures = rng.lognormal(0, 0.2, (500, 1)) * 1e4 * u.K

grid = np.geomspace(0.3, 10, 8) * u.GHz
low, high = np.percentile(
    excess(grid[:, None], middles, temperatures), [16, 84], axis=1
)

figure, panel = plt.subplots(layout="constrained")
panel.loglog(grid, excess(grid), label="gas of even density")
panel.fill_between(
    grid.value, low.value, high.value, alpha=0.3, label="68% of the histories"
)
panel.set(xlabel="Frequency (GHz)", ylabel="Excess over the CMB (µK)")
panel.legend()
plt.show()

best, error = excess(1 * u.GHz), excess(1 * u.GHz, middles, temperatures).std()
x = const.h * u.GHz / (const.k_B * cosmology.Tcmb0)
y_ff, y_error = (x**2 * u.Quantity([best, error]) / cosmology.Tcmb0).to(u.one)
print(f"excess at 1 GHz: {best:.1f} +- {error:.1f}")
print(f"Y_ff: {y_ff:.2e} +- {y_error:.1e}")

# %%
# **The answer** is 16 ± 2 µK at 1 GHz, or
# :math:`Y_{\rm ff} = (1.9 \pm 0.2) \times 10^{-9}`, for gas of even density.
#
# That is a floor, because real gas is clumpy. Multiply it by the *clumping factor*,
# :math:`\langle n^2 \rangle / \langle n \rangle^2`. Ionised halos are expected to give
# more than the gas between them (Oh 1999, arXiv:astro-ph/9904255). With clumps, most of
# the signal comes from redshifts below 3 (Cooray & Furlanetto 2004,
# arXiv:astro-ph/0402239). We have also left out Compton scattering, which distorts the
# CMB in another way. See :doc:`/sources` for more on rays and on mixtures of ions.
