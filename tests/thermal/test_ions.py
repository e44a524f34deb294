"""Relative numbers of ions that differ from point to point."""

from functools import partial

import astropy.units as u
import numpy as np
import pytest
from astropy.uncertainty import Distribution
from astropy.utils.masked import Masked
from support import CM3, EM, assert_close

import brpack_astropy as brpack
from brpack_astropy import models, nonthermal

RNG = np.random.default_rng(20)
KELVIN, DENSITY = RNG.uniform(1e4, 1e8, 5) * u.K, RNG.uniform(1, 9, 5) * CM3
IONS = {1: RNG.uniform(0, 2, 5), 2: 0.08, 7.5: np.array([0, 0, 1e-3, 1, 9])}
NU = 2 * u.GHz


@pytest.mark.parametrize("electron_electron", [False, True])
@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (brpack.emissivity, (NU, KELVIN, DENSITY)),
        (brpack.absorption_coefficient, (NU, KELVIN, DENSITY, DENSITY[::-1])),
        (brpack.photon_production_rate, (1 * u.eV, KELVIN, DENSITY)),
        (brpack.cooling_rate, (KELVIN, DENSITY)),
        (brpack.optical_depth, (NU, KELVIN, 1e8 * EM)),
        (brpack.brightness_temperature, (NU, KELVIN, 1e12 * EM)),
    ],
)
def test_each_point_has_its_own_mixture(function, arguments, electron_electron):
    options = {"electron_electron": electron_electron}
    together = function(*arguments, ions=IONS, **options)
    for k in range(5):
        own = (each[k] if each.ndim else each for each in arguments)
        ions = {Z: np.broadcast_to(n, 5)[k] for Z, n in IONS.items()}
        assert_close(together[k], function(*own, ions=ions, **options), 3e-7)


def test_a_long_array_is_the_sum_over_its_ions():
    kelvin, amounts = RNG.uniform(1e4, 3e4, 200_000) * u.K, RNG.random((2, 200_000))
    ions = dict(zip((1, 2), amounts, strict=True))
    n_i = amounts / ([1, 2] @ amounts) * CM3
    right = sum(brpack.emissivity(NU, kelvin, 1 * CM3, n_i[Z - 1], Z=Z) for Z in ions)
    assert_close(brpack.emissivity(NU, kelvin, 1 * CM3, ions=ions), right, 1e-9)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_ray_is_a_stack_of_slabs(axis):
    seen = 0 * u.K
    for k in reversed(range(5)):
        ions = {Z: np.broadcast_to(n, 5)[k] for Z, n in IONS.items()}
        column = DENSITY[k] ** 2 * 1e10 * u.pc
        seen = brpack.brightness_temperature(
            NU, KELVIN[k], column, ions=ions, background=seen
        )
    shape = (5, 1) if axis == 0 else (1, 5)
    ions = {Z: np.broadcast_to(n, 5).reshape(shape) for Z, n in IONS.items()}
    gas = KELVIN.reshape(shape), DENSITY.reshape(shape)
    ray = brpack.ray_brightness_temperature(
        NU, *gas, thickness=1e10 * u.pc, ions=ions, axis=axis
    )
    assert_close(ray, seen, 3e-7)


def test_neutral_cells_masks_and_bad_amounts():
    ions = {1: Masked([0.0, 1, -5], [0, 0, 1]), 2: [0, np.nan, 1]}
    value = brpack.cooling_rate(1e4 * u.K, [0, 1, 1] * CM3, ions=ions)
    assert value.unmasked[0] == 0
    assert np.isnan(value.unmasked[1])
    assert value.mask.tolist() == [False, False, True]
    with pytest.raises(ValueError, match="wherever there is gas"):
        brpack.cooling_rate(1e4 * u.K, 1 * CM3, ions={1: [0, 1]})
    with pytest.raises(ValueError, match=r"ions\[2\] must be .* at index 1"):
        brpack.cooling_rate(1e4 * u.K, 1 * CM3, ions={1: 1, 2: [0, -1]})
    with pytest.raises(ValueError, match="single value"):
        models.FreeFreeSlab(ions=IONS)


def test_amounts_may_be_distributions_or_lazy():
    right = brpack.cooling_rate(KELVIN[0], DENSITY[0], ions=IONS)
    ions = IONS | {Z: Distribution(IONS[Z]) for Z in (1, 7.5)}
    assert_close(
        brpack.cooling_rate(KELVIN[0], DENSITY[0], ions=ions).distribution, right, 1e-12
    )

    da = pytest.importorskip("dask.array")
    from brpack_astropy.chunked import evaluate

    ions = IONS | {1: da.from_array(IONS[1], 2)}
    lazy = evaluate(brpack.cooling_rate, KELVIN[0], DENSITY[0], ions=ions)
    assert_close(lazy.compute(), right, 1e-12)


KAPPA = nonthermal.Kappa(1 * u.keV, 5)


@pytest.mark.parametrize(
    "function",
    [
        partial(nonthermal.emissivity, 3 * u.keV, KAPPA, 2 * CM3),
        partial(nonthermal.absorption_coefficient, NU, KAPPA, 2 * CM3, 3 * CM3),
        partial(brpack.emission_measure_from_halpha, 3 * u.R, 8000 * u.K),
        partial(brpack.ionizing_photon_rate, NU, 8000 * u.K, 1e20 * u.W / u.Hz),
    ],
)
def test_other_functions_give_each_point_its_own_mixture(function):
    right = [
        function(ions={Z: np.broadcast_to(n, 5)[k] for Z, n in IONS.items()})
        for k in range(5)
    ]
    assert_close(function(ions=IONS), u.Quantity(right), 1e-7)
    masked = function(ions=IONS | {1: Masked(IONS[1], [0, 1, 0, 0, 0])})
    assert masked.mask.tolist() == [False, True, False, False, False]


def test_a_line_needs_hydrogen_at_every_point():
    with pytest.raises(ValueError, match="hydrogen"):
        brpack.emission_measure_from_halpha(3 * u.R, 8e3 * u.K, ions={1: [1, 0], 2: 1})


def test_amounts_may_be_densities():
    rate = partial(brpack.cooling_rate, KELVIN, DENSITY)
    densities = {1: 2 * CM3, 2: 2e5 * u.m**-3}
    assert_close(rate(ions=densities), rate(ions={1: 1, 2: 0.1}), 1e-7)
    with pytest.raises(TypeError, match="density"):
        rate(ions={1: 2 * CM3, 2: 0.1})


def test_a_history_of_ionisation_runs_along_the_ray():
    cube, helium = np.ones((3, 3, 3)) * 100 * CM3, np.array([0, 0.1, 0.5])
    gas = NU, 1e4 * u.K
    ray = partial(brpack.ray_brightness_temperature, *gas, thickness=1 * u.pc, axis=0)
    one = ray(cube[:, 0, 0], ions={1: 1, 2: helium})
    assert_close(ray(cube, ions={1: 1, 2: helium}), one * np.ones((3, 3)), 1e-9)
    with pytest.raises(ValueError, match=r"axis 0: .*n_e \(2, 3, 3\)"):
        ray(cube[:2], ions={1: 1, 2: helium})
