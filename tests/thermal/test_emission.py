import astropy.constants as const
import astropy.units as u
import mpmath
import numpy as np
import pytest
from support import CM3, EM, METHODS, assert_close, log_uniform, planck

import brpack_astropy as brpack

J = u.erg / (u.s * u.cm**3 * u.Hz * u.sr)


@pytest.mark.parametrize(
    ("nu", "kelvin", "gaunt", "r", "j", "alpha"),
    [
        (1e9, 1e4, 5.9622669, 0.999996838, 3.2460509e-40, 1.0565365e-25),
        (1e18, 1e8, 1.2034498, 0.969131916, 3.9294318e-43, 1.6414666e-50),
    ],
)
def test_absolute_values(nu, kelvin, gaunt, r, j, alpha):
    # From the separate implementation that made the values in data/.
    point = nu * u.Hz, kelvin * u.K
    assert_close(brpack.gaunt_factor(*point), gaunt, 1e-7)
    assert_close(brpack.maxwellian_normalization(point[1]), r, 1e-9)
    assert_close(brpack.emissivity(*point, 1 * CM3), j * J, 1e-7)
    assert_close(brpack.absorption_coefficient(*point, 1 * CM3), alpha / u.cm, 1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_emissivity_is_the_textbook_formula(method):
    nu, kT, Z = [1e10, 3e18] * u.Hz, 30 * u.keV, 3
    e, m, c = const.e.gauss, const.m_e, const.c
    kramers = 32 * np.pi * e**6 / (3 * m * c**3) * np.sqrt(2 * np.pi / (3 * m * kT))
    gaunt = brpack.gaunt_factor(nu, kT, Z, method=method, convention="itoh")
    expected = kramers * Z**2 * 10 * CM3**2 * np.exp(-const.h * nu / kT) * gaunt
    j = brpack.emissivity(nu, kT, 2 * CM3, 5 * CM3, Z=Z, method=method)
    assert_close(j * 4 * np.pi * u.sr, expected, 3e-7)


def test_photon_rate_is_emissivity_per_photon():
    arguments = [0.1, 10] * u.keV, 5 * u.keV, 1e-3 * CM3
    expected = (
        4 * np.pi * u.sr * brpack.emissivity(*arguments) / (const.h * arguments[0])
    )
    assert_close(brpack.photon_production_rate(*arguments), expected, 1e-13)


@pytest.mark.parametrize("method", ["eh", "dirac", "draine"])
@pytest.mark.parametrize(
    "ions", ["primordial", "solar", "hii", {2.5: 3, 30: 0.1, 4: 0}]
)
def test_a_mixture_is_the_sum_of_its_ions(ions, method):
    numbers = brpack.ion_preset(ions) if isinstance(ions, str) else ions
    charges, n_i = np.array(list(numbers.items())).T
    point = np.geomspace(1e8, 1e18, 7)[:, None] * u.Hz, 3e6 * u.K, charges @ n_i * CM3
    each = brpack.emissivity(*point, n_i * CM3, Z=charges, method=method)
    expected = each.sum(axis=1, keepdims=True)
    assert_close(brpack.emissivity(*point, ions=ions, method=method), expected, 1e-7)
    doubled = brpack.emissivity(*point, 2 * n_i.sum() * CM3, ions=ions, method=method)
    assert_close(doubled, 2 * expected, 1e-7)


@pytest.mark.usefixtures("any_physics")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ions", [{1: 1}, {26: 1}, "solar"])
def test_cooling_is_the_integral_of_emissivity(ions, method):
    kelvin = np.geomspace(1, 1.7e11, 14) * u.K
    nu = np.exp(np.arange(-25, 4.5, 0.23))[:, None] * (const.k_B * kelvin / const.h)
    j = brpack.emissivity(nu, kelvin, 2 * CM3, ions=ions, method=method)
    expected = 4 * np.pi * u.sr * 0.23 * (j * nu).sum(axis=0)
    assert_close(
        brpack.cooling_rate(kelvin, 2 * CM3, ions=ions, method=method), expected, 1e-6
    )


@pytest.mark.parametrize("x", [1e-20, 1e-7, 1, 500, 1e13])
@pytest.mark.parametrize("depth", [1e-30, 1e-9, 1, 1e30])
def test_no_digits_are_lost(x, depth):
    kelvin = 1e4 * u.K
    nu = (x * const.k_B * kelvin / const.h).to(u.Hz)
    # Rybicki & Lightman's coefficient, from the Gaunt factor alone.
    e, m = const.e.gauss, const.m_e
    alpha = 4 * e**6 / (3 * m * const.h * const.c * nu**3) * -np.expm1(-x)
    alpha *= np.sqrt(2 * np.pi / (3 * m * const.k_B * kelvin))
    column = depth / (alpha * brpack.gaunt_factor(nu, kelvin, convention="itoh"))
    tau = brpack.optical_depth(nu, kelvin, column)
    assert_close(tau, depth, 1e-7)
    expected = float(x / mpmath.expm1(x) * -mpmath.expm1(-tau.value)) * kelvin
    assert_close(brpack.brightness_temperature(nu, kelvin, column), expected, 1e-11)
    radiance = 2 * const.k_B * expected * nu**2 / const.c**2 / u.sr
    assert_close(brpack.intensity(nu, kelvin, column), radiance, 1e-11)


def test_background():
    nu, kelvin = [0.1, 1, 100] * u.GHz, 8000 * u.K
    slab = nu, kelvin, 1e6 * EM
    # A slab cannot be seen against a blackbody of its own temperature.
    assert_close(
        brpack.intensity(*slab, background=planck(nu, kelvin)),
        planck(nu, kelvin),
        1e-12,
    )
    expected = brpack.brightness_temperature(*slab) + 50 * u.K * np.exp(
        -brpack.optical_depth(*slab)
    )
    as_intensity = (50 * u.K).to(u.MJy / u.sr, u.brightness_temperature(nu))
    for background in (5e4 * u.mK, as_intensity):
        assert_close(
            brpack.brightness_temperature(*slab, background=background), expected, 1e-12
        )
    for bad in (3.0, 3 * u.Jy, -np.inf * u.K):
        with pytest.raises((TypeError, ValueError), match="background must be"):
            brpack.intensity(*slab, background=bad)


def test_nothing_there_gives_zero():
    nu = [1e-300, 1e9, 1e300] * u.Hz
    for function in (brpack.emissivity, brpack.absorption_coefficient):
        assert not function(nu, 1e4 * u.K, 0 * CM3).value.any()
    for function in (brpack.optical_depth, brpack.intensity):
        assert not function(nu, 1e4 * u.K, 0 * EM).value.any()


@pytest.mark.usefixtures("any_physics")
@pytest.mark.parametrize(
    "function", [brpack.optical_depth, brpack.brightness_temperature]
)
def test_long_arrays_equal_short_ones(function):
    rng = np.random.default_rng(6)
    for nu, kelvin in [
        (log_uniform(rng, 1e8, 1e15, 200_000), np.array(1e4)),
        (np.array(1e13), log_uniform(rng, 10, 1e11, 250_000)),
    ]:
        (nu if nu.ndim else kelvin)[7] = np.nan
        whole = function(nu * u.Hz, kelvin * u.K, 1e9 * EM)
        nu, kelvin = np.broadcast_arrays(nu, kelvin)
        assert np.flatnonzero(np.isnan(whole)).tolist() == [7]
        assert_close(
            whole[::50], function(nu[::50] * u.Hz, kelvin[::50] * u.K, 1e9 * EM), 1e-9
        )


def test_doubtful_physics_warns_at_the_callers_line():
    with pytest.warns(brpack.PhysicalValidityWarning, match="kT = 51 keV") as caught:
        brpack.intensity(1 * u.keV, [1, 51] * u.keV, 1 * EM)
    assert caught[0].filename == __file__
    with pytest.warns(brpack.PhysicalValidityWarning, match="plasma frequency"):
        brpack.emissivity(8.9 * u.MHz, 1e4 * u.K, 1e6 * CM3)
    # Each frequency is far above its own plasma frequency, and warnings are errors.
    assert brpack.emissivity(
        [46, 460] * u.MHz, 50 * u.keV, [1e6, 1e8] * CM3
    ).value.all()
    assert brpack.gaunt_factor(1 * u.Hz, 1 * u.MeV) > 0
