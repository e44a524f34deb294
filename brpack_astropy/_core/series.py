"""A shortcut for a function of a long array of small numbers."""

import functools
from collections.abc import Callable

import numpy as np

from .arrays import Array

Function = Callable[[Array], Array]

_FEWEST_POINTS = 2000
_SMALL = 0.015


def with_series(*coefficients: float) -> Callable[[Function], Function]:
    """Give a function its Taylor series, which must hold every digit up to 0.015.

    On most processors a few terms cost less than one exponential.
    """

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def choose(x: Array) -> Array:
            # One value rules out most arrays that are not small.
            if x.size > _FEWEST_POINTS and not x.flat[0] > _SMALL:
                largest = np.fmax.reduce(x, axis=None)
                if largest <= _SMALL:
                    return _horner(_needed(coefficients, float(largest)), x)
            return function(x)

        return choose

    return decorate


def _needed(coefficients: tuple[float, ...], x: float) -> tuple[float, ...]:
    terms = [abs(each) * x**power for power, each in enumerate(coefficients)]
    powers = [power for power, term in enumerate(terms) if term > 1e-15 * max(terms)]
    return coefficients[: max([1, *powers]) + 1]


def _horner(coefficients: tuple[float, ...], x: Array) -> Array:
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    if coefficients[0]:
        total += coefficients[0]
    return total
