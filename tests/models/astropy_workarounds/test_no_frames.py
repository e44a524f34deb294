"""Ordinary use reads no frames, and what must read them refuses when it cannot."""

import copy
import inspect
import io
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from astropy.table import Column
from model_cases import CASES
from support import CM3, assert_close

from brpack_astropy import models
from brpack_astropy.fitting import fit
from brpack_astropy.models._astropy_workarounds import call_stack

NU = np.geomspace(0.5, 50, 9) * u.GHz


def forbid_frames(monkeypatch):
    """Fail the test at any look at the stack. Astropy's own looks are left alone."""

    class Forbidden:
        def __getattr__(self, name):
            pytest.fail(f"inspect.{name} was used")

    monkeypatch.setattr(call_stack, "inspect", Forbidden())


@pytest.fixture(params=CASES, ids=lambda case: case.cls.__name__)
def case(request, monkeypatch):
    forbid_frames(monkeypatch)
    return request.param


def test_calling(case):
    expected = case.function(case.x, **case.parameters)
    model = case.make()
    assert_close(model(case.x), expected, case.precision)
    assert_close(model(Column(case.x)), expected, case.precision)
    assert_close(model.evaluate(list(case.x), *model.parameters), model(case.x), 1e-12)
    assert_close(model.evaluate(Column(case.x), *model.parameters), model(case.x), 0)
    assert_close((model + model + model)(case.x), 3 * model(case.x), 1e-14)


def test_calling_a_set(case):
    pairs = {name: [1, 1] * u.Quantity(v) for name, v in case.parameters.items()}
    values = case.cls(**pairs, n_models=2)(case.x, model_set_axis=False)
    assert_close(values[1], case.make()(case.x), 1e-9)


def test_assigning(case):
    alone, term, whole = (case.far_start() for _ in range(3))
    for name in case.free:
        value = u.Quantity(case.parameters[name])
        setattr(alone, name, value.to(u.Unit(1000 * value.unit)))
        setattr(term + term.copy(), name + "_0", value)
    whole.parameters = alone.parameters
    for model in (alone, term, whole):
        assert_close(model(case.x), case.make()(case.x), 1e-9)


def test_assigning_an_ion_density_through_a_sum(monkeypatch):
    forbid_frames(monkeypatch)
    model = models.FreeFreeEmissivity()
    (model + model.copy()).n_i_0 = 3e6 / u.m**3
    assert_close(model.n_i.quantity, 3 * CM3, 1e-14)


def test_saving(case):
    asdf = pytest.importorskip("asdf")
    pytest.importorskip("asdf_astropy")
    model, file = case.make() + case.make(), io.BytesIO()
    asdf.AsdfFile({"model": model}).write_to(file)
    with asdf.open(io.BytesIO(file.getvalue())) as saved:
        twins = saved["model"], pickle.loads(pickle.dumps(model)), copy.deepcopy(model)
        for twin in twins:
            assert_close(twin(case.x), model(case.x), 1e-14)


def test_fitting(case):
    y = case.make()(case.x)
    result = fit(case.far_start(), Column(case.x), y, 0.01 * y)
    assert_close(result.model(case.x), y, 1e-5)


def test_fitting_a_sum_in_cmb_kelvin(monkeypatch):
    def sky(level):
        held = {"temperature": True}
        gas = models.FreeFreeForeground(level * u.uK, kelvin="cmb", fixed=held)
        return gas + models.CMBAnisotropy(level * u.uK, kelvin="cmb")

    y = sky(30)(NU)
    forbid_frames(monkeypatch)
    assert_close(fit(sky(3), NU, y, 0.01 * y).values["amplitude_1"], 30 * u.uK, 1e-6)


@pytest.mark.parametrize("container", [u.Quantity, Column])
def test_a_fit_by_astropy_is_seen_to_be_over_once(container, monkeypatch):
    source = models.FreeFreeSource(fixed={"temperature": True})
    y = source(NU)
    fitted = TRFLSQFitter()(source, container(NU), container(y))
    if container is Column:  # astropy gives no sign of the end
        assert fitted.solid_angle.unit == u.arcsec**2
    forbid_frames(monkeypatch)
    assert_close(fitted.copy()(NU), y, 1e-6)


def test_a_python_without_frames(monkeypatch):
    monkeypatch.setattr(inspect, "currentframe", lambda: None)
    source = models.FreeFreeSource()
    with pytest.raises(RuntimeError, match=r"brpack_astropy\.fitting\.fit"):
        TRFLSQFitter()(source + source.copy(), NU, source(NU).to(u.mJy))
    with pytest.raises(RuntimeError, match="uK_CMB"):
        models.CMBAnisotropy(kelvin="cmb")(NU)
    with pytest.raises(TypeError, match="frequency must be a Quantity"):
        source(5.0)
    named = models.CMBAnisotropy(3 * u.uK, output_unit="uK_CMB")
    assert_close(named(NU).value, 3, 1e-12)
