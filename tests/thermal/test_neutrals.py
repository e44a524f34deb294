"""Free-free emission and absorption on neutral atoms."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn
from astropy.uncertainty import Distribution
from support import CM3, assert_close, external, planck, read_csv

import brpack_astropy as brpack

ALMA = 230 * u.GHz
ATOMS = {"H": 1e14 * CM3, "He": 1e13 * CM3}


def test_grff():
    for nu, kelvin, Z, kappa in read_csv(external("published/grff_neutrals.csv")).T:
        gas = nu * u.Hz, kelvin * u.K, 2 * CM3, 0 * CM3
        atoms = {"H" if Z == 1 else "He": 3 * CM3}
        alpha = brpack.absorption_coefficient(*gas, neutrals=atoms)
        assert_close(alpha, 6 * kappa / u.cm, 1e-5)


def hydrogen_opacity(k):
    xi = 4.862 * k * (1 - 0.2096 * k + 0.0170 * k**2 - 0.00968 * k**3)
    return 1.2737207e-11 * np.exp(-xi)


def helium_opacity(k):
    return 5.9375453e-13 * (1.868 + 7.415 * k - 22.56 * k**2 + 15.59 * k**3)


@pytest.mark.parametrize(
    ("atom", "opacity", "hottest"),
    [("H", hydrogen_opacity, 5e4), ("He", helium_opacity, 2.5e4)],
)
def test_the_formulae_of_grff_over_their_whole_range(atom, opacity, hottest):
    kelvin = np.linspace(2501, hottest - 1, 7)
    k = np.sqrt(kelvin / 157887.512)
    kappa = 1e24 * np.sqrt(kelvin) / 230e9**2 * opacity(k) / u.cm
    gas = ALMA, kelvin * u.K, 1e10 * CM3
    both = brpack.absorption_coefficient(*gas, neutrals={atom: 1e14 * CM3})
    assert_close(both - brpack.absorption_coefficient(*gas), kappa, 1e-8)


@pytest.mark.parametrize("ions", [None, "solar", {1: [1, 1], 2: [0, 0.1]}])
def test_atoms_obey_kirchhoffs_law_and_add_to_any_ions(ions):
    gas, options = (ALMA, [4000, 9000] * u.K, 1e10 * CM3), {"ions": ions}
    alone = brpack.emissivity(*gas, 0 * CM3, neutrals=ATOMS)
    j = brpack.emissivity(*gas, neutrals=ATOMS, **options)
    assert_close(j, brpack.emissivity(*gas, **options) + alone, 1e-12)
    alpha = brpack.absorption_coefficient(*gas, neutrals=ATOMS, **options)
    assert_close(j / alpha, planck(*gas[:2]), 1e-11)
    rates = (brpack.photon_production_rate(*gas, 0 * CM3, neutrals=ATOMS) / alone).value
    assert_close(rates, rates[0], 1e-12)


def test_the_quiet_sun():
    table = np.loadtxt(external("published/falc.dat"), skiprows=4, unpack=True)
    height, kelvin, (total, protons, n_e) = table[0], table[3], table[5:8]
    # The file's rows are too far apart: T is linear between them, and ln n too.
    fine = np.linspace(height[0], height[-1], 20000)
    densities = [n_e, np.maximum(total - protons, 1), 0.1 * total]
    kelvin = np.interp(-fine, -height, kelvin) * u.K
    n_e, hydrogen, helium = (
        np.exp(np.interp(-fine, -height, np.log(each))) * CM3 for each in densities
    )
    # Deep down the ions are metals, so n_i follows from n_e, and not from the protons.
    ray = [17, 100, 230, 345, 850] * u.GHz, kelvin, n_e
    without, with_atoms = (
        brpack.ray_brightness_temperature(*ray, position=fine * u.km, neutrals=atoms)
        for atoms in (None, {"H": hydrogen, "He": helium})
    )
    rise = (with_atoms - without).value
    np.testing.assert_allclose(rise, [2, 20, 299, 521, 144], atol=2)


@pytest.mark.parametrize(
    ("nu", "kelvin", "atom"),
    [(ALMA, 2000, "H"), (ALMA, 6e4, "H"), (ALMA, 3e4, "He"), (2 * u.um, 6000, "H")],
)
def test_beyond_its_range_a_formula_warns_only_where_its_atoms_matter(nu, kelvin, atom):
    gas = nu, [6000, kelvin] * u.K, 1e6 * CM3
    for function in (brpack.emissivity, brpack.absorption_coefficient):
        few = function(*gas, neutrals={atom: 1e5 * CM3})
        assert_close(few, function(*gas), 0.02)
        with pytest.warns(brpack.PhysicalValidityWarning, match="Neutral atoms"):
            function(*gas, neutrals={atom: 1e12 * CM3})


def test_a_trace_of_atoms_in_a_corona_stays_a_trace():
    gas = 1 * u.GHz, np.geomspace(1e5, 1e8, 20) * u.K, 1e7 * CM3
    trace = {"H": 10 * CM3, "He": 10 * CM3}
    assert_close(brpack.emissivity(*gas, neutrals=trace), brpack.emissivity(*gas), 1e-6)


def test_a_ray_warns_only_if_cold_atoms_change_what_is_seen():
    gas, atoms = (ALMA, [8000, 1000] * u.K, 1e10 * CM3), {"H": [0, 1e17] * CM3}
    for km in ([1e9, 1e3], [1e3, 1e-4]):  # hidden, and too thin
        brpack.ray_intensity(*gas, thickness=km * u.km, neutrals=atoms)
    with pytest.warns(brpack.PhysicalValidityWarning, match="Neutral atoms"):
        brpack.ray_intensity(*gas, thickness=1e3 * u.km, neutrals=atoms)


def test_densities_of_atoms_may_be_columns_distributions_or_lazy():
    gas, numbers = (ALMA, 6000 * u.K, 1e10 * CM3), np.array([1e19, 2e20, 3e21])
    expected = brpack.emissivity(*gas, neutrals={"H": numbers / 1e6 * CM3})
    column = MaskedColumn(numbers, unit="m-3", mask=[0, 1, 0])
    masked = brpack.emissivity(*gas, neutrals={"H": column})
    assert masked.mask.tolist() == [False, True, False]
    assert_close(masked.unmasked[::2], expected[::2], 1e-12)
    samples = Distribution(numbers / u.m**3)
    drawn = brpack.emissivity(*gas, neutrals={"H": samples})
    assert_close(drawn.distribution, expected, 1e-12)

    da = pytest.importorskip("dask.array")
    lazy = {"H": brpack.chunked.LazyQuantity(da.from_array(numbers, 2), u.m**-3)}
    chunks = brpack.chunked.evaluate(brpack.emissivity, *gas, neutrals=lazy)
    assert_close(chunks.compute(), expected, 1e-12)


@pytest.mark.parametrize(
    ("neutrals", "message"),
    [
        (1 * CM3, "neutrals must be a dict"),
        ({"h": 1 * CM3}, "one of 'H', 'He'"),
        ({"H": 1}, r"neutrals\['H'\] must be a Quantity"),
        ({"He": -1 * CM3}, r"neutrals\['He'\] must be finite and not negative"),
    ],
)
def test_bad_atoms(neutrals, message):
    with pytest.raises((TypeError, ValueError), match=message):
        brpack.emissivity(ALMA, 6000 * u.K, 1 * CM3, neutrals=neutrals)


def test_a_profile_of_atoms_runs_along_the_rays_of_a_cube():
    kelvin, atoms = [7000, 5000, 6000] * u.K, {"H": [1e12, 1e14, 1e16] * CM3}
    ray = {"position": [900, 500, 100] * u.km, "neutrals": atoms}
    cube = kelvin[:, None] * np.ones(3)
    image = brpack.ray_intensity(ALMA, cube, 1e11 * CM3, axis=0, **ray)
    assert_close(image, brpack.ray_intensity(ALMA, kelvin, 1e11 * CM3, **ray), 1e-12)


@pytest.mark.usefixtures("any_physics")
@pytest.mark.parametrize("function", [brpack.emissivity, brpack.absorption_coefficient])
def test_a_long_array_keeps_the_kinks_at_the_ends_of_the_formulae(function):
    kelvin = np.geomspace(2000, 6e4, 200_000) * u.K
    whole = function(ALMA, kelvin, 1 * CM3, neutrals=ATOMS)
    assert_close(whole[::9], function(ALMA, kelvin[::9], 1 * CM3, neutrals=ATOMS), 1e-9)
