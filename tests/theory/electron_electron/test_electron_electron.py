import re

import astropy.constants as const
import astropy.units as u
import mpmath
import numpy as np
import pytest
from support import REST_ENERGY, ROOT, assert_close, external

from brpack_astropy.theory import electron_electron_spectrum as spectrum
from brpack_astropy.theory._electron_electron import spectrum as module
from brpack_astropy.theory._electron_electron.integral import (
    COARSE_BELOW,
    Rule,
    integrate,
)
from brpack_astropy.theory._electron_electron.pair import Pair

ALPHA = 7.2973525643e-3


def slow_limit(w):
    plain = (17 - 3 * w**2 / (2 - w) ** 2) * np.sqrt(1 - w)
    factor = (12 * (2 - w) ** 4 - 7 * w**2 * (2 - w) ** 2 - 3 * w**4) / (2 - w) ** 3
    return 4 / 15 * (plain + factor * np.arccosh(1 / np.sqrt(w)))


def fast_limit(p, w):
    with mpmath.workdps(40):
        p = mpmath.mpf(p)
        E = mpmath.sqrt(1 + p**2)
        omega = w * p**2 / E
        kept = (E - omega) / E
        logarithm = mpmath.log(4 * E**3 * kept / omega) - 0.5
        return float(8 * kept * (1 / kept + kept - 2 / 3) * logarithm)


def test_every_reference_spectrum():
    rows = np.genfromtxt(ROOT / "data/ee_collision.csv", delimiter=",", names=True)
    assert_close(spectrum(rows["p"], rows["w"], coulomb=False), rows["born"], 2e-5)


def test_cross_sections_of_haug():
    """Haug (1975), for electrons of 100 keV: five digits, in barn / keV."""
    text = external("published/haug1975_ee.txt").read_text()
    rows = re.findall(r"= *(\S+) keV: CS = (\S+) b/keV +CSC = (\S+)", text)
    keV, born, elwert = np.array(rows, dtype=float)[::5].T
    E = 1 + 100 / REST_ENERGY.value
    p, w = np.sqrt(E**2 - 1), keV / REST_ENERGY.value * E / (E**2 - 1)
    unit = ALPHA * 3 / (8 * np.pi) * const.sigma_T.to_value(u.barn) / keV
    assert keV.max() == 180
    assert_close(unit * spectrum(p, w, coulomb=False), born, 1e-4)
    assert_close(unit * spectrum(p, w), elwert, 1e-4)


@pytest.mark.parametrize("p", [5e-8, 2e-3, 4e-3])
def test_slow_limit(p):
    w = np.array([5e-324, 1e-30, 1e-5, 0.3, 0.9, 1 - 1e-6])
    assert_close(spectrum(p, w, coulomb=False), slow_limit(w), 3e-5)


@pytest.mark.parametrize(
    ("p", "w"),
    [(290, 1e-300), (290, 1e-6), (400, 0.5), (3e4, 1 - 9e-5), (1e3, 0.1), (1e308, 0.9)],
)
def test_fast_limit(p, w):
    assert_close(spectrum(p, w, coulomb=False), fast_limit(p, w), 4e-5)


@pytest.mark.parametrize(
    ("p", "w"), [(0.11, 1e-10), (60, 1e-9), (7, 0.2), (3e4, 1 - 1e-8), (2, 1 - 1e-15)]
)
def test_twice_the_nodes_and_no_continuation_give_the_same(p, w):
    converged = integrate(Pair.from_fraction(p, w), Rule(40, 100, 32, 18))
    assert_close(spectrum(p, w, coulomb=False), converged, 1e-5)


def with_final_momentum(w):
    return lambda p_f: (p_f / np.sqrt(1 - w), w)


@pytest.mark.parametrize(
    ("path", "switch"),
    [
        *[(lambda p: (p, 0.9), p) for p in module._SLOW],
        *[(with_final_momentum(0.9), p_f) for p_f in module._FAST],
        (with_final_momentum(0.3), COARSE_BELOW),
        (lambda w: (3.0, w), np.exp(module._LOG_SOFTEST)),
        (lambda p: (p, 1 - (2 / p) ** 2), module._FASTEST),
    ],
)
def test_value_and_slope_are_continuous_across_every_switch(path, switch):
    step = 0.005
    p, w = path(switch * np.exp(step * np.array([-1.5, -0.5, 0.5, 1.5, 2.5])))
    # A step of 1e-7, or a kink of 1e-4, would show in the fourth difference.
    assert abs(np.diff(np.log(spectrum(p, w)), 4)) < 3e-7


@pytest.mark.parametrize(
    ("p", "w"), [(5e-8, 1e-5), (1e-5, 0.01), (0.02, 0.9), (1e3, 0.5)]
)
def test_repulsion_is_the_elwert_factor(p, w):
    with mpmath.workdps(40):
        a, a_f = (
            ALPHA * (1 + 2 * square) / (2 * mpmath.sqrt(square * (1 + square)))
            for square in (mpmath.mpf(p) ** 2, p**2 * (1 - mpmath.mpf(w)))
        )
        tau = 2 * mpmath.pi
        expected = float(a_f / a * mpmath.expm1(tau * a) / mpmath.expm1(tau * a_f))
    assert_close(spectrum(p, w) / spectrum(p, w, coulomb=False), expected, 1e-9)


@pytest.mark.parametrize("coulomb", [True, False])
def test_nothing_is_radiated_at_the_tip(coulomb):
    assert list(spectrum([5e-8, 0.1, 1e5, 1e308], 1, coulomb)) == [0, 0, 0, 0]


def test_broadcasting_nan_masks_and_empty_input():
    p = np.ma.array([[1e-4], [0.05], [-1.0]], mask=[[False], [False], [True]])
    result = spectrum(p, [0.5, np.nan])
    assert result.mask.tolist() == [[False, False], [False, False], [True, True]]
    assert np.isnan(result[:2, 1]).all()
    assert list(result[:2, 0]) == [spectrum(1e-4, 0.5), spectrum(0.05, 0.5)]
    assert spectrum([], 0.5).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((0, 0.5), ValueError, "p must be finite and at least 5e-8; got 0.0"),
        ((np.inf, 0.5), ValueError, "p must be finite"),
        ((1, [0.5, 0]), ValueError, "w must be above 0 .* at index 1"),
        ((1, 1.1), ValueError, "w must be above 0 and at most 1"),
        ((1 * u.keV, 0.5), TypeError, "p must be a plain number"),
        ((1, 0.5, "no"), TypeError, "coulomb must be True or False"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        spectrum(*arguments)
