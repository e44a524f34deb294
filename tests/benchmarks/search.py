"""Measure the search for the least minimum, against release 0.3.0.

Run ``python tests/benchmarks/search.py`` in a git clone, which holds that release. It
takes about ten minutes; give a number of pixels other than 3000 to change that.
"""

from harness import print_header, report  # isort: skip

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--case"]:
        name, noise, pixels = sys.argv[2:]
        print(seconds_and_misses(name, OURS, float(noise), int(pixels))[0])
    else:
        print_header()
        measure_maps(int(sys.argv[1]) if sys.argv[1:] else 3000)
