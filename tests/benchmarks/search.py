"""Measure the search for the least minimum, against release 0.3.0 and against iminuit.

Run ``python tests/benchmarks/search.py`` in a git clone, which holds that release. It
takes about ten minutes; give a number of pixels other than 3000 to change that.
"""

from harness import compare, print_header, report  # isort: skip

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import astropy.units as u
import numpy as np
from fits import EM, GHZ_15, HELD, RNG, absorbed

from brpack_astropy import models
from brpack_astropy.fitting import fit

TESTS = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(TESTS))
from search_problems import OURS, PROBLEMS, USERS, search_problem

RELEASE = "3b3b2f2"


def seconds_and_misses(name, terms, noise, pixels):
    """A miss is a chi-squared over 0.5 above that of the true model."""
    fit(*search_problem(name, terms, noise, 1)[0])  # which loads the tables
    arguments, truth = search_problem(name, terms, noise, pixels)
    started = time.process_time()
    result = fit(*arguments, progress=False)
    return time.process_time() - started, np.mean(~(result.chi2 <= truth + 0.5))


def seconds_in_release(folder, *case):
    command = [sys.executable, __file__, "--case", *map(str, case)]
    environment = os.environ | {"PYTHONPATH": folder}
    return float(subprocess.check_output(command, env=environment, cwd=folder))


def measure_maps(pixels):
    archive = subprocess.check_output(
        ["git", "archive", RELEASE, "brpack_astropy"], cwd=TESTS.parent
    )
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for name in PROBLEMS:
            for noise in (0.1, 0.01):
                theirs = seconds_in_release(folder, name, noise, pixels)
                ours, misses = seconds_and_misses(name, OURS, noise, pixels)
                ratios.append(ours / theirs)
                each = f"{ours / pixels * 1e6:.0f} us, {theirs / pixels * 1e6:.0f} us"
                report(f"{name}, {noise:.0%} / 0.3.0", ratios[-1], 1 / 3, each)
                report("the same: percent of misses", 100 * misses, 0.5, "")
                ours, misses = seconds_and_misses(name, USERS, noise, pixels)
                each = f"{ours / pixels * 1e6:.0f} us"
                report("the same, as a user's models", 100 * misses, 0.5, each)
    report("geometric mean / 0.3.0", np.exp(np.log(ratios).mean()), 0.2, "")


def measure_spectrum():
    from iminuit import Minuit

    error = 0.03 * absorbed(2, -0.7, 1e5)
    flux = absorbed(2, -0.7, 1e5) + error * RNG.normal(size=15)
    start = models.Synchrotron(1 * u.Jy) * models.FreeFreeScreen(3e4 * EM, fixed=HELD)
    ours = partial(fit, start, GHZ_15 * u.GHz, flux * u.Jy, error * u.Jy)

    def chi2(amplitude, index, column):
        return np.sum(((absorbed(amplitude, index, column) - flux) / error) ** 2)

    def theirs():
        return Minuit(chi2, 1, -0.8, 3e4).migrad().hesse()

    assert abs(ours().chi2 - theirs().fval) < 0.1
    compare("one spectrum / iminuit's migrad and hesse", ours, theirs, 3, rounds=61)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--case"]:
        name, noise, pixels = sys.argv[2:]
        print(seconds_and_misses(name, OURS, float(noise), int(pixels))[0])
    else:
        print_header()
        measure_spectrum()
        if pixels := int(sys.argv[1]) if sys.argv[1:] else 3000:
            measure_maps(pixels)
