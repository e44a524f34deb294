"""The cluster in the real Sherpa."""

import doctest
import pickle
import sys
import warnings

import astropy.units as u
import numpy as np
import pytest
from scipy import integrate
from support import assert_close, external, run_python

from brpack_astropy import PhysicalValidityWarning, models

# Importing Sherpa changes NumPy's settings. Leaving this block restores them.
with np.errstate(), np.printoptions():
    pytest.importorskip("sherpa")
    from sherpa.astro import ui
    from sherpa.astro.instrument import Response1D
    from sherpa.astro.io import ogip_emin, read_arf, read_pha, read_rmf
    from sherpa.data import Data1DInt
    from sherpa.fit import Fit
    from sherpa.models import Gauss1D, Scale1D
    from sherpa.stats import Chi2, CStat
    from sherpa.utils.err import ParameterErr

    from brpack_astropy.interop import sherpa as bridge
    from brpack_astropy.interop.sherpa import ClusterContinuum

EDGES = np.geomspace(0.5, 12, 9)
LOW, HIGH = EDGES[:-1], EDGES[1:]
HC = (1 * u.keV).to_value(u.AA, u.spectral())
OPTIONS = [
    {"Z": 1},
    {"ions": {1: 1, 2: 0.2}},
    {"method": "kramers"},
    {"method": "dirac"},
    {"electron_electron": True},
]


@pytest.fixture(autouse=True)
def _settings_of_sherpa():
    with np.errstate(invalid="ignore"):  # its covariance relies on this
        yield


def cluster(**options):
    gas = ClusterContinuum("gas", **options)
    gas.kT, gas.norm, gas.redshift = 7, 0.05, 0.2
    return gas


def density(energy, **options):
    """Return the astropy model's photons per keV."""
    model = models.ClusterBremsstrahlung(0.05, 7 * u.keV, 0.2, **options)
    return model(energy * u.keV).value


def photons(low=LOW, high=HIGH, **options):
    """Integrate the astropy model's spectrum by Simpson's rule."""
    energy = np.geomspace(low, high, 1001)
    spectrum = energy * density(energy, **options)
    return integrate.simpson(spectrum, x=np.log(energy), axis=0)


@pytest.mark.parametrize("options", [{}, *OPTIONS], ids=str)
def test_bins_and_points(options):
    gas = cluster(**options)
    assert_close(gas(LOW, HIGH), photons(**options), 1e-6)
    assert_close(gas(LOW), density(LOW, **options), 1e-12)
    gas.integrate = False
    assert_close(gas(LOW, HIGH), density(LOW, **options), 1e-12)


def test_options_can_be_set_and_the_cache_follows():
    gas, so_far = cluster(), {}
    gas(LOW, HIGH)
    for option in OPTIONS:
        setattr(gas, *next(iter(option.items())))
        so_far = so_far | option if "ions" in so_far else option
        assert_close(gas(LOW, HIGH), photons(**so_far), 1e-6)
    with pytest.raises(ValueError, match="method"):
        gas.method = "exact"
    assert_close(
        pickle.loads(pickle.dumps(gas))(EDGES), density(EDGES, **so_far), 1e-12
    )


def test_the_cache_tells_grids_apart():
    gas, x = cluster(), np.array([1.0, 2, 3, 4])
    assert_close(gas(x), density(x), 1e-12)
    assert_close(gas(x[:2], x[2:]), photons(x[:2], x[2:]), 1e-6)
    gas.grid_unit = "angstrom"
    assert_close(gas(x[:2], x[2:]), photons(HC / x[2:], HC / x[:2]), 1e-6)


def test_a_falling_grid_is_in_angstroms_and_says_so_once(caplog):
    gas = cluster()
    gas(LOW, HIGH)
    assert not caplog.messages
    assert_close(gas(HC / HIGH, HC / LOW), photons(), 1e-6)
    per_angstrom = u.ph / (u.cm**2 * u.s * u.AA)
    model = models.ClusterBremsstrahlung(0.05, 7 * u.keV, 0.2, output_unit=per_angstrom)
    assert_close(gas(HC / LOW), model(LOW * u.keV).value, 1e-6)
    assert ["angstroms" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("order", [[2], [0, 2, 1], [0, 1, 2], [2, 1, 0]], ids=str)
def test_a_stated_unit_holds_in_any_order(order):
    low, high = LOW[order], HIGH[order]
    right = photons(low, high)
    assert_close(cluster(grid_unit="keV")(low, high), right, 1e-6)
    assert_close(cluster(grid_unit="angstrom")(HC / high, HC / low), right, 1e-6)


@pytest.mark.parametrize(
    ("grid", "error", "message"),
    [
        (([1], [2]), ValueError, "gas.grid_unit"),
        (([1, 3, 2],), ValueError, "gas.grid_unit"),
        (([-1, 1], [1, 2]), ValueError, "xlo must be finite and not negative"),
        (([0, 1],), ValueError, "positive"),
        (([1, 2] * u.nm,), u.UnitConversionError, "plain number"),
    ],
)
def test_bad_grids(grid, error, message):
    with pytest.raises(error, match=message):
        cluster()(*grid)


def test_bad_options():
    with pytest.raises(ValueError, match="grid_unit must be one of"):
        cluster(grid_unit="nm")
    with pytest.raises(ValueError, match="hydrogen"):
        cluster(Z=2)


def test_a_bin_from_zero_starts_where_sherpas_responses_do():
    low, high = np.array([0, 0.1]), np.array([0.1, 0.2])
    with pytest.warns(UserWarning, match="was 0 and has been replaced"):
        arf = ui.create_arf(low, high, ethresh=ogip_emin)
    assert_close(cluster()(low, high), photons(arf.energ_lo, high), 1e-6)
    assert_close(cluster()([2, 0], [4, 2])[1], photons(HC / 2, 500), 1e-6)


@pytest.mark.parametrize("unit", ["keV", "angstrom"])
def test_regridding_needs_the_unit(unit):
    gas, fine = cluster(), np.linspace(1, 9, 33)
    low, high = np.array([2.0, 3, 5]), np.array([3.0, 5, 8])
    regridded = (Scale1D() * gas).regrid(fine[:-1], fine[1:])
    with pytest.raises(ValueError, match="regridding sorts"):
        regridded(low, high)
    gas.grid_unit = unit
    right = photons(low, high) if unit == "keV" else photons(HC / high, HC / low)
    assert_close(gas.regrid(fine[:-1], fine[1:])(low, high), right, 1e-6)
    right = density(low) if unit == "keV" else density(HC / low) * HC / low**2
    assert_close(gas.regrid(fine)(low), right, 1e-6)


@pytest.mark.usefixtures("any_physics")
def test_the_hard_limits_are_the_domain():
    gas = cluster()
    assert [p.name for p in gas.get_thawed_pars()] == ["kT", "norm"]
    assert_close([gas.kT.hard_min, gas.kT.hard_max], [8.617333e-8, 30 * 510.999], 1e-6)
    for parameter in gas.pars:
        start = parameter.val
        for limit in (parameter.hard_min, parameter.hard_max):
            parameter.val = limit
            assert np.all(gas(LOW, HIGH) >= 0)
        parameter.val = start
        with pytest.raises(ParameterErr, match="hard minimum"):
            parameter.min = parameter.hard_min - 0.001


def fit_from(start, truth):
    gas = cluster()
    with warnings.catch_warnings(action="ignore", category=PhysicalValidityWarning):
        model = models.ClusterBremsstrahlung(0.05, truth * u.keV, 0.2)
        flux = model.photon_flux(LOW * u.keV, HIGH * u.keV).value
    gas.kT = start
    return gas, Fit(Data1DInt("", LOW, HIGH, flux, 0.001 * flux), gas, Chi2())


def test_trial_steps_do_not_warn():
    _, fit = fit_from(100, 30)
    assert_close(fit.fit().parvals, [30, 0.05], 1e-4)


def test_a_hot_result_warns_once():
    gas, fit = fit_from(5, 80)
    with pytest.warns(PhysicalValidityWarning, match="kT = 80 keV") as caught:
        fit.fit()
    assert len(caught) == 1
    fit.est_errors()  # a further warning would be an error
    gas.kT = 90
    gas(LOW, HIGH)


def test_a_hot_value_warns_according_to_the_options():
    gas = cluster(electron_electron=True)
    gas.kT = 80
    gas(LOW, HIGH)
    gas.electron_electron = False
    with pytest.warns(PhysicalValidityWarning, match="electron_electron") as caught:
        gas(LOW, HIGH)
    assert caught[0].filename == __file__


@pytest.fixture
def abell_2029():
    """Return the spectrum from 1.5 to 8 keV, without the iron lines."""
    folder = external("observed/a2029")
    data = read_pha(str(folder / "sis0.pha"))
    data.set_arf(read_arf(str(folder / "sis0.arf")))
    data.set_rmf(read_rmf(str(folder / "sis0.rmf")))
    centre = (data.get_rmf().e_min + data.get_rmf().e_max) / 2
    data.mask = (centre > 1.5) & (centre < 8) & ~((centre > 5.9) & (centre < 6.7))
    return data


@pytest.mark.parametrize("analysis", ["energy", "wavelength"])
def test_abell_2029(abell_2029, analysis):
    """The expected values are from a fit with van Hoof's tables."""
    abell_2029.set_analysis(analysis)
    gas = ClusterContinuum(ions={1: 1, 2: 0.0851})
    gas.redshift = 0.077
    fit = Fit(abell_2029, Response1D(abell_2029)(gas), CStat())
    assert_close(fit.fit().parvals, [7.09, 0.0483], 2e-3)
    assert fit.est_errors().parmaxes[0] == pytest.approx(0.22, abs=0.01)


def test_abell_2029_with_its_iron_line_in_a_session(abell_2029, monkeypatch):
    session = ui.utils.Session()
    # A session puts its models among the names of the main module.
    monkeypatch.setitem(sys.modules, "__main__", type(sys)("__main__"))
    session.add_model(ClusterContinuum, kwargs={"ions": {1: 1, 2: 0.0851}})
    session.set_data(abell_2029)
    session.set_analysis("energy")
    session.notice(5.9, 6.7)
    gas, line = session.create_model_component("clustercontinuum", "gas"), Gauss1D()
    gas.redshift, line.pos, line.fwhm, line.ampl = 0.077, 6.3, 0.2, 1e-4
    session.set_source(gas + line)
    session.set_stat("cstat")
    session.fit()
    assert gas.kT.val == pytest.approx(7.09, abs=0.22)
    assert 6.65 < line.pos.val * 1.077 < 6.97  # between Fe XXV and Fe XXVI


def test_the_docstrings_example():
    failed, attempted = doctest.testmod(bridge)
    assert attempted > failed == 0


def test_a_missing_extra_is_named():
    printed = run_python(
        "import sys; sys.modules['sherpa'] = None\n"
        "try: import brpack_astropy.interop.sherpa\n"
        "except ImportError as error: print(error)"
    )
    assert "'sherpa' extra" in printed
