import mpmath
import numpy as np
import pytest
from support import assert_close

from brpack_astropy import theory


@pytest.mark.parametrize("method", ["nr", "nr-corrected", "born", "bh", "eh"])
def test_soft_limits(method):
    p1, w = np.array([1e-3, 0.3, 100])[:, None], [1e-14, 1e-200]
    expected = theory.electron_gaunt(p1, w, 20, method)
    assert_close(theory.soft_photon_gaunt(p1, w, 20, method), expected, 1e-10)


def test_elwert_factor_is_the_ratio_of_bh_to_born():
    point = [1e-3, 0.1, 5], [0.2, 0.9, 0.999], 8
    bh, born = (
        theory.precise.electron_gaunt(*point, "bh"),
        theory.precise.electron_gaunt(*point, "born"),
    )
    assert_close(theory.elwert_factor(*point), (bh / born).astype(float), 1e-12)
    assert theory.elwert_factor(1, 1) == np.inf


def test_charge_maps_to_hydrogen():
    p1, w = np.array([1e-5, 0.1, 30])[:, None], [1e-25, 0.4, 1]
    mapped = theory.electron_gaunt(*theory.hydrogen_equivalent(p1, w, 17.5), 1, "nr")
    assert_close(mapped, theory.electron_gaunt(p1, w, 17.5, "nr"), 1e-10)


@pytest.mark.parametrize(("omega", "theta"), [(0, 0.01), (0.3, 0.2), (5, 30)])
def test_relativistic_kramers_factor_is_its_integral(omega, theta):
    integral = mpmath.quad(
        lambda s: (1 + omega + theta * s) ** 2 * mpmath.exp(-s), [0, 10, mpmath.inf]
    )
    norm = mpmath.besselk(2, 1 / theta) * mpmath.exp(1 / theta)
    expected = float(mpmath.sqrt(mpmath.pi * theta / 2) * integral / norm)
    assert_close(theory.relativistic_kramers_factor(omega, theta), expected, 1e-12)
