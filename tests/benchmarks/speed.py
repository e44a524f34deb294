"""Measure the look-up, the models, start-up and memory against baselines.

Run ``python tests/benchmarks/speed.py``. Add ``--scale`` for 1e8 points and a
full-sky map, which need about 5 GB.
"""

from harness import compare, interleaved, peak_memory, print_header, report  # isort: skip

import argparse
import subprocess
import sys
import timeit
from functools import partial

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Parameter
from scipy import ndimage

import brpack_astropy as brpack

RNG = np.random.default_rng(0)
MILLION = 1_000_000
ONE_FREQUENCY, ONE_TEMPERATURE = 30 * u.GHz, 8000 * u.K
BANDS = [28.4, 44.1, 70.4, 100, 143, 217, 353, 545, 857] * u.GHz
DENSITY, COLUMN = 100 / u.cm**3, 1e4 * u.pc / u.cm**6

FIRST_VALUE = """
import sys, time
import astropy.constants, astropy.units as u
start = time.perf_counter()
import brpack_astropy
brpack_astropy.brightness_temperature(1 * u.GHz, 1e4 * u.K, 1 * u.pc / u.cm**6)
print(time.perf_counter() - start, int("mpmath" in sys.modules))
"""


def draine(frequency, temperature):
    nu9, t4 = frequency.to_value(u.GHz), temperature.to_value(u.K) / 1e4
    value = np.log(np.exp(5.96 - np.sqrt(3) / np.pi * np.log(nu9 * t4**-1.5)) + np.e)
    return value << u.one


class DoNothing(Fittable1DModel):
    amplitude = Parameter(default=1.0, unit=u.Jy)

    @property
    def input_units(self):
        return {"x": u.GHz}

    @staticmethod
    def evaluate(x, amplitude):
        return x


def frequencies(count):
    return 10 ** RNG.uniform(-1, 9, count) << u.GHz


def temperatures(count):
    return 10 ** RNG.uniform(2, 8.5, count) << u.K


def map_coordinates(coefficients, frequency, temperature):
    where = [np.log(temperature.to_value(u.K)), np.log(frequency.to_value(u.Hz))]
    values = ndimage.map_coordinates(
        coefficients, np.multiply(where, 10), order=3, prefilter=False
    )
    return values << u.one


def measure_speed():
    nu, kelvin = frequencies(MILLION), temperatures(MILLION)
    spectrum, sky = (nu, ONE_TEMPERATURE), (ONE_FREQUENCY, kelvin)
    for case, arguments, target in [
        ("1e6 frequencies", spectrum, 1.0),
        (
            "1e6 frequencies, ordered, in Hz",
            (np.sort(nu).to(u.Hz), ONE_TEMPERATURE),
            1.0,
        ),
        ("1e6 temperatures", sky, 1.0),
        ("9 frequencies x 1e6 temperatures", (BANDS[:, None], kelvin), 0.8),
        ("1e6 pairs", (nu, kelvin), 2.5),
        ("a scalar", (ONE_FREQUENCY, ONE_TEMPERATURE), 5.0),
        ("100 frequencies", (nu[:100], ONE_TEMPERATURE), 5.0),
    ]:
        calls = (partial(f, *arguments) for f in (brpack.gaunt_factor, draine))
        compare(f"{case} / Draine", *calls, target)
    compare(
        "1e6 pairs / map_coordinates",
        partial(brpack.gaunt_factor, nu, kelvin),
        partial(map_coordinates, RNG.random((260, 500)), nu, kelvin),
        1.0,
    )
    hydrogen = partial(brpack.emissivity, *spectrum, DENSITY)
    compare("solar / hydrogen", partial(hydrogen, ions="solar"), hydrogen, 1.3)
    hot = 10 ** RNG.uniform(7, 8.5, MILLION) << u.K
    for case, call in [
        ("a scalar", partial(brpack.emissivity, 1 * u.keV, 5 * u.keV, DENSITY)),
        ("1e6 frequencies", partial(brpack.emissivity, nu, 5 * u.keV, DENSITY)),
        ("1e6 temperatures", partial(brpack.intensity, 1 * u.keV, hot, COLUMN)),
        ("1e6 pairs", partial(brpack.emissivity, nu, hot, DENSITY)),
        ("cooling, 1e6", partial(brpack.cooling_rate, hot, DENSITY)),
    ]:
        compare(
            f"electron_electron on / off, {case}",
            partial(call, electron_electron=True),
            call,
            2.0,
        )


def measure_dirac():
    nu, kelvin = frequencies(MILLION), temperatures(MILLION)
    energy = 10 ** RNG.uniform(1, 3, MILLION) << u.keV
    for case, call in [
        ("a scalar", partial(brpack.gaunt_factor, ONE_FREQUENCY, ONE_TEMPERATURE)),
        ("1e6 frequencies", partial(brpack.gaunt_factor, nu, ONE_TEMPERATURE)),
        (
            "1e6 pairs, solar",
            partial(brpack.emissivity, nu, kelvin, DENSITY, ions="solar"),
        ),
        ("cooling, 1e6", partial(brpack.cooling_rate, kelvin, DENSITY)),
        ("1e6 electrons", partial(brpack.electron_gaunt_factor, nu, energy, 26)),
    ]:
        compare(f"dirac / eh, {case}", partial(call, method="dirac"), call, 1.1)


def measure_models():
    x = np.geomspace(1, 100, 100) * u.GHz
    for name in brpack.models.__all__:
        if name[0].isupper():
            model = getattr(brpack.models, name)()
            calls = partial(model, x), partial(DoNothing(), x)
            compare(
                f"{name} / do-nothing", *calls, 10 if name == "FreeFreeEnvelope" else 3
            )


def measure_start():
    command = [sys.executable, "-c", FIRST_VALUE]
    runs = [subprocess.check_output(command, text=True).split() for _ in range(7)]
    seconds, mpmath = np.array(runs, dtype=float).T
    report("import and first value, s", np.median(seconds), 0.15, "")
    report("mpmath imported", mpmath.max(), 0, "")


def measure_memory():
    nu = frequencies(50 * MILLION)
    for function, extra in [
        (brpack.gaunt_factor, ()),
        (brpack.brightness_temperature, (COLUMN,)),
    ]:
        result, peak = peak_memory(partial(function, nu, ONE_TEMPERATURE, *extra))
        size = result.nbytes
        case = f"{function.__name__}, 5e7: peak memory / output"
        report(case, peak / size, 1.3, f"{peak / 1e6:.0f} MB")


def measure_scale():
    for count in (MILLION, 10 * MILLION, 100 * MILLION):
        call = partial(brpack.gaunt_factor, frequencies(count), ONE_TEMPERATURE)
        (seconds,) = interleaved(call, rounds=3)
        report(f"{count:.0e} frequencies, ns each", seconds / count * 1e9, None, "")
    pixels = 12 * 2048**2
    kelvin = RNG.uniform(5000, 10000, pixels) << u.K
    column = RNG.lognormal(2, 1, pixels) << COLUMN.unit
    call = partial(brpack.brightness_temperature, BANDS[:, None], kelvin, column)
    report("Nside 2048 in nine bands, s", timeit.timeit(call, number=1), None, "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", action="store_true")
    scale = parser.parse_args().scale
    print_header()
    measure_speed()
    measure_dirac()
    measure_start()
    measure_memory()
    measure_models()
    if scale:
        measure_scale()
