"""Several datasets, their gains and offsets, and models of several inputs."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model
from astropy.modeling.models import Mapping
from fit_problems import HELD, screen
from scipy import optimize, stats
from support import assert_close, named_kelvins

from brpack_astropy import models
from brpack_astropy.fitting import Dataset, Likelihood, fit

RNG = np.random.default_rng(18)
LOW, HIGH = np.geomspace(80, 230, 8) * u.MHz, np.geomspace(1, 20, 7) * u.GHz
START = models.Synchrotron(1 * u.Jy, name="jet") * screen(1e3)


def absorbed(nu, amplitude=2.0, index=-0.7, column=3e4):
    return (models.Synchrotron(amplitude * u.Jy, index) * screen(column))(nu).value


FAINT = 1.08 * absorbed(LOW) + 0.2 + 0.1 * RNG.normal(size=8)
BRIGHT = 0.97 * absorbed(HIGH) + 0.01 * RNG.normal(size=7)
IS_LIMIT = np.arange(7) > 4
DATASETS = [
    Dataset(
        LOW,
        FAINT * u.Jy,
        0.1 * u.Jy,
        gain=10 * u.percent,
        offset=300 * u.mJy,
        name="mwa",
    ),
    Dataset(
        HIGH.to(u.cm, u.spectral()),
        1e3 * BRIGHT * u.mJy,
        10 * u.mJy,
        gain=0.03,
        upper_limits=IS_LIMIT,
    ),
]


def residuals(values):
    *source, gain, offset, second_gain = values
    pulls = (second_gain * absorbed(HIGH, *source) - BRIGHT) / 0.01
    return np.hstack(
        [
            (gain * absorbed(LOW, *source) + offset - FAINT) / 0.1,
            np.where(IS_LIMIT, np.sqrt(-2 * stats.norm.logcdf(-pulls)), pulls),
            [(gain - 1) / 0.1, offset / 0.3, (second_gain - 1) / 0.03],
        ]
    )


@pytest.fixture(scope="module")
def result():
    return fit(START, DATASETS)


def test_gains_offsets_and_limits_as_by_hand(result):
    right = optimize.least_squares(
        residuals, [2, -0.7, 3e4, 1, 0, 1], x_scale="jac", ftol=1e-14
    )
    assert result.names[3:] == ("gain_mwa", "offset_mwa", "gain_1")
    assert result.dof == 15 + 3 - 6
    assert_close(result.chi2, 2 * right.cost, 1e-9)
    assert_close([each.value for each in result.values.values()], right.x, 1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(right.jac.T @ right.jac)))
    assert_close([each.value for each in result.errors.values()], errors, 0.03)
    assert result.values["offset_mwa"].unit == u.Jy
    assert result.to_table()["gain_mwa"].info.description == "gain of Dataset 'mwa'"


def test_the_likelihood_takes_datasets(result):
    likelihood = pickle.loads(pickle.dumps(Likelihood(START, DATASETS)))
    trial = [2.1, -0.72, 2.9e4, 1.05, 0.1, 0.98]
    assert likelihood.names == result.names
    assert_close(likelihood(trial), -np.sum(residuals(trial) ** 2) / 2, 1e-9)
    assert likelihood.model_at(trial).index_0 == -0.72


def test_a_term_can_be_called_by_its_name(result):
    assert result.values["jet.index"] == result.values["index_0"]
    assert "jet.index" in result.errors
    assert "\njet.index " in str(result)
    held = fit(
        START, DATASETS, priors={"jet.index": (-0.6, 1e-6), "gain_1": (0.9, 1e-6)}
    )
    assert_close([held.values["index_0"], held.values["gain_1"]], [-0.6, 0.9], 1e-5)
    twins = START + models.Synchrotron(1 * u.Jy, name="jet")
    with pytest.raises(ValueError, match="names 'jet.index', which is not"):
        fit(twins, DATASETS, priors={"jet.index": (-0.6, 1)})


def test_an_offset_of_magnitudes_is_in_magnitudes():
    fainter = (absorbed(HIGH) * u.Jy).to(u.ABmag) + 0.3 * u.mag
    datasets = [
        Dataset(LOW, absorbed(LOW) * u.Jy, 0.1 * u.percent),
        Dataset(HIGH, fainter, 0.01 * u.mag, offset=np.inf * u.mag, name="a"),
    ]
    assert_close(fit(START, datasets).values["offset_a"], 0.3 * u.mag, 1e-6)


def test_maps_in_cmb_kelvin_and_in_janskys():
    def sky(free_free, dust):
        thin = models.FreeFreeForeground(free_free * u.uK, fixed=HELD)
        return thin + models.ThermalDust(dust * u.uK, fixed=HELD)

    nu, k_cmb = [30, 100, 353, 545, 857] * u.GHz, named_kelvins()["K_CMB"]
    truth = sky([10, 20], [300, 100])(nu[:, None])
    intensity = truth.to(u.MJy / u.sr, u.brightness_temperature(nu[:, None]))
    cmb = intensity.to(u.K, u.thermodynamic_temperature(nu[:, None], 2.7255 * u.K))
    maps = [*cmb[:3].value * k_cmb, *intensity[3:]]
    datasets = [
        Dataset(nu[:3], cmb[:3], 1 * u.percent, kelvin="cmb"),
        Dataset(nu[3:], intensity[3:], 1 * u.percent),
    ]
    results = [
        fit(sky(1, 1), datasets),
        fit(sky(1, 1), nu, maps, 1 * u.percent),
        fit(sky(1, 1), nu, maps, [0.01 * each for each in maps]),
    ]
    for each in results:
        assert_close(each.values["amplitude_1"], [300, 100] * u.uK, 1e-7)
        assert_close(each.covariance, results[0].covariance, 1e-5)
    with pytest.raises(ValueError, match="negative in rows 4 "):
        fit(sky(1, 1), nu, maps, [each[0] * (k < 4) for k, each in enumerate(maps)])


@custom_model
def supernova(nu, t, flux=1.0, alpha=-1.0, beta=-1.0, depth=1.0, delta=-2.0):
    """Weiler et al. 2002, ARA&A 40, 387, with a uniform absorber."""
    x, day = nu.to_value(u.GHz) / 5, t.to_value(u.day) / 100
    return flux * x**alpha * day**beta * np.exp(-depth * x**-2.1 * day**delta) * u.mJy


def test_a_radio_supernova():
    nu, t = (
        a.ravel()
        for a in np.meshgrid([1.4, 5, 15] * u.GHz, np.geomspace(20, 2000, 12) * u.day)
    )
    truth = supernova(30, -0.8, -0.7, 0.6, -2.6)
    error = 0.05 * truth(nu, t) + 0.02 * u.mJy
    flux = truth(nu, t)[:, None] + error[:, None] * RNG.normal(size=(36, 200))
    start = supernova(depth=100, bounds={"depth": (0, None)})
    result = fit(start, (nu.to(u.MHz), t.to(u.yr)), flux, error, starts=4)
    for name in result.names:
        pulls = (result.values[name] - getattr(truth, name).value) / result.errors[name]
        assert abs(pulls.mean()) < 0.25
        assert pulls.value.std() == pytest.approx(1, abs=0.15)


def test_one_of_our_models_in_several_beams():
    @custom_model
    def filling(nu, beam, size=1.0):
        return size**2 / (size**2 + beam.to_value(u.arcsec) ** 2)

    def model(amplitude, size):
        source = Mapping((0,), n_inputs=2) | models.Synchrotron(amplitude * u.Jy)
        return source * filling(size)

    beam = [1, 5, 2, 10, 3, 1, 20] * u.arcsec
    result = fit(model(1, 1), (HIGH, beam), model(3, 4)(HIGH, beam), 1 * u.percent)
    assert_close(result.model.parameters, model(3, 4).parameters, 1e-7)


def test_the_plot_tells_datasets_apart(result):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    top = result.plot(band=True).axes[0]
    first, second = (each[0] for each in top.containers)
    assert [each.get_label() for each in top.containers] == ["mwa", "1"]
    assert first.get_color() != second.get_color()
    assert_close(second.get_xdata().astype(float), HIGH[:5].to_value(u.MHz), 1e-12)
    assert_close(second.get_ydata().astype(float), BRIGHT[:5], 1e-12)
    value, error = result.derive(lambda model: model(80 * u.MHz))
    edge = top.collections[-1].get_paths()[0].vertices
    assert_close(edge[edge[:, 0] < 80.001, 1].max(), (value + error).value, 1e-6)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Dataset(LOW, FAINT[1:] * u.Jy, name="a"),
            "dataset 'a': frequency must",
        ),
        (lambda: Dataset(LOW, FAINT * u.Jy, gain=0), "one positive width"),
        (lambda: Dataset(LOW, FAINT * u.Jy, offset=1), "offset must be a Quantity"),
        (lambda: Dataset(LOW, FAINT * u.Jy), "dataset '2': .* need errors"),
        (
            lambda: Dataset(LOW, FAINT * u.K, 1 * u.K),
            "dataset '2': the model's values in 'Jy'.*solid angle",
        ),
        (
            lambda: Dataset(LOW, FAINT * u.Jy, np.arange(8) * u.Jy),
            "'2': error .* rows 0",
        ),
        (lambda: Dataset(-LOW, FAINT * u.Jy, 1 * u.Jy), "'2': .* must be positive"),
        (lambda: Dataset(LOW, np.ones((8, 2)) * u.Jy, 1 * u.Jy), "'2': .* same pixels"),
        (lambda: Dataset(LOW, FAINT * u.Jy, 1 * u.Jy, name="mwa"), "name of its own"),
        (
            lambda: Dataset((LOW, LOW), FAINT * u.Jy, 1 * u.Jy),
            "'2': .* must be one array",
        ),
        (lambda: LOW, "nothing else"),
    ],
)
def test_bad_input_names_its_dataset(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(START, [*DATASETS, make()])


@pytest.mark.parametrize("scale", [1.0, [1.0], [1.0, 3.0], [[1.0, 3.0], [2.0, 5.0]]])
def test_one_frequency_needs_no_array(scale):
    flux = scale * u.Jy
    datasets = [
        Dataset(1 * u.GHz, 8 * flux, 0.1 * flux),
        Dataset(4 * u.GHz, 2 * flux, 5 * u.percent),
        Dataset(2 * u.GHz, 100 * flux, 1 * u.Jy, upper_limits=True),
    ]
    result = fit(models.Synchrotron(1 * u.Jy), datasets)
    assert np.shape(result.chi2) == flux.shape
    assert_close(result.values["amplitude"], 8 * flux, 1e-6)
    assert_close(result.errors["amplitude"], 0.1 * flux, 1e-5)
