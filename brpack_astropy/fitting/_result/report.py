"""Telling the user what is wrong with a fit."""

from collections.abc import Callable, Iterator

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.arguments import CheckedArray
from ..._core.arrays import Array
from ..._thermal import validity
from ...models._base.plasma import LOWEST_FITTED, PlasmaModel, SourceModel
from ...models._base.spectral import SpectralModel
from ...models._compounds import leaves
from ...models._parameters.bounds import bounds_in_domain
from .._data.catalogue import Catalogue
from .._data.pixels import Pixels
from .._data.warning import warn
from .._errors.outcome import Outcome
from .._objective.names import aliases, distinct_names
from .._objective.problem import Job, Problem

_SOURCES_NAMED = 5


def check_spectrum(
    problem: Problem, block: Pixels, outcome: Outcome, *, is_shared: bool = False
) -> None:
    """Raise an error that says why, if a batch of one spectrum has no fit."""
    if not np.isnan(outcome.chi2):
        return
    objective, _ = problem.objective(block, strict=True)
    points = int(np.sum(objective.statistic.used))
    if points == 0:
        raise ValueError("there is no usable point: all are masked or NaN")
    if outcome.dof < 0:
        raise ValueError(
            f"{points} usable points cannot fix {points - outcome.dof:.0f} free "
            "parameters: fix some, or give them priors"
        )
    blank = (
        "its label or prior for a shared parameter is blank, or " if is_shared else ""
    )
    raise ValueError(
        f"{blank}the model is not finite at the start, nor anywhere near it"
    )


def report(
    job: Job,
    outcome: Outcome,
    model: Model,
    names: Callable[[], list[str]],
    *,
    is_shared: bool,
) -> None:
    """Warn of each kind of fault. A catalogue gets one warning for them all."""
    _warn_of_physics(model, job, outcome)
    faults = [
        *_missing(job, outcome, is_shared=is_shared),
        *_faults(job, outcome, names),
        *_stray_ties(model),
    ]
    for fault in [" ".join(faults)] if faults and job.labels else faults:
        warn(fault)


def _faults(
    job: Job, outcome: Outcome, names: Callable[[], list[str]]
) -> Iterator[str]:
    """Yield a sentence for each kind of fault, which names its parameters."""

    def named(flags: Array) -> list[str]:
        return [name for name, row in zip(names(), flags, strict=True) if row.any()]

    is_missing = np.isnan(outcome.chi2)
    # A model that refuses the way ahead stops a descent, or leaves it no slope.
    refused = _refusal(job)
    if (flags := ~outcome.converged & ~is_missing & ~outcome.is_far_from_data).any():
        remedy = ", or fix a parameter" if len(names()) > 1 else ""
        yield (
            f"The fit of {', '.join(names())} has not converged{_where(job, flags)}. "
            f"Try another start{remedy}.{refused}"
        )
    if (flags := outcome.is_far_from_data).any():
        yield (
            f"The fit of {', '.join(names())} lies far from the data"
            f"{_where(job, flags)}, and blames the difference on their covariance. The "
            "model fits poorly, or the errors of single points are too small."
        )
    if (flags := outcome.on_bound).any():
        bounded = named(flags)
        yield (
            f"The fit ends on a bound of {', '.join(bounded)}"
            f"{_where(job, flags.any(axis=0))}, where errors are only a guide: quote "
            f"limits, such as result.interval({bounded[0]!r})."
        )
    if (flags := outcome.has_secondary_minimum).any():
        yield (
            f"The start leads to another minimum{_where(job, flags)}, far from this "
            "one and nearly as low, so the data cannot choose. To keep that one, pass "
            "starts=1; to rule either out, set bounds."
            + _advise_least_of_zero(named(flags & _is_negative_amplitude(job, outcome)))
        )
    if (flags := outcome.is_degenerate).any():
        free = named(flags)
        which = "it" if len(free) == 1 else "one or more of them"
        yield (
            f"The data cannot separate or determine {', '.join(free)}"
            f"{_where(job, flags.any(axis=0))}. Fix {which}, or use priors."
            + _advise_least_of_zero(named(flags & _is_negative_amplitude(job, outcome)))
            + refused
        )


def _refusal(job: Job) -> str:
    error = job.problem.parameters.refusal
    return "" if error is None else f" At some trial values the model raised {error!r}."


def _is_negative_amplitude(job: Job, outcome: Outcome) -> Array:
    """Say where a free amplitude is negative, or within its error of being so."""
    parameters = job.problem.parameters
    amplitudes = [
        index
        for leaf in leaves(parameters.model)
        for name, index in zip(
            leaf.param_names, parameters.indices_of(leaf), strict=True
        )
        if name == "amplitude" and parameters.low[index] < 0
    ]
    flags = outcome.values < np.sqrt(np.einsum("kk...->k...", outcome.covariance))
    flags[~np.isin(parameters.free, amplitudes)] = False
    return flags


def _advise_least_of_zero(names: list[str]) -> str:
    if not names:
        return ""
    return f" If {' or '.join(names)} cannot be negative, give it a min of zero."


def _where(job: Job, flags: Array) -> str:
    if job.labels is None:
        return f" in {flags.sum()} of {flags.size} pixels" if flags.ndim else ""
    named = [*map(str, job.labels.values[flags][:_SOURCES_NAMED])]
    if flags.sum() > _SOURCES_NAMED:
        named.append("...")
    return f" in {flags.sum()} of {flags.size} sources ({', '.join(named)})"


def _missing(job: Job, outcome: Outcome, *, is_shared: bool) -> Iterator[str]:
    """Say where and why there is no fit: for a few sources, as their own fits would."""
    problem, layout, labels = job.problem, job.layout, job.labels
    is_missing = np.isnan(outcome.chi2)
    if not is_missing.any():
        return
    reasons = []
    if labels is not None and isinstance(layout, Catalogue):
        for member in np.flatnonzero(is_missing)[:_SOURCES_NAMED]:
            of_source = Outcome(*(each[..., member] for each in outcome))
            block = layout.block(np.array([member]))
            try:
                check_spectrum(problem, block, of_source, is_shared=is_shared)
            except ValueError as error:
                reasons.append(f"{labels.values[member]}: {str(error).rstrip('.')}.")
    else:
        reasons.append("The data are masked, too few, infinite or UNSEEN,")
        if problem.has_errors:
            reasons.append("an error is blank or not positive,")
        if problem.with_priors:
            reasons.append("a prior is blank or its width not positive,")
        if is_shared:
            reasons.append("a region's label is blank,")
        reasons.append("or the model has no value.")
    where = _where(job, is_missing)
    yield f"There is no fit{where}, where the results are NaN. {' '.join(reasons)}"


def _stray_ties(model: Model) -> Iterator[str]:
    """Yield a sentence for each parameter that a tie has put outside its bounds."""
    for name in distinct_names(model):
        parameter = getattr(model, name)
        if parameter.tied:
            low, high = bounds_in_domain(parameter)
            if np.any((parameter.value < low) | (parameter.value > high)):
                others = (a for a, first in aliases(model).items() if first == name)
                shown = next((alias for alias in others if "." in alias), name)
                yield f"The tie of {shown} overrides its bounds, {parameter.bounds}."


def record_lowest_frequency(model: Model, job: Job) -> None:
    """Note in each source's ``meta`` where the data began, for its ionising rate."""
    hertz = _frequencies(job)
    for leaf in leaves(model):
        if isinstance(leaf, SourceModel) and hertz.size:
            leaf.meta[LOWEST_FITTED] = hertz.min() / 1e9 * u.GHz


def _frequencies(job: Job) -> Array:
    """Return the data's distinct frequencies in Hz: none, if the input is not one."""
    hertz = np.concatenate([each.hertz[:, 0] for each in job.problem.responses])
    return np.unique(hertz[~np.isnan(hertz)])


def _warn_of_physics(model: Model, job: Job, outcome: Outcome) -> None:
    """Give the warnings of the fitted terms, which the trial steps did not."""
    hertz, parameters = _frequencies(job), job.problem.parameters
    is_undetermined = {
        id(getattr(model, parameters.names[index])): flags
        for index, flags in zip(parameters.free, outcome.is_degenerate, strict=True)
        if not parameters.is_calibration(index)
    }
    for leaf in leaves(model):
        if not (isinstance(leaf, SpectralModel) and hertz.size):
            continue
        operands = leaf._operands_by_name()
        if isinstance(leaf, PlasmaModel):
            # Noise can carry a temperature anywhere, which says nothing of the gas.
            fitted = leaf.temperature
            usual = type(leaf).temperature.default
            if np.any(flags := is_undetermined.get(id(fitted), False)):
                operands["temperature"] = fitted.operand(
                    np.where(flags, usual, fitted.value)
                )
        pixel_axes = [1] * max(each.raw.ndim for each in operands.values())
        frequency = CheckedArray.derived("frequency", hertz.reshape(-1, *pixel_axes))
        with validity.WithheldWarnings() as messages:
            leaf._warn(frequency, operands)
        term = f" This is in the term {leaf.name!r}." if leaf.name else ""
        for message in messages:
            validity.warn(message + term)
