"""The soft-photon limit of Dirac less Elwert-Haug."""

import mpmath
import numpy as np
import pytest
from support import assert_close

from brpack_astropy import theory
from brpack_astropy._core.constants import ALPHA
from brpack_astropy.theory._electron_ion.dirac_difference import mott


@pytest.mark.parametrize("beta", [0.1, 0.99])
def test_a_small_charge_scatters_as_mckinley_and_feshbach_found(beta):
    s, a = np.array([0.02, 0.3, 0.9]), 1e-7
    expected = np.pi * a * beta * s * (1 - s)
    assert_close(mott.excess_over_born(s, beta, a), expected, 1e-4)


def test_phase_differences_keep_their_digits():
    k, q, a = np.array([1, 7, 5000]), 3.0, 0.01

    def c(r):
        return mpmath.gamma(r - 1j * q) / mpmath.gamma(r + 1 + 1j * q)

    with mpmath.workdps(40):
        rhos = {n: mpmath.sqrt(n * n - mpmath.mpf(a) ** 2) for n in map(int, k)}
        expected = [c(n) - mpmath.expjpi(n - rho) * c(rho) for n, rho in rhos.items()]
    assert_close(mott._phase_differences(k, q, a), np.array(expected, complex), 1e-9)


@pytest.mark.parametrize(
    ("p", "Z", "expected"),
    [(0.2, 1, 1.3479e-3), (0.2, 26, 0.04574), (1, 26, 0.2777), (3, 1, 0.04142)],
)
def test_values_of_a_separate_implementation(p, Z, expected):
    assert_close(mott.soft_difference(p, Z), expected, 2e-4)


def test_the_partial_waves_run_into_the_limit():
    p1, Z, w = 0.5, 4, np.array([0.25, 0.35, 0.45, 0.55])
    difference = theory.dirac_gaunt(p1, w, Z) - theory.electron_gaunt(p1, w, Z)
    at_zero = np.polyfit(w, difference, 3)[-1]
    assert_close(mott.soft_difference(p1, Z), at_zero, 5e-3)


@pytest.mark.parametrize("Z", [1, 36])
def test_a_fast_electron_sees_only_small_angles(Z):
    def radiation_over_square(y):  # W dxi / xi^2, with xi = sinh(y)
        W = 2 / mpmath.pi * (2 * y * mpmath.coth(2 * y) - 1)
        return W * mpmath.cosh(y) / mpmath.sinh(y) ** 2

    p, a, gamma = 1e5, ALPHA * Z, mpmath.gamma
    phase = gamma(1 - 1j * a) * gamma(0.5 + 1j * a)
    slope = mpmath.pi * a * (phase / phase.conjugate()).real
    integral = mpmath.quad(radiation_over_square, [0, 2, 40], method="gauss-legendre")
    expected = float(3 * mpmath.sqrt(3) / 8 * slope * p * integral)
    assert_close(mott.soft_difference(p, Z), expected, 1e-3)


@pytest.mark.parametrize(("p", "Z"), [(0.0036, 36), (0.01, 1), (300, 20)])
def test_refinement_changes_little(p, Z, monkeypatch):
    rough = mott.soft_difference(p, Z)
    monkeypatch.setattr(mott, "_TERMS", 15000)
    monkeypatch.setattr(mott, "_PHASE_PER_PANEL", 5.0)
    refined = mott.soft_difference(p, Z)
    assert rough != refined
    assert_close(rough, refined, 1.5e-3)
