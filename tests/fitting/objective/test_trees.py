"""Any tree of any models is fitted as it evaluates. Astropy's fitters fail on these."""

import threading
from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import Fittable1DModel, Parameter, custom_model, fix_inputs
from astropy.modeling import models as stock
from fit_problems import HELD, law, nebula, screen
from support import CM3, EM, assert_close

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, Likelihood, fit

NU = np.geomspace(0.5, 50, 25) * u.GHz
OPTICAL = np.linspace(6000, 7000, 200) * u.AA
PER_AA = u.erg / (u.s * u.cm**2 * u.AA)


class Stubborn(Fittable1DModel):
    """A user's model that needs Quantities, and cannot take arrays as parameters."""

    height = Parameter(default=1, unit=u.Jy)
    knee = Parameter(default=3, unit=u.GHz)

    @staticmethod
    def evaluate(x, height, knee):
        if knee.item() <= 0:
            raise ValueError("the knee must be positive")
        return height * np.tanh(x.to_value(u.MHz) / knee.to_value(u.MHz).item())


class Normalized(Fittable1DModel):
    """One that takes arrays, but would mix the members of a batch."""

    total = Parameter(default=1, unit=u.Jy)
    slope = Parameter(default=1)

    @staticmethod
    def evaluate(x, total, slope):
        shape = x.value**slope
        return total * shape / shape.sum()


class Doubled(models.FreeFreeSource):
    def evaluate(self, x, *values):
        return 2 * super().evaluate(x, *values)


def twice(f):
    shared = screen(2e6 * f)
    return law(f) * shared + law(2 * f, -0.5) * shared


def line(f, width=20 * u.AA):
    continuum = nebula(area=75 * f)
    continuum.emission_measure.fixed, continuum.output_unit = True, PER_AA
    return continuum + stock.Gaussian1D(
        1e-13 * f * PER_AA, (6560 + 3 * f) * u.AA, width * f
    )


def bump(f):
    peak = stock.Gaussian1D(
        f * u.Jy, 22 * f * u.GHz, 6 * u.GHz, bounds={"mean": (10, 60)}
    )
    return models.FreeFreeForeground(f * u.Jy, fixed=HELD), peak


def grey(f):
    return stock.BlackBody(20 * f * u.K, scale=1e-5 * f * u.MJy / u.sr)


def table():
    return stock.Tabular1D([0.1, 10, 100] * u.GHz, [1, 0.9, 0.5] * u.one)


def held(model):
    for name in model.param_names:
        getattr(model, name).fixed = True
    return model


def optical_nebula(f):
    return models.FreeFreeSource(
        4e7 * EM,
        12000 / f * u.K,
        75 / f * u.arcsec**2,
        fixed={"emission_measure": True},
    )


TREES = {
    "absorbed": (lambda f: law(1 / f, 0.8 * f) * screen(1e7), NU, u.mJy),
    "line in angstroms": (line, OPTICAL, PER_AA),
    "width in nanometres": (lambda f: line(f, 2 * u.nm), OPTICAL, u.Jy),
    "one screen twice": (twice, NU, u.Jy),
    "ours first": (lambda f: bump(f)[0] + bump(f)[1], NU, u.Jy),
    "ours last": (lambda f: bump(f)[1] + bump(f)[0], NU.to(u.MHz), u.uJy),
    "partial covering": (
        lambda f: law(10 * f) * (screen(1e6 * f) + stock.Const1D(0.3 * f)),
        NU,
        u.mJy,
    ),
    "percent": (
        lambda f: law(f) * (screen(1e6) + stock.Const1D(30 * f * u.percent)),
        NU,
        u.Jy,
    ),
    "far start": (lambda f: nebula(4e7 / f**8, 75 / f), NU, u.Jy),
    "tiny cgs fluxes": (optical_nebula, OPTICAL, PER_AA),
    "blackbody": (
        lambda f: models.FreeFreeSlab(1e3 * f * EM, fixed=HELD) + grey(f),
        40 * NU,
        u.mK,
    ),
    "table": (lambda f: table() * nebula(4e7 * f), NU, u.Jy),
    "difference": (lambda f: nebula(4e7 * f) - law(0.01 * f), NU, u.Jy),
    "ratio": (lambda f: law(f) / screen(1e5 * f), NU, u.Jy),
    "power": (lambda f: law(f) * held(screen(1e6)) ** stock.Const1D(2 * f), NU, u.Jy),
    "square": (lambda f: nebula(4e7 * f) ** held(stock.Const1D(2)), NU, u.mJy**2),
    "redshift": (lambda f: stock.RedshiftScaleFactor(f) | held(nebula()), NU, u.Jy),
    "new unit": (lambda f: nebula(4e7 * f) | held(stock.Multiply(2 / u.sr)), NU, u.K),
    "stubborn": (
        lambda f: Stubborn(f * u.Jy, 3 * f * u.GHz) + held(nebula()),
        NU,
        u.Jy,
    ),
    "normalized": (lambda f: Normalized(f * u.Jy, f), NU, u.Jy),
    "subclass": (lambda f: Doubled(4e7 * f * EM, fixed=HELD), NU, u.Jy),
    "magnitudes": (lambda f: nebula(4e7 * f), NU, u.ABmag),
    "neutral": (
        lambda f: models.FreeFreeEmissivity(n_e=f * CM3, Z=2, fixed=HELD),
        NU,
        None,
    ),
    "no units": (lambda f: stock.Polynomial1D(2, c0=f, c1=-f, c2=0.1), NU.value, None),
    "fixed input": (
        lambda f: fix_inputs(
            stock.Polynomial2D(1, c0_0=f, c1_0=f, fixed={"c0_1": True}), {"y": 1}
        ),
        NU.value,
        None,
    ),
}


@pytest.mark.parametrize(("make", "x", "unit"), TREES.values(), ids=TREES)
def test_any_tree_in_any_unit(make, x, unit):
    truth, start = make(1), make(1.25)
    data = truth(x)
    if unit is not None:
        data = data.to(unit, u.spectral_density(x) + u.brightness_temperature(x))
    error = 0.01 * u.mag if unit is u.ABmag else 0.01 * np.abs(data)
    result = fit(start, x, data, error, starts=4)
    assert result.chi2 < 1e-10
    assert_close(result.model.parameters, truth.parameters, 1e-6)
    assert [p.unit for p in result.values.values()] == [
        getattr(start, name).unit or u.one for name in result.names
    ]

    values = start(x)
    if unit is not None:
        values = values.to(unit, u.spectral_density(x) + u.brightness_temperature(x))
    chi2 = np.sum(
        np.asarray(
            (values - data) / error
            if unit is not u.ABmag
            else (values.value - data.value) / 0.01
        )
        ** 2
    )
    likelihood = Likelihood(start, x, data, error)
    assert_close(likelihood([likelihood.start] * 2), -chi2 / 2, 1e-9)


def test_an_instance_used_twice_is_one_set_of_parameters():
    flux = twice(1)(NU)
    result = fit(twice(1.2), NU, flux, 0.01 * flux)
    assert result.names == (
        "amplitude_0",
        "alpha_0",
        "emission_measure_1",
        "amplitude_2",
        "alpha_2",
    )
    assert result.model[1] is result.model[3]


@pytest.mark.parametrize(
    "tie",
    [
        lambda model: 0.1 * model.amplitude_0.quantity.to(u.kJy),
        lambda model: 100 * model.amplitude_0.value,
        lambda model: 100 * float(model.amplitude_0.value),  # not for arrays
        lambda model: model.amplitude_2 * 10,  # which is tied too, and comes later
    ],
)
def test_ties(tie):
    def total(amplitude):
        faint = stock.PowerLaw1D(
            100 * amplitude * u.mJy, 1 * u.GHz, 2, fixed={"x_0": True}
        )
        last = held(law(0.01 * amplitude))
        return models.FreeFreeForeground(amplitude * u.Jy, fixed=HELD) + faint + last

    flux, start = total(3)(NU), total(1)
    start.amplitude_1.tied = tie
    start.amplitude_2.tied = lambda model: model.amplitude_0 / 100
    result = fit(start, NU, flux, 0.01 * flux)
    assert result.names == ("amplitude_0", "alpha_1")
    assert_close(result.model.parameters, total(3).parameters, 1e-7)


def test_a_tie_to_another_unit():
    truth = models.FreeFreeSource(4e7 * EM, 1 * u.eV)
    start = models.FreeFreeSource(
        1e7 * EM, tied={"temperature": lambda model: 1 * u.eV}
    )
    result = fit(start, NU, truth(NU), 0.01 * truth(NU))
    assert_close(result.model.parameters, truth.parameters, 1e-7)


def test_nothing_free_gives_chi_squared():
    flux = nebula()(NU)
    result = fit(held(nebula()), NU, 1.02 * flux, 0.01 * flux)
    assert (result.chi2, result.dof, result.converged) == (pytest.approx(100), 25, True)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (stock.Gaussian2D(), "a tuple with an array for each"),
        (lambda x: x, "custom_model"),
        (models.FreeFreeSource([1, 2] * EM), "must be one value for a single spectrum"),
        (models.FreeFreeSlab([1, 2] * EM, [9, 9] * u.kK, n_models=2), "model set"),
        (models.FreeFreeSlab(), "cannot be expressed in 'Jy'"),
        (law(1) ** stock.Const1D(1), "exponent .* must be fixed"),
        (models.FreeFreeSource(bounds={"temperature": (-9, 0)}), "no room"),
        (nebula(np.nan), "not finite at the start"),
    ],
)
def test_bad_models(model, message):
    with pytest.raises((TypeError, ValueError, u.UnitsError), match=message):
        fit(model, NU, nebula()(NU), 1 * u.Jy)


def test_errors_from_inside_a_model_say_what_to_do():
    with pytest.raises(u.UnitsError) as caught:
        fit(stock.Polynomial1D(1), NU, nebula()(NU), 1 * u.Jy)
    assert "coerce_units" in caught.value.__notes__[0]
    coerced = stock.Polynomial1D(1).coerce_units([u.GHz], [u.Jy])
    result = fit(coerced, NU.to(u.MHz), (2 + 3 * NU.value) * u.kJy, 1 * u.Jy)
    assert_close(result.model.parameters, [2e3, 3e3], 1e-9)
    tied = models.FreeFreeSource(tied={"temperature": lambda m: m.solid_angle - 3})
    with pytest.raises(u.UnitsError) as caught:
        fit(tied, NU, nebula()(NU), 1 * u.Jy)
    assert "the tie of temperature" in caught.value.__notes__[0]


def fragile(fault):
    @custom_model
    def model(x, level=1.0, slope=0.0):
        if np.any(slope > 0.5):
            raise fault
        return level * x**slope

    return model()


@pytest.mark.parametrize("fault", [KeyError("a bug"), TypeError("a bug")])
def test_a_bug_in_a_users_model_reaches_the_user(fault):
    with pytest.raises(type(fault), match="a bug"):
        fit(fragile(fault), NU.value, NU.value**2, 1)


def test_a_refusal_that_stops_a_fit_is_quoted():
    with pytest.warns(FitWarning) as caught:
        result = fit(fragile(ValueError("too steep")), NU.value, NU.value**2, 1)
    assert not result.converged
    assert any("raised ValueError('too steep')" in str(w.message) for w in caught)


def test_threads_evaluate_one_model_at_the_same_time():
    meeting = threading.Barrier(
        2, timeout=60
    )  # which a lock would never let them reach

    class Waiting(Stubborn):
        @staticmethod
        def evaluate(x, height, knee):
            if threading.current_thread() is not threading.main_thread():
                meeting.wait()
            return Stubborn.evaluate(x, height, knee)

    likelihood = Likelihood(Waiting(), NU, Stubborn()(NU), 1 * u.Jy)
    trials = [[1.0, 2.0], [3.0, 4.0]]
    expected = list(map(likelihood, trials))
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(likelihood, trials)) == expected


def test_a_users_parameter_may_be_called_kelvin():
    @custom_model
    def own(nu, kelvin=1.0):
        return kelvin * nu.to_value(u.GHz) * u.K

    result = fit(own(), [1, 2] * u.GHz, [3, 6] * u.K, 1 * u.K)
    assert_close(result.values["kelvin"], 3, 1e-9)


def test_a_warning_quotes_no_refusal_of_a_value_that_the_fit_never_tried():
    @custom_model
    def twins(nu, a=1.0, b=1.0):
        if np.any(a > 1e6):
            raise ValueError("too bright")
        return (a + b) * nu.to_value(u.GHz) * u.Jy

    with pytest.warns(FitWarning, match="cannot separate") as told:
        fit(twins(), [1, 2, 3] * u.GHz, [3, 6, 9] * u.Jy, 1 * u.Jy)
    assert not any("too bright" in str(each.message) for each in told)
