"""Decorators that let a function take `astropy.uncertainty`'s distributions.

A distribution holds its samples along a last axis. The function is called with plain
samples, and its results are gathered into a distribution again.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import astropy.units as u
import numpy as np

from .arguments import unpack
from .arrays import with_axes
from .groups import Arguments, regrouped, ungrouped

_Function = TypeVar("_Function", bound=Callable[..., Any])


def takes_distributions(function: _Function) -> _Function:
    """Decorate a function that broadcasts. It gets all samples, on a new first axis."""
    return _sampled(function, _all_at_once)


def takes_distributions_in_turn(function: _Function) -> _Function:
    """Decorate a function whose axes have meanings. It is called for each sample."""
    return _sampled(function, _in_turn)


def _sampled(function: Any, evaluate: Callable[..., u.Quantity]) -> Any:
    def call(given: Arguments) -> u.Quantity:
        args, kwargs = regrouped(given)
        result = function(*args, **kwargs)
        is_masked = hasattr(result, "mask")
        return result.filled(np.nan * result.unit) if is_masked else result

    @functools.wraps(function)
    def sampled(*args: Any, **kwargs: Any) -> Any:
        if not any(map(_is_distribution, (*args, *ungrouped(kwargs).values()))):
            return function(*args, **kwargs)
        from astropy.uncertainty import Distribution

        given = ungrouped(dict(enumerate(args)) | kwargs)
        samples = {k: v.distribution for k, v in given.items() if _is_distribution(v)}
        counts = sorted({each.shape[-1] for each in samples.values()})
        if len(counts) > 1:
            raise ValueError(f"distributions need one number of samples; got {counts}")
        result = np.moveaxis(evaluate(call, given, samples), 0, -1)
        return Distribution(result.copy(order="C"))

    return sampled


def _is_distribution(value: Any) -> bool:
    return hasattr(type(value), "n_samples")


def _all_at_once(call: Any, given: Arguments, samples: Arguments) -> u.Quantity:
    ndim = 1 + max(map(_ndim, given.values()))
    samples_first = {
        k: np.moveaxis(with_axes(v, ndim), -1, 0) for k, v in samples.items()
    }
    return call(given | samples_first)


def _in_turn(call: Any, given: Arguments, samples: Arguments) -> u.Quantity:
    draws = zip(*(np.moveaxis(each, -1, 0) for each in samples.values()), strict=True)
    return np.stack([call(given | dict(zip(samples, d, strict=True))) for d in draws])


def _ndim(value: Any) -> int:
    if isinstance(value, list | tuple):
        value, _, _ = unpack("a list", value)
    return len(getattr(value, "shape", ()))
