"""Measure maps on two dask workers, set up as the manual says, against one core.

Run ``python tests/benchmarks/workers.py`` on an idle machine with two cores or more.
It takes about seven minutes.
"""

from harness import interleaved, print_header, report  # isort: skip

import sys
import warnings
from functools import partial
from pathlib import Path

import astropy.units as u
import dask
import dask.array as da
import numpy as np
from dask.distributed import Client

import brpack_astropy as brpack
from brpack_astropy.chunked import LazyQuantity, evaluate
from brpack_astropy.fitting import fit

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from search_problems import EM, OURS, search_problem

KEEP_MEMORY = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 10**9,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 10**9,
}
PIXELS, CHUNKS = 100_000, 8


def fit_of_a_map():
    (model, nu, *maps), _ = search_problem("power law x screen", OURS, 0.1, PIXELS)
    chunks = -1, PIXELS // CHUNKS
    lazy = [LazyQuantity(da.from_array(m.value, chunks), m.unit) for m in maps]
    return (partial(fit, model, nu, *each, progress=False) for each in (lazy, maps))


def sum_of_a_sky():
    rng, bands = da.random.default_rng(0), np.geomspace(1, 100, 9)[:, None] * u.GHz
    kelvin = LazyQuantity(rng.uniform(5e3, 2e4, 2**24, chunks=2**20), u.K)
    sky = evaluate(brpack.brightness_temperature, bands, kelvin, 100 * EM).array
    return sky.sum().compute, partial(sky.sum().compute, scheduler="synchronous")


def measure(setup, target):
    for job in (fit_of_a_map, sum_of_a_sky):
        ours, alone = interleaved(*job(), rounds=3)
        case = f"{job.__name__.replace('_', ' ')}, {setup} / one core"
        report(case, ours / alone, target, f"{ours:.2f} s, {alone:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_header()
    with dask.config.set(num_workers=2):
        measure("two threads", None)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        measure("dask's defaults", None)
    with (
        dask.config.set(KEEP_MEMORY),
        Client(n_workers=2, threads_per_worker=1, dashboard_address=None),
    ):
        measure("two workers", 0.67)
