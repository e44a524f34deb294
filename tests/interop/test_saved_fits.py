"""Every kind of fit that a release has saved opens whole."""

import warnings

import numpy as np
import pytest
from saved_fits import plotted_points, record_of
from support import ROOT

from brpack_astropy.fitting import FitWarning

asdf = pytest.importorskip("asdf")
pytest.importorskip("asdf_astropy")
pytest.importorskip("matplotlib")


def assert_same_record(actual, expected, name):
    for key, right in expected.items():
        if isinstance(right, str) or right.dtype.kind != "f":
            assert np.array_equal(actual[key], right), (name, key)
        else:
            np.testing.assert_allclose(
                actual[key], right, rtol=1e-6, err_msg=f"{name}: {key}"
            )


def assert_whole(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        file = asdf.open(path, lazy_load=False)
    with file:
        assert len(file["records"]) >= 18
        for name, record in file["records"].items():
            assert_same_record(record_of(file["fits"][name]), record, name)
        for name, points in file["points"].items():
            np.testing.assert_allclose(plotted_points(file["fits"][name]), points)
        return dict(file["fits"]), dict(file["records"])


@pytest.mark.parametrize("version", ["1.2.0", "1.3.0"])
def test_every_kind_of_fit_opens_and_can_be_saved_again(version, tmp_path):
    fits, records = assert_whole(ROOT / f"data/fits-{version}.asdf")
    asdf.AsdfFile({"fits": fits, "records": records, "points": {}}).write_to(
        tmp_path / "again.asdf"
    )
    assert_whole(tmp_path / "again.asdf")
