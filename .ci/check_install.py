"""Use an installed package that has only its required dependencies."""

import importlib.resources
import sys

import astropy.units as u
import numpy as np

import brpack_astropy as brpack

assert brpack.__file__.startswith(sys.prefix), "this is not the installed package"
files = importlib.resources.files(brpack)
assert (files / "py.typed").is_file()
assert (files / "interop/_asdf/resources/schemas/model-1.1.0.yaml").is_file()

frequency, column = np.geomspace(0.1, 100, 20) * u.GHz, 1e6 * u.pc / u.cm**6
data = brpack.brightness_temperature(frequency, 8000 * u.K, column, ions="solar")
start = brpack.models.FreeFreeSlab(column / 10, ions="solar")
fitted = brpack.fitting.fit(start, frequency, data, 0.01 * data).model
assert u.allclose(fitted.emission_measure.quantity, column, rtol=1e-5)

point = 1 * u.keV, 2 * u.keV
table = brpack.electron_gaunt_factor(*point, method="nr")
assert u.allclose(table, brpack.electron_gaunt_factor(*point), rtol=0.01)
assert (
    brpack.cooling_rate(point[1], 1 / u.cm**3, 0 / u.cm**3, electron_electron=True) > 0
)
assert brpack.theory.precise.electron_gaunt(1, 0.5, method="born") > 0
print("The installed package computes a spectrum and fits a model.")
