import re

import mpmath
import numpy as np
import pytest
from astropy import units as u
from support import ROOT, assert_close

from brpack_astropy import theory
from brpack_astropy.theory import dirac_gaunt
from brpack_astropy.theory._collision import Collision
from brpack_astropy.theory._dirac import gaunt as module
from brpack_astropy.theory._dirac import integrals, multipoles
from brpack_astropy.theory._dirac.multipoles import partial_wave_sum
from brpack_astropy.theory._dirac.waves import PartialWaves


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def closed_form(kinetic, strength, kappa, r):
    """Return (P, Q) from the confluent hypergeometric function."""
    with mpmath.workdps(50):
        t, a = mpmath.mpf(kinetic), mpmath.mpf(strength)
        p, s = mpmath.sqrt(t * (t + 2)), mpmath.sqrt(kappa**2 - a**2)
        eta = a * (1 + t) / p
        z = s + 1j * eta
        X = (
            mpmath.exp(mpmath.pi * eta / 2 - 1j * p * r)
            * abs(mpmath.gamma(z))
            * (2 * p * r) ** s
            / (mpmath.sqrt(mpmath.pi * p) * mpmath.gamma(2 * s + 1))
            * mpmath.sqrt(-(kappa - 1j * a / p) / z)
            * z
            * mpmath.hyp1f1(z + 1, 2 * s + 1, 2j * p * r)
        )
        return np.array([mpmath.sqrt(t + 2) * X.real, -mpmath.sqrt(t) * X.imag], float)


def test_every_reference_electron():
    path = ROOT / "data" / "dirac_gaunt.csv"
    rows = np.genfromtxt(path, delimiter=",", names=True)
    assert_close(dirac_gaunt(rows["p1"], rows["w"], rows["Z"]), rows["dirac"], 1e-7)


@pytest.mark.parametrize("kinetic", [1e-20, 3e-8, 4e-8, 0.01, 20])
def test_waves_follow_their_closed_form(kinetic):
    waves = PartialWaves(kinetic, 0.26, 40)
    r = waves.turning_point() * np.array([1e-5, 0.1, 2])
    found = waves.regular(r).scaled()
    for i in np.flatnonzero(np.isin(abs(waves.kappa), [1, 2, 40])):
        expected = [closed_form(kinetic, 0.26, int(waves.kappa[i]), x) for x in r]
        sign = np.sign(found[0, i, 0]) * np.sign(expected[0][0])  # a convention
        assert_close(sign * found[:, i].T, expected, 1e-8)


@pytest.mark.parametrize(
    ("p1", "w"), [(0.05, 0.3), (0.5, 0.99), (1, 0.5), (4, 0.95), slow(12, 0.98)]
)
def test_vanishing_charge_gives_bethe_heitler(p1, w):
    once, twice = (
        partial_wave_sum(Collision.from_fraction(p1, w, Z)) for Z in (1e-3, 2e-3)
    )
    without_charge = once**2 / twice  # removes the first order in Z
    assert_close(without_charge, theory.electron_gaunt(p1, w, 1, "born"), 1e-6)


@pytest.mark.parametrize("w", [0.2, 0.7, 1])
def test_slow_electrons_give_sommerfeld(w):
    assert_close(dirac_gaunt(1e-4, w), theory.electron_gaunt(1e-4, w, 1, "nr"), 4e-7)


@pytest.mark.parametrize(("p1", "Z"), [(0.01, 1), (0.3, 7.5), (2, 36)])
def test_the_tip_continues_the_spectrum(p1, Z):
    tip, near, further = dirac_gaunt(p1, [1, 1 - 1e-6, 1 - 2e-6], Z)
    assert_close(tip, 2 * near - further, 1e-8)


@pytest.mark.parametrize(
    ("p1", "w", "Z"),
    [
        (0.0036, 1, 36),
        (0.2, 0.25, 1),
        (1.5, 0.7, 20),
        (5, 1, 36),
        slow(1e-4, 0.0592, 1),
        slow(0.0036, 0.0594, 36),
        slow(1, 0.1607, 1),
        slow(4, 0.6228, 36),
        slow(30, 0.9999, 1),
        slow(30, 1, 36),
    ],
)
def test_refinement_changes_nothing(p1, w, Z, monkeypatch):
    gaunt = dirac_gaunt(p1, w, Z)
    monkeypatch.setattr(multipoles, "_TOLERANCE", 1e-11)
    monkeypatch.setattr(multipoles, "_SPARE_WAVES", 10)
    monkeypatch.setattr(integrals, "_PHASE_PER_PANEL", 4.0)
    monkeypatch.setattr(integrals, "_RAY_DEPTH", 30.0)
    monkeypatch.setattr(integrals, "_FIRST_PANEL", 1e-5)
    refined = dirac_gaunt(p1, w, Z)
    assert gaunt != refined
    assert_close(gaunt, refined, 1e-7)


def test_arguments_broadcast_and_keep_their_gaps():
    p1 = np.ma.array([0.1, np.nan, 1e5], mask=[False, False, True])
    gaunt = dirac_gaunt(p1, 0.9, [[1], [2.5]])
    assert gaunt.mask.tolist() == [[False, False, True]] * 2
    assert np.isnan(gaunt[:, 1]).all()
    assert_close(gaunt[:, 0], [dirac_gaunt(0.1, 0.9, Z) for Z in (1, 2.5)], 1e-12)
    assert dirac_gaunt([], 0.9).shape == (0,)


@pytest.fixture
def computed(monkeypatch):
    """List the collisions that reach the sum, in place of computing them."""
    collisions = []

    def record(collision):
        collisions.append(collision)
        return 1.0

    monkeypatch.setattr(module, "partial_wave_sum", record)
    return collisions


@pytest.mark.parametrize(
    ("p1", "w", "Z", "message"),
    [
        (0.1, [0.9, 0.01, 0.02], 1, "w must be from 0.06.*p1 = 0.1, w = 0.01, Z = 1"),
        ([0.1, 5], 0.5, 1, "w must be from 0.7.*p1 = 5.0, w = 0.5"),
        (0.1, [0.9] * 20000 + [0.01], 1, "w must be from"),
        (1e-3, 0.9, [1, 26], "p1 must be from 1e-4 Z to 30.*Z = 26"),
        ([1, 31], 1, 1, "p1 must be from 1e-4 Z to 30; got 31.0 at index 1"),
        (0, 1, 1, "p1 must be from 1e-4 Z to 30"),
        (0.1, [1, 1.1], 1, "w must be .*at most 1; got 1.1"),
        (0.1, 0.9, [1, 0.5], "Z must be from 1 to 36; got 0.5"),
        (0.1, 0.9, 37, "Z must be from 1 to 36"),
    ],
)
def test_refuses_before_it_computes(p1, w, Z, message, computed):
    with pytest.raises(ValueError, match=message):
        dirac_gaunt(p1, w, Z)
    assert not computed


def test_refuses_units():
    with pytest.raises(TypeError, match="p1 must be a plain number"):
        dirac_gaunt(1 * u.keV, 0.9)


@pytest.mark.parametrize("p1", [0.0036, 0.3, 3, 30])
def test_the_least_fraction_that_it_quotes_is_accepted(p1, computed):
    with pytest.raises(ValueError, match="w must be from") as refusal:
        dirac_gaunt(p1, 0.01, 36)
    least = float(re.search(r"from (\S+)", str(refusal.value))[1])
    dirac_gaunt(p1, least, 36)
    (edge,) = computed
    assert 0.969 < (edge.p2 + edge.omega) / edge.p1 <= 0.97
    with pytest.raises(ValueError, match="w must be from"):
        dirac_gaunt(p1, least - 1e-4, 36)
