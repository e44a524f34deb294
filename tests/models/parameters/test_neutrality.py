"""The ion density follows the electrons', until it is given a value."""

import astropy.units as u
import pytest
from astropy.modeling.fitting import fitter_to_model_params
from astropy.modeling.models import Const1D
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


@pytest.mark.parametrize("n_e", [4, [4, 6]])
@pytest.mark.parametrize(
    "assign",
    [
        lambda model: setattr(model, "n_i", model.n_i.quantity),
        lambda model: setattr(model + model.copy(), "n_i_0", model.n_i.quantity),
        lambda model: setattr(model.n_i, "value", model.n_i.value),
    ],
)
def test_assigning_the_neutral_density_itself_ends_the_tie(assign, n_e):
    model = models.FreeFreeEmissivity(n_e=n_e * CM3, Z=2)
    assign(model)
    model.n_e = 10 * model.n_e.quantity
    assert_close(model.n_i.quantity, n_e * CM3 / 2, 1e-14)


def test_the_array_of_parameters_ends_the_tie_only_where_it_is_edited():
    model = models.FreeFreeEmissivity(n_e=4 * CM3, Z=2)
    values = model.parameters.copy()
    for values[1] in (10, 20, 30):
        model.parameters = values
        assert model.n_i.value == values[1] / 2
    values[2] = 7
    model.parameters = values
    assert (model.n_i.value, model.n_i.tied) == (7, False)


def test_other_ties_may_read_the_ions_and_set_the_electrons():
    total = Const1D() + models.FreeFreeEmissivity(n_e=4 * CM3, Z=2)
    total.amplitude_0.tied = lambda tree: tree.n_i_1.value
    total.n_e_1.tied = lambda tree: tree.temperature_1.value / 1000
    for kelvin in (8000, 12000):
        fitter_to_model_params(total, [kelvin])
        assert total.n_i_1.tied
        assert total.n_i_1.value == kelvin / 2000
