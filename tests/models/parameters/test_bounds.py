"""Bounds are narrowed to the domain, for our parameters and for astropy's."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import Parameter

from brpack_astropy import models
from brpack_astropy.models._parameters.bounds import bounds_in_domain, domain_of


@pytest.mark.parametrize(
    ("bounds", "narrowed"),
    [
        ((None, None), (1, 36)),
        ((0, 8), (1, 8)),
        ((2, np.inf), (2, 36)),
        ((2, 8), (2, 8)),
    ],
)
def test_our_parameter_in_and_out_of_a_fit_by_astropy(bounds, narrowed):
    model = models.GauntFactor(Z=4, bounds={"Z": bounds})
    assert bounds_in_domain(model.Z) == narrowed
    assert domain_of(model.Z) == (1, 36)
    assert model.Z.bounds == bounds
    stripped = model.without_units_for_data(x=1 * u.GHz, y=1 * u.one)
    assert stripped.Z.bounds == bounds_in_domain(stripped.Z) == narrowed


@pytest.mark.parametrize(
    ("bounds", "numbers"),
    [
        ((None, None), (-np.inf, np.inf)),
        ((0, 3), (0, 3)),
        ((500 * u.mJy, None), (0.5, np.inf)),
        ((None, Parameter(default=2 * u.kJy)), (-np.inf, 2000)),
    ],
)
def test_astropys_parameter_has_no_domain(bounds, numbers):
    parameter = Parameter("flux", default=1 * u.Jy, bounds=bounds)
    assert bounds_in_domain(parameter) == pytest.approx(numbers)
    assert domain_of(parameter) == (-np.inf, np.inf)
