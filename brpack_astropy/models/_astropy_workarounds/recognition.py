"""Trials of the installed astropy, on toy models, before we rely on how it works.

A trial runs when it is first needed. Unlike a list of names or versions, it also
notices a function that still exists, but is no longer used in the same way.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import astropy
import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Parameter, fitting
from astropy.modeling.models import Const1D

from ..._core.blocks import ignore_float_errors
from .._compounds import leaves
from . import call_stack

_FIT_INSTEAD = "To fit, use brpack_astropy.fitting.fit, which needs none of this."


def unrecognised(task: str, advice: str) -> RuntimeError:
    """Return the error for a task that this astropy gives us no safe way to do."""
    return RuntimeError(
        f"brpack_astropy cannot {task}: it does not recognise the workings of astropy "
        f"{astropy.__version__} on this Python. {advice}"
    )


def require_known_fitters() -> None:
    """Raise an error unless a model can follow astropy's fitters."""
    if not (call_stack.is_readable() and _passes(_try_a_fit)):
        raise unrecognised("keep a model's units in astropy's fitters", _FIT_INSTEAD)


def require_known_compounds() -> None:
    """Raise an error unless a term can see the compound model that calls it."""
    if not (call_stack.is_readable() and _passes(_try_a_call)):
        raise unrecognised(
            "check that CMB kelvin are not added to Rayleigh-Jeans kelvin",
            f"Name the kelvin, as in output_unit='uK_CMB'. {_FIT_INSTEAD}",
        )


def require_known_assignment() -> None:
    """Raise an error unless a parameter can see the unit of a value that it gets."""
    if not _passes(_try_an_assignment):
        raise unrecognised(
            "convert a value that is assigned through a compound model",
            "Assign it to the term itself, or in the parameter's own unit.",
        )


@cache
@ignore_float_errors
def _passes(trial: Callable[[], bool]) -> bool:
    try:
        return trial()
    except Exception:  # a changed astropy may fail in any way
        return False


def _try_a_fit() -> bool:
    """Say whether a term of (a + b) * c sees the fitter, the sum and the product."""
    x, y = u.Quantity([1, 2], u.m), u.Quantity([2, 2], u.K)
    calls_before = len(list(call_stack.fitter_calls()))
    seen = set()

    def is_our_data(data: call_stack.FitData | None, term: Any) -> bool:
        return (
            data is not None
            and any(leaf is term for leaf in leaves(data.model))
            and (data.x.unit, data.y.unit) == (x.unit, y.unit)
        )

    class Watched(Parameter):
        def _set_unit(self, unit: u.UnitBase | None, force: bool = False) -> None:
            super()._set_unit(unit, force)
            if is_our_data(call_stack.data_being_stripped(), self.model):
                seen.add("sum")

    class Term(Fittable1DModel):
        level = Watched(default=1 * u.K)
        input_units = None  # or astropy takes the annotations for units

        def evaluate(self, x: Any, level: Any) -> Any:
            if len(list(call_stack.fitter_calls())) > calls_before:
                seen.add("fitter")
            return level * np.ones(np.shape(x))

        @property
        def return_units(self) -> dict[str, u.UnitBase]:
            if any(is_our_data(p, self) for p in call_stack.products_being_stripped()):
                seen.add("product")
            return {"y": u.K}

        def _parameter_units_for_data_units(self, *_: Any) -> dict[str, u.UnitBase]:
            return {"level": u.K}

    fitting.TRFLSQFitter()((Term() + Term()) * Const1D(), x, y)
    return seen == {"fitter", "sum", "product"}


def _try_a_call() -> bool:
    """Say whether a term sees the sum that calls it."""
    callers: list[Any] = []

    class Term(Const1D):
        def __call__(self, x: Any, **_: Any) -> Any:
            callers.extend(compound for compound, _ in call_stack.calling_compounds())
            return x

    total = Const1D() + Term() + Const1D()
    total(1.0)
    return any(each is total for each in callers)


def _try_an_assignment() -> bool:
    """Say whether astropy sets a parameter's private unit before its value."""
    units: list[Any] = []

    class Watched(Parameter):
        @Parameter.value.setter
        def value(self, value: Any) -> None:
            units.append(self._unit)
            Parameter.value.fset(self, value)

        def _set_unit(self, unit: u.UnitBase | None, force: bool = False) -> None:
            self._unit = u.m  # like ours, it keeps its unit

    class Term(Const1D):
        amplitude = Watched(default=1 * u.m)

    (Term() + Term()).amplitude_0 = 2 * u.km
    return units[-1] == u.km
