import shutil

import astropy.units as u
import numpy as np
import pytest
from support import APPROXIMATIONS, REST_ENERGY, ROOT, assert_close, run_python

import brpack_astropy as brpack
from brpack_astropy import theory
from brpack_astropy.tables import __main__ as command
from brpack_astropy.tables import _build, _check, _grid, _storage


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(_storage.DIRECTORY, tmp_path / "data")
    monkeypatch.setattr(_storage, "DIRECTORY", tmp_path / "data")
    return tmp_path / "data"


def test_every_reference_average():
    rows = np.genfromtxt(ROOT / "data/thermal_gaunt.csv", delimiter=",", names=True)
    kT = rows["theta"] * REST_ENERGY
    for method in ("eh", "bh"):
        gaunt = brpack.gaunt_factor(rows["x"] * kT, kT, rows["Z"], method=method)
        assert_close(gaunt, rows[method], 1e-6)


@pytest.mark.slow
def test_the_check_command_passes_and_can_fail(capsys, monkeypatch):
    assert command._main(["check", "--points", "10", "--seed", "3"]) == 0
    assert capsys.readouterr().out.count("worst error") == 15
    monkeypatch.setattr(_check, "TOLERANCE", 1e-14)
    assert command._main(["check", "--points", "1", "--seed", "3"]) == 1


@pytest.mark.parametrize("method", APPROXIMATIONS)
def test_corners_and_far_beyond_the_ends(method):
    theta = np.array([[1 / 5.9298965e9], [30]])
    x = [1e-250, 1e-21, 1e100]
    for Z in (1, 36):
        table = brpack.gaunt_factor(
            x * theta * REST_ENERGY, theta * REST_ENERGY, Z, method=method
        )
        assert_close(table, theory.thermal_gaunt(x, theta, Z, method), 1e-6)


@pytest.mark.parametrize("method", ["eh", "dirac", "kl"])
@pytest.mark.parametrize("kelvin", [1.0, 1e5, 1e11])
def test_value_and_slope_are_continuous_across_every_knot_and_end(method, kelvin):
    step = 0.002
    log_nu = np.arange(-35, 90, step)
    log_g = np.log(
        brpack.gaunt_factor(np.exp(log_nu) * u.Hz, kelvin * u.K, method=method).value
    )
    # A step of 1e-8, or a kink of 1e-5, would show in the third difference.
    assert np.abs(np.diff(log_g, 3)).max() < step**3


@pytest.mark.parametrize(("method", "Z"), [("eh", 1), ("dirac", 1), ("dirac", 36)])
def test_value_and_slope_are_continuous_in_temperature(method, Z):
    kelvin = np.exp(np.arange(0, 25.9, 0.002)) * u.K
    gaunt = brpack.gaunt_factor([[1e9], [1e20]] * u.Hz, kelvin, Z, method=method)
    log_g = np.log(gaunt.value)
    assert np.abs(np.diff(log_g, 3)).max() < 0.002**3


def test_tables_are_small():
    assert 0 < sum(f.stat().st_size for f in _storage.DIRECTORY.iterdir()) < 10e6


def test_import_is_light_and_changes_nothing():
    printed = run_python(
        "import sys, astropy.units as u\n"
        "registry = u.get_current_unit_registry()\n"
        "before = len(registry.all_units), len(registry.equivalencies)\n"
        "opened = []\n"
        "sys.addaudithook(lambda e, a: e == 'open' and opened.append(str(a[0])))\n"
        "import brpack_astropy\n"
        "print(any(name.endswith('.npz') for name in opened))\n"
        "brpack_astropy.emissivity(1 * u.GHz, 1e4 * u.K, 1 / u.cm**3)\n"
        "print(any(name.endswith('.npz') for name in opened))\n"
        "print({'mpmath', 'scipy.special', 'astropy.modeling'} & set(sys.modules))\n"
        "brpack_astropy.models, brpack_astropy.nonthermal\n"
        "registry = u.get_current_unit_registry()\n"
        "print(before == (len(registry.all_units), len(registry.equivalencies)))"
    )
    assert printed.split() == ["False", "True", "set()", "True"]


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[50_000] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_text("version https://git-lfs"),
        lambda path: path.write_bytes(path.read_bytes()[:100_000]),
        flip_a_bit,
    ],
)
def test_damage_is_reported(folder, damage):
    damage(folder / "sommerfeld.npz")
    with pytest.raises(brpack.TableError, match="missing or damaged.*Reinstall"):
        _storage.SOMMERFELD.read(0)


def test_another_version_or_grid_is_refused(monkeypatch):
    with pytest.raises(brpack.TableError, match="log_photon_energy"):
        _storage.SOMMERFELD._replace(photon_energy=_grid.Axis(0, 3)).read(0)
    monkeypatch.setattr(_storage, "FORMAT_VERSION", 2)
    with pytest.raises(brpack.TableError, match="format_version"):
        _storage.SOMMERFELD.read(0)


def test_a_build_resumes_and_reproduces_the_packaged_table(folder, tmp_path, capsys):
    packaged = _storage.ELWERT_HAUG.read(0)
    corner = _storage.ELWERT_HAUG._replace(
        final_energy=_grid.Axis(-48, -48),
        photon_energy=_grid.Axis(-72, -72),
        charges=(1.0,),
    )
    _build.build(corner, folder, tmp_path / "work", jobs=2)
    rows = sorted((tmp_path / "work").glob("*/*.npy"))
    rows.pop().unlink()
    written = [row.stat().st_mtime_ns for row in rows]
    capsys.readouterr()
    _build.build(corner, folder, tmp_path / "work", jobs=1)
    assert capsys.readouterr().err.count("/17") == 1
    assert [row.stat().st_mtime_ns for row in rows] == written
    np.testing.assert_allclose(corner.read(0), packaged[:17, :17], atol=1e-9)


@pytest.mark.parametrize("method", ["eh", "dirac", "nr"])
@pytest.mark.parametrize("energy", [1e-9, 10, 5e8] * u.eV)
def test_single_electrons_have_no_step_at_the_tables_edges(method, energy):
    step = 0.002
    soft, left = np.exp(np.arange(-110, -1, step)), np.exp(np.arange(-34, -1, step))
    gaunt = brpack.electron_gaunt_factor(soft * energy, energy, method=method).value
    assert np.abs(np.diff(np.log(gaunt), 3)).max() < step**3
    # Towards the tip float64 rounds w itself, so only steps can be looked for.
    gaunt = brpack.electron_gaunt_factor(
        (1 - left) * energy, energy, method=method
    ).value
    assert np.abs(np.diff(np.log(gaunt), 2)).max() < step**2


def test_a_build_does_not_resume_after_the_theory_has_changed(tmp_path, monkeypatch):
    copy = shutil.copytree(ROOT / "brpack_astropy/theory", tmp_path / "theory")
    monkeypatch.setattr(theory, "__file__", str(copy / "__init__.py"))
    before = _build._fingerprint(_storage.ELWERT_HAUG)
    (copy / "_electron_ion/elwert_haug.py").write_text("")
    assert _build._fingerprint(_storage.ELWERT_HAUG) != before


@pytest.mark.parametrize("count", ["0", "-3", "2.5", "many"])
def test_the_command_refuses_a_count_that_is_no_positive_integer(
    count, capsys, monkeypatch
):
    monkeypatch.delattr(command, "check")  # so that a wrong count starts no long check
    with pytest.raises(SystemExit):
        command._main(["check", "--points", count])
    assert f"must be a positive integer; got '{count}'" in capsys.readouterr().err


@pytest.mark.parametrize("count", [1, 25])
def test_the_command_passes_its_count_to_the_check(count, monkeypatch):
    calls = []
    monkeypatch.setattr(command, "check", lambda *given: calls.append(given) or True)
    assert command._main(["check", "--points", str(count), "--seed", "3"]) == 0
    assert calls == [(count, 3)]
