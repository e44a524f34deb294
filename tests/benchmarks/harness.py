"""Timing against a baseline in the same run. Import it first: it limits threads."""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import atexit
import platform
import timeit
import tracemalloc

import astropy
import numpy as np

VERDICTS: list[tuple[str, bool]] = []


def interleaved(*calls, rounds=15):
    """Return the median time of each call, taking turns so that drift is shared."""
    timers = [timeit.Timer(call) for call in calls]
    repeats = [max(1, int(0.005 / min(timer.repeat(3, 1)))) for timer in timers]
    times = [
        [timer.timeit(n) / n for timer, n in zip(timers, repeats, strict=True)]
        for _ in range(rounds)
    ]
    return np.median(times, axis=0)


def report(case: str, value: float, target: float | None, detail: str) -> None:
    """Print a figure beside its target, which is the most that it should be."""
    if target is None:
        goal, verdict = "none", ""
    else:
        is_met = bool(value <= target)
        goal, verdict = f"{target:.3g}", "met" if is_met else "MISSED"
        VERDICTS.append((f"{case}: {value:.3g}, for a target of {goal}", is_met))
    print(f"{case:52} {value:8.3g} {goal:>6}  {verdict:6}  {detail}", flush=True)


def print_misses() -> None:
    misses = [line for line, is_met in VERDICTS if not is_met]
    print(f"\nTargets met: {len(VERDICTS) - len(misses)} of {len(VERDICTS)}.")
    for line in misses:
        print(f"MISSED  {line}")


def compare(case, call, baseline, target, rounds=15):
    ours, theirs = interleaved(call, baseline, rounds=rounds)
    report(case, ours / theirs, target, f"{ours * 1e3:.4g} ms, {theirs * 1e3:.4g} ms")


def peak_memory(call):
    """Return a call's result, and the most bytes that it held at once."""
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak


def has_avx512():
    features = getattr(np, "_core", None) or np.core
    return features._multiarray_umath.__cpu_features__[
        "AVX512_SKX"
    ] and not os.environ.get("NPY_DISABLE_CPU_FEATURES")


def print_header():
    """Print the machine and the columns now, and the misses when the run ends."""
    atexit.register(print_misses)
    print(
        f"{platform.machine()}{' with AVX-512' * has_avx512()}, "
        f"Python {platform.python_version()}, numpy {np.__version__}, "
        f"astropy {astropy.__version__}"
    )
    print("A case 'a / b' is the time of a over that of b, unless it says otherwise.")
    print("A target is met if the value is no larger. The times of a and b follow.")
    print(f"{'case':52} {'value':>8} {'target':>6}")
