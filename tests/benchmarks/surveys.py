"""Measure fits of catalogues and of shared parameters, against the same by hand.

Run ``python tests/benchmarks/surveys.py``. Add ``--scale`` for maps up to Nside 512,
and ``--coverage`` for how often the errors of a faint map cover the truth.
"""

from harness import compare, peak_memory, print_header, report  # isort: skip

import os
import sys
import timeit
import warnings
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table
from fits import BANDS, ERROR, HELD, RNG, depth, sky
from scipy.optimize import least_squares

from brpack_astropy import models
from brpack_astropy.fitting import FitWarning, fit

SHARED = Path(
    os.environ.get("BRPACK_EXTERNAL_DATA", Path(__file__).parents[3] / "shared")
)
INDICES = ["index_0", "beta_2"]


def measure_catalogue():
    if not (SHARED / "observed/pulsars.csv").exists():
        print("the pulsars are not ours to distribute: see CONTRIBUTING.md")
        return
    rows = Table.read(
        SHARED / "observed/pulsars.csv", units=[None, "MHz", "mJy", "mJy"]
    )
    sources = [
        [np.array(own[name]) for name in ("nu", "S", "e")]
        for own in rows.group_by("psr").groups
    ]

    def by_hand():
        for mhz, flux, error in sources:
            ghz, per_column = mhz / 1e3, depth(mhz / 1e3, 5000, 1)

            def pulls(p, ghz=ghz, per_column=per_column, flux=flux, error=error):
                return (p[0] * ghz ** p[1] * np.exp(-p[2] * per_column) - flux) / error

            bounds = [-np.inf, -5, 0], [np.inf, 2, np.inf]
            least_squares(pulls, [1, -1.6, 1e3], bounds=bounds, x_scale="jac")

    screen = models.FreeFreeScreen(temperature=5000 * u.K, fixed=HELD)
    model = models.Synchrotron(1 * u.mJy, -1.6, bounds={"index": (-5, 2)}) * screen
    ours = partial(
        fit, model, rows["nu"], rows["S"], rows["e"], by=rows["psr"], progress=False
    )
    compare("940 pulsars / a loop of least_squares", ours, by_hand, 1, rounds=3)

    def both(**options):
        data = rows["nu"], rows["S"], rows["e"]
        options |= {"by": rows["psr"], "progress": False}
        return [fit(each, *data, **options).aic for each in (model.left, model)]

    scattered = partial(both, intrinsic_scatter=True)
    compare(
        "the same, two models: with scatter / without", scattered, both, 3, rounds=3
    )
    for name, call in [("without", both), ("with", scattered)]:
        gain = np.subtract(*call())
        detail = f"{np.sum(gain > 10)} by more than 10"
        report(
            f"turnovers that lower AIC, {name} scatter", np.sum(gain > 0), None, detail
        )

    def memory(longest):
        labels = np.append(np.arange(20_000) // 5, np.full(longest, -1))
        nu = RNG.uniform(1, 10, labels.size) * u.GHz
        law = models.Synchrotron(1 * u.Jy)
        return peak_memory(partial(fit, law, nu, law(nu), 0.1 * u.Jy, by=labels))[1]

    report("memory with one long source / without", memory(20_000) / memory(5), 2, "")


def problem(pixels, noise=1.0):
    amplitudes = RNG.lognormal(np.log([[50], [30], [200]]), 0.7, (3, pixels))
    error = noise * ERROR[:, None] * RNG.uniform(0.5, 2, (9, pixels))
    data = sky(amplitudes)(BANDS[:, None]) + error * RNG.normal(size=error.shape)
    start = sky([10, 10, 10], beta=1.5)
    start.index_0 = -1.0
    start.index_0.fixed = start.beta_2.fixed = False
    return amplitudes, start, data, error


def measure_shared():
    _, start, data, error = problem(12 * 64**2)
    ghz, weights = BANDS.value, 1 / error.value
    synchrotron, free_free, dust = (term(BANDS).value / 10 for term in start)

    def pulls(indices):
        design = np.transpose(
            [
                synchrotron * (ghz / 30) ** (indices[0] + 1),
                free_free,
                dust * (ghz / 353) ** (indices[1] - 1.5),
            ]
        )
        curvature = np.einsum(
            "ni,nj,np->pij", design, design, weights**2, optimize=True
        )
        projected = (weights**2 * data.value).T @ design
        amplitudes = np.linalg.solve(curvature, projected[..., None])[..., 0]
        return ((design @ amplitudes.T - data.value) * weights).ravel()

    by_hand = partial(least_squares, pulls, [-1.0, 1.5])
    ours = partial(fit, start, BANDS, data, error, shared=INDICES, progress=False)
    result, peak = peak_memory(ours)
    assert np.allclose([result.values[n][0] for n in INDICES], by_hand().x, rtol=1e-6)
    compare("Nside 64, two shared indices / by hand", ours, by_hand, 1, rounds=5)
    output = result.covariance.nbytes + result.to_table().as_array().nbytes
    report(
        "the same: peak memory / input and output",
        peak / (2 * data.nbytes + output),
        2,
        "",
    )


def measure_scale():
    for nside in (64, 128, 256, 512):
        _, start, data, error = problem(12 * nside**2)
        ours = partial(fit, start, BANDS, data, error, shared=INDICES, progress=False)
        seconds = timeit.timeit(ours, number=1)
        each = seconds / data.shape[1] * 1e6
        report(f"Nside {nside}, shared, us a pixel", each, None, f"{seconds:.1f} s")


def measure_coverage(skies=400):
    """Print the share of 1-sigma errors that cover the truth. Each sky is a region."""
    print("The share of 1-sigma errors that cover the truth should be near 68%.")
    print("pixels, synchrotron's signal to noise in each: index_0, beta_2, amplitude_0")
    for pixels in (30, 1000):
        for noise in (0.1, 0.3, 1, 3, 10):
            amplitudes, start, data, error = problem(skies * pixels, noise)
            shared = dict.fromkeys(INDICES, np.arange(skies * pixels) // pixels)
            result = fit(
                start, BANDS, data, error, shared=shared, starts=1, progress=False
            )
            truths = {
                "index_0": -1.1,
                "beta_2": 1.6,
                "amplitude_0": amplitudes[0] * u.uK,
            }
            shares = (
                np.mean(np.abs(result.values[name] - truth) < result.errors[name])
                for name, truth in truths.items()
            )
            held = fit(sky([10, 10, 10]), BANDS, data, error).errors["amplitude_0"]
            ratio = np.median(amplitudes[0] / held.value)
            print(
                f"{pixels}, {ratio:.1f}:",
                *(f"{share:.0%}" for share in shares),
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", FitWarning)
    print_header()
    measure_catalogue()
    measure_shared()
    if "--scale" in sys.argv:
        measure_scale()
    if "--coverage" in sys.argv:
        measure_coverage()
