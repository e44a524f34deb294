"""Telling the user what is wrong with a fit."""

from collections.abc import Callable, Iterator

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..._core.arguments import Operand
from ..._core.arrays import Array
from ...models._base.plasma import LOWEST_FITTED, SourceModel
from ...models._base.spectral import SpectralModel
from ...models._compounds.tree import leaves
from ...models._parameters.bounds import bounds_in_domain
from .._data.catalogue import Catalogue
from .._data.warning import warn
from .._objective.names import distinct_names
from .._objective.problem import Job
from .outcome import Outcome

_SOURCES_NAMED = 5


def check_spectrum(outcome: Outcome) -> None:
    """Raise an error if a single spectrum has no fit."""
    free = len(outcome.values)
    if outcome.dof < 0 or outcome.dof + free == 0:
        raise ValueError(
            f"{outcome.dof + free:.0f} usable points cannot fix {free} free parameters"
        )
    if np.isnan(outcome.chi2):
        raise ValueError("the model is not finite at the start, nor anywhere near it")


def report(
    job: Job, outcome: Outcome, model: Model, names: Callable[[], list[str]]
) -> None:
    """Warn of each kind of fault. A catalogue gets one warning for them all."""
    record_lowest_frequency(model, job)
    _warn_of_physics(model, job)
    faults = [*_faults(job, outcome, names), *_stray_ties(model)]
    for fault in [" ".join(faults)] if faults and job.labels else faults:
        warn(fault)


def _faults(
    job: Job, outcome: Outcome, names: Callable[[], list[str]]
) -> Iterator[str]:
    """Yield a sentence for each kind of fault, which names its parameters."""
    is_missing = np.isnan(outcome.chi2)
    is_unfinished = ~outcome.converged & ~is_missing & ~outcome.is_adrift
    everything = np.ones(outcome.values.shape, dtype=bool)
    if is_missing.any():
        reasons = _reasons(job, outcome, np.flatnonzero(is_missing))
        where = _where(job, is_missing)
        yield f"There is no fit{where}, where the results are NaN. {reasons}"
    refusal = job.problem.parameters.refusal
    # A model that refuses the way ahead stops a descent, or leaves it no slope.
    refused = " At some trial values the model raised {refusal!r}." * bool(refusal)
    kinds = [
        (
            everything & is_unfinished,
            "The fit of {names} has not converged{where}. Try another start, or fix "
            "a parameter." + refused,
        ),
        (
            everything & outcome.is_adrift,
            "The fit of {names} lies far from the data{where}, and blames the "
            "difference on their covariance. The model fits poorly, or the errors of "
            "single points are too small.",
        ),
        (
            outcome.on_bound,
            "The fit ends on a bound of {names}{where}, where errors are only a guide: "
            "quote the result's interval.",
        ),
        (
            everything & outcome.has_secondary_minimum,
            "The start leads to another minimum{where}, far from this one and nearly "
            "as low, so the data cannot choose. To keep that one, pass starts=1; to "
            "rule this one out, set bounds, such as a least amplitude of zero.",
        ),
        (
            outcome.is_degenerate,
            "The data cannot separate or determine {names}{where}. Fix a parameter, "
            "or give it a prior or bounds. Terms of a sum can cancel, unless their "
            "amplitudes have a least value of zero." + refused,
        ),
    ]
    for flags, text in kinds:
        if flags.any():
            named = [
                name for name, own in zip(names(), flags, strict=True) if own.any()
            ]
            where = _where(job, flags.any(axis=0))
            yield text.format(names=", ".join(named), where=where, refusal=refusal)


def _where(job: Job, flags: Array) -> str:
    if job.labels is None:
        return f" in {flags.sum()} of {flags.size} pixels" if flags.ndim else ""
    named = [*map(str, job.labels.values[flags][:_SOURCES_NAMED])]
    named += ["..."] * bool(flags.sum() > _SOURCES_NAMED)
    return f" in {flags.sum()} of {flags.size} sources ({', '.join(named)})"


def _reasons(job: Job, outcome: Outcome, members: Array) -> str:
    """Say why there is no fit: for the first few sources, as their own fits would."""
    problem, layout, labels = job.problem, job.layout, job.labels
    if labels is None or not isinstance(layout, Catalogue):
        return (
            "The data are masked, too few, infinite or UNSEEN, an error or a prior is "
            "blank or not positive, a region's label is blank, or the model has no "
            "value."
        )
    reasons = []
    for member in members[:_SOURCES_NAMED]:
        try:
            problem.objective(layout.block(np.array([member])), strict=True)
            check_spectrum(Outcome(*(each[..., member] for each in outcome)))
        except ValueError as error:
            reasons.append(f"{labels.values[member]}: {str(error).rstrip('.')}.")
    return " ".join(reasons)


def _stray_ties(model: Model) -> Iterator[str]:
    """Yield a sentence for each parameter that a tie has put outside its bounds."""
    for name in distinct_names(model):
        parameter = getattr(model, name)
        if parameter.tied:
            low, high = bounds_in_domain(parameter)
            if np.any((parameter.value < low) | (parameter.value > high)):
                yield f"The tie of {name} overrides its bounds, {parameter.bounds}."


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


def _warn_of_physics(model: Model, job: Job) -> None:
    """Give the warnings of the fitted model, which its trial steps did not."""
    hertz = _frequencies(job)
    for leaf in leaves(model):
        if isinstance(leaf, SpectralModel) and hertz.size:
            parameters = leaf._operands_by_name()
            pixel_axes = [1] * max(each.raw.ndim for each in parameters.values())
            column = hertz.reshape(-1, *pixel_axes)
            leaf._warn(Operand.derived("frequency", column), parameters)
