"""An ion density that follows the electrons', until it is given a value of its own."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from ..._core.arrays import Array
from .checked import CheckedParameter


class Neutrality:
    """The tie that makes ``n_i`` follow ``n_e``, in any compound model too."""

    def __init__(self, owner: Any) -> None:
        self._owner = owner

    def __call__(self, tree: Any) -> Array:
        n_e = self._owner.n_e
        # A fitter assigns tied values only after all the ties have run, so if n_e is
        # tied too, its stored value is out of date.
        value = n_e.tied(tree) if n_e.tied and tree is not None else n_e.value
        if isinstance(value, u.Quantity):
            value, _ = n_e.accept(value)
        return value / self._owner._plasma.ions.charge.low

    def __repr__(self) -> str:
        return "neutrality"


class IonDensity(CheckedParameter):
    """The parameter ``n_i``, which is untied from ``n_e`` when it is given a value.

    Assigning to ``model.parameters`` sets every parameter, even if the user changed
    only another one. So the tie is kept if such an assignment merely returns a value
    that was read from the model, or that was returned in this way before.
    """

    is_optional = True
    _last_read: Array = np.inf
    _last_written_back: Array = np.inf

    @property
    def is_neutral(self) -> bool:
        """Whether the value follows ``n_e``."""
        return isinstance(Parameter.tied.fget(self), Neutrality)

    @property
    def value(self) -> Array:
        """The value, in 1 / cm3."""
        if not self.is_neutral:
            return Parameter.value.fget(self)
        self._last_read = value = Parameter.tied.fget(self)(None)
        if value.ndim:
            value.flags.writeable = False  # a change in place would be lost
        return value

    @value.setter
    def value(self, value: Any) -> None:
        self._assign(value)
        if self.model is None or not self.is_neutral or self._is_being_fitted:
            return
        assigned = Parameter.value.fget(self)
        if _is_part_of_an_array(value) and self._is_unchanged(assigned):
            self._last_written_back = assigned
        else:
            Parameter.tied.fset(self, False)

    def _is_unchanged(self, assigned: Array) -> bool:
        """Say whether whoever edited ``model.parameters`` has not touched n_i."""
        # The tolerance allows only for rounding.
        return any(
            np.shape(old) in ((), np.shape(assigned))
            and np.allclose(assigned, old, rtol=1e-14, atol=0, equal_nan=True)
            for old in (self._last_read, self._last_written_back, self.value)
        )

    def _tie_to(self, tie: Any) -> None:
        Parameter.value.fset(self, self.value)  # a freed density starts from neutral
        super()._tie_to(tie)


def _is_part_of_an_array(value: Any) -> bool:
    """Say whether a value may come from ``model.parameters``, which sets them all."""
    whole = getattr(value, "base", None)
    return whole is not None and np.size(whole) > np.size(value)
