"""method="dirac" in the functions of theory."""

import numpy as np
import pytest
from scipy import integrate
from support import ROOT, assert_close

from brpack_astropy import theory
from brpack_astropy.theory._maxwellian import COARSE_RULE

ROWS = np.genfromtxt(ROOT / "data/dirac_thermal.csv", delimiter=",", names=True)


def test_it_is_the_sum_over_partial_waves_where_they_reach():
    point = np.array([[0.05], [0.6]]), [0.8, 1], 9
    exact = theory.dirac_gaunt(*point)
    assert_close(theory.electron_gaunt(*point, "dirac"), exact, 1e-10)


def test_the_soft_limit_is_that_of_the_spectrum():
    point = 0.05, [1e-14, 1e-200], 12, "dirac"
    assert_close(theory.soft_photon_gaunt(*point), theory.electron_gaunt(*point), 1e-10)


@pytest.mark.parametrize("scale", [1e-4, 0.01, 1, 100])
@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_the_coarse_rule_averages_what_goes_as_the_difference(scale, power):
    def shape(s):
        return (s + scale) ** power

    expected = integrate.quad(lambda s: shape(s) * np.exp(-s), 0, np.inf)[0]
    assert_close(COARSE_RULE.weights @ shape(COARSE_RULE.ratios), expected, 1e-3)


@pytest.mark.parametrize(
    "row", [17, *(pytest.param(row, marks=pytest.mark.slow) for row in (0, 2, 14))]
)
def test_reference_averages(row):
    *point, expected = ROWS[row]
    difference = theory.thermal_gaunt(*point, "dirac") - theory.thermal_gaunt(*point)
    assert_close(difference, expected, 5e-3)
