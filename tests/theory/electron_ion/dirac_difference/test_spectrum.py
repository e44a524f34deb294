"""Dirac less Elwert-Haug where it is interpolated, against further partial waves."""

import numpy as np
import pytest
from support import assert_close

from brpack_astropy.theory._collision import Collision
from brpack_astropy.theory._dirac.reach import in_reach, least_fraction
from brpack_astropy.theory._electron_ion.dirac_difference import scaling, spectrum
from brpack_astropy.theory._electron_ion.dirac_difference.anywhere import (
    dirac_difference,
    soft_dirac_difference,
)
from brpack_astropy.theory._electron_ion.dirac_difference.spectrum import (
    summed_difference,
)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def collisions(p1, w, Z):
    arrays = np.broadcast_arrays(p1, np.atleast_1d(w), Z)
    return Collision.from_fraction(*arrays).off_tip()


@pytest.mark.parametrize("p1", [1e-3, 0.3, 20])
def test_hardness_is_inverted(p1):
    hardness = np.array([1e-3, 0.4, 0.9, 1])
    collision = scaling.at_hardness(p1, hardness, 7)
    assert_close(scaling.hardness(collision), hardness, 1e-8)
    assert_close(collision.p1, p1, 1e-13)


def test_a_slow_electron_joins_its_classical_equivalent():
    p1, w = scaling.slowest(9), np.array([1e-9, 0.3, 1])
    similar = scaling.classical_equivalent(collisions(p1 * (1 - 1e-9), w, 9))
    assert_close(similar.fraction, w, 1e-8)
    assert_close(similar.p1, p1, 1e-13)


@pytest.mark.parametrize(
    ("p1", "Z"), [(0.05, 12), slow(2e-4, 30), slow(1, 1), slow(40, 8)]
)
def test_the_spectrum_ends_in_the_mott_limit(p1, Z):
    softest = dirac_difference(collisions(p1, 1e-25, Z))
    assert_close(softest, soft_dirac_difference(p1, Z), 1e-8)


def test_there_is_no_step_where_the_partial_waves_end():
    w = least_fraction(0.05) * np.array([1 - 1e-9, 1 + 1e-9])
    assert in_reach(0.05, w, 12).tolist() == [False, True]
    assert_close(*dirac_difference(collisions(0.05, w, 12)), 1e-7)


@pytest.mark.parametrize(
    ("p1", "w", "Z", "tolerance"),
    [
        slow(0.05, 0.03, 12, 2e-3),  # too soft
        slow(0.013, 0.03, 36, 2e-3),
        slow(1.2, 0.1, 1, 2e-3),
        slow(0.0015, 0.3, 36, 0.015),  # too slow
        slow(0.0005, 1, 36, 0.025),  # which is 7e-7 of g
        slow(40, 1, 8, 0.01),  # too fast
    ],
)
def test_against_sums_beyond_the_usual_reach(p1, w, Z, tolerance):
    assert not in_reach(p1, w, Z)
    expected = summed_difference(Collision.from_fraction(p1, w, Z).off_tip())
    assert_close(dirac_difference(collisions(p1, w, Z)), expected, tolerance)


@pytest.mark.parametrize("p1", [20, 31, 100, 1e6])
def test_a_tip_that_is_linear_in_inverse_momentum_is_continued_exactly(p1, monkeypatch):
    def scaled(collision):
        assert collision.p1 < 30.001  # the partial waves reach no further
        return 2 - 5 / collision.p1

    monkeypatch.setattr(spectrum, "_scaled", scaled)
    monkeypatch.setattr(spectrum, "_tip", spectrum._tip.__wrapped__)  # not cached
    assert_close(spectrum._tip(p1, 8), 2 - 5 / p1, 1e-12)
