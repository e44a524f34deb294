"""One fit of every kind, and a plain record of what a result tells its user.

``python tests/saved_fits.py FILE`` saves both. A file that a release has written so
proves that later releases open its fits whole.
"""

import sys
import warnings
from functools import partial

import astropy.units as u
import numpy as np
from astropy.modeling import custom_model
from astropy.modeling.models import Identity, Mapping, Polynomial1D
from astropy.table import Column
from astropy.time import Time
from fit_problems import HELD, nebula, screen
from support import CM3

from brpack_astropy import models
from brpack_astropy.fitting import Dataset, fit

NU = np.geomspace(0.2, 20, 8) * u.GHz
WIGGLE = 1 + 0.02 * np.cos(np.arange(8) ** 2)
JET = models.Synchrotron(1 * u.Jy, name="jet")
FLUX = JET(NU) * WIGGLE
MAPS = FLUX[:, None, None] * [[1, 2], [3, np.nan]]


def spectra():
    absorbed = JET * screen(1e5)
    in_cmb = Column(1e-5 * WIGGLE * NU.value**-2, unit="K_CMB")
    gas = models.FreeFreeEmissivity(n_e=6 * CM3, Z=2, fixed=HELD)
    ageing = Polynomial1D(1, c0=1, fixed={"c0": True})
    fading = (Mapping((0,), n_inputs=2) | JET) * (Mapping((1,)) | Identity(1) | ageing)
    times = np.arange(8.0) % 3
    yield "plain", fit(absorbed, NU, absorbed(NU) * WIGGLE, 3 * u.percent)
    yield "no errors", fit(JET, NU.to(u.cm, u.spectral()), FLUX.to(u.mJy))
    yield "limits", fit(JET, NU, FLUX, 0.05 * u.Jy, upper_limits=NU.value > 10)
    yield "magnitudes", fit(JET, NU, FLUX.to(u.ABmag), 0.02 * u.mag)
    yield "named kelvin", fit(models.Synchrotron(1 * u.uK), NU, in_cmb, 2 * u.percent)
    yield "neutrality", fit(gas, NU, gas(NU) * WIGGLE, 2 * u.percent)
    yield "two inputs", fit(fading, (NU, times), FLUX * (1 - times / 9), 2 * u.percent)


def surveys():
    def datasets(data):
        second = NU[1::2], data[1::2].to(u.mJy), 20 * u.mJy
        return [
            Dataset(NU[::2], data[::2], 2 * u.percent),
            Dataset(*second, gain=0.1, offset=0.1 * u.Jy, name="b"),
        ]

    names, rows = Column(["η Car", "P Cyg"] * 4, "name"), (JET, NU, FLUX, 2 * u.percent)
    shared = {"jet.index": [[0, 0], [1, 1]], "gain_b": None}
    yield "joint", fit(JET, datasets(FLUX), priors={"jet.index": (-0.8, 0.1)})
    yield "map", fit(JET, NU, MAPS, 2 * u.percent)
    yield "map without errors", fit(JET, NU, MAPS)
    yield "shared", fit(JET, datasets(MAPS), shared=shared)
    yield "catalogue", fit(*rows, by=names)
    yield "shared catalogue", fit(*rows, by=np.arange(8) % 2 * 10, shared=["index"])


def doubtful():
    thin = nebula(1)(100 * NU)
    bounded = models.Synchrotron(1 * u.Jy, -0.5, bounds={"index": (-0.6, 0)})
    tied = JET + models.Synchrotron(0.1 * u.Jy, 0, fixed={"index": True})
    tied.amplitude_1.tied = lambda model: 0.01 * model.amplitude_0.quantity
    own = custom_model(lambda nu, cut=0.01: np.exp(-cut * nu.to_value(u.GHz)))()
    yield "degenerate", fit(nebula(), 100 * NU, thin, 3 * u.percent)
    yield "degenerate map", fit(nebula(), 100 * NU, thin[:, None] * [1, 2], thin / 30)
    yield "on a bound", fit(bounded, NU, FLUX, 2 * u.percent)
    yield "tied", fit(tied, NU, FLUX, 2 * u.percent)
    yield "no model", fit(JET * own, NU, FLUX, 2 * u.percent)


def error_bars():
    """Yield fits that need format 1.3.0."""
    wiggle = WIGGLE**10
    flux, maps, is_last = FLUX * wiggle, MAPS * wiggle[:, None, None], NU.value > 15
    sides = {"lower_error": 2 * u.percent, "upper_error": 5 * u.percent}
    in_mag = {"lower_error": 0.02 * u.mag, "upper_error": 0.05 * u.mag}
    scattered = partial(fit, JET, NU, intrinsic_scatter=True)
    rows, days = (JET, NU, FLUX, 2 * u.percent), ["2020-01-01", "2021-06-30"] * 4
    yield "unequal errors", fit(JET, NU, FLUX, **sides)
    yield "lower limits", fit(*rows, lower_limits=is_last)
    yield "scatter", scattered(flux, **sides, upper_limits=is_last)
    yield "scatter alone", scattered(flux)
    yield "scatter in magnitudes", scattered(flux.to(u.ABmag), **in_mag)
    yield "scatter in a map", scattered(maps, 2 * u.percent)
    yield "shared scatter", scattered(maps, 2 * u.percent, shared=["intrinsic_scatter"])
    yield "dates", fit(*rows, by=np.array(days, dtype="datetime64[D]"))
    yield "times", fit(*rows, by=Time(days))
    yield "days", fit(*rows, by=[58851.25, 58900.5] * 4 * u.day)
    line = partial(models.SpinningDust, 1 * u.Jy, width=0.2, fixed={"width": True})
    nu, near, far = np.geomspace(1, 100, 40) * u.GHz, line(3 * u.GHz), line(30 * u.GHz)
    yield "second minimum", fit(near, nu, near(nu) + 1.01 * far(nu), 0.2 * u.Jy)


def every_kind():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dict([*spectra(), *surveys(), *doubtful(), *error_bars()])


def record_of(result):
    """Return what a result says, as arrays and text that need none of our code."""
    record = {"covariance": np.array(result.covariance), "shared": str(result.shared)}
    for name, column in result.to_table().columns.items():
        values = np.array(column.isot if isinstance(column, Time) else column)
        is_date = values.dtype.kind == "M"
        record[f"column {name}"] = values.astype(str) if is_date else values
        record[f"about {name}"] = f"{column.info.unit}: {column.info.description}"
    for name in ("aic", "bic", "p_value"):
        record[name] = np.ravel(getattr(result, name))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            derived = result.derive(_product_of_parameters)
            record["derived"] = np.array([each.value for each in derived])
        except ValueError:
            record["derived"] = "refused"
    return record


def _product_of_parameters(model):
    free = (getattr(model, name) for name in model.param_names)
    return np.prod([each.value for each in free if not each.fixed], axis=0)


def plotted_points(result):
    """Return the positions of the data in the plot of a spectrum, and the residuals."""
    from matplotlib.figure import Figure

    lines = (bars[0] for axes in result.plot(Figure()).axes for bars in axes.containers)
    return np.vstack([np.array(line.get_xydata(), dtype=float) for line in lines])


def save(results, path):
    """Save results, with the record of each as this version reads it back."""
    import io

    import asdf

    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        asdf.AsdfFile(dict(results)).write_to(file)
        with asdf.open(io.BytesIO(file.getvalue())) as saved:
            tree = {
                "fits": results,
                "records": {name: record_of(saved[name]) for name in results},
                "points": {
                    name: plotted_points(result)
                    for name, result in results.items()
                    if not np.ndim(result.chi2)
                },
            }
        asdf.AsdfFile(tree).write_to(path)


if __name__ == "__main__":
    save(every_kind(), sys.argv[1])
