"""An option is not a parameter, and whoever takes it for one is told so."""

import io
import json
import pickle

import astropy.units as u
import pytest
from astropy.table import Table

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


@pytest.mark.parametrize(
    "change",
    [
        lambda model: setattr(model.redshift, "fixed", False),
        lambda model: setattr(model.redshift, "bounds", (5, 7)),
        lambda model: setattr(model, "redshift", 5),
        lambda model: model.fixed.__setitem__("redshift", False),
    ],
)
def test_an_option_cannot_be_freed_later(change):
    with pytest.raises(AttributeError, match="redshift is an option, not a parameter"):
        change(NebularContinuum(redshift=6))


def test_a_redshift_that_is_a_parameter_can_be_freed():
    assert not ClusterBremsstrahlung(fixed={"redshift": False}).redshift.fixed


def test_a_numerical_option_is_stored_as_any_float():
    z, text = NebularContinuum(redshift=0.5).redshift, io.StringIO()
    assert (repr(z), json.dumps(z), z * u.m) == ("0.5", "0.5", 0.5 * u.m)
    assert type(pickle.loads(pickle.dumps(z))) is float
    Table({"z": [z]}, meta={"z": z}).write(text, format="ascii.ecsv")
    assert Table.read(text.getvalue(), format="ascii.ecsv").meta == {"z": 0.5}

    asdf, file = pytest.importorskip("asdf"), io.BytesIO()
    asdf.AsdfFile({"z": z}).write_to(file)
    with asdf.open(io.BytesIO(file.getvalue())) as saved:
        assert saved["z"] == 0.5
