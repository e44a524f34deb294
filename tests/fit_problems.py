"""Spectra to fit. Each gives a model, with its amounts scaled by ``f()``, and data."""

import astropy.units as u
import numpy as np
from astropy.modeling.models import PowerLaw1D
from astropy.table import Table
from support import EM, external

from brpack_astropy import models

HELD = {"temperature": True}


def law(amplitude, alpha=0.7):
    return PowerLaw1D(amplitude * u.Jy, 1 * u.GHz, alpha, fixed={"x_0": True})


def screen(column):
    return models.FreeFreeScreen(column * EM, fixed=HELD)


def nebula(column=4e7, area=75):
    return models.FreeFreeSource(column * EM, 1e4 * u.K, area * u.arcsec**2, fixed=HELD)


def absorbed_power_law(f):
    nu = np.geomspace(1, 30, 15) * u.GHz
    flux = (law(1, 0.8) * screen(1e7))(nu).to(u.mJy)
    return law(f(), 1) * screen(1e7 * f()), nu, flux, 0.02 * flux


def nebula_and_power_law(f):
    nu = np.geomspace(0.1, 50, 25) * u.GHz
    flux = (nebula() + law(1, 0.8))(nu)
    return nebula(4e7 * f(), 75 * f()) + law(f(), 0.5), nu, flux, 0.02 * flux


def perseus(f):
    rows = Table.read(external("observed/perseus.csv"))
    rows = rows[~np.isin(rows["freq_GHz"], [100, 217, 4997])]
    for name, unit in zip(rows.colnames, ["GHz", "Jy", "Jy"], strict=True):
        rows[name].unit = unit
    cloud = models.FreeFreeSource(
        49 * f() * EM,
        7500 * u.K,
        1.5311742e-3 * u.sr,
        fixed=HELD | {"solid_angle": True},
    )
    dust = models.SpinningDust(20 * f() * u.Jy, 22 * u.GHz) + models.ThermalDust(
        2700 * f() * u.Jy, 1.7, 18 * u.K
    )
    return cloud + dust, *rows.columns.values()


def m31(f):
    ghz, flux, error = np.loadtxt(external("observed/m31.txt")).T
    model = (
        models.FreeFreeForeground(2.4 * f() * u.Jy, 8000 * u.K, 1 * u.GHz, fixed=HELD)
        + models.Synchrotron(8 * f() * u.Jy)
        + models.ThermalDust(280 * f() * u.Jy)
    )
    return model, ghz * u.GHz, flux * u.Jy, error * u.Jy


def j2134(f):
    hertz, flux, error = (
        Table.read(external("observed/J213437.6-235535.csv")).columns[:3].values()
    )
    model = models.Synchrotron(0.5 * f() * u.Jy) * screen(6000 * f())
    return model, hertz * u.Hz, flux * u.Jy, error * u.Jy


PROBLEMS = [absorbed_power_law, nebula_and_power_law, perseus, m31, j2134]
