"""The screens."""

import astropy.units as u
import mpmath
import numpy as np
import pytest
from support import EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models

NU = np.geomspace(0.01, 1000, 11) * u.GHz
KELVIN, AWAY = 9000 * u.K, 2 * u.kpc


@pytest.mark.parametrize("index", [-0.999, -0.5, 0, 2.5, 80, 1e6])
def test_patchy_screen_at_any_depth(index):
    wanted = np.array([0, 1e-300, 1e-12, 1e-3, 0.999, 1.001, 30, 81, 500, 1e8, 1e200])
    column = wanted * EM / brpack.optical_depth(1 * u.GHz, KELVIN, 1 * EM)
    depths = brpack.optical_depth(1 * u.GHz, KELVIN, column).value
    with mpmath.workdps(40):
        a = mpmath.mpf(index) + 1
        expected = [
            mpmath.hyp1f1(a, a + 1, -depth)
            if depth < 1e7
            else mpmath.gamma(a + 1) / mpmath.mpf(depth) ** a
            for depth in depths
        ]
    values = models.FreeFreePatchyScreen(column, KELVIN, index)(1 * u.GHz)
    assert_close(values, np.array(expected, dtype=float), 1e-11)


def test_the_limits_of_a_patchy_screen():
    depth = brpack.optical_depth(NU[3:], KELVIN, 1e6 * EM)
    mixed, uniform = (
        models.FreeFreePatchyScreen(1e6 * EM, KELVIN, p) for p in (0, 1e12)
    )
    assert_close(mixed(NU[3:]), -np.expm1(-depth) / depth, 1e-12)
    assert_close(uniform(NU[3:]), np.exp(-depth), 1e-10)
    with pytest.raises(ValueError, match="index must be finite and above -1"):
        models.FreeFreePatchyScreen(index=-1)
