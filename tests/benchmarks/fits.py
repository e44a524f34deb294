"""Measure `Likelihood` against NumPy by hand, and fits of maps against astropy's.

Run ``python tests/benchmarks/fits.py``. Add ``--scale`` for maps up to Nside 512.
"""

from harness import compare, interleaved, peak_memory, print_header, report  # isort: skip

import sys
import timeit
import warnings
from functools import partial

import astropy.units as u
import numpy as np
from astropy.modeling.fitting import TRFLSQFitter, parallel_fit_dask
from astropy.modeling.models import PowerLaw1D
from jobs import EM, GHZ, draine
from scipy.optimize import least_squares

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, Likelihood, fit

RNG = np.random.default_rng(0)
BANDS, ERROR = GHZ[:, 0] * u.GHz, np.linspace(1, 0.2, 9) * u.uK
SAMPLE = 300  # pixels that astropy fits; its time is scaled up from them


GHZ_15 = np.geomspace(0.1, 10, 15)
HELD = {"temperature": True}


def depth(ghz, kelvin, column):
    return 0.05468 * kelvin**-1.5 * ghz**-2 * draine(ghz, kelvin) * column


def absorbed(amplitude, index, column):
    return amplitude * GHZ_15**index * np.exp(-depth(GHZ_15, 1e4, column))


def with_a_nebula(amplitude, alpha, in_front, column, kelvin, area):
    opacity = -np.expm1(-depth(GHZ_15, kelvin, column))
    nebula = 7.2214e-7 * GHZ_15**2 * kelvin * area * opacity
    return absorbed(amplitude, -alpha, in_front) + nebula


def compare_likelihoods(case, model, formula):
    flux = model(GHZ_15 * u.GHz).value
    error = 0.02 * flux

    def by_hand(values):
        return -0.5 * np.sum(((formula(*values) - flux) / error) ** 2)

    def one_by_one(function):
        return lambda: [function(each) for each in trials]

    likelihood = Likelihood(model, GHZ_15 * u.GHz, flux * u.Jy, error * u.Jy)
    assert by_hand(likelihood.start) > -1
    # Every free value changes between calls, as in a sampler.
    trials = likelihood.start * RNG.normal(1, 0.01, (64, len(likelihood.names)))
    baseline = one_by_one(by_hand)
    compare(f"Likelihood, {case} / by hand", one_by_one(likelihood), baseline, 4)
    compare("the same, 64 walkers at once", lambda: likelihood(trials), baseline, 0.25)


def measure_likelihood():
    screen = models.FreeFreeScreen(1e5 * EM, fixed=HELD)
    compare_likelihoods("3 values", models.Synchrotron(2 * u.Jy) * screen, absorbed)
    law = PowerLaw1D(2 * u.Jy, 1 * u.GHz, 0.7, fixed={"x_0": True})
    model = law * screen + models.FreeFreeSource(4e7 * EM)
    compare_likelihoods("6 values", model, with_a_nebula)


def measure_spectrum():
    error = 0.03 * absorbed(2, -0.7, 1e5)
    flux = absorbed(2, -0.7, 1e5) + error * RNG.normal(size=15)
    start = models.Synchrotron(1 * u.Jy) * models.FreeFreeScreen(3e4 * EM, fixed=HELD)
    ours = partial(fit, start, GHZ_15 * u.GHz, flux * u.Jy, error * u.Jy)
    theirs = partial(
        least_squares,
        lambda values: (absorbed(*values) - flux) / error,
        [1, -0.8, 3e4],
        x_scale="jac",
    )
    assert abs(ours().chi2 - 2 * theirs().cost) < 0.1
    compare("one spectrum / one least_squares", ours, theirs, 10)


def sky(amplitudes, beta=1.6, kelvin=20.0, *, is_dust_free=False):
    synchrotron, free_free, dust = (each * u.uK for each in amplitudes)
    held = not is_dust_free
    return (
        models.Synchrotron(synchrotron, -1.1, 30 * u.GHz, fixed={"index": True})
        + models.FreeFreeForeground(free_free, fixed={"temperature": True})
        + models.ThermalDust(
            dust, beta, kelvin * u.K, fixed={"beta": held, "temperature": held}
        )
    )


def problem(nside, is_dust_free):
    size = 12 * nside**2
    amplitudes = RNG.lognormal(np.log([[50], [30], [200]]), 0.7, (3, size))
    dust = (RNG.normal(1.6, 0.1, size), RNG.normal(20, 2, size)) * is_dust_free
    data = sky(amplitudes, *dust)(BANDS[:, None])
    data += ERROR[:, None] * RNG.normal(size=data.shape)
    return sky([10, 10, 10], is_dust_free=is_dust_free), data


def by_astropy(start, data):
    weights = np.ones(data.shape) / ERROR.value[:, None]
    return parallel_fit_dask(
        model=start,
        fitter=TRFLSQFitter(),
        data=data,
        weights=weights,
        world=(BANDS,),
        fitting_axes=0,
        scheduler="synchronous",
    )


def measure_maps():
    for case, is_dust_free, factor in [
        ("amplitudes", False, 1000),
        ("dust free", True, 100),
    ]:
        start, data = problem(64, is_dust_free)
        ours = partial(fit, start, BANDS, data, ERROR, progress=False)
        (seconds,) = interleaved(ours, rounds=3)
        by_astropy(start, data[:, :2])
        theirs = timeit.timeit(partial(by_astropy, start, data[:, :SAMPLE]), number=1)
        theirs *= data.shape[1] / SAMPLE
        detail = f"{seconds:.2f} s, {theirs:.0f} s: {theirs / seconds:.0f} times faster"
        report(
            f"Nside 64, {case} / parallel_fit_dask",
            seconds / theirs,
            1 / factor,
            detail,
        )
        result, peak = peak_memory(ours)
        assert result.converged.all()
        assert abs(np.mean(result.chi2 / result.dof) - 1) < 0.02
        output = result.covariance.nbytes + result.to_table().as_array().nbytes
        report(
            "the same: peak memory / input and output",
            peak / (data.nbytes + output),
            2,
            "",
        )


def measure_error_map():
    start, data = problem(64, is_dust_free=False)
    error = ERROR[:, None] * RNG.uniform(0.5, 2, data.shape)
    design = np.transpose([term(BANDS).value for term in start])

    def normal_equations():
        weights = error.value**-2
        curvature = np.einsum("ni,nj,np->pij", design, design, weights, optimize=True)
        covariance = np.linalg.inv(curvature)
        best = np.einsum("pij,jp->ip", covariance, design.T @ (weights * data.value))
        return np.sum(weights * (data.value - design @ best) ** 2, axis=0)

    ours = partial(fit, start, BANDS, data, error)
    assert np.allclose(ours().chi2, normal_equations())
    compare("a map of errors / normal equations", ours, normal_equations, 3)


def measure_bands():
    bands = [(np.linspace(0.85, 1.15, 200) * nu, np.hanning(202)[1:-1]) for nu in BANDS]
    for case, is_dust_free, target in [("fixed", False, 3), ("free", True, 10)]:
        start, data = problem(32, is_dust_free)
        plain = partial(fit, start, BANDS, data, ERROR, progress=False)
        banded = partial(plain, bandpass=bands)
        compare(f"bands, shapes {case} / none", banded, plain, target, rounds=5)


def measure_covariance():
    nu = np.geomspace(1, 10, 200) * u.GHz
    lag = np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    covariance = 0.01 * 0.5**lag * u.Jy**2
    data = models.Synchrotron(RNG.uniform(1, 3, 3000) * u.Jy)(nu[:, None])
    data += 0.1 * u.Jy * RNG.normal(size=data.shape)
    data[RNG.integers(200, size=30), RNG.integers(3000, size=30)] = np.nan
    for case, is_fixed in [("fixed", True), ("free", False)]:
        start = models.Synchrotron(1 * u.Jy, fixed={"index": is_fixed})
        plain = partial(fit, start, nu, data, 0.1 * u.Jy, progress=False)
        correlated = partial(plain, covariance=covariance)
        compare(f"a covariance, index {case} / none", correlated, plain, 5, rounds=5)


def measure_scale():
    for is_dust_free in (False, True):
        for nside in (64, 128, 256, 512):
            start, data = problem(nside, is_dust_free)
            ours = partial(fit, start, BANDS, data, ERROR, progress=False)
            seconds = timeit.timeit(ours, number=1)
            each = seconds / data.shape[1] * 1e6
            case = "dust free" if is_dust_free else "amplitudes"
            report(f"Nside {nside}, {case}, us a pixel", each, None, f"{seconds:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    print_header()
    measure_likelihood()
    measure_spectrum()
    measure_error_map()
    measure_bands()
    measure_covariance()
    measure_maps()
    if "--scale" in sys.argv:
        measure_scale()
