"""Comparing the packaged tables with direct calculation, at fresh random points."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .. import theory
from .._core.arrays import Array
from .._core.constants import ELECTRON_REST_HERTZ, ELECTRON_REST_KELVIN
from .._core.domain import CHARGE, MAX_MOMENTUM, MAX_THETA, MIN_MOMENTUM, MIN_THETA
from ..theory._electron_electron.pair import Pair
from ..theory._electron_electron.spectrum import born_spectrum
from ..theory._electron_ion.methods import METHODS, electron_formula, thermal_method
from ..theory._soft_photons import at_fraction
from . import _electron, _electron_electron, _pair, _thermal

TOLERANCE = 1e-6
PAIR_TOLERANCE = 1e-4  # for electron-electron emission, whose integral is coarser
Comparison = tuple[Array, dict[str, Array]]  # relative errors, and where they are


def _log_uniform(rng: np.random.Generator, low: float, high: float, n: int) -> Array:
    return np.exp(rng.uniform(np.log(low), np.log(high), n))


def _charges(rng: np.random.Generator, n: int) -> Array:
    return np.clip(_log_uniform(rng, CHARGE.low / 1.3, CHARGE.high * 1.3, n), 1, 36)


def _photon_ratios(rng: np.random.Generator, n: int) -> Array:
    """Return values of x = h nu / kT, half of them where spectra are observed."""
    wide, usual = _log_uniform(rng, 1e-40, 1e28, n), _log_uniform(rng, 1e-8, 1e3, n)
    return np.where(rng.random(n) < 0.5, wide, usual)


def compare_electron(name: str, rng: np.random.Generator, n: int) -> Comparison:
    """Compare single electrons: soft photons, the middle, and up to the tip."""
    p1, Z = _log_uniform(rng, MIN_MOMENTUM, MAX_MOMENTUM, n), _charges(rng, n)
    soft, near_tip = _log_uniform(rng, 1e-40, 1, n), 1 - _log_uniform(rng, 1e-18, 1, n)
    w = np.choose(rng.integers(3, size=n), [soft, 1 - rng.random(n), near_tip])
    formula, solvers = electron_formula(name), _electron.solvers(None)
    table = at_fraction(lambda collision: formula(collision, solvers), p1, w, Z)
    return table / theory.electron_gaunt(p1, w, Z, name) - 1, {"p1": p1, "w": w, "Z": Z}


def compare_thermal(name: str, rng: np.random.Generator, n: int) -> Comparison:
    """Compare thermal averages."""
    theta, Z = _log_uniform(rng, MIN_THETA, MAX_THETA, n), _charges(rng, n)
    x = _photon_ratios(rng, n)
    lookup = _thermal.spectral(thermal_method(name), None, emission=False)
    log_frequency = np.log(x * theta * ELECTRON_REST_HERTZ)
    table = np.exp(lookup(log_frequency, np.log(theta * ELECTRON_REST_KELVIN), Z))
    direct = theory.thermal_gaunt(x, theta, Z, name)
    return table / direct - 1, {"x": x, "theta": theta, "Z": Z}


def compare_pair(rng: np.random.Generator, n: int) -> Comparison:
    """Compare the spectrum of two electrons, at energies that a Maxwellian has."""
    t_f = _log_uniform(rng, MIN_THETA / 1e3, MAX_THETA * 30, n)
    k = t_f * _photon_ratios(rng, n)
    direct = born_spectrum(Pair.from_final_state(t_f, k))
    return _pair.spectrum()(t_f, k) / direct - 1, {"t_f": t_f, "k": k}


def compare_pair_rate(rng: np.random.Generator, n: int) -> Comparison:
    """Compare with a new average of the tabulated spectrum, itself checked above.

    An average of the direct spectrum would take a minute for each point.
    """
    theta, x = _log_uniform(rng, MIN_THETA, MAX_THETA, n), _photon_ratios(rng, n)
    table = _electron_electron.log_rate(
        np.log(x * theta * ELECTRON_REST_HERTZ), np.log(theta * ELECTRON_REST_KELVIN)
    )
    average = partial(_pair.averaged, _pair.spectrum())
    direct = list(map(average, np.log(x * theta), np.log(theta)))
    return np.expm1(table - direct), {"x": x, "theta": theta}


def check(points: int, seed: int | None) -> bool:
    """Print the worst error of each table, and say whether all are in tolerance."""
    rng = np.random.default_rng(seed)
    passed = True
    for kind, name, compare, count, tolerance in _comparisons(points):
        with np.errstate(all="ignore"):
            errors, where = compare(rng, count)
        worst = np.argmax(np.abs(errors))
        passed &= bool(abs(errors[worst]) <= tolerance)
        place = ", ".join(f"{key} = {at[worst]:.6g}" for key, at in where.items())
        print(
            f"{kind:8} {name:12} {count:6} points, "
            f"worst error {abs(errors[worst]):.1e} at {place}",
            flush=True,
        )
    verdict = "All" if passed else "NOT all"
    print(f"{verdict} within {TOLERANCE:g}, or {PAIR_TOLERANCE:g} for e-e.")
    return passed


def _comparisons(
    points: int,
) -> Iterator[tuple[str, str, Callable[..., Comparison], int, float]]:
    """Yield the labels, comparison, number of points and tolerance of each table."""
    for name, method in METHODS.items():
        if method.seconds > 0:
            compare = partial(compare_electron, name)
            yield "electron", name, compare, 20 * points, TOLERANCE
        if method.log_thermal is None:
            yield "thermal", name, partial(compare_thermal, name), points, TOLERANCE
    yield "pair", "e-e", compare_pair, points, PAIR_TOLERANCE
    yield "thermal", "e-e", compare_pair_rate, points, PAIR_TOLERANCE
