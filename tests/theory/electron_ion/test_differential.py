import numpy as np
import pytest
from support import assert_close

from brpack_astropy import theory
from brpack_astropy.theory._electron_ion import differential


@pytest.mark.parametrize("method", ["eh", "born"])
@pytest.mark.parametrize(
    ("p1", "w", "Z", "order"),
    [
        (0.5, 0.8, 2, 32),
        (1, 0.9, 30, 32),
        (0.02, 0.7, 10, 32),
        (2, 0.6, 1, 64),
        (0.3, 1, 5, 12),
    ],
)
def test_the_triple_integral_equals_the_single_one(p1, w, Z, order, method):
    roots, weights = np.polynomial.legendre.leggauss(order)
    angle, weights = (roots + 1) * np.pi / 2, weights * np.pi / 2
    mu, polar = np.cos(angle), weights * np.sin(angle)
    values = theory.differential_gaunt(
        p1, w, mu[:, None, None], mu[:, None], angle, Z, method
    )
    integral = 2 * np.einsum("ijk,i,j,k", values, polar, polar, weights)
    assert_close(integral, theory.electron_gaunt(p1, w, Z, method), 1e-8)


def test_float64_is_used_only_where_it_is_accurate(monkeypatch):
    rng = np.random.default_rng(1)
    p1, w = 10 ** rng.uniform(-5, 3, 300), 10 ** rng.uniform(-12, 0, 300)
    w[::2] = 1 - w[::2]
    mu1, spread = rng.uniform(-0.9, 1, 300), 10 ** rng.uniform(-10, -1, 300)
    point = p1, w, mu1, mu1 - spread, 30 * spread, 6
    mixed = theory.differential_gaunt(*point)
    monkeypatch.setattr(differential, "_TOLERATED_LOSS", 0.0)
    assert_close(mixed, theory.differential_gaunt(*point), 1e-9)


def test_soft_photons_follow_the_classical_current():
    # J -> 4 gamma^2 |chi1 / kappa1 - chi2 / kappa2|^2 (1 - q^2 / 4 gamma^2)
    p, mu1, mu2, phi = 0.8, 0.3, -0.2, 1.1
    gamma, sin1, sin2 = np.hypot(1, p), np.sqrt(1 - mu1**2), np.sqrt(1 - mu2**2)
    q2 = 2 * p**2 * (1 - mu1 * mu2 - sin1 * sin2 * np.cos(phi))
    current = p * sin1 / (gamma - p * mu1) - p * sin2 * np.exp(1j * phi) / (
        gamma - p * mu2
    )
    expected = (
        3
        * 3**0.5
        / (8 * np.pi**2)
        * p**2
        * (gamma**2 - q2 / 4)
        * abs(current) ** 2
        / q2**2
    )
    assert_close(
        theory.differential_gaunt(p, 1e-30, mu1, mu2, phi, 1, "born"), expected, 1e-12
    )


def test_bad_input():
    with pytest.raises(ValueError, match="mu2 must be from -1 to 1"):
        theory.differential_gaunt(1, 0.5, 0, 1.5, 0)
    with pytest.raises(ValueError, match="'eh', 'born'"):
        theory.differential_gaunt(1, 0.5, 0, 0, 0, method="nr")
