"""Warnings of gas that may run the wrong way: across the rays, or from the far end."""

from functools import partial

import astropy.units as u
import numpy as np
import pytest
from support import CM3, assert_close, external, log_uniform

import brpack_astropy as brpack

NU = 100 * u.GHz
warns = partial(pytest.warns, brpack.PhysicalValidityWarning)


def atmosphere(count):
    """Return a chromosphere from the top down."""
    return {
        "temperature": np.linspace(12000, 5000, count) * u.K,
        "n_e": np.geomspace(1e10, 3e12, count) * CM3,
        "position": np.linspace(2000, 1000, count) * u.km,
    }


def reverse(gas):
    return {name: values[::-1] for name, values in gas.items()}


def lazily(*args, **kwargs):
    pytest.importorskip("dask.array")
    lazy = brpack.chunked.evaluate(brpack.ray_intensity, *args, **kwargs)
    return lazy.compute(scheduler="synchronous")


@pytest.fixture(
    params=[brpack.ray_intensity, brpack.ray_brightness_temperature, lazily]
)
def ray(request):
    return request.param


@pytest.mark.parametrize("name", ["temperature", "n_e", "n_i", "Z"])
@pytest.mark.parametrize("axis", [0, -2])
def test_a_profile_that_fits_both_ways_warns(ray, name, axis):
    gas = {"temperature": 1e4 * u.K, "n_e": 1e9 * CM3, "n_i": 1e9 * CM3, "Z": 1}
    ray = partial(ray, NU, thickness=100 * u.km, axis=axis)
    box = {key: value * np.ones((4, 4, 4)) for key, value in gas.items()}
    profile = gas[name] * np.arange(1, 5)
    across = ray(**box | {name: profile[None, None, :]})
    with warns(match=f"{name} has one axis") as told:
        assert_close(ray(**box | {name: profile}), across, 1e-12)
    assert [each.filename for each in told] == [__file__]

    # These can mean only one thing.
    ray(**box | {name: profile}, axis=2)
    ray(**box | {name: gas[name] * np.ones(4)})
    ray(**{key: value[:3, :3] for key, value in box.items()} | {name: profile})


def test_a_lazy_profile_warns_before_it_is_computed():
    da = pytest.importorskip("dask.array")
    kelvin = brpack.chunked.LazyQuantity(da.linspace(5e3, 1e4, 4, chunks=2), u.K)
    gas = NU, kelvin, np.ones((4, 4)) * CM3
    with warns(match="temperature has one axis"):
        brpack.chunked.evaluate(brpack.ray_intensity, *gas, thickness=1 * u.pc, axis=0)


@pytest.mark.parametrize("count", [3, 40, 100_000])
@pytest.mark.parametrize("has_nodes", [True, False])
@pytest.mark.parametrize("dispersion", [True, False])
def test_an_atmosphere_warns_only_from_the_bottom_up(ray, count, has_nodes, dispersion):
    gas, ray = atmosphere(count), partial(ray, NU, dispersion=dispersion)
    if not has_nodes:
        del gas["position"]
        ray = partial(ray, thickness=1000 * u.km / count)
    ray(**gas)
    with warns(match="starts in its densest gas"):
        ray(**reverse(gas))


def test_one_reversed_column_behind_cells_that_it_misses_warns(ray):
    gas = atmosphere(12)
    kelvin, n_e = (np.tile(gas[name][:, None], 5) for name in ("temperature", "n_e"))
    kelvin[:, 3], n_e[:, 3] = kelvin[::-1, 0], n_e[::-1, 0]
    n_e[0], n_e[-1] = 0 * CM3, 1e13 * CM3
    thickness = [0, *[100] * 10, 0] * u.km
    with warns(match="starts in its densest gas"):
        ray(NU, kelvin, n_e, thickness=thickness, axis=0)


@pytest.mark.parametrize("nu", [100 * u.GHz, 5 * u.THz])
def test_the_quiet_sun_from_the_bottom_up(nu):
    rows = np.loadtxt(external("published/falc.dat"), skiprows=4)[::-1].T
    with warns(match="from the observer inwards") as told:
        brpack.ray_intensity(nu, rows[3] * u.K, rows[7] * CM3, position=rows[0] * u.km)
    assert not any("dispersion" in str(each.message) for each in told)


def test_a_start_below_the_plasma_frequency_is_named(ray):
    with warns(match="starts below the plasma frequency"):
        ray(1 * u.GHz, 1e6 * u.K, [1e11, 1e8] * CM3, position=[0, 1] * u.km)


@pytest.mark.parametrize(
    ("kelvin", "n_e"),
    [
        ([1e4], [1e12]),  # one opaque cell
        ([1e4, 2e4, 3e4], [1e12] * 3),  # no end is the denser
        ([1e4, 1e4, 1e4], [1e12, 1e11, 1e10]),  # the same from either end
        ([1e4, 1e6], [1e12, 1e6]),  # so too, since the hot gas is transparent
        ([5e3, 7e3, 9e3], [1e10, 1e9, 1e8]),  # nothing is hidden
        ([5e3, np.nan, 9e3], [1e12, 1e11, 1e10]),
    ],
)
def test_gas_whose_order_is_not_in_doubt_does_not_warn(ray, kelvin, n_e):
    ray(NU, kelvin * u.K, n_e * CM3, thickness=500 * u.km)


def test_opaque_turbulence_does_not_warn():
    rng, shape = np.random.default_rng(3), (100, 100, 32)
    kelvin, n_e = log_uniform(rng, 5e3, 2e4, shape), log_uniform(rng, 1e10, 2e12, shape)
    brpack.ray_intensity(NU, kelvin * u.K, n_e * CM3, thickness=500 * u.km)
