"""What every model must do."""

import copy
import pickle

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import fitting
from astropy.modeling.models import BlackBody, Const1D, PowerLaw1D
from astropy.table import Column
from astropy.utils.masked import Masked
from model_cases import CASES, CGS
from support import EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models

FITTERS = [fitting.TRFLSQFitter, fitting.DogBoxLSQFitter, fitting.LevMarLSQFitter]


@pytest.fixture(params=CASES, ids=lambda case: case.cls.__name__)
def case(request):
    return request.param


def fit(start, x, y, fitter=fitting.TRFLSQFitter):
    weights = 1 / (0.01 * y.value + 1e-6 * y.value.min())
    return fitter(calc_uncertainties=True)(start, x, y, weights=weights, maxiter=500)


def assert_recovered(fitted, case, suffix=""):
    for name in case.free:
        parameter = getattr(fitted, name + suffix)
        value = parameter.value if parameter.unit is None else parameter.quantity
        assert_close(value, case.parameters[name], 1e-4)
        assert 0 < parameter.std < parameter.value


def test_every_model_is_here():
    assert {c.cls.__name__ for c in CASES} == {
        n for n in models.__all__ if n[0].isupper()
    }


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "draine"}, {"ions": "solar"}, {"electron_electron": True}],
)
def test_agrees_with_the_functions(case, options):
    if case.cls is models.GauntFactor and options.keys() - {"method"}:
        options = {"convention": "itoh"}
    if case.cls is models.NebularContinuum and "ions" in options:
        options = {"ions": "primordial"}  # it takes bare nuclei alone
    if not hasattr(case.cls, "method"):
        options = {}
    model = case.make(**options)
    for x in (case.x, case.x.to(u.cm, u.spectral()), case.x[3], case.x.reshape(4, 6)):
        with np.errstate(all="raise"):
            values = model(x)
        assert values.shape == model(x, with_bounding_box=False).shape == x.shape
        assert_close(
            values, case.function(x, **case.parameters, **options), case.precision
        )


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("x_unit", [u.GHz, u.cm, u.keV])
def test_fits_in_any_unit(case, fitter, x_unit):
    x, errors = case.x.to(x_unit, u.spectral()), []
    for unit in case.units:
        y = case.make(output_unit=unit)(x)
        fitted = fit(case.far_start(), x, y, fitter)
        assert_recovered(fitted, case)
        assert fitted(x).unit == unit
        assert_close(fitted(x), y, 1e-4)
        assert fitted.bounds == case.make().bounds
        errors.append(np.sqrt(np.diag(fitted.cov_matrix.cov_matrix)))
    assert_close(np.array(errors) / errors[0], 1, 1e-2)


def test_output_units_agree_with_astropy(case):
    native = case.make()(case.x)
    for unit in case.units:
        if unit.is_equivalent(u.erg / (u.cm**2 * u.s * u.keV)):
            expected = native * case.x / u.ph
        elif case.cls is models.ClusterBremsstrahlung and unit == u.uJy:
            expected = native * case.x * const.h / u.ph
        elif case.cls is models.FreeFreeEmissivity and unit != native.unit:
            expected = native * case.x**2 / const.c
        else:
            intensity = native
            if native.unit.is_equivalent(u.K):
                intensity = native.to(CGS / u.sr, u.brightness_temperature(case.x))
            routes = u.spectral_density(case.x) + u.brightness_temperature(case.x)
            expected = intensity.to(unit, routes)
        assert_close(case.make(output_unit=unit)(case.x), expected, 1e-12)


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("ours_first", [True, False])
def test_sum_with_a_power_law(case, ours_first, fitter):
    x = case.x.to(u.MHz, u.spectral())
    own = case.make()(x)
    # Fitters cannot move an amplitude of 1e-35, so such data needs a smaller unit.
    unit = own.unit if own.unit == u.one else u.Unit(1e-3 * own[0])
    law = PowerLaw1D(own[0], x[0].to(u.GHz), 3, fixed={"x_0": True, "alpha": True})
    y = (own + law(x)).to(unit)
    law.amplitude.value *= 2
    start = case.far_start() + law if ours_first else law + case.far_start()
    fitted = fit(start, x, y, fitter)
    assert_recovered(fitted, case, "_0" if ours_first else "_1")
    assert fitted(x).unit == y.unit
    assert_close(fitted(x), y, 1e-4)


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("ours_first", [True, False])
@pytest.mark.parametrize("x_unit", [u.GHz, u.cm, u.keV])
@pytest.mark.parametrize("case", [CASES[3], CASES[6]], ids=["slab", "foreground"])
def test_sum_with_a_blackbody(case, x_unit, ours_first, fitter):
    x, unit = case.x.to(x_unit, u.spectral()), u.MJy / u.sr
    own = case.make(output_unit=unit)(x)
    scale = (own / BlackBody(20 * u.K)(x))[-1].to_value(u.one)
    body = BlackBody(20 * u.K, scale=scale * unit, fixed={"temperature": True})
    y = own + body(x)
    body.scale.value *= 2
    ours = case.far_start()
    ours.output_unit = unit
    fitted = fit(ours + body if ours_first else body + ours, x, y, fitter)
    assert_recovered(fitted, case, "_0" if ours_first else "_1")
    assert_close(fitted(x), y, 1e-4)


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize("ours_first", [True, False])
def test_product_with_the_screen(case, ours_first, fitter):
    column = 1 * EM / brpack.optical_depth(case.x[0], 1e4 * u.K, 1 * EM)
    screen = models.FreeFreeScreen(
        column, fixed={"temperature": True, "emission_measure": True}
    )
    x = case.x.to(u.cm, u.spectral())
    y = case.make(output_unit=case.units[-1])(x) * screen(x)
    if case.units[-1] == u.percent:
        y = y.to(u.one)
    start = case.far_start() * screen if ours_first else screen * case.far_start()
    fitted = fit(start, x, y, fitter)
    assert_recovered(fitted, case, "_0" if ours_first else "_1")
    assert_close(fitted(x), y, 1e-4)


@pytest.mark.parametrize("ours_first", [True, False])
def test_product_with_a_calibration_factor(case, ours_first):
    truth = case.make(output_unit=case.units[1])
    y, ours = 1.5 * truth(case.x), case.make(fixed=dict.fromkeys(case.free, True))
    start = ours * Const1D(1) if ours_first else Const1D(1) * ours
    if y.unit == u.percent:
        with pytest.raises(u.UnitsError, match="convert the data"):
            fit(start, case.x, y)
        y = y.to(u.one)
    fitted = fit(start, case.x, y)
    assert_close(fitted(case.x), y, 1e-5)


def test_data_that_cannot_be_right_is_refused(case):
    model, y = case.make(), case.make()(case.x)
    for x, wrong in [
        (case.x, y.value * u.kg),
        (case.x.value * u.K, y),
        (case.x.value, y.value),
    ]:
        with pytest.raises(u.UnitsError):
            fit(model, x, u.Quantity(wrong))
    with pytest.raises(ValueError, match="drop the masked points"):
        fit(model, case.x, Masked(y, np.arange(y.size) == 3))
    with pytest.raises(TypeError, match="frequency must be a Quantity"):
        model(case.x.value)


@pytest.mark.parametrize("fitter", FITTERS)
def test_bounds_hold_in_any_unit_of_the_data(case, fitter):
    start, name = case.far_start(), case.free[0]
    getattr(start, name).max = 0.7 * case.parameters[name]
    y = case.make(output_unit=case.units[1])(case.x)
    fitted = getattr(fit(start, case.x, y, fitter), name)
    assert fitted.value == pytest.approx(
        0.7 * getattr(case.make(), name).value, rel=1e-3
    )


def test_ties(case):
    name, truth = case.free[0], case.make()
    x, y = case.x, 2 * truth(case.x)
    start = case.far_start() + case.far_start()
    for tied in case.free:
        getattr(start, tied + "_1").tied = lambda m, n=tied: getattr(m, n + "_0").value
    fitted = fit(start, x, y)
    assert_recovered(fitted, case, "_0")
    assert getattr(fitted, name + "_1").value == getattr(fitted, name + "_0").value


def test_model_sets(case):
    pairs = {
        name: [1, 2] * u.Quantity(value) for name, value in case.parameters.items()
    }
    both = case.cls(**pairs, n_models=2)
    expected = u.Quantity(
        [case.cls(**{k: v[i] for k, v in pairs.items()})(case.x) for i in (0, 1)]
    )
    assert_close(both(case.x, model_set_axis=False), expected, 1e-9)
    assert_close(both(u.Quantity([case.x, case.x])), expected, 1e-9)


def test_copy_pickle_and_repr(case):
    option = {"method": "born"} if hasattr(case.cls, "method") else {"kelvin": "cmb"}
    model, name = (
        case.make(**option, output_unit=case.units[1], name="mine"),
        case.free[0],
    )
    for twin in (model.copy(), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert repr(twin) == repr(model)
        assert_close(twin(case.x), model(case.x), 0)
        setattr(twin, name, 2 * case.parameters[name])
        assert np.any(twin(case.x) != model(case.x))
    ((key, value),) = option.items()
    assert f"{key}={value!r}" in repr(model)
    assert value in str(model)


def test_parameters_are_checked(case):
    model = case.make()
    before = model.parameters.copy()
    for name, good in case.parameters.items():
        bad_values = [3 * u.kg, np.inf * good, -1.6375e30 * u.Quantity(good).unit]
        bad_values += [5.0] * isinstance(good, u.Quantity)
        bad_values += [-20 * good] * (getattr(case.cls, name).min is not None)
        for bad in bad_values:
            with pytest.raises((ValueError, TypeError), match=name):
                case.make(**{name: bad})
            with pytest.raises((ValueError, TypeError), match=name):
                setattr(model, name, bad)
            with pytest.raises((ValueError, TypeError), match=name):
                setattr(model + model.copy(), name + "_0", bad)
        with pytest.raises(ValueError, match=name):
            getattr(model, name).value = np.inf
    np.testing.assert_array_equal(model.parameters, before)


@pytest.mark.parametrize(
    "case",
    [c for c in CASES if "temperature" in c.parameters],
    ids=lambda c: c.cls.__name__,
)
def test_temperature_is_held_in_one_unit(case):
    model = case.make(temperature=1 * u.keV, bounds={"temperature": (0.5, 2)})
    held, kev = model.temperature.unit, model.temperature.value
    assert held == case.make().temperature.unit
    assert_close(
        model.temperature.quantity.to(u.keV, u.temperature_energy()), 1 * u.keV, 1e-14
    )
    assert_close(np.array(model.temperature.bounds), [kev / 2, 2 * kev], 1e-14)
    total = model + model.copy()
    total.temperature_0 = 2000 * u.eV
    assert (model.temperature.unit, model.temperature.value) == (
        held,
        pytest.approx(2 * kev),
    )
    model.temperature.quantity = 1e4 * u.deg_C
    assert_close(
        model.temperature.quantity.to(u.K, u.temperature_energy()),
        10273.15 * u.K,
        1e-14,
    )


def test_columns_masks_and_maps(case):
    model, x = case.make(), case.x[:3]
    assert_close(model(Column(x.value.astype(">f8"), unit=x.unit)), model(x), 0)
    assert model(Masked(x, [0, 1, 0])).mask.tolist() == [False, True, False]
    assert model(x[:0]).shape == (0,)
    model.bounding_box = 0.9 * x[0], 1.1 * x[2]
    assert_close(model(x, with_bounding_box=True), model(x), 1e-12)
    for name, value in case.parameters.items():
        masked = Masked([1, np.inf] * u.Quantity(value), [0, 1])
        sky = case.make(**{name: masked})(x[:, None])
        assert sky.mask.tolist() == [[False, True]] * 3
        assert_close(sky.unmasked[:, 0], model(x), 1e-9)


def test_fit_in_any_unit_from_far_off(case):
    x, truth = case.x.to(u.cm, u.spectral()), case.make()
    for unit in case.units:
        y = case.make(output_unit=unit)(x)
        result = brpack.fitting.fit(case.far_start(), x, y, 0.01 * y)
        assert_recovered(result.model, case)
        assert result.model.output_unit == truth.output_unit


def test_a_map_is_fitted_in_every_pixel(case):
    name = case.free[0]
    truth = [[0.5, 1, 2]] * u.Quantity(case.parameters[name])
    y = case.make(**{name: truth})(case.x[:, None, None])
    result = brpack.fitting.fit(case.far_start(), case.x, y, 0.01 * y)
    assert_close(result.values[name], truth, 1e-6)
    assert_close(result.model(case.x[:, None, None]), y, 1e-6)
