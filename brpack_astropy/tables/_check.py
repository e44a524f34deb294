"""Comparing the packaged tables with direct calculation, at fresh random points."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import theory
from .._core.arrays import Array
from .._core.constants import ELECTRON_REST_HERTZ, ELECTRON_REST_KELVIN
from .._core.domain import CHARGE, MAX_MOMENTUM, MAX_THETA, MIN_MOMENTUM, MIN_THETA
from ..theory._dirac import reach
from ..theory._electron_electron.pair import Pair
from ..theory._electron_electron.spectrum import born_spectrum
from ..theory._electron_ion.methods import METHODS, electron_formula, thermal_method
from ..theory._maxwellian import FINE_RULE
from ..theory._soft_photons import at_fraction
from . import _electron, _electron_electron, _thermal

# These are the relative errors that the manual promises.
TOLERANCE = 1e-6
PAIR_TOLERANCE = 1e-4  # for electron-electron emission, whose integral is coarser
# For one electron, the error of "dirac" may be this share of |g_Dirac - g_EH|, plus the
# floor times g, which matters where that difference passes through zero.
DIRAC_TOLERANCE = 0.01
DIRAC_FLOOR = 2e-5

Comparison = tuple[Array, dict[str, Array]]  # relative errors, and where they are


class _Check(NamedTuple):
    """One line of the report: its labels, and what is compared at how many points."""

    kind: str
    name: str
    compare: Callable[[np.random.Generator, int], Comparison]
    points: int
    tolerance: float


def _log_uniform(rng: np.random.Generator, low: Array, high: float, n: int) -> Array:
    return np.exp(rng.uniform(np.log(low), np.log(high), n))


def _charges(rng: np.random.Generator, n: int) -> Array:
    """Draw from a wider range and clip it, so that some charges lie on its ends."""
    return np.clip(_log_uniform(rng, CHARGE.low / 1.3, CHARGE.high * 1.3, n), 1, 36)


def _photon_ratios(rng: np.random.Generator, n: int) -> Array:
    """Return values of x = h nu / kT, half of them where spectra are observed."""
    wide = _log_uniform(rng, 1e-40, 1e28, n)
    usual = _log_uniform(rng, 1e-8, 1e3, n)
    return np.where(rng.random(n) < 0.5, wide, usual)


def _tabulated(name: str, p1: Array, w: Array, Z: Array) -> Array:
    formula = electron_formula(name)
    solvers = _electron.solvers(None)
    return at_fraction(lambda collision: formula(collision, solvers), p1, w, Z)


def _tabulated_thermal(name: str, x: Array, theta: Array, Z: Array) -> Array:
    lookup = _thermal.spectral(thermal_method(name), None, emission=False)
    log_frequency = np.log(x * theta * ELECTRON_REST_HERTZ)
    return np.exp(lookup(log_frequency, np.log(theta * ELECTRON_REST_KELVIN), Z))


def compare_electron(name: str, rng: np.random.Generator, n: int) -> Comparison:
    """Compare single electrons: soft photons, the middle, and up to the tip."""
    p1 = _log_uniform(rng, MIN_MOMENTUM, MAX_MOMENTUM, n)
    Z = _charges(rng, n)
    soft = _log_uniform(rng, 1e-40, 1, n)
    near_tip = 1 - _log_uniform(rng, 1e-18, 1, n)
    w = np.choose(rng.integers(3, size=n), [soft, 1 - rng.random(n), near_tip])
    table = _tabulated(name, p1, w, Z)
    return table / theory.electron_gaunt(p1, w, Z, name) - 1, {"p1": p1, "w": w, "Z": Z}


def compare_thermal(name: str, rng: np.random.Generator, n: int) -> Comparison:
    """Compare thermal averages."""
    theta = _log_uniform(rng, MIN_THETA, MAX_THETA, n)
    Z = _charges(rng, n)
    x = _photon_ratios(rng, n)
    table = _tabulated_thermal(name, x, theta, Z)
    direct = theory.thermal_gaunt(x, theta, Z, name)
    return table / direct - 1, {"x": x, "theta": theta, "Z": Z}


def compare_dirac_hard(rng: np.random.Generator, n: int) -> Comparison:
    """Compare with the sum over partial waves, in all of its range."""
    Z = _charges(rng, n)
    p1 = _log_uniform(rng, reach.LEAST_MOMENTUM * Z, reach.MOMENTUM.high, n)
    w = 1 - (1 - reach.least_fraction(p1)) * rng.random(n) ** 2
    return _compare_dirac(theory.dirac_gaunt(p1, w, Z), p1, w, Z)


def compare_dirac_soft(rng: np.random.Generator, n: int) -> Comparison:
    """Compare with the limit from Mott scattering."""
    p1 = _log_uniform(rng, 1e-4, MAX_MOMENTUM, n)
    Z = _charges(rng, n)
    w = _log_uniform(rng, 1e-16, 1e-12, n)
    return _compare_dirac(theory.soft_photon_gaunt(p1, w, Z, "dirac"), p1, w, Z)


def compare_dirac_between(rng: np.random.Generator, n: int) -> Comparison:
    """Compare between the soft and the hard range, where `theory` interpolates too."""
    p1 = _log_uniform(rng, 1e-4, MAX_MOMENTUM, n)
    Z = _charges(rng, n)
    w = np.minimum(reach.least_fraction(p1), 1) * rng.random(n)
    return _compare_dirac(theory.electron_gaunt(p1, w, Z, "dirac"), p1, w, Z)


def _compare_dirac(direct: Array, p1: Array, w: Array, Z: Array) -> Comparison:
    """Return errors as a share of the difference from Elwert-Haug, with its floor."""
    difference = np.abs(direct - theory.electron_gaunt(p1, w, Z))
    scale = difference + direct * (DIRAC_FLOOR / DIRAC_TOLERANCE)
    return (_tabulated("dirac", p1, w, Z) - direct) / scale, {"p1": p1, "w": w, "Z": Z}


def compare_dirac_thermal(rng: np.random.Generator, n: int) -> Comparison:
    """Compare with a new average of the tabulated electrons, themselves checked above.

    A direct average would take a minute for each point.
    """
    theta = _log_uniform(rng, MIN_THETA, MAX_THETA, n)
    Z = _charges(rng, n)
    x = _photon_ratios(rng, n)
    average = FINE_RULE.average(_electron.solvers(None).dirac, x * theta, theta, Z)
    table = _tabulated_thermal("dirac", x, theta, Z)
    return table / average - 1, {"x": x, "theta": theta, "Z": Z}


def compare_pair(rng: np.random.Generator, n: int) -> Comparison:
    """Compare the spectrum of two electrons, at energies that a Maxwellian has."""
    t_f = _log_uniform(rng, MIN_THETA / 1e3, MAX_THETA * 30, n)
    k = t_f * _photon_ratios(rng, n)
    direct = born_spectrum(Pair.from_final_state(t_f, k))
    return _electron_electron.pair_spectrum()(t_f, k) / direct - 1, {"t_f": t_f, "k": k}


def compare_pair_rate(rng: np.random.Generator, n: int) -> Comparison:
    """Compare with a new average of the tabulated spectrum, itself checked above.

    An average of the direct spectrum would take a minute for each point.
    """
    theta = _log_uniform(rng, MIN_THETA, MAX_THETA, n)
    x = _photon_ratios(rng, n)
    table = _electron_electron.log_rate(
        np.log(x * theta * ELECTRON_REST_HERTZ), np.log(theta * ELECTRON_REST_KELVIN)
    )
    average = partial(
        _electron_electron.log_thermal_average, _electron_electron.pair_spectrum()
    )
    direct = list(map(average, np.log(x * theta), np.log(theta)))
    return np.expm1(table - direct), {"x": x, "theta": theta}


def check(points: int, seed: int | None) -> bool:
    """Print the worst error of each table, and say whether all are in tolerance."""
    rng = np.random.default_rng(seed)
    passed = True
    for kind, name, compare, count, tolerance in _checks(points):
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
    print(
        f"{verdict} within {TOLERANCE:g}, or {PAIR_TOLERANCE:g} for e-e. For one "
        f"electron, dirac's errors are shares of |dirac - eh| + "
        f"{DIRAC_FLOOR / DIRAC_TOLERANCE:g} g, and may reach {DIRAC_TOLERANCE:g}."
    )
    return passed


def _checks(points: int) -> Iterator[_Check]:
    """Yield the checks of every table."""
    for name, method in METHODS.items():
        if name == "dirac":  # its direct values take from 0.1 s to a minute
            many = math.ceil(points / 3)
            few = points // 30
            yield _Check("hard", name, compare_dirac_hard, many, DIRAC_TOLERANCE)
            yield _Check("soft", name, compare_dirac_soft, many, DIRAC_TOLERANCE)
            if few:
                yield _Check(
                    "between", name, compare_dirac_between, few, DIRAC_TOLERANCE
                )
            yield _Check("thermal", name, compare_dirac_thermal, points, TOLERANCE)
            continue
        if method.seconds > 0:
            compare = partial(compare_electron, name)
            yield _Check("electron", name, compare, 20 * points, TOLERANCE)
        if method.log_thermal is None:
            yield _Check(
                "thermal", name, partial(compare_thermal, name), points, TOLERANCE
            )
    yield _Check("pair", "e-e", compare_pair, points, PAIR_TOLERANCE)
    yield _Check("thermal", "e-e", compare_pair_rate, points, PAIR_TOLERANCE)
