import numpy as np
import pytest
from scipy.integrate import quad, quad_vec
from support import ROOT, assert_close, log_uniform, read_csv

from brpack_astropy import theory
from brpack_astropy._core.constants import ALPHA
from brpack_astropy.tables._recombination import gaunt_at
from brpack_astropy.theory._recombination.bound_free import bound_free_gaunt
from brpack_astropy.theory._recombination.helium import helium_over_hydrogen
from brpack_astropy.theory._recombination.shells import log_shell_sum
from brpack_astropy.theory._recombination.two_photon import photon_spectrum


def test_gaunt_factors_of_the_reference():
    n, energy, g = read_csv(ROOT / "data/gaunt_bound_free.csv")
    assert_close(bound_free_gaunt(n, 1 / energy), g, 1e-10)
    assert_close(bound_free_gaunt(np.array(1), np.array(1.0)), 0.79730, 1e-5)


def test_the_polynomials_at_fresh_points():
    rng = np.random.default_rng(5)
    n = np.ceil(log_uniform(rng, 0.5, 2000, 2000))
    y = 10 ** (-12 * rng.random(n.size) ** 3)
    assert_close(gaunt_at(1 / (y * n**2))(1 / n**2), bound_free_gaunt(n, y), 1e-6)


def test_the_polynomials_join_seatons_series():
    w, y = np.geomspace(1e-30, 1e-6, 30)[:, None], np.linspace(0, 1, 5)
    second = 0.0496 * w ** (2 / 3) * (1 - 2 * y / 3 + 2 * y**2 / 3)
    seaton = 1 + 0.1728 * np.cbrt(w) * (1 - 2 * y) - second
    assert_close(gaunt_at(w)(y * w), seaton, 1e-6)


@pytest.mark.parametrize("w", [0.01, 0.5, 3, 100])
def test_the_series_limit_is_the_tip_of_sommerfelds_spectrum(w):
    eta = 1 / np.sqrt(w)
    p1 = ALPHA / np.sqrt(eta**2 - ALPHA**2)  # eta = alpha gamma / p
    tip = theory.electron_gaunt(p1, 1.0, 1, method="nr")
    assert_close(gaunt_at(np.float64(w))(0.0), tip, 1e-6)


def test_the_sum_equals_one_that_takes_every_shell():
    rng = np.random.default_rng(6)
    w = log_uniform(rng, 1e-4, 1e3, 300)
    gamma2 = log_uniform(rng, 1e-4, 300, 300) / w
    n = np.ceil(w**-0.5) + np.arange(20000)[:, None]
    terms = 2 * gamma2 / n**3 * np.exp(gamma2 * (1 / n**2 - w)) * gaunt_at(w)(1 / n**2)
    rest = terms[-1] * n[-1] ** 3 / 2 / (n[-1] + 0.5) ** 2
    is_settled = gamma2 / n[-1] ** 2 < 1e-3
    assert is_settled.mean() > 0.95
    ours = np.exp(log_shell_sum(w, gamma2, gaunt_at(w)))
    assert_close(ours[is_settled], (terms.sum(axis=0) + rest)[is_settled], 1e-6)


def test_two_photons_have_the_spectrum_and_the_rate_of_the_reference():
    y, spectrum = read_csv(ROOT / "data/two_photon_shape.csv")
    assert_close(photon_spectrum(y), spectrum, 1e-6)
    assert_close(photon_spectrum(1 - y), spectrum, 1e-6)
    assert_close(quad(photon_spectrum, 0, 1)[0] / 2, 8.2293522, 1e-6)


# Helium's terms: n, the weight (2S + 1)(2L + 1), and the excitation energy in eV.
HELIUM_TERMS = [
    (1, 1, 0.0),
    *[(2, 3, 19.820), (2, 1, 20.616), (2, 9, 20.964), (2, 3, 21.218)],
    *[(3, 3, 22.718), (3, 1, 22.920), (3, 9, 23.007), (3, 3, 23.087), (3, 20, 23.074)],
]


@pytest.mark.parametrize("lowest", [1, 2])
@pytest.mark.parametrize("gamma2", [3, 16])
def test_the_rough_spectrum_of_helium_is_kramers_sum_over_its_terms(gamma2, lowest):
    w = np.array([0.05, 0.115, 0.12, 0.13, 0.2, 0.26, 0.28, 0.3, 0.5, 1.2, 2.0])

    def onto(n):
        return (w > n**-2) * 2 / n**3 * np.exp(gamma2 * (n**-2 - w))

    upper, _ = quad_vec(lambda n: 2 / n**3 * np.exp(gamma2 / n**2), 3.5, np.inf)
    upper = upper * np.exp(-gamma2 * w)
    hydrogen = sum(onto(n) for n in range(lowest, 4))
    helium = sum(
        weight / (4 * n**2) * onto(np.sqrt(13.604 / (24.587 - energy)))
        for n, weight, energy in HELIUM_TERMS
        if n >= lowest
    )
    expected = (upper + helium) / (upper + hydrogen)
    assert_close(helium_over_hydrogen(w, gamma2, lowest), expected, 5e-3)
