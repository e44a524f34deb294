"""Tables and maps in files, as other programs read them."""

import csv
import io
import re
import shutil
import subprocess
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling import custom_model
from astropy.modeling.models import Const1D
from astropy.nddata import CCDData
from astropy.table import QTable, Table
from astropy.time import Time
from astropy.wcs import WCS
from fit_problems import HELD, nebula, screen
from support import assert_close, external, named_kelvins

from brpack_astropy.fitting import Dataset, FitWarning, fit
from brpack_astropy.models import SpinningDust, Synchrotron, ThermalDust

NU = [30, 44, 70, 143, 217, 353] * u.GHz
ODD = ["#1", "*$^~\\<>|", "=1+1", "[HB89] {x}", 'a_b & 5%, "c"', "Nançay--Ω", "η Car"]
FORMATS = {"csv": "csv", "ecsv": "ascii.ecsv", "fits": "fits", "mrt": "ascii.mrt"}


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return fit(*arguments, **options)


def sky(names=("radio", "dust"), unit=u.uK, **options):
    radio = Synchrotron(90 * unit, -1, 30 * u.GHz, name=names[0], **options)
    return radio + ThermalDust(200 * unit, name=names[1], fixed=HELD, **options)


def sky_fit(*shape, **options):
    model = sky(**options)
    noise = np.random.default_rng(0).normal(1, 0.01, (*shape, NU.size))
    return fit(model, NU, np.moveaxis(model(NU) * noise, -1, 0), 1 * u.percent)


def constants(labels, values, errors, **options):
    """Fit each source's one point, which gives its value and error as they are."""
    x = np.ones(len(values)) * u.GHz
    start = Const1D(1 * u.Jy, **options)
    return quiet_fit(start, x, values * u.Jy, errors * u.Jy, by=labels)


def latex_of(result, form="latex"):
    file = io.StringIO()
    result.write_table(file, format=form)
    return file.getvalue()


def assert_reads_back_whole(result, path):
    result.write_table(path)
    expected = result.to_table(named=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", u.UnitsWarning)
        table = Table.read(path, format=FORMATS[path.suffix[1:]])
    assert table.colnames == expected.colnames
    assert path.suffix != ".mrt" or path.read_bytes().isascii()
    for name, column in expected.columns.items():
        own, values = table[name], np.asarray(column)
        if "Unicode escapes" in (own.description or ""):
            assert [e.encode().decode("unicode_escape") for e in own] == list(values)
        elif values.dtype.kind == "U":
            assert [str(each).removeprefix("'") for each in own] == list(values)
        elif values.dtype.kind == "b" and path.suffix == ".csv":
            assert list(own) == list(map(str, values))
        else:
            np.testing.assert_array_equal(np.ma.filled(own * 1.0, np.nan), values)
        if path.suffix != ".csv" and column.info.description:
            assert own.description.startswith(column.info.description)
    return table


def test_columns_are_called_after_the_terms():
    result = sky_fit(3)
    named, numbered = result.to_table(named=True), result.to_table()
    assert named.colnames[4:6] == ["dust.amplitude", "dust.amplitude_error"]
    assert numbered.colnames[4:6] == ["amplitude_1", "amplitude_1_error"]
    assert_close(named["dust.beta_error"], result.errors["beta_1"], 0)
    twins = sky_fit(names=("a", "a")).to_table(named=True)
    assert twins.colnames[:8:2] == ["amplitude_0", "a.index", "amplitude_1", "a.beta"]


def test_no_column_takes_the_place_of_another():
    model = custom_model(
        lambda x, a=1.0, a_error=1.0, dof=1.0: a + a_error * x + dof * x**2
    )
    x = np.arange(5.0)
    row = fit(model(), x, 7 + 8 * x + 9 * x**2, 1).to_table()[0]
    assert_close(
        [row["a"], row["a_error_1"], row["dof_1"], row["dof"]], [7, 8, 9, 2], 1e-6
    )


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_table_reads_back_whole(suffix, tmp_path):
    """With awkward labels, a source without a fit, and an infinite error."""
    nu = np.array([5, 10, 20, 40]) * u.GHz
    flux = nebula(np.array([4e7, 4e8, 1, 2e8, 3e8, 1e8, 9e7]))(nu[:, None])
    flux[:, 3] = np.nan
    start, by = nebula().rename("nebula"), np.tile(ODD, 4)
    result = quiet_fit(start, np.repeat(nu, 7), flux.ravel(), 1 * u.percent, by=by)
    assert np.isinf(result.errors["solid_angle"]).any()
    table = assert_reads_back_whole(result, tmp_path / f"a.{suffix}")
    assert suffix == "csv" or table["nebula.emission_measure"].unit == u.pc / u.cm**6


@pytest.mark.parametrize("suffix", FORMATS)
def test_real_pulsars_read_back_whole(suffix, tmp_path):
    rows = Table.read(
        external("observed/pulsars.csv"), units=[None, "MHz", "mJy", "mJy"]
    )
    start = Synchrotron(1 * u.mJy, name="pulsar")
    result = quiet_fit(start, rows["nu"], rows["S"], rows["e"], by=rows["psr"])
    assert len(assert_reads_back_whole(result, tmp_path / f"a.{suffix}")) == 940


@pytest.mark.parametrize(
    ("unit", "in_cds"),
    [
        (named_kelvins()["uK_CMB"], u.uK),
        (u.ABmag, u.mag),
        (u.dex(u.Jy), u.dex(u.Jy)),
        (u.Unit(2.5 * u.Jy), u.Unit(2.5 * u.Jy)),
        (u.Jy / u.beam, None),
    ],
    ids=str,
)
@pytest.mark.parametrize("suffix", ["ecsv", "fits", "mrt"])
def test_no_unit_is_lost(unit, in_cds, suffix, tmp_path):
    error = 0.1 * getattr(unit, "function_unit", unit)
    result = fit(Const1D(1 * unit), [1, 2] * u.GHz, [3, 3.1] * unit, error)
    column = assert_reads_back_whole(result, tmp_path / f"a.{suffix}")["amplitude"]
    if suffix != "mrt":
        assert str(column.unit) == str(unit)
    else:
        assert column.unit == in_cds
        assert in_cds == unit or re.search(
            f"CMB|{re.escape(str(unit))}", column.description
        )


def test_a_spreadsheet_takes_no_label_for_a_formula(tmp_path):
    labels = QTable({"=name": ["+30 3639", "-5", "=1+1", "@a", "a=b"]})["=name"]
    constants(labels, -np.ones(5), np.ones(5)).write_table(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        first, second, *_ = zip(*csv.reader(file), strict=True)
    assert first == ("'=name", "'+30 3639", "'-5", "'=1+1", "'@a", "a=b")
    assert float(second[1]) == pytest.approx(-1)


@pytest.mark.parametrize("suffix", [*FORMATS, "tex"])
@pytest.mark.parametrize(
    "labels",
    [
        np.array(["2020-01-01T00:00:00.000000001", "2021-01-01"], "datetime64[ns]"),
        Time(["2020-01-01T00:00:00.000001", "2020-01-01T00:00:00.000002"], scale="tai"),
        Time([59000.25, 59001.1], format="mjd"),
    ],
    ids=["datetime64", "isot", "mjd"],
)
def test_dates_are_written_in_full(labels, suffix, tmp_path):
    path = tmp_path / f"a.{suffix}"
    constants(labels, np.ones(2), np.ones(2)).write_table(path)
    read = Table.read(path, format=FORMATS.get(suffix, "latex"))["label"][-2:]
    if isinstance(labels, Time):
        if not isinstance(read, Time):
            read = Time(read.tolist(), format=labels.format, scale=labels.scale)
        assert np.all(abs(read - labels) < 1 * u.ns)
    else:
        assert np.all(np.array(read.tolist(), labels.dtype) == labels)


@pytest.mark.parametrize("suffix", [*FORMATS, "tex", "vot", "html"])
def test_a_file_is_replaced_only_on_request(suffix, tmp_path):
    result, path = sky_fit(), tmp_path / f"a.{suffix}"
    path.write_text("old")
    with pytest.raises(OSError, match="overwrite=True"):
        result.write_table(path)
    assert path.read_text() == "old"
    result.write_table(str(path), overwrite=True)
    assert b"dust" in path.read_bytes()


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\.tex, \.mrt"):
        sky_fit().write_table(tmp_path / "a.txt")
    with pytest.raises(ValueError, match="'word' is unknown: use 'latex'"):
        sky_fit().write_table(tmp_path / "a.txt", format="word")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("value", "error", "cell"),
    [
        (1.23456, 0.04321, r"1.235 \pm 0.043"),
        (1.23456, 0.0996, r"1.23 \pm 0.10"),
        (12345.6, 1234, r"12300 \pm 1200"),
        (-0.01, 3, r"0.0 \pm 3.0"),
        (-4.567e8, 2.34e7, r"(-4.57 \pm 0.23) \times 10^{8}"),
        (9.996e-7, 1.2e-8, r"(1.000 \pm 0.012) \times 10^{-6}"),
    ],
)
def test_latex_rounds_a_value_to_its_error(value, error, cell):
    text = latex_of(constants(["a"], [value], [error]))
    assert f"a & ${cell}$ &" in text
    assert text.index(r"($\mathrm{Jy}$)") < text.index(cell)


def test_latex_gives_limits_and_flags():
    bounds = {"amplitude": (0, 100)}
    result = constants(
        list("abcd"), [-1e-3, 5, 100.001, np.nan], [10, 1, 10, 1], bounds=bounds
    )
    table = Table.read(latex_of(result), format="latex", data_start=4, guess=False)
    # A one-sided limit at 95% lies 1.645 errors away.
    cells = ["$< 16$", r"$5.0 \pm 1.0$", "$> 84$", r"\ldots"]
    assert list(table["amplitude"][-4:]) == cells
    assert list(table["Flags"].filled("")[-4:]) == ["B", "", "B", "X"]
    assert r"one-sided, at 95\%" in latex_of(result)


def reopened(result):
    asdf, file = pytest.importorskip("asdf"), io.BytesIO()
    asdf.AsdfFile({"fit": result}).write_to(file)
    with asdf.open(io.BytesIO(file.getvalue())) as saved:
        return saved["fit"]


@pytest.mark.parametrize(("value", "bound"), [(-1, 0), (2, 1)])
def test_latex_gives_no_error_on_a_bound(value, bound):
    result = constants(["a"], [value], [10], bounds={"amplitude": (0, 1)})
    assert "a & unconstrained &" in latex_of(result)
    assert f"a & ${bound}$ (bound) &" in latex_of(reopened(result))


def test_latex_of_one_spectrum_has_a_row_for_each_parameter():
    model = sky(kelvin="cmb")
    data = Dataset(NU, model(NU), 1 * u.percent, gain=0.1, name="1.4")
    text = latex_of(fit(model, [data]))
    assert re.search(r"^dust amplitude & \$200 \\pm 20\$ & .*mu K", text, re.MULTILINE)
    assert r"gain\_1.4 & $1.00 \pm 0.10$" in text
    assert "In CMB kelvin: radio amplitude, dust amplitude." in text
    assert r"dust temperature~=~$20$~$\mathrm{K}$" in text


def compiled(results, tmp_path):
    """Return what pdflatex says of an article with these tables."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs LaTeX")
    (tmp_path / "a.tex").write_text(
        r"\documentclass{article}\usepackage{longtable}\begin{document}"
        + "".join(map(latex_of, results))
        + r"\end{document}",
        encoding="utf-8",
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "a.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0, run.stdout
    return run.stdout


def test_latex_compiles(tmp_path):
    results = [
        constants(ODD, np.arange(7.0), np.ones(7), name="a_b%"),
        sky_fit(names=("[x]", "β"), unit=named_kelvins()["uK_CMB"]),
        sky_fit(8, 9),
    ]
    compiled(results, tmp_path)  # which asserts that there was no error


@pytest.mark.parametrize("count", [3, 40])
def test_three_parameters_fit_across_a_page(count, tmp_path):
    pulsar = Synchrotron(5 * u.mJy, -1.6, bounds={"index": (-1.5, 0)}, name="pulsar")
    model = pulsar * screen(2e5).rename("screen")
    nu = np.tile([0.1, 0.2, 0.4, 1.4, 5], count) * u.GHz
    by = np.repeat([f"J{k:04}-7204C" for k in range(count)], 5)
    flux = model(nu) * nu.value**-0.3
    result = quiet_fit(model, nu, flux, 5 * u.percent, by=by)
    assert "Flags" in latex_of(result)
    assert b"Overfull \\hbox" not in compiled([result], tmp_path)


def test_latex_escapes_a_users_text():
    text = latex_of(constants(ODD, np.ones(7), np.ones(7)), "aastex")
    assert text.startswith(r"\begin{deluxetable}")
    for cell in (r"\#1", r"{[}HB89] \{x\}", r"a\_b \& 5\%", r"$\eta$ Car"):
        assert f"\n{cell}" in text


@pytest.mark.parametrize("kelvin", ["cmb", "rayleigh-jeans"])
def test_a_card_tells_the_kelvin(kelvin, tmp_path):
    model = sky(kelvin=kelvin)
    model.temperature_1.fixed, model.beta_1.fixed = False, True
    data = model(NU)[:, None] * np.random.default_rng(0).normal(1, 1e-4, (6, 12))
    fit(model, NU, data.reshape(6, 3, 4)).write_maps(tmp_path / "a.fits", named=True)
    result = fit(model, NU, data)
    result.write_maps(tmp_path / "b.fits", named=True)
    result.write_table(tmp_path / "c.fits")
    with fits.open(tmp_path / "a.fits") as file:
        found = [
            {h.name.lower(): h.header["KELVIN"] for h in file if "KELVIN" in h.header}
        ]
    for name in ("b.fits", "c.fits"):
        header = fits.getheader(tmp_path / name, 1)
        cards = header["TKELV*"].items()
        found.append({header[key.replace("KELV", "TYPE")]: own for key, own in cards})
    names = [f"{a}.amplitude{b}" for a in ("radio", "dust") for b in ("", "_error")]
    assert found == [dict.fromkeys([*names, "scatter"], kelvin)] * 3


@pytest.mark.parametrize("names", [("δ", "β"), ("Dust", "dust")])
@pytest.mark.parametrize("shape", [(12,), (2, 2)])
def test_maps_keep_distinct_names_in_fits(names, shape, tmp_path):
    result = sky_fit(*shape, names=names)
    result.write_maps(tmp_path / "a.fits", named=True)
    name = f"{names[1].replace('β', '_')}.amplitude_1"
    with fits.open(tmp_path / "a.fits") as file:
        values = file[1].data[name] if len(shape) == 1 else file[name].data
        assert_close(values, result.values["amplitude_1"].value, 0)


@pytest.mark.parametrize(("nside", "partial"), [(2, False), (16, False), (16, True)])
def test_the_header_of_an_input_sky_gives_its_coordinates(nside, partial, tmp_path):
    healpy = pytest.importorskip("healpy")
    options = {"coord": "G", "column_units": "Jy", "dtype": np.float32}
    maps = np.ones((3, 12 * nside**2))
    healpy.write_map(tmp_path / "in.fits", maps, partial=partial, **options)
    header = fits.getheader(tmp_path / "in.fits", 1)
    header.update(TSCAL1=2.0, TKELV3="cmb", CHECKSUM="stale", TELESCOP="Planck")
    header.add_history("smoothed")
    before, result = header.copy(), sky_fit(48)
    for given in (header, list(header.items())):
        result.write_maps(tmp_path / "out.fits", header=given, overwrite=True)
        maps, own = healpy.read_map(tmp_path / "out.fits", None, h=True)
        assert_close(maps[4], result.values["dust.amplitude"].value, 0)
        assert_close(maps[0], result.values["radio.amplitude"].value, 0)
        own = dict(own)
        expected = {"COORDSYS": "G", "TELESCOP": "Planck", "HISTORY": "smoothed"}
        expected |= {"TTYPE1": "amplitude_0", "TUNIT1": "uK", "NSIDE": 2}
        assert expected.items() <= own.items()
        assert not {"TUNIT3", "TKELV3", "CHECKSUM"} & own.keys()
    assert header == before


def test_the_order_of_the_pixels_is_never_guessed(tmp_path):
    result, path = sky_fit(48), tmp_path / "a.fits"

    def written(header, **options):
        result.write_maps(path, header=header, overwrite=True, **options)
        return fits.getheader(path, 1)

    ring = written({"EXTNAME": "MAPS", "OBJECT": "sky"})  # cards made by hand hold
    assert (ring["EXTNAME"], ring["OBJECT"]) == ("MAPS", "sky")
    assert written({"ORDERING": "NESTED"})["ORDERING"] == "NESTED"
    nested = written(ring, nest=True)
    assert nested["ORDERING"] == written(nested, nest=True)["ORDERING"] == "NESTED"
    with pytest.raises(ValueError, match="pass nest=True"):
        written(nested)


@pytest.mark.parametrize(
    "kinds",
    [
        ["RA---SIN", "DEC--SIN"],
        ["RA---SIN", "DEC--SIN", "FREQ"],
        ["RA---SIN", "DEC--SIN", "STOKES", "FREQ"],
        ["FREQ", "RA---SIN", "DEC--SIN"],
    ],
)
def test_the_header_of_an_input_cube_gives_its_coordinates(kinds, tmp_path):
    wcs, count = WCS(naxis=len(kinds)), len(kinds)
    wcs.wcs.ctype, wcs.wcs.crval = kinds, np.arange(1, count + 1) * 10.0
    wcs.wcs.crpix, wcs.wcs.cdelt = np.arange(count) + 2.0, np.full(count, 0.01)
    x = kinds.index("RA---SIN")
    wcs.wcs.pc = np.eye(count)
    wcs.wcs.pc[x : x + 2, x : x + 2] = [[0.8, -0.6], [0.6, 0.8]]
    lengths = {"RA---SIN": 3, "DEC--SIN": 2, "FREQ": 6, "STOKES": 1}
    data = np.ones([lengths[kind] for kind in reversed(kinds)], dtype=np.int16)
    header = fits.PrimaryHDU(data, wcs.to_header()).header
    header.update(BSCALE=3, BZERO=7, BLANK=-1, BUNIT="K", KELVIN="cmb", BMAJ=0.1)
    result = sky_fit(2, 3)
    for given in (header, wcs):
        result.write_maps(tmp_path / "a.fits", header=given, named=True, overwrite=True)
        image, own = fits.getdata(tmp_path / "a.fits", "dust.beta", header=True)
        assert_close(image, result.values["dust.beta"].value, 0)
        expected = wcs.celestial.pixel_to_world_values(2, 1)
        assert_close(WCS(own).pixel_to_world_values(2, 1), expected, 1e-12)
        assert (own["BUNIT"], own.get("KELVIN")) == ("", None)
    with pytest.warns(FitWarning, match=r"shape \(2, 3\), but the maps"):
        sky_fit(2, 2).write_maps(tmp_path / "cut.fits", header=header)
    assert fits.getheader(tmp_path / "cut.fits", 1)["BMAJ"] == 0.1


def test_a_second_minimum_is_given_as_the_reason():
    def bump(height, ghz):
        return SpinningDust(height * u.Jy, ghz * u.GHz, 0.2, fixed={"width": True})

    nu = np.geomspace(1, 100, 40) * u.GHz
    flux = np.append((bump(1, 3) + bump(1.01, 30))(nu), bump(1, 3)(nu))
    by = np.repeat(["two", "one"], 40)
    whole = quiet_fit(bump(1, 3), np.tile(nu, 2), flux, 0.2 * u.Jy, by=by)
    alone = quiet_fit(bump(1, 3), nu, flux[:40], 0.2 * u.Jy)
    saved = reopened(whole)
    for result in (whole, whole["two"], alone, saved, saved["two"], reopened(alone)):
        assert "Another minimum" in str(result)
        assert "Flags: M, another minimum" in latex_of(result)
        assert "separate" not in str(result) + latex_of(result)
    assert "minimum" not in str(saved["one"]) + latex_of(saved["one"])


def test_a_machine_readable_header_is_ascii(tmp_path):
    sky_fit(names=("δ", "β")).write_table(tmp_path / "a.mrt")
    assert (tmp_path / "a.mrt").read_bytes().isascii()
    table = Table.read(tmp_path / "a.mrt", format="ascii.mrt")
    assert table[r"\u03b2.amplitude"][0] == pytest.approx(200, rel=0.05)


def test_a_format_may_have_its_everyday_name():
    result = sky_fit()
    assert latex_of(result, "tex") == latex_of(result, "latex")
    assert latex_of(result, "deluxetable") == latex_of(result, "aastex")


def test_derive_says_where_a_parameter_is():
    with pytest.raises(TypeError, match=r"result\.values\[name\]"):
        sky_fit().derive("dust.beta")


def test_a_label_can_be_given_with_its_unit():
    days = [58851.2512, 58900.5] * u.day
    whole = constants(days, [3, 4], [1, 1])
    for result in (whole, reopened(whole)):
        for key in (days[0], days[0].to(u.s), 58851.2512):
            assert_close(result[key].values["amplitude"], 3 * u.Jy, 1e-9)
        for key in (58851.2512 * u.s, 58851.2512 * u.m):
            with pytest.raises(KeyError, match="They are in d"):
                result[key]


def test_a_table_can_go_to_any_object_that_writes_text_or_bytes():
    class Console:
        """A notebook's standard output need not be a file of the io module."""

        def __init__(self):
            self.text = ""

        def write(self, text):
            self.text += text

    nu = [1, 2, 4] * u.GHz
    result = fit(Synchrotron(1 * u.Jy), nu, [4, 2, 1] * u.Jy, 0.1 * u.Jy)
    console, binary = Console(), io.BytesIO()
    result.write_table(console, format="latex")
    result.write_table(binary, format="latex")
    assert "index & $-1.0" in console.text
    assert binary.getvalue().decode() == console.text


def test_limits_of_a_catalogue_that_is_fitted_in_several_blocks():
    counts = [3] * 150 + [150]  # so unlike that they are not padded together
    names = np.repeat(np.arange(151), counts)
    start = Const1D(1 * u.Jy, bounds={"amplitude": (0, None)})
    x, zeros = np.ones(names.size) * u.GHz, np.zeros(names.size) * u.Jy
    result = quiet_fit(start, x, zeros, 1 * u.Jy, by=names)
    _, high = result.interval("amplitude")
    assert_close(high, 1 / np.sqrt(counts) * u.Jy, 1e-3)
    text = io.StringIO()
    result.write_table(text, format="latex")
    assert text.getvalue().count("$<") == 151


@pytest.mark.parametrize("has_header", [False, True])
def test_maps_keep_the_coordinates_of_their_images(has_header, tmp_path):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---SIN", "DEC--SIN"], [83.8, -5.4]
    ones, meta = np.ones((2, 3)), {"OBJECT": "M42", "CROTA2": 30.0}
    images = [CCDData(k * ones, unit="Jy", wcs=wcs, meta=meta) for k in (4, 2, 1)]
    result = fit(Synchrotron(1 * u.Jy), [1, 2, 4] * u.GHz, images, 0.1 * u.Jy)
    path = tmp_path / "maps.fits"
    result.write_maps(path, header=images[0].header if has_header else None)
    header = fits.getheader(path, "index")
    place = WCS(header).pixel_to_world(2, 1)
    assert place.separation(wcs.pixel_to_world(2, 1)) < 1 * u.uas
    assert ("OBJECT" in header) == has_header
