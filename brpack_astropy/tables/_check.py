"""Comparing the packaged tables with direct calculation, at fresh random points."""

import numpy as np

from .. import theory
from .._core.arrays import Array
from .._core.constants import ELECTRON_REST_HERTZ, ELECTRON_REST_KELVIN
from .._core.domain import CHARGE, MAX_MOMENTUM, MAX_THETA, MIN_MOMENTUM, MIN_THETA
from ..theory._methods import METHODS, electron_formula, thermal_method
from ..theory._soft import at_fraction
from . import _electron, _thermal

TOLERANCE = 1e-6
Comparison = tuple[Array, dict[str, Array]]  # relative errors, and where they are


def _log_uniform(rng: np.random.Generator, low: float, high: float, n: int) -> Array:
    return np.exp(rng.uniform(np.log(low), np.log(high), n))


def _charges(rng: np.random.Generator, n: int) -> Array:
    return np.clip(_log_uniform(rng, CHARGE.low / 1.3, CHARGE.high * 1.3, n), 1, 36)


def compare_electron(name: str, rng: np.random.Generator, n: int) -> Comparison:
    """Compare single electrons: soft photons, the middle, and up to the tip."""
    p1, Z = _log_uniform(rng, MIN_MOMENTUM, MAX_MOMENTUM, n), _charges(rng, n)
    soft, near_tip = _log_uniform(rng, 1e-40, 1, n), 1 - _log_uniform(rng, 1e-18, 1, n)
    w = np.choose(rng.integers(3, size=n), [soft, 1 - rng.random(n), near_tip])
    formula, solvers = electron_formula(name), _electron.solvers(None)
    table = at_fraction(lambda collision: formula(collision, solvers), p1, w, Z)
    return table / theory.electron_gaunt(p1, w, Z, name) - 1, {"p1": p1, "w": w, "Z": Z}


def compare_thermal(name: str, rng: np.random.Generator, n: int) -> Comparison:
    """Compare thermal averages, half of them where spectra are observed."""
    theta, Z = _log_uniform(rng, MIN_THETA, MAX_THETA, n), _charges(rng, n)
    wide, usual = _log_uniform(rng, 1e-40, 1e28, n), _log_uniform(rng, 1e-8, 1e3, n)
    x = np.where(rng.random(n) < 0.5, wide, usual)
    lookup = _thermal.spectral(thermal_method(name), None, emission=False)
    log_frequency = np.log(x * theta * ELECTRON_REST_HERTZ)
    table = np.exp(lookup(log_frequency, np.log(theta * ELECTRON_REST_KELVIN), Z))
    direct = theory.thermal_gaunt(x, theta, Z, name)
    return table / direct - 1, {"x": x, "theta": theta, "Z": Z}


def check(points: int, seed: int | None) -> bool:
    """Print the worst error of each table, and say whether all are in tolerance."""
    rng = np.random.default_rng(seed)
    passed = True
    for name, method in METHODS.items():
        for kind, compare, count, is_tabulated in (
            ("electron", compare_electron, 20 * points, method.seconds > 0),
            ("thermal", compare_thermal, points, method.log_thermal is None),
        ):
            if not is_tabulated:
                continue
            with np.errstate(all="ignore"):
                errors, where = compare(name, rng, count)
            worst = np.argmax(np.abs(errors))
            passed &= bool(abs(errors[worst]) <= TOLERANCE)
            place = ", ".join(f"{key} = {at[worst]:.6g}" for key, at in where.items())
            print(
                f"{kind:8} {name:12} {count:6} points, "
                f"worst error {abs(errors[worst]):.1e} at {place}",
                flush=True,
            )
    print(f"{'All' if passed else 'NOT all'} within {TOLERANCE:g}.")
    return passed
