import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import quad
from support import CM3, EM, assert_close, log_uniform

import brpack_astropy as brpack
from brpack_astropy import models
from brpack_astropy.fitting import fit

GAS = 1e6 * EM, 1e4 * u.K, 100 * u.arcsec**2


@pytest.mark.parametrize("geometry", ["slab", "sphere"])
def test_in_the_radio_it_is_the_free_free_source_at_any_depth(geometry):
    nu = np.geomspace(1e-3, 10, 30) * u.GHz
    nebula = models.NebularContinuum(1e10 * EM, geometry=geometry)
    source = models.FreeFreeSource(1e10 * EM, geometry=geometry)
    assert_close(nebula(nu), source(nu), 2e-5)
    assert nebula.turnover_frequency == source.turnover_frequency
    for method in ("ionizing_photon_rate", "electron_density"):
        assert getattr(nebula, method)(1 * u.kpc) == getattr(source, method)(1 * u.kpc)


@pytest.mark.parametrize(
    ("wavelength", "shares"),
    [(4861 * u.AA, [6, 48, 46]), (1 * u.um, [27, 57, 16]), (2 * u.um, [49, 46, 4])],
)
def test_the_parts_have_their_shares_and_add_up(wavelength, shares):
    nebula = models.NebularContinuum(*GAS, 1 * CM3)
    parts = u.Quantity([part(wavelength) for part in nebula.parts.values()])
    assert_close(parts.sum(), nebula(wavelength), 1e-12)
    assert np.round(100 * parts / parts.sum()).value.tolist() == shares
    assert nebula.part == "total"


def test_a_transparent_sphere_has_two_thirds_of_a_slab():
    sphere = models.NebularContinuum(*GAS, geometry="sphere")
    x = [0.2, 2] * u.um
    assert_close(sphere(x), 2 / 3 * models.NebularContinuum(*GAS)(x), 1e-9)


def test_redshift_moves_the_spectrum_and_dims_it():
    x, z = [0.2, 0.36, 0.37, 2, 1e6] * u.um, 6
    far = models.NebularContinuum(*GAS, redshift=z)
    assert_close(
        far(x * (1 + z)), models.NebularContinuum(*GAS)(x) / (1 + z) ** 3, 1e-12
    )


def test_the_ground_state_is_left_out_with_a_warning():
    with pytest.warns(brpack.PhysicalValidityWarning, match="Lyman limit"):
        blue, red = models.NebularContinuum(*GAS)([911.7, 911.8] * u.AA)
    assert_close(blue, red, 0.01)


def test_helium_warns_only_where_it_matters_to_the_total():
    nebula = models.NebularContinuum(*GAS, ions="hii")
    nebula([1500, 4861, 6563, 2e4, 1e9] * u.AA)
    nebula.parts["free-free"](3660 * u.AA)
    for wavelength in [3640, 3660] * u.AA:
        with pytest.warns(brpack.PhysicalValidityWarning, match=r"He\+"):
            nebula(wavelength)


def test_gas_beyond_the_cascade_warns_only_where_two_photons_matter():
    cold = models.NebularContinuum(temperature=50 * u.K)
    cold(1 * u.GHz)
    with pytest.warns(brpack.PhysicalValidityWarning, match="outside 100 to"):
        cold(5000 * u.AA)


@pytest.mark.parametrize("ions", [{"ions": "solar"}, {"Z": 1.5}])
def test_it_takes_bare_nuclei_alone(ions):
    with pytest.raises(ValueError, match=r"ionisation balance|whole charge"):
        models.NebularContinuum(**ions)


@pytest.mark.parametrize(("rows", "precision"), [(2, 1e-8), (41, 1e-4), (401, 1e-6)])
@pytest.mark.parametrize(
    ("low", "high", "z"), [(3300, 3900, 0), (7000, 9000, 0), (22000, 28000, 6)]
)
def test_a_band_that_holds_an_edge(low, high, z, rows, precision):
    nebula = models.NebularContinuum(*GAS, redshift=z)
    a, b = ([high, low] * u.AA).to_value(u.PHz, u.spectral())
    edges = 3.288051232 / np.array([4, 9]) / (1 + z)
    area = quad(lambda nu: nebula(nu * u.PHz).value, a, b, points=edges, epsrel=1e-10)[
        0
    ]
    expected = area / (b - a) * u.Jy
    band = np.linspace(low, high, rows) * u.AA, np.ones(rows)
    assert_close(models.band_average(nebula, *band), expected, precision)

    start = models.NebularContinuum(*GAS, redshift=z) + models.Synchrotron(0 * u.Jy)
    for name in start.param_names:
        getattr(start, name).fixed = name != "solid_angle_0"
    point = [(low + high) / 2] * u.AA, [expected], 0.01 * expected
    result = fit(start, *point, bandpass=[band])
    assert_close(result.values["solid_angle_0"], GAS[2], precision + 1e-7)


def test_a_balmer_jump_gives_the_temperature_from_any_start():
    rng, pulls = np.random.default_rng(3), []
    for size, count in [(20, 200), (200, 10), (2000, 1)]:
        kelvin = log_uniform(rng, 4000, 25000, count) * u.K
        column = log_uniform(rng, 1e3, 1e7, count) * EM
        x = np.linspace(3300, 4300, size) * u.AA
        flux = models.NebularContinuum(column, kelvin)(x[:, None])
        data = flux * rng.normal(1, 0.02, flux.shape)
        start = models.NebularContinuum(
            temperature=1e3 * u.K, fixed={"solid_angle": True}
        )
        result = fit(start, x, data, 0.02 * flux)
        pulls += [
            (result.values["temperature"] - kelvin) / result.errors["temperature"]
        ]
    pulls = np.concatenate(pulls)
    assert abs(pulls).max() < 4.5
    assert abs(pulls.std() - 1) < 0.15


def test_a_fit_warns_of_helium_at_any_of_its_frequencies():
    x = [2e4, 6563, 3640] * u.AA
    flux = models.NebularContinuum(*GAS)(x)[:, None] * [1, 2]
    start = models.NebularContinuum(
        ions="hii", fixed={"solid_angle": True, "temperature": True}
    )
    fit(start, x[:2], flux[:2], 0.01 * flux[:2])
    with pytest.warns(brpack.PhysicalValidityWarning, match=r"He\+"):
        fit(start, x, flux, 0.01 * flux)


def test_a_rate_warns_if_free_free_alone_was_fitted_only_in_the_infrared():
    x, held = [1e4, 2.2, 1.6] * u.um, {"temperature": True, "solid_angle": True}
    flux = models.NebularContinuum(*GAS)(x)

    def rate(model, points):
        result = fit(model(fixed=held), x[points], flux[points], 5 * u.percent)
        return result.model.ionizing_photon_rate(1 * u.kpc)

    right = rate(models.FreeFreeSource, slice(1))
    assert_close(rate(models.NebularContinuum, slice(1, 3)), right, 1e-3)
    with pytest.warns(brpack.PhysicalValidityWarning, match="NebularContinuum"):
        assert rate(models.FreeFreeSource, slice(1, 3)) > 1.9 * right


def test_that_warning_goes_by_the_frequency_in_the_frame_of_the_gas():
    def rate(microns, redshift):
        held = {"temperature": True, "solid_angle": True}
        source = models.FreeFreeSource(*GAS, redshift=redshift, fixed=held)
        x = [microns] * u.um
        result = fit(source, x, source(x), 5 * u.percent)
        return result.model.ionizing_photon_rate(1 * u.Gpc)

    gas = 10 * u.um, GAS[1], 1 * CM3
    added = brpack.free_bound_emissivity(*gas) + brpack.two_photon_emissivity(*gas)
    share = float(added / brpack.emissivity(*gas))
    rate(70, redshift=0)
    with pytest.warns(brpack.PhysicalValidityWarning, match=f"adds {share:.0%}"):
        rate(70, redshift=6)
