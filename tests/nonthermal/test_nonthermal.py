import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from scipy import integrate
from support import CM3, REST_ENERGY, assert_close

import brpack_astropy as brpack
from brpack_astropy import nonthermal

pytestmark = pytest.mark.usefixtures("any_physics")
PAIRS = [
    (nonthermal.emissivity, brpack.emissivity),
    (nonthermal.absorption_coefficient, brpack.absorption_coefficient),
]


@pytest.mark.parametrize(("general", "thermal"), PAIRS)
@pytest.mark.parametrize("kelvin", [1, 1e4, 1e8, 1e11])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ions": "solar"},
        {"Z": [[2], [30]]},
        {"method": "nr-corrected"},
        {"method": "dirac", "Z": 26},
    ],
)
def test_a_maxwellian_gives_the_thermal_results(general, thermal, kelvin, options):
    kT = kelvin * u.K * const.k_B
    energy = np.geomspace(1e-25, 600 if kelvin < 1e9 else 10, 30) * kT
    result = general(energy, nonthermal.Maxwellian(kT), 2 * CM3, **options)
    assert_close(result, thermal(energy, kT, 2 * CM3, **options), 1e-5)


@pytest.mark.parametrize(("general", "thermal"), PAIRS)
def test_large_kappa_approaches_a_maxwellian(general, thermal):
    point = [1e-6, 1, 3] * u.keV, 1 * u.keV, 1 * CM3
    errors = [
        np.abs(
            general(point[0], nonthermal.Kappa(point[1], kappa), point[2])
            / thermal(*point)
            - 1
        )
        .max()
        .value
        for kappa in (1e2, 1e4, 1e8)
    ]
    assert 1e-3 < errors[0] < 0.1
    assert errors[1] == pytest.approx(errors[0] / 100, rel=0.1)
    assert errors[2] < 1e-6


@pytest.mark.parametrize("photon", [0.01, 15, 200] * u.keV)
def test_power_law_against_the_cross_section(photon):
    low, high, k = 10.0, 500.0, photon.value

    def number(kev):
        return 2 * kev**-3 / (low**-2 - high**-2)

    def momentum_times_gamma(kev):
        t = kev / REST_ENERGY.value
        return np.sqrt(t * (t + 2)) * (1 + t)

    def rate(kev):  # photons per second and keV, from one electron
        beta = momentum_times_gamma(kev) / (1 + kev / REST_ENERGY.value) ** 2
        return (
            beta
            * const.c.cgs.value
            * brpack.cross_section(photon, kev * u.keV, 2).value
        )

    def upward(kev):  # the same, weighted by the occupation of the lower state
        return (
            number(kev)
            * rate(kev + k)
            * momentum_times_gamma(kev + k)
            / momentum_times_gamma(kev)
        )

    def integral(function, start):
        return integrate.quad(function, start, high, epsabs=0, epsrel=1e-9, limit=200)[
            0
        ]

    emitted = integral(lambda kev: number(kev) * rate(kev), max(low, k))
    per_rate = const.h * photon / (4 * np.pi * u.sr) / (u.cm**3 * u.s * u.keV)
    nu = photon / const.h
    per_occupation = per_rate / (2 * const.h * nu**3 / const.c**2 / u.sr)
    arguments = (
        photon,
        nonthermal.PowerLaw(3, low * u.keV, high * u.keV),
        1 * CM3,
        1 * CM3,
    )
    assert_close(nonthermal.emissivity(*arguments, Z=2), emitted * per_rate, 1e-6)
    net = (integral(upward, low) - emitted) * per_occupation
    assert_close(nonthermal.absorption_coefficient(*arguments, Z=2), net, 1e-5)


@pytest.mark.parametrize("function", [pair[0] for pair in PAIRS])
def test_jumps_in_a_users_function_are_found(function):
    def number(energy):
        return np.where((energy > 13 * u.keV) & (energy < 77 * u.keV), energy**-2.5, 0)

    photon = np.geomspace(1e-9, 100, 40) * u.keV
    expected = function(
        photon, nonthermal.PowerLaw(2.5, 13 * u.keV, 77 * u.keV), 1 * CM3
    )
    assert_close(
        function(photon, nonthermal.Distribution(number), 1 * CM3), expected, 1e-5
    )


@pytest.mark.parametrize("kT", [1e-3, 1, 1e4] * u.eV)
def test_a_jump_in_a_faint_tail_is_found_for_the_photons_that_it_emits(kT):
    def number(energy):
        x = (energy / kT).to_value(u.one)
        return np.sqrt(x) * np.exp(-x) * (x < 31.7)

    found = nonthermal.Distribution(number)
    told = nonthermal.Distribution(number, breaks=np.linspace(20, 31.7, 5) * kT)
    photons = [1, 25, 31] * kT
    expected = nonthermal.emissivity(photons, told, 1 * CM3)
    assert_close(nonthermal.emissivity(photons, found, 1 * CM3), expected, 1e-5)


@pytest.mark.parametrize("function", [pair[0] for pair in PAIRS])
def test_a_value_does_not_depend_on_its_neighbours(function):
    photons, electrons = (
        np.geomspace(1e-12, 1e3, 25) * u.keV,
        nonthermal.Kappa(9 * u.keV, 9),
    )
    alone = u.Quantity([function(photon, electrons, 1 * CM3) for photon in photons])
    assert_close(function(photons, electrons, 1 * CM3), alone, 1e-10)


@pytest.mark.parametrize(("general", "thermal"), PAIRS)
def test_any_positive_frequency(general, thermal):
    nu, kT = [1e-140, 1e200] * u.Hz, 1 * u.keV
    assert_close(
        general(nu, nonthermal.Maxwellian(kT), 1 * CM3), thermal(nu, kT, 1 * CM3), 1e-5
    )


def test_photons_near_the_end_of_the_table():
    # The Born value falls to zero at the tip, so it still varies where the table ends.
    photons, kT = np.geomspace(1e-24, 1e-19, 200) * REST_ENERGY, 1 * u.eV
    result = nonthermal.absorption_coefficient(
        photons, nonthermal.Maxwellian(kT), 1 * CM3, method="born"
    )
    assert_close(
        result, brpack.absorption_coefficient(photons, kT, 1 * CM3, method="born"), 1e-5
    )


def test_a_narrow_beam_needs_breaks():
    def beam(energy):
        return abs(energy.value - 20) < 1e-5

    with pytest.raises(ValueError, match="narrow peak"):
        nonthermal.Distribution(beam)
    electrons = nonthermal.Distribution(beam, breaks=[20 - 1e-5, 20 + 1e-5] * u.keV)
    assert_close(electrons.mean_energy, 20 * u.keV, 1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nonthermal.Distribution(lambda e: 1 - e.value), "not negative"),
        (lambda: nonthermal.Distribution(lambda e: e.value * np.nan), "finite"),
        (lambda: nonthermal.Distribution(lambda e: 1.0), "one value for each"),
        (lambda: nonthermal.Distribution(lambda e: 0 * e), "cannot be normalised"),
        (lambda: nonthermal.Distribution(lambda e: e**-2), "diverges at low"),
        (
            lambda: nonthermal.Distribution(lambda e: 1 / (1 + e.value)),
            "diverges at high",
        ),
        (lambda: nonthermal.Kappa(1 * u.keV, 2), "kappa must be"),
        (lambda: nonthermal.Kappa(1 * u.MeV, 2.5), "outside the domain"),
        (lambda: nonthermal.PowerLaw(2, 1 * u.MeV, 1 * u.TeV), "outside the domain"),
        (lambda: nonthermal.PowerLaw(2, 1 * u.MeV, 1 * u.keV), "must exceed"),
        (lambda: nonthermal.Maxwellian([1, 2] * u.keV), "single value"),
    ],
)
def test_bad_distributions(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_tail_beyond_the_domain_matters_only_for_hard_photons():
    electrons = nonthermal.Kappa(1 * u.keV, 3)
    assert nonthermal.emissivity(1 * u.keV, electrons, 1 * CM3) > 0
    with pytest.raises(ValueError, match="beyond the domain"):
        nonthermal.emissivity(10 * u.MeV, electrons, 1 * CM3)
    with pytest.raises(TypeError, match="Wrap a function"):
        nonthermal.emissivity(1 * u.keV, np.exp, 1 * CM3)


def test_karzas_latter_far_above_the_table():
    # There g is proportional to eta1 = alpha Z / p1, so to 1 / nu; alpha to g / nu^3.
    nu, electrons = [1e32, 1e42, 1e50] * u.Hz, nonthermal.Maxwellian(1 * u.keV)
    alpha = nonthermal.absorption_coefficient(nu, electrons, 1 * CM3, method="kl").value
    assert_close(alpha / alpha[0], [1, 1e-40, 1e-72], 1e-5)
