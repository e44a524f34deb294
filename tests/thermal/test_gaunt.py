import astropy.units as u
import mpmath
import numpy as np
import pytest
from support import (
    ELECTRON_APPROXIMATIONS,
    METHODS,
    REST_ENERGY,
    assert_close,
    log_uniform,
)

import brpack_astropy as brpack
from brpack_astropy import theory


@pytest.mark.parametrize("theta", [1.7e-10, 1e-5, 0.1, 30])
def test_normalization_against_mpmath(theta):
    with mpmath.workdps(40):
        z = 1 / mpmath.mpf(theta)
        expected = (
            mpmath.sqrt(mpmath.pi / 2 / z) * mpmath.exp(-z) / mpmath.besselk(2, z)
        )
    assert_close(
        brpack.maxwellian_normalization(theta * REST_ENERGY), float(expected), 1e-8
    )


@pytest.mark.parametrize("method", METHODS)
def test_conventions(method):
    omega, theta = np.array([1e-9, 0.5, 40]), 0.3
    standard, relativistic, itoh = (
        brpack.gaunt_factor(
            omega * REST_ENERGY, theta * REST_ENERGY, 2, method=method, convention=c
        )
        for c in ("standard", "relativistic", "itoh")
    )
    boost = (1 + omega) ** 2 + 2 * theta * (1 + omega) + 2 * theta**2
    assert_close(relativistic * boost, standard, 1e-8)
    r = (
        1
        if method in ("kl", "draine")
        else brpack.maxwellian_normalization(theta * REST_ENERGY)
    )
    assert_close(itoh, r * standard, 1e-13)


def test_draine_is_the_published_formula():
    nu9, t4 = np.array([0.1, 30, 1e9]), 0.7
    expected = np.log(np.exp(5.96 - 3**0.5 / np.pi * np.log(2 * nu9 * t4**-1.5)) + np.e)
    assert_close(
        brpack.gaunt_factor(nu9 * u.GHz, 7000 * u.K, 2, method="draine"),
        expected,
        1e-13,
    )


def test_corrected_kramers_is_one_in_the_relativistic_convention():
    options = {"method": "kramers-corrected", "convention": "relativistic"}
    kT = [1e-6, 1, 1e4] * u.keV
    assert_close(brpack.gaunt_factor(1e300 * u.Hz, kT, **options), 1, 1e-12)
    assert_close(brpack.total_gaunt_factor(kT, **options), 1, 1e-6)


@pytest.mark.parametrize("method", ["born", "kl"])
def test_total_against_direct_calculation(method):
    x = np.exp(np.arange(-24, 4, 0.4))
    for theta, Z in [(1e-7, 3), (0.6, 20)]:
        expected = 0.4 * np.sum(
            x * np.exp(-x) * theory.thermal_gaunt(x, theta, Z, method)
        )
        total = brpack.total_gaunt_factor(theta * REST_ENERGY, Z, method=method)
        assert_close(total, expected, 1e-6)


@pytest.mark.parametrize("method", ELECTRON_APPROXIMATIONS)
def test_single_electrons_up_to_the_tip(method):
    rng = np.random.default_rng(4)
    p1 = np.append(log_uniform(rng, 5e-8, 1e3, 10), [5.0000001e-8, 999.99999])[:, None]
    w, Z = np.array([1e-200, 1e-7, 0.3, 0.999, 1]), rng.uniform(1, 36, p1.shape)
    energy = p1**2 / (1 + np.hypot(1, p1)) * REST_ENERGY
    gaunt = brpack.electron_gaunt_factor((w * energy).to(u.J), energy, Z, method=method)
    assert_close(gaunt, theory.electron_gaunt(p1, w, Z, method), 1e-6)


def test_cross_section_is_zero_above_the_kinetic_energy():
    sigma = brpack.cross_section([1, 1 + 1e-12, 1e200, np.nan] * u.keV, 1 * u.keV).value
    assert sigma[0] > 0
    np.testing.assert_array_equal(sigma[1:], [0, 0, np.nan])


def test_cross_section_has_the_non_relativistic_born_value():
    # 16/3 alpha r_e^2 Z^2 / (p1^2 k) ln[(p1 + p2) / (p1 - p2)], as in Heitler's book
    energy, radius = 0.01 * u.eV, 2.8179403205e-13 * u.cm
    p_squared = (2 * energy / REST_ENERGY).to(u.one)
    expected = (
        16 / 3 / 137.035999177 * radius**2 * 9 / (p_squared * 0.75 * energy) * np.log(3)
    )
    assert_close(
        brpack.cross_section(0.75 * energy, energy, 3, method="born"), expected, 1e-6
    )


@pytest.mark.parametrize("method", ["eh", "kl"])
@pytest.mark.parametrize(
    "shapes",
    [
        [(300_000,), ()],
        [(), (300_000,)],
        [(9, 1), (200_000,)],
        [(200_000, 1), (3,)],
        [(400, 1), (1, 500)],
        [(70_000,), (70_000,)],
        [(2, 1, 3), (40_000, 1)],
    ],
)
def test_every_shape_gives_the_same_values(shapes, method):
    rng = np.random.default_rng(5)
    nu = log_uniform(rng, 1e16, 1e22, shapes[0]) * u.Hz
    kelvin = log_uniform(rng, 1e6, 1.779e11 - 1e7, shapes[1]) * u.K
    whole = brpack.gaunt_factor(nu, kelvin, 2, method=method)
    nu, kelvin = np.broadcast_arrays(nu, kelvin, subok=True)
    some = np.unravel_index(rng.integers(whole.size, size=5000), whole.shape)
    pairs = brpack.gaunt_factor(nu[some], kelvin[some], 2, method=method)
    assert_close(whole[some], pairs, 1e-9)
