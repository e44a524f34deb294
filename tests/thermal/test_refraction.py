"""The refractive index, in a volume and along a ray."""

import warnings
from functools import partial

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import CM3, assert_close, log_uniform

import brpack_astropy as brpack
from brpack_astropy import models, nonthermal

NU, CORONA, SCALE = 100 * u.MHz, 1e6 * u.K, 7e4 * u.km
CRITICAL = (np.pi * const.m_e * NU**2 / const.e.gauss**2).to(CM3)
ELECTRONS = nonthermal.Kappa(CORONA, 8)
# Functions of the density, with the power of the index that they take.
COEFFICIENTS = [
    (partial(brpack.emissivity, NU, CORONA), 1),
    (partial(brpack.photon_production_rate, NU, CORONA, electron_electron=True), 1),
    (partial(brpack.absorption_coefficient, NU, CORONA, ions={1: [1], 2: [1]}), -1),
    (partial(nonthermal.emissivity, NU, ELECTRONS), 1),
    (partial(nonthermal.absorption_coefficient, NU, ELECTRONS), -1),
    (lambda n, **option: models.FreeFreeEmissivity(CORONA, n, **option)(NU), 1),
    (lambda n, **option: models.FreeFreeAbsorption(CORONA, n, **option)(NU), -1),
]


def vacuum_alpha(kelvin, X):
    return (
        brpack.absorption_coefficient(NU, kelvin, 1 * CM3) * (X * CRITICAL / CM3) ** 2
    )


def brightness(kelvin, X, **options):
    return brpack.ray_brightness_temperature(NU, kelvin, X * CRITICAL, **options)


@pytest.mark.parametrize(("function", "power"), COEFFICIENTS)
def test_a_coefficient_takes_the_index_or_warns(function, power):
    X = np.array([0.0388, 0.5, 0.99])  # the first is just within 2%
    in_vacuum = function(X[:1] * CRITICAL) * (X / X[0]) ** 2
    expected = in_vacuum * (1 - X) ** (power / 2)
    assert_close(function(X * CRITICAL, dispersion=True), expected, 1e-8)
    with pytest.warns(brpack.PhysicalValidityWarning, match="dispersion=True"):
        function(0.0389 * CRITICAL)
    below = function(1.01 * CRITICAL, dispersion=True)
    assert below.value == (0 if power == 1 else np.inf)
    with pytest.raises(TypeError, match="dispersion must be True or False"):
        function(1 * CM3, dispersion="yes")


@pytest.mark.parametrize("per_scale", [1, 3, 30, 3000])
@pytest.mark.parametrize("offset", [0, 1e-9, 0.3, 0.999])
@pytest.mark.parametrize("scale", [1e3, 1e5] * u.km)
def test_the_exponential_atmosphere(per_scale, offset, scale):
    heights = (np.arange(12 * per_scale, -2 * per_scale, -1) + offset) / per_scale
    path = {"position": heights * scale, "background": 1e9 * u.K}
    seen = brightness(CORONA, np.exp(-heights), dispersion=True, **path)
    depth = (8 / 3 * scale * vacuum_alpha(CORONA, 1)).to_value(u.one)
    assert_close(seen, CORONA * -np.expm1(-depth), 1e-6)


@pytest.mark.usefixtures("any_physics")
def test_uniform_cells_are_exact_and_reflect():
    kelvin, X = [1e6, 2e6, 5e5, 1e6] * u.K, np.array([0.3, 0.8, 1.2, 0.1])
    depth = (vacuum_alpha(kelvin, X) * SCALE)[:2].to_value(u.one) / np.sqrt(1 - X[:2])
    expected = 0 * u.K
    for cell in (0, 1, 1, 0):
        expected += (kelvin[cell] - expected) * -np.expm1(-depth[cell])
    path = {"thickness": SCALE, "background": 1e9 * u.K, "dispersion": True}
    assert_close(brightness(kelvin, X, **path), expected, 1e-7)
    assert brightness(kelvin[2:], X[2:], **path) == 0
    path["thickness"] = [0, 1] * SCALE  # a cell with no thickness is no mirror
    assert brightness(kelvin[2:], X[2:], **path) > 1e8 * u.K


def test_a_ray_that_is_not_isothermal_solves_the_equation_of_transfer():
    def kelvin(X):
        return CORONA * (1.5 - X)

    def slope(n, T_b):  # the ray runs from n = -1 through the cut-off to n = 1
        X = 1 - n**2
        rate = (vacuum_alpha(kelvin(X), 1) * 2 * SCALE * X).to_value(u.one)
        return rate * (kelvin(X).value - T_b)

    expected = solve_ivp(slope, (-1, 1), [0.0], rtol=1e-8).y[0, -1] * u.K
    errors = []
    for per_scale in (30, 300):
        heights = np.arange(10, -0.1, -1 / per_scale) + 0.01
        X = np.exp(-heights)
        seen = brightness(kelvin(X), X, position=heights * SCALE, dispersion=True)
        errors.append(abs(seen / expected - 1))
    assert errors[0] < 3e-3
    assert errors[1] < errors[0] / 10


def test_many_rays_equal_single_ones_and_redshift_moves_the_cut_off():
    heights, rng = np.linspace(8, -2, 1500), np.random.default_rng(2)
    X = np.exp(-heights) * log_uniform(rng, 0.01, 10, (300, 1))
    kelvin = rng.uniform(0.5, 2, X.shape) * CORONA
    path = {"position": heights * SCALE, "dispersion": True, "background": 1e5 * u.K}
    single = [brightness(kelvin[k], X[k], **path) for k in range(0, 300, 30)]
    assert_close(brightness(kelvin, X, **path)[::30], u.Quantity(single), 1e-9)
    path["background"] /= 2
    far = brpack.ray_brightness_temperature(
        NU / 2, kelvin[::30], X[::30] * CRITICAL, redshift=1, **path
    )
    assert_close(far, u.Quantity(single) / 2, 1e-9)


def test_empty_and_unknown_gas():
    path = {"position": [2, 1, 0] * SCALE, "dispersion": True, "background": 5 * u.K}
    assert brightness(CORONA, np.zeros(3), **path) == 5 * u.K
    assert 5 * u.K < brightness(CORONA, np.array([0, 2, 0]), **path) < CORONA
    assert np.isnan(brightness(CORONA, np.array([0.1, np.nan, 0.1]), **path))


@pytest.mark.parametrize("path", ["position", "thickness"])
def test_a_ray_warns_exactly_where_refraction_changes_it_by_two_percent(path):
    rng, warned = np.random.default_rng(4), []
    for count in np.repeat([3, 30, 300], 50):
        X = np.sort(log_uniform(rng, 0.1, 1, count)) * log_uniform(rng, 0.01, 3, 1)
        kelvin = CORONA * np.geomspace(*log_uniform(rng, 0.03, 10, 2), count)
        step = log_uniform(rng, 0.01, 3000, 1) * SCALE / count
        options = {path: step * np.arange(count) if path == "position" else step}
        options["background"] = rng.choice([0, 1e10, -1e10, -1e6]) * u.K
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            plain = brightness(kelvin, X, **options)
            warnings.simplefilter("ignore")
            right = brightness(kelvin, X, dispersion=True, **options)
        assert len(told) == (abs(plain - right) > 0.02 * abs(right))
        warned.append(len(told))
    assert 0.2 < np.mean(warned) < 0.8


def test_cells_warn_wherever_they_miss_a_smooth_cut_off_by_two_percent():
    rng, errors = np.random.default_rng(9), {True: [], False: []}
    for count in log_uniform(rng, 30, 30000, 200).astype(int):
        scale = log_uniform(rng, 0.01, 10, 1)[0] * SCALE
        X = np.exp(np.linspace(-8, 1, count) + rng.random())
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            step = 9 * scale / (count - 1)
            seen = brightness(CORONA, X, thickness=step, dispersion=True)
        depth = (8 / 3 * scale * vacuum_alpha(CORONA, 1)).to_value(u.one)
        errors[bool(told)].append(abs(seen / CORONA / -np.expm1(-depth) - 1))
    assert max(errors[False]) < 0.025
    assert min(map(len, errors.values())) > 40


@pytest.mark.parametrize("depth", [0.01, 1])
@pytest.mark.parametrize("share", [0.019, 0.021])
def test_cells_warn_if_the_last_before_the_cut_off_emits_two_percent(depth, share):
    # Of an isothermal ray's light, in and out again, the last cell gives this share.
    def excess(last):
        emitted = -np.expm1(-2 * last) * np.exp(last - depth)
        return emitted / -np.expm1(-2 * depth) - share

    last, X = brentq(excess, 0, depth), np.array([0.3, 0.8, 1.2])
    lengths = [depth - last, last, 1] * np.sqrt(abs(1 - X)) / vacuum_alpha(CORONA, X)
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        brightness(CORONA, X, thickness=lengths, dispersion=True)
    assert any("do not resolve" in str(each.message) for each in told) == (share > 0.02)


def test_a_slab_before_a_mirror_is_no_staircase():
    seen = brightness(
        CORONA, np.array([0.75, 0.75, 5]), thickness=SCALE / 10, dispersion=True
    )
    depth = (0.8 * SCALE * vacuum_alpha(CORONA, 0.75)).to_value(u.one)
    assert_close(seen, CORONA * -np.expm1(-depth), 1e-7)


def test_a_ray_that_starts_below_its_cut_off_warns():
    with pytest.warns(
        brpack.PhysicalValidityWarning, match="from the observer inwards"
    ):
        brightness(CORONA, np.array([2, 0.1]), position=[0, 1] * SCALE, dispersion=True)
