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
        # A fitter does not show one tie what another has just given.
        value = n_e.tied(tree) if n_e.tied and tree is not None else n_e.value
        if isinstance(value, u.Quantity):
            value = n_e.accept(value)[0]
        return value / self._owner._plasma.ions.charge.low

    def __repr__(self) -> str:
        return "neutrality"


class IonDensity(CheckedParameter):
    """The parameter ``n_i``."""

    is_optional = True
    _last_read: Array = np.inf
    _last_handed_back: Array = np.inf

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
        if _is_part_of_an_array(value) and self._is_left_as_it_was(assigned):
            self._last_handed_back = assigned
        else:
            Parameter.tied.fset(self, False)

    def _is_left_as_it_was(self, assigned: Array) -> bool:
        """Say whether whoever edited ``model.parameters`` has not touched n_i."""
        return any(
            np.shape(old) in ((), np.shape(assigned))
            and np.allclose(assigned, old, rtol=1e-14, atol=0, equal_nan=True)
            for old in (self._last_read, self._last_handed_back, self.value)
        )

    def _tie_to(self, tie: Any) -> None:
        Parameter.value.fset(self, self.value)  # a freed density starts from neutral
        super()._tie_to(tie)


def _is_part_of_an_array(value: Any) -> bool:
    """Say whether a value may come from ``model.parameters``, which sets them all."""
    whole = getattr(value, "base", None)
    return whole is not None and np.size(whole) > np.size(value)
