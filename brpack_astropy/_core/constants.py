"""Physical constants as plain numbers, in cgs units."""

import math

from astropy import constants

# CODATA 2022; fixed, so that tables and theory always agree.
ALPHA = 7.2973525643e-3
ELECTRON_REST_KELVIN = 5.9298965834e9  # m c^2 / k
ELECTRON_REST_HERTZ = 1.2355899655e20  # m c^2 / h
RYDBERG_HERTZ = ALPHA**2 / 2 * ELECTRON_REST_HERTZ

PLANCK = float(constants.h.cgs.value)
BOLTZMANN = float(constants.k_B.cgs.value)
LIGHT_SPEED = float(constants.c.cgs.value)
ERG_PER_KEV = float(constants.e.si.value) * 1e10
KELVIN_PER_HERTZ = PLANCK / BOLTZMANN
KELVIN_PER_KEV = ERG_PER_KEV / BOLTZMANN

# Kramers' cross section is this, times Z^2 / (p1^2 omega).
KRAMERS_AREA = 2 * ALPHA / math.sqrt(3) * float(constants.sigma_T.cgs.value)
# j_nu is this, times n_e n_i Z^2 and the integral of f(p1) g over gamma1.
EMISSION = PLANCK / (4 * math.pi) * KRAMERS_AREA * LIGHT_SPEED
# Over a Maxwellian, that integral is sqrt(2 / pi theta) R exp(-x) times the mean g.
THERMAL_EMISSION = EMISSION * math.sqrt(2 / math.pi)
# B_nu is this, times nu^3 and the occupation number.
RADIANCE = 2 * PLANCK / LIGHT_SPEED**2
# The plasma frequency is this, times the square root of n_e.
PLASMA_HERTZ = float(constants.e.gauss.value) / math.sqrt(
    math.pi * float(constants.m_e.cgs.value)
)
