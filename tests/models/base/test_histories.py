"""Whatever has been done to a model, it gives the values of the plain functions."""

import copy
import io
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from astropy.table import Column
from hypothesis import given, settings
from hypothesis import strategies as st
from model_cases import CASES
from support import assert_close

from brpack_astropy.fitting import fit

asdf = pytest.importorskip("asdf")
pytest.importorskip("asdf_astropy")

ROUTES = u.spectral() + u.temperature_energy()
SPECTRAL = st.sampled_from([u.Hz, u.GHz, u.cm, u.keV])


def in_any_unit(data, name, value):
    value = u.Quantity(value)
    units = [value.unit, u.Unit(1000 * value.unit), value.si.unit]
    units += [u.dex(value.unit)] * bool(value.value > 0)
    units += [u.eV, u.K] * (name == "temperature") + [u.mm] * ("frequency" in name)
    return value.to(data.draw(st.sampled_from(units)), ROUTES)


class History:
    """A model, and the parameters that it should have."""

    def __init__(self, case, data):
        self.case, self.data, self.truth = case, data, dict(case.parameters)
        self.construct()

    def construct(self):
        given = {n: in_any_unit(self.data, n, v) for n, v in self.truth.items()}
        self.model = self.case.make(**given)

    def assign(self):
        name = self.data.draw(st.sampled_from(sorted(self.truth)))
        self.truth[name] = self.case.vary(name, self.draw_factor())
        setattr(self.model, name, in_any_unit(self.data, name, self.truth[name]))

    def choose_unit(self):
        self.model.output_unit = self.data.draw(st.sampled_from(self.case.units))

    def fit(self):
        name, draw = self.case.free[0], self.data.draw
        self.truth[name] = self.case.vary(name, self.draw_factor())
        x = self.case.x.to(draw(SPECTRAL), ROUTES)
        unit = draw(st.sampled_from(self.case.units))
        y = self.case.make(**self.truth, output_unit=unit)(x)
        container = draw(st.sampled_from([Column, u.Quantity]))
        if draw(st.booleans()):
            self.model = fit(self.model, container(x), container(y), 1e-3 * y).model
        else:
            self.model = TRFLSQFitter()(
                self.model, container(x), container(y), weights=1e3 / y.value, acc=1e-12
            )

    def fail_to_fit(self):
        with pytest.raises(u.UnitsError):
            TRFLSQFitter()(self.model, self.case.x, self.case.x.value * u.kg)

    def copy(self):
        self.model = copy.deepcopy(self.model)

    def pickle(self):
        self.model = pickle.loads(pickle.dumps(self.model))

    def save_and_load(self):
        file = io.BytesIO()
        asdf.AsdfFile({"model": self.model}).write_to(file)
        with asdf.open(io.BytesIO(file.getvalue())) as saved:
            self.model = saved["model"]

    def draw_factor(self):
        return self.data.draw(st.sampled_from([0.8, 0.9, 1.1, 1.25]))

    def check(self):
        x = self.case.x.to(self.data.draw(SPECTRAL), ROUTES)
        twin = self.model.copy()
        twin.output_unit = self.case.make().output_unit
        assert_close(twin(Column(x)), self.case.function(x, **self.truth), 1e-5)
        assert np.all(np.isfinite(self.model(x)))


STEPS = [
    History.construct,
    History.assign,
    History.choose_unit,
    History.fit,
    History.fail_to_fit,
    History.copy,
    History.pickle,
    History.save_and_load,
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.cls.__name__)
@settings(max_examples=8)
@given(data=st.data())
def test_any_history(case, data):
    history = History(case, data)
    for step in data.draw(st.lists(st.sampled_from(STEPS), min_size=4, max_size=8)):
        step(history)
        history.check()
