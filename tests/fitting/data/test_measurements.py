"""Data as observers have it."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from astropy.nddata import InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked
from fit_problems import HELD, law, nebula, screen
from scipy import optimize, stats
from support import EM, assert_close, external, named_kelvins

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, Likelihood, fit

NU = np.geomspace(0.5, 50, 12) * u.GHz
ERROR = 0.02 * nebula()(NU)
FLUX = nebula()(NU) + ERROR * np.random.default_rng(0).normal(size=12)
START = nebula(1e7, 100)
IS_BAD = np.arange(12) == 4


def assert_same(result, expected):
    assert result.dof == expected.dof
    assert_close(result.chi2, expected.chi2, 1e-8)
    assert_close(result.model.parameters, expected.model.parameters, 1e-5)
    assert_close(result.covariance, expected.covariance, 1e-4)


def test_columns_in_any_order_and_unit():
    order = np.random.default_rng(1).permutation(12)
    columns = (NU.to(u.cm, u.spectral()), FLUX.to(u.mJy), ERROR.to(u.W / u.m**2 / u.Hz))
    columns = (Column(c.value[order].astype(">f8"), unit=c.unit) for c in columns)
    assert_same(fit(START, *columns), fit(START, NU, FLUX, ERROR))


def test_a_repeated_frequency_counts_twice():
    twice = fit(START, *(np.tile(each, 2) for each in (NU, FLUX, ERROR)))
    assert_close(twice.covariance, fit(START, NU, FLUX, ERROR).covariance / 2, 1e-4)


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize(
    "hide",
    [
        lambda each: Masked(each * np.where(IS_BAD, -1, 1), IS_BAD),
        lambda each: MaskedColumn(each * ~IS_BAD, mask=IS_BAD),
        lambda each: each * np.where(IS_BAD, np.nan, 1),
    ],
)
def test_masked_and_nan_points_are_left_out(hide, place):
    given = [NU, FLUX, ERROR]
    expected = fit(START, *(each[~IS_BAD] for each in given))
    given[place] = hide(given[place])
    assert_same(fit(START, *given), expected)


@pytest.mark.parametrize(
    "uncertainty",
    [
        StdDevUncertainty(ERROR),
        VarianceUncertainty(ERROR**2),
        InverseVariance(ERROR**-2),
    ],
)
def test_a_spectrum(uncertainty):
    specutils = pytest.importorskip("specutils")
    spectrum = specutils.Spectrum(
        flux=FLUX * (1 + IS_BAD), spectral_axis=NU, uncertainty=uncertainty, mask=IS_BAD
    )
    expected = fit(START, NU[~IS_BAD], FLUX[~IS_BAD], ERROR[~IS_BAD])
    assert_same(fit(START, spectrum), expected)
    cube = specutils.Spectrum(flux=u.Quantity([FLUX, 2 * FLUX]), spectral_axis=NU)
    areas = fit(START, cube).values["solid_angle"]
    assert_close(areas[1], 2 * areas[0], 1e-5)


def test_errors_of_zero_in_a_real_list_are_named():
    hertz, flux, error = np.loadtxt(external("observed/ngc253.txt")).T
    rows = ", ".join(map(str, np.flatnonzero(error <= 0)[:10]))
    with pytest.raises(ValueError, match=f"zero or negative in rows {rows}"):
        fit(law(1), hertz * u.Hz, flux * u.Jy, error * u.Jy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"error": ERROR * (1 - 2 * IS_BAD)}, r"negative in rows 4 \("),
        ({"error": ERROR.value}, "error must be a Quantity"),
        ({"error": 1 * u.K}, "error must be in a unit like 'Jy'"),
        ({"error": ERROR[1:]}, "one value for each frequency"),
        ({"data": FLUX.value, "error": 1}, "data must be a Quantity"),
        ({"data": FLUX[1:]}, "first axis"),
        ({"data": FLUX * np.where(IS_BAD, np.inf, 1)}, "data must be finite.* rows 4"),
        ({"data": FLUX * np.where(IS_BAD, 1, np.nan)}, "1 usable points cannot fix 2"),
        ({"frequency": NU.value}, "frequency must be a Quantity"),
        ({"frequency": -NU}, "frequency must be positive"),
        ({"covariance": np.ones((12, 12)) * u.Jy}, "covariance must be in a unit"),
        ({"covariance": np.tri(12) * u.Jy**2}, "symmetric"),
        ({"covariance": (1 - np.eye(12)) * u.Jy**2}, "positive definite"),
        ({"covariance": np.ones((12, 12)) * u.Jy**2, "upper_limits": IS_BAD}, "no cov"),
        (
            {"upper_limits": IS_BAD, "error": Masked(ERROR, IS_BAD)},
            "limit needs an error.* rows 4",
        ),
        ({"upper_limits": [4, 5]}, "True or False"),
        ({"error": None, "upper_limits": IS_BAD}, "need errors"),
        ({"priors": {"area": (1, 1)}}, "names 'area'"),
        ({"priors": {"temperature": (9 * u.kK, 1 * u.K)}}, "is fixed"),
        ({"priors": {"solid_angle": (1, 1)}}, "must be Quantities"),
        ({"priors": {"solid_angle": [1, 0] * u.sr}}, "positive width"),
        ({"priors": {"emission_measure": [7, 1] * u.dex(EM)}}, "proportional"),
        ({"bandpass": [None]}, "for each of the 12"),
        ({"kelvin": "K"}, "kelvin must be one of"),
        ({"starts": 0}, "starts must be"),
    ],
)
def test_bad_data(change, message):
    with pytest.raises((TypeError, ValueError, u.UnitsError), match=message):
        fit(START, **{"frequency": NU, "data": FLUX, "error": ERROR} | change)


def minimize(chi2):
    """Minimise a function of the model by other means."""
    found = optimize.minimize(
        lambda p: chi2(nebula(4e7 * p[0], 75 * p[1])),
        [1, 1],
        method="Nelder-Mead",
        tol=1e-8,
    )
    return found.x * [4e7, 75], found.fun


def assert_minimum(result, chi2):
    values, least = minimize(chi2)
    assert_close([each.value for each in result.values.values()], values, 1e-5)
    assert_close(result.chi2, least, 1e-8)


def test_a_calibration_error():
    shared = np.outer(0.1 * FLUX, 0.1 * FLUX)
    total, used = shared + np.diag(ERROR**2), ~IS_BAD
    inverse = np.linalg.inv(total.value[used][:, used])

    def chi2(model):
        miss = (model(NU) - FLUX).value[used]
        return miss @ inverse @ miss

    flux = Masked(FLUX, IS_BAD)
    result = fit(START, NU, flux, ERROR, covariance=shared.to(u.mJy**2))
    assert_minimum(result, chi2)
    assert_same(fit(START, NU, flux, covariance=total), result)
    assert_close(result.errors["solid_angle"] / result.values["solid_angle"], 0.1, 0.05)


def test_a_poor_fit_is_not_blamed_on_the_calibration():
    # Chi-squared is lower for a faint model that follows only the misfit.
    smooth = (law(2) * screen(3e5))(NU)
    dip = (law(1, 2) * screen(1e7))(NU)
    flux = smooth - 0.3 * dip / np.max(dip / smooth)
    error, model = 0.003 * smooth, law(1) * screen(1e3)
    alone = fit(model, NU, flux, error)
    scale = 0.1 * alone.model(NU)
    shared = fit(model, NU, flux, error, covariance=np.outer(scale, scale))
    assert alone.chi2 > 200
    # An error along a free amplitude changes no value.
    assert_close(shared.model.parameters, alone.model.parameters, 1e-4)


def test_a_fit_that_leaves_the_data_warns():
    # Peelle's puzzle: a covariance made from discrepant data pulls their mean to zero.
    flux = [1, 1.5] * u.Jy
    shared = np.outer(0.1 * flux, 0.1 * flux)
    with pytest.warns(FitWarning, match="amplitude lies far from the data"):
        result = fit(Const1D(1 * u.Jy), NU[:2], flux, 1 * u.mJy, covariance=shared)
    assert result.values["amplitude"] < 0.01 * u.Jy
    assert not result.converged


def test_upper_limits():
    is_limit = np.arange(12) < 3
    data = FLUX * np.where(is_limit, [5, 0.9, 1] * 4, 1)

    def chi2(model):
        pulls = ((data - model(NU)) / ERROR).to_value(u.one)
        return np.sum(np.where(is_limit, -2 * stats.norm.logcdf(pulls), pulls**2))

    assert_minimum(fit(START, NU, data, ERROR, upper_limits=is_limit), chi2)


@pytest.mark.parametrize(
    ("unit", "error"),
    [(u.ABmag, 0.05 * u.mag), (u.dex(u.Jy), 0.02 * u.dex), (u.dex(u.Jy), 0.05 * u.mag)],
)
def test_a_limit_means_fainter_in_any_unit(unit, error):
    exact = nebula()(NU)
    harmless, broken = (
        fit(
            START,
            NU,
            (exact * np.where(IS_BAD, factor, 1)).to(unit),
            error,
            upper_limits=IS_BAD,
        )
        for factor in (10, 0.1)
    )
    assert harmless.chi2 < 1e-6
    assert broken.chi2 > 1000


def test_a_prior():
    def chi2(model):
        pulls = ((FLUX - model(NU)) / ERROR).to_value(u.one)
        return np.sum(pulls**2) + ((model.solid_angle.value - 72) / 0.36) ** 2

    result = fit(
        START, NU, FLUX, ERROR, priors={"solid_angle": [0.02, 1e-4] * u.arcmin**2}
    )
    assert_minimum(result, chi2)
    assert result.dof == 11


def test_the_width_of_a_prior_is_a_difference():
    model, data = models.FreeFreeSource(), (NU, FLUX, ERROR)
    scores = [
        Likelihood(model, *data, priors={"temperature": prior})([4e7, 1e4, 75])
        for prior in ([9000, 50] * u.deg_C, [9273.15, 50] * u.K)
    ]
    assert_close(*scores, 1e-10)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_without_errors_the_scale_does_not_matter(scale):
    plain, scaled = fit(law(1), NU, FLUX), fit(law(1), NU, scale * FLUX)
    assert_close(scaled.values["alpha"], plain.values["alpha"], 1e-4)
    assert_close(scaled.errors["alpha"], plain.errors["alpha"], 1e-4)
    assert_close(scaled.errors["amplitude"], scale * plain.errors["amplitude"], 1e-4)
    assert_close(
        plain.scatter, np.sqrt(np.sum((plain.model(NU) - FLUX) ** 2) / 10), 1e-9
    )
    assert "uncertainties come from the scatter" in str(scaled)


BANDS = [30, 100, 217, 353] * u.GHz


def sky(free_free, dust, **options):
    return models.FreeFreeForeground(
        free_free * u.uK, fixed=HELD, **options
    ) + models.ThermalDust(dust * u.uK, fixed=HELD | {"beta": True}, **options)


def amplitudes(result):
    return u.Quantity(list(result.values.values()))


def test_data_in_either_kelvin():
    rayleigh_jeans = sky(30, 90)(BANDS)
    intensity = rayleigh_jeans.to(u.Jy / u.sr, u.brightness_temperature(BANDS))
    cmb = intensity.to(u.mK, u.thermodynamic_temperature(BANDS, 2.7255 * u.K))
    for data, options in [
        (rayleigh_jeans, {}),
        (intensity, {}),
        (cmb, {"kelvin": "cmb"}),
        (cmb.value * named_kelvins()["mK_CMB"], {}),
        (Column(cmb.value, unit="mK_CMB"), {}),
    ]:
        error = Column(0.01 * data.value, unit=data.unit)
        result = fit(sky(1, 1), BANDS, data, error, **options)
        assert_close(amplitudes(result), [30, 90] * u.uK, 1e-8)
    in_cmb = sky(30, 90, kelvin="cmb")(BANDS)
    result = fit(sky(1, 1, kelvin="cmb"), BANDS, in_cmb, 1 * u.uK)
    assert_close(amplitudes(result), [30, 90] * u.uK, 1e-8)


@pytest.mark.parametrize("unit", [u.uK, u.MJy / u.sr])
def test_a_bandpass_for_each_point(unit):
    response = np.hanning(41)
    bands = [(np.linspace(0.8, 1.2, 41) * nu, response, nu) for nu in BANDS[1:]]
    bands[0] = bands[0][:2]
    options = {"unit": unit, "kelvin": "cmb"}
    narrow = (1 + np.array([0, 1e-12])) * BANDS[0], [1, 1]
    data = u.Quantity(
        [
            models.band_average(
                sky(30, 90),
                *band[:2],
                **options,
                nominal_frequency=band[2] if band[2:] else None,
            )
            for band in [narrow, *bands]
        ]
    )
    x = BANDS.to(u.mm, u.spectral())
    result = fit(sky(1, 1), x, data, 0.01 * data, bandpass=[None, *bands], kelvin="cmb")
    assert_close(amplitudes(result), [30, 90] * u.uK, 1e-8)
