"""Comparisons with other people's tables, at their own grid nodes."""

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from support import REST_ENERGY, assert_close, external

import brpack_astropy as brpack

RYDBERG = (const.h * const.c * const.Ryd).to(u.keV)
RATIO = 10 ** (-16 + 0.2 * np.arange(146))[:, None]
GAMMA2 = 10 ** (-6 + 0.2 * np.arange(81))


def load(path):
    lines = external(f"published/{path}").read_text().splitlines()
    return np.loadtxt([line for line in lines if "#" not in line])


def on_grid(path, Z, method):
    """Return our values, the table's, and theta, inside our domain."""
    kT = Z**2 * RYDBERG / GAMMA2
    theta = (kT / REST_ENERGY).to_value(u.one)
    inside = (theta > 1.7e-10) & (theta < 30)
    kT = kT[inside]
    ours = brpack.gaunt_factor(RATIO * kT, kT, Z, method=method, convention="itoh")
    return ours.value, load(path)[:146, inside], theta[inside]


@pytest.mark.parametrize("Z", [1, 36])
def test_van_hoof_2014(Z):
    ours, theirs, *_ = on_grid("vanhoof2014/gauntff.dat", Z, "kl")
    assert_close(ours, theirs, 3e-5)


@pytest.mark.parametrize(
    ("Z", "tolerance"), [(1, 1.1e-3), (2, 2e-3), (6, 4e-3), (10, 1e-2), (26, 4.1e-2)]
)
def test_van_hoof_2015(Z, tolerance):
    # They merge two limits, so these are differences in physics, over the whole grid.
    ours, theirs, *_ = on_grid(f"vanhoof2015/gauntff_merged_Z{Z:02}.dat", Z, "eh")
    assert_close(ours, theirs, tolerance)


def test_van_hoof_2015_in_the_bethe_heitler_limit():
    ours, theirs, theta = on_grid("vanhoof2015/gauntff_merged_Z01.dat", 1, "bh")
    hot = theta > 0.02  # below this they merge in the other limit
    assert_close(ours[:, hot], theirs[:, hot], 4e-6)


@pytest.mark.parametrize(
    ("path", "method", "tolerance"),
    [
        ("vanhoof2014/gauntff_freqint.dat", "kl", 3e-5),
        ("vanhoof2015/gauntff_freqint_Z01.dat", "eh", 3e-3),
    ],
)
def test_van_hoof_totals(path, method, tolerance):
    log_gamma2, theirs = load(path).T[:2]
    kT = RYDBERG / 10**log_gamma2
    inside = kT > 1 * u.K * const.k_B
    ours = brpack.total_gaunt_factor(kT[inside], method=method, convention="itoh")
    assert_close(ours, theirs[inside], tolerance)


def test_total_against_the_integral_of_van_hoofs_spectra():
    # Above theta = 1 his totals are up to 0.25% below this integral of his own table.
    _, spectra, theta = on_grid("vanhoof2015/gauntff_merged_Z01.dat", 1, "eh")
    theirs = 0.2 * np.log(10) * (spectra * RATIO * np.exp(-RATIO)).sum(axis=0)
    ours = brpack.total_gaunt_factor(theta * REST_ENERGY, convention="itoh")
    assert_close(ours, theirs, 3e-4)


@pytest.mark.parametrize("Z", [1, 2])
def test_itoh_2000(Z):
    coefficients = np.array(
        external("published/itoh2000.dat").read_text().split(), float
    )
    log_t, log_u = np.meshgrid(np.linspace(6, 8.5, 11), np.linspace(-4, 1, 11))
    theirs = np.polynomial.polynomial.polyval2d(
        (log_t - 7.25) / 1.25,
        (log_u + 1.5) / 2.5,
        coefficients.reshape(30, 11, 11)[Z - 1],
    )
    kT = 10**log_t * u.K * const.k_B
    ours = brpack.gaunt_factor(10**log_u * kT, kT, Z, convention="itoh")
    assert_close(ours, theirs, 6e-3)  # a fit, itself up to 0.5% from van Hoof's table
