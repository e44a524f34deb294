"""Maps with a turnover or a peak, fitted from one poor start for all pixels.

Each problem is made from a set of terms: this package's models, or the same formulae as
a user would write them, with no bounds and no units on the parameters.
"""

from types import SimpleNamespace

import astropy.units as u
import numpy as np
from astropy.modeling import custom_model
from scipy.special import gammainc, gammaln

from brpack_astropy import models

EM, HELD = u.pc / u.cm**6, {"temperature": True}

OURS = SimpleNamespace(
    law=lambda amplitude, index: models.Synchrotron(amplitude * u.Jy, index),
    screen=lambda column: models.FreeFreeScreen(column * EM, fixed=HELD),
    patchy=lambda column, index: models.FreeFreePatchyScreen(
        column * EM, index=index, fixed=HELD
    ),
    slab=lambda column, kelvin: models.FreeFreeSlab(
        column * EM, kelvin * u.K, output_unit=u.K
    ),
    core=lambda column, area: models.FreeFreeSource(
        column * EM, solid_angle=area * u.arcsec**2, fixed=HELD
    ),
    bump=lambda height, peak, width: models.SpinningDust(
        height * u.Jy, peak * u.GHz, width
    ),
)


def depth(nu, column, kelvin=1e4):
    """Mezger & Henderson 1967, ApJ 147, 471."""
    return 3.28e-7 * (kelvin / 1e4) ** -1.35 * nu.to_value(u.GHz) ** -2.1 * column


@custom_model
def Law(nu, amplitude=1.0, index=-0.8):
    return amplitude * nu.to_value(u.GHz) ** index * u.Jy


@custom_model
def Screen(nu, column=1e3):
    return np.exp(-depth(nu, column))


@custom_model
def Patchy(nu, column=1e3, index=0.0):
    tau, a = depth(nu, column), index + 1
    return np.exp(gammaln(a + 1) - a * np.log(tau)) * gammainc(a, tau)


@custom_model
def Slab(nu, column=1e3, kelvin=1e4):
    return -np.expm1(-depth(nu, column, kelvin)) * kelvin * u.K


@custom_model
def Core(nu, column=1e3, area=100.0):
    opacity = -np.expm1(-depth(nu, column))
    return 7.2214e-3 * nu.to_value(u.GHz) ** 2 * area * opacity * u.Jy


@custom_model
def Bump(nu, height=1.0, peak=25.0, width=0.5):
    distance = np.log(nu.to_value(u.GHz) / peak) / width
    return height * np.exp(-0.5 * distance**2) * u.Jy


USERS = SimpleNamespace(
    law=Law, screen=Screen, patchy=Patchy, slab=Slab, core=Core, bump=Bump
)


def column(ghz):
    """Return the emission measure that turns over at a frequency."""
    return 3e6 * ghz**2.1


def slab(terms, draw):
    truth = terms.slab(column(draw(0.3, 15)), draw(5e3, 1.5e4))
    return [1.5, 5, 8.4, 22, 92], truth, terms.slab(1e3, 1e4)


def law(terms, draw):
    return terms.law(draw(0.3, 3), -draw(0.4, 1.3))


def screen(terms, draw):
    truth = law(terms, draw) * terms.screen(column(draw(0.1, 5)))
    return np.geomspace(0.08, 40, 24), truth, terms.law(1, -0.8) * terms.screen(1e3)


def patchy(terms, draw):
    gas = terms.patchy(column(draw(0.3, 15)), draw(0.5, 2) - 1)
    start = terms.law(1, -0.8) + terms.law(1, -0.8) * terms.patchy(1e3, 0)
    return np.geomspace(0.08, 40, 24), law(terms, draw) + law(terms, draw) * gas, start


def core(terms, draw):
    ghz = draw(0.3, 15)
    truth = law(terms, draw) + terms.core(column(ghz), 140 * draw(0.3, 3) * ghz**-2.6)
    return np.geomspace(0.08, 40, 24), truth, terms.law(1, -0.8) + terms.core(1e3, 100)


def spinning(terms, draw):
    ghz = draw(8, 50)
    truth = law(terms, draw) + terms.bump(draw(0.5, 3) * ghz**-0.4, ghz, draw(0.3, 0.7))
    return (
        np.geomspace(0.4, 150, 18),
        truth,
        terms.law(1, -0.8) + terms.bump(1, 25, 0.5),
    )


PROBLEMS = {
    "slab": slab,
    "power law x screen": screen,
    "two laws, patchy screen": patchy,
    "power law + core": core,
    "power law + spinning dust": spinning,
}


def search_problem(name, terms, noise, pixels, seed=0):
    """Return the arguments of `fit`, and the chi-squared of each pixel's true model."""
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), pixels))

    ghz, truth, start = PROBLEMS[name](terms, draw)
    nu = ghz * u.GHz
    clean = truth(nu[:, None])
    error = noise * (clean + 1e-3 * np.median(clean, axis=0))
    pulls = rng.normal(size=clean.shape)
    return (start, nu, clean + error * pulls, error), np.sum(pulls**2, axis=0)
