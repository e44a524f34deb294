"""Every model, with the plain functions that it must equal. A new one needs a case."""

from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u
import numpy as np
from scipy import integrate, special, stats
from support import CM3, EM, planck

import brpack_astropy as brpack
from brpack_astropy import models

CGS = u.erg / (u.s * u.cm**2 * u.Hz)
RADIO = np.geomspace(0.1, 50, 24) * u.GHz
X_RAYS = np.geomspace(0.5, 20, 24) * u.keV
FLUX = [u.Jy, u.mJy, u.W / (u.m**2 * u.Hz), u.erg / (u.s * u.cm**2)]
BRIGHTNESS = [u.MJy / u.sr, u.mK, CGS / u.sr, u.erg / (u.s * u.cm**2 * u.AA * u.sr)]


class Case(NamedTuple):
    cls: type
    parameters: dict
    x: u.Quantity
    free: list
    units: list
    function: Callable  # of x, the parameters and the options
    precision: float = 1e-9

    def make(self, **changes):
        model = self.cls(**self.parameters | changes)
        for name in set(model.param_names) - set(self.free):
            getattr(model, name).fixed = not getattr(model, name).tied
        return model

    def vary(self, name, factor):
        """Return another value of a parameter. `envelope` knows one index."""
        return self.parameters[name] * (1 if name == "density_index" else factor)

    def far_start(self):
        factors = zip(self.free, (0.2, 3), strict=False)
        return self.make(**{name: self.parameters[name] * f for name, f in factors})


def foreground(x, amplitude, temperature, reference_frequency, **options):
    j, j0 = (
        brpack.emissivity(nu, temperature, 1 * CM3, **options)
        for nu in (x, reference_frequency)
    )
    return amplitude * j / j0 * (reference_frequency / x.to(u.GHz, u.spectral())) ** 2


def cluster(x, norm, temperature, redshift, ions="primordial", **options):
    n_e = sum(Z * number for Z, number in brpack.ion_preset(ions).items())
    energy = x.to(u.keV, u.spectral()) * (1 + redshift)
    rate = brpack.photon_production_rate(
        energy, temperature, n_e * CM3, ions=ions, **options
    )
    return 1e14 * norm * rate / n_e * u.cm * u.ph


def in_kelvin(shape):
    """Scale a function that gives I_nu to an amplitude in Rayleigh-Jeans kelvin."""

    def scaled(x, amplitude, **rest):
        nu = x.to(u.GHz, u.spectral())
        pivot = rest.get("reference_frequency", rest.get("peak_frequency"))
        ratio = shape(nu, **rest) / shape(pivot, **rest) * (pivot / nu) ** 2
        return amplitude * ratio

    return scaled


def synchrotron(nu, index, reference_frequency, curvature):
    ratio = (nu / reference_frequency).to_value(u.one)
    return ratio ** (index + curvature * np.log(ratio))


def self_absorbed(x, amplitude, turnover_frequency, index):
    ratio = (x.to(u.GHz, u.spectral()) / turnover_frequency).to_value(u.one)
    return amplitude * ratio**0.5 * -np.expm1(-(ratio ** (index - 2.5)))


def nebula(x, emission_measure, temperature, solid_angle, n_e, **options):
    column, gas = (x, temperature, emission_measure), (x, temperature, n_e)
    ions = options.get("ions")
    added = brpack.free_bound_emissivity(*gas, ions=ions)
    added += brpack.two_photon_emissivity(*gas, ions=ions)
    ratio = 1 + added / brpack.emissivity(*gas, **options)
    return brpack.intensity(*column, **options) * ratio * solid_angle


def thermal_dust(nu, beta, temperature, reference_frequency):
    return nu.to_value(u.GHz) ** beta * planck(nu, temperature)


def spinning_dust(nu, peak_frequency, width):
    return stats.norm.pdf(np.log(nu / peak_frequency).to_value(u.one), scale=width)


def cmb(x, amplitude):
    intensity = amplitude.to(u.Jy / u.sr, u.thermodynamic_temperature(x, 2.7255 * u.K))
    return intensity.to(u.uK, u.brightness_temperature(x))


def patchy_screen(x, index, **rest):
    depth = brpack.optical_depth(x, **rest).value
    return special.hyp1f1(index + 1, index + 2, -depth) * u.one


def wind(x, mass_loss_rate, velocity, temperature, distance, ions=None, **rest):
    numbers = brpack.ion_preset(ions) if ions else {1: 1}
    hydrogen_by_mass = 0.7381 if ions else 1  # Asplund et al. 2009
    mass = 1.007825 * u.u / hydrogen_by_mass / sum(numbers.values())
    n_i = (mass_loss_rate / (4 * np.pi * u.pc**2 * velocity * mass)).to(CM3)
    n_e = n_i * np.average(list(numbers), weights=list(numbers.values()))
    a = brpack.absorption_coefficient(x, temperature, n_e, ions=ions, **rest) * u.pc**4
    area = special.gamma(1 / 3) * np.pi * np.cbrt(np.pi * a / 2) ** 2
    return (area * planck(x, temperature) * u.sr / distance**2).to(u.Jy)


def envelope(
    x, n_e, inner_radius, outer_radius, density_index, temperature, distance, **rest
):
    """Integrate a shell with n ~ 1 / r, whose columns are arctangents."""
    assert density_index == 1
    alpha = brpack.absorption_coefficient(x, temperature, n_e, **rest)
    depth = (alpha * inner_radius).to_value(u.one)
    outer = (outer_radius / inner_radius).to_value(u.one)

    def ring(b):
        column = 2 / b * (np.arccos(b / outer) - np.arccos(min(b, 1)))
        return -2 * np.pi * b * np.expm1(-depth * column) / np.minimum(depth, 1)

    area = integrate.quad_vec(ring, 0, outer, points=[1], epsrel=1e-7)[0]
    area = area * np.minimum(depth, 1) * (inner_radius / distance) ** 2 * u.sr
    return (area * planck(x, temperature)).to(u.Jy)


def column(emission_measure):
    return {"emission_measure": emission_measure * EM, "temperature": 8000 * u.K}


CASES = [
    Case(
        models.GauntFactor,
        {"temperature": 1e4 * u.K, "Z": 2},
        RADIO,
        ["temperature"],
        [u.one, u.percent],
        brpack.gaunt_factor,
    ),
    Case(
        models.FreeFreeEmissivity,
        {"n_e": 1e4 * CM3, "temperature": 1e4 * u.K},
        np.geomspace(1e3, 1e6, 24) * u.GHz,
        ["n_e", "temperature"],
        [CGS / u.cm / u.sr, u.W / (u.m**3 * u.um * u.sr)],
        brpack.emissivity,
    ),
    Case(
        models.FreeFreeAbsorption,
        {"n_e": 100 * CM3, "temperature": 1e4 * u.K, "n_i": 50 * CM3},
        RADIO,
        ["n_e"],
        [u.cm**-1, u.pc**-1],
        brpack.absorption_coefficient,
    ),
    Case(
        models.FreeFreeSlab,
        column(1e6),
        RADIO,
        ["emission_measure", "temperature"],
        BRIGHTNESS,
        brpack.intensity,
    ),
    Case(
        models.FreeFreeSource,
        column(1e6) | {"solid_angle": 75 * u.arcsec**2},
        RADIO,
        ["emission_measure", "solid_angle"],
        FLUX,
        lambda x, solid_angle, **rest: brpack.intensity(x, **rest) * solid_angle,
    ),
    Case(
        models.FreeFreeScreen,
        column(1e5),
        RADIO,
        ["emission_measure"],
        [u.one, u.percent],
        lambda x, **rest: np.exp(-brpack.optical_depth(x, **rest)),
    ),
    Case(
        models.FreeFreeForeground,
        {
            "amplitude": 30 * u.uK,
            "temperature": 7000 * u.K,
            "reference_frequency": 30 * u.GHz,
        },
        RADIO,
        ["amplitude"],
        BRIGHTNESS,
        foreground,
    ),
    Case(
        models.ClusterBremsstrahlung,
        {"norm": 0.05, "temperature": 7 * u.keV, "redshift": 0.1},
        X_RAYS,
        ["norm", "temperature"],
        [u.ph / (u.cm**2 * u.s * u.keV), u.erg / (u.cm**2 * u.s * u.keV), u.uJy],
        cluster,
    ),
    Case(
        models.Synchrotron,
        {
            "amplitude": 30 * u.uK,
            "index": -0.9,
            "reference_frequency": 3 * u.GHz,
            "curvature": -0.05,
        },
        RADIO,
        ["amplitude"],
        BRIGHTNESS,
        in_kelvin(synchrotron),
    ),
    Case(
        models.ThermalDust,
        {
            "amplitude": 30 * u.uK,
            "beta": 1.6,
            "temperature": 19 * u.K,
            "reference_frequency": 353 * u.GHz,
        },
        60 * RADIO,
        ["amplitude"],
        BRIGHTNESS,
        in_kelvin(thermal_dust),
    ),
    Case(
        models.SpinningDust,
        {"amplitude": 30 * u.uK, "peak_frequency": 5 * u.GHz, "width": 1.5},
        RADIO,
        ["amplitude"],
        BRIGHTNESS,
        in_kelvin(spinning_dust),
    ),
    Case(
        models.CMBAnisotropy,
        {"amplitude": 30 * u.uK},
        10 * RADIO,
        ["amplitude"],
        BRIGHTNESS,
        cmb,
    ),
    Case(
        models.FreeFreePatchyScreen,
        column(1e5) | {"index": 0.7},
        RADIO,
        ["emission_measure"],
        [u.one, u.percent],
        patchy_screen,
    ),
    Case(
        models.FreeFreeWind,
        {
            "mass_loss_rate": 1e-5 * u.Msun / u.yr,
            "velocity": 200 * u.km / u.s,
            "temperature": 8000 * u.K,
            "distance": 2 * u.kpc,
        },
        RADIO,
        ["mass_loss_rate"],
        FLUX,
        wind,
        precision=2e-3,  # of the solar mass for each ion
    ),
    Case(
        models.FreeFreeEnvelope,
        {
            "n_e": 1e5 * CM3,
            "inner_radius": 300 * u.au,
            "outer_radius": 9000 * u.au,
            "density_index": 1,
            "temperature": 8000 * u.K,
            "distance": 2 * u.kpc,
        },
        RADIO,
        ["n_e", "temperature"],
        FLUX,
        envelope,
        precision=1e-6,
    ),
    Case(
        models.NebularContinuum,
        column(1e6) | {"solid_angle": 75 * u.arcsec**2, "n_e": 3e3 * CM3},
        np.geomspace(0.2, 1e6, 24) * u.GHz,
        ["emission_measure", "solid_angle"],
        FLUX,
        nebula,
    ),
    Case(
        models.SelfAbsorbedSynchrotron,
        {"amplitude": 30 * u.uK, "turnover_frequency": 2 * u.GHz, "index": -0.7},
        RADIO,
        ["amplitude"],
        BRIGHTNESS,
        self_absorbed,
    ),
]
