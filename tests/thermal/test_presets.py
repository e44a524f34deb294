"""A preset of ions means the same as a dict as it does by name."""

import pickle
import warnings
from functools import partial

import astropy.units as u
import pytest
from astropy.uncertainty import Distribution
from support import CM3, EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models, nonthermal

NAMES = ["hii", "solar", "primordial"]
# Beside the Balmer jump, where He+ earns a warning.
LIGHT, KELVIN = [3660, 10000] * u.AA, 1e4 * u.K
GAS = LIGHT, KELVIN, 100 * CM3


def lazily(ions):
    pytest.importorskip("dask.array")
    lazy = brpack.chunked.evaluate(brpack.free_bound_emissivity, *GAS, ions=ions)
    return lazy.compute(scheduler="synchronous")


def sampled(ions):
    line = Distribution([1.0, 2.0] * u.R)
    return brpack.emission_measure_from_halpha(line, KELVIN, ions=ions).distribution


CALLS = [
    partial(brpack.free_bound_emissivity, *GAS),
    partial(brpack.two_photon_emissivity, *GAS),
    partial(brpack.ionizing_photon_rate, 1 * u.GHz, KELVIN, 1e20 * u.W / u.Hz),
    partial(brpack.ray_intensity, *GAS, thickness=1 * u.pc),
    partial(nonthermal.emissivity, LIGHT, nonthermal.Kappa(KELVIN, 5), 1 * CM3),
    lambda ions: models.NebularContinuum(ions=ions)(LIGHT),
    lambda ions: models.FreeFreeSource(ions=ions).ionizing_photon_rate(1 * u.kpc),
    lambda ions: models.FreeFreeWind(ions=ions).copy()(5 * u.GHz),
    lambda ions: models.ClusterBremsstrahlung(ions=ions)(1 * u.keV),
    lazily,
    sampled,
]


def outcome(call, ions):
    """Return the numbers and the warnings of a call, or its error."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        try:
            return call(ions=ions).value.tolist(), [str(w.message) for w in told]
        except ValueError as error:
            return str(error)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("name", NAMES)
def test_any_copy_gives_the_numbers_warnings_and_errors_of_the_name(name, call):
    preset = brpack.ion_preset(name)
    for ions in (
        preset,
        pickle.loads(pickle.dumps(preset)),
        {int(Z): number for Z, number in reversed(preset.items())},
        preset | {36: 0},
    ):
        assert outcome(call, ions) == outcome(call, name)


def test_a_mixture_of_ones_own_is_bare_nuclei():
    column = brpack.emission_measure_from_halpha(1 * u.R, KELVIN, ions={1: 1.085})
    assert_close(column, 2.77 * EM, 1e-3)
    ions, gas = brpack.ion_preset("solar") | {26: 1e-5}, (1 * u.keV, 1e8 * u.K, 1 * CM3)
    each = [brpack.free_bound_emissivity(*gas, n * CM3, Z=Z) for Z, n in ions.items()]
    together = brpack.free_bound_emissivity(*gas, sum(ions.values()) * CM3, ions=ions)
    assert_close(together, sum(each), 1e-9)
