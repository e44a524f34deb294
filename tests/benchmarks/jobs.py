"""Measure whole jobs against the same jobs written by hand with Draine's formula.

Run ``python tests/benchmarks/jobs.py``. Each line ends with the time of one
multiplication over the job's output, which is the limit.
"""

from harness import compare, has_avx512, interleaved, peak_memory, print_header, report  # isort: skip

import sys
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np

import brpack_astropy as brpack
from brpack_astropy import models

RNG = np.random.default_rng(0)
EM, CM3 = u.pc / u.cm**6, u.cm**-3
GHZ = np.array([[28.4, 44.1, 70.4, 100, 143, 217, 353, 545, 857]]).T
BAND = Path(__file__).parents[3] / "shared/observed/planck_hfi/planck_hfi_353.txt"
TARGET = 1.0 if has_avx512() else 0.5


def draine(ghz, kelvin, Z=1):
    exponent = 5.96 - np.sqrt(3) / np.pi * np.log(Z * ghz * (kelvin / 1e4) ** -1.5)
    return np.log(np.exp(exponent) + np.e)


def commander(kelvin, column):
    depth = 0.05468 * kelvin**-1.5 * GHZ**-2 * draine(GHZ, kelvin) * column
    return kelvin * (1 - np.exp(-depth))


def job(case, ours, by_hand, target=TARGET, rtol=0.02):
    """Check that both do the same job, and time them."""
    result = np.asarray(ours())
    np.testing.assert_allclose(by_hand(), result, rtol=rtol, atol=1e-9 * result.max())
    times = interleaved(ours, by_hand, lambda: result * 1.5, rounds=7) * 1e3
    detail = "{:.3g} ms, {:.3g} ms; limit {:.3g} ms".format(*times)
    report(case, times[0] / times[1], target, detail)


def measure_skies():
    column, kelvin = RNG.lognormal(2, 1.5, 10**6), RNG.uniform(5e3, 1e4, 10**6)
    for case, t in [("one temperature", 7000.0), ("a map of temperature", kelvin)]:
        job(
            f"sky of 1e6 in nine bands, {case}",
            partial(
                brpack.brightness_temperature, GHZ << u.GHz, t << u.K, column << EM
            ),
            partial(commander, t, column),
        )
    amplitude = RNG.normal(30, 20, 10**6)
    job(
        "FreeFreeForeground, map of amplitudes / power law",
        partial(models.FreeFreeForeground(amplitude << u.uK), GHZ << u.GHz),
        lambda: amplitude * (GHZ / 30) ** -2.14,
        target=1.1,
        rtol=0.1,
    )


def measure_cubes():
    shape = 200, 200, 250
    kelvin, n = 10 ** RNG.uniform(4, 7, shape), RNG.lognormal(0, 2, shape)
    gas = kelvin << u.K, n << CM3

    def emissivity():
        boltzmann = np.exp(-0.04799 * 30 / kelvin)
        return 5.444e-39 * draine(30, kelvin) * n**2 / np.sqrt(kelvin) * boltzmann

    def cooling():
        gaunt = 1 + 0.44 / (1 + 0.058 * np.log(kelvin / 10**5.4) ** 2)  # Draine 2011
        return 1.426e-27 * np.sqrt(kelvin) * n**2 * gaunt

    job(
        "emissivity, 1e7 cells",
        partial(brpack.emissivity, 30 * u.GHz, *gas),
        emissivity,
        rtol=0.3,
    )
    job(
        "cooling_rate, 1e7 cells",
        partial(brpack.cooling_rate, *gas),
        cooling,
        rtol=0.05,
    )


def measure_band():
    if not BAND.exists():
        print("band_average needs a Planck bandpass: see CONTRIBUTING.md")
        return
    ghz, response = np.loadtxt(BAND).T
    amplitude = RNG.lognormal(2, 1, 12 * 512**2)

    def by_hand():
        power = response * ghz**2 * np.gradient(ghz)
        shape = (30 / ghz) ** 2 * draine(ghz, 7000) / draine(30, 7000)
        return amplitude * np.average(shape, weights=power)

    sky = models.FreeFreeForeground(amplitude << u.uK)
    ours = partial(models.band_average, sky, ghz * u.GHz, response)
    job("band_average, Nside 512 / weight times map", ours, by_hand, target=3)


def measure_charges():
    kelvin = RNG.uniform(5e3, 2e4, 10**6) << u.K
    charges, mixed = np.array([1.0, 2, 8]), RNG.choice([1.0, 2, 8], 10**6)
    gaunt = partial(brpack.gaunt_factor, 1 * u.GHz)

    def select():
        result = np.empty(mixed.shape)
        for Z in charges:
            where = mixed == Z
            result[where] = gaunt(kelvin[where], Z)
        return result

    def stack():
        return np.array([gaunt(kelvin, Z) for Z in charges])

    for case, Z, loop in [
        ("mixed", mixed, select),
        ("on an axis", charges[:, None], stack),
    ]:
        job(
            f"three charges, {case} / a loop",
            partial(gaunt, kelvin, Z),
            loop,
            1.5,
            1e-9,
        )


def measure_x_rays():
    gas = 10 ** RNG.uniform(4, 8.5, 10**6) << u.K, RNG.lognormal(-7, 2, 10**6) << CM3
    total, band = partial(brpack.cooling_rate, *gas), (0.5 * u.keV, 2 * u.keV)
    compare("cooling_rate in a band / without", partial(total, band=band), total, 2)
    cluster = partial(
        models.ClusterBremsstrahlung(0.01, gas[0], 0.1).energy_flux, *band
    )
    compare("energy_flux of 1e6 clusters / cooling_rate", cluster, total, 2)


def measure_ions():
    kelvin, n_e = RNG.uniform(5e3, 3e4, 10**6) << u.K, RNG.lognormal(0, 2, 10**6) << CM3
    ions = {1: RNG.uniform(0.9, 1.1, 10**6), 2: RNG.uniform(0, 0.1, 10**6)}
    n_i = {Z: n_e * amount / (ions[1] + 2 * ions[2]) for Z, amount in ions.items()}
    emissivity = partial(brpack.emissivity, 1 * u.GHz, kelvin, n_e)
    job(
        "arrays in ions / a loop over the charges",
        partial(emissivity, ions=ions),
        lambda: emissivity(n_i[1], Z=1).value + emissivity(n_i[2], Z=2).value,
        1.0,
        1e-9,
    )


def measure_rays():
    shape, cell, nu = (128, 128, 500), 0.01 * u.pc, 1 * u.GHz
    gas = RNG.uniform(5e3, 2e4, shape) << u.K, RNG.lognormal(4, 1, shape) << CM3

    def by_hand():
        depth = brpack.absorption_coefficient(nu, *gas).value * cell.to_value(u.cm)
        in_front = np.cumsum(depth, axis=-1) - depth
        return np.sum(gas[0].value * -np.expm1(-depth) * np.exp(-in_front), axis=-1)

    ours = partial(brpack.ray_brightness_temperature, nu, *gas, thickness=cell)
    job("rays, 128 x 128 x 500 / a sum over alpha", ours, by_hand, target=1.0)
    report(
        "the same: peak memory / input",
        peak_memory(ours)[1] / (2 * gas[0].nbytes),
        0.1,
        "",
    )


def measure_recombination():
    spectrum = np.geomspace(1e9, 3e15, 10**6) << u.Hz, 1e4 * u.K, 100 * CM3
    kelvin, n_e = RNG.uniform(5e3, 2e4, 10**6), RNG.lognormal(4, 1, 10**6)
    image = 2 * u.um, kelvin << u.K, n_e << CM3
    for function in (brpack.free_bound_emissivity, brpack.two_photon_emissivity):
        for case, gas in [("spectrum", spectrum), ("map", image)]:
            ours, theirs = partial(function, *gas), partial(brpack.emissivity, *gas)
            compare(f"{function.__name__}, {case} / emissivity", ours, theirs, 50, 3)


MEASURES = [
    measure_skies,
    measure_cubes,
    measure_band,
    measure_charges,
    measure_x_rays,
    measure_ions,
    measure_rays,
    measure_recombination,
]

if __name__ == "__main__":
    print_header()
    for measure in MEASURES:
        if all(word in measure.__name__ for word in sys.argv[1:]):
            measure()
