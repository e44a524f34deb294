"""Telling the user what is wrong with a fit."""

import numpy as np
from astropy.modeling import Model

from ..._core.arrays import Array
from .._objective.parameters import bounds_of, distinct_names
from .outcome import Outcome


def find_faults(outcome: Outcome, names: list[str]) -> list[str]:
    """Return a sentence for each kind of fault, which names its parameters."""
    is_missing = np.isnan(outcome.chi2)
    is_unfinished = ~outcome.converged & ~is_missing & ~outcome.is_adrift
    everything = np.ones((len(names), *is_missing.shape), dtype=bool)
    kinds = [
        (
            everything & is_missing,
            "There is no fit{where}: the data are too few, infinite or UNSEEN, an "
            "error or a prior is blank or not positive, or the "
            "model has no value. The results are NaN.",
        ),
        (
            everything & is_unfinished,
            "The fit of {names} has not converged{where}. Try another start, or fix "
            "a parameter.",
        ),
        (
            everything & outcome.is_adrift,
            "The fit of {names} lies far from the data{where}, and blames the "
            "difference on their covariance. The model fits poorly, or the errors of "
            "single points are too small.",
        ),
        (
            outcome.on_bound,
            "The fit ends on a bound of {names}{where}, where errors are only a guide.",
        ),
        (
            outcome.is_degenerate,
            "The data cannot separate or determine {names}{where}. Fix a parameter, "
            "or give it a prior.",
        ),
    ]
    return [_sentence(text, flags, names) for flags, text in kinds if flags.any()]


def find_stray_ties(model: Model) -> list[str]:
    """Return a sentence for each parameter that a tie has put outside its bounds."""
    faults = []
    for name in distinct_names(model):
        parameter = getattr(model, name)
        low, high = bounds_of(parameter)
        if parameter.tied and np.any(
            (parameter.value < low) | (parameter.value > high)
        ):
            faults.append(
                f"The tie of {name} overrides its bounds, {parameter.bounds}."
            )
    return faults


def _sentence(text: str, flags: Array, names: list[str]) -> str:
    named = [name for name, flag in zip(names, flags, strict=True) if flag.any()]
    pixels = flags.any(axis=0)
    where = f" in {pixels.sum()} of {pixels.size} pixels" if pixels.ndim else ""
    return text.format(names=", ".join(named), where=where)
