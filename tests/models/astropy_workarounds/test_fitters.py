"""Products and trial steps in astropy's own fitters."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import LevMarLSQFitter, TRFLSQFitter
from astropy.modeling.models import Const1D, PowerLaw1D
from support import EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models

RADIO = np.geomspace(0.05, 20, 20) * u.GHz


def fit(start, x, y, fitter=TRFLSQFitter):
    return fitter()(start, x, y, weights=100 / np.abs(y.value), maxiter=500)


@pytest.mark.parametrize("screen_first", [True, False])
def test_absorbed_synchrotron_with_emission(screen_first):
    def build(factor):
        law = PowerLaw1D(factor * u.Jy, 1 * u.GHz, 0.7 * factor, fixed={"x_0": True})
        screen = models.FreeFreeScreen(2e4 * factor * EM, fixed={"temperature": True})
        return screen * law if screen_first else law * screen

    fitted = fit(build(2), RADIO.to(u.MHz), build(1)(RADIO).to(u.mJy))
    assert_close(fitted(RADIO), build(1)(RADIO), 1e-6)

    def with_glow(factor):
        glow = models.FreeFreeForeground(
            0.2 * factor * u.Jy, fixed={"temperature": True}
        )
        return build(factor) + glow

    fitted = fit(with_glow(1.5), RADIO.to(u.MHz), with_glow(1)(RADIO).to(u.mJy))
    assert_close(fitted.amplitude_2.quantity, 0.2 * u.Jy, 1e-5)


def test_no_scale_is_counted_twice_in_a_product():
    held = {"x_0": True, "alpha": True}
    law = PowerLaw1D(1 * u.Jy, 1 * u.GHz, 0.7, fixed=held)
    absorbed = law * models.FreeFreeScreen(fixed={"temperature": True})
    source = models.FreeFreeSource(fixed={"temperature": True, "solid_angle": True})
    calibrated = source * Const1D(90 * u.percent, fixed={"amplitude": True})
    for model in (absorbed, calibrated):
        y = model(RADIO).to(u.Unit(0.002 * u.Jy))
        assert_close(fit(model, RADIO, y)(RADIO), y, 1e-6)


def test_what_astropy_would_get_wrong_is_an_error():
    product = models.FreeFreeSlab() * Const1D(1e-6 * u.sr)
    with pytest.raises(u.UnitsError, match="other factor must be dimensionless"):
        fit(product, RADIO, product(RADIO).to(u.mJy))
    total = models.FreeFreeSource() + PowerLaw1D(1 * u.Jy, 1 * u.cm, 1)
    with pytest.raises(u.UnitsError):
        fit(total, RADIO.to(u.cm, u.spectral()), np.ones(20) * u.Jy)


def test_trial_steps_neither_warn_nor_leave_the_domain():
    x = np.geomspace(1, 30, 20) * u.keV
    hot = models.ClusterBremsstrahlung(
        0.01, 80 * u.keV, bounds={"temperature": (0, None)}
    )
    with pytest.warns(brpack.PhysicalValidityWarning) as caught:
        hot(x)
    assert caught[0].filename == __file__
    for fitter in (TRFLSQFitter, LevMarLSQFitter):
        fitted = fit(hot, x, models.ClusterBremsstrahlung(0.01, 40 * u.keV)(x), fitter)
        assert_close(fitted.temperature.quantity, 40 * u.keV, 1e-5)
