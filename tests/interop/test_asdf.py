import pickle
import sys

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import Covariance, TRFLSQFitter
from astropy.modeling.models import PowerLaw1D
from astropy.utils.masked import Masked
from support import CM3, EM, ROOT, assert_close, named_kelvins

from brpack_astropy import models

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
@pytest.mark.parametrize("name", first_format())
def test_round_trip(name, options, tmp_path):
    assert_same(
        round_trip(first_format()[name], tmp_path, **options), first_format()[name]
    )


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


def test_the_first_format_still_opens():
    with asdf.open(ROOT / "data/models-1.0.0.asdf") as file:
        for name, model in first_format().items():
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
