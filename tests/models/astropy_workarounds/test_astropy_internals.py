"""What the workarounds assume of astropy. If one of these fails, mend them."""

import ast
import inspect

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import CompoundModel, Model, Parameter, fitting
from astropy.modeling.models import Const1D, Gaussian1D
from support import ROOT

from brpack_astropy import models
from brpack_astropy.models._astropy_workarounds import call_stack, private_names

CHANGED = "astropy has changed this: see brpack_astropy/models/_astropy_workarounds"


@pytest.mark.parametrize(
    ("owner", "name", "arguments"),
    [
        (Parameter, "_set_unit", ["self", "unit", "force"]),
        (Model, "_format_repr", ["self", "args", "kwargs", "defaults"]),
        (Model, "_format_str", ["self", "keywords", "defaults"]),
        (Model, "_array_to_parameters", ["self"]),
        (Model, "_initialize_slices", ["self"]),
        (Model, "__call__", ["self", "args", "kwargs"]),
        (Model, "without_units_for_data", ["self", "kwargs"]),
        (CompoundModel, "without_units_for_data", ["self", "kwargs"]),
        (
            Gaussian1D,
            "_parameter_units_for_data_units",
            ["self", "inputs_unit", "outputs_unit"],
        ),
    ],
)
def test_signatures(owner, name, arguments):
    assert hasattr(owner, name), CHANGED
    assert list(inspect.signature(getattr(owner, name)).parameters) == arguments, (
        CHANGED
    )


def test_an_assignment_sets_the_unit_and_then_the_value():
    class Spy(Parameter):
        @Parameter.value.setter
        def value(self, value):
            self.unit_when_set = self._unit
            Parameter.value.fset(self, value)

    class Watched(Const1D):
        amplitude = Spy(default=1 * u.m)

    model = Watched()
    model.amplitude = 2 * u.km
    assert model.amplitude.unit_when_set == u.km, CHANGED


def test_the_covariance_is_stored_privately():
    model = Const1D()
    private_names.store_covariance(model, ["amplitude"], np.array([[4.0]]))
    assert model.cov_matrix["amplitude", "amplitude"] == 4, CHANGED


def test_the_calls_in_progress_can_be_read(monkeypatch):
    seen = {}

    def note(name, reader):
        original = getattr(models.FreeFreeScreen, name)

        def spy(self, *args):
            seen.setdefault(name, reader())
            return original(self, *args)

        monkeypatch.setattr(models.FreeFreeScreen, name, spy)

    note(
        "_begin_fit",
        lambda: (call_stack.data_being_stripped(), call_stack.data_of_product()),
    )
    screens = models.FreeFreeScreen() + models.FreeFreeScreen()
    model, x = models.FreeFreeSource() * screens, np.geomspace(0.1, 1, 9) * u.GHz
    y = model(x)
    note("_spectrum", lambda: list(call_stack.fitter_calls()))
    fitting.TRFLSQFitter()(model, x, y)
    stripped, product = seen["_begin_fit"]
    assert stripped.model.op == "+", CHANGED
    assert stripped.model is not screens, CHANGED
    assert (product.model, product.y.unit) == (model, u.Jy), CHANGED
    assert len(seen["_spectrum"]) == 1, CHANGED
    assert not list(call_stack.fitter_calls())


def test_no_other_module_uses_astropys_private_names():
    objects = Gaussian1D(), Gaussian1D() + Gaussian1D(), Gaussian1D().mean, 1 * u.m
    private = {n for each in objects for n in dir(each) if n[0] == "_" and n[1] != "_"}
    users = {}
    for path in (ROOT / "brpack_astropy").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        for node in nodes:
            if isinstance(node, ast.ClassDef):
                names |= {getattr(member, "name", None) for member in node.body}
        if names & private:
            users[path.name] = names & private
    assert users.pop("private_names.py")
    assert users.pop("fitters.py") == {
        "_format_repr",
        "_format_str",
        "_parameter_units_for_data_units",
        "_set_unit",
        "_unit",
    }
    assert users.pop("recognition.py")  # which tries them out
    assert not users


def test_no_other_module_reads_frames():
    marks = "currentframe", "_getframe", "inspect.stack", "f_back", "f_locals"
    readers = {
        path.name
        for path in (ROOT / "brpack_astropy").rglob("*.py")
        if any(mark in path.read_text(encoding="utf-8") for mark in marks)
    }
    assert readers == {"call_stack.py", "warning.py"}  # a warning names the user's line
