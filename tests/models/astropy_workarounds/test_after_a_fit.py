"""A fit by astropy leaves nothing behind, and gives its units to nothing else."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import fitting
from astropy.modeling.models import Const1D, PowerLaw1D
from astropy.stats import sigma_clip
from astropy.table import Column, MaskedColumn
from support import CM3, EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models

NU = np.geomspace(0.5, 50, 25) * u.GHz
HELD = {"temperature": True}


def source(column=4e7, area=75):
    return models.FreeFreeSource(
        column * EM, 12000 * u.K, area * u.arcsec**2, fixed=HELD
    )


def steady():
    return models.FreeFreeForeground(1 * u.Jy, fixed=HELD | {"amplitude": True})


def screen(**options):
    fixed = HELD | {"emission_measure": True}
    return models.FreeFreeScreen(1e5 * EM, fixed=fixed, **options)


TREES = {
    "alone": lambda first: first,
    "sum": lambda first: first + steady(),
    "product": lambda first: first * screen(),
}


def first_of(model):
    return model[0] if model.n_submodels > 1 else model


def fit(start, x, y, fitter=fitting.TRFLSQFitter):
    return fitter()(start, x, y, weights=100 / np.asarray(y))


def assert_as_new(model):
    model, new = first_of(model), source()
    assert model.solid_angle.unit == u.arcsec**2
    assert model.bounds == new.bounds
    x = Column([5000.0], unit="MHz")
    assert_close(model(x), new(x), 1e-5)
    model.output_unit = u.Jy
    assert_close(model.evaluate(5.0, *model.parameters), new(5 * u.GHz).value, 1e-5)
    with pytest.raises(TypeError, match="frequency must be a Quantity"):
        model(5.0)
    with pytest.raises(TypeError, match="solid_angle"):
        model.solid_angle = 1.0
    with pytest.raises(ValueError, match="temperature"):
        model.temperature.value = -1
    model.solid_angle = 1 * u.arcmin**2
    assert model.solid_angle.value == pytest.approx(3600)
    model.temperature = 60 * u.keV
    with pytest.warns(brpack.PhysicalValidityWarning):
        model(x)


@pytest.mark.parametrize("tree", TREES.values(), ids=TREES)
@pytest.mark.parametrize("first", [Column, u.Quantity])
@pytest.mark.parametrize("second", [Column, u.Quantity])
def test_fit_and_refit_in_other_units(tree, first, second):
    flux = tree(source())(NU)
    fitted = fit(tree(source(1e7, 100)), first(NU.to(u.MHz)), first(flux.to(u.uJy)))
    x = NU.to(u.cm, u.spectral())
    again = fit(fitted, second(x), second(flux.to(u.mJy)))
    for model in (pickle.loads(pickle.dumps(fitted)), fitted.copy(), fitted, again):
        assert_close(first_of(model).solid_angle.quantity, 75 * u.arcsec**2, 1e-5)
        assert_close(model(NU), flux, 1e-5)
        assert_as_new(model)


def test_a_foreign_term_left_bare_can_still_be_added_to():
    law = PowerLaw1D(1 * u.Jy, 1 * u.GHz, 0.7, fixed={"x_0": True})
    flux = (source() + law)(NU)
    fitted = fit(source(3e7) + law, Column(NU), Column(flux))
    assert_close(fitted(Column(NU)), flux.value, 1e-5)
    assert_close(fitted(NU.value), flux.value, 1e-5)
    assert_as_new(fitted)


@pytest.mark.parametrize("tree", TREES.values(), ids=TREES)
@pytest.mark.parametrize("inplace", [False, True])
def test_a_failed_fit(tree, inplace):
    if inplace and not hasattr(fitting, "parallel_fit_dask"):
        pytest.skip("needs astropy 7")
    start, options = tree(source()), {"inplace": True} if inplace else {}
    for x, y in [(NU, np.nan * NU.value * u.mJy), (NU.value, NU.value)]:
        with pytest.raises((fitting.NonFiniteValueError, u.UnitsError)):
            fitting.TRFLSQFitter()(start, x, y, **options)
    assert_as_new(start)


def test_stripping_by_hand_lasts_and_sees_no_earlier_fit():
    fit(models.FreeFreeForeground(1 * u.Jy), NU, source()(NU).to(u.mJy))
    total = source() + source()
    total.strip_units_from_tree()
    assert_close(total(1.4), 2 * source()(1.4 * u.GHz).value, 1e-12)

    data = {"x": 1 * u.MHz, "y": 1 * u.mJy}
    bare = source().without_units_for_data(**data)
    fitted = fit(bare, NU.to_value(u.MHz), source()(NU).to_value(u.mJy))
    assert_close(fitted(1400), source()(1.4 * u.GHz).to_value(u.mJy), 1e-9)
    assert_as_new(fitted.with_units_from_data(**data))


def test_an_unused_claim_is_not_kept():
    model = source()
    model.output_units(x=NU, y=1 * u.mJy)
    assert model.without_units_for_data(x=NU, y=1 * u.uJy).output_unit == u.uJy


def test_masked_data_is_refused_in_a_sum_too():
    flux = MaskedColumn(source()(NU), mask=NU.value > 10)
    with pytest.raises(ValueError, match="drop the masked points"):
        fitting.TRFLSQFitter()(source() + steady(), NU, flux)


@pytest.mark.parametrize("fitter", [fitting.TRFLSQFitter, fitting.LevMarLSQFitter])
@pytest.mark.parametrize(
    "tie",
    [
        lambda model: 1 * u.eV,
        lambda model: 0 * u.dex(u.eV),
        lambda model: model.temperature_1,
        lambda model: model.temperature_1.quantity,
    ],
)
def test_a_tie_may_return_any_unit(tie, fitter):
    dark = models.ClusterBremsstrahlung(
        0, 1 * u.eV, output_unit=u.Jy, fixed=HELD | {"norm": True}
    )
    flux = models.FreeFreeSource(4e7 * EM, 1 * u.eV, 75 * u.arcsec**2)(NU)
    start = models.FreeFreeSource(3e7 * EM, tied={"temperature": tie}) + dark
    fitted = fit(start, NU, flux, fitter)
    assert_close(fitted.temperature_0.quantity, 11604.518 * u.K, 1e-7)
    assert_close(fitted.solid_angle_0.quantity, 75 * u.arcsec**2, 1e-5)
    assert fitted.temperature_0.tied is tie


@pytest.mark.parametrize("unit", [u.percent, u.cm / u.m, u.one])
def test_percent_in_a_sum_of_products(unit):
    def tree(kelvin):
        return models.GauntFactor(kelvin * u.K) * screen() + screen()

    y = tree(8000)(NU).to(unit)
    fitted = fit(tree(12000), NU, y)
    assert_close(fitted.temperature_0.quantity, 8000 * u.K, 1e-5)
    assert_close(fitted(NU), y, 1e-6)


def test_a_sum_in_percent_as_a_factor():
    law = PowerLaw1D(2 * u.Jy, 1 * u.GHz, 0.7, fixed={"x_0": True})
    model = law * (screen(output_unit=u.percent) + screen())
    y = model(NU).to(u.Jy)
    assert_close(fit(model, NU, y)(NU), y, 1e-6)


def test_a_compound_factor_is_not_scaled_twice():
    model = (source() + steady()) * Const1D(0.9, fixed={"amplitude": True})
    y = model(NU).to(u.mJy)
    fitted = fit(model, NU, y)
    assert_close(fitted(NU), y, 1e-6)
    assert_close(fitted.solid_angle_0.quantity, 75 * u.arcsec**2, 1e-6)


@pytest.mark.parametrize("first", [[], [Const1D(0 * u.K)]])
def test_kelvins_are_not_mixed_once_the_unit_is_set(first):
    terms = [*first, models.FreeFreeSlab(kelvin="cmb"), models.FreeFreeSlab()]
    total = sum(terms[1:], terms[0])
    with pytest.raises(u.UnitsError, match="cannot be added"):
        fit(total, NU, np.ones(25) * u.uK)
    terms[-1].output_unit = terms[-2].output_unit = u.K
    with pytest.raises(u.UnitsError, match="cannot be added"):
        total(NU)


def test_joint_fitter_keeps_the_unit_of_x():
    x = NU.to(u.MHz)
    y = models.FreeFreeSlab(1e6 * EM, output_unit=u.K)(x).value
    a, b = (models.FreeFreeSlab(1.2e6 * EM, output_unit=u.K) for _ in range(2))
    fitter = fitting.JointFitter(
        [a, b], {a: ["temperature"], b: ["temperature"]}, [9e3]
    )
    fitter(x, y, x, y)
    assert_close(a.parameters, [1e6, 1e4], 1e-6)


def test_setting_free_parameters_keeps_neutrality():
    model = models.FreeFreeEmissivity(n_e=4 * CM3, Z=2)
    fitting.fitter_to_model_params(model, [1e4, 10])
    assert model.n_i.tied
    assert model.n_i.quantity == 5 * CM3


@pytest.mark.parametrize("tree", TREES.values(), ids=TREES)
def test_outlier_removal_on_columns(tree):
    flux = tree(source())(NU).to(u.mJy)
    flux[5] *= 3
    fitter = fitting.FittingWithOutlierRemoval(fitting.TRFLSQFitter(), sigma_clip, 1)
    x = Column(NU.to(u.MHz))
    fitted, outliers = fitter(tree(source(area=60)), x, Column(flux))
    assert np.flatnonzero(outliers).tolist() == [5]
    assert_as_new(fitted)


def test_a_quantity_is_not_handed_to_a_term_that_would_drop_its_unit():
    total = steady() + PowerLaw1D(0.1 * u.Jy, 1 * u.GHz, fixed={"x_0": True})
    total.amplitude_1.tied = lambda model: 0.1 * model.amplitude_0.quantity
    with pytest.raises(TypeError):
        fit(total, NU, total(NU).to(u.mJy))
