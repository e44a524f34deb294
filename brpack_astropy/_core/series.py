"""Replacing a function by its Taylor series, on a long array of small numbers.

For 0 <= x <= 0.015, f(x) = sum_k c_k x^k is summed by Horner's rule, up to the last
term that matters for the largest x in the array.

The gain depends on the processor. The brightness of an optically thin map is 1.4 to 1.8
times as fast without AVX-512, but under 1.1 times with it, since NumPy then computes
expm1 with vector instructions.
"""

import functools
from collections.abc import Callable

import numpy as np

from .arrays import Array

Function = Callable[[Array], Array]

# On shorter arrays, the extra calls to NumPy cost more than they save. The exact
# value is not critical.
_FEWEST_POINTS = 2000
# Up to here, eight terms give 1 - exp(-x) to rounding, and five give x / (exp(x) - 1).
_LARGEST_X = 0.015
_NEGLIGIBLE = 1e-15  # of the largest term: a few rounding errors


def with_series(*coefficients: float) -> Callable[[Function], Function]:
    """Give a function its coefficients c_k, enough to be exact to rounding at 0.015."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def choose(x: Array) -> Array:
            # Testing the first value spares most other arrays the search for a maximum.
            if x.size > _FEWEST_POINTS and not x.flat[0] > _LARGEST_X:
                largest = np.fmax.reduce(x, axis=None)
                if largest <= _LARGEST_X:
                    return _horner(_truncated(coefficients, float(largest)), x)
            return function(x)

        return choose

    return decorate


def _truncated(coefficients: tuple[float, ...], x: float) -> tuple[float, ...]:
    """Drop the last terms if they are negligible at x, but keep at least two."""
    terms = [abs(each) * x**power for power, each in enumerate(coefficients)]
    powers = [
        power for power, term in enumerate(terms) if term > _NEGLIGIBLE * max(terms)
    ]
    return coefficients[: max([1, *powers]) + 1]


def _horner(coefficients: tuple[float, ...], x: Array) -> Array:
    total = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    if coefficients[0]:
        total += coefficients[0]
    return total
