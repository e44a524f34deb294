"""What every unit-aware function does with the input that observers really pass."""

import inspect

import astropy.constants as const
import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import CCDData, NDData
from astropy.table import Column, MaskedColumn, QTable
from astropy.uncertainty import Distribution
from astropy.utils.masked import Masked
from hypothesis import given
from hypothesis import strategies as st
from support import CM3, ELECTRON_METHODS, EM, METHODS, assert_close, planck, run_python

import brpack_astropy as brpack
from brpack_astropy import nonthermal

pytestmark = pytest.mark.usefixtures("any_physics")

FUNCTIONS = [getattr(brpack, name) for name in brpack.__all__ if name.islower()]
FUNCTIONS.remove(brpack.ion_preset)
# These reduce an axis, and have tests of their own.
FUNCTIONS = [each for each in FUNCTIONS if not each.__name__.startswith("ray_")]
FUNCTIONS += [nonthermal.emissivity, nonthermal.absorption_coefficient]
RECOMBINATION = [brpack.free_bound_emissivity, brpack.two_photon_emissivity]
USUAL = {
    "frequency": 4 * u.GHz,
    "temperature": 8000 * u.K,
    "kinetic_energy": 16 * u.eV,
    "n_e": 100 * CM3,
    "n_i": 64 * CM3,
    "emission_measure": 1e6 * EM,
    "background": 8 * u.K,
    "luminosity": 64 * u.EW / u.Hz,
    "intensity": 8 * u.R,
    "Z": 2 * u.one,
    "distribution": nonthermal.PowerLaw(3, 1 * u.keV, 1 * u.MeV),
}
EQUIVALENT = {
    "frequency": [u.Hz, u.cm, u.AA, u.keV, 1 / u.cm, u.dex(u.Hz)],
    "temperature": [u.mK, u.deg_C, u.imperial.deg_F, u.keV],
    "kinetic_energy": [u.erg],
    "n_e": [u.m**-3],
    "n_i": [u.pc**-3],
    "emission_measure": [u.m**-5],
    "background": [u.uK],
    "luminosity": [u.Jy * u.kpc**2, u.dex(u.W / u.Hz)],
    "intensity": [u.ph / (u.s * u.m**2 * u.arcsec**2)],
    "Z": [u.percent],
}


def usual(function):
    return {
        k: v for k, v in USUAL.items() if k in inspect.signature(function).parameters
    }


def label(function):
    return f"{function.__module__.split('.')[1].lstrip('_')}.{function.__name__}"


each_function = pytest.mark.parametrize("function", FUNCTIONS, ids=label)


@pytest.fixture(
    params=[(f, name) for f in FUNCTIONS for name in usual(f) if name in EQUIVALENT],
    ids=lambda pair: f"{label(pair[0])}-{pair[1]}",
)
def argument(request):
    """Give a function of one argument, its name and its usual value."""
    function, name = request.param

    def call(value):
        with np.errstate(all="raise"):
            return function(**usual(function) | {name: value})

    return call, name, USUAL[name]


def test_containers_and_dtypes(argument):
    call, _, value = argument
    numbers, unit = np.array([1, 2, 4]) * value.value, value.unit
    expected = u.Quantity([call(number * unit) for number in numbers])
    frozen = numbers * unit
    frozen.flags.writeable = False
    for container in [
        frozen,
        u.Quantity(numbers, unit, dtype=np.float32),
        u.Quantity(numbers, unit, dtype=int),
        u.Quantity(numbers.astype(">f4"), unit, copy=False),
        Column(numbers.astype(">f8"), unit=unit),
        QTable({"a": frozen})["a"],
        list(frozen),
        (numbers.repeat(2) * unit)[::2],
    ]:
        result = call(container)
        assert type(result) is u.Quantity
        assert result.dtype == np.float64
        assert_close(result, expected, 1e-9)
    assert call(np.array(value.value) * unit).shape == ()
    assert call(np.empty((2, 0)) * unit).shape == (2, 0)


def test_a_distribution_gives_one(argument):
    call, _, value = argument
    samples = np.array([[1, 1.5, 2], [2.5, 3.5, 3]]) * value
    result = call(Distribution(samples))
    assert result.shape == (2,)
    assert_close(result.distribution, call(samples), 1e-9)


def test_distributions_keep_their_samples_apart_from_other_axes():
    kelvin, column = [8, 9, 10] * u.kK, [1, 2, 3] * EM
    bands = [1, 2, 3] * u.GHz
    result = brpack.optical_depth(bands, Distribution(kelvin), Distribution(column))
    right = brpack.optical_depth(bands[:, None], kelvin, column)
    assert_close(result.distribution, right, 1e-9)
    gas = np.array([[1, 2, 3], [4, 5, 6]]) * CM3
    ray = brpack.ray_intensity(bands, 1 * u.kK, Distribution(gas), thickness=1 * u.pc)
    right = brpack.ray_intensity(bands, 1 * u.kK, gas[:, 2], thickness=1 * u.pc)
    assert_close(ray.distribution[:, 2], right, 1e-12)
    with pytest.raises(ValueError, match="one number of samples"):
        brpack.gaunt_factor(Distribution(bands), Distribution(kelvin[:2]))


def test_nan_and_masks(argument):
    call, _, value = argument
    assert np.isnan(call(np.nan * value))
    assert np.isnan(call([1, np.nan] * value)).tolist() == [False, True]
    numbers, mask = np.array([value.value, -1.6375e30]), [False, True]
    for masked in [
        Masked(numbers * value.unit, mask),
        MaskedColumn(numbers, unit=value.unit, mask=mask),
        np.ma.array(numbers * value.unit, mask=mask),
    ]:
        result = call(masked)
        assert result.mask.tolist() == mask
        assert_close(result.unmasked[0], call(value), 1e-9)


def test_equivalent_units(argument):
    call, name, value = argument
    equivalencies = u.spectral() + u.temperature() + u.temperature_energy()
    for unit in EQUIVALENT[name]:
        result = call(value.to(unit, equivalencies))
        assert result.unit == call(value).unit
        assert_close(result, call(value), 1e-10)


def test_bad_values_are_named(argument):
    call, name, value = argument
    if name not in ("intensity", "luminosity", "background"):  # these may be noisy
        with pytest.raises(
            ValueError, match=rf"{name} must be .*; got -\d.* at index 1"
        ):
            call([1, -1, -2] * value)
    with pytest.raises(ValueError, match=f"{name} must be .*; got inf"):
        call(np.inf * value)
    with pytest.raises(ValueError, match="UNSEEN: mask"):
        call(u.Quantity([value.value, -1.6375e30], value.unit, dtype=np.float32))
    with pytest.raises(u.UnitConversionError, match=f"{name} must be .*kg"):
        call(3 * u.kg)
    if name != "Z":
        with pytest.raises(TypeError, match=f"{name} must be .* no unit"):
            call(value.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"temperature": 0.5 * u.K}, "temperature must be from 1 K"),
        ({"temperature": 16 * u.MeV}, "got 16.0 MeV"),
        ({"frequency": [1, 0] * u.m}, "got 0.0 m at index 1"),
        ({"frequency": [1 * u.GHz, 2 * u.K]}, "frequency mixes units"),
        ({"Z": 1, "ions": "hii"}, "not both"),
        ({"ions": "lunar"}, "'primordial', 'solar', 'hii'"),
        ({"ions": {1: -1}}, "relative number"),
        ({"ions": {0: 1}}, "charge in ions"),
        ({"ions": {}}, "positive relative number"),
        ({"ions": [1, 2]}, "ions must be"),
        ({"method": "EH"}, "method must be one of"),
        ({"Z": [1, 2], "n_e": [1, 2, 3] * CM3}, r"Z \(2,\), n_e \(3,\)"),
    ],
)
def test_other_bad_input(change, message):
    good = {"frequency": 1 * u.GHz, "temperature": 1e4 * u.K, "n_e": 1 * CM3}
    with pytest.raises((TypeError, ValueError), match=message):
        brpack.emissivity(**good | change)


def test_a_list_may_mix_equivalent_units():
    mixed = brpack.gaunt_factor([1 * u.GHz, 1 * u.m], [1e4 * u.K, 1 * u.eV])
    assert_close(mixed[1], brpack.gaunt_factor(1 * u.m, 1 * u.eV), 1e-12)


@pytest.mark.parametrize("container", [NDData, CCDData])
def test_the_mask_of_a_container_is_kept(container):
    kelvin = container(np.array([[1e4, -1]]), unit="K", mask=np.array([[0, 1]]))
    gaunt = brpack.gaunt_factor(1 * u.GHz, kelvin)
    assert gaunt.mask.tolist() == [[False, True]]
    assert gaunt.unmasked[0, 0] == brpack.gaunt_factor(1 * u.GHz, 1e4 * u.K)


@pytest.mark.parametrize("unit", [u.cm**-5, u.dex(EM)])
def test_unseen_is_found_whatever_unit_it_is_converted_from(unit):
    columns = [[1, 2] * EM, [1, -1.6375e30] * unit]
    with pytest.raises(ValueError, match="UNSEEN"):
        brpack.optical_depth(1 * u.GHz, 1e4 * u.K, columns)


def test_float32_is_widened_before_its_unit_is_converted():
    column = u.Quantity(2.0**100, u.kpc / u.cm**6, dtype=np.float32)
    point = 1 * u.GHz, 1e4 * u.K
    expected = 2.0**100 * 1000 * brpack.optical_depth(*point, 1 * EM)
    assert_close(brpack.optical_depth(*point, column), expected, 1e-12)


def test_global_equivalencies_do_not_leak_in():
    with u.set_enabled_equivalencies(u.temperature_energy() + u.spectral()):
        for arguments in [(3 * u.MK, 1e4 * u.K), (1 * u.GHz, 1 * u.THz)]:
            with pytest.raises(u.UnitConversionError):
                brpack.gaunt_factor(*arguments)


def test_first_use_from_several_threads():
    printed = run_python(
        "from concurrent.futures import ThreadPoolExecutor\n"
        "import astropy.units as u, numpy as np, brpack_astropy as b\n"
        "nu = np.geomspace(1, 1e6, 500) * u.GHz\n"
        "def work(i):\n"
        "    Z, kelvin = 1 + i % 3, (1e4 + i) * u.K\n"
        "    return (b.emissivity(nu, kelvin, u.cm**-3 * 1, Z=Z).value.tolist(),\n"
        "            b.theory.electron_gaunt(0.1, 10.0**-i, Z))\n"
        "with ThreadPoolExecutor(8) as pool:\n"
        "    print(list(pool.map(work, range(24))) == list(map(work, range(24))))"
    )
    assert printed == "True"


def powers_of_ten(low, high, unit):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent * unit)


ANYWHERE = {
    "frequency": powers_of_ten(-40, 60, u.Hz),
    "temperature": powers_of_ten(0, 11.25, u.K),
    "kinetic_energy": powers_of_ten(-9.19, 8.7, u.eV),
    "n_e": powers_of_ten(-20, 30, CM3),
    "n_i": powers_of_ten(-20, 30, CM3),
    "emission_measure": powers_of_ten(-30, 40, EM),
    "background": powers_of_ten(-10, 10, u.K),
    "luminosity": powers_of_ten(-10, 40, u.W / u.Hz),
    "intensity": powers_of_ten(-10, 10, u.R),
    "Z": st.sampled_from([1, 2.5, 36]),
    "distribution": st.just(USUAL["distribution"]),
}


def anywhere(function, name):
    is_nucleus = name == "Z" and function in RECOMBINATION
    return st.sampled_from([1, 3, 36]) if is_nucleus else ANYWHERE[name]


@each_function
@given(data=st.data())
def test_finite_and_not_negative_everywhere(function, data):
    arguments = {name: data.draw(anywhere(function, name)) for name in usual(function)}
    if "Z" in arguments and function not in RECOMBINATION:
        thermal = "temperature" in arguments
        method = data.draw(st.sampled_from(METHODS if thermal else ELECTRON_METHODS))
        arguments |= {"method": method} | ({} if method == "eh" else {"Z": 1})
    with np.errstate(all="raise"):
        value = function(**arguments).value
    # Far on the Wien side, no number of photons could give a luminosity.
    assert 0 <= value < np.inf or (
        function is brpack.ionizing_photon_rate and value > 0
    )


@each_function
@given(data=st.data())
def test_broadcasting_equals_a_loop(function, data):
    names = [name for name in usual(function) if name in EQUIVALENT]
    arguments = {name: data.draw(anywhere(function, name)) for name in usual(function)}
    first, second = (data.draw(st.sampled_from(names)) for _ in range(2))
    rows, columns = (
        u.Quantity([data.draw(anywhere(function, n)) for _ in range(2)])
        for n in (first, second)
    )
    whole = function(**arguments | {first: rows[:, None], second: columns})
    for i, j in np.ndindex(2, 2):
        one = function(**arguments | {first: rows[i], second: columns[j]})
        element = np.broadcast_to(whole.value, (2, 2))[i, j]
        np.testing.assert_allclose(element, one.value, rtol=1e-9, atol=1e-300)


@given(powers_of_ten(-20, 2.7, u.one), ANYWHERE["temperature"], ANYWHERE["Z"])
def test_kirchhoffs_law(x, kelvin, Z):
    point = x * const.k_B * kelvin, kelvin, 1e10 * CM3
    ratio = brpack.emissivity(*point, Z=Z) / brpack.absorption_coefficient(*point, Z=Z)
    assert_close(ratio, planck(*point[:2]), 1e-11)


@given(ANYWHERE["frequency"], ANYWHERE["temperature"], ANYWHERE["emission_measure"])
def test_no_slab_is_brighter_than_its_temperature(nu, kelvin, column):
    assert brpack.brightness_temperature(nu, kelvin, column) <= kelvin
