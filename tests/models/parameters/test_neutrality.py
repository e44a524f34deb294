"""The ion density follows the electrons', until it is given a value."""

import astropy.units as u
from support import CM3, assert_close

from brpack_astropy import models


def test_ion_density_follows_neutrality_until_it_is_set():
    model = models.FreeFreeEmissivity(n_e=4 * CM3, Z=2)
    model.n_e = 10 * CM3
    assert model.n_i.quantity == model.copy().n_i.quantity == 5 * CM3
    neutral = model(1 * u.GHz)
    model.n_i = 15 * CM3
    assert not model.n_i.tied
    assert_close(model(1 * u.GHz), 3 * neutral, 1e-13)
