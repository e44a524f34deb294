import pickle
import sys
from functools import partial

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import Covariance, TRFLSQFitter
from astropy.modeling.models import BlackBody, PowerLaw1D, custom_model
from astropy.table import Column
from astropy.utils.masked import Masked
from support import CM3, EM, ROOT, assert_close, named_kelvins

from brpack_astropy import ion_preset, models
from brpack_astropy.fitting import Dataset, FitWarning, fit

asdf = pytest.importorskip("asdf")
pytest.importorskip("asdf_astropy")

X = [[1], [30]] * u.GHz


def first_format():
    """Make what data/models-1.0.0.asdf holds. Neither may ever change."""
    source = models.FreeFreeSource(
        4e7 * EM,
        1.3e4 * u.K,
        70 * u.arcsec**2,
        geometry="sphere",
        ions={1: 1, 2.5: 0.1},
        output_unit=u.mJy,
        name="nebula",
        meta={"epoch": 2000},
        fixed={"temperature": True},
        bounds={"emission_measure": (None, 1e9)},
    )
    source.cov_matrix = covariance(["emission_measure", "solid_angle"])
    law = PowerLaw1D(1 * u.Jy, 1 * u.GHz, 0.7)
    return {
        "gaunt": models.GauntFactor(
            1 * u.keV, 2, convention="itoh", fixed={"Z": False}
        ),
        "emissivity": models.FreeFreeEmissivity(n_e=6 * CM3, Z=3, method="kl"),
        "absorption": models.FreeFreeAbsorption(n_e=6 * CM3, n_i=1 * CM3, ions="solar"),
        "slab": models.FreeFreeSlab(
            [1, 2] * EM, [7e3, 8e3] * u.K, output_unit=u.uK, kelvin="cmb", n_models=2
        ),
        "source": source,
        "foreground": models.FreeFreeForeground(
            Masked([-1, 2, 3] * u.uK, [0, 1, 0]), kelvin="cmb", output_unit=u.MJy / u.sr
        ),
        "cluster": models.ClusterBremsstrahlung(0.05, 7 * u.keV, 0.1, output_unit=u.Jy),
        "compound": law * models.FreeFreeScreen(ions="hii") + source,
    }


def second_format():
    """Make what data/models-1.1.0.asdf holds. Neither may ever change."""
    return {
        "synchrotron": models.Synchrotron([1, 2] * u.Jy / u.beam, -0.7, curvature=0.1),
        "dust": models.ThermalDust(3 * u.uK, 1.5, 18 * u.K, kelvin="cmb"),
        "spinning": models.SpinningDust(2 * u.MJy / u.sr, 1 * u.cm, 0.6),
        "cmb": models.CMBAnisotropy(-70 * u.uK, output_unit=u.kJy / u.sr),
        "wind": models.FreeFreeWind(Z=2, clumping=4, mass_per_ion=4 * u.u),
        "envelope": models.FreeFreeEnvelope(density_index=1.5, ions="hii"),
        "hot": models.ClusterBremsstrahlung(electron_electron=True),
        "patchy": models.FreeFreePatchyScreen(1e7 * EM, index=0.3, redshift=1.2),
    }


def later_models():
    """Make what data/models-1.1.0-continuum.asdf holds. Neither may ever change."""
    return {
        "nebula": models.NebularContinuum(
            n_e=1e4 * CM3, ions={1: 1, 2: 0.1}, redshift=2
        ),
        "part": models.NebularContinuum(geometry="sphere").parts["free-bound"],
        "peaked": models.SelfAbsorbedSynchrotron(2 * u.mJy, 20 * u.cm, -0.6),
        "refracting": models.FreeFreeAbsorption(n_e=1e10 * CM3, dispersion=True),
    }


def covariance(names):
    return Covariance(np.array([[4e10, -1e4], [-1e4, 0.25]]), names)


def assert_same(loaded, original):
    assert type(loaded) is type(original)
    assert repr(loaded) == repr(original)
    for name in original.param_names:
        ours, theirs = getattr(loaded, name), getattr(original, name)
        assert (repr(ours), ours.std) == (repr(theirs), theirs.std)
    if original.n_submodels == 1:
        assert loaded.meta == original.meta
        assert repr(loaded.cov_matrix) == repr(original.cov_matrix)
        loaded = pickle.loads(pickle.dumps(loaded))
    values, expected = loaded(X), original(X)
    assert type(values) is type(expected)
    assert values.unit == expected.unit
    np.testing.assert_allclose(np.asarray(values), np.asarray(expected), rtol=1e-12)


def round_trip(model, path, **options):
    asdf.AsdfFile({"model": model}).write_to(path / "model.asdf")
    with asdf.open(path / "model.asdf", **options) as file:
        return file["model"]


@pytest.mark.parametrize("options", [{}, {"lazy_tree": True, "memmap": True}])
@pytest.mark.parametrize("name", first_format() | second_format() | later_models())
def test_round_trip(name, options, tmp_path):
    model = (first_format() | second_format() | later_models())[name]
    assert_same(round_trip(model, tmp_path, **options), model)


@pytest.mark.parametrize(
    "unit",
    [
        u.Unit(np.pi * 1e-17 * u.erg / u.s / u.cm**2 / u.AA),
        u.def_unit("sfu", 1e4 * u.Jy),
        u.percent,
    ],
)
def test_any_unit_is_stored_exactly(unit, tmp_path):
    cls = models.FreeFreeScreen if unit == u.percent else models.FreeFreeSource
    model = cls(output_unit=unit)
    assert_close(round_trip(model, tmp_path)(X).value, model(X).value, 1e-14)


@pytest.mark.parametrize(
    ("version", "make"),
    [
        ("1.0.0", first_format),
        ("1.1.0", second_format),
        ("1.1.0-continuum", later_models),
    ],
)
def test_every_format_still_opens(version, make):
    with asdf.open(ROOT / f"data/models-{version}.asdf") as file:
        for name, model in make().items():
            assert_same(file[name], model)


def test_a_fitted_model_can_be_saved_and_fitted_again(tmp_path):
    x = np.geomspace(0.1, 30, 20) * u.GHz
    y = models.FreeFreeSlab(1e6 * EM, output_unit=u.mK)(x)
    fitter = TRFLSQFitter(calc_uncertainties=True)
    fitted = fitter(models.FreeFreeSlab(3e5 * EM), x, y, weights=100 / y.value)
    loaded = round_trip(fitted, tmp_path)
    assert_same(loaded, fitted)
    assert loaded.stds["temperature"] == fitted.temperature.std > 0
    again = fitter(loaded, x, 2 * y, weights=100 / y.value)
    assert_close(again.temperature.quantity, 2e4 * u.K, 0.01)


def test_a_preset_given_as_a_dict_is_saved_by_name(tmp_path):
    loaded = round_trip(models.FreeFreeWind(ions=ion_preset("hii")), tmp_path)
    assert_same(loaded, models.FreeFreeWind(ions="hii"))


@pytest.mark.parametrize("name", ["hii", "solar"])
def test_a_preset_that_was_saved_as_bare_nuclei_keeps_its_values(name, tmp_path):
    """Up to version 0.3.0, a preset's dict meant bare nuclei and was saved as pairs."""
    ions, path = ion_preset(name), tmp_path / "old.asdf"
    nebula = partial(models.NebularContinuum, temperature=1e5 * u.K)
    asdf.AsdfFile({"model": nebula(ions="hii")}).write_to(path)
    pairs = ", ".join(f"[{Z}, {number:.17e}]" for Z, number in ions.items())
    path.write_text(path.read_text().replace("ions: hii", f"ions: [{pairs}]"))
    with asdf.open(path) as file:
        loaded = file["model"]
    assert loaded.ions == ions
    bare = nebula(ions={Z: 2 * n for Z, n in ions.items()})
    for model in (loaded, round_trip(loaded.copy(), tmp_path)):
        assert_close(model(3660 * u.AA), bare(3660 * u.AA), 1e-12)


def test_a_tie_is_not_dropped_in_silence(tmp_path):
    model = models.FreeFreeSlab(tied={"temperature": lambda model: 1e4})
    with pytest.raises(ValueError, match="cannot store"):
        round_trip(model, tmp_path)


def test_the_schema_rejects_a_damaged_file(tmp_path):
    round_trip(models.FreeFreeSource(), tmp_path)
    path = tmp_path / "model.asdf"
    path.write_text(path.read_text().replace("geometry: slab", "geometry: cube"))
    with asdf.config_context() as config:
        config.validate_on_read = True
        with pytest.raises(asdf.ValidationError, match="cube"):
            asdf.open(path)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "asdf_astropy.converters.transform.core", None)
    with pytest.raises(ImportError, match="'asdf' extra"):
        round_trip(models.FreeFreeSlab(), tmp_path)


@pytest.mark.parametrize("scale", [1, 2.5])
def test_named_kelvins_open_without_the_package_that_defines_them(scale, tmp_path):
    units = named_kelvins()
    amplitude = 30 * u.Unit(scale * units["uK_RJ"])
    model = models.FreeFreeForeground(amplitude, output_unit=units["K_CMB"])
    loaded = round_trip(model, tmp_path)
    assert str(loaded.output_unit) == "K_CMB"
    assert_close(loaded(X).value, model(X).value, 1e-14)
    with u.add_enabled_units(list(units.values())):
        assert_close(round_trip(model, tmp_path)(X), model(X), 1e-14)


def fitted(shape=(), errors=True):
    """Fit a sum with one screen twice. data/models-1.1.0.asdf holds the result."""
    screen = models.FreeFreeScreen(1e5 * EM, fixed={"temperature": True})
    law = PowerLaw1D(1 * u.Jy, 1 * u.GHz, 0.7, fixed={"x_0": True})
    if shape:  # ASDF's schema for that model allows no map of indices
        law = models.Synchrotron(1 * u.Jy)
    model = (
        law * screen + models.Synchrotron(0.3 * u.Jy, 1, fixed={"index": True}) * screen
    )
    x = np.geomspace(0.1, 10, 12) * u.GHz
    y = np.multiply.outer(model(x) * (1 + 0.01 * np.cos(np.arange(12))), np.ones(shape))
    y = y.to(u.erg / (u.s * u.cm**2 * u.Hz))
    return fit(model, x, y, 0.01 * y if errors else None)


def assert_same_result(loaded, result, rtol=0.0):
    assert repr(loaded) == repr(result)
    assert loaded.model[1] is loaded.model[3]
    assert_close(loaded.covariance, result.covariance, rtol)
    for name in result.names:
        assert_close(loaded.values[name], result.values[name], rtol)
        assert_close(loaded.errors[name], result.errors[name], rtol)


@pytest.mark.parametrize("errors", [True, False])
@pytest.mark.parametrize("shape", [(), (2, 3)])
def test_a_fit_is_saved_with_its_covariance(shape, errors, tmp_path):
    result = fitted(shape, errors)
    loaded = round_trip(result, tmp_path)
    assert_same_result(loaded, result)
    if not shape:
        assert_close(loaded.model.cov_matrix.cov_matrix, result.covariance, 0)
        assert_close(*(each._details.spectra[0].error for each in (loaded, result)), 0)


def test_a_saved_fit_still_opens():
    with asdf.open(ROOT / "data/models-1.1.0.asdf") as file:
        assert_same_result(file["fit"], fitted(), rtol=1e-4)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (
            custom_model(lambda x, a=1.0: (a + 0 * x.value) * u.MJy / u.sr)(),
            "does not know",
        ),
        (BlackBody(20 * u.K, scale=1e-6 * u.MJy / u.sr), "would lose a unit"),
        (BlackBody(tied={"scale": lambda model: 1e-30}), "tied by a function"),
    ],
)
def test_a_foreign_term_that_cannot_be_saved_is_named(term, message, tmp_path):
    model = models.FreeFreeSlab() + term
    for name in model.param_names[1:]:
        getattr(model, name).fixed = True
    result = fit(model, X[:, 0], model(X[:, 0]), 1 * u.kJy / u.sr)
    with pytest.warns(FitWarning, match=message) as caught:
        loaded = round_trip(result, tmp_path)
    writer, reader = (str(each.message) for each in caught)
    assert "numbers are saved, but" in writer
    assert "saved fit has all its numbers, but" in reader
    with pytest.warns(FitWarning, match=f"saved fit has .*{message}"):
        assert repr(round_trip(loaded, tmp_path)) == repr(result)
    assert_close(
        loaded.errors["emission_measure_0"], result.errors["emission_measure_0"], 0
    )
    with pytest.raises(ValueError, match=f"saved result cannot derive: .*{message}"):
        loaded.derive(lambda model: model(X))


def joint_fits():
    """Return one of each kind of result. data/models-1.2.0.asdf holds them."""
    model = models.Synchrotron(1 * u.Jy, name="jet")
    nu, wiggle = np.geomspace(1, 10, 8) * u.GHz, 1 + 0.01 * np.cos(np.arange(8) ** 2)
    flux = model(nu) * wiggle
    maps, halves = flux[:, None] * [1, 2, 3, 4], (slice(0, 8, 2), slice(1, 8, 2))

    def datasets(data):
        return [
            Dataset(nu[halves[0]], data[halves[0]], 0.01 * u.Jy),
            Dataset(
                nu[halves[1]],
                data[halves[1]].to(u.mJy),
                9 * u.mJy,
                gain=0.1,
                offset=0.1 * u.Jy,
                name="b",
            ),
        ]

    return {
        "joint": fit(model, datasets(flux)),
        "shared": fit(
            model, datasets(maps), shared={"jet.index": [0, 0, 1, 1], "gain_b": None}
        ),
        "catalogue": fit(
            model, nu, flux, 1 * u.percent, by=Column(list("abab") * 2, "name")
        ),
    }


def assert_same_numbers(loaded, result, rtol):
    assert repr(loaded) == repr(result)
    table, right = loaded.to_table(), result.to_table()
    assert table.colnames == right.colnames
    for name in right.colnames:
        assert table[name].info.description == right[name].info.description
        if right[name].dtype.kind == "f":
            assert_close(table[name], right[name], rtol)
        else:
            assert list(table[name]) == list(right[name])
    assert_close(loaded.bic, result.bic, rtol)
    derived = (
        each.derive(lambda model: model(3 * u.GHz))[1] for each in (loaded, result)
    )
    assert_close(*derived, max(rtol, 1e-12))


def test_joint_shared_and_catalogue_fits_are_saved(tmp_path):
    results = joint_fits()
    results["joint"].model.meta["object"] = "M87"
    loaded = round_trip(results, tmp_path)
    with asdf.open(ROOT / "data/models-1.2.0.asdf") as file:
        for name, result in results.items():
            assert_same_numbers(loaded[name], result, 0)
            assert_same_numbers(file[name], result, 1e-3)
    assert loaded["joint"].model.meta == {"object": "M87"}
    with pytest.raises(ValueError, match="saved result does not have"):
        loaded["joint"].interval("index")


@pytest.mark.parametrize("scales", [1, [1, 2]])
def test_a_saved_degenerate_fit_still_knows_what_it_determines(scales, tmp_path):
    x = np.geomspace(3e3, 3e4, 9) * u.GHz  # only the product of two parameters counts
    flux = np.multiply.outer(models.FreeFreeSource()(x), scales)
    with pytest.warns(FitWarning):
        result = fit(
            models.FreeFreeSource(fixed={"temperature": True}), x, flux, 0.03 * flux
        )
    loaded = round_trip(result, tmp_path)
    assert np.isinf(loaded.errors["solid_angle"]).all()
    with pytest.warns(FitWarning, match="only a guide"):
        value, error = loaded.derive(lambda model: model(x[0]))
    assert_close(error, 0.01 * value, 1e-3)
