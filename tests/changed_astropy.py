"""Use the package with an astropy whose source is edited as it is imported.

Run as ``python changed_astropy.py PATTERN REPLACEMENT``. Each task must give the right
numbers or raise an error; the errors are printed as JSON.
"""

import json
import re
import sys
from importlib.machinery import SourceFileLoader

PATTERN, REPLACEMENT = sys.argv[1:]
EDITS = []
usual_code = SourceFileLoader.get_code


def edited_code(loader, name):
    if name.startswith("astropy.modeling"):
        source, count = re.subn(PATTERN, REPLACEMENT, loader.get_source(name))
        if count:
            EDITS.append(name)
            return compile(source, loader.path, "exec")
    return usual_code(loader, name)


SourceFileLoader.get_code = edited_code

import astropy.units as u
import numpy as np
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import Const1D
from astropy.table import Column
from support import CM3, EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models
from brpack_astropy.fitting import fit

NU = np.geomspace(500, 5e4, 9) * u.MHz


def source(area=75):
    held = {"temperature": True, "emission_measure": True}
    return models.FreeFreeSource(4e7 * EM, 1e4 * u.K, area * u.arcsec**2, fixed=held)


def steady():
    held = {"temperature": True, "amplitude": True}
    return models.FreeFreeForeground(1 * u.Jy, fixed=held)


def ordinary_use():
    model = models.FreeFreeEmissivity(2e4 * u.K, 4 * CM3)
    model.n_e = 1e7 / u.m**3
    assert_close(model(NU), brpack.emissivity(NU, 2e4 * u.K, 10 * CM3), 1e-12)
    assert "temperature" in repr(model)
    assert "temperature" in str(model)
    assert_close(steady()(steady().reference_frequency.quantity), 1 * u.Jy, 1e-12)
    y = (source() + steady())(NU).to(u.mJy)
    result = fit(source(10) + steady(), Column(NU), y, 0.01 * y)
    assert_close(result.values["solid_angle_0"], 75 * u.arcsec**2, 1e-6)


def fit_of_a_map():
    y = source(np.array([50, 75]))(NU[:, None])
    assert_close(fit(source(10), NU, y, 0.01 * y).model(NU[:, None]), y, 1e-6)


def assignment_through_a_sum():
    total = source() + steady()
    total.solid_angle_0 = 1 * u.arcmin**2
    assert_close(total.solid_angle_0.quantity, 3600 * u.arcsec**2, 1e-12)


def cmb_kelvin():
    cmb = models.CMBAnisotropy(3 * u.uK, kelvin="cmb")
    assert_close(cmb(NU), 3 * u.uK, 1e-12)
    try:
        (Const1D(0 * u.uK) + cmb + models.FreeFreeForeground())(NU)
    except u.UnitsError:
        return
    raise AssertionError("two kelvins were added")


def astropys_fitters():
    factor = Const1D(0.9, fixed={"amplitude": True})
    for tree in (
        lambda first: first,
        lambda first: first + steady(),
        lambda first: (first + steady()) * factor,
    ):
        for container in (u.Quantity, Column):
            y = tree(source())(NU).to(u.mJy)
            fitted = TRFLSQFitter()(tree(source(60)), container(NU), container(y))
            area = getattr(fitted, fitted.param_names[2])
            assert area.unit == u.arcsec**2
            assert_close(area.value, 75, 1e-5)


assert EDITS, "the pattern is not in astropy"
errors = {}
for task in (
    ordinary_use,
    fit_of_a_map,
    assignment_through_a_sum,
    cmb_kelvin,
    astropys_fitters,
):
    try:
        task()
    except RuntimeError as error:
        errors[task.__name__] = str(error)
print(json.dumps(errors))
