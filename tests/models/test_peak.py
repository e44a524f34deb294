import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import BlackBody
from scipy.special import lambertw
from support import assert_close, log_uniform

from brpack_astropy import models
from brpack_astropy.fitting import fit


def test_wiens_law():
    x = 3 + lambertw(-3 * np.exp(-3)).real
    peak = models.peak_frequency(BlackBody(20 * u.K), 1 * u.um, 1 * u.m)
    assert_close(peak, const.h * const.c / (x * const.k_B * 20 * u.K), 1e-9)


@pytest.mark.parametrize("count", [3, 300])
def test_a_map_of_peaks(count):
    rng = np.random.default_rng(count)
    ghz, width = log_uniform(rng, 0.5, 500, count), log_uniform(rng, 0.02, 2, count)
    ghz[:2] = 2000, np.nan
    dust = models.SpinningDust(1 * u.Jy, ghz * u.GHz, width)
    peak = models.peak_frequency(dust, 100 * u.MHz, 1 * u.THz)
    assert np.isnan(peak[:2]).all()
    assert_close(peak[2:], ghz[2:] * u.GHz, 1e-9)


def test_the_error_of_a_peak():
    nu, dust = np.geomspace(5, 100, 12) * u.GHz, models.SpinningDust(1 * u.Jy)
    result = fit(dust, nu, dust(nu), 0.01 * u.Jy)
    _, error = result.derive(lambda model: models.peak_frequency(model, nu[0], nu[-1]))
    assert_close(error, result.errors["peak_frequency"], 1e-4)
