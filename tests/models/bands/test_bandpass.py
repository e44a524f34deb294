import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D, PowerLaw1D, RedshiftScaleFactor
from astropy.utils.masked import Masked
from scipy import integrate
from support import EM, assert_close, external, named_kelvins

from brpack_astropy import models
from brpack_astropy._core.bandpass import Bandpass

BAND = np.linspace(300, 410, 60) * u.GHz
RESPONSE = np.exp(-(((BAND.value - 350) / 30) ** 2))


def test_the_cmb_is_unchanged_in_cmb_kelvin():
    def anisotropy(nu):
        return (80 * u.uK).to(
            u.Jy / u.sr, u.thermodynamic_temperature(nu, 2.7255 * u.K)
        )

    for x in (BAND, BAND.to(u.mm, u.spectral())):
        average = models.band_average(anisotropy, x, RESPONSE, unit=u.uK, kelvin="cmb")
        assert_close(average, 80 * u.uK, 1e-12)
    flat = models.band_average(
        Const1D(80 * u.uK), BAND[::-1], RESPONSE, model_kelvin="cmb"
    )
    assert_close(flat, 80 * u.uK, 1e-13)


@pytest.mark.parametrize("unit", [u.MJy / u.sr, u.mK])
def test_band_average_weights_power(unit):
    def power(values):
        return integrate.trapezoid(values.to_value(u.Jy / u.sr) * RESPONSE, BAND.value)

    sky = models.FreeFreeSlab([1e3, 2e3] * EM, output_unit=u.K, kelvin="cmb")
    average = models.band_average(
        sky, BAND, RESPONSE, unit=unit, kelvin="rayleigh-jeans"
    )
    flat = (np.ones(60) * unit).to(u.Jy / u.sr, u.brightness_temperature(BAND))
    expected = power(models.FreeFreeSlab(1e3 * EM)(BAND)) / power(flat) * unit
    assert_close(average, expected * [1, 2], 1e-8)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        (-RESPONSE, "not negative"),
        (0 * RESPONSE, "positive over"),
        (RESPONSE[1:], "one length"),
    ],
)
def test_bad_bandpass(response, message):
    with pytest.raises(ValueError, match=message):
        models.band_average(models.FreeFreeSlab(), BAND, response)


def trapezoid_mean(model, nu, response):
    power = integrate.trapezoid(model(nu).value * response, nu.value)
    return power / integrate.trapezoid(response, nu.value) * model(nu).unit


def test_a_measured_band_with_noise():
    ghz, response = np.loadtxt(external("observed/planck_hfi/planck_hfi_143.txt")).T
    assert response.min() < 0
    slab, nu = models.FreeFreeSlab(), ghz * u.GHz
    average = models.band_average(slab, nu, response)
    assert_close(average, trapezoid_mean(slab, nu, response), 1e-12)


@pytest.mark.parametrize("at_zero", [0, -1e-9])
def test_a_row_at_zero_frequency(at_zero):
    nu, response = np.append(0, BAND.value), np.append([at_zero, 0], RESPONSE[1:])
    slab = models.FreeFreeSlab()
    average = models.band_average(slab, nu * u.GHz, response)
    assert_close(average, trapezoid_mean(slab, BAND, response[1:]), 1e-12)


@pytest.mark.parametrize(
    "model",
    [
        models.FreeFreeScreen(1e11 * EM, output_unit=u.percent),
        models.FreeFreeAbsorption(),
        models.FreeFreeForeground(1 * u.mJy / u.beam),
    ],
)
def test_what_needs_no_weight(model):
    average = models.band_average(model, BAND, RESPONSE)
    assert_close(average, trapezoid_mean(model, BAND, RESPONSE), 1e-12)


def test_named_kelvins_and_magnitudes():
    k_cmb = named_kelvins()["K_CMB"]
    sky = models.FreeFreeForeground(1e-5 * u.K, kelvin="cmb")
    right = models.band_average(sky, BAND, RESPONSE).value * k_cmb
    named = models.band_average(lambda nu: sky(nu).value * k_cmb, BAND, RESPONSE)
    assert_close(named, right, 1e-12)
    sky.output_unit = u.MJy / u.sr
    assert_close(models.band_average(sky, BAND, RESPONSE, unit=k_cmb), right, 1e-12)
    with pytest.raises(ValueError, match="kelvin is 'rayleigh-jeans'"):
        models.band_average(sky, BAND, RESPONSE, unit=k_cmb, kelvin="rayleigh-jeans")

    source = models.FreeFreeSource()
    magnitude = models.band_average(
        lambda nu: source(nu).to(u.ABmag), BAND, RESPONSE, unit=u.ABmag
    )
    assert magnitude.unit == u.ABmag
    assert_close(magnitude.to(u.Jy), trapezoid_mean(source, BAND, RESPONSE), 1e-12)


def test_a_luminosity_per_wavelength_is_not_taken_per_hertz():
    def flat(nu):
        return (1 * u.W / u.Hz).to(u.W / u.um, u.spectral_density(nu))

    average = models.band_average(flat, BAND, RESPONSE, unit=u.W / u.Hz)
    assert_close(average, 1 * u.W / u.Hz, 1e-12)


@pytest.mark.parametrize("unit", [u.ct / u.s / u.AA, u.def_unit("flux"), u.mag])
def test_an_unknown_unit_is_an_error(unit):
    with pytest.raises(u.UnitsError, match="cannot average"):
        models.band_average(Const1D(1 * unit), BAND, RESPONSE)


def test_an_emissivity_times_frequency_is_not_taken_for_an_intensity():
    unit = models.FreeFreeEmissivity().output_unit
    averages = [
        models.band_average(
            models.FreeFreeEmissivity(output_unit=own), BAND, RESPONSE, unit=unit * u.Hz
        )
        for own in (unit, unit * u.Hz)
    ]
    assert_close(*averages, 1e-12)


@pytest.mark.parametrize(
    ("ghz", "expected"),
    [(100, 244.096), (143, 371.733), (217, 483.687), (353, 287.452)],
)
def test_planck_hfis_coefficients(ghz, expected):
    nu, response = np.loadtxt(external(f"observed/planck_hfi/planck_hfi_{ghz}.txt")).T
    average = models.band_average(
        models.CMBAnisotropy(1 * u.K),
        nu * u.GHz,
        response,
        unit=u.MJy / u.sr,
        nominal_frequency=ghz * u.GHz,
    )
    assert_close(average, expected * u.MJy / u.sr, 6e-5)


@pytest.mark.parametrize("amplitude", [3 * u.Jy, 3 * u.K])
def test_the_reference_spectrum_is_unchanged_at_its_nominal_frequency(amplitude):
    model = models.Synchrotron(amplitude, -1, 340 * u.GHz)
    average = models.band_average(model, BAND, RESPONSE, nominal_frequency=340 * u.GHz)
    assert_close(average, amplitude, 1e-12)


@pytest.mark.parametrize("unit", [u.uK, u.MJy / u.sr])
def test_maps_of_amplitudes_are_not_evaluated_at_each_frequency(unit, monkeypatch):
    amplitude = Masked([30, -2, 5] * u.uK, [0, 0, 1])
    absorbed = models.Synchrotron([[1], [2]] * u.mK) * models.FreeFreeScreen(1e10 * EM)
    sky = models.FreeFreeForeground(amplitude) - absorbed + models.ThermalDust(9 * u.uK)
    options = {"unit": unit, "kelvin": "cmb"}
    slowly = models.band_average(lambda nu: sky(nu), BAND, RESPONSE, **options)

    calls, kernel = [], models.Synchrotron._kernel
    monkeypatch.setattr(
        models.Synchrotron, "_kernel", lambda *a: calls.append(a) or kernel(*a)
    )
    average = models.band_average(sky, BAND, RESPONSE, **options)
    assert len(calls) <= 2  # the band's own rule, and the check of it
    assert average.mask.tolist() == [[False, False, True]] * 2
    assert_close(average.unmasked[:, :2], slowly.unmasked[:, :2], 1e-12)


def test_a_nominal_frequency_leaves_cmb_kelvin_alone_and_lies_in_the_band():
    cmb = models.CMBAnisotropy(1 * u.K, kelvin="cmb")
    average = models.band_average(cmb, BAND, RESPONSE, nominal_frequency=353 * u.GHz)
    assert_close(average, 1 * u.K, 1e-12)
    with pytest.raises(ValueError, match="must lie within the band"):
        models.band_average(cmb, BAND, RESPONSE, nominal_frequency=353 * u.MHz)


@pytest.mark.parametrize(
    ("ghz", "response"),
    [([1, 2], [1, 1]), ([0.1, 30], [1, 1]), ([3, 2, 1], [0, 1, 0]), ([0, 5], [0, 1])],
)
def test_a_coarse_band_is_straight_between_its_rows(ghz, response):
    rising = np.array([ghz, response])[:, np.argsort(ghz)]

    def area(index):
        def power(nu):
            return nu**index * np.interp(nu, *rising)

        return integrate.quad(power, min(ghz), max(ghz), points=[2], epsrel=1e-11)[0]

    average = models.band_average(
        models.Synchrotron(1 * u.Jy, -0.8), ghz * u.GHz, response
    )
    assert_close(average, area(-0.8) / area(0) * u.Jy, 1e-8)


def test_astropys_models_get_the_kind_of_coordinate_that_they_need():
    source, band = models.Synchrotron(1 * u.Jy), ([24999, 25001] * u.AA, [1, 1])
    cases = [
        RedshiftScaleFactor(6).inverse | source,
        source + PowerLaw1D(1 * u.Jy, 1 * u.um, 2),
    ]
    for model in cases:
        assert_close(models.band_average(model, *band), model(2.5 * u.um), 1e-7)
    for x_0, edges in [
        (1 * u.THz, band[0]),
        (1 * u.eV, band[0].to(u.eV, u.spectral())),
    ]:
        law = PowerLaw1D(1 * u.Jy, x_0, 2)
        expected = law((2.5 * u.um).to(x_0.unit, u.spectral()))
        assert_close(models.band_average(law, edges, [1, 1]), expected, 1e-7)


@pytest.mark.parametrize("rows", [2, 41])
def test_a_band_cut_at_jumps_averages_steps_without_refinement(rows):
    jumps = np.array([113.7e9, 131.2e9])
    band = Bandpass.read(np.linspace(100, 140, rows) * u.GHz, np.ones(rows))
    band = band.cut_at(jumps)
    for jump in jumps:
        assert_close(band.weights @ (band.nu > jump), (140e9 - jump) / 40e9, 1e-9)
