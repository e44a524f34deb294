"""An ion density that follows the electrons', until it is given a value of its own."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Parameter

from ..._core.arrays import Array
from .._astropy_workarounds import private_names as _astropy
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
    _last_read: Array = np.nan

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
        if self.model is not None and self.is_neutral and self._was_chosen():
            Parameter.tied.fset(self, False)

    def _was_chosen(self) -> bool:
        """Say whether the value just assigned is meant, and not just carried along."""
        if self._is_being_fitted or _astropy.is_fitter_setting_parameters():
            return False
        if not _astropy.is_array_being_assigned():
            return True
        # Whoever edits n_e in a copy of ``model.parameters`` hands the old n_i back.
        assigned, neutral = Parameter.value.fget(self), (self._last_read, self.value)
        return not any(np.allclose(assigned, n, rtol=1e-14, atol=0) for n in neutral)

    def _tie_to(self, tie: Any) -> None:
        Parameter.value.fset(self, self.value)  # a freed density starts from neutral
        super()._tie_to(tie)
