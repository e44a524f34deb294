"""Free-bound and two-photon emission."""

import warnings

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from support import CM3, ROOT, assert_close, external, read_csv

import brpack_astropy as brpack
from brpack_astropy._thermal.plasma.ions import ATOMIC_MASSES

RYDBERG = (const.Ryd * const.c).to(u.Hz)
PER_PAIR = u.erg / (u.s * u.cm**3 * u.Hz) / (4 * np.pi * u.sr)
BOTH = [brpack.free_bound_emissivity, brpack.two_photon_emissivity]
HELIUM = brpack.ion_preset("hii")[1] - 1


def reduced_mass(Z):
    electron = const.m_e.to_value(u.u)
    nucleus = np.take(ATOMIC_MASSES, np.int_(Z) - 1) - Z * electron
    return nucleus / (nucleus + electron)


def heavy(function, nu, kelvin, Z, n=1e-6):
    """Return 4 pi j / n_e n_i for nuclei of infinite mass, by scaling the energies."""
    mu = reduced_mass(Z)
    j = function(nu * mu * u.Hz, kelvin * mu * u.K, n * CM3, n * CM3, Z=Z)
    return j.to_value(PER_PAIR) / n**2 * mu**2


def over_shells(kelvin, Z, lowest):
    """Return nodes and weights in frequency, on panels that cross no edge."""
    edges = RYDBERG.value * Z**2 / np.arange(3000.0, lowest - 1, -1) ** 2
    thermal = (const.k_B * kelvin * u.K / const.h).to_value(u.Hz)
    steps = edges[-60:, None] + thermal * np.geomspace(1e-6, 60, 50)
    ends = np.union1d(edges, steps)
    x, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(ends)[:, None] / 2
    return np.ravel(ends[:-1, None] + half * (x + 1)), np.ravel(half * weights)


def recombination_rate(kelvin, Z):
    """Return alpha_A, and the continuum's power, for nuclei of infinite mass."""
    nu, weights = over_shells(kelvin, Z, 1)
    power = weights * heavy(brpack.free_bound_emissivity, nu, kelvin, Z)
    # Below the last edge, the photons are spread evenly over frequency.
    rest = power[0] / weights[0]
    return (np.sum(power / nu) + rest) / const.h.cgs.value, power.sum()


def test_the_masses_of_hydrogen_and_helium():
    assert_close(reduced_mass(np.array([1, 2])), [0.99945568, 0.99986293], 1e-8)
    blue, red = brpack.free_bound_emissivity(
        [3647.0, 3647.1] * u.AA, 1e4 * u.K, 1 * CM3
    )
    assert blue > 10 * red


@pytest.mark.usefixtures("any_physics")
def test_free_bound_reference():
    nu, kelvin, Z, *_, emission = read_csv(ROOT / "data/free_bound.csv")
    assert_close(heavy(brpack.free_bound_emissivity, nu, kelvin, Z), emission, 2e-6)


def test_the_photons_sum_to_the_recombination_coefficient():
    kelvin, Z, alpha, _, power, *_ = read_csv(ROOT / "data/recombination.csv")
    ours = np.array([*map(recombination_rate, kelvin, Z)])
    assert_close(ours, np.transpose([alpha, power]), 1e-5)


def test_hummers_totals():
    log_kelvin, ground, case_b, *_ = read_csv(external("published/hummer1994.csv"))
    kelvin = 10**log_kelvin
    ours = [recombination_rate(each, 1)[0] for each in kelvin]
    ratio = ours * np.sqrt(kelvin) / (ground + case_b)
    assert_close(ratio[1:], 1, 5e-4)
    # At 10 K ours is 0.2% higher. There the shells beyond n = 1000 still add 0.7%.
    assert 1 < ratio[0] < 1.007


def test_pyneb():
    table = read_csv(external("published/pyneb_continuum.csv"))
    kelvin, angstrom, hydrogen, _, helium, two_photon, *_ = table
    gas = angstrom * u.AA, kelvin * u.K, 1 * CM3, 1 * CM3
    assert_close(brpack.free_bound_emissivity(*gas), hydrogen * PER_PAIR, 0.02)
    assert_close(brpack.free_bound_emissivity(*gas, Z=2), helium * PER_PAIR, 0.02)
    # PyNeb's spectrum is a fit that errs by 2% at its ends. Its alpha_2s is a power law
    # of T, which at 5000 K is 4.5% above that of data/alpha_2s.csv.
    holds = (1215.67 / angstrom > 0.05) & (kelvin >= 1e4)
    ours = brpack.two_photon_emissivity(*gas)
    assert_close(ours[holds], two_photon[holds] * PER_PAIR, 0.01)


def test_in_the_radio_recombination_continues_the_free_free_spectrum():
    gas = [1, 10] * u.MHz, 1e4 * u.K, 1 * CM3
    x = (const.h * gas[0] / const.k_B / gas[1]).to(u.one)
    ratio = brpack.free_bound_emissivity(*gas) / brpack.emissivity(*gas)
    expected = np.expm1(x) / brpack.gaunt_factor(*gas[:2]) * reduced_mass(1) ** -1.5
    assert_close(ratio, expected, 1e-4)


@pytest.mark.parametrize("Z", [1, 2, 8])
@pytest.mark.usefixtures("any_physics")
def test_two_photon_reference(Z):
    kelvin, _, alpha, _ = read_csv(ROOT / "data/alpha_2s.csv")[..., None]
    y, spectrum = read_csv(ROOT / "data/two_photon_shape.csv")
    nu = y * 3 / 4 * Z**2 * RYDBERG.value
    expected = Z * alpha * const.h.cgs.value * y * spectrum / 8.229352
    assert_close(
        heavy(brpack.two_photon_emissivity, nu, kelvin * Z**2, Z), expected, 3e-3
    )


def test_collisions_weaken_two_photon_emission_and_it_ends_at_lyman_alpha():
    n = [1e-3, 8.229352 / 5.31e-4] * CM3  # Osterbrock's critical density
    thin, dense = brpack.two_photon_emissivity(2000 * u.AA, 1e4 * u.K, n) / n**2
    assert_close(dense, thin / 2, 1e-6)
    blue, red = brpack.two_photon_emissivity([1215.6, 1215.8] * u.AA, 1e4 * u.K, n[0])
    assert blue == 0 < red


@pytest.mark.parametrize(("Z", "protons_per_electron"), [(1, 1), (1, 0.2), (2, 0)])
def test_the_rate_of_the_collisions_that_empty_2s(Z, protons_per_electron):
    # These are the rates of Osterbrock & Ferland at 1e4 K, with PyNeb's power of T.
    kelvin, n_e = np.array([[3e3], [1e4], [4e4]]), np.array([1e-6, 1e4, 1e8])
    rate = (4.74e-4 * protons_per_electron + 0.57e-4) * (kelvin / 1e4) ** -0.17
    n_i = (protons_per_electron or 1 / Z) * n_e
    gas = 2000 * u.AA, kelvin * u.K, n_e * CM3, n_i * CM3
    per_pair = brpack.two_photon_emissivity(*gas, Z=Z) / n_e**2
    expected = 1 / (1 + n_e * rate / (8.229352 * Z**6))
    assert_close(per_pair / per_pair[:, :1], expected, 1e-8)


@pytest.mark.parametrize("function", BOTH)
@pytest.mark.parametrize("helium", [0.1, np.array([0.1, 0, 1])])
def test_a_mixture_is_the_sum_of_its_nuclei(function, helium):
    point, n_e = ([[1500], [5000], [1e5]] * u.AA, 2e4 * u.K), 1e-8 * CM3
    protons = n_e / (1 + 2 * helium)
    expected = function(*point, n_e, protons) + function(
        *point, n_e, protons * helium, Z=2
    )
    ions = {1: 1, 2: helium}
    assert_close(function(*point, n_e, ions=ions), expected, 1e-9)
    n_i = 3 * protons * (1 + helium)
    assert_close(function(*point, n_e, n_i, ions=ions), 3 * expected, 1e-9)


@pytest.mark.parametrize("function", BOTH)
@pytest.mark.parametrize(
    ("ions", "message"),
    [
        ({"Z": 1.5}, "whole charge; got 1.5"),
        ({"Z": [1, 2.5]}, "whole charge; got 2.5"),
        ({"ions": {1: 1, 1.2: 1}}, "whole charge; got 1.2"),
        ({"ions": {1: [1, 2], 1.2: 1}}, "whole charge; got 1.2"),
        ({"ions": "solar"}, "metals .* ionisation balance"),
    ],
)
def test_only_bare_nuclei_recombine(function, ions, message):
    with pytest.raises(ValueError, match=message):
        function(1 * u.um, 1e4 * u.K, 1 * CM3, **ions)


def test_helium_warns_wherever_pynebs_table_differs_by_two_percent():
    table = read_csv(external("published/pyneb_continuum.csv"))
    for kelvin, angstrom, hydrogen, helium in table[:4].T:
        error = abs((1 + HELIUM) * hydrogen / (hydrogen + HELIUM * helium) - 1)
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            brpack.free_bound_emissivity(
                angstrom * u.AA, kelvin * u.K, 1 * CM3, ions="hii"
            )
        assert told if error > 0.02 else error > 0.01 or not told, (kelvin, angstrom)


def test_singly_ionised_helium_counts_as_hydrogen_but_gives_no_two_photons():
    gas = 2 * u.um, 1e4 * u.K, 1e-6 * CM3
    for function, share in zip(BOTH, [1, 1 / (1 + HELIUM)], strict=True):
        assert_close(function(*gas, ions="hii"), share * function(*gas), 1e-9)
    with pytest.warns(brpack.PhysicalValidityWarning, match=r"He\+"):
        brpack.free_bound_emissivity(3660 * u.AA, *gas[1:], ions="hii")


def test_two_photon_emission_warns_beyond_its_cascade():
    brpack.two_photon_emissivity(1 * u.um, [1e6, 4e6] * u.K, 1 * CM3, Z=[1, 2])
    assert brpack.two_photon_emissivity(1 * u.keV, 1 * u.keV, 1 * CM3) == 0
    with pytest.warns(brpack.PhysicalValidityWarning, match="outside 100 to"):
        brpack.two_photon_emissivity(1 * u.um, 2e6 * u.K, 1 * CM3)


@pytest.mark.parametrize("function", BOTH)
def test_long_arrays_equal_short_ones(function):
    nu, kelvin = np.geomspace(1e9, 2e15, 150_000) * u.Hz, 8000 * u.K
    long, short = (function(each, kelvin, 1 * CM3) for each in (nu, nu[::500]))
    assert_close(long[::500], short, 1e-9)


def test_an_ionising_rate_warns_where_recombination_adds_two_percent():
    luminosity = 1e20 * u.W / u.Hz
    brpack.ionizing_photon_rate([1e4, 100, 50] * u.um, 1e4 * u.K, luminosity)
    for microns, share in [(30, "3%"), (10, "11%"), (2, "103%")]:
        with pytest.warns(brpack.PhysicalValidityWarning, match=f"{share}.*Nebular"):
            brpack.ionizing_photon_rate(
                microns * u.um, 1e4 * u.K, luminosity, ions="solar"
            )
