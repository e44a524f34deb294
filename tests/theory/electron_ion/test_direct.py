import mpmath
import numpy as np
import pytest
from astropy import units as u
from astropy.utils.exceptions import AstropyUserWarning
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special
from support import ELECTRON_METHODS, METHODS, ROOT, assert_close

from brpack_astropy import theory
from brpack_astropy._core.constants import ALPHA
from brpack_astropy.theory._collision import Collision
from brpack_astropy.theory._electron_ion.direct import DIRECT


def reference(name):
    return np.genfromtxt(ROOT / "data" / name, delimiter=",", names=True)


@pytest.mark.parametrize("method", ["eh", "nr", "bh"])
def test_every_reference_electron(method):
    rows = reference("electron_gaunt.csv")
    gaunt = theory.electron_gaunt(rows["p1"], rows["w"], rows["Z"], method)
    assert_close(gaunt, rows[method], 1e-9)


@pytest.mark.parametrize("method", ["eh", "bh"])
def test_every_reference_average(method):
    rows = reference("thermal_gaunt.csv")
    gaunt = theory.thermal_gaunt(rows["x"], rows["theta"], rows["Z"], method)
    assert_close(gaunt, rows[method], 1e-8)


def test_vanishing_charge_gives_bethe_heitler():
    p1, w = (a.ravel() for a in np.meshgrid([0.01, 1, 300], [1e-9, 0.3, 0.99]))
    collision = Collision.from_fraction(p1, w, np.full(p1.size, 1e-11))
    assert_close(
        DIRECT.elwert_haug(collision), theory.electron_gaunt(p1, w, 1, "born"), 1e-9
    )


@pytest.mark.parametrize("Z", [1, 7.3, 36])
def test_vanishing_momentum_gives_sommerfeld(Z):
    w = [1e-20, 1e-6, 0.5, 1]
    assert_close(
        theory.electron_gaunt(5e-8, w, Z), theory.electron_gaunt(5e-8, w, Z, "nr"), 1e-9
    )


@pytest.mark.parametrize("method", ["born", "bh"])
def test_bethe_heitler_keeps_its_digits(method):
    p1 = np.array([5e-8, 1e-4, 0.029, 0.031, 1, 1e3])[:, None]
    w = [1e-300, 1e-20, 0.5, 1 - 1e-15, 1]
    expected = theory.precise.electron_gaunt(p1, w, 3, method, 16).astype(float)
    assert_close(theory.electron_gaunt(p1, w, 3, method), expected, 1e-11)


@pytest.mark.parametrize("method", ELECTRON_METHODS)
@pytest.mark.parametrize("point", [(0.5, 0.5, 1), (1e3, 1, 36), (0.004, 0.9, 3.5)])
def test_against_mpmath(point, method):
    expected = float(theory.precise.electron_gaunt(*point, method, digits=14))
    assert_close(theory.electron_gaunt(*point, method), expected, 1e-11)


def test_precise_gives_the_digits_asked_for():
    before = mpmath.mp.dps
    rough, fine = (
        theory.precise.electron_gaunt("0.3", "0.9", 5, digits=n) for n in (30, 45)
    )
    with mpmath.workdps(60):
        assert 0 < abs(rough / fine - 1) < mpmath.mpf("1e-30")
    assert mpmath.mp.dps == before


def test_precise_says_where_it_ends():
    with pytest.raises(ValueError, match="ends at 100"):
        theory.precise.electron_gaunt(1e-6, 0.5)
    with pytest.raises(ValueError, match="digits"):
        theory.precise.electron_gaunt(1, 0.5, digits=0)


def test_karzas_latter_average_is_born_when_eta_is_small():
    # For eta -> 0 the average is sqrt(3) / pi exp(x / 2) K0(x / 2), up to O(eta).
    x = np.array([1e-6, 0.1, 3])
    expected = np.sqrt(3) / np.pi * special.k0e(x / 2)
    assert_close(
        theory.thermal_gaunt(x, 30, 1, "kl"), expected, 5 * ALPHA / np.sqrt(30)
    )


@pytest.mark.parametrize("method", ["born", "nr-corrected", "kramers-corrected"])
def test_average_against_adaptive_quadrature(method):
    x, theta = 0.7, 0.2

    def integrand(root):
        t1 = theta * (x + root**2)
        gaunt = theory.electron_gaunt(np.sqrt(t1 * (t1 + 2)), x * theta / t1, 4, method)
        return 2 * root * np.exp(-(root**2)) * gaunt

    expected = integrate.quad(integrand, 0, 7, epsrel=1e-10)[0]
    assert_close(theory.thermal_gaunt(x, theta, 4, method), expected, 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_any_positive_frequency(method):
    gaunt = theory.thermal_gaunt([5e-324, 1e-100, 1e100], 1e-3, 2, method)
    assert np.all(np.isfinite(gaunt) & (gaunt > 0))


def test_soft_continuation_has_the_known_slope():
    soft = theory.electron_gaunt(2.0, [1e-20, 1e-300], 10)
    assert_close(np.diff(soft), np.sqrt(3) / np.pi * 5 * 280 * np.log(10), 1e-10)


def test_nan_masks_and_empty_arrays():
    gaunt = theory.electron_gaunt(np.ma.array([1, -5, np.nan], mask=[0, 1, 0]), 0.5)
    assert gaunt.mask.tolist() == [False, True, False]
    assert np.isnan(gaunt[2])
    assert gaunt[0] == theory.electron_gaunt(1, 0.5)
    assert theory.thermal_gaunt(np.empty((0, 3)), 0.1).shape == (0, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: theory.electron_gaunt([1, 2e3], 0.5),
            "p1 .* 1e3; got 2000.0 at index 1",
        ),
        (lambda: theory.electron_gaunt(1, 0), "w must be above 0"),
        (lambda: theory.electron_gaunt(1, 0.5, 37), "Z must be from 1 to 36"),
        (
            lambda: theory.electron_gaunt(1, 0.5, method="draine"),
            "thermal average only",
        ),
        (lambda: theory.electron_gaunt(1 * u.km, 0.5), "p1 must be a plain number"),
        (lambda: theory.thermal_gaunt(1, 31), "theta must be"),
        (lambda: theory.thermal_gaunt(1j, 1), "x must hold real numbers"),
        (lambda: theory.thermal_gaunt([1, 2], [1, 2, 3]), "do not broadcast"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    "function", [theory.electron_gaunt, theory.precise.electron_gaunt]
)
def test_a_long_calculation_points_to_the_tables(function):
    # Warnings are errors here, so the calculation never starts.
    with pytest.raises(AstropyUserWarning, match="minutes.*electron_gaunt_factor"):
        function(np.ones(10**6), 0.5)


@given(
    st.floats(-7.3, 3).map(lambda power: 10**power),
    st.floats(0, 1, exclude_min=True) | st.floats(-300, 0).map(lambda power: 10**power),
    st.floats(1, 36),
    st.sampled_from(ELECTRON_METHODS),
)
def test_finite_everywhere(p1, w, Z, method):
    with np.errstate(all="raise"):
        values = [
            theory.electron_gaunt(p1, w, Z, method),
            theory.differential_gaunt(p1, max(w, 1e-50), 1, w, 0, Z),
            theory.differential_gaunt(p1, max(w, 1e-50), 0.5, 0.5, w, Z),
            theory.relativistic_kramers_factor(p1, 30 * max(w, 1e-10)),
            *theory.hydrogen_equivalent(p1, w, Z),
        ]
        assert theory.elwert_factor(p1, w, Z) >= 1 - 1e-15
    assert all(0 <= value < np.inf for value in values)


@given(
    st.floats(-300, 100).map(lambda power: 10**power),
    st.floats(-9.77, 1.477).map(lambda power: 10**power),
    st.floats(1, 36),
    st.sampled_from(METHODS),
)
def test_averages_are_finite_everywhere(x, theta, Z, method):
    with np.errstate(all="raise"):
        assert 0 < theory.thermal_gaunt(x, theta, Z, method) < np.inf
