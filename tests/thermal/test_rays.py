import astropy.units as u
import numpy as np
import pytest
from astropy.table import Column
from astropy.utils.masked import Masked
from scipy import integrate
from support import CM3, assert_close, external, log_uniform, planck

import brpack_astropy as brpack

NU = [0.03, 0.3, 3, 300] * u.GHz
RNG = np.random.default_rng(4)
KELVIN = log_uniform(RNG, 3e3, 3e4, (40, 50, 30)) * u.K
DENSITY = log_uniform(RNG, 1, 1e3, (40, 50, 30)) * CM3
CELL = 0.02 * u.pc


def slab_by_slab(nu, kelvin, density, thickness, background, **options):
    """Chain uniform slabs, from the farthest, along the first axis."""
    for t, n, length in reversed(list(zip(kelvin, density, thickness, strict=True))):
        background = brpack.intensity(
            nu, t, n**2 * length, background=background, **options
        )
    return background


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_cells_are_a_chain_of_slabs(axis):
    thickness = RNG.uniform(0, 2, KELVIN.shape[axis]) * CELL
    nu, options = NU[:, None, None], {"ions": "solar", "background": 300 * u.K}
    values = brpack.ray_intensity(
        nu, KELVIN, DENSITY, thickness=thickness, axis=axis, **options
    )
    gas = (np.moveaxis(each, axis, 0) for each in (KELVIN, DENSITY))
    assert_close(values, slab_by_slab(nu, *gas, thickness, **options), 1e-9)


@pytest.mark.parametrize("count", [1, 2, 120_000])
def test_uniform_gas_is_the_slab_however_it_is_cut(count):
    gas, options = (1e4 * u.K, 300 * CM3), {"Z": 2, "background": 3 * u.K}
    slab = brpack.brightness_temperature(NU, gas[0], gas[1] ** 2 * u.pc, **options)
    edges = np.linspace(0, 1, count + 1) * u.pc
    for path in [
        {"thickness": np.diff(edges)},
        {"position": edges},
        {"position": -edges},
    ]:
        values = brpack.ray_brightness_temperature(NU, *gas, **path, **options)
        assert_close(values, slab, 1e-9)


def profile(z):
    return (6000 + 5000 * np.cos(3 * z)) * u.K, 200 * (1 + z**2) * CM3


def test_nodes_are_of_second_order():
    def along(count):
        z = np.linspace(0, 1, count)
        return brpack.ray_intensity(NU[1:], *profile(z), position=z * u.pc)

    z = (np.arange(40_000) + 0.5) / 40_000
    exact = brpack.ray_intensity(NU[1:], *profile(z), thickness=u.pc / 40_000 * 1)
    coarse, fine = (np.abs(along(count) / exact - 1) for count in (41, 81))
    assert_close(coarse / fine, 4, 0.1)


def test_a_thick_cell_shows_the_temperature_at_unit_depth():
    kelvin, options = [1e4, 1.001e4] * u.K, {"method": "kramers"}
    gas = kelvin, 1e5 * CM3 * (kelvin / kelvin[0]) ** 0.75  # of uniform absorption
    depth = (brpack.absorption_coefficient(NU[2], *gas, **options)[0] * u.pc).to(u.one)
    assert depth > 30
    value = brpack.ray_brightness_temperature(
        NU[2], *gas, position=[0, 1] * u.pc, **options
    )
    surface = planck(NU[2], kelvin[0]).to(u.K, u.brightness_temperature(NU[2]))
    assert_close(value - surface, 10 * u.K / depth, 1e-4)


def test_the_quiet_sun():
    rows = np.loadtxt(external("published/falc.dat"), skiprows=4).T
    gas = rows[3] * u.K, rows[7] * CM3, rows[6] * CM3
    values = brpack.ray_brightness_temperature(
        [100, 230] * u.GHz, *gas, position=rows[0] * u.km
    )
    assert np.abs(values - [7514, 6090] * u.K).max() < 10 * u.K


def test_rays_through_a_shell_sum_to_the_envelope():
    inner, outer, away = 100 * u.au, 1000 * u.au, 1 * u.kpc
    model = brpack.models.FreeFreeEnvelope(1e6 * CM3, inner, outer, 2, distance=away)
    b = (np.arange(400) + 0.5) / 400 * outer
    z = np.linspace(-1, 1, 1500) * outer
    radius = np.hypot(b[:, None], z)
    n_e = 1e6 * CM3 * (inner / radius) ** 2 * ((radius > inner) & (radius < outer))
    image = brpack.ray_intensity(NU[1:, None], 1e4 * u.K, n_e, thickness=z[1] - z[0])
    flux = integrate.trapezoid(2 * np.pi * b * image, b) * u.sr / away**2
    assert_close(flux, model(NU[1:]), 5e-3)


def test_shapes_columns_and_masks():
    kelvin, density = KELVIN[0, 0], DENSITY[0, 0]
    call = brpack.ray_brightness_temperature
    plain = call(NU, kelvin, density, thickness=CELL)
    assert plain.shape == (4,)
    assert_close(call(NU[:, None], kelvin, density, thickness=CELL), plain, 0)
    assert call(NU[0], kelvin, density, thickness=CELL).shape == ()
    big_endian = Column(kelvin.value.astype(">f8"), unit="K")
    assert_close(
        call(NU.to(u.cm, u.spectral()), big_endian, density, thickness=CELL),
        plain,
        1e-12,
    )
    assert call(NU[0], KELVIN[:0], DENSITY[:0], thickness=CELL).shape == (0, 50)
    empty = call(NU, kelvin[:0], density[:0], thickness=CELL, background=3 * u.K)
    assert_close(empty, 3 * u.K, 0)
    assert np.all(call(NU, kelvin, 0 * density, position=np.arange(30) * CELL) == 0)

    mask = np.zeros((2, 30), dtype=bool)
    mask[1, 7] = True
    masked = call(NU[0], Masked(KELVIN[0, :2], mask), density, thickness=CELL)
    assert masked.mask.tolist() == [False, True]
    assert_close(masked.unmasked[0], plain[0], 1e-12)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ({}, "either the thickness"),
        ({"thickness": CELL, "position": [0, 1, 2] * CELL}, "either the thickness"),
        ({"thickness": -CELL}, "thickness must be finite and not negative"),
        ({"thickness": 1.0}, "thickness must be a Quantity"),
        ({"thickness": [1, 2] * CELL}, "do not broadcast"),
        ({"position": [0, 2, 1] * CELL}, "must rise, or fall"),
        ({"position": CELL}, "two or more nodes"),
        ({"thickness": CELL, "axis": 1}, "axis must be one of the gas's 1 axes"),
    ],
)
def test_bad_paths(path, message):
    with pytest.raises((TypeError, ValueError), match=message):
        brpack.ray_intensity(NU, KELVIN[0, 0, :3], 1 * CM3, **path)


def test_only_gas_that_is_seen_warns_of_its_plasma_frequency():
    gas = 1e4 * u.K, [1e6, 1e12] * CM3
    assert brpack.ray_intensity(1 * u.GHz, *gas, thickness=1 * u.pc) > 0
    with pytest.warns(brpack.PhysicalValidityWarning, match="plasma frequency"):
        brpack.ray_intensity(1 * u.GHz, *gas, thickness=1 * u.km)


def test_a_cell_that_the_ray_misses_does_not_warn():
    gas = 1e6 * u.K, [1e8, 1e13] * CM3
    assert brpack.ray_intensity(3 * u.GHz, *gas, thickness=[1e4, 0] * u.km) > 0


@pytest.mark.parametrize("nu", [10 * u.GHz, 1 * u.keV, 7 * u.keV])
@pytest.mark.parametrize("cool", [1e4, 5e6])
def test_a_thin_jump_is_no_brighter_than_its_nodes(nu, cool):
    kelvin = [1e7, cool] * u.K
    gas = kelvin, 1e4 * u.K / kelvin * CM3
    trapezoid = brpack.emissivity(nu, *gas).mean() * u.kpc
    value = brpack.ray_intensity(nu, *gas, position=[0, 1] * u.kpc)
    assert 0 <= value <= trapezoid * (1 + 1e-12)


def test_less_gas_never_gives_more_light():
    floors = np.array([[1], [1e-3], [1e-10], [1e-100], [0]])
    n_e = np.where([True, False, True], floors, 1e3) * CM3
    values = brpack.ray_intensity(1 * u.GHz, 1e4 * u.K, n_e, position=[0, 1, 2] * u.pc)
    assert np.all(np.diff(values) <= 0)
    assert values[-1] == values[-2] > 0


def history(z):
    """Return the temperature, density and dl / dz of a made-up reionisation."""
    ionised = (1 + np.tanh((8 - z) / 0.7)) / 2
    kelvin = 2e4 * u.K / (1 + 0.3 * z)
    return (
        kelvin,
        2e-5 * ionised * (1 + z) ** 3 / u.cm**3,
        7.8 * u.Gpc * (1 + z) ** -2.5,
    )


@pytest.mark.parametrize("nu", [3 * u.MHz, 100 * u.MHz, 30 * u.GHz])
def test_a_redshifted_history_before_the_cmb(nu):
    def slopes(z, state):
        kelvin, n_e, length = history(z)
        gas = nu * (1 + z), kelvin, n_e
        seen = brpack.emissivity(*gas) * length / (1 + z) ** 3 * np.exp(-state[0])
        return [
            (brpack.absorption_coefficient(*gas) * length).to_value(u.one),
            (seen / cmb).to_value(u.one),
        ]

    cmb = planck(nu, 2.7255 * u.K)
    depth, emitted = integrate.solve_ivp(
        slopes, (0, 12), [0, 0], rtol=1e-8, atol=1e-20
    ).y[:, -1]
    right = emitted + np.expm1(-depth)

    nodes = np.linspace(0, 12, 6001)
    distance = 7.8 * u.Gpc / 1.5 * (1 - (1 + nodes) ** -1.5)
    centres = (nodes[1:] + nodes[:-1]) / 2
    for z, path in (
        (nodes, {"position": distance}),
        (centres, {"thickness": np.diff(distance)}),
    ):
        sky = brpack.ray_intensity(
            nu, *history(z)[:2], **path, redshift=z, background=cmb
        )
        assert_close(sky / cmb - 1, right, 2e-6)


def test_a_list_of_redshifts_runs_along_the_ray():
    z, n_e = np.array([0.5, 2, 3]), np.arange(1, 10).reshape(3, 3) * 1e4 / u.cm**3
    options = {"thickness": 1 * u.pc, "redshift": z}
    rays = brpack.ray_brightness_temperature(
        1 * u.GHz, 1e4 * u.K, n_e, axis=0, **options
    )
    assert_close(rays, 1e4 * u.K / 1.5, 1e-4)  # the first cell is opaque


def test_a_negative_background_is_dimmed_like_any_other():
    kelvin, n_e, behind = 1e4 * u.K, 1e3 * CM3, [-5e4, -1, 7] * u.K
    slab, ray = (NU[2], kelvin, n_e**2 * u.pc), (NU[2], kelvin, n_e)
    passed = behind * np.exp(-brpack.optical_depth(*slab))
    expected = brpack.brightness_temperature(*slab) + passed
    as_intensity = expected.to(u.Jy / u.sr, u.brightness_temperature(NU[2]))
    path = {"thickness": [0.4, 0.6] * u.pc, "background": behind}
    assert_close(
        brpack.brightness_temperature(*slab, background=behind), expected, 1e-9
    )
    assert_close(brpack.intensity(*slab, background=behind), as_intensity, 1e-9)
    assert_close(brpack.ray_brightness_temperature(*ray, **path), expected, 1e-9)
    assert_close(brpack.ray_intensity(*ray, **path), as_intensity, 1e-9)


def test_ions_whose_charges_print_alike_keep_their_own_profiles():
    gas = 1 * u.GHz, 1e4 * u.K, [100, 300] / u.cm**3
    hydrogen, helium = np.array([1.0, 1.0]), np.array([0.1, 0.4])
    split = {1: hydrogen, 2: helium / 4, 2 + 1e-9: 3 * helium / 4}
    value, expected = (
        brpack.ray_intensity(*gas, thickness=1 * u.pc, ions=ions).value
        for ions in (split, {1: hydrogen, 2: helium})
    )
    assert value == pytest.approx(expected, rel=1e-7, abs=0)
