"""Fits to real spectra. The expected values are from fits with van Hoof's tables."""

import runpy

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from astropy.table import Table
from support import EM, ROOT, assert_close

from brpack_astropy.models import FreeFreeSource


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
    assert "solid_angle 75.20 0.79 arcsec2" in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "ngc7027.png").stat().st_size > 0
