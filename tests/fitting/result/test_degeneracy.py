"""In a degenerate fit, what the data do determine has its ordinary error."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from fit_problems import law, nebula
from support import assert_close

from brpack_astropy.fitting import fit

pytestmark = pytest.mark.filterwarnings("ignore::brpack_astropy.fitting.FitWarning")

NU = np.geomspace(5, 100, 8) * u.GHz
THIN = nebula(1)(NU)
FLUX = THIN * (1 + 1e-4 / NU.value**2)  # which no depth can improve on
OF_THE_MEAN = 0.01 / np.sqrt(8)


def product(model):
    return model.emission_measure.quantity * model.solid_angle.quantity


@pytest.mark.parametrize("shared", [None, ["emission_measure"]])
def test_thin_nebulae_have_a_product_and_a_flux(shared):
    flux = FLUX[:, None, None] * [[1, 2], [np.nan, 4]]
    result = fit(nebula(), NU, flux, 1 * u.percent, shared=shared)
    has_fit = ~np.isnan(result.chi2)
    for function in product, lambda model: model(NU[:, None, None]):
        value, error = result.derive(function)
        assert_close((error / value)[..., has_fit], OF_THE_MEAN, 1e-3)
    for name in result.names:
        error = result.derive(lambda model, name=name: getattr(model, name))[1]
        assert np.isinf(error[has_fit]).all()


def test_a_thin_nebula_has_a_band():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    result = fit(nebula(), NU, FLUX, 1 * u.percent)
    assert np.isinf(result.errors["solid_angle"])
    band = result.plot(Figure(), band=True).axes[0].collections[-1]
    heights = band.get_paths()[0].vertices[:, 1]
    assert_close(heights.max(), THIN[0].value * (1 + OF_THE_MEAN), 1e-5)


@pytest.mark.parametrize("error", [0.1 * u.Jy, None])
def test_two_equal_terms_have_a_sum_but_no_difference(error):
    model = law(1, 0) + law(2, 0)
    model.alpha_0.fixed = model.alpha_1.fixed = True
    flux = np.random.default_rng(0).normal(3, 0.1, 8) * u.Jy
    result = fit(model, NU, flux, error)
    noise = result.scatter if error is None else error
    assert_close(result.derive(lambda m: m(NU))[1], noise / np.sqrt(8), 1e-3)
    assert np.isinf(result.derive(lambda m: m[0](NU) - m[1](NU))[1]).all()
    assert np.isinf(result.derive(lambda m: m[0](NU) + 0.99 * m[1](NU))[1]).all()


def test_a_tie_and_a_parameter_without_effect():
    @custom_model
    def flat(nu, a=1.0, b=2.0, both=1.0, idle=1.0):
        return a * b * np.ones(nu.shape) * u.Jy

    model = flat(tied={"both": lambda m: m.a.value * m.b.value})
    result = fit(model, NU, np.full(8, 3.0) * u.Jy, 0.1 * u.Jy)
    assert_close(result.errors["both"], 0.1 / np.sqrt(8), 1e-3)
    assert np.isinf(result.derive(lambda m: m.idle)[1])
