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

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, Likelihood, fit

RNG = np.random.default_rng(0)
BANDS, ERROR = GHZ[:, 0] * u.GHz, np.linspace(1, 0.2, 9) * u.uK
SAMPLE = 300  # pixels that astropy fits; its time is scaled up from them


def measure_likelihood():
    ghz = np.geomspace(0.1, 50, 20)
    law = PowerLaw1D(2 * u.Jy, 1 * u.GHz, 0.7, fixed={"x_0": True})
    screen = models.FreeFreeScreen(1e5 * EM, fixed={"temperature": True})
    model = law * screen + models.FreeFreeSource(4e7 * EM)
    flux = model(ghz * u.GHz).value
    error = 0.02 * flux

    def depth(kelvin, column):
        return 0.05468 * kelvin**-1.5 * ghz**-2 * draine(ghz, kelvin) * column

    def by_hand(values):
        amplitude, alpha, in_front, column, kelvin, area = values
        absorbed = amplitude * ghz**-alpha * np.exp(-depth(1e4, in_front))
        nebula = 7.2214e-7 * ghz**2 * kelvin * area * -np.expm1(-depth(kelvin, column))
        return -0.5 * np.sum(((absorbed + nebula - flux) / error) ** 2)

    likelihood = Likelihood(model, ghz * u.GHz, flux * u.Jy, error * u.Jy)
    assert by_hand(likelihood.start) > -1
    # Every call gets new values, as in a sampler.
    trials = likelihood.start * RNG.normal(1, 0.01, (64, 6))
    calls = (
        partial(lambda f: [f(each) for each in trials], f)
        for f in (likelihood, by_hand)
    )
    one_by_one, baseline = calls
    compare("Likelihood, 64 single calls / by hand", one_by_one, baseline, 5)
    compare(
        "Likelihood, 64 walkers at once / by hand",
        partial(likelihood, trials),
        baseline,
        0.25,
    )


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


def measure_scale():
    for is_dust_free in (False, True):
        for nside in (64, 128, 256, 512):
            start, data = problem(nside, is_dust_free)
            ours = partial(fit, start, BANDS, data, ERROR, progress=False)
            seconds = timeit.timeit(ours, number=1)
            each = seconds / data.shape[1] * 1e6
            print(
                f"Nside {nside}, {is_dust_free=}: {seconds:.1f} s, {each:.1f} us each"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    print_header()
    measure_likelihood()
    measure_maps()
    if "--scale" in sys.argv:
        measure_scale()
