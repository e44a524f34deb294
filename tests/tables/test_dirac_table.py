"""The look-up of method="dirac", against partial waves and Mott scattering."""

import astropy.units as u
import numpy as np
import pytest
from support import CM3, EM, REST_ENERGY, ROOT, assert_close, log_uniform

import brpack_astropy as brpack
from brpack_astropy import models, nonthermal, theory
from brpack_astropy.tables import _build, _check, _storage
from brpack_astropy.theory._collision import kinetic_energy, momentum


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def electron(p1, w, Z, method="dirac"):
    energy = kinetic_energy(np.asarray(p1)) * REST_ENERGY
    return brpack.electron_gaunt_factor(w * energy, energy, Z, method=method).value


def thermal(x, theta, Z, method="dirac"):
    kT = theta * REST_ENERGY
    return brpack.gaunt_factor(x * kT, kT, Z, method=method).value


def assert_difference(look_up, point, expected):
    """Require dirac less eh within 1% of itself, plus 2e-6 of g."""
    gaunt = look_up(*point)
    error = gaunt - look_up(*point, "eh") - expected
    np.testing.assert_array_less(abs(error), 0.01 * abs(expected) + 2e-6 * gaunt)


def reference(name):
    return np.genfromtxt(ROOT / "data" / name, delimiter=",", names=True)


def test_every_reference_average():
    rows = reference("dirac_thermal.csv")
    point = rows["x"], rows["theta"], rows["Z"]
    assert_difference(thermal, point, rows["difference"])


def test_every_reference_electron():
    rows = reference("dirac_gaunt.csv")
    point = rows["p1"], rows["w"], rows["Z"]
    assert_difference(electron, point, rows["dirac"] - theory.electron_gaunt(*point))


@pytest.mark.parametrize("count", [8, slow(150)])
def test_random_electrons_against_partial_waves(count):
    rng = np.random.default_rng(count)
    Z = log_uniform(rng, 1, 36, count)
    point = log_uniform(rng, 1e-4 * Z, 2, count), rng.uniform(0.35, 1, count), Z
    expected = theory.dirac_gaunt(*point) - theory.electron_gaunt(*point)
    assert_difference(electron, point, expected)


@pytest.mark.parametrize("count", [8, slow(150)])
def test_random_soft_photons_against_mott_scattering(count):
    rng = np.random.default_rng(count)
    p1, Z = log_uniform(rng, 1e-3, 1e3, count), log_uniform(rng, 1, 36, count)
    point = p1, log_uniform(rng, 1e-60, 1e-10, count), Z
    exact, eh = (theory.soft_photon_gaunt(*point, name) for name in ("dirac", "eh"))
    assert_difference(electron, point, exact - eh)


@pytest.mark.parametrize(
    ("x", "theta", "Z"), [(12, 0.02, 3.3), slow(1.7, 4e-5, 30), slow(200, 0.02, 17)]
)
def test_averages_against_quadrature_over_partial_waves(x, theta, Z):
    s, weights = np.polynomial.laguerre.laggauss(5)
    point = momentum(theta * (x + s)), x / (x + s), Z
    expected = weights @ (theory.dirac_gaunt(*point) - theory.electron_gaunt(*point))
    assert_difference(thermal, (x, theta, Z), expected)


@pytest.mark.slow
@pytest.mark.parametrize("point", [(1e-9, 3e-5, 20), (0.03, 4e-4, 33), (4, 0.09, 1.5)])
def test_averages_against_theory(point):
    expected = theory.thermal_gaunt(*point, "dirac") - theory.thermal_gaunt(*point)
    assert_difference(thermal, point, expected)


def test_the_slowest_electrons_are_those_of_sommerfeld():
    point = np.array([[5.1e-8], [1e-6]]), np.array([1e-200, 1e-6, 0.5, 1]), 36
    assert_close(electron(*point), theory.electron_gaunt(*point, "nr"), 1e-6)


@pytest.mark.parametrize("Z", [1, 36])
def test_the_fastest_electrons_are_those_of_elwert_haug(Z):
    # The difference falls as 1 / gamma2, and is of first order in the charge.
    w = np.array([1e-200, 1e-3, 0.5])
    excess = electron(1e3, w, Z) / electron(1e3, w, Z, "eh") - 1
    assert np.all((excess > 0) & (excess < 2e-5 * Z))


@pytest.mark.parametrize("Z", [1, 11.5, 36])
def test_the_correction_is_bounded_and_smooth_everywhere(Z):
    step = 0.1
    theta = np.exp(np.arange(-22.4, 3.4, step))[:, None]
    x = np.exp(np.arange(-120, 70, step))
    excess = thermal(x, theta, Z) / thermal(x, theta, Z, "eh") - 1
    assert np.abs(excess).max() < 0.009 * Z
    for axis in (0, 1):
        assert np.abs(np.diff(excess, 2, axis)).max() < 0.009 * Z * step**2


def test_the_correction_is_smooth_in_the_charge():
    step = 0.01
    Z = np.exp(np.arange(0, np.log(36), step))
    theta = np.array([[1e-6], [1e-3], [1]])
    excess = thermal(2, theta, Z) / thermal(2, theta, Z, "eh") - 1
    # It bends less than Z^2 would.
    assert np.abs(np.diff(excess, 2)).max() < 4 * step**2 * excess.max()


def test_models_and_distributions_take_the_method():
    frequency, kT = [1, 20] * u.keV, 10 * u.keV
    expected = np.divide(
        *(
            brpack.gaunt_factor(frequency, kT, 26, method=name)
            for name in ("dirac", "eh")
        )
    )
    assert np.all(expected > 1.02)
    for spectrum in [
        lambda **options: models.FreeFreeSlab(1 * EM, kT, **options)(frequency),
        lambda **options: models.FreeFreeSource(1 * EM, kT, **options)(frequency),
        lambda **options: nonthermal.emissivity(
            frequency, nonthermal.Maxwellian(kT), 1 * CM3, **options
        ),
    ]:
        assert_close(spectrum(Z=26, method="dirac") / spectrum(Z=26), expected, 1e-6)


def test_the_check_notices_a_wrong_table(monkeypatch):
    def worst():
        errors, _ = _check.compare_dirac_soft(np.random.default_rng(1), 2)
        return np.abs(errors).max()

    assert worst() < _check.DIRAC_TOLERANCE
    monkeypatch.setattr(_check, "_tabulated", lambda _, *at: electron(*at, "eh"))
    assert worst() > _check.DIRAC_TOLERANCE


@pytest.mark.parametrize(("index", "row"), [(2, 6), slow(0, 22), slow(7, 38)])
def test_a_build_reproduces_the_packaged_table(index, row, tmp_path, monkeypatch):
    axes = _storage.DIRAC.axes
    part = _storage.DIRAC._replace(
        axes={"speeds": axes["speeds"][[row]], "charges": axes["charges"][[index]]}
    )
    monkeypatch.setattr(_build, "DIRAC", part)
    _build.build_dirac(tmp_path, tmp_path / "work", jobs=1)
    packaged = _storage.DIRAC.read(index)[[row]]
    np.testing.assert_allclose(part.read(0, tmp_path), packaged, rtol=0, atol=1e-5)
