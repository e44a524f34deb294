"""The limits of any astropy parameter, as numbers in its own unit."""

import math
from typing import Any

import astropy.units as u
from astropy.modeling import Parameter

from ..._core.arguments import numbers_in


def domain_of(parameter: Parameter) -> tuple[float, float]:
    """Return the range of valid values. It is infinite if none is declared."""
    return _as_numbers(parameter, *getattr(parameter, "domain", (None, None)))


def bounds_in_domain(parameter: Parameter) -> tuple[float, float]:
    """Return the user's bounds, narrowed to the domain. An open end is infinite."""
    low, high = _as_numbers(parameter, *Parameter.bounds.fget(parameter))
    least, greatest = domain_of(parameter)
    return max(least, low), min(greatest, high)


def _as_numbers(parameter: Parameter, low: Any, high: Any) -> tuple[float, float]:
    return (
        -math.inf if low is None else _as_number(parameter, low),
        math.inf if high is None else _as_number(parameter, high),
    )


def _as_number(parameter: Parameter, end: Any) -> float:
    # Astropy's constructors store a bound as it is given, in any unit.
    if isinstance(end, Parameter):
        end = end.value if end.unit is None else end.quantity
    if isinstance(end, u.Quantity):
        unit = u.one if parameter.unit is None else parameter.unit
        end = numbers_in(unit, parameter.name, end)
    return float(end)
