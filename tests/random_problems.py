"""Random spectra whose chi-squared has several minima.

Each family takes ``draw(low, high)``, which gives log-uniform numbers, and ``turn()``,
which gives frequencies for a feature. It returns a model, for a truth or for a start.
"""

import astropy.units as u
import numpy as np
from fit_problems import HELD, law
from support import EM, log_uniform

from brpack_astropy import models


def column(frequency):
    return 3e6 * EM * frequency.to_value(u.GHz) ** 2.1


def synchrotron(draw, low=0.3, high=3):
    return models.Synchrotron(draw(low, high) * u.Jy, -draw(0.4, 1.3))


def screen(frequency):
    return models.FreeFreeScreen(column(frequency), fixed=HELD)


def core(draw, turn):
    frequency = turn()
    area = 140 * u.arcsec**2 * draw(0.3, 3) * frequency.to_value(u.GHz) ** -2.6
    return models.FreeFreeSource(
        column(frequency), solid_angle=np.minimum(area, 1 * u.sr), fixed=HELD
    )


def wind(draw):
    held = HELD | {"velocity": True, "distance": True}
    return models.FreeFreeWind(draw(2e-4, 2e-3) * u.Msun / u.yr, fixed=held)


def envelope(draw, turn):
    held = HELD | {"distance": True, "density_index": True, "outer_radius": True}
    density = 2e4 * turn().to_value(u.GHz) / u.cm**3
    return models.FreeFreeEnvelope(
        density, draw(3e3, 2e4) * u.au, 3e5 * u.au, fixed=held
    )


def spinning(draw, turn):
    frequency = turn()
    height = draw(0.5, 3) * u.Jy * frequency.to_value(u.GHz) ** -0.4
    return models.SpinningDust(height, frequency, draw(0.3, 0.7))


def patchy(draw, turn):
    return models.FreeFreePatchyScreen(
        column(turn()), index=draw(0.5, 2) - 1, fixed=HELD
    )


def dust(draw):
    return models.ThermalDust(draw(1, 30) * u.Jy, draw(1.3, 2), draw(12, 50) * u.K)


def steep(draw):
    return models.Synchrotron(draw(0.3, 3) * u.Jy, fixed={"index": True})


def thin(draw):
    return models.FreeFreeForeground(draw(0.05, 0.5) * u.Jy, fixed=HELD)


def self_absorbed(draw, turn):
    return models.SelfAbsorbedSynchrotron(draw(0.3, 3) * u.Jy, turn(), -draw(0.4, 1.3))


def nebula(draw, turn):
    return models.NebularContinuum(
        column(turn()), draw(4e3, 2.5e4) * u.K, fixed={"solid_angle": True}
    )


RADIO, TO_INFRARED, OPTICAL = (0.08, 40), (0.4, 3000), (1e5, 1e6)  # GHz
FAMILIES = {
    "screen": (RADIO, lambda d, t: (synchrotron(d) + thin(d)) * screen(t() / 5)),
    "core": (RADIO, lambda d, t: synchrotron(d) + core(d, t)),
    "absorbed core": (
        RADIO,
        lambda d, t: synchrotron(d) + synchrotron(d) * screen(t()),
    ),
    "patchy core": (RADIO, lambda d, t: synchrotron(d) + synchrotron(d) * patchy(d, t)),
    "foreign law": (RADIO, lambda d, t: law(d(0.3, 3), d(0.4, 1.3)) + core(d, t)),
    "colliding winds": (RADIO, lambda d, t: wind(d) + synchrotron(d) * screen(t())),
    "envelope": (RADIO, lambda d, t: synchrotron(d, 0.1, 1) + envelope(d, t)),
    "two cores": (RADIO, lambda d, t: core(d, t) + core(d, t)),
    "core and screen": (
        RADIO,
        lambda d, t: synchrotron(d) * screen(t() / 5) + core(d, t),
    ),
    "spinning dust": (RADIO, lambda d, t: synchrotron(d) + thin(d) + spinning(d, t)),
    "self-absorbed": (RADIO, self_absorbed),
    "self-absorbed core": (RADIO, lambda d, t: synchrotron(d) + self_absorbed(d, t)),
    "optical nebula": (OPTICAL, nebula),
    "whole nebula": ((0.1, 1e6), nebula),
    "two slopes": (RADIO, lambda d, t: synchrotron(d) + thin(d)),
    "lone dust": (TO_INFRARED, lambda d, t: steep(d) + thin(d) + dust(d)),
    "dust": (TO_INFRARED, lambda d, t: synchrotron(d) + thin(d) + dust(d)),
    "cloud": (
        TO_INFRARED,
        lambda d, t: (
            thin(d) + spinning(d, lambda: 8 * t() ** 0.5 * u.GHz**0.5) + dust(d)
        ),
    ),
}


def random_problems(family, points, count, seed=0):
    """Return a start, data for ``count`` spectra, and the true models' chi-squared."""
    rng, (ghz, make) = np.random.default_rng([points, seed]), FAMILIES[family]
    nu = np.geomspace(*ghz, points) * u.GHz

    def draw(low, high):
        return log_uniform(rng, low, high, count)

    truth = make(draw, lambda: draw(0.3, 15) * u.GHz)(nu[:, None])
    error = draw(0.01, 0.1) * (truth + 1e-3 * np.median(truth, axis=0))
    noise = rng.normal(size=truth.shape)
    start = make(
        lambda low, high: draw(low / 3, 3 * high), lambda: draw(1e-3, 1e3) * u.GHz
    )
    return start, (nu, truth + error * noise, error), np.sum(noise**2, axis=0)
