"""Every model, with the plain functions that it must equal. A new one needs a case."""

from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u
import numpy as np
from support import CM3, EM

import brpack_astropy as brpack
from brpack_astropy import models

CGS = u.erg / (u.s * u.cm**2 * u.Hz)
RADIO = np.geomspace(0.1, 50, 24) * u.GHz
X_RAYS = np.geomspace(0.5, 20, 24) * u.keV
BRIGHTNESS = [u.MJy / u.sr, u.mK, CGS / u.sr, u.erg / (u.s * u.cm**2 * u.AA * u.sr)]


class Case(NamedTuple):
    cls: type
    parameters: dict
    x: u.Quantity
    free: list
    units: list
    function: Callable  # of x, the parameters and the options

    def make(self, **changes):
        model = self.cls(**self.parameters | changes)
        for name in set(model.param_names) - set(self.free):
            getattr(model, name).fixed = not getattr(model, name).tied
        return model

    def far_start(self):
        factors = zip(self.free, (0.2, 3), strict=False)
        return self.make(**{name: self.parameters[name] * f for name, f in factors})


def foreground(x, amplitude, temperature, reference_frequency, **options):
    j, j0 = (
        brpack.emissivity(nu, temperature, 1 * CM3, **options)
        for nu in (x, reference_frequency)
    )
    return amplitude * j / j0 * (reference_frequency / x.to(u.GHz, u.spectral())) ** 2


def cluster(x, norm, temperature, redshift, ions="primordial", method="eh"):
    n_i = sum(brpack.ion_preset(ions).values()) * CM3
    energy = x.to(u.keV, u.spectral()) * (1 + redshift)
    rate = brpack.photon_production_rate(
        energy, temperature, 1 * CM3, n_i, ions=ions, method=method
    )
    return 1e14 * norm * rate * u.cm * u.ph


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
        [u.Jy, u.mJy, u.W / (u.m**2 * u.Hz), u.erg / (u.s * u.cm**2)],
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
]
