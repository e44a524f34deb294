"""Fits to real spectra. The expected values are from fits with van Hoof's tables."""

import runpy

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.fitting import TRFLSQFitter
from astropy.table import Table
from scipy import optimize
from support import EM, ROOT, assert_close, external

from brpack_astropy.models import ClusterBremsstrahlung, FreeFreeSource


@pytest.mark.parametrize("column", [0.1, 10])
@pytest.mark.parametrize("area", [0.1, 10])
def test_ngc_7027_from_ten_times_off(column, area):
    data = Table.read(ROOT / "data/ngc7027.ecsv")
    x, y = data["frequency"].quantity, data["flux_density"].quantity
    weights = 1 / np.hypot(data["error"].value, 0.01 * y.value)
    start = FreeFreeSource(column * 4.79e7 * EM, 13500 * u.K, area * 75.2 * u.arcsec**2)
    start.temperature.fixed = True
    nebula = TRFLSQFitter(calc_uncertainties=True)(start, x, y, weights=weights)
    assert_close(nebula.emission_measure.quantity, 4.79e7 * EM, 3e-3)
    assert_close(nebula.solid_angle.quantity, 75.2 * u.arcsec**2, 3e-3)
    assert nebula.emission_measure.std == pytest.approx(0.06e7, abs=0.005e7)
    assert nebula.solid_angle.std == pytest.approx(0.8, abs=0.05)
    assert np.sum(((nebula(x) - y).value * weights) ** 2) == pytest.approx(
        1.6, abs=0.05
    )


def test_the_readmes_example(tmp_path, monkeypatch, capsys):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "docs/examples/fit_ngc7027.py"), run_name="__main__")
    assert "solid_angle = 75.2 +- 0.79 arcsec2" in capsys.readouterr().out
    assert (tmp_path / "ngc7027.png").stat().st_size > 0


def test_abell_2029():
    folder = external("observed/a2029")
    spectrum, header = fits.getdata(folder / "sis0.pha", "SPECTRUM", header=True)
    area = fits.getdata(folder / "sis0.arf", "SPECRESP")["SPECRESP"]
    rows, bounds = (fits.getdata(folder / "sis0.rmf", n) for n in ("MATRIX", "EBOUNDS"))
    response = np.zeros((len(rows), len(bounds)))
    for line, row in zip(response, rows, strict=True):
        groups = list(
            zip(np.ravel(row["F_CHAN"]), np.ravel(row["N_CHAN"]), strict=True)
        )
        channels = [
            c - 1
            for first, n in groups[: row["N_GRP"]]
            for c in range(first, first + n)
        ]
        line[channels] = row["MATRIX"][: len(channels)]
    centre = (bounds["E_MIN"] + bounds["E_MAX"]) / 2
    used = (centre > 1.5) & (centre < 8) & ~((centre > 5.9) & (centre < 6.7))
    response = (response * area[:, None] * header["EXPOSURE"])[:, used]
    counts = spectrum["COUNTS"][used]
    model = ClusterBremsstrahlung(redshift=0.077, ions={1: 1, 2: 0.0851})

    def cash(logs):
        model.norm, model.temperature = np.exp(logs[0]), np.exp(logs[1]) * u.keV
        flux = model.photon_flux(rows["ENERG_LO"] * u.keV, rows["ENERG_HI"] * u.keV)
        expected = flux.value @ response
        return 2 * np.sum(expected - counts * np.log(expected))

    best = optimize.minimize(cash, np.log([0.01, 3]), method="Nelder-Mead").x
    steps = 0.01 * np.eye(2)
    hessian = [
        [
            (
                cash(best + a + b)
                - cash(best + a - b)
                - cash(best - a + b)
                + cash(best - a - b)
            )
            / 4e-4
            for a in steps
        ]
        for b in steps
    ]
    error = np.exp(best[1]) * np.sqrt(2 * np.linalg.inv(hessian)[1, 1])
    assert_close(np.exp(best), [0.0483, 7.09], 1e-2)
    assert error == pytest.approx(0.22, abs=0.01)
