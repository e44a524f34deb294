"""An option is not a parameter, and whoever takes it for one is told so."""

import pytest
from astropy.utils.exceptions import AstropyUserWarning

from brpack_astropy.models import (
    ClusterBremsstrahlung,
    FreeFreeWind,
    NebularContinuum,
)


@pytest.mark.parametrize("name", ["redshift", "geometry", "Z"])
@pytest.mark.parametrize(
    ("keyword", "value"), [("fixed", False), ("bounds", (5, 7)), ("tied", abs)]
)
def test_the_constructor_refuses_to_constrain_an_option(name, keyword, value):
    with pytest.raises(ValueError, match=f"{name} is an option, not a parameter"):
        NebularContinuum(redshift=6, **{keyword: {name: value}})


def test_a_misspelt_constraint_is_answered_with_the_parameters():
    with pytest.raises(ValueError, match=r"'speed'.*mass_loss_rate, velocity"):
        FreeFreeWind(fixed={"speed": True})


def test_an_option_cannot_be_changed_later():
    with pytest.raises(AttributeError, match="redshift is an option, not a parameter"):
        NebularContinuum(redshift=6).redshift = 5


def test_a_redshift_that_is_a_parameter_can_be_freed():
    assert not ClusterBremsstrahlung(fixed={"redshift": False}).redshift.fixed


def test_to_fix_an_option_warns_and_changes_nothing():
    with pytest.warns(AstropyUserWarning, match="mass_per_ion is an option, not a"):
        wind = FreeFreeWind(fixed={"mass_per_ion": True, "velocity": False})
    assert wind.fixed == FreeFreeWind(fixed={"velocity": False}).fixed
