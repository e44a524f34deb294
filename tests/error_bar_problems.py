"""Random spectra with published kinds of error bars, and their fits by iminuit.

``python tests/error_bar_problems.py COUNT`` prints where ours differ.
"""

import sys
import warnings

import astropy.units as u
import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from brpack_astropy.fitting import Dataset, fit
from brpack_astropy.models import Synchrotron

SCATTER = "intrinsic_scatter"
# In errors; as a share of an interval's length; and in AIC.
TARGETS = 0.02, 0.02, 0.01


def cost(
    p, data, lower, upper, f=0.0, above=False, below=False, *, is_mag=False, offset=0.0
):
    """Return -2 ln L. The source is ``above`` or ``below`` the points so marked."""
    added = f * (2.5 / np.log(10) if is_mag else p - offset)
    minus, plus = np.hypot(lower, added), np.hypot(upper, added)
    z = (p - data) / np.where(p > data, plus, minus)
    shares = z**2 + 2 * np.log((minus + plus) / (lower + upper))
    shares = np.where(above, -2 * log_ndtr((p - data) / minus), shares)
    return np.where(below, -2 * log_ndtr((data - p) / plus), shares).sum(axis=0)


def problem(seed):
    """Return our fit, -2 ln L as a function of its free values, and their truth."""
    rng = np.random.default_rng(seed)
    count = round(6 * 100 ** rng.random())
    is_unequal, has_limits, has_scatter, is_mag, has_prior, has_gain, knows_f = (
        rng.random(7) < [0.5, 0.5, 0.75, 0.25, 0.3, 0.3, 0.25]
    ).tolist()
    ghz = np.geomspace(0.1, 10, count)
    truth = {"amplitude": 10 ** rng.uniform(-3, 3), "index": rng.uniform(-2, 1)}
    f = rng.uniform(0, 0.35) * has_scatter
    flux = truth["amplitude"] * ghz ** truth["index"]
    exact = 8.9 - 2.5 * np.log10(flux) if is_mag else flux
    size = 1.0 if is_mag else flux
    lower = size * 0.02 * 10 ** rng.random(count)
    upper = lower * 2 ** (is_unequal * rng.uniform(-1, 1, count))
    data = exact + np.hypot(lower, f * size) * rng.normal(size=count)
    kinds = rng.permutation(count) % 6 if has_limits else np.full(count, 2)
    is_fainter, is_brighter = kinds == 0, kinds == 1
    below, above = (is_brighter, is_fainter) if is_mag else (is_fainter, is_brighter)
    is_second = has_gain & (np.arange(count) % 2 == 1)
    priors = {"index": (truth["index"] + 0.05, 0.1)} if has_prior else {}
    if has_gain:
        truth["gain_b"] = 1.0
    if has_scatter:
        truth[SCATTER] = f + 0.02
        priors |= {SCATTER: (0.15, 0.1)} if knows_f else {}

    def statistic(*values):
        at = dict(zip(truth, values, strict=True))
        gain = at.get("gain_b", 1.0)
        p = at["amplitude"] * ghz ** at["index"] * np.where(is_second, gain, 1.0)
        p = 8.9 - 2.5 * np.log10(p) if is_mag else p
        own = cost(
            p, data, lower, upper, at.get(SCATTER, 0), above, below, is_mag=is_mag
        )
        own += sum(((at[k] - mean) / width) ** 2 for k, (mean, width) in priors.items())
        return own + ((gain - 1) / 0.1) ** 2

    def dataset(own, **options):
        unit, step = (u.ABmag, u.mag) if is_mag else (u.Jy, u.Jy)
        if is_unequal:
            options.update(lower_error=lower[own] * step, upper_error=upper[own] * step)
        else:
            options.update(error=lower[own] * step)
        if has_limits:
            options.update(upper_limits=is_fainter[own], lower_limits=is_brighter[own])
        return Dataset(ghz[own] * u.GHz, data[own] * unit, **options)

    datasets = [dataset(~is_second)]
    if has_gain:
        datasets.append(dataset(is_second, gain=0.1, name="b"))
    model = Synchrotron(1 * u.Jy)
    result = fit(model, datasets, priors=priors, intrinsic_scatter=has_scatter)
    return result, statistic, truth


def problem_with_offsets(seed):
    """Return what `problem` does, for a scatter and up to three zero levels."""
    rng = np.random.default_rng(seed)
    amplitude, f = 10 ** rng.uniform(-3, 3), rng.uniform(0.03, 0.25)
    truth = {"amplitude": amplitude, "index": rng.uniform(-2, -0.7)}
    datasets, parts = [], []
    for name in "abc"[: rng.integers(1, 4)]:
        count = round(12 * 8 ** rng.random())
        is_unequal, has_limits, is_mag, has_gain, is_free = (
            rng.random(5) < [0.5, 0.4, 0.2, 0.4, 0.4]
        ).tolist()
        ghz = np.geomspace(0.1, 10, count)
        flux = amplitude * ghz ** truth["index"]
        unit, step, size = (u.ABmag, u.mag, 1.0) if is_mag else (u.Jy, u.Jy, flux)
        level = 0.1 if is_mag else amplitude * 10 ** rng.uniform(-2, 2)
        width = np.inf if is_free and not is_mag else level
        options = {"name": name, "offset": width * step}
        if has_gain:
            options["gain"], truth[f"gain_{name}"] = 0.1, 1.0
        truth[f"offset_{name}"] = offset = level * rng.normal()
        lower = size * 0.02 * 5 ** rng.random(count)
        upper = lower * 2 ** (is_unequal * rng.uniform(-1, 1, count))
        data = offset + (8.9 - 2.5 * np.log10(flux) if is_mag else flux)
        data += np.hypot(lower, f * size) * rng.normal(size=count)
        kinds = rng.permutation(count) % 8 if has_limits else np.full(count, 2)
        below, above = kinds == int(is_mag), kinds == 1 - int(is_mag)
        if is_unequal:
            options.update(lower_error=lower * step, upper_error=upper * step)
        else:
            options.update(error=lower * step)
        if has_limits:
            options.update(upper_limits=kinds == 0, lower_limits=kinds == 1)
        datasets.append(Dataset(ghz * u.GHz, data * unit, **options))
        parts.append((name, ghz, (data, lower, upper), (above, below), is_mag, width))
    truth[SCATTER] = f

    def statistic(*values):
        at, total = dict(zip(truth, values, strict=True)), 0.0
        for name, ghz, bars, limits, is_mag, width in parts:
            gain, offset = at.get(f"gain_{name}", 1.0), at[f"offset_{name}"]
            p = gain * at["amplitude"] * ghz ** at["index"]
            p = offset + (8.9 - 2.5 * np.log10(p) if is_mag else p)
            total += cost(p, *bars, at[SCATTER], *limits, is_mag=is_mag, offset=offset)
            total += ((gain - 1) / 0.1) ** 2 + (offset / width) ** 2
        return total

    return (
        fit(Synchrotron(1 * u.Jy), datasets, intrinsic_scatter=True),
        statistic,
        truth,
    )


def _greatest_scatter(statistic, minuit):
    """Return where the profile of the last parameter has risen by one."""
    *others, best = minuit.values

    def rise(f):
        held = type(minuit)(statistic, *others, f, name=minuit.parameters)
        held.fixed[SCATTER], held.tol = True, minuit.tol
        return held.migrad().fval - minuit.fval - 1

    return brentq(rise, best, 1.0, rtol=1e-5)


def differences(seed, problem=problem):
    """Return the largest differences from iminuit, in the order of `TARGETS`."""
    from iminuit import Minuit

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result, statistic, truth = problem(seed)
        assert result.converged
        minuit = Minuit(statistic, *truth.values(), name=list(truth))
        minuit.tol, minuit.strategy = 1e-4, 2
        if SCATTER in truth:
            minuit.limits[SCATTER] = 0, None
        minuit.migrad().minos()
        values, intervals = [], []
        for name in truth:
            best, own = minuit.values[name], minuit.merrors[name]
            value, error = (
                u.Quantity(x[name]).value for x in (result.values, result.errors)
            )
            ends = np.array([u.Quantity(end).value for end in result.interval(name)])
            expected = np.array([own.lower, own.upper])
            if name == SCATTER and not own.upper_valid:  # MINOS may fail from a bound
                expected[1] = _greatest_scatter(statistic, minuit) - best
            values.append(abs(value - best) / error)
            intervals.append(
                np.abs(ends - best - expected).max() / np.ptp(expected) * 2
            )
    aic = abs(result.aic - minuit.fval - 2 * len(truth))
    return np.array([np.max(values), np.max(intervals), aic])


if __name__ == "__main__":
    for kind in (problem, problem_with_offsets):
        found = np.array([differences(seed, kind) for seed in range(int(sys.argv[1]))])
        for seed in np.flatnonzero(~(found <= TARGETS).all(axis=1)):
            print(f"seed {seed}: {found[seed]}")
        print(f"{kind.__name__}: at most {found.max(axis=0)}, for targets of {TARGETS}")
