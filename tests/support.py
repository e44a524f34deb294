"""Paths, units and comparisons that many tests use."""

import os
import subprocess
import sys
from pathlib import Path

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
EM = u.pc / u.cm**6
CM3 = u.cm**-3
REST_ENERGY = (const.m_e * const.c**2).to(u.keV)
# theory computes these quickly and to many digits, which it cannot do for "dirac".
ELECTRON_APPROXIMATIONS = [
    "eh",
    "nr",
    "nr-corrected",
    "kl",
    "bh",
    "born",
    "kramers",
    "kramers-corrected",
]
APPROXIMATIONS = [*ELECTRON_APPROXIMATIONS, "draine"]
ELECTRON_METHODS = [*ELECTRON_APPROXIMATIONS, "dirac"]
METHODS = [*APPROXIMATIONS, "dirac"]


def external(path):
    """Return a file of other people's data, which the project does not hold."""
    folder = Path(os.environ.get("BRPACK_EXTERNAL_DATA", ROOT.parent / "shared"))
    if not (folder / path).exists():
        pytest.skip(f"{path} is not ours to distribute: see CONTRIBUTING.md")
    return folder / path


def assert_close(actual, expected, rtol):
    """Compare in the unit of the expected value, with no absolute tolerance."""
    if isinstance(expected, u.Quantity):
        actual, expected = actual.to_value(expected.unit), expected.value
    elif isinstance(actual, u.Quantity):
        actual = actual.to_value(u.one)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=0, equal_nan=False)


def log_uniform(rng, low, high, size):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def planck(frequency, temperature):
    nu = frequency.to(u.Hz, u.spectral())
    x = (const.h * nu / (const.k_B * temperature)).to_value(u.one)
    return 2 * const.h * nu**3 / const.c**2 / np.expm1(x) / u.sr


def run_python(code):
    """Run code in a new interpreter, and return what it prints."""
    command = [sys.executable, "-W", "error", "-c", code]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def log_likelihood(model, x, y, values):
    """Score a source against data with 1% errors; here, for workers to import it."""
    model.emission_measure.value, model.solid_angle.value = values
    return -0.5 * np.sum((100 * (model(x) / y - 1).to_value(u.one)) ** 2)


def named_kelvins():
    """Return units like PySM's and Cosmoglobe's, by name. They are not enabled."""
    units = {}
    for name in ("K_RJ", "K_CMB"):
        u.def_unit(name, prefixes=True, namespace=units)
    return units


def read_csv(path):
    """Return the columns of a file of numbers, whose header is commented out."""
    return np.loadtxt(path, delimiter=",", unpack=True)
